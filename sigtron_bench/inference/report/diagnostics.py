"""Compute the confusion matrix, threshold table and curves of one method's pooled test predictions."""

import numpy as np
import pandas as pd

from sigtron_bench.analysis.pooled_predictions import PooledPredictions
from sigtron_bench.analysis.single_dataset import compute_wilson_intervals
from sigtron_bench.datasets.info import DatasetInfo
from sigtron_bench.evaluation.counting import count_ranking
from sigtron_bench.models.base import Labels, Matrix

_RECALLS = (0.1, 0.25, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1)
_CURVE_POINT_COUNT = 600
_MAX_BIN_COUNT = 10
_POSITIVES_PER_BIN = 12


def compute_confusion_matrix(pooled: PooledPredictions) -> Labels:
    """Return the row counts of the first method of `pooled`, by true class and then predicted class."""
    cells = pooled.label * pooled.class_count + pooled.predicted[0]
    return np.bincount(cells, minlength=pooled.class_count**2).reshape(pooled.class_count, -1)


def count_untested_rows(pooled: PooledPredictions, info: DatasetInfo) -> Labels:
    """Return, for each class, the number of rows of the dataset that no outer fold tested."""
    sizes = [np.add(split.train_counts, split.test_counts) for split in info.all_splits]
    untested: Labels = np.max(sizes, axis=0) - np.bincount(pooled.label, minlength=pooled.class_count)
    return untested


def compute_precision_recall_curve(pooled: PooledPredictions) -> tuple[Matrix, Matrix]:
    """Return the recall and the precision, in percent, at the thresholds where the recall rises."""
    ranking = count_ranking(pooled.label, pooled.probability)
    assert ranking
    tp, fp = ranking.true_positives[0], ranking.false_positives[0]
    indices = np.flatnonzero(np.diff(tp)) + 1
    indices = indices[np.unique(np.linspace(0, len(indices) - 1, _CURVE_POINT_COUNT).astype(int))]
    return 100 * tp[indices] / tp[-1], 100 * tp[indices] / (tp + fp)[indices]


def tabulate_thresholds(pooled: PooledPredictions) -> pd.DataFrame:
    """Return the true and false positives at rounded probability thresholds that give about `_RECALLS`."""
    probability, is_positive = pooled.probability[0], pooled.label == 0
    if not is_positive.any():
        return pd.DataFrame(columns=["threshold", "true_positives", "false_positives"])
    lowest = np.quantile(probability[is_positive], 1 - np.array(_RECALLS), method="lower").clip(
        1e-12, 1 - 1e-9
    )
    # Two significant digits of the distance from 0 or from 1, rounded down so that the row itself passes.
    decimals = 1 - np.floor(np.log10(np.minimum(lowest, 1 - lowest))).astype(int)
    thresholds = {
        round((np.ceil(value * 10.0**digits) - 1) / 10.0**digits, digits)
        for value, digits in zip(lowest, decimals, strict=True)
    }
    table = pd.DataFrame({"threshold": sorted(thresholds, reverse=True)})
    table["true_positives"] = [
        int((probability[is_positive] > threshold).sum()) for threshold in table["threshold"]
    ]
    table["false_positives"] = [
        int((probability[~is_positive] > threshold).sum()) for threshold in table["threshold"]
    ]
    return table


def compute_calibration_bins(pooled: PooledPredictions) -> pd.DataFrame:
    """Bin the rows by probability, and return each bin's mean probability and observed positive rate.

    Both are in percent, and the rate has a Wilson interval. All bins have the same expected number of rows of
    the rarer class, since most bins of equal size would have none.
    """
    probability, is_positive = pooled.probability[0], pooled.label == 0
    order = np.argsort(probability)
    expected = np.minimum(probability, 1 - probability)[order].cumsum()
    bin_count = int(np.clip(expected[-1] // _POSITIVES_PER_BIN, 3, _MAX_BIN_COUNT))
    edges = probability[order][expected.searchsorted(expected[-1] * np.arange(1, bin_count) / bin_count)]
    percent = pd.DataFrame({"predicted": 100 * probability, "value": 100 * is_positive})
    grouped = percent.groupby(edges.searchsorted(probability))
    means = grouped.mean()
    return compute_wilson_intervals(means["value"], grouped.size()).assign(predicted=means["predicted"])
