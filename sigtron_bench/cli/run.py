"""The command `sigtron-bench run`."""

import logging
from typing import Any

import click

from sigtron_bench.cli.data_options import add_multi_file_options, add_source_options, pop_data_files
from sigtron_bench.cli.help import TopicCommand, format_example
from sigtron_bench.cli.run_options import make_run_options, select_set_options
from sigtron_bench.cli.signals import handle_stop_signals
from sigtron_bench.errors import WorkError
lazy from sigtron_bench.analysis.run import analyze_run
lazy from sigtron_bench.report.terminal import print_analysis
lazy from sigtron_bench.workflows.study import execute_study, forecast_study, load_study_config

logger = logging.getLogger(__name__)


class _RunCommand(TopicCommand):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Repeat --data before each further file, since a shell expands `--data *.csv` to several."""
        expanded: list[str] = []
        for argument in args:
            follows_data_file = expanded[-2:-1] == ["--data"]
            if follows_data_file and not argument.startswith("-"):
                expanded.append("--data")
            expanded.append(argument)
        return super().parse_args(ctx, expanded)


@click.command(
    cls=_RunCommand, epilog=format_example("run --dataset 'breast-*' --model sic --model logistic-lbfgs")
)
@make_run_options()
@add_source_options
@add_multi_file_options
def run(config_name: str | None, no_figures: bool, **options: Any) -> None:
    """Compare models on datasets, and write a report.

    It gets the data, fits the models, and writes tables and figures. Run again, it does only what is missing.
    An option overrides the config. The presets are quick (the default), smoke, workstation, paper, rare,
    rare-ranking, losses, losses-rare, kernels, kernels-two-class, trees-rare, noise and ratio, and the
    examples weighted-logistic and gradient-boosting.
    """
    with handle_stop_signals():
        files = pop_data_files(options)
        if files:
            options["data"] = files
        config = load_study_config(config_name, select_set_options(options))
        if config.dry_run:
            click.echo(forecast_study(config))
            return
        results, problems, analysis = execute_study(config, figures=not no_figures)
        if config.shard:
            click.echo(
                f"Shard {config.shard} is in {config.run_directory}. Join all with `sigtron-bench merge`."
            )
        else:
            print_analysis(analysis or analyze_run(results))
            logger.info(f"\nThe report is {config.run_directory / 'report.html'}")
    if problems:
        raise WorkError(" ".join(problems))
