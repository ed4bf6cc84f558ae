"""The CPU time and memory of the default `fit` beside an earlier release's, and how good its forecast is.

    python -m benchmarks.fit_cost [--release COMMIT_OR_DIRECTORY] [--tables ARCHIVE] [--keep FILE]

It fits two generated files with a column of many categories, and the ten tables of `fit_tables.py` if their
archive is given. Times and memory are those of all of a command's processes together.
"""

import argparse
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pandas as pd

from benchmarks.common import check_figure
from benchmarks.fit_tables import TABLES, build_options, unpack
from benchmarks.generated import write_file_with_codes
from benchmarks.processes import RELEASE, ROOT, check_out_release, measure_command, parse_forecast

LARGE, SMALL = "30,000 rows, 800 codes", "1,500 rows, 300 codes"


class Job(NamedTuple):
    path: Path
    options: list[str]


class Cost(NamedTuple):
    """Of one `fit`. The models' CPU seconds are those of `scores.csv`."""

    cpu: float
    wall: float
    gigabytes: float
    linear: float
    trees: float
    forecast_cpu: float
    forecast_wall: float


def measure_fit(code: Path, job: Job, jobs: int) -> Cost:
    """Run the `fit` of the checkout `code`."""
    with TemporaryDirectory() as name:
        arguments = ["fit", job.path, *job.options, "--out", "fit", "--jobs", jobs]
        cost = measure_command(arguments, Path(name), code)
        scores = pd.read_csv(Path(name, "fit", "scores.csv"))
    is_trees = scores["model"].str.startswith("lightgbm")
    linear, trees = scores["seconds"][~is_trees].sum(), scores["seconds"][is_trees].sum()
    return Cost(cost.cpu, cost.wall, cost.total_bytes / 1e9, linear, trees, *parse_forecast(cost.output))


def make_jobs(directory: Path, archive: Path | None) -> dict[str, Job]:
    write_file_with_codes(directory / "small.csv", 1500, 300)
    write_file_with_codes(directory / "large.csv", 30_000, 800)
    jobs = {SMALL: Job(directory / "small.csv", []), LARGE: Job(directory / "large.csv", [])}
    if archive:
        for table in TABLES.to_dict("records"):
            train, _ = unpack(archive, table["table"], directory)
            jobs[table["table"]] = Job(train, build_options(table))
    return jobs


def compile_solver(code: Path, workers: int) -> None:
    """For dense and for sparse features. That happens once after installing, and counts toward no time."""
    with TemporaryDirectory() as directory:
        path = Path(directory, "tiny.csv")
        for categories, model in ((10, "lightgbm+threshold"), (300, "logistic-lbfgs")):
            write_file_with_codes(path, 1500, categories)
            measure_fit(code, Job(path, ["--model", model]), workers)


def measure_all(
    code: Path, jobs: dict[str, Job], workers: int, cache_path: Path | None = None
) -> pd.DataFrame:
    """Return a row of costs for each job. The file `cache_path` stores them between runs."""
    costs = json.loads(cache_path.read_text()) if cache_path and cache_path.exists() else {}
    missing = [name for name in jobs if name not in costs]
    if missing:
        compile_solver(code, workers)
    for name in missing:
        costs[name] = measure_fit(code, jobs[name], workers)._asdict()
        if cache_path:
            cache_path.write_text(json.dumps(costs, indent=1))
    return pd.DataFrame(costs).T.loc[list(jobs)]


def compute_factor(first: pd.Series, second: pd.Series) -> pd.Series:
    return pd.concat([first / second, second / first], axis=1).max(axis=1)


def check_costs(now: pd.DataFrame, then: pd.DataFrame) -> bool:
    print(f"This version\n{now.round(2).to_string()}\n\nThe release\n{then.round(2).to_string()}\n")
    ratios, tables = now / then, now.index.difference([LARGE, SMALL])
    checks = [
        check_figure(f"{LARGE}: CPU time over the release's", ratios["cpu"][LARGE], ceiling=1.3),
        check_figure(f"{LARGE}: memory over the release's", ratios["gigabytes"][LARGE], ceiling=1.3),
    ]
    for name, ratio in (now["linear"] / now["trees"]).drop(LARGE).items():
        checks.append(check_figure(f"{name}: the linear models' time over the trees'", ratio, ceiling=2))
    if len(tables):
        ratio = now["cpu"][tables].sum() / then["cpu"][tables].sum()
        checks.append(check_figure("The ten tables: CPU time over the release's", ratio, ceiling=1.1))
    for kind, words in (("cpu", "CPU time"), ("wall", "waiting")):
        factors = compute_factor(now[kind], now[f"forecast_{kind}"])
        what = f"The factor by which the forecast of {words} is off, at worst ({factors.idxmax()})"
        checks.append(check_figure(what, factors.max(), ceiling=3))
    return all(checks)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--release", default=RELEASE, help="a commit of this repository, or a directory")
    parser.add_argument("--tables", type=Path, help="the archive of the ten tables")
    parser.add_argument("--keep", type=Path, help="a file that keeps the release's figures for the next run")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    with TemporaryDirectory() as name:
        jobs = make_jobs(Path(name), options.tables)
        then = measure_all(check_out_release(options.release, Path(name)), jobs, options.jobs, options.keep)
        now = measure_all(ROOT, jobs, options.jobs)
    return check_costs(now, then)


if __name__ == "__main__":
    sys.exit(not main())
