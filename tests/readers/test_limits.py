"""Files that are too large are refused before their memory is taken."""

import gzip
import subprocess
import sys

import pandas as pd
import pytest

from sigtron_bench import load_data
from sigtron_bench.errors import InputError
from sigtron_bench.readers import limits
from tests.preprocessing.tables import COMPRESSIONS


@pytest.mark.parametrize("packing", ["gz", "bz2", "xz", "zip"])
def test_a_packed_file_keeps_its_name_and_the_limit_on_its_size(plain, save, monkeypatch, packing):
    content = pd.concat([plain] * 20).to_csv(index=False).encode()
    path = save(COMPRESSIONS[packing](content), f"plain.csv.{packing}")
    assert load_data(path).name == "plain"
    monkeypatch.setattr(limits, "MAX_BYTES", len(content) - 1)
    with pytest.raises(InputError, match="over the limit"):
        load_data(path)


def test_parquet_has_the_limit_on_its_unpacked_size(plain, load, monkeypatch):
    content = plain.assign(text="long" * 1000).to_parquet()
    monkeypatch.setattr(limits, "MAX_BYTES", 2 * len(content))
    with pytest.raises(InputError, match="over the limit"):
        load(content)


WIDE_LIBSVM = "".join(f"{n % 2} {n + 1}:1 {n + 9001}:2 {n % 2000 + 18001}:3\n" for n in range(9000))


WIDE_ARFF = "".join(f"@attribute a{n} real\n" for n in range(2000)) + "@data\n" + "{1 1}\n" * 50_000


@pytest.mark.parametrize(
    ("content", "size"), [(WIDE_LIBSVM, "4.32"), (WIDE_ARFF, "4")], ids=["libsvm", "arff"]
)
def test_what_wont_fit_is_refused_before_a_row_is_stored(load, monkeypatch, content, size):
    monkeypatch.setattr(limits, "get_free_bytes", lambda: 3e9)
    monkeypatch.setattr("sigtron_bench.readers.rows.TableReader.read_batches", None)
    with pytest.raises(InputError, match=f"need {size} GB of memory, and 3 GB are free"):
        load(content)


def test_indices_that_no_row_has_take_no_memory(load, monkeypatch):
    monkeypatch.setattr(limits, "get_free_bytes", lambda: 0)
    assert load("1 1:1 500:2\n2 1:2\n" * 500).x_train.shape == (700, 2)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_limit_on_the_process_counts():
    code = (
        "import resource; from sigtron_bench.readers.limits import get_free_bytes;"
        "resource.setrlimit(resource.RLIMIT_AS, (10**8, 10**8)); print(get_free_bytes())"
    )
    assert 0 < int(subprocess.check_output([sys.executable, "-c", code])) < 10**8


@pytest.mark.parametrize(
    ("limit", "value"), [("MAX_BYTES", 1500), ("MAX_ROWS", 39), ("MAX_COLUMNS", 6), ("MAX_CELLS", 279)]
)
def test_a_limit_is_checked_before_a_row_is_stored(churn, load, monkeypatch, limit, value):
    packed = gzip.compress(churn.to_csv(index=False).encode())
    monkeypatch.setattr(limits, limit, value)
    monkeypatch.setattr("sigtron_bench.readers.rows.TableReader.read_batches", None)
    with pytest.raises(InputError, match="limit"):
        load(packed)


def test_the_real_limits_on_columns_and_classes(load):
    with pytest.raises(InputError, match="the limit is 100,000"):
        load("1 1:1\n2 4000000000:1\n")
    with pytest.raises(InputError, match="limit of 1,000 classes"):
        load("".join(f"{n % 7},c{n % 1001}\n" for n in range(4004)), header=0)
