"""Own metrics against scikit-learn, and scores that gain a metric without a search."""

import logging
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV

from sigtron_bench import load_data, load_results, run_study
from sigtron_bench.evaluation import search
from sigtron_bench.evaluation.folds import FoldRule, make_inner_folds
from sigtron_bench.evaluation.own_metric import OwnMetricSettings
from sigtron_bench.evaluation.thresholds import find_best_threshold
from tests.runs.commands import NO_REPORT, call, get_output, plan, run
from tests.shortcuts import workers_in_this_process
from tests.toy_data import build_model, build_tasks, make_rare_dataset, make_toy_dataset

F2 = {"name": "f2", "function": "sklearn.metrics.fbeta_score", "params": {"beta": 2}}
OWN = [
    F2,
    {"name": "kappa", "function": metrics.cohen_kappa_score},
    {"name": "early", "function": metrics.roc_auc_score, "needs": "scores", "params": {"max_fpr": 0.2}},
    {
        "name": "brier",
        "function": metrics.brier_score_loss,
        "needs": "probabilities",
        "higher_is_better": False,
    },
]
MODULE = """
from sklearn.metrics import fbeta_score

def f(y, predicted):
    return fbeta_score(y, predicted, beta=%d)
"""
CONFIG = """
datasets = "sklearn-breast-cancer"
models = ["logistic-lbfgs", "logistic-lbfgs+threshold", "sic:0,2@rbf", "lightgbm", "csvc", "svm", "tree"]
lambdas = [0.25, 16]
csvc.gammas = [0.01, 0.1]
rbf = { gammas = [0.5, 2], landmarks = 30 }
repeats = 1
own_models = [{ name = "tree", estimator = "sklearn.tree.ExtraTreeClassifier", tune.max_depth = [1, 4] }]
"""
WITH_METRIC = CONFIG + 'own_metrics = [{ name = "mine", function = "mine.f" }]\n'


@pytest.fixture(autouse=True)
def empty_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("counted", [0, 1])
@pytest.mark.slow
def test_the_values_are_scikit_learns_with_the_counted_class_as_1(counted):
    data, model = make_rare_dataset(200, 60, distance=1), build_model("logistic-lbfgs", lambdas=[1])
    own = [OwnMetricSettings(**entry).metric for entry in OWN]
    tasks = replace(build_tasks(model, data), positive_label=counted)
    score = search.score_model(model, tasks, search.Search(metrics=own), keep_rows=True)
    truth, predicted = (np.array(labels) == counted for labels in (score.rows.label, score.rows.predicted))
    scores, probabilities = np.array(score.rows.score), np.array(score.rows.probability)
    if counted:
        scores, probabilities = -scores, 1 - probabilities
    expected = [
        metrics.fbeta_score(truth, predicted, beta=2),
        metrics.cohen_kappa_score(truth, predicted),
        metrics.roc_auc_score(truth, scores, max_fpr=0.2),
        metrics.brier_score_loss(truth, probabilities),
    ]
    assert [score.metrics[metric.column] / 100 for metric in own] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("entry", "scorer"),
    [
        (F2, metrics.make_scorer(metrics.fbeta_score, beta=2)),
        (
            OWN[2],
            metrics.make_scorer(metrics.roc_auc_score, response_method="decision_function", max_fpr=0.2),
        ),
        (
            {"name": "wrong", "function": metrics.zero_one_loss, "higher_is_better": False},
            metrics.make_scorer(metrics.zero_one_loss, greater_is_better=False),
        ),
    ],
)
def test_it_chooses_the_lambda_of_grid_search(entry, scorer, seed):
    data, lambdas = make_rare_dataset(120, 40, distance=1.2, seed=seed), [256, 32, 4, 1 / 8]
    model, metric = (
        build_model("logistic-lbfgs", lambdas=lambdas, solver={"tol": 1e-4}),
        OwnMetricSettings(**entry).metric,
    )
    ours = search.score_model(model, build_tasks(model, data), search.Search(metric))
    folds, grid = make_inner_folds(data.splits[0], FoldRule()), {"C": [1 / lam for lam in lambdas]}
    theirs = GridSearchCV(LogisticRegression(tol=1e-8), grid, scoring=scorer, cv=folds, refit=False)
    theirs.fit(data.x_train, 1 - data.y_train)
    assert (1 / ours.lam, ours.cv_score) == pytest.approx(
        (theirs.best_params_["C"], 100 * abs(theirs.best_score_))
    )


