"""The default `fit` and `predict` on ten real tables, beside scikit-learn's trees.

The argument is the archive that `tables_archive` builds. tables.csv says on which GitHub repository each
table was found, and what AutoGluon gets on it.
"""

import sys
import tarfile
from contextlib import suppress
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import average_precision_score, balanced_accuracy_score
from sklearn.model_selection import StratifiedKFold, TunedThresholdClassifierCV

from benchmarks.common import check_figure
from benchmarks.fitting import fit_file, map_on_all_cores, predict
from sigtron_bench.readers.spec import make_data_file

SEEDS = 3
TABLES = pd.read_csv(Path(__file__).with_name("tables.csv"), dtype={"positive": str}, keep_default_na=False)
MAX_CATEGORIES = 255  # that scikit-learn's trees take


def unpack(archive: Path, table: str, directory: Path) -> list[Path]:
    with tarfile.open(archive) as tar:
        members = {Path(member.name).name: member for member in tar}
        for name in (names := [f"{table}-train.csv", f"{table}-test.csv"]):
            (directory / name).write_bytes(tar.extractfile(members[name]).read())
    return [directory / name for name in names]


def list_dropped_columns(table: dict[str, Any]) -> list[str]:
    return list(filter(None, table["drop"].split("|")))


def build_options(table: dict[str, Any]) -> list[str]:
    drops = [word for name in list_dropped_columns(table) for word in ("--drop", name)]
    return ["--target", table["target"], "--positive", table["positive"], *drops]


def read_for_peer(table: dict[str, Any], paths: list[Path]) -> tuple[pd.DataFrame, np.ndarray, int]:
    """The features and the labels of the training rows and then the test rows, and where those begin."""
    parts = [
        pd.read_csv(
            path, sep=None, engine="python", encoding="utf-8-sig", dtype={table["target"]: str}, na_values="?"
        )
        for path in paths
    ]
    x = pd.concat(parts, ignore_index=True).drop(columns=list_dropped_columns(table))
    y = x.pop(table["target"]).str.lower() == table["positive"].lower()
    for name in x.select_dtypes(exclude="number"):
        with suppress(ValueError):  # sums of money
            x[name] = pd.to_numeric(x[name].replace(r"[$,]", "", regex=True))
    words = x.select_dtypes(exclude="number").columns
    x = x.astype(dict.fromkeys(words, "category"))
    useless = [name for name in x if x[name][: len(parts[0])].nunique() < 2 or name.startswith("Unnamed")]
    too_many = [name for name in words if x[name].nunique() > MAX_CATEGORIES]
    return x.drop(columns=useless + too_many), y.to_numpy(), len(parts[0])


def compute_metrics(name: str, y_true: Any, predicted: Any, probability: Any) -> dict[str, float]:
    return {
        f"{name} BA": 100 * balanced_accuracy_score(y_true, predicted),
        f"{name} AP": 100 * average_precision_score(y_true, probability),
    }


def measure(archive: Path, table: dict[str, Any], seed: int) -> dict[str, float]:
    with TemporaryDirectory() as name:
        train, test = paths = unpack(archive, table["table"], directory := Path(name))
        file = make_data_file(
            path=train, target=table["target"], positive=table["positive"], drop=list_dropped_columns(table)
        )
        saved = fit_file(file, directory, seed=seed)
        ours = predict(test, directory)
        x, y, start = read_for_peer(table, paths)
    # Some tables are sorted by a feature, so scikit-learn's unshuffled folds would spoil its threshold.
    folds = StratifiedKFold(shuffle=True, random_state=seed)
    peer = TunedThresholdClassifierCV(HistGradientBoostingClassifier(random_state=seed), cv=folds)
    peer.fit(x[:start], y[:start])
    return {
        **compute_metrics(
            "fit", y[start:], ours["prediction"] == saved.preprocessor.classes[0], ours["probability"]
        ),
        **compute_metrics(
            "scikit-learn", y[start:], peer.predict(x[start:]), peer.predict_proba(x[start:])[:, 1]
        ),
        "AutoGluon BA": table["autogluon_balanced_accuracy"],
        "AutoGluon AP": table["autogluon_average_precision"],
        "fit's estimate": saved.estimate["balanced_accuracy"].value,
        "saved trees": saved.method.startswith("lightgbm"),
    }


def main(archive: Path) -> bool:
    scores = map_on_all_cores(measure, product([archive], TABLES.to_dict("records"), range(SEEDS)))
    by_table = scores.groupby(np.repeat(TABLES["table"].to_numpy(), SEEDS)).mean()
    means = by_table.loc["mean"] = by_table.mean()
    print(f"Balanced accuracy (BA) and average precision (AP)\n{by_table.round(2).to_string()}\n")
    return all(
        [
            check_figure("Balanced accuracy", means["fit BA"], floor=87.3, goal=means["AutoGluon BA"]),
            check_figure("Average precision", means["fit AP"], floor=66.5, goal=means["AutoGluon AP"]),
        ]
    )


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1]).is_file():
        sys.exit("Name the ten tables' archive. To build it: python -m benchmarks.tables_archive ARCHIVE")
    sys.exit(not main(Path(sys.argv[1])))
