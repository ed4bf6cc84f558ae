"""Detect columns from which a row's class can be predicted almost without error."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sigtron_bench.preprocessing.encoders import CategoryEncoder, encode_values
from sigtron_bench.preprocessing.preprocessor import FittedSplit
from sigtron_bench.preprocessing.scaling import Matrix
from sigtron_bench.preprocessing.splitting import Integers, sample_classes_evenly
from sigtron_bench.readers.cells import Floats
from sigtron_bench.readers.normalization import ValueNormalizer

_MIN_MINORITY_ROW_COUNT = 8
_MAX_ERROR_SHARE = 0.03  # of the errors that predicting the largest class makes
_MIN_MARKER_VALUE_COUNT = 20
_MIN_FLAGGED_ROW_COUNT = 3
_SIGNIFICANCE = 0.001


class PredictiveColumns(NamedTuple):
    """Column indices, by how the column predicts the class."""

    leaking: list[int]  # each predicts the class alone
    separating: list[int]  # likewise, but the classes just lie far apart
    markers: list[int]  # by many values of a few rows each, as the identifier of an individual does
    flags: list[int]  # two-valued columns that do not predict the class alone: see `find_leaking_flags`


def find_predictive_columns(fitted: FittedSplit, class_counts: Integers) -> PredictiveColumns:
    """Predict each row's class from the other rows, by one column at a time.

    `class_counts` are those of the table, of which `fitted` may hold a sample.
    """
    spans, encoders = fitted.preprocessor.get_feature_slices(), fitted.preprocessor.encoders
    minority_count = class_counts.sum() - class_counts.max()
    if minority_count < _MIN_MINORITY_ROW_COUNT:
        return PredictiveColumns([], [], [], [])
    row_indices = sample_classes_evenly(fitted.y, int(np.clip(2_000_000 // len(spans), 200, 4_000)))
    x, y, sample = (
        np.asarray(fitted.x[row_indices]),
        fitted.y[row_indices],
        fitted.rows.select_rows(row_indices),
    )
    class_weights = class_counts / np.maximum(np.bincount(y, minlength=len(class_counts)), 1)
    predictive, markers, flags = [], [], []
    has_measurement = False
    for column_index, span in spans.items():
        encoder = encoders[column_index]
        is_category = isinstance(encoder, CategoryEncoder)
        values = _decode_one_hot(x[:, span]) if is_category else x[:, span.start]
        # The mere presence of a category may predict the class. Imputed numbers still stand out.
        if fitted.counts[column_index].missing and is_category:
            (keys,) = encode_values(
                [sample.get_column(column_index)], ValueNormalizer(fitted.preprocessor.reading.missing)
            )
            values = np.where(keys < 0, values.min() - 1, values)
        distinct, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        is_wrong = _predict_leave_one_out(distinct, codes, y, class_weights) != y
        if class_weights[y[is_wrong]].sum() > _MAX_ERROR_SHARE * minority_count:
            if len(distinct) == 2:
                flags.append(column_index)
            continue
        is_number = not is_category or encoder.width == 1
        is_scattered = np.count_nonzero(np.diff(y[np.argsort(codes, kind="stable")])) > 2 * len(class_counts)
        has_many_values = len(distinct) >= _MIN_MARKER_VALUE_COUNT and counts.max() <= len(y) / 5
        if has_many_values and (is_scattered or not is_number):
            markers.append(column_index)
        else:
            predictive.append(column_index)
            has_measurement |= is_number and all(np.ptp(codes[y == label]) for label in np.unique(y))
    # Where several columns predict the class, and one varies within every class, the classes lie far apart.
    if len(predictive) > 1 and has_measurement:
        return PredictiveColumns([], predictive, markers, [])
    return PredictiveColumns(predictive, [], markers, flags)


def find_leaking_flags(
    fitted: FittedSplit, class_counts: Integers, flag_indices: Collection[int]
) -> list[int]:
    """Return the flags of which one value implies the rarer class, if together they cover most of its rows.

    The causes of a failure are such flags.
    """
    if len(fitted.preprocessor.classes) > 2 or not flag_indices:
        return []
    row_weights = class_counts[fitted.y] / np.bincount(fitted.y)[fitted.y]
    is_rare, spans = fitted.y == class_counts.argmin(), fitted.preprocessor.get_feature_slices()
    leaking = []
    is_covered = np.zeros(len(is_rare), dtype=bool)
    for column_index in flag_indices:
        is_high = fitted.x[:, spans[column_index].start] > 0
        for is_set in (is_high, ~is_high):
            hit_count = np.count_nonzero(is_set & is_rare)
            is_significant = is_rare.mean() ** hit_count < _SIGNIFICANCE / len(flag_indices)
            is_precise = row_weights[is_set & ~is_rare].sum() <= _MAX_ERROR_SHARE * row_weights[is_set].sum()
            if is_significant and is_precise and hit_count >= _MIN_FLAGGED_ROW_COUNT:
                leaking.append(column_index)
                is_covered |= is_set
    return leaking if leaking and is_covered[is_rare].mean() > 0.5 else []


def _decode_one_hot(features: Matrix) -> Floats:
    """Return each row's category index, so that the rare categories are adjacent."""
    if features.shape[1] == 1:
        return features[:, 0]
    is_hot = features > 0
    return np.where(is_hot.any(axis=1), is_hot.argmax(axis=1), features.shape[1]).astype(np.float64)


def _predict_leave_one_out(distinct: Floats, codes: Integers, y: Integers, class_weights: Floats) -> Integers:
    """Predict each row's class from the other rows with its value, or else those with the nearest value."""
    class_count = len(class_weights)
    cells = codes * class_count + y
    counts = np.bincount(cells, minlength=len(distinct) * class_count).reshape(-1, class_count)
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    nearest = np.maximum(np.arange(len(distinct)) + np.where(gaps[:-1] <= gaps[1:], -1, 1), 0)
    is_unique = counts.sum(axis=1)[codes] == 1
    votes = counts[np.where(is_unique, nearest[codes], codes)]
    votes[np.arange(len(y)), y] -= ~is_unique
    return (votes * class_weights).argmax(axis=1)
