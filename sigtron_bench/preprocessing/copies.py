"""Detect copies of a row, and tell them from rows that are equal by chance."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from sigtron_bench.preprocessing.encoders import CategoryEncoder, NumberEncoder, encode_values
from sigtron_bench.preprocessing.matching import TableRows
from sigtron_bench.preprocessing.preprocessor import Preprocessor
from sigtron_bench.preprocessing.splitting import Integers
from sigtron_bench.readers.cells import Floats
from sigtron_bench.readers.normalization import ValueNormalizer

type Hashes = NDArray[np.uint64]

# A class has copies if this many of its distinct rows recur, beyond an upper bound on what chance gives.
_MIN_COPIED_COUNT = 3
_MIN_COPIED_SHARE = 0.01
_CHANCE_FACTOR = 2  # on the estimate, which dependent columns make too low
_CHANCE_DEVIATIONS = 2  # Poisson standard deviations above that
_FIRST_BATCH_SIZE = 4  # columns


def hash_columns(columns: Iterable[Floats], initial_values: Integers | Hashes) -> Hashes:
    """Return a hash of each row's entry in `initial_values` and in every column."""
    hashes = initial_values.astype(np.uint64)
    for values in columns:
        hashes *= np.uint64(0x9E3779B97F4A7C15)
        hashes += values.view(np.uint64)
        hashes ^= hashes >> np.uint64(29)
    return hashes


class RowValues:
    """The cells of the columns that `preprocessor` uses, over the concatenated rows of `parts`.

    Cells are compared instead of features, because different cells can be encoded alike.
    """

    def __init__(
        self, preprocessor: Preprocessor, parts: Sequence[TableRows], excluded_column: int | None = None
    ) -> None:
        self._preprocessor, self._parts, self._excluded_column = preprocessor, parts, excluded_column
        # For each row, the index of the first row with equal cells.
        self.row_ids = _find_first_equal_rows(self._read_columns(), sum(map(len, parts)))

    def has_copies(self, y: Integers, row_indices: Integers) -> bool:
        """Return whether, among `row_indices`, some class of `y` has more equal rows than chance explains.

        Each distinct row counts once, so a single frequent row, such as one of zeros, is no evidence.
        """
        if np.array_equal(self.row_ids, np.arange(len(self.row_ids))):
            return False
        for label in np.unique(y[row_indices]):
            is_in_class = y[row_indices] == label
            class_indices, other_indices = row_indices[is_in_class], row_indices[~is_in_class]
            ids, first, counts = np.unique(self.row_ids[class_indices], return_index=True, return_counts=True)
            excess = np.count_nonzero(counts > 1) - max(_MIN_COPIED_COUNT, _MIN_COPIED_SHARE * len(counts))
            if excess < 0:
                continue
            # A row that the other classes have too is a common one, and no copy.
            other_counts = np.bincount(self.row_ids[other_indices], minlength=len(self.row_ids))[ids]
            columns = (values[class_indices[first]] for values in self._read_columns())
            expected_equal = np.maximum(
                other_counts * len(class_indices) / max(len(other_indices), 1),
                _estimate_equal_counts(columns, counts),
            )
            chance_count = np.minimum(_CHANCE_FACTOR * expected_equal, 1).sum()
            if excess >= chance_count + _CHANCE_DEVIATIONS * np.sqrt(chance_count):
                return True
        return False

    def _read_columns(self) -> Iterator[Floats]:
        """Yield a number per row for each column, which is equal where the cells mean the same."""
        missing = self._preprocessor.reading.missing
        for column_index, encoder in self._preprocessor.encoders.items():
            if column_index == self._excluded_column:
                continue
            columns = [part.get_column(column_index) for part in self._parts]
            if isinstance(encoder, CategoryEncoder):
                codes = encode_values(columns, ValueNormalizer(missing, encoder.as_written))
                values = np.concatenate(codes, dtype=float)
            elif isinstance(encoder, NumberEncoder):
                values = np.concatenate([encoder.read(column, missing)[0] for column in columns])
            else:
                values = np.concatenate([encoder.read(column, missing).instants for column in columns])
            yield np.where(np.isnan(values), np.inf, values + 0.0)  # −0 is 0, and NaN has many forms


def _find_first_equal_rows(columns: Iterator[Floats], row_count: int) -> Integers:
    """Return the index of the first row that equals each row in all `columns`.

    The columns are hashed in batches of doubling size. Once all rows differ, the rest is not read.
    """
    hashes, batch_size = np.zeros(row_count, np.uint64), _FIRST_BATCH_SIZE
    for first_column in columns:
        hashes = hash_columns(chain([first_column], islice(columns, batch_size - 1)), hashes)
        if np.diff(np.sort(hashes)).all():
            return np.arange(row_count)
        batch_size *= 2
    _, first_indices, codes = np.unique(hashes, return_index=True, return_inverse=True)
    return first_indices[codes]


def _estimate_equal_counts(columns: Iterable[Floats], counts: Integers) -> Floats:
    """Estimate how many other rows equal each distinct row by chance. `counts` has their multiplicities.

    Rows that are equal by chance come with rows that differ in one column only, and copies do not. For one
    row and one column, the other rows form a 2×2 table: equal or not in that column, and in all the rest.
    Three cells predict the fourth, the equal rows, however the rest of the columns depend on one another.
    """
    blocks = list(_merge_redundant_columns(columns))
    if len(blocks) < 2:  # the values of one variable may well recur
        return np.ones(len(counts))
    random = np.random.RandomState(0)
    block_hashes = [random.randint(2**64, size=codes.max() + 1, dtype=np.uint64)[codes] for codes in blocks]
    row_hashes = np.sum(block_hashes, axis=0)
    expected_equal = np.zeros(len(counts))
    for codes, hashes in zip(blocks, block_hashes, strict=True):
        rest_codes = np.unique(row_hashes - hashes, return_inverse=True)[1]
        only_rest_equal = np.bincount(rest_codes, counts)[rest_codes] - counts
        only_block_equal = np.bincount(codes, counts)[codes] - counts
        neither_equal = counts.sum() - counts - only_rest_equal - only_block_equal
        estimate = only_rest_equal * only_block_equal / np.maximum(neither_equal, 1)
        expected_equal = np.maximum(expected_equal, estimate)
    return expected_equal


def _merge_redundant_columns(columns: Iterable[Floats]) -> Iterator[Integers]:
    """Yield value codes, one array for each run of adjacent columns that encode a single variable.

    One-hot columns are such a run, as are a product and its price. No row differs in just one of them.
    """
    block: Integers | None = None
    for values in columns:
        codes = np.unique(values, return_inverse=True)[1]
        if not codes.any():
            continue
        if block is not None:
            joint_codes = np.unique(block * (codes.max() + 1) + codes, return_inverse=True)[1]
            # Columns without recurring values determine one another trivially.
            if joint_codes.max() <= min(int(block.max() + codes.max()), len(codes) // 2):
                block = joint_codes
                continue
            yield block
        block = codes
    if block is not None:
        yield block
