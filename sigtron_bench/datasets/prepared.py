"""Cache datasets on disk: each split's arrays under its fingerprint, and a record of their source."""

import hashlib
import json
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from uuid import uuid4

import numpy as np

from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.datasets.info import DatasetInfo, describe_dataset
from sigtron_bench.datasets.row_change import RowChange
from sigtron_bench.errors import WorkError, format_option
from sigtron_bench.files import write_text
from sigtron_bench.migrations.cached_datasets import upgrade_cache_record

# Increment this when the layout of the files changes, or how a dataset is split or scaled.
FORMAT_VERSION = 1
_MAX_IN_MEMORY_CHANGE_BYTES = 2000  # for so few rows, reading a file takes a good part of a search's time


@dataclass(frozen=True)
class CachedDataset:
    """A dataset whose arrays workers memory-map. `root` contains the directories of its splits."""

    name: str
    root: Path
    info: DatasetInfo
    in_memory_splits: Sequence[Split] = field(default=(), compare=False)  # only in a dry run
    # At a level of a sweep: what `store_change` returned for each repeat, and the unchanged dataset's info.
    changes: tuple[RowChange | str, ...] = field(default=(), compare=False)
    original: DatasetInfo | None = None
    first_equal_fingerprint: str = ""  # of the first of the adjacent levels that have the same rows

    @staticmethod
    def from_dataset(dataset: Dataset) -> CachedDataset:
        """Wrap `dataset` without writing it. That suffices to plan a run, but workers can't load it."""
        return CachedDataset(dataset.name, Path(), describe_dataset(dataset), dataset.splits)

    @cached_property
    def split_directories(self) -> list[Path]:
        """The directory of each split."""
        return [self.root / split.fingerprint for split in self.info.all_splits]

    def get_split_directory(self, repeat: int) -> Path:
        """Return the directory of the split that `repeat` uses."""
        directories = self.split_directories
        return directories[repeat % len(directories)]

    def list_directories(self, repeat: int) -> list[Path]:
        """Return the directories that `load_split` reads for `repeat`."""
        return [
            self.get_split_directory(repeat),
            *(self.root / name for name in self.changes[repeat : repeat + 1] if isinstance(name, str)),
        ]

    @property
    def has_rows(self) -> bool:
        """Whether the rows are available, and not only the catalog's description."""
        return bool(self.in_memory_splits) or (
            bool(self.info.fingerprint) and self.get_split_directory(0).is_dir()
        )

    def load_split(self, repeat: int, load: Callable[[Path], Split] | None = None) -> Split:
        """Return the split that `repeat` uses, with the sweep's change applied.

        `load` replaces the function `load_split`, for example with a cached one.
        """
        if self.in_memory_splits:
            return self.in_memory_splits[repeat % len(self.in_memory_splits)]
        split = (load or load_split)(self.get_split_directory(repeat))
        if not self.changes:
            return split
        change = self.changes[repeat]
        return (_load_change(self.root / change) if isinstance(change, str) else change).apply_to(split)

    def load(self) -> Dataset:
        """Return the dataset with all of its splits."""
        info = self.info
        splits = tuple(self.load_split(repeat) for repeat in range(len(info.all_splits)))
        return Dataset(
            self.name, splits, info.classes, info.origin, info.notes, info.read_with or {},
            info.parent, info.warnings, info.grouping,
        )  # fmt: skip


