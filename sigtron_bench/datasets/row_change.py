"""The change that a sweep makes to a split's training rows, stored without the unchanged features."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigtron_bench.datasets.dataset import Split

# The file names of `RowChange`'s fields, which are part of its fingerprint.
_STORED_NAMES = ("y", "kept", "x")


class RowChange(NamedTuple):
    """The labels of the changed training rows, and where their features come from.

    Any `x` counts as a change, so a condition that leaves the features as they are must leave it None.
    """

    y: NDArray[np.integer]
    row_indices: NDArray[np.integer] | None = None  # the split's rows that remain, or None for all
    x: NDArray[np.floating] | None = None  # the features, if they are not rows of the split

    @staticmethod
    def from_rows(split: Split, x: NDArray[np.floating], y: NDArray[np.integer]) -> RowChange:
        """Return the change that turns the training rows of `split` into `x` and `y`."""
        if np.array_equal(x, split.x_train):
            return RowChange(y)
        index_by_row = {row.tobytes(): index for index, row in enumerate(split.x_train)}
        row_indices = np.array([index_by_row.get(row.tobytes(), -1) for row in x])
        # Groups and times belong to row indices, which duplicate rows would confuse.
        if row_indices.min() >= 0 and split.groups_train is None:
            return RowChange(y, row_indices)
        return RowChange(y, x=x)

    @staticmethod
    def from_arrays(arrays: Mapping[str, NDArray[Any]]) -> RowChange:
        """Return the change whose `to_arrays` gave `arrays`."""
        return RowChange._make(map(arrays.get, _STORED_NAMES))

    def modifies(self, split: Split) -> bool:
        """Return whether applying this change alters the training rows of `split`."""
        has_all_rows = self.row_indices is None or np.array_equal(self.row_indices, range(len(split.y_train)))
        return not (has_all_rows and self.x is None and np.array_equal(self.y, split.y_train))

    def equals(self, other: RowChange) -> bool:
        """Return whether `other` has the same arrays."""
        return all(np.array_equal(*pair) for pair in zip(self, other, strict=True))  # type: ignore[arg-type]

    def apply_to(self, split: Split) -> Split:
        """Return a copy of `split` with the changed training rows."""
        x, groups = split.x_train if self.x is None else self.x, split.groups_train
        if self.row_indices is not None:
            x, groups = x[self.row_indices], None if groups is None else groups[self.row_indices]
        return replace(split, x_train=x, y_train=self.y.astype(np.int64), groups_train=groups)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Return the arrays by their stored names, with integers in the smallest sufficient dtype."""
        return {
            name: array if name == "x" else array.astype(np.min_scalar_type(int(array.max())))
            for name, array in zip(_STORED_NAMES, self, strict=True)
            if array is not None
        }

    def compute_fingerprint(self) -> str:
        """Return a hash of the arrays. As for a split, the features are rounded to float32."""
        digest = hashlib.sha256()
        for name, array in self.to_arrays().items():
            rounded = array.astype("<f4") + np.float32(0) if name == "x" else array.astype("<i8")
            digest.update(f"{name}{array.shape}".encode() + rounded.tobytes())
        return digest.hexdigest()[:32]
