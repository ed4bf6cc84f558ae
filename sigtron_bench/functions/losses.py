"""The losses made from SIGTRON, as functions of the margin x = y·h."""

import numpy as np
from numpy.typing import ArrayLike
lazy from scipy.special import expit, hyp2f1

from sigtron_bench.functions.shape import Floats, make_shape, validate_positive
from sigtron_bench.functions.sigmoid import log_sigmoid


@np.errstate(all="ignore")
def sic_loss(x: ArrayLike, alpha: float, c: float | None = None, c_alpha: float | None = None) -> Floats:
    """The SIC loss, whose gradient is SIGTRON − 1, for α from 0 to 2.

    It is −x below −|c_α| for α > 1, 0 above |c_α| for α < 1, and the logistic loss at α = 1.
    """
    shape = make_shape(alpha, c, c_alpha, max_alpha=2)
    x = np.asarray(x, dtype=np.float64)
    log_power = shape.log_odds(x) * (1 if shape.alpha >= 1 else -1)  # ln uᵏ or ln vᵏ
    above_perceptron = _above_perceptron(log_power, abs(shape.alpha - 1)) / shape.steepness
    return np.maximum(-x, 0) + np.where(x == -np.inf, 0.0, above_perceptron)


@np.errstate(all="ignore")
def sic_loss_gradient(
    x: ArrayLike, alpha: float, c: float | None = None, c_alpha: float | None = None
) -> Floats:
    """The slope of the SIC loss, SIGTRON − 1, for α from 0 to 2."""
    shape = make_shape(alpha, c, c_alpha, max_alpha=2)
    return -expit(-shape.log_odds(np.asarray(x, dtype=np.float64)))


@np.errstate(all="ignore")
def logitron_loss(x: ArrayLike, alpha: float, c: float | None = None, c_alpha: float | None = None) -> Floats:
    """Logitron, ln_{α,c}(c + exp_{α,c}(−x)) where that exists, and the Perceptron loss elsewhere."""
    shape = make_shape(alpha, c, c_alpha)
    x = np.asarray(x, dtype=np.float64)
    log_odds = shape.log_odds(x)
    if shape.alpha == 1:
        return -log_sigmoid(log_odds)
    # The Perceptron loss is taken out first, so that no power of a huge margin is formed.
    growth = np.expm1((shape.alpha - 1) * log_sigmoid(np.abs(log_odds)))
    above_perceptron = np.where(growth == 0, 0.0, -(shape.edge + np.minimum(x, 0)) * growth)
    return np.maximum(-x, 0) + above_perceptron


@np.errstate(all="ignore")
def logitron_loss_gradient(
    x: ArrayLike,
    alpha: float,
    c: float | None = None,
    c_alpha: float | None = None,
    *,
    beta: float | None = None,
) -> Floats:
    """The slope −(1 − SIGTRON)^β of the virtualized Logitron, which is known by its slope alone.

    Without `beta`, β = α and this is the slope of `logitron_loss`. With β = 1 it is that of `sic_loss`.
    """
    shape = make_shape(alpha, c, c_alpha)
    beta = shape.alpha if beta is None else validate_positive("beta", beta)
    log_odds = shape.log_odds(np.asarray(x, dtype=np.float64))
    if beta == 1:
        return -expit(-log_odds)
    log_residual = log_sigmoid(-log_odds)
    slope = np.where(log_residual == -np.inf, 0.0, -np.exp(beta * log_residual))  # 0⁰ is 0 here
    return slope[()]  # a scalar for a scalar


def _above_perceptron(log_power: Floats, inverse_k: float) -> Floats:
    """k·(min(z, 1) − F(z)) at ln zᵏ = `log_power`, where F(z) = ∫₀ᶻ dt / (1 + tᵏ).

    F's own ₂F₁ overflows for a large z, and 1 − F cancels for a large k. With tᵏ = eʸ, the integral splits at
    y = 0 into parts that do neither.
    """
    distance, is_above_one = np.abs(log_power), log_power > 0
    tail = _tail_integral(np.where(is_above_one, 2 - inverse_k, 1 + inverse_k), -distance)
    whole_tails = _tail_integral(np.array([2 - inverse_k, 1 + inverse_k]), np.zeros(2)).sum()
    # ∫ e^(y/k − y) dy from 0: the part that grows without bound at k = 1
    leading = distance if inverse_k == 1 else np.expm1((inverse_k - 1) * distance) / (inverse_k - 1)
    return np.where(is_above_one, whole_tails - tail - leading, tail)


def _tail_integral(rate: Floats, end: Floats) -> Floats:
    """∫ e^(rate·y) / (1 + eʸ) dy from −∞ to `end` ≤ 0. Here ₂F₁ is a fast series, in at most ½."""
    share = expit(end)
    return np.exp(rate * end) / rate * (1 - share) * hyp2f1(1, 1, rate + 1, share)
