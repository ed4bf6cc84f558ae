"""The published runs, which are distributed with the package."""

from pathlib import Path

from sigtron_bench.resources import RESULTS
from sigtron_bench.storage.result_files import MANIFEST_NAME, find_scores_file, read_results
from sigtron_bench.storage.results import Results
from sigtron_bench.storage.run_directory import load_run
from sigtron_bench.storage.store import STORE_NAME


def find_published_runs() -> dict[str, Path]:
    """Return the directories of the published runs, by name."""
    run_directories = sorted(manifest.parent for manifest in RESULTS.glob(f"*/{MANIFEST_NAME}"))
    return {
        run_directory.name: run_directory for run_directory in run_directories if _is_published(run_directory)
    }


def _is_published(run_directory: Path) -> bool:
    """Return False for a user's run in a clone's results/, which has a store and a plain scores.csv."""
    scores = find_scores_file(run_directory)
    return scores is not None and not (scores.suffix == ".csv" and (run_directory / STORE_NAME).exists())


def contains_run(run_directory: Path) -> bool:
    """Return whether `run_directory` has a manifest or a store."""
    return (run_directory / MANIFEST_NAME).exists() or (run_directory / STORE_NAME).exists()


def load_run_or_published(run_directory: Path) -> Results:
    """Load the run in `run_directory`. If that has no run, `NAME` or `results/NAME` means a published run."""
    published = find_published_runs()
    is_named = run_directory.parent in (Path(), Path(RESULTS.name)) and run_directory.name in published
    if is_named and not contains_run(run_directory):
        return read_results(published[run_directory.name])
    return load_run(run_directory)
