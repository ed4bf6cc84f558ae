"""L-BFGS for many problems on the same rows. Several advance together, and a free slot is refilled."""

import math
from typing import Any, NamedTuple

import numpy as np

from sigtron_bench.solver import interpolation  # noqa: F401 (it implements the slope of a TabulatedLoss)
from sigtron_bench.solver.compiling import entry_point, inlined
from sigtron_bench.solver.descent import DECREASE, LOSS_SUM, PENALTY, Descent
from sigtron_bench.solver.double_table import DoubleNonConvexTable, DoubleTable
from sigtron_bench.solver.history import (
    History,
    add_pair,
    add_penalty,
    clear_history,
    compute_directions,
    update_penalty,
)
from sigtron_bench.solver.line_search import Bisection, find_step
from sigtron_bench.solver.losses import Loss
from sigtron_bench.solver.products import (
    CACHED_BYTES,
    GROUP_SIZE,
    RowState,
    Slots,
    add_transposed,
    advance_margins,
)
from sigtron_bench.solver.rows import Array, DenseMatrix, Rows, round_up
from sigtron_bench.solver.scaling import compute_gradient_norm, is_gradient_small, set_diagonal
from sigtron_bench.solver.slope import Line, get_initial_residuals
from sigtron_bench.solver.table import NonConvexLoss, TabulatedLoss
from sigtron_bench.solver.vectors import add_scaled, clear, dot, is_within, set_scaled, sum_magnitudes

IDLE = -1
_MAX_SLOTS = 20
# A fit's iteration count until its first pass over X has moved it to its starting point.
_BEFORE_START = -1
_RELATIVE_DECREASE = 1e-4
# Where a non-convex loss is flat, a gradient g implies a decrease of g²/2λ. So the gradient's tolerance is at
# most this times `tol` times √(λ·objective). With the default `tol`, 0.5% of the objective remains.
_FLAT_GRADIENT = 10.0
_COLLAPSE_RATIO = 0.1

type SolverLoss = Loss | TabulatedLoss | NonConvexLoss | DoubleTable | DoubleNonConvexTable


class Settings(NamedTuple):
    """L-BFGS's settings, by default the paper's. A float field must hold a float, or numba recompiles."""

    memory: int = 40
    tol: float = 1e-2
    step_tol: float = 1e-4
    max_iter: int = 100
    line_search: Any = Bisection()
    # Not the paper's: a fit also stops once a step decreases the objective by less than about this.
    decrease_tol: float = 0.0
    # For a non-convex loss, this replaces `step_tol` and `decrease_tol`: a fit stops once a step decreases
    # the objective by less than this fraction. It is at least `_RELATIVE_DECREASE` times `tol`.
    relative_decrease_tol: float = 0.0


class Fits(NamedTuple):
    """The result of `minimize`. Each array has one entry for each problem."""

    coefficients: Array  # w, and then b
    iterations: Array
    slope_evaluations: Array
    loss_evaluations: Array
    converged: Array  # False at the iteration limit
    gradient_norms: Array  # the last gradient's largest entry, as `tol` measures it
    objectives: Array  # the final value for a loss that is not convex, and otherwise 0


class Batch(NamedTuple):
    """The problems, and the state of the one in each slot."""

    rows: Rows
    loss: SolverLoss
    positives: Array
    lambdas: Array
    weightings: Array
    path_length: int
    starts: Array  # by problem. It is empty for a convex loss.
    objectives: Array  # by slot, as `descent.py` describes
    problems: Array  # the index of each slot's problem, or IDLE
    points: Array  # (w, b)
    gradients: Array
    old_gradients: Array
    directions: Array  # becomes the step s once its length is known
    residuals: Array
    state: RowState


