"""The cells and rows that come out of a file."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from sigtron_bench.readers.cells import TEXT, TextCells
from sigtron_bench.readers.formats import open_table
from sigtron_bench.readers.numbers import infer_decimal_marks, is_number
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import TableColumn, TrainingSchema
from tests.preprocessing.tables import as_xlsx


@pytest.fixture
def read(save):
    def read_columns(content, schema=None):
        path = save(content)
        table = open_table(path, DataFile(path=path), schema).read()
        rows, names = np.arange(len(table.lines)), table.layout.names
        return {
            name or index: TableColumn(table, index, rows).get_texts() for index, name in enumerate(names)
        }

    return read_columns


def as_parquet(columns, **options):
    parquet.write_table(pa.table(columns), buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def test_excels_escapes_are_undone(read, load):
    frame = pd.DataFrame({"x_x000D_": np.arange(12) / 7, "y": ["yes_x000D_", "yes", "no_x0009_", "no"] * 3})
    cells = read(as_xlsx(frame, None))
    assert list(cells) == ["x", "y"] and cells["y"][:3] == ["yes\r", "yes", "no\t"]
    assert load(as_xlsx(frame, None)).classes == ("yes", "no")


def test_parquet_with_nested_dictionaries_in_several_row_groups(read):
    words = pa.array(["a", "b", "c", "a"]).dictionary_encode()
    columns = {
        "list": pa.ListArray.from_arrays([0, 1, 2, 3, 4], words),
        "struct": pa.StructArray.from_arrays([words], ["word"]),
        "y": words,
    }
    cells = read(as_parquet(columns, row_group_size=2))
    assert cells["list"] == ["['a']", "['b']", "['c']", "['a']"]
    assert cells["struct"][2] == "{'word': 'c'}" and cells["y"] == ["a", "b", "c", "a"]


def test_parquets_named_range_index_is_its_first_column(read):
    frame = pd.DataFrame({"x": [1, 2, 3], "y": list("aba")}, index=pd.RangeIndex(10, 16, 2, name="id"))
    assert next(iter(read(frame.to_parquet()).items())) == ("id", ["10", "12", "14"])
    assert list(read(frame.rename_axis(None).to_parquet())) == ["x", "y"]


def test_typed_whole_numbers_keep_every_digit(read):
    long = ["1234567890123456788", "1234567890123456789", "9" * 38, ""]
    columns = {
        "decimal": pa.array([Decimal(text) if text else None for text in long], pa.decimal128(38, 0)),
        "float": [12345678901.0, 2.0**60, 0.5, None],
    }
    assert read(as_parquet(columns)) == {"decimal": long, "float": ["12345678901", str(2**60), "0.5", ""]}


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("age,size", [",M", "79,F", "25,F", "30,F"]),
        ("age,size", ["-,L", "79,F", "25,F", "30,F"]),  # a size that training lacked
        ("age,size", [",M", "79,38", "25,40", "30,42"]),
        (",", [",M", "79,F", "25,F", "30,F"]),
    ],
)
def test_a_first_new_row_is_not_taken_for_units_or_a_header(read, header, rows):
    schema = TrainingSchema(tuple(header.split(",")), frozenset("mf"))
    cells = read("\n".join([header] * (header != ",") + rows), schema)
    assert [*map(",".join, zip(*cells.values(), strict=True))] == rows


def test_units_above_new_rows_are_skipped(read):
    schema = TrainingSchema(("age", "size"), frozenset("mf"))
    assert read("age,size\nyears,\n79,F\n25,F\n30,M\n", schema)["age"] == ["79", "25", "30"]


def test_factorize_numbers_texts_by_first_occurrence_in_the_selected_rows():
    cells = TextCells(pa.chunked_array([list("abcab"), list("cadca")], TEXT))
    for rows, expected_texts, expected_codes in [
        ([2, 6], "ca", [0, 1]),  # too few rows to fill the cache
        ([2, 4, 5, 7], "cbd", [0, 1, 0, 2]),
        (range(10), "abcd", [0, 1, 2, 0, 1, 2, 0, 3, 2, 0]),
        ([], "", []),
    ]:
        texts, codes = cells.factorize(np.array(rows, np.int64))
        assert (texts, codes.tolist()) == (list(expected_texts), expected_codes)


def test_numbers_may_begin_with_a_letter():
    assert all(map(is_number, ["inf", "Infinity", "R$ 12,50"]))
    assert not any(map(is_number, ["C001", "e5", "R12", "nan", ""]))


def test_only_a_point_before_three_digits_is_ambiguous():
    texts = ["1.5", "-1.25", "1.2500", "0.125", "1234.125", "1.250", "-12.125", "1,5", "12"]
    assert infer_decimal_marks(texts) == [".", ".", ".", ".", ".", "?", "?", ","]


def test_spaces_are_removed_only_at_the_start_of_a_field(read):
    assert read("x,y\n1,a b\n 2,a b\n3,c\n") == {"x": ["1", "2", "3"], "y": ["a b", "a b", "c"]}
    assert read("x,y\n1,a b\n2, a b\n3,c\n") == {"x": ["1", "2", "3"], "y": ["a b", "a b", "c"]}
