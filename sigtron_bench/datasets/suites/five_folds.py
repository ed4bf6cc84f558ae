"""The base of the two suites of imbalanced datasets, which have two classes and five folds."""

import math
from collections.abc import Iterator, Sequence

from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.datasets.info import DatasetInfo, Dimensions
from sigtron_bench.datasets.suites.catalog import (
    CatalogEntry,
    read_catalog_files,
    read_catalog_rows,
    read_fingerprints,
)
from sigtron_bench.datasets.suites.suite import Suite
from sigtron_bench.errors import WorkError
from sigtron_bench.preprocessing.scaling import standardize

FOLD_COUNT = 5
POSITIVE, NEGATIVE = "positive", "negative"  # as the publishers name the classes

_DEFECTS = {
    "lost decimal points": "Its published files have lost their decimal points, "
    "so that 0.49 became 49 and 0.40 became 4.",
    "fold 1 shares rows with its training file": "In its published files, most of the first fold's test rows "
    "are among that fold's training rows.",
}
# Without a count of the positives, only the publisher's approximate ratio can be checked.
_RATIO_TOLERANCE = 0.1
_STATISTIC_NAMES = ("rows", "positives", "ratio", "test_rows_in_training")


class FiveFoldSuite(Suite):
    """A suite of two-class datasets with five folds, in which the rare class is label 0.

    An entry's `statistics` are `rows`, `ratio` and, where known, `positives` and `test_rows_in_training`. The
    last counts the test rows, over all folds, that equal a training row of their fold in features and label.
    """

    reference_description = "the catalog's sizes and positives"

    def list_entries(self) -> Iterator[CatalogEntry]:
        """Yield the datasets. Each is in the group that is named after the suite, and most are in `rare`."""
        files = read_catalog_files("imbalanced_files.csv")
        fingerprints = read_fingerprints()
        for row in read_catalog_rows("imbalanced_datasets.csv"):
            name = row["dataset"]
            if name.startswith(self.prefix):
                row_count = int(row["rows"])
                test = math.ceil(row_count / FOLD_COUNT)
                yield CatalogEntry(
                    name,
                    Dimensions(row_count - test, test, int(row["features"]), 2),
                    groups=(self.name, "rare") if row["rare"] == "yes" else (self.name,),
                    files=files[name],
                    parent=row["parent"],
                    warnings=(_DEFECTS[row["defect"]],) if row["defect"] else (),
                    statistics={key: float(row[key]) for key in _STATISTIC_NAMES if row[key]},
                    fingerprint=fingerprints.get(name, ""),
                )

    def find_differences(self, entry: CatalogEntry, info: DatasetInfo) -> list[str]:
        """Compare `info` with the catalog. Each split, and all test folds together, must cover every row."""
        row_count = int(entry.statistics["rows"])
        splits = info.all_splits
        test_counts = [sum(split.test_counts[label] for split in splits) for label in (0, 1)]
        if sum(test_counts) != row_count:
            return [f"{sum(test_counts)} rows where the catalog has {row_count}"]
        differences = []
        for number, split in enumerate(splits, start=1):
            actual_count = sum(split.train_counts) + sum(split.test_counts)
            if actual_count != row_count:
                differences.append(f"{actual_count} rows in split {number} where the catalog has {row_count}")
        positives = test_counts[info.classes.index(POSITIVE)]
        ratio = entry.statistics["ratio"]
        if "positives" in entry.statistics:
            if positives != entry.statistics["positives"]:
                differences.append(
                    f"{positives} positives where the catalog has {entry.statistics['positives']:.0f}"
                )
        elif abs(row_count - positives - ratio * positives) > _RATIO_TOLERANCE * ratio * positives:
            differences.append(
                f"{positives} positives where the catalog has about {row_count / (ratio + 1):.0f}"
            )
        return differences

    def format_listing(self, entry: CatalogEntry) -> dict[str, str]:
        """Return the listing's cells for `entry`. `ratio` is the larger class's size over the smaller's."""
        remark = ""
        if entry.warnings:
            remark = "defective"
        elif "rare" in entry.groups:
            remark = "rare"
        repeated_count = entry.statistics.get("test_rows_in_training")
        repeated_share = "?" if repeated_count is None else f"{repeated_count / entry.statistics['rows']:.1%}"
        return {
            "ratio": f"{entry.statistics['ratio']:.2f}",
            "in_training": repeated_share,
            "parent": entry.parent or "",
            "remark": remark,
        }

    def build_scaled_dataset(
        self, entry: CatalogEntry, splits: Sequence[Split], classes: tuple[str, str]
    ) -> Dataset:
        """Standardize each of `splits` in place by its training rows, and return the dataset of `entry`."""
        for number, split in enumerate(splits, start=1):
            if len(set(split.y_train.tolist())) < 2:
                raise WorkError(f"the training rows of split {number} lack a class")
            standardize(split.x_train, split.x_test)
        return Dataset(entry.name, splits, classes, self.name, parent=entry.parent, warnings=entry.warnings)
