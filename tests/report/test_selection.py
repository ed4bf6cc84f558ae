"""`report --model`, `--baseline`, `--rope`, `--reference` and `--no-figures`, and the splits that count."""

import os
import subprocess
import sys

import pandas as pd
import pytest
from scipy import stats

from sigtron_bench.analysis.published_runs import join_published_scores
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.selection import DEFAULT_SELECTION, MethodSelection
from sigtron_bench.errors import InputError
from sigtron_bench.report.text.opening import build_opening
from sigtron_bench.storage.result_files import write_results
from sigtron_bench.workflows.report import execute_report
from sigtron_bench.workflows.results import StudyResults
from tests.analysis.synthetic import (
    LINEAR,
    SIC,
    drop_scores,
    make_run,
    names,
    with_infos,
    with_manifest,
    with_scores,
)
from tests.runs.commands import invoke

CONTROL = "logistic-lbfgs"
REMEDIES = ["", "+weights", "+smote", "+undersample", "+threshold"]
TWENTY_ONE = [CONTROL, *(model + remedy for model in [*LINEAR, "lightgbm"] for remedy in REMEDIES)]
RUN = make_run(names(8), [*SIC, *LINEAR, "mine"], gains={"mine": 5, "svm": 1})


def get_opening_text(results, directory, reference=False, **options):
    report = execute_report(
        results, directory, MethodSelection(**options), reference=reference, figures=False
    )
    opening = build_opening(report.analysis)
    return " ".join([opening.headline, *opening.remarks])


def ranking(results, **options):
    rows = StudyResults(results).ranking(**options)
    return rows.query("subset == 'main' and group == 'all'").set_index("method")


@pytest.fixture
def run_with_reference(tmp_path, monkeypatch):
    """A run whose model beats the baseline by 15 points on 8 of 8 datasets, and a reference of 21 methods."""
    reference = make_run(names(8), TWENTY_ONE, gains={"lightgbm": 25, "lightgbm+smote": 24})
    write_results(tmp_path / "published/reference", reference)
    monkeypatch.setattr("sigtron_bench.storage.published_runs.RESULTS", tmp_path / "published")
    control = reference.scores.query("model == @CONTROL")["accuracy"].to_numpy()
    run = make_run(names(8), ["mine"])
    return with_scores(run, accuracy=control + 15 + (run.scores.index - 7.5) / 100)


@pytest.mark.slow
def test_beside_a_reference_the_answer_is_about_the_users_method(run_with_reference, tmp_path):
    text = get_opening_text(run_with_reference, tmp_path, reference=True)
    assert text.startswith(f"mine is 15.00 points ahead of {CONTROL}, which could be chance.")
    assert "8 datasets are too few for the 21 comparisons" in text
    assert "report --model" in text


def test_a_win_on_eight_of_eight_is_significant_once_the_two_are_named(run_with_reference, tmp_path):
    text = get_opening_text(run_with_reference, tmp_path, reference=True, models=["mine"], baseline=CONTROL)
    assert text.startswith(f"mine is 15.00 points ahead of {CONTROL}, which is unlikely to be chance.")
    assert pd.read_csv(tmp_path / "tables/ranking.csv")["p_holm_baseline"][0] == 2 / 2**8
    assert "too few" not in text
    assert "leaves out 20" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_named_method_comes_from_any_published_run_that_matches(run_with_reference, tmp_path):
    published, later = tmp_path / "published", make_run(names(8), [*SIC, "ldam", "mine", "unasked"])
    other_seed = later.manifest.protocol.model_copy(update={"seed": 1})
    write_results(published / "any", with_manifest(with_scores(later, accuracy=1.0), protocol=other_seed))
    write_results(published / "later", later, "gz")
    write_results(published / "users", make_run(names(8), ["private"]))
    (published / "users/store.sqlite").touch()

    found = ranking(
        run_with_reference, reference=True, models=["mine", "sic"], baseline="LDAM", fair_only=True
    )
    assert set(found.index) == {"mine", "sic_cv", "ldam"}
    assert found["mean"]["ldam"] == pytest.approx(later.scores.query("model == 'ldam'")["accuracy"].mean())
    assert found["mean"]["mine"] == pytest.approx(run_with_reference.scores["accuracy"].mean())
    joined, selection = join_published_scores(run_with_reference, MethodSelection(("mine", "ldam")), "run")
    assert ScoreTable(joined, selection=selection).user_method_keys == ["mine"]
    assert set(join_published_scores(run_with_reference, DEFAULT_SELECTION, "run")[0].manifest.models) == {
        *TWENTY_ONE,
        "mine",
    }
    with pytest.raises(InputError, match="Unknown model 'private'"):
        ranking(run_with_reference, reference=True, models="private")
    (published / "later/run.json").unlink()
    with pytest.raises(InputError, match="seed: 1 against 0"):
        ranking(run_with_reference, reference=True, models="ldam")


def test_the_p_values_against_the_baseline_agree_with_scipy_and_a_plain_holm():
    run = make_run(names(12), [*LINEAR, "mine"], gains={"mine": 2, "svm": 1})
    run = with_scores(run, accuracy=run.scores["accuracy"] + run.scores["seconds"])  # so that none tie
    means = run.scores.pivot_table("accuracy", "dataset", "model")
    p_values = {key: stats.wilcoxon(means[key], means["l2svm"]).pvalue for key in means.drop(columns="l2svm")}
    expected, highest = {}, 0
    for index, key in enumerate(sorted(p_values, key=p_values.get)):
        highest = max(highest, (len(p_values) - index) * p_values[key])
        expected[key] = min(highest, 1)
    found = ranking(run, baseline="l2svm")
    assert found["p_holm_baseline"].dropna().to_dict() == pytest.approx(expected)
    assert found["p"].dropna().to_dict() == pytest.approx(p_values)
    assert found.loc["mine", "p_holm"] > found.loc["mine", "p_holm_baseline"]
    statistic = stats.friedmanchisquare(*means.to_numpy().T).statistic
    assert found["friedman_statistic"].tolist() == pytest.approx([statistic] * 4)


