"""Held-out log loss and Brier score of SIGTRON, Platt scaling and isotonic regression, as a Markdown table.

Each calibrates the same linear SVM on the same cross-validated scores of the training rows.
"""

import warnings

import numpy as np
from sklearn.calibration import CalibratedClassifierCV
from sklearn.metrics import brier_score_loss, log_loss
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import LinearSVC

from benchmarks.common import load
from sigtron_bench import SigtronCalibrator
from sigtron_bench.datasets.dataset import Dataset

DATASETS = [
    "bank", "breast-cancer-wisc-diag", "chess-krvkp", "credit-approval", "ilpd-indian-liver", "ionosphere",
    "magic", "mammographic", "ozone", "pima", "ringnorm", "spambase", "statlog-german-credit", "twonorm",
]  # fmt: skip
METHODS = ("SIGTRON", "Platt", "isotonic")


def compute_held_out_losses(data: Dataset) -> np.ndarray:
    """A row for the log loss and one for the Brier score, with a column for each method."""
    svm, folds = LinearSVC(random_state=0), StratifiedKFold(5, shuffle=True, random_state=0)
    calibrators = [
        SigtronCalibrator(svm, cv=folds),
        CalibratedClassifierCV(svm, method="sigmoid", cv=folds, ensemble=False),
        CalibratedClassifierCV(svm, method="isotonic", cv=folds, ensemble=False),
    ]
    predicted = [
        each.fit(data.x_train, data.y_train).predict_proba(data.x_test)[:, 1] for each in calibrators
    ]
    return np.array([[metric(data.y_test, p) for p in predicted] for metric in (log_loss, brier_score_loss)])


def print_row(name: str, cells: list[str]) -> None:
    print(f"| {' | '.join([name, *cells])} |")


def with_least_in_bold(losses: np.ndarray) -> list[str]:
    return [f"**{loss:.4f}**" if loss == row.min() else f"{loss:.4f}" for row in losses for loss in row]


def main() -> None:
    warnings.simplefilter("ignore")
    losses = {data.name: compute_held_out_losses(data) for data in load(DATASETS)}
    print_row("dataset", [f"{metric}, {method}" for metric in ("log loss", "Brier") for method in METHODS])
    print_row("---", ["---:"] * 2 * len(METHODS))
    for name, values in losses.items():
        print_row(name, with_least_in_bold(values))
    stacked = np.array(list(losses.values()))
    print_row("mean", with_least_in_bold(stacked.mean(axis=0)))
    print_row(
        "best on", [str(wins) for wins in (stacked == stacked.min(axis=2, keepdims=True)).sum(axis=0).flat]
    )


if __name__ == "__main__":
    main()
