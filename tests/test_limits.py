"""Each limit of docs/reference/limits.md refuses input just past it, in a process with capped memory."""

import csv
import gzip
import json
import re
import subprocess
import sys

import joblib
import pytest

from sigtron_bench import load_data, run_study
from sigtron_bench.errors import InputError
from sigtron_bench.execution.config import load_config
from sigtron_bench.execution.size_checks import check_score_count
from tests.runs.commands import get_output

MIB = 2**20
# Prints each command's exit status and output. An error that is no message ends it with a traceback.
CAPPED_RUNNER = """
import json, resource, sys
from click.testing import CliRunner
from sigtron_bench.cli import main
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
results = [CliRunner().invoke(main, command, catch_exceptions=False) for command in json.load(sys.stdin)]
print(json.dumps([(result.exit_code, result.output) for result in results]))
"""
IRIS = 'datasets = ["sklearn-iris"]\n'
TREE = 'own_models = [{ name = "tree", estimator = "sklearn.tree.DecisionTreeClassifier", %s }]'
LOSS = 'own_losses = [{ name = "mine", loss = "numpy.exp", %s }]'


def make_values(count):
    return [index / 2048 for index in range(1, count + 1)]


def make_nested_list(depth):
    return "[" * depth + "]" * depth


def make_rows(count):
    return "x,y\n" + "".join(f"{index % 97},{index % 2}\n" for index in range(count))


def make_long_field(length, quote="", middle="a"):
    """A table of 41 rows, with a field of `length` characters in line 22. Its row has 4 more."""
    rows = [f"b,{index**2 / 8},{index % 2}\n" for index in range(40)]
    rows.insert(20, f"{quote}a{middle}{'a' * (length - 2)}{quote},7,1\n")
    return "text,x,y\n" + "".join(rows)


