"""The counts that metrics are computed from, vectorized over the candidates of a search."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigtron_bench.models.base import Labels, Matrix

Counts = NDArray[np.int64]


class ConfusionCounts(NamedTuple):
    """Row counts by class. `actual` has the shape (classes,), the others (candidates, classes)."""

    actual: Counts
    predicted: Counts
    correct: Counts
    positive_label: int = 0  # the label of the positive class

    @property
    def positive_count(self) -> int:
        """The number of rows of the positive class."""
        return self.actual[self.positive_label]

    @property
    def true_positives(self) -> Counts:
        """By candidate, the positive rows that are predicted positive."""
        return self.correct[..., self.positive_label]

    @property
    def false_positives(self) -> Counts:
        """By candidate, the negative rows that are predicted positive."""
        return self.predicted[..., self.positive_label] - self.true_positives


class RankingCounts(NamedTuple):
    """Cumulative counts as the threshold falls, with the shape (candidates, rows + 1), starting at 0."""

    true_positives: Counts
    false_positives: Counts


def count_predictions(
    y_true: Labels, y_pred: Labels, class_count: int, positive_label: int = 0
) -> ConfusionCounts:
    """Count the predictions `y_pred`, of shape (candidates, rows), against the labels `y_true`."""
    actual = np.bincount(y_true, minlength=class_count)
    if class_count == 2 and len(y_pred) > 1:  # faster for many candidates, but with more overhead
        is_label_0 = y_pred == 0
        true_positives = is_label_0[:, y_true == 0].sum(axis=1)
        return build_binary_counts(
            actual, true_positives, is_label_0.sum(axis=1) - true_positives, positive_label
        )
    # Each pair of a candidate and a class gets its own index, so that one bincount covers all.
    cell_count = len(y_pred) * class_count
    cells = y_pred + np.arange(0, cell_count, class_count)[:, None]
    predicted_counts = np.bincount(cells.ravel(), minlength=cell_count).reshape(-1, class_count)
    correct_counts = np.bincount(cells[y_pred == y_true], minlength=cell_count).reshape(-1, class_count)
    return ConfusionCounts(actual, predicted_counts, correct_counts, positive_label)


def build_binary_counts(
    actual: Counts, correct_label_0: Counts, wrong_label_0: Counts, positive_label: int = 0
) -> ConfusionCounts:
    """Build two-class counts from the numbers of rows that were correctly and wrongly given label 0."""
    shape = (*correct_label_0.shape, 2)
    predicted = np.empty(shape, np.int64)
    predicted[..., 0] = correct_label_0 + wrong_label_0
    predicted[..., 1] = actual.sum() - correct_label_0 - wrong_label_0
    correct = np.empty(shape, np.int64)
    correct[..., 0] = correct_label_0
    correct[..., 1] = actual[1] - wrong_label_0
    return ConfusionCounts(actual, predicted, correct, positive_label)


def count_ranking(y_true: Labels, scores: Matrix, positive_label: int = 0) -> RankingCounts | None:
    """Count the rows above each threshold, for `positive_label`. Return None if `y_true` lacks a class.

    `scores` has the shape (candidates, rows), and is higher where label 0 is more likely.
    """
    is_positive = y_true == positive_label
    if not 0 < np.count_nonzero(is_positive) < len(y_true):
        return None
    order = (scores if positive_label else -scores).argsort(axis=1)
    sorted_scores = scores[np.arange(len(scores))[:, None], order]
    shape = (len(scores), len(y_true) + 1)
    true_positives = np.zeros(shape, np.int64)
    true_positives[:, 1:] = is_positive[order].cumsum(axis=1)
    predicted_positives = np.empty(shape, np.int64)
    predicted_positives[:] = np.arange(shape[1])
    # Tied rows pass a threshold together, so the counts stay constant until the last tied row.
    is_tied = sorted_scores[:, :-1] == sorted_scores[:, 1:]
    if is_tied.any():
        true_positives[:, 1:-1][is_tied] = 0
        predicted_positives[:, 1:-1][is_tied] = 0
        true_positives = np.maximum.accumulate(true_positives, axis=1)
        predicted_positives = np.maximum.accumulate(predicted_positives, axis=1)
    return RankingCounts(true_positives, predicted_positives - true_positives)
