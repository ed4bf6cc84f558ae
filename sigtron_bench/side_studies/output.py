"""Write a side study's tables, figures and settings."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from sigtron_bench.files import write_csv, write_text
from sigtron_bench.outputs.guard import guard_outputs
from sigtron_bench.report.figures.style import SAVE_OPTIONS_BY_EXTENSION, save_figure
from sigtron_bench.storage.side_studies import FORMAT_VERSION
from sigtron_bench.version import __version__


def list_study_files(study: str, tables: Iterable[str], figures: Iterable[str]) -> list[str]:
    """Return the names of the files that `write_study` writes for these tables and figures."""
    images = [f"{name}.{extension}" for name in figures for extension in SAVE_OPTIONS_BY_EXTENSION]
    return [f"{study}.json", *(f"{name}.csv" for name in tables), *images]


def write_study(
    output_directory: Path,
    study: str,
    settings: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    figures: Mapping[str, Figure],
) -> None:
    """Write `tables` and `figures` under their keys, and `settings` into the JSON file of `study`."""
    with guard_outputs(output_directory, list_study_files(study, tables, figures)):
        for name, table in tables.items():
            write_csv(output_directory / f"{name}.csv", table, float_format="%.10g")
        for name, figure in figures.items():
            save_figure(figure, output_directory / name)
        record = {"format_version": FORMAT_VERSION, "study": study, "version": __version__, **settings}
        write_text(
            output_directory / f"{study}.json", json.dumps(record, indent=2, ensure_ascii=False) + "\n"
        )
