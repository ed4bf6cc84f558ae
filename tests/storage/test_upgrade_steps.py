"""A run of commit 4ca8d6c on a table without copies, with an own model and an own metric."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.runs.commands import plan, run
from tests.storage.upgrade_steps import apply_upgrade_steps

FIXTURE = Path(__file__).parents[1] / "fixtures/format-5-own-data"


@pytest.fixture(autouse=True)
def project_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURE, tmp_path / "project"))


def test_the_new_defaults_reuse_none_of_its_scores():
    assert plan("mine.toml", Path("run")).missing_count == 10


def test_it_resumes_without_fitting_after_the_upgrade_steps():
    apply_upgrade_steps(Path("mine.toml"))
    assert plan("mine.toml", Path("run")).units == []
    run("mine.toml", Path("run"))
    stored = pd.read_csv(FIXTURE / "run/scores.csv")
    pd.testing.assert_frame_equal(pd.read_csv("run/scores.csv")[stored.columns], stored, check_exact=True)


def test_the_upgrade_steps_give_its_scores_in_a_new_directory():
    apply_upgrade_steps(Path("mine.toml"))
    run("mine.toml", Path("fresh"))
    stored = pd.read_csv(FIXTURE / "run/scores.csv").drop(columns="seconds")
    pd.testing.assert_frame_equal(pd.read_csv("fresh/scores.csv")[stored.columns], stored, rtol=1e-4)
