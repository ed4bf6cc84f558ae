"""Parse dates and times, and rank the rows of a time column."""

import re
import warnings
from typing import NamedTuple

import numpy as np
lazy import pandas as pd

from sigtron_bench.errors import InputError, format_option
from sigtron_bench.readers.cells import Floats, Indices
from sigtron_bench.readers.decimal_marks import DecimalMark, detect_decimal_marks
from sigtron_bench.readers.durations import is_duration_column, parse_duration_seconds
from sigtron_bench.readers.months import translate_month_names
from sigtron_bench.readers.normalization import ValueNormalizer, clean_text, fold_case
from sigtron_bench.readers.numbers import is_number, parse_float
from sigtron_bench.readers.table import TableColumn
from sigtron_bench.readers.zones import Zone, split_zone

_WEEKDAY = r"(?:[a-z]{2,9}\.?,? )?"
_YEAR_LAST = re.compile(rf"{_WEEKDAY}(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}})\b,?(.*)")
_MONTH_AND_YEAR = re.compile(r"(0?[1-9]|1[0-2])[-/.]((?:19|20)\d\d)")
_NAMED_MONTH_AND_YEAR = re.compile(r"([a-z]{3})-(\d{4})")  # as a spreadsheet shows a month
_EAST_ASIAN = re.compile(r"(\d{4})年(\d\d?)月(\d\d?)日(.*)")
_HAS_YEAR_OR_CLOCK = re.compile(r"\d{4}|^\d\d?:\d\d|\d[- ]?[a-z]{3,9}[- ]\d\d")
# In 31/01/50, 31-jan-50, jan 31, 50 and jan-50.
_SHORT_YEAR = re.compile(
    rf"{_WEEKDAY}(?:\d\d?[-/.] ?\d\d?[-/.] ?|[0-3]?\d(?:st|nd|rd|th|\.)?[- /]?[a-z]{{3,9}}\.?[- /]?"
    r"|[a-z]{3,9}\.?[- ]\d\d?,?[- ]|[a-z]{3}-(?=\d\d$))(\d\d)(?![\d:])"
)
_FAR_YEAR = re.compile(r"\D*(?:\d\d?[^\d:]+){0,2}(?!1[89]|2[01])(\d{4})(?!\d)")
DEFAULT_FIRST_YEAR = 1969  # the start of the 100 years that two digits stand for, as in POSIX
_MIN_YEAR_GAP = 10
_CYCLE_YEARS, _CYCLE_MICROSECONDS = 400, 146_097 * 86_400e6  # after which the calendar repeats


class Times(NamedTuple):
    """Local times with their UTC offsets, in whole seconds."""

    clock: Floats  # the local time since 1970, or NaN
    offset: Floats  # the offset from UTC, or NaN without a time zone

    @property
    def instants(self) -> Floats:
        """The seconds since 1970 in UTC. A time without a zone counts as UTC."""
        return self.clock - np.nan_to_num(self.offset)

    def select_rows(self, indices: Indices) -> Times:
        """Return the times at `indices`."""
        return Times(self.clock[indices], self.offset[indices])


def rank_times(
    columns: list[TableColumn], decimal: DecimalMark | None, normalizer: ValueNormalizer
) -> list[Indices]:
    """Return, for each of `columns`, the dense rank of each row's time among the times of all `columns`.

    The values may be numbers, durations or dates. A missing or ambiguous value raises `InputError`.
    """
    texts: list[str] = []
    codes = []  # by column, each row's index in `texts`
    for column in columns:
        distinct_texts, column_codes = column.factorize()
        codes.append(column_codes + len(texts))
        texts += distinct_texts

    def make_error(code: int, problem: str) -> InputError:
        column_index = next(
            column_index for column_index, column_codes in enumerate(codes) if code in column_codes
        )
        return columns[column_index].make_cell_error(int((codes[column_index] == code).argmax()), problem)

    if _is_numeric_column(texts):
        mark = decimal or detect_decimal_marks(columns[:1])[columns[0].index] or "."
        numbers = np.array([parse_float(text, mark) for text in texts])
        numbers[np.isin(numbers, normalizer.missing_numbers)] = np.nan
        candidates = [numbers]
    elif is_duration_column(texts):
        candidates = [np.array([parse_duration_seconds(text) for text in texts])]
    else:
        dates = [normalize_date(text) for text in texts]
        start_year = infer_start_year(dates)
        if start_year is None:
            raise make_error(
                next(index for index, text in enumerate(dates) if _SHORT_YEAR.match(text)),
                "has a two-digit year, and the column doesn't show which century is meant. "
                "Write dates as 2024-01-31.",
            )
        candidates = _parse_both_orders(dates, start_year)
    best = max(candidates, key=lambda values: np.isfinite(values).sum())
    if not np.isfinite(best).all():
        raise make_error(
            int(np.isfinite(best).argmin()),
            f"is not a time that {format_option('time')} can put in order. "
            "It needs a number or a date such as 2024-01-31.",
        )
    ranks = [np.unique(values, return_inverse=True)[1] for values in candidates if np.isfinite(values).all()]
    differs = ranks[0] != ranks[-1]
    if differs.any():
        raise make_error(
            int(differs.argmax()),
            "can have the day or the month first, which changes the order. Write dates as 2024-01-31.",
        )
    return [ranks[0][column_codes] for column_codes in codes]


