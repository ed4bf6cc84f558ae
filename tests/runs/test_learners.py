"""`@rbf` and `@trees` from the command to the report."""

import pandas as pd
import pytest

from tests.runs.commands import get_output

CONFIG = """
datasets = ["sklearn-iris", "sklearn-breast-cancer"]
sic.alphas = [0, 2]
lambdas = [1, 16]
rbf = { gammas = [1], landmarks = 20 }
repeats = 1
own_models = [{ name = "bayes", estimator = "sklearn.naive_bayes.GaussianNB" }]
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "small.toml").write_text(CONFIG)

    def printed(*specs, status=0):
        models = [word for spec in specs for word in ("--model", spec)]
        arguments = ("--config", tmp_path / "small.toml", *models, "--out", tmp_path, "--jobs", 1)
        return " ".join(get_output("run", *arguments, status=status).split())

    return printed


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("csvc@rbf", "csvc can't take @rbf, since it has a solver of its own"),
        ("lightgbm@trees+threshold", "lightgbm can't take @trees"),
        ("bayes@rbf", "bayes can't take @rbf"),
        ("sic@tree", "'trees'"),
        ("sic@", "learner"),
        ("sic@rbf@trees", "learner"),
        ("sic+threshold@rbf", "remedy"),
    ],
)
def test_what_no_learner_takes_is_refused(run, tmp_path, spec, cause):
    assert cause in run(spec, status=2)
    assert not (tmp_path / "scores.csv").exists()


@pytest.mark.slow
def test_a_grid_on_a_learner_has_its_columns_its_heatmap_and_its_control(run, tmp_path):
    assert "on one learner" not in run("sic@rbf", "logistic-lbfgs@rbf")
    assert pd.read_csv(tmp_path / "accuracy.csv")[["sic@rbf_cv", "sic@rbf_top1"]].notna().all(axis=None)
    assert (tmp_path / "figures/sic@rbf_all.png").exists()
    assert set(pd.read_csv(tmp_path / "tables/ranking.csv")["baseline"]) == {"logistic-lbfgs@rbf"}

    printed = run("logistic-lbfgs")
    assert set(pd.read_csv(tmp_path / "tables/ranking.csv")["baseline"]) == {"logistic-lbfgs"}
    assert "on one learner, use report --model sic@rbf --baseline logistic-lbfgs@rbf" in printed
