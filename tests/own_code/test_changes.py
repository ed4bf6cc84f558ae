"""Every kind of change to every kind of own code, in real interpreters with real workers.

Each change has a module of its own, whose code reads a number in its own way. The change makes that 3 from 1.
"""

import json
import subprocess
import sys
from typing import NamedTuple

import pandas as pd
import pytest

pytestmark = pytest.mark.slow

CODE = """
import importlib, os, pathlib
import numpy as np
{setup}

def loss(margin, positive):
    {first}
    return ({number} ** 3 if positive else 1) * np.logaddexp(0, -margin)

class Callable:
    def __call__(self, margin, positive):
        return loss(margin, positive)

callable_loss = Callable()

class Estimator:
    def get_params(self):
        return {{}}

    def set_params(self):
        return self

    def fit(self, x, y):
        {first}
        self.column = {number}
        return self

    def predict(self, x):
        return (x[:, self.column] > 0).astype(int)

class Sampler:
    def fit_resample(self, x, y):
        {first}
        return x[:: {number}], y[:: {number}]
"""


class Change(NamedTuple):
    setup: str
    number: str
    change: str  # `m` is the module, and NAME stands for its name
    first: str = "pass"
    files: tuple = ()  # each holds N = 1


CHANGES = {
    "edited_constant": Change("N = 1", "N", "edit('NAME.py', 'N = 1', 'N = 3')"),
    "edited_function": Change("def n(): return 1", "n()", "edit('NAME.py', 'return 1', 'return 3')"),
    "set_global": Change("N = 1", "N", "m.N = 3"),
    "changed_list": Change("N = [1]", "N[0]", "m.N[0] = 3"),
    "changed_array": Change("N = np.ones(2, int)", "N[0]", "m.N[0] = 3"),
    "class_attribute": Change("class Settings: n = 1", "Settings.n", "m.Settings.n = 3"),
    "instance_attribute": Change("class S: n = 1\nN = S()", "N.n", "m.N.n = 3"),
    "default": Change("def n(value=1): return value", "n()", "m.n.__defaults__ = (3,)"),
    "closure": Change("def make(n): return lambda: n\nn = make(1)", "n()", "m.n = m.make(3)"),
    "replaced_function": Change("def n(): return 1", "n()", "m.n = lambda: 3"),
    "beside_a_lock": Change("import threading\nN, LOCK = 1, threading.Lock()", "(LOCK and N)", "m.N = 3"),
    "by_getattr": Change(
        "import NAME_b", "getattr(NAME_b, 'n'.upper())", "m.NAME_b.N = 3", files=("NAME_b.py",)
    ),
    "edited_helper": Change("from NAME_b import N", "N", "edit('NAME_b.py', '1', '3')", files=("NAME_b.py",)),
    "helpers_global": Change("import NAME_b", "NAME_b.N", "m.NAME_b.N = 3", files=("NAME_b.py",)),
    "late_import": Change("", "N", "import NAME_b; NAME_b.N = 3", "from NAME_b import N", ("NAME_b.py",)),
    "edited_package": Change(
        "import NAME_b.sub",
        "NAME_b.N",
        "edit('NAME_b/__init__.py', '1', '3')",
        files=("NAME_b/__init__.py", "NAME_b/sub.py"),
    ),
    "computed_import": Change(
        "",
        "importlib.import_module('NAME_%s' % chr(98)).N",
        "edit('NAME_b.py', '1', '3')",
        files=("NAME_b.py",),
    ),
    "variable": Change("", "int(os.environ.get('N', 1))", "os.environ['N'] = '3'"),
    "data_file": Change(
        "",
        "int(pathlib.Path('NAME.txt').read_text()[-1])",
        "edit('NAME.txt', '1', '3')",
        files=("NAME.txt",),
    ),
    # The script itself holds this one's code.
    "__main__": Change("N = 1", "N", "m.N = 3"),
}

