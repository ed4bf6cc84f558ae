"""The paper's prediction of a SIC model's decision boundary from the class centroids."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sigtron_bench.functions.imbalance import class_ratio, compute_centroids
from sigtron_bench.functions.shape import Floats, Shape, make_shape, validate_positive

PerClass = float | tuple[float, float] | None  # one value for both classes, or (positive, negative)


@dataclass(frozen=True)
class SkewedHyperplane:
    """What linearizing the loss's slope at 0 predicts: h(anchor) ≈ anchor_score.

    It holds when both centroids' margins lie between 0 and 1, and the classes' linearization errors cancel.
    """

    anchor: Floats
    anchor_score: float
    eta: float  # see `boundary_fraction`
    centroid_pos: Floats
    centroid_neg: Floats

    def centroid_distances(self, w: ArrayLike) -> tuple[float, float]:
        """The centroids' signed distances η·D·cos θ and (η − 1)·D·cos θ, if r_c = 1 and the normal is w."""
        w = np.asarray(w, dtype=np.float64).ravel()
        gap = float(w @ (self.centroid_pos - self.centroid_neg) / np.linalg.norm(w))
        return self.eta * gap, (self.eta - 1) * gap


def skewed_hyperplane(
    x: ArrayLike,
    positive: ArrayLike,
    alpha_pos: float,
    alpha_neg: float,
    c: PerClass = None,
    c_alpha: PerClass = None,
    *,
    ratio: float | None = None,
) -> SkewedHyperplane:
    """Predict the boundary of the SIC model (α₊, α₋) on the rows x. `ratio` replaces r_c, say by r_sc."""
    centroid_pos, centroid_neg = compute_centroids(x, positive)
    ratio = class_ratio(positive) if ratio is None else validate_positive("ratio", ratio)
    shape_pos, shape_neg = _make_shapes(alpha_pos, alpha_neg, c, c_alpha)
    weight_pos = ratio * shape_pos.steepness
    weight_neg = shape_neg.steepness
    return SkewedHyperplane(
        anchor=(weight_pos * centroid_pos + weight_neg * centroid_neg) / (weight_pos + weight_neg),
        anchor_score=2 * (ratio - 1) / (weight_pos + weight_neg),
        eta=boundary_fraction(alpha_pos, alpha_neg, c, c_alpha),
        centroid_pos=centroid_pos,
        centroid_neg=centroid_neg,
    )


def boundary_fraction(
    alpha_pos: float, alpha_neg: float, c: PerClass = None, c_alpha: PerClass = None
) -> float:
    """η = q₋ / (q₊ + q₋) with q = c^(α−1): how far from x₊ to x₋ the boundary lies, if r_c = 1."""
    shape_pos, shape_neg = _make_shapes(alpha_pos, alpha_neg, c, c_alpha)
    return shape_neg.steepness / (shape_pos.steepness + shape_neg.steepness)


def separable_midpoint_score(
    alpha_pos: float, alpha_neg: float, c: PerClass = None, c_alpha: PerClass = None
) -> float:
    """h midway between the closest rows of separable classes, (|c_α₊| − |c_α₋|)/2, for α± < 1 and λ = 0."""
    shape_pos, shape_neg = _make_shapes(alpha_pos, alpha_neg, c, c_alpha)
    if max(alpha_pos, alpha_neg) >= 1:
        raise ValueError(f"alpha_pos and alpha_neg must be below 1, got {alpha_pos!r} and {alpha_neg!r}.")
    return (abs(shape_pos.edge) - abs(shape_neg.edge)) / 2


def _make_shapes(alpha_pos: float, alpha_neg: float, c: PerClass, c_alpha: PerClass) -> tuple[Shape, Shape]:
    c_pos, c_neg = c if isinstance(c, tuple) else (c, c)
    c_alpha_pos, c_alpha_neg = c_alpha if isinstance(c_alpha, tuple) else (c_alpha, c_alpha)
    return (
        make_shape(alpha_pos, c_pos, c_alpha_pos, max_alpha=2),
        make_shape(alpha_neg, c_neg, c_alpha_neg, max_alpha=2),
    )
