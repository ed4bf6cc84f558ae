"""`sigtron-bench study`: the paper's curves and side studies."""

import logging
import math
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import click

from sigtron_bench.cli.data_options import Command, add_source_options
from sigtron_bench.cli.help import format_example
from sigtron_bench.cli.run_options import select_set_options
from sigtron_bench.cli.signals import handle_stop_signals
lazy from sigtron_bench.execution.config import Config, load_config
lazy from sigtron_bench.side_studies.c_alpha import list_smallest_datasets, run_c_alpha_study
lazy from sigtron_bench.side_studies.curves import write_curves
lazy from sigtron_bench.side_studies.geometry import run_geometry_study
lazy from sigtron_bench.side_studies.line_search import DEFAULT_DATASETS, run_line_search_study
lazy from sigtron_bench.side_studies.shift import run_shift_study

logger = logging.getLogger(__name__)


class _NumberRange(click.FloatRange):
    """A `click.FloatRange` that also rejects NaN."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


_MEMORY_TYPE = click.IntRange(1, 1000)
_CURVATURE_TYPE = _NumberRange(0, 1, min_open=True, max_open=True)


def _parse_settings(
    context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
) -> list[tuple[int, float | None]]:
    """Parse each of `texts`, M,C_II or M,classic, to the memory and the bisection's c_II or None."""
    settings = []
    for text in texts:
        memory, comma, curvature = text.partition(",")
        if not comma:
            raise click.BadParameter(f"it takes M,C_II or M,classic, as in 40,0.4, and not '{text}'.")
        is_classic = curvature.strip() == "classic"
        settings.append(
            (
                _MEMORY_TYPE(memory, parameter, context),
                None if is_classic else _CURVATURE_TYPE(curvature, parameter, context),
            )
        )
    return settings


def _make_output_option(name: str) -> Callable[[Command], Command]:
    directory_type = click.Path(file_okay=False, path_type=Path)
    return click.option(
        "--out",
        metavar="DIR",
        type=directory_type,
        default=f"results/{name}",
        help=f"The output directory. Default: results/{name}.",
    )


def _make_fitting_options(name: str, default_datasets: str, repeats: int) -> Callable[[Command], Command]:
    options: list[Callable[..., Any]] = [
        click.option(
            "--dataset", "datasets", metavar="NAME", multiple=True,
            help="A dataset's name, a glob, or a group such as two-class. Repeatable. "
            f"Default: {default_datasets}.",
        ),
        click.option(
            "--repeats", metavar="N", default=repeats,
            help=f"How often to repeat the cross-validation, with new folds. Default: {repeats}.",
        ),
        click.option("--seed", metavar="N", default=0, help="The random seed. Default: 0."),
        _make_output_option(name),
        click.option("--jobs", metavar="N", type=int, help="Worker processes. Default: every core."),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
        add_source_options,
    ]  # fmt: skip

    def add_options(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add_options


@click.group(epilog=format_example("study curves"))
def study() -> None:
    """Draw the paper's curves, or run a side study of its method.

    Each command writes its figures, and CSV files with their numbers. If you run one again, it fits only
    what is missing.
    """


@study.command(epilog=format_example("study curves --out results/curves"))
@_make_output_option("curves")
def curves(out: Path) -> None:
    """Draw SIGTRON, its slope and the SIC loss."""
    _print_finding(write_curves(out), out)


@study.command(epilog=format_example("study geometry --dataset spectf"))
@_make_fitting_options("geometry", "spectf", repeats=5)
def geometry(**options: Any) -> None:
    """Show where each SIC model puts the decision boundary."""
    with handle_stop_signals():
        _print_finding(run_geometry_study(_build_config("geometry", ["spectf"], options)), options["out"])


@study.command("line-search", epilog=format_example("study line-search --memory 40 --dataset pima"))
@click.option(
    "--memory", "memories", metavar="M", type=_MEMORY_TYPE, multiple=True, default=(5, 10, 20, 40),
    help="How many correction pairs L-BFGS keeps. Repeatable. Default: 5, 10, 20, 40.",
)  # fmt: skip
@click.option(
    "--curvature", "curvatures", metavar="C_II", type=_CURVATURE_TYPE,
    multiple=True, default=[tenths / 10 for tenths in range(1, 10)],
    help="The constant of the bisection's curvature condition. Repeatable. Default: 0.1 to 0.9.",
)  # fmt: skip
@click.option(
    "--setting", "settings", metavar="M,C_II", multiple=True, callback=_parse_settings,
    help="One setting, such as 40,0.4 or 40,classic, in place of every combination of those two. Repeatable.",
)  # fmt: skip
@_make_fitting_options("line-search", "six small datasets", repeats=1)
def line_search(
    memories: tuple[int, ...],
    curvatures: tuple[float, ...],
    settings: list[tuple[int, float | None]],
    **options: Any,
) -> None:
    """Compare the paper's line search with the classic one."""
    settings = settings or list(product(memories, [*curvatures, None]))
    with handle_stop_signals():
        config = _build_config("line-search", DEFAULT_DATASETS, options)
        _print_finding(run_line_search_study(config, settings), options["out"])


@study.command("c-alpha", epilog=format_example("study c-alpha --c-alpha 1 --c-alpha 2 --dataset pima"))
@click.option(
    "--c-alpha", "c_alphas", metavar="VALUE", type=_NumberRange(1e-6, 1e6), multiple=True,
    default=(0.5, *range(1, 11), 20), help="A |c_α| to try. Repeatable. Default: 0.5, 1 to 10, and 20.",
)  # fmt: skip
@_make_fitting_options("c-alpha", "the 60 smallest datasets", repeats=3)
def c_alpha(c_alphas: tuple[float, ...], **options: Any) -> None:
    """Show how accuracy depends on the hyperparameter |c_α|."""
    with handle_stop_signals():
        _print_finding(
            run_c_alpha_study(_build_config("c-alpha", list_smallest_datasets(), options), c_alphas),
            options["out"],
        )


@study.command(epilog=format_example("study shift --dataset pima --dataset ionosphere"))
@_make_fitting_options("shift", "two-class", repeats=5)
def shift(**options: Any) -> None:
    """Show how accuracy depends on the test rows' class ratio.

    The models are trained on equal classes, and are tested at shares of positives from 0.1 to 0.9. Each
    repeat draws the training rows anew. Datasets with very few rows of a class are left out.
    """
    with handle_stop_signals():
        _print_finding(run_shift_study(_build_config("shift", ["two-class"], options)), options["out"])


def _build_config(name: str, default_datasets: Sequence[str], options: dict[str, Any]) -> Config:
    user_options = select_set_options(options)
    return load_config(
        "paper", {"name": name, "models": ("sic",), "datasets": default_datasets} | user_options
    )


def _print_finding(finding: str, out: Path) -> None:
    click.echo(finding)
    logger.info(f"The figures and their numbers are in {out}")
