"""`report.html`: one page that needs no other file and no network."""

import base64
import json
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from sigtron_bench.analysis import paper
from sigtron_bench.analysis.best_models import find_best_models
from sigtron_bench.analysis.own_losses import group_shapes_by_loss
from sigtron_bench.analysis.run import RunAnalysis
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.single_dataset import get_grouped_predictions
from sigtron_bench.datasets.suites.registry import SUITES
from sigtron_bench.formatting import format_duration
from sigtron_bench.records import Record
from sigtron_bench.report.contents import FigureBuilders, get_metric_suffix
from sigtron_bench.report.page.heatmaps import build_heatmap_data
from sigtron_bench.report.tables import scores as score_tables
from sigtron_bench.report.tables import statistics as statistics_tables
from sigtron_bench.report.tables.own_losses import build_own_losses_table
from sigtron_bench.report.tables.paper import build_comparison_table, build_largest_differences_table
from sigtron_bench.report.tables.remedies import build_remedies_table
from sigtron_bench.report.tables.sweep import build_sweep_table
from sigtron_bench.report.tables.text_table import TextTable
from sigtron_bench.report.text import labels, snippet
from sigtron_bench.report.text.caveats import list_run_caveats
from sigtron_bench.report.text.opening import Opening, build_opening


class PageExtension(NamedTuple):
    """Content that replaces the opening of a run's page, and its sections on scores, remedies and models."""

    opening: Opening
    template: str  # the file in `templates/` that has the new sections
    sections: Sequence[tuple[str, str, bool]]  # for the navigation bar: id, title, and whether it is present
    variables: Mapping[str, Any]  # for `template`, which also sees the page's variables
    figure_builders: FigureBuilders


def render_template(name: str, variables: Mapping[str, Any]) -> str:
    """Return the file `name` of `templates/`, filled with `variables`, whose text is escaped."""
    return _create_environment().get_template(name).render(variables)


@cache  # so that each template is compiled once
def _create_environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("sigtron_bench.report.page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"embedded": _encode_data_uri, "plain": _format_manifest_value}
    return environment


def render_page(
    analysis: RunAnalysis, images: Mapping[str, Path], extension: PageExtension | None = None
) -> str:
    """Return the page on a run or a sweep. `images` are the PNG files to embed, by name without extension."""
    manifest, table = analysis.results.manifest, analysis.table
    origins = {info.origin for info in manifest.datasets.values()}
    opening = extension.opening if extension else build_opening(analysis)
    variables = {
        "manifest": manifest,
        "scores": analysis.results.scores,
        "metric": table.metric.label,
        "suffix": get_metric_suffix(table.metric.name),
        "opening": opening,
        "caveats": list_run_caveats(analysis),
        "figures": images,
        "credits": [suite.credit for suite in SUITES.values() if suite.name in origins and suite.credit],
        "duration": format_duration,
    }
    if manifest.sweep:
        variables |= {"only_dataset": None, "level_table": build_sweep_table(analysis)}
    else:
        variables |= _get_run_variables(analysis, opening, extension)
    return render_template("sweep.html" if manifest.sweep else "page.html", variables)


def _get_run_variables(
    analysis: RunAnalysis, opening: Opening, extension: PageExtension | None
) -> dict[str, Any]:
    """Return the variables that only `page.html` uses."""
    table, comparisons = analysis.table, analysis.comparisons
    main = comparisons[0] if comparisons else None
    only_dataset = main.datasets[0] if main and len(main.datasets) == 1 else None
    shows_code = not extension and not opening.is_alarm
    return {
        "labels": labels,
        "snippet": snippet,
        "score_tables": score_tables,
        "statistics_tables": statistics_tables,
        "analysis": analysis,
        "table": table,
        "comparisons": comparisons,
        "only_dataset": only_dataset,
        "resamples_groups": bool(main and only_dataset and get_grouped_predictions(main)),
        "choices": find_best_models(table, only_dataset) if only_dataset and shows_code else [],
        "remedies": build_remedies_table(main) if main and not extension else None,
        "own_losses": build_own_losses_table(table),
        "loss_names": list(group_shapes_by_loss(table)),
        "heatmaps": build_heatmap_data(table),
        "correlations": statistics_tables.build_correlations_table(table, analysis.correlations),
        "paper_tables": _build_paper_tables(table),
        "extension": extension,
        **(extension.variables if extension else {}),
    }


def _build_paper_tables(table: ScoreTable) -> list[TextTable]:
    """Return the comparison with the paper, if `table` has the accuracy of all methods on unchanged rows."""
    is_restricted = table.resolution.named or table.selection.fair_only or table.manifest.changed_rows
    if table.metric.name != "accuracy" or is_restricted:
        return []
    differences = paper.compute_dataset_differences(table.results)
    return (
        []
        if differences.empty
        else [
            build_comparison_table(differences, table.manifest),
            build_largest_differences_table(differences),
        ]
    )


def _encode_data_uri(png: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(png.read_bytes()).decode()


def _format_manifest_value(value: Any) -> str:
    """Return a `value` of run.json as one line of text."""
    if isinstance(value, Record):
        return _format_manifest_value(value.to_json())
    if isinstance(value, dict):
        return ", ".join(f"{key} {_format_manifest_value(part)}" for key, part in value.items())
    if isinstance(value, list) and len(value) > 4 and all(isinstance(part, float) for part in value):
        return f"{len(value)} values from {min(value):.6g} to {max(value):.6g}"
    if isinstance(value, list):
        return ", ".join(map(_format_manifest_value, value))
    if isinstance(value, float):
        return f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value)
