"""Read CSV, TSV, and text with semicolons, bars or spaces between its fields.

The first rows are split by `Dialect`, to find the header among titles. Arrow parses everything below.
"""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from heapq import merge
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
from numpy.typing import NDArray

from sigtron_bench.errors import InputError
from sigtron_bench.readers import limits
from sigtron_bench.readers.cells import TEXT, Indices, TextCells, combine_chunks
from sigtron_bench.readers.formats.dialect import Dialect, detect_dialect
from sigtron_bench.readers.header import Header, find_header
from sigtron_bench.readers.rows import RowBlock, TableReader, TextRow
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import Layout, TrainingSchema
from sigtron_bench.readers.text_file import TextFile

_MIN_CHUNK_LENGTH = 2**19  # characters. Arrow converts a chunk that exceeds the cache three times as slowly.
_CHUNK_LENGTH_PER_COLUMN = 2**11
_END_MARKER = "\0\x04\0"  # an extra last line, which becomes part of a field if a quote is open
_SUBSTITUTE_DELIMITER = "\x1f"  # for a delimiter that Arrow rejects: NUL or non-ASCII
_OPEN_QUOTE = "a quote that is never closed"


def recognizes(file: TextFile) -> bool:
    """Return True: this format takes any text that no other format matches."""
    return True


def read(file: TextFile, spec: DataFile, schema: TrainingSchema | None) -> TableReader:
    """Detect the dialect and the header of `file`, and return a reader of the rows below the header."""
    if file.head[0].lstrip().startswith(("<?xml", "<!", "<html", "<table", '{"', "[{", "{\n", "[\n")):
        raise InputError(f"{file.name} holds HTML, XML or JSON, not a table. Save it as CSV.")
    dialect = detect_dialect(file.head, spec.delimiter, schema)
    layout = Layout(file.name, f"delimited {dialect.delimiter}", dialect.description, notes=file.notes)
    header = find_header(layout, _iter_head_rows(file, dialect), spec, schema)
    limits.check_table(file.name, file.line_count - 1, len(header.layout.names))
    return TableReader(header.layout, header.iter_data_rows(_iter_body_rows(file, dialect, header)), schema)


def _iter_head_rows(file: TextFile, dialect: Dialect) -> Iterator[TextRow]:
    """Yield the rows of `file` from its first line, for header detection."""
    line = 1
    with suppress(csv.Error):
        for cells, last_line in dialect.iter_records(file.iter_lines(), _END_MARKER):
            if cells and cells[-1].endswith(_END_MARKER):
                if last_line == line:
                    return
                raise InputError(f"{file.name}, line {line} has {_OPEN_QUOTE}.")
            if _has_long_multiline_field(cells):
                break
            yield line, cells
            line = last_line + 1
    raise _make_long_field_error(file.name, line)


