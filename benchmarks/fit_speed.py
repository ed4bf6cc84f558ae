"""The time and memory of `fit` on a small and on a large file, and of `predict`."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.common import (
    build_tasks,
    build_warm_model,
    check_figure,
    measure_cpu_seconds,
    measure_interleaved,
)
from benchmarks.generated import generate_rare_rows, write_file
from benchmarks.processes import measure_command
from sigtron_bench.datasets.user_file import load_file
from sigtron_bench.evaluation.search import Search, score_model
from sigtron_bench.models.base import TrainingRows
from sigtron_bench.readers.spec import DataFile


def time_search(path: Path) -> float:
    """As `run --data` makes it for one SIC model and one repeat, with the rows packed already."""
    model = build_warm_model("sic:7/8,8/7")
    tasks = build_tasks(model, load_file(DataFile(path=path), 0))
    return measure_cpu_seconds(lambda: score_model(model, tasks, Search()), min_seconds=5)


def check_tree_prediction_speed() -> bool:
    """The saved form of the largest candidate, beside LightGBM's own prediction with the same trees."""
    (x, y), model = generate_rare_rows(120_000, 30, 0.1), build_warm_model("lightgbm")
    fitted = model.fit(model.prepare(TrainingRows(x[:20_000], y[:20_000], 2)), model.get_candidates()[-1:])
    (boosted,), saved, new = fitted.by_leaves.values(), fitted.to_saved_form(), x[20_000:]
    works = {
        "ours": lambda: saved.compute_scores(new)[:, 0],
        "peer": lambda: boosted.booster.predict(new, raw_score=True, num_threads=1),
    }
    gap, seconds = np.abs(works["ours"]() - works["peer"]()).max(), measure_interleaved(works, min_seconds=3)
    same = check_figure("Largest difference from LightGBM's scores", gap, ceiling=1e-9)
    return (
        check_figure(
            "Applying saved trees, over LightGBM's time", seconds["ours"] / seconds["peer"], ceiling=1.5
        )
        and same
    )


def main() -> bool:
    with TemporaryDirectory() as name:
        path, out = Path(name, "data.csv"), Path(name, "fit")
        write_file(path, 6000, 11, 0.018)
        seconds, cpu, *_ = measure_command(["fit", path, "--out", "small", "--jobs", 2], Path(name))
        checks = [
            check_figure(f"Seconds for 6,000 × 11 on two cores ({cpu:.0f} of CPU time)", seconds, ceiling=40)
        ]
        write_file(path, 285_000, 30, 0.002)
        search = time_search(path)
        cost = measure_command(["fit", path, "--out", out, "--jobs", 2], Path(name))
        cpu, gigabytes = cost.cpu, cost.largest_process_bytes / 1e9
        checks.append(
            check_figure(
                f"285,000 × 30, {cpu:.0f} CPU seconds, over one search's {search:.2f}",
                cpu / search,
                ceiling=450,
            )
        )
        checks.append(check_figure("GB of its largest process", gigabytes, ceiling=2.5))
        write_file(path, 1_000_000, 30, 0.002)
        turns = [  # so that a busy machine slows both alike
            (
                measure_cpu_seconds(lambda: pd.read_csv(path)),
                measure_command(["predict", out, path, "--out", "predictions.csv"], Path(name)).cpu,
            )
            for _ in range(3)
        ]
        reading, cpu = np.min(turns, axis=0)
        checks.append(
            check_figure(
                f"predict on 1,000,000 × 30, {cpu:.1f} s, over pandas' {reading:.1f}",
                cpu / reading,
                ceiling=4,
                goal=3,
            )
        )
    return all([*checks, check_tree_prediction_speed()])


if __name__ == "__main__":
    sys.exit(not main())
