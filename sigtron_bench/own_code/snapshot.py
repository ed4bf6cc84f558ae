"""A user's estimator, function or sampler, as the caller saw it when the call began."""

import hashlib
import linecache
import pickle
import sys
import uuid
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from importlib import import_module
from itertools import accumulate
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from sigtron_bench.errors import InputError
from sigtron_bench.own_code.evidence import FILE_PREFIX, Evidence
from sigtron_bench.own_code.hashing import ValueHasher, hash_value
from sigtron_bench.own_code.imports import ImportScope, select_source_modules
from sigtron_bench.own_code.pickling import pickle_by_value
from sigtron_bench.own_code.session import find_outdated_modules, scan_imports
from sigtron_bench.own_code.sources import (
    find_user_files,
    hash_sources,
    is_submodule,
    parse_imports,
    read_source,
)

# Every unit carries the pickle. A worker computes a larger global itself, unless the caller may have set it.
_MAX_GLOBAL_BYTES = 1_000_000
_MODULE_INTERNALS = ("__builtins__", "__spec__", "__loader__", "__path__", "__annotate__")


class UserObjects(NamedTuple):
    """The user's `target` object, and `extras` that belong to it, such as the values to tune."""

    target: Any
    extras: Mapping[str, Any]


class _ModuleCopy(NamedTuple):
    module: ModuleType
    namespace: dict[str, Any]
    # The globals that `namespace` lacks, each with the hash that it must have, or None for any value.
    omitted: dict[str, str | None]
    source: bytes  # which makes the omitted globals


@dataclass(eq=False)
class _LoadedCode:
    scope: ImportScope
    objects: UserObjects
    cache: dict[Any, Any] = field(default_factory=dict)


# By token. The caller's entries last as long as their `OwnCode`, and a worker's as long as the worker.
_loaded: WeakValueDictionary[str, _LoadedCode] = WeakValueDictionary()
_loaded_in_worker: list[_LoadedCode] = []


@dataclass(eq=False)
class OwnCode:
    """A snapshot of code that a config names by import path, or a program passes. See `capture_code`."""

    name: str  # the import path, or a description of the object
    directory: Path  # searched first for modules
    fingerprint: str  # for the key
    evidence: Evidence  # the hashes of its files and its pickle
    _pickle: bytes
    _code: _LoadedCode | None
    _token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_code": None}

    @property
    def cache(self) -> dict[Any, Any]:
        """A per-process cache of values that are computed from the code. It is freed with the code."""
        return self._get_loaded().cache

    def activate_imports(self) -> AbstractContextManager[None]:
        """Return the context in which the code must be called, so that its imports find their modules."""
        return self._get_loaded().scope.activate()

    def load(self) -> UserObjects:
        """Return the caller's objects, or a worker's copies of them. They must not be modified."""
        return self._get_loaded().objects

    def _get_loaded(self) -> _LoadedCode:
        # Unpickling in the caller's process would overwrite the methods of the caller's classes.
        self._code = self._code or _loaded.get(self._token) or self._unpickle()
        return self._code

    def _unpickle(self) -> _LoadedCode:
        scope = ImportScope(self.directory)
        with scope.activate():
            copies, (target, extras) = pickle.loads(self._pickle)
        for copy in copies:
            vars(copy.module).update(copy.namespace)
            scope.modules[copy.module.__name__] = copy.module
        with scope.activate():
            for copy in copies:
                _restore_omitted_globals(copy, self.directory)
            objects = UserObjects(resolve_name(target) if isinstance(target, str) else target, extras)
        _loaded_in_worker.append(code := _LoadedCode(scope, objects))
        _loaded[self._token] = code
        return code


def describe_object(value: object) -> str:
    """Return the name of `value` or of its class, in angle brackets, which no import path has."""
    return f"<{getattr(value, '__name__', type(value).__name__).strip('<>')}>"


