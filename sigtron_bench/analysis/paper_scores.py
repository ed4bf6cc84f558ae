"""The scores of the paper's models on the paper's datasets: a run's, completed by the published reference."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from sigtron_bench.analysis.grids import pivot_grid_values
from sigtron_bench.analysis.paper import read_paper_accuracy
from sigtron_bench.analysis.paper_columns import (
    PAPER_BASELINES,
    PAPER_COLUMNS,
    PAPER_GRID_SIZES,
    PAPER_MODELS,
    PAPER_PICKS,
    PAPER_SUITE,
)
from sigtron_bench.datasets.info import DatasetInfo
from sigtron_bench.resources import REFERENCE
from sigtron_bench.storage.merging import list_incompatibilities
from sigtron_bench.storage.result_files import read_manifest, read_results
from sigtron_bench.storage.results import Results


@dataclass(frozen=True)
class PaperScores:
    """Means over the repeats. Each frame has a row per dataset and a column per model, without gaps."""

    accuracy: pd.DataFrame
    seconds: pd.DataFrame
    is_guided: pd.DataFrame
    is_published: pd.DataFrame  # True where the run lacks the score
    infos: dict[str, DatasetInfo]
    grids: dict[str, dict[str, tuple[str, ...]]]  # the grid values, by family and model
    setting_differences: list[str]  # between the run and the published scores that complete it

    @cached_property
    def paper_accuracy(self) -> pd.DataFrame:
        """The paper's `group` and twelve columns, for all of its datasets."""
        return read_paper_accuracy()

    @cached_property
    def column_accuracy(self) -> pd.DataFrame:
        """Our accuracies in the paper's twelve columns. A Max column has the model that the paper names."""
        return pd.DataFrame({key: self.accuracy[self.list_models(key)].max(axis=1) for key in PAPER_COLUMNS})

    @cached_property
    def is_column_published(self) -> pd.DataFrame:
        """`is_published` for the cells of `column_accuracy`."""
        return pd.DataFrame(
            {key: self.is_published[self.list_models(key)].any(axis=1) for key in PAPER_COLUMNS}
        )

    def list_models(self, key: str) -> list[str]:
        """Return the models behind the paper's column `key`. For TOP1 they are the whole grid."""
        if key in PAPER_PICKS and key not in PAPER_MODELS:
            return list(self.grids[PAPER_PICKS[key][0]])
        return [PAPER_MODELS.get(key, key)]

    def list_datasets(self, group: str) -> list[str]:
        """Return the datasets of `group`, which is "two", "multi" or "all"."""
        groups = self.paper_accuracy["group"].to_dict()
        return [name for name in self.accuracy.index if group in ("all", groups[name])]

    def compute_model_means(self, family: str, datasets: list[str]) -> pd.Series:
        """Return the mean accuracy on `datasets` of each model of the grid `family`."""
        return self.accuracy.loc[datasets, list(self.grids[family])].mean()

    def pivot_model_means(self, family: str, datasets: list[str]) -> pd.DataFrame:
        """Return `compute_model_means` as the rows and columns of a heatmap."""
        return pivot_grid_values(self.compute_model_means(family, datasets), self.grids[family])

    def uses_published(self, models: list[str], datasets: list[str]) -> bool:
        """Return whether any score of `models` on `datasets` comes from the published reference."""
        return bool(self.is_published.loc[datasets, models].any(axis=None))


def collect_paper_scores(results: Results) -> PaperScores:
    """Return the scores of `results`, with the published ones for each model and dataset that they lack."""
    reference = read_manifest(REFERENCE)
    grids = {
        family: {model: reference.models[model].grid_values for model in reference.grids[family]}
        for family in PAPER_GRID_SIZES
    }
    models = [*(model for grid in grids.values() for model in grid), *PAPER_BASELINES]
    means = run_means = _average_repeats(results, models)
    setting_differences = []
    if run_means["accuracy"].reindex(list(reference.datasets)).isna().any(axis=None):
        own, published = run_means.align(_average_repeats(read_results(REFERENCE), models))
        means = own.where(own.notna(), published)  # `combine_first` takes seconds for this many columns
        setting_differences = list_incompatibilities(reference, results.manifest)
    means = means.dropna()
    infos = {**reference.datasets, **{name: results.manifest.datasets[name] for name in run_means.index}}
    return PaperScores(
        accuracy=pd.DataFrame(means["accuracy"]),
        seconds=pd.DataFrame(means["seconds"]),
        is_guided=pd.DataFrame(means["is_guided"] > 0),
        is_published=pd.DataFrame(run_means["accuracy"].reindex(means.index).isna()),
        infos=infos,
        grids=grids,
        setting_differences=setting_differences,
    )


def _average_repeats(results: Results, models: list[str]) -> pd.DataFrame:
    """Return a row for each of the paper's datasets in `results`, and a column by quantity and model."""
    manifest, quantities = results.manifest, ["accuracy", "seconds", "is_guided"]
    datasets = [name for name, info in manifest.datasets.items() if info.origin == PAPER_SUITE]
    built_in = [name for name, info in manifest.models.items() if not info.has_own_code]
    scores = results.scores.assign(is_guided=results.is_guided())
    scores = scores[scores["dataset"].isin(datasets) & scores["model"].isin(built_in)]
    means = scores.groupby(["dataset", "model"])[quantities].mean().unstack("model")
    return means.reindex(columns=pd.MultiIndex.from_product([quantities, models]))
