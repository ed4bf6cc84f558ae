"""The protocol for every model: select a candidate by cross-validation, refit it, and score the test rows."""

import json
import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sigtron_bench.evaluation.calibration import Platt, Softmax, fit_platt, fit_softmax
from sigtron_bench.evaluation.counting import ConfusionCounts, count_predictions, count_ranking
from sigtron_bench.evaluation.metrics import ACCURACY, BALANCED_ACCURACY, METRICS, Metric, compute_metrics
from sigtron_bench.evaluation.own_formula import MetricError, bind_classes, compute_own_value
from sigtron_bench.evaluation.score import CV_LOG_LOSS, DECIMALS, GUIDED, Confusion, RowPredictions, Score
from sigtron_bench.evaluation.selection import (
    HeldOutScores,
    Selection,
    describe_failures,
    score_held_out,
    select_by_errors,
    select_by_metric,
    select_with_pruning,
    select_with_threshold,
)
from sigtron_bench.evaluation.tasks import Task, Tasks
from sigtron_bench.evaluation.thresholds import predict_labels
from sigtron_bench.models.base import (
    Candidate,
    Fitted,
    FoldMeasurer,
    GuidedSearch,
    Labels,
    Matrix,
    Model,
    RowScores,
    sum_counts,
    tunes_threshold,
)


@dataclass(frozen=True)
class Search:
    """The selection metric, the metrics to report, and the part of the candidates to search."""

    select_by: Metric = ACCURACY
    metrics: Sequence[Metric] = field(default_factory=lambda: tuple(METRICS.values()))
    part: tuple[int, int] = (0, 1)  # the part's index, and the number of parts

    def bind_classes(self, classes: Sequence[str], positive_label: int) -> Search:
        """Return the search for a dataset with these `classes`, which an own metric's params may name."""
        return replace(
            self,
            select_by=bind_classes(self.select_by, classes, positive_label),
            metrics=[bind_classes(metric, classes, positive_label) for metric in self.metrics],
        )

    def list_candidates(self, model: Model) -> list[Candidate]:
        """Return this part's candidates of `model`. Part i of n has those at i, i + n, and so on."""
        return model.get_candidates()[self.part[0] :: self.part[1]]


def select_candidate(
    model: Model, tasks: Tasks, search: Search, held_out: HeldOutScores | None = None
) -> Selection:
    """Select a candidate of `model` by cross-validation on `tasks`.

    `held_out` supplies the folds' scores, if another model has already made the same fits.
    """
    metric = search.select_by
    if isinstance(model, GuidedSearch):
        held_out = _shortlist_candidates(model, tasks, metric)
    elif held_out is None:
        if model.tags.prunes and metric == ACCURACY and not tunes_threshold(model):
            return select_with_pruning(model, search.list_candidates(model), tasks)
        held_out = score_held_out(model, search.list_candidates(model), tasks)
    selection = _select_from_scores(model, held_out, tasks, metric)
    index = selection.candidate_index
    diagnostics = describe_failures(held_out.failures)
    if isinstance(model, FoldMeasurer):
        diagnostics |= model.measure(held_out.by_fold, [fold.y_true for fold in tasks.folds])
    return selection._replace(
        candidate_index=index if held_out.candidate_indices is None else held_out.candidate_indices[index],
        held_out=[fold.select_candidates(index) for fold in held_out.by_fold],
        counts=sum_counts(held_out.by_fold),
        diagnostics=diagnostics,
    )


def _select_from_scores(model: Model, held_out: HeldOutScores, tasks: Tasks, metric: Metric) -> Selection:
    if tunes_threshold(model):
        return select_with_threshold(held_out, tasks, metric, BALANCED_ACCURACY)
    if metric == ACCURACY:
        return select_by_errors(held_out, tasks)
    return select_by_metric(held_out, tasks, metric)


def _shortlist_candidates(model: Model, tasks: Tasks, metric: Metric) -> HeldOutScores:
    """Run the guided search of `model`, and return the held-out scores of the shortlisted candidates."""

    def score_fold(scores: RowScores, fold: Task) -> float:
        fold_selection = _select_from_scores(
            model, HeldOutScores([scores]), replace(tasks, folds=[fold]), metric
        )
        return metric.sign * round(fold_selection.cv_score, DECIMALS)

    assert isinstance(model, GuidedSearch)
    shortlist = model.shortlist_candidates(tasks.folds, score_fold)
    return HeldOutScores(shortlist.by_fold, candidate_indices=shortlist.candidate_indices)


