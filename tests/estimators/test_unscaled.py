"""On features of any scale the fits reach the optimum that scipy finds, or warn."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import logit
from sklearn import datasets
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold
from sklearn.preprocessing import scale

from sigtron_bench import FocalClassifier, SICClassifier, SICClassifierCV
from sigtron_bench.functions import focal_loss, focal_loss_gradient, sic_loss, sic_loss_gradient
from sigtron_bench.solver import lbfgs, losses
from sigtron_bench.solver.rows import pack_rows

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
TIGHT = {"tol": 1e-7, "step_tol": 0, "max_iter": 2000}
LAYOUTS = [np.asarray, sparse.csr_array]
CLASSIFIERS = {
    "sic": SICClassifier,
    "focal": FocalClassifier,
    "cv": lambda **stopping: SICClassifierCV(lams=[1, 4], cv=2, **stopping),
}


def real(load, is_positive, **arguments):
    x, target = load(return_X_y=True, **arguments)
    return x, is_positive(target)


def make_synthetic_data(columns_from, rows=400):
    """Labels that depend on three normal columns, and what the features make of those."""
    random = np.random.default_rng(0)
    z = random.normal(size=(rows, 3))
    return np.column_stack(columns_from(*z.T)), z @ [1, -1, 2] + random.logistic(size=rows) > 0.5


REAL = {
    "breast cancer": real(datasets.load_breast_cancer, lambda y: y == 1),
    "wine": real(datasets.load_wine, lambda y: y == 1),
    "iris": real(datasets.load_iris, lambda y: y == 1),
    "digits": real(datasets.load_digits, lambda y: y == 8),
    "diabetes": real(datasets.load_diabetes, lambda y: y > 140, scaled=False),
}
MADE_UP = {
    "a price": make_synthetic_data(lambda a, b, c: [a, b, 500 + 100 * c]),
    "years and salaries": make_synthetic_data(lambda a, b, c: [a, 2000 + 10 * b, 6e4 + 2e4 * c]),
    "nanoseconds": make_synthetic_data(lambda a, b, c: [a, b, 1.7e18 + 1e15 * c]),
    "start and end": make_synthetic_data(lambda a, b, c: [1.7e9 + 1e7 * a, b, 1.7e9 + 1e7 * a + 1e3 * c]),
    "a constant": make_synthetic_data(lambda a, b, c: [a, b, c, 0 * c + 2020.1]),
    "mostly zeros": make_synthetic_data(lambda a, b, c: [a, b, 1e5 * c * (c > 1)]),
    "a long tail": make_synthetic_data(lambda a, b, c: [a, b, np.exp(4 * c)]),
    "all tiny": make_synthetic_data(lambda a, b, c: [1e-6 * a, 1e-6 * b, 1e-6 * c]),
}
DATA = REAL | MADE_UP


def summed_loss(is_focal, h, y):
    """With the default parameters: the loss, and its derivative in each score."""
    signs = np.where(y, 1, -1)
    if is_focal:
        return focal_loss(signs * h, 2, 1).sum() / 2, signs * focal_loss_gradient(signs * h, 2, 1) / 2
    total, slopes = 0, np.zeros(len(h))
    for rows, alpha in ((y, 7 / 8), (~y, 8 / 7)):
        total += sic_loss((signs * h)[rows], alpha, c_alpha=2).sum()
        slopes[rows] = sic_loss_gradient((signs * h)[rows], alpha, c_alpha=2)
    return total, signs * slopes


@cache
def optimum(name, is_focal, lam):
    """The least objective and its AUC. scipy is given whitened coordinates, without which it fails too."""
    x, y = DATA[name]
    centred = x - np.median(x, axis=0)
    design = np.column_stack([centred, np.ones(len(x))])
    penalty = np.sqrt(lam) * np.eye(x.shape[1], x.shape[1] + 1)
    basis = np.linalg.qr(np.vstack([design, penalty]))[0]
    to_scores, to_penalty = basis[: len(x)], basis[len(x) :]

    def objective(point):
        loss, slopes = summed_loss(is_focal, to_scores @ point, y)
        root = to_penalty @ point
        return loss + root @ root / 2, to_scores.T @ slopes + to_penalty.T @ root

    options = {"ftol": 0, "gtol": 1e-7, "maxcor": 50}
    best = minimize(objective, np.zeros(design.shape[1]), jac=True, method="L-BFGS-B", options=options)
    return best.fun, roc_auc_score(y, to_scores @ best.x)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", CLASSIFIERS)
@pytest.mark.parametrize("name", DATA)
def test_the_optimum_is_scipys(name, kind, layout):
    x, y = DATA[name]
    tight, default = (CLASSIFIERS[kind](**stopping).fit(layout(x), y) for stopping in (TIGHT, {}))
    lam, w = getattr(tight, "lam_", 1), tight.coef_[0]
    reached = summed_loss(kind == "focal", tight.decision_function(layout(x)), y)[0] + lam * w @ w / 2
    assert reached == pytest.approx(optimum(name, kind == "focal", lam)[0], rel=1e-6)
    best_auc = optimum(name, kind == "focal", getattr(default, "lam_", 1))[1]
    assert roc_auc_score(y, default.decision_function(layout(x))) == pytest.approx(best_auc, abs=0.005)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_weights_count_as_repeated_rows_and_a_weightless_outlier_as_none(layout):
    x, y = datasets.load_wine(return_X_y=True)
    weights = np.arange(len(y)) % 3
    x[0] = 1e30
    weighted = SICClassifier(**TIGHT).fit(layout(x), y, weights)
    repeated = SICClassifier(**TIGHT).fit(x.repeat(weights, axis=0), y.repeat(weights))
    assert_allclose(weighted.decision_function(x[1:]), repeated.decision_function(x[1:]), atol=1e-5)


def test_standardized_rows_and_their_folds_get_the_papers_solver_to_the_bit():
    x, y = REAL["digits"]  # with constant columns, and some that are nearly so
    x, loss = scale(x), losses.make_sic_loss(7 / 8, 8 / 7, 2)
    for rows in [np.arange(len(y)), *(train for train, _ in KFold(2).split(x))]:
        packed = pack_rows(x[rows], y[rows].astype(int), np.float64)
        plain = lbfgs.minimize(packed, loss, np.array([1]), np.array([8.0]), lbfgs.Settings())
        assert np.array_equal(SICClassifier(lam=8).fit(x[rows], y[rows]).coef_, plain.coefficients[:, :-1])


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_too_few_iterations_warn(kind):
    with pytest.warns(ConvergenceWarning, match="max_iter=5"):
        CLASSIFIERS[kind](max_iter=5).fit(*REAL["breast cancer"])


def test_a_small_step_far_from_the_optimum_warns(two_classes):
    with pytest.warns(ConvergenceWarning, match="small step"):
        model = SICClassifier(1, 1, lam=1e8).fit(*two_classes)
    assert model.intercept_[0] < logit(two_classes[1].mean()) / 2  # the optimum is at the base rate


@pytest.mark.parametrize("layout", LAYOUTS)
def test_values_whose_squares_overflow_are_refused(layout):
    with pytest.raises(ValueError, match="1e\\+200, too large"):
        SICClassifier().fit(layout([[1e200], [0.0]]), [0, 1])


def test_unscaled_sparse_rows_stay_sparse_and_unchanged():
    y = np.arange(3000) % 2
    x = sparse.hstack([1000 * sparse.eye_array(3000), 2000.0 + y[:, None]], format="csr")
    before = x.copy()
    SICClassifier().fit(x[:4], y[:4])  # compiling is not what is measured
    tracemalloc.start()
    model = SICClassifier().fit(x, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.score(x, y) == 1
    assert peak < 3000 * 3000 * 8 / 5
    assert (x != before).nnz == 0
