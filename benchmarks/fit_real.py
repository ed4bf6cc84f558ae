"""`fit` and `predict` on real rare classes, beside scikit-learn's tuned threshold.

Each `rare` dataset with at least 50 positives is written as a raw CSV file, with a third of its rows held
back. The arguments are sources, as for --source. Without any, the data is downloaded.
"""

import sys
import warnings
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV
from sklearn.metrics import balanced_accuracy_score, log_loss
from sklearn.model_selection import TunedThresholdClassifierCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from benchmarks.common import check_figure
from benchmarks.fitting import fit, map_on_all_cores, predict
from sigtron_bench.datasets.sources import open_sources
from sigtron_bench.datasets.suites.keel import read_folds
from sigtron_bench.datasets.suites.registry import get_entry, select_datasets

MIN_POSITIVE_COUNT, SEEDS = 50, 3


def iter_raw_tables(sources: Sequence[str], scratch: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    for source in open_sources(sources, scratch):
        for entry, directory in source.fetch([*map(get_entry, select_datasets(["rare"]))], lambda _: None):
            if not isinstance(directory, Path):
                continue
            if entry.name.startswith("keel"):
                parts = read_folds(entry, directory)[0]
                table = pd.concat(
                    pd.DataFrame(dict(enumerate([*part.columns, part.labels]))) for part in parts
                )
            else:
                arrays = np.load(directory / entry.files[0].name)
                table = pd.DataFrame(np.column_stack([arrays["data"], arrays["label"]]))
            labels = table.pop(table.columns[-1])
            is_rare = labels == labels.value_counts().idxmin()
            if is_rare.sum() >= MIN_POSITIVE_COUNT:
                features = table.add_prefix("x").copy()  # in one block, or pandas warns of fragments
                yield entry.name, features.assign(label=np.where(is_rare, "yes", "no"))


def score_peer(train: pd.DataFrame, test: pd.DataFrame) -> dict[str, float]:
    """Logistic regression with C chosen by log loss, and then a threshold for balanced accuracy."""
    one_hot = (
        OneHotEncoder(handle_unknown="ignore", sparse_output=False),
        make_column_selector(dtype_exclude="number"),
    )
    encoder = make_pipeline(make_column_transformer(one_hot, remainder="passthrough"), StandardScaler())
    x, x_test = (
        encoder.fit_transform(train.drop(columns="label")),
        encoder.transform(test.drop(columns="label")),
    )
    y, y_test = (part["label"] == "yes" for part in (train, test))
    cost = np.ravel(LogisticRegressionCV(scoring="neg_log_loss", solver="newton-cholesky").fit(x, y).C_)[0]
    tuned = TunedThresholdClassifierCV(LogisticRegression(C=cost, solver="newton-cholesky")).fit(x, y)
    return {
        "scikit-learn": 100 * balanced_accuracy_score(y_test, tuned.predict(x_test)),
        "its log loss": log_loss(y_test, tuned.predict_proba(x_test)),
    }


def measure(table: pd.DataFrame, seed: int) -> dict[str, float]:
    train, test = train_test_split(table, test_size=1 / 3, stratify=table["label"], random_state=seed)
    with TemporaryDirectory() as directory:
        saved = fit(train, Path(directory), seed=seed)
        predictions = predict(test.drop(columns="label"), Path(directory))
    with warnings.catch_warnings(action="ignore"):
        of_peer = score_peer(train, test)
    return {
        "ours": 100 * balanced_accuracy_score(test["label"], predictions["prediction"]),
        "our estimate": saved.estimate["balanced_accuracy"].value,
        "our log loss": log_loss(test["label"] == "yes", predictions["probability"]),
        "saved trees": saved.method.startswith("lightgbm"),
        "kept the default": saved.method == "logistic-lbfgs+threshold",
    } | of_peer


def main(sources: Sequence[str]) -> bool:
    with TemporaryDirectory() as scratch:
        tables = dict(iter_raw_tables(sources, Path(scratch)))
    scores = map_on_all_cores(measure, product(tables.values(), range(SEEDS)))
    by_dataset = scores.groupby(np.repeat(list(tables), SEEDS)).mean()
    means = by_dataset.mean()
    print(f"{by_dataset.round(3).to_string()}\n\nMeans over {len(tables)}\n{means.round(4).to_string()}\n")
    return all(
        [
            check_figure("Points above scikit-learn", means["ours"] - means["scikit-learn"], floor=-1),
            check_figure(
                "Points between the estimate and that", abs(means["our estimate"] - means["ours"]), ceiling=2
            ),
            check_figure(
                "Log loss over scikit-learn's", means["our log loss"] / means["its log loss"], ceiling=1.05
            ),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
