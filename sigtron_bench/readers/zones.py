"""Split the time zone off a date's text. pandas reverses the sign of GMT-7, and ignores most zone names."""

import math
import re
from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

_SECONDS_PER_HOUR = 3_600
_MAX_SECONDS = 6e10  # from 1970: within the range of `datetime`
_NAMES_BY_HOURS = {
    -10: "hst", -9: "akst hdt", -8: "pst akdt", -7: "mst pdt", -6: "cst mdt", -5: "est cdt", -4: "ast edt",
    -3.5: "nst", -3: "adt art brt", -2.5: "ndt", 0: "z ut utc gmt wet", 1: "bst cet mez wat west",
    2: "cat cest eet mesz sast", 3: "eat eest msk", 4: "gst", 5: "pkt", 5.5: "ist", 7: "ict wib",
    8: "awst hkt myt pht sgt", 9: "jst kst", 9.5: "acst", 10: "aest", 10.5: "acdt", 11: "aedt", 12: "nzst",
    13: "nzdt",
}  # fmt: skip
_HOURS_BY_NAME = {name: hours for hours, names in _NAMES_BY_HOURS.items() for name in names.split()}
# These have other meanings too, such as China's CST and Ireland's IST.
_AMBIGUOUS_NAMES = {"ast", "bst", "cdt", "cst", "gst", "ist"}
_ZONE_SUFFIX = re.compile(
    r"(?P<clock>(\d:\d\d([.,]\d+)?|\dt\d{2,6}(\.\d+)?|\d(?= ?[ap]m\b))( ?[ap]m\b)?) ?"
    r"(?P<name>z|(?![ap]m\b)[a-z]{2,5}|[a-z]+(/[a-z_-]+)+([-+]\d+)?)? ?"
    r"((?P<sign>[-+−])(?P<hours>[01]?\d|2[0-3])(:?(?P<minutes>[0-5]\d))?"
    r"( ?\(.*\)| [a-z]{2,5}| [-+]\d{2,4})?)?"  # a name beside an offset adds nothing, nor does Go's -03
    r"(\[.*\]| m=[-+][\d.]+)?"  # Java's region, and Go's monotonic clock
    r"(?P<year> \d{4})?$"
)


class Zone(NamedTuple):
    """A time zone as written: an `offset` in seconds ahead of UTC, or a `name`, or neither."""

    offset: float = math.nan
    name: str = ""

    def get_offset(self, clock: float) -> float:
        """Return the seconds ahead of UTC at the local time `clock`, in seconds since 1970, or NaN."""
        if not self.name:
            return self.offset
        if self.name in _HOURS_BY_NAME:
            return _HOURS_BY_NAME[self.name] * _SECONDS_PER_HOUR
        region = _find_region(self.name)
        if region is None or math.isnan(clock):
            return math.nan
        seconds = min(max(clock, -_MAX_SECONDS), _MAX_SECONDS)
        offset = region.utcoffset(datetime(1970, 1, 1) + timedelta(seconds=seconds))
        return math.nan if offset is None else offset.total_seconds()

    def describe_assumption(self) -> str | None:
        """Return a clause on how an ambiguous or unknown name is interpreted, or None for any other zone."""
        if self.name in _AMBIGUOUS_NAMES:
            offset = _HOURS_BY_NAME[self.name] * _SECONDS_PER_HOUR
            return f"{self.name.upper()} is taken for {format_offset(offset)}"
        if self.name and self.name not in _HOURS_BY_NAME and _find_region(self.name) is None:
            return f"{self.name.upper()} is ignored"
        return None


def split_zone(text: str) -> tuple[str, Zone]:
    """Split the case-folded `text` into the local time and its zone."""
    match = _ZONE_SUFFIX.search(text)
    if not match or not (match["name"] or match["sign"]):
        return text, Zone()
    local_time = text[: match.end("clock")] + (match["year"] or "")
    if not match["sign"]:
        return local_time, Zone(name=match["name"])
    seconds = int(match["hours"]) * _SECONDS_PER_HOUR + int(match["minutes"] or 0) * 60
    return local_time, Zone(seconds if match["sign"] == "+" else -seconds)


def format_offset(seconds: float) -> str:
    """Format an offset of `seconds` ahead of UTC, as in UTC-07:00."""
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return f"UTC{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"


def _find_region(name: str) -> ZoneInfo | None:
    """Return the zone for a lower-case IANA `name` such as america/denver, or None."""
    if "/" not in name or name not in _get_region_names():
        return None
    return ZoneInfo(_get_region_names()[name])


@cache
def _get_region_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}
