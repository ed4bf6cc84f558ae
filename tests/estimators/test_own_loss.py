import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit, log_expit
from sklearn.base import clone
from sklearn.datasets import load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.multiclass import OneVsRestClassifier
from sklearn.preprocessing import scale
from sklearn.svm import LinearSVC
from sklearn.utils.estimator_checks import check_estimator

from sigtron_bench import LossClassifier, SICClassifier

pytestmark = pytest.mark.slow  # it compiles the solver once more
TIGHT = {"tol": 1e-6, "step_tol": 0, "max_iter": 2000}
RAW, Y = load_wine(return_X_y=True)
X = scale(RAW)


def logistic(margin):
    return -log_expit(margin)


def adjusted(margin, class_rows, other_rows, tau):
    return logistic(margin + tau * np.log(class_rows / other_rows))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("arguments", [{}, {"loss": adjusted, "params": {"tau": 0.2}}])
def test_scikit_learn_checks_with_none_excused(arguments):
    check_estimator(LossClassifier(**arguments))


@pytest.mark.parametrize("arguments", [{"loss": logistic}, {"derivative": lambda margin: -expit(-margin)}])
@pytest.mark.parametrize("x", [X, RAW, sparse.csr_matrix(X)], ids=["standardized", "raw", "sparse"])
@pytest.mark.parametrize("y", [Y == 0, Y], ids=["two classes", "three"])
def test_it_is_logistic_regression_when_given_its_loss(arguments, x, y):
    ours = LossClassifier(**arguments, lam=4, **TIGHT).fit(x, y)
    theirs = OneVsRestClassifier(LogisticRegression(C=1 / 4, solver="newton-cholesky", tol=1e-10)).fit(x, y)
    np.testing.assert_allclose(ours.decision_function(x), theirs.decision_function(x), atol=1e-3)
    np.testing.assert_allclose(ours.predict_proba(x), theirs.predict_proba(x), atol=1e-4)


def test_it_is_the_linear_svm_when_given_the_squared_hinge():
    ours = LossClassifier(lambda margin: np.maximum(0, 1 - margin) ** 2, lam=20, **TIGHT).fit(X, Y)
    theirs = LinearSVC(C=1 / 20, intercept_scaling=100, tol=1e-10, max_iter=100_000).fit(X, Y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-3)


def test_the_positive_side_is_the_second_class_and_each_side_gets_its_counts():
    def uneven(margin, positive, class_rows):
        return (3 if positive else 1) * logistic(margin - 20 / class_rows)

    def objective(point):
        h = X @ point[:-1] + point[-1]
        losses = np.where(Y == 0, uneven(h, True, (Y == 0).sum()), uneven(-h, False, (Y != 0).sum()))
        return losses.sum() + 2 * point[:-1] @ point[:-1]

    ours = LossClassifier(uneven, lam=4, **TIGHT).fit(X, np.where(Y == 0, "yes", "no"))
    expected = minimize(objective, np.zeros(X.shape[1] + 1), jac="3-point", tol=1e-7).x
    np.testing.assert_allclose([*ours.coef_[0], *ours.intercept_], expected, atol=1e-3)


@pytest.mark.parametrize(
    "arguments", [{"loss": lambda m: expit(-m)}, {"derivative": lambda m: -1.0 * (m < 1)}]
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_probabilities_agree_with_the_predictions_for_any_shape(arguments):
    model = LossClassifier(**arguments).fit(X, Y == 1)
    probabilities = model.predict_proba(30 * X)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert np.array_equal(probabilities.argmax(axis=1), model.predict(30 * X))


def test_a_second_fit_uses_the_function_as_it_is_then_and_a_pickle_predicts_alike():
    params = {"tau": 0}
    model = LossClassifier(adjusted, params=params)
    before = model.fit(X, Y).intercept_
    params["tau"] = 2
    assert (model.fit(X, Y).intercept_ > before + 0.5).all()
    assert np.array_equal(pickle.loads(pickle.dumps(model)).predict_proba(X), model.predict_proba(X))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"loss": logistic, "derivative": logistic}, "not both"),
        ({"loss": "logistic"}, "is not a function"),
        ({"derivative": logistic}, "give it as `loss`"),
        ({"loss": adjusted}, "missing a required argument: 'tau'"),
        ({"params": 3}, "params must be a dict"),
    ],
)
def test_a_function_that_cant_serve_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        LossClassifier(**arguments).fit(X, Y)


def test_a_tiny_loss_is_normalized():
    ours = LossClassifier(lambda margin: 1e-6 * logistic(margin), **TIGHT).fit(X, Y)
    expected = OneVsRestClassifier(LogisticRegression(tol=1e-10)).fit(X, Y)
    np.testing.assert_allclose(ours.decision_function(X), expected.decision_function(X), atol=1e-3)


@pytest.mark.parametrize("estimator", [LossClassifier(), SICClassifier(1, 1)])
@pytest.mark.parametrize("x", [X, RAW], ids=["standardized", "raw"])
@pytest.mark.parametrize("weight", [1 / len(Y), 1e-12, 1e12])
def test_the_tolerances_follow_the_total_weight(estimator, x, weight):
    ours = clone(estimator).set_params(lam=weight).fit(x, Y == 0, sample_weight=np.full(len(Y), weight))
    expected = LogisticRegression(solver="newton-cholesky", tol=1e-10).fit(x, Y == 0)
    np.testing.assert_allclose(ours.coef_, expected.coef_, atol=0.02)
