"""The Delgado collection, on which the paper's study runs."""

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.datasets.info import DatasetInfo, Dimensions
from sigtron_bench.datasets.suites.catalog import (
    CatalogEntry,
    read_catalog_files,
    read_catalog_rows,
    read_fingerprints,
)
from sigtron_bench.datasets.suites.suite import Suite, SuiteUrls
from sigtron_bench.errors import WorkError
from sigtron_bench.preprocessing.scaling import Matrix, standardize

_TOLERANCE = 0.01 + 1e-9  # the paper prints two decimals
# These have a second data file, but the paper's sizes show that it split the first.
_SECOND_FILE_UNUSED = {"annealing", "conn-bench-vowel-deterding", "hill-valley", "soybean"}

_REPOSITORY = "CameronDiao/GLVQ-For-Classification-In-Randomized-NN-And-HDC"
_COMMIT = "dec0fe3169b95a7dc8e224cf1aabcb6be914fc96"
_AUTHORS_ARCHIVE = "persoal.citius.usc.es/manuel.fernandez.delgado/papers/jmlr/data.tar.gz"


class DelgadoSuite(Suite):
    """The paper's 118 datasets. An entry's `statistics` are its ratios, such as `rsc_train` or `rc_min`."""

    name = "delgado"
    prefix = ""
    credit = (
        "The Delgado datasets were collected by Fernández-Delgado, Cernadas, Barro and Amorim (2014), "
        "mostly from the donors of the UCI Machine Learning Repository."
    )
    urls = SuiteUrls(
        mirror=f"https://raw.githubusercontent.com/{_REPOSITORY}/{_COMMIT}/data",
        mirror_archive=f"https://github.com/{_REPOSITORY}/archive/{_COMMIT}.tar.gz",
        archive=f"https://{_AUTHORS_ARCHIVE}",
        plain_archive=f"http://{_AUTHORS_ARCHIVE}",
        variable_prefix="SIGTRON_BENCH",
    )
    reference_description = "the paper's sizes and ratios"
    data_description = "the paper's data"

    def list_entries(self) -> list[CatalogEntry]:
        """Return the datasets in alphabetical order."""
        files = read_catalog_files("files.csv", depth=2)
        fingerprints = read_fingerprints()
        entries = []
        for group in ("two-class", "multi-class"):
            for row in read_catalog_rows(f"paper_datasets_{group.replace('-', '_')}.csv"):
                name = row["dataset"]
                sizes = Dimensions(int(row["train"]), int(row["test"]), int(row["dim"]), int(row["classes"]))
                ratios = {key: float(value) for key, value in row.items() if key.startswith(("rc", "rsc"))}
                entries.append(
                    CatalogEntry(
                        name,
                        sizes,
                        ("all", group),
                        files[name],
                        statistics=ratios,
                        fingerprint=fingerprints.get(name, ""),
                    )
                )
        return sorted(entries, key=lambda entry: entry.name)

    def read(self, entry: CatalogEntry, directory: Path, seed: int) -> Dataset:
        """Read the paper's one split of `entry` from `directory`. `seed` is unused."""
        classes = tuple(map(str, range(entry.dimensions.classes)))
        return Dataset(entry.name, [_read_paper_split(entry, directory)], classes, self.name)

    def find_differences(self, entry: CatalogEntry, info: DatasetInfo) -> list[str]:
        """Compare `info` with the paper's sizes and, only if those are equal, with its ratios."""
        counts = zip(info.train_counts, info.test_counts, strict=True)
        classes_with_rows = sum(train + test > 0 for train, test in counts)
        sizes = (info.train, info.test, info.features, classes_with_rows)
        size_names = ("training rows", "test rows", "features", "classes")
        wrong_sizes = [
            f"{actual} {size_name} where the paper has {expected}"
            for size_name, actual, expected in zip(size_names, sizes, entry.dimensions, strict=True)
            if actual != expected
        ]
        if wrong_sizes:
            return wrong_sizes
        wrong_ratios = []
        for key, expected in entry.statistics.items():
            actual = _get_ratio(info, key)
            if abs(actual - expected) > _TOLERANCE:
                wrong_ratios.append(f"{key} is {actual:.2f} where the paper has {expected:.2f}")
        return wrong_ratios

    def format_listing(self, entry: CatalogEntry) -> dict[str, str]:
        """Return the paper's ratios over all rows. With more than two classes, their minimum and maximum."""

        def format_range(ratio: str) -> str:
            keys = (ratio, f"{ratio}_min", f"{ratio}_max")
            return "-".join(f"{entry.statistics[key]:.2f}" for key in keys if key in entry.statistics)

        return {"r_c": format_range("rc"), "r_sc": format_range("rsc")}


