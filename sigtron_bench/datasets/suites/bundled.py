"""The three datasets that come with scikit-learn, which need no download."""

from pathlib import Path

import numpy as np
lazy from sklearn import datasets

from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.datasets.info import Dimensions
from sigtron_bench.datasets.suites.catalog import CatalogEntry
from sigtron_bench.datasets.suites.suite import Suite
from sigtron_bench.preprocessing.scaling import standardize
from sigtron_bench.preprocessing.splitting import split_by_class


class BundledSuite(Suite):
    """Small datasets for trying the commands without a network."""

    name = "bundled"
    prefix = "sklearn-"
    version = "scikit-learn"

    def list_entries(self) -> list[CatalogEntry]:
        """Return the three datasets, which belong to no group."""
        return [
            CatalogEntry("sklearn-iris", Dimensions(75, 75, 4, 3)),
            CatalogEntry("sklearn-wine", Dimensions(88, 90, 13, 3)),
            CatalogEntry("sklearn-breast-cancer", Dimensions(285, 284, 30, 2)),
        ]

    def read(self, entry: CatalogEntry, directory: Path, seed: int) -> Dataset:
        """Load the dataset `entry`. `directory` and `seed` are unused."""
        return load_bundled(entry.name)


def load_bundled(name: str) -> Dataset:
    """Load the dataset `name` with half of each class as test rows, as in most of the paper's datasets."""
    short_name = name.removeprefix(BundledSuite.prefix).replace("-", "_")
    load_function = getattr(datasets, f"load_{short_name}")
    bunch = load_function()
    labels = bunch.target.astype(np.int64)
    is_test = split_by_class(labels, share=0.5, seed=0)
    x_train, x_test = bunch.data[~is_test], bunch.data[is_test]
    standardize(x_train, x_test)
    split = Split(x_train, labels[~is_test], x_test, labels[is_test])
    return Dataset(name, [split], tuple(map(str, bunch.target_names)), BundledSuite.name)
