"""Convert a saved model's scores to labels: by its tuned threshold, a probability threshold, or the top N."""

from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from sigtron_bench.errors import InputError, format_option
from sigtron_bench.formatting import format_count, format_list
from sigtron_bench.inference.saved_model import SavedModel
from sigtron_bench.models.base import Labels, Matrix
from sigtron_bench.preprocessing.notes import Note


class Predictions(NamedTuple):
    """One label, score and probability per row, with notes for the user.

    The score and the probability refer to the positive class of two, or to the predicted class of more.
    """

    labels: Labels
    scores: Matrix
    probabilities: Matrix
    notes: tuple[Note, ...] = ()


def check_decision_rule(saved: SavedModel, threshold: float | None, top: int | None) -> None:
    """Raise `InputError` unless `threshold` and `top` are valid for `saved`. Call it before reading rows."""
    if threshold is not None and top is not None:
        raise InputError(f"Give {format_option('threshold')} or {format_option('top')}, not both.")
    if threshold is not None and not (isinstance(threshold, Real) and 0 <= threshold <= 1):
        raise InputError(f"{format_option('threshold')} must be a probability from 0 to 1.")
    if top is not None and not (isinstance(top, Integral) and top >= 1):
        raise InputError(f"{format_option('top')} must be a whole number, 1 or more.")
    class_count = len(saved.preprocessor.classes)
    if class_count > 2 and (threshold is not None or top is not None):
        option = format_option("threshold" if top is None else "top")
        raise InputError(f"{option} needs two classes, and this model has {class_count}.")


def predict_rows(
    saved: SavedModel, scores: Matrix, threshold: float | None = None, top: int | None = None
) -> Predictions:
    """Return the predictions for `scores`, which `saved.form` has computed.

    With two classes, a row is positive if its probability exceeds `threshold`, or if its score is among the
    `top` highest. If both are None, the model's tuned score threshold applies.
    """
    probabilities = saved.predict_probabilities(scores)
    if saved.threshold is None:
        labels = scores.argmax(axis=1)
        row_indices = np.arange(len(scores))
        warnings = _describe_uncalibrated_classes(saved, labels)
        return Predictions(
            labels, scores[row_indices, labels], probabilities[row_indices, labels], tuple(warnings)
        )

    scores, probabilities = scores[:, 0], probabilities[:, 0]
    notes: list[Note] = []
    if top is not None:
        is_positive = np.zeros(len(scores), dtype=bool)
        is_positive[np.argsort(-scores, kind="stable")[:top]] = True
        notes = _describe_top_rule(scores, is_positive, top)
    elif threshold is not None:
        is_positive = probabilities > threshold
        notes = _describe_threshold_rule(saved, probabilities, threshold)
    else:
        is_positive = scores > saved.threshold
    labels = np.where(is_positive, 0, 1)
    return Predictions(
        labels, scores, probabilities, (*notes, *_describe_uncalibrated_classes(saved, labels))
    )


def _describe_uncalibrated_classes(saved: SavedModel, labels: Labels) -> list[Note]:
    """Return a warning if `labels` has a class whose probability is not calibrated."""
    is_uncalibrated = np.isin(labels, saved.calibration.uncalibrated)
    if not is_uncalibrated.any():
        return []
    names = format_list(
        map(saved.preprocessor.describe_class, np.unique(labels[is_uncalibrated])), max_items=5
    )
    rows = format_count(int(is_uncalibrated.sum()), "row")
    text = f"The probability of {names}, as predicted for {rows}, is not calibrated and may be far off."
    return [Note(text, is_warning=True)]


def _describe_threshold_rule(saved: SavedModel, probabilities: Matrix, threshold: float) -> list[Note]:
    """Return a note if `threshold` flags no row, or a warning if it is outside the model's range."""
    if not len(probabilities):
        return []
    option = format_option("threshold")
    lowest, highest = saved.compute_probability_range()
    if threshold >= max(highest, float(probabilities.max())):
        outcome = "no row is predicted positive"
    elif threshold < min(lowest, float(probabilities.min())):
        outcome = "every row is predicted positive"
    elif threshold >= probabilities.max():
        return [Note(f"No row is above {option}. The highest probability is {probabilities.max():.3g}.")]
    else:
        return []
    text = (
        f"{option} is {threshold:g}, which is out of this model's reach, so {outcome}. Its probabilities "
        f"run from {lowest:.3g} to {highest:.3g}. {format_option('top')} flags a given number of rows."
    )
    return [Note(text, is_warning=True)]


def _describe_top_rule(scores: Matrix, is_positive: np.ndarray, top: int) -> list[Note]:
    """Return a note if `top` covers all rows, or separates rows with equal scores."""
    if not len(scores):
        return []
    option = format_option("top")
    if top >= len(scores):
        return [Note(f"{option} is {top:,}, so every row is predicted positive.")]
    is_tied = scores == scores[is_positive].min()
    if is_positive[is_tied].all():
        return []
    selected_rows = format_count(int(is_positive[is_tied].sum()), "row")
    return [
        Note(
            f"{is_tied.sum():,} rows tie at the last score within {option}, which takes the first "
            f"{selected_rows}."
        )
    ]
