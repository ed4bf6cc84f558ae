"""Read a pandas DataFrame, or any DataFrame that exports Arrow data, as polars does."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
lazy import pandas as pd

from sigtron_bench.errors import InputError
from sigtron_bench.readers import limits
from sigtron_bench.readers.cells import (
    Cells,
    NumberCells,
    TextCells,
    convert_arrow_array,
    format_value,
    has_numbers,
    make_text_array,
)
from sigtron_bench.readers.compression import translate_errors
from sigtron_bench.readers.normalization import clean_text, normalize_value, strip_quotes
from sigtron_bench.readers.rows import RowBlock, TableReader
from sigtron_bench.readers.table import DeclaredType, Layout, TableColumn, TrainingSchema

# What `read_csv` turns into NaN by default, in lower case.
_READ_AS_NAN = {
    "#n/a", "#n/a n/a", "#na", "-1.#ind", "-1.#qnan", "-nan", "1.#ind", "1.#qnan", "<na>", "n/a", "na",
    "nan", "none", "null",
}  # fmt: skip


def open_frame(frame: Any, schema: TrainingSchema | None, name: str = "The DataFrame") -> TableReader:
    """Return a reader of the index and then the columns of `frame`, as in its CSV file.

    `schema` describes the training file if the rows are to be predicted. `name` is used in messages.
    """
    if not isinstance(frame, pd.DataFrame):
        with translate_errors(InputError(f"{name} has a column of an unknown type. Convert it to pandas.")):
            frame = pa.table(frame).to_pandas(integer_object_nulls=True)
    if frame.columns.empty or (not schema and frame.empty):
        raise InputError(f"{name} is empty.")
    limits.check_shape(name, *frame.shape)
    names = [clean_text(strip_quotes(str(label))) for label in frame.columns]
    columns = [series for _, series in frame.items()]
    is_numbered = list(frame.columns) == list(range(frame.shape[1]))
    if schema and is_numbered and "0" not in schema.names:
        names = [""] * len(names)
    else:
        levels = _get_index_levels(frame, names)
        names = [*levels, *names]
        columns = [*levels.values(), *columns]
    if not schema and len(names) < 2:
        raise InputError(f"{name} has too few columns. It needs features and a target.")
    cells = [_convert_series(series) for series in columns]
    declared: dict[int, DeclaredType] = {
        index: "category"
        for index, series in enumerate(columns)
        if isinstance(series.dtype, pd.CategoricalDtype) and has_numbers(cells[index], len(frame))
    }
    layout = Layout(name, "frame", "a table in memory", tuple(names), declared_types=declared)
    return TableReader(layout, iter([RowBlock(np.arange(len(frame)), cells)]), schema)


def _get_index_levels(frame: pd.DataFrame, column_names: list[str]) -> dict[str, pd.Series]:
    """Return the index levels of `frame` that hold data, by name: named levels, and unnamed dates."""
    levels = {}
    for level, label in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        name = "" if label is None else clean_text(str(label))
        holds_data = bool(name) or isinstance(values, pd.DatetimeIndex | pd.PeriodIndex)
        if holds_data and name not in column_names:
            levels[name] = values.to_series()
    return levels


def find_lost_categories(column: TableColumn, categories: Sequence[str], as_written: bool) -> list[str]:
    """Return the `categories` that `pandas.read_csv` alters, if `column` holds their altered values.

    For example, NA becomes NaN, and 007 becomes 7. `as_written` says whether the categories' case matters.
    """
    texts = set(column.factorize()[0])
    numbers = set(map(normalize_value, texts)) if isinstance(column.cells, NumberCells) else set()
    value_counts = Counter(map(normalize_value, categories))

    def is_lost(category: str) -> bool:
        if category.lower() in _READ_AS_NAN:
            return "" in texts and category.lower() not in map(str.lower, texts)
        if category.lower() in ("true", "false"):
            return as_written and category not in texts and category.title() in texts
        number = normalize_value(category)  # 7 still matches 007, unless another category equals 7
        return number != category and number in numbers and value_counts[number] > 1

    return [*filter(is_lost, categories)]


def _convert_series(series: pd.Series) -> Cells:
    # Arrow rejects sparse columns, and columns that mix numbers and text.
    with suppress(pa.ArrowException, OverflowError, TypeError, UnicodeError):
        values = series.to_numpy() if isinstance(series.dtype, np.dtype) else series  # far quicker for Arrow
        return convert_arrow_array(pa.array(values, from_pandas=True))
    texts = ["" if is_na else format_value(value) for value, is_na in zip(series, series.isna(), strict=True)]
    return TextCells(make_text_array(texts))
