"""Detect the delimiter and the quote character of a delimited file from its first lines."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from statistics import mode

from sigtron_bench.errors import InputError, format_option
from sigtron_bench.formatting import quote_text
from sigtron_bench.readers import limits
from sigtron_bench.readers.header import COMMENT_LINE, MAX_TITLE_ROWS
from sigtron_bench.readers.numbers import is_number
from sigtron_bench.readers.table import TrainingSchema

# In order of preference on a tie: an earlier character is less likely to be part of a value.
_DELIMITER_NAMES = frozendict({"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"})
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n')


@dataclass(frozen=True)
class Dialect:
    """The characters that separate and quote the fields of a delimited file."""

    delimiter: str
    quote: str = '"'

    @property
    def description(self) -> str:
        """The format's name in messages, such as "comma-separated text"."""
        return f"{_DELIMITER_NAMES.get(self.delimiter, quote_text(self.delimiter))}-separated text"

    def iter_records(self, lines: Iterable[str], *raw_lines: str) -> Iterator[tuple[list[str], int]]:
        """Yield the fields of each record in `lines` and `raw_lines`, with the number of its last line.

        The records may differ in length. If the delimiter is a space, the whitespace of `lines` is
        normalized, and that of `raw_lines` is not. A field over the line limit raises `csv.Error`.
        """
        if self.delimiter == " ":
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        reader = csv.reader(
            chain(lines, raw_lines), delimiter=self.delimiter, quotechar=self.quote, skipinitialspace=True
        )
        while True:
            # The limit is global to the process, so the caller's value is restored after each record.
            previous_limit = csv.field_size_limit(limits.MAX_LINE_BYTES)
            try:
                fields = next(reader, None)
            finally:
                csv.field_size_limit(previous_limit)
            if fields is None:
                return
            yield fields, reader.line_num

    def split_lines(self, lines: Iterable[str]) -> list[list[str]]:
        """Return the fields of each record in `lines`, or no records if a field is over the line limit."""
        with suppress(csv.Error):
            return [fields for fields, _ in self.iter_records(lines)]
        return []


def detect_dialect(head: list[str], delimiter: str | None, schema: TrainingSchema | None) -> Dialect:
    """Return the dialect of a file whose first non-blank lines are `head`.

    `delimiter` is the user's option, if given. `schema` describes the training file, if this file holds
    rows to predict.
    """
    if not delimiter and (hint := _EXCEL_HINT.fullmatch(head[0])):
        delimiter = hint[1]
    lines = [line for line in head if not COMMENT_LINE.match(line)] or head
    if delimiter:
        return _detect_quote(_parse_delimiter(delimiter), lines)
    training_delimiters = [_parse_delimiter(schema.delimiter)] if schema and schema.delimiter else []
    candidates = [*training_delimiters, *_DELIMITER_NAMES]
    header_delimiter = _select_by_header(head, candidates, schema) if schema else None
    return _detect_quote(header_delimiter or _select_by_shape(lines, candidates), lines)


def _parse_delimiter(option: str) -> str:
    """Return the character that a value of `--delimiter` stands for."""
    characters = {name: character for character, name in _DELIMITER_NAMES.items()} | {"\\t": "\t"}
    character = characters.get(option, option)
    if len(character) != 1 or character in '"\r\n':
        raise InputError(
            f"{format_option('delimiter')} must be one character, `tab` or `space`, not {quote_text(option)}."
        )
    return character


def _select_by_header(lines: list[str], candidates: list[str], schema: TrainingSchema) -> str | None:
    """Return the candidate that splits a line into the most expected column names, or None if none does."""
    match_counts = {
        delimiter: max(
            map(schema.count_known_names, Dialect(delimiter).split_lines(lines[:MAX_TITLE_ROWS])), default=0
        )
        for delimiter in candidates
    }
    return max(match_counts, key=match_counts.__getitem__) if any(match_counts.values()) else None


def _select_by_shape(lines: list[str], candidates: list[str]) -> str:
    """Return the candidate that gives rows of equal length, and on a tie the most numeric cells."""
    regularity, numeric_share, with_decimal_commas = {}, {}, []
    for delimiter in candidates:
        rows = _detect_quote(delimiter, lines).split_lines(lines)
        lengths = [len(row) for row in rows if len(row) > 1]
        if lengths:
            regularity[delimiter] = lengths.count(mode(lengths)) / len(rows)
            cells = [text for row in rows[-10:] for text in row[:100]]
            numeric_share[delimiter] = sum(map(is_number, cells)) / len(cells)
            if delimiter not in ", " and any("," in text and is_number(text) for text in cells):
                with_decimal_commas.append(delimiter)
    # Splitting at the decimal commas of one column also gives rows of equal length.
    if any(regularity[delimiter] >= regularity.get(",", 0) for delimiter in with_decimal_commas):
        regularity.pop(",", None)
    if any(share >= 0.5 for delimiter, share in regularity.items() if delimiter != " "):
        regularity.pop(" ", None)
    shortlist = [
        delimiter for delimiter, share in regularity.items() if share >= max(regularity.values()) - 0.1
    ]
    return max(
        shortlist, key=lambda delimiter: (numeric_share[delimiter], regularity[delimiter]), default=","
    )


def _detect_quote(delimiter: str, lines: list[str]) -> Dialect:
    """Return the dialect with single quotes if only that gives rows of equal length, else with double."""
    double, single = Dialect(delimiter), Dialect(delimiter, "'")
    if delimiter == "'" or not any("'" in line for line in lines):
        return double
    double_lengths = [len(row) for row in double.split_lines(lines)]
    single_lengths = [len(row) for row in single.split_lines(lines)]
    is_single = len(single_lengths) == len(double_lengths) and (
        len(set(single_lengths) - {1}) == 1 < len(set(double_lengths) - {1})
    )
    return single if is_single else double
