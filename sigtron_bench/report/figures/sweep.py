"""The figure of a sweep."""

import math
from itertools import cycle
from typing import Any

import numpy as np
lazy from matplotlib.figure import Figure

from sigtron_bench.analysis.comparisons import build_sweep_frame
from sigtron_bench.analysis.run import RunAnalysis
from sigtron_bench.report.figures.style import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    create_column_figure,
    wrap_text,
)
from sigtron_bench.report.text import labels

_COLOURS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY)
_MARKERS = "os^DvPX"  # one more than the colours, so that 42 methods get distinct pairs
_MAX_TWO_COLUMN_LABEL_LENGTH = 24
_OFFSET_RANGE = 0.4  # of the narrowest gap between levels, over which the methods' intervals are spread
_CHARACTERS_PER_AXIS = 36


def plot_sweep(analysis: RunAnalysis) -> Figure | None:
    """Plot each method's mean and its difference from the baseline against the level, or return None."""
    sweep = analysis.results.manifest.sweep
    if not (sweep and analysis.comparisons):
        return None
    first, frame = analysis.comparisons[0], build_sweep_frame(analysis.comparisons).set_index("method")
    names = {key: labels.truncate_name(labels.get_method_label(first, key)) for key in first.method_keys}
    legend_columns = 2 if max(map(len, names.values())) <= _MAX_TWO_COLUMN_LABEL_LENGTH else 1
    subplot_count = 2 if len(names) > 1 else 1
    title = f"{labels.capitalize_first(first.table.metric.label)} on {labels.describe_scope(first)}"
    figure = create_column_figure(
        0.5 + 1.9 * subplot_count + 0.19 * math.ceil(len(names) / legend_columns), title
    )
    axes = figure.subplots(subplot_count, sharex=True, squeeze=False)[:, 0]

    levels = np.array([comparison.level for comparison in analysis.comparisons])
    is_logarithmic = levels.min() > 0 and levels.max() >= 10 * levels.min()
    x_values = np.log(levels) if is_logarithmic else levels
    gap = np.diff(x_values).min() if len(x_values) > 1 else 1
    non_baseline_keys = [key for key in names if key != first.baseline]
    styles = zip(cycle(_COLOURS), cycle(_MARKERS))
    for key, name in names.items():
        rows = frame.loc[[key]]
        if key == first.baseline:
            axes[0].plot(
                x_values, rows["mean"], "--", color=INK, marker=".", linewidth=1.3, label=name, zorder=3
            )
            continue
        colour, marker = next(styles)
        style: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 3.5, "linewidth": 1}
        axes[0].plot(x_values, rows["mean"], label=name, **style)
        shifted_x = x_values + _OFFSET_RANGE * gap * (
            (non_baseline_keys.index(key) + 0.5) / len(non_baseline_keys) - 0.5
        )
        axes[1].plot(shifted_x, rows["difference"], **style)
        axes[1].vlines(shifted_x, rows["low"], rows["high"], color=colour, linewidth=0.8)
    axes[0].set_ylabel(wrap_text(f"mean {labels.format_metric_with_unit(first.table.metric)}", 22))
    if non_baseline_keys:
        axes[1].axhline(0, color=INK, linestyle="--", linewidth=1.3, zorder=3)
        intervals = ", with 95% intervals" if first.is_tested else ""
        axes[1].set_title(wrap_text(f"Difference from {names[first.baseline]}{intervals}", 50), fontsize=9)
        axes[1].set_ylabel("points")
    ticks = _select_ticks(x_values.tolist(), [f"{level:g}" for level in levels])
    axes[-1].set_xticks(list(ticks), ticks.values())
    axes[-1].set_xlabel(sweep.label)
    # The labels are explicit, since an automatic legend drops a label that begins with an underscore.
    figure.legend(axes[0].get_lines(), names.values(), loc="outside lower center", ncols=legend_columns)
    return figure


def _select_ticks(x_values: list[float], texts: list[str]) -> dict[float, str]:
    """Return `texts` by their ascending `x_values`, without those that would overlap the previous tick's."""
    min_gap = (x_values[-1] - x_values[0]) * (max(map(len, texts)) + 1) / _CHARACTERS_PER_AXIS
    ticks: dict[float, str] = {}
    for x, text in zip(x_values, texts, strict=True):
        if not ticks or x - max(ticks) >= min_gap:
            ticks[x] = text
    return ticks
