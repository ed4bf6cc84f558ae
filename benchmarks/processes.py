"""Measure a command with all of its processes, in this version or in an earlier release. It needs Linux."""

import ctypes
import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

import psutil

ROOT = Path(__file__).parents[1]
RELEASE = "4ca8d6c"  # which also needs charset-normalizer
_PR_SET_CHILD_SUBREAPER = 36
_MIN_POLL_SECONDS = 0.2
_POLL_CPU_SHARE = 0.02  # reading the shared pages of a large process is slow
_SECONDS_PER_UNIT = {"seconds": 1, "minutes": 60, "hours": 3600}


class ProcessCost(NamedTuple):
    """The seconds and the peak memory of a process with its descendants, and what they printed."""

    wall: float
    cpu: float
    main_cpu: float  # without the descendants
    total_bytes: int  # shared pages count once
    largest_process_bytes: int
    output: str


def measure_command(arguments: Sequence[object], directory: Path, code: Path = ROOT) -> ProcessCost:
    """Run the `sigtron-bench` of the checkout `code` in the working `directory`."""
    return measure_python(["-m", "sigtron_bench", *arguments], directory, code)


def measure_python(arguments: Sequence[object], directory: Path, code: Path = ROOT) -> ProcessCost:
    """Run Python with `arguments` in the working `directory`, with the package of the checkout `code`."""
    # Descendants that outlive the command become this process's children, so that their time counts.
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    total_peaks, process_peaks, has_ended = [0], [0], threading.Event()

    def poll_memory() -> None:
        while not has_ended.wait(
            max(time.thread_time() / len(total_peaks) / _POLL_CPU_SHARE, _MIN_POLL_SECONDS)
        ):
            with suppress(psutil.Error):
                usages = [member.memory_full_info() for member in (process, *process.children(True))]
                total_peaks.append(sum(usage.pss for usage in usages))
                process_peaks.append(max(usage.rss for usage in usages))

    command, environment = [sys.executable, *map(str, arguments)], os.environ | {"PYTHONPATH": str(code)}
    start_time, start_usage = time.perf_counter(), os.times()
    with TemporaryFile("w+") as log:
        process = psutil.Popen(
            command, cwd=directory, env=environment, stdout=log, stderr=log, process_group=0
        )
        threading.Thread(target=poll_memory, daemon=True).start()
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)  # a zombie's own time is still readable
        wall, main_times = time.perf_counter() - start_time, process.cpu_times()
        status = os.waitpid(process.pid, 0)[1]
        has_ended.set()
        with suppress(ChildProcessError):
            while True:
                os.waitpid(-process.pid, 0)
        log.seek(0)
        output = log.read()
    if status:
        sys.exit(output)
    usage = os.times()
    cpu = (
        usage.children_user + usage.children_system - start_usage.children_user - start_usage.children_system
    )
    return ProcessCost(
        wall, cpu, main_times.user + main_times.system, max(total_peaks), max(process_peaks), output
    )


def parse_forecast(output: str) -> tuple[float, float]:
    """Return the CPU seconds and the wall seconds of the forecast in a command's `output`."""
    match = re.search(r"roughly ([\d.,]+) (\w+) of CPU time: ([\d.,]+) (\w+)", " ".join(output.split()))
    assert match, output
    cpu, cpu_unit, wall, wall_unit = (part.replace(",", "") for part in match.groups())
    return float(cpu) * _SECONDS_PER_UNIT[cpu_unit], float(wall) * _SECONDS_PER_UNIT[wall_unit]


def check_out_release(release: str, scratch: Path) -> Path:
    """Return the directory `release`, or else a copy in `scratch` of the commit `release`."""
    if Path(release).is_dir():
        return Path(release).resolve()
    directory = scratch / "release"
    directory.mkdir()
    archive = subprocess.run(["git", "archive", release], cwd=ROOT, check=True, stdout=subprocess.PIPE)
    subprocess.run(["tar", "-x", "-C", directory], input=archive.stdout, check=True)
    return directory
