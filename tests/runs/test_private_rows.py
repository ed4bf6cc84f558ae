"""Arrays of a user's own data exist only while a command runs, and only that user can read them."""

import os
import stat
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from sigtron_bench import fit_model, run_study
from sigtron_bench.execution.worker import Worker
from sigtron_bench.private_storage import create_private_directory, remove_abandoned_directories
from tests.runs.commands import NO_REPORT, assert_same_scores, finish, get_output, start, wait_until
from tests.runs.test_spreading import cluster, kill_with_children  # noqa: F401
from tests.shortcuts import workers_in_this_process

TABLE = Path(__file__).parents[1] / "fixtures/fit-two-classes/generated.csv"
OPTIONS = {"models": "logistic", "lambdas": [1], "outer_folds": 2}
ARGUMENTS = ("--data", TABLE, "--model", "logistic", "--outer-folds", 2, *NO_REPORT)


@pytest.fixture(autouse=True)
def temporary_directory(tmp_path, monkeypatch):
    """The system's temporary directory, for this process and its children. All else is in `tmp_path` too."""
    directory = tmp_path / "tmp"
    directory.mkdir()
    monkeypatch.setenv("TMPDIR", str(directory))
    monkeypatch.setenv("SIGTRON_BENCH_DATA_DIR", str(tmp_path / "data"))
    monkeypatch.setattr(tempfile, "tempdir", str(directory))
    monkeypatch.chdir(tmp_path)
    previous_umask = os.umask(0)
    yield directory
    os.umask(previous_umask)


def find_arrays():
    return sorted(Path().rglob("*.npy"))


def is_private(path):
    """Whether a directory between `tmp_path` and `path` lets only its owner in."""
    return any(stat.S_IMODE(parent.stat().st_mode) == 0o700 for parent in path.parents[:-1])


CALLS = {
    "run": lambda: get_output("run", *ARGUMENTS),
    "fit": lambda: get_output("fit", TABLE, "--model", "logistic-lbfgs", "--outer-folds", 2),
    "run_study": lambda: run_study(data=TABLE, out="out", **OPTIONS),
    "fit_model": lambda: fit_model(TABLE, models="logistic-lbfgs", outer_folds=2),
    "sweep": lambda: run_study(data=TABLE, sweep={"condition": "label_noise", "levels": [0.2]}, **OPTIONS),
}


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS)
def test_arrays_are_private_during_a_command_and_gone_after_it(call, temporary_directory, monkeypatch):
    monkeypatch.setattr("sigtron_bench.datasets.prepared._MAX_IN_MEMORY_CHANGE_BYTES", 0)
    run_unit, privacy_by_path = Worker.run, {}

    def inspect_and_run(worker, unit):
        privacy_by_path.update({path: is_private(path) for path in find_arrays()})
        return run_unit(worker, unit)

    with workers_in_this_process(), patch.object(Worker, "run", inspect_and_run):
        CALLS[call]()
    assert set(privacy_by_path.values()) == {True}
    assert ("y.npy" in {path.name for path in privacy_by_path}) == (call == "sweep")
    assert find_arrays() == list(temporary_directory.iterdir()) == []


def test_a_refused_command_leaves_no_arrays():
    Path("out").mkdir()
    Path("out/run.json").write_text("mine")
    get_output("run", *ARGUMENTS, "--out", "out", status=2)
    assert find_arrays() == []


def test_a_run_resumes_without_the_arrays_of_the_first_command():
    get_output("run", *ARGUMENTS)
    assert "Nothing is left to fit" in get_output("run", *ARGUMENTS)


def test_only_abandoned_private_directories_are_removed(temporary_directory):
    users_file = temporary_directory / "sigtron-bench-private-notes/content/notes.txt"
    users_file.parent.mkdir(parents=True)
    users_file.write_text("mine")
    with create_private_directory() as directory:
        remove_abandoned_directories()
        assert directory.is_dir()
    assert users_file.exists()


@pytest.fixture
def hanging_run(moody, tmp_path):
    """The arguments of a run on a user's table whose fit goes on until the test ends it."""
    features = np.random.default_rng(0).normal(size=(60, 30))  # the model hangs on 30 features
    table = pd.DataFrame(features).add_prefix("x").assign(label=["a", "b"] * 30)
    table.to_csv(tmp_path / "wide.csv", index=False)
    return (*moody("hang"), "--data", tmp_path / "wide.csv", "--outer-folds", 2, "--jobs", 1)


@pytest.mark.slow
def test_the_next_command_removes_the_arrays_of_a_killed_command_but_not_of_a_running_one(hanging_run):
    process = start(*hanging_run)
    try:
        wait_until(Path("hanging").exists)
        arrays = find_arrays()
        get_output("datasets", "list", "iris")
    finally:
        kill_with_children(process)
        process.communicate()
    assert find_arrays() == arrays != []
    get_output("datasets", "list", "iris")
    assert find_arrays() == []


@pytest.mark.slow
def test_dask_workers_keep_no_arrays_even_if_the_command_is_killed(cluster, hanging_run, moody):  # noqa: F811
    address = cluster[0]
    finish(start("run", *ARGUMENTS, "--scheduler", address, "--out", "on-dask"))
    assert find_arrays() == []
    get_output("run", *ARGUMENTS, "--out", "local")
    assert_same_scores(Path("on-dask"), Path("local"))

    process = start(*hanging_run, "--model", "moody", "--scheduler", address)
    try:
        wait_until(Path("hanging").exists)
        arrays = find_arrays()
    finally:
        kill_with_children(process)
        process.communicate()
    assert len({path.parts[1] for path in arrays}) > 1  # the command's directory, and a worker's
    assert all(map(is_private, arrays))
    moody("well")
    get_output("datasets", "list", "iris")
    wait_until(lambda: not find_arrays())
