"""L-BFGS's correction pairs (s, y), and the two-loop recursion that gives the search direction."""

from typing import NamedTuple

from numba import uint64

from sigtron_bench.solver.compiling import inlined, kernel
from sigtron_bench.solver.rows import Array
from sigtron_bench.solver.vectors import (
    add_scaled,
    add_scaled_and_dot,
    dot,
    multiply,
    set_scaled,
    sum_weighted_squares,
)

MIN_CURVATURE = 1e-10
MIN_SCALED_CURVATURE = 1e-30


class History(NamedTuple):
    """A ring buffer of the latest correction pairs for each slot."""

    steps: Array  # s, by [slot, ring index]
    gradient_changes: Array  # y
    inverse_curvatures: Array  # 1 / sᵀy
    projections: Array  # the coefficients that the recursion's first loop passes to the second
    overlaps: Array  # the inner product of the partial direction with the next pair
    scales: Array  # sᵀy / yᵀDy of the newest pair
    diagonals: Array  # D, by slot: the recursion starts from a multiple of it. Empty for D = I.
    counts: Array
    newest: Array


@inlined
def clear_history(history: History, slot: int) -> None:
    """Empty the ring buffer of `slot` for its next problem."""
    history.counts[slot] = history.newest[slot] = 0


@inlined
def add_pair(history: History, slot: int, step: Array, gradient_change: Array) -> None:
    """Store (`step`, `gradient_change`) over the oldest pair of `slot`, unless sᵀy is too small."""
    curvature = dot(step, gradient_change)
    if curvature <= _get_min_curvature(history):
        return
    memory = history.steps.shape[1]
    index = history.newest[slot] + 1 if history.newest[slot] + 1 < memory else 0
    set_scaled(history.steps[slot, index], 1.0, step)
    set_scaled(history.gradient_changes[slot, index], 1.0, gradient_change)
    history.inverse_curvatures[slot, index] = 1 / curvature
    if history.diagonals.size > 0:
        history.scales[slot] = curvature / sum_weighted_squares(gradient_change, history.diagonals[slot])
    else:
        history.scales[slot] = curvature / dot(gradient_change, gradient_change)
    history.newest[slot] = index
    history.counts[slot] = min(history.counts[slot] + 1, memory)


@inlined
def update_penalty(history: History, slot: int, change: float, intercept: int) -> None:
    """Adjust the pairs of `slot` to the penalty λ + `change`, by adding `change` · s to each y."""
    for age in range(history.counts[slot]):
        index = _get_ring_index(history, slot, age)
        step, gradient_change = history.steps[slot, index], history.gradient_changes[slot, index]
        add_penalty(gradient_change, change, step, intercept)
        curvature = dot(step, gradient_change)
        if curvature <= _get_min_curvature(history):
            history.counts[slot] = age
            return
        history.inverse_curvatures[slot, index] = 1 / curvature


@inlined
def add_penalty(gradient: Array, lam: float, point: Array, intercept: int) -> None:
    """gradient += λ · point, except for the intercept."""
    unpenalized = gradient[intercept]
    add_scaled(gradient, lam, point)
    gradient[intercept] = unpenalized


@inlined
def _get_min_curvature(history: History) -> float:
    # Unscaled columns need the last, tiny steps too.
    return MIN_SCALED_CURVATURE if history.diagonals.size > 0 else MIN_CURVATURE


@inlined
def _get_ring_index(history: History, slot: int, age: int) -> int:
    index = history.newest[slot] - age
    return uint64(index if index >= 0 else index + history.steps.shape[1])


@kernel
def compute_directions(history: History, gradients: Array, directions: Array) -> None:
    """Set `directions` to −H · `gradients`. The slots are interleaved to hide each step's latency."""
    steps, gradient_changes, inverse_curvatures, projections, overlaps, scales, diagonals, counts, _ = history
    slots, max_count = range(uint64(len(counts))), 0
    for slot in slots:
        set_scaled(directions[slot], -1.0, gradients[slot])
        overlaps[slot] = dot(steps[slot, _get_ring_index(history, slot, 0)], directions[slot])
        max_count = max(max_count, counts[slot])
    for age in range(max_count):
        for slot in slots:
            if age < counts[slot]:
                index, older_index = (
                    _get_ring_index(history, slot, age),
                    _get_ring_index(history, slot, age + 1),
                )
                projection = projections[slot, index] = inverse_curvatures[slot, index] * overlaps[slot]
                overlaps[slot] = add_scaled_and_dot(
                    directions[slot], -projection, gradient_changes[slot, index], steps[slot, older_index]
                )
    for slot in slots:
        if diagonals.size > 0:
            multiply(directions[slot], diagonals[slot])
        if counts[slot] > 0:
            set_scaled(directions[slot], scales[slot], directions[slot])
            overlaps[slot] = dot(
                gradient_changes[slot, _get_ring_index(history, slot, counts[slot] - 1)], directions[slot]
            )
    for age in range(max_count - 1, -1, -1):
        for slot in slots:
            if age < counts[slot]:
                index, newer_index = (
                    _get_ring_index(history, slot, age),
                    _get_ring_index(history, slot, max(age - 1, 0)),
                )
                correction = projections[slot, index] - inverse_curvatures[slot, index] * overlaps[slot]
                overlaps[slot] = add_scaled_and_dot(
                    directions[slot], correction, steps[slot, index], gradient_changes[slot, newer_index]
                )
