"""Tabulated losses on float64 rows, for the estimators. This path is compiled on first use."""

import math
from typing import NamedTuple

from sigtron_bench.solver.compiling import implements, inlined
from sigtron_bench.solver.descent import evaluate_along
from sigtron_bench.solver.rows import Array
from sigtron_bench.solver.slope import Line, compute_slope, get_initial_residuals
from sigtron_bench.solver.table import COARSE_BITS, FINE_BITS, FINE_OCTAVES, NEGATIVE, POSITIVE, ZERO_INDEX


class DoubleTable(NamedTuple):
    """The `derivatives` of a `TabulatedLoss`, for rows in float64."""

    derivatives: Array


class DoubleNonConvexTable(NamedTuple):
    """The fields of a `NonConvexLoss`, for rows in float64."""

    derivatives: Array
    segments: Array


@implements(get_initial_residuals, DoubleTable)
@implements(get_initial_residuals, DoubleNonConvexTable)
def _get_initial_residuals(loss: DoubleTable, table: int) -> tuple[float, float]:
    sides = loss.derivatives[table % len(loss.derivatives)]
    return sides[POSITIVE, ZERO_INDEX], sides[NEGATIVE, ZERO_INDEX]


@implements(compute_slope, DoubleTable, field="loss")
def _compute_slope(line: Line, step: float) -> float:
    sides = line.loss.derivatives[line.table % len(line.loss.derivatives)]
    slope = line.penalty_slope + step * line.penalty_curvature
    for row in range(len(line.margins)):
        side = POSITIVE if line.positive_start <= row < line.positive_stop else NEGATIVE
        position = _locate_margin(line.margins[row] + step * line.changes[row])
        knot = min(int(position), 2 * ZERO_INDEX - 1)
        low, high = float(sides[side, knot]), float(sides[side, knot + 1])
        residual = low + (position - knot) * (high - low)
        if len(line.weights) > 0:
            residual *= line.weights[row]
        line.residuals[row] = residual
        slope += residual * line.changes[row]
    return slope


@implements(evaluate_along, DoubleNonConvexTable, field="loss")
def _evaluate_along(line: Line, step: float) -> tuple[float, float]:
    segments = line.loss.segments[line.table % len(line.loss.segments)]
    slope, loss_sum = line.penalty_slope + step * line.penalty_curvature, 0.0
    for row in range(line.row_count):
        side = POSITIVE if line.positive_start <= row < line.positive_stop else NEGATIVE
        position = _locate_margin(line.margins[row] + step * line.changes[row])
        knot = int(position)
        segment, fraction = segments[side, knot], position - knot
        derivative = segment[0] + fraction * segment[1]
        weight = line.weights[row] if len(line.weights) > 0 else 1.0
        line.residuals[row] = weight * derivative
        slope += weight * derivative * line.changes[row]
        loss_sum += weight * (segment[2] + fraction * segment[3] * (segment[0] + derivative))
    return slope, loss_sum


@inlined
def _locate_margin(margin: float) -> float:
    """Return the fractional knot index of `margin`. Infinity and NaN stay within the table."""
    mantissa, exponent = math.frexp(abs(margin) + 1)
    octaves = exponent + 2 * mantissa - 2
    coarse = max(octaves - FINE_OCTAVES, 0.0)
    distance = (octaves - coarse) * 2**FINE_BITS + coarse * 2**COARSE_BITS
    if not distance < ZERO_INDEX:
        distance = ZERO_INDEX
    return ZERO_INDEX + distance if margin > 0 else ZERO_INDEX - distance
