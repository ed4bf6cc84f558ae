"""Warn if the leading method on a user's file finds almost no rows of a class."""

import math
import shlex

from sigtron_bench.analysis.comparisons import ComparisonSet
from sigtron_bench.analysis.single_dataset import count_test_rows, get_dataset_info
from sigtron_bench.formatting import quote_text
from sigtron_bench.readers.spec import FRAME_PLACEHOLDER
from sigtron_bench.records import JsonObject
from sigtron_bench.report.text import labels

_MIN_RECALL_PERCENT = 10
_MIN_CLASS_ROW_COUNT = 5  # missing all rows of a smaller class may be chance
_RUN_ONLY_OPTIONS = ("path", "name", "test", "test_size", "outer_folds", "splits", "seed")


def describe_missed_class(comparison: ComparisonSet) -> tuple[str, str] | None:
    """Return the warning and a sentence with the `fit` command to run, or None if no class is missed."""
    if len(comparison.datasets) > 1:
        return None
    info, leader = get_dataset_info(comparison), comparison.fair_keys[0]
    found_rows = _describe_found_rows(comparison, leader) if info.read_with else ""
    if not (found_rows and info.read_with):
        return None
    score = labels.format_score(comparison.overall_means[leader], comparison.table.metric)
    return (
        f"The leading method, {labels.get_method_label(comparison, leader)}, finds {found_rows}, so its "
        f"{comparison.table.metric.label} of {score} says little.",
        f"To get a model that looks for them, run: {format_fit_command(info.read_with)}",
    )


def _describe_found_rows(comparison: ComparisonSet, key: str) -> str:
    """Return a phrase for how few rows of a class the method `key` finds, or "" if it finds enough."""
    counts = count_test_rows(comparison)

    def get_mean(metric: str) -> float:
        return comparison.compute_means_in_metric(metric).get(key, math.nan)

    if len(counts) > 2:
        misses_class = min(counts) >= _MIN_CLASS_ROW_COUNT and get_mean("g_mean") == 0
        return "none of the rows of at least one class" if misses_class else ""
    recall = get_mean("recall")
    recalls = (recall, 2 * get_mean("balanced_accuracy") - recall)
    for name, rows, class_recall in zip(get_dataset_info(comparison).classes, counts, recalls, strict=True):
        if rows and class_recall < _MIN_RECALL_PERCENT:
            return f"{abs(class_recall) * rows / 100:,.0f} of the {rows:,} {quote_text(name)} test rows"
    return ""


def format_fit_command(read_with: JsonObject) -> str:
    """Return the `fit` command with the reading options `read_with`, or for a DataFrame the Python call."""
    options = {key: value for key, value in read_with.items() if key not in _RUN_ONLY_OPTIONS}
    if read_with["path"] == FRAME_PLACEHOLDER:
        arguments = ["frame", *(f"{key}={value!r}" for key, value in options.items())]
        return f"sigtron_bench.fit_model({', '.join(arguments)})"
    words = ["sigtron-bench", "fit", str(read_with["path"])]
    for key, user_value in options.items():
        values = user_value if isinstance(user_value, list) else [user_value]
        for value in values:
            words += ["--" + key.replace("_", "-"), str(value)]
    return shlex.join(words)
