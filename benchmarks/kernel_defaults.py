"""How the kernel's defaults were chosen: cross-validated accuracy and CPU time. No test row is scored."""

import time

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import build_tasks, load
from sigtron_bench.datasets.suites.registry import select_datasets
from sigtron_bench.evaluation.search import Search, select_candidate
from sigtron_bench.models.registry import resolve_models
from sigtron_bench.models.settings import ModelSettings

VARIANTS = {
    "the defaults": {},
    "200 landmarks": {"rbf": {"landmarks": 200}},
    "800 landmarks": {"rbf": {"landmarks": 800}},
    "without the largest γ": {"rbf": {"gammas": [2.0**power for power in range(-5, 2, 2)]}},
    "γ from 2⁻⁷ to 2⁵": {"rbf": {"gammas": [2.0**power for power in range(-7, 6, 2)]}},
    "a tenth of the tolerance": {"solver": {"tol": 1e-3}},
}


def main() -> None:
    datasets = load([name for name in select_datasets(["all"]) if name != "miniboone"][::4])
    rows = []
    for variant, settings in VARIANTS.items():
        (model,) = resolve_models(["logistic-lbfgs@rbf"], ModelSettings.model_validate(settings))
        model.warm_up()
        for data in datasets:
            started = time.process_time()
            accuracy = select_candidate(model, build_tasks(model, data), Search()).cv_accuracy
            rows.append((variant, accuracy, time.process_time() - started))
    table = pd.DataFrame(rows, columns=["variant", "accuracy", "seconds"]).groupby("variant", sort=False)
    print(f"{len(datasets)} datasets\n{table.agg({'accuracy': 'mean', 'seconds': 'sum'}).round(2)}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
