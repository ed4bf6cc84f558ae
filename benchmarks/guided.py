"""C-SVC's guided search beside the reference's exhaustive scores, on the same folds.

It takes the datasets with over 2,000 training rows that have such scores. On those that have guided ones,
it sets the forecast beside the stored times.
"""

import json
import sys

import pandas as pd

from benchmarks.common import build_tasks, check_figure, get_data_options, load
from benchmarks.fitting import map_on_all_cores
from benchmarks.stored_times import load_exhaustive_scores
from sigtron_bench.evaluation.search import Search, score_model
from sigtron_bench.execution.config import load_config
from sigtron_bench.execution.plan import estimate_search_cost
from sigtron_bench.models.registry import resolve_models
from sigtron_bench.resources import REFERENCE
from sigtron_bench.storage.result_files import read_results

MIN_ROW_COUNT, REPEATS = 2000, 2
CONFIG = load_config("workstation", get_data_options())
(MODEL,) = resolve_models(["csvc"], CONFIG)


def compare_searches(exhaustive: dict) -> dict[str, float]:
    (data,) = load([exhaustive["dataset"]])
    guided = score_model(MODEL, build_tasks(MODEL, data, exhaustive["repeat"]), Search())
    gammas = {json.loads(text)["gamma"] for text in (guided.parameters, exhaustive["parameters"])}
    return {
        "test loss": exhaustive["accuracy"] - guided.metrics["accuracy"],
        "CV loss": exhaustive["cv_score"] - guided.cv_score,
        "same cell": guided.lam == exhaustive["lambda"] and len(gammas) == 1,
        "seconds": guided.seconds,
        "exhaustive seconds": exhaustive["seconds"],
    }


def main() -> bool:
    reference = read_results(REFERENCE)
    infos, scores = reference.manifest.datasets, reference.scores.query("model == 'csvc'")
    is_guided = reference.is_guided()[scores.index]
    exhaustive = load_exhaustive_scores(reference)
    is_large = exhaustive["dataset"].map(lambda name: infos[name].train > MIN_ROW_COUNT)
    exhaustive = exhaustive[is_large & (exhaustive["repeat"] < REPEATS)]
    compared = map_on_all_cores(compare_searches, zip(exhaustive.to_dict("records")))
    by_dataset = compared.groupby(exhaustive["dataset"].to_numpy()).mean()
    print(f"{by_dataset.round(2).to_string()}\n\nMeans\n{by_dataset.mean().round(3).to_string()}\n")
    print(f"The worst case loses {compared['test loss'].max():.2f} points in one repeat")
    print(f"It is {compared['exhaustive seconds'].sum() / compared['seconds'].sum():.0f} times as fast")
    held_out = [
        check_figure("Points of test accuracy lost on average", compared["test loss"].mean(), ceiling=0.2)
    ]

    guided = scores[is_guided].groupby("dataset")
    taken, cv_range = guided["seconds"].mean(), guided["cv_score"].max() - guided["cv_score"].min()
    foreseen = pd.Series(
        {name: estimate_search_cost(MODEL, infos[name], CONFIG.folds).fitting_seconds for name in taken.index}
    )
    print(pd.DataFrame({"foreseen": foreseen, "taken": taken, "range of CV": cv_range}).round(1).to_string())
    print(f"All guided scores took {guided['seconds'].sum().sum() / 3600:.1f} CPU hours")
    ratio = foreseen.sum() / taken.sum()
    return all(
        [
            *held_out,
            check_figure("Forecast and stored time, apart by a factor of", max(ratio, 1 / ratio), ceiling=3),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
