"""Average the datasets that derive from one table, their parent, since they are not independent."""

import pandas as pd

from sigtron_bench.analysis.ties import compute_column_means, merge_ties
from sigtron_bench.storage.manifest import Manifest


class Parents:
    """The parent of each dataset in `manifest`. A dataset without a parent is its own parent."""

    def __init__(self, manifest: Manifest) -> None:
        # The prefix keeps a user's file apart from a parent of the same name.
        self._parent_by_dataset = {
            name: f"dataset {name}" if info.parent is None else f"parent {info.parent}"
            for name, info in manifest.datasets.items()
        }

    def count(self, datasets: list[str]) -> int:
        """Return the number of distinct parents of `datasets`."""
        return len({self._parent_by_dataset[name] for name in datasets})

    def average_by_parent(self, by_dataset: pd.DataFrame) -> pd.DataFrame:
        """Return a row per parent, with the mean of its datasets' rows in `by_dataset`."""
        means = by_dataset.groupby(by_dataset.index.map(self._parent_by_dataset), sort=False).mean()
        return pd.DataFrame(merge_ties(means.to_numpy(dtype=float)), means.index, means.columns)

    def compute_overall_means(self, by_dataset: pd.DataFrame) -> pd.Series:
        """Return the mean of each column of `by_dataset`, where each parent counts once."""
        return compute_column_means(self.average_by_parent(by_dataset))
