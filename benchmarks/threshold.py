"""What `+threshold` adds to a model's search, on the `rare` datasets, in CPU time on one core.

The arguments are sources, as for --source. Without any, the data is downloaded.
"""

import sys
from collections.abc import Sequence
from functools import partial

import pandas as pd

from benchmarks.common import (
    build_tasks,
    build_warm_model,
    check_figure,
    get_data_options,
    measure_cpu_seconds,
)
from sigtron_bench.datasets.prepare import prepare_datasets
from sigtron_bench.datasets.suites.registry import select_datasets
from sigtron_bench.evaluation.metrics import BALANCED_ACCURACY
from sigtron_bench.evaluation.search import Search, score_model


def main(sources: Sequence[str]) -> bool:
    datasets, held_out = (
        prepare_datasets(select_datasets(["rare"]), get_data_options()["data_dir"], sources)[0],
        [],
    )
    for spec in ("logistic-lbfgs", "sic:7/8,8/7"):
        models, rows = [build_warm_model(spec), build_warm_model(f"{spec}+threshold")], []
        for dataset in datasets:
            tasks = build_tasks(models[0], dataset.load(), stratify=True)
            rows.append(
                [
                    measure_cpu_seconds(
                        partial(score_model, model, tasks, Search(BALANCED_ACCURACY)), max_tries=5
                    )
                    for model in models
                ]
            )
        plain, tuned = (pd.Series(column) for column in zip(*rows, strict=True))
        what = f"{spec} with over without, on {len(rows)} datasets (at worst {(tuned / plain).max():.2f})"
        held_out.append(check_figure(what, tuned.sum() / plain.sum(), ceiling=1.5))
    return all(held_out)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
