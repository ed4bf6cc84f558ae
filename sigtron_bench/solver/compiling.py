"""The decorators that compile the solver's functions, and the cache of their machine code."""

import hashlib
import logging
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import overload

from sigtron_bench.resources import get_cache_directory

logger = logging.getLogger(__name__)
Function = Callable[..., Any]

# numba's default error model checks every division, and counting references to arrays costs more than the
# arithmetic of a small problem. Without the counting (`_nrt`), these functions cannot allocate.
_KERNEL_OPTIONS = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile `function` for calls from compiled code only."""
    return numba.njit(**_KERNEL_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile `function` as a kernel that is inlined, so that its values stay in registers."""
    return numba.njit(forceinline=True, **_KERNEL_OPTIONS)(function)


def implements(generic: Function, owner: type, field: str | None = None) -> Callable[[Function], Function]:
    """Return a decorator that overloads `generic` for a first argument of the named tuple type `owner`.

    With a `field`, that field of the first argument must have the type `owner`.
    """

    def register(function: Function) -> Function:
        @overload(generic, jit_options={"forceinline": True, **_KERNEL_OPTIONS}, strict=False)
        def choose(*arguments: Any) -> Function | None:
            argument_type = arguments[0]
            if field is not None:
                argument_type = argument_type[argument_type.fields.index(field)]
            return function if getattr(argument_type, "instance_class", None) is owner else None

        return function

    return register


def entry_point(function: Function) -> Function:
    """Compile `function` for calls from Python. The machine code is cached if a directory is writable."""
    user_directory = numba.config.CACHE_DIR
    cache_directory = _find_cache_directory(user_directory)
    numba.config.CACHE_DIR = str(cache_directory or user_directory)
    try:
        return numba.njit(cache=cache_directory is not None, nogil=True, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = user_directory


def _find_cache_directory(user_directory: str) -> Path | None:
    # numba only notices changes in the entry point's file, so the name has a hash of all the solver's files.
    here = Path(__file__).parent
    sources = b"".join(path.read_bytes() for path in sorted(here.glob("*.py")))
    name = f"compiled-{hashlib.sha256(sources).hexdigest()[:16]}"
    parents = [Path(user_directory)] if user_directory else []
    for parent in [*parents, here / "__pycache__", get_cache_directory()]:
        try:
            (parent / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=parent / name).close()
        except OSError:
            continue
        return parent / name
    return None


class _CompilationLogger(event.Listener):
    def on_start(self, started: event.Event) -> None:
        """Log why the first fit takes so long."""
        if started.data["dispatcher"].py_func.__name__ == "minimize_batch":
            logger.info("Compiling the solver for this processor. That happens once, and takes some seconds.")

    def on_end(self, ended: event.Event) -> None:
        """Do nothing. numba's listener interface requires this method."""


event.register("numba:compile", _CompilationLogger())
