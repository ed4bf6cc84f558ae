"""The files of a report: for each one its name, and the function that builds its content.

To add a table or a figure, add one entry here, and its signature to `outputs/signatures.py` if it is a CSV
file. A builder returns an empty frame, an empty list or None where the run has no such content.
The imports are lazy, since a command lists the names before it fits, and may never draw.
"""

import re
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from typing import Literal

lazy import pandas as pd
lazy from matplotlib.figure import Figure

from sigtron_bench.analysis.grids import list_grid_models
from sigtron_bench.storage.manifest import Manifest
lazy from sigtron_bench.analysis.comparisons import (
    build_pairs_frame,
    build_ranking_frame,
    build_sweep_dataset_frame,
    build_sweep_frame,
)
lazy from sigtron_bench.analysis.imbalance import MEASURES
lazy from sigtron_bench.analysis.metric_means import build_metrics_frame
lazy from sigtron_bench.analysis.own_losses import build_own_loss_frame
lazy from sigtron_bench.analysis.remedies import build_remedy_frame
lazy from sigtron_bench.analysis.run import RunAnalysis
lazy from sigtron_bench.analysis.summaries import (
    add_search_markers,
    add_warm_start_marker,
    build_dataset_frame,
    build_grid_frame,
    build_summary_frame,
)
lazy from sigtron_bench.report.figures.grids import (
    plot_dataset_heatmap,
    plot_group_heatmap,
    plot_histogram,
)
lazy from sigtron_bench.report.figures.own_losses import plot_own_loss
lazy from sigtron_bench.report.figures.ranks import plot_baseline_differences, plot_critical_difference
lazy from sigtron_bench.report.figures.remedies import plot_remedy_means, plot_threshold_heatmaps
lazy from sigtron_bench.report.figures.scatter import plot_gains
lazy from sigtron_bench.report.figures.sweep import plot_sweep
lazy from sigtron_bench.report.tables.hyperparameters import build_hyperparameters_table
lazy from sigtron_bench.report.tables.remedies import build_remedies_table
lazy from sigtron_bench.report.tables.scores import (
    build_datasets_table,
    build_means_table,
    build_metrics_table,
)
lazy from sigtron_bench.report.tables.statistics import build_ranking_table
lazy from sigtron_bench.report.tables.sweep import build_sweep_datasets_table, build_sweep_table
lazy from sigtron_bench.report.tables.text_table import TextTable
lazy from sigtron_bench.report.text.labels import GROUP_NAMES

# By a file's path in the output directory, without its extension.
type Builders[Content] = dict[str, Callable[[RunAnalysis], Content]]
type FigureBuilders = Builders[Figure | None]

PAGE_NAME = "report.html"
TYPESET_EXTENSIONS = ("tex", "md")
FIGURE_EXTENSIONS = ("png", "pdf")


def get_report_metrics(manifest: Manifest, metric: str | None) -> list[str]:
    """Return the metrics that get files: `metric`, or else accuracy and the run's `select_by`.

    The page shows the last of them.
    """
    return [metric] if metric else list(dict.fromkeys(["accuracy", manifest.protocol.select_by]))


def get_metric_suffix(metric: str) -> str:
    """Return what `metric` adds to the names of its files."""
    return "" if metric == "accuracy" else f"_{metric}"


def sanitize_file_name(dataset: str) -> str:
    """Return `dataset` if every file system accepts that name, or else a similar name with a checksum."""
    safe_name = re.sub(r"[^A-Za-z0-9_-]", "_", dataset)[:80]
    return safe_name if safe_name == dataset else f"{safe_name}-{zlib.crc32(dataset.encode()):08x}"


def get_csv_builders(manifest: Manifest, metric: str, is_page_metric: bool) -> Builders[pd.DataFrame]:
    """Return the builders of the CSV files of `metric`. `is_page_metric` adds those that have no metric."""
    suffix = get_metric_suffix(metric)
    builders: Builders[pd.DataFrame] = {}
    if is_page_metric:
        builders["tables/hyperparameters"] = lambda run: run.hyperparameters
    if manifest.sweep:
        builders[f"tables/sweep{suffix}"] = lambda run: build_sweep_frame(run.comparisons)
        builders[f"tables/sweep_datasets{suffix}"] = lambda run: build_sweep_dataset_frame(run.comparisons)
        return _add_marks(builders)
    builders |= {
        metric: lambda run: build_dataset_frame(run.table),
        f"summary{suffix}": lambda run: build_summary_frame(run.table),
        f"tables/ranking{suffix}": lambda run: build_ranking_frame(run.comparisons),
        f"tables/pairs{suffix}": lambda run: build_pairs_frame(run.comparisons),
        f"tables/grids{suffix}": lambda run: build_grid_frame(run.table),
        f"tables/imbalance{suffix}": lambda run: run.correlations,
        f"tables/remedies{suffix}": lambda run: (
            build_remedy_frame(run.comparisons[0]) if run.comparisons else pd.DataFrame()
        ),
    }
    if not is_page_metric:
        return _add_marks(builders)
    builders["tables/metrics"] = lambda run: build_metrics_frame(run.means_by_metric)
    return _add_marks(builders) | {
        "tables/own_losses": lambda run: add_warm_start_marker(build_own_loss_frame(run.table), manifest)
    }