class DatasetCache:
    """The cached datasets in `data_dir`. A record's key is the dataset's name and its source's version."""

    def __init__(self, data_dir: Path) -> None:
        root = data_dir / "prepared" / f"v{FORMAT_VERSION}"
        self._arrays, self._records = root / "arrays", root / "records"

    def store(self, dataset: Dataset) -> CachedDataset:
        """Write the splits of `dataset` that are missing or damaged."""
        cached = CachedDataset(dataset.name, self._arrays, describe_dataset(dataset))
        for index, directory in enumerate(cached.split_directories):
            if not _is_intact(directory):
                shutil.rmtree(directory, ignore_errors=True)
                if directory.exists() and not _is_intact(directory):
                    raise WorkError(
                        f"{directory} can be neither read nor replaced. Have its owner delete it, "
                        f"or use another {format_option('data_dir')}"
                    )
                _save_arrays(dataset.splits[index].to_arrays(), directory)
        return cached

    def write_record(self, cached: CachedDataset, version: str) -> None:
        """Record that `cached`, which was checked against the catalog, comes from the source `version`."""
        record: dict[str, object] = {"info": cached.info.to_json(), "files": _stat_array_files(cached)}
        record |= {"check": _hash_value(record), "verified": True}
        write_text(self._get_record_path(cached.name, version), json.dumps(record, allow_nan=False))

    def find(self, name: str, version: str, required_fingerprint: str | None = None) -> CachedDataset | None:
        """Return the dataset `name` from the source `version`, or None if it is missing or damaged.

        The arrays are read only if their sizes or times have changed. `required_fingerprint` is the
        catalog's, for `upgrade_cache_record`.
        """
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads(self._get_record_path(name, version).read_bytes())
            record = upgrade_cache_record(record, required_fingerprint)
            info, files = record["info"], record["files"]
            if record["verified"] and record["check"] == _hash_value({"info": info, "files": files}):
                cached = CachedDataset(name, self._arrays, DatasetInfo.model_validate(info))
                if _stat_array_files(cached) == files or all(map(_is_intact, cached.split_directories)):
                    return cached
        return None

    def record_absence(self, name: str, version: str) -> None:
        """Record that the source `version` lacks the dataset `name`, which saves a scan of an archive."""
        with suppress(OSError):  # only an optimization, and the directory may be read-only
            write_text(self._get_record_path(name, version).with_suffix(".absent"), "")

    def is_absent(self, name: str, version: str) -> bool:
        """Return whether the source `version` is recorded as lacking the dataset `name`."""
        return self._get_record_path(name, version).with_suffix(".absent").exists()

    def _get_record_path(self, name: str, version: str) -> Path:
        return self._records / f"{name}.{_hash_value(version)}.json"


def load_split(directory: Path) -> Split:
    """Memory-map the arrays of the split in `directory`, read-only."""
    arrays = {path.stem: np.asarray(np.load(path, mmap_mode="r")) for path in list_array_files(directory)}
    return Split.from_arrays(arrays)


def list_array_files(directory: Path) -> list[Path]:
    """Return the array files of the split in `directory`, in the order of `Split`'s fields."""
    paths = []
    for name in Split.__dataclass_fields__:
        dense_path = directory / f"{name}.npy"
        paths += [dense_path] if dense_path.exists() else sorted(directory.glob(f"{name}.*.npy"))
    return paths


def store_change(change: RowChange, root: Path) -> RowChange | str:
    """Return the name of a directory in `root` that holds `change`, or a small `change` in compact dtypes."""
    arrays = change.to_arrays()
    if sum(array.nbytes for array in arrays.values()) <= _MAX_IN_MEMORY_CHANGE_BYTES:
        return RowChange.from_arrays(arrays)
    directory = root / change.compute_fingerprint()
    with suppress(Exception):  # NumPy raises many kinds of error on a damaged header
        if _load_change(directory).compute_fingerprint() == directory.name:
            return directory.name
    shutil.rmtree(directory, ignore_errors=True)
    _save_arrays(arrays, directory)
    return directory.name


def _load_change(directory: Path) -> RowChange:
    return RowChange.from_arrays({path.stem: np.load(path) for path in directory.glob("*.npy")})


def _save_arrays(arrays: Mapping[str, np.ndarray], directory: Path) -> None:
    """Create `directory` atomically, with a file for each of `arrays`."""
    # mkdtemp would ignore the umask, and so deny access to the group.
    temporary_directory = directory.with_name(f".part-{uuid4().hex}")
    temporary_directory.mkdir(parents=True)
    try:
        for name, array in arrays.items():
            np.save(temporary_directory / f"{name}.npy", array)
        temporary_directory.rename(directory)
    except OSError:
        if not directory.is_dir():  # otherwise another process was first, with the same content
            raise
    finally:
        shutil.rmtree(temporary_directory, ignore_errors=True)


def _hash_value(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def _stat_array_files(cached: CachedDataset) -> list[list[int]]:
    stats = [path.stat() for directory in cached.split_directories for path in list_array_files(directory)]
    return [[stat.st_size, stat.st_mtime_ns] for stat in stats]


def _is_intact(directory: Path) -> bool:
    try:
        return load_split(directory).compute_fingerprint() == directory.name
    except Exception:  # NumPy raises many kinds of error on a damaged header
        return False
