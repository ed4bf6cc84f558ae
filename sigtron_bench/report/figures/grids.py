"""Figures of whole grids: heatmaps of score and time, and the histogram of the models' means."""

from typing import Any, Literal

import numpy as np
import pandas as pd
lazy from matplotlib.axes import Axes
lazy from matplotlib.figure import Figure

from sigtron_bench.analysis.grids import Grid, compute_color_limits
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.summaries import format_repeat_range
from sigtron_bench.analysis.ties import find_best_keys
from sigtron_bench.formatting import format_count
from sigtron_bench.report.figures.curves import draw_curve
from sigtron_bench.report.figures.heatmaps import draw_heatmap
from sigtron_bench.report.figures.style import BLUE, GREEN, ORANGE, create_column_figure, wrap_text
from sigtron_bench.report.text import labels

# More histograms than these can't be distinguished in one subplot.
_HISTOGRAM_STYLES: tuple[dict[str, Any], ...] = (
    {"color": BLUE, "histtype": "stepfilled"},
    {"edgecolor": ORANGE, "histtype": "step", "hatch": "////"},
    {"edgecolor": GREEN, "histtype": "step", "hatch": "...."},
)


def plot_group_heatmap(
    table: ScoreTable, grid_name: str, group: str, quantity: Literal["score", "time"]
) -> Figure | None:
    """Plot the `quantity` of a grid's models on the datasets of `group`, if `table` has such scores."""
    grid = table.grids.get(grid_name)
    datasets = (
        table.split_by_group(table.list_scored_datasets(grid.kind.get_method_key())).get(group)
        if grid
        else None
    )
    if not (grid and datasets):
        return None
    return (plot_score_heatmap if quantity == "score" else plot_time_heatmap)(table, grid, group, datasets)


def plot_dataset_heatmap(table: ScoreTable, grid_name: str, dataset: str) -> Figure | None:
    """Plot the scores of a grid's models on `dataset`, if the grid is complete there."""
    grid = table.grids.get(grid_name)
    return plot_score_heatmap(table, grid, "all", [dataset]) if grid and dataset in grid.means.index else None


def _describe_best_models(table: ScoreTable, means: pd.Series) -> str:
    first, *tied = find_best_keys(means, table.metric.sign)
    best = labels.format_score(means[first], table.metric)
    if means.nunique() == 1:
        return f"All models tie at {best}"
    model = table.names.format_grid_point(first)
    if tied:
        model += f" and {len(tied)} more"
    return f"★ Best by test {table.metric.label}: {model}, {best}"


def _plot_grid_values(
    grid: Grid,
    values: pd.Series,
    colour_label: str,
    title: str,
    is_score: bool,
    limits: tuple[float, float] | None = None,
) -> Figure:
    """Plot `values`, one for each model of `grid`, as a heatmap, or as a curve if the grid has one axis."""
    is_curve = len(grid.kind.axes) == 1
    height = 2.9 if is_curve else 3.9
    figure = create_column_figure(height, title, auto_layout=False)
    width, figure_height = figure.get_size_inches()
    left, bottom, right = (0.95, 0.5, 0.1) if is_curve else (0.75, 0.75, 0.4)  # margins in inches
    axes = figure.subplots()
    top = (height - 0.15) / figure_height
    figure.subplots_adjust(left / width, bottom / figure_height, 1 - right / width, top)
    if is_curve:
        curve = grid.pivot_values(values).iloc[:, 0]
        draw_curve(
            axes, curve, x_label=grid.kind.axes[0], y_label=colour_label, mark_best=is_score, sign=grid.sign
        )
        return figure
    rows, columns = grid.kind.axes
    draw_heatmap(
        axes,
        grid.pivot_values(values),
        x_label=columns,
        y_label=rows,
        colour_label=colour_label,
        mark_best=is_score,
        sign=grid.sign,
        value_format="{:.1f}" if is_score else "{:.3g}",
        limits=limits,
    )
    return figure


def plot_score_heatmap(table: ScoreTable, grid: Grid, group: str, datasets: list[str]) -> Figure:
    """Plot the mean test score of each model of `grid` on `datasets`, on the colour scale of all grids."""
    means = grid.compute_model_means(datasets)
    title = f"{grid.kind.label} grid: {labels.describe_grid_scope(table, grid.kind, group, datasets)}"
    colour_label = f"mean test {labels.format_metric_with_unit(table.metric)}"
    title += f"\n{_describe_best_models(table, means)}"
    return _plot_grid_values(
        grid, means, colour_label, title, is_score=True, limits=_find_shared_limits(table, datasets)
    )


