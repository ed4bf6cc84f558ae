"""Three bounded losses on twenty datasets: our objectives against scipy, and our time against the control.

    python -m benchmarks.non_convex [DATASET ...]

Each dataset is fitted with its own training labels, and with a fifth of them wrong. scipy's L-BFGS-B has its
default options and the exact gradient, and starts from the control's fit of the same λ. Both objectives are
computed in float64 from the formulas below, for every λ and one-vs-all problem on all training rows.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit
from threadpoolctl import threadpool_limits

from benchmarks.common import build_tasks, check_figure, load, measure_interleaved
from sigtron_bench.datasets.dataset import Dataset
from sigtron_bench.evaluation.search import Search, score_model
from sigtron_bench.execution.config import load_config
from sigtron_bench.models.base import Matrix, Model
from sigtron_bench.models.logistic import CONTROL
from sigtron_bench.models.registry import resolve_models

type LossAndSlope = Callable[[Matrix], tuple[Matrix, Matrix]]

DATASETS = (
    "balance-scale", "blood", "breast-cancer-wisc-diag", "car", "cardiotocography-3clases", "chess-krvkp",
    "contrac", "credit-approval", "heart-hungarian", "ilpd-indian-liver", "ionosphere", "mammographic",
    "oocytes-merluccius-nucleus-4d", "pima", "seeds", "spambase", "statlog-german-credit", "statlog-vehicle",
    "vertebral-column-3clases", "waveform",
)  # fmt: skip
WRONG_LABEL_SHARES = (0.0, 0.2)


def evaluate_savage(margins: Matrix) -> tuple[Matrix, Matrix]:
    error = expit(-2 * margins)
    return error**2, -4 * error**2 * (1 - error)


def evaluate_roboss(margins: Matrix, a: float = 1.4, b: float = 1.8) -> tuple[Matrix, Matrix]:
    scaled_slack = a * np.maximum(1 - margins, 0)
    decay = b * np.exp(-scaled_slack)
    return b - (scaled_slack + 1) * decay, -a * scaled_slack * decay


def evaluate_wave(margins: Matrix, a: float = 1.5) -> tuple[Matrix, Matrix]:
    slack = 1 - margins
    growth = np.exp(np.minimum(a * slack, 60))
    denominator = 1 + slack**2 * growth
    return 1 - 1 / denominator, -slack * growth * (2 + a * slack) / denominator**2


# RoBoSS and the wave loss have the values of their authors' demonstrations.
LOSSES: dict[str, LossAndSlope] = {
    "savage": evaluate_savage,
    "roboss:1.4": evaluate_roboss,
    "wave:1.5,1": evaluate_wave,
}


def compute_objective(
    point: Matrix, loss: LossAndSlope, x: Matrix, signs: Matrix, lam: float
) -> tuple[float, Matrix]:
    """Return the objective and its gradient at `point`, which holds w and then the intercept."""
    weights = point[:-1]
    values, slopes = loss(signs * (x @ weights + point[-1]))
    residuals = signs * slopes
    gradient = np.append(residuals @ x + lam * weights, residuals.sum())
    return float(values.sum() + lam / 2 * weights @ weights), gradient


def add_label_noise(data: Dataset, share: float) -> Dataset:
    split, class_count, random = data.splits[0], len(data.classes), np.random.default_rng(0)
    offsets = random.integers(1, class_count, len(split.y_train)) * (
        random.random(len(split.y_train)) < share
    )
    return replace(data, splits=(replace(split, y_train=(split.y_train + offsets) % class_count),))


def fit_all_rows(model: Model, data: Dataset) -> Matrix:
    """Return the coefficients by λ, problem and column. New tasks keep fits from being shared."""
    return model.fit(build_tasks(model, data).test.prepared, model.get_candidates()).coefficients.astype(
        float
    )


def compare_with_scipy(model: Model, control: Model, data: Dataset) -> dict[str, float]:
    """Count the fits, and those within 1% of scipy's objective. scipy's time excludes the logistic fits."""
    x, y = np.asarray(data.splits[0].x_train, float), data.splits[0].y_train
    points, starts = fit_all_rows(model, data), fit_all_rows(control, data)
    ratios, started = [], time.process_time()
    for index, problem in np.ndindex(points.shape[:2]):
        signs = np.where(y == np.unique(y)[problem], 1.0, -1.0)
        arguments = (LOSSES[model.name], x, signs, model.get_candidates()[index]["lambda"])
        reference = minimize(compute_objective, starts[index, problem], arguments, "L-BFGS-B", jac=True)
        ratios.append(compute_objective(points[index, problem], *arguments)[0] / reference.fun)
    return {
        "scipy_seconds": time.process_time() - started,
        "fits": len(ratios),
        "within_1_percent": sum(ratio <= 1.01 for ratio in ratios),
        "over_1_percent_lower": sum(ratio < 0.99 for ratio in ratios),
    }


def measure_seconds(model: Model, control: Model, data: Dataset) -> dict[str, float]:
    """Our times include the logistic fits and the preparation of the rows."""

    def run_search(searched: Model) -> None:
        score_model(searched, build_tasks(searched, data), Search())

    return measure_interleaved(
        {
            "search_seconds": partial(run_search, model),
            "control_seconds": partial(run_search, control),
            "fit_seconds": partial(fit_all_rows, model, data),
        }
    )


def main() -> int:
    control, *models = resolve_models([CONTROL, *LOSSES], load_config("losses", {}))
    for model in (control, *models):
        model.warm_up()
    records = []
    for clean in load(sys.argv[1:] or DATASETS):
        for share in WRONG_LABEL_SHARES:
            data = add_label_noise(clean, share)
            for model in models:
                measured = compare_with_scipy(model, control, data) | measure_seconds(model, control, data)
                records.append({"dataset": clean.name, "loss": model.name, "wrong_labels": share} | measured)
    table = pd.DataFrame(records)
    for keys in (["dataset"], ["loss", "wrong_labels"]):
        print(table.set_index(["dataset", "loss", "wrong_labels"]).groupby(keys).sum().round(3).to_string())
    total = table.sum(numeric_only=True)
    checks = [
        check_figure("share of fits within 1% of scipy", total.within_1_percent / total.fits, floor=0.9),
        check_figure(
            "time over the control's", total.search_seconds / total.control_seconds, ceiling=2.5, goal=1.5
        ),
        check_figure("speed over scipy's", total.scipy_seconds / total.fit_seconds, floor=4, goal=10),
    ]
    return int(not all(checks))


if __name__ == "__main__":
    with threadpool_limits(1):  # or the idle threads of scipy's BLAS would count toward our time
        sys.exit(main())
