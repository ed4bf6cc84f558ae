"""Formatting of lists, counts, durations and users' text, for messages and reports."""

from collections.abc import Iterable

_SECONDS_PER_UNIT = {"days": 86400, "hours": 3600, "minutes": 60}


def quote_text(text: str) -> str:
    """Quote a user's `text`, truncated to 60 characters and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def format_list(phrases: Iterable[str], max_items: int = 20) -> str:
    """Join `phrases` as "a, b and c", or as "a, b and 3 more" if there are over `max_items`."""
    items = list(phrases)
    if len(items) > max_items:
        items = [*items[: max_items - 1], f"{len(items) - max_items + 1:,} more"]
    if not items:
        return ""
    first_items, last_item = ", ".join(items[:-1]), items[-1]
    if first_items and last_item:
        return f"{first_items} and {last_item}"
    return first_items or last_item


def format_count(number: int | str, noun: str) -> str:
    """Format `number` with the singular or plural of `noun`, as in "1 row" or "1 to 5 repeats"."""
    number_text = number if isinstance(number, str) else f"{number:,}"
    return f"1 {noun}" if number_text == "1" else f"{number_text} {noun}s"


def format_duration(seconds: float) -> str:
    """Format `seconds` in the largest unit that gives at least 2, and in milliseconds below one second."""
    if seconds < 1:
        return f"{seconds * 1000:,.0f} ms"
    for unit, unit_seconds in _SECONDS_PER_UNIT.items():
        if seconds >= 2 * unit_seconds:
            return _format_amount(seconds / unit_seconds, unit)
    return _format_amount(seconds, "seconds")


def _format_amount(number: float, unit: str) -> str:
    decimals = 1 if number < 10 else 0
    return f"{number:,.{decimals}f} {unit}"
