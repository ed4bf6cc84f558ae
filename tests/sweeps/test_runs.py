"""A sweep's folder: resuming, shards, merging, and the report."""

import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sigtron_bench import load_results, run_study
from sigtron_bench.report.build import write_report
from sigtron_bench.storage.result_files import read_results
from sigtron_bench.storage.results import TIME_COLUMNS
from tests.runs.commands import (
    NO_REPORT,
    assert_same_scores,
    call,
    count_stored_scores,
    get_output,
    plan,
    run,
    start,
    wait_until,
)
from tests.shortcuts import blank_figures, workers_in_this_process
from tests.sweeps.test_rows import table

CONFIG = """
data = "tables/*.csv"
test_size = 0.3
select_by = "accuracy"
models = ["sic", "logistic-lbfgs", "logistic-lbfgs+threshold"]
sic.alphas = [0, 2]
lambdas = [1, 16]
repeats = 2
sweep = { condition = "label_noise", levels = [0, 0.2] }
"""
SCORES_OF_A_LEVEL = 7 * 6 * 2


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Seven tables, and their finished sweep in `whole`."""
    directory = tmp_path_factory.mktemp("sweep")
    (directory / "tables").mkdir()
    for seed in range(7):
        table((60, 40 if seed else 12), seed).to_csv(directory / f"tables/t{seed}.csv", index=False)
    (directory / "noise.toml").write_text(CONFIG)
    with blank_figures(lay_out=True):
        get_output(
            "run", "--config", directory / "noise.toml", "--out", directory / "whole", "--jobs", 1, draw=True
        )
    return directory


@pytest.fixture(autouse=True)
def empty_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_into(out, home, *arguments):
    return get_output("run", "--config", home / "noise.toml", "--out", out, "--jobs", 1, *arguments)


@pytest.mark.slow
def test_a_level_that_changes_nothing_reuses_a_plain_run_and_a_new_level_fits_only_itself(home):
    Path("plain.toml").write_text(CONFIG.partition("sweep")[0].replace("tables", str(home / "tables")))
    get_output("run", "--config", "plain.toml", "--out", "run", *NO_REPORT)
    plain = load_results("run").scores
    Path("run/store.sqlite").unlink()
    assert f"{SCORES_OF_A_LEVEL} of {2 * SCORES_OF_A_LEVEL} scores to fit" in run_into(
        "run", home, *NO_REPORT
    )
    pd.testing.assert_frame_equal(load_results("run").at(0).scores, plain)
    assert_same_scores(Path("run"), home / "whole")
    Path("run/store.sqlite").unlink()
    printed = run_into("run", home, "--sweep", "label_noise=0.1,0.2", *NO_REPORT)
    assert f"{SCORES_OF_A_LEVEL} of {2 * SCORES_OF_A_LEVEL} scores to fit" in printed
    assert load_results("run").scores["level"].value_counts().to_dict() == dict.fromkeys(
        [0, 0.1, 0.2], SCORES_OF_A_LEVEL
    )
    assert f"{SCORES_OF_A_LEVEL} of {3 * SCORES_OF_A_LEVEL} scores" in run_into(
        "run", home, "--repeats", 3, "--dry-run"
    )


@pytest.mark.parametrize("condition", ["label_noise", "outliers"])
def test_levels_with_equal_rows_are_fitted_once_and_score_as_they_do_alone(condition):
    levels = [0.1, 0.101, 0.2, 0.201]  # each pair changes the same number of iris' rows
    options = {"datasets": ["sklearn-iris"], "models": ["logistic-lbfgs"], "repeats": 2}

    def run_levels(directory, levels):
        sweep = {"condition": condition, "levels": levels}
        unit_count = len(plan("quick", directory, sweep=sweep, **options).units)
        return unit_count, run("quick", directory, sweep=sweep, **options).scores.drop(columns=TIME_COLUMNS)

    unit_count, scores = run_levels(Path("all"), levels)
    expected = pd.concat(run_levels(Path(str(level)), [level])[1] for level in levels)
    assert unit_count == 2 * 2
    assert scores["cv_score"].nunique() > 2
    pd.testing.assert_frame_equal(scores, expected.reset_index(drop=True), check_exact=True)
    assert run_levels(Path("all"), levels)[0] == 0


@pytest.mark.slow
def test_shards_merge_into_the_whole(home):
    for shard in "12":
        run_into(shard, home, "--shard", f"{shard}/2")
    assert "unfinished" in get_output("report", "1", "--no-figures")
    get_output("merge", "1", "2", "--out", "merged", "--xz", "--no-figures")
    assert_same_scores(Path("merged"), home / "whole")
    assert Path("merged/tables/sweep.csv").read_text() == (home / "whole/tables/sweep.csv").read_text()
    assert "168 of 168 shared scores agree" in get_output("compare", "merged", "--with", home / "whole")
    run_into("other", home, "--sweep", "training_share=1", "--model", "logistic-lbfgs", *NO_REPORT)
    assert "label_noise against training_share" in get_output(
        "merge", "1", "other", "--out", "both", status=2
    )


def test_the_table_has_each_levels_own_means_and_tests(home):
    results = load_results(home / "whole")
    written = pd.read_csv(home / "whole/tables/sweep.csv")
    pd.testing.assert_frame_equal(results.sweep(), written, rtol=1e-5, check_dtype=False)
    assert len(written) == 2 * 3
    pair = results.sweep(models="logistic-lbfgs").set_index(["level", "method"])
    for level in (0, 0.2):
        means = results.scores[results.scores["level"] == level].pivot_table("accuracy", "dataset", "model")
        row, differences = (
            pair.loc[level, "logistic-lbfgs"],
            means["logistic-lbfgs"] - means["logistic-lbfgs+threshold"],
        )
        assert (row["mean"], row["difference"]) == pytest.approx(
            (means["logistic-lbfgs"].mean(), differences.mean()), abs=1e-4
        )
        alone = results.at(level).ranking(models="logistic-lbfgs").set_index("method").loc["logistic-lbfgs"]
        assert list(row[["low", "high", "p_holm_baseline"]]) == list(
            alone[["low", "high", "p_holm_baseline"]]
        )
    for name in ("report.html", "tables/sweep.tex", "tables/sweep.md"):
        assert "not corrected across levels" in (home / "whole" / name).read_text()
    leader = written.loc[written.loc[written["level"] == 0, "mean"].idxmax(), "method"].replace(
        "sic_cv", "SIC (CV)"
    )
    assert f"<h1>{leader} leads at label noise 0" in (home / "whole/report.html").read_text()
    assert (home / "whole/figures/sweep.pdf").exists()


@pytest.mark.slow
def test_one_level_gets_the_usual_report_which_says_that_it_is_one(home):
    assert "the training rows have label noise 0.2" in get_output(
        "report", home / "whole", "--level", 0.2, "--no-figures"
    )
    means = pd.read_csv(home / "whole/level-0.2/accuracy.csv", index_col="dataset")
    np.testing.assert_allclose(
        means["sic_cv"], load_results(home / "whole").at(0.2).table()["sic_cv"], rtol=1e-5
    )
    assert "label noise 0.2" in (home / "whole/level-0.2/tables/ranking.tex").read_text()
    assert "It has 0 and 0.2" in get_output("report", home / "whole", "--level", 0.3, status=2)
    with pytest.raises(ValueError, match="is a sweep"):
        load_results(home / "whole").table()


@pytest.mark.slow
def test_a_published_sweep_stands_beside_a_sweep_one_of_its_levels_and_a_plain_run(home, monkeypatch):
    get_output("merge", home / "whole", "--out", "published/noise", "--xz", "--no-figures")
    monkeypatch.setattr("sigtron_bench.storage.published_runs.RESULTS", Path("published"))
    options = {
        "data": str(home / "tables/t[1-6].csv"),
        "models": "sic:1/2,2",
        "lambdas": [1, 16],
        "repeats": 2,
        "test_size": 0.3,
        "select_by": "accuracy",
    }
    with workers_in_this_process():
        mine = run_study(sweep="label_noise=0.2", **options)
        plain = run_study(out="published/reference", **options)
        other = run_study(sweep="label_noise=0.1", **options)
    get_output("merge", "published/reference", "--out", "published/reference", "--xz", "--no-figures")
    published = load_results(home / "whole")

    curve = mine.sweep(reference=True).set_index("method")
    assert set(curve.index) == {"sic:1/2,2", "sic_cv", "logistic-lbfgs", "logistic-lbfgs+threshold"}
    assert set(curve["level"]) == {0.2}
    for results, level in ((mine.at(0.2), 0.2), (plain, 0)):
        means = results.ranking(reference=True, models="sic").set_index("method")["mean"]
        assert means["sic_cv"] == pytest.approx(published.at(level).table().drop("t0")["sic_cv"].mean())
    assert curve["mean"]["sic_cv"] == pytest.approx(published.at(0.2).table().drop("t0")["sic_cv"].mean())
    assert list(other.sweep(reference=True)["method"]) == ["sic:1/2,2"]
    with pytest.raises(ValueError, match="the rows of the dataset t1"):
        other.at(0.1).ranking(reference=True)


@pytest.mark.slow
def test_a_dataset_that_cant_reach_a_level_leaves_the_whole_curve(home):
    named = "leaves out t0, since training share 0.3 would cut a class"
    one_model = ("--model", "logistic-lbfgs", "--no-figures")
    assert named in run_into("run", home, "--sweep", "training_share=0.3,1", "--dry-run")
    run_into("run", home, "--sweep", "training_share=1", *one_model)
    run_into("run", home, "--sweep", "training_share=0.3", *one_model)
    assert named in Path("run/report.html").read_text()
    results = load_results("run")
    curve = results.sweep().set_index("level")
    assert list(curve["datasets"]) == [6, 6]
    assert curve["mean"][1] == pytest.approx(results.at(1).table().drop("t0").mean().iloc[0])


def test_a_dry_run_names_such_a_dataset_before_it_is_prepared():
    data = ("--dataset", "sklearn-iris", "--dataset", "sklearn-breast-cancer", "--dataset", "pima")
    printed = get_output("run", *data, "--sweep", "training_share=0.1", "--data-dir", "data", "--dry-run")
    assert "leaves out sklearn-iris, since" in printed and "Which levels pima can reach" in printed
    assert not Path("data").exists()


CONDITION = """
import os
EVERY = %d

