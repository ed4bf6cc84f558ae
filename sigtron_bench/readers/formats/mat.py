"""Read MATLAB's .mat files, in the versions that SciPy supports."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
lazy from scipy import io, sparse

from sigtron_bench.errors import InputError
from sigtron_bench.readers.cells import format_value
from sigtron_bench.readers.compression import BinaryFile, translate_errors
from sigtron_bench.readers.formats.arrays import open_arrays
from sigtron_bench.readers.rows import TableReader
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import TrainingSchema

_OBJECT_ADVICE = "MATLAB's strings and tables can't be read: convert them with cellstr or table2array."


def recognizes(file: BinaryFile) -> bool:
    """Return whether `file` has MATLAB's header, or the extension and the first bytes of version 4."""
    is_version_4 = file.path.suffix.lower() == ".mat" and b"\0\0" in file.start[:4]
    return is_version_4 or bool(re.match(rb"MATLAB \d\.\d MAT-file", file.start))


def read(file: BinaryFile, spec: DataFile, schema: TrainingSchema | None) -> TableReader:
    """Return a reader of the arrays `X` and `y` in `file`."""
    if file.start.startswith(b"MATLAB 7.3"):
        raise InputError(
            f"{file.name} is a .mat file of version 7.3, which can't be read. Load it in MATLAB, and "
            "save('new.mat', 'X', 'y', '-v7'). Or in Python, with h5py and numpy: "
            f"f = h5py.File({str(file.path)!r}); numpy.savez('new.npz', X=f['X'][:].T, y=f['y'][:].T)"
        )
    damage_error = InputError(f"{file.name} can't be read as .mat. It may be cut off or damaged.")
    with translate_errors(damage_error), file.open_seekable() as content:
        # Each variable of version 5 is parsed apart, since scipy can't list a file that has a MATLAB object.
        is_version_5 = io.matlab.matfile_version(content)[0] == 1
        parts = [part for _, part in io.matlab.varmats_from_mat(content)] if is_version_5 else [content]
        shapes, part_by_name = {}, {}
        for part in parts:
            with suppress(TypeError):  # an object, such as a `string` or a `table`, has no shape
                for name, shape, _ in io.whosmat(part):
                    shapes[name], part_by_name[name] = shape, part

        def load_array(name: str) -> Any:
            array = io.loadmat(part_by_name[name], variable_names=[name], spmatrix=False)[name]
            if sparse.issparse(array):
                return array.toarray()
            return _unpack_cells(array) if array.dtype == object else array

        try:
            return open_arrays(file.name, "MATLAB's arrays", shapes, load_array, schema)
        except InputError as error:
            if len(shapes) < len(parts):
                raise InputError(f"{error} {_OBJECT_ADVICE}") from None
            raise


def _unpack_cells(cells: NDArray[Any]) -> NDArray[Any]:
    """Convert a cell array of single numbers or texts to an array of text. Return any other unchanged."""
    if not all(
        isinstance(cell, np.ndarray) and cell.size <= 1 and cell.dtype.kind in "biufU" for cell in cells.flat
    ):
        return cells
    texts = [format_value(cell.item()) if cell.size else "" for cell in cells.flat]
    return np.array(texts, str).reshape(cells.shape)
