"""The command `sigtron-bench merge`."""

import logging
from pathlib import Path

import click

from sigtron_bench.cli.help import format_example
from sigtron_bench.cli.report import no_figures_option
lazy from sigtron_bench.report.terminal import print_analysis
lazy from sigtron_bench.workflows.merge import execute_merge

logger = logging.getLogger(__name__)
_DIRECTORY = click.Path(file_okay=False, path_type=Path)


@click.command(epilog=format_example("merge shards/1 shards/2 --out results/paper"))
@click.argument("run_directories", metavar="DIR...", nargs=-1, required=True, type=_DIRECTORY)
@click.option(
    "--out", metavar="DIR", required=True, type=_DIRECTORY, help="A run that is there already is joined too."
)
@click.option("--compress", is_flag=True, help="Write scores.csv.gz in place of scores.csv.")
@click.option("--xz", is_flag=True, help="Write scores.csv.xz, which is smaller still and takes longer.")
@no_figures_option
def merge(run_directories: tuple[Path, ...], out: Path, compress: bool, xz: bool, no_figures: bool) -> None:
    """Join shards and runs made apart. `run` can go on from the result."""
    compression = None
    if xz:
        compression = "xz"
    elif compress:
        compression = "gz"
    analysis = execute_merge(run_directories, out, compression, figures=not no_figures)
    print_analysis(analysis)
    logger.info(f"\n{len(analysis.results.scores):,} scores are in {out}.")