SCRIPT = """
import json, sys
from sigtron_bench import run_study

CHANGES = json.loads(sys.argv[1])

def edit(file, old, new):
    pathlib.Path(file).write_text(pathlib.Path(file).read_text().replace(old, new))

def change(edits):
    for name, statement in CHANGES.items():
        if statement.startswith("edit") == edits:
            exec(statement, globals(), {"m": None if edits else importlib.import_module(name)})

def reload_edited():
    for name, statement in CHANGES.items():
        for module in (name + "_b", name):
            if statement.startswith("edit") and module in sys.modules:
                importlib.reload(sys.modules[module])

def study(way, out, **keys):
    own = {"own_losses": [], "own_models": [], "own_remedies": []}
    for name in CHANGES:
        module = importlib.import_module(name)
        kinds = [("own_losses", "loss", "loss"), ("own_losses", "loss", "callable_loss")]
        kinds += [("own_models", "estimator", "Estimator"), ("own_remedies", "sampler", "Sampler")]
        for key, field, attribute in kinds:
            code = f"{name}:{attribute}" if way == "path" else getattr(module, attribute)
            own[key].append({"name": f"{attribute}-{name}", field: code})
    models = [entry["name"] for entry in own["own_losses"] + own["own_models"]]
    models += ["logistic-lbfgs+" + entry["name"] for entry in own["own_remedies"]]
    before = list(sys.path), list(sys.meta_path), {name: sys.modules[name] for name in CHANGES}
    results = run_study(
        datasets="sklearn-breast-cancer", models=models, lambdas=[1], repeats=1, jobs=1, out=out,
        **own, **keys,
    )
    assert before == (sys.path, sys.meta_path, {name: sys.modules[name] for name in CHANGES})
    assert Estimator.fit.__globals__ is globals()
    return results and results.scores.set_index("model")[["cv_score", "accuracy", "roc_auc"]]

way = sys.argv[2]
if sys.argv[3] == "first":
    study(way, "run").to_csv("before.csv")
    change(edits=True)
    change(edits=False)
    if way == "object":
        reload_edited()
    study(way, "run").to_csv("after.csv")
else:
    change(edits=False)
    study(way, "run", dry_run=True)
    study(way, "empty").to_csv("expected.csv")
"""


@pytest.mark.parametrize(("way", "dont_write_bytecode"), [("path", ""), ("path", "1"), ("object", "")])
def test_a_second_call_gives_the_scores_of_a_new_interpreter(tmp_path, way, dont_write_bytecode, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", dont_write_bytecode)
    monkeypatch.chdir(tmp_path)
    statements = {}
    for name, change in CHANGES.items():
        code = CODE.format(**change._asdict()).replace("NAME", name)
        if name == "__main__":
            (tmp_path / "script.py").write_text(code + SCRIPT)
        else:
            (tmp_path / f"{name}.py").write_text(code)
        for file in change.files:
            path = tmp_path / file.replace("NAME", name)
            path.parent.mkdir(exist_ok=True)
            path.write_text("N = 1")
        statements[name] = change.change.replace("NAME", name)

    def interpreter(turn, hash_seed):
        monkeypatch.setenv("PYTHONHASHSEED", hash_seed)
        command = [sys.executable, "script.py", json.dumps(statements), way, turn]
        done = subprocess.run(command, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        return done

    first, second = interpreter("first", "1"), interpreter("second", "2")
    before, after, expected = (
        pd.read_csv(f"{name}.csv", index_col="model").sort_index() for name in ("before", "after", "expected")
    )
    assert len(expected) == 4 * len(CHANGES)
    pd.testing.assert_frame_equal(after, expected, check_exact=True)
    assert list(before.index[before.fillna(0).eq(expected.fillna(0)).all(axis=1)]) == []
    assert "Nothing is left to fit" in second.stdout
    assert "because of a change in what its function returns" in first.stderr
    assert "because of a change in its output on a fixed input" in first.stderr
