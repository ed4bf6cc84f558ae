"""Atomic file writes, and the escaping that keeps a spreadsheet from running a CSV cell as a formula."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

lazy import pandas as pd

# These characters start a formula. The apostrophe is included so that escaping is reversible.
_ESCAPED_PREFIXES = ("=", "+", "-", "@", "\t", "\r", "'")


@contextmanager
def write_atomically(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and rename it to `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary_path = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield temporary_path
        temporary_path.replace(path)
    finally:
        temporary_path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write `text` to `path` atomically, as UTF-8."""
    with write_atomically(path) as temporary_path:
        temporary_path.write_text(text, encoding="utf-8", newline="\n")


def escape_cell(value: Any) -> Any:
    """Prefix an apostrophe to text that a spreadsheet would run. A lone sign is not a formula."""
    if isinstance(value, str) and value.startswith(_ESCAPED_PREFIXES) and value not in ("+", "-"):
        return f"'{value}"
    return value


def unescape_cell(text: str) -> str:
    """Remove the apostrophe that `escape_cell` added to `text`."""
    return text.removeprefix("'")


def write_csv(path: Path, table: pd.DataFrame, float_format: str | None = None) -> None:
    """Write `table` to `path` without its index. Text is escaped, so numbers must have a numeric dtype."""
    text_columns = table.select_dtypes(exclude=["number", "bool"]).columns
    escaped = table.copy()
    for column in text_columns:
        escaped[column] = table[column].map(escape_cell)
    escaped = escaped.rename(columns=escape_cell)
    write_text(path, escaped.to_csv(index=False, float_format=float_format, lineterminator="\n"))
