from unittest.mock import patch

import pandas as pd
import pytest

from sigtron_bench.execution.manifest_builder import describe_environment
from sigtron_bench.resources import CATALOG, REFERENCE
from sigtron_bench.storage.manifest import Failure
from sigtron_bench.storage.result_files import read_results, write_results
from tests.analysis.synthetic import SIC, drop_scores, make_run, with_infos, with_manifest, with_scores
from tests.runs.commands import invoke

DATASETS = {"spectf": 2, "iris": 3}


def compare(directory, results, *options):
    write_results(directory, results)
    return invoke("compare", directory, *options)


@pytest.mark.slow
def test_it_prints_and_writes_the_comparison(tmp_path):
    run = make_run(DATASETS, [*SIC, "svm"], origin="delgado")
    result = compare(tmp_path, run, "--out", str(tmp_path / "out"))
    assert result.exit_code == 0, result.output
    for part in (
        "sic:7/8,8/7",
        "spectf",
        "Picked by test accuracy",
        "SIC grid has 12 models, and the paper's 400",
    ):
        assert part in " ".join(result.stdout.split())
    means = pd.read_csv(tmp_path / "out/tables/paper.csv")
    assert set(means["column"]) == {"sic_top1", "sic_maxa", "sic_max2", "sic_maxm", "svm"}
    assert (tmp_path / "out/tables/paper_datasets.csv").is_file()
    assert (tmp_path / "out/figures/paper.png").is_file()


def test_a_run_with_nothing_of_the_papers_exits_with_2(tmp_path):
    result = compare(tmp_path, make_run(DATASETS, origin="bundled"))
    assert result.exit_code == 2
    assert "nothing that the paper has too" in result.stderr


@pytest.mark.slow
def test_it_writes_the_papers_own_tables(tmp_path):
    run = make_run(DATASETS, [*SIC, "focal:0.5,2,1", "svm"], origin="delgado", gains={"sic:8/7,2": 9})
    write_results(tmp_path, run)
    assert invoke("compare", tmp_path).exit_code == 0
    kinds = ["summary", "accuracy_two", "accuracy_multi", "datasets_two", "datasets_multi"]
    expected = {f"paper_layout_{kind}.{ending}" for kind in kinds for ending in ("tex", "md", "csv")}
    assert {path.name for path in tmp_path.glob("tables/paper_layout_*")} == expected

    summary = pd.read_csv(tmp_path / "tables/paper_layout_summary.csv", index_col="group")
    assert list(summary.columns[:12]) == list(pd.read_csv(CATALOG / "paper_summary.csv", index_col="group"))
    assert summary.loc["model", ["sic_maxa", "focal_maxa"]].tolist() == ["sic:8/7,2", "focal:0.5,2,1"]
    winner = run.scores.query("model == 'sic:8/7,2'").groupby("dataset")[["accuracy", "seconds"]].mean()
    assert summary.loc[["two", "multi", "all", "seconds"], "sic_maxa"].astype(
        float
    ).tolist() == pytest.approx(
        [*winner["accuracy"][["spectf", "iris"]], winner["accuracy"].mean(), winner["seconds"].sum()],
        rel=1e-5,
    )


@pytest.mark.parametrize("group", ["two", "multi"])
def test_the_published_sizes_and_ratios_are_the_papers(group):
    ours = pd.read_csv(REFERENCE / f"tables/paper_layout_datasets_{group}.csv", index_col="dataset")
    papers = pd.read_csv(CATALOG / f"paper_datasets_{group}_class.csv", index_col="dataset")
    pd.testing.assert_frame_equal(ours, papers.loc[ours.index], check_dtype=False, rtol=0, atol=0.0101)


RUN = make_run(DATASETS, ["svm", "logistic"])


def changed(column, by):
    """Its last score is that of logistic on iris."""
    return with_scores(RUN, **{column: RUN.scores[column] + by * (RUN.scores.index == 7)})


