"""Several files are a suite, and a repeated option drops nothing silently."""

from pathlib import Path

import pandas as pd
import pytest

from sigtron_bench.errors import InputError
from sigtron_bench.workflows.study import load_study_config
from tests.runs.commands import invoke


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for shift, name in enumerate(
        ["a/data.csv", "b/data.csv", "b/data.tsv", "x[1].csv", "x1.csv", "[c]/y.csv"]
    ):
        Path(name).parent.mkdir(exist_ok=True)
        table = pd.DataFrame({"x": [(row * 7 + shift) % 23 / 3 for row in range(40)], "y": list("ab" * 20)})
        table.to_csv(name, index=False)


def dataset_names(config=None, **options):
    return [file.dataset_name for file in load_study_config(config, options).data]


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("*/data.csv", ["a-data", "b-data"]),
        (["b/data.csv", "a/data.csv"], ["b-data", "a-data"]),
        ("**/data.*", ["a-data", "b-data.csv", "b-data.tsv"]),
        ("x[1].csv", ["x[1]"]),
        (["x*.csv", "a/../x1.csv"], ["x1", "x[1]"]),
        ([pd.DataFrame(), pd.DataFrame()], ["dataframe-1", "dataframe-2"]),
    ],
)
def test_each_file_counts_once_under_a_name_of_its_own(data, expected):
    assert dataset_names(data=data) == expected


def test_a_glob_in_a_config_is_relative_to_it():
    Path("[c]/mine.toml").write_text('[[data]]\npath = "*.csv"\ntarget = "y"\n')
    (file,) = load_study_config("[c]/mine.toml", {}).data
    assert (file.path, file.target) == (Path("[c]/y.csv"), "y")


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"path": "*.xlsx"}, r"No file matches \*.xlsx"),
        ({"path": "b/*", "name": "both"}, "matches 2 files"),
        ({"path": "b/*", "test": "x1.csv"}, "matches 2 files"),
    ],
)
def test_a_glob_that_cannot_be_meant_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        dataset_names(data=[entry])


@pytest.mark.slow
def test_run_uses_every_file_also_where_the_shell_expanded_the_glob():
    data = ["--data", "a/data.csv", "b/data.csv", "--data", "x?.csv"]
    options = ["--model", "logistic", "--repeats", 2, "--repeats", 1, "--jobs", 1, "--no-figures"]
    result = invoke("run", *data, *options, "--out", "out")
    assert result.exit_code == 0, result.output
    assert pd.read_csv("out/scores.csv")["dataset"].tolist() == ["a-data", "b-data", "x1"]
    assert result.stderr.count("takes one value") == 1
    assert "--repeats takes one value, so only the last is used: 1" in result.stderr


def test_one_test_file_is_refused_for_several_files():
    result = invoke("run", "--data", "x1.csv", "--data", "a/data.csv", "--test", "b/data.csv")
    assert result.exit_code == 2
    assert "--test belongs to one file" in result.stderr


@pytest.mark.parametrize(
    "arguments",
    [["report", "nowhere", "--out", "a", "--out=b"], ["datasets", "describe", "--data", "a", "--data", "b"]],
)
def test_every_command_warns_of_a_repeated_option(arguments):
    assert "takes one value, so only the last is used: b" in invoke(*arguments).stderr
