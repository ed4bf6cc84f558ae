"""Pool each method's stored predictions over the test rows of all splits of one dataset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sigtron_bench.analysis.grids import select_grid_model
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.models.base import Labels, Matrix


@dataclass(frozen=True)
class PooledPredictions:
    """The test rows of all splits. `predicted`, `score` and `probability` are by method and row."""

    methods: list[str]
    label: Labels
    predicted: Labels
    # For label 0 of two classes, or else for the predicted class. NaN if a method has no scores.
    score: Matrix
    probability: Matrix
    groups: Labels | None  # rows of one group are not independent
    class_count: int
    positive_label: int
    split: Labels | None = None  # the outer split that tested each row

    def select_methods(self, methods: list[str]) -> PooledPredictions:
        """Return the predictions of `methods`, in that order."""
        indices = [self.methods.index(key) for key in methods]
        return replace(self._select_entries(indices), methods=methods)

    def combine_by_split(self, methods: Sequence[str], name: str) -> PooledPredictions:
        """Return one method `name`, which has the predictions of `methods[i]` on the rows of split i."""
        assert self.split is not None
        method_by_row = np.array([self.methods.index(key) for key in methods])[self.split]
        return replace(
            self._select_entries((method_by_row[None], np.arange(len(self.split)))), methods=[name]
        )

    def select_last_rows(self, count: int) -> PooledPredictions:
        """Return the last `count` rows, without groups and splits."""
        return replace(
            self._select_entries(np.s_[:, -count:]), label=self.label[-count:], groups=None, split=None
        )

    def _select_entries(self, index: Any) -> PooledPredictions:
        """Apply the NumPy `index` to the arrays that are by method and row."""
        return replace(
            self,
            predicted=self.predicted[index],
            score=self.score[index],
            probability=self.probability[index],
        )


def get_models_by_method(table: ScoreTable, dataset: str) -> dict[str, list[str]]:
    """Return each method's selected model on every split of `dataset`.

    Methods that are picked by test score, or that lack a split, are omitted.
    """
    split_count = len(table.manifest.datasets[dataset].all_splits)
    repeats = [
        (dataset, repeat) for repeat in range(min(split_count, max(table.repeats.loc[dataset], default=0)))
    ]
    models = {}
    for key, column in table.methods.items():
        if column.picked_by_test or table.per_repeat[key].reindex(repeats).isna().any():
            continue
        models[key] = [column.model] * len(repeats)
        if column.grid:
            grid = table.grids[column.grid.name]
            models[key] = [select_grid_model(cv, table.manifest) for _, cv in grid.cv.loc[repeats].iterrows()]
    return models


def pool_predictions(table: ScoreTable, dataset: str) -> PooledPredictions | None:
    """Pool the methods of `get_models_by_method` whose row scores are all stored. Return None if none are."""
    row_scores = table.results.row_scores.loc[lambda rows: rows["dataset"] == dataset]
    rows_by_model = dict(iter(row_scores.groupby(["repeat", "model"])))
    pooled = {
        key: pd.concat([rows_by_model[repeat_and_model] for repeat_and_model in enumerate(models)])
        for key, models in get_models_by_method(table, dataset).items()
        if models and all(repeat_and_model in rows_by_model for repeat_and_model in enumerate(models))
    }
    if not pooled:
        return None
    info = table.manifest.datasets[dataset]
    first = next(iter(pooled.values()))
    return PooledPredictions(
        methods=list(pooled),
        label=first["label"].to_numpy(),
        predicted=np.array([rows["predicted"] for rows in pooled.values()]),
        score=np.array([rows["score"] for rows in pooled.values()]),
        probability=np.array([rows["probability"] for rows in pooled.values()]),
        groups=first["group"].to_numpy(int) if info.grouping == "group" else None,
        class_count=len(info.classes),
        positive_label=info.positive_label,
        split=first["repeat"].to_numpy(),
    )
