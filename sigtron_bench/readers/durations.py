"""Parse durations as spreadsheets, pandas, Python and ISO 8601 write them.

`pandas.to_timedelta` is not used: it rejects `36:26` and `PT100H`, and misreads `1:02:03,5` and `P1M`.
"""

import math
import re
from collections.abc import Collection

from sigtron_bench.readers.normalization import clean_text

_SECONDS_PER_DAY = 86_400
_SECONDS_PER_UNIT = {
    "weeks": 7 * _SECONDS_PER_DAY,
    "days": _SECONDS_PER_DAY,
    "hours": 3_600,
    "minutes": 60,
    "seconds": 1,
}
_CLOCK = r"(?P<hours>\d{1,9}):(?P<minutes>[0-5]\d)(:(?P<seconds>[0-5]\d([.,]\d+)?))?"
_CLOCK_DURATION = re.compile(rf"(?P<minus>-)?{_CLOCK}")
_DAY_DURATION = re.compile(
    rf"(?P<days>-?\d{{1,9}}) days?(,? \+?{_CLOCK})?"
)  # -1 days +23:00:00 is minus an hour
_ISO_DURATION = re.compile(
    r"(?P<minus>-)?P(?=T?-?\d)((?P<weeks>-?\d{1,9})W)?((?P<days>-?\d{1,9})D)?"
    r"(T((?P<hours>-?\d{1,9})H)?((?P<minutes>-?\d{1,9})M)?((?P<seconds>-?\d{1,12}([.,]\d+)?)S)?)?"
)
_MAX_CATEGORIES = 20


def parse_duration_seconds(text: str) -> float:
    """Return the duration `text` in seconds, or NaN. A time of day counts from midnight."""
    text = clean_text(text)
    match = (
        _CLOCK_DURATION.fullmatch(text)
        or _DAY_DURATION.fullmatch(text.lower())
        or _ISO_DURATION.fullmatch(text)
    )
    if not match:
        return math.nan
    fields = match.groupdict()
    seconds = sum(
        float((fields.get(unit) or "0").replace(",", ".")) * _SECONDS_PER_UNIT[unit]
        for unit in _SECONDS_PER_UNIT
    )
    return -seconds if fields.get("minus") else seconds


def parse_duration_days(text: str) -> float:
    """Return the duration `text` in days, the unit of durations from Parquet and workbooks, or NaN."""
    return parse_duration_seconds(text) / _SECONDS_PER_DAY


def is_duration_column(texts: Collection[str]) -> bool:
    """Return whether the distinct `texts` are all durations, and neither times of day nor categories."""
    if not texts or any(math.isnan(parse_duration_seconds(text)) for text in texts):
        return False
    if not any(":" in text for text in texts):  # a few values such as `7 days` are categories
        return len(texts) > _MAX_CATEGORIES
    if not all(_CLOCK_DURATION.fullmatch(clean_text(text)) for text in texts):
        return True
    if len({text.count(":") for text in texts}) > 1:  # beside 1:02:03, 45:10 may be minutes or hours
        return False
    return not all(0 <= parse_duration_seconds(text) <= _SECONDS_PER_DAY for text in texts)
