"""The value of a SIC model's objective along a direction, for the classic line search of `wolfe.py`."""

import math

import numpy as np

from sigtron_bench.solver.compiling import inlined, kernel
from sigtron_bench.solver.losses import ClassLoss
from sigtron_bench.solver.rows import Array
from sigtron_bench.solver.simd import (
    DOUBLE_BLOCK_SIZE,
    Vector,
    fill_like,
    fma,
    is_any_greater,
    load_double_block,
    maximum,
    minimum,
    select_between,
    select_greater,
    sum_registers,
)
from sigtron_bench.solver.slope import Line, raise_to_power

_MAX_PRODUCT = 1e150  # another factor can't make a product of this size overflow
MAX_K = 10
_TERM_COUNT = 15  # must be odd

# A polynomial Σ aₙwⁿ that is 1 / (1 + w) on [0, 1] to 10⁻¹¹. Integrated term by term, with w = tᵏ below
# t = 1 and w = t⁻ᵏ above, it gives F(z) = ∫₀ᶻ dt / (1 + tᵏ) for each k in a row of these tables.
_NODES = (1 + np.cos(np.pi * (np.arange(_TERM_COUNT) + 0.5) / _TERM_COUNT)) / 2
_RECIPROCAL = np.linalg.solve(np.vander(_NODES), 1 / (1 + _NODES))
_EXPONENTS = np.arange(2, MAX_K + 1)[:, None] * np.arange(_TERM_COUNT)[::-1]  # n·k, from k = 2
_FROM_ZERO = _RECIPROCAL / (_EXPONENTS + 1)
_TO_INFINITY = _RECIPROCAL / (_EXPONENTS + np.arange(1, MAX_K)[:, None])
_WHOLE_INTEGRAL = (_FROM_ZERO + _TO_INFINITY).sum(axis=1)


@kernel
def compute_objective(line: Line, step: float) -> float:
    """Return φ(`step`) up to a constant, in float64, since late decreases are below float32's precision."""
    value = step * (line.penalty_slope + step * line.penalty_curvature / 2)
    value += _sum_losses(line, line.loss.negative, 0, line.positive_start, step)
    value += _sum_losses(line, line.loss.positive, line.positive_start, line.positive_stop, step)
    return value + _sum_losses(line, line.loss.negative, line.positive_stop, len(line.margins), step)


@kernel
def _sum_losses(line: Line, loss: ClassLoss, start: int, stop: int, step: float) -> float:
    k = int(loss.power)
    if k != loss.power or not 1 <= k <= MAX_K or loss.beta != 1 or len(line.weights) > 0:
        raise ValueError("only the SIC losses of the paper's grid have a compiled value, without row weights")
    if k == 1:
        return _sum_logarithmic_terms(line, loss, start, stop, step) * loss.scale / loss.gain
    totals = fill_like(load_double_block(line.margins, (0,)), 0)
    for row in range(start - start % DOUBLE_BLOCK_SIZE, stop, DOUBLE_BLOCK_SIZE):
        margins = fma(step, load_double_block(line.changes, (row,)), load_double_block(line.margins, (row,)))
        t = fma(loss.gain, margins, loss.shift)
        terms = _integrate(t, k)
        if loss.mirrored:
            terms = t - terms
        if row < start or row + DOUBLE_BLOCK_SIZE > stop:
            terms = select_between(terms, start - row, stop - row, 0)
        totals = totals + terms
    first, second, third = sum_registers(totals)
    return (first + second + third) * loss.scale / loss.gain


@inlined
def _sum_logarithmic_terms(line: Line, loss: ClassLoss, start: int, stop: int, step: float) -> float:
    """Sum the terms for k = 1, where F(z) = ln(1 + z). The logarithm is taken of products of many rows."""
    t_sum, integral_sum, product = 0.0, 0.0, 1.0
    for row in range(start, stop):
        t = loss.gain * (line.margins[row] + step * line.changes[row]) + loss.shift
        t_sum += t
        integral_sum += min(t, 0.0)
        product *= 1 + max(t, 0.0)
        if product > _MAX_PRODUCT:
            integral_sum, product = integral_sum + math.log(product), 1.0
    integral_sum += math.log(product)
    return t_sum - integral_sum if loss.mirrored else integral_sum


@inlined
def _integrate(z: Vector, k: int) -> Vector:
    """Return F(z) = ∫₀ᶻ dt / (1 + tᵏ) for k ≥ 2, continued by z below 0."""
    # Most blocks lie on one side of 0 or of 1, and then need no series or only one.
    if not is_any_greater(z, 0):
        return z
    if not is_any_greater(z, 1):
        return _integrate_up_to_one(z, k)
    if not is_any_greater(1, z):
        return _integrate_beyond_one(z, k)
    return select_greater(
        z, 1, _integrate_beyond_one(maximum(z, 1), k), _integrate_up_to_one(minimum(z, 1), k)
    )


@inlined
def _integrate_up_to_one(z: Vector, k: int) -> Vector:
    return select_greater(z, 0, z * _sum_series(_FROM_ZERO, k, raise_to_power(maximum(z, 0), k)), z)


@inlined
def _integrate_beyond_one(z: Vector, k: int) -> Vector:
    power = raise_to_power(1 / z, k)
    return _WHOLE_INTEGRAL[k - 2] - z * power * _sum_series(_TO_INFINITY, k, power)


@inlined
def _sum_series(coefficients: Array, k: int, power: Vector) -> Vector:
    """Apply Horner's rule to the odd and the even terms at once, which halves its latency."""
    square, odd, even = power * power, fill_like(power, 0), fill_like(power, coefficients[k - 2, 0])
    for term in range(1, _TERM_COUNT, 2):
        odd = fma(odd, square, coefficients[k - 2, term])
        even = fma(even, square, coefficients[k - 2, term + 1])
    return fma(odd, power, even)
