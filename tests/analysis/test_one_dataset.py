import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.dummy import DummyClassifier

from sigtron_bench.analysis import single_dataset
from sigtron_bench.analysis.best_models import find_best_models, find_better_cv_scores
from sigtron_bench.analysis.comparisons import find_comparisons
from sigtron_bench.analysis.score_table import ScoreTable
from tests.analysis.synthetic import drop_scores, make_run, with_infos, with_scores

RUN = make_run({"mine": 2}, repeats=3)


@pytest.mark.parametrize("correct", [0, 1, 61, 80])
def test_wilson_intervals_agree_with_scipy(correct):
    expected = stats.binomtest(correct, 80).proportion_ci(method="wilson")
    found = single_dataset.compute_wilson_intervals(pd.Series([100 * correct / 80]), 80).iloc[0]
    assert [found["low"], found["high"]] == pytest.approx([100 * expected.low, 100 * expected.high], abs=1e-9)


def test_the_difference_has_the_interval_of_newcombes_example():
    # 56 of 70 against 48 of 80
    parts = [
        single_dataset.compute_wilson_intervals(pd.Series({"a": 80.0}), 70),
        single_dataset.compute_wilson_intervals(pd.Series({"b": 60.0}), 80),
    ]
    assert single_dataset.compute_newcombe_interval(pd.concat(parts), "a", "b") == pytest.approx(
        (5.24, 33.39), abs=0.005
    )


def test_the_interval_of_balanced_accuracy_allows_for_a_small_class():
    counts = [15, 400]
    recalls = np.random.default_rng(0).binomial(counts, 0.8, (4000, 2)) / counts
    rows = single_dataset.compute_effective_row_count(counts, "balanced_accuracy")
    intervals = single_dataset.compute_wilson_intervals(pd.Series(100 * recalls.mean(axis=1)), rows)
    assert 0.93 < np.mean((intervals["low"] < 80) & (intervals["high"] > 80)) < 0.98


def test_the_majority_class_is_that_of_the_training_rows():
    train, test = np.repeat([0, 1], [30, 10]), np.repeat([0, 1], [5, 15])
    expected = DummyClassifier().fit(train[:, None], train).score(test[:, None], test)
    run = with_infos(RUN, mine={"train_counts": (30, 10), "test_counts": (5, 15)})
    assert single_dataset.compute_majority_rate(find_comparisons(ScoreTable(run))[0]) == 100 * expected


def test_the_choice_has_the_best_cv_score_over_all_repeats():
    choice = find_best_models(ScoreTable(RUN), "mine")[0]
    cv = RUN.scores[RUN.scores["model"].str.contains(":")].groupby("model")["cv_score"].mean()
    assert choice.cv_score == pytest.approx(cv.max()) == cv[choice.model]
    assert choice.lam == RUN.scores.loc[RUN.scores["model"] == choice.model, "lambda"].median()


def test_a_tie_goes_to_the_model_nearest_to_logistic_regression():
    choices = find_best_models(ScoreTable(with_scores(RUN, cv_score=90.0)), "mine")
    assert [choice.model for choice in choices] == ["focal:0.5,1,0", "sic:7/8,7/8"]


def test_a_baseline_that_cross_validates_better_than_the_choice_is_found():
    table = ScoreTable(make_run({"mine": 2}, gains={"svm": 20, "logistic": -20, "l2svm": -20}))
    choice = find_best_models(table, "mine")[0]
    assert list(find_better_cv_scores(table, "mine", choice).index) == ["svm"]


def test_no_choice_is_made_from_part_of_a_grid():
    choices = find_best_models(ScoreTable(drop_scores(RUN, "model == 'sic:3/4,0'")), "mine")
    assert [choice.family for choice in choices] == ["focal"]
