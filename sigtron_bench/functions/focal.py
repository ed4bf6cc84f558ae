"""The convex focal loss in its three forms, without the class weights π and 1 − π that a model adds."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from sigtron_bench.functions.shape import Floats, validate_positive
from sigtron_bench.functions.sigmoid import log_sigmoid

# Each form is ln(1 + exp(±ξ − γx)). These are the signs of ξ for a positive and for a negative row.
XI_SIGNS = {"matched": (1, 1), "lin": (-1, -1), "printed": (-1, 1)}


@np.errstate(all="ignore")
def focal_loss(
    margin: ArrayLike, gamma: float, xi: float, form: str = "matched", *, positive: ArrayLike = True
) -> Floats:
    """The convex focal loss at the margin x = y·h.

    `matched`, ln(1 + exp(ξ − γx)), is the form that gives the paper's results. `lin`, ln(1 + exp(−ξ − γx)),
    is Lin et al.'s. `printed`, ln(1 + exp(−y·ξ − γx)), is the paper's formula, and the only one that asks
    whether the row is `positive`.
    """
    return -log_sigmoid(_compute_log_odds(margin, gamma, xi, form, positive))


@np.errstate(all="ignore")
def focal_loss_gradient(
    margin: ArrayLike, gamma: float, xi: float, form: str = "matched", *, positive: ArrayLike = True
) -> Floats:
    """The slope of `focal_loss` in the margin, between −γ and 0."""
    return -np.exp(log_sigmoid(-_compute_log_odds(margin, gamma, xi, form, positive))) * float(gamma)


def _compute_log_odds(margin: ArrayLike, gamma: float, xi: float, form: str, positive: ArrayLike) -> Floats:
    if form not in XI_SIGNS:
        raise ValueError(f"form must be one of {', '.join(map(repr, XI_SIGNS))}, got {form!r}.")
    if not isinstance(xi, Real) or not math.isfinite(xi):
        raise ValueError(f"xi must be one finite number, got {xi!r}.")
    if np.asarray(positive).dtype != np.bool_:
        raise ValueError(f"positive must be boolean, such as `y == label`, got {np.asarray(positive).dtype}.")
    shift = float(xi) * np.where(positive, *XI_SIGNS[form])
    return validate_positive("gamma", gamma) * np.asarray(margin, dtype=np.float64) - shift