def flags_a_third(truth, predicted):
    return -abs(predicted.mean() - 1 / 3)


@pytest.mark.parametrize("function", [metrics.jaccard_score, flags_a_third])
@pytest.mark.parametrize("counted", [0, 1])
def test_the_threshold_is_the_best_of_all_also_where_an_error_can_help(function, counted):
    random = np.random.default_rng(1)
    truth = random.integers(0, 5, 45).clip(0, 1)
    scores = random.normal(size=(2, 45)) - truth
    metric = OwnMetricSettings(name="mine", function=function).metric
    best = find_best_threshold(truth, scores, metric, counted)

    def value(row, threshold):
        return function((truth == counted) * 1, ((row <= threshold) == counted) * 1)

    tried = [value(row, threshold) for row in scores for threshold in np.sort(row)[:-1]]
    assert value(scores[best.candidate_index], best.threshold) == pytest.approx(max(tried))


@workers_in_this_process()
@pytest.mark.slow
def test_it_has_its_tables_and_one_that_needs_two_classes_is_empty_on_more():
    own = [F2 | {"label": "F₂ & co"}, *OWN[1:]]
    keys = {
        "datasets": ["sklearn-iris", "sklearn-breast-cancer"],
        "models": ["logistic", "svm"],
        "lambdas": [1],
    }
    run_study(own_metrics=own, repeats=1, out="run", **keys)
    Path("run/store.sqlite").unlink()
    results = load_results("run")
    by_dataset = results.scores.groupby("dataset")[["f2", "kappa", "early", "brier"]].count()
    assert by_dataset.to_numpy().tolist() == [[2, 2, 2, 2], [0, 2, 0, 0]]
    results.report("paper", "f2", figures=False, table_metrics=["f2", "brier"])
    assert "F₂ &amp; co" in Path("paper/report.html").read_text()
    assert list(pd.read_csv("paper/tables/metrics.csv"))[:3] == ["method", "f2", "brier"]
    assert results.ranking("brier")["mean"].is_monotonic_increasing
    with pytest.raises(ValueError, match=r"f2.* needs two classes, and sklearn-iris has 3"):
        run_study(own_metrics=own, select_by="f2", **keys)


def without_searches(*arguments, **options):
    with patch.object(search, "select_candidate", side_effect=AssertionError("it searched")):
        results = run(*arguments, **options)
    assert results.manifest.failures == ()
    return results.scores


@pytest.mark.slow
def test_a_new_or_edited_metric_repeats_only_the_final_fits_and_shows_no_stale_value():
    Path("mine.toml").write_text(CONFIG)
    before = run("mine.toml", Path("run")).scores
    Path("mine.toml").write_text(WITH_METRIC)
    for beta in (2, 1):
        Path("mine.py").write_text(MODULE % beta)
        assert plan("mine.toml", Path("run")).incomplete_count == 7
        after = without_searches("mine.toml", Path("run"))
        pd.testing.assert_frame_equal(after[before.columns], before, check_exact=True)
        expected = (
            (1 + beta**2) * after["tp"] / ((1 + beta**2) * after["tp"] + beta**2 * after["fn"] + after["fp"])
        )
        np.testing.assert_allclose(after["mine"], 100 * expected)
        assert plan("mine.toml", Path("run")).missing_count == 0
    Path("mine.py").write_text(MODULE % 3)
    assert run("mine.toml", Path("run"), models=["svm"]).scores["mine"].count() == 1


