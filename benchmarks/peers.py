"""Other libraries' searches over the same λ and folds. Each is made first, and then timed without that."""

import ctypes
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegressionCV

from sigtron_bench.datasets.dataset import Dataset
from sigtron_bench.evaluation.folds import FoldRule, partition_rows
from sigtron_bench.evaluation.tasks import Tasks
from sigtron_bench.models.c_library import load_library, make_silent_printer
from sigtron_bench.models.settings import POWERS_OF_TWO

Folds = list[tuple[Any, Any]]
STRONGEST_FIRST = np.array(POWERS_OF_TWO[::-1])  # which suits the peers' warm starts


def build_study_folds(data: Dataset) -> Folds:
    rows = np.arange(len(data.y_train))
    return [(np.delete(rows, held_out), held_out) for held_out in partition_rows(data.y_train, FoldRule())]


def build_liblinear_search(tasks: Tasks) -> Callable[[], None]:
    """It warm-starts, stops at C = 2¹⁰ where we go on to 2¹⁴, and stops sooner once w no longer changes."""
    library, problem = load_library("liblinear"), tasks.test.prepared.struct

    def search() -> None:
        options = library.parameter("-s 2 -B 1 -q")
        library.liblinear.set_print_string_function(make_silent_printer())
        cost, unused, score = ctypes.c_double(), ctypes.c_double(), ctypes.c_double()
        library.liblinear.find_parameters(
            problem, options, 4, 1 / max(POWERS_OF_TWO), -1, cost, unused, score
        )
        options.C = cost.value
        library.toPyModel(library.liblinear.train(problem, options))

    return search


def build_sklearn_search(x: Any, y: Any, folds: Folds, **options: Any) -> Callable[[], LogisticRegressionCV]:
    """It warm-starts, and fits one multinomial model for all classes."""
    search = LogisticRegressionCV(Cs=1 / STRONGEST_FIRST, cv=folds, scoring="accuracy", **options)
    return partial(search.fit, np.array(x), np.array(y))
