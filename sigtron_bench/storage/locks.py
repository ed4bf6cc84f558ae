"""Lock a run directory against a second command, where the file system supports locks."""

import errno
import fcntl
import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

from sigtron_bench.errors import InputError, format_option

logger = logging.getLogger(__name__)
LOCK_NAME = ".lock"
_UNSUPPORTED_ERRNOS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def has_locks(directory: Path) -> bool:
    """Return whether the file system of `directory` supports our `flock` and SQLite's `lockf`."""
    try:
        with tempfile.TemporaryFile(dir=directory) as probe:
            fcntl.flock(probe, fcntl.LOCK_SH)
            fcntl.lockf(probe, fcntl.LOCK_SH)
    except OSError as error:
        return error.errno not in _UNSUPPORTED_ERRNOS
    return True


@contextmanager
def lock_directory(directory: Path) -> Iterator[None]:
    """Create `directory` and lock it for the block. Raise `InputError` if another process holds the lock."""
    directory.mkdir(parents=True, exist_ok=True)
    if not has_locks(directory):
        _warn_of_missing_locks(directory)
        yield
        return
    try:
        lock = FileLock(directory / LOCK_NAME).acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{directory} is in use by another run. Wait for it, or choose another {format_option('out')}."
        ) from None
    with lock:
        yield


@cache
def _warn_of_missing_locks(directory: Path) -> None:
    logger.warning(
        f"The file system of {directory} has no locks, so a second command on that directory would go "
        "unnoticed and could damage it. Start none until this one has ended."
    )