def calibrate(
    model: Model, candidate: Candidate, selection: Selection, tasks: Tasks
) -> tuple[Platt | Softmax, float]:
    """Fit a calibration to the held-out scores of `candidate`, and return it with its log loss."""
    if tasks.test.class_count > 2:
        y_true, scores = _compute_held_out_class_scores(model, candidate, tasks)
        softmax = fit_softmax(y_true, scores)
        return softmax, softmax.compute_log_loss(y_true, scores)
    held_out = (
        HeldOutScores(list(selection.held_out))
        if selection.held_out
        else score_held_out(model, [candidate], tasks)
    )
    y_true = tasks.y_held_out
    scores = held_out.concatenate_scores()[0]
    platt = fit_platt(y_true, scores)
    return platt, platt.compute_log_loss(y_true, scores)


def _compute_held_out_class_scores(model: Model, candidate: Candidate, tasks: Tasks) -> tuple[Labels, Matrix]:
    """Refit `candidate` to each fold for all classes' scores, since a search keeps only predicted labels."""
    assert tasks.get_held_out_features
    by_fold = []
    for fold_index, fold in enumerate(tasks.folds):
        if fold.prepared is None:
            by_fold.append(np.full((len(fold.y_true), fold.class_count), np.nan))
        else:
            fitted = model.fit(fold.prepared, [candidate])
            by_fold.append(_compute_class_scores(fitted, fold, tasks.get_held_out_features(fold_index)))
    return tasks.y_held_out, np.vstack(by_fold)


def _compute_class_scores(fitted: Fitted, task: Task, x: Matrix | None) -> Matrix:
    """Return scores of shape (rows, classes), with NaN for a class that `fitted` was not trained on."""
    scores = np.full((len(task.y_true), task.class_count), np.nan)
    scores[:, task.fitted_labels] = fitted.compute_class_scores(x)
    return scores


def score_model(
    model: Model,
    tasks: Tasks,
    search: Search,
    held_out: HeldOutScores | None = None,
    keep_rows: bool = False,
    with_log_loss: bool = False,
) -> Score:
    """Run the whole search of `model`, and return its score.

    `held_out` supplies shared fits, whose time counts for each model that uses them. `keep_rows` adds the
    predictions for each test row, and `with_log_loss` the cross-validated log loss.
    """
    start_time = time.process_time() - (held_out.seconds if held_out else tasks.shared_seconds)
    selection = select_candidate(model, tasks, search, held_out)
    score = _evaluate_selection(model, tasks, search, selection, keep_rows, with_log_loss)
    return replace(score, seconds=round(time.process_time() - start_time + tasks.remedy_seconds, 5))


def complete_score(
    stored: Score,
    model: Model,
    tasks: Tasks,
    search: Search,
    keep_rows: bool = False,
    with_log_loss: bool = False,
) -> Score | None:
    """Add the missing metrics and rows to the `stored` score, by refitting only its selected candidate.

    Return None if the candidate is unknown, or if the refit does not reproduce the stored metrics.
    """
    stored_values = json.loads(stored.parameters or "{}")
    if not model.tags.is_black_box:
        stored_values["lambda"] = stored.lam
    candidates = search.list_candidates(model)
    candidate_index = next(
        (index for index, candidate in enumerate(candidates) if candidate.items() <= stored_values.items()),
        None,
    )
    if candidate_index is None:
        return None
    threshold = stored.threshold if tunes_threshold(model) else None
    selection = Selection(candidate_index, stored.cv_accuracy, stored.cv_score, threshold)
    refitted = _evaluate_selection(model, tasks, search, selection, keep_rows, with_log_loss)
    if any(
        refitted.metrics[name] != stored.metrics[name]
        for name in refitted.metrics.keys() & stored.metrics.keys()
    ):
        return None
    return replace(
        refitted, parameters=stored.parameters, seconds=stored.seconds, fit_seconds=stored.fit_seconds
    )


def _evaluate_selection(
    model: Model, tasks: Tasks, search: Search, selection: Selection, keep_rows: bool, with_log_loss: bool
) -> Score:
    """Refit the selected candidate and compute its test metrics. The caller sets `seconds`."""
    candidate, test = search.list_candidates(model)[selection.candidate_index], tasks.test
    test_scores, class_scores, fit_seconds = _score_test_rows(model, candidate, tasks, with_log_loss)
    labels = predict_labels(test_scores, selection.threshold)
    counts = count_predictions(test.y_true, labels, test.class_count, tasks.positive_label)
    ranking = (
        None
        if test_scores.scores is None
        else count_ranking(test.y_true, test_scores.scores, tasks.positive_label)
    )
    metrics = compute_metrics(search.metrics, counts, ranking)
    own_metrics = [metric for metric in search.metrics if metric.own_formula]
    needs_probabilities = keep_rows or any(metric.needs == "probabilities" for metric in own_metrics)
    calibration = None
    if with_log_loss or (needs_probabilities and test_scores.scores is not None):
        calibration, log_loss = calibrate(model, candidate, selection, tasks)
        if with_log_loss:
            metrics[CV_LOG_LOSS] = log_loss
    own_values, metric_errors = _compute_own_values(
        own_metrics, tasks, labels[0], test_scores.scores, calibration
    )
    metrics |= own_values
    parameters = _collect_parameters(model, candidate, selection, test_scores)
    lam = None if model.tags.is_black_box else parameters.pop("lambda", None)
    default_threshold = None if model.tags.is_black_box else 0.0
    threshold = default_threshold if selection.threshold is None else float(f"{selection.threshold:.6g}")
    return Score(
        lam=lam,
        parameters=json.dumps(parameters) if parameters else "",
        cv_accuracy=round(selection.cv_accuracy, DECIMALS),
        cv_score=round(selection.cv_score, DECIMALS),
        metrics={name: round(value, DECIMALS) for name, value in metrics.items()},
        seconds=0,
        fit_seconds=round(fit_seconds, 5),
        rank=search.part[0] + search.part[1] * selection.candidate_index,
        threshold=threshold if test.class_count == 2 else None,
        confusion=_build_confusion(counts) if test.class_count == 2 else None,
        rows=_build_test_predictions(tasks, labels[0], test_scores.scores, class_scores, calibration)
        if keep_rows
        else None,
        metric_errors=tuple(metric_errors),
    )


