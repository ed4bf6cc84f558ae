"""The table of the hyperparameters that cross-validation chose most often."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from sigtron_bench.analysis.run import RunAnalysis
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.report.tables.text_table import Cell, TextTable
from sigtron_bench.report.text import labels
from sigtron_bench.report.text.caveats import list_notes_for_all_levels, list_search_notes
from sigtron_bench.storage.results import LEVEL


def build_hyperparameters_table(analysis: RunAnalysis) -> TextTable | None:
    """Return a row per dataset and level, and a column for each method that has hyperparameters."""
    if (comparison := analysis.tuning_comparison) is None:
        return None
    table, sweep = comparison.table, analysis.results.manifest.sweep
    values_by_method: dict[str, dict[tuple[str, ...], dict[str, str]]] = {}
    for choice in analysis.hyperparameters.to_dict("records"):
        row_key: tuple[str, ...] = (
            (choice["dataset"], f"{choice[LEVEL]:g}") if sweep else (choice["dataset"],)
        )
        if values := _format_values(table, choice):
            values_by_method.setdefault(choice["method"], {})[row_key] = values
    if not values_by_method:
        return None
    row_keys = sorted(
        dict.fromkeys(row_key for by_row in values_by_method.values() for row_key in by_row),
        key=lambda row_key: comparison.datasets.index(row_key[0]),
    )
    key_header = ["Dataset", labels.capitalize_first(sweep.label)] if sweep else ["Dataset"]
    header, rows = [*key_header], [[*map(Cell, row_key)] for row_key in row_keys]
    for key, by_row in values_by_method.items():
        names = dict.fromkeys(name for values in by_row.values() for name in values)
        header.append(f"{labels.format_method(table.methods[key])}: {', '.join(names)}")
        for row, row_key in zip(rows, row_keys, strict=True):
            row.append(Cell(", ".join(by_row.get(row_key, {}).get(name, "–") for name in names)))
    notes = [
        f"Cross-validation chose by {table.manifest.select_by.label} in each repeat. "
        "A cell has the most frequent combination, in the order of its heading."
    ]
    notes += list_notes_for_all_levels(table) if sweep else list_search_notes(table)
    title = "Hyperparameters that cross-validation chose most often"
    return TextTable(title, header, rows, notes, repeated_columns=(1,) if sweep else ())


def _format_values(table: ScoreTable, choice: Mapping[Hashable, Any]) -> dict[str, str]:
    """Return the grid values, λ and other hyperparameters of a row of `tables/hyperparameters.csv`."""
    values = table.names.get_grid_point(choice["model"]) if table.methods[choice["method"]].grid else {}
    tuned = {"λ": choice["lambda"]} if pd.notna(choice["lambda"]) else {}
    for name, value in (tuned | json.loads(choice["parameters"] or "{}")).items():
        values[name] = f"{value:.3g}" if isinstance(value, float) else str(value)
    return values
