"""Store the cells of one column: as text, as typed numbers, or sparsely."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sigtron_bench.readers.numbers import is_number, parse_float

Indices = NDArray[np.int64]
Floats = NDArray[np.float64]
type Texts = pa.Array | pa.ChunkedArray

TEXT = pa.large_string()
_COMMON_MISSING_MARKERS = ["", "?", "NA", "N/A", "NULL", "null"]
_SAMPLE_SIZE = 1_000  # cells
_MAX_UNCACHED_SHARE = 0.2  # of a column's rows
_MAX_EXACT_INTEGER = 2.0**63  # a larger float is written with an exponent


class Cells(ABC):
    """The cells of one column, which can be read both as text and as numbers."""

    @abstractmethod
    def get_texts(self, rows: Indices) -> Texts:
        """Return the texts at the indices `rows`, which must be in ascending order."""

    @abstractmethod
    def get_numbers(self, decimal: str) -> Floats:
        """Return each row's number, or NaN, with `decimal` as the decimal mark. Do not modify the array."""

    def factorize(self, rows: Indices) -> tuple[list[str], Indices]:
        """Apply `factorize` to the texts at the indices `rows`."""
        return factorize(self.get_texts(rows))

    def sample_marked_texts(self, rows: Indices, max_count: int) -> list[str]:
        """Return up to `max_count` texts at `rows` that contain a point or a comma, in row order.

        Typed numbers return no texts, since their decimal mark needs no detection.
        """
        return []

    def may_contain(self, characters: str) -> bool:
        """Return False if the cells are not text, or if no cell contains any of the ASCII `characters`."""
        return False


class TextCells(Cells):
    """Cells that are stored as text, as in a CSV file."""

    def __init__(self, array: Texts) -> None:
        self.array = array
        self._parsed: dict[str, Floats] = {}  # by decimal mark, since every split needs them
        self._encoded: pa.DictionaryArray | None = None  # cached by `factorize`

    def get_texts(self, rows: Indices) -> Texts:
        """Return the texts at the indices `rows`, without copying a contiguous range."""
        if not len(rows):
            return self.array[:0]
        span = self.array[rows[0] : rows[-1] + 1]
        if len(rows) == len(span):
            return span
        if len(rows) < len(span) / 500:
            return make_text_array([self.array[row].as_py() for row in rows.tolist()])
        self.array = combine_chunks(self.array)  # Arrow's `take` would concatenate the chunks in every call
        return self.array.take(rows)

    def factorize(self, rows: Indices) -> tuple[list[str], Indices]:
        """Apply `factorize` to the texts at `rows`. For many `rows`, hash all texts and cache their codes."""
        if self._encoded is None:
            if len(rows) <= _MAX_UNCACHED_SHARE * len(self.array):
                return super().factorize(rows)
            self._encoded = combine_chunks(self.array).dictionary_encode()
        texts, codes = self._encoded.dictionary, self._encoded.indices
        if len(rows) < len(codes):  # renumber by the first occurrence in `rows`
            renumbered = pa.array(codes.to_numpy().take(rows)).dictionary_encode()
            texts, codes = texts.take(renumbered.dictionary), renumbered.indices
        return texts.to_pylist(), codes.to_numpy().astype(np.int64)

    def get_numbers(self, decimal: str) -> Floats:
        """Parse the texts with `decimal` as the decimal mark, and cache the result."""
        if decimal not in self._parsed:
            self._parsed[decimal] = parse_floats(self.array, decimal)
        return self._parsed[decimal]

    def sample_marked_texts(self, rows: Indices, max_count: int) -> list[str]:
        """Return up to `max_count` texts at `rows` that contain a point or a comma, in row order."""
        marked = _filter_marked(self.get_texts(rows[:_SAMPLE_SIZE]))
        if len(marked) < max_count and len(rows) > _SAMPLE_SIZE and self.may_contain(".,"):
            marked = _filter_marked(self.get_texts(rows))
        return marked[:max_count].to_pylist()

    def may_contain(self, characters: str) -> bool:
        """Return False if no cell contains any of the ASCII `characters`."""
        return _search_buffers(self.array, characters)


