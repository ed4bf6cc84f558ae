import pandas as pd
import pytest

from sigtron_bench.analysis import paper
from sigtron_bench.resources import CATALOG
from tests.analysis.synthetic import make_run, with_scores

PAPER = pd.read_csv(CATALOG / "paper_accuracy.csv", index_col="dataset")
DATASETS = {"spectf": 2, "blood": 2, "iris": 3}


def test_the_papers_own_numbers_give_its_means_and_no_difference():
    run = make_run(dict(PAPER["group"].map({"two": 2, "multi": 3})), ["svm"], origin="delgado")
    run = with_scores(run, accuracy=run.scores["dataset"].map(PAPER["svm"]))
    means = paper.build_comparison_frame(paper.compute_dataset_differences(run)).set_index("group")
    published = pd.read_csv(CATALOG / "paper_summary.csv", index_col="group")["svm"]
    assert means["ours"].to_dict() == pytest.approx(published.to_dict(), abs=0.006)
    assert means["mean_absolute_difference"].max() == 0


def test_a_max_column_is_compared_with_the_papers_model_and_with_our_winner():
    run = make_run(DATASETS, origin="delgado", gains={"sic:8/7,2": 9})
    differences = paper.compute_dataset_differences(run)
    rows = paper.build_comparison_frame(differences).query("column == 'sic_maxa' and group == 'all'")
    assert rows[["picked_in", "model"]].to_numpy().tolist() == [
        ["paper", "sic:7/8,8/7"],
        ["run", "sic:8/7,2"],
    ]
    ours = run.scores.pivot_table("accuracy", "dataset", "model")
    gaps = ours["sic:7/8,8/7"] - PAPER.loc[list(DATASETS), "sic_maxa"]
    assert rows["mean_absolute_difference"].iloc[0] == pytest.approx(gaps.abs().mean())
    assert set(paper.select_paper_models(differences).query("column == 'sic_maxa'")["model"]) == {
        "sic:7/8,8/7"
    }


def test_the_largest_differences_come_by_name_with_their_spread():
    run = make_run(DATASETS, ["svm"], origin="delgado")
    offsets = run.scores["dataset"].map({"spectf": 1, "blood": -7, "iris": 3}) + run.scores["repeat"]
    run = with_scores(run, accuracy=run.scores["dataset"].map(PAPER["svm"]) + offsets)
    largest = paper.find_largest_differences(paper.compute_dataset_differences(run), 2)
    assert largest[["dataset", "difference"]].to_numpy().tolist() == [["blood", -6.5], ["iris", 3.5]]
    assert (largest["highest"] - largest["lowest"]).tolist() == pytest.approx([1, 1])


def test_a_users_file_of_the_same_name_is_not_the_papers_data():
    assert paper.compute_dataset_differences(make_run(DATASETS, origin="file")).empty
