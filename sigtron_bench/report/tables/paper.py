"""The tables that compare a run with the paper."""

import pandas as pd

from sigtron_bench.analysis import paper
from sigtron_bench.analysis.paper_columns import PAPER_GRID_SIZES, PAPER_PICKS, PAPER_REPEATS
from sigtron_bench.formatting import format_count
from sigtron_bench.models.registry import GRIDS
from sigtron_bench.report.tables.text_table import Cell, Row, TextTable, build_number_cell, drop_empty_columns
from sigtron_bench.report.text import labels
from sigtron_bench.report.text.caveats import describe_outer_folds
from sigtron_bench.storage.manifest import Manifest


def get_paper_label(key: str, guided: object = False) -> str:
    """Return the label of the paper's column `key`. A true `guided` marks it as partly guided."""
    if key in PAPER_PICKS:
        family, rule = PAPER_PICKS[key]
        return labels.format_grid_method(GRIDS[family].label, rule)
    return key + labels.PARTLY_GUIDED if guided else key


def list_departures(manifest: Manifest) -> list[str]:
    """Return a sentence for each setting in which the run of `manifest` differs from the paper's method."""
    notes = []
    for family, size in PAPER_GRID_SIZES.items():
        models = manifest.grids.get(family)
        if models and len(models) != size and set(models) <= set(manifest.models):
            label = GRIDS[family].label
            notes.append(
                f"This run's {label} grid has {format_count(len(models), 'model')}, and the paper's {size}."
            )
    if manifest.select_by.name != "accuracy":
        notes.append(f"This run chose λ by {manifest.select_by.label}, and the paper by accuracy.")
    if manifest.protocol.solver.warm_start:
        notes.append("This run's solver used warm starts and a wider tolerance, unlike the paper's.")
    if manifest.protocol.solver.whiten:
        notes.append("This run's solver whitened the features, unlike the paper's.")
    if getattr(manifest.config, "extend_lambdas", False):
        notes.append("This run's linear models tried larger values of λ than the paper's.")
    if manifest.protocol.stratify:
        notes.append("This run's folds are stratified, unlike those that fit the paper's tables.")
    return notes + describe_outer_folds(manifest)


def build_comparison_table(differences: pd.DataFrame, manifest: Manifest) -> TextTable:
    """Return the table of the run's and the paper's mean for each column of `differences`."""
    means = paper.build_comparison_frame(differences).loc[lambda frame: frame["group"] == "all"]
    rows: list[Row] = []
    our_winners: list[Row] = []
    for row in means.to_dict("records"):
        model = row["model"] if row["picked_in"] else ""
        section = our_winners if model and row["picked_in"] == "run" else rows
        section.append(
            [
                Cell(get_paper_label(row["column"], row.get("guided"))),
                Cell(model),
                build_number_cell(row["datasets"], str(row["datasets"])),
                Cell(row["repeats"]),
                build_number_cell(row["paper"]),
                build_number_cell(row["ours"]),
                build_number_cell(row["difference"], labels.format_signed(row["difference"])),
                build_number_cell(row["mean_absolute_difference"]),
            ]
        )
    notes = ["Both means in a row are over that row's datasets. MAD is the mean absolute difference."]
    if our_winners:
        notes.append("Above the rule, Max models are the paper's. Below it, they are this run's winners.")
    is_top1 = differences["column"].str.endswith("top1")
    if (differences.loc[is_top1, "repeats"] < PAPER_REPEATS).any():
        notes.append(f"With fewer repeats than the paper's {PAPER_REPEATS}, TOP1 tends to lie higher.")
    if (means["picked_in"] != "").any():
        notes.append(labels.format_dagger_note("accuracy"))
    header = ["Column", "Model", "Datasets", "Repeats", "Paper", "Ours", "Diff.", "MAD"]
    title = "Mean test accuracy (%) beside the paper's"
    table = TextTable(title, header, rows, notes + list_departures(manifest), our_winners, text_columns=2)
    return drop_empty_columns(table)


def build_largest_differences_table(differences: pd.DataFrame) -> TextTable:
    """Return the table of the ten datasets with the largest `differences` from the paper."""
    largest = paper.find_largest_differences(differences, 10)
    rows = [
        [
            Cell(row["dataset"]),
            Cell(get_paper_label(row["column"], row.get("guided"))),
            build_number_cell(row["paper"]),
            build_number_cell(row["ours"]),
            build_number_cell(row["difference"], labels.format_signed(row["difference"])),
            Cell(str(row["repeats"])),
            Cell(labels.format_interval(row["lowest"], row["highest"], ".1f") if row["repeats"] > 1 else ""),
        ]
        for row in largest.to_dict("records")
    ]
    header = ["Dataset", "Column", "Paper", "Ours", "Diff.", "Repeats", "Their range"]
    notes = [labels.format_dagger_note("accuracy")] if (largest["picked_in"] != "").any() else []
    title = "The datasets that differ most from the paper, each in its worst column"
    return drop_empty_columns(TextTable(title, header, rows, notes, text_columns=2))
