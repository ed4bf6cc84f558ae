"""Fetch, check and cache the datasets of the suites."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from sigtron_bench.datasets.dataset import Dataset
from sigtron_bench.datasets.info import describe_dataset
from sigtron_bench.datasets.prepared import CachedDataset, DatasetCache
from sigtron_bench.datasets.sources import (
    FetchError,
    MissingDatasetError,
    PublishedSource,
    RemoteArchiveSource,
    Source,
    SourceNames,
    format_own_data_advice,
    open_sources,
)
from sigtron_bench.datasets.suites.catalog import FINGERPRINT_SEED, CatalogEntry
from sigtron_bench.datasets.suites.registry import get_entry, get_suite
from sigtron_bench.errors import WorkError
from sigtron_bench.formatting import format_count
from sigtron_bench.progress import show_progress
from sigtron_bench.resources import get_cache_directory
lazy from sigtron_bench.datasets.download import ProgressCallback

logger = logging.getLogger(__name__)

DatasetOrError = CachedDataset | WorkError


def prepare_datasets(
    names: Sequence[str], data_dir: Path | None, sources: SourceNames, seed: int = 0
) -> tuple[list[CachedDataset], dict[str, str]]:
    """Cache the datasets `names`. Return the available ones in order, and an error message for each other."""
    outcomes = prepare_each_dataset(names, data_dir, sources, seed)
    datasets = [outcome for outcome in outcomes.values() if isinstance(outcome, CachedDataset)]
    return datasets, {name: str(error) for name, error in outcomes.items() if isinstance(error, WorkError)}


def prepare_each_dataset(
    names: Sequence[str], data_dir: Path | None, sources: SourceNames, seed: int = 0
) -> dict[str, DatasetOrError]:
    """Cache each of `names` from the first of `sources` that has it. Return the dataset or error by name.

    `data_dir` is the data directory, or None for the default. `seed` splits datasets without official folds.
    """
    preparer = _Preparer(data_dir, seed)
    entries = [get_entry(name) for name in names]
    outcomes = {entry.name: preparer.prepare_without_files(entry) for entry in entries if not entry.files}
    if file_entries := [entry for entry in entries if entry.files]:
        outcomes |= preparer.prepare_from_sources(file_entries, open_sources(sources, preparer.downloads))
    return {name: outcomes[name] for name in names}


def find_cached_dataset(
    name: str, data_dir: Path | None, sources: SourceNames, seed: int = 0
) -> CachedDataset | None:
    """Return the dataset `name` if it is cached from `sources`, or None. No network is used."""
    preparer = _Preparer(data_dir, seed)
    entry = get_entry(name)
    if not entry.files:
        return preparer.find_cached(entry, get_suite(name).version)
    return preparer.find_cached_in_sources(entry, open_sources(sources, preparer.downloads))


def store_dataset(dataset: Dataset, data_dir: Path | None) -> CachedDataset:
    """Cache a `dataset` that belongs to no suite, so that workers can memory-map it."""
    return DatasetCache(_resolve_data_directory(data_dir)).store(dataset)


def _check_rows(entry: CatalogEntry, dataset: Dataset, directory: Path, seed: int) -> None:
    """Raise `WorkError` unless `dataset`, which was read from `directory`, has the catalog's fingerprint."""
    suite = get_suite(entry.name)
    if suite.uses_seed and seed != FINGERPRINT_SEED:
        dataset = suite.read(entry, directory, FINGERPRINT_SEED)
    if dataset.compute_fingerprint() == entry.fingerprint:
        return
    if differences := suite.find_differences(entry, describe_dataset(dataset)):
        raise WorkError(differences[0])
    if entry.fingerprint:
        raise WorkError("its rows differ from the catalog's fingerprint")
    raise WorkError("its files differ from the catalog's hashes")


def _resolve_data_directory(data_dir: Path | None) -> Path:
    return (data_dir or get_cache_directory()).expanduser().resolve()


