"""The figures of the paper's curves and side studies, from the tables that `study` writes."""

from fractions import Fraction
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigtron_bench.analysis.curves import ALL_K, C_ALPHA, CURVES
from sigtron_bench.analysis.grids import pivot_grid_values
from sigtron_bench.analysis.side_studies import BISECTION, average_by_c_alpha, find_common_curvature
from sigtron_bench.report.figures.heatmaps import draw_heatmap
from sigtron_bench.report.figures.style import GREY, INK, create_figure

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "osv^<>"
_GEOMETRY_SUBPLOTS = {
    "accuracy": ("Test accuracy", "%"),
    "eta": ("η = k₋ / (k₊ + k₋)", "η"),
    "distance_pos": ("Positive test centroid to the boundary", "signed distance"),
    "distance_neg": ("Negative test centroid to the boundary", "signed distance"),
}
_LINE_SEARCH_SUBPLOTS = {
    "mean": "Mean accuracy of the models, %",
    "best": "Best model by test accuracy, %",
    "worst": "Worst model by test accuracy, %",
    "top1": "TOP1 by test accuracy, %",
    "seconds": "CPU seconds for one repeat",
    "iterations": "Iterations per fit",
    "slope_evaluations": "Slope evaluations per fit",
    "loss_evaluations": "Loss evaluations per fit",
}


def get_line_style(index: int) -> dict[str, Any]:
    """Return the colour and dashes of the line `index`. The dashes distinguish lines in greyscale."""
    return {"color": f"C{index}", "linestyle": _DASHES[index % len(_DASHES)]}


def plot_curves(table: pd.DataFrame, names: list[str]) -> Figure:
    """Plot the curves `names` of `curves.csv`, a row for each, with α < 1 on the left."""
    figure = create_figure(8, 0.8 + 2.4 * len(names))
    grid = figure.subplots(len(names), 2, sharex=True, sharey="row", squeeze=False)
    for name, row in zip(names, grid, strict=True):
        _, label, ks = CURVES[name]
        row[0].set_ylabel(label)
        for side, axes in zip((-1, 1), row, strict=True):
            for k in ks:
                curve = table[(table.curve == name) & (table.alpha == 1 + side / k)]
                legend = f"k = {k}, α = {1 + Fraction(side, k)}"
                axes.plot(curve.x, curve.value, label=legend, **get_line_style(ALL_K.index(k)))
            axes.grid(alpha=0.25)
    titles = ("α < 1: s reaches 1 at x = 1", "α > 1: s reaches 0 at x = −1")
    for axes, title in zip(grid[0], titles, strict=True):
        axes.set_title(title)
        axes.legend(loc="upper right" if names[0] == "loss" else "upper left", fontsize=8)
    figure.supxlabel(f"margin x, with |c_α| = {C_ALPHA:g}")
    return figure


def plot_geometry(table: pd.DataFrame, title: str) -> Figure:
    """Plot four heatmaps over (α₊, α₋) from one dataset's rows of `geometry.csv`."""
    figure = create_figure(9, 7.8)
    grid_values = {model: tuple(model.partition(":")[2].split(",")) for model in table["model"]}
    subplots = figure.subplots(2, 2).flat
    for axes, (column, (subtitle, unit)) in zip(subplots, _GEOMETRY_SUBPLOTS.items(), strict=True):
        draw_heatmap(
            axes,
            pivot_grid_values(table.set_index("model")[column], grid_values),
            x_label="α₋",
            y_label="α₊",
            colour_label=unit,
            title=subtitle,
            mark_best=column == "accuracy",
        )
    figure.suptitle(f"{title}. ★ marks the best test accuracy.")
    return figure


def plot_line_search(table: pd.DataFrame, title: str) -> Figure:
    """Plot each quantity of `line-search.csv` against c_II, and the mean accuracy against the memory."""
    figure = create_figure(9, 8.2)
    *subplots, memory_axes = figure.subplots(3, 3).flat
    is_bisection = table["search"] == BISECTION
    curvatures = sorted(set(table.loc[is_bisection, "curvature"]))
    ticks = curvatures[:: 1 + len(curvatures) // 7]
    classic_x = max(curvatures, default=0) + 0.25  # to the right of the bisection's curves
    for axes, (column, label) in zip(subplots, _LINE_SEARCH_SUBPLOTS.items(), strict=True):
        for index, (memory, rows) in enumerate(table.groupby("memory")):
            style = get_line_style(index) | {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4}
            bisection, classic = rows[is_bisection[rows.index]], rows[~is_bisection[rows.index]]
            axes.plot(bisection["curvature"], bisection[column], label=f"m = {memory}", **style)
            axes.plot([classic_x] * len(classic), classic[column], **style)
        axes.axvline(classic_x - 0.13, color=GREY, linewidth=0.5)
        axes.set_xticks([*ticks, classic_x], [*(f"{tick:g}" for tick in ticks), "classic"], fontsize=8)
        axes.set(title=label, xlabel="c_II of the bisection")
    _draw_accuracy_by_memory(memory_axes, table)
    for axes in figure.axes:
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(axis="y", alpha=0.25)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=8, title="L-BFGS memory")
    figure.suptitle(title)
    return figure


def _draw_accuracy_by_memory(axes: Axes, table: pd.DataFrame) -> None:
    curvature = find_common_curvature(table)
    rows = table[(table["search"] == BISECTION) & (table["curvature"] == curvature)]
    axes.plot(rows["mean"].to_numpy(), marker=".", color=INK)
    axes.set_xticks(range(len(rows)), rows["memory"].astype(str))
    axes.set(title=f"Mean accuracy at c_II = {curvature:g}, %", xlabel="memory m")


def plot_c_alpha(table: pd.DataFrame, title: str) -> Figure:
    """Plot the accuracies of `c-alpha.csv` against |c_α|, against α, and against both."""
    figure = create_figure(9, 7)
    subplots = figure.subplot_mosaic([["c_alpha", "alpha"], ["both", "both"]], width_ratios=[2, 3])
    cells = table.pivot(index="c_alpha", columns="alpha", values="accuracy")
    cells = cells[table["alpha"].unique()]  # `pivot` sorted them as text
    labels = [f"{c_alpha:g}" for c_alpha in cells.index]

    for index, (name, means) in enumerate(average_by_c_alpha(table).items()):
        subplots["c_alpha"].plot(means.to_numpy(), marker=".", label=name, **get_line_style(index))
    subplots["c_alpha"].set(xlabel="|c_α|", xticks=range(len(labels)), xticklabels=labels)

    # A few lines, mostly of small |c_α|. The heatmap has them all.
    drawn_rows = sorted({round(share * (len(cells) - 1)) for share in (0, 0.1, 0.2, 0.5, 1)})
    for index, row in enumerate(drawn_rows):
        subplots["alpha"].plot(
            cells.iloc[row].to_numpy(), marker=".", label=f"|c_α| = {labels[row]}", **get_line_style(index)
        )
    subplots["alpha"].set(xlabel="α", xticks=range(cells.shape[1]), xticklabels=cells.columns)
    subplots["alpha"].tick_params(axis="x", rotation=90)

    for axes in (subplots["c_alpha"], subplots["alpha"]):
        axes.set_ylabel("accuracy, %")
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(axis="y", alpha=0.25)
        axes.legend()
    draw_heatmap(
        subplots["both"], cells.set_axis(labels), x_label="α", y_label="|c_α|", colour_label="accuracy, %"
    )
    figure.suptitle(title)
    return figure
