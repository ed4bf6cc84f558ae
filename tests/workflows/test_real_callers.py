"""The workflows with two real workers: from a script without a `__main__` guard, and in a Jupyter kernel."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sigtron_bench.storage.results import TIME_COLUMNS
from tests.inference.helpers import generate_customers
from tests.runs.commands import get_output
from tests.shortcuts import no_figures

pytestmark = pytest.mark.slow

ESTIMATOR = """
from sklearn.tree import DecisionTreeClassifier

class Shallow(DecisionTreeClassifier):
    def fit(self, x, y):
        self.max_depth = 2
        return super().fit(x, y)
"""
STATE = """
import logging, signal, sys
import lightgbm, pandas as pd, sklearn.linear_model
from threadpoolctl import threadpool_info, threadpool_limits
from sigtron_bench import fit_model, run_study

def state():
    loggers = [logging.getLogger(name) for name in ("", "sigtron_bench")]
    return (
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)],
        signal.pthread_sigmask(signal.SIG_BLOCK, []),
        [(logger.level, list(logger.handlers), logger.propagate) for logger in loggers],
        {pool["filepath"]: pool["num_threads"] for pool in threadpool_info() if pool["filepath"] in pools},
    )

pools = [pool["filepath"] for pool in threadpool_info()]
threadpool_limits(2)
"""
WORK = """
before = state()
own = [{"name": "shallow", "estimator": Shallow}]
results = run_study(
    datasets=["sklearn-iris", "sklearn-wine"], models=["shallow", "sic:7/8,8/7"], own_models=own, jobs=2
)
results.scores.to_csv("from_python.csv", index=False)
table = pd.read_csv("table.csv")
model = fit_model(table, models="lightgbm+threshold", outer_folds=2, jobs=2)
pd.Series(model.predict_proba(table)[:, 1]).to_csv("probabilities.csv", index=False)
assert state() == before
"""
CHANGED_CONSTANT = [
    """
from sklearn.linear_model import LogisticRegression

class Mine(LogisticRegression):
    def fit(self, x, y):
        self.C = C
        return super().fit(x, y)

def accuracy():
    own = [{"name": "mine", "estimator": Mine}]
    return run_study(datasets="sklearn-wine", models="mine", own_models=own, repeats=1).scores.accuracy[0]
""",
    "C = 1; assert accuracy() > 90",
    "C = 1e-9; assert accuracy() == 40",
    "assert Mine.fit.__globals__ is globals()",
]
CONFIG = """
datasets = ["sklearn-iris", "sklearn-wine"]
models = ["shallow", "sic:7/8,8/7"]
own_models = [{ name = "shallow", estimator = "shallow_tree.Shallow" }]
"""


@pytest.fixture(scope="module")
def commands(tmp_path_factory):
    """A folder with what the commands make of the same work."""
    directory = tmp_path_factory.mktemp("commands")
    (directory / "shallow_tree.py").write_text(ESTIMATOR)
    (directory / "mine.toml").write_text(CONFIG)
    generate_customers(240).to_csv(table := directory / "table.csv", index=False)
    with no_figures():
        get_output("run", "--config", directory / "mine.toml", "--out", directory / "run")
        get_output(
            "fit", table, "--model", "lightgbm+threshold", "--outer-folds", 2, "--out", directory / "fit"
        )
    get_output("predict", directory / "fit", table, "--out", directory / "predictions.csv")
    return directory


@pytest.fixture
def working_directory(commands, tmp_path, monkeypatch):
    (tmp_path / "table.csv").write_bytes((commands / "table.csv").read_bytes())
    monkeypatch.chdir(tmp_path)


def assert_same_as(commands):
    ours, theirs = (pd.read_csv(path) for path in ("from_python.csv", commands / "run/scores.csv"))
    pd.testing.assert_frame_equal(ours.drop(columns=TIME_COLUMNS), theirs.drop(columns=TIME_COLUMNS))
    expected = pd.read_csv(commands / "predictions.csv")["probability"]
    np.testing.assert_allclose(pd.read_csv("probabilities.csv")["0"], expected, rtol=1e-12)


def test_a_script_without_a_main_guard(commands, working_directory):
    Path("script.py").write_text(ESTIMATOR + STATE + 'print("once")' + WORK)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout) == (0, "once\n"), done.stderr
    assert_same_as(commands)


def test_a_jupyter_kernel_with_a_class_from_a_cell(commands, working_directory, tmp_path, monkeypatch):
    from jupyter_client import KernelManager

    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    manager = KernelManager(kernel_name="python3")
    manager.kernel_spec.argv[0] = sys.executable
    manager.start_kernel()
    shown = []
    try:
        client = manager.client()
        client.start_channels()
        client.wait_for_ready(timeout=120)
        for cell in (ESTIMATOR, STATE, WORK, *CHANGED_CONSTANT):
            reply = client.execute_interactive(cell, output_hook=shown.append, timeout=300)
            assert reply["content"]["status"] == "ok", reply["content"]
        client.stop_channels()
    finally:
        manager.shutdown_kernel(now=True)
    assert any("\rFitting " in message["content"].get("text", "") for message in shown)
    assert_same_as(commands)


@pytest.mark.parametrize(
    "call",
    [
        "from sigtron_bench import run_study\n"
        "run_study(datasets='sklearn-iris', models=['sic:1,1', 'lightgbm'], repeats=1, jobs=1).ranking()",
        "from sigtron_bench.cli import main\n"
        "main('run --dataset sklearn-iris --model sic:1,1 --model lightgbm --repeats 1 --jobs 1 "
        "--no-figures'.split(), standalone_mode=False)",
    ],
    ids=["run_study", "run --no-figures"],
)
def test_no_plotting_library_is_imported(call, tmp_path):
    check = "\nimport sys\nassert not {'matplotlib', 'PIL'} & sys.modules.keys()"
    done = subprocess.run([sys.executable, "-c", call + check], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not list(tmp_path.rglob("*.png"))
