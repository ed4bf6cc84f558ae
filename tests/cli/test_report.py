import shutil
from pathlib import Path

import pytest

from sigtron_bench import load_results
from sigtron_bench.storage.result_files import write_results
from sigtron_bench.storage.run_directory import load_run
from sigtron_bench.workflows.results import StudyResults
from tests.analysis.synthetic import make_run, names
from tests.runs.commands import invoke


@pytest.fixture
def run_directory(tmp_path):
    write_results(tmp_path / "run", make_run(names(0, 2), ["svm", "logistic"]), "gz")
    return tmp_path / "run"


def report(*arguments):
    return invoke("report", *arguments)


def test_the_scores_and_the_manifest_are_enough(run_directory):
    result = report(run_directory)
    assert result.exit_code == 0, result.output
    assert "Mean test accuracy (%): 2 datasets" in result.stdout
    assert str(run_directory / "report.html") in result.stderr
    assert {"accuracy.csv", "summary.csv", "report.html"} < {path.name for path in run_directory.iterdir()}


def test_out_takes_the_files_of_the_chosen_metric(run_directory, tmp_path):
    result = report(run_directory, "--metric", "balanced_accuracy", "--out", tmp_path / "elsewhere")
    assert "Mean test balanced accuracy" in result.stdout
    assert (tmp_path / "elsewhere/balanced_accuracy.csv").is_file()
    assert not (run_directory / "report.html").exists()


@pytest.mark.parametrize(
    ("metric", "message"),
    [("acuracy", "Did you mean 'accuracy'?"), ("roc_auc", "No score of this run has roc_auc")],
)
def test_an_unknown_or_missing_metric_exits_with_2(metric, message, run_directory):
    result = report(run_directory, "--metric", metric)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_directory_without_a_run_exits_with_2(tmp_path):
    result = report(tmp_path / "nowhere")
    assert result.exit_code == 2
    assert "holds no run" in result.stderr


@pytest.mark.parametrize("command", ["report", "compare"])
def test_a_directory_that_holds_another_run_is_refused(command, run_directory, tmp_path):
    write_results(tmp_path / "other", make_run({"iris": 3}, ["svm"], origin="delgado"))
    result = invoke(command, tmp_path / "other", "--out", run_directory)
    assert result.exit_code == 2
    assert "holds another run" in result.stderr
    assert {path.name for path in run_directory.iterdir()} == {"run.json", "scores.csv.gz"}


def test_python_writes_into_the_runs_own_directory_and_no_other_runs(run_directory):
    assert StudyResults(load_run(run_directory)).report(run_directory, figures=False).is_file()
    with pytest.raises(ValueError, match=r"holds another run.*`out`"):
        StudyResults(make_run(names(1), ["svm"])).report(run_directory)


@pytest.mark.slow
def test_python_and_the_command_give_a_fit_the_same_page(tmp_path):
    directory = shutil.copytree(Path(__file__).parents[1] / "fixtures/fit-two-classes/fit", tmp_path / "fit")
    report(directory, "--no-figures")
    page = (directory / "report.html").read_bytes()
    assert b"The saved model is" in page
    for out in (directory, tmp_path / "elsewhere"):
        assert load_results(directory).report(out, figures=False).read_bytes() == page
