"""`sigtron-bench datasets`: list, fetch, verify and describe."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from sigtron_bench.cli.data_options import Command, add_file_options, add_source_options, pop_data_file
from sigtron_bench.cli.help import format_example
from sigtron_bench.errors import InputError, WorkError, group_names_by_cause
from sigtron_bench.formatting import format_list
lazy from sigtron_bench.datasets.info import describe_dataset as describe_dataset
lazy from sigtron_bench.datasets.prepare import DatasetOrError, find_cached_dataset, prepare_each_dataset
lazy from sigtron_bench.datasets.prepared import CachedDataset
lazy from sigtron_bench.datasets.sources import FetchError, MissingDatasetError
lazy from sigtron_bench.datasets.suites.registry import (
    get_entry,
    get_suite,
    list_all_entries,
    list_group_names,
    select_datasets,
)
lazy from sigtron_bench.datasets.user_file import load_file

logger = logging.getLogger(__name__)


def _add_name_options(command: Command) -> Command:
    """Add dataset names to `command`, both as arguments and as --dataset, which `run` has too."""
    help_text = "The same as NAME: a name, a glob, or a group such as all or rare. Repeatable."
    option = click.option("--dataset", "more_names", metavar="NAME", multiple=True, help=help_text)
    return click.argument("names", metavar="[NAME]...", nargs=-1)(option(command))


@click.group(epilog=format_example("datasets list rare"))
def datasets() -> None:
    """List, fetch and check datasets, or describe your own."""


@datasets.command("list", epilog=format_example("datasets list 'keel-yeast*'"))
@_add_name_options
def list_datasets(names: tuple[str, ...], more_names: tuple[str, ...]) -> None:
    """Show the catalog with its imbalance ratios.

    Without a NAME, the paper's datasets. Their r_c and r_sc are over all rows, and with more than two classes
    the least and the greatest over the one-vs-all problems. `ratio` is the larger class over the smaller,
    and `in_training` the share of test rows that are also training rows of their fold.
    """
    names += more_names
    records = []
    for name in select_datasets(names or ["all"]):
        entry = get_entry(name)
        sizes = {dimension: str(size) for dimension, size in entry.dimensions._asdict().items()}
        records.append({"dataset": name} | sizes | get_suite(name).format_listing(entry))
    _print_table(records)
    if not names:
        logger.info("That is the group `all`. The groups are %s.", ", ".join(list_group_names()))


@datasets.command(epilog=format_example("datasets fetch two-class"))
@_add_name_options
@add_source_options
def fetch(
    names: tuple[str, ...], more_names: tuple[str, ...], source: tuple[str, ...], data_dir: Path | None
) -> None:
    """Download and prepare datasets.

    Without a NAME, all that the sources hold. Without a source either, the paper's.
    """
    names += more_names
    if not names and not any(source):
        names = ("all",)
    ready, failed = _prepare_selection(names, source, data_dir)
    _warn_of_defects(ready)
    click.echo(f"Datasets ready: {len(ready)} of {len(ready) + len(failed)}.")
    if failed:
        raise WorkError("\n".join(["Some datasets are not available.", *_format_by_cause(failed)]))


@datasets.command(epilog=format_example("datasets verify --source data.tar.gz"))
@_add_name_options
@add_source_options
def verify(
    names: tuple[str, ...], more_names: tuple[str, ...], source: tuple[str, ...], data_dir: Path | None
) -> None:
    """Check a copy against the catalog's hashes or fingerprints, and the published figures.

    Without a NAME, all that the sources hold. Without a source either, all that were fetched.
    """
    names += more_names
    for name in select_datasets(names):
        if not get_suite(name).reference_description:
            raise InputError(f"{name} has no published figures, so there is nothing to check it against.")
    if not names and not any(source):
        names = _list_fetched_names(data_dir)
    ready, failed = _prepare_selection(names, source, data_dir)
    references = {name: get_suite(name).reference_description for name in [*ready, *failed]}
    for name, cached in ready.items():
        differences = get_suite(name).find_differences(get_entry(name), describe_dataset(cached.load()))
        if differences:
            failed[name] = "; ".join(differences)
    _warn_of_defects(ready)
    for line in _format_by_cause(failed):
        click.echo(line)
    for reference, checked_names in group_names_by_cause(references).items():
        if reference:
            click.echo(
                f"{len(set(checked_names) - set(failed))} of {len(checked_names)} datasets match {reference}."
            )
    if failed:
        raise WorkError(f"The check failed for {format_list(failed, 10)}.")


@datasets.command(epilog=format_example("datasets describe --data churn.csv --target churned"))
@add_file_options
@click.option("--seed", metavar="N", type=click.IntRange(min=0), default=0, help="The seed of the split.")
def describe(seed: int, **options: Any) -> None:
    """Say how your own data file is understood."""
    spec = pop_data_file(options)
    if not spec:
        raise InputError("Name the file with --data FILE.")
    dataset = load_file(spec, seed)
    for note in dataset.notes:
        click.echo(note)
    for warning in dataset.warnings:
        click.echo(f"Warning: {warning}")
    click.echo(f"Its fingerprint is {dataset.compute_fingerprint()}.")


def _print_table(records: list[dict[str, str]]) -> None:
    """Print `records` with a column for each key. All columns but the first are right-aligned."""
    headings = list(dict.fromkeys(heading for record in records for heading in record))
    rows = [headings]
    for record in records:
        rows.append([record.get(heading, "") for heading in headings])
    name_width, *widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        aligned = [cell.rjust(width) for cell, width in zip(cells, widths, strict=True)]
        click.echo("  ".join([name.ljust(name_width), *aligned]).rstrip())


def _list_fetched_names(data_dir: Path | None) -> tuple[str, ...]:
    names = tuple(name for name in _list_names_with_files() if find_cached_dataset(name, data_dir, None))
    if not names:
        raise InputError("No dataset has been fetched. Run `datasets fetch`, or name a copy with --source.")
    return names


def _list_names_with_files() -> list[str]:
    return [entry.name for entry in list_all_entries() if entry.files]


def _prepare_selection(
    patterns: tuple[str, ...], sources: tuple[str, ...], data_dir: Path | None
) -> tuple[dict[str, CachedDataset], dict[str, str]]:
    """Return the cached datasets and the error messages, by name. No `patterns` select all in `sources`."""
    outcomes = prepare_each_dataset(select_datasets(patterns) or _list_names_with_files(), data_dir, sources)
    if not patterns:
        outcomes = _drop_unavailable_datasets(outcomes)
    ready = {name: outcome for name, outcome in outcomes.items() if not isinstance(outcome, WorkError)}
    failed = {name: str(outcome) for name, outcome in outcomes.items() if isinstance(outcome, WorkError)}
    return ready, failed


def _drop_unavailable_datasets(outcomes: dict[str, DatasetOrError]) -> dict[str, DatasetOrError]:
    """Return `outcomes` without the datasets that no source has, and the suites whose every fetch failed.

    This serves a command that names no dataset, for which those are warnings. If every fetch of every suite
    failed, `outcomes` is returned unchanged.
    """
    suites = {get_suite(name) for name, outcome in outcomes.items() if not isinstance(outcome, FetchError)}
    if not suites:
        return outcomes
    absent = [name for name, outcome in outcomes.items() if isinstance(outcome, MissingDatasetError)]
    missing_names = [name for name in absent if get_suite(name) in suites]
    if missing_names:
        logger.warning("The source doesn't hold %s.", format_list(missing_names, 10))
    # Some servers answer 403 instead of 404 for a missing file.
    refused = [name for name in outcomes if name not in absent and get_suite(name) not in suites]
    if refused:
        logger.warning("No source gave %s: %s.", format_list(refused, 10), outcomes[refused[0]])
    return {name: outcome for name, outcome in outcomes.items() if name not in absent + refused}


def _warn_of_defects(ready: Mapping[str, CachedDataset]) -> None:
    defects = {name: " ".join(cached.info.warnings) for name, cached in ready.items()}
    for defect, names in group_names_by_cause(defects).items():
        if defect:
            logger.warning("%s: %s", format_list(names, 10), defect)


def _format_by_cause(causes: Mapping[str, str]) -> list[str]:
    return [f"{format_list(names, 10)}: {cause}." for cause, names in group_names_by_cause(causes).items()]
