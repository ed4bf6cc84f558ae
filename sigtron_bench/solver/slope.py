"""The objective's slope φ′ along a direction, which is all that the paper's line search needs of a loss."""

import math
from functools import reduce
from typing import Any, NamedTuple

from numba import int64

from sigtron_bench.solver.compiling import Function, implements, inlined, kernel
from sigtron_bench.solver.losses import ClassLoss, Loss
from sigtron_bench.solver.rows import Array
from sigtron_bench.solver.simd import (
    BLOCK_REGISTERS,
    Vector,
    convert_low_bits_to_power,
    count_lanes,
    fill_like,
    fma,
    load_block,
    maximum,
    minimum,
    select_between,
    store,
    sum_registers,
)


class Line(NamedTuple):
    """One problem along its search direction. At the step ρ, its rows have the margins h + ρ·z."""

    loss: Any  # a Loss, or a table of `table.py` or `double_table.py`
    margins: Array  # h
    changes: Array  # z
    residuals: Array  # the loss's derivative in each margin, at the latest step tried
    weights: Array
    table: int  # the problem's table index, for a tabulated loss
    positive_start: int
    positive_stop: int
    penalty_slope: float  # λ·⟨w, direction⟩
    penalty_curvature: float  # λ·‖direction‖², without the intercept
    row_count: int  # without the padding
    objective: Array  # the state that `descent.py` and `wolfe.py` keep between steps


# 2^x on [−½, ½], highest power first. For float32 a minimax fit, good to 10⁻⁷; for float64 Taylor's series.
_EXP2_FLOAT32 = (0.00132647272, 0.00967151264, 0.0555073374, 0.240222421, 0.693146978, 1.0)
_EXP2_FLOAT64 = tuple(math.log(2) ** power / math.factorial(power) for power in range(12, -1, -1))
_MAX_INTEGER_POWER = 64
_GRID_POWERS = range(11)


def compute_slope(line: Line, step: float) -> float:
    """Return φ′(`step`), and write that step's `line.residuals`, from which the gradient is computed."""
    raise NotImplementedError("only compiled code can call this")


def get_initial_residuals(loss: Any, table: int) -> tuple[float, float]:
    """Return the derivative of `loss` at h = 0, for a positive row and for a negative row."""
    raise NotImplementedError("only compiled code can call this")


@implements(get_initial_residuals, Loss)
def _get_formula_initial_residuals(loss: Loss, table: int) -> tuple[float, float]:
    return compute_loss_derivative(loss.positive, 0.0), compute_loss_derivative(loss.negative, 0.0)


@implements(compute_slope, Loss, field="loss")
def _compute_formula_slope(line: Line, step: float) -> float:
    slope = line.penalty_slope + step * line.penalty_curvature
    bounds = (0, line.positive_start, line.positive_stop, len(line.margins))
    for part in range(3):
        loss = line.loss.positive if part == 1 else line.loss.negative
        start, stop = bounds[part], bounds[part + 1]
        if loss.power != int(loss.power) or loss.power > _MAX_INTEGER_POWER or loss.beta != 1:
            slope += _sum_slope_by_row(line, loss, start, stop, step)
        elif start < stop:
            slope += _sum_slope_by_power(line, loss, start, stop, step)
    return slope


@inlined
def _sum_slope_in_blocks(
    line: Line, loss: ClassLoss, power: int, start: int, stop: int, step: float
) -> float:
    # T / (1 + T) = 1 − 1 / (1 + T)
    offset, scale = (loss.scale, -loss.scale) if loss.mirrored else (0.0, loss.scale)
    block_rows = BLOCK_REGISTERS * count_lanes(line.margins)
    row = start - start % block_rows
    total = fill_like(load_block(line.changes, (0,)), 0)
    exponent = int64(power)  # no longer a literal, so that numba compiles what follows only once
    next_denominators = _compute_one_plus_odds(line, loss, exponent, row, step)
    while row < stop:
        # One block ahead, so that the processor has other work while it divides.
        residuals = scale / next_denominators
        if row + block_rows < stop:
            next_denominators = _compute_one_plus_odds(line, loss, exponent, row + block_rows, step)
        residuals = residuals + offset
        if len(line.weights) > 0:
            residuals = residuals * load_block(line.weights, (row,))
        if start <= row and row + block_rows <= stop:
            store(line.residuals, (row,), residuals)
        else:
            # The block holds rows of another class too, and they keep their residuals.
            residuals = select_between(residuals, start - row, stop - row, 0)
            others = select_between(residuals, start - row, stop - row, load_block(line.residuals, (row,)))
            store(line.residuals, (row,), others)
        total = fma(residuals, load_block(line.changes, (row,)), total)
        row += block_rows
    first, second, third = sum_registers(total)
    return first + second + third


