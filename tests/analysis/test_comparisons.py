from types import SimpleNamespace

import pytest
from scipy import stats

from sigtron_bench.analysis.comparisons import build_pairs_frame, build_ranking_frame, find_comparisons
from sigtron_bench.analysis.imbalance import build_correlation_frame, build_gain_frame, compute_imbalance
from sigtron_bench.analysis.score_table import ScoreTable
from tests.analysis.synthetic import LINEAR, SIC, drop_scores, make_run, names

DATASETS = names(9, 7)
FAIR = {"sic_cv", "focal_cv", *LINEAR}


def test_a_partly_covered_column_changes_nothing_in_the_main_comparison():
    all_but_last = list(DATASETS)[:-1]
    table = ScoreTable(make_run(DATASETS, also=[(all_but_last, ["csvc"], 1)]))
    main, subset = find_comparisons(table)
    assert (len(main.datasets), set(main.fair_keys)) == (16, FAIR)
    assert (subset.datasets, subset.partial_keys, set(subset.fair_keys)) == (
        all_but_last,
        ("csvc",),
        {*FAIR, "csvc"},
    )
    assert subset.ranking.loc["svm", "mean"] == pytest.approx(table.means.loc[all_but_last, "svm"].mean())
    assert subset.ranking.loc[["svm", "csvc"], "repeats"].tolist() == ["2", "1"]


def test_a_model_on_other_datasets_is_compared_on_those_it_shares():
    run = make_run(names(5), ["mine"], also=[(["two0", "two1", "two2"], LINEAR, 2)])
    run = drop_scores(run, "model == 'mine' and dataset == 'two0'")
    main, subset = find_comparisons(ScoreTable(run))
    assert (main.datasets, subset.datasets) == (["two0", "two1", "two2"], ["two1", "two2"])


def test_columns_picked_by_test_stay_out_of_the_tests_and_own_models_take_part():
    panels = find_comparisons(ScoreTable(make_run(DATASETS, [*SIC, "logistic", "mine"], gains={"mine": 5})))
    pairs, ranking = build_pairs_frame(panels), build_ranking_frame(panels)
    assert {*pairs["first"], *pairs["second"]} == {"sic_cv", "logistic", "mine"}
    picked = ranking[ranking["picked_by_test"]]
    assert set(picked["method"]) == {"sic_top1", "sic_maxa", "sic_max2", "sic_maxm"}
    assert picked[["rank", "difference", "p_holm", "p_friedman"]].isna().all(axis=None)
    mine = ranking.query("method == 'mine'").set_index("group")
    assert mine["datasets"].to_dict() == mine["wins"].to_dict() == {"all": 16, "two": 9, "multi": 7}
    assert 4 < mine.loc["all", "low"] < mine.loc["all", "difference"] < mine.loc["all", "high"] < 7
    assert mine.loc["all", "p_holm"] < 0.01


@pytest.mark.parametrize(
    ("models", "baseline"),
    [
        (LINEAR, "logistic"),
        (["mine", "l2svm"], "l2svm"),
        ([*LINEAR, "logistic-lbfgs", "logistic+threshold"], "logistic-lbfgs"),
        (["logistic-lbfgs", "logistic-lbfgs+threshold"], "logistic-lbfgs+threshold"),
    ],
)
def test_the_baseline_is_the_strongest_logistic_regression_that_ran(models, baseline):
    assert find_comparisons(ScoreTable(make_run(names(2), models)))[0].baseline == baseline


def test_imbalance_is_that_of_the_most_extreme_problem_that_has_one():
    info = SimpleNamespace(
        rc=[0.1, 3, 1, 1], rsc_train=[0.25, 2.0, None, 0.0], rsc_test=[0.5, 0.25, 1.0, 1.0]
    )
    assert compute_imbalance(info) == (10, 4, 8)


def test_the_gains_correlation_agrees_with_scipy():
    run = make_run(names(9))
    table = ScoreTable(run)
    ratios = [info.rsc_train[0] for info in run.manifest.datasets.values()]
    expected = stats.spearmanr(
        [max(r, 1 / r) for r in ratios], table.means["sic_cv"] - table.means["logistic"]
    )
    rows = build_correlation_frame(table, build_gain_frame(table)).set_index(["method", "measure"])
    assert rows.loc[("sic_cv", "imbalance"), ["spearman", "p"]].tolist() == pytest.approx(list(expected))
