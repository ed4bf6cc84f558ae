"""Pickling a user's objects and modules by value, so that a worker runs what the caller sees."""

import io
import pickle
import sys
from annotationlib import Format, get_annotations
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from pkgutil import resolve_name
from types import FunctionType, LazyImportType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from sigtron_bench.own_code.sources import get_namespace, is_user_module

# By module, the globals that travel with its functions.
type Namespaces = Mapping[ModuleType, dict[str, Any]]

_CACHED_FUNCTION = type(cache(len))


class _GlobalsOf(NamedTuple):
    """Unpickles as the namespace of `module`, so that its functions share their globals with it."""

    module: ModuleType

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self.module,)


class UserPickler(cloudpickle.Pickler):
    """cloudpickle, corrected where it would fail or change an object's meaning."""

    def __init__(self, file: Any, directory: Path, namespaces: Namespaces) -> None:
        super().__init__(file)
        self.directory = directory
        self._namespaces = namespaces
        self._globals = {id(vars(module)): namespace for module, namespace in namespaces.items()}
        self._singletons: dict[str, dict[int, str]] = {}
        self.globals_ref |= {id(namespace): _GlobalsOf(module) for module, namespace in namespaces.items()}

    def reducer_override(self, obj: Any) -> Any:
        """Reduce lazy imports, users' modules and functions, library singletons and cached functions."""
        if type(obj) is LazyImportType:
            return _return_value, (obj.resolve(),)
        if isinstance(obj, ModuleType) and obj in self._namespaces:  # its globals follow, for import cycles
            return _create_module, (obj.__name__, vars(obj).get("__file__"), [*vars(obj).get("__path__", ())])
        if isinstance(obj, FunctionType) and id(obj.__globals__) in self._globals:
            return super().reducer_override(copy_function(obj, self._globals[id(obj.__globals__)]))
        if isinstance(obj, type | FunctionType | ModuleType):
            return super().reducer_override(obj)
        if name := self._find_singleton(obj):  # a copy of numpy's global generator would escape its seed
            return resolve_name, (name,)
        module_name = getattr(obj, "__module__", None) if not isinstance(obj, _GlobalsOf) else None
        if isinstance(obj, _CACHED_FUNCTION) and (
            self._is_by_value(module_name) or "<locals>" in obj.__qualname__
        ):
            return _add_cache, (obj.__wrapped__, obj.cache_parameters())
        if self._is_by_value(module_name) and type(obj) not in self.dispatch_table:
            reduced = obj.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
            if isinstance(reduced, str):
                raise pickle.PicklingError(f"{module_name}.{reduced} can be pickled only by its name")
            return reduced
        return NotImplemented

    def _is_by_value(self, module_name: object) -> bool:
        return module_name == "__main__" or any(module.__name__ == module_name for module in self._namespaces)

    def _find_singleton(self, obj: object) -> str | None:
        """The import path of `obj`, if it is a global of the library module that defines its class."""
        module_name = type(obj).__module__
        if module_name not in self._singletons:
            module = sys.modules.get(module_name)
            is_library = module_name not in ("__main__", "builtins") and not is_user_module(
                module, self.directory
            )
            members = get_namespace(module) if is_library else {}
            self._singletons[module_name] = {
                id(member): f"{module_name}:{name}" for name, member in members.items()
            }
        return self._singletons[module_name].get(id(obj))


def pickle_by_value(value: object, directory: Path, namespaces: Namespaces) -> bytes:
    """Pickle `value`, with copies of the modules in `namespaces` and of all that they define."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in namespaces if module.__name__ not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        UserPickler(file := io.BytesIO(), directory, namespaces).dump(value)
        return file.getvalue()
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def copy_function(function: FunctionType, namespace: dict[str, Any]) -> FunctionType:
    """A copy of `function` with the globals `namespace`. Annotations that can't be evaluated become text."""
    copy = FunctionType(
        function.__code__, namespace, function.__name__, function.__defaults__, function.__closure__
    )
    for name in ("__module__", "__qualname__", "__doc__", "__kwdefaults__", "__dict__"):
        setattr(copy, name, getattr(function, name))
    try:
        copy.__annotations__ = function.__annotations__
    except Exception:
        copy.__annotations__ = get_annotations(function, format=Format.STRING)
    return copy


def _create_module(name: str, file: str | None, search_path: list[str]) -> ModuleType:
    spec = (file and spec_from_file_location(name, file)) or ModuleSpec(name, None)
    spec.submodule_search_locations = search_path or None
    return module_from_spec(spec)


def _return_value(value: object) -> object:
    return value


def _add_cache(function: Callable[..., Any], parameters: Any) -> Callable[..., Any]:
    return lru_cache(**parameters)(function)
