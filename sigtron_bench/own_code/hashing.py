"""A hash of an object's pickle, without the parts that differ between two interpreters."""

import hashlib
import inspect
import pickle
import sys
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeVar

from sigtron_bench.own_code.pickling import UserPickler, copy_function
from sigtron_bench.own_code.sources import is_submodule, is_user_module

# Python keeps these in a class for its own purposes, and adds some only at their first use.
_CLASS_INTERNALS = {
    "__dict__", "__weakref__", "__doc__", "__module__", "__slotnames__", "__firstlineno__", "_abc_impl",
    "__annotations__", "__annotations_cache__", "__annotate_func__",
}  # fmt: skip


class ValueHasher(UserPickler):
    """Pickles into a hash, with the user's modules by value, and records what the value refers to."""

    def __init__(self, directory: Path) -> None:
        self._hash = hashlib.sha256()
        super().__init__(SimpleNamespace(write=self._hash.update), directory, {})
        self.module_names: set[str] = set()
        self.function_files: set[str] = set()
        self.object_ids: set[int] = set()
        self.strings: dict[str, str] = {}

    @property
    def digest(self) -> str:
        """The hash of all that has been pickled so far."""
        return self._hash.hexdigest()[:16]

    def persistent_id(self, obj: Any) -> Any:
        """Replace the built-in types whose pickle follows object identity, hash seed or file position."""
        self.object_ids.add(id(obj))
        if type(obj) is str:
            return self.strings.setdefault(obj, obj)
        if type(obj) in (set, frozenset):
            return sorted(obj, key=repr)
        if type(obj) is CodeType:
            return obj.replace(co_filename="", co_firstlineno=1, co_linetable=b"")
        return None

    def reducer_override(self, obj: Any) -> Any:
        """Reduce `obj` for hashing only. Its parts are returned as pickle state, which allows cycles."""
        parts = self._list_parts(obj)
        if parts is not None:
            return tuple, (), parts
        try:
            reduced = super().reducer_override(obj)
            if reduced is NotImplemented and not isinstance(obj, type | FunctionType):
                reducer = self.dispatch_table.get(type(obj))
                reduced = reducer(obj) if reducer else obj.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
        except Exception:  # a lock or an open file counts by its type
            reduced = ""
        if isinstance(reduced, str) and not isinstance(obj, type(len)):
            return tuple, (), [type(obj).__name__, reduced]
        return reduced

    def _list_parts(self, obj: Any) -> list[Any] | None:
        if isinstance(obj, ModuleType):
            self.module_names.add(obj.__name__)
            if obj.__name__ in sys.modules and not is_user_module(obj, self.directory):
                return [obj.__name__]
            # Whether a submodule is bound in its package depends on what else has been imported.
            return [
                (name, value)
                for name, value in vars(obj).items()
                if not name.startswith("__") and not is_submodule(value, obj, name)
            ]
        if isinstance(obj, type | FunctionType):
            self.module_names.add(str(obj.__module__))
            if self._is_importable(obj):
                return None
            if isinstance(obj, type):
                members = [item for item in sorted(vars(obj).items()) if item[0] not in _CLASS_INTERNALS]
                return [obj.__qualname__, type(obj), obj.__bases__, members]
            self.module_names.add(obj.__globals__.get("__name__", ""))
            self.function_files.add(inspect.getfile(obj))
            attributes, slots = super().reducer_override(copy_function(obj, obj.__globals__))[2]
            names = ("__globals__", "__defaults__", "__kwdefaults__", "__closure__")
            return [obj.__code__, attributes, *(slots[name] for name in names)]
        if isinstance(obj, TypeVar):
            return [obj.__name__]
        if (wrapped := _get_wrapped(obj)) and self._is_importable(type(obj)):
            return [type(obj), wrapped]  # a library's cache or compiled form of a function
        return None

    def _is_importable(self, definition: type | FunctionType) -> bool:
        """Whether `definition` is a library's, and counts by its name."""
        if is_user_module(sys.modules.get(definition.__module__), self.directory):
            return False
        if isinstance(definition, type) and definition.__module__ == "builtins":
            return True
        value: Any = None if definition.__module__ == "__main__" else sys.modules.get(definition.__module__)
        for name in definition.__qualname__.split("."):
            value = getattr(value, name, None)
        return value is definition


def _get_wrapped(obj: object) -> FunctionType | None:
    """Return the function that `obj` wraps, if it has one as `__wrapped__`."""
    with_attributes = hasattr(type(obj), "__dictoffset__") and type(obj).__dictoffset__
    wrapped = vars(obj).get("__wrapped__") if with_attributes else None
    return wrapped if isinstance(wrapped, FunctionType) else None


def hash_value(value: object, directory: Path) -> ValueHasher:
    """Hash `value` and all that it refers to. `directory` is the config's."""
    hasher = ValueHasher(directory)
    hasher.dump(value)
    return hasher
