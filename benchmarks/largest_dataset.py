"""The whole path of the study's largest dataset, on a generated stand-in of `miniboone`'s shape.

    python -m benchmarks.largest_dataset [--directory DIRECTORY] [OPTION_OF_RUN ...]

A loopback server has the files in the published layout, and the catalog gets an entry for them. One command
then downloads and prepares them, runs one repeat of the preset `workstation`, and writes the report.
The accuracies say nothing about `miniboone`, so the benchmark prints only a check of the task's difficulty.
"""

import argparse
import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.stats import zscore

from benchmarks.common import check_figure
from benchmarks.processes import measure_python, parse_forecast
from sigtron_bench.datasets.suites.catalog import CatalogEntry, CatalogFile
from sigtron_bench.datasets.suites.registry import get_entry

NAME = "stand-in"
DIMENSIONS = get_entry("miniboone").dimensions
MINORITY_SHARE = 0.28
RUN_WITH_ENTRY = """
import pickle, sys
from sigtron_bench.cli import main
from sigtron_bench.datasets.suites.registry import SUITES
with open("entry.pickle", "rb") as file:
    entry = pickle.load(file)
SUITES["delgado"].catalog[entry.name] = entry
main(sys.argv[1:])
"""


def generate_rows() -> tuple[np.ndarray, np.ndarray]:
    """Return standardized mixtures of Student's t variables, and labels with a nonlinear part."""
    random = np.random.default_rng(0)
    row_count, feature_count = DIMENSIONS.train + DIMENSIONS.test, DIMENSIONS.features
    factors = random.standard_t(4, size=(row_count, 12))
    x = factors @ random.normal(size=(12, feature_count))
    x += 0.5 * random.standard_t(3, size=(row_count, feature_count))
    risk = factors[:, :6].sum(axis=1) + 1.3 * np.tanh(factors[:, 6] * factors[:, 7])
    risk += 0.55 * random.logistic(size=row_count)
    return zscore(x, ddof=1), (risk < np.quantile(risk, 1 - MINORITY_SHARE)).astype(int)


def write_published_files(mirror: Path) -> CatalogEntry:
    """Write the stand-in's directory into `mirror`, and return its catalog entry."""
    directory = mirror / NAME
    directory.mkdir(parents=True, exist_ok=True)
    x, y = generate_rows()
    table = pd.DataFrame(x, range(1, len(y) + 1)).rename(columns=lambda index: f"f{index + 1}")
    table.assign(clase=y).to_csv(directory / f"{NAME}_R.dat", sep="\t", float_format="%g")
    (directory / f"{NAME}.txt").write_text(f"n_arquivos= 1\nfich1= {NAME}_R.dat\n")
    halves = np.random.default_rng(1).permutation(len(y)).reshape(2, -1)
    np.savetxt(directory / "conxuntos.dat", halves, fmt="%d")
    files = tuple(
        CatalogFile(f"{NAME}/{path.name}", None, hashlib.sha256(path.read_bytes()).hexdigest(), "", depth=2)
        for path in sorted(directory.iterdir())
    )
    return CatalogEntry(NAME, DIMENSIONS, ("two-class",), files)


@contextmanager
def serve_directory(directory: Path) -> Iterator[str]:
    """Serve `directory` on loopback, and yield its URL."""
    handler = partial(SimpleHTTPRequestHandler, directory=directory)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def check_whole_path(directory: Path, run_options: list[str]) -> bool:
    """Run the study of the stand-in in `directory`, and return whether its figures hold."""
    (directory / "entry.pickle").write_bytes(pickle.dumps(write_published_files(directory / "mirror")))
    command = ["-c", RUN_WITH_ENTRY, "run", "--config", "workstation", "--dataset", NAME, "--repeats", "1"]
    command += ["--data-dir", "data", "--out", "run", *run_options]
    os.environ.pop("SIGTRON_BENCH_SOURCE", None)
    with serve_directory(directory / "mirror") as url:
        for variable in ("MIRROR", "MIRROR_ARCHIVE", "FALLBACK"):
            os.environ[f"SIGTRON_BENCH_{variable}"] = url
        forecast_seconds, _ = parse_forecast(measure_python([*command, "--dry-run"], directory).output)
        cost = measure_python(command, directory)
    scores = pd.read_csv(directory / "run" / "scores.csv")
    print(f"{len(scores)} scores in {cost.cpu / 60:.1f} CPU minutes, and {cost.wall / 60:.1f} of wall time")
    minutes = scores["seconds"].groupby(scores["model"].str.partition(":")[0]).sum() / 60
    print(minutes.round(1).to_string(header=False))
    control_accuracy = scores.set_index("model")["accuracy"]["logistic-lbfgs"]
    forecast_ratio = forecast_seconds / cost.cpu
    holds = [
        check_figure("The control's distance from 90% accuracy", abs(control_accuracy - 90), ceiling=1),
        check_figure("GB in the largest process", cost.largest_process_bytes / 1e9, ceiling=4),
        check_figure(
            f"The forecast's error factor, at {forecast_seconds / 60:.0f} CPU minutes",
            max(forecast_ratio, 1 / forecast_ratio),
            ceiling=2,
        ),
    ]
    return all(holds) and (directory / "run" / "report.html").exists()


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--directory", type=Path, help="a new directory in which to keep the files")
    options, run_options = parser.parse_known_args()
    with TemporaryDirectory() as temporary_directory:
        directory = (options.directory or Path(temporary_directory)).resolve()
        directory.mkdir(exist_ok=True)
        return check_whole_path(directory, run_options)


if __name__ == "__main__":
    sys.exit(not main())
