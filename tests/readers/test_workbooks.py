"""Workbooks in xlsx, xls and ods."""

import io
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from sigtron_bench.errors import InputError
from sigtron_bench.readers import limits
from sigtron_bench.readers.formats import open_table
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import TableColumn

EXTENSIONS = ["xlsx", "xls", "ods"]


def write_workbook(extension, sheets, margin=0):
    """Return a workbook with a sheet for each DataFrame in `sheets`, after `margin` rows and columns."""
    buffer = io.BytesIO()
    if extension != "xls":
        with pd.ExcelWriter(buffer, engine="odf" if extension == "ods" else "openpyxl") as writer:
            for name, frame in sheets.items():
                frame.to_excel(writer, sheet_name=name, index=False, startrow=margin, startcol=margin)
        return buffer.getvalue()
    book, date_style = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for name, frame in sheets.items():
        sheet = book.add_sheet(name)
        for row_index, row in enumerate([frame.columns, *frame.astype(object).to_numpy()], margin):
            for column_index, value in enumerate(row, margin):
                if pd.notna(value):
                    styles = [date_style] if isinstance(value, datetime) else []
                    sheet.write(row_index, column_index, value, *styles)
    book.save(buffer)
    return buffer.getvalue()


def write_cells(values_by_address):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for address, value in values_by_address.items():
        book.active[address] = value
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_a_workbook_gives_the_same_rows_as_csv(churn, load, extension):
    sheets = {"Notes": pd.DataFrame({"About": ["Generated"]}), "Data": churn}
    content, expected = write_workbook(extension, sheets, margin=2), load(churn).fingerprint()
    assert load(content).fingerprint() == expected
    assert load(content, format=extension, sheet=2, header=3).fingerprint() == expected


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_an_error_names_the_row_of_the_sheet(churn, load, extension):
    frame = churn.assign(age=[*churn.age[:-1], "old"])
    with pytest.raises(InputError, match="row 43, column 'age'"):
        load(write_workbook(extension, {"Data": frame}, margin=2))


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_a_truncated_workbook_is_refused(churn, load, extension):
    content = write_workbook(extension, {"Data": churn})
    for length in (100, len(content) // 3):
        with pytest.raises(InputError, match="may be damaged"):
            load(content[:length])


def test_typed_values_become_text(save):
    expected = {
        datetime(2024, 1, 31): "2024-01-31 00:00:00",
        time(8, 30): "08:30:00",
        datetime(1850, 3, 4, 6, 30): "1850-03-04 06:30:00",
        datetime(1, 1, 1): "0001-01-01 00:00:00",
        timedelta(hours=36): "1.5e0",
        "#DIV/0!": "#DIV/0!",
        True: "True",
        7: "7",
    }
    path = save(
        write_cells({"A1": "x", "B1": "y"} | {f"B{row}": value for row, value in enumerate(expected, 2)})
    )
    table = open_table(path, DataFile(path=path, header=1)).read()
    assert TableColumn(table, 1, np.arange(len(table.lines))).get_texts() == list(expected.values())


def test_a_sheet_that_spans_too_many_cells_is_refused(load):
    with pytest.raises(InputError, match="far outside its table"):
        load(write_cells({"A1": 1, "XFD1048576": 2}))


def test_a_workbook_that_exceeds_the_free_memory_is_refused(churn, load, monkeypatch):
    monkeypatch.setattr(limits, "_MIN_CHECKED_BYTES", 0)
    monkeypatch.setattr(limits, "get_free_bytes", lambda: 1000)
    with pytest.raises(InputError, match="uncompressed bytes, which need"):
        load(write_workbook("xlsx", {"Data": churn}))


def test_an_integer_beyond_the_precision_of_floats_keeps_its_digits(tmp_path):
    identifiers = [7, 2**53 + 1, -(2**53) - 3, 8]
    content = write_cells({"A1": "id", "B1": "y"} | {f"A{row}": row * 1111 for row in range(2, 6)})
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as copy:
        for name in source.namelist():
            xml = source.read(name)
            for row, identifier in enumerate(identifiers, 2):  # openpyxl would write a float
                xml = xml.replace(b"<v>%d</v>" % (row * 1111), b"<v>%d</v>" % identifier)
            copy.writestr(name, xml)
    table = open_table(tmp_path / "t.xlsx", DataFile(path=tmp_path / "t.xlsx")).read(0)
    assert TableColumn(table, 0, np.arange(4)).get_texts() == list(map(str, identifiers))