def _find_shared_limits(table: ScoreTable, datasets: list[str]) -> tuple[float, float] | None:
    """Return the colour limits of the grids with two axes that have all `datasets`, if there are any."""
    scores_by_grid = [
        grid.compute_model_means(datasets).tolist()
        for grid in table.grids.values()
        if len(grid.kind.axes) > 1 and set(datasets) <= set(grid.means.index)
    ]
    return compute_color_limits(scores_by_grid, table.metric.sign) if scores_by_grid else None


def plot_time_heatmap(table: ScoreTable, grid: Grid, group: str, datasets: list[str]) -> Figure:
    """Plot the CPU seconds of each model of `grid` for one repeat on `datasets`."""
    title = (
        f"Time per {grid.kind.label} model: {labels.describe_grid_scope(table, grid.kind, group, datasets)}"
    )
    colour_label = "total CPU seconds per repeat"
    return _plot_grid_values(grid, grid.compute_model_seconds(datasets), colour_label, title, is_score=False)


def plot_histogram(table: ScoreTable) -> Figure | None:
    """Plot the distribution of the model means of each grid without remedies, on their shared datasets."""
    grids = [grid for grid in table.grids.values() if not grid.kind.remedies]
    shared_datasets = list(table.means[[grid.kind.get_method_key() for grid in grids]].dropna().index)
    if not grids or not shared_datasets:
        return None
    parts = table.split_by_group(shared_datasets)
    if len(grids) > len(_HISTOGRAM_STYLES):
        return _plot_strips(table, grids, parts)
    figure = create_column_figure(0.6 + 2.1 * len(parts))
    for axes, (group, datasets) in zip(
        figure.subplots(len(parts), squeeze=False)[:, 0], parts.items(), strict=True
    ):
        means_by_label = {}
        for grid in grids:
            means = grid.compute_model_means(datasets)
            span = labels.format_interval(means.min(), means.max(), ".2f")
            repeats = format_repeat_range(table.repeats[grid.kind.get_method_key()][datasets])
            models = format_count(len(means), f"{grid.kind.label} model")
            means_by_label[f"{models}: {span} ({format_count(repeats, 'repeat')})"] = means
        draw_histograms(axes, means_by_label)
        axes.set_title(_format_datasets(group, datasets))
    figure.supxlabel(wrap_text(f"a model's mean test {labels.format_metric_with_unit(table.metric)}"))
    return figure


def draw_histograms(axes: Axes, means_by_label: dict[str, pd.Series]) -> None:
    """Draw each grid's model means as a histogram with shared bins, in `_HISTOGRAM_STYLES`."""
    edges = np.histogram_bin_edges(pd.concat(means_by_label.values()), bins=50)
    for (label, means), style in zip(means_by_label.items(), _HISTOGRAM_STYLES, strict=False):
        axes.hist(means, edges.tolist(), label=wrap_text(label, 46), **style)
    axes.set_ylabel("models")
    axes.set_ylim(top=axes.get_ylim()[1] * (1.15 + 0.3 * len(means_by_label)))  # room for the legend
    axes.locator_params(axis="y", integer=True)
    axes.legend(loc="upper left")


def _format_datasets(group: str, datasets: list[str]) -> str:
    if len(datasets) == 1:
        return labels.truncate_name(datasets[0])
    return labels.format_dataset_count(group, len(datasets))


def _plot_strips(table: ScoreTable, grids: list[Grid], parts: dict[str, list[str]]) -> Figure:
    """Plot a row for each of `grids` with a dot for each model, in a subplot for each dataset group."""
    figure = create_column_figure(0.5 + (0.7 + 0.22 * len(grids)) * len(parts))
    subplots = figure.subplots(len(parts), squeeze=False)[:, 0]
    for axes, (group, datasets) in zip(subplots, parts.items(), strict=True):
        for row_index, grid in enumerate(grids):
            means = grid.compute_model_means(datasets)
            axes.scatter(means, np.full(len(means), row_index), s=22, color=BLUE, alpha=0.6, linewidths=0)
        axes.set_yticks(range(len(grids)), [labels.truncate_name(grid.kind.label) for grid in grids])
        axes.set_ylim(len(grids) - 0.4, -0.6)
        axes.grid(axis="y", linewidth=0.4)
        axes.set_title(_format_datasets(group, datasets))
    figure.supxlabel(wrap_text(f"a model's mean test {labels.format_metric_with_unit(table.metric)}"))
    return figure