@pytest.mark.parametrize(
    ("other", "options", "status", "output"),
    [
        (changed("seconds", 5), [], 0, "8 of 8 shared scores agree"),
        (
            with_scores(drop_scores(RUN, "repeat == 1"), g_mean=float("nan")),
            [],
            0,
            "4 of 4 shared scores agree",
        ),
        (changed("mcc", 0.1), [], 1, "7 of 8 shared scores agree"),
        (changed("mcc", -0.1), ["--tolerance", 0.05], 1, "iris logistic mcc 1"),
        (changed("mcc", 0.1), ["--tolerance", 0.1], 0, "8 of 8 shared scores agree"),
        (with_infos(RUN, iris={"fingerprint": "other"}), [], 0, "the rows of the dataset iris. 4 of 4"),
        (with_manifest(RUN, protocol=RUN.manifest.protocol.model_copy(update={"seed": 1})), [], 2, "seed: 0"),
        (make_run(DATASETS, ["l2svm"]), [], 2, "share no score"),
        (RUN, ["--tolerance", "nan"], 2, "from 0 up"),
        (RUN, ["--out", "elsewhere"], 2, "writes nothing"),
    ],
)
def test_with_another_run_it_says_how_many_scores_agree(other, options, status, output, tmp_path):
    write_results(tmp_path / "other", other)
    result = compare(tmp_path / "run", RUN, "--with", tmp_path / "other", *options)
    assert result.exit_code == status
    assert output in " ".join(result.output.split())


def fail_scores(run, query):
    """Return `run` with a failure in place of each score that matches `query`."""
    keys = run.scores.query(query)[["dataset", "model", "repeat"]].to_dict("records")
    return with_manifest(
        drop_scores(run, query), failures=tuple(Failure(**key, cause="no luck") for key in keys)
    )


@pytest.mark.parametrize(("failing_runs", "status"), [("a", 1), ("b", 1), ("ab", 0)])
def test_a_score_that_failed_in_one_run_only_is_named(failing_runs, status, tmp_path):
    failed = fail_scores(RUN, "model == 'svm' and dataset == 'iris' and repeat == 1")
    for name in "ab":
        write_results(tmp_path / name, failed if name in failing_runs else RUN)
    result = invoke("compare", tmp_path / "a", "--with", tmp_path / "b")
    assert result.exit_code == status
    message = f"svm on iris, repeat 1, failed only in {tmp_path / failing_runs}: no luck"
    assert (message in result.stderr) == bool(status)


@pytest.mark.parametrize(
    ("other", "status"),
    [
        (drop_scores(RUN, "model != 'svm'"), 1),
        (with_infos(RUN, iris={"fingerprint": "a"}, spectf={"fingerprint": "b"}), 2),
    ],
)
def test_without_shared_scores_a_failure_counts_only_under_the_same_key(other, status, tmp_path):
    write_results(tmp_path / "other", other)
    result = compare(tmp_path / "run", fail_scores(RUN, "model == 'svm'"), "--with", tmp_path / "other")
    assert result.exit_code == status
    assert ("4 scores failed in one run" in result.stderr) == (status == 1)


def test_differing_scores_come_with_the_blas_kernels_of_both_runs(tmp_path):
    runs = {"Haswell": RUN, "Sandybridge": changed("mcc", 0.1)}
    for kernel, run in runs.items():
        blas_library = {"internal_api": "openblas", "architecture": kernel}
        with patch("sigtron_bench.execution.manifest_builder.threadpool_info", return_value=[blas_library]):
            write_results(tmp_path / kernel, with_manifest(run, environments=(describe_environment(),)))
    output = invoke("compare", tmp_path / "Haswell", "--with", tmp_path / "Sandybridge").stderr
    assert all(f"BLAS kernel openblas {kernel}" in output for kernel in runs)


def test_merge_says_how_many_scores_differ_and_keeps_the_first(tmp_path):
    write_results(tmp_path / "a", RUN)
    write_results(tmp_path / "b", changed("accuracy", 2.5))
    result = invoke("merge", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "both", "--no-figures")
    assert "differ in 1 of their 8 shared scores, by up to 2.5 points" in result.stderr
    assert read_results(tmp_path / "both").scores["accuracy"].sum() == RUN.scores["accuracy"].sum()
    assert not (tmp_path / "both/figures").exists()
