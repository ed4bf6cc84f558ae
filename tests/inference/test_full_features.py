"""Signal that the basic features lose, and that `fit` finds by default."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score

from sigtron_bench import load_model
from tests.inference.helpers import run_fit

LINEAR = ("--model", "logistic-lbfgs+threshold")
TREES = ("--model", "lightgbm+threshold")
START = pd.Timestamp("2020-01-01")


def add_label_noise(random, is_positive):
    return (is_positive ^ (random.random(len(is_positive)) < 0.01)).astype(int)


def generate_outlier(random, rows):
    amount = random.normal(100, 10, rows).round(2)
    return pd.DataFrame({"amount": np.r_[9999999, amount[1:]], "y": add_label_noise(random, amount > 110)})


def generate_informative_missing(random, rows):
    is_missing = random.random(rows) < 0.2
    ratio = np.where(is_missing, np.nan, random.normal(35, 5, rows).round(2))
    return pd.DataFrame({"ratio": ratio, "y": add_label_noise(random, is_missing)})


def generate_hour_effect(random, rows):
    when = START + pd.to_timedelta(random.integers(0, 200 * 86_400, rows), "s")
    return pd.DataFrame({"when": when, "y": add_label_noise(random, (when.hour >= 2) & (when.hour < 6))})


def generate_join_dates(random, rows):
    days = random.integers(0, 1500, rows)
    return pd.DataFrame(
        {"joined": START + pd.to_timedelta(days, "D"), "y": add_label_noise(random, days > 1200)}
    )


def generate_merchants(random, rows):
    merchant = random.integers(0, 250, rows)
    return pd.DataFrame(
        {"merchant": [f"M{one}" for one in merchant], "y": add_label_noise(random, merchant % 5 == 0)}
    )


def generate_stages(random, rows):
    stage = random.integers(0, 5, rows)
    x, noise = (4 * stage + random.normal(0, 0.7, rows)).round(2), random.normal(size=rows).round(2)
    return pd.DataFrame({"x": x, "noise": noise, "y": [f"s{one}" for one in stage]})


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    monkeypatch.setattr("sigtron_bench.workflows.fit.write_fit_report", lambda *_: None)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("make", "rows", "options", "least"),
    [
        (generate_outlier, 600, LINEAR, 0.9), (generate_outlier, 600, TREES, 0.9),
        (generate_informative_missing, 600, LINEAR, 0.86), (generate_informative_missing, 600, TREES, 0.86),
        (generate_hour_effect, 600, TREES, 0.85), (generate_merchants, 2000, TREES, 0.85),
        (generate_join_dates, 600, (*LINEAR, "--keep", "joined"), 0.87),
        (generate_join_dates, 600, (*TREES, "--keep", "joined"), 0.87),
        (generate_stages, 600, ("--model", "lightgbm+weights", "--keep", "x"), 0.96),
    ],
)  # fmt: skip
@pytest.mark.slow
def test_the_saved_model_finds_the_signal_in_new_rows(tmp_path, make, rows, options, least):
    random = np.random.default_rng(0)
    fit, new = run_fit(make(random, rows), tmp_path, *options, "--outer-folds", 2), make(random, 2000)
    assert balanced_accuracy_score(new["y"], load_model(fit.out).predict(new)) >= least
    assert make is not generate_outlier or "'9999999.0' in line 2" in fit.log


@pytest.mark.filterwarnings("error")
def test_later_dates_get_the_probability_of_the_latest_training_rows(tmp_path):
    table = generate_join_dates(np.random.default_rng(0), 600)
    model = load_model(run_fit(table, tmp_path, *LINEAR, "--outer-folds", 2).out)
    latest = table.nlargest(30, "joined")
    later = latest.assign(joined=latest["joined"] + pd.DateOffset(years=6))
    assert model.predict_proba(later).mean(axis=0) == pytest.approx(
        model.predict_proba(latest).mean(axis=0), abs=0.1
    )


def test_a_config_can_ask_for_the_basic_features(tmp_path):
    fit = run_fit(
        generate_hour_effect(np.random.default_rng(0), 100),
        tmp_path,
        *LINEAR,
        config='features = "basic"',
        status=2,
    )
    assert "No column" in fit.log
