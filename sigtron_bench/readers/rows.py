"""Collect the rows of a file into a `Table`, within the limits on its size."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, islice
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sigtron_bench.errors import InputError, format_option
from sigtron_bench.readers import limits
from sigtron_bench.readers.cells import Cells, Indices, TextCells, factorize, make_text_array
from sigtron_bench.readers.normalization import ValueNormalizer, clean_text, fold_case, strip_quotes
from sigtron_bench.readers.table import Layout, Table, TrainingSchema

TextRow = tuple[int, list[str]]  # a row's line number and its cells

_CELLS_PER_BLOCK = 20_000
_MIN_ROWS_PER_BLOCK = 200
_TOTALS_LABEL = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|totaal|totale|average|mean|итого|合计|合計):?", re.I
)


@dataclass(frozen=True)
class RowBlock:
    """Consecutive rows, stored by column, with their line numbers."""

    lines: Indices
    columns: list[Cells]

    def iter_rows(self) -> Iterator[TextRow]:
        """Yield the block's rows one by one, as text."""
        all_rows = np.arange(len(self.lines))
        texts = [cells.get_texts(all_rows).to_pylist() for cells in self.columns]
        return zip(self.lines.tolist(), map(list, zip(*texts, strict=True)), strict=True)


@dataclass(frozen=True)
class TableReader:
    """An open file whose columns are known, and whose rows can be read once.

    `schema` describes the training file if the rows are to be predicted, and is None otherwise.
    """

    layout: Layout
    rows: Iterator[TextRow | RowBlock | str]  # rows of the layout's width, and notes on skipped rows
    schema: TrainingSchema | None = None

    def read(self, target: int | None = None) -> Table:
        """Read all rows. Too many classes in the column at index `target` raise `InputError` early."""
        (table,) = self.read_batches(math.inf, target)
        return table

    def read_batches(self, min_row_count: float, target: int | None = None) -> Iterator[Table]:
        """Yield tables of at least `min_row_count` rows. The last may be shorter, and has all the notes."""
        layout, width = self.layout, len(self.layout.names)
        limits.check_shape(layout.file_name, 0, width)
        blocks: list[RowBlock] = []
        notes: list[str] = []
        empty_lines: list[int] = []
        row_count = yielded_count = 0
        labels: set[str | None] = set()
        for block in _iter_blocks(self.rows, width):
            if isinstance(block, str):
                notes.append(block)
                continue
            if (
                row_count - yielded_count >= min_row_count and len(block.lines) > 1
            ):  # a single row could be a totals row
                yield _build_table(layout, blocks, self.schema)
                blocks, yielded_count = [], row_count
            row_count += len(block.lines)
            limits.check_shape(layout.file_name, row_count, width)
            if target is not None:
                _check_class_count(layout, target, block, labels)
            if self.schema and layout.file_type not in ("parquet", "arrays", "frame", "libsvm"):
                empty_lines += _find_empty_lines(block)
            blocks.append(block)
        if empty_lines:  # they may be padding, but every row to predict gets a prediction
            notes.append(
                f"Rows without any value get a prediction too: {layout.format_location(empty_lines)}."
            )
        if not row_count:
            if not self.schema:  # a file to predict may be empty
                raise InputError(f"{layout.file_name} has no rows of data.")
            blocks = [RowBlock(np.arange(0), [TextCells(make_text_array([]))] * width)]
        yield _build_table(layout.with_notes(*notes), blocks, self.schema)


def _iter_blocks(items: Iterator[Any], width: int) -> Iterator[RowBlock | str]:
    """Group the single rows among `items` into blocks, and pass blocks and notes through."""
    size = max(_CELLS_PER_BLOCK // width, _MIN_ROWS_PER_BLOCK)
    for item_type, group in groupby(items, type):
        if item_type is not tuple:
            yield from group
            continue
        while batch := list(islice(group, size)):
            lines, cells = zip(*batch, strict=True)
            columns = zip(*cells, strict=True)
            yield RowBlock(np.array(lines), [TextCells(make_text_array(texts)) for texts in columns])


def _build_table(layout: Layout, blocks: list[RowBlock], schema: TrainingSchema | None) -> Table:
    lines = np.concatenate([block.lines for block in blocks])
    columns = [
        _concatenate_cells(chunks) for chunks in zip(*(block.columns for block in blocks), strict=True)
    ]
    if layout.file_type != "arff":  # the ARFF reader has removed the quotes
        columns = [_strip_column_quotes(cells) for cells in columns]
    data_row_count = len(lines)
    while data_row_count > 1 and _is_totals_row(columns, data_row_count - 1, schema):
        data_row_count -= 1
    return Table(layout, tuple(columns), lines, data_row_count)


def _find_empty_lines(block: RowBlock) -> list[int]:
    rows = np.arange(len(block.lines))
    for cells in block.columns:
        if rows.size:
            rows = rows[
                pc.is_in(cells.get_texts(rows), make_text_array(["", "-"])).to_numpy(zero_copy_only=False)
            ]
    return block.lines[rows].tolist()


def _check_class_count(layout: Layout, target: int, block: RowBlock, labels: set[str | None]) -> None:
    normalizer = ValueNormalizer()
    for text in block.columns[target].get_texts(np.arange(len(block.lines))).unique():
        labels.add(normalizer.get_key(text.as_py()))
        labels.discard(None)
        if len(labels) > limits.MAX_CLASSES:
            raise InputError(
                f"The target, {layout.format_column(target)} in {layout.file_name}, has more values than the "
                f"limit of {limits.MAX_CLASSES:,} classes. If it is continuous or an identifier, choose "
                f"another with {format_option('target')}. {layout.describe_columns()}"
            )


def _concatenate_cells(chunks: Sequence[Cells]) -> Cells:
    """Concatenate the `chunks` of one column. Only text columns have more than one chunk."""
    if len(chunks) == 1:
        return chunks[0]
    return TextCells(pa.chunked_array([cast(TextCells, chunk).array for chunk in chunks]))


def _strip_column_quotes(cells: Cells) -> Cells:
    """Remove the quotes from `cells` if every value is quoted."""
    if not isinstance(cells, TextCells) or not _is_quoted_column(cells.array[:20].to_pylist()):
        return cells
    if not _is_quoted_column(
        cells.array.unique()[:20].to_pylist()
    ):  # a column may begin with many missing values
        return cells
    texts, codes = factorize(cells.array)
    return (
        TextCells(make_text_array([*map(strip_quotes, texts)]).take(codes))
        if _is_quoted_column(texts)
        else cells
    )


def _is_quoted_column(texts: list[str]) -> bool:
    normalizer = ValueNormalizer()
    return all(strip_quotes(text) != text or normalizer.is_missing_number(text) for text in texts)


def _is_totals_row(columns: list[Cells], row: int, schema: TrainingSchema | None) -> bool:
    """Return whether `row` begins with a unique label such as Total. Its sums would be read as a class."""
    for cells in columns:
        text = cells.get_texts(np.array([row]))[0].as_py()
        if text.strip():
            if not _TOTALS_LABEL.fullmatch(clean_text(text)) or (
                schema and fold_case(clean_text(text)) in schema.labels
            ):
                return False
            return cells.get_texts(np.arange(row)).index(text).as_py() < 0
    return False
