"""The recipes of docs/architecture.md: each adds a thing from here, and follows it to the page."""

import json
import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
import pytest

from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.datasets.info import Dimensions
from sigtron_bench.datasets.row_change import RowChange
from sigtron_bench.datasets.suites.catalog import CatalogEntry
from sigtron_bench.datasets.suites.registry import SUITES
from sigtron_bench.datasets.suites.suite import Suite
from sigtron_bench.evaluation.metrics import METRICS, Metric
from sigtron_bench.execution.conditions import CONDITIONS, Condition
from sigtron_bench.models.family import GridFamily
from sigtron_bench.models.linear import LinearModel
from sigtron_bench.models.loss import FormulaLoss
from sigtron_bench.models.registry import GRIDS, LEARNERS
from sigtron_bench.models.spec import append_learner
from sigtron_bench.solver.losses import make_sic_loss
from tests.runs.commands import invoke
from tests.shortcuts import no_figures

BUNDLED = ("--dataset", "sklearn-wine", "--dataset", "sklearn-breast-cancer")


def run_to_page(out, *arguments):
    result = invoke("run", *arguments, "--out", out, "--jobs", 1)
    assert result.exit_code == 0, result.output
    return (out / "report.html").read_text()


def error_rate(counts):
    return 100 - 100 * counts.correct.sum(-1) / counts.actual.sum()


@pytest.mark.slow
@no_figures()
def test_a_metric_for_which_lower_is_better(tmp_path, monkeypatch):
    (tmp_path / "small.toml").write_text(
        'sic.alphas = [0, 2]\nmodels = ["sic", "logistic-lbfgs", "focal:0.01,1,0"]'
    )
    arguments = ("--config", tmp_path / "small.toml", *BUNDLED, "--repeats", 2)
    with monkeypatch.context() as patch:
        patch.setitem(METRICS, "error", Metric("error", "error rate", error_rate, higher_is_better=False))
        page = run_to_page(tmp_path, *arguments, "--select-by", "error")
    scores = pd.read_csv(tmp_path / "scores.csv")
    assert list(scores["cv_score"]) == pytest.approx(list(100 - scores["cv_accuracy"]))
    assert "Mean test error rate" in page

    # The same run is the mirror image of one by accuracy. Its report needs the metric's code no more.
    assert invoke("report", tmp_path).exit_code == 0
    run_to_page(tmp_path / "usual", *arguments)
    assert scores["lambda"].equals(pd.read_csv(tmp_path / "usual/scores.csv")["lambda"])
    lower, usual = (
        pd.read_csv(tmp_path / name) for name in ("tables/ranking_error.csv", "usual/tables/ranking.csv")
    )
    pd.testing.assert_frame_equal(*(one[["method", "rank", "wins", "losses"]] for one in (lower, usual)))
    assert list(lower["mean"]) == pytest.approx(list(100 - usual["mean"]), abs=1e-3)
    assert list(lower["difference"]) == pytest.approx(list(-usual["difference"]), abs=1e-3, nan_ok=True)


@dataclass(frozen=True)
class Logitron(FormulaLoss):
    alpha: float
    beta: float
    family = "logitron"

    def make_formula(self):
        return make_sic_loss(self.alpha, self.alpha, 2, self.beta)


def logitron_losses(values, settings):
    pairs = [map(float, values)] if values else product([0.75, 1.25], [0.5, 1.0, 2.0])
    return [Logitron(f"logitron:{a:g},{b:g}", a, b, grid_values=(f"{a:g}", f"{b:g}")) for a, b in pairs]


