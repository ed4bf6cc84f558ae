"""The kernel beside C-SVC and scikit-learn, and the trees beside LightGBM's own objective: whole searches.

Times are CPU seconds on one thread. `--full` takes the trees over all two-class datasets.
"""

import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from benchmarks.common import (
    build_tasks,
    build_warm_model,
    check_figure,
    get_peak_bytes,
    load,
    measure_cpu_seconds,
)
from benchmarks.peers import STRONGEST_FIRST, build_study_folds
from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.datasets.suites.registry import select_datasets
from sigtron_bench.evaluation.search import Search, score_model
from sigtron_bench.models.base import Model
from sigtron_bench.models.settings import RbfSettings

KERNEL, TREES = "logistic-lbfgs@rbf", "logistic-lbfgs@trees"
FURTHER = ["sic:7/8,8/7@rbf", "sic:0,2@rbf", "sic:2,7/8@rbf"]
# From 350 to 3,700 training rows, and from two classes to seven.
DATASETS = [
    "breast-cancer-wisc", "pima", "tic-tac-toe", "statlog-german-credit", "contrac", "car", "statlog-image",
    "ozone", "spambase", "ringnorm",
]  # fmt: skip
LARGE = "connect-4"


def search(models: list[Model], data: Dataset) -> float:
    """As one unit of a run does it, from the rows on. Returns the last model's test accuracy."""
    tasks = build_tasks(models[0], data)
    return [score_model(model, tasks, Search()).metrics["accuracy"] for model in models][-1]


def run_sklearn_search(data: Dataset) -> float:
    """Nyström's features and a warm-started logistic regression, on the same folds, γ and λ."""
    rbf = RbfSettings()

    def count_correct(x, y, x_held_out, y_held_out, gamma, lambdas):
        kernel = Nystroem(gamma=gamma / x.shape[1], n_components=min(rbf.landmarks, len(x)), random_state=0)
        features, held_out = kernel.fit_transform(x), kernel.transform(x_held_out)
        model = LogisticRegression(warm_start=True)
        return [
            (model.set_params(C=1 / lam).fit(features, y).predict(held_out) == y_held_out).sum()
            for lam in lambdas
        ]

    x, y = data.x_train, data.y_train
    by_fold = [
        [
            count_correct(x[fit], y[fit], x[held_out], y[held_out], gamma, STRONGEST_FIRST)
            for gamma in rbf.gammas
        ]
        for fit, held_out in build_study_folds(data)
    ]
    lam, gamma = divmod(np.sum(by_fold, axis=0).T.argmax(), len(rbf.gammas))
    return (
        100
        * count_correct(x, y, data.x_test, data.y_test, rbf.gammas[gamma], STRONGEST_FIRST[[lam]])[0]
        / len(data.y_test)
    )


def check_kernel_speed() -> bool:
    kernel, csvc, *further = map(build_warm_model, [KERNEL, "csvc", *FURTHER])
    rows = {}
    for data in load(DATASETS):
        works = {
            "ours": partial(search, [kernel], data),
            "with three more": partial(search, [kernel, *further], data),
            "csvc": partial(search, [csvc], data),
            "scikit-learn": partial(run_sklearn_search, data),
        }
        rows[data.name] = {name: measure_cpu_seconds(work, min_seconds=1) for name, work in works.items()}
    table = pd.DataFrame(rows).T
    print(table.round(2).to_string())
    total = table.sum()
    each_further = (total["with three more"] / total["ours"] - 1) / len(FURTHER)
    return all(
        [
            check_figure("Times as fast as csvc", total["csvc"] / total["ours"], floor=8, goal=20),
            check_figure(
                "Times as fast as scikit-learn", total["scikit-learn"] / total["ours"], floor=8, goal=20
            ),
            check_figure("Each further model, over the first", each_further, ceiling=2 / 3, goal=1 / 4),
        ]
    )


def measure_time_and_memory(share: float) -> tuple[float, int]:
    """In a process of its own, on this share of the large dataset's rows."""
    (data,) = load([LARGE])
    arrays = (data.x_train, data.y_train, data.x_test, data.y_test)
    rows = [np.random.default_rng(0).permutation(len(array))[: int(share * len(array))] for array in arrays]
    part = Dataset(
        LARGE, [Split(*(array[kept] for array, kept in zip(arrays, rows, strict=True)))], data.classes, "file"
    )
    with threadpool_limits(1):
        return measure_cpu_seconds(partial(search, [build_warm_model(KERNEL)], part)), get_peak_bytes()


def check_kernel_growth() -> bool:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        (short, small), (long, large) = pool.map(measure_time_and_memory, [1 / 4, 1])
    print(f"{LARGE}: {long:.1f} s and {large / 1e9:.2f} GB. A quarter: {short:.1f} s, {small / 1e9:.2f} GB")
    return all(
        [
            check_figure("Time for four times the rows", long / short, ceiling=6),
            check_figure("Memory for four times the rows", large / small, ceiling=4),
            check_figure("A worker's memory, in GB", large / 1e9, ceiling=2),
        ]
    )


def trees(full: bool) -> bool:
    models = [build_warm_model(TREES), build_warm_model("lightgbm")]
    names = [name for name in select_datasets(["two-class"]) if name != "miniboone"]
    rows = []
    for data in load(names if full else names[::5]):
        for model in models:
            score = score_model(model, build_tasks(model, data), Search())
            rows.append((model.name, score.metrics["accuracy"], score.seconds))
    table = pd.DataFrame(rows, columns=["model", "accuracy", "seconds"]).groupby("model")
    accuracy, seconds = table["accuracy"].mean(), table["seconds"].sum()
    print(pd.concat([accuracy, seconds], axis=1).round(2).to_string())
    return all(
        [
            check_figure("Time over lightgbm's", seconds[TREES] / seconds["lightgbm"], ceiling=1.6),
            not full
            or check_figure("Gap in mean accuracy", abs(accuracy[TREES] - accuracy["lightgbm"]), ceiling=0.5),
        ]
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="sklearn")
    with threadpool_limits(1):
        sys.exit(not all([check_kernel_growth(), check_kernel_speed(), trees(full="--full" in sys.argv)]))
