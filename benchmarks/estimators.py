"""`SICClassifierCV` against its peers in CPU time, and the memory of a large sparse fit."""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.model_selection import StratifiedKFold
from threadpoolctl import threadpool_limits

from benchmarks.common import check_figure, get_peak_bytes, load, measure_interleaved
from benchmarks.generated import generate_rare_rows
from benchmarks.peers import (
    HAS_ADELIE,
    WITHOUT_ADELIE,
    Folds,
    build_adelie_searches,
    build_sklearn_search,
    build_study_folds,
)
from sigtron_bench import SICClassifier, SICClassifierCV
from sigtron_bench.datasets.suites.registry import select_datasets
from sigtron_bench.preprocessing.scaling import standardize

# Small, tall and wide, with two classes and with many.
DATASETS = [
    "pima", "ionosphere", "musk-1", "spambase", "magic",
    "wine", "statlog-vehicle", "arrhythmia", "waveform", "optical",
]  # fmt: skip
OURS, WARM, SOLVERS = "SICClassifierCV", "warm_start=True", ("lbfgs", "newton-cholesky")
SPARSE_SIZE, ENTRIES_PER_ROW = 100_000, 50


def build_searches(x: Any, y: Any) -> tuple[Folds, dict[str, Callable[[], Any]]]:
    """Ours and each of scikit-learn's solvers, on the same four folds."""
    folds = list(StratifiedKFold(4, shuffle=True, random_state=0).split(x, y))
    peers = {solver: build_sklearn_search(x, y, folds, solver=solver) for solver in SOLVERS}
    return folds, {OURS: partial(SICClassifierCV(cv=folds).fit, x, y)} | peers


def measure_ten_datasets() -> bool:
    seconds, accuracy = {}, {}
    for data in load(DATASETS):
        folds, works = build_searches(data.x_train, data.y_train)
        works[WARM] = partial(SICClassifierCV(cv=folds, warm_start=True).fit, data.x_train, data.y_train)
        if len(data.classes) > 4:
            del works["newton-cholesky"]  # with many classes it is many times slower than lbfgs
        name = "{} ({} × {}, {})".format(data.name, *data.x_train.shape, len(data.classes))
        seconds[name] = measure_interleaved(works)
        accuracy[name] = {key: 100 * work().score(data.x_test, data.y_test) for key, work in works.items()}
    table = pd.concat({"CPU seconds": pd.DataFrame(seconds).T, "accuracy": pd.DataFrame(accuracy).T}, axis=1)
    print(table.round(2).to_string())
    times = table["CPU seconds"]
    best = times[list(SOLVERS)].min(axis=1).sum()
    what = f"Ten datasets, {times[OURS].sum():.2f} s against {best:.2f} s with the faster solver on each"
    return check_figure(what, best / times[OURS].sum(), floor=1.5, goal=2)


def measure_tall_rows() -> bool:
    x, y = generate_rare_rows(150_000, 24, 0.004)
    standardize(x)
    folds, works = build_searches(x, y)
    works[WARM] = partial(SICClassifierCV(cv=folds, warm_start=True).fit, x, y)
    # scikit-learn's tolerance is for the mean loss, and ours for the sum.
    alike = {"tol": SICClassifierCV().tol / len(folds[0][0])}
    works |= {
        f"{solver} to our tolerance": build_sklearn_search(x, y, folds, solver=solver, **alike)
        for solver in SOLVERS
    }
    seconds = pd.Series(measure_interleaved(works, min_seconds=4))
    show("150,000 × 24", seconds)
    ratio = seconds[list(SOLVERS)].min() / seconds[WARM]
    return check_figure("With warm starts, times as fast as the faster solver", ratio, floor=1.2, goal=2)


def measure_two_class_datasets() -> bool:
    seconds, accuracy = [], []
    for data in load([name for name in select_datasets(["two-class"]) if name != "miniboone"]):
        models = {
            name: SICClassifierCV(cv=build_study_folds(data), warm_start=name == WARM)
            for name in (OURS, WARM)
        }
        works = {name: partial(model.fit, data.x_train, data.y_train) for name, model in models.items()}
        seconds.append(measure_interleaved(works | build_adelie_searches(data), min_seconds=1, max_tries=3))
        accuracy.append([100 * model.score(data.x_test, data.y_test) for model in models.values()])
    totals, (cold, warm) = pd.DataFrame(seconds).sum(), np.mean(accuracy, axis=0)
    show(f"{len(seconds)} two-class datasets", totals)
    what = f"Mean test accuracy, {warm:.2f} with warm starts and {cold:.2f} without, differs by"
    held_out = [check_figure(what, abs(warm - cold), ceiling=0.1)]
    if HAS_ADELIE:
        ratio = totals.drop([OURS, WARM]).min() / totals[WARM]
        held_out.append(
            check_figure("With warm starts, times as fast as adelie at its best", ratio, floor=1.5, goal=3)
        )
    else:
        print(WITHOUT_ADELIE)
    return all(held_out)


def show(title: str, seconds: pd.Series) -> None:
    ratios = {f"over {name}": seconds / seconds[name] for name in (OURS, WARM)}
    print(f"\n{title}\n{pd.DataFrame({'CPU seconds': seconds} | ratios).round(2).to_string()}")


def fit_sparse(rows: int) -> int:
    """The peak memory of this whole process, in bytes, after making and fitting a sparse problem."""
    random = np.random.default_rng(0)
    columns = random.integers(rows, size=rows * ENTRIES_PER_ROW, dtype=np.int32)
    row_starts = np.arange(rows + 1, dtype=np.int32) * ENTRIES_PER_ROW
    x = sparse.csr_array((random.normal(size=len(columns)), columns, row_starts), shape=(rows, rows))
    y = x @ random.normal(size=rows) > 0
    if SICClassifier().fit(x, y).score(x, y) < 0.99:
        raise RuntimeError("the sparse problem is separable, but wasn't fitted")
    return get_peak_bytes()


def main(full: bool) -> bool:
    warnings.simplefilter("ignore")
    # A process of its own, and first: a child's peak starts from its parent's.
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        peak = fresh.submit(fit_sparse, SPARSE_SIZE).result()
    held_out = [
        check_figure(f"Peak GB of a sparse fit of {SPARSE_SIZE:,} rows and columns", peak / 1e9, ceiling=1)
    ]
    SICClassifierCV(cv=2).fit(np.eye(4), [0, 1, 0, 1])  # loads or compiles the solver
    with threadpool_limits(1):
        held_out.append(measure_ten_datasets())
        if full:
            held_out += [measure_tall_rows(), measure_two_class_datasets()]
    return all(held_out)


if __name__ == "__main__":
    sys.exit(not main(full="--full" in sys.argv))
