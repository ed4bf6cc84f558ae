import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from sigtron_bench.errors import InputError
from sigtron_bench.outputs import guard
from sigtron_bench.outputs.guard import (
    CHECKSUM_FILE_NAME,
    check_output_directory,
    check_output_file,
    guard_outputs,
)
from sigtron_bench.outputs.signatures import has_signature
from sigtron_bench.report.figures.style import create_column_figure, save_figure, use_figure_style
from sigtron_bench.storage.published_runs import find_published_runs

FIXTURES = Path(__file__).parents[1] / "fixtures"
FIXTURE_RUNS = sorted(path.parent for path in FIXTURES.rglob("run.json"))


@pytest.mark.parametrize(
    "directory", [*FIXTURE_RUNS, *find_published_runs().values()], ids=lambda path: "/".join(path.parts[-2:])
)
def test_all_files_of_earlier_releases_and_of_published_runs_are_recognized(directory):
    paths = [path for path in directory.rglob("[!.]*") if path.is_file()]
    assert len(paths) >= 3
    assert [path for path in paths if not has_signature(path)] == []


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("accuracy.csv", "dataset,group,accuracy\niris,a,0.9\n"),
        ("summary.csv", "group,datasets,mean\na,3,0.9\n"),
        ("scores.csv", "dataset,model,repeat,score\niris,svm,0,0.9\n"),
        ("scores.csv.gz", "not compressed"),
        ("metrics.csv", "method,accuracy,balanced_accuracy\nsvm,0.9,0.8\n"),
        ("summary.md", "### Results\n\n| Method | Accuracy |\n| --- | ---: |\n| svm | 0.9 |\n"),
        ("summary.tex", "% Needs \\usepackage{booktabs}\n\\begin{table}\n"),
        ("report.html", "<!doctype html><title>Notes on sigtron-bench</title>"),
        ("run.json", '{"format_version": 1, "steps": []}'),
        ("model.json", '{"format_version": 1, "model": "mine"}'),
    ],
)
def test_a_users_similar_file_is_not_recognized(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    assert not has_signature(tmp_path / name)


def test_our_figures_are_told_from_a_users_matplotlib_figures(tmp_path):
    with use_figure_style():
        save_figure(create_column_figure(1, "Title", auto_layout=False), tmp_path / "ours")
    for extension in ("png", "pdf"):
        Figure(figsize=(1, 1)).savefig(tmp_path / f"theirs.{extension}")
        assert has_signature(tmp_path / f"ours.{extension}")
        assert not has_signature(tmp_path / f"theirs.{extension}")


def test_links_directories_and_a_file_named_as_a_subdirectory_are_conflicts(tmp_path):
    (tmp_path / "summary.csv").symlink_to(FIXTURES / "format-2/run/summary.csv")
    (tmp_path / "report.html").mkdir()
    (tmp_path / "tables").write_text("mine")
    with pytest.raises(
        InputError, match=r"(?s)report.html is not a regular.*csv is a symbolic.*tables is a file"
    ):
        check_output_directory(tmp_path, ["summary.csv", "report.html", "tables/summary.tex"])


def test_a_users_file_named_as_the_checksum_file_is_intact(tmp_path):
    (tmp_path / CHECKSUM_FILE_NAME).write_text("mine")
    with pytest.raises(InputError, match=CHECKSUM_FILE_NAME), guard_outputs(tmp_path, ["summary.csv"]):
        pass
    assert (tmp_path / CHECKSUM_FILE_NAME).read_text() == "mine"


def test_version_control_may_replace_the_tables_of_a_published_run(tmp_path, monkeypatch):
    monkeypatch.setattr(guard, "RESULTS", tmp_path)
    directory = shutil.copytree(find_published_runs()["noise"], tmp_path / "noise")
    with guard_outputs(directory, ["tables/sweep.csv"]):
        pass
    shutil.copy(find_published_runs()["ratio"] / "tables/sweep.csv", directory / "tables")
    check_output_directory(directory, ["tables/sweep.csv"])
    assert not (directory / CHECKSUM_FILE_NAME).exists()


def test_a_single_output_file_must_be_new_empty_or_earlier_output(tmp_path):
    path = tmp_path / "predictions.csv"
    check_output_file(path)
    path.touch()
    check_output_file(path)
    path.write_text("content")
    check_output_file(path, is_own_file=lambda _: True)
    with pytest.raises(InputError, match="not written by sigtron-bench"):
        check_output_file(path)
    with pytest.raises(InputError, match="is an input"):
        check_output_file(path, [path], is_own_file=lambda _: True)
