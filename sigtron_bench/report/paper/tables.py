"""The paper's six tables, with our values and the paper's in parentheses."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sigtron_bench.analysis.method import MAX_GROUPS
from sigtron_bench.analysis.paper_columns import PAPER_COLUMNS, PAPER_MODELS, PAPER_PICKS
from sigtron_bench.analysis.paper_layout import build_sizes_frame
from sigtron_bench.analysis.paper_scores import PaperScores
from sigtron_bench.formatting import format_list
from sigtron_bench.report.paper.sources import PUBLISHED_NOTE, mark_published
from sigtron_bench.report.tables.paper import get_paper_label
from sigtron_bench.report.tables.paper_layout import RATIO_HEADINGS, SIZE_HEADINGS
from sigtron_bench.report.tables.text_table import Cell, Row, TextTable
from sigtron_bench.report.text import labels
from sigtron_bench.resources import CATALOG

_PAIR_NOTE = "Each cell has our value, and the paper's in parentheses."
_ROUNDING_TOLERANCE = 0.0101  # the paper prints two decimals, some of them truncated


def build_paper_tables(scores: PaperScores) -> list[TextTable]:
    """Return the paper's Tables I to VI, in order."""
    tables = {
        "I": _build_domains_table(),
        "II": _build_means_table(scores),
        "III": _build_accuracy_table(scores, "two"),
        "IV": _build_accuracy_table(scores, "multi"),
        "V": _build_sizes_table(scores, "two"),
        "VI": _build_sizes_table(scores, "multi"),
    }
    return [
        add_published_note(replace(table, title=f"Table {number}: {table.title}"))
        for number, table in tables.items()
    ]


def add_published_note(table: TextTable) -> TextTable:
    """Return `table`, with `PUBLISHED_NOTE` if any cell has its mark."""
    has_mark = any(PUBLISHED_NOTE[0] in cell.text for row in table.rows + table.lower_rows for cell in row)
    return replace(table, notes=[*table.notes, PUBLISHED_NOTE]) if has_mark else table


def _build_domains_table() -> TextTable:
    rows = [
        ("Extended exponential", "x ≥ c_α", "all x", "x < c_α"),
        ("Extended logarithm", "x ≥ 0", "x > 0", "x > 0"),
        ("Extended sigmoid", "x ≤ −c_α", "all x", "x ≥ −c_α"),
    ]
    return TextTable(
        "The domains of the extended functions",
        ["Function", "0 ≤ α < 1", "α = 1", "α > 1"],
        [[*map(Cell, row)] for row in rows],
        ["These are definitions. c_α has the sign of α − 1. Outside its domain, SIGTRON is a step function."],
    )


def _build_pair_cell(ours: float, paper: float, is_published: bool = False) -> Cell:
    return Cell(f"{mark_published(f'{ours:.2f}', is_published)} ({paper:.2f})", ours)


def _build_means_row(scores: PaperScores, name: str, datasets: list[str]) -> Row:
    """Return the row of both studies' means on `datasets`. The name has the mark if every cell would."""
    ours, paper = (
        frame.loc[datasets, list(PAPER_COLUMNS)].mean()
        for frame in (scores.column_accuracy, scores.paper_accuracy)
    )
    is_published = scores.is_column_published.loc[datasets].any()
    is_row_published = bool(is_published.all())
    return [
        Cell(mark_published(name, is_row_published)),
        *(
            _build_pair_cell(ours[key], paper[key], is_published[key] and not is_row_published)
            for key in PAPER_COLUMNS
        ),
    ]