class _Preparer:
    """Prepares datasets in one data directory, for one seed."""

    def __init__(self, data_dir: Path | None, seed: int) -> None:
        directory = _resolve_data_directory(data_dir)
        self.downloads = directory / "downloads"
        self._cache = DatasetCache(directory)
        self._published = PublishedSource(self.downloads)
        self._seed = seed

    def find_cached(self, entry: CatalogEntry, version: str) -> CachedDataset | None:
        """Return the dataset cached for the source `version`, unless it may differ from the catalog's."""
        required_fingerprint = entry.fingerprint if entry.files else None
        return self._cache.find(entry.name, self._add_seed(entry, version), required_fingerprint)

    def find_cached_in_sources(self, entry: CatalogEntry, sources: Sequence[Source]) -> CachedDataset | None:
        """Return the dataset that is cached from the first of `sources` that is not known to lack it."""
        for source in sources:
            version = source.get_version(entry)
            cached = self.find_cached(entry, version)
            if cached or not self._cache.is_absent(entry.name, version):
                return cached
        return None

    def prepare_without_files(self, entry: CatalogEntry) -> DatasetOrError:
        """Cache the dataset `entry`, which its suite generates or loads from a library."""
        suite = get_suite(entry.name)
        if cached := self.find_cached(entry, suite.version):
            return cached
        try:
            cached = self._cache.store(suite.read(entry, Path(), self._seed))
        except WorkError as error:
            return error
        if suite.version:
            self._write_record(entry, cached, suite.version)
        return cached

    def prepare_from_sources(
        self, entries: Sequence[CatalogEntry], sources: Sequence[Source]
    ) -> dict[str, DatasetOrError]:
        """Cache the datasets `entries` from their files, trying `sources` in order for each."""
        for source in sources:
            if isinstance(source, RemoteArchiveSource):
                source.refresh()
        outcomes: dict[str, DatasetOrError] = {
            entry.name: cached for entry in entries if (cached := self.find_cached_in_sources(entry, sources))
        }
        if not (pending_entries := [entry for entry in entries if entry.name not in outcomes]):
            return outcomes
        logger.info(
            "Preparing %s.",
            pending_entries[0].name if len(pending_entries) == 1 else f"{len(pending_entries)} datasets",
        )
        failures: dict[str, FetchError] = {}
        activity = ""

        def on_progress(text: str) -> None:
            nonlocal activity
            activity = f", {text}" if text else ""

        def get_status() -> tuple[float, str]:
            done = len(outcomes)
            return done / len(entries), f"{done} of {format_count(len(entries), 'dataset')}{activity}"

        with show_progress("Preparing", "prepared", get_status):
            for source in sources:
                missing = [entry for entry in pending_entries if entry.name not in outcomes]
                for name, outcome in self._prepare_from_source(source, missing, on_progress):
                    if not isinstance(outcome, FetchError):
                        outcomes[name] = outcome
                    elif name not in failures or isinstance(failures[name], MissingDatasetError):
                        failures[name] = outcome  # more informative than a missing dataset
                    on_progress("")
        for name, error in failures.items():
            if name in outcomes and not isinstance(error, MissingDatasetError):
                logger.warning("A source failed, and a later one was used: %s.", error)
                break
        return {**failures, **outcomes}

    def _prepare_from_source(
        self, source: Source, entries: Sequence[CatalogEntry], on_progress: ProgressCallback
    ) -> Iterator[tuple[str, DatasetOrError]]:
        # The versions are read first, so that a source that changes meanwhile is read again next time.
        versions = {entry.name: source.get_version(entry) for entry in entries}
        cached_by_name = {entry.name: self.find_cached(entry, versions[entry.name]) for entry in entries}
        yield from ((name, cached) for name, cached in cached_by_name.items() if cached)
        if not (pending_entries := [entry for entry in entries if not cached_by_name[entry.name]]):
            return
        for entry, directory in source.fetch(pending_entries, on_progress):
            if isinstance(directory, Path):
                yield entry.name, self._prepare_from_directory(entry, directory, versions[entry.name])
            elif isinstance(directory, MissingDatasetError):
                self._cache.record_absence(entry.name, versions[entry.name])
                yield entry.name, directory
            else:
                yield entry.name, FetchError(str(directory))

    def _prepare_from_directory(self, entry: CatalogEntry, directory: Path, version: str) -> DatasetOrError:
        """Prepare the dataset if its files have the catalog's hashes, or its rows the fingerprint."""
        suite = get_suite(entry.name)
        has_hashes = all(file.matches_file(directory / file.name) for file in entry.files)
        try:
            dataset = suite.read(entry, directory, self._seed)
            if not has_hashes:
                _check_rows(entry, dataset, directory, self._seed)
        except WorkError as error:
            return (
                error
                if has_hashes
                else WorkError(f"{error}, so it is not {suite.data_description}. {format_own_data_advice()}")
            )
        try:
            cached = self._cache.store(dataset)
        except WorkError as error:
            return error
        self._write_record(entry, cached, version)
        # Files with the catalog's hashes equal a download, so they also serve commands without a source.
        if has_hashes:
            self._write_record(entry, cached, self._published.get_version(entry))
            if suite.uses_seed:  # another seed needs the files again
                self._published.import_files(entry, directory)
        return cached

    def _write_record(self, entry: CatalogEntry, cached: CachedDataset, version: str) -> None:
        self._cache.write_record(cached, self._add_seed(entry, version))

    def _add_seed(self, entry: CatalogEntry, version: str) -> str:
        return f"{version} seed {self._seed}" if get_suite(entry.name).uses_seed else version
