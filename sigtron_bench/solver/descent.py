"""The line search for a loss that is not convex. It is compiled only for a fit that has such a loss.

The paper's search tests only the slope, so it can cross a local maximum and accept a higher objective.
This search also tests the objective's value, and interpolates its trials much as Moré and Thuente (1994) do.
"""

import math
from typing import NamedTuple

import numpy as np

from sigtron_bench.solver.compiling import implements, inlined
from sigtron_bench.solver.line_search import find_step
from sigtron_bench.solver.slope import Line

# The indices of `Line.objective`: the two terms at the current point, and the last step's decrease.
LOSS_SUM, PENALTY, DECREASE = 0, 1, 2
# The bound on the rounding error of a sum of losses in float32, relative to that sum.
ROUNDING_ERROR = 4e-6
_MAX_TRIALS = 40
# The limits of the next trial: as a multiple of the last advance, or as a fraction of the bracket.
_MIN_GROWTH, _MAX_GROWTH = 1.1, 4.0
_MIN_FRACTION, _MAX_FRACTION = 0.02, 0.9


class Descent(NamedTuple):
    """The line search that accepts ρ once |φ′(ρ)| ≤ c_II·|φ′(0)| and φ(ρ) ≤ φ(0), up to rounding."""

    curvature: float = 0.9  # c_II


class _Trial(NamedTuple):
    step: float
    value: float  # φ(step), without the penalty at step 0
    slope: float


def evaluate_along(line: Line, step: float) -> tuple[float, float]:
    """Return φ′(step) and the sum of the rows' losses at `step`, and write `line.residuals`."""
    raise NotImplementedError("only compiled code can call this")


@implements(find_step, Descent)
def find_descent_step(
    search: Descent, line: Line, initial_slope: float, step: float
) -> tuple[float, int, int]:
    """Increase `step` until the slope turns or the objective rises, and then narrow the bracket.

    An infinite `line.objective[LOSS_SUM]` marks the move to a fit's starting point, where `step` is final.
    """
    initial_loss = line.objective[LOSS_SUM]
    tolerance = ROUNDING_ERROR * abs(initial_loss)
    # `best` is the trial with the lowest value, and `other` is the bracket's other end.
    best = other = _Trial(0.0, initial_loss, np.float64(initial_slope))
    is_final, is_bracketed, trial_count = math.isinf(initial_loss), False, 0
    while True:
        trial_count += 1
        slope, loss_sum = evaluate_along(line, step)
        penalty_change = step * (line.penalty_slope + step * line.penalty_curvature / 2)
        trial, previous = _Trial(step, loss_sum + penalty_change, slope), best
        is_lowest = trial.value <= min(best.value, initial_loss) + tolerance
        if is_final or (is_lowest and abs(slope) <= search.curvature * abs(initial_slope)):
            line.objective[LOSS_SUM] = loss_sum
            line.objective[PENALTY] += penalty_change
            line.objective[DECREASE] = initial_loss - trial.value
            return step, trial_count, trial_count
        if not is_lowest:
            other, is_bracketed = trial, True
        elif slope * (step - best.step) > 0:
            best, other, is_bracketed = trial, best, True
        else:
            best = trial
        step = (
            _interpolate_step(best, other, tolerance) if is_bracketed else _extrapolate_step(previous, best)
        )
        if trial_count == _MAX_TRIALS:
            step, is_final = best.step, True


@inlined
def _extrapolate_step(previous: _Trial, latest: _Trial) -> float:
    """Return the step at which the secant of the two trials' slopes is 0, within the limits of growth."""
    growth = latest.slope / (previous.slope - latest.slope) if latest.slope > previous.slope else _MAX_GROWTH
    return latest.step + min(max(growth, _MIN_GROWTH), _MAX_GROWTH) * (latest.step - previous.step)


@inlined
def _interpolate_step(best: _Trial, other: _Trial, tolerance: float) -> float:
    """Return the minimizer of the cubic through both trials, away from the bracket's ends.

    If the values differ by at most `tolerance`, that difference is rounding error, and only the slopes count.
    """
    width, rise = other.step - best.step, other.value - best.value
    if abs(rise) <= tolerance and best.slope * other.slope < 0:
        fraction = best.slope / (best.slope - other.slope)
    else:
        theta = best.slope + other.slope - 3 * rise / width
        root = math.copysign(math.sqrt(max(theta * theta - best.slope * other.slope, 0.0)), width)
        fraction = 1 - (other.slope + root - theta) / (other.slope - best.slope + 2 * root)
        if rise > 0:  # the parabola's minimizer may lie nearer to `best`
            fraction = min(fraction, (fraction + best.slope / (best.slope - rise / width) / 2) / 2)
    if not math.isfinite(fraction):
        fraction = 0.5
    return best.step + width * min(max(fraction, _MIN_FRACTION), _MAX_FRACTION)
