"""Importing and running a user's modules without a lasting change to `sys.path` or `sys.modules`."""

import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from importlib import invalidate_caches
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import LazyImportType, ModuleType
from typing import Any

from sigtron_bench.own_code.sources import get_namespace, is_user_module


class ImportScope:
    """The modules of one piece of own code, which are in `sys.modules` only while the scope is active."""

    def __init__(self, directory: Path, hidden: Iterable[str] = ()) -> None:
        # By name, what replaces the process's entry. None hides the entry, so that it is imported anew.
        self.modules: dict[str, ModuleType | None] = dict.fromkeys(sorted(hidden))
        self._directory = directory
        self._search_path = [str(directory), str(Path.cwd())]
        self._lazy_imports: list[tuple[dict[str, Any], dict[str, Any]]] = []
        self._is_active = False
        invalidate_caches()  # a file may be newer than Python's listing of its directory

    def preserve_lazy_imports(self, module: object) -> None:
        """Keep the lazy imports of the caller's `module` from staying bound to the scope's modules."""
        namespace = get_namespace(module)
        if proxies := {name: value for name, value in namespace.items() if type(value) is LazyImportType}:
            self._lazy_imports.append((namespace, proxies))

    @contextmanager
    def activate(self) -> Iterator[None]:
        """Within the block, imports search the directory first, and then the working directory."""
        if self._is_active:
            yield
            return
        original_path = list(sys.path)
        displaced = {name: _replace_module(name, module) for name, module in self.modules.items()}
        module_count = len(sys.modules)
        sys.path[:0] = self._search_path
        self._is_active = True
        try:
            yield
        finally:
            self._is_active = False
            if len(sys.modules) > module_count:
                imported = select_source_modules(list(sys.modules)[module_count:], self._directory)
                self.modules |= imported
            # A module may have added a directory for its helpers.
            self._search_path += [
                entry for entry in sys.path if entry not in original_path and entry not in self._search_path
            ]
            sys.path[:] = original_path
            for name in sorted(self.modules, reverse=True):
                self.modules[name] = _replace_module(name, displaced.get(name))
            for namespace, proxies in self._lazy_imports:
                namespace.update(proxies)


def select_source_modules(names: Collection[str], directory: Path) -> dict[str, ModuleType]:
    """The user's modules among `names`. A package with extension modules can't be copied, and is omitted."""
    modules = {name: sys.modules[name] for name in names if is_user_module(sys.modules.get(name), directory)}
    packages = {name.partition(".")[0] for name in modules}
    for name in list(sys.modules):
        package = name.partition(".")[0]
        if package in packages:
            file = get_namespace(sys.modules[name]).get("__file__")
            if str(file).endswith(tuple(EXTENSION_SUFFIXES)):
                packages.remove(package)
    return {name: module for name, module in modules.items() if name.partition(".")[0] in packages}


def _replace_module(name: str, module: ModuleType | None) -> ModuleType | None:
    """Bind `module` in `sys.modules` and in its package, and return the module that was there."""
    previous = sys.modules.pop(name, None)
    parent, _, child = name.rpartition(".")
    package_namespace = get_namespace(sys.modules.get(parent))
    if previous is not None and package_namespace.get(child) is previous:
        del package_namespace[child]
    if module is not None:
        sys.modules[name] = module
        package_namespace.setdefault(child, module)
    return previous
