"""The source files of a user's code: which modules are the user's, what they import, and their hash."""

import ast
import hashlib
import os
import sys
import warnings
from collections.abc import Iterable
from functools import lru_cache
from importlib import import_module
from importlib.machinery import NamespaceLoader
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any

_INSTALLED_PREFIXES = (f"{Path(__file__).parents[1]}{os.sep}", f"{Path(ast.__file__).parent}{os.sep}")


def is_user_path(file: str, directory: Path) -> bool:
    """Whether `file` is not installed, or lies in the config's `directory`, as a preset's module does."""
    # A scan tests thousands of files, for which pathlib is too slow.
    parts = file.split(os.sep)  # noqa: PTH206
    is_installed = (
        "site-packages" in parts or "dist-packages" in parts or file.startswith(_INSTALLED_PREFIXES)
    )
    return not is_installed or (parts[-2:-1] == [directory.name] and Path(file).resolve().parent == directory)


def get_namespace(module: object) -> dict[str, Any]:
    """The globals of an entry of `sys.modules`, without loading a lazy module."""
    return object.__getattribute__(module, "__dict__") if issubclass(type(module), ModuleType) else {}


def is_user_module(module: object, directory: Path) -> bool:
    """Whether `module` is an importable source file or a namespace package of the user's."""
    namespace = get_namespace(module)
    if (file := namespace.get("__file__")) is None:
        is_namespace_package = isinstance(namespace.get("__loader__"), NamespaceLoader)
        return is_namespace_package and any(is_user_path(path, directory) for path in namespace["__path__"])
    is_source = str(file).endswith(".py") and namespace["__name__"] not in ("__main__", "__mp_main__")
    return is_source and is_user_path(str(file), directory)


def is_submodule(value: object, package: ModuleType, name: str) -> bool:
    """Whether `value`, the global `name` of `package`, was bound by the import of a submodule."""
    return get_namespace(value).get("__name__") == f"{package.__name__}.{name}"


def find_module_file(name: str) -> Path | None:
    """The file of the module `name`, found without importing it."""
    if file := get_namespace(sys.modules.get(name)).get("__file__"):
        return Path(file) if Path(file).is_file() else None
    stem = name.replace(".", "/")
    files = (Path(entry, suffix) for entry in sys.path for suffix in (f"{stem}.py", f"{stem}/__init__.py"))
    return next((file for file in files if file.is_file()), None)


def read_source(file: Path) -> bytes:
    """The content of `file`, with the same line endings on every system."""
    return file.read_bytes().replace(b"\r\n", b"\n")


@lru_cache(maxsize=256)
def parse_imports(source: bytes | str, package: str = "") -> list[str]:
    """The absolute names in all import statements of `source`, which belongs to `package`."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except SyntaxError, ValueError:  # importing the module reports the error
        return []
    names = []
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level <= (package.count(".") + 1 if package else 0):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return names


def find_user_files(roots: Iterable[str], directory: Path, with_packages: bool = True) -> dict[str, Path]:
    """The user's modules among `roots` and their transitive imports, optionally with parent packages."""
    files: dict[str, Path] = {}
    pending = list(roots)
    while pending:
        name = pending.pop()
        if not name or name in files:
            continue
        parent = name.rpartition(".")[0]
        if with_packages:
            pending.append(parent)
        file = None if with_packages and name == "__main__" else find_module_file(name)
        if file and is_user_path(str(file), directory):
            files[name] = file
            pending += parse_imports(read_source(file), name if file.name == "__init__.py" else parent)
    return files


def hash_sources(roots: set[str], directory: Path) -> str:
    """Hash the modules `roots` and the user's modules that they import. Stored keys hold this hash.

    A root from an installed package counts by its file and the package's version.
    """
    user_files = find_user_files(roots, directory, with_packages=False)
    contents = {name: read_source(file) for name, file in user_files.items()}
    for name in roots - contents.keys():
        if file := find_module_file(name):
            with warnings.catch_warnings(action="ignore"):  # some packages deprecate `__version__`
                version = getattr(import_module(name.partition(".")[0]), "__version__", "")
            contents[name] = file.read_bytes() + str(version).encode()
    return hashlib.sha256(repr(sorted(contents.items())).encode()).hexdigest()[:32]
