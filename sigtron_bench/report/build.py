"""Write the files that are derived from a run's scores. docs/reference/report.md describes them."""

import logging
from pathlib import Path

import pandas as pd

from sigtron_bench.analysis.run import RunAnalysis, analyze_run
from sigtron_bench.analysis.selection import DEFAULT_SELECTION, MethodSelection
from sigtron_bench.errors import InputError, format_option
from sigtron_bench.files import write_text
from sigtron_bench.outputs.guard import guard_outputs
from sigtron_bench.report.contents import (
    FIGURE_EXTENSIONS,
    PAGE_NAME,
    FigureBuilders,
    add_extensions,
    get_csv_builders,
    get_figure_builders,
    get_report_metrics,
    get_typeset_builders,
    list_report_files,
)
from sigtron_bench.report.figures.saving import SaveFigure, open_figure_saver
from sigtron_bench.report.page.render import PageExtension, render_page
from sigtron_bench.report.tables.files import delete_files, write_tables
from sigtron_bench.report.tables.text_table import TextTable
from sigtron_bench.storage.results import Results
lazy from sigtron_bench.report.figures.style import use_figure_style

logger = logging.getLogger(__name__)


def write_report(
    results: Results,
    output_directory: Path,
    metric: str | None = None,
    per_dataset: bool = False,
    *,
    figures: bool = True,
    selection: MethodSelection = DEFAULT_SELECTION,
    extension: PageExtension | None = None,
    jobs: int | None = None,
) -> RunAnalysis:
    """Write the tables, figures and page of a run or a sweep, and return the analysis that the page shows.

    Parameters
    ----------
    metric : str, optional
        By default the page shows the run's `select_by`, and the files of accuracy are written too.
    per_dataset : bool
        Whether to write each dataset's heatmaps as files.
    figures : bool
        With False, no figure is drawn or deleted.
    extension : PageExtension, optional
        Another opening and further sections and figures for the page.
    jobs : int, optional
        The maximum number of processes that save figures. The default is one for each core.
    """
    if per_dataset and not figures:
        raise InputError(
            f"{format_option('per_dataset')} writes figures, "
            f"so it doesn't go with {format_option('figures', False)}."
        )
    manifest = results.manifest
    analyses = {name: analyze_run(results, name, selection) for name in get_report_metrics(manifest, metric)}
    *_, page_analysis = analyses.values()
    extra_figures = extension.figure_builders if extension and figures else {}
    file_names = list_report_files(manifest, metric, figures=figures)
    file_names += add_extensions(extra_figures, FIGURE_EXTENSIONS)

    # The tables are built before any file is written, since a wrong option raises InputError there.
    typeset_tables: dict[str, list[TextTable]] = {}
    frames: dict[str, pd.DataFrame] = {}
    for name, analysis in analyses.items():
        arguments = manifest, name, analysis is page_analysis
        typeset_tables |= {stem: build(analysis) for stem, build in get_typeset_builders(*arguments).items()}
        frames |= {stem: build(analysis) for stem, build in get_csv_builders(*arguments).items()}

    with guard_outputs(output_directory, file_names):
        write_tables(typeset_tables, frames, output_directory, selection.label_prefix)
        images: dict[str, Path] = {}
        if figures:
            # Only the heatmaps of several datasets are enough figures to repay the start of workers.
            has_many_figures = page_analysis.table.grids and len(manifest.datasets) > 1 and not manifest.sweep
            with open_figure_saver(jobs if has_many_figures else 1) as submit_figure, use_figure_style():
                for name, analysis in analyses.items():
                    builders = get_figure_builders(manifest, name, analysis is page_analysis, per_dataset)
                    images |= _write_figures(builders, analysis, output_directory, submit_figure)
                images |= _write_figures(extra_figures, page_analysis, output_directory, submit_figure)
        elif any(output_directory.glob("figures/*.png")):
            logger.warning(
                "The figures in %s are from an earlier report, and may be stale.",
                output_directory / "figures",
            )
        write_text(output_directory / PAGE_NAME, render_page(page_analysis, images, extension))
    return page_analysis


def _write_figures(
    builders: FigureBuilders, analysis: RunAnalysis, output_directory: Path, submit_figure: SaveFigure
) -> dict[str, Path]:
    """Save each figure that `builders` return, delete the others, and return the PNG files by name."""
    images = {}
    for stem, build in builders.items():
        if figure := build(analysis):
            submit_figure(figure, output_directory / stem)
            images[stem.removeprefix("figures/")] = output_directory / f"{stem}.png"
        else:
            delete_files(output_directory, stem, FIGURE_EXTENSIONS)
    return images
