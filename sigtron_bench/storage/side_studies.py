"""Read the tables that a side study wrote, from a run's directory or from the published ones."""

import json
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sigtron_bench.errors import InputError
from sigtron_bench.records import check_version
from sigtron_bench.resources import SIDE_STUDIES

FORMAT_VERSION = 1


class SideStudy(NamedTuple):
    """A side study's main table, its table by dataset, and the `datasets` and `repeats` behind them."""

    table: pd.DataFrame
    by_dataset: pd.DataFrame
    datasets: list[str]
    repeats: int
    is_published: bool


def load_side_study(run_directory: Path, name: str, required_dataset: str | None = None) -> SideStudy:
    """Return the study `name` in `run_directory` if it has `required_dataset`, else the published one."""
    if (run_directory / f"{name}.json").is_file():
        study = _read_side_study(run_directory, name)
        if required_dataset in (None, *study.datasets):
            return study
    return _read_side_study(SIDE_STUDIES, name)


def _read_side_study(directory: Path, name: str) -> SideStudy:
    record_path, by_dataset_path = directory / f"{name}.json", directory / f"{name}-by-dataset.csv"
    try:
        record = json.loads(record_path.read_bytes())
        check_version(record["format_version"], FORMAT_VERSION, record_path)
        table = pd.read_csv(directory / f"{name}.csv", dtype={"alpha": str})
        by_dataset = table if "dataset" in table else pd.read_csv(by_dataset_path, dtype={"alpha": str})
        return SideStudy(
            table, by_dataset, [*record["datasets"]], record["repeats"], directory == SIDE_STUDIES
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"The files of `study {name}` in {directory} are damaged: {error}") from error
