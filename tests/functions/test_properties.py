import warnings
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sigtron_bench.functions import (
    extended_exp,
    extended_log,
    focal_loss,
    focal_loss_gradient,
    inflection_point,
    logitron_loss,
    logitron_loss_gradient,
    sic_loss,
    sic_loss_gradient,
    sigtron,
    sigtron_derivative,
)

ON_ALL_REALS = [
    sigtron,
    sigtron_derivative,
    sic_loss,
    sic_loss_gradient,
    logitron_loss,
    logitron_loss_gradient,
]
WIDE = np.concatenate([-np.logspace(300, -300, 121), [0], np.logspace(-300, 300, 121)])
NEAR = np.linspace(-6, 6, 97)
alphas = st.floats(0, 2)
scales = st.floats(0.3, 3)


def central_difference(function, x, step=1e-6):
    return (function(x + step) - function(x - step)) / (2 * step)


def away_from_the_edge(alpha, c):
    edge = np.inf if alpha == 1 else c ** (1 - alpha) / (alpha - 1)
    return NEAR[np.abs(NEAR + edge) > 0.05]


@given(alphas, scales)
def test_sigtron_rises_from_0_to_1_through_one_half(alpha, c_alpha):
    values = sigtron(np.sort(np.concatenate([WIDE, NEAR])), alpha, c_alpha=c_alpha)
    assert (np.diff(values) >= 0).all()
    assert_allclose(values[[0, -1]], [0, 1], atol=1e-200)
    assert sigtron(0, alpha, c_alpha=c_alpha) == 0.5


@given(alphas, scales)
def test_mirror_symmetry(alpha, c):
    assert_allclose(sigtron(NEAR, alpha, c), 1 - sigtron(-NEAR, 2 - alpha, 1 / c), atol=1e-13)


@given(alphas, scales, st.integers(1, 4))
def test_each_derivative_is_the_slope_of_the_one_before(alpha, c, n):
    before = sigtron if n == 1 else partial(sigtron_derivative, n=n - 1)
    x = away_from_the_edge(alpha, c)
    expected = central_difference(partial(before, alpha=alpha, c=c), x)
    assert_allclose(sigtron_derivative(x, alpha, c, n=n), expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("loss", "gradient"), [(sic_loss, sic_loss_gradient), (logitron_loss, logitron_loss_gradient)]
)
@given(alpha=alphas, c=scales)
def test_losses_are_convex_and_have_their_gradients(loss, gradient, alpha, c):
    x = away_from_the_edge(alpha, c)
    assert_allclose(gradient(x, alpha, c), central_difference(partial(loss, alpha=alpha, c=c), x), atol=1e-7)
    assert (np.diff(loss(NEAR, alpha, c), n=2) >= -1e-12).all()


@given(scales, st.floats(-2, 2), st.sampled_from(["matched", "lin", "printed"]))
def test_focal_gradient(gamma, xi, form):
    settings = {"gamma": gamma, "xi": xi, "form": form, "positive": np.arange(len(NEAR)) % 2 == 0}
    expected = central_difference(partial(focal_loss, **settings), NEAR)
    assert_allclose(focal_loss_gradient(NEAR, **settings), expected, atol=1e-7)


@given(st.floats(0.05, 1.95), scales)
def test_the_slope_is_greatest_at_the_inflection_point(alpha, c):
    slopes = sigtron_derivative(inflection_point(alpha, c) + np.array([-1e-3, 0, 1e-3]), alpha, c)
    assert slopes.argmax() == 1


@given(st.floats(0, 4), scales)
def test_exp_undoes_log(alpha, c):
    x = np.logspace(-1, 1, 9)
    assert_allclose(extended_exp(extended_log(x, alpha, c), alpha, c), x, rtol=1e-10)


@pytest.mark.parametrize("alpha", [0, 0.5, 0.999, 1 - 1e-15, 1, 1 + 1e-15, 1.001, 1.5, 2])
@pytest.mark.parametrize("scale", [{"c_alpha": 2}, {"c_alpha": 1e-12}, {"c": 1e-200}, {"c": 1e200}])
def test_no_warning_and_nothing_but_numbers_up_to_1e300(alpha, scale):
    with warnings.catch_warnings(action="error"), np.errstate(all="raise"):
        results = [function(WIDE, alpha, **scale) for function in ON_ALL_REALS]
        results += [focal_loss(WIDE, 4, 1), focal_loss_gradient(WIDE, 4, 1)]
    assert np.isfinite(results).all()


@pytest.mark.parametrize("alpha", [0, 0.5, 1, 1.5, 2])
@pytest.mark.parametrize("function", ON_ALL_REALS)
def test_only_nan_gives_nan(function, alpha):
    assert np.isnan(function([np.nan, -np.inf, np.inf], alpha, c_alpha=2)).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("function", "x", "alpha", "expected", "warning"),
    [
        (extended_exp, -2.5, 0, np.nan, "invalid value"),
        (extended_exp, 2.5, 2, np.nan, "invalid value"),
        (extended_exp, 2, 1.5, np.inf, "divide by zero"),
        (extended_log, -1, 0, np.nan, "invalid value"),
        (extended_log, -1, 2, np.nan, "invalid value"),
        (extended_log, 0, 1, -np.inf, "divide by zero"),
        (extended_log, 0, 1.5, -np.inf, "divide by zero"),
    ],
)
def test_outside_the_domain_is_as_with_numpy_log(function, x, alpha, expected, warning):
    with pytest.warns(RuntimeWarning, match=warning):
        assert_allclose(function(x, alpha, c_alpha=2), expected)
    with np.errstate(all="raise"), pytest.raises(FloatingPointError):
        function(x, alpha, c_alpha=2)


@pytest.mark.filterwarnings("error")
def test_the_closed_edge_is_inside_the_domain():
    assert extended_exp(-2, 0.5, c_alpha=2) == 0
    assert extended_log(0, 0.5, c_alpha=2) == -2


@pytest.mark.parametrize("function", [*ON_ALL_REALS, extended_exp, extended_log])
@pytest.mark.parametrize("alpha", [Fraction(7, 8), 1])
def test_the_result_has_the_shape_of_x(function, alpha):
    assert isinstance(function(1, alpha, c_alpha=2), float)
    for shape in [(0,), (2, 3)]:
        assert function(np.ones(shape, dtype=np.float32), alpha, c_alpha=2).shape == shape


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(sigtron, 0, -0.1, c=1), "alpha must be .* at least 0, got -0.1"),
        (partial(sic_loss, 0, 2.5, c=1), "alpha must be .* from 0 to 2, got 2.5"),
        (partial(sigtron, 0, 0.5), "Give c or c_alpha"),
        (partial(sigtron, 0, 0.5, c=1, c_alpha=1), "not both"),
        (partial(sigtron, 0, 0.5, c_alpha=-2), "c_alpha must be .* above 0, got -2"),
        (partial(sigtron, 0, 9, c=1e-300), "no float holds"),
        (partial(sigtron_derivative, 0, 1, n=0), "n must be"),
        (partial(inflection_point, 2, c=1), "strictly between 0 and 2"),
        (partial(logitron_loss_gradient, 0, 1, beta=0), "beta must be"),
        (partial(focal_loss, 0, 2, 1, "Lin"), "form must be one of 'matched', 'lin', 'printed'"),
        (partial(focal_loss, 0, 2, 1, positive=-1), "positive must be boolean"),
    ],
)
def test_errors_say_what_is_allowed(call, message):
    with pytest.raises(ValueError, match=message):
        call()
