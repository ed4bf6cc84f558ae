"""The inner cross-validation folds of one repeat."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigtron_bench.datasets.dataset import Grouping, Split
from sigtron_bench.models.base import Labels
from sigtron_bench.models.sampling import shuffle_row_indices
lazy from sigtron_bench.preprocessing.splitting import make_group_folds, make_time_folds

Fold = tuple[Labels, Labels]  # the training indices and the held-out indices


@dataclass(frozen=True)
class FoldRule:
    """The parameters that determine the inner folds of one repeat. The defaults are the paper's."""

    fold_count: int = 4
    seed: int = 0
    repeat: int = 0
    stratify: bool = False

    def compute_entropy(self, y_train: Labels) -> list[int]:
        """Return the seed material. It hashes `y_train`, so a dataset's name and test rows have no effect."""
        return [self.seed, self.repeat, zlib.crc32(y_train.astype("<i8").tobytes())]

    def generate_seeds(self, y_train: Labels, seed_count: int) -> list[int]:
        """Return `seed_count` seeds for the other random draws of this repeat."""
        return np.random.SeedSequence([*self.compute_entropy(y_train), 1]).generate_state(seed_count).tolist()


def partition_rows(y_train: Labels, rule: FoldRule) -> list[Labels]:
    """Partition the row indices at random. With `rule.stratify`, each class is assigned round-robin."""
    shuffled = shuffle_row_indices(len(y_train), rule.compute_entropy(y_train))
    if rule.stratify:
        by_class = shuffled[np.argsort(y_train[shuffled], kind="stable")]
        parts = [by_class[start :: rule.fold_count] for start in range(rule.fold_count)]
    else:
        parts = np.array_split(shuffled, rule.fold_count)
    return [np.sort(rows) for rows in parts if len(rows)]


def make_inner_folds(split: Split, rule: FoldRule, grouping: Grouping | None = None) -> Sequence[Fold]:
    """Return the folds of the training rows of `split`.

    `grouping` keeps groups together or times in order.
    """
    y, groups = split.y_train, split.groups_train
    if grouping and groups is not None:
        if grouping == "time":
            return make_time_folds(y, groups, rule.fold_count)
        return make_group_folds(y, groups, rule.fold_count, rule.generate_seeds(y, 1)[0])
    all_rows = np.arange(len(y))
    return [(np.delete(all_rows, held_out), held_out) for held_out in partition_rows(y, rule)]
