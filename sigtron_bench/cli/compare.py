"""`sigtron-bench compare`."""

import logging
from pathlib import Path

import click

from sigtron_bench.cli.help import format_example
from sigtron_bench.cli.report import output_directory_option, run_directory_argument
from sigtron_bench.errors import InputError, WorkError
from sigtron_bench.formatting import format_count, format_list
lazy from sigtron_bench.report.terminal import print_agreement, print_comparison
lazy from sigtron_bench.workflows.compare import compare_runs, compare_with_paper

logger = logging.getLogger(__name__)
_MAX_FAILURES_SHOWN = 10


@click.command(epilog=format_example("compare results/two --with reference"))
@run_directory_argument
@output_directory_option
@click.option(
    "--with",
    "other",
    metavar="OTHER",
    type=click.Path(file_okay=False, path_type=Path),
    help="Check the scores against this run's, or a published one's such as reference, and write nothing.",
)
@click.option(
    "--tolerance",
    metavar="POINTS",
    type=float,
    help="With --with: exit with 1 if a score differs by more than this. Default: 0.",
)
def compare(
    run_directory: Path, output_directory: Path | None, other: Path | None, tolerance: float | None
) -> None:
    """Set a run beside the paper, and write paper.html with its tables, figures and claims.

    With --with, check the run against another run instead.
    """
    if other is None and tolerance is not None:
        raise InputError("--tolerance is for two runs, so it needs --with.")
    if other is not None and output_directory is not None:
        raise InputError("--with writes nothing, so it doesn't go with --out.")
    if other is None:
        _run_paper_comparison(run_directory, output_directory or run_directory)
    else:
        _run_score_comparison(run_directory, other, tolerance or 0)


def _run_paper_comparison(run_directory: Path, output_directory: Path) -> None:
    print_comparison(*compare_with_paper(run_directory, output_directory))
    logger.info("\nThe paper's tables, figures and claims are in %s", output_directory / "paper.html")


def _run_score_comparison(run_directory: Path, other: Path, tolerance: float) -> None:
    if not tolerance >= 0:  # NaN too
        raise InputError(f"--tolerance must be a number of points from 0 up, and not {tolerance:g}.")
    shared, setting_differences, failure_messages, machine_message = compare_runs(run_directory, other)
    if setting_differences:
        differing = format_list(setting_differences, 4)
        logger.warning(f"Scores that rest on these differences are not compared: {differing}.")
    print_agreement(shared, tolerance)
    largest_gap, problems = shared["gap"].max(), []
    if largest_gap > 0 and machine_message:
        logger.info(machine_message)
    if largest_gap > tolerance:
        problems.append(f"{run_directory} and {other} differ by up to {largest_gap:g} points.")
    if failure_messages:
        summary = f"{format_count(len(failure_messages), 'score')} failed in one run and not in the other:"
        problems.append("\n  ".join([summary, *failure_messages[:_MAX_FAILURES_SHOWN]]))
    if problems:
        raise WorkError("\n".join(problems))
