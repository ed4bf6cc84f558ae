"""`fit` on a file whose features are mostly rare categories, and what it does about a costly one."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from sigtron_bench import load_model, run_study
from sigtron_bench.inference import comparison
from tests.inference.helpers import generate_customers, run_fit
from tests.runs.commands import invoke
from tests.wide_tables import make_wide_table

OWN = """
[[own_models]]
name = "bayes"
estimator = "sklearn.naive_bayes.GaussianNB"

[[own_remedies]]
name = "copies"
sampler = "imblearn.over_sampling.RandomOverSampler"
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Missing values")
@pytest.mark.parametrize(
    ("classes", "options", "kind"),
    [
        (2, ["--model", "lightgbm+threshold", "--model", "bayes", "--model", "logistic+copies"], None),
        (3, ["--linear"], "linear"),
    ],
)
def test_every_kind_of_model_runs_and_the_saved_one_predicts_new_rows(tmp_path, classes, options, kind):
    table = make_wide_table(2000, classes)
    result = run_fit(table[:1500], tmp_path, "--outer-folds", 2, *options, config=OWN)
    manifest = json.loads((result.out / "run.json").read_text())
    assert manifest["datasets"]["train"]["entries_per_row"] and not manifest["failures"]
    assert kind in (None, result.saved["kind"])
    model, new = load_model(result.out), table[1500:]
    for label, probabilities in zip(model.classes_, model.predict_proba(new).T, strict=True):
        assert roc_auc_score(new["label"] == label, probabilities) > 0.6


@pytest.mark.slow
def test_an_own_loss_gets_the_scores_of_the_same_built_in_loss(tmp_path):
    source = "from scipy.special import expit\n\ndef slope(margin):\n    return -expit(-margin)\n"
    (tmp_path / "wide_loss.py").write_text(source)
    config = '[[own_losses]]\nname = "mine"\nderivative = "wide_loss.slope"\n'
    options = ("--outer-folds", 2, "--model", "mine+threshold")
    scores = pd.read_csv(run_fit(make_wide_table(), tmp_path, *options, config=config).out / "scores.csv")
    by_model = scores.pivot(index="repeat", columns="model", values="roc_auc")
    np.testing.assert_allclose(by_model["mine+threshold"], by_model["logistic-lbfgs+threshold"], atol=0.1)


@pytest.mark.parametrize("command", [["fit"], ["run", "--model", "logistic-lbfgs", "--data"]])
def test_a_dry_run_leaves_nothing(tmp_path, command):
    make_wide_table().to_csv(tmp_path / "wide.csv", index=False)
    output_options = ("--out", tmp_path / "out")
    assert "scores to fit" in invoke(*command, tmp_path / "wide.csv", "--dry-run", *output_options).stdout
    assert [path.name for path in tmp_path.iterdir()] == ["wide.csv"]


@pytest.mark.slow
def test_a_costly_file_gets_one_model_of_each_grid_and_still_hears_of_sic(tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "_MAX_GRID_SECONDS", 0)
    generate_customers(400).to_csv(tmp_path / "train.csv", index=False)
    result = invoke("fit", tmp_path / "train.csv", "--linear", "--out", tmp_path / "out", "--jobs", 1)
    output = " ".join(result.stdout.split())
    assert "SIC, a linear model with a loss of its own shape for each class, did" in output
    assert "tried with 2 of their 552 models. The linear models' fits had warm starts" in output


@pytest.mark.slow
def test_warm_scores_have_their_own_keys_and_are_marked(tmp_path):
    keys = {"datasets": ["sklearn-iris"], "models": ["logistic-lbfgs"], "repeats": 1, "out": tmp_path}
    cold = run_study(**keys).scores
    (tmp_path / "warm.toml").write_text("solver.warm_start = true")
    arguments = ["run", "--config", tmp_path / "warm.toml", "--dataset", "sklearn-iris", "--repeats", 1]
    result = invoke(*arguments, "--model", "logistic-lbfgs", "--out", tmp_path, "--no-figures")
    assert "1 of 1 scores to fit" in result.stderr
    assert "warm starts" in (tmp_path / "tables" / "summary.md").read_text()
    pd.testing.assert_frame_equal(run_study(**keys).scores, cold)
