"""Limits on a data file's size and on memory. Each limit is checked before memory is allocated."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from sigtron_bench.errors import InputError

MAX_BYTES = 2 * 2**30  # uncompressed
MAX_LINE_BYTES = 16 * 2**20
MAX_MULTILINE_FIELD_LENGTH = 2**17  # characters
MAX_ROWS = 10_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 200_000_000
MAX_CLASSES = 1_000
_WORKING_COPIES = 2  # of the features, while they are described and stored
_MIN_CHECKED_BYTES = 10**7  # bytes
# The files of the limit and of the usage, and the key in memory.stat of the reclaimable page cache.
_CGROUP_V2_FILES = ("memory.max", "memory.current", "inactive_file")
_CGROUP_V1_FILES = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")


def check_bytes(file_name: str, size: int) -> None:
    """Raise `InputError` if `size`, the uncompressed bytes of the file `file_name`, exceeds the limit."""
    if size > MAX_BYTES:
        raise InputError(
            f"{file_name} is over the limit of {MAX_BYTES / 2**30:g} GiB, unpacked. Use a sample of its rows."
        )


def check_shape(subject: str, row_count: int, column_count: int) -> None:
    """Raise `InputError` if a table has too many rows, columns or cells. `subject` names the table."""
    if row_count > MAX_ROWS:
        raise InputError(f"{subject} has more rows than the limit of {MAX_ROWS:,}. Use a sample of them.")
    if column_count > MAX_COLUMNS:
        raise InputError(f"{subject} has {column_count:,} columns, and the limit is {MAX_COLUMNS:,}.")
    if row_count * column_count > MAX_CELLS:
        raise InputError(
            f"{subject} has {row_count:,} rows of {column_count:,} columns, "
            f"and the limit is {MAX_CELLS:,} cells. Use fewer rows or columns."
        )


def check_memory(subject: str, row_count: int, column_count: int, copies: int = 1) -> None:
    """Raise `InputError` unless `copies` float64 matrices of this shape and their working copies fit."""
    required_bytes = 8 * row_count * column_count * (copies + _WORKING_COPIES)
    check_free_memory(f"{subject} has {row_count:,} rows of {column_count:,} columns", required_bytes)


def check_free_memory(content: str, required_bytes: int) -> None:
    """Raise `InputError` unless `required_bytes` are free. `content` is the first clause of the message."""
    if required_bytes <= _MIN_CHECKED_BYTES:
        return
    free_bytes = get_free_bytes()
    if required_bytes > free_bytes:
        raise InputError(
            f"{content}, which need {required_bytes / 1e9:.3g} GB of "
            f"memory, and {free_bytes / 1e9:.3g} GB are free. "
            "Use fewer rows or columns, or allow more memory."
        )


def check_table(file_name: str, row_count: int, column_count: int) -> None:
    """Check a table's shape and memory before reading. A cell is held as text, number and feature."""
    check_shape(file_name, row_count, column_count)
    check_memory(file_name, row_count, column_count, copies=3)


@contextmanager
def translate_memory_error(file_name: str) -> Iterator[None]:
    """Turn a `MemoryError` into an `InputError`, as when another process takes memory during reading."""
    try:
        yield
    except MemoryError:
        raise InputError(
            f"The memory ran out while {file_name} was read. Use fewer rows or columns, or allow more memory."
        ) from None


def get_free_bytes() -> int:
    """Return the memory that this process can allocate, given the machine, its container and `ulimit`."""
    return max(min([get_machine_free_bytes(), *_iter_rlimit_free_bytes()]), 0)


def get_machine_free_bytes() -> int:
    """Return the memory that is free for all processes of the machine, or of its container."""
    return min([psutil.virtual_memory().available, *iter_cgroup_free_bytes(Path("/"))])


def _iter_rlimit_free_bytes() -> Iterator[int]:
    process = psutil.Process()
    if hasattr(process, "rlimit"):  # Windows has no such limits, and macOS doesn't enforce them
        memory_info = process.memory_info()
        for resource, usage in ((psutil.RLIMIT_AS, memory_info.vms), (psutil.RLIMIT_DATA, memory_info.data)):
            limit, _ = process.rlimit(resource)
            if limit != psutil.RLIM_INFINITY:
                yield limit - usage


def iter_cgroup_free_bytes(root: Path) -> Iterator[int]:
    """Yield the free bytes under each memory limit of this process's cgroups and their ancestors.

    Docker, SLURM and systemd set such limits. `root` is the root of the file system.
    """
    membership, mount = root / "proc/self/cgroup", root / "sys/fs/cgroup"
    if not membership.exists():
        return
    for line in membership.read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        limit_file, usage_file, cached_key = _CGROUP_V1_FILES if controllers else _CGROUP_V2_FILES
        group = Path(path.lstrip("/"))
        for level in (group, *group.parents):
            cgroup_directory = mount / controllers / level
            try:
                limit = int((cgroup_directory / limit_file).read_text())
                usage = int((cgroup_directory / usage_file).read_text())
                statistics = dict(map(str.split, (cgroup_directory / "memory.stat").read_text().splitlines()))
            except OSError, ValueError:  # no such group here, or the limit is "max"
                continue
            yield limit - usage + int(statistics.get(cached_key, 0))
