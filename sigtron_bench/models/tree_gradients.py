"""A loss as a LightGBM objective: each row's gradient and Hessian from tables, and the initial scores."""

from typing import NamedTuple

import numpy as np

from sigtron_bench.models.base import Labels, Matrix
from sigtron_bench.models.tree_tables import (
    GRADIENT,
    HESSIAN,
    MAX_SCORE,
    SCORES,
    STEPS_PER_UNIT,
    make_tables,
    tabulate_derivatives,
)
from sigtron_bench.solver.compiling import entry_point
from sigtron_bench.solver.losses import Loss
from sigtron_bench.solver.table import NEGATIVE, POSITIVE, LossTable


class Objective(NamedTuple):
    """LightGBM's custom objective for several one-vs-all problems on the same rows."""

    tables: Matrix  # by table, side, score, and gradient or Hessian
    table_indices: Labels  # by problem
    initial_scores: Matrix  # by problem
    sides: Labels  # by problem and row
    weights: Matrix

    def __call__(self, scores: Matrix, dataset: object) -> tuple[Matrix, Matrix]:
        """Return the gradients and Hessians at `scores`, which are the sums of the trees so far."""
        out = np.empty((2, *self.sides.shape), np.float32)
        _interpolate_gradients(scores.T.reshape(self.sides.shape), *self, out)
        return out[GRADIENT].T.reshape(scores.shape), out[HESSIAN].T.reshape(scores.shape)


def make_objective(
    loss: Loss | LossTable, positives: Labels, y: Labels, weights: Matrix | None, is_irregular: bool = False
) -> Objective:
    """Return the objective of `loss` for the labels `y`, with each of `positives` against the rest.

    If `is_irregular`, the Hessians are capped, and boosting starts at 0 instead of the best constant.
    """
    derivatives = tabulate_derivatives(loss)
    table_indices = positives % len(derivatives)
    sides = np.where(y == positives[:, None], POSITIVE, NEGATIVE).astype(np.int8)
    weights = np.ones(len(y)) if weights is None else weights
    initial_scores = np.zeros(len(positives))
    if not is_irregular:
        for problem, table in enumerate(table_indices):
            side_weights = np.bincount(sides[problem], weights, minlength=2).astype(float)
            initial_scores[problem] = _find_best_constant(derivatives[table], side_weights)
    tables = make_tables(derivatives, caps_hessians=is_irregular)
    return Objective(tables, table_indices, initial_scores, sides, weights.astype(np.float32))


def _find_best_constant(derivatives: Matrix, side_weights: Matrix) -> float:
    """Return the best constant score within 1 + |log-odds| of 0, since a loss may be flat at its minimum."""
    max_score = abs(np.log(side_weights[POSITIVE] / side_weights[NEGATIVE])) + 1
    is_allowed = np.abs(SCORES) <= max_score
    slopes = side_weights @ derivatives[:, is_allowed]
    return float(SCORES[is_allowed][(np.cumsum(slopes) - slopes / 2).argmin()])


@entry_point
def _interpolate_gradients(
    scores: Matrix,
    tables: Matrix,
    table_indices: Labels,
    initial_scores: Matrix,
    sides: Labels,
    weights: Matrix,
    out: Matrix,
) -> None:
    last = tables.shape[2] - 2
    for problem in range(len(sides)):
        table = tables[table_indices[problem]]
        for row in range(sides.shape[1]):
            position = (scores[problem, row] + initial_scores[problem] + MAX_SCORE) * STEPS_PER_UNIT
            position = min(position, last + 1.0) if position > 0 else 0.0
            knot = min(int(position), last)
            side, fraction = sides[problem, row], position - knot
            for part in range(2):
                low, high = table[side, knot, part], table[side, knot + 1, part]
                out[part, problem, row] = weights[row] * (low + fraction * (high - low))