def minimize(
    rows: Rows,
    loss: SolverLoss,
    positives: Array,
    lambdas: Array,
    settings: Settings,
    weightings: Array | None = None,
    path_length: int = 1,
    starts: Array | None = None,
) -> Fits:
    """Fit the class `positives[i]` against the rest with the penalty `lambdas[i]`, for each problem i.

    Problem i has the row weights `rows.weights[weightings[i]]`. Each `path_length` consecutive problems form
    a path, along which only λ may change: the first starts from 0, and each other from the previous solution.
    A path's result is the same to the last bit whatever else is in the call. For speed, put the slowest
    problems first, which are those with the smallest λ.

    A non-convex loss takes no paths. Problem i starts from the coefficients `starts[i]`, and no step
    increases its objective. If the fit collapses to nearly w = 0, it is restarted from 0, and the lower
    objective wins.
    """
    count, class_count = len(lambdas), len(rows.class_starts) - 1
    if len(positives) != count or not set(positives.tolist()) <= set(range(class_count)):
        raise ValueError("each λ needs a positive class that the rows have")
    if weightings is None:
        weightings = np.zeros(count, np.int64)
    elif len(weightings) != count or not set(weightings.tolist()) <= set(range(len(rows.weights))):
        raise ValueError("each λ needs a weighting that the rows have")
    if isinstance(loss, TabulatedLoss | NonConvexLoss):
        if rows.weights.dtype != np.float32:
            raise ValueError("a tabulated loss needs rows in float32")
        if 1 < len(loss.derivatives) <= positives.max(initial=0):
            raise ValueError("each positive class needs its tables")
    if count % path_length:
        raise ValueError("the problems must make whole paths")
    coefficients = np.zeros((count, rows.class_sums.shape[2]), rows.weights.dtype)
    padded_starts = coefficients[: 0 if starts is None else count].copy()
    if isinstance(loss, NonConvexLoss | DoubleNonConvexTable):
        if starts is None or path_length > 1:
            raise ValueError("a loss that is not convex needs `starts`, and a `path_length` of 1")
        padded_starts[:, : rows.features + 1] = starts
        relative_tol = max(settings.relative_decrease_tol, _RELATIVE_DECREASE * settings.tol)
        settings = settings._replace(line_search=Descent(), step_tol=0.0, relative_decrease_tol=relative_tol)
    elif starts is not None:
        raise ValueError("a convex loss takes no `starts`")
    counts = np.zeros((3, count), np.int64)
    fits = Fits(
        coefficients, counts[0], counts[1], counts[2], np.zeros(count, np.bool_), *np.zeros((2, count))
    )
    # A single group's state fits the cache best. If X exceeds the cache, more problems share each pass over
    # X.
    is_large = isinstance(rows.matrix, DenseMatrix) and rows.matrix.by_rows.nbytes > CACHED_BYTES
    slot_count = min(round_up(count // path_length, GROUP_SIZE), _MAX_SLOTS) if is_large else GROUP_SIZE
    positives, lambdas = np.asarray(positives, np.int64), np.asarray(lambdas, float)
    minimize_batch(
        rows, loss, positives, lambdas, weightings, path_length, padded_starts, settings, slot_count, fits
    )
    fits = Fits(coefficients[:, : rows.features + 1], *fits[1:])
    if starts is not None and len(indices := _find_collapsed_fits(fits.coefficients, starts)):
        problems = (positives[indices], lambdas[indices], settings, weightings[indices])
        restarted = minimize(rows, loss, *problems, starts=np.zeros_like(starts[indices]))
        is_lower = restarted.objectives < fits.objectives[indices]
        for values, new_values in zip(fits, restarted, strict=True):
            values[indices[is_lower]] = new_values[is_lower]
    return fits


def _find_collapsed_fits(coefficients: Array, starts: Array) -> Array:
    """Return the indices of the fits whose ‖w‖ has shrunk to less than `_COLLAPSE_RATIO` of their start's.

    A bounded loss has a local minimum near w = 0, where the smaller side lies on the loss's plateau.
    """
    final, initial = coefficients[:, :-1], starts[:, :-1]
    return (np.vecdot(final, final) < _COLLAPSE_RATIO**2 * np.vecdot(initial, initial)).nonzero()[0]


@entry_point
def minimize_batch(
    rows: Rows, loss: SolverLoss, positives: Array, lambdas: Array, weightings: Array,
    path_length: int, starts: Array, settings: Settings, slot_count: int, fits: Fits,
) -> None:  # fmt: skip
    """Allocate the state of `slot_count` slots, and solve every problem into `fits`."""
    dtype, width = fits.coefficients.dtype, fits.coefficients.shape[1]
    by_column = np.zeros((4, slot_count, width), dtype)
    by_row = np.zeros((3, slot_count, rows.padded_count), dtype)
    by_pair = np.zeros((2, slot_count, settings.memory), dtype)
    pairs = np.empty((2, slot_count, settings.memory, width), dtype)
    scalars, indices = np.zeros((3, slot_count), dtype), np.zeros((4, slot_count), np.int64)
    diagonals = np.zeros((slot_count, rows.scales.shape[1]), dtype)
    history = History(
        pairs[0], pairs[1], by_pair[0], by_pair[1], scalars[2], scalars[0], diagonals, indices[0], indices[1]
    )
    batch = Batch(
        rows, loss, positives, lambdas, weightings, path_length, starts, np.zeros((slot_count, 3)),
        indices[2], by_column[0], by_column[1], by_column[2], by_column[3], by_row[0],
        RowState(by_row[1], by_row[2], scalars[1]),
    )  # fmt: skip
    _iterate(batch, history, indices[3], settings, fits)


@inlined
def _iterate(batch: Batch, history: History, order: Array, settings: Settings, fits: Fits) -> None:
    for slot in range(len(order)):
        batch.problems[slot] = IDLE
    next_problem = np.int64(0)  # numba would compile `_start_problem` once more for a literal 0
    while True:
        for slot in range(len(order)):
            while batch.problems[slot] == IDLE and next_problem < len(batch.lambdas):
                _start_problem(batch, history, slot, next_problem, settings, fits)
                next_problem += 1 if batch.problems[slot] == IDLE else batch.path_length
        slots = _sort_slots(batch.problems, order)
        if slots.active_count == 0:
            return
        compute_directions(history, batch.gradients, batch.directions)
        if len(batch.starts) > 0:
            _set_start_directions(batch, slots, fits)
        advance_margins(batch.rows.matrix, slots, batch.directions, batch.state)
        for index in range(slots.active_count):
            _take_step(batch, order[index], settings, fits)
        add_transposed(batch.rows.matrix, slots, batch.residuals, batch.gradients)
        for index in range(slots.active_count):
            _finish_step(batch, history, order[index], settings, fits)


@inlined
def _sort_slots(problems: Array, order: Array) -> Slots:
    active_count = 0
    for slot in range(len(problems)):
        if problems[slot] == IDLE:
            order[len(order) - 1 - (slot - active_count)] = slot
        else:
            order[active_count] = slot
            active_count += 1
    return Slots(order, active_count)


@inlined
def _get_table_index(batch: Batch, problem: int) -> int:
    return batch.weightings[problem] * (len(batch.rows.class_starts) - 1) + batch.positives[problem]


@inlined
def _start_problem(
    batch: Batch, history: History, slot: int, problem: int, settings: Settings, fits: Fits
) -> None:
    """Start `problem` at 0. All rows of a class then share a residual, so no pass over X is needed."""
    sums, gradient = batch.rows.class_sums[batch.weightings[problem]], batch.gradients[slot]
    positive, negative = get_initial_residuals(batch.loss, _get_table_index(batch, problem))
    for column in range(len(gradient)):
        positive_sum = sums[batch.positives[problem], column]
        gradient[column] = positive * positive_sum + negative * (sums[-1, column] - positive_sum)
    clear(batch.points[slot])
    clear(batch.state.margins[slot])
    clear(batch.state.changes[slot])
    set_diagonal(history.diagonals[slot], batch.rows.scales, batch.rows.features, batch.lambdas[problem])
    fits.converged[problem] = is_gradient_small(gradient, batch.rows.scales, settings.tol)
    batch.objectives[slot, LOSS_SUM], batch.objectives[slot, PENALTY] = np.inf, 0.0
    if len(batch.starts) > 0:
        batch.problems[slot] = problem
        fits.iterations[problem] = _BEFORE_START
    elif not fits.converged[problem] and settings.max_iter > 0:
        batch.problems[slot] = problem
    else:
        fits.gradient_norms[problem] = compute_gradient_norm(gradient, batch.rows.scales)


@inlined
def _set_start_directions(batch: Batch, slots: Slots, fits: Fits) -> None:
    """Make the first step of each new problem lead from 0 to its row of `batch.starts`."""
    for slot in slots.order[: slots.active_count]:
        problem = batch.problems[slot]
        if fits.iterations[problem] == _BEFORE_START:
            set_scaled(batch.directions[slot], 1.0, batch.starts[problem])


@inlined
def _take_step(batch: Batch, slot: int, settings: Settings, fits: Fits) -> None:
    """Run the line search for `slot`, take the step, and reset the gradient to the penalty's part."""
    problem, intercept = batch.problems[slot], batch.rows.features
    point, gradient, direction = batch.points[slot], batch.gradients[slot], batch.directions[slot]
    lam, positive = batch.lambdas[problem], batch.positives[problem]
    initial_slope = dot(gradient, direction)
    intercept_direction, direction[intercept] = direction[intercept], 0  # b is not penalized
    line = Line(
        batch.loss, batch.state.margins[slot], batch.state.changes[slot], batch.residuals[slot],
        batch.rows.weights[batch.weightings[problem]], _get_table_index(batch, problem),
        batch.rows.class_starts[positive], batch.rows.class_starts[positive + 1],
        lam * dot(point, direction), lam * dot(direction, direction),
        batch.rows.class_starts[-1], batch.objectives[slot],
    )  # fmt: skip
    direction[intercept] = intercept_direction

    has_moved = fits.iterations[problem] != 0 or problem % batch.path_length > 0
    # whether the direction is scaled, unlike the plain gradient
    is_scaled = has_moved or batch.rows.scales.size > 0
    if is_scaled:
        trial = 1.0
    elif len(batch.starts) > 0:  # a step of length 1, since a start may lie where the loss is nearly flat
        trial = 1 / math.sqrt(np.float64(dot(gradient, gradient)))
    else:
        trial = min(1.0, 1 / sum_magnitudes(gradient))
    step, slope_count, loss_count = find_step(settings.line_search, line, initial_slope, trial)
    fits.iterations[problem] += 1
    fits.slope_evaluations[problem] += slope_count
    fits.loss_evaluations[problem] += loss_count

    batch.state.steps[slot] = step
    set_scaled(direction, step, direction)
    add_scaled(point, 1.0, direction)
    set_scaled(batch.old_gradients[slot], 1.0, gradient)
    set_scaled(gradient, lam, point)
    gradient[intercept] = 0


@inlined
def _finish_step(batch: Batch, history: History, slot: int, settings: Settings, fits: Fits) -> None:
    """Store the step's pair. If the fit has stopped, write it to `fits`, and advance or free `slot`."""
    problem, gradient, step = batch.problems[slot], batch.gradients[slot], batch.directions[slot]
    gradient_change, intercept = batch.old_gradients[slot], batch.rows.features
    is_decrease_small = (
        settings.decrease_tol > 0 and abs(dot(step, gradient_change)) <= 2 * settings.decrease_tol
    )
    set_scaled(gradient_change, -1.0, gradient_change)
    add_scaled(gradient_change, 1.0, gradient)
    tol = settings.tol
    if len(batch.starts) > 0:
        objective = abs(batch.objectives[slot, LOSS_SUM]) + batch.objectives[slot, PENALTY]
        is_decrease_small = abs(batch.objectives[slot, DECREASE]) < settings.relative_decrease_tol * objective
        fits.objectives[problem] = objective
        tol *= min(1.0, _FLAT_GRADIENT * math.sqrt(objective * batch.lambdas[problem]))
    has_stalled = False
    if fits.iterations[problem] > 0:  # the move to a starting point says nothing of curvature or convergence
        add_pair(history, slot, step, gradient_change)
        has_stalled = is_decrease_small or is_within(step, settings.step_tol)
    while True:
        fits.converged[problem] = has_stalled or is_gradient_small(gradient, batch.rows.scales, tol)
        if not fits.converged[problem] and fits.iterations[problem] < settings.max_iter:
            return
        set_scaled(fits.coefficients[problem], 1.0, batch.points[slot])
        fits.gradient_norms[problem] = compute_gradient_norm(gradient, batch.rows.scales)
        if (problem + 1) % batch.path_length == 0:
            clear_history(history, slot)
            batch.problems[slot] = IDLE
            return
        # Only the penalty changes, so the gradient and the pairs carry over without a pass over X.
        problem += 1
        batch.problems[slot] = problem
        has_stalled = False
        change = batch.lambdas[problem] - batch.lambdas[problem - 1]
        add_penalty(gradient, change, batch.points[slot], intercept)
        update_penalty(history, slot, change, intercept)
        set_diagonal(history.diagonals[slot], batch.rows.scales, intercept, batch.lambdas[problem])
