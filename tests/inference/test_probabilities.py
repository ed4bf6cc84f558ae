"""`fit` on files where probabilities, thresholds or folds are at their limits."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from sigtron_bench import load_model
from sigtron_bench.evaluation.calibration import Platt, fit_platt
from sigtron_bench.inference.model_selection import select_model
from sigtron_bench.inference.report.tables import build_thresholds_table, describe_dependence_plots
from sigtron_bench.inference.saved_model import read_model
from sigtron_bench.storage.run_directory import load_run
from tests.inference.helpers import POSITIVE, run_fit
from tests.runs.commands import invoke

TREES, WEIGHTS = "lightgbm+threshold", "logistic-lbfgs+weights"


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    monkeypatch.setattr("sigtron_bench.workflows.fit.write_fit_report", lambda *_: None)


def list_offered_thresholds(directory, saved):
    """Each threshold of the page, with its recall."""
    return [
        (row[0].value, row[3].value)
        for row in build_thresholds_table(select_model(load_run(directory)), saved).rows
    ]


@pytest.mark.parametrize("seed", range(40))
def test_a_probability_never_falls_as_the_score_rises(seed):
    random = np.random.default_rng(seed)
    scores = random.standard_t(random.choice([1, 3, 30]), random.integers(8, 400)).round(random.integers(4))
    floor, ceiling = random.uniform(0, 0.2), random.uniform(0.3, 1)
    risk = floor + (ceiling - floor) * expit(random.choice([-1, 0, 1, 5, 1000]) * scores)
    scale = 10 ** random.uniform(-3, 3)
    curve = fit_platt((random.random(len(scores)) > risk).astype(int), scale * scores)
    curve = Platt.model_validate_json(curve.model_dump_json())
    probabilities = curve.predict_probabilities(scale * np.sinh(np.linspace(-15, 15, 3001)))
    assert (np.diff(probabilities) >= 0).all() and probabilities[0] >= 0 and probabilities[-1] <= 1
    if curve.slope:
        assert (np.diff(curve.predict_probabilities(scale * np.linspace(-1, 1, 101))) > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_saved_model_reaches_every_threshold_on_its_page(tmp_path, seed):
    """The risk is a step, and in half of the files it falls over time, so that the folds' curves differ."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame({"day": np.arange(300), "x": random.normal(size=300), "z": random.normal(size=300)})
    is_timed = seed % 2
    ceiling = np.linspace(0.95, 0.4, 300) if is_timed else 0.65
    table["y"] = (random.random(300) < np.where(table["x"] > 0.5, ceiling, 0.07)).astype(int)
    fit = run_fit(table, tmp_path, "--model", TREES, "--time" if is_timed else "--drop", "day")
    model, thresholds = load_model(fit.out), list_offered_thresholds(fit.out, read_model(fit.out))
    probabilities = model.predict_proba(table)[:, 1]
    assert (np.diff(probabilities[np.argsort(model.decision_function(table))]) >= 0).all()
    assert thresholds
    for threshold, recall in thresholds:
        is_flagged = probabilities > threshold
        assert not is_flagged.all()
        assert is_flagged[table["y"] == 1].mean() > recall / 2 - 0.03


@pytest.mark.slow
def test_the_page_leaves_out_what_the_saved_curve_cannot_reach(churn):
    saved = read_model(churn.out)
    assert max(list_offered_thresholds(churn.out, saved))[0] > 0.3
    low_curve = saved.calibration.model_copy(update={"floor": 0.01, "ceiling": 0.2, "plain": None})
    for change in ({}, {"training_scores": ()}):  # which a model of format 2 lacks
        capped = saved.model_copy(update={"calibration": low_curve, **change})
        assert all(0.01 <= threshold < 0.2 for threshold, _ in list_offered_thresholds(churn.out, capped))
        assert "are left out" in build_thresholds_table(select_model(load_run(churn.out)), capped).notes[-1]


