"""Draw a frame as a heatmap, for the report and the side studies."""

import math

import numpy as np
import pandas as pd
lazy from matplotlib.axes import Axes
lazy from matplotlib.collections import QuadMesh

from sigtron_bench.analysis.ties import TOLERANCE
from sigtron_bench.report.figures.style import wrap_text

# A heatmap with more cells shows no numbers, since they would hide the colours.
MAX_ANNOTATED_CELLS = 144
_INCHES_PER_DIGIT = 0.08
_INCHES_PER_LINE = 0.125


def draw_heatmap(
    axes: Axes,
    values: pd.DataFrame,
    *,
    x_label: str,
    y_label: str,
    colour_label: str,
    title: str = "",
    mark_best: bool = True,
    value_format: str = "{:.1f}",
    sign: int = 1,
    limits: tuple[float, float] | None = None,
) -> QuadMesh:
    """Draw `values` with its index up the side and its columns along the bottom, and a colour bar.

    A small grid shows its numbers. `mark_best` marks the highest cell, and all that tie with it, or
    with a `sign` of −1 the lowest. `limits` are those of the colours, by default the values' own.
    """
    cells = values.to_numpy(dtype=float)
    rows, columns = cells.shape
    mesh = axes.pcolormesh(np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5, cells)
    lowest, highest = limits or (np.nanmin(cells), np.nanmax(cells))
    mesh.set_clim(lowest, highest)
    axes.tick_params(bottom=False, left=False, pad=0)
    x_ticks = [str(label) for label in values.columns]
    cell_width = 0.8 * axes.bbox.width / axes.figure.dpi / columns  # in inches, beside the colour bar
    cell_height = axes.bbox.height / axes.figure.dpi / rows
    is_crowded = max(map(len, x_ticks)) * _INCHES_PER_DIGIT > cell_width
    x_step, y_step = (math.ceil(_INCHES_PER_LINE / size) for size in (cell_width, cell_height))
    axes.set_xticks(range(0, columns, x_step), x_ticks[::x_step], rotation=90 if is_crowded else 0)
    axes.set_yticks(range(0, rows, y_step), [str(label) for label in values.index[::y_step]])
    axes.spines[:].set_visible(False)
    axes.set(xlabel=x_label, ylabel=y_label, title=title)
    if len(y_label) <= 2:  # a symbol such as α₊, whose sign is lost if it is small or on its side
        axes.xaxis.label.set(fontsize=13)
        axes.yaxis.label.set(fontsize=13, rotation=0, ha="right", va="center")

    # An arrow at an end of the colour bar shows that cells lie beyond that limit.
    extend = "min" if np.nanmin(cells) < lowest else "max" if np.nanmax(cells) > highest else "neither"
    bar = axes.figure.colorbar(
        mesh, ax=axes, extend=extend, label=wrap_text(colour_label, 42), aspect=30, pad=0.03
    )
    bar.ax.ticklabel_format(useOffset=False, style="plain")
    bar.ax.spines[:].set_visible(False)

    max_text_length = max(len(value_format.format(value)) for value in cells.flat)
    has_room = max_text_length * _INCHES_PER_DIGIT <= cell_width and cell_height >= _INCHES_PER_LINE
    is_annotated = has_room and cells.size <= MAX_ANNOTATED_CELLS
    if is_annotated:
        _write_values(axes, cells, value_format, (lowest + highest) / 2)
    if mark_best:
        _mark_highest(axes, sign * cells, is_annotated)
    return mesh


def _write_values(axes: Axes, cells: np.ndarray, value_format: str, middle: float) -> None:
    for (row, column), value in np.ndenumerate(cells):
        if np.isfinite(value):
            axes.text(
                column,
                row,
                value_format.format(value),
                color="black" if value >= middle else "white",
                ha="center",
                va="center",
                in_layout=False,
            )


def _mark_highest(axes: Axes, cells: np.ndarray, is_annotated: bool) -> None:
    is_highest = cells >= np.nanmax(cells) - TOLERANCE
    if is_highest.all():
        return
    rows, columns = np.nonzero(is_highest)
    corner = 0.33 if is_annotated else 0  # clear of the number
    size = 45 if is_annotated or len(rows) > 20 else 110
    axes.scatter(columns + corner, rows + corner, s=size, marker="*", color="black", linewidths=0)
