"""Extract the files of datasets from a tar or zip archive."""

import lzma
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from sigtron_bench.errors import WorkError

# Far above the size of any suite's largest file, and of the suites' archives.
MAX_FILE_BYTES = 2**30


def extract_members(archive: Path, path_suffixes: Collection[str], destination: Path) -> None:
    """Extract the members of `archive` whose paths end in one of `path_suffixes`, such as `iris/iris.txt`.

    A file is written under its suffix and never under the member's own path, and links are skipped, so
    nothing is written outside `destination`.
    """
    with _translate_archive_errors(archive.name):
        for name, size, content in _iter_members(archive):
            path_suffix = _match_path_suffix(name, path_suffixes)
            if path_suffix:
                _check_size(path_suffix, size, archive)
                (destination / path_suffix).parent.mkdir(parents=True, exist_ok=True)
                with (destination / path_suffix).open("wb") as file:
                    shutil.copyfileobj(content, file)


def read_members(archive: Path, suffix: str) -> dict[str, bytes]:
    """Return the content of each member of `archive` whose name ends in `suffix`, by path."""
    contents = {}
    with _translate_archive_errors(archive.name):
        for name, size, content in _iter_members(archive):
            if name.endswith(suffix) and "__MACOSX/" not in name:  # macOS keeps its metadata there
                _check_size(name, size, archive)
                contents[name] = content.read()
    return contents


def check_archive(archive: Path, name: str) -> None:
    """Read all of `archive`, and raise `WorkError` if it is damaged. `name` is used in the message."""
    with _translate_archive_errors(name):
        for _, _, content in _iter_members(archive):
            while content.read(2**20):
                pass


def _match_path_suffix(name: str, path_suffixes: Collection[str]) -> str | None:
    """Return the longest of `path_suffixes` in which the member path `name` ends, or None."""
    parts = name.replace("\\", "/").split("/")
    for start in range(len(parts)):
        path_suffix = "/".join(parts[start:])
        if path_suffix in path_suffixes:
            return path_suffix
    return None


def _check_size(name: str, size: int, archive: Path) -> None:
    if size > MAX_FILE_BYTES:
        raise WorkError(f"{name} in {archive.name} is far larger than any file of the collection")


@contextmanager
def _translate_archive_errors(name: str) -> Iterator[None]:
    """Raise `WorkError` for a damaged archive, and let errors of the file system propagate."""
    try:
        yield
    except (
        tarfile.TarError,
        zipfile.BadZipFile,
        NotImplementedError,
        EOFError,
        zlib.error,
        lzma.LZMAError,
        OSError,
    ) as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise  # a file system error: those of gzip and bz2 have no errno
        raise WorkError(f"{name} is cut off, damaged, or not a tar or zip archive") from None


def _iter_members(archive: Path) -> Iterator[tuple[str, int, IO[bytes]]]:
    if not tarfile.is_tarfile(archive):
        with zipfile.ZipFile(archive) as zip_file:
            for item in zip_file.infolist():
                if item.flag_bits & 1:
                    raise WorkError(f"{archive.name} has a password. Unpack it, and name the folder")
                with zip_file.open(item) as file:
                    yield item.filename, item.file_size, file
        return
    with tarfile.open(archive) as tar:
        for member in tar:
            content = tar.extractfile(member) if member.isfile() else None
            if content:
                yield member.name, member.size, content
        while tar.fileobj and tar.fileobj.read(2**20):  # gzip checks its checksum only at the end
            pass
