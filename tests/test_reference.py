"""The published scores in results/ are what today's code gives."""

import filecmp
import platform
from functools import cache

import numpy as np
import pandas as pd
import pytest

from sigtron_bench import run_study
from sigtron_bench.analysis.published_runs import join_published_scores
from sigtron_bench.analysis.selection import MethodSelection
from sigtron_bench.execution.config import load_config
from sigtron_bench.execution.study import resolve_study
from sigtron_bench.execution.unit import compute_unit
from sigtron_bench.resources import REFERENCE, RESULTS, SIDE_STUDIES
from sigtron_bench.storage.agreement import compare_shared_scores
from sigtron_bench.storage.result_files import read_results
from sigtron_bench.storage.results import KEY_COLUMNS
from tests.runs.commands import NO_REPORT, invoke, plan
from tests.shortcuts import workers_in_this_process
from tests.storage.manifests import drop_loss_shapes

RUN_DIRECTORIES = {
    "workstation": REFERENCE,
    "rare": RESULTS / "reference-rare",
    "rare-ranking": RESULTS / "reference-rare-ranking",
} | {
    preset: RESULTS / preset
    for preset in ("losses", "losses-rare", "kernels", "kernels-two-class", "trees-rare", "noise", "ratio")
}
DELGADO = ["spectf", "ionosphere", "parkinsons", "seeds", "lymphography"]
RARE = ["keel-glass2", "keel-yeast4", "keel-zoo-3", "keel-winequality-red-4", "imblearn-ecoli"]
GRID_MODELS = [
    *(f"sic:{plus},{minus}" for plus in ("0", "7/8", "3/2") for minus in ("1/2", "8/7", "2")),
    *("focal:0.5,2,1", "focal:0.2,4,0", "focal:0.85,1,1"),
]
COMPARED = ["lambda", "cv_accuracy", "accuracy", "roc_auc"]
# Of each model's scores. Another processor may round differently, and now and then tip a choice.
MIN_AGREEMENT = 0.8


@cache
def load_published(preset):
    return read_results(RUN_DIRECTORIES[preset])


def refit_scores(preset, scratch, **options):
    units = plan(preset, scratch, **{"repeats": 1} | options).units
    for unit in units:
        assert (
            unit.dataset.info.fingerprint
            == load_published(preset).manifest.datasets[unit.dataset.name].fingerprint
        )
    cells = {
        (unit.dataset.name, model.name, unit.repeat): score.to_cells()
        for unit in units
        for model, score in zip(unit.models, compute_unit(unit), strict=True)
    }
    return pd.DataFrame.from_dict(cells, orient="index").rename_axis(KEY_COLUMNS)


def compute_agreement(preset, fresh):
    """By model. A value that only one side has is a difference."""
    stored = load_published(preset).scores.set_index(KEY_COLUMNS).loc[fresh.index, COMPARED]
    same = np.isclose(
        fresh.reindex(columns=COMPARED).astype(float), stored, rtol=0, atol=1e-5, equal_nan=True
    )
    return pd.Series(same.all(axis=1), fresh.index).groupby("model").mean()


@pytest.fixture(scope="module")
def fresh(delgado_archive, tmp_path_factory):
    models = [*GRID_MODELS, "logistic-lbfgs", "logistic", "svm", "l2svm", "csvc"]
    options = {"datasets": DELGADO, "models": models, "source": str(delgado_archive)}
    return refit_scores("workstation", tmp_path_factory.mktemp("fresh"), **options)


def test_each_model_refits_to_its_published_scores(fresh):
    shares = compute_agreement("workstation", fresh)
    assert len(shares) == len(GRID_MODELS) + 5
    assert shares[GRID_MODELS].mean() >= 0.9
    if platform.libc_ver()[0] != "glibc":  # svm shuffles with the C library's rand()
        shares = shares.drop("svm")
    assert shares[shares < MIN_AGREEMENT].to_dict() == {}


def test_that_check_notices_one_changed_model_and_a_vanished_metric(fresh):
    changed = fresh.assign(accuracy=fresh["accuracy"] + (fresh.index.get_level_values("model") == "l2svm"))
    assert compute_agreement("workstation", changed)["l2svm"] == 0
    assert compute_agreement("workstation", fresh.drop(columns="roc_auc")).max() < MIN_AGREEMENT


