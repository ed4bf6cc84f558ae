import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from sigtron_bench.execution import csvc_timing, forecast
from sigtron_bench.execution.config import load_config
from sigtron_bench.execution.study import resolve_study
from sigtron_bench.models.libsvm import CsvcModel
from tests.runs.commands import invoke


@pytest.fixture
def large_file(tmp_path):
    """7,000 training rows, of which 7 are positive."""
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(10_000, 2)), columns=["a", "b"])
    table.assign(label=(np.arange(10_000) % 1000 == 0).astype(int)).to_csv(
        tmp_path / "large.csv", index=False
    )
    return tmp_path / "large.csv"


@pytest.fixture
def quadratic_fits(monkeypatch):
    """In place of LIBSVM and the clock: a cell takes 10⁻⁷ seconds for each pair of rows."""
    clock = SimpleNamespace(now=0.0, process_time=lambda: clock.now)

    def fit(model, prepared, cells):
        assert set(prepared.rows.y) == {0, 1}
        clock.now += 1e-7 * len(cells) * len(prepared.rows.y) ** 2
        return SimpleNamespace(score_rows=lambda held_out: None)

    monkeypatch.setattr(CsvcModel, "fit", fit)
    monkeypatch.setattr(csvc_timing, "time", clock)


@pytest.mark.parametrize(("spec", "rows"), [("csvc", 7000), ("csvc+undersample", 14)])
def test_timed_samples_are_carried_on_to_all_rows_cells_and_folds(large_file, quadratic_fits, spec, rows):
    options = {
        "data": [{"path": large_file, "test_size": 0.3}],
        "datasets": [],
        "data_dir": large_file.parent,
        "models": [spec],
    }
    study = resolve_study(load_config("quick", options))
    low, likely, high = csvc_timing.estimate_csvc_seconds(study.models[0], study.datasets[0], folds=4)
    assert likely == pytest.approx(4 * 400 * 1e-7 * (rows * 3 / 4) ** 2)
    assert low < likely < high


def test_a_dry_run_gives_a_range_and_says_how_to_leave_csvc_out(large_file, monkeypatch):
    monkeypatch.setattr(
        forecast, "estimate_csvc_seconds", lambda *_: csvc_timing.TimeRange(7200, 14_400, 36_000)
    )
    models = ("--model", "csvc", "--model", "svm", "--repeats", 2, "--jobs", 2)
    output = invoke(
        "run", "--data", large_file, *models, "--dry-run", "--out", large_file.parent / "out"
    ).stdout
    assert "roughly 4.0 hours to 20 hours of CPU time: 2.0 hours to 10 hours with 2 workers" in output
    assert "timed fits" in output
    assert "100% of that time goes to csvc. To leave it out, name the others: --model svm" in output


@pytest.mark.slow
def test_without_the_data_it_says_that_it_guesses(tmp_path):
    indices = ("--out", tmp_path / "out", "--data-dir", tmp_path / "data")
    output = invoke("run", "--config", "paper", "--dry-run", *indices).stdout
    assert "is only a guess" in output and "timed fits to samples" not in output
    assert "of that to miniboone, " in output


def test_a_sweeps_levels_add_to_the_forecast_beyond_their_fits(tmp_path):
    def forecast_seconds(level_count):
        levels = ",".join(str(index / 1000) for index in range(level_count))
        options = ("--dataset", "sklearn-iris", "--model", "logistic-lbfgs", "--repeats", 1, "--dry-run")
        output = invoke("run", *options, "--sweep", f"label_noise={levels}", "--out", tmp_path).stdout
        assert "1 of 1 scores" in output  # no level changes any of the 75 labels
        return float(re.search(r"roughly ([\d.]+) seconds", output)[1])

    assert forecast_seconds(6) > forecast_seconds(2)
