"""Figures with a point per dataset: the gain against imbalance, and our accuracy against the paper's."""

import textwrap
from math import ceil

import pandas as pd
lazy from matplotlib.axes import Axes
lazy from matplotlib.figure import Figure
lazy from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullLocator

from sigtron_bench.analysis.imbalance import get_imbalance_measures
from sigtron_bench.analysis.paper import select_paper_models
from sigtron_bench.analysis.paper_columns import PAPER_MODELS
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.formatting import format_count
from sigtron_bench.report.figures.style import (
    BLUE,
    COLUMN_WIDTH,
    GREY,
    ORANGE,
    create_column_figure,
    estimate_text_height,
    wrap_text,
)
from sigtron_bench.report.tables.paper import get_paper_label
from sigtron_bench.report.text import labels

_MARKERS = {"two": ("o", BLUE), "multi": ("^", ORANGE)}
_MEASURE_LABELS = {
    "ratio": "class ratio: rows of the larger class per row of the smaller",
    "imbalance": "imbalance: the factor between the training rows' r_sc and 1",
    "mismatch": "mismatch: the factor between the training and test rows' r_sc",
}
_MAX_GAIN_SUBPLOTS = 8
_SUBPLOT_HEIGHT = 1.45  # inches
_CHARACTERS_PER_INCH = 14


