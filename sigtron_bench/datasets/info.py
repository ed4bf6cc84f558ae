"""A dataset's description, as `run.json` records it: its sizes, classes and imbalance ratios."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigtron_bench.datasets.dataset import OWN_FILE, Dataset, Grouping, Split, combine_fingerprints
from sigtron_bench.functions import class_ratio, scale_class_ratio
from sigtron_bench.preprocessing.sparse import Features, SparseFeatures, stack_rows
from sigtron_bench.records import JsonObject, Record

Ratios = tuple[float | None, ...]  # one for each binary problem, and None where it is undefined


class Dimensions(NamedTuple):
    """The numbers of training rows, test rows, features and classes of a split."""

    train: int
    test: int
    features: int
    classes: int

    def compute_uncached_share(self, cached_bytes: float, bytes_per_value: int) -> float:
        """Return the share of the training matrix that doesn't fit into a cache of `cached_bytes`."""
        total_bytes = bytes_per_value * (self.features + 2) * self.train
        return max(1 - cached_bytes / total_bytes, 0)

    @property
    def problem_count(self) -> int:
        """The number of one-vs-all binary problems."""
        return 1 if self.classes == 2 else self.classes


class SplitInfo(Record):
    """One split's fingerprint, and its row counts by class."""

    fingerprint: str
    train_counts: tuple[int, ...]
    test_counts: tuple[int, ...]


class DatasetInfo(Record):
    """A dataset's record in the manifest. Sizes, counts and ratios refer to the first split.

    `fingerprint` is empty for a dataset that has not been prepared yet.
    """

    fingerprint: str
    origin: str
    train: int
    test: int
    features: int
    classes: tuple[str, ...]
    train_counts: tuple[int, ...] = ()
    test_counts: tuple[int, ...] = ()
    rc: Ratios = ()
    rsc: Ratios = ()
    rc_train: Ratios = ()
    rsc_train: Ratios = ()
    rc_test: Ratios = ()
    rsc_test: Ratios = ()
    notes: tuple[str, ...] = ()
    read_with: JsonObject | None = None
    parent: str | None = None
    warnings: tuple[str, ...] = ()
    grouping: Grouping | None = None
    split_reasons: tuple[str, ...] = ()
    splits: tuple[SplitInfo, ...] = ()  # empty for a single split without a grouping
    entries_per_row: int | None = None  # for sparse features, the mean number of stored entries
    counted: int | None = None  # for a sweep's level, `positive_label` of the unchanged rows
    outer_folds: int | None = (
        None  # the number of folds that replace the published split of a suite's dataset
    )

    @property
    def dimensions(self) -> Dimensions:
        """The sizes from which costs are estimated."""
        return Dimensions(self.train, self.test, self.features, len(self.classes))

    @property
    def all_splits(self) -> tuple[SplitInfo, ...]:
        """The records of all splits. Repeat r uses the split with index r modulo their number."""
        return self.splits or (SplitInfo.model_validate(self, from_attributes=True),)

    @property
    def positive_label(self) -> int:
        """The label that recall and precision refer to: a file's positive class, or else the rarer class."""
        if self.counted is not None:
            return self.counted
        if self.origin == OWN_FILE or len(self.train_counts) != 2:
            return 0
        return 1 if self.train_counts[1] < self.train_counts[0] else 0


def describe_dataset(dataset: Dataset) -> DatasetInfo:
    """Compute the fingerprint, the sizes and the imbalance ratios of `dataset`."""
    class_count = len(dataset.classes)
    splits = tuple(_describe_split(split, class_count) for split in dataset.splits)
    fingerprint = combine_fingerprints([split.fingerprint for split in splits], dataset.grouping)
    first = dataset.splits[0]
    all_labels = np.hstack([first.y_train, first.y_test])
    rc, rsc = compute_imbalance_ratios(stack_rows(first.x_train, first.x_test), all_labels, class_count)
    rc_train, rsc_train = compute_imbalance_ratios(first.x_train, first.y_train, class_count)
    rc_test, rsc_test = compute_imbalance_ratios(first.x_test, first.y_test, class_count)
    return DatasetInfo(
        fingerprint=fingerprint, origin=dataset.origin,
        train=len(first.y_train), test=len(first.y_test), features=first.x_train.shape[1],
        classes=dataset.classes, train_counts=splits[0].train_counts, test_counts=splits[0].test_counts,
        rc=rc, rsc=rsc, rc_train=rc_train, rsc_train=rsc_train, rc_test=rc_test, rsc_test=rsc_test,
        notes=dataset.notes, read_with=dataset.read_with or None, parent=dataset.parent,
        warnings=dataset.warnings, grouping=dataset.grouping, split_reasons=dataset.split_reasons,
        splits=() if fingerprint == splits[0].fingerprint else splits,
        entries_per_row=_count_entries_per_row(dataset),
    )  # fmt: skip


def _count_entries_per_row(dataset: Dataset) -> int | None:
    sparse = [split.x_train for split in dataset.splits if isinstance(split.x_train, SparseFeatures)]
    return max((math.ceil(x.entries.nnz / len(x)) for x in sparse), default=None)


def _describe_split(split: Split, class_count: int) -> SplitInfo:
    train = np.bincount(split.y_train, minlength=class_count).tolist()
    test = np.bincount(split.y_test, minlength=class_count).tolist()
    return SplitInfo(
        fingerprint=split.compute_fingerprint(), train_counts=tuple(train), test_counts=tuple(test)
    )


def compute_imbalance_ratios(x: Features, y: NDArray[np.int64], class_count: int) -> tuple[Ratios, Ratios]:
    """Return the paper's class ratios r_c and scale-class ratios r_sc, one per one-vs-all problem."""
    problem_count = 1 if class_count == 2 else class_count
    if not len(y):  # a split may have no test rows
        return (None,) * problem_count, (None,) * problem_count
    positives = [y == label for label in range(problem_count)]
    return (
        tuple(_replace_nonfinite(class_ratio(positive)) for positive in positives),
        tuple(_replace_nonfinite(_compute_scale_class_ratio(x, positive)) for positive in positives),
    )


def _compute_scale_class_ratio(x: Features, positive: NDArray[np.bool_]) -> float:
    if not isinstance(x, SparseFeatures):
        return scale_class_ratio(x, positive)
    if positive.all() or not positive.any():
        return class_ratio(positive)
    centroids = [x.average_rows(positive), x.average_rows(~positive)]
    return class_ratio(positive) * scale_class_ratio(centroids, [True, False])


def _replace_nonfinite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
