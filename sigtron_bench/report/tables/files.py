"""Write tables as CSV, LaTeX and Markdown files."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from sigtron_bench.files import write_csv, write_text
from sigtron_bench.report.tables.latex import render_latex
from sigtron_bench.report.tables.markdown import render_markdown
from sigtron_bench.report.tables.text_table import TextTable

# Six significant digits are enough for a reader, and few enough that all processors agree on them.
_FLOAT_FORMAT = "%.6g"


def write_tables(
    typeset_tables: dict[str, list[TextTable]],
    frames: dict[str, pd.DataFrame],
    output_directory: Path,
    label_prefix: str = "",
) -> None:
    """Write both kinds of table, each keyed by its path without extension. Delete the files of empty ones."""
    # LaTeX comes first, since the signature of metrics.tex identifies metrics.csv too.
    for stem, tables in typeset_tables.items():
        if tables:
            write_text(output_directory / f"{stem}.tex", render_latex(tables, label_prefix + Path(stem).name))
            write_text(output_directory / f"{stem}.md", render_markdown(tables))
        else:
            delete_files(output_directory, stem, ("tex", "md"))
    for stem, frame in frames.items():
        if frame.empty:
            delete_files(output_directory, stem, ("csv",))
        else:
            write_csv(output_directory / f"{stem}.csv", frame, _FLOAT_FORMAT)


def delete_files(output_directory: Path, stem: str, extensions: Iterable[str]) -> None:
    """Delete the file `stem` with each of `extensions`, where it exists."""
    for extension in extensions:
        (output_directory / f"{stem}.{extension}").unlink(missing_ok=True)
