import numpy as np
import pytest
from imblearn.over_sampling import SMOTE
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, LinearSVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.class_weight import compute_class_weight

from sigtron_bench.errors import InputError
from sigtron_bench.models.base import TrainingRows, get_plain_name, tunes_threshold
from sigtron_bench.models.own_weights import find_weighted_fit
from sigtron_bench.models.remedies import REMEDIES
from tests.toy_data import (
    build_model,
    build_own_model,
    build_tasks,
    get_training_rows,
    make_rare_dataset,
    make_toy_dataset,
    run_search,
    score_test_rows,
    with_arrays,
)

BALANCED = {"class_weight": "balanced"}
EXACT = {"lambdas": [0.5], "solver": {"tol": 1e-5, "step_tol": 0}, "csvc": {"gammas": [0.25]}}


@pytest.mark.parametrize(
    ("spec", "peer", "tolerance"),
    [
        ("logistic-lbfgs", LogisticRegression(C=2, tol=1e-10, **BALANCED), 1e-3),
        ("logistic", LogisticRegression(C=2, solver="liblinear", **BALANCED), 0.05),
        ("l2svm", LinearSVC(C=2, **BALANCED), 0.05),
        ("csvc", SVC(C=2, gamma=0.25, **BALANCED), 0.01),
    ],
)
def test_weights_agree_with_scikit_learns_balanced_ones(spec, peer, tolerance):
    data = make_rare_dataset()
    expected = peer.fit(data.x_train, data.y_train == 0).decision_function(data.x_test)
    ours = score_test_rows(build_model(f"{spec}+weights", **EXACT), data).scores[0]
    np.testing.assert_allclose(ours, expected, atol=tolerance)


def test_weights_count_only_the_classes_that_are_fitted():
    y = np.array([0, 0, 0, 3, 3, 1])
    weights = REMEDIES["weights"].transform_rows(TrainingRows(np.zeros((6, 1)), y, 5), 0).class_weights
    assert weights[[0, 1, 3]] == pytest.approx(compute_class_weight("balanced", classes=np.unique(y), y=y))


def make_scaled_tree(**options):
    return make_pipeline(StandardScaler(), DecisionTreeClassifier(max_depth=2, random_state=0, **options))


@pytest.mark.parametrize("classes", [2, 3])
def test_an_own_pipeline_hands_the_weights_to_its_last_step(classes):
    data = make_toy_dataset(classes=classes, spread=0.4)
    ours = score_test_rows(
        build_own_model("tests.models.test_remedies.make_scaled_tree", "+weights"), data
    ).labels[0]
    balanced, plain = (
        make_scaled_tree(**one).fit(data.x_train, data.y_train).predict(data.x_test) for one in (BALANCED, {})
    )
    assert (ours == balanced).all()
    assert (ours != plain).any()


