"""Plot the user's own losses over the margin."""

from collections.abc import Mapping

import matplotlib
import numpy as np
lazy from matplotlib.figure import Figure

from sigtron_bench.analysis.own_losses import group_shapes_by_loss
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.models.loss_shape import PLOT_CLASS_ROWS, PLOT_MARGINS, LossShape
from sigtron_bench.report.figures.style import BLUE, COLOUR_MAP, GREY, create_column_figure, wrap_text

_MAX_CURVE_COUNT = 12


def plot_own_loss(table: ScoreTable, name: str) -> Figure | None:
    """Plot the own loss `name`, or return None if no method of `table` has that loss."""
    shapes = group_shapes_by_loss(table).get(name)
    return plot_loss_curves(table.names.get_name(name), shapes) if shapes else None


def plot_loss_curves(name: str, shapes: Mapping[str, LossShape]) -> Figure:
    """Plot the `shapes` of the loss `name` and logistic loss, in two subplots if the classes differ."""
    indices = np.unique(np.linspace(0, len(shapes) - 1, _MAX_CURVE_COUNT).round().astype(int))
    drawn_shapes = [list(shapes.items())[index] for index in indices]
    colours = (
        matplotlib.colormaps[COLOUR_MAP](np.linspace(0, 0.9, len(drawn_shapes)))
        if len(drawn_shapes) > 1
        else [BLUE]
    )
    titles = _get_subplot_titles(list(shapes.values()))
    legend_columns = 2 if max(map(len, shapes)) <= 24 else 1
    subtitle = f": {len(drawn_shapes)} of its {len(shapes)} models" if len(drawn_shapes) < len(shapes) else ""
    figure = create_column_figure(
        2.5 + 0.19 * (len(drawn_shapes) + 1) / legend_columns, f"The loss {name}{subtitle}"
    )
    subplots = figure.subplots(1, len(titles), sharey=True, squeeze=False)[0]
    logistic = np.logaddexp(0, -PLOT_MARGINS)
    for side, (axes, title) in enumerate(zip(subplots, titles, strict=True)):
        axes.plot(PLOT_MARGINS, logistic, color=GREY, linestyle=":", label="logistic loss", zorder=3)
        for (model, shape), colour in zip(drawn_shapes, colours, strict=True):
            values = shape.negative if side == 1 and shape.negative else shape.positive
            axes.plot(shape.margins, values, color=colour, linewidth=1.3, label=wrap_text(model, 52))
        axes.axvline(0, color=GREY, linewidth=0.5)
        axes.set(xlabel="margin y·h", xlim=PLOT_MARGINS[[0, -1]])
        axes.set_title(title, fontsize=9)
    subplots[0].set_ylabel("loss")

    # One steep curve must not flatten the others.
    median_maximum = np.median([max(shape.positive + shape.negative) for _, shape in drawn_shapes])
    top = 2 * max(median_maximum, logistic[0])
    if subplots[0].get_ylim()[1] > top:
        lowest = min(0, *(min(shape.positive + shape.negative) for _, shape in drawn_shapes))
        subplots[0].set_ylim(lowest - 0.03 * top, top)
    figure.legend(
        *subplots[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=legend_columns,
        columnspacing=1,
    )
    return figure


def _get_subplot_titles(shapes: list[LossShape]) -> list[str]:
    if any(shape.needs_counts for shape in shapes):
        return [f"positive side, {PLOT_CLASS_ROWS[0]} rows", f"negative side, {PLOT_CLASS_ROWS[1]} rows"]
    if any(shape.negative for shape in shapes):
        return ["positive side", "negative side"]
    return [""]
