"""A guided score never stands in for an exhaustive one, and is marked wherever it appears."""

import json
import shutil

import pandas as pd
import pytest

from sigtron_bench.storage.result_files import read_results
from tests.runs.commands import invoke, plan, run

LARGE, SMALL = "sklearn-breast-cancer", "sklearn-iris"
CONFIG = f"""
datasets = ["{LARGE}", "{SMALL}"]
models = ["csvc", "logistic"]
keep_row_scores = ["csvc"]
repeats = 2
lambdas = ["1/64", 1, 16]
csvc.gammas = ["1/64", "1/4"]
"""


@pytest.fixture(scope="module")
def configs(tmp_path_factory):
    directory = tmp_path_factory.mktemp("configs")
    (directory / "exhaustive.toml").write_text(CONFIG)
    (directory / "guided.toml").write_text(CONFIG + "csvc.guided_above = 200\n")
    return directory / "exhaustive.toml", directory / "guided.toml"


def list_guided(directory):
    scores = pd.read_csv(directory / "scores.csv", keep_default_na=False).query("model == 'csvc'")
    return {
        (row.dataset, row.repeat): json.loads(row.parameters).get("search") == "guided"
        for row in scores.itertuples()
    }


@pytest.mark.parametrize("has_store", [True, False])
def test_a_resumed_exhaustive_run_fits_the_guided_scores_again(configs, tmp_path, has_store):
    exhaustive, guided = configs
    run(guided, tmp_path)
    assert list_guided(tmp_path) == {(LARGE, 0): True, (LARGE, 1): True, (SMALL, 0): False, (SMALL, 1): False}
    assert json.loads((tmp_path / "run.json").read_text())["models"]["csvc"]["guided_on"] == [LARGE]
    if not has_store:
        (tmp_path / "store.sqlite").unlink()
    assert (plan(guided, tmp_path).missing_count, plan(exhaustive, tmp_path).missing_count) == (0, 2)
    run(exhaustive, tmp_path, repeats=1)
    assert list_guided(tmp_path) == {(LARGE, 0): False, (SMALL, 0): False, (SMALL, 1): False}
    assert "guided_on" not in json.loads((tmp_path / "run.json").read_text())["models"]["csvc"]
    assert plan(guided, tmp_path).missing_count == 0  # the guided ones are kept


@pytest.mark.parametrize("has_store", [True, False])
def test_a_guided_run_reuses_exhaustive_scores_which_stay_exhaustive(configs, tmp_path, has_store):
    exhaustive, guided = configs
    run(exhaustive, tmp_path, repeats=1)
    assert plan(guided, tmp_path).missing_count == 4
    run(guided, tmp_path)
    assert list_guided(tmp_path) == {
        (LARGE, 0): False,
        (LARGE, 1): True,
        (SMALL, 0): False,
        (SMALL, 1): False,
    }
    if not has_store:
        (tmp_path / "store.sqlite").unlink()
    assert (plan(guided, tmp_path).missing_count, plan(exhaustive, tmp_path).missing_count) == (0, 1)


def test_a_later_run_on_other_data_leaves_the_guided_scores_in(configs, tmp_path):
    run(configs[1], tmp_path)
    run(configs[0], tmp_path, datasets=[SMALL])
    assert sum(list_guided(tmp_path).values()) == 2


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.slow
def test_merge_takes_no_guided_score_where_a_run_asks_for_the_exhaustive_search(configs, tmp_path, order):
    directories = [tmp_path / "exhaustive", tmp_path / "guided"]
    run(configs[0], directories[0], repeats=1)
    run(configs[1], directories[1])
    result = invoke("merge", *directories[::order], "--out", tmp_path / "both")
    assert "Left out 2 guided scores" in result.stderr
    assert list_guided(tmp_path / "both") == {(LARGE, 0): False, (SMALL, 0): False, (SMALL, 1): False}
    assert set(read_results(tmp_path / "both").row_scores.query("dataset == @LARGE")["repeat"]) == {0}
    assert plan(configs[0], tmp_path / "both").missing_count == 1


@pytest.mark.slow
def test_merged_guided_scores_stay_guided_and_every_table_says_so(configs, tmp_path):
    run(configs[1], tmp_path / "large", datasets=[LARGE])
    run(configs[0], tmp_path / "small", datasets=[SMALL])
    out = tmp_path / "both"
    output = invoke("merge", tmp_path / "large", tmp_path / "small", "--out", out).stdout
    assert f"guided and not exhaustive on {LARGE}" in " ".join(output.split())
    assert plan(configs[0], shutil.copytree(out, tmp_path / "copy")).missing_count == 2
    files = [
        path
        for path in [*out.iterdir(), *out.glob("tables/*")]
        if path.suffix in [".csv", ".md", ".tex", ".html"]
    ]
    holding = [path for path in files if "csvc" in path.read_text() and path.name != "row_scores.csv"]
    assert len(holding) > 8
    assert [path.name for path in holding if "guided" not in path.read_text()] == []
    marks = pd.read_csv(out / "accuracy.csv", index_col="dataset", keep_default_na=False)["guided_search"]
    assert marks.to_dict() == {LARGE: "csvc", SMALL: ""}
