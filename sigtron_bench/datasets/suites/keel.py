"""KEEL's imbalanced two-class datasets, with their official folds."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sigtron_bench.datasets.archives import read_members
from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.datasets.suites.catalog import CatalogEntry
from sigtron_bench.datasets.suites.five_folds import FOLD_COUNT, NEGATIVE, POSITIVE, FiveFoldSuite
from sigtron_bench.datasets.suites.suite import SuiteUrls
from sigtron_bench.errors import InputError, WorkError
from sigtron_bench.preprocessing.scaling import Matrix
lazy from sigtron_bench.readers.formats.arff import Attribute, parse_arff

_REPOSITORY = "xehivs/folk"
_COMMIT = "4e6a0512f57aefea03478d93b15779b2b8e180fc"


@dataclass(frozen=True)
class KeelRows:
    """The rows of one file. A nominal column holds text, and any other column float64."""

    columns: list[NDArray]
    labels: NDArray[np.str_]


class KeelSuite(FiveFoldSuite):
    """KEEL's 100 datasets. Split k is fold k of the five official folds."""

    name = "keel"
    credit = (
        "The KEEL datasets and their folds are those of Alcalá-Fdez et al. (2011), "
        "who had most of the rows from the donors of the UCI Machine Learning Repository."
    )
    urls = SuiteUrls(
        mirror=f"https://raw.githubusercontent.com/{_REPOSITORY}/{_COMMIT}/datasets",
        archive=f"https://github.com/{_REPOSITORY}/archive/{_COMMIT}.tar.gz",
        variable_prefix="SIGTRON_BENCH_KEEL",
    )

    def read(self, entry: CatalogEntry, directory: Path, seed: int) -> Dataset:
        """Read the five splits of `entry` from `directory`. `seed` is unused."""
        splits, classes = read_unscaled_splits(entry, directory)
        return self.build_scaled_dataset(entry, splits, classes)


def read_unscaled_splits(entry: CatalogEntry, directory: Path) -> tuple[list[Split], tuple[str, str]]:
    """Return the five encoded splits of `entry`, and the class names with the rare class first."""
    folds = read_folds(entry, directory)
    # What KEEL calls positive is not always the rarer class.
    first_train, _ = folds[0]
    is_positive_rare = np.mean(first_train.labels == POSITIVE) <= 0.5
    rare, common = (POSITIVE, NEGATIVE) if is_positive_rare else (NEGATIVE, POSITIVE)

    def encode_labels(rows: KeelRows) -> NDArray[np.int64]:
        return (rows.labels == common).astype(np.int64)

    splits = [
        Split(
            _encode_features(train, train),
            encode_labels(train),
            _encode_features(test, train),
            encode_labels(test),
        )
        for train, test in folds
    ]
    return splits, (rare, common)


def _encode_features(rows: KeelRows, train: KeelRows) -> Matrix:
    """One-hot encode the nominal columns of `rows` by the sorted values in `train`.

    A column with two values gives one feature. The catalog's fingerprints depend on this order of features,
    which differs from that of the encoders for users' files.
    """
    features = []
    for column, training_column in zip(rows.columns, train.columns, strict=True):
        if column.dtype == np.float64:
            features.append(column)
        else:
            values = np.unique(training_column)
            if len(values) == 2:
                values = values[1:]
            features += [column == value for value in values]
    return np.column_stack(features).astype(np.float64, order="C")


def read_folds(entry: CatalogEntry, directory: Path) -> list[tuple[KeelRows, KeelRows]]:
    """Return the training and the test rows of each fold of `entry`, from ten files or a zip of them."""
    contents: dict[str, bytes] = {}
    for file in entry.files:
        path = directory / file.name
        if not path.is_file():
            raise WorkError(f"the source lacks {file.name}")
        if path.suffix == ".zip":
            contents |= read_members(path, ".dat")
        else:
            contents[path.name] = path.read_bytes()

    def read_rows(suffix: str) -> KeelRows:
        # Match only the suffix, since a zip and its members don't always spell the name alike.
        names = [name for name in contents if name.endswith(suffix)]
        if len(names) != 1:
            raise WorkError(f"{entry.files[0].name} holds {len(names)} files named *{suffix}, and not one")
        return _parse_file(names[0], contents[names[0]], entry.dimensions.features)

    folds = [
        (read_rows(f"-{FOLD_COUNT}-{k}tra.dat"), read_rows(f"-{FOLD_COUNT}-{k}tst.dat"))
        for k in range(1, FOLD_COUNT + 1)
    ]
    column_types = {tuple(column.dtype.kind for column in part.columns) for fold in folds for part in fold}
    if len(column_types) > 1:
        raise WorkError("its files disagree on which columns are nominal")
    return folds


def _parse_file(name: str, content: bytes, feature_count: int) -> KeelRows:
    try:
        parsed = parse_arff(name, content.decode("utf-8-sig", "replace").splitlines())
        attributes, rows = parsed.attributes, [cells for _, cells in parsed.rows]
    except InputError as error:
        raise WorkError(str(error).removesuffix(".")) from None
    if len(attributes) != feature_count + 1 or not rows:
        raise WorkError(f"{name} doesn't hold rows of {feature_count} features and a class")
    *cells_by_column, labels = zip(*rows, strict=True)
    columns = [
        _parse_column(name, attribute, cells)
        for attribute, cells in zip(attributes[:-1], cells_by_column, strict=True)
    ]
    return KeelRows(columns, _parse_nominal_column(name, labels, {POSITIVE, NEGATIVE}))


def _parse_column(name: str, attribute: Attribute, cells: tuple[str, ...]) -> NDArray:
    if attribute.categories:
        return _parse_nominal_column(name, cells, set(attribute.categories))
    try:
        numbers = np.array(cells, dtype=np.float64)
    except ValueError as error:
        raise WorkError(f"{name} is damaged: {error}") from None
    if not np.isfinite(numbers).all():
        raise WorkError(f"{name} holds a value that is infinite or missing")
    return numbers


def _parse_nominal_column(name: str, cells: tuple[str, ...], categories: set[str]) -> NDArray[np.str_]:
    undeclared = set(cells) - categories
    if undeclared:
        raise WorkError(f"{name} holds '{min(undeclared)}', which is not among its column's values")
    return np.array(cells)
