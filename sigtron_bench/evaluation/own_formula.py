"""Call a user's metric function, with labels and scores in scikit-learn's convention."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from sigtron_bench.errors import make_unknown_name_error
from sigtron_bench.evaluation.counting import ConfusionCounts
from sigtron_bench.evaluation.metrics import Metric
from sigtron_bench.models.base import Labels, Matrix
from sigtron_bench.own_code.snapshot import OwnCode
from sigtron_bench.records import JsonObject

# The arguments of scikit-learn's metrics that name classes.
CLASS_PARAMS = frozenset({"pos_label", "labels"})
_MAX_CACHED_VALUES = 1_000_000


class MetricError(ValueError):
    """A user's metric raised an exception, or returned something other than a number."""


@dataclass(frozen=True)
class OwnFormula:
    """A user's metric function.

    With two classes, it gets 1 for the positive class, and that class's scores.
    """

    name: str
    code: OwnCode
    params: JsonObject  # as the config has them
    needs: str
    class_params: JsonObject  # `pos_label` and `labels`, as the numbers that the function gets
    is_inverted: bool = False  # whether `pos_label` names the dataset's negative class

    def __call__(self, y_true: Labels, y_pred: Labels | Matrix) -> float:
        """Return 100 times the function's value, or NaN if the value is not finite."""
        if self.is_inverted:
            y_true, y_pred = 1 - y_true, _invert(y_pred, self.needs)
        function, params = self.code.load().target, self.params | self.class_params
        try:
            with self.code.activate_imports(), warnings.catch_warnings(action="ignore"):
                value = function(y_true.copy(), y_pred.copy(), **params)
        except (Exception, SystemExit) as error:
            raise MetricError(f"the metric {self.name} raised {type(error).__name__}: {error}") from error
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if not isinstance(value, Real):
            raise MetricError(
                f"the metric {self.name} must return one number, and not {type(value).__name__}"
            )
        return 100 * float(value) if math.isfinite(value) else math.nan

    def evaluate_counts(self, counts: ConfusionCounts) -> Matrix:
        """Return the values for two-class `counts`. Each distinct confusion matrix is evaluated once."""
        cached_values = self.code.cache.setdefault(
            (ConfusionCounts, repr(self.class_params), self.is_inverted), {}
        )
        if len(cached_values) > _MAX_CACHED_VALUES:
            cached_values.clear()
        positives, row_count = int(counts.positive_count), int(counts.actual.sum())
        tp, fp = np.broadcast_arrays(counts.true_positives, counts.false_positives)
        values = np.empty(tp.shape)
        for index in np.ndindex(tp.shape):
            key = positives, row_count - positives, int(tp[index]), int(fp[index])
            if key not in cached_values:
                cached_values[key] = self.evaluate_confusion(*key)
            values[index] = cached_values[key]
        return values

    def evaluate_confusion(self, positives: int, negatives: int, tp: int, fp: int) -> float:
        """Return the value for labels with `tp` true positives and `fp` false positives."""
        sizes = [tp, positives - tp, fp, negatives - fp]
        return self(np.repeat([1, 1, 0, 0], sizes), np.repeat([1, 0, 1, 0], sizes))


def _invert(y_pred: Any, needs: str) -> Any:
    """Convert two-class labels, scores or probabilities `y_pred` to those of the other class."""
    return -y_pred if needs == "scores" else 1 - y_pred


def bind_classes(metric: Metric, classes: Sequence[str], positive_label: int) -> Metric:
    """Return `metric` with the class names in its `pos_label` and `labels` resolved against `classes`."""
    formula = metric.own_formula
    if not (isinstance(formula, OwnFormula) and formula.class_params):
        return metric
    params = formula.params
    requested_label = (
        _find_class(params["pos_label"], classes) if "pos_label" in formula.class_params else positive_label
    )

    def encode_label(label: int) -> int:
        return int(label == requested_label) if len(classes) == 2 else label

    class_params: dict[str, Any] = {}
    if "pos_label" in formula.class_params:
        class_params["pos_label"] = encode_label(requested_label)
    if "labels" in formula.class_params:
        assert isinstance(params["labels"], list)
        class_params["labels"] = [encode_label(_find_class(name, classes)) for name in params["labels"]]
    formula = replace(
        formula,
        class_params=class_params,
        is_inverted=len(classes) == 2 and requested_label != positive_label,
    )
    return replace(
        metric, own_formula=formula, label_formula=metric.label_formula and formula.evaluate_counts
    )


def _find_class(name: object, classes: Sequence[str]) -> int:
    """Return the label of the class `name`. A number or boolean in a config matches its text in a file."""
    for label, spelling in enumerate(classes):
        if spelling == str(name) or (isinstance(name, bool) and spelling.lower() == str(name).lower()):
            return label
        with suppress(ValueError):
            if type(name) in (int, float) and float(spelling) == name:
                return label
    raise make_unknown_name_error("class", str(name), classes)


def compute_own_value(
    metric: Metric, y_true: Labels, y_pred: Labels | Matrix, class_count: int, positive_label: int
) -> float:
    """Return the value of the own `metric`, or NaN if it is undefined.

    `y_pred` is of the kind `metric.needs`. Scores and probabilities are those of label 0.
    """
    assert metric.own_formula
    if class_count > 2 and metric.needs_two_classes:
        return math.nan
    if class_count > 2:
        return metric.own_formula(y_true.astype(int), y_pred.astype(int))
    is_positive = (y_true == positive_label).astype(int)
    if metric.needs == "labels":
        return metric.own_formula(is_positive, (y_pred == positive_label).astype(int))
    if is_positive.min() == is_positive.max():
        return math.nan
    values = np.asarray(y_pred, float)
    return metric.own_formula(is_positive, _invert(values, metric.needs) if positive_label else values)
