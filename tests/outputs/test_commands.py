"""No command replaces or deletes a user's file. The names come from observing each command."""

import shutil
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import pytest

from sigtron_bench import fit_model, load_results, run_study
from sigtron_bench.errors import InputError
from sigtron_bench.execution.config import load_config
from sigtron_bench.execution.worker import Worker
from sigtron_bench.outputs.guard import CHECKSUM_FILE_NAME
from sigtron_bench.outputs.signatures import has_signature
from sigtron_bench.side_studies import line_search
from sigtron_bench.storage.result_files import write_results
from tests.analysis.synthetic import LINEAR, make_run
from tests.runs.commands import invoke
from tests.shortcuts import blank_figures, workers_in_this_process

FIXTURES = Path(__file__).parents[1] / "fixtures"
TABLE = FIXTURES / "fit-two-classes/generated.csv"
RUN = FIXTURES / "format-2/run"
USER_CONTENT = b"name,value\nmy only copy,1\n"
CONFIG = """
datasets = ["sklearn-breast-cancer"]
models = ["sic", "sic+weights", "logistic-lbfgs", "mine"]
select_by = "balanced_accuracy"
repeats = 1
lambdas = [1]
sic.alphas = ["7/8", "8/7"]
own_losses = [{ name = "mine", loss = "own_loss.compute_loss" }]
"""
OWN_LOSS = "import numpy as np\n\ndef compute_loss(margin):\n    return np.logaddexp(0, -margin)\n"
SWEEP_CONFIG = 'datasets = ["sklearn-iris"]\nmodels = ["logistic"]\nrepeats = 1\nlambdas = [1]\n'
SWEEP_CONFIG += 'sweep = { condition = "label_noise", levels = [0, 0.2] }\n'
STUDY_OPTIONS = ("--dataset", "sklearn-breast-cancer", "--repeats", 1)


def load_small_side_study(name, options, *arguments):
    small_grids = {"lambdas": [1], "sic": {"alphas": ["7/8", "8/7"]}, "focal": {"pis": [0.5], "gammas": [1]}}
    return load_config(name, options | small_grids if name == "paper" else options, *arguments)


def call_command(*arguments):
    def write_directory(output_directory):
        result = invoke(*arguments, "--out", output_directory)
        assert result.exit_code in (0, 2), result.output
        if result.exit_code == 2:
            raise InputError(result.stderr)

    return write_directory


WRITERS = {
    "run": call_command("run", "--config", "study.toml"),
    "run of a sweep": call_command("run", "--config", "sweep.toml"),
    "run of a shard": call_command("run", "--config", "sweep.toml", "--shard", "1/2"),
    "fit": call_command("fit", TABLE, "--model", "logistic-lbfgs"),
    "report": call_command("report", RUN, "--metric", "mcc", "--per-dataset"),
    "report without figures": call_command("report", RUN, "--no-figures"),
    "merge": call_command("merge", RUN, "--xz"),
    "compare": call_command("compare", "delgado-run"),
    "study curves": call_command("study", "curves"),
    "study geometry": call_command("study", "geometry", *STUDY_OPTIONS),
    "study line-search": call_command(
        "study", "line-search", "--memory", 5, "--curvature", 0.5, *STUDY_OPTIONS
    ),
    "study c-alpha": call_command("study", "c-alpha", "--c-alpha", 1, *STUDY_OPTIONS),
    "study shift": call_command("study", "shift", *STUDY_OPTIONS),
    "run_study": lambda directory: run_study("sweep.toml", out=directory),
    "fit_model": lambda directory: fit_model(TABLE, models="logistic-lbfgs", out=directory),
    "results.report": lambda directory: load_results(RUN).report(directory),
}


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(CONFIG)
    Path("sweep.toml").write_text(SWEEP_CONFIG)
    Path("own_loss.py").write_text(OWN_LOSS)
    write_results(Path("delgado-run"), make_run({"iris": 3, "pima": 2}, LINEAR, origin="delgado"))
    monkeypatch.setattr(import_module("sigtron_bench.cli.study"), "load_config", load_small_side_study)
    monkeypatch.setattr(line_search, "ALPHAS", line_search.ALPHAS[:2])
    with workers_in_this_process(), blank_figures():
        yield


def read_files(directory):
    paths = (path for path in Path(directory).rglob("*") if path.is_file())
    return {str(path.relative_to(directory)): path.read_bytes() for path in paths}


def add_user_files(directory, names):
    for name in names:
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_bytes(USER_CONTENT)


