"""From a user's function of the margin to its derivative at the solver's knots."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sigtron_bench.models.base import Matrix
from sigtron_bench.solver.table import KNOTS, ZERO_INDEX

# Part of an own loss's key. Raise it with any change here or in solver/table.py that can alter a score.
TABULATION_VERSION = 1

MarginFunction = Callable[[Matrix], Any]

# A function must not be NaN up to the first margin, and must be finite up to the second. Beyond, it may
# overflow.
ORDINARY_MARGIN = 15.0
_FINITE_MARGIN = 2.0
# Slopes are limited to these magnitudes, so that float32 neither overflows in a sum nor becomes subnormal.
MAX_SLOPE = 1e15
_MIN_SLOPE = 1e-18

# The steps of the central differences: a sixteenth of the distance to the nearer knot.
_STEPS = np.minimum(np.diff(KNOTS, prepend=-np.inf), np.diff(KNOTS, append=np.inf)) / 16
_AROUND_KNOTS = np.concatenate([KNOTS - _STEPS, KNOTS + _STEPS])


class InvalidLossError(ValueError):
    """A user's function is not a valid loss. The message is a predicate that follows the function's name."""


def tabulate(function: MarginFunction, is_derivative: bool) -> Matrix:
    """Return the loss's derivative at `KNOTS`, by central differences unless `function` `is_derivative`."""
    with np.errstate(all="ignore"):
        if is_derivative:
            slopes = evaluate(function, KNOTS)
        else:
            below, above = evaluate(function, _AROUND_KNOTS).reshape(2, -1)
            slopes = (above - below) / (2 * _STEPS)
    if not np.isfinite(slopes).all():
        _check_ordinary_margins(function, slopes)
        slopes = _extend_past_overflow(slopes)
    return np.where(np.abs(slopes) < _MIN_SLOPE, 0.0, np.clip(slopes, -MAX_SLOPE, MAX_SLOPE))


def evaluate(function: MarginFunction, margins: Matrix) -> Matrix:
    """Return `function` at `margins`, or raise an InvalidLossError unless it gives a real number for each."""
    try:
        with np.errstate(all="ignore"):
            returned = function(margins.copy())  # it may work in place
        values = np.asarray(returned)
    except (Exception, SystemExit) as error:
        message = f"raised {type(error).__name__}: {error}".rstrip(".")
        if "truth value of an array" in str(error) or "scalars" in str(error):
            message += ". It gets a whole array of margins, so use numpy's functions, and np.where for `if`"
        raise InvalidLossError(message) from error
    if returned is None:
        raise InvalidLossError("returned None")
    if values.shape != margins.shape:
        found = "a single number" if values.ndim == 0 else f"an array of shape {values.shape}"
        raise InvalidLossError(
            f"returned {found} for margins of shape {margins.shape}. "
            "It must return one value for each margin, and not their sum or mean"
        )
    if values.dtype.kind not in "biuf":
        raise InvalidLossError(f"returned values of the type {values.dtype}, and not real numbers")
    return values.astype(float, copy=False)


def _check_ordinary_margins(function: MarginFunction, slopes: Matrix) -> None:
    margins = KNOTS[~np.isfinite(slopes) & (np.abs(KNOTS) <= ORDINARY_MARGIN)]
    if len(margins) == 0:
        return
    margins = margins[np.argsort(np.abs(margins), kind="stable")]
    is_nan = np.isnan(evaluate(function, margins))
    if is_nan.any():
        raise InvalidLossError(f"gives NaN at the margin {margins[is_nan][0]:.3g}")
    if abs(margins[0]) <= _FINITE_MARGIN:
        raise InvalidLossError(f"is not finite at the margin {margins[0]:.3g}")


def _extend_past_overflow(slopes: Matrix) -> Matrix:
    """On each side of 0, hold `slopes` constant from halfway to the overflow, where digits get lost."""
    slopes = slopes.copy()
    distances = KNOTS[ZERO_INDEX:]
    for outward in (slopes[ZERO_INDEX:], slopes[ZERO_INDEX::-1]):
        is_finite = np.isfinite(outward)
        if not is_finite.all():
            last_trusted = np.searchsorted(distances, distances[is_finite.argmin()] / 2)
            outward[last_trusted:] = outward[last_trusted]
    return slopes
