"""Runs with bounded, kinked and tiny losses on real datasets, and with the losses of the preset by name."""

from functools import partial

import pytest

from sigtron_bench import load_results, run_study
from sigtron_bench.errors import InputError
from sigtron_bench.execution.config import load_config
from sigtron_bench.models.registry import resolve_models
from tests.hard_losses import bowl, hinge, ramp, saturating, scale_loss, softplus
from tests.shortcuts import blank_figures, workers_in_this_process

pytestmark = pytest.mark.slow


def run_loss(loss, grid=None, **keys):
    entry = {"name": "mine", "loss": loss, "grid": grid or {}}
    with workers_in_this_process():
        return run_study(own_losses=[entry], jobs=1, **{"models": "mine"} | keys).scores


def test_a_sharp_bounded_loss_learns_despite_wrong_labels(delgado_archive):
    scores = run_loss(
        partial(saturating, steepness=5, height=2),
        datasets="heart-hungarian",
        source=delgado_archive,
        sweep={"condition": "label_noise", "levels": [0.2]},
    )
    assert scores.set_index("repeat").loc[2, "accuracy"] > 80
    assert scores["accuracy"].min() > 70


def test_a_loss_that_is_bounded_on_both_sides_learns_many_classes(delgado_archive):
    scores = run_loss(bowl, datasets=["iris", "ecoli", "glass", "zoo"], source=delgado_archive)
    assert scores["accuracy"].mean() == pytest.approx(81, abs=1.5)


@pytest.mark.parametrize(
    ("loss", "spec", "dataset", "min_accuracy"),
    [
        (ramp, "mine@trees", "iris", 93),
        (ramp, "mine@trees", "wine", 95),
        (ramp, "mine@trees", "acute-inflammation", 100),
        (hinge, "mine@trees", "acute-inflammation", 100),
        (hinge, "mine@trees+weights", "acute-inflammation", 100),
        (saturating, "mine@trees", "acute-inflammation", 100),
    ],
)
def test_trees_learn_with_kinks_and_flat_stretches(loss, spec, dataset, min_accuracy, delgado_archive):
    scores = run_loss(loss, models=spec, datasets=dataset, source=delgado_archive, repeats=1)
    assert scores["accuracy"].item() >= min_accuracy


def test_a_tiny_loss_scores_as_the_control_without_a_warning(caplog):
    tiny = partial(scale_loss, loss=softplus, factor=1e-6)
    scores = run_loss(tiny, models=["mine", "logistic-lbfgs"], datasets="sklearn-breast-cancer")
    accuracies = scores.groupby("model")["accuracy"].mean()
    assert accuracies["mine"] == accuracies["logistic-lbfgs"] > 96
    assert "mine" not in caplog.text


def test_a_refused_model_of_a_grid_stops_only_a_run_that_requests_it():
    keys = {"grid": {"steepness": [-1, 1, 2]}, "datasets": "sklearn-iris", "repeats": 1}
    assert run_loss(softplus, models="mine:2", **keys)["model"].tolist() == ["mine:2"]
    assert run_loss(softplus, models="logistic-lbfgs", **keys)["model"].tolist() == ["logistic-lbfgs"]
    with pytest.raises(InputError, match="'mine:-1' can't be used"):
        run_loss(softplus, **keys)


def test_the_page_says_what_is_not_convex_and_what_was_normalized(tmp_path):
    tiny_bowl = partial(scale_loss, loss=partial(bowl, steepness=0), factor=1e-6)
    run_loss(tiny_bowl, datasets="sklearn-iris", repeats=1, out=tmp_path / "run")
    with blank_figures():
        load_results(tmp_path / "run").report(tmp_path / "report")
    page = (tmp_path / "report/report.html").read_text(encoding="utf-8")
    assert ">not convex<" in page and "Scaled to the slope of logistic loss" in page


def describe_models(specs, config):
    return {model.name: model.get_settings() for model in resolve_models(specs, config)}


def test_each_loss_of_the_preset_runs_by_name_with_the_presets_grid_and_keys():
    preset = load_config("losses", {})
    specs = [*(entry.name for entry in preset.own_losses), "Wave:1.5,1@rbf+threshold"]
    by_name = load_config("quick", {"models": specs})
    assert describe_models(specs, by_name) == describe_models(specs, preset)
    with workers_in_this_process():
        table = run_study(datasets="sklearn-iris", models=["savage", "roboss"], repeats=1, jobs=1).table()
    assert {"savage", "roboss_cv"} <= set(table)


def test_an_own_entry_wins_over_the_presets_loss_of_its_name():
    own_loss = {"models": "savage", "own_losses": [{"name": "Savage", "loss": softplus}]}
    assert [entry.loss for entry in load_config("quick", own_loss).own_losses] == [softplus]
    own_model = {"models": "wave", "own_models": [{"name": "wave", "estimator": "sklearn.svm.SVC"}]}
    assert load_config("quick", own_model).own_losses == ()
