"""Refuse a command whose output would replace or delete a user's file.

A file may be replaced if it is empty, or if sigtron-bench wrote it and it is no input of the command.
For a table, figure or page, the checksum file of its output directory decides, which protects a user's edits
too. For a file without a checksum, its signature decides.
"""

import hashlib
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from sigtron_bench.errors import InputError, format_option
from sigtron_bench.files import write_text
from sigtron_bench.outputs.signatures import has_signature
from sigtron_bench.resources import RESULTS

CHECKSUM_FILE_NAME = ".sigtron-bench-checksums"
_FOREIGN_CAUSE = "is damaged, or was not written by sigtron-bench"


def check_output_file(
    path: Path, input_paths: Iterable[Path] = (), is_own_file: Callable[[Path], bool] = has_signature
) -> None:
    """Raise `InputError` unless a command that reads `input_paths` may write the file `path`.

    `is_own_file` returns whether an existing, non-empty file is earlier output.
    A pipe or a device is accepted, since writing to it replaces nothing.
    """
    if path.is_file() and (cause := _find_conflict(path, list(input_paths), is_own_file)):
        raise InputError(f"{path} {cause}, so it is not replaced. Move it away, or choose another name.")


def check_output_directory(directory: Path, names: Iterable[str], input_paths: Iterable[Path] = ()) -> None:
    """Raise `InputError`, naming each conflicting file, unless all of `names` may be replaced or deleted.

    `names` are paths relative to `directory`, and `input_paths` are the files that the command reads.
    """
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file. {format_option('out')} takes a directory.")
    input_paths, checksums = list(input_paths), _read_checksums(directory)
    causes = {}
    for name in sorted(set(names)):
        path = directory / name
        if path.parent.exists() and not path.parent.is_dir():
            causes[str(Path(name).parent)] = "is a file, where a directory is needed"
        elif path.is_symlink():
            causes[name] = "is a symbolic link"
        elif path.exists() and not path.is_file():
            causes[name] = "is not a regular file"
        elif cause := _find_conflict(path, input_paths, has_signature, checksums.get(name)):
            causes[name] = cause
    if causes:
        lines = "".join(f"\n  {directory / name} {cause}." for name, cause in causes.items())
        raise InputError(
            f"The output would replace or delete:{lines}\n"
            f"Move these files away, or choose another {format_option('out')}."
        )


@contextmanager
def guard_outputs(directory: Path, names: Collection[str]) -> Iterator[None]:
    """Check `names`, which the block may write or delete in `directory`, and then record their checksums."""
    check_output_directory(directory, names)
    # If the block is killed, no outdated checksum may make its files look edited.
    _update_checksums(directory, names, {})
    try:
        yield
    finally:
        checksums = {name: _hash_file(directory / name) for name in names if (directory / name).is_file()}
        _update_checksums(directory, names, checksums)


def _find_conflict(
    path: Path,
    input_paths: Collection[Path],
    is_own_file: Callable[[Path], bool],
    checksum: str | None = None,
) -> str | None:
    """Return why the file `path` must not be replaced, as the predicate of a sentence, or None."""
    try:
        status = path.stat()
        if any(other.exists() and path.samefile(other) for other in input_paths):
            return "is an input of this command"
        if status.st_size == 0:
            return None
        if checksum:
            return None if _hash_file(path) == checksum else "was changed after sigtron-bench wrote it"
        return None if is_own_file(path) else _FOREIGN_CAUSE
    except FileNotFoundError, NotADirectoryError:
        return None


def _hash_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_published_run(directory: Path) -> bool:
    """Version control replaces the files of a published run, so their checksums would become outdated."""
    return directory.resolve().parent == RESULTS.resolve() and any(directory.rglob("scores.csv.[gx]z"))


def _read_checksums(directory: Path) -> dict[str, str]:
    """Return the SHA-256 of each recorded file, by its path relative to `directory`."""
    path = directory / CHECKSUM_FILE_NAME
    if not path.exists() or _is_published_run(directory):
        return {}
    try:
        return dict(json.loads(path.read_bytes() or '{"sha256": {}}')["sha256"])
    except ValueError, KeyError, TypeError:
        raise InputError(
            f"{path} {_FOREIGN_CAUSE}. Move it away, or choose another {format_option('out')}."
        ) from None


def _update_checksums(directory: Path, names: Collection[str], checksums: Mapping[str, str]) -> None:
    """Replace the recorded checksums of `names` by `checksums`, and keep those of other files."""
    recorded = _read_checksums(directory)
    replaced_names = set(names)
    updated = {name: value for name, value in recorded.items() if name not in replaced_names} | dict(
        checksums
    )
    if updated != recorded and not _is_published_run(directory):
        write_text(
            directory / CHECKSUM_FILE_NAME, json.dumps({"sha256": updated}, indent=1, sort_keys=True) + "\n"
        )
