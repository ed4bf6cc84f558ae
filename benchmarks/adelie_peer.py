"""One model's search beside adelie's ridge path, on the two-class datasets, on one core, in CPU time.

    python3.12 -m venv /tmp/adelie && /tmp/adelie/bin/pip install adelie ipython
    python -m benchmarks.adelie_peer /tmp/adelie/bin/python

adelie has no wheel for this project's Python, so it runs in a second process. The two take turns.
"""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.common import build_tasks, build_warm_model, check_figure, load, measure_cpu_seconds
from benchmarks.peers import STRONGEST_FIRST, build_study_folds
from benchmarks.search import SIC
from sigtron_bench.datasets.dataset import Dataset
from sigtron_bench.datasets.suites.registry import select_datasets
from sigtron_bench.evaluation.search import Search, score_model

TRY_COUNT = 5


def measure_peer(peer: subprocess.Popen, data: Dataset, dtype: str, path: Path) -> float:
    """Return the CPU seconds of the search of the process `peer` on `data`, which it reads from `path`."""
    is_held_out = [np.isin(np.arange(len(data.y_train)), rows) for _, rows in build_study_folds(data)]
    x = data.x_train.astype(dtype)
    np.savez(path, x=x, y=data.y_train, is_held_out=is_held_out, lambdas=STRONGEST_FIRST)
    print(path, file=peer.stdin, flush=True)
    return float(peer.stdout.readline())


def main(python: str) -> bool:
    model, records = build_warm_model(SIC), []
    names = [name for name in select_datasets(["two-class"]) if name != "miniboone"]
    command = [python, "-P", Path(__file__).with_name("adelie_search.py")]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with TemporaryDirectory() as name, subprocess.Popen(command, env=environment, text=True, **pipes) as peer:
        for data in load(names):
            search = partial(score_model, model, build_tasks(model, data), Search())
            for _ in range(TRY_COUNT):
                seconds = {
                    dtype: measure_peer(peer, data, dtype, Path(name, "rows.npz"))
                    for dtype in ("float32", "float64")
                }
                records.append(
                    {"dataset": data.name, "ours": measure_cpu_seconds(search, max_tries=1)} | seconds
                )
    totals = pd.DataFrame(records).groupby("dataset").min().sum()
    print(f"CPU seconds on {len(names)} datasets\n{totals.round(2).to_string()}")
    ratio = totals.drop("ours").min() / totals["ours"]
    return check_figure("Times as fast as adelie in its faster precision", ratio, floor=1.5, goal=2)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1]))
