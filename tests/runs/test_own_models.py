"""Users' own models: their names in what a run writes, and scikit-learn's meta-estimators."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from imblearn.over_sampling import SMOTE
from imblearn.pipeline import make_pipeline as resampling_pipeline
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import AdaBoostClassifier, StackingClassifier, VotingClassifier
from sklearn.feature_selection import RFECV
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV, RandomizedSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sigtron_bench.errors import InputError
from sigtron_bench.evaluation.folds import FoldRule, make_inner_folds
from tests.runs.commands import invoke
from tests.shortcuts import no_figures
from tests.toy_data import build_own_model, make_rare_dataset, run_search, score_test_rows

DATA = make_rare_dataset(120, 20)


class Spy(LogisticRegression):
    """Notes how much a positive row outweighs a negative one, in each fit."""

    ratios = []  # noqa: RUF012

    def fit(self, x, y, sample_weight=None):
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        Spy.ratios.append(weights[y == 1].mean() / weights[y == 0].mean())
        return super().fit(x, y, sample_weight)


class Careless(ClassifierMixin, BaseEstimator):
    def fit(self, x, y, **ignored):
        return self

    def predict(self, x):
        return np.zeros(len(x))


def scaled():
    return make_pipeline(StandardScaler(), Spy())


def voting(*members):
    return VotingClassifier([(f"m{index}", one) for index, one in enumerate(members)], voting="soft")


META_ESTIMATORS = {
    "voting": lambda: voting(Spy(), AdaBoostClassifier(n_estimators=2), "drop"),
    "voting of pipelines": lambda: voting(Spy(), scaled()),
    "stacking": lambda: StackingClassifier([("spy", Spy())], cv=2),
    "stacking with a final pipeline": lambda: StackingClassifier([("spy", Spy())], scaled(), cv=2),
    "search": lambda: GridSearchCV(Spy(), {"C": [1, 2]}, cv=2),
    "random search": lambda: RandomizedSearchCV(Spy(), {"C": [1, 2]}, n_iter=1, cv=2),
    "search of a pipeline": lambda: GridSearchCV(scaled(), {"spy__C": [1, 2]}, scoring="f1", cv=2),
    "pipeline with a search": lambda: make_pipeline(StandardScaler(), META_ESTIMATORS["search"]()),
    "search with several scorers": lambda: GridSearchCV(
        scaled(), {"spy__C": [1, 2]}, scoring=["f1", "roc_auc"], refit="f1", cv=2
    ),
    "search with named scorers": lambda: GridSearchCV(
        scaled(), {}, scoring={"mine": "f1"}, refit="mine", cv=2
    ),
    "feature elimination": lambda: RFECV(Spy(), cv=2, step=3),
    "imbalanced-learn's pipeline": lambda: resampling_pipeline(StandardScaler(), Spy()),
    "one-vs-rest": lambda: OneVsRestClassifier(Spy()),
    "fixed threshold": lambda: FixedThresholdClassifier(Spy()),
}
DEAF = {
    "voting with neighbours": lambda: voting(Spy(), KNeighborsClassifier()),
    "stacking with final neighbours": lambda: StackingClassifier([("spy", Spy())], KNeighborsClassifier()),
    "search of neighbours": lambda: GridSearchCV(KNeighborsClassifier(), {}),
    "careless": Careless,
    "pipeline with a sampler": lambda: resampling_pipeline(SMOTE(), Spy()),
    "search of a pipeline with a sampler": lambda: GridSearchCV(resampling_pipeline(SMOTE(), Spy()), {}),
    "search of a careless one": lambda: GridSearchCV(Careless(), {}),
}


def build(kind):
    return (META_ESTIMATORS | DEAF)[kind]()


def model(kind, remedies=""):
    return build_own_model(f"{__name__}.build", remedies, params={"kind": kind})


@pytest.mark.parametrize("kind", META_ESTIMATORS)
def test_the_weights_arrive_in_every_fit_inside_a_meta_estimator(kind):
    for remedies, ratio in (("+weights", 100 / 20), ("", 1)):
        Spy.ratios.clear()
        score_test_rows(model(kind, remedies), DATA)
        assert Spy.ratios
        assert Spy.ratios == pytest.approx([ratio] * len(Spy.ratios))


@pytest.mark.parametrize("kind", DEAF)
def test_weights_that_would_not_reach_every_classifier_are_refused(kind):
    with pytest.raises(InputError, match="takes neither sample_weight nor class_weight"):
        model(kind, "+weights")


def test_stacking_predicts_as_it_does_alone_and_takes_a_threshold():
    alone = build("stacking").fit(DATA.x_train, DATA.y_train == 0)
    ours = score_test_rows(model("stacking"), DATA)
    np.testing.assert_allclose(ours.scores[0], alone.decision_function(DATA.x_test))
    assert run_search(model("stacking", "+threshold"), DATA, "balanced_accuracy").threshold < 0


def test_a_pipeline_without_a_classifier_is_refused():
    with pytest.raises(InputError, match="is not a classifier"):
        build_own_model(f"{__name__}.only_scaling")


def only_scaling():
    return make_pipeline(StandardScaler())


@pytest.mark.parametrize("select_by", ["accuracy", "balanced_accuracy", "roc_auc"])
@pytest.mark.parametrize("failing", [[500], [500, 600, 700, 800, 900]])
def test_a_candidate_that_fails_is_left_out_and_counted(select_by, failing):
    knn = "sklearn.neighbors.KNeighborsClassifier"
    found = run_search(build_own_model(knn, tune={"n_neighbors": [*failing, 9, 3]}), DATA, select_by)
    without = run_search(build_own_model(knn, tune={"n_neighbors": [9, 3]}), DATA, select_by)
    assert (found.metrics, found.cv_score) == (without.metrics, without.cv_score)
    parameters = json.loads(found.parameters)
    assert parameters["n_neighbors"] == json.loads(without.parameters)["n_neighbors"]
    assert parameters["failed_candidates"] == len(failing)
    assert "n_neighbors = 500" in parameters["first_failure"]
    with pytest.raises(ValueError, match="n_neighbors = 500"):
        run_search(build_own_model(knn, tune={"n_neighbors": failing}), DATA, select_by)


class Unsure(LogisticRegression):
    def decision_function(self, x):
        return np.append(np.full(len(x) - 2, np.nan), [0, 1])

    def predict(self, x):
        return np.zeros(len(x))


def test_scores_that_are_nan_fail_the_model():
    with pytest.raises(ValueError, match="decision_function gave NaN for 28 of 30 rows"):
        run_search(build_own_model(Unsure), DATA)


class OneColumn(Careless):
    def predict_proba(self, x):
        return np.ones((len(x), 1))


def test_probabilities_in_one_column_fail_the_model_with_their_shape():
    with pytest.raises(ValueError, match=r"predict_proba gave the shape \(30, 1\), and not \(30, 2\)"):
        run_search(build_own_model(OneColumn), DATA)


@pytest.mark.parametrize(
    ("estimator", "tune"),
    [
        (LogisticRegression(), {"class_weight": [{0: 1, 1: 50}, {0: 1, 1: 2}, None]}),
        (LogisticRegression(), {"C": [1e-6, np.inf]}),
        (scaled(), {"spy": [KNeighborsClassifier(60), KNeighborsClassifier(3), LogisticRegression(C=1e-6)]}),
    ],
)
@pytest.mark.filterwarnings("ignore:Setting penalty")
def test_any_values_are_tuned_as_by_grid_search(estimator, tune):
    folds = make_inner_folds(DATA.splits[0], FoldRule())
    theirs = GridSearchCV(estimator, tune, cv=folds).fit(DATA.x_train, 1 - DATA.y_train)
    ours = run_search(build_own_model(estimator, tune=tune), DATA)
    assert ours.rank == theirs.best_index_ > 0
    assert ours.metrics["accuracy"] == pytest.approx(100 * theirs.score(DATA.x_test, 1 - DATA.y_test))
    assert json.loads(ours.parameters).keys() == tune.keys()


@no_figures()
@pytest.mark.slow
def test_a_config_file_can_tune_to_infinity(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'datasets = "sklearn-iris"\nmodels = "mine"\nrepeats = 1\nout = "."\n[[own_models]]\nname = "mine"\n'
        'estimator = "sklearn.linear_model.LogisticRegression"\ntune.C = [1e-9, inf]'
    )
    assert invoke("run", "--config", tmp_path / "mine.toml").exit_code == 0
    assert json.loads(pd.read_csv(tmp_path / "scores.csv")["parameters"][0]) == {"C": "inf"}


def test_a_value_to_tune_counts_by_more_than_its_label():
    first, same, other = (
        build_own_model(KNeighborsClassifier, tune={"weights": [weigh]})
        for weigh in (partial(np.add, np.eye(99)[50]), partial(np.add, np.eye(99)[50]), partial(np.add, 1))
    )
    assert first.get_settings() == same.get_settings() != other.get_settings()


class Seeds(Careless):
    seen = []  # noqa: RUF012

    def __init__(self, random_state=None):
        self.random_state = random_state

    def fit(self, x, y):
        Seeds.seen.append(self.random_state)
        return self


@pytest.mark.slow
def test_an_unset_random_state_follows_the_seed_and_the_repeat():
    def last_seed(entry, **rule):
        run_search(build_own_model(Seeds, **entry), DATA, **rule)
        return Seeds.seen[-1]

    rules = [{}, {}, {"repeat": 1}, {"seed": 1}]
    assert [last_seed({"reseed": False}, **rule) for rule in rules] == [0] * 4
    seeds = [last_seed({}, **rule) for rule in rules]
    assert seeds[0] == seeds[1] and len({0, *seeds}) == 4
    assert last_seed({"params": {"random_state": 7}}) == 7
    assert build_own_model(Seeds, reseed=False).get_settings() != build_own_model(Seeds).get_settings()