def _build_means_table(scores: PaperScores) -> TextTable:
    rows = []
    for group in ("two", "multi", "all"):
        datasets = scores.list_datasets(group)
        name = f"{labels.capitalize_first(labels.GROUP_NAMES[group])} ({len(datasets)})"
        rows.append(_build_means_row(scores, name, datasets))
    printed = pd.read_csv(CATALOG / "paper_summary.csv", index_col="group")
    lower_rows = [
        [Cell(f"As printed, {labels.GROUP_NAMES[str(group)]}"), *(Cell(f"{mean:.2f}") for mean in means)]
        for group, means in printed[list(PAPER_COLUMNS)].iterrows()
    ]
    our_models = {
        key: str(scores.compute_model_means(family, scores.list_datasets(MAX_GROUPS[pick])).idxmax())
        for key, (family, pick) in PAPER_PICKS.items()
        if key in PAPER_MODELS
    }
    for name, models in (("The paper's best model", PAPER_MODELS), ("Our best model", our_models)):
        lower_rows.append(
            [Cell(name), *(Cell(models.get(key, "").partition(":")[2]) for key in PAPER_COLUMNS)]
        )
    notes = [f"{_PAIR_NOTE} Both are means over the same datasets."]
    if missing := [name for name in scores.paper_accuracy.index if name not in scores.accuracy.index]:
        notes.append(f"The printed means include {format_list(missing)}, which we lack.")
    notes += ["A model is α₊,α₋ for SIC and π,γ,ξ for the focal loss.", *_list_column_notes(scores, "all")]
    return TextTable("Mean test accuracy (%)", _build_header("Datasets"), rows, notes, lower_rows)


def _build_accuracy_table(scores: PaperScores, group: str) -> TextTable:
    datasets, paper = scores.list_datasets(group), scores.paper_accuracy
    rows = [
        _build_means_row(scores, name, [name])
        if name in datasets
        else [Cell(name), *(Cell(f"– ({paper.loc[name, key]:.2f})") for key in PAPER_COLUMNS)]
        for name in paper.index[paper["group"] == group]
    ]
    return TextTable(
        f"Test accuracy (%) on each {labels.GROUP_NAMES[group]} dataset",
        _build_header("Dataset"),
        rows,
        [_PAIR_NOTE, *_list_column_notes(scores, group)],
        [_build_means_row(scores, f"Mean of {len(datasets)}", datasets)],
    )


def _build_header(first: str) -> list[str]:
    return [first, *map(get_paper_label, PAPER_COLUMNS)]


def _list_column_notes(scores: PaperScores, group: str) -> list[str]:
    notes = ["A Max column has the model that the paper names.", labels.format_dagger_note("accuracy")]
    if guided := [name for name in scores.list_datasets(group) if scores.is_guided["csvc"][name]]:
        notes.append(f"Our search of csvc was guided and not exhaustive on {format_list(guided)}.")
    return notes


def _build_sizes_table(scores: PaperScores, group: str) -> TextTable:
    paper = pd.read_csv(CATALOG / f"paper_datasets_{group}_class.csv", index_col="dataset")
    infos = {name: scores.infos[name] for name in scores.list_datasets(group)}
    ours = build_sizes_frame(infos, group).set_index("dataset").reindex(paper.index)
    columns_by_heading = {
        heading: columns
        for name, heading in (SIZE_HEADINGS | RATIO_HEADINGS).items()
        if (columns := [column for column in (name, f"{name}_min", f"{name}_max") if column in paper])
    }

    our_rows, paper_rows = ours.to_dict("index"), paper.to_dict("index")

    def build_cell(name: str, columns: list[str]) -> Cell:
        our_values, paper_values = (
            [rows[name][column] for column in columns] for rows in (our_rows, paper_rows)
        )
        format_spec = ",.0f" if columns[0] in SIZE_HEADINGS else ".2f"
        our_text, paper_text = (
            " to ".join(f"{value:{format_spec}}" for value in values) for values in (our_values, paper_values)
        )
        if np.isnan(our_values).any():
            return Cell(f"– ({paper_text})")
        differs = (np.abs(np.subtract(our_values, paper_values)) > _ROUNDING_TOLERANCE).any()
        return Cell(f"{our_text} ({paper_text})" if differs else our_text, our_values[-1])

    rows = [
        [
            Cell(mark_published(name, name in infos and bool(scores.is_published.loc[name].all()))),
            *(build_cell(name, columns) for columns in columns_by_heading.values()),
        ]
        for name in paper.index
    ]
    notes = [
        "The paper's value is in parentheses where it differs from ours by over 0.01.",
        labels.RATIOS_NOTE,
    ]
    if group == "multi":
        notes.append("Each is given as its range over the one-vs-all problems.")
    title = f"Sizes and imbalance ratios of the {labels.GROUP_NAMES[group]} datasets"
    return TextTable(title, ["Dataset", *columns_by_heading], rows, notes)
