"""Encoders that convert one column to features, and the functions that fit them to training rows.

Each encoder has `width`, `get_feature_names`, `encode` and `make_grid`. Its features are unscaled, and its
fields are stored in model.json. The parameter `missing` holds the user's markers of a missing value.
"""

import math
import operator
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, time
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, FiniteFloat, NonNegativeInt, model_validator

from sigtron_bench.errors import format_option
from sigtron_bench.preprocessing import dates
from sigtron_bench.preprocessing.matching import KeyMatcher, parse_boolean
from sigtron_bench.preprocessing.outliers import (
    OUTLIER_RANGE_FACTOR,
    Tails,
    compute_outlier_limits,
    fit_tails,
)
from sigtron_bench.preprocessing.scaling import Matrix
from sigtron_bench.readers.cells import DurationCells, Floats, Indices
from sigtron_bench.readers.decimal_marks import DecimalMark
from sigtron_bench.readers.durations import parse_duration_days
from sigtron_bench.readers.normalization import ValueNormalizer, clean_text
from sigtron_bench.readers.numbers import is_number, parse_bound
from sigtron_bench.readers.table import TableColumn
from sigtron_bench.readers.times import Times
from sigtron_bench.records import Record

MAX_CATEGORIES = 100  # the number of categories that get a feature regardless of their row count
GRID_SIZE = 20
MIN_CATEGORY_ROWS = 3  # for categories beyond MAX_CATEGORIES, and for all in a saved model
_DAYLIGHT_SAVING_SECONDS = 3_600  # seconds

GridValues = list[float | datetime | time | str]


def _check_sorted(values: tuple[float, ...]) -> tuple[float, ...]:
    if list(values) != sorted(values):
        raise ValueError("the values must be in rising order")
    return values


_Limits = Annotated[tuple[FiniteFloat, FiniteFloat], AfterValidator(_check_sorted)]
_Quantiles = Annotated[
    tuple[FiniteFloat, FiniteFloat, FiniteFloat, FiniteFloat], AfterValidator(_check_sorted)
]
_TailWidth = Annotated[FiniteFloat, Field(gt=0)]


class Outlier(NamedTuple):
    """A cell beyond its encoder's limits, with its line number and text."""

    distance: float  # from the median, as a multiple of the distance between the limits
    line: int
    text: str


class CellCounts(NamedTuple):
    """Counts and examples of the special cells that encoding one column found. `+` merges two batches."""

    missing: int = 0
    unseen: int = 0  # categories that no training row has
    respelt: int = 0  # known values in another spelling, such as 1 for True
    unusual: int = 0  # numbers outside the middle 98% of the training values
    far: int = 0  # numbers far outside all training values
    outliers: int = 0  # numbers beyond the limits
    unreadable: int = 0  # texts that are no dates
    ambiguous: int = 0  # dates that read otherwise with the day first
    other_zone: int = 0  # times in a zone that no training row has
    bounds: int = 0  # texts such as >20 among numbers
    worst_outliers: tuple[Outlier, ...] = ()  # one per batch
    missing_words: tuple[str, ...] = ()  # texts such as NA, which --categorical would take for values
    zone_readings: tuple[str, ...] = ()  # how ambiguous and unknown names of time zones were read

    def __add__(self, other: CellCounts) -> CellCounts:  # type: ignore[override]
        return CellCounts(*map(operator.add, self, other, strict=True))


class _ContinuousEncoder(Record):
    """The base of encoders that impute `median`. With `indicator`, the last feature marks missing values."""

    median: FiniteFloat
    limits: _Limits | None = None
    indicator: bool = False

    def _stack_features(self, features: list[Floats], is_missing: np.ndarray) -> Matrix:
        if self.indicator:
            features = [*features, is_missing]
        return features[0][:, np.newaxis] if len(features) == 1 else np.array(features).T

    def _make_quantile_rows(self, features: Matrix, varied_index: int) -> Matrix:
        """Return rows with quantiles of the feature `varied_index`, and the medians of the other features."""
        present = features
        if self.indicator and (features[:, -1] < 0.5).any():
            present = features[features[:, -1] < 0.5]
        levels = np.linspace(0.01, 0.99, GRID_SIZE)
        values = np.unique(np.quantile(present[:, varied_index], levels, method="nearest"))
        block = np.tile(np.quantile(present, 0.5, axis=0, method="nearest"), (len(values), 1))
        block[:, varied_index] = values
        return block


