"""The classic strong-Wolfe line search with cubic interpolation, which `study line-search` compares with.

It is Nocedal and Wright's Algorithms 3.5 and 3.6 in one loop. It is compiled only for a fit that asks for it.
Unlike the paper's search, it needs the objective's value, which `sic_objective.py` computes.
"""

import math
from typing import NamedTuple

import numpy as np

from sigtron_bench.solver.compiling import implements, inlined
from sigtron_bench.solver.descent import LOSS_SUM
from sigtron_bench.solver.line_search import MAX_TRIALS, find_step
from sigtron_bench.solver.sic_objective import compute_objective
from sigtron_bench.solver.slope import Line, compute_slope

# float32 can't distinguish the steps in a bracket that is this narrow, relative to its ends.
_MIN_BRACKET_WIDTH = 1e-7
# The last step's value serves as φ(0) where the expected decrease exceeds this. A smaller decrease could be
# hidden by the rounding of the margins to float32 since that step.
_MIN_REUSE_DECREASE = 1e-3


class StrongWolfe(NamedTuple):
    """The classic line search, which requires sufficient decrease as well as a smaller slope."""

    curvature: float = 0.9  # c_II
    decrease: float = 1e-4  # Armijo's c_I


class _Point(NamedTuple):
    step: float
    value: float
    slope: float


@implements(find_step, StrongWolfe)
def find_wolfe_step(
    search: StrongWolfe, line: Line, initial_slope: float, step: float
) -> tuple[float, int, int]:
    """Increase `step` until a bracket contains an acceptable step, and then narrow it by interpolation."""
    # `best` has the least value among the steps that decrease enough, and `far` is the bracket's other end.
    is_value_reused = math.isfinite(line.objective[LOSS_SUM]) and -initial_slope * step > _MIN_REUSE_DECREASE
    initial_value = line.objective[LOSS_SUM] if is_value_reused else compute_objective(line, 0.0)
    line.objective[LOSS_SUM] = math.inf
    origin = best = far = _Point(0.0, initial_value, np.float64(initial_slope))
    bracketed, trial_count = False, 0
    while trial_count < MAX_TRIALS:
        trial_count += 1
        trial = _Point(step, compute_objective(line, step), compute_slope(line, step))
        if trial.value > min(origin.value + search.decrease * step * origin.slope, best.value):
            far, bracketed = trial, True
        elif abs(trial.slope) <= search.curvature * abs(origin.slope):
            penalty_change = step * (line.penalty_slope + step * line.penalty_curvature / 2)
            line.objective[LOSS_SUM] = trial.value - penalty_change
            return step, trial_count, trial_count + (not is_value_reused)
        else:
            passed_minimum = trial.slope * (trial.step - best.step) >= 0
            if passed_minimum or not bracketed:
                far, bracketed = best, passed_minimum
            best = trial
        if bracketed and abs(far.step - best.step) <= _MIN_BRACKET_WIDTH * max(far.step, best.step):
            break
        step = _choose_next_trial(best, far, bracketed)
    compute_slope(line, best.step)  # for its residuals
    return best.step, trial_count + 1, trial_count + (not is_value_reused)


@inlined
def _choose_next_trial(best: _Point, far: _Point, bracketed: bool) -> float:
    """Return the cubic's minimizer, away from the bracket's ends, or at most 10 times `best.step`."""
    width = abs(far.step - best.step)
    if bracketed:
        lowest, highest = min(best.step, far.step) + width / 10, max(best.step, far.step) - width / 10
    else:
        lowest, highest = best.step + width / 100, 10 * best.step
    minimum = _find_cubic_minimum(best, far)
    return min(max(minimum, lowest), highest) if math.isfinite(minimum) else (lowest + highest) / 2


@inlined
def _find_cubic_minimum(a: _Point, b: _Point) -> float:
    """Return the minimizer of the cubic through `a` and `b`. It is not finite if there is none."""
    theta = a.slope + b.slope - 3 * (a.value - b.value) / (a.step - b.step)
    discriminant = theta * theta - a.slope * b.slope
    if discriminant < 0:
        return math.nan
    root = math.copysign(math.sqrt(discriminant), b.step - a.step)
    return b.step - (b.step - a.step) * (b.slope + root - theta) / (b.slope - a.slope + 2 * root)
