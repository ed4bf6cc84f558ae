"""The workflows of `compare`: a run against the paper, or against another run."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sigtron_bench.analysis.paper import compute_dataset_differences
from sigtron_bench.errors import InputError
from sigtron_bench.storage.agreement import compare_shared_scores, find_unmatched_failures
from sigtron_bench.storage.merging import describe_machine_differences, list_incompatibilities
from sigtron_bench.storage.published_runs import load_run_or_published
from sigtron_bench.storage.results import Results
from sigtron_bench.workflows.report import check_directory_ownership
lazy from sigtron_bench.report.paper.comparison import write_comparison
lazy from sigtron_bench.report.paper.sources import load_paper_sources


def compare_with_paper(run_directory: Path, output_directory: Path) -> tuple[Results, pd.DataFrame]:
    """Write the files of `compare`, and return the run's results and their differences by dataset."""
    results = load_run_or_published(run_directory)
    check_directory_ownership(output_directory, results, run_directory)
    by_dataset = compute_dataset_differences(results)
    if by_dataset.empty:
        raise InputError(
            f"{run_directory} has nothing that the paper has too. "
            "That takes a Delgado dataset, with a whole grid, "
            "a baseline, or one of the paper's models such as sic:7/8,8/7."
        )
    write_comparison(results, by_dataset, load_paper_sources(results, run_directory), output_directory)
    return results, by_dataset


class RunComparison(NamedTuple):
    """What `compare --with` reports on two runs."""

    shared_scores: pd.DataFrame
    setting_differences: list[str]  # scores that depend on these are not shared
    failure_messages: list[str]  # one for each score that failed in one run, and that the other run has
    machine_message: str | None  # on any processors, C libraries and BLAS kernels that differ


def compare_runs(run_directory: Path, other_directory: Path) -> RunComparison:
    """Compare two runs. Raise `InputError` if no score, failed or not, has the same key in both."""
    first, second = load_run_or_published(run_directory), load_run_or_published(other_directory)
    shared, setting_differences = (
        compare_shared_scores(first, second),
        list_incompatibilities(first.manifest, second.manifest),
    )
    failure_messages = [
        f"{failure.model} on {failure.dataset}, repeat {failure.repeat}, failed only in {directory}: "
        f"{failure.cause}"
        for directory, run, other in ((run_directory, first, second), (other_directory, second, first))
        for failure in find_unmatched_failures(run, other)
    ]
    if shared.empty and not failure_messages:
        cause = "They have no model on the same dataset."
        if setting_differences:
            cause = "\n  ".join(["They differ in:", *setting_differences[:10]])
        raise InputError(f"{run_directory} and {other_directory} share no score. {cause}")
    environments = first.manifest.environments + second.manifest.environments
    machine_message = describe_machine_differences(first.manifest.replace(environments=environments))
    return RunComparison(shared, setting_differences, failure_messages, machine_message)
