"""Checks that a user's function is a valid loss, and measurements of its shape."""

import numpy as np

from sigtron_bench.models.base import Matrix
from sigtron_bench.models.loss_shape import PLOT_MARGINS, Span
from sigtron_bench.models.tabulation import (
    MAX_SLOPE,
    ORDINARY_MARGIN,
    InvalidLossError,
    MarginFunction,
    evaluate,
    tabulate,
)
from sigtron_bench.solver.table import KNOTS, ZERO_INDEX, integrate_slopes

_NEAR_ZERO = np.abs(KNOTS) <= 1
_CHECKED_KNOTS = np.abs(KNOTS) <= 4 * ORDINARY_MARGIN
_SAMPLE_MARGINS = np.linspace(-3, 3, 13)
# Convexity is tested on these margins, which are far enough apart for rounding errors to be negligible.
_COARSE_MARGINS = np.arange(-10 * ORDINARY_MARGIN, 10 * ORDINARY_MARGIN + 1) / 10
_HALF_STEP = 0.05
_FLOAT32_ROUNDING = 4 * float(np.finfo(np.float32).eps)  # a user's function may compute in float32
_BISECTION_STEPS = 24
_INTERVAL_STARTS = np.searchsorted(KNOTS, [-64, -8, -2, -0.5, 0, 0.5, 2, 8, 64])


def check_sides(
    positive: MarginFunction, negative: MarginFunction, is_derivative: bool, is_balanced: bool
) -> None:
    """Raise an InvalidLossError unless `positive` and `negative` are valid losses for a problem's sides.

    If the sides are not `is_balanced` in size, a loss may favour one, and have its minimum at a negative
    margin.
    """
    tables = []
    for function in (positive, negative):
        slopes = tabulate(function, is_derivative)
        _check_elementwise(function)
        if abs(slopes[ZERO_INDEX]) >= MAX_SLOPE:
            raise InvalidLossError(f"has a slope beyond {MAX_SLOPE:g} at the margin 0. Scale it down")
        if _has_negative_minimizer(slopes, is_balanced):
            raise InvalidLossError(
                "rewards wrong answers: the loss is lower at negative margins than at positive ones. "
                + _describe_likely_mistake(function, is_derivative)
            )
        if slopes[-1] < -1e-3 * compute_slope_size(slopes) and slopes[-1] <= 0.999 * slopes.min():
            raise InvalidLossError(
                "gives a loss that falls without end as the margin grows, so no intercept is the best"
            )
        tables.append(slopes)
    if is_balanced and all(abs(slopes[ZERO_INDEX]) <= 1e-9 * compute_slope_size(slopes) for slopes in tables):
        raise InvalidLossError(
            "gives a loss that is flat at the margin 0. A fit that starts there would never move. "
            + _describe_likely_mistake(positive, is_derivative)
        )


def _check_elementwise(function: MarginFunction) -> None:
    among_others = evaluate(function, _SAMPLE_MARGINS)[:4]
    if not np.allclose(
        evaluate(function, _SAMPLE_MARGINS[:4]), among_others, rtol=1e-5, atol=0, equal_nan=True
    ):
        raise InvalidLossError(
            "gives another value for the same margin when it is called again. "
            "A value may depend neither on chance, nor on the other margins or their number"
        )


def compute_slope_size(slopes: Matrix) -> float:
    """Return the largest magnitude of `slopes` between the margins −1 and 1."""
    return float(np.abs(slopes[_NEAR_ZERO]).max())


def _has_negative_minimizer(slopes: Matrix, is_balanced: bool) -> bool:
    losses, margins = integrate_slopes(slopes)[_CHECKED_KNOTS], KNOTS[_CHECKED_KNOTS]
    min_negative_loss = losses[margins < 0].min() if is_balanced else losses[0]
    return bool(min_negative_loss < losses[margins >= 0].min() - 1e-6 * compute_slope_size(slopes))


