"""The parameters (α, c) of every function here, stored so that c and c_α keep their digits and range."""

import math
import sys
from dataclasses import dataclass
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from numbers import Real

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Shape:
    """A validated α with its c and c_α, which `make_shape` returns."""

    alpha: float
    log_c: float
    # The signed c_α is edge + edge_error. Next to the edge of a domain, the second part decides the digits.
    edge: float = math.inf
    edge_error: float = 0.0

    @property
    def steepness(self) -> float:
        """q = c^(α−1) = k / |c_α|, the slope of the log-odds at 0."""
        return 1.0 if self.alpha == 1 else 1 / ((self.alpha - 1) * self.edge)

    def log_base(self, x: Floats) -> Floats:
        """ln(1 + x/c_α), with the NaN, −∞ and warnings of `numpy.log` where the base isn't positive."""
        x = np.asarray(x)
        if self.alpha == 1:
            return np.zeros_like(x)
        with np.errstate(all="ignore"):
            ratio = x / self.edge
            result = np.log1p(ratio, out=np.empty_like(x))
            is_near_edge, overflows = ratio < -0.5, ratio == np.inf
            result[overflows] = np.log(np.abs(x[overflows])) - math.log(abs(self.edge))
            base = (self.edge + x[is_near_edge] + self.edge_error) / self.edge
        result[is_near_edge] = np.log(base)
        return result

    @np.errstate(all="ignore")
    def log_odds(self, x: Floats) -> Floats:
        """ln(s / (1 − s)) of SIGTRON s. It is ±∞ where s is the Perceptron step."""
        if self.alpha == 1:
            return x
        log_base = self.log_base(x)
        log_base[np.isnan(log_base) & ~np.isnan(x)] = -np.inf
        return log_base / (self.alpha - 1)


def make_shape(alpha: float, c: float | None, c_alpha: float | None, max_alpha: float = math.inf) -> Shape:
    """Validate `alpha` and either `c` or `c_alpha`, and derive the other of those two."""
    if not isinstance(alpha, Real) or not 0 <= alpha <= max_alpha or math.isinf(alpha):
        allowed = "of at least 0" if math.isinf(max_alpha) else f"from 0 to {max_alpha:g}"
        raise ValueError(f"alpha must be one finite number {allowed}, got {alpha!r}.")
    if c is not None and c_alpha is not None:
        raise ValueError(f"Give c or c_alpha, not both: got c={c!r} and c_alpha={c_alpha!r}.")
    alpha = float(alpha)
    if c is not None:
        return _from_c(alpha, validate_positive("c", c))
    if c_alpha is not None:
        c_alpha = validate_positive("c_alpha", c_alpha)
    if alpha == 1:  # c_α doesn't exist here, and c is 1 unless given
        return Shape(1.0, log_c=0.0)
    if c_alpha is None:
        raise ValueError(f"Give c or c_alpha. Only alpha=1 needs neither, got alpha={alpha!r}.")
    log_c = (math.log(c_alpha) + math.log(abs(alpha - 1))) / (1 - alpha)
    return Shape(alpha, log_c, math.copysign(c_alpha, alpha - 1))


def validate_positive(name: str, value: float) -> float:
    """Return the argument `name` as a finite float above 0, or raise a ValueError."""
    if not isinstance(value, Real) or not 0 < value < math.inf:
        raise ValueError(f"{name} must be one finite number above 0, got {value!r}.")
    return float(value)


def _from_c(alpha: float, c: float) -> Shape:
    if alpha == 1:
        return Shape(1.0, math.log(c))
    with localcontext(Context(prec=40, Emin=MIN_EMIN, Emax=MAX_EMAX, traps=[])) as context:
        exact = Decimal(c) ** (1 - Decimal(alpha)) / (Decimal(alpha) - 1)
        edge = float(exact)
        if not sys.float_info.min <= abs(edge) < math.inf:
            raise ValueError(
                f"c={c!r} with alpha={alpha!r} puts c_alpha at {exact:.3g}, which no float holds."
            )
        edge_error = float(exact - context.create_decimal_from_float(edge))  # both with 40 digits
        return Shape(alpha, math.log(c), edge, edge_error)