def _is_numeric_column(texts: list[str]) -> bool:
    sample = texts[:100]
    return sum(map(is_number, sample)) > len(sample) / 2 and not all(map(_MONTH_AND_YEAR.fullmatch, texts))


def normalize_date(cell: str) -> str:
    """Return `cell` cleaned, case-folded and with an English month, as `parse_times` requires."""
    return translate_month_names(fold_case(clean_text(cell)))


def infer_start_year(texts: list[str]) -> int | None:
    """Return the start of the 100 years that the two-digit years in `texts` stand for, or None if unclear.

    If the years run through 68 and 69, the range begins in the longest gap between them.
    """
    matches = map(_SHORT_YEAR.match, texts)
    years = sorted({int(match[1]) for match in matches if match})
    if len(years) < 2:
        return DEFAULT_FIRST_YEAR
    gaps = {year: (year - previous) % 100 for previous, year in zip([years[-1], *years], years, strict=False)}
    default_first = min(years, key=lambda year: (year - DEFAULT_FIRST_YEAR) % 100)
    first_year = max(years, key=gaps.__getitem__)
    if gaps[first_year] <= _MIN_YEAR_GAP:
        return None
    if gaps[first_year] <= 2 * gaps[default_first]:
        return DEFAULT_FIRST_YEAR
    return 1900 + first_year - min(gaps[first_year] // 2, first_year)


def _expand_short_year(text: str, start_year: int) -> str:
    match = _SHORT_YEAR.match(text)
    if not match:
        return text
    return f"{text[: match.start(1)]}{start_year + (int(match[1]) - start_year) % 100}{text[match.end(1) :]}"


def parse_times(texts: list[str], is_day_first: bool, start_year: int) -> Times:
    """Parse `texts` from `normalize_date`, with `start_year` from `infer_start_year`.

    `is_day_first` gives the order of day and month in a date such as 01/02/2024.
    """
    microseconds, offsets = _parse_local_times(_prepare_for_pandas(texts, is_day_first, start_year))
    return Times(np.floor(microseconds / 1e6), offsets)


def _parse_both_orders(texts: list[str], start_year: int) -> list[Floats]:
    """Return microseconds since 1970 with the day first, and with the month first if that differs."""
    day_first, month_first = (
        _prepare_for_pandas(texts, True, start_year),
        _prepare_for_pandas(texts, False, start_year),
    )
    orders = [day_first] if day_first == month_first else [day_first, month_first]
    candidates = []
    for local_times in orders:
        microseconds, offsets = _parse_local_times(local_times)
        candidates.append(microseconds - np.nan_to_num(offsets) * 1e6)
    return candidates


def _prepare_for_pandas(texts: list[str], is_day_first: bool, start_year: int) -> list[tuple[str, Zone]]:
    """Split each of `texts` into a local time in a form that is unambiguous to pandas, and its zone."""
    return [
        (_to_year_first(_expand_short_year(local, start_year), is_day_first), zone)
        for local, zone in map(split_zone, texts)
    ]


def _parse_local_times(local_times: list[tuple[str, Zone]]) -> tuple[Floats, Floats]:
    """Return `local_times` in microseconds since 1970, and their UTC offsets in seconds."""
    clocks = _parse_microseconds([local for local, _ in local_times])
    offsets = [
        zone.get_offset(clock / 1e6) for (_, zone), clock in zip(local_times, clocks.tolist(), strict=True)
    ]
    return clocks, np.array(offsets, dtype=np.float64)


def _to_year_first(text: str, is_day_first: bool) -> str:
    if match := _YEAR_LAST.fullmatch(text):
        first, separator, second, year, clock = match.groups()
        day, month = (first, second) if is_day_first or separator == "." else (second, first)
    elif match := _EAST_ASIAN.fullmatch(text):
        year, month, day, clock = match.groups()
    elif match := _MONTH_AND_YEAR.fullmatch(text):
        month, year = match.groups()
        day, clock = "1", ""
    elif match := _NAMED_MONTH_AND_YEAR.fullmatch(text):
        return f"{match[1]} {match[2]}"
    else:
        # pandas would invent the missing parts of `May` or `3rd`.
        return text.upper() if _HAS_YEAR_OR_CLOCK.search(text) else ""
    return f"{year}-{month:0>2}-{day:0>2}{clock.upper()}" if int(month) <= 12 else ""


def _parse_microseconds(texts: list[str]) -> Floats:
    """Return each of `texts` in microseconds since 1970, or NaN."""
    # Years such as 0001 and 9999 stand for "never". pandas reads `1 Jan 0001` as 2001, and fails on all such
    # years beside a time with nanoseconds. So they are shifted by whole cycles of the calendar.
    shifted, cycles = list(texts), np.zeros(len(texts))
    for index, match in enumerate(map(_FAR_YEAR.match, texts)):
        if match:
            cycles[index], year = divmod(int(match[1]) - 1800, _CYCLE_YEARS)
            shifted[index] = f"{texts[index][: match.start(1)]}{1800 + year}{texts[index][match.end(1) :]}"
    with warnings.catch_warnings(action="ignore"):  # about names of time zones
        times = pd.to_datetime(pd.Series(shifted, dtype=object), format="mixed", errors="coerce", utc=True)
    elapsed = times.to_numpy("datetime64[us]") - np.datetime64(0, "us")
    return elapsed / np.timedelta64(1, "us") + cycles * _CYCLE_MICROSECONDS
