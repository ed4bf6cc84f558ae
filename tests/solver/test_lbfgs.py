from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

from sigtron_bench import functions
from sigtron_bench.solver.lbfgs import Settings, minimize
from sigtron_bench.solver.losses import make_focal_loss, make_sic_loss
from sigtron_bench.solver.prediction import find_largest_margins
from sigtron_bench.solver.rows import pack_blocks, pack_rows, with_weightings
from tests.solver import oracle

TIGHT = Settings(tol=1e-8, step_tol=0.0, max_iter=2000)
ALPHAS = [
    (0, 0),
    (2, 2),
    (1, 1),
    (0, 2),
    (7 / 8, 8 / 7),
    (3 / 2, 1 / 2),
    (11 / 10, 1),
    (0.3, 1.7),
    (0.999, 1.001),
]


def make_blob_data(rows=130, features=5, classes=3, seed=0):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.arange(rows) % classes)
    return rng.normal(size=(rows, features)) + 0.7 * rng.normal(size=(classes, features))[labels], labels


def fit_one(x, labels, loss, lam=0.5, settings=TIGHT, positive=1, dtype=np.float64, weights=None):
    rows = pack_rows(x, labels, dtype, weights)
    return minimize(rows, loss, np.array([positive]), np.array([lam]), settings)


def solve_with_scipy(x, positive, loss_pos, loss_neg, lam):
    """From the loss's values alone, which the solver never sees."""

    def objective(point):
        h = x @ point[:-1] + point[-1]
        return loss_pos(h[positive]).sum() + loss_neg(-h[~positive]).sum() + lam / 2 * point[:-1] @ point[:-1]

    return optimize.minimize(objective, np.zeros(x.shape[1] + 1), jac="3-point", tol=1e-7).x


@pytest.mark.parametrize(("alpha_pos", "alpha_neg"), ALPHAS)
def test_sic_reaches_the_optimum_that_scipy_finds(alpha_pos, alpha_neg):
    x, labels = make_blob_data()
    losses = [partial(functions.sic_loss, alpha=alpha, c_alpha=2.0) for alpha in (alpha_pos, alpha_neg)]
    expected = solve_with_scipy(x, labels == 1, *losses, lam=0.5)
    loss = make_sic_loss(alpha_pos, alpha_neg, 2.0)
    np.testing.assert_allclose(fit_one(x, labels, loss).coefficients[0], expected, atol=1e-5)
    np.testing.assert_allclose(
        fit_one(x, labels, loss, dtype=np.float32).coefficients[0], expected, atol=1e-3
    )


@pytest.mark.parametrize(
    ("form", "shift_pos", "shift_neg"), [("matched", 1, 1), ("lin", -1, -1), ("printed", -1, 1)]
)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-6), (np.float32, 1e-4)])
def test_focal_reaches_the_optimum_that_scipy_finds(form, shift_pos, shift_neg, dtype, tolerance):
    x, labels = make_blob_data()
    expected = solve_with_scipy(
        x,
        labels == 1,
        lambda margin: 0.3 * np.logaddexp(0, shift_pos - 2 * margin),
        lambda margin: 0.7 * np.logaddexp(0, shift_neg - 2 * margin),
        lam=0.5,
    )
    fit = fit_one(x, labels, make_focal_loss(0.3, 2, 1, form), dtype=dtype)
    np.testing.assert_allclose(fit.coefficients[0], expected, atol=tolerance)


@pytest.mark.parametrize(("alpha_pos", "alpha_neg"), ALPHAS[:-1])
@pytest.mark.parametrize(("memory", "max_iter"), [(40, 100), (2, 100), (40, 3)])
def test_takes_the_same_steps_as_the_plain_solver(alpha_pos, alpha_neg, memory, max_iter):
    x, labels = make_blob_data()
    slopes = [
        partial(functions.sic_loss_gradient, alpha=alpha, c_alpha=2.0) for alpha in (alpha_pos, alpha_neg)
    ]
    point, iterations = oracle.solve(x, labels == 1, *slopes, 0.5, memory, max_iter)
    fit = fit_one(
        x, labels, make_sic_loss(alpha_pos, alpha_neg, 2.0), settings=Settings(memory, max_iter=max_iter)
    )
    assert (fit.iterations[0], fit.converged[0]) == (iterations, max_iter > 3)
    np.testing.assert_allclose(fit.coefficients[0], point, atol=1e-7)


@given(rows=st.integers(4, 80), features=st.integers(1, 20), classes=st.integers(2, 4), k=st.integers(0, 10))
def test_a_fit_is_the_same_to_the_bit_alone_and_in_a_batch(rows, features, classes, k):
    packed = pack_rows(*make_blob_data(rows, features, classes), np.float32)
    loss = make_sic_loss(1 - 1 / k, 1 + 1 / k, 2.0) if k else make_focal_loss(0.2, 3, 1, "matched")
    positives, lambdas = np.arange(11) % classes, 2.0 ** np.arange(-6, 5)
    together = minimize(packed, loss, positives, lambdas, Settings())
    assert np.isfinite(together.coefficients).all()
    for index in range(11):
        alone = minimize(packed, loss, positives[[index]], lambdas[[index]], Settings())
        np.testing.assert_array_equal(alone.coefficients[0], together.coefficients[index])