@contextmanager
def record_deletions():
    deleted_paths, unlink = [], Path.unlink

    def record_unlink(path, missing_ok=False):
        deleted_paths.append(path.absolute())
        unlink(path, missing_ok)

    with patch.object(Path, "unlink", record_unlink):
        yield deleted_paths


def assert_refused(write_directory, directory, conflicting_names):
    before = read_files(directory)
    with (
        patch.object(Worker, "run", side_effect=AssertionError("a fit started")),
        pytest.raises(InputError) as error,
    ):
        write_directory(directory)
    assert [name for name in conflicting_names if f"{directory / name} " not in str(error.value)] == []
    assert read_files(directory) == before


@pytest.mark.slow
@pytest.mark.parametrize("command", WRITERS)
def test_a_users_file_is_intact_under_every_name_that_a_command_writes_or_deletes(command, tmp_path):
    write_directory, own_directory = WRITERS[command], tmp_path / "own"
    unrelated_names = [
        "notes.csv",
        "tables/results.tex",
        "figures/loss_curve.png",
        "figures/overview_all.pdf",
    ]
    add_user_files(own_directory, unrelated_names)
    with record_deletions() as deleted_paths:
        write_directory(own_directory)
    files = read_files(own_directory)
    assert [files.pop(name) for name in unrelated_names] == [USER_CONTENT] * len(unrelated_names)
    # The other hidden files among the deletions are temporary, and have the process ID in their names.
    names = files.keys() - {CHECKSUM_FILE_NAME} | {
        str(path.relative_to(own_directory))
        for path in deleted_paths
        if path.is_relative_to(own_directory) and not path.name.startswith(".")
    }
    assert len(names) >= 4

    # A killed command leaves files without checksums. The PDF files here are blank, and so have no signature.
    nonempty_names = [name for name in names if files.get(name) and not name.endswith(".pdf")]
    assert [name for name in nonempty_names if not has_signature(own_directory / name)] == []

    for directory in (tmp_path / "new", own_directory):
        add_user_files(directory, names)
        assert_refused(write_directory, directory, names)


def test_an_input_is_not_replaced_even_if_it_is_earlier_output(tmp_path):
    directory = shutil.copytree(FIXTURES / "fit-two-classes/fit", tmp_path / "fit")
    Path("link.csv").symlink_to(directory / "row_scores.csv")
    command = call_command("run", "--data", "link.csv", "--target", "label", "--model", "logistic")
    assert_refused(command, directory, ["row_scores.csv"])


def test_a_table_called_summary_survives_a_run_into_its_directory(tmp_path):
    shutil.copy(TABLE, "summary.csv")
    assert_refused(call_command("run", "--data", "summary.csv"), Path(), ["summary.csv"])


@pytest.mark.slow
def test_an_edited_table_is_kept_and_the_advice_works(tmp_path):
    write_report, table_path = WRITERS["report without figures"], tmp_path / "paper/tables/summary.tex"
    write_report(tmp_path / "paper")
    original = table_path.read_text()
    table_path.write_text(original.replace("Mean test", "Our"))
    assert_refused(write_report, tmp_path / "paper", ["tables/summary.tex"])
    table_path.rename("mine.tex")
    write_report(tmp_path / "paper")
    assert table_path.read_text() == original


@pytest.mark.slow
def test_a_report_that_was_killed_halfway_is_replaced_except_for_a_users_file(tmp_path):
    directory, killed_directory = tmp_path / "paper", tmp_path / "killed"
    write_report = WRITERS["report without figures"]
    write_report(directory)

    def copy_state(*_):
        shutil.copytree(directory, killed_directory)
        return ""

    with patch("sigtron_bench.report.build.render_page", copy_state):
        call_command("report", RUN, "--no-figures", "--label-prefix", "other")(directory)
    add_user_files(killed_directory, ["summary.csv"])
    assert_refused(write_report, killed_directory, ["summary.csv"])
    (killed_directory / "summary.csv").unlink()
    write_report(killed_directory)
    assert "other" not in (killed_directory / "tables/summary.tex").read_text()


def test_a_file_that_is_added_during_the_fits_is_intact(tmp_path):
    run_unit = Worker.run

    def add_file_and_run(worker, unit):
        add_user_files(tmp_path / "out", ["tables/sweep.tex"])
        return run_unit(worker, unit)

    with patch.object(Worker, "run", add_file_and_run), pytest.raises(InputError, match=r"sweep\.tex"):
        WRITERS["run of a sweep"](tmp_path / "out")
    assert (tmp_path / "out/tables/sweep.tex").read_bytes() == USER_CONTENT
    assert len(load_results(tmp_path / "out").scores) == 2
