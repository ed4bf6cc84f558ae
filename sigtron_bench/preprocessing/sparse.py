"""Standardized features whose memory is proportional to a file's cells, and not to its one-hot width."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
lazy from scipy import sparse

from sigtron_bench.preprocessing.scaling import Matrix, Scaling

# A category with a smaller share of the training rows is stored only in the rows that have it.
RARE_SHARE = 0.05
_FEATURES_PER_COLUMN, _MIN_EXTRA_FEATURES = 4, 64


def should_use_sparse(widths: Sequence[int]) -> bool:
    """Return whether sparse storage pays off for columns with the feature counts `widths`."""
    return sum(widths) >= _FEATURES_PER_COLUMN * len(widths) + _MIN_EXTRA_FEATURES


def count_max_row_entries(widths: Sequence[int]) -> int:
    """Return an upper bound on a row's stored entries: per column, its frequent categories and one rare."""
    return sum(min(width, round(1 / RARE_SHARE) + 1) for width in widths)


@dataclass(frozen=True, eq=False)
class SparseFeatures:
    """The matrix `entries + offsets`, where `offsets` has one value per feature.

    Centring fills a one-hot column with a small negative number. For a rare category that number is stored
    once, as the feature's offset. All other features have the offset 0.

    `x[rows]` returns `SparseFeatures`, and `x[rows, features]` a dense array.
    """

    entries: Any  # a `scipy.sparse.csr_matrix`
    offsets: Matrix

    @staticmethod
    def from_dense(block: Matrix) -> SparseFeatures:
        """Convert the dense matrix `block`, with all offsets 0."""
        return SparseFeatures(sparse.csr_matrix(block), np.zeros(block.shape[1]))

    @staticmethod
    def from_one_hot(feature_indices: NDArray[np.integer], scaling: Scaling) -> SparseFeatures:
        """Build scaled one-hot features from the index of each row's 1, which is −1 if it has none."""
        row_count, width = len(feature_indices), len(scaling.means)
        unset_and_set = np.repeat([[0.0], [1.0]], width, axis=1)
        scaling.apply(unset_and_set)
        low, high = unset_and_set
        is_rare = np.ldexp(scaling.means, scaling.exponents) < RARE_SHARE

        frequent = np.flatnonzero(~is_rare)
        frequent_values = np.where(feature_indices[:, None] == frequent, high[frequent], low[frequent])
        rare_rows = np.flatnonzero((feature_indices >= 0) & is_rare[feature_indices])
        rare_indices = feature_indices[rare_rows]

        values = np.concatenate([frequent_values.ravel(), (high - low)[rare_indices]])
        rows = np.concatenate([np.repeat(np.arange(row_count), len(frequent)), rare_rows])
        columns = np.concatenate([np.tile(frequent, row_count), rare_indices])
        entries = sparse.csr_matrix((values, (rows, columns)), shape=(row_count, width))
        return SparseFeatures(entries, np.where(is_rare, low, 0))

    @staticmethod
    def stack_columns(blocks: Sequence[SparseFeatures]) -> SparseFeatures:
        """Concatenate the features of `blocks`, which must have the same rows."""
        entries = sparse.hstack([block.entries for block in blocks], format="csr")
        return SparseFeatures(entries, np.concatenate([block.offsets for block in blocks]))

    @staticmethod
    def from_arrays(values: Matrix, columns: Any, row_starts: Any, offsets: Matrix) -> SparseFeatures:
        """Rebuild the features from the result of `to_arrays`."""
        shape = (len(row_starts) - 1, len(offsets))
        return SparseFeatures(sparse.csr_matrix((values, columns, row_starts), shape=shape), offsets)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Return the CSR arrays and the offsets, by name."""
        return {
            "values": self.entries.data,
            "columns": self.entries.indices,
            "row_starts": self.entries.indptr,
            "offsets": self.offsets,
        }

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and features."""
        return self.entries.shape[0], len(self.offsets)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, tuple):
            return SparseFeatures(self.entries[key], self.offsets)
        rows, features = key
        indices = np.arange(len(self.offsets))[features]
        block = self.entries[:, np.atleast_1d(indices)][rows].toarray() + self.offsets[indices]
        return block if np.ndim(indices) else block[:, 0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Matrix:
        """Return the dense matrix, so that `np.asarray` accepts both kinds of `Features`."""
        dense = self.entries.toarray()
        dense += self.offsets
        return np.asarray(dense, dtype)

    def average_rows(self, mask: NDArray[np.bool_]) -> Matrix:
        """Return the mean of each feature over the rows where `mask` is true."""
        return mask @ self.entries / np.count_nonzero(mask) + self.offsets


Features = Matrix | SparseFeatures


def stack_rows(upper: Features, lower: Features) -> Features:
    """Concatenate the rows of `upper` and `lower`, which must come from the same preprocessor."""
    if isinstance(upper, SparseFeatures) and isinstance(lower, SparseFeatures):
        return SparseFeatures(sparse.vstack([upper.entries, lower.entries], format="csr"), upper.offsets)
    return np.vstack([upper, lower])
