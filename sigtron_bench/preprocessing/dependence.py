"""Detect columns by which rows depend on one another: the identifier of an individual, or a date."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigtron_bench.errors import InputError
from sigtron_bench.preprocessing.column_types import (
    ColumnType,
    contains_times_of_day,
    is_birth_date_name,
    is_individual_name,
)
from sigtron_bench.preprocessing.dates import extract_date_part
from sigtron_bench.preprocessing.encoders import DateEncoder
from sigtron_bench.preprocessing.matching import TableRows
from sigtron_bench.preprocessing.preprocessor import FittedSplit, Preprocessor
from sigtron_bench.preprocessing.scaling import Matrix
from sigtron_bench.preprocessing.splitting import Integers, sample_classes_evenly
from sigtron_bench.readers.normalization import ValueNormalizer
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.times import rank_times

_MIN_Z_SCORE = 4
# Groups
_MIN_GROUP_COUNT = 8
_MIN_GROUPED_SHARE = 0.125  # of the rows, whose value another row has too
_MIN_KAPPA = 0.2
# Drift
_EARLY_SHARES = (0.3, 0.5, 0.7, 0.85)  # of the rows that count as early
_MIN_PERIOD_ROW_COUNT = 10  # of each class, early and late
_MIN_CHANGE = 0.5  # in standard deviations
_SIGNIFICANCE = 0.001
_MAX_DATE_COLUMNS = 5
_SAMPLE_SIZE = 4_000
# Bursts
_ROWS_PER_WINDOW = 5  # of the rarer side, on average
_MAX_WINDOW_COUNT = 50
_MIN_ACCURACY_GAIN = 0.2  # in balanced accuracy, from the date alone


class Dependence(NamedTuple):
    """A column that a shuffled split must not ignore."""

    column_index: int
    option: Literal["group", "time"]  # the option whose split accounts for it
    z_score: float  # the strength of the evidence, in standard errors
    description: str  # a clause for messages


def find_groups(
    rows: TableRows, y: Integers, preprocessor: Preprocessor, marker_indices: Sequence[int]
) -> Iterator[Dependence]:
    """Yield the columns whose recurring values go with the class.

    The candidates are `marker_indices` and the columns that are named like an individual. A column that
    is no feature counts too, because the other columns can identify an individual as well.
    """
    layout, vocabulary = rows.table.layout, ValueNormalizer(preprocessor.reading.missing)
    named_indices = [index for index, name in enumerate(layout.names) if is_individual_name(name)]
    for column_index in dict.fromkeys([*named_indices, *marker_indices]):
        if column_index == preprocessor.target:
            continue
        texts, codes = rows.get_column(column_index).factorize()
        recurs = np.bincount(codes) > 1
        recurs[recurs] = [bool(vocabulary.get_key(texts[code])) for code in np.flatnonzero(recurs)]
        is_grouped = recurs[codes]
        if recurs.sum() < _MIN_GROUP_COUNT or is_grouped.mean() < _MIN_GROUPED_SHARE:
            continue
        if z_score := _test_agreement(codes[is_grouped], y[is_grouped]):
            description = (
                f"rows with the same {layout.format_column(column_index)} tend to have the same class"
            )
            yield Dependence(column_index, "group", z_score, description)


def _test_agreement(groups: Integers, y: Integers) -> float | None:
    """Return the z-score of Cohen's κ between rows of one group, or None if κ is small or insignificant."""
    class_counts = np.bincount(y)
    if len(y) - class_counts.max() < _MIN_GROUP_COUNT:
        return None
    _, cells, cell_counts = np.unique(groups * len(class_counts) + y, return_inverse=True, return_counts=True)
    peer_counts = np.bincount(groups)[groups] - 1
    observed, expected = np.mean((cell_counts[cells] - 1) / peer_counts), np.sum((class_counts / len(y)) ** 2)
    kappa = (observed - expected) / (1 - expected)
    z_score = float(kappa * len(y) / np.sqrt(2 * np.sum(1 / peer_counts)))
    return z_score if kappa >= _MIN_KAPPA and z_score >= _MIN_Z_SCORE else None


