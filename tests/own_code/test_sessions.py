"""Own code in a session that goes on: what is reused, what leaves the tables, and what stays behind."""

import gc
import importlib
import logging
import os
import subprocess
import sys
import weakref
from pathlib import Path

import numpy as np
import pytest
from sklearn.tree import DecisionTreeClassifier, ExtraTreeClassifier

from sigtron_bench import run_study
from sigtron_bench.own_code.snapshot import OwnCode
from tests.own_code.modules import imported
from tests.runs.commands import plan, run
from tests.shortcuts import workers_in_this_process
from tests.toy_data import build_model

STUDY = {"datasets": "sklearn-breast-cancer", "lambdas": [1], "repeats": 1}
MINE = """
import os
import numpy as np

COST = %d

def loss(margin, positive, shift=0):
    return (COST * int(os.environ.get("TIMES", 1)) if positive else 1) * np.logaddexp(0, shift - margin)
"""
CONFIG = """
datasets = "sklearn-breast-cancer"
lambdas = [1]
repeats = 1
models = "mine"
own_losses = [{ name = "mine", loss = "mine.loss" }]
"""


@pytest.fixture(autouse=True)
def empty_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def false_alarms(loss="mine.loss", **keys):
    return run_study(models="mine", own_losses=[{"name": "mine", "loss": loss}], **STUDY, **keys).scores.fp[0]


@pytest.fixture
def expected():
    """The false alarms for each cost, from a module that nobody has imported."""
    by_cost = {}
    for cost in (1, 8):
        Path("mine.py").write_text(MINE % cost)
        with workers_in_this_process():
            by_cost[cost] = false_alarms()
    assert by_cost[1] != by_cost[8]
    return by_cost


@workers_in_this_process()
@pytest.mark.slow
def test_two_configs_each_get_the_module_beside_them(expected, monkeypatch):
    for directory, cost in (("a", 1), ("b", 8)):
        Path(directory).mkdir()
        Path(directory, "mine.py").write_text(MINE % cost)
        Path(directory, "study.toml").write_text(CONFIG)
    assert [run_study(f"{directory}/study.toml").scores.fp[0] for directory in "ab"] == [
        expected[1],
        expected[8],
    ]
    assert "mine" not in sys.modules
    monkeypatch.syspath_prepend("a")
    with imported("mine") as module:
        assert run_study("b/study.toml").scores.fp[0] == expected[8]
        assert sys.modules["mine"] is module


@pytest.mark.slow
@pytest.mark.parametrize("has_bytecode", [True, False])
@workers_in_this_process()
def test_by_path_an_edited_module_counts_as_on_disk_and_can_be_reloaded(expected, monkeypatch, has_bytecode):
    monkeypatch.setattr(sys, "dont_write_bytecode", not has_bytecode)
    monkeypatch.syspath_prepend(Path.cwd())
    with imported("mine") as module:
        edited = MINE % 1
        Path("mine.py").write_text(edited.replace("0, shift", "0.0, shift"))
        Path("mine.py").read_text()  # as an editor does
        assert false_alarms() == expected[1]
        assert module.COST == 8
        assert importlib.reload(module) is module


