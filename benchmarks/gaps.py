"""Why a SIC column of the reference is over 3 points from the paper's: the folds, tied λ, or rounding?

Each is fitted again with one thing changed. This explains a gap, and chooses nothing.
"""

import numpy as np
import pandas as pd

from benchmarks.common import build_tasks, load
from sigtron_bench.analysis.paper import select_paper_models
from sigtron_bench.datasets.dataset import Dataset
from sigtron_bench.evaluation.search import Search, score_model
from sigtron_bench.models.base import Candidate, Model
from sigtron_bench.models.linear import LinearModel
from sigtron_bench.models.registry import resolve_models
from sigtron_bench.models.settings import ModelSettings
from sigtron_bench.resources import REFERENCE

GAP = 3
REPEATS, MANY_REPEATS = 5, 50


class SmallestLambda(LinearModel):
    def get_candidates(self) -> list[Candidate]:
        return super().get_candidates()[::-1]


class Float64(LinearModel):
    precision = np.float64


def accuracies(models: list[Model], data: Dataset, repeats: int) -> np.ndarray:
    """By repeat, for the model with the best mean test accuracy, as TOP1 picks it."""
    by_repeat = [build_tasks(models[0], data, repeat) for repeat in range(repeats)]
    table = np.array(
        [[score_model(model, tasks, Search()).metrics["accuracy"] for tasks in by_repeat] for model in models]
    )
    return table[table.mean(axis=1).argmax()]


def spread(mean: float, lowest: float, highest: float) -> str:
    return f"{mean:.1f} ({lowest:.1f}–{highest:.1f})" if lowest < highest else f"{mean:.1f} (all)"


def refit_models(data: Dataset, spec: str) -> list[str]:
    models = resolve_models([spec], ModelSettings())
    changed = [[kind(**vars(model)) for model in models] for kind in (SmallestLambda, Float64)]
    cells = [f"{accuracies(variants, data, REPEATS).mean():.1f}" for variants in changed]
    if len(models) > 1:  # the best of many means falls as repeats are added, so it wouldn't compare
        return ["", *cells]
    many = accuracies(models, data, MANY_REPEATS)
    return [spread(many.mean(), many.min(), many.max()), *cells]


def main() -> None:
    rows = select_paper_models(pd.read_csv(REFERENCE / "tables/paper_datasets.csv", keep_default_na=False))
    gaps = rows[rows["column"].str.startswith("sic") & (rows["difference"].abs() > GAP)]
    print(
        f"| dataset (test rows) | column† | paper | ours (range) | {MANY_REPEATS} repeats (range) "
        "| ties to the smallest λ | in float64 |\n|---|---|---:|---|---|---:|---:|"
    )
    for data in load(sorted(set(gaps["dataset"]))):
        for gap in gaps[gaps["dataset"] == data.name].itertuples():
            cells = [f"`{data.name}` ({len(data.y_test)})", gap.column, f"{gap.paper:.1f}"]
            cells += [spread(gap.ours, gap.lowest, gap.highest), *refit_models(data, gap.model or "sic")]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
