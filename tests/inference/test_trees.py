"""`fit` with boosted trees: the choice, the saved form, the page, and the last search."""

import json
import pickle
import shutil
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score, log_loss

from sigtron_bench import load_model
from sigtron_bench.datasets import user_file
from sigtron_bench.execution import unit
from sigtron_bench.inference.model_selection import select_model
from sigtron_bench.storage.run_directory import load_run
from tests.inference.helpers import generate_customers, run_fit
from tests.runs.commands import call, invoke

LINEAR, TREES = "logistic-lbfgs+threshold", "lightgbm+threshold"
ROUNDS = (25, 50)


def generate_rings(rows, seed=0):
    """The risk is high at both ends of `dose`, and a little higher in one ward. Nothing else matters."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "noise": random.normal(size=rows).round(3),
            "dose $<b>": (5000 + 1000 * random.normal(size=rows)).round(),
            "ward": random.choice(["north", "south", "east"], rows),
        }
    )
    risk = 3 * ((table["dose $<b>"] / 1000 - 5) ** 2 - 2.5) + 3 * (table["ward"] == "east")
    return table.assign(ill=(random.logistic(size=rows) < risk).astype(int))


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    return run_fit(generate_rings(800), tmp_path_factory.mktemp("ring"), "--model", TREES, rounds=ROUNDS)


def test_trees_are_saved_where_they_are_better_and_predict_as_a_linear_model_does(ring, tmp_path):
    assert (ring.saved["model"], ring.saved["kind"]) == (TREES, "trees")
    assert "ahead of the best linear model" in ring.stdout
    assert "both on the test rows and by log loss" in ring.stdout
    new, model = generate_rings(3000, seed=1), load_model(ring.out)
    assert balanced_accuracy_score(new["ill"], model.predict(new)) > 0.88
    assert log_loss(new["ill"], model.predict_proba(new)) < 0.2
    new.to_csv(tmp_path / "new.csv", index=False)
    invoke("predict", ring.out, tmp_path / "new.csv", "--threshold", 0.9, "--out", tmp_path / "out.csv")
    written = pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(written["probability"], model.predict_proba(new)[:, 1])
    assert written["prediction"].eq(written["probability"] > 0.9).all()


@pytest.mark.slow
def test_the_page_shows_which_columns_matter_and_how(ring, tmp_path):
    dose, ward, *_ = ring.saved["explanation"]
    assert (dose["column"], ward["column"], dose["importance"] > 0.6) == ("dose $<b>", "ward", True)
    risks = [probabilities[0] for probabilities in dose["probabilities"]]
    assert min(risks[0], risks[-1]) > 0.4 > 0.1 > risks[len(risks) // 2]
    assert 2000 < dose["values"][0] < 4000 < 6000 < dose["values"][-1]
    assert ward["values"][np.argmax(ward["probabilities"], axis=0)[0]] == "east"
    page = (ring.out / "report.html").read_text()
    assert "Permutation importance" in page and "partial dependence" in page and "$<b>" not in page
    copy = shutil.copytree(ring.out, tmp_path / "copy", ignore=shutil.ignore_patterns("*.html", "store.*"))
    invoke("report", copy)
    assert (copy / "report.html").read_text() == page


def test_a_loaded_model_pickles_as_its_model_json(ring):
    model = load_model(ring.out)
    pickled = pickle.dumps(model)
    assert (ring.out / "model.json").read_bytes() in pickled
    assert b"sigtron_bench." not in pickled
    np.testing.assert_array_equal(
        pickle.loads(pickled).predict_proba(ring.table), model.predict_proba(ring.table)
    )


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda saved: saved["trees"][0][0]["feature"].__setitem__(0, 99), "don't match the features"),
        (lambda saved: saved["trees"][0][1]["left"].__setitem__(0, 0), "'trees.0.1': the splits don't form"),
        (lambda saved: saved["trees"].append(saved["trees"][0]), "don't match the features and the classes"),
        (lambda saved: saved.pop("trees"), "it lacks 'trees'"),
        (lambda saved: saved.pop("kind"), "it lacks 'kind'"),
        (lambda saved: saved.update(kind="forest"), "'forest'"),
        (lambda saved: saved["explanation"][0]["values"].pop(), "the explanation doesn't match"),
    ],
)
def test_damaged_trees_get_a_clear_error(ring, tmp_path, damage, message):
    damage(saved := json.loads(json.dumps(ring.saved)))
    (tmp_path / "model.json").write_text(json.dumps(saved))
    result = invoke("predict", tmp_path, ring.out.parent / "train.csv")
    assert (result.exit_code, "is damaged" in result.stderr) == (2, True)
    assert message in " ".join(result.stderr.split())


@pytest.mark.slow
def test_the_log_loss_takes_trees_that_the_test_rows_cannot_prove_better(tmp_path):
    """Both find the same rows, but only the trees see that the risk is a step."""
    random = np.random.default_rng(0)
    x = random.lognormal(size=1500)
    step = pd.DataFrame({"x": x.round(3), "y": random.random(1500) < np.where(x > 2, 0.5, 0.01)})
    fit = run_fit(step, tmp_path, "--model", TREES, rounds=ROUNDS)
    assert select_model(load_run(fit.out)).better_methods == []
    assert fit.saved["model"] == TREES
    assert "lower log loss" in fit.stdout and "test rows picked it" not in fit.stdout


@pytest.mark.slow
def test_each_fold_is_tested_with_its_own_choice(churn):
    results = load_run(churn.out)
    scores, rows = results.scores, results.row_scores
    scores.loc[(scores["model"] == TREES) & (scores["repeat"] < 2), "cv_log_loss"] = 0
    is_taken = np.where(rows["repeat"] < 2, TREES, LINEAR) == rows["model"]
    selection = select_model(results)
    assert selection.methods_by_split == [TREES] * 2 + [LINEAR] * 3
    expected = balanced_accuracy_score(rows["label"][is_taken], rows["predicted"][is_taken])
    assert selection.estimate.value == pytest.approx(100 * expected)


@pytest.mark.slow
def test_the_log_loss_does_not_choose_between_two_kinds_of_trees(ring, tmp_path):
    fit = run_fit(ring.table, tmp_path, "--model", TREES, "--model", "lightgbm+weights", rounds=ROUNDS)
    results = load_run(fit.out)
    results.scores.loc[results.scores["model"] == TREES, "cv_log_loss"] = 0
    rows = results.row_scores
    rows.loc[rows["model"] == "lightgbm+weights", "predicted"] = rows["label"]
    assert select_model(results).methods_by_split == ["lightgbm+weights"] * 5


@pytest.mark.slow
def test_linear_and_requested_models_exclude_the_trees(ring, tmp_path):
    shutil.copytree(ring.out, tmp_path / "out")
    for options in (["--linear"], ["--model", "logistic-lbfgs+weights"]):
        fit = run_fit(ring.table, tmp_path, *options)
        assert fit.saved["kind"] == "linear"
        assert "lightgbm" not in fit.stdout


@pytest.mark.slow
def test_an_own_model_with_a_builtin_name_is_refused(tmp_path):
    own = 'own_models = [{ name = "lightgbm", estimator = "sklearn.naive_bayes.GaussianNB" }]'
    fit = run_fit(generate_customers(300), tmp_path, "--outer-folds", 2, config=own, status=2)
    assert "'lightgbm' is taken" in fit.log and fit.saved is None


@pytest.mark.slow
def test_the_file_is_read_once_and_an_interrupted_last_search_goes_on(ring, tmp_path):
    searched = []

    def fit_final(model, *arguments, real=unit.fit_final):
        searched.append(model.name)
        if len(searched) == 2:
            raise KeyboardInterrupt
        return real(model, *arguments)

    with (
        patch.object(unit, "fit_final", fit_final),
        patch.object(user_file, "read_labelled_file", wraps=user_file.read_labelled_file) as read,
    ):
        assert run_fit(ring.table, tmp_path, "--model", TREES, rounds=ROUNDS, status=1).saved is None
        assert read.call_count == 1
        assert run_fit(ring.table, tmp_path, "--model", TREES, rounds=ROUNDS).saved == ring.saved
    assert searched == [TREES, LINEAR, LINEAR]


@pytest.mark.slow
def test_one_worker_and_two_save_the_same_bytes(tmp_path):
    generate_rings(200).to_csv(tmp_path / "train.csv", index=False)
    for jobs in (1, 2):
        options = ("--model", TREES, "--outer-folds", 2, "--jobs", jobs, "--out", tmp_path / str(jobs))
        call("fit", tmp_path / "train.csv", *options)
    assert b'"trees"' in (one := (tmp_path / "1" / "model.json").read_bytes())
    assert one == (tmp_path / "2" / "model.json").read_bytes()
