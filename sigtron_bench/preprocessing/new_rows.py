"""Encode new rows from a file or a DataFrame with a fitted preprocessor. No row is dropped or reordered."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
lazy import pandas as pd

from sigtron_bench.errors import InputError, format_option, make_unknown_name_error, translate_stored_text
from sigtron_bench.formatting import format_count, format_list, quote_text
from sigtron_bench.preprocessing.dates import infer_day_first
from sigtron_bench.preprocessing.encoders import (
    CategoryEncoder,
    CellCounts,
    DateEncoder,
    NumberEncoder,
)
from sigtron_bench.preprocessing.labels import MAX_LABEL_NOTES, NO_LABEL, UNKNOWN_LABEL
from sigtron_bench.preprocessing.matching import ColumnMatcher, TableRows
from sigtron_bench.preprocessing.notes import Note, describe_new_rows
from sigtron_bench.preprocessing.preprocessor import Preprocessor
from sigtron_bench.preprocessing.scaling import Matrix
from sigtron_bench.readers import limits
from sigtron_bench.readers.decimal_marks import DecimalMark, detect_decimal_marks
from sigtron_bench.readers.formats import open_table
from sigtron_bench.readers.formats.frame import find_lost_categories, open_frame
from sigtron_bench.readers.normalization import fold_case
from sigtron_bench.readers.rows import TableReader
from sigtron_bench.readers.spec import is_frame, make_data_file
from sigtron_bench.readers.table import TableColumn, TrainingSchema

READING_OPTIONS = ("format", "encoding", "delimiter", "decimal", "header", "sheet", "missing")
BatchTransform = Callable[[Matrix], NDArray[Any]]
_LARGE_FILE_BYTES = 2**24
_ROWS_PER_BATCH = 2**14
_OTHER_MARKS = {".": ",", ",": ".", None: ".,"}


@dataclass(frozen=True)
class EncodedRows:
    """The encoded input, with one entry per row in `x`, `y` and each list of `ids`."""

    x: Matrix  # the features, or the result of `transform_batch`
    y: NDArray[np.int64] | None  # None without the target, and NO_LABEL where a row has no known class
    notes: tuple[Note, ...]
    ids: dict[str, list[str]]


def encode_file(
    preprocessor: Preprocessor,
    path: str | PathLike[str],
    id_columns: Sequence[str] = (),
    transform_batch: BatchTransform = np.asarray,
    batch_size: int | None = None,
    **options: Any,
) -> EncodedRows:
    """Read and encode the file `path`. Its format is detected, unless `options` in `READING_OPTIONS` set it.

    `id_columns` names the columns whose text is copied to `EncodedRows.ids`. `transform_batch` maps each
    batch of features to what is retained, such as scores, so the features of a large file are never in memory
    together. By default only a large file is read in batches. `batch_size` requests batches of at least that
    many rows.
    """
    for name in options:
        if name not in READING_OPTIONS:
            raise make_unknown_name_error("option", name, READING_OPTIONS)
    spec = make_data_file(path=path, **options)
    preprocessor = _add_missing_markers(preprocessor, spec.missing)

    def read(row_count: float) -> EncodedRows:
        reader = open_table(spec.path, spec, _build_training_schema(preprocessor))
        return _encode_table(preprocessor, reader, row_count, spec.decimal, id_columns, transform_batch)

    with limits.translate_memory_error(spec.path.name):
        with suppress(InputError, OSError):  # reading without batches then reports any real error
            if batch_size or Path(path).expanduser().stat().st_size > _LARGE_FILE_BYTES:
                return read(batch_size or _ROWS_PER_BATCH)
        return read(math.inf)


def encode_frame(preprocessor: Preprocessor, frame: pd.DataFrame, missing: Sequence[str] = ()) -> EncodedRows:
    """Encode the raw columns of `frame`, matched by name, or by order if pandas has only numbered them."""
    if not is_frame(frame):
        raise InputError(
            f"The rows must be a path or a pandas DataFrame of raw columns, not {type(frame).__name__}."
        )
    if missing != ():
        preprocessor = _add_missing_markers(preprocessor, make_data_file(path=frame, missing=missing).missing)
    return _encode_table(preprocessor, open_frame(frame, _build_training_schema(preprocessor)))


def _add_missing_markers(preprocessor: Preprocessor, missing: tuple[str, ...]) -> Preprocessor:
    """Return `preprocessor` with the markers `missing` added to those of the training file."""
    reading = preprocessor.reading.model_copy(update={"missing": preprocessor.reading.missing + missing})
    return preprocessor.model_copy(update={"reading": reading})


def _build_training_schema(preprocessor: Preprocessor) -> TrainingSchema:
    encoders = preprocessor.encoders.values()
    keys = [key for encoder in encoders if isinstance(encoder, CategoryEncoder) for key in encoder.keys]
    words = frozenset(map(fold_case, [*keys, *preprocessor.labels.index_by_key]))
    reading = preprocessor.reading
    return TrainingSchema(preprocessor.columns, words, reading.encoding, reading.delimiter, reading.sheet)


def _encode_table(
    preprocessor: Preprocessor,
    reader: TableReader,
    batch_size: float = math.inf,
    decimal: DecimalMark | None = None,
    id_columns: Sequence[str] = (),
    transform_batch: BatchTransform = np.asarray,
) -> EncodedRows:
    """Encode the batches of `reader`.

    The first batch determines the decimal marks and the date orders. A later batch that could change them
    raises `InputError`, so that the caller reads the file without batches.
    """
    reader, match = _match_columns(preprocessor, reader)
    id_indices = {name: reader.layout.find_column(name, format_option("id")) for name in id_columns}
    parts: list[NDArray[Any]] = []
    ids: dict[str, list[str]] = {name: [] for name in id_columns}
    labels = _LabelCollector()
    counts: defaultdict[int, CellCounts] = defaultdict(CellCounts)
    for table in reader.read_batches(batch_size):
        layout = table.layout
        rows = TableRows(table, np.arange(len(table.lines)), match)
        if not parts:
            preprocessor = _apply_file_conventions(preprocessor, rows, decimal)
        if batch_size < math.inf and _needs_whole_file(preprocessor, rows, decimal):
            raise InputError(
                "Rows with totals or with mixed decimal marks or date orders must be read whole."
            )
        limits.check_memory(
            f"Once it is encoded, {layout.file_name}", len(rows), preprocessor.width, copies=0
        )
        x, batch_counts = preprocessor.transform(rows)
        parts.append(transform_batch(x))
        for column_index, column_counts in batch_counts.items():
            counts[column_index] += column_counts
        labels.add(preprocessor, rows)
        for name, index in id_indices.items():
            ids[name] += TableColumn(table, index, rows.rows).get_display_texts()
    messages = [*map(translate_stored_text, layout.notes), *labels.list_notes()]
    for line in table.lines[table.data_row_count :]:
        messages.append(
            f"{layout.file_name}, {layout.row_noun} {line} looks like totals, but counts as a row."
        )
    notes = [*map(Note, messages), *_describe_pandas_conversions(preprocessor, rows)]
    notes += describe_new_rows(preprocessor, counts, sum(map(len, parts)), layout.row_noun)
    return EncodedRows(
        x=parts[0] if len(parts) == 1 else np.vstack(parts),
        y=np.concatenate(labels.parts) if labels.parts else None,
        notes=tuple(notes),
        ids=ids,
    )


def _describe_pandas_conversions(preprocessor: Preprocessor, rows: TableRows) -> list[Note]:
    """Return warnings on training categories that pandas may have converted, such as "NA" to NaN."""
    if rows.table.layout.file_type != "frame":
        return []
    notes = []
    for index, encoder in preprocessor.encoders.items():
        if not isinstance(encoder, CategoryEncoder):
            continue
        lost = find_lost_categories(rows.get_column(index), encoder.keys, encoder.as_written)
        if lost:
            text = (
                f"In {quote_text(preprocessor.get_column_name(index))}, pandas may have turned "
                f"{format_list(map(quote_text, lost), max_items=5)} into another value or a missing one. "
                "Pass the file's "
                "path instead, or read it with dtype=str and keep_default_na=False."
            )
            notes.append(Note(text, is_warning=True))
    return notes


def _get_number_encoders(preprocessor: Preprocessor) -> dict[int, NumberEncoder]:
    encoders = preprocessor.encoders
    return {index: encoder for index, encoder in encoders.items() if isinstance(encoder, NumberEncoder)}


def _apply_file_conventions(
    preprocessor: Preprocessor, rows: TableRows, decimal: DecimalMark | None
) -> Preprocessor:
    """Return `preprocessor` with the decimal marks and the day-month order that `rows` show.

    If `rows` show no mark, the training mark applies only to a file of the same format. If they show no
    order, the training order always applies.
    """
    numbers = _get_number_encoders(preprocessor)
    columns = {index: rows.get_column(index) for index in numbers}
    has_same_format = rows.table.layout.file_type in (preprocessor.reading.file_type, "frame")
    training_marks = {
        columns[index].index: encoder.decimal for index, encoder in numbers.items() if has_same_format
    }
    marks = {} if decimal else detect_decimal_marks(list(columns.values()), defaults=training_marks)
    adapted = []
    for features in preprocessor.features:
        index, encoder = features.column, features.encoder
        if index in columns:
            encoder = encoder.model_copy(update={"decimal": decimal or marks[columns[index].index]})
        elif isinstance(encoder, DateEncoder):
            day_first = infer_day_first(rows.get_column(index), encoder.first_year)
            if day_first is not None:
                encoder = encoder.model_copy(update={"day_first": day_first})
        adapted.append(features.model_copy(update={"encoder": encoder}))
    return preprocessor.model_copy(update={"features": tuple(adapted)})


def _needs_whole_file(preprocessor: Preprocessor, batch: TableRows, decimal: DecimalMark | None) -> bool:
    has_other_marks = not decimal and any(
        batch.get_column(index).cells.may_contain(_OTHER_MARKS[encoder.decimal])
        for index, encoder in _get_number_encoders(preprocessor).items()
    )
    has_other_order = any(
        infer_day_first(batch.get_column(index), encoder.first_year) not in (None, encoder.day_first)
        for index, encoder in preprocessor.encoders.items()
        if isinstance(encoder, DateEncoder)
    )
    return has_other_marks or has_other_order or batch.table.data_row_count < len(batch)


def _match_columns(preprocessor: Preprocessor, reader: TableReader) -> tuple[TableReader, ColumnMatcher]:
    """Match the columns of `reader` to the training file's: by order if either file has no names."""
    names, target, layout = preprocessor.columns, preprocessor.target, reader.layout
    if layout.omits_zeros and not any(names):  # LIBSVM numbers the features, and may end before the last
        first = 0 if layout.names[0] == "0" else 1
        numbered = [
            "label" if index == target else str(first + index - (index > target))
            for index in range(len(names))
        ]
        match = ColumnMatcher(numbered, target, "the training file", layout)
    elif any(names) != any(layout.names) and len(layout.names) in (len(names), len(names) - 1):
        note = f"{layout.file_name} is taken to have its columns in the training file's order."
        reader = replace(reader, layout=layout.with_notes(note))
        unnamed = replace(layout, names=("",) * len(layout.names))
        match = ColumnMatcher([""] * len(names), target, "the training file", unnamed)
    else:
        match = ColumnMatcher(names, target, "the training file", layout)
    match.require(list(preprocessor.encoders))
    return reader, match


