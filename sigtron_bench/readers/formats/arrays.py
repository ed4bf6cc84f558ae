"""Read the named arrays of an .npz or .mat file, where `X` holds the features and `y` the labels."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sigtron_bench.errors import InputError
from sigtron_bench.formatting import format_list, quote_text
from sigtron_bench.readers import limits
from sigtron_bench.readers.cells import convert_arrow_array
from sigtron_bench.readers.rows import RowBlock, TableReader
from sigtron_bench.readers.table import Layout, TrainingSchema

Shapes = Mapping[str, tuple[int, ...]]  # by name
_SUPPORTED_DTYPE_KINDS = "biufSU"  # numbers and text


def open_arrays(
    file_name: str,
    description: str,
    shapes: Shapes,
    load_array: Callable[[str], Any],
    schema: TrainingSchema | None,
) -> TableReader:
    """Return a reader with the columns x1, x2, … and y.

    `shapes` has each array's shape by name. `load_array` loads one by name, and is called only after the
    shapes have been validated.
    """
    x_name, y_name = _find_array(shapes, "X"), _find_array(shapes, "y")
    if x_name is None or (y_name is None and not schema):
        raise _make_shape_error(file_name, "needs the features as an array X, and the labels as y", shapes)
    if len(shapes[x_name]) != 2 or not shapes[x_name][1]:
        raise _make_shape_error(file_name, f"needs {x_name} as a matrix of rows and columns", shapes)
    row_count, column_count = shapes[x_name]
    if y_name and shapes[y_name] not in ((row_count,), (row_count, 1), (1, row_count)):
        raise _make_shape_error(file_name, f"needs one label in {y_name} for each row of {x_name}", shapes)
    limits.check_table(file_name, row_count, column_count + 1)

    names = [f"x{number}" for number in range(1, column_count + 1)]
    columns = list(_to_arrow_compatible(load_array(x_name), x_name, file_name).T)
    if y_name:
        names.append("y")
        columns.append(_to_arrow_compatible(load_array(y_name), y_name, file_name).ravel())
    block = RowBlock(
        np.arange(1, row_count + 1), [convert_arrow_array(pa.array(column)) for column in columns]
    )
    return TableReader(Layout(file_name, "arrays", description, tuple(names)), iter([block]), schema)


def _find_array(shapes: Shapes, name: str) -> str | None:
    return next((candidate for candidate in (name, name.swapcase()) if candidate in shapes), None)


def _make_shape_error(file_name: str, problem: str, shapes: Shapes) -> InputError:
    arrays = [f"{quote_text(name)} ({' × '.join(map(str, shape)) or 1})" for name, shape in shapes.items()]
    return InputError(f"{file_name} {problem}. It holds {format_list(arrays, max_items=20) or 'no arrays'}.")


def _to_arrow_compatible(array: NDArray[Any], name: str, file_name: str) -> NDArray[Any]:
    """Convert `array` to a dtype that Arrow supports, in native byte order."""
    if array.dtype.kind not in _SUPPORTED_DTYPE_KINDS:
        raise InputError(f"{file_name} must have {name} as a plain array of real numbers or of text.")
    if array.dtype.type is np.longdouble:  # Arrow has no such type
        return array.astype(np.float64)
    return array.astype(array.dtype.newbyteorder("="), copy=False)
