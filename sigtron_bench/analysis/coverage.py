"""Count the scores that a run planned, and those that are missing."""

from itertools import compress

import numpy as np
import pandas as pd

from sigtron_bench.analysis.grids import list_grid_models
from sigtron_bench.storage.results import Results


class Coverage:
    """The numbers of repeats in `results`, as frames with a row per dataset and a column per model.

    `planned` counts the repeats that the latest run requested, and `completed` those with a score. `expected`
    is `planned` plus the unplanned scores of earlier runs. `grids` has the model names of each grid.
    """

    def __init__(self, results: Results) -> None:
        manifest, scores = results.manifest, results.scores
        datasets, models = pd.Index(list(manifest.datasets)), pd.Index(list(manifest.models))
        cells = datasets.get_indexer(scores["dataset"]), models.get_indexer(scores["model"])
        planned, completed, unplanned = np.zeros((3, len(datasets), len(models)), dtype=int)
        for part in manifest.planned:
            block = np.ix_(datasets.isin(part.datasets), models.isin(part.models))
            planned[block] = np.maximum(planned[block], part.repeats)
        np.add.at(completed, cells, 1)
        np.add.at(unplanned, cells, scores["repeat"].to_numpy(dtype=int) >= planned[cells])
        self.planned = pd.DataFrame(planned, datasets, models)
        self.expected = pd.DataFrame(planned + unplanned, datasets, models)
        self.completed = pd.DataFrame(completed, datasets, models)
        self.grids = list_grid_models(manifest)

    @property
    def is_complete(self) -> bool:
        """Whether every planned score is there."""
        return self.expected.equals(self.completed)

    def list_single_models(self) -> list[str]:
        """Return the models that were requested by name, and not only as part of a whole grid."""
        expected, names = self.expected.to_numpy(), self.expected.columns.tolist()
        is_single = expected.any(axis=0)
        for models in map(set, self.grids.values()):
            if models and models.issubset(names):
                in_grid = np.array([name in models for name in names])
                grid_repeats = expected[:, in_grid].min(axis=1, keepdims=True)
                is_single &= ~in_grid | (expected > grid_repeats).any(axis=0)
        return list(compress(names, is_single))

    def count_missing_scores(self) -> pd.DataFrame:
        """Return a row for each grid and single model that lacks scores.

        The columns are its `name`, the counts of `missing` and `expected` scores, and the affected
        `datasets`.
        """
        single_models = self.list_single_models()
        models_by_name = {
            grid.name: self.expected.columns.intersection(models).difference(single_models)
            for grid, models in self.grids.items()
        } | {model: pd.Index([model]) for model in single_models}
        rows = []
        for name, models in models_by_name.items():
            expected = self.expected[models].sum(axis=1)
            missing_counts = expected - self.completed[models].sum(axis=1)
            if missing_counts.any():
                rows.append(
                    (
                        name,
                        int(missing_counts.sum()),
                        int(expected.sum()),
                        list(missing_counts.index[missing_counts > 0]),
                    )
                )
        return pd.DataFrame(rows, columns=["name", "missing", "expected", "datasets"])
