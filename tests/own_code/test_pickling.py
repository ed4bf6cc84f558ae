"""What a worker makes of a user's modules, and which changes the hash of a pickle shows."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from sigtron_bench.own_code.hashing import hash_value
from sigtron_bench.own_code.snapshot import capture_code
from tests.own_code.modules import imported

# By module, source whose function `compute` returns the global N in its own way.
MODULES = {
    "by_name": "def compute(): return globals()['n'.upper()]",
    "by_module": "import sys\ndef compute(): return sys.modules[__name__].N",
    "cyclic": "import cyclic_helper\ndef compute(): return cyclic_helper.read()",
    "shared": "import shared\ndef compute():\n    global M\n    M = N\n    return shared.M",
    "cached": "import functools\n@functools.cache\ndef read(n): return read(n - 1) if n else N\n"
    "def compute(): return read(2)",
    "annotated": "from typing import TYPE_CHECKING\nif TYPE_CHECKING: from absent import Number\n"
    "def compute() -> Number: return N",
    "aliased": "type Number = int\ndef compute() -> Number: return N",
    "records": "import dataclasses, enum\nclass Kind(enum.Enum): A = 1\n"
    "@dataclasses.dataclass(frozen=True)\nclass Box[T]:\n    kind: Kind = Kind.A\n"
    "    def read(self): return N * self.kind.value\ndef compute(): return Box().read()",
    "validated": "import pydantic\nclass Options(pydantic.BaseModel): n: int\n"
    "def compute(): return Options(n=str(N)).n",
    "connected": "import sqlite3\nDB = sqlite3.connect(':memory:')\n"
    "def compute(): return DB.execute('SELECT ?', (N,)).fetchone()[0]",
    "locked": "import threading\nclass Box:\n    lock = threading.Lock()\n"
    "    def read(self):\n        with self.lock: return N\ndef compute(): return Box().read()",
    "optional": "lazy import absent\ndef compute(): return N or absent.N",
    "package.inner": "def compute():\n    from . import late\n    return N * late.FACTOR",
}
WORKER = """
import pickle, sys
results = {}
for name, code in pickle.load(sys.stdin.buffer).items():
    try:
        with code.activate_imports():
            results[name] = code.load().target()
    except Exception as error:
        results[name] = repr(error)
pickle.dump(results, sys.stdout.buffer)
"""


@pytest.fixture(autouse=True)
def project_directory(tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.syspath_prepend(Path.cwd())
    yield
    for name in ("package", "cyclic_helper"):
        sys.modules.pop(name, None)


def call_in_worker(codes):
    """Call each code in a new interpreter, which lacks the user's files."""
    Path.cwd().rename(Path.cwd().with_name("moved"))
    process = subprocess.run(
        [sys.executable, "-c", WORKER], input=pickle.dumps(codes), capture_output=True, cwd=os.pardir
    )
    assert process.returncode == 0, process.stderr
    return pickle.loads(process.stdout)


@pytest.mark.slow
def test_a_worker_without_the_files_sees_the_callers_globals():
    Path("package").mkdir()
    Path("package/late.py").write_text("FACTOR = 1")
    Path("cyclic_helper.py").write_text("import cyclic\ndef read(): return cyclic.N")
    codes = {}
    for name, source in MODULES.items():
        Path(name.replace(".", "/") + ".py").write_text(f"N = 1\n{source}")
        codes[name, "file"] = capture_code(f"{name}.compute", Path(), "function")
        with imported(name) as module:
            module.N = 3
            codes[name, "path"] = capture_code(f"{name}.compute", Path(), "function")
            codes[name, "object"] = capture_code(module.compute, Path(), "function")
    assert call_in_worker(codes) == {key: 1 if key[1] == "file" else 3 for key in codes}


def test_a_changed_global_that_cant_be_pickled_is_an_error():
    Path("mine.py").write_text(
        "import threading\nOPTIONS = {'n': 1, 'lock': threading.Lock()}\ndef compute(): return OPTIONS['n']"
    )
    with imported("mine") as module:
        codes = {"unchanged": capture_code(module.compute, Path(), "function")}
        module.OPTIONS["n"] = 3
        codes["changed"] = capture_code(module.compute, Path(), "function")
    results = call_in_worker(codes)
    assert results["unchanged"] == 1
    assert "mine.OPTIONS can't be pickled" in results["changed"]


def test_a_large_global_of_a_file_is_computed_by_the_worker():
    Path("mine.py").write_text("BIG = bytes(5_000_000)\ndef compute(): return len(BIG)")
    code = capture_code("mine.compute", Path(), "function")
    assert len(pickle.dumps(code)) < 10_000
    assert call_in_worker({"big": code}) == {"big": 5_000_000}


def hash_script(source):
    namespace = {"__name__": "__main__"}
    exec(f"import numpy as np, re, decimal, functools\n{source}", namespace)
    return hash_value(namespace["value"], Path()).digest


@pytest.mark.parametrize(
    "template",
    [
        "def value(): return %d",
        "N = {'a', (%d, 'b')}\ndef value(): return N",
        "def value(*, n=%d): return n",
        "value = (lambda n: lambda: n)(%d)",
        "N = np.arange(9)[%d::3]\ndef value(): return N",
        "N = np.float32(%d)\ndef value(): return N",
        "N = re.compile('%d').match\ndef value(): return N",
        "N = [np.sin, np.cos, np.tan][%d]\ndef value(): return N",
        "N = [min, max, sum][%d]\ndef value(): return N",
        "N = decimal.Decimal(%d)\ndef value(): return N",
        "N = np.random.default_rng(%d)\ndef value(): return N",
        "class Base: n = %d\nclass value(Base): pass",
        "class value:\n    @property\n    def n(self): return %d",
        "class Box: pass\nvalue = Box()\nvalue.box = value\nvalue.n = %d",
        "@functools.cache\ndef value(): return %d",
        "value = functools.partial(pow, %d)",
    ],
)
def test_the_hash_follows_a_value_and_not_its_line_number(template):
    assert hash_script(template % 1) == hash_script("\n\n" + template % 1) != hash_script(template % 2)


@pytest.mark.parametrize("expression", ["import helper", "helper = importlib.import_module('helper')"])
def test_a_module_that_a_scripts_function_imports_when_it_runs_travels_too(expression):
    Path("helper.py").write_text("N = 1")
    namespace = {"__name__": "__main__"}
    exec(f"import importlib\ndef compute():\n    {expression}\n    return helper.N", namespace)
    with imported("helper") as helper:
        helper.N = 3
        code = capture_code(namespace["compute"], Path(), "function")
    assert call_in_worker({"late": code}) == {"late": 3}
