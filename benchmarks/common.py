"""What the benchmarks share. They read SIGTRON_BENCH_SOURCE and SIGTRON_BENCH_DATA_DIR."""

import operator
import os
import resource
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sigtron_bench.datasets.dataset import Dataset
from sigtron_bench.datasets.prepare import prepare_datasets
from sigtron_bench.evaluation.folds import FoldRule
from sigtron_bench.evaluation.tasks import Tasks, prepare_tasks
from sigtron_bench.models.base import Model
from sigtron_bench.models.registry import resolve_models
from sigtron_bench.models.settings import ModelSettings


def get_data_options() -> dict[str, Any]:
    """Where the data comes from and is kept, as config keys."""
    source, directory = os.environ.get("SIGTRON_BENCH_SOURCE"), os.environ.get("SIGTRON_BENCH_DATA_DIR")
    return {"source": [source] if source else [], "data_dir": Path(directory) if directory else None}


def load(names: Sequence[str]) -> list[Dataset]:
    ready, failed = prepare_datasets(names, get_data_options()["data_dir"], get_data_options()["source"])
    if failed:
        sys.exit("\n".join(f"{name}: {cause}" for name, cause in failed.items()))
    return [prepared.load() for prepared in ready]


def build_warm_model(spec: str) -> Model:
    (model,) = resolve_models([spec], ModelSettings())
    model.warm_up()
    return model


def build_tasks(model: Model, data: Dataset, repeat: int = 0, stratify: bool = False) -> Tasks:
    return prepare_tasks(model, data.splits[0], len(data.classes), FoldRule(repeat=repeat, stratify=stratify))


def measure_cpu_seconds(work: Callable[[], object], min_seconds: float = 0.1, max_tries: int = 3) -> float:
    """The best of a few tries, or of one where that takes `min_seconds` seconds."""
    tries: list[float] = []
    while len(tries) < max_tries and sum(tries) < min_seconds:
        started = time.process_time()
        work()
        tries.append(time.process_time() - started)
    return min(tries)


def measure_interleaved(
    works: Mapping[str, Callable[[], object]], min_seconds: float = 0.05, max_tries: int = 5
) -> dict[str, float]:
    """The best of a few tries of each. They take turns, so that a busy machine slows all alike."""
    tries: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(max_tries):
        for name, work in works.items():
            if sum(tries[name]) < min_seconds:
                tries[name].append(measure_cpu_seconds(work, max_tries=1))
    return {name: min(seconds) for name, seconds in tries.items()}


def check_figure(
    what: str,
    value: float,
    floor: float | None = None,
    ceiling: float | None = None,
    goal: float | None = None,
) -> bool:
    """Print a figure beside its `floor` or its `ceiling`, and return whether it is within that limit.

    That limit is clearly worse than the published figure, so that noise doesn't cross it. For a speed it is
    less than a factor of 2 away, so that a job that takes twice as long does. A `goal` is only printed.
    """
    if ceiling is None:
        name, limit, satisfies = "floor", floor, operator.ge
    else:
        name, limit, satisfies = "ceiling", ceiling, operator.le
    holds = satisfies(value, limit)
    remarks = [f"{name}: {limit:.3g}{'' if holds else ', FAILED'}"]
    if goal is not None:
        remarks.append(f"goal: {goal:.3g}, {'met' if satisfies(value, goal) else 'not met'}")
    print(f"{what}: {value:.3g} ({'; '.join(remarks)})", flush=True)
    return holds


def get_peak_bytes() -> int:
    """Return the peak memory of this process."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
