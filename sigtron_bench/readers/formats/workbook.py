"""Read a sheet of an xlsx, xls or ods workbook."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import cache
from itertools import islice, tee
from typing import IO, Any

lazy from python_calamine import (
    CalamineSheet,
    CalamineWorkbook,
    CellError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from sigtron_bench.errors import InputError, format_option
from sigtron_bench.formatting import format_list, quote_text
from sigtron_bench.readers import limits
from sigtron_bench.readers.cells import format_value
from sigtron_bench.readers.compression import ZIP_SIGNATURE, BinaryFile, translate_errors
from sigtron_bench.readers.header import HEAD_ROWS, find_header
from sigtron_bench.readers.normalization import normalize_name
from sigtron_bench.readers.rows import TableReader, TextRow
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import Layout, TrainingSchema

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_XLSX_STYLES = "xl/styles.xml"
_SERIAL_EPOCH = datetime(1899, 12, 30)  # an xlsx file stores a date as the number of days since then
_MAX_EXACT_INTEGER = 2.0**53
_LONG_INTEGER_CELL = re.compile(rb'(<c r="\w+")(?: s="\d+"| t="n")*>(<v>-?\d{16,}</v>)')
_MEMORY_PER_XML_BYTE = 2  # calamine holds a whole sheet in memory


def recognizes(file: BinaryFile) -> bool:
    """Return whether `file` has a workbook's signature, which a damaged zip or another document has too."""
    return file.start[:4] in (ZIP_SIGNATURE, _XLS_SIGNATURE)


def read(file: BinaryFile, spec: DataFile, schema: TrainingSchema | None) -> TableReader:
    """Select a sheet of `file`, find its header, and return a reader of the rows below the header."""
    damage_error = InputError(
        f"{file.name} can't be read as an xlsx workbook, xls, ods or zip. It may be damaged, "
        "have a password, or have a cell far outside its table. Save the table as xlsx or CSV."
    )
    with translate_errors(damage_error), file.open_seekable() as stream:
        if file.start.startswith(ZIP_SIGNATURE):
            _check_archive(file.name, stream)
        stream.seek(0)
        book = CalamineWorkbook.from_filelike(stream)
        sheet = _select_sheet(file.name, book, spec.sheet, schema.sheet if schema else None)
    layout = Layout(file.name, "xlsx", f"sheet {quote_text(sheet.name)} of a workbook")
    head_rows, rows = tee(_iter_rows(file, sheet, damage_error))
    header = find_header(layout, head_rows, spec, schema)
    return TableReader(header.layout, header.iter_data_rows(rows), schema)


def _check_archive(file_name: str, stream: IO[bytes]) -> None:
    """Check the uncompressed size and the checksums of the zip in `stream`, which calamine does not."""
    with zipfile.ZipFile(stream) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.check_bytes(file_name, size)
        limits.check_free_memory(f"{file_name} has {size:,} uncompressed bytes", _MEMORY_PER_XML_BYTE * size)
        if member_name := archive.testzip():
            raise zipfile.BadZipFile(member_name)


def _select_sheet(
    file_name: str, book: CalamineWorkbook, requested: str | None, training_sheet: str | None
) -> CalamineSheet:
    """Load the `requested` sheet, or else the one named `training_sheet`, or else the only one with data."""
    worksheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in worksheets]

    @cache
    def load_sheet(name: str) -> CalamineSheet:
        return book.get_sheet_by_name(name, load_merged_cells=False)

    preferred = requested or training_sheet
    if matches := [name for name in names if preferred and normalize_name(name) == normalize_name(preferred)]:
        return load_sheet(matches[0])
    if requested and requested.isdecimal() and 1 <= int(requested) <= len(names):
        return load_sheet(names[int(requested) - 1])
    if requested:
        raise InputError(
            f"{file_name} has no sheet {quote_text(requested)}. It has {format_list(map(quote_text, names))}."
        )

    # A sheet of notes has far fewer cells than a sheet of data.
    cell_counts = {
        sheet.name: sum(
            value != "" for row in islice(_iter_values(load_sheet(sheet.name)), HEAD_ROWS) for value in row
        )
        for sheet in worksheets
        if sheet.visible == SheetVisibleEnum.Visible
    }
    data_sheets = [name for name, count in cell_counts.items() if count > max(cell_counts.values()) / 4]
    if len(data_sheets) > 1:
        raise InputError(
            f"{file_name} has data on several sheets: {format_list(map(quote_text, data_sheets))}. "
            f"Choose one with {format_option('sheet')}."
        )
    return load_sheet((data_sheets or names)[0])


def _iter_values(sheet: CalamineSheet) -> Iterator[list[Any]]:
    """Yield the values of each row of `sheet` from row 1, beginning at the first column that is used."""
    return sheet.iter_rows(preserve_errors=True) if sheet.start else iter([])


def _iter_rows(file: BinaryFile, sheet: CalamineSheet, damage_error: InputError) -> Iterator[TextRow]:
    """Yield the rows of `sheet` as text, from cell A1. An empty row has no cells."""
    left_margin = [""] * (sheet.start[1] if sheet.start else 0)
    raw_rows = None
    with translate_errors(damage_error):
        for index, values in enumerate(_iter_values(sheet)):
            limits.check_shape(file.name, index + 1, 1)
            if raw_rows is None and any(map(_may_be_altered, values)):
                raw_rows = islice(_iter_raw_values(file, sheet.name), index, None)
            if raw_rows and (raw_values := next(raw_rows, None)):
                values = [*map(_restore_value, values, raw_values, strict=True)]
            cells = [*map(_format_value, values)]
            yield index + 1, left_margin + cells if any(cells) else []


def _may_be_altered(value: Any) -> bool:
    """Return whether calamine may have made `value` of a date before 1900, or by rounding a long integer."""
    return type(value) is time or (type(value) is float and abs(value) >= _MAX_EXACT_INTEGER)


def _iter_raw_values(file: BinaryFile, sheet_name: str) -> Iterator[list[Any]]:
    """Yield the rows of an xlsx sheet with dates as serial numbers, and long integers as text.

    For another format, yield nothing.
    """
    if not file.start.startswith(ZIP_SIGNATURE):
        return
    unstyled = io.BytesIO()
    with (
        file.open_seekable() as stream,
        zipfile.ZipFile(stream) as source,
        zipfile.ZipFile(unstyled, "w") as copy,
    ):
        if _XLSX_STYLES not in source.namelist():
            return
        for name in set(source.namelist()) - {_XLSX_STYLES}:
            copy.writestr(name, _LONG_INTEGER_CELL.sub(rb'\1 t="str">\2', source.read(name)))
    unstyled.seek(0)
    book = CalamineWorkbook.from_filelike(unstyled)
    yield from _iter_values(book.get_sheet_by_name(sheet_name, load_merged_cells=False))


def _restore_value(value: Any, raw_value: Any) -> Any:
    """Return the early date or the long integer that `raw_value` stands for, or else `value`."""
    if isinstance(value, time) and isinstance(raw_value, float) and raw_value < 0:
        return _SERIAL_EPOCH + timedelta(milliseconds=round(raw_value * 86_400_000))
    return raw_value if isinstance(value, float) and isinstance(raw_value, str) else value


def _format_value(value: Any) -> str:
    """Return a cell's text. A date always has a time, so that all dates of a column are written alike."""
    if type(value) is date:
        return f"{value} 00:00:00"
    return value.value if type(value) is CellError else format_value(value)
