"""Temporary directories for a user's own rows, which only that user can read and no command leaves behind.

Each lies in the system's temporary directory, and its process holds a lock in it. The operating system
releases that lock when the process is killed, so the next command can tell an abandoned directory from
one in use.
"""

import atexit
import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path

_PREFIX = "sigtron-bench-private-"
_LOCK_NAME, _CONTENT_NAME = "owner.lock", "content"


@contextmanager
def create_private_directory() -> Iterator[Path]:
    """Yield an empty directory that only this user can enter, and remove it after the block."""
    remove_abandoned_directories()
    root = Path(tempfile.mkdtemp(prefix=_PREFIX))  # with mode 700, whatever the umask
    pending_lock_path = root / f"{_LOCK_NAME}.pending"
    with pending_lock_path.open("wb") as lock_file:
        try:
            # On a file system without locks, no other command gets the lock either, or removes the directory.
            with suppress(OSError):
                fcntl.flock(lock_file, fcntl.LOCK_EX)
            pending_lock_path.rename(root / _LOCK_NAME)  # so that no other command ever finds it unlocked
            (root / _CONTENT_NAME).mkdir()
            yield root / _CONTENT_NAME
        finally:
            _remove_directory(root)


def remove_abandoned_directories() -> None:
    """Remove this user's private directories whose process has ended."""
    for root in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError):  # it is locked, or another command has just removed it
            if root.lstat().st_uid == os.geteuid() and not root.is_symlink():
                with (root / _LOCK_NAME).open("r+b") as lock_file:
                    fcntl.flock(lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    _remove_directory(root)


def _remove_directory(root: Path) -> None:
    """The lock file goes last, so that the next command completes a removal that was interrupted."""
    shutil.rmtree(root / _CONTENT_NAME, ignore_errors=True)
    if not (root / _CONTENT_NAME).exists():
        shutil.rmtree(root, ignore_errors=True)


class _PrivateScope(ExitStack):
    """The lifetime of one private directory, which is created at its first use."""

    @cached_property
    def directory(self) -> Path:
        return self.enter_context(create_private_directory())


_PROCESS_SCOPE = _PrivateScope()
atexit.register(_PROCESS_SCOPE.close)
_current_scope = ContextVar("private_scope", default=_PROCESS_SCOPE)


@contextmanager
def open_private_scope() -> Iterator[None]:
    """Remove what the block stores in `get_private_directory()` when the block ends."""
    with _PrivateScope() as scope, _current_scope.set(scope):
        yield


def get_private_directory() -> Path:
    """Return the private directory of the innermost scope. Outside any, it lasts until the process exits."""
    return _current_scope.get().directory
