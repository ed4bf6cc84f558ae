import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize
from sklearn.datasets import load_wine
from sklearn.model_selection import KFold, LeaveOneOut, RepeatedStratifiedKFold, TimeSeriesSplit

from sigtron_bench import SICClassifier, SICClassifierCV
from sigtron_bench.functions import sic_loss, sic_loss_gradient

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
TIGHT = {"tol": 1e-7, "step_tol": 0, "max_iter": 1000}
LAYOUTS = [np.asarray, sparse.csr_array]


def collect_fold_models(x, y, sample_weight=None, **arguments):
    """The fits of a search, by fold and then λ, as a scorer sees them."""
    models = []

    def keep(model, x, y, sample_weight=None):
        models.append(model)
        return len(models)

    SICClassifierCV(scoring=keep, **arguments).fit(x, y, sample_weight)
    return models


def objective(point, x, y, lam):
    w, signs = point[:-1], np.where(y, 1, -1)
    margins, total, slopes = signs * (x @ w + point[-1]), lam * w @ w / 2, np.zeros(len(y))
    for rows, alpha in ((y, 7 / 8), (~y, 8 / 7)):
        total += sic_loss(margins[rows], alpha, c_alpha=2).sum()
        slopes[rows] = signs[rows] * sic_loss_gradient(margins[rows], alpha, c_alpha=2)
    return total, np.append(x.T @ slopes + lam * w, slopes.sum())


@pytest.fixture(scope="module", params=["standardized", "unscaled", "separable"])
def solved(request):
    """Rows, a fold, and scipy's least objective on it for each λ of the grid."""
    random = np.random.default_rng(0)
    z = random.normal(size=(200, 5)) @ (np.eye(5) + 0.5) / 2
    y = z @ [2, -2, 1, 0, 0] + (request.param != "separable") * random.logistic(size=200) > 1
    spreads, centres = ([1, 1, 300, 10, 0.01], 2000) if request.param == "unscaled" else (1, 0)
    train, test = next(KFold(4).split(z))
    units, optima = np.append(np.maximum(spreads, np.ones(5)), 1), []
    point = np.zeros(6)
    for lam in 2.0 ** np.arange(5, -15, -1):

        def in_units(point, lam=lam):
            value, gradient = objective(point / units, z[train] * spreads, y[train], lam)
            return value, gradient / units

        best = minimize(in_units, point, jac=True, method="BFGS", options={"gtol": 1e-6})
        point = best.x
        optima.insert(0, best.fun)
    return z * spreads + centres, y, train, test, np.array(optima)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_warm_fit_is_as_close_to_scipys_optimum_as_a_cold_one(solved, layout):
    x, y, train, test, optima = solved

    def gaps(**arguments):
        models = collect_fold_models(layout(x), y, cv=[(train, test)], **arguments)
        points = [(np.append(model.coef_, model.intercept_), model.lam) for model in models]
        return np.array([objective(point, x[train], y[train], lam)[0] for point, lam in points]) - optima

    cold, warm = gaps(), gaps(warm_start=True)
    assert (warm <= np.maximum(cold, 1e-4)).all()
    assert_allclose(gaps(warm_start=True, **TIGHT), 0, atol=1e-6)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_held_out_labels_do_not_reach_a_folds_fits(two_classes, layout):
    (x, y), folds = two_classes, list(KFold(4).split(two_classes[0]))
    flipped = y.copy()
    flipped[folds[2][1]] ^= 1
    one, other = (
        collect_fold_models(layout(x), labels, cv=folds, warm_start=True, max_iter=3, lams=[1e-3, 1])
        for labels in (y, flipped)
    )
    same = [np.allclose(a.coef_, b.coef_, rtol=0, atol=1e-9) for a, b in zip(one, other, strict=True)]
    assert same == [False] * 4 + [True] * 2 + [False] * 2


ROWS = np.arange(178)


@pytest.mark.parametrize(
    "cv",
    [
        RepeatedStratifiedKFold(n_splits=3, n_repeats=3, random_state=0),
        KFold(3),  # the rows are sorted by class, so some folds lack one
        TimeSeriesSplit(4),
        [(ROWS[::2].repeat(2), ROWS[1::2]), (ROWS % 3 > 0, ROWS % 3 == 0), (ROWS[::9], ROWS[1::9])],
    ],
    ids=["nine folds", "missing classes", "growing", "repeats, masks and few rows"],
)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_with_a_tight_tolerance_any_folds_get_the_cold_fits(cv, layout):
    x, y = load_wine(return_X_y=True)
    rows = layout(x[:, [0, 1, 12]]), y, ROWS % 4
    arguments = {"cv": cv, "lams": [0.1, 1, 10], "class_weight": "balanced", **TIGHT}
    cold, warm = (collect_fold_models(*rows, warm_start=each, **arguments) for each in (False, True))
    for one, other in zip(cold, warm, strict=True):
        assert_allclose(other.decision_function(rows[0]), one.decision_function(rows[0]), atol=1e-4)


def test_it_takes_fewer_iterations_and_ends_with_the_cold_fit_of_its_choice(two_classes):
    cold, warm = (
        sum(model.n_iter_[0] for model in collect_fold_models(*two_classes, cv=3, warm_start=each))
        for each in (False, True)
    )
    assert warm < cold / 2
    search = SICClassifierCV(cv=3, warm_start=True).fit(*two_classes)
    assert np.array_equal(search.coef_, SICClassifier(lam=search.lam_).fit(*two_classes).coef_)


def test_threads_change_nothing(three_classes):
    x, y = (each[::15] for each in three_classes)
    arguments = {"alpha_pos": [0.5, 1.5], "lams": [1, 4], "cv": LeaveOneOut(), "warm_start": True}
    one, many = (
        SICClassifierCV(
            scoring=lambda model, x, y: model.decision_function(x).sum(), n_jobs=n, **arguments
        ).fit(x, y)
        for n in (1, 5)
    )
    assert one.scores_.shape == (12, 2, 2)
    assert np.array_equal(one.scores_, many.scores_, equal_nan=True)
    assert np.isfinite(one.scores_).all()
