"""The setup of our own processes: the command's, and the workers that fit models or draw figures."""

import atexit
import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pkgutil import resolve_name
from types import ModuleType

# By the importing package.
_DEFERRED_IMPORTS = {
    "sklearn": ("scipy", "rich"),
    "sklearn_compat": ("scipy", "sklearn"),
    "imblearn": ("scipy", "sklearn", "imblearn"),
}


def reduce_garbage_collection() -> None:
    """Collect less often, and not at exit. Imports and figures make many objects that stay alive."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def import_sklearn_objects(*paths: str) -> None:
    """Import the objects `paths`, such as "imblearn.over_sampling:SMOTE", and defer `_DEFERRED_IMPORTS`.

    Those take over half of the time, and our fits use little of them. They have no needed side effect.
    """
    mode, user_filter = sys.get_lazy_imports(), sys.get_lazy_imports_filter()
    sys.set_lazy_imports_filter(
        lambda importer, imported, _: (
            imported.partition(".")[0] in _DEFERRED_IMPORTS.get(str(importer).partition(".")[0], ())
        )
    )
    sys.set_lazy_imports("all")
    try:
        with _hide_packages(["pandas"]):  # scikit-learn imports it eagerly into a variable that nothing reads
            for path in paths:
                resolve_name(path)
    finally:
        sys.set_lazy_imports(mode)
        sys.set_lazy_imports_filter(user_filter)


@cache
def import_private_copy(name: str, without: tuple[str, ...]) -> ModuleType:
    """Import the package `name` as if its optional dependencies `without` were not installed.

    The copy is removed from `sys.modules`, so that a user's code still imports the complete package.
    """
    if name in sys.modules:
        return import_module(name)
    try:
        with _hide_packages(without):
            return import_module(name)
    finally:
        for module_name in list(sys.modules):
            if module_name.partition(".")[0] == name:
                del sys.modules[module_name]


@contextmanager
def _hide_packages(names: Collection[str]) -> Iterator[None]:
    """Make an import of one of the packages `names` raise `ImportError` within the block."""
    loaded = {name: sys.modules[name] for name in names if name in sys.modules}
    sys.modules.update(dict.fromkeys(names))  # type: ignore[arg-type]
    try:
        yield
    finally:
        sys.modules.update(loaded)
        for name in set(names) - loaded.keys():
            del sys.modules[name]


def follow_parent_process(parent_pid: int) -> None:
    """Ignore SIGINT, which the parent handles, and exit when the process `parent_pid` has ended."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, args=(parent_pid,), daemon=True).start()


def _exit_with_parent(parent_pid: int) -> None:
    while os.getppid() == parent_pid:
        time.sleep(0.25)
    os._exit(1)