class NumberEncoder(_ContinuousEncoder):
    """Encode a numeric column as one feature, with outliers compressed or clipped at `limits`."""

    kind: Literal["number"]
    decimal: DecimalMark | None = None  # None if the training file had no mark, which reads as a point
    # The training values' minimum, 1st percentile, 99th percentile and maximum.
    quantiles: _Quantiles | None = None
    tail_width: _TailWidth | None = None  # of `Tails`. Without it, values are clipped to the limits.
    duration: bool = False  # whether a text such as 36:26:29 is a number of days
    reads_bounds: bool = False  # whether a text such as >20 is that number

    @property
    def width(self) -> int:
        """The number of features."""
        return 1 + self.indicator

    def get_feature_names(self, column: str) -> list[str]:
        """Return the name of each feature, for a column with the name `column`."""
        return [column, f"{column} is missing"] if self.indicator else [column]

    def read(self, column: TableColumn, missing: tuple[str, ...]) -> tuple[Floats, dict[int, str]]:
        """Return the values of `column` and its non-numeric cells, as `read_numbers` does."""
        return read_numbers(column, self.decimal, ValueNormalizer(missing), self.duration)

    def encode(self, column: TableColumn, missing: tuple[str, ...]) -> tuple[Matrix, CellCounts]:
        """Return the features of `column`, and the counts of its special cells. Refuse non-numeric cells."""
        values, words = self.read(column, missing)
        bound_count = convert_bounds(values, words, self.decimal) if self.reads_bounds else 0
        booleans = {}
        if words and {self.median, *(self.quantiles or ())} <= {0, 0.5, 1}:  # a column of 0 and 1
            boolean_by_text = {text: parse_boolean(text) for text in set(words.values())}
            booleans = {
                index: boolean_by_text[text]
                for index, text in words.items()
                if boolean_by_text[text] is not None
            }
            values[list(booleans)] = list(booleans.values())
        check_numbers(column, values, {index: text for index, text in words.items() if index not in booleans})
        is_missing = np.isnan(values)
        counts = CellCounts(
            missing=int(np.count_nonzero(is_missing)), respelt=len(booleans), bounds=bound_count
        )
        counts += self._count_unusual(values) + self._count_outliers(column, values)
        values[is_missing] = self.median
        return self._stack_features([self._limit_outliers(values)], is_missing), counts

    def make_grid(self, features: Matrix) -> tuple[GridValues, Matrix]:
        """Return quantiles of the unscaled `features` in the column's unit, and a feature row for each."""
        block = self._make_quantile_rows(features, 0)
        values = block[:, 0]
        if self.limits and self.tail_width:
            values = Tails(self.limits, self.tail_width).expand(values)
        grid_values = _round_grid_values(values, features[:, 0])
        if not self.indicator:
            return grid_values, block
        missing_row = self._stack_features([self._limit_outliers(np.array([self.median]))], np.array([True]))
        return [*grid_values, "missing"], np.vstack([block, missing_row])

    def _limit_outliers(self, values: Floats) -> Floats:
        if not self.limits:
            return values
        if self.tail_width:
            return Tails(self.limits, self.tail_width).compress(values)
        return np.clip(values, *self.limits)

    def _count_unusual(self, values: Floats) -> CellCounts:
        if not self.quantiles:
            return CellCounts()
        lowest, low, high, highest = self.quantiles
        unusual = values[(values < low) | (values > high)]
        margin = OUTLIER_RANGE_FACTOR * (highest - lowest)
        far = np.count_nonzero((unusual < lowest - margin) | (unusual > highest + margin))
        return CellCounts(unusual=len(unusual), far=int(far))

    def _count_outliers(self, column: TableColumn, values: Floats) -> CellCounts:
        if not self.limits:
            return CellCounts()
        low, high = self.limits
        row_indices = np.flatnonzero((values < low) | (values > high))
        if not row_indices.size:
            return CellCounts()
        distances = np.abs(values[row_indices] / 2 - self.median / 2)  # halves can't overflow
        cell = column.select_rows(row_indices[[distances.argmax()]])
        distance = float(distances.max()) / (high / 2 - low / 2 or 1)
        worst = Outlier(distance, int(cell.table.lines[cell.rows[0]]), cell.get_texts()[0])
        return CellCounts(outliers=len(row_indices), worst_outliers=(worst,))


