import joblib
import pytest

from sigtron_bench import progress
from sigtron_bench.execution.local import get_default_job_count
from tests.runs.commands import NO_REPORT, call, wait_until

GROWING = """
import os, time
from pathlib import Path
from sklearn.naive_bayes import GaussianNB

KEPT = []


class Growing(GaussianNB):
    def fit(self, x, y):
        if len(KEPT) in (5, 10):  # in the second and the third unit, each later than loky's next look
            time.sleep(1.1)
        KEPT.append(b"1" * (350_000_000 if len(KEPT) == 5 else 0))
        if len(x) <= 75:  # iris, and not the fixed rows that identify the code in another process
            Path(__file__).with_name(f"{os.getpid()}.worker").touch()
        return super().fit(x, y)
"""


@pytest.mark.parametrize(("granted", "jobs"), [("3", 3), ("99", 8), ("", 8), ("0", 8), ("4(x2)", 8)])
def test_no_more_workers_start_than_slurm_grants(monkeypatch, granted, jobs):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", granted)
    assert get_default_job_count() == jobs


@pytest.mark.slow
def test_a_worker_that_grows_is_kept(tmp_path):
    (tmp_path / "growing.py").write_text(GROWING)
    (tmp_path / "growing.toml").write_text(
        'datasets = "sklearn-iris"\nmodels = "growing"\nrepeats = 4\nout = "out"\njobs = 1\n'
        'own_models = [{ name = "growing", estimator = "growing.Growing" }]\n'
    )
    assert "leak" not in call("run", "--config", tmp_path / "growing.toml", *NO_REPORT)
    assert len(list(tmp_path.glob("*.worker"))) == 1


def test_progress_shows_life_while_no_unit_ends(monkeypatch, caplog):
    monkeypatch.setattr("sigtron_bench.progress.SHORTEST_PAUSE_SECONDS", 0.01)
    monkeypatch.setattr("sigtron_bench.progress._TICK_SECONDS", 0.01)
    with (
        caplog.at_level("INFO", "sigtron_bench"),
        progress.show_fit_progress(1, 9),
    ):
        wait_until(lambda: "0 of 1 units, still working" in caplog.text)
