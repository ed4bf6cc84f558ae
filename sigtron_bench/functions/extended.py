"""The extended exponential and logarithm. Outside their domains they act as `numpy.log` does."""

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from sigtron_bench.functions.shape import Floats, make_shape


def extended_exp(x: ArrayLike, alpha: float, c: float | None = None, c_alpha: float | None = None) -> Floats:
    """exp_{α,c}(x) = c·(1 − x/c_α)^(1/(1−α)), which is c·eˣ at α = 1.

    The domain is x ≥ c_α for α < 1 and x < c_α for α > 1. Beyond it the result is NaN, and at the pole it is
    infinite, each with a RuntimeWarning.
    """
    shape = make_shape(alpha, c, c_alpha)
    x = np.asarray(x, dtype=np.float64)
    if shape.alpha == 1:
        return np.exp(shape.log_c + x)
    with np.errstate(divide="ignore" if shape.alpha < 1 else None):  # for α < 1 the edge is in the domain
        log_value = shape.log_c + shape.log_base(-x) / (1 - shape.alpha)
    if c is None:
        # Near α = 1, ln c is huge and cancels. So measure from where the value is 1, held in two floats.
        unit_point = Fraction(shape.edge) + 1 / (1 - Fraction(shape.alpha))
        with np.errstate(all="ignore"):
            rounded = float(unit_point)
            rounding_error = float(unit_point - Fraction(rounded))
            growth = (1 - shape.alpha) * (x - rounded - rounding_error)
            log_value = np.where(np.abs(growth) < 0.5, np.log1p(growth) / (1 - shape.alpha), log_value)
    return np.exp(log_value)


def extended_log(x: ArrayLike, alpha: float, c: float | None = None, c_alpha: float | None = None) -> Floats:
    """ln_{α,c}(x) = c_α − x^(1−α)/(α − 1), the inverse of `extended_exp`. It is ln(x/c) at α = 1.

    The domain is x ≥ 0 for α < 1 and x > 0 otherwise. Below it the result is NaN, and at the pole it is −∞,
    each with a RuntimeWarning.
    """
    shape = make_shape(alpha, c, c_alpha)
    x = np.asarray(x, dtype=np.float64)
    with np.errstate(divide="ignore" if shape.alpha < 1 else None):
        log_ratio = np.log(x) - shape.log_c
    if shape.alpha == 1:
        return log_ratio
    with np.errstate(all="ignore"):
        # The two terms of the formula cancel around x = c and around α = 1, so there expm1 takes over.
        if c is not None:
            log_ratio = np.where(np.abs(log_ratio) < 0.5, np.log1p((x - float(c)) / float(c)), log_ratio)
        exponent = (1 - shape.alpha) * log_ratio
        formula = shape.edge - np.abs(x) ** (1 - shape.alpha) / (shape.alpha - 1)
        result = np.where(np.abs(exponent) > 1, formula, -shape.edge * np.expm1(exponent))
    return result[()]  # a scalar for a scalar