class DateDifference(Record):
    """The days since the date in the column `column`. If either date is missing, `median` is imputed."""

    column: NonNegativeInt
    name: str  # the display name of `column`
    median: FiniteFloat
    limits: _Limits
    tail_width: _TailWidth

    @property
    def tails(self) -> Tails:
        """The compression of outliers."""
        return Tails(self.limits, self.tail_width)

    def encode(self, days: Floats) -> Floats:
        """Return the feature for the differences `days`, which are NaN where a date is missing."""
        return self.tails.compress(np.where(np.isnan(days), self.median, days))


class DateEncoder(_ContinuousEncoder):
    """Encode dates as seconds since 1970, clipped to `limits`, then `parts`, then `differences`."""

    kind: Literal["date"]
    parts: tuple[dates.DatePart, ...] = ()
    day_first: bool | None = None  # None if the training dates were ambiguous, which reads the month first
    first_year: Annotated[int, Field(ge=1800, le=2000)]  # starts the century of two-digit years
    trend: bool = True  # whether the seconds are a feature
    local_clock: bool = False  # whether `parts` use the local clock, and not UTC
    # The training rows' offsets in seconds, by descending frequency. A time without a zone gets the first.
    utc_offsets: tuple[Annotated[int, Field(gt=-dates.SECONDS_PER_DAY, lt=dates.SECONDS_PER_DAY)], ...] = ()
    differences: tuple[DateDifference, ...] = ()

    @property
    def width(self) -> int:
        """The number of features."""
        return len(self.part_names) + self.indicator

    @property
    def part_names(self) -> list[str | None]:
        """The part that each feature encodes, except for the indicator. None denotes the trend."""
        names = [*self.parts, *(f"days since {difference.name}" for difference in self.differences)]
        return [None, *names] if self.trend else [*names]

    @property
    def is_time_of_day(self) -> bool:
        """Whether the training rows had times without a date, which count from midnight."""
        return self.limits is not None and 0 <= self.median <= self.limits[1] < dates.SECONDS_PER_DAY

    def get_feature_names(self, column: str) -> list[str]:
        """Return the name of each feature, for a column with the name `column`."""
        names = [f"{column} ({part})" if part else column for part in self.part_names]
        return [*names, f"{column} is missing"] if self.indicator else names

    def read(self, column: TableColumn, missing: tuple[str, ...]) -> Times:
        """Parse `column`, and give times without a zone the most frequent training offset."""
        times = dates.read_dates(column, bool(self.day_first), self.first_year, missing)
        if self.utc_offsets:
            times.offset[np.isnan(times.offset)] = self.utc_offsets[0]
        return times

    def encode(
        self, column: TableColumn, missing: tuple[str, ...], starts: Sequence[Times] = ()
    ) -> tuple[Matrix, CellCounts]:
        """Return the features of `column`, and the counts of its special cells.

        `starts` has the same rows' times in the start column of each of `differences`.
        """
        times = self.read(column, missing)
        is_missing = np.isnan(times.clock)
        vocabulary = ValueNormalizer(missing)
        unparsed = column.select_rows(np.flatnonzero(is_missing)).count_values()
        counts = CellCounts(
            missing=int(is_missing.sum()),
            unreadable=sum(
                count for text, count in unparsed.items() if not vocabulary.is_missing_number(text)
            ),
            ambiguous=dates.count_ambiguous_dates(column, self.first_year) if self.day_first is None else 0,
            other_zone=self._count_other_zones(times),
            zone_readings=dates.describe_zone_names(column),
        )
        return self._compute_features(times, starts), counts

    def make_grid(self, features: Matrix, part: str | None = None) -> tuple[GridValues, Matrix]:
        """Return quantiles of `part` in the unscaled `features`, and a feature row for each."""
        varied_index = self.part_names.index(part)
        block = self._make_quantile_rows(features, varied_index)
        values = block[:, varied_index]
        grid_values: GridValues
        if part is None:
            timestamps = np.round(values).astype("datetime64[s]").tolist()
            grid_values = (
                [timestamp.time() for timestamp in timestamps] if self.is_time_of_day else timestamps
            )
        elif part in self.parts:
            grid_values = np.round(values).tolist()
        else:
            difference = self.differences[varied_index - self.trend - len(self.parts)]
            grid_values = _round_grid_values(difference.tails.expand(values), features[:, varied_index])
        if not self.indicator:
            return grid_values, block
        missing_time = Times(np.array([np.nan]), np.array([np.nan]))
        missing_row = self._compute_features(missing_time, [missing_time] * len(self.differences))
        return [*grid_values, "missing"], np.vstack([block, missing_row])

    def _compute_features(self, times: Times, starts: Sequence[Times]) -> Matrix:
        is_missing = np.isnan(times.clock)
        seconds = np.where(is_missing, self.median, self._compute_seconds(times))
        clock = seconds
        if self.local_clock:
            usual_offset = self.utc_offsets[0] if self.utc_offsets else 0
            clock = np.where(is_missing, self.median + usual_offset, times.clock)
        features = []
        if self.trend:
            features.append(np.clip(seconds, *self.limits) if self.limits else seconds)
        for part in self.parts:
            features.append(dates.extract_date_part(clock, part))
        for difference, start in zip(self.differences, starts, strict=True):
            features.append(difference.encode(dates.compute_days_between(start, times)))
        return self._stack_features(features, is_missing)

    def _compute_seconds(self, times: Times) -> Floats:
        if not self.is_time_of_day:
            return times.instants
        if self.local_clock:
            return times.clock
        return np.where(
            times.clock < dates.SECONDS_PER_DAY, times.instants % dates.SECONDS_PER_DAY, times.instants
        )

    def _count_other_zones(self, times: Times) -> int:
        """Count the `times` outside the training offsets, if the local hour affects the prediction."""
        uses_hour = "hour" in self.parts or self.is_time_of_day
        if not (self.utc_offsets and uses_hour):
            return 0
        is_west = times.offset < min(self.utc_offsets) - _DAYLIGHT_SAVING_SECONDS
        is_east = times.offset > max(self.utc_offsets) + _DAYLIGHT_SAVING_SECONDS
        return int(np.count_nonzero(is_west | is_east))


