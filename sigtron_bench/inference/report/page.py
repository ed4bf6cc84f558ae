"""Write `fit`'s report as an extension of a run's page, and print its summary."""

import shlex
from pathlib import Path

from sigtron_bench.inference.model_selection import ModelSelection
from sigtron_bench.inference.report import tables as fit_tables
from sigtron_bench.inference.report.summary import build_fit_opening
from sigtron_bench.inference.saved_model import SavedModel
from sigtron_bench.report.build import write_report
from sigtron_bench.report.page.render import PageExtension
from sigtron_bench.report.terminal import print_opening, print_table, print_text
from sigtron_bench.report.text.caveats import list_caveats
lazy from sigtron_bench.inference.report.figures import (
    plot_calibration,
    plot_partial_dependence,
    plot_precision_recall,
)

# The keys of `figure_builders` in `build_fit_extension`, for checking the output paths before any fit.
FIGURE_STEMS = ("figures/precision_recall", "figures/calibration", "figures/partial_dependence")


def write_fit_report(
    selection: ModelSelection, saved: SavedModel, output_directory: Path, jobs: int | None = None
) -> None:
    """Write a run's files, with a page about the model `saved`."""
    write_report(
        selection.table.results, output_directory, extension=build_fit_extension(selection, saved), jobs=jobs
    )


def print_fit(selection: ModelSelection, saved: SavedModel, output_directory: Path) -> None:
    """Print the summary, the table of methods, and the command that applies the saved model."""
    print_opening(build_fit_opening(selection, saved))
    for caveat in list_caveats(selection.table):
        print_text(caveat, "yellow")
    print_table(fit_tables.build_methods_table(selection, saved))
    print_text(f"\nTo apply it: sigtron-bench predict {shlex.quote(str(output_directory))} new.csv")


def build_fit_extension(selection: ModelSelection, saved: SavedModel, figures: bool = True) -> PageExtension:
    """Return the page's parts on the model `saved`. `figures` says whether the report draws any."""
    is_binary = selection.rows.class_count == 2
    has_dependence = any(column.values for column in saved.explanation)
    sections = [
        ("result", "Result", True),
        ("thresholds", "Thresholds", saved.threshold is not None),
        ("coefficients", "Feature importance", True),
        ("calibration", "Calibration", is_binary and figures),
        ("methods", "Methods", True),
    ]
    return PageExtension(
        opening=build_fit_opening(selection, saved),
        template="fit.html",
        sections=sections,
        variables={
            "selection": selection,
            "saved": saved,
            "fit_tables": fit_tables,
            "positive": saved.preprocessor.describe_class(),
        },
        figure_builders={
            "figures/precision_recall": lambda _: (
                plot_precision_recall(selection, saved) if is_binary else None
            ),
            "figures/calibration": lambda _: plot_calibration(selection, saved) if is_binary else None,
            "figures/partial_dependence": lambda _: (
                plot_partial_dependence(saved) if has_dependence else None
            ),
        },
    )
