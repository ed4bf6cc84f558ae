"""The whole command: its start, its compiling, its share of CPU time in fits, and two workers against one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.common import check_figure, load
from sigtron_bench.storage.result_files import read_results

COMMAND = [sys.executable, "-m", "sigtron_bench"]
DATASETS = ["cardiotocography-3clases", "spambase", "statlog-vehicle", "waveform"]
WARM_UP = "from benchmarks.common import build_warm_model; build_warm_model('sic:1,1')"


def measure_wall_seconds(*commands: list[str], **environment: str) -> float:
    """Until all of the commands, started together, have ended."""
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    processes = [subprocess.Popen(command, env=os.environ | environment, **quiet) for command in commands]
    if any([process.wait() for process in processes]):  # noqa: C419 (all must be waited for)
        sys.exit(f"Failed: {commands}")
    return time.perf_counter() - started


def run(out: Path, *options: str) -> list[str]:
    datasets = [word for name in DATASETS for word in ("--dataset", name)]
    return [
        *COMMAND,
        "run",
        *datasets,
        "--model",
        "sic",
        "--model",
        "focal",
        "--repeats",
        "1",
        "--out",
        str(out),
        *options,
    ]


def get_busy_seconds() -> float:
    """Of the whole machine, so that no helper process goes uncounted."""
    times = psutil.cpu_times()
    return times.user + times.nice + times.system


def main() -> bool:
    load(DATASETS)
    with tempfile.TemporaryDirectory() as name:
        scratch, warm_up = Path(name), [sys.executable, "-c", WARM_UP]
        helping = min(measure_wall_seconds([*COMMAND, "--help"]) for _ in range(5))
        compiling = measure_wall_seconds(warm_up, NUMBA_CACHE_DIR=name) - measure_wall_seconds(
            warm_up, NUMBA_CACHE_DIR=name
        )
        measure_wall_seconds(warm_up)
        # A shard writes no report, which would take the same seconds with any number of workers.
        one = measure_wall_seconds(run(scratch / "one", "--jobs", "1", "--shard", "1/1"))
        two = measure_wall_seconds(run(scratch / "two", "--jobs", "2", "--shard", "1/1"))
        apart = measure_wall_seconds(
            *(run(scratch / shard, "--jobs", "1", "--shard", f"{shard}/2") for shard in "12")
        )
        before = get_busy_seconds()
        measure_wall_seconds(run(scratch / "whole", "--repeats", "3"))
        busy, fitting = get_busy_seconds() - before, read_results(scratch / "whole").scores["seconds"].sum()
    print(f"One worker {one:.0f} s, two {two:.0f} s, two processes with half the work each {apart:.0f} s")
    possible = min(1.8, one / apart)  # two virtual cores are seldom twice as fast as one
    return all(
        [
            check_figure("Seconds for --help", helping, ceiling=0.3),
            check_figure("Seconds to compile", compiling, ceiling=28, goal=20),
            check_figure("Two workers over one", one / two, floor=0.8 * possible, goal=possible),
            check_figure(
                f"Share of fitting in {busy:.0f} CPU seconds, report included",
                fitting / busy,
                floor=0.85,
                goal=0.9,
            ),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
