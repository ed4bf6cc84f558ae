"""The datasets behind imbalanced-learn's `fetch_datasets`."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.datasets.suites.catalog import CatalogEntry
from sigtron_bench.datasets.suites.five_folds import FOLD_COUNT, NEGATIVE, POSITIVE, FiveFoldSuite
from sigtron_bench.datasets.suites.suite import SuiteUrls
from sigtron_bench.errors import WorkError
from sigtron_bench.preprocessing.scaling import Matrix


class ImblearnSuite(FiveFoldSuite):
    """imbalanced-learn's 27 datasets. They have no official folds, so the seed draws five stratified ones."""

    name = "imblearn"
    credit = (
        "The imbalanced-learn datasets were chosen by Ding (2011) and published by Lemaître, Nogueira and "
        "Aridas (2017). Most of the rows are from the donors of the UCI Machine Learning Repository."
    )
    urls = SuiteUrls(
        mirror="https://raw.githubusercontent.com/buptss/OverSample/"
        "1a7e07e2434ea04386add31f7e86b37e1f5fcc37/data/zenodo",
        archive="https://zenodo.org/record/61452/files/benchmark-imbalanced-learn.tar.gz",
        variable_prefix="SIGTRON_BENCH_IMBLEARN",
    )
    uses_seed = True

    def read(self, entry: CatalogEntry, directory: Path, seed: int) -> Dataset:
        """Read `entry` from `directory`, and split it by `seed` so that each row is tested once."""
        x, y = _read_rows(directory / entry.files[0].name, entry.dimensions.features)
        fold_of_row = _assign_stratified_folds(y, seed)
        splits = []
        for fold in range(FOLD_COUNT):
            is_test = fold_of_row == fold
            splits.append(Split(x[~is_test], y[~is_test], x[is_test], y[is_test]))
        return self.build_scaled_dataset(entry, splits, (POSITIVE, NEGATIVE))


def _assign_stratified_folds(labels: NDArray[np.int64], seed: int) -> NDArray[np.int64]:
    """Return each row's fold: the rows are shuffled, sorted by label, and assigned round-robin."""
    # NumPy promises RandomState's stream for all versions. Generator and StratifiedKFold may change.
    shuffled = np.random.RandomState(seed).permutation(len(labels))
    by_class = shuffled[np.argsort(labels[shuffled], kind="stable")]
    folds = np.empty_like(labels)
    folds[by_class] = np.arange(len(labels)) % FOLD_COUNT
    return folds


def _read_rows(path: Path, feature_count: int) -> tuple[Matrix, NDArray[np.int64]]:
    with path.open("rb") as file:
        try:
            arrays = np.load(file, allow_pickle=False)
            x = np.ascontiguousarray(arrays["data"], dtype=np.float64)
            label = arrays["label"]
        except Exception:  # NumPy and zipfile raise many kinds of error on a damaged file
            raise WorkError(f"{path.name} is damaged, or lacks the plain arrays `data` and `label`") from None
    if label.ndim != 1 or len(label) < FOLD_COUNT or x.shape != (len(label), feature_count):
        raise WorkError(f"{path.name} doesn't hold rows of {feature_count} features, each with a label")
    if not np.isfinite(x).all():
        raise WorkError(f"{path.name} holds a value that is infinite or missing")
    if not np.isin(label, (-1, 1)).all():
        raise WorkError(f"{path.name} holds a label other than 1 and -1")
    return x, (label != 1).astype(np.int64)
