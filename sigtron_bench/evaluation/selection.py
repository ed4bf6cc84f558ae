"""Select among a model's candidates by cross-validation, without using any test row."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sigtron_bench.errors import describe_error
from sigtron_bench.evaluation.counting import ConfusionCounts, count_predictions, count_ranking
from sigtron_bench.evaluation.metrics import ACCURACY, Metric
from sigtron_bench.evaluation.own_formula import compute_own_value
from sigtron_bench.evaluation.score import DECIMALS, FAILED_CANDIDATES, FIRST_FAILURE
from sigtron_bench.evaluation.tasks import Task, Tasks
from sigtron_bench.evaluation.thresholds import find_best_threshold, predict_labels
from sigtron_bench.models.base import Candidate, Labels, Matrix, Model, RowScores

_LEADER_COUNT = 4
_FAILURE_ERROR_COUNT = 2**40  # exceeds the error count of any fitted candidate


class Selection(NamedTuple):
    """The selected candidate, its cross-validated scores, and its threshold if one was tuned."""

    candidate_index: int
    cv_accuracy: float
    cv_score: float
    threshold: float | None = None
    held_out: Sequence[RowScores] = ()  # the candidate's scores by fold, if the search kept them
    counts: Mapping[str, int] = frozendict()  # counters, summed over all folds' fits
    diagnostics: Mapping[str, Any] = frozendict()  # further entries for the score's `parameters`


class HeldOutScores(NamedTuple):
    """The candidates' held-out scores on each fold, and the CPU time of their fits."""

    by_fold: list[RowScores]
    seconds: float = 0
    candidate_indices: Sequence[int] | None = None  # None if all candidates are included
    failures: Sequence[Exception] = ()  # the errors of the omitted candidates

    def concatenate_scores(self) -> Matrix:
        """Return all folds' scores, with the shape (candidates, held-out rows)."""
        scores = [fold.scores for fold in self.by_fold if fold.scores is not None]
        if len(scores) < len(self.by_fold):
            raise ValueError("it gives no scores: that takes decision_function or predict_proba")
        return np.hstack(scores)


def score_held_out(model: Model, candidates: Sequence[Candidate], tasks: Tasks) -> HeldOutScores:
    """Fit `candidates` to every fold, and score the held-out rows.

    A black-box model's candidates are fitted separately, and those that raise an error are omitted.
    """
    start_time = time.process_time() - tasks.shared_seconds
    if not model.tags.is_black_box:
        by_fold = tasks.score_folds(model, candidates)
        return HeldOutScores(by_fold, time.process_time() - start_time)
    scores_by_index = {}
    failures = []
    for index, candidate in enumerate(candidates):
        try:
            scores_by_index[index] = [fold.score_rows(model, [candidate]) for fold in tasks.folds]
        except Exception as error:
            failures.append(error)
    if not scores_by_index:
        raise failures[0]
    by_fold = [RowScores.stack(fold_scores) for fold_scores in zip(*scores_by_index.values(), strict=True)]
    return HeldOutScores(by_fold, time.process_time() - start_time, list(scores_by_index), failures)


def describe_failures(failures: Sequence[Exception]) -> dict[str, Any]:
    """Return the entries of a score's `parameters` that describe the failed candidates."""
    if not failures:
        return {}
    return {FAILED_CANDIDATES: len(failures), FIRST_FAILURE: describe_error(failures[0])}


def select_by_errors(held_out: HeldOutScores, tasks: Tasks) -> Selection:
    """Select the first candidate with the minimum number of held-out errors."""
    pairs = zip(held_out.by_fold, tasks.folds, strict=True)
    return _select_by_error_count(
        np.sum([_count_errors(scores, fold) for scores, fold in pairs], axis=0), tasks
    )


def select_with_pruning(model: Model, candidates: Sequence[Candidate], tasks: Tasks) -> Selection:
    """Select as `select_by_errors` does, but skip the remaining fits of candidates that can't win.

    The first fold's best candidates are fitted to all folds first. Error counts only grow, so any other
    candidate is dropped as soon as it falls behind the best of those.
    """
    errors = np.zeros(len(candidates), np.int64)
    counts: Counter[str] = Counter()
    failures = []

    def add_errors(fold: Task, indices: Labels) -> None:
        scores = fold.score_rows(model, [candidates[index] for index in indices])
        errors[indices] += _count_errors(scores, fold)
        counts.update(scores.counts)

    def evaluate_candidates(fold: Task, indices: Labels) -> None:
        if not model.tags.is_black_box:
            if len(indices):
                add_errors(fold, indices)
            return
        for index in indices[errors[indices] < _FAILURE_ERROR_COUNT]:
            try:
                add_errors(fold, np.array([index]))
            except Exception as error:
                errors[index] = _FAILURE_ERROR_COUNT
                failures.append(error)

    def compute_sort_keys(indices: Labels) -> Labels:
        return errors[indices] * len(candidates) + indices  # by error count, and then by index

    first_fold, *later_folds = tasks.folds
    evaluate_candidates(first_fold, np.arange(len(candidates)))
    order = np.argsort(errors, kind="stable")
    leaders = np.sort(order[:_LEADER_COUNT])
    remaining = np.sort(order[_LEADER_COUNT:])
    for fold in later_folds:
        evaluate_candidates(fold, leaders)
    best_key = compute_sort_keys(leaders).min()
    for fold in later_folds:
        remaining = remaining[compute_sort_keys(remaining) < best_key]
        evaluate_candidates(fold, remaining)
    if len(failures) == len(candidates):
        raise failures[0]
    return _select_by_error_count(errors, tasks)._replace(
        counts=counts, diagnostics=describe_failures(failures)
    )


