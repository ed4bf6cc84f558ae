"""The CPU time of each command on small and large inputs, beside the time of its workers.

    python -m benchmarks.commands [small | tall | classes | wide | catalog | published | studies ...]

The workers make the fits, and draw most figures of a large report. The benchmark fails if the main process
takes too long. That limit is a multiple of the time of the smallest `run`, which consists of imports.
"""

import shutil
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.common import check_figure, load
from benchmarks.generated import Shape, write_classes
from benchmarks.processes import measure_command
from sigtron_bench.resources import REFERENCE

SHAPES = {
    "small": Shape(300, 8),
    "tall": Shape(40_000, 15),
    "classes": Shape(900, 10, 30),
    "wide": Shape(200, 1000),
}
STUDY_DATASETS = {"small": "haberman-survival", "large": "magic"}


class Job(NamedTuple):
    """A command line, and the ceiling on its main process's time, as a multiple of the smallest run's."""

    command: str
    input_name: str
    ceiling: float


def iter_table_jobs(shape: Shape, directory: Path) -> Iterator[Job]:
    """Yield the commands that take a user's table of `shape`, and those that take their output."""
    write_classes(directory / "table.csv", shape)
    yield Job("datasets describe --data table.csv", str(shape), 2)
    yield Job("run --data table.csv --model focal --repeats 1 --out run", str(shape), 5)
    yield Job("report run", str(shape), 3)
    yield Job("merge run --out merged", str(shape), 3)
    yield Job("fit table.csv --out fit", str(shape), 6)
    yield Job("predict fit table.csv --out predictions.csv", str(shape), 1.5)


def iter_catalog_jobs(directory: Path) -> Iterator[Job]:
    """Yield the commands on the catalog, and on the Delgado datasets that every source has."""
    yield Job("datasets list", "the catalog", 1)
    for name, input_name, ceiling in (("iris", "iris", 2), ("multi-class", "67 datasets", 6)):
        yield Job(f"datasets fetch {name} --data-dir data", input_name, ceiling)
        yield Job(f"datasets verify {name} --data-dir data", input_name, ceiling)


def iter_published_jobs(directory: Path) -> Iterator[Job]:
    """Yield the commands on the published run of the paper's study."""
    shutil.copytree(REFERENCE, directory / "paper")
    yield Job("report paper", "the reference", 12)
    yield Job("compare paper", "the reference", 15)
    yield Job("merge paper --out merged", "the reference", 25)
    measure_command(
        ["run", "--dataset", "iris", "--model", "logistic-lbfgs+weights", "--out", "mine"], directory
    )
    yield Job("report mine --reference", "the reference", 12)


def iter_study_jobs(directory: Path) -> Iterator[Job]:
    """Yield the side studies."""
    compiling = "study line-search --setting 40,classic --dataset haberman-survival --out compiling"
    measure_command(compiling.split(), directory)
    yield Job("study curves --out curves", "", 3)
    for size, name in STUDY_DATASETS.items():
        for study in ("line-search --memory 40", "c-alpha --c-alpha 2", "geometry", "shift"):
            command = f"study {study} --dataset {name} --repeats 1 --out {study.split()[0]}-{size}"
            yield Job(command, name, 3)


JOB_GROUPS: dict[str, Callable[[Path], Iterator[Job]]] = {
    **{name: partial(iter_table_jobs, shape) for name, shape in SHAPES.items()},
    "catalog": iter_catalog_jobs,
    "published": iter_published_jobs,
    "studies": iter_study_jobs,
}


def measure_smallest_run() -> float:
    """Return the CPU seconds of one model on `iris`, once the solver is compiled."""
    tries = []
    for _ in range(3):
        with TemporaryDirectory() as name:
            tries.append(
                measure_command(["run", "--dataset", "iris", "--model", "logistic-lbfgs"], Path(name)).cpu
            )
    return min(tries)


def check_job(job: Job, directory: Path, unit_seconds: float) -> bool:
    """Run `job`, print its times, and return whether it stays under its ceiling."""
    cost = measure_command(job.command.split(), directory)
    times = f"{cost.cpu:.1f} CPU seconds, of which {cost.main_cpu:.1f} in the main process"
    text = f"{job.command} ({job.input_name}): {times}, over the smallest run's"
    return check_figure(text, cost.main_cpu / unit_seconds, ceiling=job.ceiling)


def main() -> bool:
    load(["iris", *STUDY_DATASETS.values()])
    unit_seconds, holds = measure_smallest_run(), []
    print(f"The smallest run: {unit_seconds:.1f} CPU seconds")
    for group in sys.argv[1:] or JOB_GROUPS:
        with TemporaryDirectory() as name:
            holds += [check_job(job, Path(name), unit_seconds) for job in JOB_GROUPS[group](Path(name))]
    return all(holds)


if __name__ == "__main__":
    sys.exit(not main())