def _compute_own_values(
    metrics: Sequence[Metric],
    tasks: Tasks,
    labels: Labels,
    scores: Matrix | None,
    calibration: Platt | Softmax | None,
) -> tuple[dict[str, float], list[str]]:
    """Return the defined values of own `metrics` by their store columns, and the errors of the others."""
    inputs: dict[str, Any] = {"labels": labels}
    if scores is not None:
        inputs["scores"] = scores[0]
        if isinstance(calibration, Platt):
            inputs["probabilities"] = calibration.predict_probabilities(scores[0])
    test = tasks.test
    values, errors = {}, []
    for metric in metrics:
        if metric.needs not in inputs or (test.class_count > 2 and metric.needs_two_classes):
            continue
        try:
            value = compute_own_value(
                metric, test.y_true, inputs[metric.needs], test.class_count, tasks.positive_label
            )
        except MetricError as error:
            errors.append(str(error))
            continue
        if math.isnan(value):
            errors.append(f"the metric {metric.name} has no finite value")
        else:
            values[metric.column] = value
    return values, errors


def _score_test_rows(
    model: Model, candidate: Candidate, tasks: Tasks, by_class: bool
) -> tuple[RowScores, Matrix | None, float]:
    """Refit `candidate`, and return the test rows' scores, all classes' scores and the fit's CPU time.

    All classes' scores are None unless `by_class` is set and there are over two classes.
    """
    task = tasks.test
    if task.only_class is not None:
        return task.score_rows(model, [candidate]), None, 0.0
    start_time = time.process_time() - task.preparation_seconds
    fitted = model.fit(task.prepared, [candidate])
    fit_seconds = time.process_time() - start_time
    class_scores = None
    if by_class and task.class_count > 2:
        class_scores = _compute_class_scores(fitted, task, tasks.test_features)
    return fitted.score_rows(task.x_held_out), class_scores, fit_seconds


def _collect_parameters(
    model: Model, candidate: Candidate, selection: Selection, test_scores: RowScores
) -> dict[str, Any]:
    """Return a score's `parameters`: the values of `candidate`, and the search's counters and diagnostics."""
    counts = Counter(selection.counts)
    counts.update(test_scores.counts)
    parameters = {**candidate, **counts, **selection.diagnostics}
    if isinstance(model, GuidedSearch):
        parameters.update(GUIDED)
    return parameters


def _build_test_predictions(
    tasks: Tasks,
    labels: Labels,
    scores: Matrix | None,
    class_scores: Matrix | None,
    calibration: Platt | Softmax | None,
) -> RowPredictions:
    """Build the test rows' predictions. Scores describe label 0, or with more classes the predicted class."""
    score = probability = None
    if scores is not None and isinstance(calibration, Platt):
        score = scores[0].tolist()
        probability = calibration.predict_probabilities(scores[0]).tolist()
    elif class_scores is not None and isinstance(calibration, Softmax):
        predicted = np.arange(len(labels)), labels
        score = class_scores[predicted].tolist()
        probability = calibration.predict_fold_probabilities(class_scores)[predicted].tolist()
    return RowPredictions(
        label=tasks.test.y_true.tolist(),
        predicted=labels.tolist(),
        score=score,
        probability=probability,
        group=None if tasks.test_groups is None else tasks.test_groups.tolist(),
    )


def _build_confusion(counts: ConfusionCounts) -> Confusion:
    tp, fp = int(counts.true_positives[0]), int(counts.false_positives[0])
    negative_count = int(counts.actual.sum() - counts.positive_count)
    return Confusion(tp, fp, int(counts.positive_count) - tp, negative_count - fp)
