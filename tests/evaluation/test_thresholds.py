from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import roc_curve

from sigtron_bench.evaluation.counting import count_predictions
from sigtron_bench.evaluation.metrics import METRICS, Metric
from sigtron_bench.evaluation.thresholds import find_best_threshold, predict_labels
from sigtron_bench.models.base import RowScores
from tests.toy_data import build_model, build_own_model, make_rare_dataset, run_search, score_test_rows

COST = Metric(
    "cost", "cost", lambda counts: counts.false_positives - 3 * counts.true_positives, higher_is_better=False
)
CHOOSING = [COST, *(metric for metric in METRICS.values() if metric.label_formula and metric.is_selectable)]


def brute_force(y_true, scores, metric, counted):
    """Every midpoint of every candidate, in the order of the rule for ties."""
    cuts = [
        (position, (high + low) / 2)
        for position, row in enumerate(scores)
        for high, low in pairwise(sorted(set(row.tolist()), reverse=True))
    ]

    def merit(cut):
        labels = np.where(scores[[cut[0]]] > cut[1], 0, 1)
        return round(
            metric.sign * float(metric.label_formula(count_predictions(y_true, labels, 2, counted))[0]), 6
        )

    return max(cuts, key=merit, default=None)


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(st.integers(0, 1), *[st.integers(-2, 2)] * 2, st.integers(-50, 50)), min_size=1, max_size=25
    ),
    st.integers(1, 3),
    st.sampled_from(CHOOSING),
    st.integers(0, 1),
)
@pytest.mark.slow
def test_the_tuned_threshold_is_that_of_a_brute_force_search(rows, candidates, metric, counted):
    y_true, *scores = np.array(rows).T
    scores = np.array(scores[:candidates], np.float32)
    cut = find_best_threshold(y_true, scores, metric, counted)
    assert (cut and cut[:2]) == brute_force(y_true, scores, metric, counted)
    if cut:
        labels = predict_labels(RowScores(scores[[cut.candidate_index]]), cut.threshold)
        np.testing.assert_equal(tuple(cut.counts), tuple(count_predictions(y_true, labels, 2, counted)))


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("start", [1, 1 + 2**-52, 1 + 2**-23, -3e-40, 1e38])
def test_a_cut_parts_scores_that_are_one_rounding_step_apart(kind, start):
    scores = np.array([[kind(start), np.nextafter(kind(start), kind(np.inf))]])
    cut = find_best_threshold(np.array([1, 0]), scores, METRICS["accuracy"])
    assert predict_labels(RowScores(scores), cut.threshold).tolist() == [[1, 0]]


@pytest.mark.parametrize("spec", ["logistic-lbfgs", "sic:3/4,3/2", "focal:0.5,2,1", "logistic"])
@pytest.mark.parametrize("lam", [1, 32])
def test_the_cut_survives_the_refit_also_at_the_largest_lambda(spec, lam):
    """The folds' fits see fewer rows than the refit, so a penalty shrinks them more."""
    model, losses = build_model(f"{spec}+threshold", lambdas=[lam]), []
    for seed in range(6):
        data = make_rare_dataset(distance=2.5, seed=seed)
        false_positives, true_positives, _ = roc_curve(
            data.y_test == 0, score_test_rows(model, data).scores[0]
        )
        best_possible = 50 * (1 + true_positives - false_positives).max()
        losses.append(
            best_possible
            - run_search(model, data, "balanced_accuracy", stratify=True).metrics["balanced_accuracy"]
        )
    # The best cut for the test rows themselves is a few points out of anyone's reach.
    assert np.mean(losses) < 5


def test_a_threshold_finds_the_rare_rows_that_the_plain_model_misses():
    plain, tuned = (
        run_search(build_model(spec), make_rare_dataset(distance=1.5), "balanced_accuracy", stratify=True)
        for spec in ("logistic-lbfgs", "logistic-lbfgs+threshold")
    )
    assert (plain.threshold, tuned.threshold < -1) == (0, True)
    assert tuned.metrics["recall"] > plain.metrics["recall"] + 30
    assert tuned.confusion.tp + tuned.confusion.fn == 24
    assert sum(tuned.confusion) == 400


def test_a_model_with_only_probabilities_is_cut_on_those():
    score = run_search(
        build_own_model("sklearn.naive_bayes.GaussianNB", "+threshold"),
        make_rare_dataset(),
        "balanced_accuracy",
    )
    assert 0 < score.threshold < 0.5


@pytest.mark.parametrize("positives", [1, 2])
def test_a_handful_of_positives_still_gives_a_score(positives):
    data = make_rare_dataset(40, positives, distance=9)
    score = run_search(
        build_model("logistic-lbfgs+smote+threshold"), data, "balanced_accuracy", stratify=True
    )
    assert score.metrics["roc_auc"] == 100


def test_scores_that_are_all_equal_leave_the_models_own_rule():
    score = run_search(
        build_own_model("sklearn.dummy.DummyClassifier", "+threshold"),
        make_rare_dataset(),
        "g_mean",
        stratify=True,
    )
    assert (score.threshold, score.metrics["accuracy"]) == (None, 94)