@pytest.mark.parametrize("solver", [{"curvature": 0.5}, {"memory": 10}, {"tol": 0.1}])
def test_that_check_notices_a_change_in_the_solver(delgado_archive, tmp_path, solver):
    options = {"datasets": DELGADO, "models": GRID_MODELS, "source": str(delgado_archive), "solver": solver}
    assert compute_agreement("workstation", refit_scores("workstation", tmp_path, **options)).mean() < 0.9


@pytest.mark.parametrize("preset", ["rare", "rare-ranking"])
@pytest.mark.slow
def test_each_model_refits_to_its_published_scores_on_rare_classes(rare_archives, tmp_path, preset):
    members = {"sic": "sic:3/4,8/7", "focal": "focal:0.85,2,1"}
    specs = (spec.partition("+") for spec in load_config(preset, {}).models)
    models = [members.get(plain, plain) + plus + remedies for plain, plus, remedies in specs]
    options = {"datasets": RARE, "models": models, "source": list(map(str, rare_archives)), "repeats": 2}
    shares = compute_agreement(preset, refit_scores(preset, tmp_path, **options))
    assert len(shares) == len(models)
    assert shares[shares < MIN_AGREEMENT].to_dict() == {}


@pytest.mark.parametrize("preset", ["losses", "losses-rare"])
@pytest.mark.slow
def test_each_loss_refits_to_its_published_scores(delgado_archive, rare_archives, tmp_path, preset):
    datasets, sources = (DELGADO, [delgado_archive]) if preset == "losses" else (RARE, rare_archives)
    fresh = refit_scores(preset, tmp_path, datasets=datasets, source=list(map(str, sources)))
    shares, models = compute_agreement(preset, fresh), load_published(preset).manifest.models
    by_loss = shares.groupby(lambda name: models[name].family).mean()
    assert len(shares) == len(models)
    assert by_loss[by_loss < MIN_AGREEMENT].to_dict() == {}


@pytest.mark.parametrize(
    ("preset", "datasets", "models"),
    [
        ("kernels", DELGADO, ["logistic-lbfgs@rbf", "sic:7/8,8/7@rbf"]),
        ("kernels-two-class", DELGADO[:3], ["sic:0,2@rbf", "sic:2,7/8@rbf"]),
        ("trees-rare", RARE[:3], ["logistic-lbfgs@trees", "logit-adjusted:1@trees+threshold"]),
        ("noise", DELGADO[1:3], ["alpha-loss:2", "savage@rbf"]),
        ("ratio", DELGADO[1:3], ["sic:3/4,2", "logistic-lbfgs+threshold"]),
    ],
)
@pytest.mark.slow
@workers_in_this_process()
def test_the_learners_and_the_sweeps_refit_to_their_published_scores(
    delgado_archive, rare_archives, tmp_path, preset, datasets, models
):
    sources = rare_archives if preset == "trees-rare" else [delgado_archive]
    run_study(preset, datasets=datasets, models=models, repeats=1, source=sources, out=tmp_path)
    fresh = read_results(tmp_path)
    shared = compare_shared_scores(fresh, load_published(preset))
    assert len(shared) == len(fresh.scores)
    assert (shared["gap"] == 0).mean() >= MIN_AGREEMENT


@pytest.mark.slow
def test_a_named_method_comes_from_a_published_run_or_from_a_sweeps_plain_level():
    two = load_published("kernels-two-class")
    named = MethodSelection(("sic:7/8,8/7@rbf", "ldam", "savage@rbf"), baseline="csvc")
    joined, _ = join_published_scores(two, named, "this run")
    datasets = joined.scores.groupby("model")["dataset"].nunique()
    assert datasets[["ldam:2", "savage@rbf"]].tolist() == [50, 48]


@pytest.mark.parametrize("preset", RUN_DIRECTORIES)
@pytest.mark.slow
def test_a_reference_was_made_by_its_preset_as_it_stands(preset):
    manifest = load_published(preset).manifest
    expected = resolve_study(
        load_config(preset, {"dry_run": True, "datasets": list(manifest.datasets)})
    ).manifest
    assert manifest.protocol == expected.protocol
    assert drop_loss_shapes(manifest.models) == drop_loss_shapes(expected.models)


@pytest.mark.parametrize("preset", ["losses", "losses-rare"])
@pytest.mark.slow
def test_a_published_run_of_own_losses_resumes_without_fitting(delgado_archive, rare_archives, preset):
    datasets, sources = (DELGADO, [delgado_archive]) if preset == "losses" else (RARE, rare_archives)
    left = plan(preset, RUN_DIRECTORIES[preset], datasets=datasets, source=list(map(str, sources)))
    assert (left.missing_count, left.requested_count) == (
        0,
        5 * 5 * len(load_published(preset).manifest.models),
    )


