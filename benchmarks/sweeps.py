"""A sweep of four levels beside a plain run: the command's CPU time, and what it adds to the data folder."""

import sys
import tempfile
from pathlib import Path

from benchmarks.common import check_figure
from benchmarks.processes import measure_command

DATASETS = ["pima", "ionosphere", "statlog-german-credit", "spambase", "ringnorm", "twonorm"]
SWEEPS = ["label_noise=0,0.1,0.2,0.3", "class_ratio=1,3,10,20"]
CONFIG = f"""
datasets = {DATASETS}
models = ["sic", "logistic-lbfgs"]
sic.alphas = [0, "7/8", "8/7", 2]
"""


def count_bytes(directory: Path) -> int:
    return sum(path.stat().st_size for path in directory.rglob("*") if path.is_file())


def main(directory: Path) -> bool:
    (directory / "study.toml").write_text(CONFIG)
    data = directory / "data"

    def measure_cpu_seconds(out: str, *options: str) -> float:
        arguments = ["--config", "study.toml", "--data-dir", data, "--out", out, "--no-figures", *options]
        return measure_command(["run", *arguments], directory).cpu

    measure_cpu_seconds("first", "--repeats", "1")  # prepares the data, and compiles the solver
    plain, features = measure_cpu_seconds("plain"), count_bytes(data / "prepared")
    holds = []
    for sweep in SWEEPS:
        before = count_bytes(data)
        seconds = measure_cpu_seconds(sweep.partition("=")[0], "--sweep", sweep)
        print(f"{sweep}: {seconds:.1f} CPU seconds, and a plain run {plain:.1f}")
        holds.append(check_figure("  Over a plain run's time", seconds / plain, ceiling=4))
        holds.append(
            check_figure(
                "  Disk, over that of the features", (count_bytes(data) - before) / features, ceiling=0.2
            )
        )
    return all(holds)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(scratch)))