def _round_grid_values(values: Floats, feature: Floats) -> GridValues:
    """Round `values` to 12 digits of the largest `feature`, to remove the error of scaling and unscaling."""
    digits = 11 - math.floor(math.log10(np.abs(feature).max() or 1))
    return [round(value, digits) + 0.0 for value in values.tolist()]


class CategoryEncoder(Record):
    """One-hot encode the frequent categories. Two categories give one feature, for the second.

    A missing value sets the last feature if `indicator` is true, and is otherwise imputed with the most
    frequent category. With a single category, the feature marks whether a value is present. With
    `omits_rare`, training had rare categories besides `keys`, so the rules for one and two categories don't
    apply.
    """

    kind: Literal["category"]
    # The normalized categories by descending frequency. Ties are in the order of the file.
    keys: Annotated[tuple[str, ...], Field(min_length=1)]
    spellings: tuple[str, ...]  # the file's text for each key that gets a feature
    as_written: bool = False
    indicator: bool = False
    omits_rare: bool = False

    @model_validator(mode="after")
    def _check_spellings(self) -> Self:
        encoded_keys = _select_encoded_keys(
            self.keys, max(len(self.spellings), MAX_CATEGORIES), self.omits_rare
        )
        is_complete = len(self.spellings) == len(encoded_keys)
        if not is_complete or len(set(self.keys)) != len(self.keys):
            raise ValueError("the categories and their spellings don't agree")
        return self

    @property
    def width(self) -> int:
        """The number of features."""
        return len(self.spellings) + self.indicator

    @property
    def is_presence_flag(self) -> bool:
        """Whether training had a single category, so that the feature says whether a value is present."""
        return len(self.keys) == 1 and not self.omits_rare

    def get_feature_names(self, column: str) -> list[str]:
        """Return the name of each feature, such as `city = Rome` if `column` is "city"."""
        names = [f"{column} = {name}" for name in self.spellings]
        return [*names, f"{column} is missing"] if self.indicator else names

    def encode(self, column: TableColumn, missing: tuple[str, ...]) -> tuple[Matrix, CellCounts]:
        """Return the one-hot features of `column`, and the counts of its special cells."""
        feature_indices, counts = self.encode_indices(column, missing)
        features = np.zeros((len(feature_indices), self.width))
        row_indices = np.flatnonzero(feature_indices >= 0)
        features[row_indices, feature_indices[row_indices]] = 1
        return features, counts

    def encode_indices(self, column: TableColumn, missing: tuple[str, ...]) -> tuple[Indices, CellCounts]:
        """Return the index of the feature that is 1 in each row, or −1 if none is, and the cell counts."""
        vocabulary = ValueNormalizer(missing, self.as_written)
        literal = ValueNormalizer(missing, as_written=True)
        matcher = KeyMatcher(self.keys)
        is_single = self.is_presence_flag
        encoded_keys = _select_encoded_keys(self.keys, len(self.spellings), self.omits_rare)
        index_by_key = {key: index for index, key in enumerate(encoded_keys)}
        missing_index = self.width - 1 if self.indicator else index_by_key.get(self.keys[0], -1)
        texts, codes = column.factorize()
        index_by_text = np.full(len(texts), -1)
        absent = unseen = respelt = 0
        missing_words = []
        for index, (text, count) in enumerate(zip(texts, np.bincount(codes).tolist(), strict=True)):
            key = vocabulary.get_key(text)
            if key is None:
                if literal.get_key(text):
                    missing_words.append(clean_text(text))
                if not is_single:
                    index_by_text[index] = missing_index
                    absent += count
            elif match := matcher.find(key):
                index_by_text[index] = index_by_key.get(match, -1)
                if match != key:
                    respelt += count
            elif not (is_single and vocabulary.is_missing_number(text)):
                unseen += count
                if is_single and parse_boolean(key) is not False:  # any value but "no" is present
                    index_by_text[index] = 0
        return index_by_text[codes], CellCounts(absent, unseen, respelt, missing_words=tuple(missing_words))

    def make_grid(self) -> tuple[GridValues, Matrix]:
        """Return the most frequent categories, and a one-hot row for each."""
        values: GridValues = [*self.spellings[:GRID_SIZE]]
        feature_indices = [*range(len(values))]
        if len(self.keys) == 2 and not self.omits_rare:
            values, feature_indices = [self.keys[0], *values], [-1, 0]
        elif len(self.keys) == 1 and self.omits_rare:
            values, feature_indices = [*values, "any other"], [0, -1]
        if self.is_presence_flag:
            values, feature_indices = [*self.spellings, "missing"], [0, -1]
        elif self.indicator:
            values, feature_indices = [*values, "missing"], [*feature_indices, self.width - 1]
        return values, np.equal.outer(feature_indices, np.arange(self.width)).astype(np.float64)


