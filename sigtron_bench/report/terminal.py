"""Print summaries to the terminal. This module doesn't import matplotlib."""

import re
from dataclasses import replace

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sigtron_bench.analysis.best_models import find_best_models
from sigtron_bench.analysis.comparisons import ComparisonSet
from sigtron_bench.analysis.run import RunAnalysis
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.formatting import format_count
from sigtron_bench.report.tables.agreement import build_disagreement_table
from sigtron_bench.report.tables.paper import build_comparison_table, build_largest_differences_table
from sigtron_bench.report.tables.scores import build_means_table
from sigtron_bench.report.tables.statistics import build_difference_table
from sigtron_bench.report.tables.sweep import build_sweep_table
from sigtron_bench.report.tables.text_table import TextTable
from sigtron_bench.report.text.caveats import list_caveats, list_run_caveats
from sigtron_bench.report.text.opening import Opening, build_opening
from sigtron_bench.report.text.snippet import build_python_snippet, describe_best_model
from sigtron_bench.storage.results import Results

_MAX_TEXT_WIDTH = 100
_ASCII_REPLACEMENTS = str.maketrans({"−": "-", "†": "*", "★": "*", "×": "x", "λ": "lambda", "γ": "gamma"})


def print_analysis(analysis: RunAnalysis) -> None:
    """Print the caveats, the main tables and the opening of the report on a run or a sweep."""
    opening = build_opening(analysis)
    for caveat in list_run_caveats(analysis):
        print_text(caveat, "yellow")
    if opening.is_alarm:  # before a table whose scores would look good
        print_opening(opening)
    for table in _build_summary_tables(analysis):
        print_table(table)
    print_text("")
    if not opening.is_alarm:  # after the tables, where it stays on the screen
        print_opening(opening)
    for remark in opening.remarks:
        print_text(remark)
    if analysis.comparisons and not analysis.results.manifest.sweep and not opening.is_alarm:
        _print_best_model(analysis.comparisons[0])


def _build_summary_tables(analysis: RunAnalysis) -> list[TextTable]:
    if level_table := build_sweep_table(analysis):
        # Without the ranks, a row fits into 80 columns.
        indices = [index for index, name in enumerate(level_table.header) if name != "Rank"]
        return [level_table.select_columns(indices)]
    if not analysis.comparisons:
        return []
    main, *subsets = analysis.comparisons
    # A subset's table is there for the methods that lack some splits, so it doesn't repeat the † rows.
    subset_tables = [replace(build_means_table(subset), lower_rows=[], notes=[]) for subset in subsets]
    difference_table = build_difference_table(main)
    return [build_means_table(main), *subset_tables, *([difference_table] if difference_table else [])]


def _print_best_model(comparison: ComparisonSet) -> None:
    """Print the Python code that fits the best grid model, if `comparison` has only one dataset."""
    table, (dataset, *other_datasets) = comparison.table, comparison.datasets
    if not other_datasets and (candidates := find_best_models(table, dataset)):
        print_text(f"\n{describe_best_model(table, dataset, candidates[0])}\n")
        Console().print(
            _sanitize_text(build_python_snippet(candidates[0], dataset, table.manifest)), soft_wrap=True
        )


def print_opening(opening: Opening) -> None:
    """Print the headline, warnings and paragraphs of `opening`."""
    print_text(opening.headline, "bold")
    for warning in opening.warnings:
        print_text(f"Warning: {warning}", "yellow")
    for paragraph in opening.paragraphs:
        print_text(paragraph)


def print_comparison(results: Results, differences: pd.DataFrame) -> None:
    """Print the caveats of `results`, and the tables of their `differences` from the paper."""
    for caveat in list_caveats(ScoreTable(results)):
        print_text(caveat, "yellow")
    print_table(build_comparison_table(differences, results.manifest))
    print_table(build_largest_differences_table(differences))


def print_agreement(shared: pd.DataFrame, tolerance: float) -> None:
    """Print how many of two runs' `shared` scores agree within `tolerance`, and which differ most."""
    agreeing_count, differing = (shared["gap"] <= tolerance).sum(), shared[shared["gap"] > 0]
    within = f", to within {format_count(f'{tolerance:g}', 'point')}" if tolerance else ""
    print_text(
        f"{agreeing_count:,} of {format_count(len(shared), 'shared score')} agree in every metric{within}.",
        "bold",
    )
    if len(differing):
        print_table(build_disagreement_table(differing))


def print_table(table: TextTable) -> None:
    """Print `table` with its title and notes."""
    grid = Table(box=box.HORIZONTALS, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    lines = [table.header, *([cell.text for cell in row] for row in table.rows + table.lower_rows)]
    # A wide table wraps its headings first, so that method names stay on one line where possible.
    is_wide = sum(max(map(len, column)) + 2 for column in zip(*lines, strict=True)) - 2 > Console().width
    for index, name in enumerate(table.header):
        heading = _sanitize_text(name.replace(" ", "\n") if is_wide else name)
        grid.add_column(heading, justify="left" if index < table.text_columns else "right", overflow="fold")
    for rows in (table.rows, table.lower_rows):
        for row in rows:
            grid.add_row(*(_sanitize_text(cell.text, "bold" if cell.best else "") for cell in row))
        grid.add_section()
    print_text("")
    print_text(table.title, "bold")
    Console().print(grid)
    for note in table.notes:
        print_text(note, "dim")


def print_text(text: str, style: str = "") -> None:
    """Print `text` as a wrapped paragraph in the rich `style`."""
    console = Console()
    # A line with a command stays whole, so that it can be copied.
    console.print(
        _sanitize_text(text, style),
        width=min(console.width, _MAX_TEXT_WIDTH),
        soft_wrap=": sigtron-bench " in text,
    )


def _sanitize_text(text: str, style: str = "") -> Text:
    """Return `text` without markup or control characters, and with "?" for what can't be encoded."""
    encoding = Console().encoding
    if not encoding.startswith("utf"):
        text = text.translate(_ASCII_REPLACEMENTS)
    visible = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
    return Text(visible.encode(encoding, "replace").decode(encoding), style)
