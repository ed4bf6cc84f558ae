"""Own losses through the commands and from Python: runs, reports, keys and saved models."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from sigtron_bench import load_results, run_study
from tests.runs.commands import NO_REPORT, get_output
from tests.shortcuts import blank_figures, no_figures, workers_in_this_process

pytestmark = pytest.mark.slow

MODULE = """
import numpy as np
from scipy.special import expit

def steep(margin, gain, shift=0):
    return np.log(1 + np.exp(shift - gain * margin))

def sigmoid(margin):
    return expit(-margin)
"""
CONFIG = """
datasets = "sklearn-breast-cancer"
repeats = 1
lambdas = [1, 16]
[[own_losses]]
name = "steep"
loss = "mine.steep"
grid.gain = [1, 2]
params.shift = 0
[[own_losses]]
name = "sigmoid"
loss = "mine.sigmoid"
"""


@pytest.fixture(autouse=True)
def module_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MODULE)
    Path("mine.toml").write_text(CONFIG)


def test_the_report_draws_each_loss_and_says_how_the_solver_fared():
    def cubed(margin, positive, a, b, c):
        return -(a if positive else b) * expit(c - margin)

    losses = [
        {"name": "steep", "loss": "mine.steep", "grid": {"gain": [1, 2, 3]}},
        {"name": "sigmoid", "loss": lambda margin: expit(-margin)},
        {"name": "cubed", "derivative": cubed, "grid": dict.fromkeys("abc", (1, 2))},
    ]
    models = ["steep", "steep+threshold", "sigmoid+weights", "cubed", "cubed:5,1,0+smote", "logistic-lbfgs"]
    with workers_in_this_process(), blank_figures(lay_out=True):
        results = run_study("mine.toml", own_losses=losses, models=models, solver={"max_iter": 1}, out="run")
        load_results("run").report("report", metric="balanced_accuracy")
    assert {"steep_cv", "steep_top1", "cubed_cv", "sigmoid+weights", "cubed:5,1,0+smote"} <= set(
        results.table()
    )
    figures = {path.stem.removesuffix("_balanced_accuracy") for path in Path("report/figures").glob("*.png")}
    assert {
        "steep_all",
        "cubed_all",
        "threshold_steep",
        "loss_steep",
        "loss_sigmoid",
        "loss_cubed",
    } <= figures

    frame = pd.read_csv("report/tables/own_losses.csv", index_col="model")
    assert set(frame["fits"]) == set(frame["fits_at_iteration_limit"]) == {4 * 2 + 1}
    assert list(frame.index[~frame["convex"]]) == ["sigmoid+weights"]
    page = Path("report/report.html").read_text(encoding="utf-8")
    assert "concave only below the margin 0" in page and "27 (100.0%)" in page


@pytest.mark.parametrize(
    ("file", "old", "new", "refitted"),
    [
        ("mine.toml", "gain = [1, 2]", "gain = [2.0, 1, 3]", "1 of 4"),
        ("mine.toml", "shift = 0", "shift = 1", "2 of 3"),
        ("mine.py", "shift - gain", "shift - 3 * gain", "3 of 3"),
    ],
)
def test_an_edit_reuses_only_the_scores_that_it_leaves_true(file, old, new, refitted):
    arguments = ("run", "--config", "mine.toml", "--model", "steep", "--model", "sigmoid", *NO_REPORT)
    get_output(*arguments)
    Path(file).write_text(Path(file).read_text().replace(old, new))
    assert f"{refitted} scores to fit" in get_output(*arguments)


def test_a_session_checks_a_loss_as_it_is_after_an_edit():
    get_output("run", "--config", "mine.toml", "--dry-run")
    Path("mine.py").write_text(MODULE.replace("expit(-margin)", "expit(+margin)"))
    assert "rewards wrong answers" in get_output("run", "--config", "mine.toml", "--dry-run", status=2)


def test_a_loss_that_is_refused_ends_the_command_before_any_fit():
    Path("mine.toml").write_text(CONFIG.replace('loss = "mine.sigmoid"', 'derivative = "mine.sigmoid"'))
    assert "give it as `loss`" in get_output("run", "--config", "mine.toml", status=2)
    assert not Path("results/mine/scores.csv").exists()


@no_figures()
def test_fit_saves_plain_hyperplanes_that_predict_without_the_code():
    random = np.random.default_rng(0)
    x = random.normal(size=(400, 2))
    labels = np.where(x.sum(axis=1) > 0, "yes", "no")
    x[:32, 0], labels[:32] = -4, "yes"  # outliers, which mislead a convex loss
    table = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "churned": labels})
    table.to_csv("churn.csv", index=False)
    options = ("--config", "mine.toml", "--model", "sigmoid", "--select-by", "accuracy")
    get_output("fit", "churn.csv", "--target", "churned", *options, "--features", "basic", "--out", "fit")
    saved = json.loads(Path("fit/model.json").read_text())
    assert (saved["model"], saved["kind"]) == ("sigmoid", "linear")
    Path("mine.py").unlink()
    get_output("predict", "fit", "churn.csv", "--out", "predicted.csv")
    assert (pd.read_csv("predicted.csv")["prediction"] == labels)[32:].mean() > 0.95


@no_figures()
def test_the_page_repeats_the_warning_of_a_loss_that_jumps():
    jumping = {"name": "jumping", "loss": lambda margin: np.logaddexp(0, -margin) + (margin < 0.5)}
    with workers_in_this_process():
        results = run_study(datasets="sklearn-iris", models="jumping", own_losses=[jumping], repeats=1)
    results.report("out")
    assert "jumps at the margin 0.5" in Path("out/report.html").read_text()
