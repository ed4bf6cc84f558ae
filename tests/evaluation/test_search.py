import numpy as np
import pytest
from imblearn.metrics import geometric_mean_score
from sklearn import metrics
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import GridSearchCV, cross_val_predict

from sigtron_bench.evaluation.folds import FoldRule, partition_rows
from sigtron_bench.evaluation.metrics import ACCURACY, METRICS
from sigtron_bench.evaluation.score import Score, merge_parts
from sigtron_bench.evaluation.selection import (
    score_held_out,
    select_by_errors,
    select_by_metric,
    select_with_pruning,
)
from tests.toy_data import (
    build_model,
    build_tasks,
    make_rare_dataset,
    make_toy_dataset,
    run_search,
    score_test_rows,
    with_arrays,
)

FAMILIES = ["sic:7/8,8/7", "focal:0.5,2,1", "logistic", "csvc"]
SMALL = {"lambdas": 2.0 ** np.arange(-8, 6, 2), "csvc": {"gammas": [2**-10, 2**-4, 0.5, 8]}}
ALPHAS = [3000.0, 300.0, 100.0, 30.0, 10.0, 1.0, 0.01]


def ridge():
    entry = {"name": "ridge", "estimator": "sklearn.linear_model.RidgeClassifier", "tune": {"alpha": ALPHAS}}
    return build_model("ridge", own_models=[entry])


def scikit_learn_folds(data):
    everything = np.arange(len(data.y_train))
    return [(np.delete(everything, rows), rows) for rows in partition_rows(data.y_train, FoldRule())]


def test_folds_are_a_partition_that_changes_with_seed_and_repeat():
    labels = make_toy_dataset(rows=61).y_train
    drawn = [partition_rows(labels, FoldRule(4, seed, repeat)) for seed, repeat in [(0, 0), (0, 1), (1, 0)]]
    for folds in drawn:
        assert sorted(np.concatenate(folds)) == list(range(61))
        assert sorted(map(len, folds)) == [15, 15, 15, 16]
    assert len({tuple(folds[0]) for folds in drawn}) == 3


@pytest.mark.parametrize(
    ("select_by", "metric"),
    [
        ("accuracy", metrics.accuracy_score),
        ("balanced_accuracy", metrics.balanced_accuracy_score),
        ("macro_f1", lambda *labels: metrics.f1_score(*labels, average="macro")),
        ("mcc", metrics.matthews_corrcoef),
        ("g_mean", geometric_mean_score),
    ],
)
def test_the_choice_and_the_score_are_those_of_a_plain_search(select_by, metric):
    data = make_toy_dataset(classes=3, spread=0.6)
    x, y, folds = data.x_train, data.y_train, scikit_learn_folds(data)
    values = [metric(y, cross_val_predict(RidgeClassifier(alpha), x, y, cv=folds)) for alpha in ALPHAS]
    best = int(np.argmax(values))
    predicted = RidgeClassifier(ALPHAS[best]).fit(x, y).predict(data.x_test)
    score = run_search(ridge(), data, select_by)
    assert score.rank == best > 0
    assert score.cv_score == pytest.approx(100 * values[best])
    assert score.metrics[select_by] == pytest.approx(100 * metric(data.y_test, predicted))


@pytest.mark.parametrize("select_by", ["roc_auc", "average_precision"])
def test_a_ranking_metric_is_the_mean_over_folds_with_label_0_positive(select_by):
    data = make_toy_dataset(spread=0.4)
    search = GridSearchCV(
        RidgeClassifier(), {"alpha": ALPHAS}, scoring=select_by, cv=scikit_learn_folds(data)
    )
    search.fit(data.x_train, data.y_train == 0)
    score = run_search(ridge(), data, select_by)
    assert score.cv_score == pytest.approx(100 * search.best_score_)
    assert score.metrics[select_by] == pytest.approx(100 * search.score(data.x_test, data.y_test == 0))


