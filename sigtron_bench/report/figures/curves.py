"""Draw the values of a grid with one axis as a curve."""

import numpy as np
import pandas as pd
lazy from matplotlib.axes import Axes

from sigtron_bench.analysis.ties import TOLERANCE
from sigtron_bench.report.figures.style import BLUE, wrap_text

_MAX_TICK_COUNT = 7


def draw_curve(
    axes: Axes,
    values: pd.Series,
    *,
    x_label: str,
    y_label: str,
    mark_best: bool,
    title: str = "",
    sign: int = 1,
) -> None:
    """Draw `values` over their index at even steps. `mark_best` and `sign` are as for `draw_heatmap`."""
    heights, x_values = values.to_numpy(dtype=float), np.arange(len(values))
    axes.plot(x_values, heights, color=BLUE, marker="o", markersize=4)
    ticks = x_values[:: -(-len(x_values) // _MAX_TICK_COUNT)]
    axes.set_xticks(ticks, [str(label) for label in values.index[ticks]])
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    axes.set(xlabel=x_label, ylabel=wrap_text(y_label, 28), title=title)
    axes.margins(y=0.15)
    axes.grid(axis="y", linewidth=0.4)
    is_best = sign * heights >= np.max(sign * heights) - TOLERANCE
    if mark_best and not is_best.all():
        axes.scatter(x_values[is_best], heights[is_best], s=130, marker="*", color="black", zorder=3)
