"""The fair methods' means in several metrics, for `tables/metrics`."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sigtron_bench.analysis.comparisons import ComparisonSet
from sigtron_bench.errors import InputError, format_option
from sigtron_bench.evaluation.score import CV_LOG_LOSS
from sigtron_bench.storage.manifest import MetricInfo
from sigtron_bench.storage.results import KEY_COLUMNS


class MetricMeans(NamedTuple):
    """The means of all fair methods in one `metric`."""

    metric: MetricInfo
    means: pd.Series  # by method; NaN for a method that lacks a value which another method has
    dataset_count: int  # of the datasets that have the metric


def compute_metric_means(comparison: ComparisonSet) -> list[MetricMeans]:
    """Return the means on the splits of `comparison`, for each metric of `--table-metrics`.

    The default is every metric in which a method has a mean. Raise `InputError` for a requested metric in
    which none has.
    """
    manifest, requested = comparison.table.manifest, comparison.table.selection.table_metrics
    names = requested or [name for name in manifest.metric_names if name != CV_LOG_LOSS]
    metrics = [manifest.get_metric(name) for name in names]
    scores = comparison.method_models.merge(comparison.table.results.scores).reindex(
        columns=[*KEY_COLUMNS, "method", *names]
    )

    has_value = scores[list(names)].notna()
    any_has_value = has_value.groupby([scores["dataset"], scores["repeat"]]).transform("any")
    is_incomplete = (any_has_value & ~has_value).groupby(scores["method"]).any()
    # Models that tie in cross-validation are averaged, as in the grid's column.
    per_repeat = scores.groupby(["dataset", "method", "repeat"])[list(names)].mean()
    by_dataset = per_repeat.groupby(level=["dataset", "method"]).mean()

    # The methods are in the order of `--model`, or else the best comes first.
    methods = (
        [key for key in comparison.method_keys if key in comparison.fair_keys]
        if comparison.table.resolution.named
        else comparison.fair_keys
    )
    columns = []
    for metric in metrics:
        available = by_dataset[metric.name].unstack("method").dropna(how="all")
        means = comparison.table.parents.compute_overall_means(available).mask(
            is_incomplete[metric.name], np.nan
        )[methods]
        if means.notna().any():
            columns.append(MetricMeans(metric, means, len(available)))
        elif requested:
            raise InputError(
                f"{format_option('table_metrics')} names {metric.name}, "
                "of which no method has all its scores."
            )
    return columns


def build_metrics_frame(columns: list[MetricMeans]) -> pd.DataFrame:
    """Return the rows of `tables/metrics.csv`, with one metric for each of `columns`."""
    return pd.DataFrame({column.metric.name: column.means for column in columns}).reset_index(names="method")