def _get_ratio(info: DatasetInfo, key: str) -> float:
    """Return the ratio `key` of `info`. A key such as `rsc_train_max` is the maximum over the classes."""
    values = getattr(info, key.removesuffix("_min").removesuffix("_max"))
    ratios = [float("inf") if value is None else value for value in values]
    return max(ratios) if key.endswith("_max") else min(ratios)


def _read_paper_split(entry: CatalogEntry, directory: Path) -> Split:
    """Read `entry` from `directory`, split and scaled as in the paper."""
    names = _read_data_file_names(directory / f"{entry.directory}.txt")
    x, y = _read_rows(directory / names[0], entry)
    if len(names) == 2 and entry.name not in _SECOND_FILE_UNUSED:
        x_train, y_train = x, y
        x_test, y_test = _read_rows(directory / names[1], entry)
        # The paper's protocol: each file by its own mean and deviation.
        standardize(x_train)
        standardize(x_test)
    else:  # the published file is already standardized
        train, test = _read_split(directory / "conxuntos.dat", len(y))
        x_train, y_train = x[train], y[train]
        x_test, y_test = x[test], y[test]
    return Split(x_train, y_train, x_test, y_test)


def _read_lines(path: Path) -> list[str]:
    if not path.is_file():
        raise WorkError(f"the source lacks {path.name}")
    return path.read_text(encoding="utf-8-sig", errors="replace").splitlines()


def _read_data_file_names(description_path: Path) -> list[str]:
    values = {}
    for line in _read_lines(description_path):
        key, _, value = line.partition("=")
        values[key.strip()] = value.strip()
    # The keys are Galician: the number of files, and the name of each.
    keys = ["fich1", "fich2"] if values.get("n_arquivos") == "2" else ["fich1"]
    if not all(values.get(key) for key in keys):
        raise WorkError(f"{description_path.name} doesn't name the data files")
    return [Path(values[key]).name for key in keys]


def _read_rows(path: Path, entry: CatalogEntry) -> tuple[Matrix, NDArray[np.int64]]:
    """Return the features and the labels in `path`, whose lines hold a row number, features and a class."""
    feature_count, class_count = entry.dimensions.features, entry.dimensions.classes
    try:
        with warnings.catch_warnings(action="ignore"):  # about an empty file, which is refused below
            table = np.loadtxt(_read_lines(path), skiprows=1, ndmin=2)
    except ValueError as error:
        cause = str(error).partition(";")[0].rstrip(".")  # without numpy's advice to programmers
        raise WorkError(f"{path.name} is damaged: {cause}") from None
    if table.shape[1] != feature_count + 2:
        raise WorkError(f"{path.name} doesn't hold rows of {feature_count} features and a class")
    if not np.isfinite(table).all():
        raise WorkError(f"{path.name} holds a value that is infinite or missing")
    if not np.isin(table[:, -1], range(class_count)).all():
        raise WorkError(f"{path.name} holds a class other than 0 to {class_count - 1}")
    return table[:, 1:-1].copy(), table[:, -1].astype(np.int64)


def _read_split(path: Path, row_count: int) -> tuple[list[int], list[int]]:
    try:
        train_line, test_line = _read_lines(path)[:2]
        train = [int(number) for number in train_line.split()]
        test = [int(number) for number in test_line.split()]
    except ValueError:
        raise WorkError(f"{path.name} doesn't hold two lines of row numbers") from None
    if not (train and test) or sorted(train + test) != list(range(row_count)):
        index_count = len(train) + len(test)
        raise WorkError(
            f"the {index_count} row numbers in {path.name} don't split the data file's {row_count} rows"
        )
    return train, test
