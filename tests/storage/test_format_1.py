"""Runs that release 87f5908 stored. The second has a user's file and an own model."""

import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from sigtron_bench.storage.run_directory import lock_run_directory
from tests.runs.commands import NO_REPORT, assert_same_scores, invoke, load_scores, plan, run
from tests.shortcuts import no_figures
from tests.storage.manifests import assert_contains_stored_fields
from tests.storage.upgrade_steps import apply_upgrade_steps

FIXTURES = Path(__file__).parents[1] / "fixtures"
# It dies at the last statement of the migration, with the changed pages already written to the file.
KILLED_WHILE_MIGRATING = """
import os, signal, sqlite3, sys
from pathlib import Path
from sigtron_bench.migrations.stores import upgrade_store
connection = sqlite3.connect(sys.argv[1])
def die(statement):
    if statement.startswith("PRAGMA user_version ="):
        connection.execute("CREATE TABLE filler AS SELECT zeroblob(9999999)")
        os.kill(os.getpid(), signal.SIGKILL)
connection.set_trace_callback(die)
upgrade_store(connection, Path(sys.argv[1]))
"""


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A copy of the second run. The working folder has its config, its data and its model."""
    monkeypatch.chdir(shutil.copytree(FIXTURES / "format-1-own", tmp_path / "project"))
    apply_upgrade_steps(Path("mine.toml"))
    return Path("run")


def contents(directory):
    return {name: (directory / name).read_bytes() for name in ("store.sqlite", "run.json", "scores.csv")}


def read_version(directory):
    with closing(sqlite3.connect(directory / "store.sqlite")) as store:
        return store.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.parametrize("original", [FIXTURES / "format-1", FIXTURES / "format-1-own/run"])
@pytest.mark.parametrize("preserved", [["store.sqlite"], ["scores.csv", "run.json"]])
def test_it_opens_whole(tmp_path, original, preserved):
    for name in preserved:
        shutil.copy(original / name, tmp_path)
    scores, expected = load_scores(tmp_path), pd.read_csv(original / "scores.csv").fillna({"parameters": ""})
    pd.testing.assert_frame_equal(scores[expected.columns], expected, check_dtype=False, check_exact=True)
    with lock_run_directory(tmp_path) as store:
        assert store.count_scores() == len(expected)
        assert_contains_stored_fields(store.load_manifest(), original / "run.json")
    assert_same_scores(tmp_path, original)


@no_figures()
@pytest.mark.slow
def test_it_reports_the_same_tables_and_reading_rewrites_nothing(stored):
    before = contents(stored)
    assert invoke("report", stored, "--out", "again").exit_code == 0
    assert invoke("run", "--config", "mine.toml", "--out", stored, "--dry-run").exit_code == 0
    for path in [stored / "accuracy.csv", stored / "summary.csv", *stored.glob("tables/*")]:
        rebuilt = "again" / path.relative_to(stored)
        assert rebuilt.is_file()
        if path.suffix == ".csv":  # by name, and without the empty columns of methods that didn't run
            old, new = pd.read_csv(path, dtype=str), pd.read_csv(rebuilt, dtype=str)
            pd.testing.assert_frame_equal(new.reindex(columns=old.columns).astype(old.dtypes), old)
    assert contents(stored) == before


def test_it_resumes_without_fitting_anything_again(stored):
    result = invoke("run", "--config", "mine.toml", "--out", stored, *NO_REPORT)
    assert "All 28 scores are there" in result.stderr
    assert (read_version(stored), json.loads((stored / "run.json").read_text())["format_version"]) == (6, 6)
    old, new = (
        pd.read_csv(directory / "scores.csv") for directory in (FIXTURES / "format-1-own/run", stored)
    )
    pd.testing.assert_frame_equal(new[old.columns], old, check_exact=True)


@no_figures()
@pytest.mark.slow
def test_it_merges_with_a_new_run(stored):
    before = contents(stored)
    run("mine.toml", Path("new"), models=["logistic", "logistic-lbfgs+weights"], repeats=3)
    assert invoke("merge", stored, "new", "--out", "both").exit_code == 0
    scores = load_scores(Path("both"))
    assert len(scores) == 28 + 2 + 6
    assert set(scores.dropna(subset="g_mean")["model"]) == {"logistic", "logistic-lbfgs+weights"}
    assert plan("mine.toml", Path("both")).missing_count == 0
    assert contents(stored) == before


@no_figures()
@pytest.mark.slow
def test_a_metric_that_it_lacks_is_missing_until_it_is_refitted(stored):
    output = " ".join(invoke("report", stored, "--metric", "recall").stdout.split())
    assert "Recall is missing in 14 scores" in output
    assert "--refit-missing" in output
    before = load_scores(stored)
    assert plan("mine.toml", stored, refit_missing=True).missing_count == 28
    after = run("mine.toml", stored, refit_missing=True).scores
    assert (after["recall"].notna() == (after["dataset"] == "generated")).all()
    assert after["g_mean"].notna().all()
    ours = before["model"] != "svm"  # whose fits depend on the C library
    preserved = before.dropna(axis=1, how="all").columns
    pd.testing.assert_frame_equal(after.loc[ours, preserved], before.loc[ours, preserved])
    assert plan("mine.toml", stored, refit_missing=True).missing_count == 0


@pytest.mark.slow
def test_a_kill_during_the_migration_loses_nothing(stored, pytestconfig):
    path, before = (stored / "store.sqlite").resolve(), contents(stored)
    for name in ("run.json", "scores.csv"):
        (stored / name).unlink()
    command = [sys.executable, "-c", KILLED_WHILE_MIGRATING, path]
    assert subprocess.run(command, cwd=pytestconfig.rootpath).returncode == -signal.SIGKILL
    assert path.read_bytes() != before["store.sqlite"]
    assert_same_scores(stored, FIXTURES / "format-1-own/run")
    assert read_version(stored) == 1
    assert len(run("mine.toml", stored).scores) == 28
    assert read_version(stored) == 6


def test_upgrade_deletes_only_the_parts_of_finished_searches(stored):
    with closing(sqlite3.connect(stored / "store.sqlite")) as connection, connection:
        finished_key = connection.execute("SELECT data_key, model_key, repeat FROM scores").fetchone()
        unscored_key = (*finished_key[:2], 99)
        complete_parts = [(*finished_key, 2, index) for index in range(2)]
        expected = {(*finished_key, 3, 0), (*unscored_key, 2, 0)}
        connection.executemany("INSERT INTO parts VALUES (?, ?, ?, ?, ?, '{}')", [*complete_parts, *expected])
    with lock_run_directory(stored), closing(sqlite3.connect(stored / "store.sqlite")) as connection:
        assert (
            set(connection.execute("SELECT data_key, model_key, repeat, parts, part FROM parts")) == expected
        )
