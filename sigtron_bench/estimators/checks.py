"""Validation of the estimators' parameters, labels and weights."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

Array = NDArray[Any]


def validate_number(
    name: str, value: Any, low: float, high: float = math.inf, *, inclusive: bool = True
) -> float:
    """Return the parameter `name` as a finite float from `low` to `high`, or raise a ValueError.

    `inclusive` says whether `value` may equal a bound.
    """
    if isinstance(value, Real) and math.isfinite(value):
        number = float(value)
        if low < number < high or (inclusive and number in (low, high)):
            return number
    opening = "[" if inclusive and math.isfinite(low) else "("
    closing = "]" if inclusive and math.isfinite(high) else ")"
    raise ValueError(f"{name} must be a number in {opening}{low:g}, {high:g}{closing}, got {value!r}.")


def validate_count(name: str, value: Any) -> int:
    """Return the parameter `name` as an integer of at least 1, or raise a ValueError."""
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be a whole number of at least 1, got {value!r}.")
    return int(value)


def check_flag(name: str, value: Any) -> None:
    """Raise a ValueError unless the parameter `name` is a bool."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}.")


def encode_labels(y: Array) -> tuple[Array, Array]:
    """Return the sorted classes of `y`, and each row's index among them."""
    check_classification_targets(y)
    classes = np.unique(y)
    if len(classes) < 2:
        raise ValueError(f"y must hold at least two classes, got one class: {classes.tolist()[0]!r}.")
    return classes, np.searchsorted(classes, y)


def validate_sample_weight(sample_weight: ArrayLike | None, n_rows: int) -> Array:
    """Return a finite, non-negative weight for each of `n_rows`. None gives ones."""
    if sample_weight is None:
        return np.ones(n_rows)
    values = np.asarray(sample_weight)
    weights = np.full(n_rows, values) if values.ndim == 0 else values
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight must have shape ({n_rows},), one per row, got {weights.shape}.")
    weights = check_array(weights, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.min() < 0:
        raise ValueError(f"sample_weight must not be negative, got {weights.min():g}.")
    return weights


def compute_class_factors(class_weight: Any, classes: Array, labels: Array, sample_weight: Array) -> Array:
    """Return the weight of each of `classes`. "balanced" equalizes those that occur in `labels`."""
    if isinstance(class_weight, str) and class_weight == "balanced":
        totals = np.bincount(labels, sample_weight, len(classes))
        mean = totals[np.unique(labels)].mean()
        return np.divide(mean, totals, out=np.zeros_like(totals), where=totals > 0)
    if isinstance(class_weight, dict):
        for label, weight in class_weight.items():
            validate_number(f"class_weight[{label!r}]", weight, 0)
        return compute_class_weight(class_weight, classes=classes, y=classes)
    if class_weight is None:
        return np.ones(len(classes))
    raise ValueError(f"class_weight must be None, 'balanced' or a dict by label, got {class_weight!r}.")


def compute_row_weights(sample_weight: Array, class_weight: Any, classes: Array, labels: Array) -> Array:
    """Return `sample_weight` times each row's class weight. At least two classes must keep some weight."""
    weights = sample_weight * compute_class_factors(class_weight, classes, labels, sample_weight)[labels]
    weighted_classes = np.count_nonzero(np.bincount(labels, weights))
    if weighted_classes < 2:
        raise ValueError(
            "sample_weight and class_weight must give at least two classes a weight above zero, "
            f"got {weighted_classes}."
        )
    return weights