@pytest.mark.parametrize("spread", [0.3, 1, 4])
@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_dropping_candidates_picks_what_the_full_search_does(spread, classes, seed):
    data = make_toy_dataset(classes=classes, spread=spread, seed=seed)
    for model in (ridge(), *(build_model(spec, **SMALL) for spec in FAMILIES)):
        tasks = build_tasks(model, data)
        full = select_by_metric(score_held_out(model, model.get_candidates(), tasks), tasks, ACCURACY)
        assert select_with_pruning(model, model.get_candidates(), tasks)[:4] == pytest.approx(full[:4])
        assert select_by_errors(score_held_out(model, model.get_candidates(), tasks), tasks)[
            :4
        ] == pytest.approx(full[:4])


@pytest.mark.parametrize("select_by", [name for name, metric in METRICS.items() if metric.is_selectable])
def test_a_search_in_parts_gives_the_score_of_the_whole(select_by):
    data, model = make_toy_dataset(), build_model("csvc", **SMALL)
    parts = [Score.from_text(run_search(model, data, select_by, (part, 4)).to_text()) for part in range(4)]
    assert merge_parts(parts) == run_search(model, data, select_by)


@pytest.mark.parametrize("spec", FAMILIES[:3])
def test_ties_go_to_the_largest_lambda(spec):
    score = run_search(build_model(spec), make_toy_dataset(spread=10))
    assert (score.cv_accuracy, score.lam) == (100, 32)


@pytest.mark.parametrize("spec", FAMILIES)
def test_the_test_rows_choose_nothing(spec):
    data, model = make_toy_dataset(spread=0.7), build_model(spec, **SMALL)
    other = with_arrays(
        data, y_test=np.random.default_rng(0).permutation(data.y_test), x_test=3 * data.x_test
    )
    first, second = run_search(model, data), run_search(model, other)
    assert first.metrics["accuracy"] != second.metrics["accuracy"]
    assert all(
        vars(first)[key] == vars(second)[key] for key in ("lam", "parameters", "cv_accuracy", "cv_score")
    )


@pytest.mark.parametrize("spec", FAMILIES)
def test_a_class_that_is_absent_from_the_fitted_rows_is_never_predicted(spec):
    data, model = make_toy_dataset(classes=4, spread=3), build_model(spec, **SMALL)
    retained = np.isin(data.y_train, [1, 3])
    data = with_arrays(data, x_train=data.x_train[retained], y_train=data.y_train[retained])
    assert set(score_test_rows(model, data).labels.flat) == {1, 3}


@pytest.mark.parametrize("spec", FAMILIES)
def test_three_rows_leave_a_fold_with_one_class(spec):
    data = with_arrays(
        make_toy_dataset(), x_train=np.array([[-9.0] * 4, [-8.0] * 4, [9.0] * 4]), y_train=np.array([1, 1, 0])
    )
    assert run_search(build_model(spec, **SMALL), data).cv_accuracy == pytest.approx(200 / 3)


@pytest.mark.parametrize("positives", [1, 3, 10])
def test_stratified_folds_share_out_each_class_evenly(positives):
    labels = make_rare_dataset(61, positives).y_train
    drawn = [partition_rows(labels, FoldRule(repeat=repeat, stratify=True)) for repeat in range(2)]
    for folds in drawn:
        assert sorted(np.concatenate(folds)) == list(range(61))
        assert (
            np.ptp([[*np.bincount(labels[rows], minlength=2), len(rows)] for rows in folds], axis=0).max()
            <= 1
        )
    assert set(drawn[0][0]) != set(drawn[1][0])


@pytest.mark.parametrize("spec", ["logistic-lbfgs+weights", "logistic-lbfgs+smote+threshold", "l2svm"])
def test_kept_rows_give_the_score_and_probabilities_that_no_remedy_inflates(spec):
    data = make_rare_dataset(3000, 150)
    score = run_search(build_model(spec), data, "balanced_accuracy", keep_rows=True, stratify=True)
    label, predicted, scores, probability = map(np.array, score.rows[:4])
    assert 100 * metrics.balanced_accuracy_score(label, predicted) == pytest.approx(
        score.metrics["balanced_accuracy"]
    )
    assert 100 * metrics.roc_auc_score(label == 0, scores) == pytest.approx(score.metrics["roc_auc"])
    plain = LogisticRegression().fit(data.x_train, data.y_train).predict_proba(data.x_test)[:, 0]
    assert metrics.log_loss(label == 0, probability) < 1.05 * metrics.log_loss(label == 0, plain)