@pytest.mark.slow
def test_as_an_object_a_function_of_an_edited_module_counts_as_the_caller_has_it(expected, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    with imported("mine") as module:
        Path("mine.py").write_text("def loss(margin):\n    raise NotImplementedError\n")
        assert false_alarms(module.loss, jobs=1) == expected[8]


@workers_in_this_process()
@pytest.mark.slow
def test_scores_come_back_with_the_state_that_they_were_fitted_for(expected, monkeypatch, caplog):
    Path("mine.py").write_text(MINE % 1)
    Path("mine.toml").write_text(CONFIG)
    assert false_alarms(out="run") == expected[1]
    monkeypatch.setenv("TIMES", "8")
    with caplog.at_level(logging.WARNING):
        assert false_alarms(out="run") == expected[8]
    assert "Fitting mine again, because of a change in what its function returns" in caplog.text
    Path("run/store.sqlite").rename("kept.sqlite")
    assert plan("mine.toml", Path("run")).missing_count == 0  # the published files have the evidence too
    monkeypatch.delenv("TIMES")
    assert plan("mine.toml", Path("run")).missing_count == 1
    Path("kept.sqlite").rename("run/store.sqlite")
    assert plan("mine.toml", Path("run")).missing_count == 0
    assert false_alarms(out="run") == expected[1]


def test_a_change_that_one_model_shows_takes_the_others_of_its_loss_out_of_the_tables(monkeypatch):
    Path("mine.py").write_text(MINE % 1)
    Path("mine.toml").write_text(CONFIG.replace('"mine.loss"', '"mine.loss", grid.shift = [0, 1]'))
    run("mine.toml", Path("run"), models=["mine:0", "mine:0+threshold", "logistic"])
    monkeypatch.setenv("TIMES", "8")
    assert set(run("mine.toml", Path("run"), models=["mine:1"]).scores["model"]) == {"mine:1", "logistic"}


@pytest.mark.parametrize("as_path", [True, False])
@workers_in_this_process()
def test_another_class_from_the_same_file_takes_the_old_ones_models_out_of_the_tables(as_path):
    def models(estimator, specs):
        own = [{"name": "tree", "estimator": f"sklearn.tree.{estimator.__name__}" if as_path else estimator}]
        return set(run_study(models=specs, own_models=own, out="run", **STUDY).scores["model"])

    assert models(DecisionTreeClassifier, ["tree", "tree+weights"]) == {"tree", "tree+weights"}
    assert models(DecisionTreeClassifier, ["tree"]) == {"tree", "tree+weights"}
    assert models(ExtraTreeClassifier, ["tree"]) == {"tree"}


@pytest.mark.slow
def test_a_loss_that_gives_other_values_in_the_worker_fails_with_the_cause():
    caller = os.getpid()
    with pytest.raises(RuntimeError, match="gives other values in the worker"):
        false_alarms(lambda margin: np.logaddexp(0, (os.getpid() == caller) - margin), jobs=1)


@workers_in_this_process()
@pytest.mark.slow
def test_a_call_keeps_nothing_of_a_loss_and_its_globals():
    names = {"__name__": "__main__", "np": np, "BIG": np.ones(10)}
    exec("def loss(margin): return BIG[0] * np.logaddexp(0, -margin)", names)
    gc.collect()
    codes_before = sum(isinstance(thing, OwnCode) for thing in gc.get_objects())
    false_alarms(names["loss"])
    big = weakref.ref(names["BIG"])
    del names
    gc.collect()
    assert big() is None
    assert sum(isinstance(thing, OwnCode) for thing in gc.get_objects()) == codes_before


UNCHANGED = """
import functools, random, sys
import numba, numpy as np
from scipy.stats import norm
from sklearn.linear_model import LogisticRegression
from sigtron_bench import run_study

WORDS, WIDE = {"a", "b", "c", "d"}, norm(0, 2)

@numba.njit
def compiled(margin):
    return np.maximum(0, 1 - margin) ** 2

@functools.cache
def factorial(n):
    return 1 if n == 0 else n * factorial(n - 1)

class Mine(LogisticRegression):
    def fit(self, x, y):
        self.C = len(WORDS) * (self.solver in {"lbfgs", "sag", "saga"})
        return super().fit(x + norm.rvs(size=x.shape), y)

class Drawing:
    def fit_resample(self, x, y):
        rows = random.sample(range(len(y)), 50)
        return x[rows], y[rows]

losses = {
    "probit": lambda margin: -norm.logcdf(margin) - WIDE.logcdf(margin),
    "compiled": compiled,
    "cached": lambda margin: np.logaddexp(0, factorial(2) - margin),
}
def study(out, **keys):
    return run_study(
        datasets="sklearn-breast-cancer", lambdas=[1], repeats=1, jobs=1, out=out, **keys,
        models=[*losses, "mine", "mine+drawing"],
        own_losses=[{"name": name, "loss": loss} for name, loss in losses.items()],
        own_models=[{"name": "mine", "estimator": Mine}],
        own_remedies=[{"name": "drawing", "sampler": Drawing}],
    )

study(sys.argv[1]).scores.drop(columns=["seconds", "fit_seconds"]).to_csv(sys.argv[1] + ".csv")
study("first", dry_run=True)
"""


@pytest.mark.slow
def test_unchanged_code_keeps_its_scores_and_repeats_them_in_a_new_interpreter(monkeypatch):
    Path("script.py").write_text(UNCHANGED)
    for hash_seed, out in enumerate(["first", "second"]):
        monkeypatch.setenv("PYTHONHASHSEED", str(hash_seed))
        done = subprocess.run([sys.executable, "script.py", out], capture_output=True, text=True, timeout=300)
        assert "All 5 scores are there" in done.stdout, done.stdout + done.stderr
    assert Path("first.csv").read_text() == Path("second.csv").read_text()


RANDOM_MODEL = """
import os
import numpy as np

class Guess:
    def get_params(self):
        return {}

    def set_params(self):
        return self

    def fit(self, x, y):
        if os.environ.get("CRASH") and x.shape[1] != 4:
            os._exit(1)
        return self

    def predict(self, x):
        return np.random.default_rng().integers(0, 2, len(x))
"""


@pytest.mark.slow
@pytest.mark.parametrize("crash", ["", "1"])
def test_an_estimator_without_a_reproducible_output_keeps_its_scores(crash, monkeypatch, capsys):
    monkeypatch.setenv("CRASH", crash)
    Path("guess.py").write_text(RANDOM_MODEL)
    keys = {"datasets": "sklearn-iris", "models": "guess", "repeats": 1, "jobs": 1, "out": "run"}
    keys["own_models"] = [{"name": "guess", "estimator": "guess.Guess"}]
    assert len(run_study(**keys).scores) == 1
    run_study(dry_run=True, **keys)
    assert "Nothing is left to fit" in capsys.readouterr().out


@workers_in_this_process()
def test_a_set_global_counts_though_the_fixed_input_does_not_show_it(monkeypatch, capsys):
    Path("wide.py").write_text(
        "from sklearn.naive_bayes import GaussianNB\nSCALE = 1\nclass Wide(GaussianNB):\n"
        "    def predict(self, x): return super().predict(x * (SCALE if x.shape[1] == 30 else 1))"
    )
    keys = STUDY | {
        "models": "wide",
        "own_models": [{"name": "wide", "estimator": "wide.Wide"}],
        "out": "run",
    }
    before = run_study(**keys).scores.accuracy[0]
    monkeypatch.syspath_prepend(Path.cwd())
    with imported("wide") as module:
        run_study(dry_run=True, **keys)
        assert "Nothing is left to fit" in capsys.readouterr().out
        module.SCALE = -1
        assert run_study(**keys).scores.accuracy[0] < 50 < before
    assert run_study(**keys).scores.accuracy[0] == before


@workers_in_this_process()
def test_a_loss_counts_by_its_slopes_also_where_a_constant_dwarfs_them():
    def shift_loss(shift):
        return lambda margin: 1e8 + np.logaddexp(0, shift - margin)

    def describe(loss):
        return build_model("mine", own_losses=[{"name": "mine", "loss": loss}]).loss.get_evidence()

    assert not describe(shift_loss(0)).list_differences(describe(shift_loss(0)))
    assert describe(shift_loss(0)).list_differences(describe(shift_loss(1)))