@pytest.mark.parametrize(
    ("preset", "datasets", "models"),
    [
        ("workstation", 117, 552 + 5),
        ("rare", 85, 2 * 560),
        ("rare-ranking", 85, 560),
        ("losses", 117, 62 + 1),
        ("losses-rare", 85, 2 * 63 + 1),
        ("kernels", 117, 2),
        ("kernels-two-class", 50, 16 + 1),
        ("trees-rare", 85, 8),
        ("noise", 48, 62 + 16 + 1 + 5),
        ("ratio", 37, 2 * (36 + 28 + 1)),
    ],
)
@pytest.mark.slow
def test_a_reference_is_complete(preset, datasets, models):
    """The make targets go on after a failure, so this is where one would show."""
    reference = load_published(preset)
    repeats = reference.scores.groupby(["model", "dataset"]).size()
    assert reference.manifest.failures == ()
    assert len(reference.manifest.datasets) >= datasets
    assert len(repeats) == models * len(reference.manifest.datasets)
    assert set(repeats) == {5 * max(len(reference.split_by_level()), 1)}


@pytest.mark.parametrize("preset", RUN_DIRECTORIES)
@pytest.mark.slow
def test_the_published_scores_have_every_metric_that_applies(preset):
    reference = load_published(preset)
    two_class = [name for name, info in reference.manifest.datasets.items() if len(info.classes) == 2]
    has_two = reference.scores["dataset"].isin(two_class)
    assert reference.scores[["accuracy", "balanced_accuracy", "g_mean", "mcc"]].notna().all(axis=None)
    assert reference.scores.loc[has_two, ["f1", "precision", "recall", "tp", "fn"]].notna().all(axis=None)


def test_csvc_is_guided_just_where_its_preset_allows_that():
    reference, limit = load_published("workstation"), load_config("workstation", {}).csvc.guided_above
    is_large = reference.scores["dataset"].map(lambda name: reference.manifest.datasets[name].train > limit)
    assert reference.is_guided().equals(is_large & (reference.scores["model"] == "csvc"))


@pytest.mark.slow
def test_the_published_tables_follow_from_the_published_scores(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # outside the clone, that name stands for the package's copy
    for command in (["report"], ["report", "--metric", "balanced_accuracy"], ["compare"]):
        assert invoke(*command, "results/reference", "--out", tmp_path).exit_code == 0
    tables = [path.relative_to(tmp_path) for path in [*tmp_path.glob("*.csv"), *tmp_path.glob("tables/*")]]
    assert len(tables) > 20
    assert [table for table in tables if not filecmp.cmp(REFERENCE / table, tmp_path / table, False)] == []


@pytest.mark.slow
def test_an_own_model_stands_beside_the_reference(delgado_archive, tmp_path):
    data = ["--dataset", "spectf", "--dataset", "fertility", "--source", delgado_archive]
    own = ["--config", "weighted-logistic", "--model", "weighted-logistic", "--repeats", 1]
    assert invoke("run", *own, *data, "--out", tmp_path, *NO_REPORT).exit_code == 0
    assert invoke("report", tmp_path, "--reference").exit_code == 0
    table = pd.read_csv(tmp_path / "beside-reference/accuracy.csv", index_col="dataset")
    stored = pd.read_csv(REFERENCE / "accuracy.csv", index_col="dataset").loc[["fertility", "spectf"]]
    columns = ["sic_top1", "sic_cv", "focal_cv", "logistic-lbfgs", "logistic", "csvc"]
    pd.testing.assert_frame_equal(table[columns], stored[columns], check_dtype=False)
    assert table["weighted-logistic"].between(40, 100).all()


@pytest.mark.parametrize(("name", "model_count"), [("line-search", 8 * 144), ("c-alpha", 5 * 20)])
@pytest.mark.slow
def test_a_published_side_study_has_every_score_and_the_means_of_its_scores(name, model_count):
    scores = read_results(SIDE_STUDIES / f"{name}-scores").scores
    assert scores.groupby("dataset").size().tolist() == [model_count] * 117
    for table in (f"{name}.csv", f"{name}-by-dataset.csv"):
        means = pd.read_csv(SIDE_STUDIES / table)["mean" if name == "line-search" else "accuracy"]
        assert means.mean() == pytest.approx(scores["accuracy"].mean(), abs=1e-6)
