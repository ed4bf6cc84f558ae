"""Tabulating and checking a function of the margin, against derivatives worked out by hand."""

import numpy as np
import pytest
from scipy.special import expit

from sigtron_bench.models.loss_checks import check_sides, find_concave_span
from sigtron_bench.models.tabulation import InvalidLossError, tabulate
from sigtron_bench.solver.table import KNOTS

LOGISTIC_AS_WRITTEN = [
    (lambda m: np.logaddexp(0, -m), False),
    (lambda m: np.log(1 + np.exp(-m)), False),
    (lambda m: np.log(1 + np.exp(m)) - m, False),
    (lambda m: -np.log(1 / (1 + np.exp(-m))), False),
    (lambda m: -np.log(1 - expit(-m)), False),
    (lambda m: np.logaddexp(0, np.negative(m, out=m)), False),
    (lambda m: -np.exp(-m) / (1 + np.exp(-m)), True),
    (lambda m: np.exp(m) / (1 + np.exp(m)) - 1, True),
    (lambda m: (-expit(-m)).tolist(), True),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("function", "is_derivative"), LOGISTIC_AS_WRITTEN)
def test_logistic_loss_has_its_slope_at_every_margin_however_it_is_written(function, is_derivative):
    check_sides(function, function, is_derivative, is_balanced=True)
    slopes = tabulate(function, is_derivative)
    np.testing.assert_allclose(slopes, -expit(-KNOTS), atol=1e-5)
    assert find_concave_span(function, is_derivative) is None


def test_a_steep_loss_may_overflow_at_ordinary_margins():
    slopes = tabulate(lambda m: np.log(1 + np.exp(-100 * m)) / 100, is_derivative=False)
    np.testing.assert_allclose(slopes, -expit(-100 * KNOTS), atol=1e-4)


def test_exponential_loss_stays_within_float32():
    slopes = tabulate(lambda m: np.exp(-m), is_derivative=False)
    ordinary = np.abs(KNOTS) < 30
    np.testing.assert_allclose(slopes[ordinary], -np.exp(-KNOTS[ordinary]), rtol=1e-4)
    assert (np.diff(slopes) >= 0).all() and np.isfinite(slopes.astype(np.float32) ** 2).all()


@pytest.mark.parametrize(
    "loss",
    [
        lambda m: np.maximum(0, 1 - m),
        lambda m: np.maximum(0, -m),
        lambda m: np.maximum(1 - m, 0.01 * (1 - m)),
        lambda m: (1 - m) ** 2,
        lambda m: np.abs(1 - m),
        lambda m: 1e-12 * np.logaddexp(0, -m) - 1e-11,
    ],
)
def test_other_convex_losses_pass(loss):
    check_sides(loss, loss, is_derivative=False, is_balanced=True)
    assert find_concave_span(loss, is_derivative=False) is None


@pytest.mark.parametrize(
    ("loss", "span"),
    [
        (lambda m: expit(-m), (None, 0)),
        (lambda m: expit(-2 * m) ** 2, (None, -np.log(2) / 2)),
        (lambda m: np.logaddexp(0, -m) + np.sqrt(1 + m**2) - np.abs(m), (0, 0)),
    ],
)
def test_where_a_loss_is_not_convex(loss, span):
    found = find_concave_span(loss, is_derivative=False)
    assert (found.low, found.high) == pytest.approx(span, abs=0.11)


@pytest.mark.parametrize(
    ("function", "is_derivative", "cause"),
    [
        (lambda m: 1 / 0, False, "raised ZeroDivisionError"),
        (lambda m: max(0, 1 - m), False, "np.where"),
        (lambda m: None, False, "returned None"),
        (lambda m: np.logaddexp(0, -m).mean(), False, "a single number"),
        (lambda m: np.logaddexp(0, -m)[:, None], False, "an array of shape"),
        (lambda m: np.exp(-m) + 0j, False, "not real numbers"),
        (lambda m: -np.log(m), False, "NaN at the margin -0.00391"),
        (lambda m: -np.sqrt(m + 9), True, "NaN at the margin -9.03"),
        (lambda m: -1 / m**2, True, "not finite at the margin 0"),
        (lambda m: np.logaddexp(0, -m) / len(m), False, "other margins or their number"),
        (lambda m: np.logaddexp(0, m), False, "rewards wrong answers.*y·h"),
        (lambda m: (m + 1) ** 2, False, "rewards wrong answers"),
        (lambda m: -expit(-m), False, "give it as `derivative`"),
        (lambda m: 2 * (m - 1), False, "give it as `derivative`"),
        (lambda m: -1.0 * (m < 1), False, "flat.*give it as `derivative`"),
        (lambda m: -4 * expit(-2 * m) ** 2 * expit(2 * m), False, "give it as `derivative`"),
        (lambda m: np.log(1 + np.exp(-m)), True, "give it as `loss`"),
        (lambda m: np.maximum(0, 1 - m), True, "give it as `loss`"),
        (lambda m: 1 - m, False, "falls without end"),
        (lambda m: 0 * m, False, "flat at the margin 0"),
        (lambda m: -1e20 * expit(-m), True, "Scale it down"),
    ],
)
def test_a_function_that_cannot_serve_is_refused_with_the_cause(function, is_derivative, cause):
    with pytest.raises(InvalidLossError, match=cause):
        check_sides(function, function, is_derivative, is_balanced=True)