def _describe_likely_mistake(function: MarginFunction, is_derivative: bool) -> str:
    values = evaluate(function, _SAMPLE_MARGINS[_SAMPLE_MARGINS <= 0])
    if is_derivative and values.min() >= 0 and values.max() > 0:
        return "If it is the loss itself, give it as `loss`. A derivative is negative where the loss falls"
    if not is_derivative and values.max() <= 0 and values.min() < 0:
        return "If it is the loss's derivative, give it as `derivative`"
    return "The margin is y·h, which is positive for a right answer on either side"


def find_concave_span(function: MarginFunction, is_derivative: bool) -> Span | None:
    """Return the span of margins within ±`ORDINARY_MARGIN` where the loss is concave, or None.

    An end of the span is None if the loss doesn't become convex again beyond it.
    """
    with np.errstate(all="ignore"):
        if is_derivative:
            slopes = evaluate(function, _COARSE_MARGINS)
            rounding = _FLOAT32_ROUNDING * np.abs(slopes)
        else:
            below, above = (
                evaluate(function, _COARSE_MARGINS - _HALF_STEP),
                evaluate(function, _COARSE_MARGINS + _HALF_STEP),
            )
            slopes = (above - below) / (2 * _HALF_STEP)
            rounding = _FLOAT32_ROUNDING * np.maximum(np.abs(below), np.abs(above)) / _HALF_STEP
        slope_changes = np.diff(slopes)
        noise = 1e-5 * np.abs(slopes[np.abs(_COARSE_MARGINS) <= 1]).max() + rounding[1:]
    concave, convex = np.flatnonzero(slope_changes < -noise), np.flatnonzero(slope_changes > noise)
    if len(concave) == 0:
        return None
    low = float(_COARSE_MARGINS[concave[0]]) if (convex < concave[0]).any() else None
    high = float(_COARSE_MARGINS[concave[-1] + 1]) if (convex > concave[-1]).any() else None
    return Span(low=low, high=high)


def find_jump(function: MarginFunction) -> float | None:
    """Return the margin nearest to 0 at which `function` is discontinuous, or None.

    Each interval is bisected toward its larger change. A change that persists is a discontinuity.
    """
    low, high = _COARSE_MARGINS[:-1], _COARSE_MARGINS[1:]
    low_values, high_values = evaluate(function, low), evaluate(function, high)
    min_jump = 1e-3 * np.ptp(low_values[np.abs(low) <= 1])
    with np.errstate(all="ignore"):
        for _ in range(_BISECTION_STEPS):
            middle = (low + high) / 2
            middle_values = evaluate(function, middle)
            is_below = np.abs(middle_values - low_values) > np.abs(high_values - middle_values)
            low, low_values = np.where(is_below, low, middle), np.where(is_below, low_values, middle_values)
            high, high_values = (
                np.where(is_below, middle, high),
                np.where(is_below, middle_values, high_values),
            )
        changes = np.abs(high_values - low_values)
        jumps = low[np.isfinite(changes) & (changes > min_jump + 1e-3 * np.abs(low_values))]
    return round(float(min(jumps, key=abs)), 3) + 0.0 if len(jumps) else None


def compute_interval_means(function: MarginFunction) -> list[float]:
    """Return the mean of `function` over each of some intervals of the knots, to detect any change."""
    values = np.clip(np.nan_to_num(evaluate(function, KNOTS)), -MAX_SLOPE, MAX_SLOPE)
    return [float(f"{interval.mean():.9g}") for interval in np.split(values, _INTERVAL_STARTS)]


def compute_plot_values(function: MarginFunction, slopes: Matrix, is_derivative: bool) -> tuple[float, ...]:
    """Return the loss at `PLOT_MARGINS` to four digits, by integrating `slopes`."""
    losses = integrate_slopes(slopes)
    offset = -losses[_CHECKED_KNOTS].min() if is_derivative else evaluate(function, np.zeros(1))[0]
    values = np.nan_to_num(offset, posinf=0, neginf=0) + np.interp(PLOT_MARGINS, KNOTS, losses)
    return tuple(float(f"{value:.4g}") for value in values)