@pytest.mark.slow
def test_an_edit_repeats_the_search_where_it_chose():
    Path("mine.toml").write_text(WITH_METRIC + 'select_by = "mine"')
    Path("mine.py").write_text(MODULE % 2)
    run("mine.toml", Path("run"), models=["svm"])
    assert plan("mine.toml", Path("run"), models=["svm"]).missing_count == 0
    Path("mine.py").write_text(MODULE % 1)
    left = plan("mine.toml", Path("run"), models=["svm"])
    assert (left.missing_count, left.incomplete_count) == (1, 0)


def test_where_the_final_fit_gives_other_values_the_search_is_made_again(caplog):
    Path("mine.toml").write_text(CONFIG)
    options = {"models": ["svm", "logistic-lbfgs"], "refit_missing": True}
    before = run("mine.toml", Path("run"), **options).scores
    with closing(sqlite3.connect("run/store.sqlite")) as store, store:
        store.execute("UPDATE scores SET g_mean = NULL, tp = NULL, fp = NULL, fn = NULL, tn = NULL")
        store.execute(
            "UPDATE scores SET lambda = 16.25 - lambda WHERE model_key = (SELECT min(model_key) FROM scores)"
        )
    with caplog.at_level(logging.WARNING):
        after = run("mine.toml", Path("run"), **options).scores
    assert "For 1 of 2 stored scores, the final fit didn't give the stored values" in caplog.text
    pd.testing.assert_frame_equal(after, before, check_exact=True)


@pytest.mark.slow
def test_it_reaches_real_workers_and_a_published_method_that_lacks_it_is_to_be_added(delgado_archive):
    Path("mine.py").write_text(MODULE % 2)
    Path("mine.toml").write_text(
        'datasets = "fertility"\nmodels = "sic:0,2"\nown_metrics = [{ name = "mine", function = "mine.f" }]'
    )
    call("run", "--config", "mine.toml", "--source", delgado_archive, "--out", "run", "--jobs", 1, *NO_REPORT)
    report = ("report", "run", "--reference", "--metric", "mine", "--no-figures")
    assert "add it to your own: run --model focal" in get_output(*report, "--model", "focal", status=2)
    assert "add those methods to this run" in " ".join(get_output(*report).split())


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        *(
            ({"name": name}, f"'{name}' is taken")
            for name in ("f1", "seconds", "tp", "summary", "scores", "level")
        ),
        ({"name": "F-2"}, "must be a lower-case letter"),
        ({"function": "sklearn.metrics.nothing"}, "can't be imported"),
        ({"params": {}}, "can't be used on labels of two classes: it raised TypeError.*beta"),
        ({"needs": "scores"}, "can't be used on scores of two classes"),
        ({"function": metrics.make_scorer(metrics.f1_score)}, "is a scorer.*Give the metric's function"),
        ({"params": {"beta": 2, "pos_label": "setsa"}}, "don't fit sklearn-iris: Unknown class 'setsa'"),
        ({"params": {"beta": 2, "labels": 1}}, "must be a list"),
        ({"params": {"beta": 2, "pos_label": 1}, "source": "0" * 20}, "another meaning"),
        ({"function": metrics.roc_auc_score, "params": {}, "source": "0" * 20}, "another meaning"),
        ({"needs": "margins"}, "'labels', 'scores' or 'probabilities'"),
        ({"function": metrics.confusion_matrix, "params": {}}, "must return one number, and not ndarray"),
        ({"function": lambda y, predicted, beta: np.nan}, "no finite number"),
        ({"function": lambda y, predicted, beta: np.random.rand()}, "another value for the same rows"),
    ],
)
def test_a_bad_metric_is_refused_before_any_fit(entry, message):
    load_data("sklearn-iris")  # a dry run knows the class names of prepared datasets only
    with pytest.raises(ValueError, match=message):
        run_study(datasets="sklearn-iris", own_metrics=[F2 | entry], dry_run=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"select_by": "brier"}, 'select_by="brier"` needs probabilities'),
        ({"select_by": "early", "models": "logistic+threshold"}, "which no threshold changes"),
        ({"select_by": "kapa"}, "Did you mean 'kappa'"),
        ({"own_metrics": [F2, F2]}, "two metrics are called 'f2'"),
    ],
)
def test_what_cant_choose_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        run_study(**{"datasets": "sklearn-breast-cancer", "own_metrics": OWN, "dry_run": True} | keys)


