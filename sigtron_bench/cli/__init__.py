"""The `sigtron-bench` command. Its subcommands import heavy modules lazily, so `--help` is fast."""

import errno
import io
import logging
import os
import sys
from collections import Counter
from typing import Any

import click

from sigtron_bench.cli.compare import compare
from sigtron_bench.cli.datasets import datasets
from sigtron_bench.cli.fit import fit
from sigtron_bench.cli.help import format_example
from sigtron_bench.cli.merge import merge
from sigtron_bench.cli.predict import predict
from sigtron_bench.cli.report import report
from sigtron_bench.cli.run import run
from sigtron_bench.cli.study import study
from sigtron_bench.errors import InputError, WorkError
from sigtron_bench.private_storage import remove_abandoned_directories
from sigtron_bench.processes import reduce_garbage_collection
from sigtron_bench.version import __version__


class _MainGroup(click.Group):
    """The root group, which converts user errors into a message and an exit status."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        """Find the subcommand, and warn of repeated single-value options in its arguments."""
        name, command, arguments = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            _warn_of_repeated_options(command, arguments, ctx)
        return name, command, arguments

    def invoke(self, ctx: click.Context) -> Any:
        """Run the subcommand. An `InputError` exits with 2, and a `WorkError` or `OSError` with 1."""
        try:
            return super().invoke(ctx)
        except InputError as error:
            message, status = str(error), 2
        except WorkError as error:
            message, status = str(error), 1
        except BrokenPipeError:
            raise  # click ends quietly when the reader of a pipe has gone
        except OSError as error:
            message, status = _describe_os_error(error), 1
        click.echo(f"Error: {message}", err=True)
        ctx.exit(status)


def _warn_of_repeated_options(command: click.Command, arguments: list[str], parent: click.Context) -> None:
    """Warn of each single-value option of `command` or its subcommand that `arguments` repeat."""
    context = command.context_class(command, parent, **command.context_settings)
    try:
        values, remaining_arguments, parsed_options = command.make_parser(context).parse_args(list(arguments))
    except click.UsageError:
        return  # the command reports the error when it parses its arguments
    for option, count in Counter(parsed_options).items():
        if count > 1 and isinstance(option, click.Option) and not (option.multiple or option.is_flag):
            last_value = values[str(option.name)]
            click.echo(
                f"Warning: {option.opts[-1]} takes one value, so only the last is used: {last_value}",
                err=True,
            )
    if isinstance(command, click.Group) and remaining_arguments:
        subcommand = command.get_command(context, remaining_arguments[0])
        if subcommand:
            _warn_of_repeated_options(subcommand, remaining_arguments[1:], context)


def _describe_os_error(error: OSError) -> str:
    location = f" ({error.filename})" if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return (
            f"The disk is full{location}. Finished work is kept: make room, and run the same command again."
        )
    return f"{error.strerror or error}{location}."


class _StandardErrorHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        """Print the message of `record`, with a prefix for warnings."""
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        # Looked up each time, since a progress bar replaces sys.stderr while it is shown.
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


@click.group(
    cls=_MainGroup,
    epilog=format_example("fit --help"),
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="sigtron-bench")
def main() -> None:
    """Reproduce Woo's SIGTRON study, and set your own data or method beside it."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal without Unicode must not end the command
    logger = logging.getLogger("sigtron_bench")
    logger.handlers = [_StandardErrorHandler()]
    logger.setLevel(logging.INFO)
    reduce_garbage_collection()
    # By default, OpenBLAS's idle threads spin for about 0.1 s in each process that imports numpy or scipy.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")  # the exponent of a number of clock cycles
    remove_abandoned_directories()


main.add_command(run)
main.add_command(fit)
main.add_command(predict)
main.add_command(merge)
main.add_command(datasets)
main.add_command(report)
main.add_command(compare)
main.add_command(study)
