"""`sigtron-bench report`."""

import logging
from pathlib import Path

import click

from sigtron_bench.cli.help import format_example
from sigtron_bench.errors import InputError
from sigtron_bench.evaluation.metrics import METRICS
lazy from sigtron_bench.analysis.selection import MethodSelection, parse_metric_names
lazy from sigtron_bench.inference.report.page import print_fit
lazy from sigtron_bench.report.terminal import print_analysis
lazy from sigtron_bench.storage.published_runs import load_run_or_published
lazy from sigtron_bench.workflows.report import execute_report

logger = logging.getLogger(__name__)

run_directory_argument = click.argument(
    "run_directory", metavar="DIR", type=click.Path(file_okay=False, path_type=Path)
)
output_directory_option = click.option(
    "--out",
    "output_directory",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where to write. Default: the run's directory.",
)
no_figures_option = click.option("--no-figures", is_flag=True, help="Draw no figures, which is quicker.")


@click.command(epilog=format_example("report results/quick --metric balanced_accuracy"))
@run_directory_argument
@click.option(
    "--metric",
    metavar="NAME",
    help=f"What to show: {', '.join(METRICS)}. Default: what the run chose by.",
)
@click.option(
    "--model",
    "models",
    metavar="SPEC",
    multiple=True,
    help="Compare just these methods, in this order, and the baseline. Write to DIR/selected. Repeatable.",
)
@click.option(
    "--baseline",
    metavar="SPEC",
    help="Test the others against this method, and write to DIR/selected. Default: logistic regression.",
)
@click.option(
    "--rope",
    metavar="POINTS",
    type=float,
    default=1.0,
    help="The difference below which two methods are practically equivalent. Default: 1.",
)
@click.option("--fair-only", is_flag=True, help="Leave out the columns that test scores picked.")
@click.option(
    "--rename",
    metavar="NAME=TEXT",
    multiple=True,
    help="What to call a method or a grid's axis, except in CSV files. Repeatable.",
)
@click.option(
    "--table-metrics",
    metavar="NAME,...",
    multiple=True,
    help="The columns of tables/metrics. Default: all that the run has.",
)
@click.option("--label-prefix", metavar="TEXT", default="", help="It goes before each LaTeX label's name.")
@click.option("--level", metavar="L", type=float, help="Of a sweep: report on this level, in DIR/level-L.")
@no_figures_option
@click.option("--per-dataset", is_flag=True, help="Also write each dataset's heatmaps as files.")
@click.option(
    "--reference",
    is_flag=True,
    help="Add the published scores, with any published method that is named. Write to DIR/beside-reference.",
)
@output_directory_option
def report(
    run_directory: Path,
    metric: str | None,
    models: tuple[str, ...],
    baseline: str | None,
    rope: float,
    fair_only: bool,
    rename: tuple[str, ...],
    table_metrics: tuple[str, ...],
    label_prefix: str,
    level: float | None,
    no_figures: bool,
    per_dataset: bool,
    reference: bool,
    output_directory: Path | None,
) -> None:
    """Rebuild a run's tables, figures and page from its scores."""
    selection = MethodSelection(
        models,
        baseline,
        rope,
        fair_only,
        dict(map(_parse_rename, rename)),
        parse_metric_names(table_metrics),
        label_prefix,
    )
    if output_directory is None:
        output_directory = _get_default_output_directory(
            run_directory if level is None else run_directory / f"level-{level:g}",
            reference,
            selection.has_named_methods,
        )
    finished = execute_report(
        load_run_or_published(run_directory),
        output_directory,
        selection,
        source=run_directory,
        metric=metric,
        reference=reference,
        per_dataset=per_dataset,
        figures=not no_figures,
        level=level,
    )
    if finished.fit:
        print_fit(*finished.fit, run_directory)
    else:
        print_analysis(finished.analysis)
    logger.info("\nThe report is %s", output_directory / "report.html")


def _parse_rename(option: str) -> tuple[str, str]:
    name, equals, text = option.partition("=")
    if not equals:
        raise InputError(f"--rename takes NAME=TEXT, as in 'mine=Our loss', and not '{option}'.")
    return name.strip(), text


def _get_default_output_directory(run_directory: Path, reference: bool, is_selected: bool) -> Path:
    """Return `run_directory`, or a subdirectory if the report is on other methods than the run's own."""
    if reference:
        return run_directory / "beside-reference"
    return run_directory / "selected" if is_selected else run_directory