@pytest.mark.slow
def test_a_grid_family_with_heatmaps(tmp_path, monkeypatch):
    monkeypatch.setitem(GRIDS, "logitron", GridFamily("logitron", "Logitron", ("α", "β"), logitron_losses))
    page = run_to_page(tmp_path, *BUNDLED, "--model", "logitron", "--model", "logistic-lbfgs", "--repeats", 1)
    assert re.search(r"(ahead of|behind|level with) Logitron \(CV\)|Logitron \(CV\) is [\d.]+ points? ", page)
    (grid,) = json.loads(re.search('id="heatmap-data">(.*?)</script>', page)[1])["grids"]
    assert (grid["axes"], grid["rows"], grid["columns"]) == (["α", "β"], ["1.25", "0.75"], ["0.5", "1", "2"])
    means = pd.read_csv(tmp_path / "scores.csv").groupby("model")["accuracy"].mean()
    assert grid["views"][0]["test"] == pytest.approx(list(means[grid["models"]]), abs=1e-4)
    assert (tmp_path / "figures/logitron_all.png").exists()
    assert pd.read_csv(tmp_path / "accuracy.csv")["logitron_cv"].notna().all()


@dataclass(frozen=True)
class OnSquares(LinearModel):
    learner, learner_description = "squares", "squared features"

    @cached_property
    def tags(self):
        return replace(super().tags, can_be_saved=False)

    @classmethod
    def from_loss(cls, loss, settings):
        return cls(append_learner(loss.name, cls.learner), loss, settings.lambdas, settings.solver)

    def prepare(self, rows):
        return super().prepare(rows._replace(x=rows.x**2))

    def prepare_held_out(self, prepared, x):
        return super().prepare_held_out(prepared, x**2)


@no_figures()
def test_a_learner(tmp_path, monkeypatch):
    monkeypatch.setitem(LEARNERS, "squares", OnSquares)
    x = np.random.default_rng(0).normal(size=(400, 2))
    pd.DataFrame(x).add_prefix("x").assign(y=(x**2).sum(axis=1) > 1.4).to_csv(
        tmp_path / "ring.csv", index=False
    )
    models = ("--model", "sic:2,2@squares", "--model", "logistic-lbfgs")
    page = run_to_page(tmp_path / "out", "--data", tmp_path / "ring.csv", *models, "--repeats", 1)
    accuracy = pd.read_csv(tmp_path / "out/scores.csv", index_col="model")["accuracy"]
    assert accuracy["sic:2,2@squares"] > 90 > 70 > accuracy["logistic-lbfgs"]
    assert "may come from the learner" in page


@no_figures()
def test_a_condition(tmp_path, monkeypatch):
    def swapped(draw, level):
        return RowChange(1 - draw.split.y_train if level else draw.split.y_train)

    monkeypatch.setitem(CONDITIONS, "swap", Condition("swap", "swapped labels", swapped))
    arguments = ("--dataset", "sklearn-breast-cancer", "--model", "logistic-lbfgs", "--repeats", 1)
    assert "swapped labels" in run_to_page(tmp_path, *arguments, "--sweep", "swap=0,1")
    plain, changed = pd.read_csv(tmp_path / "tables/sweep.csv")["mean"]
    assert plain > 90 and changed == pytest.approx(100 - plain, abs=1)


class Lines(Suite):
    """In split k, k of the ten test rows have the wrong label."""

    name, prefix, credit = "lines", "lines-", "The lines were drawn for this test."

    def list_entries(self):
        return [
            CatalogEntry(f"lines-{name}", Dimensions(40, 10, 1, 2), groups=("lines",), parent="line")
            for name in "ab"
        ]

    def read(self, entry, directory, seed):
        x_train, x_test = np.repeat([[1.0], [-1.0]], 20, axis=0), np.repeat([[1.0], [-1.0]], 5, axis=0)
        y_train = np.repeat([0, 1], 20)
        splits = [Split(x_train, y_train, x_test, np.repeat([1, 0, 1], [k, 5 - k, 5])) for k in range(3)]
        return Dataset(entry.name, splits, ("up", "down"), self.name, parent=entry.parent)


def test_a_suite_whose_datasets_have_several_splits(tmp_path, monkeypatch):
    monkeypatch.setitem(SUITES, "lines", Lines())
    page = run_to_page(
        tmp_path, "--dataset", "lines", "--model", "logistic", "--repeats", 4, "--select-by", "accuracy"
    )
    assert list(pd.read_csv(tmp_path / "scores.csv")["accuracy"]) == [100, 90, 80, 100] * 2
    assert "logistic reaches 92.50% accuracy" in page
    assert "2 datasets of 1 parent" in page
    assert Lines.credit in page
