"""The ctypes helpers that LIBLINEAR and LIBSVM share, and the row layout that both read."""

import ctypes
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from sigtron_bench.errors import InputError
from sigtron_bench.models.base import Labels, Matrix, TrainingRows

_NODE = np.dtype([("index", np.intc), ("value", np.double)], align=True)


def load_libc() -> ctypes.CDLL:
    """Return the C library of this process."""
    return ctypes.CDLL(None)


def make_silent_printer() -> Any:
    """Return a C function that discards its text. The packages' own printer calls Python for each line."""
    return ctypes.cast(load_libc().strlen, ctypes.CFUNCTYPE(None, ctypes.c_char_p))


def load_library(name: str) -> ModuleType:
    """Import the Python interface of the library `name`, which is "liblinear" or "libsvm"."""
    module = {"liblinear": "liblinear.liblinear", "libsvm": "libsvm.svm"}[name]
    try:
        return import_module(module)
    except Exception as error:  # both raise a bare Exception when their compiled part is missing
        raise InputError(
            f"{name.upper()} can't be loaded ({error}). Install {name}-official, which needs a C++ compiler, "
            "or choose other models."
        ) from error


def format_weight_options(rows: TrainingRows) -> str:
    """Return the `-wi` options of both libraries, for the class weights of `rows`."""
    if rows.class_weights is None:
        return ""
    return " ".join(f"-w{label} {float(rows.class_weights[label])!r}" for label in np.unique(rows.y))


class NodeRows:
    """Dense rows as arrays of (index, value) nodes. Zeros are stored, as a precomputed kernel requires."""

    def __init__(self, node_type: Any, count: int, columns: int, first_index: int = 1) -> None:
        self._nodes = np.empty((count, columns + 1), _NODE)
        self._nodes["index"] = [*range(first_index, first_index + columns), -1]  # -1 ends a row
        self.values: Matrix = self._nodes["value"][:, :columns]
        addresses = self._nodes.ctypes.data + self._nodes.strides[0] * np.arange(count, dtype=np.uintp)
        self.pointers = (ctypes.POINTER(node_type) * count).from_buffer(addresses)

    def to_problem(self, problem_type: Any, labels: Labels) -> Any:
        """Return a struct of `problem_type` with these rows and `labels`, without copying the rows."""
        problem = problem_type.__new__(problem_type)
        problem.l = len(labels)
        problem.x = self.pointers
        problem.y = np.ctypeslib.as_ctypes(labels.astype(np.double))
        problem.owner = self  # keeps the arrays alive, since the struct holds only their addresses
        return problem
