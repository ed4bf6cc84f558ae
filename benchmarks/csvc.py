"""C-SVC's search beside a plain loop over LIBSVM, on one core, in CPU time."""

import sys
import time
from typing import Any

import numpy as np
from libsvm import svm
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks.common import build_tasks, build_warm_model, check_figure, load
from sigtron_bench.datasets.dataset import Dataset
from sigtron_bench.evaluation.folds import FoldRule, partition_rows
from sigtron_bench.evaluation.search import Search, score_model
from sigtron_bench.models.base import Candidate
from sigtron_bench.models.c_library import make_silent_printer

# From 303 to 864 training rows, and from 5 to 256 features.
DATASETS = [
    "annealing", "breast-cancer-wisc", "car", "credit-approval", "hill-valley", "mammographic",
    "oocytes-trisopterus-nucleus-2f", "semeion", "statlog-vehicle", "tic-tac-toe",
]  # fmt: skip


def build_problem(x: Any, y: Any) -> Any:
    return svm.svm_problem(np.array(y, float), sparse.csr_matrix(x))


def count_correct(fit: Any, held_out: Any, candidate: Candidate) -> int:
    options = svm.svm_parameter(f"-s 0 -t 2 -c {1 / candidate['lambda']} -g {candidate['gamma']}")
    svm.libsvm.svm_set_print_string_function(make_silent_printer())
    model = svm.toPyModel(svm.libsvm.svm_train(fit, options))
    return sum(svm.libsvm.svm_predict(model, held_out.x[row]) == held_out.y[row] for row in range(held_out.l))


def run_plain_loop(data: Dataset, candidates: list[Candidate]) -> tuple[float, int, float]:
    """Its seconds, its choice and its test accuracy."""
    x, y = data.x_train, data.y_train
    folds = [
        (build_problem(np.delete(x, rows, axis=0), np.delete(y, rows)), build_problem(x[rows], y[rows]))
        for rows in partition_rows(y, FoldRule())
    ]
    train, test = build_problem(x, y), build_problem(data.x_test, data.y_test)
    started = time.process_time()
    best = int(
        np.argmax([sum(count_correct(*fold, candidate) for fold in folds) for candidate in candidates])
    )
    accuracy = 100 * count_correct(train, test, candidates[best]) / test.l
    return time.process_time() - started, best, accuracy


def main() -> bool:
    model, totals, largest_gap = build_warm_model("csvc"), np.zeros(2), 0.0
    print(f"{'':32}{'ours':>17}{'plain loop':>18}   ratio  same choice")
    with threadpool_limits(1):
        for data in load(DATASETS):
            ours = score_model(model, build_tasks(model, data), Search())
            seconds, choice, accuracy = run_plain_loop(data, model.get_candidates())
            totals += ours.seconds, seconds
            largest_gap = max(largest_gap, round(abs(accuracy - ours.metrics["accuracy"]), 4))
            print(
                f"{data.name:32}{ours.seconds:7.1f} s {ours.metrics['accuracy']:6.2f}%"
                f"{seconds:8.1f} s {accuracy:6.2f}%{seconds / ours.seconds:8.1f}  {choice == ours.rank}"
            )
    print(f"{'total':32}{totals[0]:7.1f} s{totals[1]:16.1f} s")
    faster = check_figure("Times as fast as the plain loop", totals[1] / totals[0], floor=4.5)
    return check_figure("Largest difference in accuracy", largest_gap, ceiling=0) and faster


if __name__ == "__main__":
    sys.exit(not main())
