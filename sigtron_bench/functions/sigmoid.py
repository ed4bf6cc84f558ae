"""SIGTRON, its derivatives and its inflection point."""

import math
from fractions import Fraction
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
lazy from scipy.special import expit, logsumexp

from sigtron_bench.functions.shape import Floats, make_shape

MAX_ORDER = 20  # beyond it the alternating sum for a derivative loses too many digits


@np.errstate(all="ignore")
def sigtron(x: ArrayLike, alpha: float, c: float | None = None, c_alpha: float | None = None) -> Floats:
    """SIGTRON s_{α,c}(x): c / (c + exp_{α,c}(−x)) where that exists, and the Perceptron step elsewhere.

    Give `c`, or `c_alpha`, the magnitude of c_α = c^(1−α)/(α − 1). For α < 1 it reaches 1 at x = |c_α|, and
    for α > 1 it reaches 0 at x = −|c_α|. At α = 1 it is the logistic function, and needs neither.
    """
    log_odds = make_shape(alpha, c, c_alpha).log_odds(np.asarray(x, dtype=np.float64))
    return expit(log_odds)


@np.errstate(all="ignore")
def sigtron_derivative(
    x: ArrayLike, alpha: float, c: float | None = None, c_alpha: float | None = None, *, n: int = 1
) -> Floats:
    """The n-th derivative of SIGTRON: 0 from the edge of the domain on, and continuous if |α − 1| < 1/n."""
    if not isinstance(n, Integral) or not 1 <= n <= MAX_ORDER:
        raise ValueError(f"n must be a whole number from 1 to {MAX_ORDER}, got {n!r}.")
    shape = make_shape(alpha, c, c_alpha)
    x = np.asarray(x, dtype=np.float64)
    log_odds = shape.log_odds(x)
    log_sum, sign = _log_sum(_compute_coefficients(n, shape.alpha), log_odds)
    derivative = sign * np.exp(log_sum + n * (np.log(shape.steepness) - shape.log_base(x)))
    is_flat = np.isinf(log_odds) | (log_sum == -np.inf)
    return np.where(is_flat, 0.0, derivative)[()]  # a scalar for a scalar


def inflection_point(alpha: float, c: float | None = None, c_alpha: float | None = None) -> float:
    """Where SIGTRON is steepest, −ln_{α,c}(c·α / (2 − α)), for α strictly between 0 and 2."""
    shape = make_shape(alpha, c, c_alpha)
    if not 0 < shape.alpha < 2:
        raise ValueError(f"alpha must lie strictly between 0 and 2 for an inflection point, got {alpha!r}.")
    if shape.alpha == 1:
        return 0.0
    log_ratio = math.log(shape.alpha) - math.log1p(1 - shape.alpha)  # ln(α / (2 − α))
    return shape.edge * math.expm1((1 - shape.alpha) * log_ratio)


def log_sigmoid(log_odds: Floats) -> Floats:
    """The logarithm of the logistic function, without overflow."""
    return -np.logaddexp(0, -log_odds)


def _compute_coefficients(n: int, alpha: float) -> list[Fraction]:
    """B(n, 1…n) in s⁽ⁿ⁾ = (q / (1 + x/c_α))ⁿ · Σᵢ B(n, i) · sⁱ · (1 − s)^(n+1−i).

    This is the paper's sum over Stirling numbers, regrouped so that its terms don't cancel at the edge of the
    domain. The recurrence is the product rule, and at α = 1 it gives the Eulerian numbers with signs.
    """
    row = [Fraction(1)]
    for order in range(1, n):
        shift = order * (Fraction(alpha) - 1)
        padded = [Fraction(0), *row, Fraction(0)]
        row = [(i - shift) * padded[i] - (order + 2 - i + shift) * padded[i - 1] for i in range(1, order + 2)]
    return row


def _log_sum(coefficients: list[Fraction], log_odds: Floats) -> tuple[Floats, Floats]:
    """ln|Σᵢ| and its sign. A logarithm, since next to the edge this tiny sum meets a huge factor."""
    n = len(coefficients)
    log_s, log_rest = log_sigmoid(log_odds), log_sigmoid(-log_odds)
    if n == 1:
        return log_s + log_rest, np.ones(())
    powers = np.arange(1, n + 1)
    log_terms = powers * log_s[..., None] + powers[::-1] * log_rest[..., None]
    log_sum, sign = logsumexp(log_terms, b=np.array(coefficients, float), axis=-1, return_sign=True)

    # For an even n the terms cancel at s = ½. There the same polynomial is expanded in the odds minus 1.
    shifted = [float(sum(math.comb(i, j) * b for i, b in enumerate(coefficients))) for j in range(n)]
    centred = np.polyval(shifted[::-1], np.expm1(log_odds)) * np.exp(log_s + n * log_rest)
    central = np.abs(log_odds) < 0.1
    log_sum = np.where(central, np.log(np.abs(centred)), log_sum)
    sign = np.where(central, np.sign(centred), sign)
    return log_sum, sign
