"""A user's own metric: any function of the true labels and of predicted labels, scores or probabilities."""

import inspect
import logging
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator

from sigtron_bench.datasets.info import DatasetInfo
from sigtron_bench.errors import InputError, format_option
from sigtron_bench.evaluation.metrics import METRICS, MISS_COST, Metric
from sigtron_bench.evaluation.own_formula import CLASS_PARAMS, MetricError, OwnFormula, bind_classes
from sigtron_bench.evaluation.score import CV_LOG_LOSS, NON_METRIC_COLUMNS
from sigtron_bench.formatting import format_list
from sigtron_bench.models.base import Matrix
from sigtron_bench.models.settings import OwnSettings, PathOrObject
from sigtron_bench.own_code.evidence import StoredSource
from sigtron_bench.own_code.snapshot import capture_code
from sigtron_bench.records import hash_json

logger = logging.getLogger(__name__)

_RESERVED_COLUMNS = (
    "dataset",
    "model",
    "repeat",
    "level",
    "method",
    "rank",
    "rows",
    CV_LOG_LOSS,
    *NON_METRIC_COLUMNS,
)
_RESERVED_FILE_NAMES = (
    "scores",
    "row_scores",
    "summary",
    "held_out",
    "run",
    "report",
    "store",
    "tables",
    "figures",
)
# By the name of a function's second parameter, as in scikit-learn. Any other name means labels.
_NEEDS_BY_PARAMETER = {
    "y_score": "scores",
    "pred_decision": "scores",
    "y_proba": "probabilities",
    "y_prob": "probabilities",
}
# The numbers of positive and negative rows on which a metric is probed.
_POSITIVE_COUNT, _NEGATIVE_COUNT = 4, 9


def _check_name(name: str) -> str:
    if not re.fullmatch("[a-z][a-z0-9_]*", name):
        raise ValueError(
            f"it must be a lower-case letter followed by such letters, digits and _, and not '{name}'"
        )
    if name in (*METRICS, MISS_COST, *_RESERVED_COLUMNS, *_RESERVED_FILE_NAMES) or name.startswith(
        "summary_"
    ):
        raise ValueError(
            f"'{name}' is taken by a built-in metric, column or file. Give your metric another name"
        )
    return name


class OwnMetricSettings(OwnSettings):
    """An entry of `[[own_metrics]]`. `needs` and `higher_is_better` are inferred unless they are set."""

    name: Annotated[str, AfterValidator(_check_name)]
    function: PathOrObject
    needs: Literal["labels", "scores", "probabilities"] | None = None
    higher_is_better: bool | None = None
    label: str = ""  # for the report, in place of the name
    source: StoredSource = ""

    @cached_property
    def metric(self) -> Metric:
        """The probed metric. Its `source` hashes its files, this entry and the probed values."""
        formula = self._create_formula()
        try:
            values = _probe_two_classes(formula)
            if not np.array_equal(values, _probe_two_classes(formula), equal_nan=True):
                raise MetricError("it gives another value for the same rows when it is called again")
            if np.isnan(values).all():
                raise MetricError("it gives no finite number")
        except MetricError as error:
            problem = str(error).replace(f"the metric {self.name}", "it", 1)
            raise InputError(
                f"The metric '{self.name}' can't be used on {formula.needs} of two classes: {problem}"
            ) from error
        three_class_result = _probe_three_classes(formula)
        code = formula.code
        probed_values = [f"{value:.6g}" for value in values.ravel()]
        if not isinstance(three_class_result, str):
            probed_values.append(f"{three_class_result:.6g}")
        identity = [
            code.name,
            code.fingerprint,
            code.evidence.state,
            self.params,
            formula.needs,
            probed_values,
        ]
        metric = Metric(
            self.name,
            self.label or self.name,
            higher_is_better=(
                _infer_direction(values, formula.needs)
                if self.higher_is_better is None
                else self.higher_is_better
            ),
            unit="",
            own_formula=formula,
            own_needs=formula.needs,
            source=self.source or hash_json(identity),
        )
        if formula.needs != "labels":
            return metric
        # With named classes the probe is inconclusive, since it doesn't know which class is positive.
        falls_with_errors = (
            not formula.class_params
            and (metric.sign * np.diff(values, axis=0) >= 0).all()
            and (metric.sign * np.diff(values, axis=1) <= 0).all()
        )
        return replace(
            metric,
            label_formula=formula.evaluate_counts,
            of_one_class=isinstance(three_class_result, str),
            is_monotonic=bool(falls_with_errors),
        )

    def _create_formula(self) -> OwnFormula:
        code = capture_code(self.function, self.folder, "metric")
        try:
            parameters = list(inspect.signature(code.load().target).parameters)
        except TypeError, ValueError:  # a compiled function has no signature
            parameters = []
        if parameters[:1] == ["estimator"]:
            raise InputError(
                f"The metric '{self.name}' is a scorer, which takes an estimator. Give the metric's function "
                "instead, such as sklearn.metrics.fbeta_score, with its arguments in `params`."
            )
        needs = self.needs or _NEEDS_BY_PARAMETER.get("".join(parameters[1:2]), "labels")
        # Until `bind_classes` knows a dataset, the named classes stand for those of the probe.
        class_params: dict[str, Any] = {name: 1 for name in CLASS_PARAMS if self.params.get(name) is not None}
        if "labels" in class_params:
            if not isinstance(labels := self.params["labels"], list):
                raise InputError(f"`labels` of the metric '{self.name}' must be a list, and not {labels!r}.")
            class_params["labels"] = [0, 1] if len(labels) > 1 else [1]
        if self.source and (class_params or needs != (self.needs or "labels")):
            raise InputError(
                f"The metric '{self.name}' can't keep stored values by `source`, since they were computed "
                "with another meaning of `needs`, `pos_label` or `labels`. Remove `source`."
            )
        return OwnFormula(self.name, code, self.params, needs, dict(sorted(class_params.items())))


