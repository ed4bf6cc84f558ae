"""The solver's path for a tabulated loss, against numpy's own interpolation."""

import numba
import numpy as np
import pytest
from scipy.special import expit

from sigtron_bench.solver.lbfgs import Settings, minimize
from sigtron_bench.solver.rows import pack_rows
from sigtron_bench.solver.slope import Line, compute_slope
from sigtron_bench.solver.table import KNOTS, make_tabulated_loss

pytestmark = pytest.mark.slow  # for compiling


@numba.njit
def compute_compiled_slope(line, step):
    return compute_slope(line, step)


def compute_residuals_and_slope(loss, margins, changes, weights):
    """Where class 1 is positive, and has the rows from 30 up to 1001."""
    residuals = np.zeros_like(margins)
    line = Line(loss, margins, changes, residuals, weights, 1, 30, 1001, 0.25, 2.0, len(margins), np.zeros(0))
    return residuals, compute_compiled_slope(line, 0.5)


def test_each_row_gets_its_sides_table_interpolated_at_its_margin():
    random = np.random.default_rng(0)
    margins = (random.choice([-1, 1], 2400) * 2 ** random.uniform(-12, 26, 2400)).astype(np.float32)
    margins[:4] = 0, -0.0, 63, -63
    weights = random.uniform(0.5, 2, 2400).astype(np.float32)
    positive, negative = random.uniform(-1, 1, (2, 2, len(KNOTS)))
    changes = margins / np.abs(margins).max()
    residuals, slope = compute_residuals_and_slope(
        make_tabulated_loss(positive, negative), margins, changes, weights
    )

    h = margins.astype(float) + 0.5 * changes
    expected = -np.interp(-h, KNOTS, negative[1])
    expected[30:1001] = np.interp(h[30:1001], KNOTS, positive[1])
    np.testing.assert_allclose(residuals, weights * expected, atol=5e-4)  # a neighbouring knot is off by 1
    assert slope == pytest.approx(0.25 + 0.5 * 2 + residuals @ changes, rel=1e-4)


def test_margins_that_are_not_finite_stay_within_the_table():
    margins = np.tile(np.float32([np.inf, -np.inf, np.nan, -np.nan]), 600)
    slopes = np.ones((1, len(KNOTS)))
    residuals, _ = compute_residuals_and_slope(
        make_tabulated_loss(slopes, slopes), margins, np.zeros_like(margins), np.zeros(0, np.float32)
    )
    assert (np.abs(residuals) == 1).all()


def test_rows_that_the_tables_do_not_fit_are_refused():
    slopes = np.tile(-expit(-KNOTS), (2, 1))
    loss, x, y = make_tabulated_loss(slopes, slopes), np.eye(3), np.arange(3)
    with pytest.raises(ValueError, match="float32"):
        minimize(pack_rows(x, y, np.float64), loss, np.array([0]), np.ones(1), Settings())
    with pytest.raises(ValueError, match="needs its tables"):
        minimize(pack_rows(x, y, np.float32), loss, np.array([2]), np.ones(1), Settings())
