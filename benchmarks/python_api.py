"""The CPU time of each Python function of the manual on small and large inputs, beside a peer's.

Imports and compilation don't count. `run_study` and `fit_model` share their workflows with the commands,
which `benchmarks.commands` times.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.calibration import CalibratedClassifierCV
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

import sigtron_bench as bench
from benchmarks.common import check_figure, measure_interleaved
from benchmarks.generated import Shape, generate_classes, write_classes
from benchmarks.peers import build_sklearn_search
from sigtron_bench import functions
from sigtron_bench.resources import REFERENCE

SHAPES = (Shape(300, 8), Shape(100_000, 20), Shape(6000, 20, 30), Shape(2000, 1000))


class Pair(NamedTuple):
    """Our call, the peer's call, and the ceiling on the ratio of their times."""

    name: str
    ours: Callable[[], object]
    peer: Callable[[], object]
    ceiling: float


def compute_logistic_loss(margin: np.ndarray) -> np.ndarray:
    """Return the own loss that `LossClassifier` gets."""
    return np.logaddexp(0, -margin)


def iter_estimator_pairs(shape: Shape) -> Iterator[Pair]:
    """Yield each estimator beside scikit-learn's, at the defaults of both."""
    x, y = generate_classes(shape)
    fit_peer = partial(LogisticRegression().fit, x, y)
    for estimator in (
        bench.SICClassifier(),
        bench.FocalClassifier(),
        bench.LossClassifier(compute_logistic_loss),
    ):
        yield Pair(f"{type(estimator).__name__}.fit", partial(estimator.fit, x, y), fit_peer, 7)
    ours, peer = bench.SICClassifier().fit(x, y), fit_peer()
    for method in ("predict", "predict_proba"):
        yield Pair(
            f"SICClassifier.{method}", partial(getattr(ours, method), x), partial(getattr(peer, method), x), 7
        )
    folds = list(StratifiedKFold(4, shuffle=True, random_state=0).split(x, y))
    search_peer = build_sklearn_search(x, y, folds)
    for warm_start in (False, True):
        search = bench.SICClassifierCV(cv=folds, warm_start=warm_start)
        yield Pair(f"SICClassifierCV({warm_start=}).fit", partial(search.fit, x, y), search_peer, 3)
    calibrator, peer_calibrator = (
        cls(FrozenEstimator(peer)) for cls in (bench.SigtronCalibrator, CalibratedClassifierCV)
    )
    for method, arguments in (("fit", (x, y)), ("predict_proba", (x,))):
        calls = [partial(getattr(each, method), *arguments) for each in (calibrator, peer_calibrator)]
        yield Pair(f"SigtronCalibrator.{method}", calls[0], calls[1], 3)


def iter_table_pairs(shape: Shape) -> Iterator[Pair]:
    """Yield reading a file, and applying a saved model, beside pandas and a scikit-learn pipeline."""
    with TemporaryDirectory() as name:
        path = Path(name, "table.csv")
        write_classes(path, shape)
        frame = pd.read_csv(path)
        rows, sample = frame.drop(columns="label"), frame[:3000]
        yield Pair(
            "load_data",
            partial(bench.load_data, path),
            lambda: StandardScaler().fit_transform(pd.read_csv(path)),
            15,
        )
        bench.fit_model(sample, "label", models=["logistic-lbfgs"], linear=True).save(
            Path(name, "model.json")
        )
        model = bench.load_model(Path(name, "model.json"))
        pipeline = make_pipeline(StandardScaler(), LogisticRegression()).fit(rows[:3000], sample["label"])
        yield Pair(
            "model.predict_proba(frame)",
            partial(model.predict_proba, rows),
            partial(pipeline.predict_proba, rows),
            30,
        )
        yield Pair(
            "model.predict(path)",
            partial(model.predict, path),
            lambda: pipeline.predict(pd.read_csv(path)[rows.columns]),
            10,
        )


def iter_function_pairs(size: int) -> Iterator[Pair]:
    """Yield the functions of `size` values, beside the logistic sigmoid or loss."""
    x, options = np.linspace(-4, 4, size), {"alpha": 7 / 8, "c_alpha": 2}
    for name in ("sigtron", "sigtron_derivative", "sic_loss_gradient", "logitron_loss_gradient"):
        yield Pair(name, partial(getattr(functions, name), x, **options), partial(expit, x), 20)
    for name in ("sic_loss", "logitron_loss"):
        yield Pair(
            name, partial(getattr(functions, name), x, **options), partial(compute_logistic_loss, x), 20
        )
    yield Pair(
        "focal_loss", partial(functions.focal_loss, x, 2, 1, "matched"), partial(compute_logistic_loss, x), 20
    )


def iter_results_pairs() -> Iterator[Pair]:
    """Yield the calls on the published run, beside pandas' reading of its scores."""
    read_scores, results = (
        partial(pd.read_csv, next(REFERENCE.glob("scores.csv*"))),
        bench.load_results("reference"),
    )
    yield Pair("load_results", partial(bench.load_results, "reference"), read_scores, 4)
    yield Pair("results.table", results.table, read_scores, 4)
    yield Pair("results.ranking", results.ranking, read_scores, 8)


def check_pair(pair: Pair, input_name: object) -> bool:
    """Time both calls of `pair`, print the times, and return whether their ratio is under the ceiling."""
    works = {"ours": pair.ours, "peer": pair.peer}
    ours, peer = measure_interleaved(works, min_seconds=1, max_tries=5).values()
    text = f"{pair.name} ({input_name}): {1000 * ours:,.2f} ms, over the peer's {1000 * peer:,.2f}"
    return check_figure(text, ours / peer, ceiling=pair.ceiling)


def main() -> bool:
    warnings.simplefilter("ignore")
    for pair in iter_estimator_pairs(SHAPES[0]):
        pair.ours()  # compiles the solver
    holds = []
    with threadpool_limits(1):
        for shape in SHAPES:
            holds += [check_pair(pair, shape) for pair in iter_estimator_pairs(shape)]
            holds += [check_pair(pair, shape) for pair in iter_table_pairs(shape)]
        for size in (1000, 1_000_000):
            holds += [check_pair(pair, f"{size:,} values") for pair in iter_function_pairs(size)]
        holds += [check_pair(pair, "the reference") for pair in iter_results_pairs()]
    return all(holds)


if __name__ == "__main__":
    sys.exit(not main())
