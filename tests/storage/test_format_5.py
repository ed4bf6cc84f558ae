"""A run of commit 4ca8d6c with a sweep, a kernel, an own loss and an own estimator."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from sigtron_bench.storage.run_directory import load_run, lock_run_directory
from tests.runs.commands import plan, run
from tests.shortcuts import workers_in_this_process
from tests.storage.manifests import assert_contains_stored_fields
from tests.storage.upgrade_steps import upgrade_own_entries

FIXTURE = Path(__file__).parents[1] / "fixtures/format-5"
# The fixture has version 2 of the kernel's method, so a run fits this model again.
KERNEL_MODEL = "logistic-lbfgs@rbf"


@pytest.fixture(autouse=True)
def project_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURE, tmp_path / "project"))
    upgrade_own_entries(Path("mine.toml"))


def assert_has_stored_scores(scores, excluded_model=None):
    stored = pd.read_csv(FIXTURE / "run/scores.csv")
    assert len(scores) == len(stored)
    scores, stored = (table[table["model"] != excluded_model] for table in (scores, stored))
    actual = scores[stored.columns].replace({"parameters": {"": float("nan")}})
    pd.testing.assert_frame_equal(actual, stored, check_dtype=False, check_exact=True)


@workers_in_this_process()
def list_planned_models():
    return {model.name for unit in plan("mine.toml", Path("run")).units for model in unit.models}


@pytest.mark.parametrize("removed", [["store.sqlite"], ["scores.csv", "run.json"]])
def test_it_opens_whole(removed):
    for name in removed:
        Path("run", name).unlink()
    assert_has_stored_scores(load_run(Path("run")).scores)
    with lock_run_directory(Path("run")) as store:
        assert_contains_stored_fields(store.load_manifest(), FIXTURE / "run/run.json")


@pytest.mark.parametrize("has_store", [True, False])
def test_resuming_fits_only_the_kernel(has_store):
    if not has_store:
        Path("run/store.sqlite").unlink()
    assert list_planned_models() == {KERNEL_MODEL}
    assert_has_stored_scores(run("mine.toml", Path("run")).scores, excluded_model=KERNEL_MODEL)
    assert list_planned_models() == set()


def test_an_edited_file_is_noticed():
    Path("own_parts.py").write_text(Path("own_parts.py").read_text().replace("0.5", "0.7"))
    assert list_planned_models() == {KERNEL_MODEL, "shifted:1", "shifted:2", "neighbors"}


def test_a_loss_with_other_values_is_noticed(monkeypatch):
    monkeypatch.setattr("numpy.logaddexp", lambda zero, margin: (margin - zero).clip(0) ** 2)
    assert list_planned_models() == {KERNEL_MODEL, "shifted:1", "shifted:2"}


def test_an_estimator_with_other_predictions_is_noticed_after_one_resumed_run(monkeypatch):
    run("mine.toml", Path("run"))
    monkeypatch.setattr("sklearn.neighbors.KNeighborsClassifier.predict", lambda self, x: [0] * len(x))
    assert list_planned_models() == {"neighbors"}
