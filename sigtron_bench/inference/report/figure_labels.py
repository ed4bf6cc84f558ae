"""Format users' column names and values for `fit`'s figures.

Text that the font can't draw is replaced by a letter or a number, which the page explains.
"""

import re

from sigtron_bench.inference.saved_model import ColumnEffect, SavedModel
from sigtron_bench.report.text import labels

# The glyphs of matplotlib's default font: Latin, Greek and Cyrillic letters, and common symbols.
DRAWABLE_TEXT = re.compile(
    r"[ -~\xa1-\u024f\u0391-\u03a1\u03a3-\u03ce\u0400-\u04ff\u1ea0-\u1ef9\u2010-\u2026€™−≤≥]*"
)
_MAX_TITLE_LENGTH = 30
_MAX_VALUE_LENGTH = 16


def format_panel_title(index: int, effect: ColumnEffect) -> str:
    """Return the letter of the panel `index`, and its truncated column name if the font can draw it."""
    name = format_full_title(effect)
    if not DRAWABLE_TEXT.fullmatch(name):
        return format_panel_letter(index)
    return f"{format_panel_letter(index)} {_truncate_middle(name, _MAX_TITLE_LENGTH)}"


def format_panel_letter(index: int) -> str:
    """Return "(a)" for the panel with `index` 0, "(b)" for 1, and so on."""
    return f"({chr(ord('a') + index)})"


def format_full_title(effect: ColumnEffect) -> str:
    """Return the column name of `effect`, with any date part in parentheses."""
    return f"{effect.column} ({effect.part})" if effect.part else effect.column


def format_tick_labels(effect: ColumnEffect) -> list[str]:
    """Return a label for each value of `effect`. Undrawable and ambiguous texts become numbers."""
    names = [
        _truncate_middle(value, _MAX_VALUE_LENGTH) if isinstance(value, str) else _format_tick_number(value)
        for value in effect.values
    ]
    for index in range(effect.ordered, len(names)):
        duplicate_count = sum(
            _truncate_middle(str(value), _MAX_VALUE_LENGTH) == names[index] for value in effect.values
        )
        if duplicate_count > 1 or not DRAWABLE_TEXT.fullmatch(names[index]):
            names[index] = f"#{index + 1}"
    return names


def format_class_name(saved: SavedModel, label: int = 0) -> str:
    """Return a drawable name of the class `label`, such as "BAD = 1"."""
    name = saved.preprocessor.describe_class(label)
    if DRAWABLE_TEXT.fullmatch(name):
        return labels.truncate_name(name)
    return f"class {label + 1}" if saved.threshold is None else "the positive class"


def _truncate_middle(text: str, max_length: int) -> str:
    """Shorten `text` to `max_length` in the middle, since long names often differ at their ends."""
    if len(text) <= max_length:
        return text
    return f"{text[: max_length // 2]}…{text[1 - max_length // 2 :]}"


def _format_tick_number(value: float) -> str:
    return labels.format_number(value, ",.0f" if 1000 <= abs(value) < 1e9 else ".3g")
