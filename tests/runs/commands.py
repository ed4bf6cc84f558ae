"""Running the command, in this process or in one of its own, and looking at what it left."""

import sqlite3
import subprocess
import sys
import time
from contextlib import closing, nullcontext

import pandas as pd
import psutil
from click.testing import CliRunner

from sigtron_bench.cli import main
from sigtron_bench.execution.config import load_config
from sigtron_bench.execution.plan import make_plan
from sigtron_bench.execution.study import resolve_study
from sigtron_bench.storage.results import TIME_COLUMNS
from sigtron_bench.storage.run_directory import load_run, open_store_copy
from sigtron_bench.workflows.study import execute_study
from tests.shortcuts import blank_figures, workers_in_this_process

COMMAND = [sys.executable, "-m", "sigtron_bench"]
# Every family, on two classes and on three, in 36 units.
EVERY_FAMILY = """
datasets = ["sklearn-iris", "sklearn-breast-cancer"]
repeats = 3
lambdas = ["1/64", 1, 16]
sic.alphas = ["7/8", "8/7"]
focal = { pis = [0.4, 0.5], gammas = [2], xis = [1] }
csvc.gammas = ["1/64", "1/4"]
own_models = [{ name = "tree", estimator = "sklearn.tree.ExtraTreeClassifier", tune.max_depth = [2, 4] }]
"""
SCORES = 2 * 3 * (4 + 2 + 1 + 3 + 1 + 1)
# A shard writes no report, which spares most tests the time for its figures.
NO_REPORT = ("--shard", "1/1")


def invoke(*arguments, draw=False):
    """The command and its workers in this process. Its figures' files are blank, unless it is to `draw`."""
    with workers_in_this_process(), nullcontext() if draw else blank_figures():
        return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def get_output(*arguments, status=0, draw=False):
    """All that `invoke` printed, once it has ended with this status."""
    result = invoke(*arguments, draw=draw)
    assert result.exit_code == status, result.output
    return result.output


def plan(config, out, **options):
    with workers_in_this_process(), open_store_copy(out) as store:
        study = resolve_study(load_config(str(config), options | {"out": out}))
        return make_plan(study, study.iter_requests(), store)


def run(config, out, **options):
    """In this process, and without a report."""
    with workers_in_this_process():
        config = load_config(str(config), options | {"out": out, "jobs": 1})
        return execute_study(config, report=False).results


def start(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, start_new_session=True, **options)


def finish(process, status=0):
    """What the process printed, once it has ended with this status."""
    output = "".join(process.communicate(timeout=300))
    assert process.returncode == status, output
    assert "Traceback" not in output, output
    return output


def call(*arguments, status=0, **options):
    """As `get_output`, but with real processes, which take some seconds to start."""
    return finish(start(*arguments, **options), status)


def load_scores(directory):
    return load_run(directory).scores


def assert_same_scores(directory, expected):
    pd.testing.assert_frame_equal(
        *(load_scores(one).drop(columns=TIME_COLUMNS) for one in (directory, expected)), check_exact=True
    )


def count_stored_scores(directory):
    try:
        with closing(sqlite3.connect(f"file:{directory}/store.sqlite?mode=ro", uri=True)) as store:
            return store.execute("SELECT count(*) FROM scores").fetchone()[0]
    except sqlite3.OperationalError:  # not made yet
        return 0


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
