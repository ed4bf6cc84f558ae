"""Formatted tables, which the page, the terminal, LaTeX and Markdown each render."""

import math
import re
import unicodedata
from dataclasses import dataclass, field, replace

from sigtron_bench.report.text.labels import format_number


@dataclass(frozen=True)
class Cell:
    """One cell of a table. A `best` cell is bold."""

    text: str
    value: float | None = None  # the sort key on the page, if that is not the text
    best: bool = False
    detail: str = ""  # shown on the page after the text
    spread: str = ""  # a standard deviation, shown after ±

    @property
    def full_text(self) -> str:
        """The text with its standard deviation."""
        return f"{self.text}±{self.spread}" if self.spread else self.text


Row = list[Cell]


@dataclass(frozen=True)
class TextTable:
    """Rows of cells, with a title above and notes below."""

    title: str
    header: list[str]
    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    lower_rows: list[Row] = field(default_factory=list)  # below a rule, and not sorted with `rows`
    text_columns: int = 1  # the count of leading left-aligned columns; the others are right-aligned
    tag: str = ""  # distinguishes the LaTeX labels of the tables in one file
    side_columns: int = 0  # the count of trailing columns that get separate floats in a wide table
    repeated_columns: tuple[int, ...] = ()  # indices that every float repeats, most important first
    wraps_text: bool = False  # whether the cells hold sentences, which wrap within the page's width

    def with_tag(self, *parts: str) -> TextTable:
        """Return a copy whose `tag` joins the non-empty `parts`."""
        return replace(self, tag="-".join(filter(None, parts)))

    def select_columns(self, indices: list[int]) -> TextTable:
        """Return a copy with only the columns at `indices`."""
        return replace(
            self,
            header=[self.header[index] for index in indices],
            rows=[[row[index] for index in indices] for row in self.rows],
            lower_rows=[[row[index] for index in indices] for row in self.lower_rows],
            text_columns=sum(index < self.text_columns for index in indices),
        )


def normalize_whitespace(text: str) -> str:
    """Return `text` on one line, with each run of whitespace and control characters as one space."""
    return re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", unicodedata.normalize("NFC", text))


def build_number_cell(value: float, text: str | None = None, best: bool = False) -> Cell:
    """Return the cell of `value`, shown as `text` or else with two decimals. NaN gives an empty cell."""
    return (
        Cell("") if math.isnan(value) else Cell(format_number(value) if text is None else text, value, best)
    )


def drop_empty_columns(table: TextTable) -> TextTable:
    """Return `table` without the columns in which no row has text."""
    rows = table.rows + table.lower_rows
    indices = [index for index in range(len(table.header)) if any(row[index].text for row in rows)]
    return table.select_columns(indices)
