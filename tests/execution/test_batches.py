"""Short units travel in batches, and a worker imports a family's libraries only if that pays."""

import subprocess
import sys
import time
from contextlib import closing
from dataclasses import replace

import pytest

from sigtron_bench.execution import local, unit
from sigtron_bench.execution.local import LocalWorkers
from sigtron_bench.execution.worker import Worker
from sigtron_bench.models.remedies.builtin import BalancedWeights
from tests.runs.commands import plan
from tests.shortcuts import workers_in_this_process


@pytest.fixture
def units(tmp_path):
    """Twelve units with an estimate of 30 ms each."""
    options = {"datasets": ["sklearn-iris"], "models": ["logistic-lbfgs"], "repeats": 12}
    return [replace(each, seconds=0.03) for each in plan("quick", tmp_path, **options).units]


def run_batches(units, jobs=1):
    with workers_in_this_process(), closing(LocalWorkers(jobs, time_limit=None)) as workers:
        return list(workers.run(units, budget=1e10))


def list_repeats(batches):
    return [[each.repeat for each, _ in batch] for batch in batches]


def test_a_batch_gives_the_scores_of_its_single_units(units):
    batches = run_batches(units)
    assert list_repeats(batches) == [[0, 1, 2], [3, 4, 5], [6, 7, 8], [9, 10, 11]]
    for each, (score,) in (pair for batch in batches for pair in batch):
        (expected,) = unit.compute_unit(each)
        assert (score.lam, score.cv_score, score.metrics) == (
            expected.lam,
            expected.cv_score,
            expected.metrics,
        )


def test_the_models_of_a_unit_split_the_time_of_their_remedy(tmp_path, monkeypatch):
    options = {"datasets": ["sklearn-iris"], "models": ["sic+weights"], "sic": {"alphas": [0, 2]}}
    (shared,) = plan("quick", tmp_path, repeats=1, **options).units
    elapsed = [0.0]

    def transform_in_one_second(remedy, rows, seed):
        elapsed[0] += 1
        return rows

    monkeypatch.setattr(BalancedWeights, "transform_rows", transform_in_one_second)
    monkeypatch.setattr(time, "process_time", lambda: elapsed[0])
    # Four folds and the refit, for four models.
    assert [score.seconds for score in unit.compute_unit(shared)] == [5 / 4] * 4


def test_a_slow_batch_returns_early_and_loses_no_unit(units, monkeypatch):
    monkeypatch.setattr(unit, "_MAX_BATCH_SECONDS", -1)
    assert list_repeats(run_batches(units)) == [[repeat] for repeat in range(12)]


def test_no_unit_of_a_batch_needs_more_memory_than_the_first(units):
    units[1] = replace(units[1], memory=units[0].memory + 1)
    assert list_repeats(run_batches(units[:4])) == [[0], [1, 2, 3]]


def test_an_error_fails_only_its_own_unit(units, monkeypatch):
    prepare_tasks = unit.prepare_tasks

    def fail_in_one_repeat(model, split, class_count, rule, *arguments):
        if rule.repeat == 1:
            raise MemoryError("no room")
        return prepare_tasks(model, split, class_count, rule, *arguments)

    monkeypatch.setattr(unit, "prepare_tasks", fail_in_one_repeat)
    (batch,) = run_batches(units[:3])
    assert [isinstance(outcome, str) and "no room" in outcome for _, (outcome,) in batch] == [
        False,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("estimated_seconds", "start_seconds", "worker_count"),
    [(0.2, 60, 1), (100, 60, 2), (0.2, 0.5, 2)],
    ids=["short", "long", "underestimated"],
)
def test_a_second_worker_starts_only_for_enough_work(
    units, monkeypatch, estimated_seconds, start_seconds, worker_count
):
    used_workers = set()

    def run(worker, batch):
        used_workers.add(worker)
        deadline = time.monotonic() + (20 if worker_count == 2 else 0.02)
        while len(used_workers) < 2 and time.monotonic() < deadline:
            time.sleep(0.005)
        return [each.make_failures("not fitted") for each in batch]

    monkeypatch.setattr(Worker, "run", run)
    monkeypatch.setattr(local, "WORKER_START_SECONDS", start_seconds)
    run_batches([replace(each, seconds=estimated_seconds) for each in units[:3]], jobs=2)
    assert len(used_workers) == worker_count


@pytest.mark.slow
def test_scikit_learn_works_after_its_imports_were_deferred():
    script = """
import sys
from sigtron_bench.models.remedies.builtin import SMOTE
SMOTE.warm_up()
assert "imblearn.over_sampling" in sys.modules
assert not {"scipy.stats", "sklearn.ensemble", "pandas"} & set(sys.modules)
assert (sys.get_lazy_imports(), sys.get_lazy_imports_filter()) == ("normal", None)
for name, module in list(sys.modules.items()):
    if name.startswith(("sklearn", "imblearn")):
        for attribute in list(vars(module)):
            getattr(module, attribute)
from imblearn.combine import SMOTEENN
from imblearn.pipeline import make_pipeline
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
pipeline = make_pipeline(SMOTEENN(random_state=0), LogisticRegression(max_iter=500))
search = GridSearchCV(pipeline, {"logisticregression__C": [1, 10]})
assert search.fit(*load_iris(return_X_y=True, as_frame=True)).best_score_ > 0.9
"""
    subprocess.run([sys.executable, "-c", script], check=True)
