"""From scores to classes and probabilities. Scores are a vector for two classes, else a column per class."""

import numpy as np

from sigtron_bench.estimators.checks import Array


def predict_class_indices(scores: Array) -> Array:
    """Return each row's predicted class from `scores`, as an index into `classes_`."""
    if scores.ndim == 1:
        return (scores > 0).astype(np.intp)
    return scores.argmax(axis=1)


def compute_class_probabilities(scores: Array, evidence_for: Array, evidence_against: Array) -> Array:
    """Return rows that sum to 1, from each problem's odds `evidence_for` : `evidence_against`."""
    total = evidence_for + evidence_against
    if scores.ndim == 1:
        probabilities = np.column_stack([evidence_against / total, evidence_for / total])
    else:
        probabilities = evidence_for / total
        probabilities[~probabilities.any(axis=1)] = 1  # every class rules the row out
        probabilities /= probabilities.sum(axis=1, keepdims=True)
    return resolve_probability_ties(scores, probabilities)


def resolve_probability_ties(scores: Array, probabilities: Array) -> Array:
    """Modify `probabilities` in place so that each row's largest is at the class that `scores` predict."""
    # SIGTRON reaches 0 or 1, so different scores can tie. The last bit then goes to the predicted class.
    predicted = predict_class_indices(scores)
    tied = np.flatnonzero(probabilities.argmax(axis=1) != predicted)
    probabilities[tied, predicted[tied]] = np.nextafter(probabilities[tied].max(axis=1), 1)
    return probabilities