@inlined
def _sum_slope_with_any_power(line: Line, loss: ClassLoss, start: int, stop: int, step: float) -> float:
    return _sum_slope_in_blocks(line, loss, int(loss.power), start, stop, step)


def _add_specialization(otherwise: Function, power: int) -> Function:
    @inlined
    def sum_slope(line: Line, loss: ClassLoss, start: int, stop: int, step: float) -> float:
        if loss.power == power:
            return _sum_slope_in_blocks(line, loss, power, start, stop, step)
        return otherwise(line, loss, start, stop, step)

    return sum_slope


# The loop is specialized for each power of the grid. With a constant power, it is a fifth faster.
_sum_slope_by_power = reduce(_add_specialization, _GRID_POWERS, _sum_slope_with_any_power)


@inlined
def _compute_one_plus_odds(line: Line, loss: ClassLoss, power: int, row: int, step: float) -> Vector:
    margins = fma(step, load_block(line.changes, (row,)), load_block(line.margins, (row,)))
    t = fma(loss.gain, margins, loss.shift)
    if power > 0:
        return raise_to_power(maximum(t, 0), power) + 1
    return _compute_one_plus_exp2(t, count_lanes(line.margins) == 8)


@inlined
def raise_to_power(base: Vector, power: int) -> Vector:
    """Return `base` to the positive integer `power`, by repeated squaring."""
    result = base if power & 1 else fill_like(base, 1)
    while power > 1:
        power >>= 1
        base = base * base
        if power & 1:
            result = result * base
    return result


@inlined
def _compute_one_plus_exp2(t: Vector, single_precision: bool) -> Vector:
    # Adding `rounder` rounds t to an integer, which the lowest bits then hold with the exponent's bias.
    rounder, limit = (1.5 * 2.0**23 + 127, 60.0) if single_precision else (1.5 * 2.0**52 + 1023, 500.0)
    t = minimum(maximum(t, -limit), limit)
    rounded = t + rounder
    fraction = t - (rounded - rounder)
    series = (
        _evaluate_polynomial(_EXP2_FLOAT32, fraction)
        if single_precision
        else _evaluate_polynomial(_EXP2_FLOAT64, fraction)
    )
    return fma(series, convert_low_bits_to_power(rounded), 1)


@inlined
def _evaluate_polynomial(coefficients: tuple[float, ...], x: Vector) -> Vector:
    value = fill_like(x, coefficients[0])
    for index in range(1, len(coefficients)):
        value = fma(value, x, coefficients[index])
    return value


@inlined
def _sum_slope_by_row(line: Line, loss: ClassLoss, start: int, stop: int, step: float) -> float:
    """Sum the slope's terms row by row, which works for any α and β."""
    total = 0.0
    for row in range(start, stop):
        residual = compute_loss_derivative(loss, line.margins[row] + step * line.changes[row])
        if len(line.weights) > 0:
            residual *= line.weights[row]
        line.residuals[row] = residual
        total += residual * line.changes[row]
    return total


@kernel
def compute_loss_derivative(loss: ClassLoss, margin: float) -> float:
    """Return the derivative in h of one row's `loss` at `margin`."""
    t = loss.gain * margin + loss.shift
    log_odds = loss.power * math.log(t if t > 0 else 0.0) if loss.power > 0 else t * math.log(2)
    return loss.scale * (1 + math.exp(-log_odds if loss.mirrored else log_odds)) ** -loss.beta
