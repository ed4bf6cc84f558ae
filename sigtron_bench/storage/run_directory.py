"""A run directory, in which the store and the result files are kept in sync."""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sigtron_bench.errors import InputError
from sigtron_bench.outputs.guard import check_output_directory
from sigtron_bench.records import NewerFormatError, hash_json
from sigtron_bench.storage.locks import LOCK_NAME, lock_directory
from sigtron_bench.storage.result_files import (
    COMPRESSORS,
    MANIFEST_NAME,
    ROW_SCORES_NAME,
    find_scores_file,
    read_manifest,
    read_results,
    write_results,
)
from sigtron_bench.storage.results import Results
from sigtron_bench.storage.store import STORE_NAME, Store, open_store

logger = logging.getLogger(__name__)
_WRITING = "being written"
# All files that `lock_run_directory` and `publish_results` may write or delete.
RUN_FILE_NAMES = (
    LOCK_NAME,
    STORE_NAME,
    *(f"{STORE_NAME}-{suffix}" for suffix in ("journal", "wal")),  # SQLite deletes stale ones
    MANIFEST_NAME,
    ROW_SCORES_NAME,
    "scores.csv",
    *(f"scores.csv.{extension}" for extension in COMPRESSORS),
)


@contextmanager
def lock_run_directory(run_directory: Path) -> Iterator[Store]:
    """Lock `run_directory` and yield its store, after importing any result files that the store lacks."""
    check_output_directory(run_directory, RUN_FILE_NAMES)
    with lock_directory(run_directory), open_store(run_directory) as store:
        _import_result_files(run_directory, store)
        yield store


def check_not_locked(run_directory: Path) -> None:
    """Raise `InputError` if `run_directory` is locked, so that a command fails before it loads its data."""
    lock_path = run_directory / LOCK_NAME
    if lock_path.is_file() and lock_path.stat().st_size == 0:  # locking would truncate a user's file
        with lock_directory(run_directory):
            pass


@contextmanager
def open_store_copy(run_directory: Path) -> Iterator[Store]:
    """Yield an in-memory copy of the store of `run_directory`, which is neither locked nor changed."""
    with open_store(run_directory, copy=True) as store:
        _import_result_files(run_directory, store)
        yield store


def load_run(run_directory: Path) -> Results:
    """Load the results in `run_directory`, including those of a run that is in progress or was killed."""
    if not (run_directory / STORE_NAME).exists():
        return read_results(run_directory)
    with open_store_copy(run_directory) as store:
        return store.load_results() or read_results(run_directory)


def publish_results(run_directory: Path, store: Store, compression: str | None = None) -> Results:
    """Write the results in `store` to the files in `run_directory` if they changed, and return them."""
    results = store.load_results()
    assert results is not None
    content = hash_results(results)
    if store.get_note("published") != [content, _hash_result_files(run_directory)] or compression:
        check_output_directory(run_directory, RUN_FILE_NAMES)  # a file may have been added during the run
        # Until all files are renamed they may be inconsistent, and must not be imported.
        store.set_notes(published=[None, _WRITING])
        write_results(run_directory, results, compression)
        store.set_notes(published=[content, _hash_result_files(run_directory)])
    return results


def hash_results(results: Results) -> str:
    """Return a hash that changes whenever `results` gain values, or a score is replaced."""
    value_count, seconds = int(results.scores.count().sum()), round(results.scores["seconds"].sum(), 5)
    manifest_json = results.manifest.to_json() | {"config": results.manifest.config.name}
    return hash_json([value_count, seconds, len(results.row_scores), manifest_json])


def _import_result_files(run_directory: Path, store: Store) -> None:
    """Import result files that `store` didn't write, as after a merge, a copy or version control."""
    published = store.get_note("published")
    if published and published[1] in (_WRITING, _hash_result_files(run_directory)):
        return
    if find_scores_file(run_directory) is None:
        if (run_directory / MANIFEST_NAME).exists():
            read_manifest(run_directory)  # so that a newer release's file isn't overwritten
        return
    try:
        store.import_run(read_results(run_directory))
    except InputError as error:
        if published is None or isinstance(error, NewerFormatError):
            raise
        logger.warning(f"{error} The scores in the store stand in for it.")


def _hash_result_files(run_directory: Path) -> str:
    files = (find_scores_file(run_directory), run_directory / MANIFEST_NAME, run_directory / ROW_SCORES_NAME)
    paths = [path for path in files if path and path.exists()]
    return hash_json([hashlib.sha256(path.read_bytes()).hexdigest() for path in paths])