class DurationCells(TextCells):
    """Cells of a Parquet or pandas duration type, stored as the text of a number of days."""


class BooleanCells(TextCells):
    """Cells of a Parquet or pandas boolean type, stored as the texts True and False."""


class NumberCells(Cells):
    """Cells of a Parquet or pandas numeric type, with null or NaN for a missing value."""

    def __init__(self, array: pa.Array) -> None:
        self._array = array
        self.is_integer: bool = pa.types.is_integer(array.type)
        exact = array.cast(TEXT) if pa.types.is_decimal(array.type) else array  # parsing rounds correctly
        self._values = exact.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)

    def get_texts(self, rows: Indices) -> Texts:
        """Format the numbers at the indices `rows`. An integer keeps every digit, since it may be an ID."""
        numbers = self._array.take(rows)
        texts = numbers.cast(TEXT)
        if pa.types.is_floating(numbers.type):
            is_whole = pc.and_(
                pc.equal(pc.floor(numbers), numbers), pc.less(pc.abs(numbers), _MAX_EXACT_INTEGER)
            )
            texts = pc.if_else(is_whole, pc.if_else(is_whole, numbers, 0).cast(pa.int64()).cast(TEXT), texts)
            texts = pc.if_else(pc.is_nan(numbers), "", texts)
        return texts.fill_null("")

    def get_numbers(self, decimal: str) -> Floats:
        """Return each row's number, or NaN. `decimal` is ignored."""
        return self._values


class SparseCells(Cells):
    """A column of `size` cells that hold `texts` at the indices `rows`, and 0 elsewhere."""

    def __init__(self, size: int, rows: Sequence[int], texts: Sequence[str]) -> None:
        self._size, self._rows, self._stored = size, np.array(rows, np.int64), make_text_array([*texts, "0"])
        self._values = np.array([parse_float(text, ".") for text in texts])

    def get_texts(self, rows: Indices) -> Texts:
        """Return the texts at the indices `rows`, with "0" where no value is stored."""
        stored_indices = np.full(self._size, len(self._rows))
        stored_indices[self._rows] = np.arange(len(self._rows))
        return self._stored.take(stored_indices[rows])

    def get_numbers(self, decimal: str) -> Floats:
        """Return each row's number, or NaN. `decimal` is ignored, since the format has no decimal comma."""
        values = np.zeros(self._size)
        values[self._rows] = self._values
        return values


def format_value(value: object) -> str:
    """Return the cell text of a typed `value` from a workbook or a DataFrame."""
    if isinstance(value, timedelta):
        value = value / timedelta(days=1)  # in days, as in a spreadsheet
    if isinstance(value, float):
        if value.is_integer() and abs(value) < _MAX_EXACT_INTEGER:
            return str(int(value))
        text = repr(float(value))
        # The exponent keeps 1.234 from being read as 1234 beside text cells that have decimal commas.
        return text if "e" in text or not math.isfinite(value) else f"{text}e0"
    return "" if value is None else str(value)


def convert_arrow_array(array: pa.Array | pa.ChunkedArray) -> Cells:
    """Convert `array` to cells whose texts are those that the column would have in a CSV file."""
    if pa.types.is_dictionary(array.type):
        array = combine_chunks(array).dictionary_decode()
    if getattr(array.type, "extension_name", "").startswith("pandas."):
        return _convert_pandas_array(combine_chunks(array))
    arrow_type = array.type
    if pa.types.is_float16(arrow_type) or pa.types.is_float32(arrow_type):
        array = array.cast(TEXT).cast(pa.float64())  # so that 0.1 doesn't become 0.10000000149
    if pa.types.is_floating(arrow_type) or pa.types.is_integer(arrow_type) or pa.types.is_decimal(arrow_type):
        return NumberCells(combine_chunks(array))
    if pa.types.is_boolean(arrow_type):
        return BooleanCells(combine_chunks(pc.if_else(array, "True", "False").cast(TEXT).fill_null("")))
    if pa.types.is_duration(arrow_type):
        return DurationCells(make_text_array([*map(format_value, array.to_pylist())]))
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return TextCells(combine_chunks(array.cast(TEXT).fill_null("")))
    return TextCells(make_text_array([*map(format_value, array.to_pylist())]))


