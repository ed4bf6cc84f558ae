"""The score table: a run's test scores in one metric, by dataset and method."""

from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from sigtron_bench.analysis.coverage import Coverage
from sigtron_bench.analysis.grids import Grid
from sigtron_bench.analysis.method import Method, get_dataset_group
from sigtron_bench.analysis.method_resolution import LOGISTIC_BASELINES, resolve_methods
from sigtron_bench.analysis.names import DisplayNames
from sigtron_bench.analysis.parents import Parents
from sigtron_bench.analysis.selection import DEFAULT_SELECTION, MethodSelection
from sigtron_bench.analysis.ties import average_repeats
from sigtron_bench.errors import InputError
from sigtron_bench.models.own import OWN
from sigtron_bench.storage.manifest import MetricInfo
from sigtron_bench.storage.results import KEY_COLUMNS, Results

# Pairs of a dataset and a repeat. Where all repeats test the same rows, repeat 0 stands for any.
Splits = frozenset[tuple[str, int]]


class ScoreTable:
    """The test scores in `metric` of the methods in `selection`, for a plain run or one level of a sweep.

    `per_repeat`, `means`, `repeats` and `seconds` have a column per method key. `model_scores` has the test
    scores with a column per model, and the same rows as `per_repeat`.
    """

    def __init__(
        self, results: Results, metric: str = "accuracy", selection: MethodSelection = DEFAULT_SELECTION
    ) -> None:
        if results.manifest.sweep:
            raise InputError(
                "This run is a sweep, and this table needs one of its levels. `report --level` selects one, "
                "and in Python the results have `at(level)` and `sweep()`."
            )
        self.results, self.manifest, self.selection = results, results.manifest, selection
        self.metric = self.manifest.get_metric(metric)
        self.names = DisplayNames(self.manifest, selection.rename)
        self.coverage = Coverage(results)
        self.model_scores, self._cv_scores, self._model_seconds = _pivot_by_model(results, self.metric)
        self._complete_grids = self._find_complete_grids()
        self.resolution = resolve_methods(
            results,
            self.metric,
            selection,
            names=self.names,
            coverage=self.coverage,
            grids=self._complete_grids,
            scored_models=self.model_scores.columns,
        )

    @property
    def methods(self) -> dict[str, Method]:
        """The selected methods by key, with the fair methods first."""
        return self.resolution.methods

    @cached_property
    def grids(self) -> dict[str, Grid]:
        """The grids of the selected methods, by name."""
        names = [method.grid.name for method in self.methods.values() if method.grid]
        return {name: self._complete_grids[name] for name in names}

    @cached_property
    def parents(self) -> Parents:
        """The parents of the run's datasets."""
        return Parents(self.manifest)

    @cached_property
    def groups(self) -> pd.Series:
        """The group "two" or "multi" by dataset. The two-class datasets come first, and then by name."""
        groups = {name: get_dataset_group(info) for name, info in self.manifest.datasets.items()}
        order = sorted(groups, key=lambda name: (groups[name] != "two", name))
        return pd.Series(groups, dtype=object).reindex(order)

    @cached_property
    def per_repeat(self) -> pd.DataFrame:
        """The test scores, with a row per dataset and repeat."""
        scores = {key: self._compute_method_scores(method) for key, method in self.methods.items()}
        return pd.DataFrame(scores, self.model_scores.index)

    @cached_property
    def means(self) -> pd.DataFrame:
        """The test scores averaged over the repeats, with a row per dataset."""
        return average_repeats(self.per_repeat).reindex(self.groups.index)

    @cached_property
    def repeats(self) -> pd.DataFrame:
        """The number of repeats that have a score, with a row per dataset."""
        return self.per_repeat.groupby(level="dataset").count().reindex(self.groups.index, fill_value=0)

    @cached_property
    def seconds(self) -> pd.DataFrame:
        """The CPU seconds of one repeat, with a row per dataset. A grid's methods have the grid's total."""
        grid_seconds = {name: grid.seconds.sum(axis=1) for name, grid in self.grids.items()}
        times = {
            key: grid_seconds[method.grid.name] if method.grid else self._model_seconds[method.model]
            for key, method in self.methods.items()
        }
        per_repeat = pd.DataFrame(times, self.model_scores.index)
        return per_repeat.groupby(level="dataset").mean().reindex(self.groups.index)

    @property
    def chosen_baseline(self) -> str | None:
        """The baseline's key if the user named the baseline, and otherwise None."""
        return None if self.selection.baseline is None else self.resolution.baseline

    @property
    def logistic_baseline(self) -> str | None:
        """The key of the logistic regression from which gains are measured, or None if none ran."""
        baseline = self.methods.get(self.resolution.baseline or "")
        if baseline and baseline.learner and baseline.is_baseline:
            return baseline.key
        built_in = [key for key, method in self.methods.items() if method.family != OWN]
        return next((key for key in LOGISTIC_BASELINES if key in built_in), None)

    @property
    def has_remedies(self) -> bool:
        """Whether any selected method has a remedy."""
        return any(method.remedies for method in self.methods.values())

    @property
    def gain_baseline(self) -> str | None:
        """The key of the method from which gains are measured, or None."""
        return self.chosen_baseline or self.logistic_baseline

    @property
    def user_method_keys(self) -> list[str]:
        """With `--reference`, `own_method_keys` or else the fair methods of the user's run. Else empty."""
        if not self.selection.run_methods:
            return []
        return self.own_method_keys or [
            key
            for key, method in self.methods.items()
            if method.spec in self.selection.run_methods and not method.picked_by_test
        ]

    @property
    def own_method_keys(self) -> list[str]:
        """The fair methods whose model, loss or remedy is the user's code."""
        return [key for key, method in self.methods.items() if method.is_own and not method.picked_by_test]

    def is_subject(self, method: Method) -> bool:
        """Return whether `method` is under study: named in `--model`, the user's, or of a grid family."""
        return bool(self.resolution.named) or method.is_own or method.family in self.manifest.grids

    def get_scored_splits(self, key: str) -> Splits:
        """Return the splits on which the method `key` has a score."""
        return frozenset(compress(self._split_by_row, self.per_repeat[key].notna()))

    def select_splits(self, splits: Splits) -> pd.DataFrame:
        """Return the rows of `per_repeat` that belong to `splits`."""
        return self.per_repeat.loc[[split in splits for split in self._split_by_row]]

    def list_scored_datasets(self, key: str) -> list[str]:
        """Return the datasets on which the method `key` has a score."""
        return list(self.means[key].dropna().index)

    def filter_by_group(self, group: str, datasets: list[str]) -> list[str]:
        """Return the `datasets` that are in `group`, which is "all", "two" or "multi"."""
        return [name for name in datasets if group in ("all", self.groups[name])]

    def split_by_group(self, datasets: list[str]) -> dict[str, list[str]]:
        """Return `datasets` under "all", and under "two" and "multi" too if both groups occur."""
        parts = {group: self.filter_by_group(group, datasets) for group in ("all", "two", "multi")}
        return parts if all(parts.values()) else {"all": datasets}

    def _find_complete_grids(self) -> dict[str, Grid]:
        """Return each grid by name, on the datasets and repeats where all its models have a score, if any."""
        grids = {}
        for kind, models in self.coverage.grids.items():
            if not models or not set(models) <= set(self.model_scores.columns):
                continue
            is_complete = self.model_scores[models].notna().all(axis=1)
            if is_complete.any():
                grids[kind.name] = Grid(
                    self.names.rename_grid(kind),
                    self.model_scores.loc[is_complete, models],
                    self._cv_scores.loc[is_complete, models],
                    self._model_seconds.loc[is_complete, models],
                    self.parents,
                    self.metric.sign,
                    self.manifest,
                )
        return grids

    def _compute_method_scores(self, method: Method) -> pd.Series:
        if method.grid is None:
            return self.model_scores[method.model]
        grid = self.grids[method.grid.name]
        if method.model:
            return grid.test[method.model]
        return grid.compute_top1_scores() if method.picked_by_test else grid.compute_cv_selected_scores()

    @cached_property
    def _split_by_row(self) -> list[tuple[str, int]]:
        infos = self.manifest.datasets
        return [
            (name, repeat if len(infos[name].splits) > 1 else 0) for name, repeat in self.per_repeat.index
        ]


