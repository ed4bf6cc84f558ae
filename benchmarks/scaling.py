"""How time and memory grow with the rows, and a worker's memory on the largest shapes."""

import multiprocessing
import sys
import tracemalloc
from functools import partial
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import (
    build_tasks,
    build_warm_model,
    check_figure,
    get_peak_bytes,
    load,
    measure_cpu_seconds,
)
from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.datasets.info import Dimensions
from sigtron_bench.evaluation.search import Search, score_model
from sigtron_bench.execution.local import IDLE_WORKER_BYTES
from sigtron_bench.models.base import TrainingRows

SIC = "sic:7/8,8/7"
SIZES = (650, 6_500, 65_000, 650_000)
ROUNDS = 5


def generated(rows: int, features: int = 50) -> Dataset:
    """At 65,000 rows, the shape of miniboone. Correlated columns make fits take as long as real ones."""
    rng = np.random.default_rng(0)
    mixing, x = rng.normal(size=(features, features)) / features**0.5, rng.normal(size=(2 * rows, features))
    y = (x[:, :5].sum(axis=1) + rng.normal(size=2 * rows) > 1.4).astype(np.int64)
    x = x @ mixing
    return Dataset("generated", [Split(x[:rows], y[:rows], x[rows:], y[rows:])], ("0", "1"), "file")


def measure_iteration_seconds(datasets: list[Dataset]) -> list[float]:
    """The best of some rounds. The sizes take turns, so that a slow minute of the machine hits them all."""
    model = build_warm_model(SIC)
    splits = [model.prepare(TrainingRows(data.x_train, data.y_train, 2)) for data in datasets]
    fits = [partial(model.minimize, split, model.get_candidates()) for split in splits]
    rounds = [[measure_cpu_seconds(fit, min_seconds=1, max_tries=20) for fit in fits] for _ in range(ROUNDS)]
    return [best / fit().iterations.sum() for best, fit in zip(np.min(rounds, axis=0), fits, strict=True)]


def measure_search_bytes(data: Dataset) -> int:
    model = build_warm_model(SIC)
    tracemalloc.start()  # it sees numpy's and numba's arrays
    score_model(model, build_tasks(model, data), Search())
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return allocated


def measure_worker_memory(spec: str, name: str) -> tuple[int, int]:
    """This process's peak after one search, and the planner's estimate."""
    model, data = build_warm_model(spec), generated(65_000) if name == "generated" else load([name])[0]
    with threadpool_limits(1):
        score_model(model, build_tasks(model, data), Search())
    shape = Dimensions(len(data.y_train), len(data.y_test), data.x_train.shape[1], len(data.classes))
    return get_peak_bytes(), IDLE_WORKER_BYTES + model.estimate_cost(shape, 4).memory_bytes


def main() -> bool:
    held_out = []
    # A new process for each peak, started while this one is still small.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for spec in (SIC, "l2svm"):
            for name in ("generated", "statlog-shuttle"):
                peak, estimate = pool.apply(measure_worker_memory, (spec, name))
                held_out.append(
                    check_figure(
                        f"GB for {spec} on {name}, estimated at {estimate / 1e9:.2f}", peak / 1e9, ceiling=1
                    )
                )
    datasets = [generated(rows) for rows in SIZES]
    for what, costs in (
        ("Time per iteration", measure_iteration_seconds(datasets)),
        ("Memory", [measure_search_bytes(data) for data in datasets]),
    ):
        for rows, (small, large) in zip(SIZES[1:], pairwise(costs), strict=True):
            held_out.append(
                check_figure(f"{what}, {rows:,} rows over {rows // 10:,}", large / small, ceiling=16, goal=12)
            )
    return all(held_out)


if __name__ == "__main__":
    sys.exit(not main())
