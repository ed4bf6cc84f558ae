"""One model's whole search (4 folds × 20 λ, and the refit) beside each peer's, on one core, in CPU time.

Every contestant gets its rows converted outside the timing. The floors and ceilings are for --full.
"""

import sys
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import (
    build_tasks,
    build_warm_model,
    check_figure,
    load,
    measure_cpu_seconds,
    measure_interleaved,
)
from benchmarks.peers import (
    build_liblinear_search,
    build_sklearn_search,
    build_study_folds,
)
from sigtron_bench.datasets.dataset import Dataset
from sigtron_bench.datasets.suites.registry import select_datasets
from sigtron_bench.evaluation import counting, metrics
from sigtron_bench.evaluation.search import Search, score_model
from sigtron_bench.evaluation.tasks import Tasks
from sigtron_bench.evaluation.thresholds import predict_labels
from sigtron_bench.models.base import Model
from sigtron_bench.models.liblinear import LiblinearModel
from sigtron_bench.models.linear import LinearModel
from sigtron_bench.models.settings import POWERS_OF_TWO

SIC, FOCAL = "sic:7/8,8/7", "focal:0.5,2,1"
CORNERS = ["sic:0,0", "sic:0,2", "sic:2,0", "sic:2,2"]
LOOP, SCIKIT_LEARN, OWN_SEARCH = "LIBLINEAR -s 2", "LogisticRegressionCV", "LIBLINEAR -s 2 -C"
LIMITS = {LOOP: {"floor": 20}, SCIKIT_LEARN: {"floor": 8}, OWN_SEARCH: {"floor": 5, "goal": 7.5}}
NEWTON = "the same, newton-cholesky"


class PlainLoop(LiblinearModel):
    # Every λ on every fold, as a user of LIBLINEAR would fit them.
    tags = replace(LiblinearModel.tags, prunes=False)


def count_product_flops(model: LinearModel, tasks: Tasks) -> float:
    """The arithmetic of the two products with X, over the folds' fits."""
    packed = [task.prepared for task in tasks.folds if task.prepared is not None]
    return sum(
        4.0
        * training.rows.class_starts[-1]
        * (training.rows.features + 1)
        * model.minimize(training, model.get_candidates()).iterations.sum()
        for training in packed
    )


def measure(data: Dataset, models: dict[str, Model]) -> dict[str, float]:
    ours, theirs = (build_tasks(models[name], data) for name in (SIC, LOOP))
    rows = data.x_train, data.y_train, build_study_folds(data)
    tested = ours.test.score_rows(models[SIC], [{"lambda": 1.0}])

    def compute_all_metrics() -> None:
        ranking = None if tested.scores is None else counting.count_ranking(data.y_test, tested.scores)
        metrics.compute_metrics(
            metrics.METRICS.values(),
            counting.count_predictions(data.y_test, predict_labels(tested), len(data.classes)),
            ranking,
        )

    work = {
        name: partial(score_model, model, theirs if name == LOOP else ours, Search())
        for name, model in models.items()
    }
    work |= {
        OWN_SEARCH: build_liblinear_search(theirs),
        SCIKIT_LEARN: build_sklearn_search(*rows),
        "all metrics": compute_all_metrics,
        "packing rows": partial(build_tasks, models[SIC], data),
    }
    if len(data.classes) == 2:  # with 100 classes, Newton's one matrix would have 40 million entries
        work[NEWTON] = build_sklearn_search(*rows, solver="newton-cholesky")
    return measure_interleaved(work) | {"flops": count_product_flops(models[SIC], ours)}


def measure_peak_gflops() -> float:
    square = np.ones((1500, 1500), np.float32)
    return 2 * 1500**3 / measure_cpu_seconds(lambda: square @ square, min_seconds=2, max_tries=10) / 1e9


def print_summary(seconds: pd.DataFrame) -> pd.DataFrame:
    """Of those that ran on all of these datasets."""
    seconds = seconds.dropna(axis=1)
    totals, ratios = seconds.sum(), seconds.div(seconds[SIC], axis=0)
    table = pd.DataFrame(
        {
            "CPU seconds": totals,
            "over ours": totals / totals[SIC],
            "geometric mean": np.exp(np.log(ratios).mean()),
            "faster on": (ratios < 1).sum(),
        }
    )
    print(f"{len(seconds)} datasets\n{table.round(3)}\n")
    return table


def main(full: bool) -> bool:
    names = [name for name in select_datasets(["all"]) if name != "miniboone"]
    models = {spec: build_warm_model(spec) for spec in (SIC, FOCAL, *CORNERS)} | {
        LOOP: PlainLoop("l2svm", POWERS_OF_TWO)
    }
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        seconds = pd.DataFrame(
            {data.name: measure(data, models) for data in load(names if full else names[::6])}
        ).T
        peak = measure_peak_gflops()
    reached = seconds.pop("flops").sum() / seconds[SIC].sum() / 1e9
    two_class = seconds[seconds[NEWTON].notna()]
    over_ours = print_summary(seconds)["over ours"]
    print_summary(two_class)
    print(f"Where the time goes\n{seconds.nlargest(8, SIC)[[SIC, *LIMITS]].round(2).to_string()}\n")
    behind = two_class.loc[two_class[OWN_SEARCH] < two_class[SIC], [SIC, OWN_SEARCH]]
    print(f"Milliseconds where {OWN_SEARCH} is faster\n{(1000 * behind).round(2).to_string()}\n")
    print(f"Products with X: {reached:.0f} GFLOP/s, {reached / peak:.0%} of the peak of {peak:.0f}")
    return not full or all(
        [
            *(check_figure(f"Times as fast as {peer}", over_ours[peer], **LIMITS[peer]) for peer in LIMITS),
            check_figure("Focal over SIC", over_ours[FOCAL], ceiling=1.5, goal=1.2),
            check_figure("Share of the metrics", over_ours["all metrics"], ceiling=0.1),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main(full="--full" in sys.argv))
