"""The table of the scores in which two runs differ most."""

import pandas as pd

from sigtron_bench.report.tables.text_table import Cell, TextTable, build_number_cell
from sigtron_bench.report.text.labels import format_number

_MAX_ROW_COUNT = 10


def build_disagreement_table(differing: pd.DataFrame) -> TextTable:
    """Return the table of the rows of `differing` with the largest `gap` between two runs."""
    rows = [
        [
            *(Cell(str(row[name])) for name in ("dataset", "model", "metric", "repeat")),
            build_number_cell(row["first"]),
            build_number_cell(row["second"]),
            build_number_cell(row["gap"], format_number(row["gap"], ".3g")),
        ]
        for row in differing.nlargest(_MAX_ROW_COUNT, "gap").to_dict("records")
    ]
    header = ["Dataset", "Model", "Metric", "Repeat", "This run", "Other", "Gap"]
    return TextTable("The scores that differ most, each in its worst metric", header, rows, text_columns=3)
