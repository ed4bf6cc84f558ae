"""Logistic loss as an own loss, beside the control and beside a loop over scipy: a whole search, in CPU time.

Every contestant gets its rows converted outside the timing, and ours make their tables inside it. The floors
are for --full.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit
from threadpoolctl import threadpool_limits

from benchmarks.common import build_tasks, check_figure, load, measure_interleaved
from benchmarks.peers import STRONGEST_FIRST, build_study_folds
from sigtron_bench.datasets.dataset import Dataset
from sigtron_bench.datasets.suites.registry import select_datasets
from sigtron_bench.evaluation.search import Search, score_model
from sigtron_bench.models.base import Model
from sigtron_bench.models.logistic import CONTROL
from sigtron_bench.models.loss_function import LossFunction
from sigtron_bench.models.registry import resolve_models
from sigtron_bench.models.settings import ModelSettings

SCIPY = "scipy"


def logistic(margin):
    return np.log(1 + np.exp(-margin))


def logistic_derivative(margin):
    return -expit(-margin)


def logistic_with_counts(margin, class_rows, other_rows):
    """The same fits, but each class of each fold needs tables of its own."""
    return logistic(margin)


OWN_LOSSES = [
    {"name": "as-loss", "loss": logistic},
    {"name": "as-derivative", "derivative": logistic_derivative},
    {"name": "with-counts", "loss": logistic_with_counts},
]


def objective(point, signed_rows, lam):
    margins = signed_rows @ point
    decay = np.exp(-np.abs(margins))  # one exponential serves the loss and its slope
    loss = np.log1p(decay).sum() - np.minimum(margins, 0).sum()
    gradient = -(np.where(margins > 0, decay, 1) / (1 + decay)) @ signed_rows
    gradient[:-1] += lam * point[:-1]
    return loss + lam / 2 * point[:-1] @ point[:-1], gradient


def run_scipy_search(data: Dataset) -> Callable[[], float]:
    """What a careful user writes: L-BFGS-B from the largest λ down, each fit starting from the last.

    The search returns its test accuracy.
    """

    def signed(x, y):
        return np.column_stack([x, np.ones(len(x))]) * np.where(y == 0, 1.0, -1.0)[:, None]

    def path(rows, lambdas):
        points = [np.zeros(rows.shape[1])]
        options = {"gtol": 0.01, "maxiter": 100, "maxcor": 40}
        for lam in lambdas:
            points.append(minimize(objective, points[-1], (rows, lam), "L-BFGS-B", True, options=options).x)
        return np.array(points[1:])

    training, test = signed(data.x_train, data.y_train), signed(data.x_test, data.y_test)
    folds = [(training[fit], training[held_out]) for fit, held_out in build_study_folds(data)]

    def search() -> float:
        errors = sum((held_out @ path(fit, STRONGEST_FIRST).T <= 0).sum(axis=0) for fit, held_out in folds)
        (point,) = path(training, STRONGEST_FIRST[[errors.argmin()]])
        return 100 * (test @ point > 0).mean()

    return search


def measure(data: Dataset, models: list[Model]) -> tuple[dict[str, float], dict[str, float]]:
    """Each contestant's seconds, and its test accuracy."""
    tasks = build_tasks(models[0], data)
    accuracies = {}

    def run_our_search(model: Model) -> None:
        if model.tags.own_name:
            model.loss.function.code.cache.pop(LossFunction.get_table, None)
        accuracies[model.name] = score_model(model, tasks, Search()).metrics["accuracy"]

    work = {model.name: partial(run_our_search, model) for model in models}
    if len(data.classes) == 2:
        search = run_scipy_search(data)
        work[SCIPY] = lambda: accuracies.update({SCIPY: search()})
    return measure_interleaved(work), accuracies


def print_summary(seconds: pd.DataFrame, accuracies: pd.DataFrame) -> None:
    table = pd.DataFrame(
        {
            "CPU seconds": seconds.sum(),
            "over the control's": seconds.sum() / seconds[CONTROL].sum(),
            "geometric mean": np.exp(np.log(seconds.div(seconds[CONTROL], axis=0)).mean()),
            "mean accuracy": accuracies.mean(),
            "equal to the control's on": accuracies.round(4).eq(accuracies[CONTROL].round(4), axis=0).sum(),
        }
    )
    print(f"{len(seconds)} datasets\n{table.round(3).to_string()}\n")


def main(full: bool) -> bool:
    names = [name for name in select_datasets(["all"]) if name != "miniboone"]
    own = [entry["name"] for entry in OWN_LOSSES]
    models = resolve_models([CONTROL, *own], ModelSettings.model_validate({"own_losses": OWN_LOSSES}))
    for model in models:
        model.warm_up()
    seconds, accuracies = {}, {}
    with threadpool_limits(1):
        for data in load(names if full else names[::6]):
            seconds[data.name], accuracies[data.name] = measure(data, models)
    seconds, accuracies = pd.DataFrame(seconds).T, pd.DataFrame(accuracies).T
    print_summary(seconds.drop(columns=SCIPY), accuracies.drop(columns=SCIPY))
    print_summary(seconds.dropna(), accuracies.dropna())
    if not full:
        return True

    over_control = seconds.sum() / seconds[CONTROL].sum()
    two_class = seconds.dropna().sum()
    gaps = (accuracies[own].mean() - accuracies[CONTROL].mean()).abs()
    return all(
        [
            check_figure(
                "As a loss, over the control's time", over_control["as-loss"], ceiling=1.6, goal=1.2
            ),
            check_figure("As a derivative", over_control["as-derivative"], ceiling=1.6, goal=1.2),
            check_figure("Naming the class counts", over_control["with-counts"], ceiling=3),
            check_figure("Times as fast as scipy", two_class[SCIPY] / two_class["as-loss"], floor=7, goal=15),
            check_figure("Largest gap to the control's mean accuracy", gaps.max(), ceiling=0.05),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main(full="--full" in sys.argv))
