"""The `workstation` preset at full size, from the reference's times: 64 cores, resuming, and the report."""

import heapq
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.common import check_figure
from sigtron_bench.execution.config import load_config
from sigtron_bench.execution.plan import make_plan
from sigtron_bench.execution.study import resolve_study
from sigtron_bench.resources import REFERENCE
from sigtron_bench.storage.result_files import read_results, write_results
from sigtron_bench.storage.results import Results
from sigtron_bench.storage.run_directory import open_store_copy

CORES = 64
LINEAR = ["sic", "focal", "logistic-lbfgs", "logistic", "svm", "l2svm"]
MEASURED_COMMAND = """
import atexit, re
from sigtron_bench.cli import main
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
main()
"""


def measure_busy_share(reference: Results, scratch: Path) -> float:
    """Each unit goes to the first free core, in the planner's order. The planner sees only its estimates."""
    seconds = reference.scores.groupby(["dataset", "model"])["seconds"].mean().to_dict()
    options = {"datasets": list(reference.manifest.datasets), "models": LINEAR, "dry_run": True}
    with open_store_copy(scratch) as store:
        study = resolve_study(load_config("workstation", options))
        units = make_plan(study, study.iter_requests(), store).units
    lengths = [sum(seconds[unit.dataset.name, model.name] for model in unit.models) for unit in units]
    ends = [0.0] * CORES
    for length in lengths:
        heapq.heapreplace(ends, ends[0] + length)
    times = pd.DataFrame({"measured": lengths, "estimated": [unit.seconds for unit in units]})
    hours = times.sum() / 3600
    print(
        f"{len(units):,} units, {hours['measured']:.1f} CPU hours "
        f"(estimated: {hours['estimated']:.1f}), the longest {max(lengths):.0f} s"
    )
    by_dataset = times.groupby([unit.dataset.name for unit in units]).sum()
    ratios = by_dataset["estimated"] / by_dataset["measured"]
    print(f"A dataset's estimate is {ratios.min():.2f} to {ratios.max():.2f} times its measured time")
    return sum(lengths) / (CORES * max(ends))


def measure_seconds_and_megabytes(*arguments: str) -> tuple[float, float]:
    started = time.perf_counter()
    output = subprocess.run(
        [sys.executable, "-c", MEASURED_COMMAND, *arguments], capture_output=True, text=True, check=True
    )
    return time.perf_counter() - started, int(output.stdout.split()[-1]) * 1024 / 1e6


def main() -> bool:
    reference = read_results(REFERENCE)
    print(f"The reference's scores took {reference.scores['seconds'].sum() / 3600:.1f} CPU hours")
    with tempfile.TemporaryDirectory() as name:
        out = Path(name)
        held_out = [
            check_figure(f"Busy share of {CORES} cores", measure_busy_share(reference, out), floor=0.9)
        ]
        write_results(out, reference)
        datasets = [word for name in reference.manifest.datasets for word in ("--dataset", name)]
        run = ("run", "--config", "workstation", "--out", name, *datasets)
        measure_seconds_and_megabytes(*run)  # makes the store
        print(f"{len(reference.scores):,} scores")
        dry_run = (*run, "--dry-run", "--seed", "1")
        for what, arguments in (("plan all", dry_run), ("run again", run)):
            seconds, megabytes = measure_seconds_and_megabytes(*arguments)
            held_out += [
                check_figure(f"Seconds to {what}", seconds, ceiling=10),
                check_figure(f"MB to {what}", megabytes, ceiling=500),
            ]
        held_out.append(
            check_figure(
                "Seconds for the report", measure_seconds_and_megabytes("report", name)[0], ceiling=30
            )
        )
        held_out.append(check_figure("MB of the page", (out / "report.html").stat().st_size / 1e6, ceiling=5))
    return all(held_out)


if __name__ == "__main__":
    sys.exit(not main())