# By case: the config, and what its refusal names. 73 × 137 is 10,001.
CONFIG_CASES = {
    "size": ((IRIS + "#").ljust(MIB + 1), "the limit is 1,048,576"),
    "nesting": (IRIS + f"name = {make_nested_list(33)}", "limit of 32"),
    "deep lists": (IRIS + f"name = {make_nested_list(5000)}", "limit of 32"),
    "deep keys": (IRIS + "a." * 5000 + "a = 1", "limit of 32"),
    "number length": (IRIS + f'lambdas = ["{"1" * 101}"]', "the limit is 100"),
    "long integer": (IRIS + f"seed = {'1' * 5000}", "not valid TOML"),
    "exponent": (IRIS + 'lambdas = ["1e301"]', "limit of ±300"),
    "negative exponent": (IRIS + "lambdas = [1e-301]", "limit of ±300"),
    "huge exponent": (IRIS + 'lambdas = ["1e999999999"]', "limit of ±300"),
    "exponent in a spec": (IRIS + 'models = ["sic:1e999999999,1"]', "limit of ±300"),
    "values": (IRIS + f"lambdas = {make_values(1001)}", "1,001 values, and the limit is 1,000"),
    "solver memory": (IRIS + "solver.memory = 1001", "equal to 1000"),
    "iterations": (IRIS + "solver.max_iter = 1_000_000_001", "equal to 1000000000"),
    "sic grid": (IRIS + f"sic.alphas = {make_values(101)}", "10,201 models, and the limit is 10,000"),
    "focal grid": (
        IRIS + f"focal = {{ pis = {make_values(73)}, gammas = {make_values(137)}, xis = [0] }}",
        "10,001 models, and the limit is 10,000",
    ),
    "own grid": (IRIS + LOSS % f"grid.a = {make_values(73)}, grid.b = {make_values(137)}", "10,001 models"),
    "cubic own grid": (
        IRIS + LOSS % ", ".join(f"grid.{axis} = {make_values(1000)}" for axis in "abc"),
        "1,000,000,000 models",
    ),
    "candidates": (
        IRIS + f"lambdas = {make_values(101)}\ncsvc.gammas = {make_values(991)}",
        "100,091 candidates, and the limit is 100,000",
    ),
    "cubic tune": (
        IRIS + TREE % ", ".join(f"tune.{axis} = {make_values(1000)}" for axis in "abc"),
        "1,000,000,000 candidates",
    ),
    "levels": (
        IRIS + f'sweep = {{ condition = "training_share", levels = {make_values(1001)} }}',
        "1,001 values, and the limit is 1,000",
    ),
    "repeats": (IRIS + "repeats = 10001", "equal to 10000"),
    "folds": (IRIS + "folds = 1001", "equal to 1000"),
    "folds above the rows": (IRIS + "folds = 76", "its 75 training rows"),
    "outer folds": ('data = "rows.csv"\nouter_folds = 101', "equal to 100"),
    "scores": (
        IRIS + 'models = ["sic", "focal"]\nrepeats = 9058',
        "5,000,016 scores, and the limit is 5,000,000",
    ),
    "landmarks": (
        'data = "rows.csv"\nmodels = ["logistic-lbfgs@rbf"]\nrbf.landmarks = 10001',
        "10,001 landmarks, and the limit is 10,000. Lower `rbf.landmarks`",
    ),
}
# By case: a function that makes the file's content, and what its refusal names.
FILE_CASES = {
    "file size": (lambda: gzip.compress((b"1" * (MIB - 1) + b"\n") * 8) * 256 + gzip.compress(b"1"), "2 GiB"),
    "rows": (lambda: b"x,y\n" + b"1,1\n" * 10_000_001, "limit of 10,000,000"),
    "columns": (lambda: b"1 1:1\n2 100000:1\n", "100,001 columns, and the limit is 100,000"),
    "cells": (
        lambda: b"a," * 1999 + b"y\n" + (b"1," * 1999 + b"1\n") * 100 + b"1\n" * 99_901,
        "200,000,000 cells",
    ),
    "classes": (lambda: b"x,y\n" + b"".join(b"1,c%d\n" % (n % 1001) for n in range(4004)), "1,000 classes"),
    "line": (lambda: make_long_field(16 * MIB - 3).encode(), "limit of 16 MiB"),
    "quoted field": (lambda: make_long_field(131_073, '"', "\n").encode(), "line 22.*limit of 131,072"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    directory = tmp_path_factory.mktemp("limits")
    (directory / "rows.csv").write_text(make_rows(13_000))
    commands = {}
    for index, (case, (config, _)) in enumerate(CONFIG_CASES.items()):
        (directory / f"{index}.toml").write_text(config)
        commands[case] = ["run", "--config", f"{index}.toml"]
    for index, (case, (make_content, _)) in enumerate(FILE_CASES.items()):
        (directory / f"{index}.data").write_bytes(make_content())
        commands[case] = ["run", "--data", f"{index}.data"]
    arguments = json.dumps(list(commands.values()))
    output = subprocess.check_output(
        [sys.executable, "-c", CAPPED_RUNNER], input=arguments, text=True, cwd=directory, timeout=300
    )
    return dict(zip(commands, json.loads(output), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("case", [*CONFIG_CASES, *FILE_CASES])
def test_input_just_past_a_limit_is_refused(outcomes, case):
    status, output = outcomes[case]
    assert status == 2, output
    assert re.search((CONFIG_CASES | FILE_CASES)[case][1], output), output


def test_a_config_at_the_limits_is_accepted():
    tree = {"name": "tree", "estimator": "sklearn.tree.DecisionTreeClassifier"}
    options = {
        "lambdas": ["1e300", "1e-300", "1" * 100, *make_values(997)],
        "csvc": {"gammas": make_values(100)},
        "sic": {"alphas": make_values(100)},
        "own_models": [tree | {"params": {"deep": json.loads(make_nested_list(29))}}],
        "folds": 1000,
        "repeats": 10_000,
    }
    assert len(load_config("quick", options).lambdas) == 1000
    check_score_count(model_count=500, dataset_count=100, repeat_count=10, level_count=10)


def test_a_range_from_python_is_refused_before_it_is_expanded():
    with pytest.raises(InputError, match="1,000,000,000,000 values"):
        run_study(own_models=[{"name": "tree", "estimator": "a.B", "tune": {"depth": range(10**12)}}])


def test_any_number_of_landmarks_serves_a_small_dataset(tmp_path):
    (tmp_path / "mine.toml").write_text(IRIS + 'models = ["logistic-lbfgs@rbf"]\nrbf.landmarks = 1000000')
    assert "5 of 5 scores" in get_output("run", "--config", tmp_path / "mine.toml", "--dry-run")


def test_no_more_workers_than_cores_are_forecast(tmp_path, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    assert "with 2 workers" in get_output("run", "--jobs", 500, "--dry-run", "--out", tmp_path)


@pytest.mark.parametrize(
    "field",
    [(131_073,), (131_073, '"'), (131_072, '"', "\n"), pytest.param((16 * MIB - 4,), marks=pytest.mark.slow)],
    ids=str,
)
def test_a_long_field_within_the_limits_is_read(tmp_path, field):
    path, field_limit = tmp_path / "long.csv", csv.field_size_limit()
    path.write_text(make_long_field(*field))
    data = load_data(path, drop="text")
    assert len(data.y_train) + len(data.y_test) == 41
    assert csv.field_size_limit() == field_limit
