"""Figures of the remedies: each model's means, and a grid without and with a tuned threshold."""

import pandas as pd
lazy from matplotlib.figure import Figure

from sigtron_bench.analysis.comparisons import ComparisonSet
from sigtron_bench.analysis.grids import Grid
from sigtron_bench.analysis.method import Method
from sigtron_bench.analysis.remedies import build_remedy_frame
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.models.spec import format_remedy_suffix
from sigtron_bench.report.figures.curves import draw_curve
from sigtron_bench.report.figures.heatmaps import draw_heatmap
from sigtron_bench.report.figures.style import BLUE, GREY, ORANGE, create_column_figure, wrap_text
from sigtron_bench.report.text import labels


def plot_remedy_means(comparison: ComparisonSet) -> Figure | None:
    """Plot a row per model and weighting or resampling, with a dot without and with a tuned threshold."""
    frame, table = build_remedy_frame(comparison), comparison.table
    if frame.empty:
        return None
    methods = [table.methods[key] for key in frame["method"]]
    frame["tuned"] = ["threshold" in method.remedies for method in methods]
    dot_labels = [_get_row_label(table, method) for method in methods]
    row_labels = list(dict.fromkeys(dot_labels))
    frame["row_index"] = list(map(row_labels.index, dot_labels))
    figure = create_column_figure(
        1 + 0.3 * len(row_labels), f"The remedies on {labels.describe_scope(comparison)}"
    )
    axes = figure.subplots()
    spans = frame.groupby("row_index")["mean"].agg(["min", "max"])
    axes.hlines(spans.index, spans["min"], spans["max"], color=GREY, linewidth=0.9, zorder=1)
    styles = {False: ("o", BLUE, "the model's own threshold"), True: ("D", ORANGE, "a tuned threshold")}
    for tuned, dots in frame.groupby("tuned"):
        marker, colour, name = styles[bool(tuned)]
        axes.scatter(dots["mean"], dots["row_index"], 36, colour, marker=marker, label=name, zorder=2)
    for row_index, (lowest, highest) in zip(spans.index, spans.to_numpy(), strict=True):
        for value, side in {lowest: -1, highest: 1}.items():
            axes.annotate(
                f"{value:.1f}", (value, row_index), xytext=(7 * side, 0), textcoords="offset points",
                ha="left" if side > 0 else "right", va="center", color=GREY,
            )  # fmt: skip
    axes.set_yticks(
        range(len(row_labels)), [wrap_text(labels.truncate_name(row_label), 22) for row_label in row_labels]
    )
    axes.set(
        ylim=(len(row_labels) - 0.4, -0.6),
        xlabel=wrap_text(f"mean test {labels.format_metric_with_unit(table.metric)}", 36),
    )
    axes.margins(x=0.25)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    if frame["tuned"].nunique() > 1:
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def _get_row_label(table: ScoreTable, method: Method) -> str:
    """Return the label of `method` without `+threshold`, and with a space at which it can wrap."""
    resampling_suffix = format_remedy_suffix([remedy for remedy in method.remedies if remedy != "threshold"])
    return f"{labels.format_base_method(table, method)} {resampling_suffix}".strip()


def plot_threshold_heatmaps(table: ScoreTable, family: str) -> Figure | None:
    """Plot the grid of `family` without and with a tuned threshold, or return None unless both ran."""
    grids = [table.grids[name] for name in (family, f"{family}+threshold") if name in table.grids]
    datasets = list(table.means[[grid.kind.get_method_key() for grid in grids]].dropna().index)
    if len(grids) < 2 or not datasets:
        return None
    means = [grid.compute_model_means(datasets) for grid in grids]
    scope = labels.describe_grid_scope(table, grids[1].kind, "all", datasets)
    if len(grids[0].kind.axes) == 1:
        return _plot_threshold_curves(table, grids, means, scope)
    figure = create_column_figure(7.6, f"Without and with a tuned threshold, on one colour scale: {scope}")
    for axes, grid, values in zip(figure.subplots(2), grids, means, strict=True):
        draw_heatmap(
            axes,
            grid.pivot_values(values),
            x_label=grid.kind.axes[1],
            y_label=grid.kind.axes[0],
            colour_label=f"mean test {labels.format_metric_with_unit(table.metric)}",
            title=_format_score_range(grid, values),
            mark_best=False,
            limits=(pd.concat(means).min(), pd.concat(means).max()),
        )
    return figure


def _format_score_range(grid: Grid, means: pd.Series) -> str:
    return wrap_text(f"{grid.kind.label}: {labels.format_interval(means.min(), means.max(), '.2f')}", 42)


def _plot_threshold_curves(
    table: ScoreTable, grids: list[Grid], means: list[pd.Series], scope: str
) -> Figure:
    figure = create_column_figure(4.8, f"Without and with a tuned threshold: {scope}")
    for axes, grid, values in zip(figure.subplots(2, sharey=True), grids, means, strict=True):
        draw_curve(
            axes,
            grid.pivot_values(values).iloc[:, 0],
            x_label=grid.kind.axes[0],
            y_label=f"mean test {labels.format_metric_with_unit(table.metric)}",
            title=_format_score_range(grid, values),
            mark_best=False,
        )
    return figure
