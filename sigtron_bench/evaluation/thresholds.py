"""Convert scores to labels, and search for the best decision threshold."""

from typing import NamedTuple

import numpy as np

from sigtron_bench.evaluation.counting import ConfusionCounts, build_binary_counts
from sigtron_bench.evaluation.metrics import Metric
from sigtron_bench.evaluation.score import DECIMALS
from sigtron_bench.models.base import Labels, Matrix, RowScores


class BestThreshold(NamedTuple):
    """The best candidate, its threshold, and their counts on the held-out rows."""

    candidate_index: int
    threshold: float
    counts: ConfusionCounts


def predict_labels(rows: RowScores, threshold: float | None = None) -> Labels:
    """Predict label 0 where the score exceeds `threshold`.

    The default is the model's own labels, or else 0.
    """
    if threshold is None and rows.labels is not None:
        return rows.labels
    assert rows.scores is not None
    # As float64, since a midpoint of two float32 would round to one of them.
    cutoff = 0 if threshold is None else np.float64(threshold)
    return (rows.scores <= cutoff).view(np.int8)


def find_best_threshold(
    y_true: Labels, scores: Matrix, metric: Metric, positive_label: int = 0
) -> BestThreshold | None:
    """Find the best midpoint between two adjacent distinct `scores` of any candidate, or return None.

    `scores` has the shape (candidates, rows). Ties go to the first candidate, and then to the highest
    threshold. A monotonic `metric` gains nothing from passing rows of label 1, so only the highest threshold
    and the one below each row of label 0 are tried.
    """
    assert metric.label_formula
    sorted_scores = np.sort(scores, axis=1)
    sorted_positives = np.sort(scores[:, y_true == 0], axis=1)
    # The lowest score that each threshold lets pass, from the highest threshold down.
    lowest_passing = np.hstack([sorted_scores[:, -1:], sorted_positives[:, ::-1]])
    if not metric.is_monotonic:
        lowest_passing = sorted_scores[:, ::-1]
    rows_below = np.empty(lowest_passing.shape, np.int64)
    positives_below = np.empty(lowest_passing.shape, np.int64)
    for candidate_index, lowest in enumerate(lowest_passing):
        rows_below[candidate_index] = sorted_scores[candidate_index].searchsorted(lowest)
        positives_below[candidate_index] = sorted_positives[candidate_index].searchsorted(lowest)
    if not rows_below.any():
        return None

    actual = np.bincount(y_true, minlength=2)
    true_positives = sorted_positives.shape[1] - positives_below
    false_positives = len(y_true) - rows_below - true_positives
    values = metric.label_formula(
        build_binary_counts(actual, true_positives, false_positives, positive_label)
    )
    # A threshold with no row below it is no midpoint.
    is_usable = (rows_below > 0) & ~np.isnan(values)
    if not is_usable.any():
        return None
    values = np.where(is_usable, metric.sign * values.round(DECIMALS), -np.inf)
    candidate_index, threshold_index = divmod(int(values.argmax()), values.shape[1])

    low = float(sorted_scores[candidate_index, rows_below[candidate_index, threshold_index] - 1])
    high = float(lowest_passing[candidate_index, threshold_index])
    threshold = low / 2 + high / 2
    if not low <= threshold < high:  # no float lies between the two
        threshold = low
    counts = build_binary_counts(
        actual,
        true_positives[candidate_index, [threshold_index]],
        false_positives[candidate_index, [threshold_index]],
        positive_label,
    )
    return BestThreshold(candidate_index, threshold, counts)