def _probe_two_classes(formula: OwnFormula) -> Matrix:
    """Evaluate `formula` on fixed two-class data.

    For labels, return the values by true and false positives. Otherwise, return the values for correct,
    mediocre and wrong scores.
    """
    if formula.needs == "labels":
        counts = product(range(_POSITIVE_COUNT + 1), range(_NEGATIVE_COUNT + 1))
        values = [formula.evaluate_confusion(_POSITIVE_COUNT, _NEGATIVE_COUNT, *pair) for pair in counts]
        return np.reshape(values, (_POSITIVE_COUNT + 1, -1))
    row_count = _POSITIVE_COUNT + _NEGATIVE_COUNT
    y_true = np.arange(row_count) % 3 // 2
    noise = (np.arange(row_count) * 5 % row_count + 0.5) / row_count
    probabilities = np.array(
        [0.6 * y_true + 0.4 * noise, 0.25 * y_true + 0.75 * noise, 0.6 * (1 - y_true) + 0.4 * noise]
    )
    if formula.needs == "scores":
        return np.array([formula(y_true, np.log(row / (1 - row))) for row in probabilities])
    return np.array([formula(y_true, row) for row in probabilities])


def _probe_three_classes(formula: OwnFormula) -> float | str:
    """Return the value of `formula` on fixed labels of three classes, or the reason why it has none."""
    if formula.needs != "labels":
        return f"it needs {formula.needs}, which are kept only for two classes"
    try:
        value = formula(np.array([0, 0, 0, 1, 1, 2, 2, 2]), np.array([0, 0, 1, 1, 2, 2, 2, 0]))
    except MetricError as error:
        return str(error).replace(f"the metric {formula.name}", "it", 1).rstrip(".")
    return value


def _infer_direction(values: Matrix, needs: str) -> bool:
    """Return whether correct predictions score higher. `values` is the result of `_probe_two_classes`."""
    if needs == "labels":
        pairs = [(values[-1, 0], values[0, -1]), (values[-2, 1], values[2, 4])]
    else:
        pairs = [(values[0], values[2]), (values[0], values[1])]
    # The second pair serves where the extremes are infinite, or equal as for the mutual information.
    for correct_value, wrong_value in pairs:
        if not (
            math.isnan(correct_value - wrong_value) or math.isclose(correct_value, wrong_value, abs_tol=1e-9)
        ):
            return bool(correct_value > wrong_value)
    return True


def check_own_metrics(metrics: Iterable[Metric], select_by: str, datasets: Mapping[str, DatasetInfo]) -> None:
    """Refuse an own metric that can't be used on `datasets`, and warn where one will have no values."""
    multi_class_names = [name for name, info in datasets.items() if len(info.classes) > 2]
    for metric in metrics:
        if not isinstance(metric.own_formula, OwnFormula):
            continue
        if metric.name == select_by and metric.needs == "probabilities":
            raise InputError(
                f"{format_option('select_by', metric.name)} needs probabilities, "
                "which are calibrated only after the selection."
            )
        for name, info in datasets.items():
            try:
                if info.fingerprint:  # in a dry run, a dataset that is not downloaded has no class names
                    bind_classes(metric, info.classes, info.positive_label)
            except InputError as error:
                raise InputError(
                    f"The `params` of the metric '{metric.name}' don't fit {name}: {error}"
                ) from error
        if multi_class_names and metric.needs_two_classes:
            logger.warning(
                f"The metric {metric.name} has no values on {format_list(multi_class_names, 4)}, "
                f"with more than two classes: {_probe_three_classes(metric.own_formula)}."
            )