def get_typeset_builders(manifest: Manifest, metric: str, is_page_metric: bool) -> Builders[list[TextTable]]:
    """Return the builders of the LaTeX and Markdown files. The parameters are as for `get_csv_builders`."""
    suffix = get_metric_suffix(metric)
    builders: Builders[list[TextTable]] = {}
    if is_page_metric:
        builders["tables/hyperparameters"] = lambda run: _drop_none(build_hyperparameters_table(run))
    if manifest.sweep:
        return builders | {
            f"tables/sweep{suffix}": lambda run: _drop_none(build_sweep_table(run)),
            f"tables/sweep_datasets{suffix}": lambda run: _drop_none(build_sweep_datasets_table(run)),
        }
    builders |= {
        f"tables/summary{suffix}": _build_summary_tables,
        f"tables/ranking{suffix}": _build_ranking_tables,
        f"tables/datasets{suffix}": lambda run: [*map(build_datasets_table, run.comparisons[:1])],
        f"tables/remedies{suffix}": lambda run: _drop_none(*map(build_remedies_table, run.comparisons[:1])),
    }
    if is_page_metric:
        builders["tables/metrics"] = lambda run: _drop_none(build_metrics_table(run))
    return builders


def get_figure_builders(
    manifest: Manifest, metric: str, is_page_metric: bool, per_dataset: bool = False
) -> FigureBuilders:
    """Return the builders of the figures. The first parameters are as for `get_csv_builders`.

    The builders of each dataset's heatmaps return None without `per_dataset`, which deletes earlier files.
    """
    if manifest.sweep:
        return {f"figures/sweep{get_metric_suffix(metric)}": lambda run: plot_sweep(run)}
    builders = _get_score_figure_builders(manifest, metric, per_dataset)
    if is_page_metric:
        for name in (model.own_name for model in manifest.models.values() if model.loss_shape):
            builders[f"figures/loss_{name}"] = partial(lambda name, run: plot_own_loss(run.table, name), name)
    return builders


def list_report_files(manifest: Manifest, metric: str | None = None, *, figures: bool = True) -> list[str]:
    """Return the paths that the report on `manifest` may write or delete, relative to its directory."""
    metrics, paths = get_report_metrics(manifest, metric), [PAGE_NAME]
    for metric_name in metrics:
        arguments = manifest, metric_name, metric_name == metrics[-1]
        paths += add_extensions(get_csv_builders(*arguments), ["csv"])
        paths += add_extensions(get_typeset_builders(*arguments), TYPESET_EXTENSIONS)
        if figures:
            paths += add_extensions(get_figure_builders(*arguments), FIGURE_EXTENSIONS)
    return paths


def add_extensions(stems: Iterable[str], extensions: Iterable[str]) -> list[str]:
    """Return each of `stems` with each of `extensions`."""
    return [f"{stem}.{extension}" for stem, extension in product(stems, extensions)]


def _get_score_figure_builders(manifest: Manifest, metric: str, per_dataset: bool) -> FigureBuilders:
    suffix = get_metric_suffix(metric)
    builders: FigureBuilders = {
        f"figures/differences{suffix}": lambda run: _apply_to_main(plot_baseline_differences, run),
        f"figures/critical_difference{suffix}": lambda run: _apply_to_main(plot_critical_difference, run),
        f"figures/remedies{suffix}": lambda run: _apply_to_main(plot_remedy_means, run),
        f"figures/histogram{suffix}": lambda run: plot_histogram(run.table),
    }
    for measure in MEASURES:
        builders[f"figures/gain_{measure}{suffix}"] = partial(_plot_gains, measure)
    for family in manifest.grids:
        builders[f"figures/threshold_{family}{suffix}"] = partial(_plot_thresholds, family)
    for grid in (kind.name for kind in list_grid_models(manifest)):
        for group in GROUP_NAMES:
            builders[f"figures/{grid}_{group}{suffix}"] = partial(_plot_group, grid, group, "score")
            if metric == "accuracy":  # the times are the same under every metric
                builders[f"figures/time_{grid}_{group}"] = partial(_plot_group, grid, group, "time")
        for dataset in manifest.datasets:
            stem = f"figures/datasets{suffix}/{grid}_{sanitize_file_name(dataset)}"
            builders[stem] = partial(_plot_dataset, grid, dataset) if per_dataset else lambda _: None
    return builders


def _plot_gains(measure: str, run: RunAnalysis) -> Figure | None:
    return plot_gains(run.table, run.gains, measure)


def _plot_thresholds(family: str, run: RunAnalysis) -> Figure | None:
    return plot_threshold_heatmaps(run.table, family)


def _plot_group(grid: str, group: str, quantity: Literal["score", "time"], run: RunAnalysis) -> Figure | None:
    return plot_group_heatmap(run.table, grid, group, quantity)


def _plot_dataset(grid: str, dataset: str, run: RunAnalysis) -> Figure | None:
    return plot_dataset_heatmap(run.table, grid, dataset)


def _apply_to_main(plot: Callable[..., Figure | None], run: RunAnalysis) -> Figure | None:
    return plot(run.comparisons[0]) if run.comparisons else None


def _add_marks(builders: Builders[pd.DataFrame]) -> Builders[pd.DataFrame]:
    """Return `builders` whose frames also have the columns that mark guided searches and warm starts."""

    def build_marked(build: Callable[[RunAnalysis], pd.DataFrame], run: RunAnalysis) -> pd.DataFrame:
        return add_search_markers(build(run), run.table)

    return {stem: partial(build_marked, build) for stem, build in builders.items()}


def _drop_none(*tables: TextTable | None) -> list[TextTable]:
    return [table for table in tables if table]


def _build_summary_tables(run: RunAnalysis) -> list[TextTable]:
    return [
        build_means_table(comparison).with_tag(f"subset{index}" if comparison.partial_keys else "")
        for index, comparison in enumerate(run.comparisons)
    ]


def _build_ranking_tables(run: RunAnalysis) -> list[TextTable]:
    return [
        build_ranking_table(part).with_tag(
            f"subset{index}" if part.partial_keys else "", "" if part.group == "all" else part.group
        )
        for index, comparison in enumerate(run.comparisons)
        if comparison.is_ranked
        for part in comparison.by_group
    ]
