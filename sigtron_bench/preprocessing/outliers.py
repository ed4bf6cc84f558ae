"""Compress extreme values monotonically, so that they don't dominate a column's standard deviation."""

import math
import sys
from typing import NamedTuple

import numpy as np

from sigtron_bench.readers.cells import Floats

OUTLIER_RANGE_FACTOR = 3  # an outlier lies this many widths of the usual range outside that range
_MAX_FLOAT = sys.float_info.max
_ITERATION_COUNT = 20

Limits = tuple[float, float]


class Tails(NamedTuple):
    """A value that lies d beyond the limits is moved to width · log(1 + d / width) beyond them."""

    limits: Limits
    width: float

    def compress(self, values: Floats) -> Floats:
        """Return `values` with the parts beyond `limits` on the logarithmic scale."""
        result = np.clip(values, *self.limits)
        outside = np.flatnonzero(values != result)
        if not outside.size:
            return result
        half_excess = values[outside] / 2 - result[outside] / 2  # halved to avoid overflow
        result[outside] += (
            np.sign(half_excess) * self.width * _compute_log_ratio(np.abs(half_excess), self.width)
        )
        return result

    def expand(self, compressed: Floats) -> Floats:
        """Return the inverse of `compress` for `compressed`, up to rounding."""
        inside = np.clip(compressed, *self.limits)
        excess = compressed - inside
        with np.errstate(over="ignore"):
            values = inside + np.sign(excess) * self.width * np.expm1(np.abs(excess) / self.width)
        return np.clip(values, -_MAX_FLOAT, _MAX_FLOAT)


def compute_outlier_limits(values: Floats) -> Limits:
    """Return the limits beyond which an entry of `values` is an outlier."""
    return _expand_limits(_compute_usual_range(values), OUTLIER_RANGE_FACTOR)


def fit_tails(values: Floats) -> Tails:
    """Fit the compression that maps all `values` into their outlier limits. They must not all be equal."""
    usual = _compute_usual_range(values)
    span = min(usual[1] - usual[0], _MAX_FLOAT)
    lowest, highest = float(values.min()), float(values.max())
    low, high = _expand_limits(usual, OUTLIER_RANGE_FACTOR)
    if low <= lowest and highest <= high:
        return Tails((low, high), span)
    # The logarithmic scale begins one width outside the usual range, so that the outliers stay distinct.
    low, high = _expand_limits(usual, 1)
    half_excess = np.array(max(low / 2 - lowest / 2, highest / 2 - high / 2))
    width = span
    for _ in range(_ITERATION_COUNT):  # fixed-point iteration that maps the extreme value to the limit
        width = span * min((OUTLIER_RANGE_FACTOR - 1) / float(_compute_log_ratio(half_excess, width)), 1)
        width = max(width, sys.float_info.min)
    return Tails((low, high), width)


def _compute_usual_range(values: Floats) -> Limits:
    """Return the range without the outer 2% of the distinct `values`, so a repeated 999999 counts once."""
    distinct = np.unique(values)
    outer = max(len(distinct) // 50, min(len(distinct) // 5, 3))
    return float(distinct[outer]), float(distinct[-1 - outer])


def _expand_limits(limits: Limits, factor: int) -> Limits:
    low, high = limits
    margin = factor * (high - low)
    return max(low - margin, -_MAX_FLOAT), min(high + margin, _MAX_FLOAT)


def _compute_log_ratio(half_excess: Floats, width: float) -> Floats:
    """Return log(1 + 2 · `half_excess` / `width`), without overflow in the quotient."""
    with np.errstate(divide="ignore"):
        return np.logaddexp(0, np.log(half_excess) + math.log(2) - math.log(width))
