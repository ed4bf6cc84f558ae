"""The figures of `fit`'s page."""

from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigtron_bench.inference.model_selection import ModelSelection
from sigtron_bench.inference.report import figure_labels
from sigtron_bench.inference.report.diagnostics import (
    compute_calibration_bins,
    compute_confusion_matrix,
    compute_precision_recall_curve,
)
from sigtron_bench.inference.saved_model import ColumnEffect, SavedModel
from sigtron_bench.report.figures.style import BLUE, GREY, INK, create_column_figure, wrap_text
from sigtron_bench.report.text import labels

_CURVE_STYLES = (("-", 2), ("--", 1), (":", 1), ("-.", 1))  # further methods are not drawn
_MAX_CLASS_COUNT = 6
_PANELS_PER_ROW = 2


def plot_precision_recall(selection: ModelSelection, saved: SavedModel) -> Figure:
    """Plot the precision-recall curves of the saved method, the default, the trees and the subjects."""
    rows, table = selection.rows, selection.table
    subjects = [key for key in rows.methods if table.is_subject(table.methods[key])]
    candidates = [saved.method, selection.default_method, selection.tree_method, *subjects]
    keys = [
        key
        for key in dict.fromkeys(candidates)
        if key and not np.isnan(rows.select_methods([key]).probability).any()
    ]
    figure = create_column_figure(4.2)
    axes = figure.subplots()
    for key, (style, width) in zip(keys, _CURVE_STYLES, strict=False):
        name = labels.truncate_name(labels.format_method(table.methods[key]))
        axes.plot(
            *compute_precision_recall_curve(rows.select_methods([key])),
            label=wrap_text(name, 26),
            linestyle=style,
            linewidth=width,
        )
    (tp, fn), (fp, _) = compute_confusion_matrix(selection.test_predictions)
    recall, precision = 100 * tp / (tp + fn), 100 * tp / max(tp + fp, 1)
    axes.scatter(recall, precision, 60, INK, zorder=3, label="the tuned threshold", clip_on=False)
    axes.axhline(100 * (rows.label == 0).mean(), color=GREY, linewidth=0.8, label="guessing")
    positive = figure_labels.format_class_name(saved)
    axes.set(xlim=(0, 101), ylim=(0, 103), xlabel=f"recall of {positive} (%)", ylabel="precision (%)")
    figure.legend(loc="outside upper center", ncols=2, columnspacing=1)
    return figure


def plot_calibration(selection: ModelSelection, saved: SavedModel) -> Figure:
    """Plot the observed positive rate of the test rows against their predicted probability."""
    bins, positive = (
        compute_calibration_bins(selection.test_predictions),
        figure_labels.format_class_name(saved),
    )
    figure = create_column_figure(3.6)
    axes = figure.subplots()
    highest = min(100, 1.15 * max(bins["high"].max(), bins["predicted"].max()))
    axes.plot([0, highest], [0, highest], color=GREY, linewidth=0.8, label="perfect calibration")
    axes.vlines(bins["predicted"], bins["low"], bins["high"], color=BLUE, linewidth=1)
    axes.scatter(
        bins["predicted"],
        bins["value"],
        28,
        BLUE,
        zorder=3,
        clip_on=False,
        label="tested rows, with 95% intervals",
    )
    axes.set(
        xlim=(0, highest),
        ylim=(0, highest),
        xlabel=wrap_text(f"mean predicted probability of {positive} (%)", 52),
    )
    axes.set_ylabel(wrap_text(f"observed share of {positive} (%)", 42))
    axes.legend(loc="upper left")
    return figure


def plot_partial_dependence(saved: SavedModel) -> Figure:
    """Plot the mean predicted probability against the value of each important column of `saved`."""
    effects = [effect for effect in saved.explanation if effect.values]
    if saved.threshold is None:  # multi-class: show the classes whose probability varies most
        ranges = sum(np.ptp(effect.probabilities, axis=0) for effect in effects)
        classes = sorted(np.argsort(-ranges)[:_MAX_CLASS_COUNT].tolist())
    else:
        classes = [0]
    column_count = min(len(effects), _PANELS_PER_ROW)
    row_count = ceil(len(effects) / column_count)
    figure = create_column_figure(0.5 + 2.3 * row_count)
    for index, effect in enumerate(effects):
        axes = figure.add_subplot(row_count, column_count, index + 1)
        axes.set_title(wrap_text(figure_labels.format_panel_title(index, effect), 22), fontsize=9)
        _draw_effect(axes, effect, classes)
    names = [figure_labels.format_class_name(saved, label) for label in classes]
    if saved.threshold is None:
        figure.supylabel("mean predicted probability (%)")
        figure.legend(figure.axes[0].collections[: len(names)], names, loc="outside upper center", ncols=2)
    else:
        figure.supylabel(f"mean predicted probability\nof {names[0]} (%)", multialignment="center")
    return figure


def _draw_effect(axes: Axes, effect: ColumnEffect, classes: list[int]) -> None:
    """Draw one curve for each of `classes`. The values are quantiles, so they are evenly spaced."""
    percent, x_values = 100 * np.array(effect.probabilities), np.arange(len(effect.values))
    is_number = x_values < effect.ordered
    for colour, label in enumerate(classes):
        axes.scatter(x_values, percent[:, label], 14, f"C{colour}", clip_on=False)
        axes.plot(x_values[is_number], percent[is_number, label], color=f"C{colour}", linewidth=1.2)
    ticks = x_values[~is_number | (x_values % ceil(len(x_values) / 6) == 0)]
    names = figure_labels.format_tick_labels(effect)
    axes.set_xticks(ticks, [names[tick] for tick in ticks], rotation=45, ha="right", rotation_mode="anchor")
    axes.set_ylim(0, 1.08 * percent[:, classes].max() or 1)
    if effect.left_out:
        axes.set_xlabel(f"{effect.left_out:,} more not shown", color=GREY)
