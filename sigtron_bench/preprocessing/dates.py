"""Parse a column of dates. The instant gives the order, and the local clock the weekday, month and hour."""

import re
from contextlib import suppress
from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sigtron_bench.readers import times
from sigtron_bench.readers.cells import Cells, Floats, Texts, factorize
from sigtron_bench.readers.durations import parse_duration_seconds
from sigtron_bench.readers.normalization import ValueNormalizer
from sigtron_bench.readers.numbers import parse_any_number
from sigtron_bench.readers.table import TableColumn
from sigtron_bench.readers.times import Times, normalize_date
from sigtron_bench.readers.zones import split_zone

DatePart = Literal["weekday", "month", "hour"]

# The days since 1900 that spreadsheets store, yyyymmdd, and Unix time in seconds and milliseconds.
NUMBER_RANGES = [(10_000, 80_000), (19_000_101, 21_001_231), (1e8, 5e9), (1e11, 5e12)]
_SPREADSHEET_EPOCH_DAY = 25_569
SECONDS_PER_DAY = 86_400  # seconds
_CYCLE_SECONDS: dict[DatePart, int] = {
    "weekday": 7 * SECONDS_PER_DAY,
    "month": 365 * SECONDS_PER_DAY,
    "hour": SECONDS_PER_DAY,
}
_AMBIGUOUS_ORDER_PATTERN = r"(^|[^0-9/-])[0-9][0-9]?[-/] ?[0-9][0-9]?[-/]"
_ISO_OFFSET = r"(Z|[-+][0-9][0-9](:?[0-9][0-9])?)$"
_CLOCK = re.compile(r"\d\d?:\d\d")

# Parsing is slow, and every split needs the same column's dates.
_times_cache: WeakKeyDictionary[Cells, dict[tuple[bool, int], Times]] = WeakKeyDictionary()
_zone_readings_cache: WeakKeyDictionary[Cells, tuple[str, ...]] = WeakKeyDictionary()


def read_dates(column: TableColumn, day_first: bool, first_year: int, missing: tuple[str, ...] = ()) -> Times:
    """Return the time of each row of `column`, with NaN for the texts in `missing` and unreadable cells.

    Two-digit years lie in the hundred years from `first_year`. `day_first` resolves dates such as 01/02/2024.
    """
    cache = _times_cache.setdefault(column.cells, {})
    if (day_first, first_year) not in cache:
        texts = _get_all_texts(column)
        cache[day_first, first_year] = _parse_iso_times(texts) or _parse_mixed_times(
            texts, day_first, first_year
        )
    row_times = cache[day_first, first_year].select_rows(column.rows)
    if missing:
        distinct, codes = column.factorize()
        vocabulary = ValueNormalizer(missing)
        is_missing = np.array([vocabulary.get_key(text) is None for text in distinct], dtype=bool)
        row_times.clock[is_missing[codes]] = np.nan
    return row_times


def _get_all_texts(column: TableColumn) -> Texts:
    return column.cells.get_texts(np.arange(len(column.table.lines)))


def _parse_iso_times(texts: Texts) -> Times | None:
    """Parse ISO 8601 with Arrow, which is fast. Return None unless all `texts` or none have an offset."""
    present = pc.if_else(pc.equal(texts, ""), None, texts)
    with suppress(pa.ArrowInvalid):
        return Times(_parse_iso_seconds(present, None), np.full(len(texts), np.nan))
    with suppress(pa.ArrowInvalid):
        instants = _parse_iso_seconds(present, "UTC")
        clock = _parse_iso_seconds(pc.replace_substring_regex(present, _ISO_OFFSET, ""), None)
        return Times(clock, clock - instants)
    return None


def _parse_iso_seconds(texts: Texts, zone: str | None) -> Floats:
    kind = pa.timestamp("us", zone)
    texts[:100].cast(kind)  # fail early, since a failing cast still processes all cells
    return np.floor(texts.cast(kind).cast(pa.int64()).to_numpy(zero_copy_only=False) / 1e6)


