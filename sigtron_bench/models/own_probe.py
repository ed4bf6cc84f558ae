"""The output of a user's estimator or sampler on fixed rows, which reveals changes outside its files."""

import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from sigtron_bench.models.base import Labels, Matrix
from sigtron_bench.own_code.evidence import Output, has_same_values

# Stored evidence depends on these rows, so they must not change.
_TRAINING_ROW_COUNT, _TEST_ROW_COUNT, _FEATURE_COUNT = 300, 200, 10
_PROJECTION_COUNT = 3

# From training rows, their labels and test rows to arrays of numbers.
type ProbeFunction = Callable[[Matrix, Labels, Matrix], Iterable[Any]]


def probe_code(on_two_classes: ProbeFunction, on_three_classes: ProbeFunction) -> Output:
    """Return random projections of both functions' results on fixed rows, or of their error messages."""
    summary: list[float] = []
    for class_count, function in enumerate((on_two_classes, on_three_classes), 2):
        first, second = (_summarize_call(function, class_count) for _ in range(2))
        # Code that draws from an unseeded generator would otherwise never keep its scores.
        summary += first if has_same_values(first, second) else [0.0]
    return tuple(summary)


def _summarize_call(function: ProbeFunction, class_count: int) -> list[float]:
    random = np.random.RandomState(0)  # numpy never changes this generator's stream
    y = random.choice(3, _TRAINING_ROW_COUNT + _TEST_ROW_COUNT, p=[0.7, 0.18, 0.12]).clip(max=class_count - 1)
    x = random.normal(size=(len(y), _FEATURE_COUNT)) + 0.4 * random.normal(size=(3, _FEATURE_COUNT))[y]
    try:
        with warnings.catch_warnings(action="ignore"):
            results = function(x[:_TRAINING_ROW_COUNT], y[:_TRAINING_ROW_COUNT], x[_TRAINING_ROW_COUNT:])
            arrays = [np.asarray(result, float).ravel() for result in results]
    except (Exception, SystemExit) as error:
        message = re.sub("0x[0-9a-f]+", "", f"{type(error).__name__}: {error}")
        arrays = [np.array(list(message.encode()), float)]
    projections = (
        random.normal(size=(_PROJECTION_COUNT, len(array))) @ np.nan_to_num(array).clip(-1e100, 1e100)
        for array in arrays
    )
    return [float(f"{value:.7g}") for projection in projections for value in projection]
