import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from sigtron_bench import FocalClassifier, SICClassifier
from sigtron_bench.functions import focal_loss_gradient, logitron_loss_gradient, sigtron

TIGHT = {"tol": 1e-8, "step_tol": 0, "max_iter": 2000}


def objective_gradient(model, x, score_slopes):
    return np.append(x.T @ score_slopes + model.lam * model.coef_[0], score_slopes.sum())


@pytest.mark.parametrize("lam", [0.01, 1, 30])
@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 3, 1: 0.5}])
def test_alpha_one_is_logistic_regression(two_classes, lam, class_weight):
    ours = SICClassifier(1, 1, lam=lam, class_weight=class_weight, **TIGHT).fit(*two_classes)
    theirs = LogisticRegression(C=1 / lam, class_weight=class_weight, solver="newton-cholesky", tol=1e-12)
    theirs.fit(*two_classes)
    assert_allclose(ours.coef_, theirs.coef_, rtol=0, atol=1e-4)
    assert_allclose(ours.intercept_, theirs.intercept_, rtol=0, atol=1e-4)
    assert_allclose(ours.predict_proba(two_classes[0]), theirs.predict_proba(two_classes[0]), atol=1e-5)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize(
    ("alpha_pos", "alpha_neg", "beta"),
    [(7 / 8, 8 / 7, 1), (0, 2, 1), (0.37, 1.001, 1), (1.6, 0.8, 2.5), (1, 1, 0.5)],
)
def test_a_sic_fit_is_a_minimum(two_classes, layout, alpha_pos, alpha_neg, beta):
    x, y = two_classes
    weights = np.random.default_rng(0).uniform(0, 2, len(y))
    model = SICClassifier(alpha_pos, alpha_neg, c_alpha=3, beta=beta, **TIGHT).fit(layout(x), y, weights)
    h = model.decision_function(layout(x))
    slopes = np.where(
        y == 1,
        logitron_loss_gradient(h, alpha_pos, c_alpha=3, beta=beta),
        -logitron_loss_gradient(-h, alpha_neg, c_alpha=3, beta=beta),
    )
    assert_allclose(objective_gradient(model, x, weights * slopes), 0, atol=1e-6)


@pytest.mark.parametrize("form", ["matched", "lin", "printed"])
def test_a_focal_fit_is_a_minimum(two_classes, form):
    x, y = two_classes
    model = FocalClassifier(pi=0.3, gamma=3, xi=0.5, form=form, **TIGHT).fit(x, y)
    signs = 2 * y - 1
    slopes = signs * focal_loss_gradient(signs * model.decision_function(x), 3, 0.5, form, positive=y == 1)
    assert_allclose(objective_gradient(model, x, np.where(y == 1, 0.3, 0.7) * slopes), 0, atol=1e-6)


def test_c_alpha_only_rescales_lambda(two_classes):
    wide = SICClassifier(c_alpha=5, lam=1, **TIGHT).fit(*two_classes)
    unit = SICClassifier(c_alpha=1, lam=5, **TIGHT).fit(*two_classes)
    assert_allclose(wide.coef_, 5 * unit.coef_, atol=1e-6)


def test_more_classes_are_one_vs_all(three_classes):
    x, y = three_classes
    alone = [SICClassifier(**TIGHT).fit(x, y == label).coef_[0] for label in range(3)]
    assert_allclose(SICClassifier(**TIGHT).fit(x, y).coef_, alone, atol=1e-6)


def test_probabilities_are_those_the_loss_implies(two_classes):
    x, y = two_classes
    model = SICClassifier(0.5, 1.25).fit(x, y)
    h = model.decision_function(x)
    pull_pos, pull_neg = 1 - sigtron(h, 0.5, c_alpha=2), 1 - sigtron(-h, 1.25, c_alpha=2)
    assert_allclose(model.predict_proba(x)[:, 1], pull_neg / (pull_pos + pull_neg), atol=1e-12)


@pytest.mark.parametrize("data", ["two_classes", "three_classes"])
@pytest.mark.parametrize(
    "model",
    [SICClassifier(0, 0), SICClassifier(2, 0.5, beta=2), FocalClassifier(pi=0.2, xi=2, form="printed")],
    ids=repr,
)
def test_probabilities_agree_with_predict_also_where_they_saturate(model, data, request):
    x, y = request.getfixturevalue(data)
    anywhere = np.random.default_rng(0).normal(size=(600, x.shape[1])) * np.logspace(-1, 3, 600)[:, None]
    probabilities = model.fit(x, y).predict_proba(anywhere)
    assert_allclose(probabilities.sum(axis=1), 1)
    assert np.array_equal(probabilities.argmax(axis=1), model.predict(anywhere))


@pytest.mark.parametrize("weightless", [0, 2])
def test_a_class_without_weight_is_never_predicted(three_classes, weightless):
    x, y = three_classes
    model = SICClassifier().fit(x, y, sample_weight=y != weightless)
    assert weightless not in model.predict(x)
    assert not model.predict_proba(x)[:, weightless].any()


def test_the_iteration_limit_warns(two_classes):
    with pytest.warns(ConvergenceWarning, match="max_iter=3"):
        assert SICClassifier(max_iter=3).fit(*two_classes).n_iter_.tolist() == [3]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_unscaled_features_do_not_end_the_fit_at_once():
    x, y = load_breast_cancer(return_X_y=True)
    assert SICClassifier().fit(x, y).score(x, y) > 0.94


def test_sparse_input_stays_sparse():
    x, y = sparse.eye_array(5000, format="csr"), np.arange(5000) % 2
    SICClassifier().fit(x[:4], y[:4])  # compiling is not what is measured
    tracemalloc.start()
    accuracy = SICClassifier().fit(x, y).score(x, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert accuracy == 1
    assert peak < 5000 * 5000 * 8 / 5
