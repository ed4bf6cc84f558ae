"""Read NumPy's .npz, a zip of arrays, without ever unpickling."""

import zipfile
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from sigtron_bench.errors import InputError
from sigtron_bench.readers import limits
from sigtron_bench.readers.compression import ZIP_SIGNATURE, BinaryFile, translate_errors
from sigtron_bench.readers.formats.arrays import open_arrays
from sigtron_bench.readers.rows import TableReader
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import TrainingSchema


def recognizes(file: BinaryFile) -> bool:
    """Return whether `file` is a zip whose first member, named from byte 30 on, is an .npy file."""
    name_length = int.from_bytes(file.start[26:28], "little")
    return file.start.startswith(ZIP_SIGNATURE) and file.start[30 : 30 + name_length].endswith(b".npy")


def read(file: BinaryFile, spec: DataFile, schema: TrainingSchema | None) -> TableReader:
    """Return a reader of the arrays `X` and `y` in `file`."""
    damage_error = InputError(f"{file.name} can't be read as .npz. It may be cut off or damaged.")
    with translate_errors(damage_error), file.open_seekable() as content, zipfile.ZipFile(content) as archive:
        limits.check_bytes(file.name, sum(member.file_size for member in archive.infolist()))
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        headers = {name: _read_array_header(archive, name) for name in names}

        def load_array(name: str) -> NDArray[Any]:
            if headers[name][1].hasobject:
                raise InputError(
                    f"{file.name} has {name} as pickled objects, which could run code and are not loaded. "
                    f"Save it as {name}.astype(float) or {name}.astype(str)."
                )
            with archive.open(f"{name}.npy") as member:
                return npy.read_array(member, allow_pickle=False)

        shapes = {name: shape for name, (shape, _) in headers.items()}
        return open_arrays(file.name, "NumPy's arrays", shapes, load_array, schema)


def _read_array_header(archive: zipfile.ZipFile, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
    with archive.open(f"{name}.npy") as member:
        is_first_version = npy.read_magic(member) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(member)
    return shape, dtype
