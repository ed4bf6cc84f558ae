import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from imblearn.metrics import geometric_mean_score
from sklearn import metrics

from sigtron_bench.evaluation.counting import count_predictions, count_ranking
from sigtron_bench.evaluation.metrics import METRICS, compute_metrics

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def measured(y_true, predicted, classes, counted=0):
    return compute_metrics(
        METRICS.values(), count_predictions(y_true, predicted[None], classes, counted), None
    )


def of_any_classes(y_true, predicted):
    return {
        "accuracy": 100 * metrics.accuracy_score(y_true, predicted),
        "balanced_accuracy": 100 * metrics.balanced_accuracy_score(y_true, predicted),
        "macro_f1": 100 * metrics.f1_score(y_true, predicted, average="macro"),
        "mcc": 100 * metrics.matthews_corrcoef(y_true, predicted),
        "g_mean": 100 * geometric_mean_score(y_true, predicted, labels=np.unique(y_true)),
    }


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=40))
@example([(0, 0), (1, 0), (2, 0)])  # classes that are never predicted
@example([(0, 3), (0, 0)])  # a predicted class that doesn't occur
def test_label_metrics_agree_with_scikit_learn(pairs):
    y_true, predicted = np.array(pairs).T
    assert measured(y_true, predicted, classes=5) == pytest.approx(of_any_classes(y_true, predicted))


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 1)), min_size=1, max_size=40), st.integers(0, 1))
def test_metrics_of_the_counted_class_agree_with_scikit_learn(pairs, counted):
    y_true, predicted = np.array(pairs).T
    values = metrics.precision_recall_fscore_support(
        y_true == counted, predicted == counted, average="binary"
    )
    expected = dict(zip(("precision", "recall", "f1"), 100 * np.array(values[:3]), strict=True))
    if counted not in y_true:
        del expected["recall"]
    assert measured(y_true, predicted, 2, counted) == pytest.approx(
        of_any_classes(y_true, predicted) | expected
    )


def test_the_matthews_coefficient_of_a_million_rows_does_not_overflow():
    y_true, predicted = np.arange(10**6) % 2, (np.arange(10**6) % 10 > 2) * (np.arange(10**6) % 2)
    assert measured(y_true, predicted, 2)["mcc"] == pytest.approx(
        100 * metrics.matthews_corrcoef(y_true, predicted)
    )


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(-3, 3), st.integers(-99, 99)), max_size=40))
def test_ranking_metrics_agree_with_scikit_learn_where_scores_tie(rows):
    y_true, *scores = np.array([*rows, (0, 0, 0), (1, 0, 1)]).T
    for counted, sign in ((0, 1), (1, -1)):
        ranking = count_ranking(y_true, np.array(scores) / 2, counted)
        for name in ("roc_auc", "average_precision"):
            expected = [
                100 * getattr(metrics, f"{name}_score")(y_true == counted, sign * one) for one in scores
            ]
            assert METRICS[name].score_formula(ranking) == pytest.approx(expected)


@pytest.mark.parametrize("label", [0, 1])
def test_one_class_has_no_ranking(label):
    assert count_ranking(np.full(3, label), np.arange(3.0)[None]) is None
