"""Confidence intervals for a comparison on one dataset, from the size of its test set."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from sigtron_bench.analysis.bootstrap import Bootstrap
from sigtron_bench.analysis.comparisons import ComparisonSet
from sigtron_bench.analysis.pooled_predictions import PooledPredictions, pool_predictions
from sigtron_bench.analysis.statistics import SIGNIFICANCE_LEVEL
from sigtron_bench.datasets.info import DatasetInfo
from sigtron_bench.evaluation.metrics import METRICS

# These metrics are proportions of test rows, so the row count gives a binomial interval.
RATE_METRICS = ("accuracy", "balanced_accuracy")
_Z = NormalDist().inv_cdf(1 - SIGNIFICANCE_LEVEL / 2)


def get_dataset_info(comparison: ComparisonSet) -> DatasetInfo:
    """Return the manifest's record of the only dataset of `comparison`."""
    (name,) = comparison.datasets
    return comparison.table.manifest.datasets[name]


def count_test_rows(comparison: ComparisonSet) -> list[int]:
    """Return the test row count of each class over the splits of `comparison`. Each row counts once."""
    splits = get_dataset_info(comparison).all_splits
    split_indices = {repeat % len(splits) for _, repeat in comparison.splits}
    return np.sum([splits[index].test_counts for index in split_indices], axis=0).tolist()


def compute_majority_rate(comparison: ComparisonSet) -> float:
    """Return the test accuracy, in percent, of always predicting the largest training class."""
    counts = count_test_rows(comparison)
    return 100 * counts[int(np.argmax(get_dataset_info(comparison).train_counts))] / sum(counts)


def compute_effective_row_count(test_counts: list[int], metric: str) -> float:
    """Return the sample size for a binomial interval of `metric`, from the `test_counts` by class.

    Balanced accuracy weights all classes equally, so the small classes dominate its variance.
    """
    if metric == "accuracy":
        return sum(test_counts)
    counts = [count for count in test_counts if count]
    return len(counts) ** 2 / sum(1 / count for count in counts)


def compute_wilson_intervals(percent: pd.Series, row_count: float | pd.Series) -> pd.DataFrame:
    """Return each of `percent` as `value`, with Wilson's 95% interval from `low` to `high`."""
    share, correction = percent / 100, _Z**2 / row_count
    centre = (share + correction / 2) / (1 + correction)
    half_width = (
        _Z * (share * (1 - share) / row_count + correction / (4 * row_count)) ** 0.5 / (1 + correction)
    )
    return pd.DataFrame(
        {"value": percent, "low": 100 * (centre - half_width), "high": 100 * (centre + half_width)}
    )


def compute_newcombe_interval(intervals: pd.DataFrame, first: str, second: str) -> tuple[float, float]:
    """Return Newcombe's interval for the row `first` of `intervals` minus the row `second`.

    The scores don't record which rows each method got right, so the methods are taken as independent. Their
    errors tend to correlate, which makes this interval wider than a paired one.
    """
    value, low, high = intervals["value"], intervals["low"], intervals["high"]
    below, above = value - low, high - value
    difference = value[first] - value[second]
    return (
        difference - np.hypot(below[first], above[second]),
        difference + np.hypot(above[first], below[second]),
    )


def get_grouped_predictions(comparison: ComparisonSet) -> PooledPredictions | None:
    """Return the fair methods' test predictions, if the dataset has groups and those are all stored."""
    if get_dataset_info(comparison).grouping != "group":
        return None
    rows = pool_predictions(comparison.table, comparison.datasets[0])
    return (
        rows.select_methods(comparison.fair_keys)
        if rows and set(comparison.fair_keys) <= set(rows.methods)
        else None
    )


def compute_rate_intervals(comparison: ComparisonSet) -> dict[str, pd.DataFrame]:
    """Return, for each of `RATE_METRICS`, a frame with each fair method's `value`, `low` and `high`."""
    counts, rows = count_test_rows(comparison), get_grouped_predictions(comparison)
    intervals = {}
    for rate in RATE_METRICS:
        means = (
            comparison.overall_means
            if rate == comparison.table.metric.name
            else comparison.compute_means_in_metric(rate)
        )
        values = means[comparison.fair_keys]
        intervals[rate] = compute_wilson_intervals(values, compute_effective_row_count(counts, rate))
        if rows:  # shift each bootstrap interval to the method's mean over the repeats
            pooled = pd.DataFrame(
                map(dict, Bootstrap(rows).estimate_scores(METRICS[rate]).values()), rows.methods
            )
            intervals[rate] = pooled.add(values - pooled["value"], axis=0).clip(0, 100)
    return intervals


def compute_difference_intervals(comparison: ComparisonSet, reference: str) -> dict[str, tuple[float, float]]:
    """Return the 95% interval of each other fair method's difference from the method `reference`.

    The result is empty unless the metric is one of `RATES`.
    """
    metric = comparison.table.metric.name
    if metric not in RATE_METRICS:
        return {}
    intervals = compute_rate_intervals(comparison)[metric]
    return {
        key: compute_newcombe_interval(intervals, key, reference)
        for key in comparison.fair_keys
        if key != reference
    }