def find_drift(fitted: FittedSplit, class_counts: Integers, spec: DataFile) -> Iterator[Dependence]:
    """Yield the date columns over which the classes drift, or come in bursts.

    `class_counts` are those of the table, of which `fitted` may hold a sample.
    """
    layout, vocabulary = fitted.rows.table.layout, ValueNormalizer(spec.missing)
    date_indices = find_event_dates(fitted.types, fitted.rows) + find_event_dates(
        fitted.suspected, fitted.rows
    )
    if not date_indices:
        return
    sample_indices = sample_classes_evenly(fitted.y, _SAMPLE_SIZE)
    sample, x = fitted.rows.select_rows(sample_indices), np.asarray(fitted.x[sample_indices])
    is_majority = fitted.y[sample_indices] == class_counts.argmax()
    is_compared = np.ones(x.shape[1], dtype=bool)  # a date itself always changes with time
    for column_index, span in fitted.preprocessor.get_feature_slices().items():
        is_compared[span] = (
            fitted.types[column_index] is not ColumnType.DATE and column_index not in date_indices
        )
    for column_index in date_indices[:_MAX_DATE_COLUMNS]:
        column, title = sample.get_column(column_index), layout.format_column(column_index)
        if z_score := _test_bursts(fitted, column_index, sample, is_majority):
            description = f"the class depends on the period in which {title} lies"
            yield Dependence(column_index, "time", z_score, description)
        dated = np.flatnonzero([not vocabulary.is_missing_number(text) for text in column.get_texts()])
        if not (len(dated) and is_compared.any()):
            continue
        try:
            (times,) = rank_times([column.select_rows(dated)], spec.decimal, vocabulary)
        except InputError:  # without an order there is no evidence of drift
            continue
        if z_score := _test_drift(x[dated][:, is_compared], is_majority[dated], times):
            description = f"the relation between the features and the target drifts over {title}"
            yield Dependence(column_index, "time", z_score, description)


def find_event_dates(types: Mapping[int, ColumnType], rows: TableRows) -> list[int]:
    """Return the indices of the date columns in `types`, without dates of birth and times of day."""
    dates = [rows.get_column(index) for index, column_type in types.items() if column_type is ColumnType.DATE]
    return [
        date.index for date in dates if not is_birth_date_name(date.name) and not contains_times_of_day(date)
    ]


def _test_bursts(
    fitted: FittedSplit, column_index: int, sample: TableRows, is_majority: NDArray[np.bool_]
) -> float | None:
    """Return a z-score if a date feature's period predicts the class, beyond chance and the season."""
    encoder = fitted.preprocessor.encoders.get(column_index)
    if not isinstance(encoder, DateEncoder):
        return None
    clock = encoder.read(sample.get_column(column_index), fitted.preprocessor.reading.missing).clock
    is_dated = ~np.isnan(clock)
    clock, is_majority = clock[is_dated], is_majority[is_dated]
    side_counts = np.bincount(is_majority, minlength=2)
    if side_counts.min() < _MIN_PERIOD_ROW_COUNT:
        return None
    window_count = min(int(side_counts.min()) // _ROWS_PER_WINDOW, _MAX_WINDOW_COUNT)
    windows = np.searchsorted(np.quantile(clock, np.arange(1, window_count) / window_count), clock)
    period_accuracy = _score_held_out_vote(windows, np.arange(len(clock)), is_majority)
    # What recurs every year holds for later rows too.
    season_accuracy = 0.5
    if "month" in encoder.parts:
        years = clock.astype("datetime64[s]").astype("datetime64[Y]").astype(np.int64)
        months = extract_date_part(clock, "month").astype(np.int64)
        season_accuracy = max(_score_held_out_vote(months, years, is_majority), 0.5)
    gain = period_accuracy - season_accuracy
    z_score = float(4 * gain / np.sqrt(np.sum(1 / side_counts)))
    return z_score if gain >= _MIN_ACCURACY_GAIN and z_score >= _MIN_Z_SCORE else None


def _score_held_out_vote(bins: Integers, units: Integers, is_majority: NDArray[np.bool_]) -> float:
    """Return the balanced accuracy of predicting each row from the rows of its bin outside its unit."""
    votes = np.where(is_majority, 1 / is_majority.sum(), -1 / (~is_majority).sum())
    _, cells = np.unique(units * (bins.max() + 1) + bins, return_inverse=True)
    predicted = np.bincount(bins, votes)[bins] > np.bincount(cells, votes)[cells]
    return float(predicted[is_majority].mean() + (~predicted[~is_majority]).mean()) / 2


def _test_drift(x: Matrix, is_majority: NDArray[np.bool_], times: Integers) -> float | None:
    """Return the highest z-score of a large, significant change in a feature's difference between classes."""
    min_z_score = -NormalDist().inv_cdf(_SIGNIFICANCE / (2 * len(_EARLY_SHARES) * x.shape[1]))
    z_scores: list[float] = []
    for cut in np.quantile(times, _EARLY_SHARES):
        cells = [x[(is_majority == side) & ((times > cut) == late)] for late in (0, 1) for side in (0, 1)]
        if min(map(len, cells)) < _MIN_PERIOD_ROW_COUNT:
            continue
        means = [cell.mean(axis=0) for cell in cells]
        change = np.abs(means[0] - means[1] - means[2] + means[3])
        # The variance of all rows is a lower bound, since a few rows may by chance hold one value only.
        error = np.sqrt(sum(np.maximum(cell.var(axis=0), x.var(axis=0)) / len(cell) for cell in cells))
        is_significant = change > np.maximum(min_z_score * error, _MIN_CHANGE)
        z_scores += (change[is_significant] / error[is_significant]).tolist()
    return max(z_scores, default=None)
