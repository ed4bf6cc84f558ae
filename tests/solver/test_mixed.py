"""Rare columns as entries give the optimum of the whole matrix."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from sigtron_bench.solver.lbfgs import Settings, minimize
from sigtron_bench.solver.losses import make_sic_loss
from sigtron_bench.solver.mixed import pack_mixed

pytestmark = pytest.mark.slow  # the solver is compiled once more
LOGISTIC = make_sic_loss(1, 1, 1)


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(("rare_columns", "dense_columns"), [(13, 4), (7, 0), (0, 3), (22, 8)])
def test_it_finds_scikit_learns_optimum(rare_columns, dense_columns, is_weighted):
    random = np.random.default_rng(0)
    rare = random.normal(size=(301, rare_columns)) * (random.random((301, rare_columns)) < 0.1)
    dense = random.normal(size=(301, dense_columns))
    x = np.hstack([rare, dense])
    labels = np.digitize(x.sum(axis=1) + random.logistic(size=301), [-1, 1])
    weights = random.uniform(0.5, 2, 301) if is_weighted else None
    rows = pack_mixed(sparse.csr_matrix(rare), dense, labels, np.float32, weights)

    positives, lambdas = np.repeat([0, 1, 2], 2), np.tile([4.0, 0.5], 3)
    for path_length in (1, 2):
        fits = minimize(
            rows, LOGISTIC, positives, lambdas, Settings(tol=1e-4, step_tol=1e-6), None, path_length
        )
        for positive, lam, found in zip(positives, lambdas, fits.coefficients, strict=True):
            peer = LogisticRegression(C=1 / lam, tol=1e-10).fit(x, labels == positive, sample_weight=weights)
            np.testing.assert_allclose(found, np.append(peer.coef_, peer.intercept_), atol=1e-3)