def _parse_mixed_times(texts: Texts, day_first: bool, first_year: int) -> Times:
    distinct, codes = factorize(texts)
    numbers = np.array([parse_any_number(text) for text in distinct])
    is_in_range = [(low <= numbers) & (numbers <= high) for low, high in NUMBER_RANGES]
    is_days, is_digits, is_seconds, is_milliseconds = is_in_range
    clock = np.select(
        [is_days, is_seconds, is_milliseconds],
        [
            np.round(np.where(is_days, numbers - _SPREADSHEET_EPOCH_DAY, 0) * SECONDS_PER_DAY),
            numbers,
            numbers / 1e3,
        ],
        np.nan,
    )
    offset = np.full(len(distinct), np.nan)
    text_indices = np.flatnonzero(np.isnan(clock))
    written = [
        f"{numbers[index]:.0f}" if is_digits[index] else normalize_date(distinct[index])
        for index in text_indices
    ]
    clock[text_indices], offset[text_indices] = times.parse_times(written, day_first, first_year)
    for index, text in zip(text_indices, written, strict=True):
        if not _CLOCK.match(text):
            continue
        if not np.isnan(clock[index]):
            clock[index] %= SECONDS_PER_DAY  # pandas has added today's date
        elif text.count(":") == 2:
            clock[index] = parse_duration_seconds(
                text
            )  # 36:26:29, where the training rows all stayed under a day
    return Times(np.floor(clock), offset).select_rows(codes)


def describe_zone_names(column: TableColumn) -> tuple[str, ...]:
    """Return phrases on how the ambiguous or unknown time zone names in `column` are interpreted."""
    if column.cells not in _zone_readings_cache:
        texts = _get_all_texts(column)
        with_words = texts.filter(pc.match_substring_regex(texts, "[A-Za-z]{2}"))
        shapes = pc.replace_substring_regex(with_words, "[0-9]", "0").unique().to_pylist()
        readings = {split_zone(normalize_date(shape))[1].describe_assumption() for shape in shapes}
        _zone_readings_cache[column.cells] = tuple(sorted(filter(None, readings)))
    return _zone_readings_cache[column.cells]


def infer_first_year(column: TableColumn) -> int:
    """Return the first year of the century that the two-digit years of `column` lie in."""
    texts = [normalize_date(text) for text in set(column.sample_texts(2_000))]
    return times.infer_start_year(texts) or times.DEFAULT_FIRST_YEAR


def adjust_first_year(earliest: float, first_year: int) -> int:
    """Lower `first_year` to the year of the timestamp `earliest`, if that is 1900 or later.

    New rows may have two digits for a year that the training rows had in full.
    """
    year = 1970 + int(np.datetime64(int(earliest), "s").astype("datetime64[Y]").astype(np.int64))
    return year if 1900 <= year < first_year else first_year


def infer_day_first(column: TableColumn, first_year: int) -> bool | None:
    """Return whether more dates of `column` parse with the day first. Return None for a tie."""
    if not _has_ambiguous_order(column):
        return None
    with_day_first = np.isfinite(read_dates(column, True, first_year).clock).sum()
    with_month_first = np.isfinite(read_dates(column, False, first_year).clock).sum()
    return None if with_day_first == with_month_first else bool(with_day_first > with_month_first)


def count_ambiguous_dates(column: TableColumn, first_year: int) -> int:
    """Return the number of dates in `column` that parse differently with the day or the month first."""
    if not _has_ambiguous_order(column):
        return 0
    shift = read_dates(column, True, first_year).clock - read_dates(column, False, first_year).clock
    return int(np.count_nonzero(np.abs(shift) > 0))


def _has_ambiguous_order(column: TableColumn) -> bool:
    return bool(
        pc.any(
            pc.match_substring_regex(column.cells.get_texts(column.rows), _AMBIGUOUS_ORDER_PATTERN)
        ).as_py()
    )


def extract_date_part(seconds: Floats, part: DatePart) -> Floats:
    """Return `part` of the timestamps `seconds`: the weekday (0 is Monday), the month (1-12) or the hour."""
    if part == "month":
        return seconds.astype("datetime64[s]").astype("datetime64[M]").astype(np.float64) % 12 + 1
    if part == "weekday":
        return (seconds // SECONDS_PER_DAY + 3) % 7
    return seconds // 3_600 % 24


def find_varying_parts(clock: Floats) -> tuple[DatePart, ...]:
    """Return the parts that vary in `clock`, and whose cycle is shorter than the range of `clock`.

    Within a single cycle, a part only repeats the trend, and would make later rows look early.
    """
    span = np.ptp(clock)
    return tuple(
        part
        for part, cycle in _CYCLE_SECONDS.items()
        if span > cycle and np.ptp(extract_date_part(clock, part))
    )


def compute_days_between(start: Times, end: Times) -> Floats:
    """Return `end` minus `start` in days: by instant if both have an offset, and else by local clock."""
    return (end.clock - start.clock - np.nan_to_num(end.offset - start.offset)) / SECONDS_PER_DAY
