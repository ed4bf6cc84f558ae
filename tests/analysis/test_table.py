import numpy as np
import pandas as pd
import pytest

from sigtron_bench.analysis.best_models import find_best_models
from sigtron_bench.analysis.grids import pivot_grid_values
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.summaries import build_dataset_frame, build_grid_frame, build_summary_frame
from sigtron_bench.errors import InputError
from sigtron_bench.evaluation.metrics import METRICS
from sigtron_bench.resources import CATALOG, SIDE_STUDIES
from sigtron_bench.storage.result_files import read_results
from tests.analysis.synthetic import EVERYTHING, LINEAR, SIC, drop_scores, make_run, names, with_scores

RUN = make_run(names(3, 2), repeats=3)


def select_sic_scores(results):
    return results.scores[results.scores["model"].isin(SIC)]


def test_cv_column_averages_the_models_that_tie_in_each_repeat():
    scores = select_sic_scores(RUN)
    best = scores[scores["cv_score"] == scores.groupby(["dataset", "repeat"])["cv_score"].transform("max")]
    assert best.duplicated(["dataset", "repeat"]).any()
    expected = best.groupby(["dataset", "repeat"])["accuracy"].mean().groupby("dataset").mean()
    assert ScoreTable(RUN).means["sic_cv"].to_dict() == pytest.approx(expected.to_dict())


def test_top1_and_max_columns_follow_the_papers_definitions():
    means = select_sic_scores(RUN).pivot_table("accuracy", "dataset", "model")
    table = ScoreTable(RUN)
    assert table.means["sic_top1"].to_dict() == pytest.approx(means.max(axis=1).to_dict())
    for key, prefix in {"sic_maxa": "", "sic_max2": "two", "sic_maxm": "multi"}.items():
        winner = means[means.index.str.startswith(prefix)].mean().idxmax()
        assert table.methods[key].model == winner
        assert table.means[key].to_dict() == pytest.approx(means[winner].to_dict())
    row = build_grid_frame(table).iloc[0]
    assert (row["lowest"], row["highest"]) == pytest.approx((means.mean().min(), means.mean().max()))
    assert row["top1_above_cv"] == pytest.approx(means.max(axis=1).mean() - table.means["sic_cv"].mean())


def test_shuffled_test_scores_change_no_cross_validated_choice():
    random = np.random.default_rng(1)
    shuffled = with_scores(RUN, **{metric: random.permutation(RUN.scores[metric]) for metric in METRICS})
    before, after = ScoreTable(RUN), ScoreTable(shuffled)
    assert not before.means.equals(after.means)
    for family in ("sic", "focal"):
        assert (
            before.grids[family].get_cv_selection_mask().equals(after.grids[family].get_cv_selection_mask())
        )
    assert find_best_models(before, "two0") == find_best_models(after, "two0")


def test_part_of_a_grid_never_stands_for_the_whole():
    unfinished = drop_scores(
        RUN, "model == 'sic:3/4,0' and (dataset == 'two0' or dataset == 'two1' and repeat > 0)"
    )
    table = ScoreTable(unfinished)
    assert table.means.loc["two0"].filter(like="sic_").isna().all()
    assert table.repeats["sic_top1"].to_dict() == {"two0": 0, "two1": 1, "two2": 3, "multi0": 3, "multi1": 3}
    first_repeat = select_sic_scores(RUN).query("dataset == 'two1' and repeat == 0")
    assert table.means.loc["two1", "sic_top1"] == first_repeat["accuracy"].max()
    assert table.coverage.count_missing_scores().to_dict("records") == [
        {"name": "sic", "missing": 5, "expected": 180, "datasets": ["two0", "two1"]}
    ]


def test_a_grid_that_is_whole_nowhere_has_no_column():
    assert not [key for key in ScoreTable(drop_scores(RUN, "model == 'sic:3/4,0'")).methods if "sic" in key]