def _create_subplots(titles: list[str], x_label: str, y_label: str, has_legend: bool) -> Figure:
    """Return a figure with a subplot for each of `titles`, with shared axes and margins in inches."""
    column_count = 1 if len(titles) < 3 else 2
    row_count = ceil(len(titles) / column_count)
    titles = [wrap_text(title, 54 // column_count) for title in titles]
    x_label, y_label = wrap_text(x_label, 66), wrap_text(y_label, 14 + 20 * row_count)
    title_height = 0.12 + max(map(estimate_text_height, titles))
    top, bottom = title_height + 0.25 * has_legend, 0.35 + estimate_text_height(x_label)
    height = top + bottom + row_count * _SUBPLOT_HEIGHT + (row_count - 1) * title_height
    figure = create_column_figure(height, auto_layout=False)
    grid = figure.add_gridspec(
        row_count, column_count, top=1 - top / height, bottom=bottom / height,
        hspace=title_height / _SUBPLOT_HEIGHT,
        left=(0.55 + estimate_text_height(y_label)) / COLUMN_WIDTH, right=0.97, wspace=0.1,
    )  # fmt: skip
    for index, title in enumerate(titles):
        first = figure.axes[0] if index else None
        axes = figure.add_subplot(grid[index], sharex=first, sharey=first)
        axes.set_title(title, fontsize=9)
        axes.tick_params(labelleft=index % column_count == 0, labelbottom=index + column_count >= len(titles))
    figure.supxlabel(x_label, y=0.04 / height)
    figure.supylabel(y_label, x=0.01, multialignment="center")
    return figure


def _draw_points(axes: Axes, points: pd.DataFrame, x: str, y: str) -> None:
    for group, (marker, colour) in _MARKERS.items():
        part = points[points["group"] == group]
        if len(part):
            name = labels.GROUP_NAMES[group]
            axes.scatter(part[x], part[y], 18, colour, marker=marker, alpha=0.8, linewidths=0, label=name)


def _add_legend(figure: Figure) -> None:
    handles = {handle.get_label(): handle for axes in figure.axes for handle in axes.collections}
    if len(handles) > 1:
        figure.legend(handles=list(handles.values()), loc="upper center", ncols=2, borderaxespad=0)


def _set_log_axis(axes: Axes, smallest: float, largest: float) -> None:
    """Give `axes` a logarithmic x axis from `smallest` to `largest`, with plain numbers as tick labels."""
    largest = max(largest, 1.2 * smallest)
    margin = (largest / smallest) ** 0.04
    axes.set_xscale("log")
    axes.set_xlim(smallest / margin, largest * margin)
    steps = (1, 2, 5) if largest < 200 else (1,)
    axes.xaxis.set_major_locator(
        MaxNLocator(4, steps=[1, 2, 5, 10]) if largest < 5 else LogLocator(subs=steps)
    )
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.xaxis.set_minor_locator(NullLocator())


def _annotate_largest_gain(axes: Axes, points: pd.DataFrame, measure: str) -> None:
    """Label the point with the largest gain with its dataset, on the side that has more room."""
    best = points.iloc[int(points["gain"].argmax())]
    left, right = axes.get_xlim()
    is_on_right = best[measure] ** 2 > left * right  # of the log axis
    bottom, top = axes.get_ylim()
    is_near_top = best["gain"] > top - (top - bottom) / 4
    half_width = axes.get_position().width * COLUMN_WIDTH / 2
    axes.annotate(
        textwrap.fill(labels.truncate_name(best["dataset"]), int(half_width * _CHARACTERS_PER_INCH)),
        (best[measure], best["gain"]),
        xytext=(-5 if is_on_right else 5, 4 if is_near_top else -4),
        textcoords="offset points",
        ha="right" if is_on_right else "left",
        va="top" if is_near_top else "bottom",
        color=GREY,
        in_layout=False,
    )


def plot_gains(table: ScoreTable, gains: pd.DataFrame, measure: str) -> Figure | None:
    """Plot the `gains` of each method against the imbalance `measure`, or return None if there are none."""
    points = gains.dropna(subset=measure) if len(gains) else gains
    if measure not in get_imbalance_measures(table) or points.empty or points["dataset"].nunique() < 2:
        return None
    keys = list(points["method"].unique())[:_MAX_GAIN_SUBPLOTS]
    points_by_method = [points[points["method"] == key] for key in keys]
    names = [labels.truncate_name(labels.format_method(table.methods[key])) for key in keys]
    titles = [
        f"{name}\n{format_count(len(rows), 'dataset')}"
        for name, rows in zip(names, points_by_method, strict=True)
    ]
    has_dagger = any(table.methods[key].picked_by_test for key in keys)
    note = f"\n{labels.format_dagger_note(table.metric.label)}" if has_dagger else ""
    baseline = labels.truncate_name(labels.format_method(table.methods[str(table.gain_baseline)]))
    gain = f"points of {table.metric.label} ahead of {baseline}"
    figure = _create_subplots(titles, _MEASURE_LABELS[measure] + note, gain, points["group"].nunique() > 1)
    _set_log_axis(figure.axes[0], points[measure].min() if measure == "ratio" else 1, points[measure].max())
    for axes, method_points in zip(figure.axes, points_by_method, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.8)
        _draw_points(axes, method_points, measure, "gain")
    if not table.has_remedies:  # against a baseline with a remedy, no gain stands out
        for axes, method_points in zip(figure.axes, points_by_method, strict=True):
            _annotate_largest_gain(axes, method_points, measure)
    _add_legend(figure)
    return figure


def plot_paper_comparison(differences: pd.DataFrame) -> Figure:
    """Plot the run's accuracy against the paper's from `differences`, with a subplot per paper column."""
    columns = [points for _, points in select_paper_models(differences).groupby("column", sort=False)]
    note = f"\n{labels.format_dagger_note('accuracy')}" if (differences["picked_in"] != "").any() else ""
    figure = _create_subplots(
        list(map(_format_paper_title, columns)),
        f"the paper's test accuracy (%){note}",
        "this run's test accuracy (%)",
        has_legend=differences["group"].nunique() > 1,
    )
    lowest = differences[["paper", "ours"]].to_numpy().min()
    for axes, points in zip(figure.axes, columns, strict=True):
        limits = (lowest - 3, 103)
        axes.plot(limits, limits, color=GREY, linewidth=0.8, zorder=0)
        _draw_points(axes, points, "paper", "ours")
        axes.set(xlim=limits, ylim=limits)
        farthest = points.iloc[int(points["difference"].abs().argmax())]
        overall = f"{format_count(len(points), 'dataset')}\nMAD {points['difference'].abs().mean():.2f}"
        dataset = textwrap.fill(farthest["dataset"], 16)
        worst = f"farthest: {labels.format_signed(farthest['difference'])},\n{dataset}"
        axes.text(0.03, 0.98, overall, transform=axes.transAxes, va="top", in_layout=False)
        axes.text(1, 0.02, worst, transform=axes.transAxes, ha="right", va="bottom", in_layout=False)
    _add_legend(figure)
    return figure


def _format_paper_title(points: pd.DataFrame) -> str:
    first = points.iloc[0]
    label = get_paper_label(first["column"], "guided" in points and points["guided"].any())
    return f"{label} {first['model']}" if first["column"] in PAPER_MODELS else label
