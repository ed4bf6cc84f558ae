"""Find the header of a sheet or a delimited file, and separate its data from titles and blank rows."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import filterfalse
from statistics import median, mode
from typing import cast

import numpy as np
import pyarrow.compute as pc

from sigtron_bench.errors import InputError, format_option
from sigtron_bench.formatting import format_count, format_list, quote_text
from sigtron_bench.readers import limits
from sigtron_bench.readers.cells import Cells, TextCells
from sigtron_bench.readers.normalization import (
    ValueNormalizer,
    clean_text,
    normalize_name,
    normalize_value,
    strip_quotes,
)
from sigtron_bench.readers.numbers import is_number
from sigtron_bench.readers.rows import RowBlock, TextRow
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import Layout, TrainingSchema

MAX_TITLE_ROWS = 30  # in a file to predict
_UNIT = re.compile(r"[(\[].*[)\]]|[%$€£-]|°.|[kmcµ]?[gmsl](/\w+)?|eur|usd|years?|days?|units?", re.I)
HEAD_ROWS = 200
COMMENT_LINE = re.compile(r"#|```|sep=")  # also a code fence, or Excel's delimiter hint
_MAX_HEAD_CELLS = 100_000  # so that fewer than HEAD_ROWS wide rows are read
_BLANK_CHARACTERS = " \t\n\xa0\0\x1a"
_BYTE_ORDER_MARK = "\ufeff"  # precedes each header in concatenated files

_TableStart = tuple[int | None, int]  # the index of the header, if any, and of the first data row


@dataclass(frozen=True)
class Header:
    """The column names of a table and the start of its data, as detected from its first rows."""

    layout: Layout
    cells: list[str] | None  # the header's unmodified cells, or None without a header
    last_line: int  # the last line above the data
    field_count: int  # the most common length of the first data rows
    keeps_empty_rows: bool  # whether a row of empty cells is data, as in a file to predict

    def iter_data_rows(self, rows: Iterable[TextRow | RowBlock]) -> Iterator[TextRow | RowBlock | str]:
        """Yield the data rows among `rows`, padded or cut to the layout's width, and notes on skipped cells.

        A row with a wrong number of fields raises `InputError`.
        """
        layout, header, width = self.layout, self.cells, len(self.layout.names)
        is_sheet = layout.file_type == "xlsx"
        pending_empty_lines: list[int] = []  # count as rows only if a non-empty row follows
        unnamed_columns: set[int] = set()  # non-empty columns after the last name
        for item in self._split_irregular_blocks(rows):
            if isinstance(item, RowBlock):
                yield item
                continue
            line, cells = item
            if line <= self.last_line:
                continue
            if not _has_content(cells, is_sheet or width == 1):
                if not self.keeps_empty_rows or (len(cells) < 2 <= width and not is_sheet):
                    continue
                if is_sheet or not cells:
                    pending_empty_lines.append(line)
                    continue
                cells = [""] * width
            if pending_empty_lines:
                yield from ((empty_line, [""] * width) for empty_line in pending_empty_lines)
                pending_empty_lines = []
            if header and cells[0].removeprefix(_BYTE_ORDER_MARK) == header[0] and cells[1:] == header[1:]:
                yield f"Skipped {layout.row_noun} {line} of {layout.file_name}, a second header."
            elif len(cells) == width:
                yield line, cells
            elif _get_used_width(cells) <= width and (is_sheet or len(cells) > width):
                yield line, (cells + [""] * width)[:width]
            elif header and len(cells) > width and (is_sheet or len(cells) <= len(header)):
                new_columns = [
                    index
                    for index in range(width, len(cells))
                    if cells[index].strip() and index not in unnamed_columns
                ]
                if new_columns:
                    unnamed_columns.update(new_columns)
                    yield (
                        f"Left out column {format_list(str(index + 1) for index in new_columns)} of "
                        f"{layout.file_name}, under an empty header. "
                        f"It has {quote_text(cells[new_columns[0]])} in {layout.row_noun} {line}."
                    )
                yield line, cells[:width]
            else:
                raise InputError(
                    f"{layout.file_name}, {layout.row_noun} {line} has "
                    f"{format_count(len(cells), 'field')} where "
                    f"{'the header has' if header else 'others have'} {width}, read as {layout.description}."
                )

    def _split_irregular_blocks(self, rows: Iterable[TextRow | RowBlock]) -> Iterator[TextRow | RowBlock]:
        """Yield `rows`, with each block split into single rows unless all of its rows are plain data."""
        width = len(self.layout.names)
        for item in rows:
            if not isinstance(item, RowBlock):
                yield item
            elif (
                len(item.columns) >= width > 1
                and all(_mask_blank_cells(cells).all() for cells in item.columns[width:])
                and not (self.cells and _may_contain_row(item, self.cells))
                and not _has_blank_row(item)
            ):
                yield RowBlock(item.lines, item.columns[:width])
            else:
                yield from item.iter_rows()


def find_header(
    layout: Layout, rows: Iterable[TextRow], spec: DataFile, schema: TrainingSchema | None
) -> Header:
    """Detect the header among the first `rows`, and add the column names and notes to `layout`.

    `spec` has the user's options. `schema` describes the training file if `rows` are to be predicted.
    """
    name, is_sheet = layout.file_name, layout.file_type == "xlsx"
    lines, raw_rows = _read_head(layout, rows, spec.header or 0)
    cells = [[*map(strip_quotes, row)] for row in raw_rows]
    header, data_index = _HeaderDetector(cells, lines, layout, schema).detect_start(spec)
    body, notes = cells[data_index:], []
    if not (body or schema):
        raise InputError(f"{name} has no rows of data.")
    if header is None:
        names = [""] * _infer_column_count(body, schema, is_sheet)
        notes.append(f"{name} has no header, so its columns go by their numbers.")
    else:
        names = _get_column_names(cells[header], body, is_sheet)
        if not is_sheet and len(names) > len(cells[header]):
            notes.append(f"The header of {name} is one name short, so column 1 is taken for row names.")
    if len(names) < (1 if schema else 2):
        message = f"{name} has only one column, read as {layout.description}. It needs features and a target."
        if not is_sheet:
            message += f" If it has another delimiter, specify that with {format_option('delimiter')}."
        raise InputError(message)
    skipped_lines = [str(line) for index, line in enumerate(lines[:data_index]) if index != header]
    if skipped_lines:
        notes.append(f"Skipped as titles or units: {layout.row_noun} {format_list(skipped_lines)} of {name}.")
    last_line = 0
    if data_index:
        last_line = lines[data_index - 1] + (0 if is_sheet else "".join(raw_rows[data_index - 1]).count("\n"))
    elif is_sheet:  # empty rows above the table are not data
        last_line = lines[0] - 1
    return Header(
        replace(layout, names=tuple(names)).with_notes(*notes),
        None if header is None else raw_rows[header],
        last_line=last_line,
        field_count=mode(map(len, body)) if body else len(names),
        keeps_empty_rows=schema is not None,
    )


def _read_head(layout: Layout, rows: Iterable[TextRow], first_line: int) -> tuple[list[int], list[list[str]]]:
    """Return the line numbers and the cells of the first non-empty `rows` from `first_line` on."""
    lines, head, cell_count = [], [], 0
    for line, cells in rows:
        if line < first_line:
            continue
        limits.check_shape(layout.file_name, 1, len(cells))
        if _has_content(cells, layout.file_type == "xlsx"):
            lines.append(line)
            head.append(cells)
            cell_count += len(cells)
            if len(head) == HEAD_ROWS or (cell_count > _MAX_HEAD_CELLS and len(head) >= 10):
                break
    if first_line and lines[:1] != [first_line]:
        raise InputError(
            f"{format_option('header')} is {first_line}, but that {layout.row_noun} of {layout.file_name} "
            "holds nothing."
        )
    if not head:
        raise InputError(f"{layout.file_name} is empty.")
    return lines, head


class _HeaderDetector:
    """Classifies the first rows of a table by how well each matches the column types of the later rows."""

    def __init__(
        self, rows: list[list[str]], lines: list[int], layout: Layout, schema: TrainingSchema | None
    ) -> None:
        self._rows, self._lines, self._layout, self._schema = rows, lines, layout, schema
        body = rows[len(rows) // 2 :]
        self._median_cell_count = median(len(_get_nonblank_cells(row)) for row in body)
        self._normalizer = ValueNormalizer()
        self._numeric_columns: set[int] = set()
        self._repeated_values: dict[int, set[str | None]] = {}  # by categorical column
        for column in range(max(map(len, body))):
            texts = _get_column(body, column)
            non_numbers = list(filterfalse(is_number, texts))
            number_count = len(texts) - len(non_numbers)
            word_count = sum(not self._normalizer.is_missing_number(text) for text in non_numbers)
            if number_count > word_count:
                self._numeric_columns.add(column)
                continue
            counts = Counter(map(self._normalizer.get_key, _get_column(rows, column)))
            if word_count and len(counts) <= len(rows) / 2 + 1:
                self._repeated_values[column] = {key for key, count in counts.items() if count > 1}

    def detect_start(self, spec: DataFile) -> _TableStart:
        """Return the indices of the header and of the first data row. `spec.header` overrides detection."""
        if spec.header == 0:
            return None, 0
        if self._schema:
            return self._detect_prediction_start(self._schema, is_header_first=bool(spec.header))
        return self._get_start_below(0) if spec.header else self._detect_training_start(spec.target)

    def _detect_training_start(self, target: str | None) -> _TableStart:
        """Locate the header, if any, of a training file. A row that has the name `target` is the header."""
        rows = self._rows
        wide_indices = [
            index
            for index, row in enumerate(rows)
            if len(_get_nonblank_cells(row)) > max(self._median_cell_count / 2, 1)
        ]
        data_index = next((index for index in wide_indices if self._is_data_row(index)), None)
        if data_index is None:
            return self._get_start_below(wide_indices[0] if wide_indices else 0)
        if _has_name(rows[data_index], target) or self._is_numbered_header(data_index):
            return self._get_start_below(data_index)
        indices_above = [index for index in wide_indices if index < data_index]
        if not indices_above:
            if list(self._match_columns(data_index).values())[-1] is False:  # a label that no other row has
                raise self._make_ambiguity_error(data_index)
            return None, next(
                index for index in range(data_index + 1) if index == data_index or self._is_all_matched(index)
            )
        header = max(indices_above, key=self._score_header)
        if (
            self._match_columns(header)
            and self._score_data(header) == 0
            and not _has_name(rows[header], target)
        ):
            raise self._make_ambiguity_error(header)
        return self._get_start_below(header)

    def _detect_prediction_start(self, schema: TrainingSchema, is_header_first: bool) -> _TableStart:
        """Locate the header by the names in `schema`, since a file to predict may have very few rows."""
        rows = self._rows[: 1 if is_header_first else MAX_TITLE_ROWS]
        if is_header_first or any(schema.names):
            header = max(range(len(rows)), key=lambda index: schema.count_known_names(rows[index]))
        else:
            is_wide = [len(row) >= len(schema.names) - 1 for row in rows]
            header = is_wide.index(True) if any(is_wide) else 0
            if not (self._is_all_mismatched(header) and self._has_text_in_numeric_column(header)):
                return None, header
        return self._get_start_below(header)

    def _get_start_below(self, header: int) -> _TableStart:
        """Return the start of a table whose header has the index `header`, skipping a row of units."""
        has_units = header + 1 < len(self._rows) and self._is_units_row(header + 1)
        return header, header + 2 if has_units else header + 1

    def _make_ambiguity_error(self, index: int) -> InputError:
        layout, line = self._layout, self._lines[index]
        return InputError(
            f"{layout.file_name}, {layout.row_noun} {line} can be the header or a row of data. "
            f"Say which with {format_option('header', line)}, or with {format_option('header', 0)} "
            "for no header."
        )

    def _score_header(self, index: int) -> tuple[int, ...]:
        """Return a key that is greater for a header than for a title or a row of group names.

        On a tie the later row wins, unless no column is numeric: then it may be data with rare values.
        """
        name_count = len(set(_get_nonblank_cells(self._rows[index])))
        return (
            not self._is_units_row(index),
            name_count,
            -self._score_data(index),
            index if self._numeric_columns else -index,
        )

    def _match_columns(self, index: int) -> dict[int, bool]:
        """Return, by column, whether the cell in row `index` matches its numeric or categorical column."""
        matches = {}
        for column, text in enumerate(self._rows[index]):
            if self._normalizer.is_missing_number(text):
                continue
            if column in self._numeric_columns:
                matches[column] = is_number(text)
            elif column in self._repeated_values:
                matches[column] = self._normalizer.get_key(text) in self._repeated_values[column]
        return matches

    def _score_data(self, index: int) -> int:
        """Return the number of matching cells in row `index`, minus the number of mismatching cells."""
        return sum(1 if matches else -1 for matches in self._match_columns(index).values())

    def _is_data_row(self, index: int) -> bool:
        # A title such as `Rows,60` matches too, but a wider header follows that title.
        next_indices = range(index + 1, min(index + 6, len(self._rows) // 2))
        filled_count = len(_get_nonblank_cells(self._rows[index]))
        is_preamble = any(
            self._is_all_mismatched(next_index)
            and len(_get_nonblank_cells(self._rows[next_index])) > filled_count
            for next_index in next_indices
        )
        return self._score_data(index) > 0 and not is_preamble

    def _is_all_mismatched(self, index: int) -> bool:
        matches = self._match_columns(index)
        return bool(matches) and not any(matches.values())

    def _is_all_matched(self, index: int) -> bool:
        matches = self._match_columns(index)
        return bool(matches) and all(matches.values())

    def _is_units_row(self, index: int) -> bool:
        cells = _get_nonblank_cells(self._rows[index])
        unit_count = sum(bool(_UNIT.fullmatch(text)) for text in cells)
        is_like_units = (
            self._is_all_mismatched(index)
            and unit_count > len(cells) / 2
            and self._has_text_in_numeric_column(index)
        )
        return index > 0 and is_like_units and self._is_all_mismatched(index - 1)

    def _has_text_in_numeric_column(self, index: int) -> bool:
        """Return whether row `index` has text in a numeric column, other than a known category such as M."""
        known_labels = self._schema.labels if self._schema else ()
        text_columns = (
            column
            for column, matches in self._match_columns(index).items()
            if not matches and column in self._numeric_columns
        )
        return any(
            self._normalizer.get_key(self._rows[index][column]) not in known_labels for column in text_columns
        )

    def _is_numbered_header(self, index: int) -> bool:
        """Return whether row `index` names the columns 0, 1, 2, … as pandas does, or by consecutive years."""
        numbers = [normalize_value(text) for text in self._rows[index] if is_number(text)]
        if len(numbers) < 3 or not re.fullmatch(r"0|(19|20)\d\d", numbers[0]):
            return False
        is_consecutive = numbers == [str(int(numbers[0]) + step) for step in range(len(numbers))]
        follows_header = index > 0 and len(_get_nonblank_cells(self._rows[index - 1])) >= len(numbers)
        return is_consecutive and not follows_header and self._has_unique_last_cell(index)

    def _has_unique_last_cell(self, index: int) -> bool:
        """Return whether the last cell of row `index`, probably the label, is unique in its column."""
        column = max(column for column, text in enumerate(self._rows[index]) if text.strip())
        return [*map(normalize_value, _get_column(self._rows, column))].count(
            normalize_value(self._rows[index][column])
        ) == 1


def _infer_column_count(body: list[list[str]], schema: TrainingSchema | None, is_sheet: bool) -> int:
    common_length = max(map(len, body)) if is_sheet else mode(map(len, body))
    if schema and common_length <= len(schema.names):  # in few rows, the last column may be empty
        return common_length
    return min(common_length, max(map(_get_used_width, body)))


def _get_column_names(header: list[str], body: list[list[str]], is_sheet: bool) -> list[str]:
    names = [clean_text(text) for text in header]
    common_width = mode(map(_get_used_width, body)) if body else 0
    # R writes no header cell for its row names.
    has_row_names = len({row[0] for row in body if "." not in row[0]}) == len(body) > 1
    if has_row_names and common_width == len(names) + 1 and not is_sheet:
        return ["", *names]
    width = max(_get_used_width(names), common_width if is_sheet else min(common_width, len(names)))
    return (names + [""] * width)[:width]


def _has_content(cells: list[str], is_sheet: bool) -> bool:
    is_remark = len(cells) == 1 and not is_sheet and COMMENT_LINE.match(cells[0])
    return bool("".join(cells).strip(_BLANK_CHARACTERS)) and not is_remark


def _get_used_width(cells: list[str]) -> int:
    """Return the number of `cells` up to the last one that is not blank."""
    return next((width for width in range(len(cells), 0, -1) if cells[width - 1].strip()), 0)


def _get_nonblank_cells(row: list[str]) -> list[str]:
    return [text.strip() for text in row if text.strip()]


def _get_column(rows: list[list[str]], column: int) -> list[str]:
    return [row[column] for row in rows if column < len(row)]


def _has_name(row: list[str], target: str | None) -> bool:
    return (
        target is not None
        and not is_number(target)
        and normalize_name(target) in map(normalize_name, _get_nonblank_cells(row))
    )


def _mask_blank_cells(cells: Cells) -> np.ndarray:
    return pc.binary_length(pc.utf8_ltrim(cast(TextCells, cells).array, _BLANK_CHARACTERS)).to_numpy() == 0


def _has_blank_row(block: RowBlock) -> bool:
    is_blank = np.ones(len(block.lines), dtype=bool)
    for cells in block.columns:
        is_blank &= _mask_blank_cells(cells)
        if not is_blank.any():
            return False
    return True


def _may_contain_row(block: RowBlock, row: list[str]) -> bool:
    pairs = zip(block.columns[1:], row[1:], strict=False)
    return all(cast(TextCells, cells).array.index(text).as_py() >= 0 for cells, text in pairs)
