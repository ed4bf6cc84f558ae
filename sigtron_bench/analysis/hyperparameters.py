"""The hyperparameters that cross-validation chose most often, by dataset and method."""

import json
from typing import Any

import pandas as pd

from sigtron_bench.analysis.comparisons import ComparisonSet
from sigtron_bench.analysis.grids import compute_distance_from_logistic
from sigtron_bench.evaluation.score import FAILED_CANDIDATES, FIRST_FAILURE, GUIDED
from sigtron_bench.models.loss import FITS, UNCONVERGED_FITS
from sigtron_bench.storage.results import LEVEL, Results

# The entries of a score's `parameters` that describe its search, and are no hyperparameters.
_DIAGNOSTICS = frozenset({FITS, UNCONVERGED_FITS, FAILED_CANDIDATES, FIRST_FAILURE, *GUIDED})
_KEY = [LEVEL, "dataset", "method"]


def build_hyperparameter_frame(comparisons: list[ComparisonSet], results: Results) -> pd.DataFrame:
    """Return `tables/hyperparameters.csv`, for the main one of `comparisons` or for each level of a sweep."""
    if not comparisons:
        return pd.DataFrame()
    if results.manifest.sweep is None:
        return _find_modal_choices(comparisons[:1], results).drop(columns=LEVEL)
    return _find_modal_choices(comparisons, results)


def _find_modal_choices(comparisons: list[ComparisonSet], results: Results) -> pd.DataFrame:
    """Return, by level, dataset and fair method, the combination of values that the most repeats chose.

    A repeat counts for each grid model that ties in it. Of equally frequent combinations, the one nearest to
    logistic regression is returned, and then the one with the largest λ. `comparisons` differ only in level.
    """
    first = comparisons[0]
    scores = pd.concat([comparison.method_models for comparison in comparisons]).merge(results.scores)
    texts = {text: json.dumps(_parse_hyperparameters(text)) for text in scores["parameters"].unique()}
    distances = {
        model: compute_distance_from_logistic(model, first.table.manifest)
        for model in scores["model"].unique()
    }
    scores = scores.assign(parameters=scores["parameters"].map(texts).replace("{}", ""))
    choices = (
        scores.groupby([*_KEY, "model", "lambda", "parameters"], dropna=False, sort=False)
        .size()
        .reset_index(name="chosen")
    )
    modes = (
        choices.assign(distance=choices["model"].map(distances))
        .sort_values(["chosen", "distance", "lambda"], ascending=[False, True, False], kind="stable")
        .drop_duplicates(_KEY)
        .drop(columns="distance")
    )
    levels = scores[LEVEL].unique()
    order = pd.MultiIndex.from_product([levels, first.datasets, first.method_keys], names=_KEY)
    repeats = scores.groupby(_KEY, dropna=False)["repeat"].nunique().reset_index(name="repeats")
    frame = order.to_frame(index=False).merge(modes).merge(repeats)
    return frame[[*frame.columns.drop(LEVEL), LEVEL]]


def _parse_hyperparameters(parameters: str) -> dict[str, Any]:
    return {name: value for name, value in json.loads(parameters or "{}").items() if name not in _DIAGNOSTICS}