def test_the_held_out_predictions_are_those_behind_the_estimate(churn):
    rows = pd.read_csv(churn.out / "held_out_predictions.csv")
    assert list(rows) == ["line", "fold", "label", "prediction", "score", "probability"]
    assert rows["line"].tolist() == list(range(2, 1502))
    assert rows["fold"].value_counts().to_dict() == dict.fromkeys(range(1, 6), 300)
    assert rows["label"].tolist() == churn.table["left"].replace(POSITIVE, f"'{POSITIVE}").tolist()
    estimate = {name: value["value"] for name, value in churn.saved["estimate"].items()}
    accuracy = balanced_accuracy_score(rows["label"], rows["prediction"])
    assert 100 * accuracy == pytest.approx(estimate["balanced_accuracy"])
    auc = roc_auc_score(rows["label"] != "stayed", rows["probability"])
    assert 100 * auc == pytest.approx(estimate["roc_auc"])


def generate_machines(states, seed=0):
    random = np.random.default_rng(seed)
    noise, damp = random.normal(size=(2, len(states)))
    return pd.DataFrame(
        {"noise": noise + 4 * (states == "jam"), "damp": damp + 6 * (states == "leak"), "state": states}
    )


@pytest.mark.slow
def test_a_class_that_comes_last_gets_a_fitting_probability_and_a_warning(tmp_path):
    states = np.tile(["ok", "ok", "jam", "ok"], 100).astype(object)
    states[-30::2] = "leak"
    table = generate_machines(states).assign(day=np.arange(400))
    fit = run_fit(table, tmp_path, "--target", "state", "--time", "day", "--model", WEIGHTS)
    (warning,) = (text for text in fit.saved["warnings"] if "not calibrated" in text)
    assert "state = leak" in warning and warning in fit.stdout
    generate_machines(np.array(["leak"] * 50), seed=1).to_csv(tmp_path / "new.csv", index=False)
    result = invoke("predict", fit.out, tmp_path / "new.csv")
    output = pd.read_csv(io.StringIO(result.stdout))
    assert (output["prediction"] == "leak").mean() > 0.9 and output["probability"].median() > 0.9
    assert output["probability"].min() > 1 / 3
    assert "Warning: The probability of state = leak" in result.stderr

    rows = pd.read_csv(fit.out / "held_out_predictions.csv")
    assert rows["label"].tolist() == table["state"][rows["line"] - 2].tolist()
    known = rows[rows["label"] != "leak"]
    assert rows["score"].notna().all()
    assert known["probability"].mean() == pytest.approx(
        (known["label"] == known["prediction"]).mean(), abs=0.05
    )


@pytest.mark.slow
def test_the_answer_says_that_a_class_within_one_group_is_untested(tmp_path):
    states = np.tile(["ok", "ok", "jam", "ok"], 75).astype(object)
    states[:8] = "leak"
    table = generate_machines(states).assign(machine=np.arange(300) // 10)
    fit = run_fit(table, tmp_path, "--target", "state", "--group", "machine", "--model", WEIGHTS)
    assert "No row with state = leak was tested" in fit.stdout
    assert "10 rows only served for training. Each other row was tested once" in fit.stdout
    assert any("state = leak was tested" in warning for warning in fit.saved["warnings"])


@pytest.mark.slow
def test_the_plots_show_the_categories_that_move_the_risk_and_times_of_day(tmp_path):
    random = np.random.default_rng(0)
    towns = random.permutation(np.repeat(np.arange(40), [40] * 36 + [28] * 4))
    hours = random.integers(24, size=len(towns))
    risk = np.where(towns >= 36, 0.8, np.where(hours < 6, 0.4, 0.03))
    table = pd.DataFrame({"town": [f"t{town}" for town in towns], "at": [f"{hour:02}:30" for hour in hours]})
    fit = run_fit(table.assign(fraud=random.random(len(towns)) < risk), tmp_path, "--model", TREES)
    effects = {effect["column"]: effect for effect in fit.saved["explanation"]}
    risks = dict(
        zip(effects["town"]["values"], np.array(effects["town"]["probabilities"])[:, 0], strict=True)
    )
    assert set(sorted(risks, key=risks.get)[-4:]) == {"t36", "t37", "t38", "t39"}
    assert "leaves out 20 others" in describe_dependence_plots(read_model(fit.out))[0]
    assert (effects["at"]["values"][0], effects["at"]["values"][-1]) == ("00:30", "23:30")