def test_rows_too_large_for_the_cache_are_fitted_in_a_wider_batch_to_the_same_bits():
    packed, loss = (
        pack_rows(*make_blob_data(rows=9000, features=60), np.float32),
        make_sic_loss(7 / 8, 8 / 7, 2.0),
    )
    positives, lambdas = np.arange(26) % 3, 2.0 ** np.arange(-13, 13)
    together = minimize(packed, loss, positives, lambdas, Settings()).coefficients
    alone = [
        minimize(packed, loss, positives[[i]], lambdas[[i]], Settings()).coefficients[0] for i in range(26)
    ]
    np.testing.assert_array_equal(together, alone)


def test_tall_rows_whose_gradient_is_summed_in_stretches():
    x, labels = make_blob_data(rows=2500, features=7)
    slope = partial(functions.sic_loss_gradient, alpha=1.25, c_alpha=2.0)
    point, _ = oracle.solve(x, labels == 1, slope, slope, 0.5)
    fit = fit_one(x, labels, make_sic_loss(1.25, 1.25, 2.0), settings=Settings(), dtype=np.float32)
    np.testing.assert_allclose(fit.coefficients[0], point, atol=1e-3)


@pytest.mark.parametrize("alphas", [(7 / 8, 8 / 7), (0.3, 1.7)])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
def test_a_weight_counts_as_so_many_copies_of_the_row(alphas, layout):
    x, labels = make_blob_data()
    counts, loss = np.arange(len(x)) % 4, make_sic_loss(*alphas, 2.0)
    weighted = fit_one(layout(x), labels, loss, weights=counts.astype(float))
    repeated = fit_one(x.repeat(counts, axis=0), labels.repeat(counts), loss)
    np.testing.assert_allclose(weighted.coefficients, repeated.coefficients, atol=1e-7)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
def test_each_weighting_gives_the_fit_of_the_rows_that_it_keeps(layout):
    (x, labels), loss = make_blob_data(), make_sic_loss(7 / 8, 8 / 7, 2.0)
    selected = np.arange(len(x)) % 3 != np.arange(3)[:, None]
    rows = with_weightings(
        pack_rows(layout(x), labels, np.float64), layout(x), labels, selected.astype(float)
    )
    fits = minimize(rows, loss, np.ones(3, int), np.full(3, 0.5), Settings(), np.arange(3))
    for coefficients, own in zip(fits.coefficients, selected, strict=True):
        alone = fit_one(x[own], labels[own], loss, settings=Settings())
        np.testing.assert_allclose(coefficients, alone.coefficients[0], atol=1e-9)


def test_a_path_takes_fewer_steps_and_is_the_same_to_the_bit_alone_and_in_a_batch():
    rows, loss = pack_rows(*make_blob_data(classes=6), np.float64), make_sic_loss(7 / 8, 8 / 7, 2.0)
    positives, lambdas = np.arange(6).repeat(20), np.tile(2.0 ** np.arange(5, -15, -1), 6)
    cold, warm = (minimize(rows, loss, positives, lambdas, Settings(), path_length=n) for n in (1, 20))
    assert warm.converged.all()
    assert warm.iterations.sum() < cold.iterations.sum() / 3
    alone = minimize(rows, loss, positives[-20:], lambdas[-20:], Settings(), path_length=20)
    assert np.array_equal(alone.coefficients, warm.coefficients[-20:])


def test_a_problem_that_starts_at_its_optimum_takes_no_step():
    fit = fit_one(np.zeros((4, 2)), np.array([0, 1, 0, 1]), make_sic_loss(0.5, 1.5, 2.0))
    assert (fit.iterations[0], fit.converged[0], fit.coefficients.any()) == (0, True, False)


def test_a_class_that_the_rows_lack_is_refused():
    with pytest.raises(ValueError, match="positive class"):
        fit_one(*make_blob_data(), make_sic_loss(1, 1, 2.0), positive=3)


def test_the_largest_margin_wins_and_the_first_among_equals():
    x, _ = make_blob_data(rows=53)
    coefficients = np.random.default_rng(1).normal(size=(3, 4, 6)).astype(np.float32)
    coefficients[:, 3] = coefficients[:, 1]
    winners, margins = find_largest_margins(pack_blocks(x, np.float32), coefficients)
    expected = np.einsum("skc,rc->skr", coefficients[:, :3], np.column_stack([x, np.ones(53)]))
    np.testing.assert_array_equal(winners[:, :53], expected.argmax(axis=1))
    np.testing.assert_allclose(margins[:, :53], expected.max(axis=1), atol=1e-5)