def thinned(x, y, level, rng):
    step = level * EVERY * int(os.environ.get("TIMES", 1))
    return x[::step], y[::step]
"""


def test_an_own_conditions_code_counts(monkeypatch):
    Path("mine.py").write_text(CONDITION % 1)
    Path("mine.toml").write_text(
        'datasets = "sklearn-wine"\nmodels = "logistic"\nlambdas = [1]\nrepeats = 1\n'
        'sweep = { condition = "mine.thinned", levels = [2, 3] }'
    )
    run("mine.toml", Path("run"))
    assert plan("mine.toml", Path("run")).missing_count == 0
    with monkeypatch.context() as patch:
        patch.setenv("TIMES", "2")
        assert plan("mine.toml", Path("run")).missing_count == 2
    Path("mine.py").write_text(CONDITION % 2)
    assert list(run("mine.toml", Path("run"), sweep={"levels": [1]}).scores["level"]) == [1]


@workers_in_this_process()
@pytest.mark.slow
def test_learners_remedies_a_guided_search_and_row_scores_work_at_each_level():
    models = ["sic:0,2@rbf+smote", "logistic-lbfgs@trees+weights", "csvc"]
    results = run_study(
        datasets="sklearn-iris", models=models, lambdas=[1], repeats=1, sweep="training_share=0.5,1",
        out="run", csvc={"gammas": [1], "guided_above": 60}, keep_row_scores="csvc",
    )  # fmt: skip
    assert len(results.scores) == 6
    assert results.scores.query("model == 'csvc'")["parameters"].str.contains("guided").all()
    Path("run/store.sqlite").unlink()
    pd.testing.assert_frame_equal(load_results("run").scores, results.scores)
    assert pd.read_csv("run/row_scores.csv")["level"].value_counts().to_dict() == {0.5: 75, 1: 75}


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_equal_scores(home):
    arguments = ("run", "--config", home / "noise.toml", "--out", "run", "--jobs", 1, *NO_REPORT)
    process = start(*arguments)
    wait_until(lambda: count_stored_scores("run") > 0)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    assert count_stored_scores("run") < 2 * SCORES_OF_A_LEVEL
    call(*arguments)
    assert_same_scores(Path("run"), home / "whole")


def test_the_table_by_dataset_and_level_has_the_means_of_the_scores(home):
    write_report(read_results(home / "whole"), home / "by-dataset", figures=False)
    scores = pd.read_csv(home / "whole/scores.csv")
    expected = scores.pivot_table("accuracy", index=["dataset", "level"], columns="model")
    means = pd.read_csv(home / "by-dataset/tables/sweep_datasets.csv", index_col=["dataset", "level"])
    single_models = ["logistic-lbfgs", "logistic-lbfgs+threshold"]
    assert sorted(means) == [*single_models, "sic_cv"]
    pd.testing.assert_frame_equal(means[single_models], expected[single_models], check_names=False, rtol=1e-5)
    choices = pd.read_csv(home / "by-dataset/tables/hyperparameters.csv")
    assert choices.groupby(["dataset", "level", "method"]).size().tolist() == [1] * means.size
    for name in ("sweep_datasets.tex", "sweep_datasets.md", "hyperparameters.tex", "hyperparameters.md"):
        assert (home / "by-dataset/tables" / name).is_file()
