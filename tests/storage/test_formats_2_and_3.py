"""What releases 96c3ec9, 5473edf and e058f4c stored.

From the first come a run with every family and every remedy, and two `fit` folders. From the second come a
run with guided scores, and a `fit` folder with trees. From the third comes a run with an own loss, an own
sampler and an own model.
"""

import io
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from sigtron_bench.storage.keys import Key
from sigtron_bench.storage.run_directory import load_run, lock_run_directory
from tests.runs.commands import NO_REPORT, get_output, invoke, load_scores, plan, run
from tests.shortcuts import no_figures
from tests.storage.manifests import assert_contains_stored_fields, drop_loss_shapes
from tests.storage.upgrade_steps import upgrade_own_entries

FIXTURES = Path(__file__).parents[1] / "fixtures"
# By fixture: the options that `fit` was given, and those of `predict`.
FITS = {
    "fit-two-classes": (
        "--features basic --target left --keep last_call --model sic:7/8,8/7+threshold "
        "--model focal:0.5,2,1+threshold --model logistic-lbfgs+weights",
        "--id customer",
    ),
    "fit-three-classes": ("--features basic --model sic:7/8,8/7+weights --model logistic-lbfgs", ""),
    "fit-trees": ("--model lightgbm+threshold --outer-folds 3", ""),
}
RUNS = ["format-2", "format-3", "format-4"]
RUN_DIRECTORIES = [*(FIXTURES / name / "run" for name in RUNS), *(FIXTURES / name / "fit" for name in FITS)]


@pytest.fixture
def work_in(tmp_path, monkeypatch):
    """Makes a copy of a fixture the working folder."""

    def enter_copy(name):
        monkeypatch.chdir(shutil.copytree(FIXTURES / name, tmp_path / name))
        if name in RUNS:
            upgrade_own_entries(Path("mine.toml"))

    return enter_copy


@no_figures()
def fit(name, out):
    get_output("fit", "generated.csv", *FITS[name][0].split(), "--out", out, "--jobs", 1)


def assert_holds(frame, original, but=(), **tolerance):
    """It has the CSV file's rows and columns. It may have more columns, and lack those that are empty."""
    expected = pd.read_csv(original).drop(columns=list(but))
    found = frame.reindex(columns=expected.columns).replace({"parameters": {"": float("nan")}})
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, **tolerance or {"check_exact": True})


def assert_predicts_as_before(name, model, rtol):
    output = invoke("predict", model, "new.csv", *FITS[name][1].split()).stdout
    found, expected = pd.read_csv(io.StringIO(output)), pd.read_csv(FIXTURES / name / "predictions.csv")
    pd.testing.assert_frame_equal(found, expected, rtol=rtol, atol=rtol)


@pytest.mark.parametrize("original", RUN_DIRECTORIES, ids=lambda directory: directory.parent.name)
@pytest.mark.parametrize("preserved", [["store.sqlite"], ["scores.csv", "row_scores.csv", "run.json"]])
def test_it_opens_whole(tmp_path, original, preserved):
    for name in preserved:
        if (original / name).exists():
            shutil.copy(original / name, tmp_path)
    results = load_run(tmp_path)
    assert_holds(results.scores, original / "scores.csv")
    if (original / "row_scores.csv").exists():
        assert_holds(results.row_scores, original / "row_scores.csv")
    with lock_run_directory(tmp_path) as store:
        assert store.count_scores() == len(results.scores)
        assert_contains_stored_fields(store.load_manifest(), original / "run.json")