def test_models_asked_for_by_name_get_columns():
    datasets = names(3)
    run = make_run(datasets, ["sic:7/8,8/7", "sic:1,1", "mine"], also=[(["two0"], SIC, 2)])
    counts = ScoreTable(run).means.count()
    assert counts[["sic:7/8,8/7", "sic:1,1", "mine", "sic_cv"]].tolist() == [3, 3, 3, 1]
    assert "sic:3/4,0" not in counts


def test_the_rest_of_an_earlier_grid_gets_no_columns():
    earlier = [f"sic:1,{step}/41" for step in range(1, 31)]
    table = ScoreTable(make_run(names(1), [*earlier, "logistic"]))
    assert (list(table.methods), table.resolution.surplus_models) == (["logistic"], earlier)


def test_the_many_models_of_a_side_study_get_no_columns():
    table = ScoreTable(read_results(SIDE_STUDIES / "c-alpha-scores"))
    assert (table.methods, len(table.resolution.surplus_models)) == ({}, 100)


def test_files_have_the_papers_columns_and_say_what_stands_behind_each():
    datasets = names(3, 2)
    run = make_run(datasets, repeats=1, also=[(["two0", "two1"], EVERYTHING, 3), (["two0"], ["csvc"], 1)])
    table = ScoreTable(run)
    paper = list(pd.read_csv(CATALOG / "paper_accuracy.csv").columns)
    frame, summary = build_dataset_frame(table), build_summary_frame(table).set_index("group")
    assert set(frame.columns[:16]) == {*paper, "sic_cv", "focal_cv"}
    assert frame["sic_repeats"].tolist() == [3, 3, 1, 1, 1]
    assert {*frame["picked_by_test"], *summary["picked_by_test"]} == {" ".join(paper[2:10])}
    assert summary["datasets"].to_dict() == {"two": 3, "multi": 2, "all": 5}
    assert summary["csvc_datasets"].tolist() == [1, 0, 1]
    assert summary["svm_repeats"].tolist() == ["1 to 3", "1", "1 to 3"]
    unweighted = run.scores.query("model == 'svm'").groupby("dataset")["accuracy"].mean().mean()
    assert summary.loc["all", "svm"] == pytest.approx(unweighted)


def test_a_method_that_did_not_run_has_no_column():
    frame = build_dataset_frame(ScoreTable(make_run(names(2), ["svm"])))
    assert list(frame) == ["dataset", "group", "svm", "svm_repeats", "picked_by_test"]


def test_a_models_name_cannot_overwrite_another_column():
    summary = build_summary_frame(ScoreTable(make_run(names(2), [*LINEAR, "svm_datasets"]))).iloc[0]
    assert summary["svm_datasets"] == 2
    assert summary["svm_datasets (own)"] > 50


def test_a_two_class_metric_leaves_out_the_other_datasets():
    assert ScoreTable(RUN, "roc_auc").list_scored_datasets("sic_cv") == ["two0", "two1", "two2"]
    with pytest.raises(InputError, match="No score of this run has roc_auc"):
        ScoreTable(make_run(names(0, 2)), "roc_auc")


def test_a_grid_is_laid_out_by_value_and_not_by_spelling():
    alphas = ["0", "9/10", "11/10", "10/9", "2"]
    values = pd.Series({f"sic:{a},{b}": f"{a} {b}" for a in sorted(alphas) for b in sorted(alphas)})
    rectangle = pivot_grid_values(values, {model: tuple(cell.split()) for model, cell in values.items()})
    assert list(rectangle.index) == list(rectangle.columns) == alphas
    assert rectangle.loc["11/10", "2"] == "11/10 2"
    of_focal = {"first": ("0.5", "10", "0"), "second": ("0.5", "2", "-1")}
    assert list(pivot_grid_values(pd.Series({"first": 1, "second": 2}), of_focal).columns) == ["2:-1", "10:0"]
