"""`fit`'s calibration curve beside two others, on generated files whose true probabilities are known.

All are fitted to the same held-out scores, those of the model that the search chose. The rivals are plain
Platt scaling, and the curve of models in format 1 and 2, which is either that or one with a floor and a
ceiling.
"""

import sys
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq, minimize
from scipy.special import expit, logit

from benchmarks.common import check_figure
from sigtron_bench.datasets.dataset import Split
from sigtron_bench.evaluation.calibration import Platt, fit_platt
from sigtron_bench.evaluation.folds import FoldRule
from sigtron_bench.evaluation.metrics import BALANCED_ACCURACY
from sigtron_bench.evaluation.selection import score_held_out, select_with_threshold
from sigtron_bench.evaluation.tasks import prepare_tasks
from sigtron_bench.models.registry import resolve_models
from sigtron_bench.models.settings import ModelSettings

SIZES = (200, 500, 1500, 5000)
MODELS = ("logistic-lbfgs+threshold", "lightgbm+threshold")
SCENARIOS = ("linear", "curved", "noisy labels", "outliers", "rule")
SEEDS = range(6)
NEW_ROWS = 5000
FEATURES = 6


class Scores(NamedTuple):
    """A model's scores for the held-out rows and for new ones. Label 0 is the positive class."""

    held_out: np.ndarray
    labels: np.ndarray
    new: np.ndarray
    true_probabilities: np.ndarray  # of the new rows


def generate(scenario: str, rows: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Features, and each row's probability of being positive. Only that of a "rule" is not smooth."""
    x = random.normal(size=(rows, FEATURES))
    share, strength = random.uniform(0.05, 0.3), random.uniform(1, 3)
    signal = (x[:, 0] + 0.7 * x[:, 1] - 0.5 * x[:, 2]) / 1.3
    if scenario == "rule":
        return x, np.where(x[:, 0] > np.quantile(x[:, 0], 1 - share), 0.75, 0.03)
    if scenario == "curved":
        signal = (x[:, 0] + x[:, 1] * x[:, 2] + np.sin(2 * x[:, 3]) + 0.5 * x[:, 4] ** 2) / 1.7
    offset = brentq(lambda offset: expit(strength * signal + offset).mean() - share, -30, 30)
    probabilities = expit(strength * signal + offset)
    if scenario == "noisy labels":
        probabilities = 0.03 + 0.72 * probabilities
    if scenario == "outliers":
        is_wild = random.random(rows) < 0.03
        x[is_wild] = 6 * random.normal(size=(is_wild.sum(), FEATURES))
    return x, probabilities


def compute_scores(scenario: str, rows: int, spec: str, seed: int) -> Scores:
    """Search and refit, as `fit` does on all rows of a file."""
    random = np.random.default_rng([seed, rows, SCENARIOS.index(scenario)])
    x, probabilities = generate(scenario, rows + NEW_ROWS, random)
    x = (x - x[:rows].mean(axis=0)) / x[:rows].std(axis=0)
    y = (random.random(len(x)) >= probabilities).astype(np.int64)
    (model,) = resolve_models([spec], ModelSettings())
    tasks = prepare_tasks(model, Split(x[:rows], y[:rows], x[rows:], y[rows:]), 2, FoldRule(stratify=True))
    held_out = score_held_out(model, model.get_candidates(), tasks)
    chosen = select_with_threshold(held_out, tasks, BALANCED_ACCURACY, BALANCED_ACCURACY).candidate_index
    new = tasks.test.score_rows(model, [model.get_candidates()[chosen]]).scores[0]
    return Scores(held_out.concatenate_scores()[chosen], tasks.y_held_out, new, probabilities[rows:])


def log_loss(probabilities: np.ndarray, targets: np.ndarray) -> float:
    clipped = probabilities.clip(1e-9, 1 - 1e-9)
    return -float(targets @ np.log(clipped) + (1 - targets) @ np.log1p(-clipped))


def fit_logistic_curve(labels: np.ndarray, scores: np.ndarray, is_bounded: bool = False) -> Platt:
    """By maximum likelihood, on Platt's softened targets."""
    is_positive = labels == 0
    targets = np.where(is_positive, 1 - 1 / (is_positive.sum() + 2), 1 / ((~is_positive).sum() + 2))
    share, centre = targets.mean(), np.median(scores)
    spread = np.abs(scores - centre).mean() or 1
    standardized = (scores - centre) / spread

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        slope, offset, floor, ceiling = point
        logistic = expit(slope * standardized + offset)
        probabilities = (floor + (ceiling - floor) * logistic).clip(1e-15, 1 - 1e-15)
        errors = (probabilities - targets) / (probabilities * (1 - probabilities))
        of_logits = errors * (ceiling - floor) * logistic * (1 - logistic)
        gradient = [of_logits @ standardized, of_logits.sum(), errors @ (1 - logistic), errors @ logistic]
        return log_loss(probabilities, targets), np.array(gradient)

    bounds, limits = [0, 1], [(0, 0), (1, 1)]
    if is_bounded:
        bounds, limits = [share / 10, (1 + share) / 2], [(1e-9, share), (share, 1 - 1e-9)]
    start = [1, logit(share), *bounds]
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=[(0, None), (None, None), *limits])
    slope, offset, floor, ceiling = found.x
    return Platt(slope=slope / spread, offset=offset - slope * centre / spread, floor=floor, ceiling=ceiling)


