"""Why logistic regression does better on our solver than on LIBLINEAR: the intercept, or the tolerance?

LIBLINEAR is run again with the first changed, and with both, on the reference's datasets and folds.
The second part counts the fits of `svm` that end at LIBLINEAR's cap. It takes about 12 CPU minutes, and
goes on where it was stopped. This explains a gap, and chooses nothing.
"""

import ctypes
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Memory, Parallel, delayed

from benchmarks.common import get_data_options, load
from sigtron_bench.analysis.statistics import compute_bootstrap_interval
from sigtron_bench.execution.config import load_config
from sigtron_bench.models.base import TrainingRows
from sigtron_bench.models.liblinear import LiblinearModel
from sigtron_bench.models.logistic import CONTROL
from sigtron_bench.models.settings import POWERS_OF_TWO
from sigtron_bench.resources import REFERENCE
from sigtron_bench.side_studies.scoring import score_models
from sigtron_bench.storage.result_files import read_results
from sigtron_bench.storage.results import Results

OUT = Path("results/solver-gap")
FREE, TIGHT, BOTH = "logistic -R", "logistic -e 0.00001", "logistic -R -e 0.00001"
# Datasets with more entries than this take nearly all of the time, so they get one repeat.
MAX_ENTRY_COUNT = 100_000


class WithOptions(LiblinearModel):
    def get_options(self) -> str:
        return self.name.replace("logistic", "-s 0 -B 1")


@dataclass(frozen=True)
class Listening(LiblinearModel):
    lines: list[bytes] = field(default_factory=list)

    def get_printer(self) -> Any:
        self.__dict__["callback"] = ctypes.CFUNCTYPE(None, ctypes.c_char_p)(self.lines.append)  # kept alive
        return self.__dict__["callback"]


def fitted(datasets: Sequence[str], repeats: int, variants: Sequence[str]) -> pd.DataFrame:
    options = {
        "name": "liblinear",
        "models": ["logistic"],
        "datasets": datasets,
        "repeats": repeats,
        "out": OUT,
    }
    models = [WithOptions(name, POWERS_OF_TWO) for name in variants]
    with score_models(load_config("paper", options | get_data_options()), models) as scored:
        return scored.scores


def print_split(reference: Results) -> None:
    sizes = {name: info.dimensions for name, info in reference.manifest.datasets.items()}
    small = [
        name
        for name, size in sizes.items()
        if size.train * size.features * size.problem_count <= MAX_ENTRY_COUNT
    ]
    large = [name for name in sizes if name not in small]
    published = reference.scores[reference.scores["model"].isin(["logistic", CONTROL])]
    scores = pd.concat([published, fitted(small, 5, (FREE, TIGHT, BOTH)), fitted(large, 1, (FREE, BOTH))])
    by_repeat = scores.pivot(index=["dataset", "repeat"], columns="model", values="accuracy").dropna(
        subset=FREE
    )
    means = by_repeat.groupby("dataset").mean()
    is_two = [sizes[name].classes == 2 for name in means.index]
    print(f"Mean test accuracy: {len(small)} datasets with 5 repeats, and {len(large)} with 1\n")
    print("| | all | two-class | multi-class | above `logistic`, all | 95% interval |")
    print("|---|---:|---:|---:|---:|---|")
    for name in ("logistic", FREE, BOTH, CONTROL):
        column, gain = means[name], (means[name] - means["logistic"]).to_numpy()
        cells = [f"{part.mean():.2f}" for part in (column, column[is_two], column.drop(column.index[is_two]))]
        cells += [f"{gain.mean():+.2f}", "{:+.2f} to {:+.2f}".format(*compute_bootstrap_interval(gain))]
        print(f"| `{name}` | {' | '.join(cells)} |")
    gains = means.loc[small].mean() - means.loc[small, "logistic"].mean()
    print(
        f"\nOn the {len(small)} small datasets, the intercept alone adds {gains[FREE]:.2f}, "
        f"the tolerance alone {gains[TIGHT]:.2f}, and both {gains[BOTH]:.2f}."
    )


def find_capped_lambdas(name: str, fingerprint: str) -> list[float]:
    """Those at which `svm`, on all training rows, ends at the cap in any of its one-vs-all problems."""
    (data,), model, capped = load([name]), Listening("svm", POWERS_OF_TWO), []
    assert data.compute_fingerprint() == fingerprint
    prepared = model.prepare(TrainingRows(data.x_train, data.y_train, len(data.classes)))
    for lam in POWERS_OF_TWO:
        model.lines.clear()
        model.train(prepared, 1 / lam)
        capped += [lam] * any(b"reaching max number of iterations" in line for line in model.lines)
    return capped


def print_caps(reference: Results) -> None:
    infos, remembered = (
        reference.manifest.datasets,
        Memory(OUT / "caps", verbose=0).cache(find_capped_lambdas),
    )
    found = Parallel(-1)(delayed(remembered)(name, info.fingerprint) for name, info in infos.items())
    capped = dict(zip(infos, found, strict=True))
    chosen = reference.scores.query("model == 'svm'")
    is_capped = [lam in capped[name] for name, lam in zip(chosen["dataset"], chosen["lambda"], strict=True)]
    fits, total = sum(map(len, found)), len(found) * len(POWERS_OF_TWO)
    print(
        f"\nsvm ends at the cap in {fits:,} of {total:,} fits ({fits / total:.0%}), at some λ on "
        f"{sum(map(bool, found))} of {len(found)} datasets, and at the λ that cross-validation chose in "
        f"{sum(is_capped)} of {len(is_capped)} scores ({sum(is_capped) / len(is_capped):.0%})."
    )


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    results = read_results(REFERENCE)
    print_split(results)
    print_caps(results)
