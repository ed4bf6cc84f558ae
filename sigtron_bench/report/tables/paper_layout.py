"""The paper's tables, filled with a run's numbers."""

import pandas as pd

from sigtron_bench.analysis.paper_columns import PAPER_COLUMNS, PAPER_MODELS
from sigtron_bench.analysis.paper_layout import PaperLayout
from sigtron_bench.analysis.summaries import format_repeat_range
from sigtron_bench.formatting import format_count, format_list
from sigtron_bench.report.tables.paper import get_paper_label, list_departures
from sigtron_bench.report.tables.text_table import Cell, Row, TextTable, build_number_cell
from sigtron_bench.report.text import labels
from sigtron_bench.report.text.caveats import describe_guided_searches

SIZE_HEADINGS = {
    "instances": "Rows",
    "train": "Training",
    "test": "Test",
    "dim": "Features",
    "classes": "Classes",
}
RATIO_HEADINGS = {
    "rc": "r_c, all",
    "rsc": "r_sc, all",
    "rc_train": "r_c, training",
    "rsc_train": "r_sc, training",
    "rc_test": "r_c, test",
    "rsc_test": "r_sc, test",
}


def build_summary_table(layout: PaperLayout) -> TextTable:
    """Return the paper's summary table: a row of means per dataset group, in its twelve columns."""
    means = layout.compute_group_means().dropna(how="all")
    rows = []
    for group, group_means in means.iterrows():
        name = f"{labels.GROUP_NAMES[str(group)]} ({len(layout.list_datasets(str(group)))})"
        rows.append(_build_number_row(labels.capitalize_first(name), group_means))
    values = {key: layout.table.manifest.models[model].grid_values for key, model in layout.models.items()}
    models = [Cell(",".join(values.get(key, ()))) for key in PAPER_COLUMNS]
    seconds = [
        build_number_cell(value, labels.format_number(value, ",.1f")) for value in layout.compute_seconds()
    ]
    lower_rows = [[Cell("Model"), *models], [Cell("CPU seconds"), *seconds]]
    notes = [
        "A model is α₊,α₋ for SIC and π,γ,ξ for the focal loss.",
        "CPU time is for one repeat on all datasets: the whole grid's for TOP1, and otherwise one model's.",
    ]
    counts = layout.accuracy.count()
    if counts[counts > 0].nunique() > 1:
        lower_rows.append([Cell("Datasets"), *(Cell(str(count) if count else "") for count in counts)])
        notes.append("Each mean is over the datasets that its column has, so not all can be compared.")
    title = f"Mean test accuracy (%) on {format_count(len(layout.accuracy), 'dataset')}"
    return TextTable(title, _build_header(layout, "Datasets"), rows, notes + _list_notes(layout), lower_rows)


def build_accuracy_table(layout: PaperLayout, group: str) -> TextTable:
    """Return the paper's table of accuracies on each dataset of `group`."""
    accuracy = layout.accuracy.loc[layout.list_datasets(group)]
    rows = [_build_number_row(str(name), values) for name, values in accuracy.iterrows()]
    notes = _list_notes(layout)
    if layout.models:
        notes.append(f"The Max models are, in order, {format_list(layout.models.values())}.")
    title = f"Test accuracy (%) on {labels.format_dataset_count(group, len(accuracy))}"
    return TextTable(
        title, _build_header(layout, "Dataset"), rows, notes, [_build_number_row("Mean", accuracy.mean())]
    )


def build_sizes_table(layout: PaperLayout, group: str) -> TextTable:
    """Return the paper's table of the sizes and imbalance ratios of each dataset of `group`."""
    frame = layout.build_sizes_frame(group)
    ratios = [name for name in RATIO_HEADINGS if name in frame or f"{name}_min" in frame]
    rows = []
    for record in frame.to_dict("records"):
        row = [Cell(record["dataset"]), *(Cell(f"{record[size]:,}") for size in SIZE_HEADINGS)]
        for ratio in ratios:
            if group == "two":
                row.append(build_number_cell(record[ratio]))
            else:
                row.append(
                    Cell(labels.format_interval(record[f"{ratio}_min"], record[f"{ratio}_max"], ".2f"))
                )
        rows.append(row)
    notes = [labels.RATIOS_NOTE]
    if group == "multi":
        notes.append("Each is given as its range over the one-vs-all problems.")
    header = ["Dataset", *SIZE_HEADINGS.values(), *(RATIO_HEADINGS[ratio] for ratio in ratios)]
    return TextTable(
        f"Sizes and imbalance ratios of {labels.format_dataset_count(group, len(frame))}", header, rows, notes
    )


def _build_number_row(name: str, values: pd.Series) -> Row:
    return [Cell(name), *map(build_number_cell, values)]


def _build_header(layout: PaperLayout, first: str) -> list[str]:
    guided = [key for key, method in layout.table.methods.items() if method.guided_on]
    return [first, *(get_paper_label(key, key in guided) for key in PAPER_COLUMNS)]


def _list_notes(layout: PaperLayout) -> list[str]:
    table = layout.table
    repeats = layout.per_repeat.groupby(level="dataset").count().stack()
    notes = [
        f"A score is the mean of {format_count(format_repeat_range(repeats[repeats > 0]), 'repeat')}.",
        labels.format_dagger_note("accuracy"),
    ]
    paper_models = [PAPER_MODELS[key] for key in layout.models if key not in table.methods]
    if paper_models:
        notes.append(
            f"The paper picked {format_list(paper_models)}. This run lacks the whole grid to pick from."
        )
    return notes + describe_guided_searches(table) + list_departures(table.manifest)
