"""Seeded random tables and texts: every way of saving reads alike, and damage is refused in words."""

import csv
import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sigtron_bench.errors import InputError
from sigtron_bench.readers.cells import make_text_array, parse_floats
from sigtron_bench.readers.formats import delimited, open_table
from sigtron_bench.readers.numbers import parse_float
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import TableColumn
from tests.preprocessing.tables import COMPRESSIONS, FORMATS, as_libsvm, generate_table, serialize_randomly


@pytest.fixture
def small_chunks(monkeypatch):
    """Files of a few rows take the path of large ones."""
    for name, size in [("_MIN_CHUNK_LENGTH", 60), ("_CHUNK_LENGTH_PER_COLUMN", 0)]:
        monkeypatch.setattr(delimited, name, size)
    monkeypatch.setattr("sigtron_bench.readers.header.HEAD_ROWS", 12)


@pytest.mark.parametrize(
    ("name", "seeds"),
    [
        ("text", range(10)),
        pytest.param("text", range(10, 40), marks=pytest.mark.slow),
        ("xlsx", range(5)),
        ("parquet", range(10)),
        ("arff", range(10)),
    ],
)
def test_a_table_gives_the_same_arrays_however_it_is_saved(load, small_chunks, name, seeds):
    for seed in seeds:
        frame = generate_table(seed)
        clean, other = load(frame), load(serialize_randomly(frame, FORMATS[name], seed))
        digits = 1e-12 * (name == "xlsx")  # openpyxl writes 16
        np.testing.assert_allclose(other.x_train, clean.x_train, rtol=0, atol=digits, err_msg=str(seed))
        np.testing.assert_allclose(other.x_test, clean.x_test, rtol=0, atol=digits, err_msg=str(seed))
        assert (other.classes, other.y_train.tolist()) == (clean.classes, clean.y_train.tolist())


@pytest.mark.parametrize("seed", range(5))
def test_numbers_give_the_same_arrays_as_libsvm(load, seed):
    frame = generate_table(seed)
    frame = frame.select_dtypes("number").fillna(0).assign(label=frame.label)
    assert load(serialize_randomly(frame, as_libsvm, seed)).fingerprint() == load(frame).fingerprint()


def corrupt_bytes(content, random):
    start, end = np.sort(random.integers(len(content), size=2))
    noise = random.bytes(random.integers(1, 4))
    variants = [content[:start], content[:start] + content[end:], content[:start] + noise + content[start:]]
    return [*variants, *[content[:start] + noise + content[start + len(noise) :]] * 3][random.integers(6)]


@pytest.mark.parametrize("packing", COMPRESSIONS)
@pytest.mark.parametrize("name", [*FORMATS, "libsvm"])
def test_a_damaged_file_is_read_or_refused(load, small_chunks, name, packing):
    random, frame = np.random.default_rng(0), generate_table(0, rows=21)
    if name == "libsvm":
        frame = frame[["size", "age", "label"]]
    content = COMPRESSIONS[packing](FORMATS.get(name, as_libsvm)(frame, random))
    clean, read, tries = load(content), [], 30 if packing == "none" else 10
    for _ in range(tries):
        try:
            read.append(load(corrupt_bytes(content, random)))
        except InputError as error:
            assert "data.csv" in str(error)
    assert len(clean.y_train) + len(clean.y_test) == 21 and len(read) < tries
    assert all(np.isfinite(data.x_train).all() and np.isfinite(data.x_test).all() for data in read)
    if packing != "none" or name == "xlsx":  # these have checksums, so no damage to the rows may pass
        assert all(data.fingerprint() == clean.fingerprint() for data in read)
    else:  # much damage leaves a valid file, with other cells or fewer rows
        assert read and all(len(data.y_train) <= len(clean.y_train) + 1 for data in read)


UNUSUAL_RECORDS = [
    "\ufeff1,2,x", "1,\0,x", "1, 2, x", '1,"two\nlines",x', '1,"' + 'many, ""long""\n\n' * 20 + '",x',
    '1, "q,r",x', '1,"q" ,x', '1," q", x', '1,"a""b"c"d,x', '1,5" disk,x', "1,2,x,", '1,"two\nlines",x,', "",
]  # fmt: skip


@pytest.mark.parametrize("delimiter", ",§")
@pytest.mark.parametrize("record", UNUSUAL_RECORDS)
def test_cells_and_line_numbers_match_the_csv_module(save, small_chunks, record, delimiter):
    lines = ["a,b,c", *(f"{n},{n / 7:.2f},{'xy'[n % 2]}" for n in range(40))]
    for index in (*range(22, 29), 41):
        text = "\n".join([*lines[:index], record, *lines[index:]]).replace(",", delimiter)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num - "".join(cells).count("\n"), *cells[:3]) for cells in reader if cells]
        path = save(text)
        table = open_table(path, DataFile(path=path, delimiter=delimiter)).read()
        columns = [TableColumn(table, column, np.arange(len(table.lines))).get_texts() for column in range(3)]
        assert [*zip(table.lines.tolist(), *columns, strict=True)] == rows[1:]


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ('1,2,"open', "a quote that is never closed"),
        ('"open', "a quote"),
        ("1,2", "2 fields"),
        ("1,2,x,4", "4 fields"),
    ],
)
def test_a_malformed_record_is_refused_with_its_line(load, small_chunks, record, cause):
    lines = ["a,b,c", '0,"two\nlines",x', *(f"{n},{n / 7:.2f},{'xy'[n % 2]}" for n in range(40))]
    for index in (*range(22, 29), 42):
        with pytest.raises(InputError, match=f"line {index + 2} has {cause}"):
            load("\n".join([*lines[:index], record, *lines[index:]]))


@pytest.mark.parametrize("decimal", ".,")
def test_numbers_in_bulk_are_those_read_one_by_one(decimal):
    random = np.random.default_rng(0)
    pieces = [*"0123456789" * 2, *".,.,-+eE _%$?", "inf", "nan", "999", "0x", "１"]
    odd = ["".join(random.choice(pieces, random.integers(7))) for _ in range(600)]
    plain = [f"{value:.25g}".replace(".", decimal) for value in random.standard_cauchy(600) ** 9]
    for texts in (odd, plain, [*plain, "", "NA"], [*plain, "1e999", "1e-999"], *([text] for text in odd)):
        expected = [parse_float(text, decimal) for text in texts]
        np.testing.assert_array_equal(parse_floats(make_text_array(texts), decimal), expected, str(texts[:1]))


PIECES = [*',;\t\n\n\n"{}: #\0', "1", "2.5", "1,234", "a", "b", "NA", "inf", "1e308", "é", "²", "1,a\n2,b\n"]


STARTS = [
    "",
    "x,y\n1,a\n2,b\n3,a\n",
    "1 1:2\n2 1:3\n1 2:1\n",
    "@attribute x real\n@attribute y {a,b}\n@data\n",
]


@pytest.mark.slow
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=200)
@given(st.sampled_from(STARTS), st.lists(st.sampled_from(PIECES), max_size=30))
def test_any_text_is_read_or_refused(load, start, pieces):
    with suppress(InputError):
        dataset = load(start + "".join(pieces))
        assert np.isfinite(dataset.x_train).all() and np.isfinite(dataset.x_test).all()
