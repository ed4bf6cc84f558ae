"""Load the datasets that a config names, and store them for the workers."""

import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from sigtron_bench.datasets.dataset import Dataset
from sigtron_bench.datasets.prepare import find_cached_dataset, prepare_datasets, store_dataset
from sigtron_bench.datasets.prepared import CachedDataset
from sigtron_bench.datasets.suites.registry import get_catalog_info, get_entry, select_datasets
from sigtron_bench.errors import InputError, format_option, translate_stored_text
from sigtron_bench.execution.config import Config
from sigtron_bench.private_storage import get_private_directory
lazy from sigtron_bench.datasets.outer_folds import split_into_outer_folds
lazy from sigtron_bench.datasets.user_file import load_file
lazy from sigtron_bench.execution.related_files import assign_shared_parents

logger = logging.getLogger(__name__)


def gather_datasets(config: Config) -> tuple[list[CachedDataset], dict[str, str]]:
    """Return the available datasets of `config`, and why each other dataset is unavailable.

    A dry run downloads nothing, and gets a placeholder for a dataset that is not cached.
    """
    names = select_datasets(config.datasets)
    counts = Counter([*names, *(file.dataset_name for file in config.data)])
    if duplicates := [name for name, count in counts.items() if count > 1]:
        raise InputError(
            f"Two datasets are called '{duplicates[0]}'. Give the file another `name` in the config."
        )
    files = _read_files(config) if config.data else []
    check_metric(config, files + [_create_placeholder(name) for name in names])
    if config.dry_run:
        cached = {
            name: find_cached_dataset(name, config.data_dir, config.source, config.seed) for name in names
        }
        if config.sweep:  # only the rows tell which levels a dataset can reach
            cached |= _read_without_network([name for name in names if not cached[name]], config)
        datasets, unavailable = (
            [cached[name] or _create_placeholder(name) for name in names],
            dict[str, str](),
        )
    else:
        datasets, unavailable = prepare_datasets(names, config.data_dir, config.source, config.seed)
    if config.outer_folds:
        datasets = [_apply_outer_folds(dataset, config.outer_folds, config) for dataset in datasets]
    return datasets + files, unavailable


def _apply_outer_folds(dataset: CachedDataset, fold_count: int, config: Config) -> CachedDataset:
    """Return the suite's `dataset` with `fold_count` outer folds. A placeholder only gets their sizes."""
    if dataset.has_rows:
        dataset = store_for_workers(split_into_outer_folds(dataset.load(), fold_count, config.seed), config)
        update = {"outer_folds": len(dataset.info.splits)}
    else:
        row_count = dataset.info.train + dataset.info.test
        test_count = row_count // fold_count
        update = {"outer_folds": fold_count, "train": row_count - test_count, "test": test_count}
    return replace(dataset, info=dataset.info.model_copy(update=update))


def _read_without_network(names: list[str], config: Config) -> dict[str, CachedDataset]:
    """Load into memory those of `names` whose files are local, without changing the data directory."""
    local = [source for source in config.source if "://" not in source]
    readable = [name for name in names if local or not get_entry(name).files]
    with TemporaryDirectory() as temporary_directory:
        datasets, _ = prepare_datasets(readable, Path(temporary_directory), local, config.seed)
        return {dataset.name: CachedDataset.from_dataset(dataset.load()) for dataset in datasets}


def _read_files(config: Config) -> list[CachedDataset]:
    if len(config.data) == 1:
        return [cache_user_dataset(load_file(config.data[0], config.seed), config)]
    datasets, hashes = [], []
    for file in config.data:
        try:
            dataset = load_file(file, config.seed, with_hashes=True)
        except InputError as error:  # its message has only the file's name, which may be ambiguous
            is_one_file = isinstance(file.path, Path) and not file.splits
            raise InputError(f"{file.path if is_one_file else file.dataset_name}: {error}") from None
        assert dataset.row_hashes is not None
        datasets.append(cache_user_dataset(dataset, config))
        hashes.append(dataset.row_hashes)
    return assign_shared_parents(config.data, datasets, hashes)


def cache_user_dataset(dataset: Dataset, config: Config) -> CachedDataset:
    """Log the notes and warnings of a user's `dataset`, and store it for the workers."""
    logger.info("\n  ".join([f"{dataset.name}:", *map(translate_stored_text, dataset.notes)]))
    for warning in dataset.warnings:
        logger.warning(translate_stored_text(warning))
    return store_for_workers(dataset, config)


def store_for_workers(dataset: Dataset, config: Config) -> CachedDataset:
    """Save `dataset` in the command's private directory. A dry run keeps it in memory."""
    if config.dry_run:
        return CachedDataset.from_dataset(dataset)
    return store_dataset(dataset, get_private_directory())


def _create_placeholder(name: str) -> CachedDataset:
    """Return the catalog's description of the dataset `name`, without its rows."""
    return CachedDataset(name, Path(), get_catalog_info(name))


def check_metric(config: Config, datasets: list[CachedDataset]) -> None:
    """Raise `InputError` if the selection metric needs two classes, and one of `datasets` has more."""
    for dataset in datasets:
        class_count = len(dataset.info.classes)
        if config.metrics[config.select_by].needs_two_classes and class_count > 2:
            option = (
                format_option("miss_cost")
                if config.miss_cost
                else format_option("select_by", config.select_by)
            )
            raise InputError(
                f"{option} needs two classes, and {dataset.name} has {class_count}. "
                f"Choose other datasets, such as {format_option('datasets', 'two-class')}, "
                f"or give a file's {format_option('positive')} class."
            )
