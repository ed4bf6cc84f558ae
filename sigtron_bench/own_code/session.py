"""Decide whether an import path means the modules that the caller has imported, or their files."""

import logging
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import cache_from_source
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import psutil

from sigtron_bench.errors import InputError
from sigtron_bench.own_code.hashing import hash_value
from sigtron_bench.own_code.imports import ImportScope, select_source_modules
from sigtron_bench.own_code.sources import find_user_files, read_source

logger = logging.getLogger(__name__)


class _Import(NamedTuple):
    spec: object  # a reload replaces a module's spec
    source: bytes | None  # the file's content at the import, or None if that is unknown


def _get_process_start_time() -> float:
    """A time before any import of this process, and as late as is known."""
    start_time = psutil.Process().create_time()
    if sys.platform == "linux":  # psutil rounds the boot time down to a second, and the start to 10 ms
        start_time += time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) - psutil.boot_time() + 0.01
    return start_time


_imports: WeakKeyDictionary[ModuleType, _Import] = WeakKeyDictionary()
_last_scan_time = _get_process_start_time()


def scan_imports(directory: Path) -> dict[str, Path]:
    """Record the source of each newly imported module of the user's, and return all their files by name."""
    global _last_scan_time
    files = {}
    for name, module in select_source_modules(list(sys.modules), directory).items():
        if (file := Path(vars(module).get("__file__") or "")).is_file():
            files[name] = file
            if module not in _imports or _imports[module].spec is not module.__spec__:
                # It was imported after the last scan, so an older file is the one that it ran.
                is_known = file.stat().st_ctime < _last_scan_time
                _imports[module] = _Import(module.__spec__, read_source(file) if is_known else None)
    _last_scan_time = time.time()
    return files


def find_outdated_modules(root: str, imported_files: Mapping[str, Path], directory: Path) -> set[str]:
    """The imported modules that `root` must import anew: edited or shadowed packages, and their importers."""
    shadowed = {name for name, file in imported_files.items() if _is_shadowed(name, file, directory)}
    edited = set()
    with ImportScope(directory, _expand_to_packages(shadowed)).activate():
        for name, file in sorted(find_user_files([root], directory).items()):
            _remove_stale_cache(file)
            if name in imported_files and name in sys.modules and _is_edited(sys.modules[name], file):
                edited.add(name)
                logger.warning(
                    f"{file.name} has changed since it was imported. "
                    "It counts as it is on disk, and so do the modules that import it."
                )
    outdated = _expand_to_packages(shadowed | edited)
    while outdated and (
        importers := {
            name
            for name in imported_files.keys() - outdated
            if not outdated.isdisjoint(find_user_files([name], directory))
        }
    ):
        outdated |= _expand_to_packages(importers)
    return outdated


def _expand_to_packages(names: set[str]) -> set[str]:
    packages = {name.partition(".")[0] for name in names}
    return {name for name in list(sys.modules) if name.partition(".")[0] in packages}


def _is_shadowed(name: str, file: Path, directory: Path) -> bool:
    """Whether `directory` has another file for the top-level module `name`."""
    spec = None if "." in name else PathFinder.find_spec(name, [str(directory)])
    return bool(spec and spec.origin and not file.samefile(spec.origin))


def _remove_stale_cache(file: Path) -> None:
    """Python would trust the cache of `file` after an edit that keeps its size and its second."""
    with suppress(OSError):
        cache = Path(cache_from_source(str(file)))
        if cache.stat().st_mtime_ns <= file.stat().st_ctime_ns:
            cache.unlink()


def _is_edited(module: ModuleType, file: Path) -> bool:
    """Whether `file` has changed since `module` was imported. Raises an InputError if that can't be told."""
    source = read_source(file)
    if _imports[module].source is not None:
        return _imports[module].source != source
    try:
        first, second = _execute_copy(module, source), _execute_copy(module, source)
    except Exception, SystemExit:
        return True
    differing = []
    for name, value in first.items():
        expected = hash_value(value, file.parent).digest
        is_reproducible = expected == hash_value(second.get(name), file.parent).digest
        if is_reproducible and expected != hash_value(vars(module).get(name), file.parent).digest:
            differing.append(name)
            code, imported_code = (
                getattr(function, "__code__", None) for function in (value, vars(module).get(name))
            )
            if imported_code and imported_code.co_filename == str(file) and imported_code != code:
                return True
    if differing:
        raise InputError(
            f"{module.__name__}.{differing[0]} has another value in this session than {file} gives it, and "
            "that file may have been edited since its import. To use the file, call "
            f"importlib.reload({module.__name__}). To use the session's value, set it again after that."
        )
    _imports[module] = _Import(module.__spec__, source)
    return False


def _execute_copy(module: ModuleType, source: bytes) -> dict[str, Any]:
    """The globals that `source` defines, apart from the special ones. `module` is left as it is."""
    special = ("__name__", "__file__", "__package__", "__path__", "__spec__", "__loader__")
    namespace = {name: value for name, value in vars(module).items() if name in special}
    exec(compile(source, namespace["__file__"], "exec"), namespace)
    return {name: value for name, value in namespace.items() if not name.startswith("__")}
