"""The grid models with the best cross-validated scores on one dataset, for the report's code snippet."""

from dataclasses import dataclass
from statistics import median_high

import pandas as pd

from sigtron_bench.analysis.grids import compute_distance_from_logistic, select_grid_model
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.ties import TOLERANCE, compute_column_means
from sigtron_bench.models.registry import GRIDS


@dataclass(frozen=True)
class BestModel:
    """A family's best `model` without remedies. `lam` is the median of its λ over the repeats."""

    model: str
    family: str
    lam: float
    cv_score: float


def find_best_models(table: ScoreTable, dataset: str) -> list[BestModel]:
    """Return each family's model with the best mean cross-validated score on `dataset`, best first."""
    manifest = table.manifest
    best_models = []
    for family in manifest.grids:
        if family not in GRIDS or not GRIDS[family].estimator:
            continue
        candidates = _select_candidate_scores(table, dataset, family)
        cv_scores = compute_column_means(candidates.pivot(index="repeat", columns="model", values="cv_score"))
        if not cv_scores.empty:
            model = select_grid_model(cv_scores, manifest)
            lam = median_high(candidates.loc[candidates["model"] == model, "lambda"])
            best_models.append(BestModel(model, family, float(lam), float(cv_scores[model])))
    sign = manifest.select_by.sign
    best_score = max((sign * best.cv_score for best in best_models), default=0)

    def get_sort_key(best: BestModel) -> tuple[bool, float]:
        return sign * best.cv_score < best_score - TOLERANCE, compute_distance_from_logistic(
            best.model, manifest
        )

    return sorted(best_models, key=get_sort_key)


def _select_candidate_scores(table: ScoreTable, dataset: str, family: str) -> pd.DataFrame:
    """Return the scores on `dataset` of the complete grid of `family`, or else of its single models."""
    scores = table.results.scores
    scores = scores[scores["dataset"] == dataset]
    grid = table.grids.get(family)
    if grid and dataset in grid.means.index:
        in_whole_grid = scores["repeat"].isin(grid.test.xs(dataset).index)
        return scores[in_whole_grid & scores["model"].isin(grid.test.columns)]
    singles = [
        method.model
        for method in table.methods.values()
        if method.family == family and not method.selection_rule and not method.remedies
    ]
    return scores[scores["model"].isin(singles)]


def find_better_cv_scores(table: ScoreTable, dataset: str, best: BestModel) -> pd.Series:
    """Return the cross-validated scores on `dataset` that beat `best`, by model and best first.

    The candidates are the models that have remedies or belong to no built-in grid family.
    """
    scores, sign = table.results.scores, table.manifest.select_by.sign
    other_models = [
        name for name, model in table.manifest.models.items() if model.remedies or model.family not in GRIDS
    ]
    cv_scores = (
        scores[(scores["dataset"] == dataset) & scores["model"].isin(other_models)]
        .groupby("model")["cv_score"]
        .mean()
    )
    return cv_scores[sign * cv_scores > sign * best.cv_score + TOLERANCE].sort_values(
        ascending=sign < 0, kind="stable"
    )