def score_with_metrics(entries, data, counted=0):
    """The values of the own metrics `entries`, and the tested rows as scikit-learn takes them."""
    model = build_model("logistic-lbfgs", lambdas=[1])
    own = [OwnMetricSettings(name=f"m{index}", **entry).metric for index, entry in enumerate(entries)]
    bound_search = search.Search(metrics=own).bind_classes(data.classes, counted)
    tasks = replace(build_tasks(model, data), positive_label=counted)
    score = search.score_model(model, tasks, bound_search, keep_rows=True)
    return [score.metrics[metric.column] / 100 for metric in own], score.rows


def test_the_second_parameter_says_what_a_metric_needs():
    of_scores = [metrics.roc_auc_score, metrics.average_precision_score, metrics.hinge_loss]
    of_probabilities = [metrics.log_loss, lambda y, y_prob: y_prob.mean()]
    entries = [{"function": function} for function in (*of_scores, *of_probabilities)]
    entries.append({"function": metrics.roc_auc_score, "needs": "labels"})
    values, rows = score_with_metrics(entries, make_rare_dataset(200, 60, distance=1))
    y_true, y_pred = np.array(rows.label) == 0, np.array(rows.predicted) == 0
    assert values == pytest.approx(
        [
            *(function(y_true, np.array(rows.score)) for function in of_scores),
            *(function(y_true, np.array(rows.probability)) for function in of_probabilities),
            metrics.roc_auc_score(y_true, y_pred),
        ]
    )


@pytest.mark.parametrize(
    "name",
    [
        *("accuracy_score", "jaccard_score", "matthews_corrcoef", "cohen_kappa_score", "roc_auc_score"),
        *("average_precision_score", "adjusted_mutual_info_score", "d2_log_loss_score", "zero_one_loss"),
        *("hamming_loss", "hinge_loss", "log_loss", "brier_score_loss", "mean_absolute_error"),
    ],
)
def test_the_direction_is_that_of_scikit_learns_names(name):
    metric = OwnMetricSettings(name="mine", function=f"sklearn.metrics.{name}").metric
    assert metric.higher_is_better == (not name.endswith(("_loss", "_error")))


def test_a_stated_direction_holds():
    assert OwnMetricSettings(
        name="m", function=metrics.log_loss, higher_is_better=True
    ).metric.higher_is_better


@workers_in_this_process()
def test_a_loss_as_select_by_chooses_the_threshold_with_the_fewest_errors():
    keys = {"datasets": "sklearn-breast-cancer", "models": "logistic+threshold", "lambdas": [1], "repeats": 1}
    own = [{"name": "wrong", "function": metrics.zero_one_loss}]
    by_loss = run_study(own_metrics=own, select_by="wrong", **keys).scores.iloc[0]
    by_accuracy = run_study(select_by="accuracy", **keys).scores.iloc[0]
    assert by_loss["threshold"] == by_accuracy["threshold"]
    assert by_loss["wrong"] == pytest.approx(100 - by_accuracy["accuracy"])