class _LabelCollector:
    """Collect the labels of successive batches, if the new rows have the target column."""

    def __init__(self) -> None:
        self.parts: list[NDArray[np.int64]] = []
        self._notes: dict[str, None] = {}
        self._unknown: Counter[str] = Counter()

    def add(self, preprocessor: Preprocessor, rows: TableRows) -> None:
        """Encode the labels of the batch `rows`. A label that is not a class becomes `NO_LABEL`."""
        if rows.match and rows.match.find(preprocessor.target) is None:
            return
        column = rows.get_column(preprocessor.target)
        y, notes = preprocessor.labels.encode(column, preprocessor.reading.missing)
        y[rows.table.data_row_count :] = NO_LABEL
        unknown = np.flatnonzero(y == UNKNOWN_LABEL)
        if unknown.size:
            self._unknown.update(column.select_rows(unknown).count_values())
            y[unknown] = NO_LABEL
        self.parts.append(y)
        self._notes |= dict.fromkeys(notes)

    def list_notes(self) -> list[str]:
        """Return the notes on respelled and on unknown labels."""
        notes = list(self._notes)[:MAX_LABEL_NOTES]
        if self._unknown:
            rows = format_count(self._unknown.total(), "row")
            texts = format_list(map(quote_text, self._unknown), max_items=5)
            notes.append(f"The scores leave out {rows} whose label is not a class of the model: {texts}.")
        return notes