def _pivot_by_model(results: Results, metric: MetricInfo) -> list[pd.DataFrame]:
    """Return the test scores in `metric`, the cross-validated scores and the CPU seconds.

    Each frame has a row per dataset and repeat, and a column per model.
    """
    quantities, scores = [metric.name, "cv_score", "seconds"], results.scores
    if metric.name in scores and (has_value := scores[metric.name].notna().to_numpy()).any():
        (dataset_codes, datasets), (model_codes, models), (repeat_codes, repeats) = (
            scores[name][has_value].factorize(sort=True) for name in KEY_COLUMNS
        )
        row_keys, row_codes = np.unique(dataset_codes * len(repeats) + repeat_codes, return_inverse=True)
        index = pd.MultiIndex(
            [datasets, repeats], np.divmod(row_keys, len(repeats)), names=["dataset", "repeat"]
        )
        values = np.full((len(quantities), len(index), len(models)), np.nan)
        values[:, row_codes, model_codes] = [scores[name].to_numpy(float)[has_value] for name in quantities]
        return [pd.DataFrame(table, index, pd.Index(models, name="model")) for table in values]
    has_binary_dataset = any(len(info.classes) == 2 for info in results.manifest.datasets.values())
    if metric.needs_two_classes and not has_binary_dataset:
        raise InputError(f"No score of this run has {metric.name}. It needs a dataset with two classes.")
    empty_index = pd.MultiIndex.from_arrays([[], []], names=["dataset", "repeat"])
    return [pd.DataFrame(index=empty_index) for _ in quantities]