def _count_errors(scores: RowScores, fold: Task) -> Labels:
    return (predict_labels(scores) != fold.y_true).sum(axis=1)


def _select_by_error_count(errors: Labels, tasks: Tasks) -> Selection:
    best_index = int(errors.argmin())
    row_count = sum(len(fold.y_true) for fold in tasks.folds)
    accuracy = 100 * (row_count - int(errors[best_index])) / row_count
    return Selection(best_index, accuracy, accuracy)


def select_by_metric(held_out: HeldOutScores, tasks: Tasks, metric: Metric) -> Selection:
    """Select the first candidate with the best held-out value of `metric`."""
    labels = np.hstack([predict_labels(fold) for fold in held_out.by_fold])
    counts = count_predictions(tasks.y_held_out, labels, tasks.test.class_count, tasks.positive_label)
    if metric.own_formula:
        values = _average_own_metric(held_out, tasks, metric)
    elif metric.label_formula:
        values = metric.label_formula(counts)
    else:
        values = _average_ranking_metric(held_out, tasks, metric)
    best_index = int(np.nanargmax([metric.sign * round(value, DECIMALS) for value in values.tolist()]))
    return Selection(best_index, _evaluate_metric(ACCURACY, counts, best_index), float(values[best_index]))


def select_with_threshold(
    held_out: HeldOutScores, tasks: Tasks, metric: Metric, threshold_metric: Metric
) -> Selection:
    """Select a candidate and its decision threshold together, by `metric`.

    If `metric` takes scores, it selects only the candidate, and `threshold_metric` selects the threshold.
    """
    scores = held_out.concatenate_scores()
    y_true = tasks.y_held_out
    if metric.label_formula:
        best = find_best_threshold(y_true, scores, metric, tasks.positive_label)
        if best is None:
            return select_by_metric(held_out, tasks, metric)
        accuracy = _evaluate_metric(ACCURACY, best.counts)
        return Selection(
            best.candidate_index, accuracy, _evaluate_metric(metric, best.counts), best.threshold
        )
    selection = select_by_metric(held_out, tasks, metric)
    best = find_best_threshold(
        y_true, scores[[selection.candidate_index]], threshold_metric, tasks.positive_label
    )
    if best is None:
        return selection
    return selection._replace(cv_accuracy=_evaluate_metric(ACCURACY, best.counts), threshold=best.threshold)


def _evaluate_metric(metric: Metric, counts: ConfusionCounts, index: int = 0) -> float:
    assert metric.label_formula
    return float(metric.label_formula(counts)[index])


def _average_own_metric(held_out: HeldOutScores, tasks: Tasks, metric: Metric) -> Matrix:
    """Average an own `metric` over the folds, as scikit-learn does. Folds without any value are skipped."""
    by_fold = []
    for fold, rows in zip(tasks.folds, held_out.by_fold, strict=True):
        predictions = predict_labels(rows) if metric.needs == "labels" else rows.scores
        if predictions is None:
            raise ValueError(f"choosing by {metric.name} needs decision_function or predict_proba")
        distinct_predictions = {
            row.tobytes(): row for row in predictions
        }  # neighbouring values of λ often predict the same
        value_by_prediction = {
            key: compute_own_value(metric, fold.y_true, row, fold.class_count, tasks.positive_label)
            for key, row in distinct_predictions.items()
        }
        values = np.array([value_by_prediction[row.tobytes()] for row in predictions])
        if not np.isnan(values).all():
            by_fold.append(values)
    if not by_fold or np.isnan(np.sum(by_fold, axis=0)).all():
        raise ValueError(f"{metric.name} is undefined on the inner folds")
    return np.sum(by_fold, axis=0) / len(by_fold)


def _average_ranking_metric(held_out: HeldOutScores, tasks: Tasks, metric: Metric) -> Matrix:
    """Average a ranking `metric` over the folds, so that their scores need no common scale."""
    assert metric.score_formula
    values = []
    for fold, rows in zip(tasks.folds, held_out.by_fold, strict=True):
        if rows.scores is None:
            raise ValueError(f"choosing by {metric.name} needs decision_function or predict_proba")
        ranking = count_ranking(fold.y_true, rows.scores, tasks.positive_label)
        if ranking is not None:
            values.append(metric.score_formula(ranking))
    if not values:
        raise ValueError(f"{metric.name} is undefined, since no fold holds out both classes")
    return np.sum(values, axis=0) / len(values)
