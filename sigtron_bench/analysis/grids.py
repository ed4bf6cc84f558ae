"""The scores of a complete grid of models, and the rules that select one model from it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import pandas as pd

from sigtron_bench.analysis.parents import Parents
from sigtron_bench.analysis.ties import average_repeats, find_best_keys
from sigtron_bench.models.spec import format_remedy_suffix
from sigtron_bench.storage.manifest import Manifest


def compute_distance_from_logistic(model: str, manifest: Manifest) -> float:
    """Return the Euclidean distance of the grid values of `model` from those of logistic regression.

    The distance is 0 if the model's family has no grid values for logistic regression.
    """
    info = manifest.models[model]
    family = manifest.families.get(info.family)
    if not (family and family.logistic):
        return 0
    # In fractions, so that 1/2 and 3/2 are exactly as far.
    pairs = zip(info.grid_values, family.logistic, strict=True)
    return math.sqrt(
        sum((Fraction(value) - Fraction(logistic_value)) ** 2 for value, logistic_value in pairs)
    )


def select_grid_model(cv_scores: pd.Series, manifest: Manifest) -> str:
    """Return the model with the best of `cv_scores`. A tie goes to the nearest to logistic regression."""
    best = find_best_keys(cv_scores, manifest.select_by.sign)
    return min(best, key=lambda model: compute_distance_from_logistic(model, manifest))


def pivot_grid_values(by_model: pd.Series, grid_values: Mapping[str, tuple[str, ...]]) -> pd.DataFrame:
    """Reshape `by_model` to a row per first grid value, and a column per combination of the others."""
    coordinates = {
        model: (grid_values[model][0], ":".join(grid_values[model][1:])) for model in by_model.index
    }
    sorted_models = sorted(coordinates, key=lambda model: [Fraction(text) for text in grid_values[model]])
    rows = dict.fromkeys(coordinates[model][0] for model in sorted_models)
    columns = dict.fromkeys(coordinates[model][1] for model in sorted_models)
    rectangle = by_model.set_axis(pd.MultiIndex.from_tuples(list(coordinates.values()))).unstack()
    return rectangle.reindex(index=list(rows), columns=list(columns))


def compute_color_limits(scores_by_grid: Sequence[Sequence[float]], sign: int) -> tuple[float, float]:
    """Return the lower and upper limit of one colour scale for the heatmaps of all `scores_by_grid`.

    The scale starts at the best score, which is the highest if `sign` is 1. So that a few poor models don't
    flatten the other heatmaps, it ends as soon as it covers one whole grid and the better half of each.
    """
    signed_scores = [sign * np.asarray(scores) for scores in scores_by_grid]
    best = max(scores.max() for scores in signed_scores)
    worst = min(max(scores.min() for scores in signed_scores), *map(np.median, signed_scores))
    if worst == best:
        worst = min(scores.min() for scores in signed_scores)
    lower, upper = sorted(float(sign * limit) for limit in (worst, best))
    return lower, upper


@dataclass(frozen=True)
class GridKind:
    """The identity of a grid: its `family`, its `remedies`, and its labels."""

    family: str
    family_label: str
    axes: tuple[str, ...]
    remedies: tuple[str, ...] = ()
    display_name: str = ""  # from `--rename`

    @property
    def name(self) -> str:
        """The grid's name in `--model`, such as `sic+threshold`."""
        return self.family + format_remedy_suffix(self.remedies)

    @property
    def label(self) -> str:
        """The grid's name in tables, such as "SIC+threshold"."""
        return self.display_name or self.family_label + format_remedy_suffix(self.remedies)

    def get_method_key(self, rule: str = "cv") -> str:
        """Return the key of the method that selects from this grid by `rule`, such as `sic_cv`."""
        return f"{self.name}_{rule}"


def list_grid_models(manifest: Manifest) -> dict[GridKind, list[str]]:
    """Return the model names of each grid: a family without remedies, then with each set of remedies."""
    models_by_grid = {}
    for family, models in manifest.grids.items():
        info = manifest.families[family]
        remedy_sets = {model.remedies for model in manifest.models.values() if model.family == family}
        for remedies in sorted({(), *remedy_sets}):
            kind = GridKind(family, info.label, info.axes, remedies)
            models_by_grid[kind] = [model + format_remedy_suffix(remedies) for model in models]
    return models_by_grid


@dataclass(frozen=True)
class Grid:
    """The `test` scores, `cv` scores and CPU `seconds` of a grid.

    Each frame has a column per model, and a row per dataset and repeat on which every model has a score.
    """

    kind: GridKind
    test: pd.DataFrame
    cv: pd.DataFrame
    seconds: pd.DataFrame
    parents: Parents
    sign: int  # 1 where higher test scores are better, and otherwise −1
    manifest: Manifest

    def pivot_values(self, by_model: pd.Series) -> pd.DataFrame:
        """Reshape `by_model`, which has a value for each model, to the rows and columns of a heatmap."""
        return pivot_grid_values(
            by_model, {model: self.manifest.models[model].grid_values for model in by_model.index}
        )

    @cached_property
    def means(self) -> pd.DataFrame:
        """The test scores averaged over the repeats, with a row per dataset."""
        return average_repeats(self.test)

    @cached_property
    def mean_seconds(self) -> pd.DataFrame:
        """The CPU seconds averaged over the repeats, with a row per dataset."""
        return self.seconds.groupby(level="dataset").mean()

    def get_cv_selection_mask(self) -> pd.DataFrame:
        """Return a frame like `cv` that is True for each row's best models. It uses no test score."""
        signed_scores = self.manifest.select_by.sign * self.cv
        return signed_scores.eq(signed_scores.max(axis=1), axis=0)

    def compute_cv_selected_scores(self) -> pd.Series:
        """Return, by dataset and repeat, the mean test score of the models with the best `cv` score."""
        return self.test.where(self.get_cv_selection_mask()).mean(axis=1)

    def compute_top1_scores(self) -> pd.Series:
        """Return, by dataset and repeat, the test score of the dataset's best model by mean test score."""
        best = (self.sign * self.means).idxmax(axis=1)[self.test.index.get_level_values("dataset")]
        best_scores = self.test.to_numpy()[range(len(best)), self.test.columns.get_indexer(pd.Index(best))]
        return pd.Series(best_scores, self.test.index)

    def compute_model_means(self, datasets: list[str]) -> pd.Series:
        """Return each model's mean test score on `datasets`, where each parent counts once."""
        return self.parents.compute_overall_means(self.means.loc[datasets])

    def select_by_test_score(self, datasets: list[str]) -> str:
        """Return the first model with the best mean test score on `datasets`."""
        return str((self.sign * self.compute_model_means(datasets)).idxmax())

    def compute_model_seconds(self, datasets: list[str]) -> pd.Series:
        """Return each model's total CPU seconds for one repeat on `datasets`."""
        return self.mean_seconds.loc[datasets].sum()