def capture_code(
    target: object, directory: Path, kind: str, extras: Mapping[str, Any] | None = None
) -> OwnCode:
    """Take a snapshot of an import path or an object. `kind` is for messages, such as "estimator".

    A loss counts by its slopes, so the fingerprint of the kind "loss" holds no hash of the pickle.
    """
    directory, extras = directory.resolve(), extras or {}
    path = target if isinstance(target, str) else ""
    root = path.partition(":")[0] if ":" in path else path.rpartition(".")[0]
    name = path or describe_object(target)
    imported_files = scan_imports(directory)
    outdated = find_outdated_modules(root, imported_files, directory) if path else set()
    session_modules = imported_files.keys() - outdated
    scope = ImportScope(directory, outdated)
    for module_name in ("__main__", *session_modules):
        scope.preserve_lazy_imports(sys.modules.get(module_name))
    with scope.activate():
        objects = UserObjects(_import_target(path, kind) if path else target, extras)
        roots = {root, getattr(objects.target, "__module__", root)} & sys.modules.keys() if path else set()
        try:
            hasher, files = _trace_dependencies(objects, roots, directory)
            reference = path if root != "__main__" else ""
            content = _pickle_with_modules(objects, reference, files, session_modules, hasher)
        except Exception as error:
            raise InputError(
                f"The {kind} {name} can't be sent to the workers, since it can't be pickled: "
                f"{type(error).__name__}: {error}"
            ) from error
        if path:
            fingerprint = hash_sources(roots, directory)
        elif kind == "loss":
            fingerprint = hash_sources(set(files), directory)
        else:
            fingerprint = hash_sources(hasher.module_names - {"__main__"} | set(files), directory)
            fingerprint = fingerprint[:16] + hasher.digest
    evidence = Evidence(
        state={
            FILE_PREFIX + module_name: hashlib.sha256(read_source(file)).hexdigest()[:16]
            for module_name, file in sorted(files.items())
        },
        pickle_hash=hasher.digest if path else "",
        is_from_session=bool(path and (extras or root == "__main__" or session_modules & files.keys())),
    )
    code = OwnCode(name, directory, fingerprint, evidence, content, loaded := _LoadedCode(scope, objects))
    _loaded[code._token] = loaded
    return code


def _import_target(path: str, kind: str) -> Any:
    """Import the object that `path` names, as `package.module.Name` or `module:Name`."""
    try:
        return resolve_name(path)
    except (Exception, SystemExit) as error:
        raise InputError(f"The {kind} '{path}' can't be imported: {type(error).__name__}: {error}") from error


def _trace_dependencies(
    objects: UserObjects, roots: set[str], directory: Path
) -> tuple[ValueHasher, dict[str, Path]]:
    """Hash `objects` with the modules that their functions import at run time, and find the user's files."""
    late_imports: dict[str, ModuleType] = {}
    attempted: set[str] = set()
    while True:
        hasher = hash_value([objects.target, objects.extras, sorted(late_imports.items())], directory)
        # The pickle holds the name of each module that its functions import, among its other strings.
        names = hasher.strings.keys()
        sources = ("".join(linecache.getlines(file)) for file in hasher.function_files)
        declared = {name for source in sources for name in parse_imports(source)}
        reached = roots | hasher.module_names | (names & (declared | sys.modules.keys()))
        files = find_user_files(reached, directory)
        named = {name for name in files.keys() - attempted if {name, name.rpartition(".")[2]} & names}
        if not named:
            return hasher, files
        attempted |= named
        for name in sorted(named):
            with suppress(Exception, SystemExit):  # the code may never get there, or may expect the error
                late_imports[name] = import_module(name)


def _pickle_with_modules(
    objects: UserObjects,
    reference: str,
    files: Mapping[str, Path],
    session_modules: set[str],
    hasher: ValueHasher,
) -> bytes:
    """Pickle `objects` and their modules. A `reference` is an import path that replaces the target."""
    directory = hasher.directory
    with_packages = {name for file in files for name in accumulate(file.split("."), "{}.{}".format)}
    modules = select_source_modules([name for name in sys.modules if name in with_packages], directory)
    without_globals: dict[ModuleType, dict[str, Any]] = {module: {} for module in modules.values()}
    copies = []
    for module_name, module in modules.items():
        namespace, omitted = {}, {}
        is_from_session = module_name in session_modules
        for name, value in list(vars(module).items()):
            if name in _MODULE_INTERNALS or is_submodule(value, module, name):
                continue  # a submodule is bound by the worker's scope
            with suppress(Exception):
                size = len(pickle_by_value(value, directory, without_globals))
                if is_from_session or size <= _MAX_GLOBAL_BYTES:
                    namespace[name] = value
                    continue
            is_checked = is_from_session and id(value) in hasher.object_ids
            omitted[name] = hash_value(value, directory).digest if is_checked else None
            if value is objects.target:
                reference = f"{module_name}:{name}"
        source = read_source(files[module_name]) if omitted else b""
        copies.append(_ModuleCopy(module, namespace, omitted, source))
    namespaces = {copy.module: dict(copy.namespace) for copy in copies}
    return pickle_by_value((copies, (reference or objects.target, objects.extras)), directory, namespaces)


def _restore_omitted_globals(copy: _ModuleCopy, directory: Path) -> None:
    """Run the module's source for the globals that didn't travel, and then put the others back."""
    namespace = vars(copy.module)
    if copy.omitted:
        exec(compile(copy.source, namespace["__file__"], "exec"), namespace)
        namespace.update(copy.namespace)
    for name, expected in copy.omitted.items():
        if expected and hash_value(namespace.get(name), directory).digest != expected:
            raise InputError(
                f"{copy.module.__name__}.{name} can't be pickled for the workers, and has another value than "
                "its file gives it. Set it in the file, or create it where it is used."
            )
