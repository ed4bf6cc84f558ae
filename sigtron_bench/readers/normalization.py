"""Normalize cell texts, so that equal values compare equal and missing values are recognized."""

import math
import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache

from sigtron_bench.readers.numbers import parse_any_number

_INVISIBLE = re.compile("[\0-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\u2060\ufeff]")
_OTHER_WIDTH = re.compile("[\uff01-\uffee]+")  # full-width Latin letters, and half-width kana
_TYPED_FRACTION = re.compile(r"^(-?\d+\.\d+)e0$")  # as `cells.format_value` writes it
_IN_QUOTES = re.compile(r"""\s*(?:'(.*)'|"(.*)"|‘(.*)’|“(.*)”)\s*""", re.DOTALL)

ALWAYS_MISSING = {"", "?", "<null>"}
_DEFAULT_MISSING = {"na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "\\n"}
_SPREADSHEET_ERRORS = {"#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
# In a text column these can be values, as in the classes + and -, or soft, hard and none.
_MISSING_AMONG_NUMBERS = {"none", "nil", "missing", "-", "--", "–", "—", ".", ".."}


def clean_text(text: str) -> str:
    """Collapse the whitespace of `text`, remove invisible characters, and compose accents."""
    if not (text.isascii() and text.isprintable()):
        text = _INVISIBLE.sub("", unicodedata.normalize("NFC", text))
    return " ".join(text.split())


def strip_quotes(text: str) -> str:
    """Remove one pair of quotes that encloses all of `text`."""
    match = _IN_QUOTES.fullmatch(text)
    return match[match.lastindex or 0] if match else text


def fold_case(text: str) -> str:
    """Case-fold `text`, and convert full-width and half-width characters to their usual forms."""
    if not text.isascii():
        text = _OTHER_WIDTH.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)
    return text.casefold()


@lru_cache(maxsize=2**15)  # the detection of a dialect and a header matches each name many times
def normalize_name(name: str) -> str:
    """Return a key for the column name `name` that is equal for `Customer ID` and `customer_id`."""
    return re.sub(r"[ _-]", "", fold_case(clean_text(strip_quotes(name))))


def normalize_value(text: str) -> str:
    """Return the canonical text of a value, which is equal for 1, +1 and 1.0."""
    number = parse_any_number(text)
    # Beyond 15 digits, different codes would become one float.
    return f"{number + 0.0:.15g}" if math.isfinite(number) and abs(number) < 1e15 else clean_text(text)


def get_literal_text(text: str) -> str:
    """Return `text` cleaned but with its digits unchanged, so that 3.10 differs from 3.1."""
    return _TYPED_FRACTION.sub(r"\1", clean_text(text))


class ValueNormalizer:
    """Maps the texts of a column to keys that identify its values.

    `also_missing` lists additional markers of a missing value. With `as_written`, keys keep their case and
    digits, and NA is a value.
    """

    def __init__(self, also_missing: Collection[str] = (), as_written: bool = False) -> None:
        self.as_written = as_written
        self.missing_numbers = [parse_any_number(text) for text in also_missing]
        self._missing = ALWAYS_MISSING | {fold_case(normalize_value(text)) for text in also_missing}
        if not as_written:
            self._missing |= _DEFAULT_MISSING | _SPREADSHEET_ERRORS

    def get_key(self, text: str) -> str | None:
        """Return a key that is equal for texts with the same value, or None if `text` is a missing value."""
        normalized = fold_case(normalize_value(text))
        if normalized in self._missing:
            return None
        return get_literal_text(text) if self.as_written else normalized

    def get_display_text(self, text: str) -> str:
        """Return the form of `text` that outputs and messages show."""
        return get_literal_text(text) if self.as_written else normalize_value(text)

    def is_missing_number(self, text: str) -> bool:
        """Return whether `text` stands for a missing value in a numeric column."""
        key = self.get_key(text)
        return key is None or key in _MISSING_AMONG_NUMBERS
