"""The tables of gradients and Hessians that boosting reads. Plain numpy, so that planning needs no numba."""

import numpy as np

from sigtron_bench.models.base import Matrix
from sigtron_bench.solver.losses import Loss
from sigtron_bench.solver.table import KNOTS, LOGISTIC_SLOPE_SIZE, NEGATIVE, POSITIVE, LossTable

MAX_SCORE, STEPS_PER_UNIT = 64, 128
SCORES = np.arange(-MAX_SCORE * STEPS_PER_UNIT, MAX_SCORE * STEPS_PER_UNIT + 1) / STEPS_PER_UNIT
GRADIENT, HESSIAN = 0, 1
_ORDINARY_SCORES = SCORES[np.abs(SCORES) <= 15]


def tabulate_derivatives(loss: Loss | LossTable, scores: Matrix = SCORES) -> Matrix:
    """Return the derivative of `loss` at `scores`, by table, side and score."""
    if isinstance(loss, Loss):
        return np.array([[side.compute_derivatives(scores) for side in loss]])
    return np.array([[np.interp(scores, KNOTS, side) for side in table] for table in loss.derivatives])


def make_tables(derivatives: Matrix, caps_hessians: bool) -> Matrix:
    """Return the gradient and the Hessian in a last axis, from the `derivatives` at `SCORES`.

    A Hessian of at least a quarter of the gradient's size serves losses that are flat or not convex.
    """
    gradients, curvatures = _normalize_derivatives(derivatives, SCORES)
    if caps_hessians:
        curvatures = np.minimum(curvatures, _get_hessian_limits(gradients))
    return np.stack([gradients, np.maximum(curvatures, np.abs(gradients) / 4)], axis=-1).astype(np.float32)


def is_irregular(loss: Loss | LossTable) -> bool:
    """Whether `loss` has a kink, or loses half of its slope as a wrong margin grows.

    LightGBM estimates a leaf's row count from its Hessians, so those at a kink can forbid every split.
    Where the slope vanishes for wrong margins, the best constant score leaves a class without gradients.
    """
    derivatives = tabulate_derivatives(loss, _ORDINARY_SCORES)
    gradients, curvatures = _normalize_derivatives(derivatives, _ORDINARY_SCORES)
    # Each side's slope towards a right answer, from the margin 1 down to the most negative margin.
    slopes = np.stack([-gradients[:, POSITIVE, ::-1], gradients[:, NEGATIVE]])[..., _ORDINARY_SCORES >= -1]
    max_slopes = np.maximum.accumulate(slopes, axis=-1)
    has_vanishing_slope = (slopes < max_slopes / 2) & (max_slopes > 0)
    return bool(has_vanishing_slope.any() or (curvatures > _get_hessian_limits(gradients)).any())


def _get_hessian_limits(gradients: Matrix) -> Matrix:
    """Four times logistic loss's largest Hessian, or more where a steep loss has a larger gradient."""
    return np.maximum(np.abs(gradients), 1)


def _normalize_derivatives(derivatives: Matrix, scores: Matrix) -> tuple[Matrix, Matrix]:
    """Return the first and second derivatives on logistic loss's scale, since the trees' penalty is fixed."""
    sizes = np.abs(derivatives[..., np.abs(scores) <= 1]).max(axis=-1).mean(axis=-1)
    gradients = derivatives * (LOGISTIC_SLOPE_SIZE / np.where(sizes > 0, sizes, 1))[:, None, None]
    return gradients, np.gradient(gradients, 1 / STEPS_PER_UNIT, axis=-1)