Encoder = NumberEncoder | DateEncoder | CategoryEncoder


def _select_encoded_keys(keys: tuple[str, ...], max_count: int, omits_rare: bool) -> tuple[str, ...]:
    return keys[1:] if len(keys) == 2 and not omits_rare else keys[:max_count]


def fit_number_encoder(
    column: TableColumn,
    decimal: DecimalMark | None,
    vocabulary: ValueNormalizer,
    is_full: bool,
    is_duration: bool,
    min_rows: int,
) -> Encoder | None:
    """Fit an encoder to a numeric `column`. `is_full` adds outlier compression, bounds and an indicator.

    A single number among missing values is encoded as a category, or gives None if it has fewer than
    `min_rows` rows.
    """
    values, words = read_numbers(column, decimal, vocabulary, is_duration)
    if is_full:
        convert_bounds(values, words, decimal)
    is_present = ~np.isnan(values)
    present = values if is_present.all() else values[is_present]
    lowest, highest = float(present.min()), float(present.max())
    if lowest == highest:  # only the presence of the value varies
        if len(present) < min_rows:
            return None
        (text,) = column.select_rows(np.flatnonzero(is_present)[:1]).get_texts()
        return CategoryEncoder(
            kind="category",
            keys=(vocabulary.get_key(text) or text,),
            spellings=(vocabulary.get_display_text(text),),
        )
    sample = np.sort(present[:: max(len(present) // 5_000, 1)])
    tails = fit_tails(present) if is_full else None
    return NumberEncoder(
        kind="number",
        median=compute_median(present),
        decimal=decimal,
        quantiles=(lowest, sample[len(sample) // 100], sample[-1 - len(sample) // 100], highest),
        limits=tails.limits if tails else None,
        tail_width=tails.width if tails else None,
        duration=is_duration or isinstance(column.cells, DurationCells),
        indicator=is_full and len(present) < len(values),
        reads_bounds=is_full,
    )


def fit_date_encoder(column: TableColumn, missing: tuple[str, ...]) -> DateEncoder | None:
    """Fit an encoder to a `column` of dates. Return None if fewer than two distinct dates can be parsed."""
    first_year = dates.infer_first_year(column)
    day_first = dates.infer_day_first(column, first_year)
    times = dates.read_dates(column, bool(day_first), first_year, missing)
    clock, offset = times.select_rows(np.flatnonzero(~np.isnan(times.clock)))
    if not clock.size:
        return None
    utc_offsets = _sort_by_frequency(offset[~np.isnan(offset)])
    is_time_of_day = clock.min() >= 0 and clock.max() < dates.SECONDS_PER_DAY
    seconds = clock
    if utc_offsets and not is_time_of_day:
        seconds = clock - np.nan_to_num(offset, nan=utc_offsets[0])
    if seconds.min() == seconds.max():
        return None
    low, high = compute_outlier_limits(seconds)
    is_usual = (low <= seconds) & (seconds <= high)
    return DateEncoder(
        kind="date",
        median=compute_median(seconds),
        limits=(low, min(high, seconds.max())),  # never extrapolate beyond the latest date
        indicator=len(clock) < len(times.clock),
        parts=dates.find_varying_parts(clock[is_usual]),
        day_first=day_first,
        first_year=dates.adjust_first_year(seconds[is_usual].min(), first_year),
        local_clock=True,
        utc_offsets=utc_offsets,
    )


def _sort_by_frequency(values: Floats) -> tuple[int, ...]:
    distinct, counts = np.unique(values, return_counts=True)
    return tuple(int(value) for value in distinct[np.argsort(-counts, kind="stable")])


def fit_category_encoder(
    column: TableColumn, vocabulary: ValueNormalizer, is_full: bool, extra_count: int, min_rows: int
) -> CategoryEncoder | None:
    """Fit an encoder to the categories of `column` with `min_rows` rows or more. Return None if none has.

    Up to `extra_count` categories beyond `MAX_CATEGORIES` get a feature, if they have `MIN_CATEGORY_ROWS`
    rows. `is_full` adds an indicator of missing values.
    """
    counts: Counter[str] = Counter()
    first_text: dict[str, str] = {}
    for text, count in column.count_values().items():
        if key := vocabulary.get_key(text):
            counts[key] += count
            first_text.setdefault(key, text)
    keys = tuple(key for key, count in counts.most_common() if count >= min_rows)
    if not keys:
        return None
    omits_rare = len(keys) < len(counts)
    frequent_count = sum(count >= MIN_CATEGORY_ROWS for count in counts.values())
    encoded_keys = _select_encoded_keys(
        keys, min(max(frequent_count, MAX_CATEGORIES), MAX_CATEGORIES + extra_count), omits_rare
    )
    return CategoryEncoder(
        kind="category",
        keys=keys,
        spellings=tuple(vocabulary.get_display_text(first_text[key]) for key in encoded_keys),
        as_written=vocabulary.as_written,
        indicator=is_full and len(counts) > 1 and counts.total() < len(column.rows),
        omits_rare=omits_rare,
    )


def compute_median(values: Floats) -> float:
    """Return the median of `values`. `np.median` is slower, and overflows near the largest float."""
    middle = len(values) // 2
    partitioned = np.partition(values, middle)
    low, high = float(partitioned[: len(values) - middle].max()), float(partitioned[middle])
    return (low + high) / 2 if np.isfinite(low + high) else low / 2 + high / 2


def encode_values(columns: list[TableColumn], vocabulary: ValueNormalizer) -> list[Indices]:
    """Return integer codes for each of `columns`, shared and in order of first occurrence. Missing is −1."""
    code_by_key: dict[str | None, int] = {None: -1}
    parts = []
    for column in columns:
        texts, codes = column.factorize()
        code_by_text = [
            code_by_key.setdefault(vocabulary.get_key(text), len(code_by_key) - 1) for text in texts
        ]
        parts.append(np.array(code_by_text, dtype=np.int64)[codes])
    return parts


def read_numbers(
    column: TableColumn, decimal: DecimalMark | None, vocabulary: ValueNormalizer, is_duration: bool = False
) -> tuple[Floats, dict[int, str]]:
    """Return the numbers of `column`, with NaN for other cells, and the non-missing texts by row index."""
    values = column.get_numbers(decimal or ".")
    words = {}
    nan_indices = np.flatnonzero(np.isnan(values))
    # A row of totals may have a text label.
    nan_indices = nan_indices[column.rows[nan_indices] < column.table.data_row_count]
    if nan_indices.size:
        texts, codes = column.select_rows(nan_indices).factorize()
        is_word = np.array([not vocabulary.is_missing_number(text) for text in texts])[codes]
        if is_duration:
            days = np.array([parse_duration_days(text) for text in texts])[codes]
            values[nan_indices[is_word]] = days[is_word]
            is_word &= np.isnan(days)
        words = {
            index: texts[code]
            for index, code in zip(nan_indices[is_word].tolist(), codes[is_word], strict=True)
        }
    if vocabulary.missing_numbers:
        values[np.isin(values, vocabulary.missing_numbers)] = np.nan
    return values, words


def convert_bounds(values: Floats, words: dict[int, str], decimal: DecimalMark | None) -> int:
    """Move texts such as >20 from `words` into `values`, as their numbers, and return their count."""
    numbers = {text: parse_bound(text, decimal or ".") for text in set(words.values())}
    row_indices = [index for index, text in words.items() if not math.isnan(numbers[text])]
    values[row_indices] = [numbers[words.pop(index)] for index in row_indices]
    return len(row_indices)


def check_numbers(column: TableColumn, values: Floats, unparsed_texts: dict[int, str]) -> None:
    """Raise `InputError` with the location of the first cell that is no finite number. NaN is allowed.

    `unparsed_texts` has the cells that did not parse, by row index. They precede any infinite `values`.
    """
    if not unparsed_texts and not np.isinf(values).any():
        return
    missing_advice = f"Correct it, or name it with {format_option('missing')} to impute it."
    if not unparsed_texts:
        raise column.make_cell_error(int(np.isinf(values).argmax()), f"is infinite. {missing_advice}")
    row_index, text = next(iter(unparsed_texts.items()))
    category_advice = f"If the column holds categories, name it with {format_option('categorical')}."
    if is_number(text):
        problem = (
            "has another decimal mark than its column. "
            f"Correct it, or set the mark with {format_option('decimal')}."
        )
    elif not math.isnan(parse_bound(text, ".")):
        problem = (
            f"is a bound among numbers. A model with {format_option('features', 'full')} takes it for its "
            f"number. {category_advice}"
        )
    else:
        problem = f"is not a number like the rest of its column. {missing_advice} {category_advice}"
    raise column.make_cell_error(row_index, problem)