def _iter_body_rows(file: TextFile, dialect: Dialect, header: Header) -> Iterator[TextRow | RowBlock]:
    """Yield the rows below `header`: a block for each chunk, or single rows if their lengths differ."""
    # Longer chunks save calls to Arrow, but in a narrow file they would exceed a batch of rows to predict.
    min_length = _MIN_CHUNK_LENGTH * min(max(header.field_count // 8, 1), 4)
    chunk_length = max(min_length, _CHUNK_LENGTH_PER_COLUMN * min(header.field_count, 2**14))
    first_line = header.last_line + 1
    open_record = ""  # the last record of the previous chunk, if its quoted field continues
    with file.open() as stream:
        for _ in range(header.last_line):
            stream.readline()
        while chunk := stream.read(chunk_length) + stream.readline():
            text = open_record + chunk if chunk.endswith("\n") else f"{open_record}{chunk}\n"
            block, ragged_rows, next_line, is_open = _parse_chunk(text, dialect, header, first_line)
            if ragged_rows:
                yield from merge(block.iter_rows(), ragged_rows)
            elif len(block.lines):
                yield block
            open_record = text.split("\n", next_line - first_line)[-1] if is_open else ""
            first_line = next_line
    if open_record:
        raise InputError(f"{file.name}, line {first_line} has {_OPEN_QUOTE}.")


class _ParsedChunk(NamedTuple):
    block: RowBlock  # the rows that have the usual number of fields
    ragged_rows: list[TextRow]  # all other rows
    next_line: int  # the line after the last complete record
    is_open: bool  # whether the text ends inside a quoted field


def _parse_chunk(text: str, dialect: Dialect, header: Header, first_line: int) -> _ParsedChunk:
    """Parse `text`, which begins with a record on `first_line` and ends in a line feed."""
    # The blank first line keeps Arrow from removing a byte-order mark. The blank last line becomes part
    # of a field if a quote is open. So the first and the last record are never rows.
    table, ragged_records, is_blank_line = _parse_records(f"\n{text}\n", dialect, header.field_count)
    is_regular = np.ones(len(table) + len(ragged_records), dtype=bool)
    is_regular[list(ragged_records)] = False
    line_counts = np.ones(len(is_regular), dtype=np.int64)
    has_multiline_fields = len(line_counts) < len(is_blank_line)
    if has_multiline_fields:
        line_counts[is_regular] += sum(pc.count_substring(column, "\n").to_numpy() for column in table)
        for index, cells in ragged_records.items():
            line_counts[index] += "".join(cells).count("\n")
    line_indices = np.cumsum(line_counts) - line_counts
    lines = line_indices + first_line - 1

    ragged_rows = [(int(lines[index]), cells) for index, cells in ragged_records.items()]
    if has_multiline_fields:
        _check_multiline_fields(table, lines[is_regular], ragged_rows, header.layout.file_name)
    is_blank = is_blank_line[line_indices]
    ragged_rows = [row for row in ragged_rows if row[0] < lines[-1]]
    if len(header.layout.names) == 1:  # in a single column, a blank line can be a missing value
        ragged_rows = sorted(ragged_rows + [(line, []) for line in lines[1:-1][is_blank[1:-1]].tolist()])

    is_selected = (~is_blank & (lines < lines[-1]))[is_regular]
    selected = np.flatnonzero(is_selected)
    is_contiguous = is_selected[1 : len(selected) + 1].all()
    table = table.slice(1, len(selected)) if is_contiguous else table.take(selected)
    block = RowBlock(lines[is_regular][selected], [TextCells(combine_chunks(column)) for column in table])
    return _ParsedChunk(block, ragged_rows, int(lines[-1]), is_open=not is_blank[-1])


def _parse_records(
    text: str, dialect: Dialect, field_count: int
) -> tuple[pa.Table, dict[int, list[str]], NDArray[np.bool_]]:
    """Split `text` into records, and remove the spaces that follow a delimiter.

    Returns a table of the records with `field_count` fields, in which a blank line is a row of empty cells,
    the fields of each other record by the record's index, and a mask of the blank lines.
    """
    delimiter = dialect.delimiter if "\0" < dialect.delimiter < "\x80" else _SUBSTITUTE_DELIMITER
    content = text.replace(dialect.delimiter, delimiter).encode()
    before_spaces, after_spaces = _get_space_neighbors(content)
    # Next to a quote, only the unparsed text shows whether a space is inside the quoted field.
    needs_unpadding = delimiter == " " or dialect.quote.encode() in before_spaces + after_spaces
    if needs_unpadding:
        content = _remove_padding(text, dialect).replace(dialect.delimiter, delimiter).encode()
    ragged_records = {}

    def store_ragged_record(record: arrow_csv.InvalidRow) -> str:
        rows = dialect.split_lines([record.text.replace(delimiter, dialect.delimiter)])
        ragged_records[record.number - 1] = rows[0] if rows else [record.text]
        return "skip"

    names = [*map(str, range(field_count))]
    table = arrow_csv.read_csv(
        pa.py_buffer(content),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
        arrow_csv.ParseOptions(
            delimiter=delimiter,
            quote_char=dialect.quote,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=store_ragged_record,
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT), check_utf8=False),
    )
    columns = table.columns
    if delimiter != dialect.delimiter:
        columns = [pc.replace_substring(column, delimiter, dialect.delimiter) for column in columns]
    if not needs_unpadding and (delimiter.encode() in before_spaces or b"\n" in before_spaces):
        columns = [
            pc.ascii_ltrim(column, " ") if pc.any(pc.starts_with(column, " ")).as_py() else column
            for column in columns
        ]
    line_ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
    return pa.table(columns, names), ragged_records, np.diff(line_ends, prepend=-1) == 1


def _get_space_neighbors(content: bytes) -> tuple[bytes, bytes]:
    """Return the bytes before and after each space of `content`, which begins and ends with a line feed."""
    if b" " not in content:
        return b"", b""
    data = np.frombuffer(content, np.uint8)
    space_indices = np.flatnonzero(data == ord(" "))
    return data[space_indices - 1].tobytes(), data[space_indices + 1].tobytes()


def _remove_padding(text: str, dialect: Dialect) -> str:
    """Remove the spaces that begin a field of `text`. Arrow takes a quote after a space as text."""
    if dialect.delimiter == " ":
        text = "\n".join(map(str.strip, text.replace("\t", " ").split("\n")))
    quote = dialect.quote
    quoted_field = f"{quote}[^{quote}]*+(?:{quote}{quote}[^{quote}]*+)*+"
    return re.sub(rf"([{re.escape(dialect.delimiter)}\n])(?: *+({quoted_field})| +)", r"\1\2", text)


def _check_multiline_fields(
    table: pa.Table, lines: Indices, ragged_rows: list[TextRow], file_name: str
) -> None:
    """Raise `InputError` if a multiline field is over the limit. `lines` numbers the rows of `table`."""
    long_lines = [line for line, cells in ragged_rows if _has_long_multiline_field(cells)]
    for column in table:
        is_long = pc.greater(pc.utf8_length(column), limits.MAX_MULTILINE_FIELD_LENGTH)
        if pc.any(is_long).as_py():
            long_lines += lines[pc.and_(is_long, pc.match_substring(column, "\n")).to_numpy()].tolist()
    if long_lines:
        raise _make_long_field_error(file_name, min(long_lines))


def _has_long_multiline_field(cells: list[str]) -> bool:
    return any(len(text) > limits.MAX_MULTILINE_FIELD_LENGTH and "\n" in text for text in cells)


def _make_long_field_error(file_name: str, line: int) -> InputError:
    return InputError(
        f"{file_name}, line {line} has {_OPEN_QUOTE}, or a field of several lines over the limit of "
        f"{limits.MAX_MULTILINE_FIELD_LENGTH:,} characters."
    )
