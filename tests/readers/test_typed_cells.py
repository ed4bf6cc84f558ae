"""Typed cells read as they would in a CSV file."""

import math

import numpy as np
import pyarrow as pa
import pytest

from sigtron_bench.readers.cells import convert_arrow_array


@pytest.mark.parametrize("arrow_type", [pa.float32(), pa.float64()])
def test_nan_and_null_are_both_empty_cells(arrow_type):
    cells = convert_arrow_array(pa.array([0.1, math.nan, None, 2.0], arrow_type))
    assert cells.get_texts(np.arange(4)).to_pylist() == ["0.1", "", "", "2"]
    np.testing.assert_array_equal(cells.get_numbers("."), [0.1, math.nan, math.nan, 2])
