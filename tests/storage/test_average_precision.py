"""Average precision describes the counted class. Before format 6 it described label 0.

The fixture is a run of commit 4ca8d6c. Its store also has the scores of an earlier call, which chose by
average precision. In `haberman-survival`, label 1 is the rarer.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from sklearn.metrics import average_precision_score

from sigtron_bench.storage.keys import Keys
from sigtron_bench.storage.run_directory import load_run, lock_run_directory
from tests.runs.commands import get_output, plan, run

FIXTURE = Path(__file__).parents[1] / "fixtures/format-5-label-1"
STORED_SCORES = pd.read_csv(FIXTURE / "run/scores.csv")
COUNTS_LABEL_1 = STORED_SCORES["dataset"] == "haberman-survival"


@pytest.fixture
def run_directory(tmp_path):
    return shutil.copytree(FIXTURE / "run", tmp_path / "run")


@pytest.mark.parametrize("deleted_files", [[], ["store.sqlite"], ["scores.csv", "run.json"]])
def test_old_values_open_under_the_name_of_their_class(run_directory, deleted_files):
    for name in deleted_files:
        (run_directory / name).unlink()
    scores = load_run(run_directory).scores
    expected = STORED_SCORES["average_precision"]
    assert scores["average_precision_first_class"].tolist() == expected.tolist()
    pd.testing.assert_series_equal(scores["average_precision"], expected.mask(COUNTS_LABEL_1))


def test_old_values_survive_a_merge_and_can_be_reported(run_directory, tmp_path):
    get_output("merge", run_directory, "--out", tmp_path / "merged")
    scores = pd.read_csv(tmp_path / "merged/scores.csv")
    assert scores["average_precision_first_class"].tolist() == STORED_SCORES["average_precision"].tolist()
    get_output("report", tmp_path / "merged", "--metric", "average_precision_first_class")
    table = pd.read_csv(tmp_path / "merged/average_precision_first_class.csv", index_col="dataset")
    expected = STORED_SCORES.query("model == 'logistic'").groupby("dataset")["average_precision"].mean()
    assert table["logistic"].to_dict() == pytest.approx(expected.to_dict(), abs=1e-3)


def test_the_scores_of_an_earlier_protocol_are_migrated_too(run_directory):
    with lock_run_directory(run_directory) as store:
        manifest = store.load_manifest()
        protocol = manifest.protocol.model_copy(update={"select_by": "average_precision_first_class"})
        data_key = Keys(manifest.replace(protocol=protocol)).datasets["haberman-survival"]
        scores = store.load_scores(data_key).values()
    assert len(scores) == 4
    for score in scores:
        assert "average_precision" not in score.metrics
        assert score.metrics["average_precision_first_class"] > 70  # that class has 73% of the rows


def test_only_choices_by_the_larger_class_are_fitted_again(run_directory, delgado_archive):
    source = str(delgado_archive)
    assert plan(FIXTURE / "mine.toml", run_directory, source=source).missing_count == 0
    units = plan(FIXTURE / "mine.toml", run_directory, source=source, select_by="average_precision").units
    assert {unit.dataset.name for unit in units} == {"haberman-survival"}


def test_refitting_adds_the_rare_classes_value_and_changes_no_other(run_directory, delgado_archive):
    options = {"source": str(delgado_archive), "refit_missing": True, "keep_row_scores": ["logistic"]}
    results = run(FIXTURE / "mine.toml", run_directory, **options)
    scores = results.scores.replace({"parameters": {"": float("nan")}})
    renamed = STORED_SCORES.rename(columns={"average_precision": "average_precision_first_class"})
    pd.testing.assert_frame_equal(scores[renamed.columns], renamed, check_dtype=False)
    rows = results.row_scores.query("dataset == 'haberman-survival' and repeat == 0")
    score = scores.query("dataset == 'haberman-survival' and repeat == 0 and model == 'logistic'")
    expected = 100 * average_precision_score(rows["label"] == 1, -rows["score"])
    assert score["average_precision"].item() == pytest.approx(expected, abs=1e-5)
