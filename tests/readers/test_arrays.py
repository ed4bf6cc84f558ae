"""The arrays X and y in .npz and .mat files."""

import gzip
import struct

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from sigtron_bench import load_data
from sigtron_bench.datasets.user_file import load_for_fit
from sigtron_bench.errors import InputError
from sigtron_bench.preprocessing.new_rows import encode_file
from sigtron_bench.readers import limits
from sigtron_bench.readers.spec import DataFile

X = np.random.default_rng(0).normal(size=(40, 3)).round(2)
X[3, 1] = np.nan
Y = np.tile([1, 0, 0, 0], 10)
WRITERS = {
    "npz": lambda file, arrays: np.savez(file, **arrays),
    "compressed npz": lambda file, arrays: np.savez_compressed(file, **arrays),
    "mat": lambda file, arrays: io.savemat(file, arrays),
    "compressed mat": lambda file, arrays: io.savemat(file, arrays, do_compression=True),
    "version 4 mat": lambda file, arrays: io.savemat(file, arrays, format="4"),
}
both_formats = pytest.mark.parametrize("kind", ["npz", "mat"])


@pytest.fixture
def write(tmp_path):
    def write_file(kind, **arrays):
        path = tmp_path / f"data.{kind[-3:]}"
        WRITERS[kind](path, arrays)
        return path

    return write_file


@pytest.mark.parametrize(
    ("kind", "arrays"),
    [
        *((kind, {"X": X, "y": Y}) for kind in WRITERS),
        ("npz", {"y": Y[:, None].astype(float), "x": X.astype(">f4"), "remark": np.array([{}])}),
        ("npz", {"X": np.asfortranarray(X), "Y": Y.astype(str)}),
        ("npz", {"X": X.astype(np.longdouble), "y": Y.astype(np.longdouble)}),
        ("mat", {"X": X, "y": Y.astype(str).astype(object)}),
        ("compressed mat", {"X": X.astype(object), "y": Y.astype(object)[:, None]}),
        ("mat", {"X": sparse.csc_matrix(X), "y": Y[:, None] == 1}),
    ],
)
def test_arrays_are_read_as_their_table_is(write, load, save, kind, arrays):
    expected = load(pd.DataFrame(X, columns=["x1", "x2", "x3"]).assign(y=Y)).fingerprint()
    path = write(kind, **arrays)
    assert load_data(path).fingerprint() == expected
    if "version 4" not in kind:  # which only its ending gives away
        assert load_data(save(gzip.compress(path.read_bytes()), "packed")).fingerprint() == expected


def make_element(data_type, content):
    """A data element of a MAT-file of version 5."""
    return struct.pack("<II", data_type, len(content)) + content + bytes(-len(content) % 8)


def make_string_variable(name):
    """MATLAB saves a `string` as an object of class 17, which has three names in place of a shape."""
    reference = [(6, struct.pack("<II", 13, 0)), (5, struct.pack("<ii", 1, 1)), (1, b""), (6, bytes(4))]
    parts = [(6, struct.pack("<II", 17, 0)), (1, name), (1, b"MCOS"), (1, b"string")]
    parts.append((14, b"".join(make_element(*part) for part in reference)))
    return make_element(14, b"".join(make_element(*part) for part in parts))


def test_a_matlab_string_is_skipped_unless_it_holds_the_labels(write, save):
    path = write("mat", X=X, y=Y)
    content = path.read_bytes()
    with_string = save(content[:128] + make_string_variable(b"title") + content[128:], "string.mat")
    assert load_data(with_string).fingerprint() == load_data(path).fingerprint()
    with pytest.raises(InputError, match=r"labels as y.*cellstr"):
        load_data(save(write("mat", X=X).read_bytes() + make_string_variable(b"y"), "labels.mat"))


@both_formats
def test_new_rows_need_no_labels(write, kind):
    _, rows, preprocessor = load_for_fit(DataFile(path=write(kind, X=X, y=Y)), 0)
    np.testing.assert_allclose(encode_file(preprocessor, write(kind, X=X[:5])).x, rows.x_train[:5])


@both_formats
@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"data": X, "label": Y[:, None]}, r"an array X.*holds 'data' \(40 × 3\) and 'label' \(40 × 1\)"),
        ({"X": X}, r"the labels as y. It holds 'X' \(40 × 3\)\."),
        ({"X": X.T, "y": Y[:, None]}, r"one label in y for each row.*'X' \(3 × 40\) and 'y' \(40 × 1\)"),
        ({"X": X, "y": np.c_[Y, Y]}, r"one label in y.*'y' \(40 × 2\)"),
        ({"X": X.reshape(40, 1, 3), "y": Y}, r"a matrix.*'X' \(40 × 1 × 3\)"),
        ({"X": X * 1j, "y": Y}, "X as a plain array of real numbers"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(write, kind, arrays, message):
    with pytest.raises(InputError, match=message):
        load_data(write(kind, **arrays))


class CreatesDirectory:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return type(self.path).mkdir, (self.path,)


def test_nothing_is_unpickled(write, tmp_path):
    with pytest.raises(InputError, match="y as pickled objects"):
        load_data(write("npz", X=X, y=np.array([CreatesDirectory(tmp_path / "made")] * 40)))
    assert not (tmp_path / "made").exists()


@both_formats
def test_the_limits_hold_before_an_array_is_loaded(write, monkeypatch, kind):
    path = write(kind, X=X, y=Y)
    monkeypatch.setattr(limits, "MAX_CELLS", 100)
    monkeypatch.setattr(io, "loadmat", None)
    monkeypatch.setattr(np.lib.format, "read_array", None)
    with pytest.raises(InputError, match="40 rows of 4 columns"):
        load_data(path)


@both_formats
def test_a_file_that_is_cut_off_is_refused(write, save, kind):
    with pytest.raises(InputError, match="cut off"):
        load_data(save(write(kind, y=Y, X=X).read_bytes()[:-300]))


def test_matlabs_newest_version_is_refused_with_advice(save):
    with pytest.raises(InputError, match=r"version 7\.3.*'-v7'.*h5py"):
        load_data(save(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\0\2IM".ljust(400, b"\0")))
