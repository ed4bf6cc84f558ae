"""`Dataset` and `Split`: the common in-memory form of all suites' datasets and users' files."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sigtron_bench.preprocessing.sparse import SparseFeatures
from sigtron_bench.records import JsonObject

# What constrains every split and fold: rows of one group stay together, or rows are split in time order.
Grouping = Literal["group", "time"]
OWN_FILE = "file"  # the `origin` of a user's data. Other datasets have their suite's name.


@dataclass(frozen=True)
class Split:
    """Training rows and test rows, encoded and scaled. With two classes, a high score means label 0.

    The class that recall and precision describe is `DatasetInfo.positive_label`, which may be 1.
    The features are arrays of float64. Only `fit` may make `SparseFeatures` instead.
    """

    x_train: Any
    y_train: NDArray[np.int64]
    x_test: Any
    y_test: NDArray[np.int64]
    # If the dataset has a grouping: each row's group number, or the rank of its time.
    groups_train: NDArray[np.int64] | None = None
    groups_test: NDArray[np.int64] | None = None

    def to_arrays(self) -> dict[str, NDArray[np.number]]:
        """Return the existing arrays by field name. Sparse parts have names like `x_train.values`."""
        arrays: dict[str, NDArray[np.number]] = {}
        for name in (member.name for member in fields(Split)):
            value = getattr(self, name)
            if isinstance(value, SparseFeatures):
                arrays |= {f"{name}.{part}": array for part, array in value.to_arrays().items()}
            elif value is not None:
                arrays[name] = value
        return arrays

    @staticmethod
    def from_arrays(arrays: Mapping[str, NDArray[np.number]]) -> Split:
        """Rebuild a split from the result of `to_arrays`."""
        members: dict[str, Any] = {}
        sparse_parts: dict[str, dict[str, Any]] = defaultdict(dict)
        for key, array in arrays.items():
            name, _, part = key.partition(".")
            if part:
                sparse_parts[name][part] = array
            else:
                members[name] = array
        for name, parts in sparse_parts.items():
            members[name] = SparseFeatures.from_arrays(**parts)
        return Split(**members)

    def compute_fingerprint(self) -> str:
        """Return a hash of the arrays, rounded to float32 so that it is equal on all machines."""
        digest = hashlib.sha256()
        for array in self.to_arrays().values():
            rounded = array.astype("<f4") + np.float32(0)  # adding 0 turns −0 into 0
            digest.update(repr(rounded.shape).encode() + rounded.tobytes())
        return digest.hexdigest()[:32]


@dataclass(frozen=True)
class Dataset:
    """One or more splits, whose labels index `classes`. The array properties refer to the first split."""

    name: str
    splits: Sequence[Split]
    classes: tuple[str, ...]
    origin: str
    # For a user's file: sentences on how it was read, and the arguments of `load_data` that reproduce it.
    notes: tuple[str, ...] = ()
    read_with: JsonObject = field(default_factory=dict)
    parent: str | None = None  # the source table, which other datasets may share
    warnings: tuple[str, ...] = ()  # reasons to doubt scores on this dataset
    grouping: Grouping | None = None
    split_reasons: tuple[str, ...] = ()  # the notes on how copies, groups or drift changed the split
    # For a user's file, before caching: the line numbers of each split's test rows.
    test_lines: tuple[NDArray[np.int64], ...] = ()
    row_hashes: NDArray[np.uint64] | None = None  # only before caching, and only if requested

    @property
    def x_train(self) -> NDArray[np.float64]:
        """The features of the training rows."""
        return np.asarray(self.splits[0].x_train)

    @property
    def y_train(self) -> NDArray[np.int64]:
        """The labels of the training rows."""
        return self.splits[0].y_train

    @property
    def x_test(self) -> NDArray[np.float64]:
        """The features of the test rows."""
        return np.asarray(self.splits[0].x_test)

    @property
    def y_test(self) -> NDArray[np.int64]:
        """The labels of the test rows."""
        return self.splits[0].y_test

    def compute_fingerprint(self) -> str:
        """Return a hash of all splits and the grouping."""
        return combine_fingerprints([split.compute_fingerprint() for split in self.splits], self.grouping)


def combine_fingerprints(split_fingerprints: Sequence[str], grouping: Grouping | None) -> str:
    """Return a dataset's fingerprint. With a single split and no `grouping`, that is the split's."""
    parts = [*split_fingerprints, grouping] if grouping else split_fingerprints
    return parts[0] if len(parts) == 1 else hashlib.sha256(" ".join(parts).encode()).hexdigest()[:32]