@pytest.mark.parametrize("counted", [0, 1])
@pytest.mark.parametrize("label", [0, 1])
def test_pos_label_and_labels_name_the_datasets_classes(counted, label):
    data = make_rare_dataset(200, 60, distance=1)
    name = data.classes[label]
    entries = [
        {"function": metrics.f1_score, "params": {"pos_label": name}},
        {"function": metrics.recall_score, "params": {"labels": [name], "average": "macro"}},
        {"function": metrics.average_precision_score, "params": {"pos_label": name}},
        {"function": metrics.brier_score_loss, "params": {"pos_label": name}},
    ]
    values, rows = score_with_metrics(entries, data, counted)
    y_true, y_pred = (np.array(data.classes)[labels] for labels in (rows.label, rows.predicted))
    scores, probabilities = np.array(rows.score), np.array(rows.probability)
    assert values == pytest.approx(
        [
            metrics.f1_score(y_true, y_pred, pos_label=name),
            metrics.recall_score(y_true, y_pred, labels=[name], average="macro"),
            metrics.average_precision_score(y_true, -scores if label else scores, pos_label=name),
            metrics.brier_score_loss(y_true, 1 - probabilities if label else probabilities, pos_label=name),
        ]
    )


def test_labels_name_numbered_classes_by_their_value():
    data = replace(make_toy_dataset(90, classes=3, spread=0.5), classes=("7", "1", "0"))
    params = {"labels": [0, 7], "average": "macro"}
    (value,), rows = score_with_metrics([{"function": metrics.f1_score, "params": params}], data)
    y_true, y_pred = (np.array([7, 1, 0])[labels] for labels in (rows.label, rows.predicted))
    assert value == pytest.approx(metrics.f1_score(y_true, y_pred, **params))


@workers_in_this_process()
@pytest.mark.slow
def test_pos_label_holds_for_the_threshold_and_the_test_rows_of_a_file():
    data = make_rare_dataset(200, 60, distance=1)
    table = pd.DataFrame(data.x_train).add_prefix("x").assign(target=np.where(data.y_train, 0, 1))
    keys = {"data": table, "models": "logistic+threshold", "lambdas": [1], "repeats": 1}
    own = [{"name": "mine", "function": metrics.f1_score, "params": {"pos_label": 0}}]
    named = run_study(own_metrics=own, select_by="mine", **keys).scores.iloc[0]
    y_true, y_pred = (
        np.repeat(labels, named[["tp", "fp", "fn", "tn"]].astype(int))
        for labels in ([1, 0, 1, 0], [1, 1, 0, 0])
    )
    assert named["mine"] == pytest.approx(100 * metrics.f1_score(y_true, y_pred, pos_label=0))
    assert named["threshold"] > run_study(select_by="f1", **keys).scores["threshold"][0]


def fail_on_many_rows(y_true, y_pred):
    return 1 / (len(y_true) < 100)


@workers_in_this_process()
def test_a_metric_without_a_value_is_named_with_its_error_and_the_others_are_kept(caplog):
    own = [F2, {"name": "fragile", "function": fail_on_many_rows}]
    keys = {"datasets": ["sklearn-breast-cancer", "sklearn-iris"], "models": "logistic", "lambdas": [1]}
    results = run_study(own_metrics=own, repeats=1, **keys)
    has_value = results.scores.set_index("dataset").sort_index()[["accuracy", "f2", "fragile"]].notna()
    assert has_value.to_numpy().tolist() == [[True, True, False], [True, False, True]]
    assert "of sklearn-breast-cancer, the metric fragile raised ZeroDivisionError" in caplog.text
    assert "f2 has no values on sklearn-iris" in caplog.text and "Target is multiclass" in caplog.text


@pytest.mark.slow
def test_source_keeps_the_values_of_an_earlier_run():
    Path("mine.toml").write_text(WITH_METRIC + 'select_by = "mine"')
    Path("mine.py").write_text(MODULE % 2)
    source = run("mine.toml", Path("run"), models=["svm"]).manifest.get_metric("mine").source
    Path("mine.py").write_text(MODULE % 2 + "# a comment")
    assert plan("mine.toml", Path("run"), models=["svm"]).missing_count == 1
    Path("mine.toml").write_text(Path("mine.toml").read_text().replace('.f"', f'.f", source = "{source}"'))
    assert plan("mine.toml", Path("run"), models=["svm"]).missing_count == 0
