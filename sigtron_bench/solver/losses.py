"""The built-in losses in the solver's one parametrization. This module doesn't import numba."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

FOCAL_FORMS = ("matched", "lin", "printed")


class ClassLoss(NamedTuple):
    """One class's loss, given by its derivative in h: scale · p^β.

    With t = gain·h + shift, p is 1 / (1 + T), or T / (1 + T) if `mirrored`.
    T is max(t, 0)^power, or 2^t where `power` is 0.
    """

    scale: float
    gain: float
    shift: float
    power: float
    mirrored: bool
    beta: float

    def compute_derivatives(self, h: NDArray[np.floating]) -> NDArray[np.floating]:
        """Return the loss's derivative at each score in `h`."""
        t = self.gain * h + self.shift
        with np.errstate(divide="ignore", over="ignore"):
            log_odds = self.power * np.log(np.maximum(t, 0)) if self.power > 0 else t * math.log(2)
            return self.scale * (1 + np.exp(-log_odds if self.mirrored else log_odds)) ** -self.beta


class Loss(NamedTuple):
    """The losses of a problem's positive and negative rows."""

    positive: ClassLoss
    negative: ClassLoss


def make_sic_loss(alpha_pos: float, alpha_neg: float, c_alpha: float, beta: float = 1.0) -> Loss:
    """Return the SIC loss (α₊, α₋), or the virtualized Logitron if `beta` is not 1."""
    return Loss(
        _make_sic_side(1.0, alpha_pos, c_alpha, float(beta)),
        _make_sic_side(-1.0, alpha_neg, c_alpha, float(beta)),
    )


def _make_sic_side(sign: float, alpha: float, c_alpha: float, beta: float) -> ClassLoss:
    if alpha == 1:
        return ClassLoss(-sign, sign / math.log(2), 0.0, 0.0, False, beta)
    k = 1 / abs(float(alpha) - 1)
    if math.isclose(k, round(k), rel_tol=1e-12):  # 8/7 as a float must still give k = 7
        k = float(round(k))
    direction = sign if alpha > 1 else -sign
    return ClassLoss(-sign, direction / float(c_alpha), 1.0, k, bool(alpha < 1), beta)


LOGISTIC_LOSS = make_sic_loss(1, 1, c_alpha=1)  # at α = 1, |c_α| has no effect


def make_focal_loss(pi: float, gamma: float, xi: float, form: str) -> Loss:
    """Return the focal loss weight · ln(1 + exp(−γ·y·h − offset)). `form` sets each class's offset."""
    positive_offset, negative_offset = {"matched": (-xi, -xi), "lin": (xi, xi), "printed": (xi, -xi)}[form]
    return Loss(
        _make_focal_side(1.0, pi, gamma, positive_offset),
        _make_focal_side(-1.0, 1 - pi, gamma, negative_offset),
    )


def _make_focal_side(sign: float, weight: float, gamma: float, offset: float) -> ClassLoss:
    gain, shift = sign * float(gamma) / math.log(2), float(offset) / math.log(2)
    return ClassLoss(-sign * float(weight * gamma), gain, shift, 0.0, False, 1.0)