def test_the_probabilities_follow_the_rope_and_count_each_parent_once():
    assert ranking(RUN).loc["mine", "p_better"] > 0.99
    assert ranking(RUN, rope=20).loc["mine", "p_equivalent"] == 1
    copies = RUN.scores.query("dataset == 'two0'")
    doubled = make_run(names(9), [*SIC, *LINEAR, "mine"])
    doubled = with_scores(doubled, accuracy=[*RUN.scores["accuracy"], *copies["accuracy"]])
    doubled = with_infos(doubled, two0={"parent": "same"}, two8={"parent": "same"})
    outcomes = ["p_better", "p_equivalent", "p_worse"]
    assert ranking(doubled).loc["svm", outcomes].tolist() == ranking(RUN).loc["svm", outcomes].tolist()


@pytest.mark.parametrize(
    ("options", "methods"),
    [
        ({"models": "mine"}, {"mine", "logistic"}),
        ({"models": ["SVM", "svm"], "baseline": "mine"}, {"svm", "mine"}),
        ({"models": ["sic"]}, {"sic_cv", "sic_top1", "sic_maxa", "sic_max2", "logistic"}),
        ({"models": ["SIC:0.75, 2.0"], "baseline": "sic:14/16,0"}, {"sic:3/4,2", "sic:7/8,0"}),
        ({"models": ["sic:7/8,8/7"], "baseline": "sic:3/4,0"}, {"sic:7/8,8/7", "sic:3/4,0"}),
    ],
)
def test_just_the_named_methods_and_the_baseline_are_compared(options, methods):
    assert set(ranking(RUN, **options).index) == methods


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": ["mnie"]}, "Did you mean 'mine'"),
        ({"baseline": "sic_top1"}, "picked by test scores"),
        ({"models": ["focal"]}, "no whole grid of focal"),
        ({"rope": -1}, "from 0 up"),
        ({"rope": float("nan")}, "from 0 up"),
        ({"per_dataset": True}, "doesn't go with `figures=False`"),
    ],
)
def test_a_wrong_option_is_refused_before_anything_is_written(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        StudyResults(RUN).report(tmp_path, figures=False, **options)
    assert not list(tmp_path.iterdir())


def test_a_chosen_baseline_is_in_the_main_comparison_though_it_lacks_datasets():
    found = ranking(drop_scores(RUN, "model == 'svm' and dataset == 'two0'"), baseline="svm")
    assert (set(found["baseline"]), set(found["datasets"])) == ({"svm"}, {7})


def test_a_narrowed_report_goes_to_a_directory_of_its_own(tmp_path):
    write_results(tmp_path, RUN)
    result = invoke("report", tmp_path, "--model", "mine", "--baseline", "svm", "--rope", 0.5, "--no-figures")
    assert "2 selected methods, and leaves out 3" in result.stdout
    assert not (tmp_path / "report.html").exists()
    page = (tmp_path / "selected/report.html").read_text(encoding="utf-8")
    assert "within 0.5 points" in page
    assert "SIC (CV)" not in page
    assert set(pd.read_csv(tmp_path / "selected/tables/ranking.csv")["method"]) == {"mine", "svm"}


def make_run_with_easy_last_folds(models):
    """`mine` is 5 points behind on every split, but failed on the first three of five, which are hard."""
    run = make_run({"a": 2}, models, 5)
    run = with_infos(run, a={"splits": run.manifest.datasets["a"].all_splits * 5})
    scores = run.scores
    run = with_scores(run, accuracy=60.0 + 30 * (scores["repeat"] > 2) - 5 * (scores["model"] == "mine"))
    return drop_scores(run, "model == 'mine' and repeat < 3")


def test_methods_are_compared_on_the_splits_that_they_share(tmp_path):
    text = get_opening_text(make_run_with_easy_last_folds(["mine", "logistic"]), tmp_path)
    assert text.startswith("logistic is 5.00 points ahead of mine")
    assert "160 test rows" in text
    assert "2 of 5 splits" in (tmp_path / "tables/summary.md").read_text("utf-8")
    assert "| a | 85.00 ± 0.00 | **90.00** ± 0.00 |" in (tmp_path / "tables/datasets.md").read_text("utf-8")


def test_a_method_that_lacks_splits_costs_the_others_none(tmp_path):
    run = make_run_with_easy_last_folds(["mine", "svm", "logistic"])
    rows = StudyResults(run).ranking().set_index(["subset", "method"])
    assert rows.loc[("main", "svm"), ["mean", "splits"]].tolist() == [72, 5]
    assert rows.loc[("mine", "mine"), ["difference", "splits"]].tolist() == [-5, 2]
    get_opening_text(run, tmp_path)
    assert "with mine, on 2 of 5 splits" in (tmp_path / "tables/summary.md").read_text("utf-8")
    assert "| a | 85.00‡" in (tmp_path / "tables/datasets.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_without_figures_matplotlib_is_not_loaded_and_no_earlier_figure_is_shown(tmp_path):
    write_results(tmp_path, RUN)
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures/differences.png").write_text("stale")
    program = (
        "import sys; from sigtron_bench.cli import main;"
        "main(['report', sys.argv[1], '--no-figures'], standalone_mode=False);"
        "assert 'matplotlib' not in sys.modules"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", program, tmp_path]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "may be stale" in done.stderr
    assert "<img" not in (tmp_path / "report.html").read_text(encoding="utf-8")
