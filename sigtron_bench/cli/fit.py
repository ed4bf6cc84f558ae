"""`sigtron-bench fit`."""

import logging
from pathlib import Path
from typing import Any

import click

from sigtron_bench.cli.data_options import make_file_options, pop_data_file
from sigtron_bench.cli.help import TopicCommand, format_example, make_topic_option
from sigtron_bench.cli.run_options import make_run_options, select_set_options
from sigtron_bench.cli.signals import handle_stop_signals
from sigtron_bench.errors import WorkError
lazy from sigtron_bench.inference.comparison import load_fit_config
lazy from sigtron_bench.inference.report.page import print_fit
lazy from sigtron_bench.workflows.fit import execute_fit, forecast_fit

logger = logging.getLogger(__name__)


@click.command(cls=TopicCommand, epilog=format_example("fit churn.csv --target churned"))
@click.argument("data", metavar="FILE", type=click.Path(path_type=Path))
@make_file_options(exclude=("data", "test", "test_size"))
@make_topic_option(
    "The protocol", "--miss-cost", metavar="N", type=float,
    help="A false negative costs as much as N false positives. Minimize that cost, in place of --select-by.",
)  # fmt: skip
@make_topic_option("What to compare", "--linear", is_flag=True, help="Compare and save linear models only.")
@make_run_options("select_by", "models", "config_name", "seed", "out", "dry_run", "jobs")
def fit(config_name: str | None, linear: bool, **options: Any) -> None:
    """Compare methods on FILE, and save the best for `predict`.

    It tests logistic regression, plain and with each remedy for class imbalance, against boosted trees, SIC
    and focal loss, on five outer folds and by balanced accuracy. It writes to results/<the file's name>-fit.
    """
    with handle_stop_signals():
        options["data"] = (pop_data_file(options),)
        config = load_fit_config(config_name, select_set_options(options))
        if config.dry_run:
            click.echo(forecast_fit(config, linear))
            return
        selection, saved, problems = execute_fit(config, linear)
        print_fit(selection, saved, config.run_directory)
    logger.info(f"\nThe report is {config.run_directory / 'report.html'}")
    if problems:
        raise WorkError(" ".join(problems))