def has_numbers(cells: Cells, rows: int) -> bool:
    """Return whether any of the first `rows` cells is a number, so that categories could look numeric."""
    return any(map(is_number, factorize(cells.get_texts(np.arange(rows)))[0]))


def _convert_pandas_array(array: pa.ExtensionArray) -> Cells:
    """Convert pandas' periods and intervals, which Arrow stores as numbers. A period becomes its start."""
    values = array.type.to_pandas_dtype().__from_arrow__(array)
    if array.type.extension_name == "pandas.period":
        return convert_arrow_array(pa.array(values.to_timestamp(), from_pandas=True))
    texts = ["" if is_na else str(value) for value, is_na in zip(values, values.isna(), strict=True)]
    return TextCells(make_text_array(texts))


def make_text_array(texts: Sequence[str]) -> pa.Array:
    """Convert `texts` to an Arrow array, which takes a fraction of the memory of Python's strings."""
    try:
        return pa.array(texts, TEXT)
    except UnicodeError:  # half of a surrogate pair
        return pa.array([text.encode(errors="replace") for text in texts], TEXT)


def combine_chunks(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Return `array` as one contiguous array, without a copy if it has only one chunk."""
    if not isinstance(array, pa.ChunkedArray):
        return array
    return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()


def factorize(texts: Texts) -> tuple[list[str], Indices]:
    """Return the distinct `texts` in order of first occurrence, and each cell's index in that list."""
    encoded = combine_chunks(texts).dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)


def parse_floats(texts: Texts, decimal: str) -> Floats:
    """Apply `parse_float` to all `texts`. Arrow parses the plain numbers, and rounds as Python does."""
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            _cast_to_floats(texts[:_SAMPLE_SIZE], decimal)  # fail early: a failing cast still scans all cells
            return _cast_to_floats(texts, decimal)
    values, is_unparsed = np.empty(len(texts)), np.ones(len(texts), dtype=bool)
    trimmed = pc.ascii_trim(texts, " ") if _search_buffers(texts, " ") else texts
    for mask_plain in (_mask_likely_plain, _mask_strictly_plain):
        with suppress(pa.ArrowInvalid):
            is_plain = mask_plain(trimmed, decimal).to_numpy(zero_copy_only=False)
            values[is_plain] = _cast_to_floats(trimmed.filter(is_plain), decimal)
            is_unparsed = ~is_plain
            break
    other_texts, codes = factorize(texts.filter(is_unparsed))
    values[is_unparsed] = np.array([parse_float(text, decimal) for text in other_texts])[codes]
    return values


def _mask_likely_plain(texts: Texts, decimal: str) -> Texts:
    is_other = pc.is_in(texts, make_text_array(_COMMON_MISSING_MARKERS))
    return pc.invert(is_other if decimal == "." else pc.or_(is_other, pc.match_substring(texts, ".")))


def _mask_strictly_plain(texts: Texts, decimal: str) -> Texts:
    return pc.match_substring_regex(texts, rf"^-?[0-9]+([{decimal}][0-9]+)?([eE][-+]?[0-9]+)?$")


def _cast_to_floats(texts: Texts, decimal: str) -> Floats:
    with_points = texts if decimal == "." else pc.replace_substring(texts, ",", ".")
    return with_points.cast(pa.float64()).to_numpy()


def _search_buffers(texts: Texts, characters: str) -> bool:
    """Search the raw buffers of `texts` for `characters`, which is far faster than searching each cell."""
    chunks = texts.chunks if isinstance(texts, pa.ChunkedArray) else [texts]
    contents = (bytes(chunk.buffers()[-1] or b"") for chunk in chunks)
    return any(character in content for content in contents for character in characters.encode())


def _filter_marked(texts: Texts) -> Texts:
    return texts.filter(pc.or_(pc.match_substring(texts, "."), pc.match_substring(texts, ",")))
