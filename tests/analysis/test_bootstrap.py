import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score, roc_curve

from sigtron_bench.analysis.bootstrap import Bootstrap
from sigtron_bench.analysis.pooled_predictions import PooledPredictions
from sigtron_bench.evaluation.metrics import METRICS

LABEL = np.repeat([0, 1], [40, 400])


def pooled(*predicted, probability=None, groups=None, label=LABEL):
    methods = [f"m{indices}" for indices in range(len(predicted))]
    return PooledPredictions(methods, label, np.array(predicted), probability, probability, groups, 2, 0)


def predict_wrongly(*spans):
    predicted = LABEL.copy()
    predicted[np.r_[spans]] ^= 1
    return predicted


@pytest.mark.parametrize("missed", [0, 4, 20])
def test_the_interval_of_a_share_is_jeffreys(missed):
    estimate = Bootstrap(pooled(predict_wrongly(slice(missed), 99))).estimate_scores(METRICS["recall"])["m0"]
    low, high = 100 * stats.beta(40 - missed + 0.5, missed + 0.5).ppf([0.025, 0.975])
    assert (estimate.value, estimate.low, estimate.high) == pytest.approx(
        (100 - 2.5 * missed, low, high), abs=1.5
    )


def test_differences_are_paired_and_widen_with_the_number_of_rivals():
    first, better = predict_wrongly(slice(100, 260)), predict_wrongly(slice(100, 240))
    alone, among = (
        Bootstrap(pooled(first, *[better] * other_methods)).estimate_differences(METRICS["accuracy"])["m1"]
        for other_methods in (1, 8)
    )
    assert alone.value == pytest.approx(100 * 20 / 440)
    assert alone.high - alone.value == pytest.approx(1.96 * 100 * (22 - 20**2 / 440) ** 0.5 / 440, rel=0.1)
    assert (among.high - among.value) / (alone.high - alone.value) == pytest.approx(2.734 / 1.96, rel=0.05)


@pytest.mark.parametrize("metric", ["balanced_accuracy", "roc_auc"])
def test_copies_within_a_group_do_not_narrow_the_interval(metric):
    probability = (np.random.default_rng(0).random(440) + 0.3 * (LABEL == 0)).round(1)

    def estimate(copies, groups):
        label, scores = (one.repeat(copies) for one in (LABEL, probability))
        rows = pooled((scores < 0.7).astype(int), probability=scores[None], groups=groups, label=label)
        return Bootstrap(rows).estimate_scores(METRICS[metric])["m0"]

    once, copied, grouped = estimate(1, None), estimate(9, None), estimate(9, np.arange(440).repeat(9))
    assert grouped.high - grouped.low == pytest.approx(once.high - once.low, rel=0.15)
    assert copied.high - copied.low < (once.high - once.low) / 2
    if metric == "roc_auc":
        assert once.value == pytest.approx(100 * roc_auc_score(LABEL == 0, probability))


@pytest.mark.slow
def test_the_interval_of_a_refit_covers_the_true_recall_of_a_new_threshold():
    """Each of five folds is cut where the others do best, and the final fit where all rows do."""
    random, recall, tuned_by = np.random.default_rng(0), METRICS["recall"], METRICS["balanced_accuracy"]
    label, folds = LABEL[:200], np.arange(200) % 5

    def best_threshold(label, scores):
        false_rates, true_rates, thresholds = roc_curve(label == 0, scores)
        return thresholds[np.argmax(true_rates - false_rates)]

    plain = refit = 0
    for _ in range(40):
        scores = random.normal(size=200) + (label == 0)
        thresholds = np.array([best_threshold(label[folds != k], scores[folds != k]) for k in range(5)])
        draws = Bootstrap(pooled(1 * (scores < thresholds[folds]), probability=scores[None], label=label))
        y_true = 100 * stats.norm.sf(best_threshold(label, scores) - 1)
        narrow, wide = draws.estimate_scores(recall)["m0"], draws.estimate_refit_score(recall, tuned_by)
        assert 0 <= wide.low <= narrow.low <= narrow.high <= wide.high <= 100
        plain += narrow.low <= y_true <= narrow.high
        refit += wide.low <= y_true <= wide.high
    assert plain < 36 <= refit


def test_a_threshold_is_tuned_on_groups_and_widens_nothing_where_it_is_certain():
    metric = METRICS["balanced_accuracy"]

    def added_variance(shift, copies=1, groups=None):
        scores = (np.random.default_rng(0).random(440) + shift * (LABEL == 0)).repeat(copies)
        rows = pooled(1 * (scores < 0.8), probability=scores[None], groups=groups, label=LABEL.repeat(copies))
        narrow, wide = (
            Bootstrap(rows).estimate_scores(metric)["m0"],
            Bootstrap(rows).estimate_refit_score(metric, metric),
        )
        return (wide.value - wide.low) ** 2 - (narrow.value - narrow.low) ** 2

    assert added_variance(1) == pytest.approx(0, abs=1e-9)
    assert added_variance(0.3, 9, np.arange(440).repeat(9)) == pytest.approx(added_variance(0.3), rel=0.3)
    assert added_variance(0.3, 9) < added_variance(0.3) / 2
