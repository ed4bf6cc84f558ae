"""Lazy imports, edited files and settings files, in real interpreters with and without bytecode caches."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

PRELUDE = """
import importlib, json, pathlib
lazy from sigtron_bench import run_study
lazy from sigtron_bench.own_code.snapshot import capture_code

def score(key, field, code, out=None):
    entries = {key: [{"name": "mine", field: code}]}
    study = run_study(
        datasets="sklearn-breast-cancer", models="mine", lambdas=[1], repeats=1, jobs=1, out=out, **entries
    )
    return float(study.scores.accuracy[0])

def score_model(code, out=None):
    return score("own_models", "estimator", code, out)

def score_loss(code):
    return score("own_losses", "loss", code)

def read_cost(code):
    loss = capture_code(code, pathlib.Path(), "loss").load().target
    return round(loss(0, True) / loss(0, False))

def edit(file, old, new):
    pathlib.Path(file).write_text(pathlib.Path(file).read_text().replace(old, new))
"""
# A classifier without scikit-learn, whose import would take most of a worker's time.
CENTROIDS = """
import json, pathlib
lazy import helper

class Centroids:
    def get_params(self):
        return {}

    def set_params(self):
        return self

    def fit(self, x, y):
        self.direction = x[y == 1].mean(axis=0) - x[y == 0].mean(axis=0)
        self.direction[json.loads(pathlib.Path("settings.json").read_text())["feature_count"] :] = 0
        return self

    def predict(self, x):
        return ((x @ self.direction > 0) ^ helper.FLIP).astype(int)
"""
LOSS = """
import numpy as np
COST = 1

def loss(margin, positive):
    return (COST if positive else 1) * np.logaddexp(0, -margin)
"""


@pytest.fixture(autouse=True, params=["bytecode", "no bytecode"])
def project_directory(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1" if request.param == "no bytecode" else "")
    Path("centroids.py").write_text(CENTROIDS)
    Path("helper.py").write_text("FLIP = False")
    Path("settings.json").write_text('{"feature_count": 30}')
    Path("mine.py").write_text(LOSS)


def run_script(body):
    """Run `body` in a new interpreter, and return its variable `result` and its messages."""
    Path("script.py").write_text(f"{PRELUDE}\n{body}\nprint(json.dumps(result))")
    process = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=300)
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout), process.stderr


def test_a_global_of_a_lazily_imported_module_reaches_the_worker():
    (plain, flipped, flipped_object), _ = run_script("""
import centroids, sys
result = [score_model("centroids.Centroids")]
assert "helper" not in sys.modules
import helper
helper.FLIP = True
result += [score_model("centroids.Centroids"), score_model(centroids.Centroids)]
""")
    assert plain > 85
    assert flipped == flipped_object == pytest.approx(100 - plain)


def test_a_loss_may_use_a_lazy_import_of_its_script():
    (lazy, plain), _ = run_script("""
lazy import numpy as np
result = [score_loss(lambda margin: np.logaddexp(0, -margin)), score_loss("mine.loss")]
""")
    assert lazy == plain


def test_an_imported_module_that_is_edited_counts_as_its_file():
    costs, messages = run_script("""
import mine
result = [read_cost("mine.loss")]
edit("mine.py", "COST = 1", "COST = 9")
result += [read_cost("mine.loss"), read_cost(mine.loss), mine.COST]
""")
    assert costs == [1, 9, 1, 1]
    assert "mine.py has changed since it was imported" in messages


def test_a_module_that_is_written_and_imported_in_one_session_causes_no_warning():
    costs, messages = run_script("""
pathlib.Path("written.py").write_text(pathlib.Path("mine.py").read_text() + "import time; NOW = time.time()")
import written
result = [read_cost("written.loss")]
written.COST = 5
result.append(read_cost("written.loss"))
""")
    assert (costs, messages) == ([1, 5], "")


def test_a_constant_that_may_have_been_set_or_edited_is_refused_until_a_reload():
    (refusal, cost), _ = run_script("""
import mine
edit("mine.py", "COST = 1", "COST = 9")
try:
    result = [read_cost("mine.loss")]
except ValueError as error:
    result = [str(error)]
importlib.reload(mine)
result.append(read_cost("mine.loss"))
""")
    assert "mine.COST" in refusal and "importlib.reload(mine)" in refusal
    assert cost == 9


def test_an_estimator_is_fitted_again_after_its_settings_file_changes():
    (before, unchanged, after, expected), messages = run_script("""
result = [score_model("centroids.Centroids", "run"), score_model("centroids.Centroids", "run")]
edit("settings.json", "30", "2")
result += [score_model("centroids.Centroids", "run"), score_model("centroids.Centroids")]
""")
    assert before == unchanged != after == expected
    assert messages.count("Fitting mine again, because of a change in its output on a fixed input") == 1
