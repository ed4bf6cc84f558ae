"""The paper's line search, which bisects on the slope and never needs the loss's value."""

from typing import Any, NamedTuple

from sigtron_bench.solver.compiling import implements
from sigtron_bench.solver.slope import Line, compute_slope

MAX_TRIALS = 100


class Bisection(NamedTuple):
    """The paper's line search, which accepts a step ρ once |φ′(ρ)| ≤ c_II·|φ′(0)|."""

    curvature: float = 0.4  # c_II


def find_step(search: Any, line: Line, initial_slope: float, step: float) -> tuple[float, int, int]:
    """Search `line` from the trial `step`. Return the step, and the counts of slope and loss evaluations.

    Each type of `search` overloads this function. Unless the result is 0, the last slope that it evaluates
    must be at the returned step.
    """
    raise NotImplementedError("only compiled code can call this")


@implements(find_step, Bisection)
def bisect_step(search: Bisection, line: Line, initial_slope: float, step: float) -> tuple[float, int, int]:
    """Double `step` until the slope is positive, and then bisect the bracket."""
    lower, upper, bracketed = 0.0, 0.0, False
    for trial in range(1, MAX_TRIALS + 1):
        slope = compute_slope(line, step)
        if abs(slope) <= search.curvature * abs(initial_slope):
            return step, trial, 0
        if slope > 0:
            upper, bracketed = step, True
        else:
            lower = step
        step = (lower + upper) / 2 if bracketed else 2 * step
    return 0.0, MAX_TRIALS, 0
