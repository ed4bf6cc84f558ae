"""Expand a config's `data` entries to files: globs are matched, and each file gets a unique dataset name."""

import glob
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from sigtron_bench.errors import InputError, format_option
from sigtron_bench.readers.spec import DataFile


def expand_files(entries: Sequence[DataFile]) -> tuple[DataFile, ...]:
    """Return the files that `entries` match. A file that several entries read identically counts once."""
    files: list[DataFile] = []
    seen: set[DataFile] = set()
    for entry in entries:
        for file in _expand_glob(entry):
            identity = file
            if isinstance(file.path, Path):
                identity = file.model_copy(update={"path": file.path.expanduser().resolve()})
            if identity not in seen:
                seen.add(identity)
                files.append(file)
    return _assign_distinct_names(files)


def _expand_glob(entry: DataFile) -> list[DataFile]:
    """Return the files of `entry`. An existing path, or an existing leading directory, is never a glob."""
    if entry.splits or not isinstance(entry.path, Path):
        return [entry]
    path = entry.path.expanduser()
    if path.exists():
        return [entry]
    directory = next((parent for parent in path.parents if parent.exists()), Path())
    pattern = str(path.relative_to(directory))
    if not any(character in pattern for character in "*?["):
        return [entry]  # its reader says that it is missing
    # Unlike Path.glob, this skips hidden files, as a shell does.
    matched_names = glob.glob(pattern, root_dir=directory, recursive=True)  # noqa: PTH207
    paths = sorted(directory / name for name in matched_names if (directory / name).is_file())
    if not paths:
        raise InputError(f"No file matches {entry.path}.")
    if len(paths) > 1 and (entry.name or entry.test):
        option = "`name`" if entry.name else format_option("test")
        raise InputError(f"{entry.path} matches {len(paths)} files, and {option} belongs to just one.")
    return [entry.model_copy(update={"path": match}) for match in paths]


def _assign_distinct_names(files: list[DataFile]) -> tuple[DataFile, ...]:
    indices_by_name: dict[str, list[int]] = {}
    for index, file in enumerate(files):
        if not file.name:
            indices_by_name.setdefault(file.dataset_name, []).append(index)
    named = list(files)
    for stem, indices in indices_by_name.items():
        if len(indices) > 1:
            names = _generate_distinct_names(stem, [files[index] for index in indices])
            for index, name in zip(indices, names, strict=True):
                named[index] = files[index].model_copy(update={"name": name})
    return tuple(named)


def _generate_distinct_names(stem: str, files: list[DataFile]) -> list[str]:
    """Return names such as a-data and b-data. Files in one directory keep their suffixes."""
    paths = [file.path.expanduser() for file in files if isinstance(file.path, Path)]
    if len(paths) < len(files):
        return [f"{stem}-{number}" for number in range(1, len(files) + 1)]
    directories = [path.parent.resolve().parts for path in paths]
    common_depth = len(list(takewhile(lambda level: len(set(level)) == 1, zip(*directories, strict=False))))
    names = ["-".join([*directory[common_depth:], stem]) for directory in directories]
    counts = Counter(names)
    return [
        name if counts[name] == 1 else name + path.name.removeprefix(stem)
        for name, path in zip(names, paths, strict=True)
    ]
