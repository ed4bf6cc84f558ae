"""The time that `--dry-run` gives, beside the time that the work takes."""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks.common import check_figure, get_data_options
from benchmarks.generated import write_file
from benchmarks.stored_times import load_exhaustive_scores
from sigtron_bench.execution.config import load_config
from sigtron_bench.execution.csvc_timing import estimate_csvc_seconds
from sigtron_bench.execution.plan import make_plan
from sigtron_bench.execution.study import resolve_study
from sigtron_bench.execution.unit import compute_unit, initialize_model
from sigtron_bench.models.libsvm import CsvcModel
from sigtron_bench.models.settings import POWERS_OF_TWO
from sigtron_bench.resources import REFERENCE
from sigtron_bench.storage.result_files import read_results
from sigtron_bench.storage.run_directory import open_store_copy

# LIBLINEAR fits each λ on its own, so every fifth will do. With all of them `svm` takes 20 minutes.
SOME_LAMBDAS = {"lambdas": POWERS_OF_TWO[2::5]}
CHOICES: dict[str, dict[str, Any]] = {
    "sic": {"sic": {"alphas": ["1/2", "8/7"]}},
    "focal": {"focal": {"pis": [0.1, 0.9], "gammas": [2]}},
    "logistic-lbfgs": {},
    "logistic": SOME_LAMBDAS,
    "l2svm": SOME_LAMBDAS,
    "svm": SOME_LAMBDAS,
}
COSTLIEST = 10


def check_large_file(directory: Path) -> bool:
    write_file(directory / "large.csv", 285_000, 30, 0.002)
    shared = {
        "data": [{"path": directory / "large.csv"}],
        "datasets": [],
        "data_dir": directory,
        "repeats": 1,
    }
    held_out = []
    for spec, choices in CHOICES.items():
        with open_store_copy(directory) as store:
            study = resolve_study(load_config("quick", shared | choices | {"models": [spec]}))
            plan = make_plan(study, study.iter_requests(), store)
        initialize_model(plan.units[0].models[0])
        started = time.process_time()
        outcomes = [outcome for unit in plan.units for outcome in compute_unit(unit)]
        if failures := [outcome for outcome in outcomes if isinstance(outcome, str)]:
            sys.exit(failures[0])
        taken = time.process_time() - started
        what = f"{spec}: {plan.seconds:.1f} s foreseen and {taken:.1f} s taken, apart by a factor of"
        held_out.append(check_figure(what, max(taken / plan.seconds, plan.seconds / taken), ceiling=3))
    return all(held_out)


def check_csvc_range() -> bool:
    """The truth is the reference's first repeat, since these searches take an hour."""
    exhaustive = load_exhaustive_scores(read_results(REFERENCE)).query("repeat == 0")
    taken = exhaustive.set_index("dataset")["seconds"].nlargest(COSTLIEST)
    study = resolve_study(
        load_config("paper", get_data_options() | {"datasets": list(taken.index), "models": ["csvc"]})
    )
    (model,) = study.models
    assert isinstance(model, CsvcModel)
    inside, started = 0, time.process_time()
    for dataset in study.datasets:
        low, _, high = estimate_csvc_seconds(model, dataset, study.config.folds)
        inside += low <= taken[dataset.name] <= high
        print(
            f"csvc on {dataset.name}: {low:.0f} to {high:.0f} s foreseen, {taken[dataset.name]:.0f} s taken"
        )
    print(f"The samples took {(time.process_time() - started) / COSTLIEST:.1f} s for each dataset")
    return check_figure(f"Of {COSTLIEST}, inside their range", inside, floor=8)


if __name__ == "__main__":
    with TemporaryDirectory() as name, threadpool_limits(1):
        sys.exit(not all([check_csvc_range(), check_large_file(Path(name))]))
