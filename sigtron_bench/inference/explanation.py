"""Compute the permutation importance and the partial dependence of a saved model's input columns."""

from datetime import datetime, time

import numpy as np

from sigtron_bench.datasets.dataset import Split
from sigtron_bench.inference.saved_model import ColumnEffect, SavedModel
from sigtron_bench.models.base import Matrix
from sigtron_bench.preprocessing.encoders import GRID_SIZE, CategoryEncoder, GridValues
from sigtron_bench.preprocessing.scaling import Scaling

_SAMPLE_SIZE = 2000
_MAX_COLUMN_COUNT = 12
_MAX_CURVE_COUNT = 6
_FREQUENT_CATEGORY_COUNT = 3  # always shown, as a baseline for the other categories
_DECIMALS = 6
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class _WeightedSample:
    """A class-balanced sample of the training rows, with `weights` that restore the class proportions."""

    def __init__(self, saved: SavedModel, split: Split, random: np.random.RandomState) -> None:
        y = split.y_train
        counts = np.bincount(y)
        rows_per_class = max(_SAMPLE_SIZE // len(counts), 1)
        row_indices = np.hstack(
            [random.permutation(np.flatnonzero(y == label))[:rows_per_class] for label in np.unique(y)]
        )
        self.x = np.asarray(split.x_train[row_indices])
        self.weights = np.maximum(counts / rows_per_class, 1)[y[row_indices]] / len(y)
        self._saved = saved
        self._probabilities = saved.predict_probabilities(saved.form.compute_scores(self.x))

    def predict_with_features(self, feature_slice: slice, values: Matrix) -> Matrix:
        """Return the probabilities by row and class, with the features `feature_slice` set to `values`."""
        original = self.x[:, feature_slice].copy()
        self.x[:, feature_slice] = values
        probabilities = self._saved.predict_probabilities(self._saved.form.compute_scores(self.x))
        self.x[:, feature_slice] = original
        return probabilities

    def measure_probability_changes(self, feature_slice: slice, values: Matrix) -> Matrix:
        """Return the L1 change of each row's probabilities if `feature_slice` is set to `values`."""
        changes: Matrix = np.abs(self.predict_with_features(feature_slice, values) - self._probabilities).sum(
            axis=1
        )
        return changes


def compute_column_effects(saved: SavedModel, split: Split) -> tuple[ColumnEffect, ...]:
    """Return the most important columns of `saved`, with partial dependence curves for the first few.

    `split` holds the model's training rows. The result only describes the model, and affects no selection.
    """
    random, preprocessor = np.random.RandomState(0), saved.preprocessor
    sample = _WeightedSample(saved, split, random)
    shuffled_x = np.asarray(split.x_train[random.randint(len(split.y_train), size=len(sample.x))])
    changes = {
        column_index: float(
            sample.weights @ sample.measure_probability_changes(feature_slice, shuffled_x[:, feature_slice])
        )
        for column_index, feature_slice in preprocessor.get_feature_slices().items()
    }
    used_columns = [column_index for column_index, change in changes.items() if change > 0]
    top_columns = sorted(used_columns, key=lambda column_index: -changes[column_index])[:_MAX_COLUMN_COUNT]

    effects = []
    for rank, column_index in enumerate(top_columns):
        importance = round(changes[column_index] / sum(changes.values()), _DECIMALS)
        name = preprocessor.get_column_name(column_index)
        effect = ColumnEffect(
            column=name, importance=importance, part=None, ordered=0, values=(), probabilities=()
        )
        if rank < _MAX_CURVE_COUNT:
            # A date's weekday, month, hour or difference from another date may matter more than its trend.
            curves = [
                _add_partial_dependence(effect, saved, split, sample, column_index, part)
                for part in preprocessor.list_parts(column_index)
            ]
            effect = max(curves, key=_measure_curve_range)
        effects.append(effect)
    return tuple(effects)


def _measure_curve_range(effect: ColumnEffect) -> float:
    """Return the range of the probabilities over the ordered values, or over all values if none are."""
    return float(np.ptp(effect.probabilities[: effect.ordered or None], axis=0).sum())


def _add_partial_dependence(
    effect: ColumnEffect,
    saved: SavedModel,
    split: Split,
    sample: _WeightedSample,
    column_index: int,
    part: str | None,
) -> ColumnEffect:
    """Return `effect` with the partial dependence on `part` of the column `column_index`."""
    preprocessor = saved.preprocessor
    feature_slice, encoder = (
        preprocessor.get_feature_slices()[column_index],
        preprocessor.encoders[column_index],
    )
    features: Matrix
    values, features = preprocessor.make_value_grid(column_index, split.x_train, part)
    omitted_count = 0
    if isinstance(encoder, CategoryEncoder) and len(encoder.keys) > GRID_SIZE:
        scaling = next(
            features.scaling for features in preprocessor.features if features.column == column_index
        )
        values, features = _select_influential_categories(sample, feature_slice, encoder, scaling)
        omitted_count = len(encoder.keys) - GRID_SIZE
    curve = [sample.weights @ sample.predict_with_features(feature_slice, point) for point in features]
    return effect.model_copy(
        update={
            "part": part,
            "ordered": sum(not isinstance(value, str) for value in values),
            "values": _format_grid_values(values, part),
            "probabilities": tuple(tuple(point.round(_DECIMALS).tolist()) for point in curve),
            "left_out": omitted_count,
        }
    )


def _select_influential_categories(
    sample: _WeightedSample, feature_slice: slice, encoder: CategoryEncoder, scaling: Scaling
) -> tuple[GridValues, Matrix]:
    """Return the most frequent and the most influential categories, and their scaled features.

    A category's influence is the mean change of its rows' probabilities if their category is removed. That
    takes one pass over `sample` for all categories together.
    """
    absent, present = np.zeros((1, encoder.width)), np.ones((1, encoder.width))
    scaling.apply(absent)
    scaling.apply(present)
    is_member = (sample.x[:, feature_slice] > (absent + present) / 2)[:, : len(encoder.spellings)]
    row_indices, categories = np.nonzero(is_member)
    changes = np.bincount(
        categories, sample.measure_probability_changes(feature_slice, absent)[row_indices], is_member.shape[1]
    )
    mean_changes = changes / np.maximum(is_member.sum(axis=0), 1)
    mean_changes[:_FREQUENT_CATEGORY_COUNT] = np.inf
    feature_indices = np.sort(np.argsort(-mean_changes, kind="stable")[:GRID_SIZE]).tolist()
    values: GridValues = [encoder.spellings[index] for index in feature_indices]
    if encoder.indicator:
        feature_indices.append(encoder.width - 1)
        values.append("missing")
    is_present = np.array(feature_indices)[:, None] == np.arange(encoder.width)
    return values, np.where(is_present, present, absent)


def _format_grid_values(values: GridValues, part: str | None) -> tuple[float | str, ...]:
    """Return `values` as JSON scalars: dates and times in ISO format, and weekdays by name."""

    def format_value(value: float | datetime | time | str) -> float | str:
        if isinstance(value, time):
            return value.isoformat("minutes")
        if isinstance(value, datetime):
            return value.date().isoformat()
        return _WEEKDAYS[int(value)] if part == "weekday" and not isinstance(value, str) else value

    return tuple(map(format_value, values))
