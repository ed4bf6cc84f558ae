"""`fit` and `predict` in this process, for the benchmarks that call them hundreds of times."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed, parallel_config

from sigtron_bench import load_model
from sigtron_bench.execution.unit import FinishedBatches, Unit, compute_unit
from sigtron_bench.inference.comparison import load_fit_config
from sigtron_bench.inference.saved_model import MODEL_NAME, SavedModel
from sigtron_bench.readers.spec import DataFile, make_data_file
from sigtron_bench.workflows.fit import execute_fit

# The thinnest grids that `fit` itself would use.
THIN_GRIDS = {"sic": {"alphas": ["1/2", "11/10", 2]}, "focal": {"pis": [0.5, 0.9], "gammas": [1]}}


class InProcessWorkers:
    """In place of workers, whose start would take as long as a small fit."""

    def run(self, units: Sequence[Unit], budget: float) -> FinishedBatches:
        for unit in units:
            yield [(unit, compute_unit(unit))]

    def close(self) -> None:
        pass


def fit(table: pd.DataFrame, directory: Path, linear: bool = False, **keys: Any) -> SavedModel:
    """With thin grids."""
    return fit_file(make_data_file(path=table), directory, linear, **THIN_GRIDS, **keys)


def fit_file(file: DataFile, directory: Path, linear: bool = False, **keys: Any) -> SavedModel:
    """`fit`'s workflow, without its page."""
    (directory / "fit" / MODEL_NAME).unlink(
        missing_ok=True
    )  # or a second fit would say that it keeps the first
    config = load_fit_config(None, {"data": (file,), "out": directory / "fit", **keys})
    finished = execute_fit(config, linear, report=False, workers=InProcessWorkers())
    if finished.problems:
        raise RuntimeError(" ".join(finished.problems))
    return finished.saved


def predict(rows: pd.DataFrame | Path, directory: Path) -> pd.DataFrame:
    """With the model of two classes that `fit` left in this folder."""
    model = load_model(directory / "fit")
    with warnings.catch_warnings(action="ignore"):  # the notes on new rows
        return pd.DataFrame(
            {"prediction": model.predict(rows).astype(str), "probability": model.predict_proba(rows)[:, 1]}
        )


def map_on_all_cores(
    work: Callable[..., dict[str, float]], arguments: Iterable[tuple[Any, ...]]
) -> pd.DataFrame:
    """A row for each call. Each process keeps to one thread."""
    with parallel_config("loky", inner_max_num_threads=1):
        return pd.DataFrame(Parallel(-1)(delayed(work)(*each) for each in arguments)).astype(float)