def format_2_curve(labels: np.ndarray, scores: np.ndarray) -> Platt:
    """The bounded one if it adds more than 4 to the log likelihood."""
    plain, bounded = fit_logistic_curve(labels, scores), fit_logistic_curve(labels, scores, is_bounded=True)
    is_positive = labels == 0
    plain_loss = log_loss(plain.predict_probabilities(scores), is_positive)
    return bounded if log_loss(bounded.predict_probabilities(scores), is_positive) < plain_loss - 4 else plain


CURVES: dict[str, Callable[[np.ndarray, np.ndarray], Platt]] = {
    "fit": fit_platt,
    "plain Platt": fit_logistic_curve,
    "format 2": format_2_curve,
}


def is_step(curve: Platt, scores: np.ndarray) -> bool:
    """Whether it makes over half of its rise within a fiftieth of the range of these scores."""
    probabilities = curve.predict_probabilities(np.linspace(*np.quantile(scores, [0.001, 0.999]), 1001))
    return bool((probabilities[20:] - probabilities[:-20]).max() > np.ptp(probabilities) / 2)


def main() -> bool:
    results = []
    for spec, scenario, rows, seed in product(MODELS, SCENARIOS, SIZES, SEEDS):
        scores = compute_scores(scenario, rows, spec, seed)
        for name, fit_curve in CURVES.items():
            curve = fit_curve(scores.labels, scores.held_out.astype(np.float64))
            loss = log_loss(curve.predict_probabilities(scores.new), scores.true_probabilities) / NEW_ROWS
            results.append(
                (spec, scenario, rows, name, loss, scenario != "rule" and is_step(curve, scores.new))
            )
    table = pd.DataFrame(results, columns=["model", "truth", "rows", "curve", "log loss", "step"])

    print(f"Mean log loss on new rows, over {len(table) // len(CURVES)} fits")
    for by in (["model", "truth"], ["rows"], ["model"]):
        means = table.pivot_table("log loss", by, "curve", sort=False)
        print(f"{means.round(4).to_string()}\n")
    steps = table.groupby("curve", sort=False)["step"].sum()
    print(f"Steps where the truth is smooth\n{steps.to_string()}\n")
    holds = [check_figure("Steps of fit's curve", steps["fit"], ceiling=0)]
    for spec, baseline in product(MODELS, ["plain Platt", "format 2"]):
        ratio = means.loc[spec, "fit"] / means.loc[spec, baseline]
        holds.append(
            check_figure(f"{spec}, log loss against {baseline}, in percent", 100 * (ratio - 1), ceiling=0)
        )
    return all(holds)


if __name__ == "__main__":
    sys.exit(not main())