@pytest.mark.parametrize("original", RUN_DIRECTORIES, ids=lambda directory: directory.parent.name)
@no_figures()
@pytest.mark.slow
def test_it_reports_the_same_numbers(tmp_path, original):
    get_output("report", shutil.copytree(original, tmp_path / "stored"), "--out", tmp_path / "again")
    for path in [*original.glob("*accuracy.csv"), original / "summary.csv", *original.glob("tables/*")]:
        assert_holds(pd.read_csv(tmp_path / "again" / path.relative_to(original)), path)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_resumes_without_fitting_anything_again(work_in, name):
    work_in(name)
    assert plan("mine.toml", Path("run"), refit_missing=True).missing_count == 0
    get_output("run", "--config", "mine.toml", "--out", "run", *NO_REPORT)
    for original in (FIXTURES / name / "run").glob("*scores.csv"):
        assert_holds(pd.read_csv(Path("run", original.name)), original)


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.slow
def test_a_run_refits_to_the_same_scores_and_the_records_that_the_migration_gives(work_in, name):
    work_in(name)
    fresh, stored = run("mine.toml", Path("fresh")), load_run(Path("run"))
    assert_holds(fresh.scores, Path("run/scores.csv"), but=["seconds"], rtol=1e-4)
    assert drop_loss_shapes(fresh.manifest.models) == drop_loss_shapes(stored.manifest.models)
    assert fresh.manifest.families == stored.manifest.families
    assert fresh.is_guided().sum() == stored.is_guided().sum() == (4 if name == "format-3" else 0)
    if len(stored.row_scores):  # whose probabilities come from that release's calibration
        assert_holds(fresh.row_scores, Path("run/row_scores.csv"), but=["probability"], rtol=1e-4, atol=1e-4)


def test_the_fitted_models_move_out_of_the_stores_notes(work_in):
    work_in("fit-trees")
    with closing(sqlite3.connect("fit/store.sqlite")) as connection:
        notes = dict(connection.execute("SELECT * FROM notes WHERE name LIKE 'final fit%'"))
    assert len(notes) == 2
    with lock_run_directory(Path("fit")) as store:
        for name, content in notes.items():
            assert store.get_note(name) is None
            assert store.load_final_fit(Key(*name.split()[2:], 0)).cv_score == json.loads(content)["cv_score"]


@pytest.mark.parametrize("name", FITS)
def test_a_saved_model_predicts_as_before(work_in, name):
    work_in(name)
    assert_predicts_as_before(name, "fit", rtol=1e-12)


@pytest.mark.parametrize("name", [pytest.param(name, marks=pytest.mark.slow) for name in FITS])
def test_a_new_fit_into_the_folder_reuses_no_stored_curve_and_loses_no_score(work_in, name):
    work_in(name)
    before = Path("fit/model.json").read_text()
    stored = len(load_scores(Path("fit")))
    fit(name, "fit")
    fit(name, "fresh")
    assert Path("fit/model.json").read_text() == Path("fresh/model.json").read_text()
    assert json.loads(Path("fit/model.json").read_text())["calibration"] != json.loads(before)["calibration"]
    pd.testing.assert_frame_equal(load_run(Path("fit")).row_scores, load_run(Path("fresh")).row_scores)
    assert Path("fit/model-earlier-1.json").read_text() == before
    with lock_run_directory(Path("fit")) as store:
        assert store.count_scores() == stored + len(load_scores(Path("fresh")))


@pytest.mark.parametrize("name", ["fit-two-classes", "fit-three-classes"])
@pytest.mark.slow
def test_basic_features_give_the_same_rows_as_before(work_in, name):
    work_in(name)
    fit(name, "fresh")
    before, now = (json.loads(Path(directory, "model.json").read_text()) for directory in ("fit", "fresh"))
    assert before.keys() <= now.keys()
    for key in ("model", "method", "fingerprint"):
        assert now[key] == before[key]


@pytest.mark.parametrize("name", ["fit-two-classes", "fit-three-classes"])
def test_a_run_with_fits_protocol_gives_the_scores_that_fit_stored(work_in, name):
    work_in(name)
    models = list(load_run(Path("fit")).manifest.models)
    file = json.loads(Path("fit/run.json").read_text())["config"]["data"][0] | {"features": "basic"}
    options = {"data": [file], "models": models, "stratify": True, "select_by": "balanced_accuracy"}
    options |= {"extend_lambdas": False, "solver": {"whiten": False, "max_iter": 100}}
    fresh = run("quick", Path("fresh"), **options)
    assert_holds(fresh.scores, Path("fit/scores.csv"), but=["seconds"], rtol=1e-4)
