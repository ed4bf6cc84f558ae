"""Small commands, reading and C-SVC's search beside an earlier release's, in CPU time of all processes.

    python -m benchmarks.release [--release COMMIT_OR_DIRECTORY] [JOB ...]

The default release is commit 4ca8d6c, which also needs charset-normalizer. The two versions take turns, and
each one's quickest try counts.
"""

import argparse
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pandas as pd

from benchmarks.common import check_figure, load
from benchmarks.generated import write_file
from benchmarks.processes import RELEASE, ROOT, check_out_release, measure_command, measure_python

# Every third or so of the 26 multi-class datasets with 500 to 7,500 training rows, in order of size.
CSVC_DATASETS = (
    "led-display", "yeast", "plant-shape", "wine-quality-red", "cardiotocography-10clases",
    "molec-biol-splice", "waveform", "wall-following", "optical", "pendigits",
)  # fmt: skip
SMALL_DATASETS = (
    "glass", "haberman-survival", "hepatitis", "iris", "parkinsons", "planning", "seeds",
    "statlog-heart", "vertebral-column-3clases", "wine",
)  # fmt: skip
TIME_READING = """
import sys, time
from sigtron_bench import load_data
load_data(sys.argv[1], features="basic")
start = time.process_time()
load_data(sys.argv[1], features="basic")
print(time.process_time() - start)
"""


class Job(NamedTuple):
    """A function from a version's directory and a scratch directory to CPU seconds, and its limits."""

    measure: Callable[[Path, Path], float]
    ceiling: float  # of our time over the release's
    goal: float
    tries: int = 3


def make_command_timer(*arguments: str) -> Callable[[Path, Path], float]:
    def measure(code: Path, scratch: Path) -> float:
        output_directory = scratch / ("ours" if code == ROOT else "release-output")
        shutil.rmtree(output_directory, ignore_errors=True)
        return measure_command([*arguments, "--out", output_directory], scratch, code).cpu

    return measure


def measure_workbook_reading(code: Path, scratch: Path) -> float:
    if not (path := scratch / "table.xlsx").exists():
        write_file(scratch / "table.csv", 20_000, 24, 0.1)
        pd.read_csv(scratch / "table.csv").to_excel(path, index=False)
    return float(measure_python(["-c", TIME_READING, path], scratch, code).output.split()[-1])


def list_dataset_options(names: tuple[str, ...]) -> list[str]:
    return [word for name in names for word in ("--dataset", name)]


LEVELS = ",".join(f"{index / 200:g}" for index in range(50))
CONTROL = ("--model", "logistic-lbfgs")
SWEEP = (*list_dataset_options(SMALL_DATASETS), *CONTROL, "--sweep", f"label_noise={LEVELS}")
CSVC = (*list_dataset_options(CSVC_DATASETS), "--model", "csvc", "--repeats", "1", "--no-figures")
JOBS = {
    "iris": Job(make_command_timer("run", "--dataset", "iris", *CONTROL), 0.6, 0.4),
    "trees": Job(make_command_timer("run", "--dataset", "iris", "--model", "logistic-lbfgs@trees"), 0.6, 0.4),
    "fit": Job(make_command_timer("fit", "small.csv"), 0.7, 0.5),
    "sweep": Job(make_command_timer("run", *SWEEP), 0.4, 0.25, tries=2),
    "xlsx": Job(measure_workbook_reading, 1 / 3, 1 / 4, tries=1),
    "csvc": Job(make_command_timer("run", *CSVC), 1 / 1.8, 1 / 3, tries=1),
}


def count_changed_choices(scratch: Path) -> int:
    """Count the scores of the last command whose λ, parameters or accuracies differ between the versions."""
    columns = ["lambda", "parameters", "cv_accuracy", "accuracy"]
    ours, theirs = (
        pd.read_csv(scratch / name / "scores.csv")[columns] for name in ("ours", "release-output")
    )
    return len(ours.compare(theirs))


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("jobs", nargs="*", choices=JOBS)
    parser.add_argument("--release", default=RELEASE)
    options = parser.parse_args()
    load([*CSVC_DATASETS, *SMALL_DATASETS])
    holds = []
    with TemporaryDirectory() as directory_name:
        scratch = Path(directory_name)
        versions = (ROOT, check_out_release(options.release, scratch))
        write_file(scratch / "small.csv", 1000, 10, 0.2)
        for code in versions:
            JOBS["iris"].measure(code, scratch)  # compiles the solver
        for name in options.jobs or JOBS:
            job = JOBS[name]
            tries = [[job.measure(code, scratch) for code in versions] for _ in range(job.tries)]
            ours, theirs = map(min, zip(*tries, strict=True))
            text = f"{name}: {ours:.1f} CPU seconds, over the release's {theirs:.1f}"
            holds.append(check_figure(text, ours / theirs, ceiling=job.ceiling, goal=job.goal))
            if name == "csvc":
                holds.append(check_figure("  Changed scores", count_changed_choices(scratch), ceiling=0))
    return all(holds)


if __name__ == "__main__":
    sys.exit(not main())
