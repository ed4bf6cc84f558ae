from itertools import compress

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_wine
from sklearn.metrics import average_precision_score, get_scorer, make_scorer, recall_score
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    ShuffleSplit,
    StratifiedKFold,
    cross_val_score,
)

from sigtron_bench import SICClassifier, SICClassifierCV

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.mark.parametrize(
    ("data", "scoring"),
    [
        ("two_classes", None),
        ("two_classes", "roc_auc"),
        ("three_classes", None),
        ("three_classes", "neg_log_loss"),
    ],
)
def test_scores_are_those_of_a_grid_search(data, scoring, request):
    x, y = request.getfixturevalue(data)
    shapes, lams = {"alpha_pos": [0.5, 1.3], "alpha_neg": [1.25]}, [0.1, 3, 100]
    ours = SICClassifierCV(**shapes, lams=lams, cv=3, scoring=scoring).fit(x, y)
    search = GridSearchCV(SICClassifier(), {**shapes, "lam": lams}, cv=3, scoring=scoring).fit(x, y)
    assert_allclose(ours.scores_.mean(axis=0).ravel(), search.cv_results_["mean_test_score"])
    assert ours.best_score_ == pytest.approx(search.best_score_)
    refit = SICClassifier(ours.alpha_pos_, ours.alpha_neg_, lam=ours.lam_)
    assert cross_val_score(refit, x, y, cv=3, scoring=scoring).mean() == pytest.approx(search.best_score_)
    assert np.array_equal(ours.predict_proba(x), refit.fit(x, y).predict_proba(x))


def test_ties_go_to_the_largest_lambda_and_the_first_pair():
    x, y = np.tile([[-1.0], [1.0]], (10, 1)), ["no", "yes"] * 10
    model = SICClassifierCV(alpha_pos=[1.5, 0.5], alpha_neg=1).fit(x, y)
    assert (model.lam_, model.alpha_pos_, model.best_score_) == (32, 1.5, 1)


@pytest.mark.slow
def test_threads_change_nothing_on_the_whole_grid(three_classes):
    one, two = (SICClassifierCV("grid", "grid", lams=1, cv=2, n_jobs=n).fit(*three_classes) for n in (1, 2))
    assert one.scores_.shape == (2, 400, 1)
    assert np.array_equal(one.scores_, two.scores_)


def test_groups_and_sparse_rows(two_classes):
    x, y = two_classes
    groups, folds = np.arange(len(y)) % 3, GroupKFold(3)
    model = SICClassifierCV(lams=4, cv=folds).fit(sparse.coo_matrix(x), y, groups=groups)
    assert_allclose(
        model.scores_.ravel(), cross_val_score(SICClassifier(lam=4), x, y, groups=groups, cv=folds)
    )


