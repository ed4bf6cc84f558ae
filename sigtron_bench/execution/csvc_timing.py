"""Estimate C-SVC's time on large data from timed fits. An estimate by shape can be off by a factor of ten."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from sigtron_bench.datasets.prepared import CachedDataset
from sigtron_bench.models.base import Candidate, TrainingRows
from sigtron_bench.models.libsvm import CsvcModel

_AXIS_STRIDE = 4  # every n-th value of C and of γ is fitted
_FIRST_SAMPLE_SIZE = 250  # rows
_MIN_MEASURED_SECONDS = 0.6
_EXPONENT_UNCERTAINTY = 0.15
# Pruning the candidates that can't win saves up to three quarters of the time.
_LOW_FACTOR, _HIGH_FACTOR = 0.3, 1.5


class TimeRange(NamedTuple):
    """A range of CPU time, and its likeliest value."""

    low: float
    likely: float
    high: float


def estimate_csvc_seconds(model: CsvcModel, dataset: CachedDataset, folds: int) -> TimeRange:
    """Estimate the CPU time of one repeat, by timing some candidates on growing samples and extrapolating."""
    split = dataset.load_split(0)
    rows = TrainingRows(np.asarray(split.x_train), split.y_train, len(dataset.info.classes))
    for remedy in model.remedies:
        rows = remedy.transform_rows(rows, 0)
    candidates = [
        {"lambda": lam, "gamma": gamma}
        for lam in _subsample_axis(model.lambdas, first=1)
        for gamma in _subsample_axis(model.gammas, first=2)
    ]
    if not model.folds_share_kernel(dataset.info.dimensions._replace(train=len(rows.y))):
        model = replace(model, kernel_budget=0)  # the samples must then not share a kernel either
    model.warm_up()  # first, since threadpool_limits affects only loaded libraries
    with threadpool_limits(1):
        timings = list(_measure_fit_times(model, rows, candidates))
    small_size, small_seconds = timings[-3:][0]
    large_size, large_seconds = timings[-1]
    exponent = (
        max(math.log(large_seconds / small_seconds) / math.log(large_size / small_size), 1.5)
        if large_size > small_size
        else 2
    )
    sample_seconds = large_seconds * folds * len(model.get_candidates()) / len(candidates)
    size_ratio = len(rows.y) * (1 - 1 / folds) / large_size
    likely = sample_seconds * size_ratio**exponent
    uncertainty = max(size_ratio, 1) ** _EXPONENT_UNCERTAINTY
    return TimeRange(_LOW_FACTOR * likely / uncertainty, likely, _HIGH_FACTOR * likely * uncertainty)


def _subsample_axis(values: tuple[float, ...], first: int) -> list[float]:
    return sorted(values)[first::_AXIS_STRIDE] if len(values) >= _AXIS_STRIDE else list(values)


def _measure_fit_times(
    model: CsvcModel, rows: TrainingRows, candidates: list[Candidate]
) -> Iterator[tuple[int, float]]:
    """Yield the row count and CPU seconds for samples of doubling size, at least three if possible."""
    order = np.random.default_rng(0).permutation(len(rows.y))
    first_row_by_class = np.unique(rows.y, return_index=True)[1]  # a rare class must not be missing
    size = _FIRST_SAMPLE_SIZE
    while True:
        train_indices = np.union1d(order[:size], first_row_by_class)
        held_out_indices = order[-size // 3 :]
        start_time = time.process_time()
        sample = model.prepare(rows._replace(x=rows.x[train_indices], y=rows.y[train_indices]))
        model.fit(sample, candidates).score_rows(rows.x[held_out_indices])
        seconds = time.process_time() - start_time
        yield len(train_indices), seconds
        if size >= len(order) or (size >= 4 * _FIRST_SAMPLE_SIZE and seconds >= _MIN_MEASURED_SECONDS):
            return
        size *= 2
