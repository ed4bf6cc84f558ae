"""The `Table` that every format is read into: named columns of cells, with each row's line number."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from sigtron_bench.errors import InputError
from sigtron_bench.formatting import format_list, quote_text
from sigtron_bench.readers.cells import Cells, Floats, Indices
from sigtron_bench.readers.normalization import clean_text, normalize_name

DeclaredType = Literal["number", "category", "date", "unused"]
_WORKBOOK_SUFFIXES = re.compile(r"^(-?\d+\.\d+)e0$|^(\d{4}-\d\d-\d\d) 00:00:00$")  # from `format_value`


@dataclass(frozen=True)
class TrainingSchema:
    """What the training file says about a file of rows to predict.

    A file to predict may have one row or one column, which is too little to detect its format. None of its
    rows may be skipped, since each gets a prediction.
    """

    names: tuple[str, ...]
    labels: frozenset[str]  # the categories and the classes, case-folded
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None

    def count_known_names(self, cells: list[str]) -> int:
        """Return how many of the training file's column names occur in `cells`."""
        return len(self._name_keys.intersection(map(normalize_name, cells)))

    @cached_property
    def _name_keys(self) -> set[str]:
        return set(map(normalize_name, self.names)) - {""}


@dataclass(frozen=True)
class Layout:
    """A file's format and columns, which are known before its rows are read."""

    file_name: str
    # "xlsx" for any workbook, "parquet", "arrays", "arff", "libsvm", "frame", or "delimited <delimiter>"
    file_type: str
    description: str  # follows "read as" in messages
    names: tuple[str, ...] = ()  # "" for an unnamed column
    notes: tuple[str, ...] = ()
    declared_types: Mapping[int, DeclaredType] = field(default_factory=dict)
    default_target: int = -1

    @property
    def row_noun(self) -> str:
        """The noun that precedes a row's number in messages, such as "line"."""
        nouns = {"xlsx": "row", "parquet": "row", "arrays": "row", "frame": "position"}
        return nouns.get(self.file_type, "line")

    @property
    def has_decimal_point(self) -> bool:
        """Whether the format implies that the point in 1.234 is a decimal mark."""
        return self.file_type in ("delimited ,", "arff", "libsvm")

    @property
    def omits_zeros(self) -> bool:
        """Whether a column that is absent from the file is all zeros."""
        return self.file_type == "libsvm"

    def format_location(self, lines: Sequence[int]) -> str:
        """Format the line numbers `lines` for a message, as in "lines 2 and 6 of data.csv"."""
        noun = f"{self.row_noun}s" if len(lines) > 1 else self.row_noun
        return f"{noun} {format_list(map(str, lines), max_items=5)} of {self.file_name}"

    def with_notes(self, *notes: str) -> Layout:
        """Return a copy with `notes` appended."""
        return replace(self, notes=(*self.notes, *notes))

    def format_column(self, column: int) -> str:
        """Return the name of the column at index `column` for a message."""
        return quote_text(self.names[column]) if self.names[column] else f"column {column + 1}"

    def format_column_argument(self, column: int) -> str:
        """Return the shell argument that selects the column at index `column`."""
        name = self.names[column]
        return shlex.quote(name) if name and self.names.count(name) == 1 else str(column + 1)

    def match_columns(self, name: str) -> list[int]:
        """Return the indices of the columns named `name`, exactly or else after `normalize_name`."""
        cleaned_name, key = clean_text(name), normalize_name(name)
        exact = [
            column
            for column, column_name in enumerate(self.names)
            if column_name and column_name == cleaned_name
        ]
        return exact or [
            column
            for column, column_name in enumerate(self.names)
            if column_name and normalize_name(column_name) == key
        ]

    def find_column(self, name: str, option: str) -> int:
        """Return the index of the column with the name or number `name`. Errors refer to `option`."""
        matches = self.match_columns(name)
        if len(matches) > 1:
            numbers = format_list(str(column + 1) for column in matches)
            raise InputError(
                f"{self.file_name} has several columns named {quote_text(name)}. "
                f"Give {option} one of their numbers: {numbers}."
            )
        if matches:
            return matches[0]
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise InputError(
            f"{self.file_name} has no column {quote_text(name)} for {option}. {self.describe_columns()}"
        )

    def describe_columns(self) -> str:
        """Return a sentence that lists the columns."""
        if not any(self.names):
            return f"It has no header, so its columns go by their numbers, 1 to {len(self.names)}."
        return (
            f"Its columns are {format_list(map(self.format_column, range(len(self.names))), max_items=100)}."
        )


@dataclass(frozen=True)
class Table:
    """The cells of a file, and each row's line number. Rows from index `data_row_count` on are totals."""

    layout: Layout
    columns: Sequence[Cells]
    lines: Indices
    data_row_count: int


@dataclass(frozen=True)
class TableColumn:
    """The column at `index` of `table`, restricted to `rows`. The methods' row indices refer to `rows`."""

    table: Table
    index: int
    rows: Indices

    @property
    def name(self) -> str:
        """The column's name, or "" if it has none."""
        return self.table.layout.names[self.index]

    @property
    def title(self) -> str:
        """The column's name or number, formatted for a message."""
        return self.table.layout.format_column(self.index)

    @property
    def cells(self) -> Cells:
        """The column's cells in all rows of the table, not only in `rows`."""
        return self.table.columns[self.index]

    def select_rows(self, indices: Indices | slice) -> TableColumn:
        """Return this column restricted to the rows at `indices`."""
        return TableColumn(self.table, self.index, self.rows[indices])

    def get_texts(self) -> list[str]:
        """Return each row's text. `factorize` is far faster for many rows."""
        return self.cells.get_texts(self.rows).to_pylist()

    def get_display_texts(self) -> list[str]:
        """Return each row's text as a spreadsheet or an editor displays it, for copying into an output."""
        if self.table.layout.file_type != "xlsx":
            return self.get_texts()
        return [_WORKBOOK_SUFFIXES.sub(r"\1\2", text) for text in self.get_texts()]

    def factorize(self) -> tuple[list[str], Indices]:
        """Return the distinct texts in order of first occurrence, and each row's index in that list."""
        return self.cells.factorize(self.rows)

    def count_values(self) -> dict[str, int]:
        """Return the number of rows by text, in order of first occurrence."""
        texts, codes = self.factorize()
        return dict(zip(texts, np.bincount(codes).tolist(), strict=True))

    def get_numbers(self, decimal: str) -> Floats:
        """Return each row's number, or NaN, with `decimal` as the decimal mark."""
        return self.cells.get_numbers(decimal).take(self.rows)

    def sample_rows(self, size: int) -> TableColumn:
        """Return about `size` rows of this column, evenly spaced because files are often sorted."""
        return self.select_rows(slice(None, None, max(len(self.rows) // size, 1)))

    def sample_texts(self, size: int) -> list[str]:
        """Return the texts of `sample_rows`."""
        return self.sample_rows(size).get_texts()

    def make_cell_error(self, index: int, problem: str) -> InputError:
        """Return an error with the location and the text of the cell at `index`, followed by `problem`."""
        layout, row = self.table.layout, self.rows[index]
        location = f"{layout.row_noun} {self.table.lines[row]}, column {self.title.removeprefix('column ')}"
        (text,) = self.select_rows(np.array([index])).get_texts()
        return InputError(f"{layout.file_name}, {location}: {quote_text(text.strip())} {problem}")