@pytest.mark.parametrize("y", [[0, 0, 1, 1], [0, 0, 1, 1, 2, 2]])
def test_a_class_absent_from_a_fold_is_never_predicted(y):
    model = SICClassifierCV(cv=KFold(len(y) // 2)).fit(np.eye(len(y)), y)
    assert not model.scores_.any()


@pytest.mark.filterwarnings("ignore:Only one class")
def test_a_fold_that_cannot_be_scored_is_left_out():
    x, y = np.array([[0.0], [0], [0], [1], [0], [1]]), [0, 0, 0, 1, 0, 1]
    assert SICClassifierCV(lams=1, cv=KFold(3), scoring="roc_auc").fit(x, y).best_score_ == 1


LAMS = [0.1, 3, 100]


def fit_both_searches(x, y, sample_weight=None, class_weight=None, **arguments):
    """Ours, `GridSearchCV`, and its scores by fold and λ."""
    ours = SICClassifierCV(lams=LAMS, class_weight=class_weight, **arguments).fit(x, y, sample_weight)
    search = GridSearchCV(SICClassifier(class_weight=class_weight), {"lam": LAMS}, **arguments)
    search.fit(x, y, sample_weight=sample_weight)
    by_fold = [search.cv_results_[f"split{fold}_test_score"] for fold in range(search.n_splits_)]
    return ours, search, np.array(by_fold)


def with_two_rare_rows(x, y):
    """Of five stratified folds, three hold out no row of the last class."""
    rows = np.append(np.flatnonzero(y < y.max())[::2], np.flatnonzero(y == y.max())[:2])
    return x[rows], y[rows]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("class_weight", ["balanced", {0: 3, 1: 0.5}])
def test_class_weights_come_from_the_training_rows_alone(two_classes, class_weight, weighted):
    weights = np.arange(len(two_classes[1])) % 4 if weighted else None
    ours, _, theirs = fit_both_searches(
        *two_classes, weights, class_weight, cv=KFold(3), scoring="neg_brier_score"
    )
    assert_allclose(ours.scores_[:, 0], theirs, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:y_pred contains classes")
@pytest.mark.parametrize("scoring", [None, "balanced_accuracy"])
@pytest.mark.parametrize("absent", [0, 1, 2])
def test_a_fold_that_trains_on_two_of_three_classes_is_one_problem(three_classes, absent, scoring):
    x, y = three_classes
    even = np.arange(len(y)) % 2 == 0
    folds = [(np.flatnonzero(even & (y != absent)), np.flatnonzero(~even))]
    ours, _, theirs = fit_both_searches(x, y, class_weight="balanced", cv=folds, scoring=scoring)
    assert_allclose(ours.scores_[:, 0], theirs)


def test_unscaled_rows_and_overlapping_folds():
    folds = ShuffleSplit(3, test_size=0.4, random_state=0)
    ours, _, theirs = fit_both_searches(*load_wine(return_X_y=True), cv=folds, scoring="neg_log_loss")
    assert_allclose(ours.scores_[:, 0], theirs, rtol=1e-9)


@pytest.mark.parametrize("scoring", [None, "neg_brier_score", "f1", lambda model, x, y: -model.score(x, y)])
def test_score_is_the_metric_that_chose(two_classes, scoring):
    x, y = two_classes
    ours = SICClassifierCV(lams=3, cv=2, scoring=scoring).fit(x[:300], y[:300])
    search = GridSearchCV(SICClassifier(), {"lam": [3]}, cv=2, scoring=scoring).fit(x[:300], y[:300])
    assert ours.score(x[300:], y[300:]) == search.score(x[300:], y[300:])


def test_score_takes_weights(two_classes):
    x, y = two_classes
    model, weights = SICClassifierCV(lams=3, cv=2, scoring="recall").fit(x, y), np.arange(len(y)) % 4
    assert model.score(x, y, weights) == recall_score(y, model.predict(x), sample_weight=weights)


@pytest.mark.filterwarnings("ignore:The scoring")
@pytest.mark.parametrize(
    "scoring", [lambda model, x, y: model.score(x, y), make_scorer(lambda y, guess: np.mean(y == guess))]
)
def test_a_scorer_that_takes_no_weights_scores_without_them(two_classes, scoring):
    with pytest.warns(UserWarning, match="takes no sample_weight"):
        ours, _, theirs = fit_both_searches(*two_classes, np.arange(569) % 4, cv=3, scoring=scoring)
    assert_allclose(ours.scores_[:, 0], theirs)


def test_an_own_scorer_gets_the_weights_and_the_named_columns(two_classes):
    def cost(model, x, y, sample_weight=None):
        return -(sample_weight * x["x0"].abs() * (y != model.predict(x))).sum()

    x, y = pd.DataFrame(two_classes[0]).add_prefix("x"), pd.Series(two_classes[1]).map({0: "a", 1: "b"})
    ours, _, theirs = fit_both_searches(x, y, np.arange(569) % 4, cv=3, scoring=cost)
    assert_allclose(ours.scores_[:, 0], theirs)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("data", "scoring"),
    [
        *[("two_classes", name) for name in ("average_precision", "neg_log_loss", "roc_auc", "recall", "f1")],
        ("two_classes", "matthews_corrcoef"),
        ("two_classes", lambda model, x, y: average_precision_score(y, model.decision_function(x))),
        ("three_classes", "neg_log_loss"),
        ("three_classes", "roc_auc_ovr"),
        ("three_classes", make_scorer(recall_score, labels=[2], average="macro")),
    ],
)
def test_folds_without_the_class_that_the_metric_needs_are_left_out(data, scoring, request):
    x, y = with_two_rare_rows(*request.getfixturevalue(data))
    folds = list(StratifiedKFold(5).split(x, y))
    complete = np.array([y.max() in y[test] for _, test in folds])
    ours = SICClassifierCV(lams=LAMS, cv=folds, scoring=scoring).fit(x, y)
    _, search, theirs = fit_both_searches(x, y, cv=list(compress(folds, complete)), scoring=scoring)
    assert complete.sum() == 2
    assert np.isnan(ours.scores_[~complete]).all()
    assert_allclose(ours.scores_[complete, 0], theirs)
    assert ours.best_score_ == pytest.approx(search.best_score_)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("scoring", [None, "balanced_accuracy", "f1_macro", get_scorer("accuracy")])
def test_folds_without_a_class_count_where_the_metric_can_score_them(two_classes, scoring):
    ours, _, theirs = fit_both_searches(*with_two_rare_rows(*two_classes), cv=5, scoring=scoring)
    assert not np.isnan(theirs).any()
    assert_allclose(ours.scores_[:, 0], theirs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scoring": ["f1", "recall"]}, "scoring must be None, one metric's name or a callable"),
        ({"scoring": lambda *_: {"f1": 1}}, "scoring must return one number"),
        ({"scoring": make_scorer(recall_score, pos_label=7)}, "pos_label=7"),
        ({"scoring": lambda *_: np.nan}, "no fold on which"),
        ({"cv": [([], [0, 1])]}, "without training rows"),
    ],
)
def test_a_search_that_cannot_score_says_why(two_classes, arguments, message):
    with pytest.raises(ValueError, match=message):
        SICClassifierCV(lams=1, **arguments).fit(*two_classes)