def test_smote_fills_every_class_with_rows_between_its_own():
    y = np.repeat([0, 1, 2, 4], [1, 3, 20, 9])
    x = np.random.default_rng(0).random((len(y), 2)) + 10 * y[:, None]
    rows = REMEDIES["smote"].transform_rows(TrainingRows(x, y, 5), 0)
    assert np.bincount(rows.y).tolist() == [20, 20, 20, 0, 20]
    assert (rows.x // 10 == rows.y[:, None]).all()
    assert [len(np.unique(rows.x[rows.y == label], axis=0)) for label in (0, 1)] == [1, 20]


def test_smote_gives_imbalanced_learns_rows_for_a_class_too_large_for_its_tree():
    y = np.repeat([0, 1], [2100, 2500])
    x = np.random.default_rng(0).normal(size=(len(y), 9))
    expected, _ = SMOTE(random_state=3).fit_resample(x, y)
    np.testing.assert_array_equal(REMEDIES["smote"].transform_rows(TrainingRows(x, y, 2), 3).x, expected)


def test_undersampling_keeps_as_many_rows_of_each_class_as_the_smallest_has():
    data = make_rare_dataset()
    first, again, other = (
        REMEDIES["undersample"].transform_rows(get_training_rows(data), seed) for seed in (0, 0, 1)
    )
    assert np.bincount(first.y).tolist() == [24, 24]
    assert len({*map(tuple, first.x)} & {*map(tuple, data.x_train)}) == 48
    assert (first.x == again.x).all()
    assert (first.x != other.x).any()


@pytest.mark.parametrize("remedy", ["weights", "smote", "undersample"])
def test_the_test_rows_change_no_threshold_weight_or_resampled_row(remedy):
    data, model = (
        make_rare_dataset(),
        build_own_model("sklearn.linear_model.RidgeClassifier", f"+{remedy}+threshold"),
    )
    other = with_arrays(data, x_test=3 - data.x_test, y_test=np.arange(400) % 2)
    first, second = (build_tasks(model, one) for one in (data, other))
    for one, twin in zip([*first.folds, first.test], [*second.folds, second.test], strict=True):
        ours, theirs = (
            task.prepared._replace(whole_split=vars(task.prepared.whole_split)) for task in (one, twin)
        )
        np.testing.assert_equal(tuple(ours), tuple(theirs))
    assert np.bincount(first.y_held_out).tolist() == [24, 376]  # held-out rows are never resampled
    before, after = (run_search(model, one, "balanced_accuracy") for one in (data, other))
    assert (before.threshold, before.cv_score) == (after.threshold, after.cv_score)
    assert before.metrics != after.metrics


@pytest.mark.parametrize(
    ("spec", "name"),
    [
        ("SIC:0.875,8/7 + Smote + threshold", "sic:7/8,8/7+smote+threshold"),
        ("focal:0.5,1e+1,+1+weights", "focal:0.5,10,1+weights"),
        ("logistic-lbfgs+threshold", "logistic-lbfgs+threshold"),
    ],
)
def test_a_remedy_has_one_spelling(spec, name):
    assert build_model(spec).name == name


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("logistic+smot", "Did you mean 'smote'"),
        ("logistic+", "Unknown remedy"),
        ("logistic+threshold+smote", r"and then \+threshold"),
        ("logistic+smote+weights", r"one of \+weights, \+smote, \+undersample"),
        ("logistic+threshold+threshold", r"and then \+threshold"),
    ],
)
def test_remedies_that_do_not_go_together_are_explained(spec, message):
    with pytest.raises(InputError, match=message):
        build_model(spec)


@pytest.mark.parametrize(
    ("estimator", "remedy", "reason"),
    [
        ("sklearn.neighbors.KNeighborsClassifier", "+weights", "neither sample_weight nor class_weight"),
        ("sklearn.tree.DecisionTreeRegressor", "+threshold", "neither decision_function nor predict_proba"),
    ],
)
def test_a_remedy_that_a_model_cannot_take_is_refused_with_the_reason(estimator, remedy, reason):
    with pytest.raises(InputError, match=reason):
        build_own_model(estimator, remedy)


@pytest.mark.parametrize("name", ["svm+pca", "logistic@mine", "c++"])
def test_an_own_model_name_may_contain_spec_separators(name):
    entries = [{"name": name, "estimator": "sklearn.svm.SVC"}]
    plain, tuned = (build_model(spec, own_models=entries) for spec in (name, f"{name}+threshold"))
    assert (plain.tags.family, plain.remedies, plain.name) == ("own", (), name)
    assert (tuned.tags.family, tunes_threshold(tuned), get_plain_name(tuned)) == ("own", True, name)


@pytest.mark.parametrize("steps", [100, [1, 2]])
def test_a_parameter_named_steps_does_not_make_an_estimator_a_pipeline(steps):
    estimator = DecisionTreeClassifier()
    estimator.steps = steps
    x, y = np.zeros((4, 1)), np.array([0, 0, 0, 1])
    find_weighted_fit(estimator)(estimator, x, y, np.array([1.0, 9.0]))
    assert estimator.predict(x).tolist() == [1, 1, 1, 1]
