"""Split a dataset of the catalog into outer folds, in place of its published split."""

from dataclasses import replace

import numpy as np

from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.errors import InputError, format_option
from sigtron_bench.preprocessing.scaling import standardize
from sigtron_bench.preprocessing.splitting import make_group_folds


def split_into_outer_folds(dataset: Dataset, fold_count: int, seed: int) -> Dataset:
    """Return `dataset` with a split for each of up to `fold_count` stratified folds of all its rows.

    Each split is standardized by its own training rows.
    """
    x, y = np.vstack([dataset.x_train, dataset.x_test]), np.hstack([dataset.y_train, dataset.y_test])
    try:
        folds = make_group_folds(y, np.arange(len(y)), fold_count, seed)
    except InputError:
        raise InputError(
            f"{dataset.name} has too few rows of its classes for {format_option('outer_folds', fold_count)}."
        ) from None
    splits = [Split(x[train], y[train], x[test], y[test]) for train, test in folds]
    for split in splits:
        standardize(split.x_train, split.x_test)
    return replace(dataset, splits=tuple(splits))
