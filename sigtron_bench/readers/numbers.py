"""Parse formatted numbers, such as 1,234.5 and 1.234,5, −3 and (3), $12 and 12%."""

import math
import re
import string
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_TO_ASCII_SIGNS = str.maketrans("−–‒’", "---'")
_CURRENCY = r"(?:[$€£¥₹₩₽]|R\$)"
_FORMATTED_NUMBER = re.compile(
    rf"(?P<before>[-+(]?) ?{_CURRENCY}? ?(?P<inner>[-(]?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)"
    rf"(?P<exponent>[eE][-+]?\d+)? ?(?P<percent>%?){_CURRENCY}?(?P<after>[-)]?)"
)
# Digits are grouped in threes, and in India in twos before the last three.
_DIGITS = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d+)?"),
}
_BOUND = re.compile(r"\s*(?:[<>]=?|[≤≥])(.+)|(.+)\+\s*")
_UNAMBIGUOUS_POINT = re.compile(r"-?(0\.[0-9]+|[0-9]+\.([0-9]{1,2}|[0-9]{4,}))")
_NON_NUMERIC_INITIALS = frozenset(string.ascii_letters) - set("iInNR")  # except for inf, nan and R$
_TO_PLAIN = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


def parse_float(text: str, decimal: str) -> float:
    """Parse `text` with `decimal` as the decimal mark, or return NaN.

    In a number with an exponent, a point is a decimal point whatever `decimal` is.
    """
    # Python would read 1_2 as 12.
    if "_" not in text and (decimal == "." or "." not in text or "e" in text):
        try:
            return float(text if decimal == "." else text.replace(",", "."))
        except ValueError:
            pass
    return _parse_formatted(text, decimal)


def parse_any_number(text: str) -> float:
    """Parse `text` with a decimal point, or else with a decimal comma, or return NaN."""
    if text[:1] in _NON_NUMERIC_INITIALS:
        return math.nan
    value = parse_float(text, ".")
    return parse_float(text, ",") if math.isnan(value) else value


def parse_bound(text: str, decimal: str) -> float:
    """Return the number in a `text` such as >20, <0.5 or 50+, or else NaN."""
    match = _BOUND.fullmatch(text)
    return parse_float(match[1] or match[2], decimal) if match else math.nan


def is_number(text: str) -> bool:
    """Return whether `text` is a number with either decimal mark."""
    return not math.isnan(parse_any_number(text))


def infer_decimal_marks(texts: Iterable[str]) -> list[str]:
    """Return the decimal mark of each number in `texts` that has one, or "?" if ambiguous, as 1,234 is."""
    marks = []
    for text in texts:
        if _UNAMBIGUOUS_POINT.fullmatch(text):
            marks.append(".")
            continue
        with_point, with_comma = parse_float(text, "."), parse_float(text, ",")
        if math.isnan(with_point) != math.isnan(with_comma):
            marks.append("," if math.isnan(with_point) else ".")
        elif with_point != with_comma and not math.isnan(with_point):
            marks.append("?")
    return marks


@lru_cache(maxsize=4096)
def _parse_formatted(text: str, decimal: str) -> float:
    if not text.isascii():
        text = (
            unicodedata.normalize("NFKC", text).translate(_TO_ASCII_SIGNS).strip("\ufeff\u200b\u200e\u200f ")
        )
    text = text.strip("\0\t ")
    if text.lstrip("+-") == "∞":
        return math.inf
    match = _FORMATTED_NUMBER.fullmatch(text)
    if not match or not _DIGITS[decimal].fullmatch(match["digits"]):
        return math.nan
    sign = match["before"] + match["inner"] + match["after"]
    if sign not in ("", "+", "-", "()"):
        return math.nan
    value = float(match["digits"].translate(_TO_PLAIN[decimal]) + (match["exponent"] or ""))
    return (-value if sign in ("-", "()") else value) / (100 if match["percent"] else 1)
