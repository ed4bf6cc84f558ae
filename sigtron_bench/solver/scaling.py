"""The diagonal preconditioner for columns of different scales, which the paper's solver doesn't have.

The scales change the search directions and the stopping test, but not the objective.
"""

import math

import numpy as np

from sigtron_bench.solver.compiling import inlined
from sigtron_bench.solver.rows import Array, Rows
from sigtron_bench.solver.vectors import is_within

_CURVATURES, _UNITS = 0, 1


def with_scales(rows: Rows, curvatures: Array, units: Array) -> Rows:
    """Return `rows` with two positive numbers for each column, and then for the intercept.

    `curvatures` estimates the diagonal of the summed loss's Hessian, and `units` multiplies `tol`.
    """
    scales = np.ones((2, rows.class_sums.shape[2]))
    scales[:, : rows.features + 1] = curvatures, units
    return rows._replace(scales=scales)


@inlined
def set_diagonal(diagonal: Array, scales: Array, intercept: int, lam: float) -> None:
    """Set `diagonal` to an estimate of the inverse Hessian's diagonal, for the penalty `lam`."""
    for column in range(len(diagonal)):
        diagonal[column] = 1 / (scales[_CURVATURES, column] + (0.0 if column == intercept else lam))


@inlined
def compute_gradient_norm(gradient: Array, scales: Array) -> float:
    """Return the largest magnitude in `gradient`, in each column's unit, or NaN if an entry is NaN."""
    largest = 0.0
    for column in range(len(gradient)):
        size = abs(gradient[column]) / (scales[_UNITS, column] if scales.size > 0 else 1.0)
        if size > largest or math.isnan(size):
            largest = size
    return largest


@inlined
def is_gradient_small(gradient: Array, scales: Array, tol: float) -> bool:
    """Return whether `compute_gradient_norm` is at most `tol`."""
    return compute_gradient_norm(gradient, scales) <= tol if scales.size > 0 else is_within(gradient, tol)
