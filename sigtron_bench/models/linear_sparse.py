"""Sparse features on our solver, which gets the rare categories without their offsets.

The intercept is not penalized, so it absorbs the offsets, and the optimum is that of the dense matrix.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from sigtron_bench.models.base import Labels, Matrix
from sigtron_bench.preprocessing.sparse import SparseFeatures
lazy from sigtron_bench.solver.mixed import pack_mixed
lazy from sigtron_bench.solver.rows import Rows


class SolverColumns(NamedTuple):
    """The feature index of each of the solver's columns, and the features' offsets."""

    features: Labels
    offsets: Matrix

    def to_feature_coefficients(self, solved: Matrix) -> Matrix:
        """Convert the solver's coefficients `solved` to the features'. Both end in the intercept."""
        coefficients = np.empty(solved.shape)
        coefficients[..., self.features] = solved[..., :-1]
        coefficients[..., -1] = solved[..., -1] - _sum_products(coefficients[..., :-1], self.offsets)
        return coefficients


def pack_sparse(
    x: SparseFeatures, dense_values: Matrix, labels: Labels, dtype: DTypeLike, weights: Matrix | None
) -> tuple[Rows, SolverColumns]:
    """Pack `x` for the solver. `dense_values` replaces the features of `x` that have no offset."""
    rare, dense = np.flatnonzero(x.offsets), np.flatnonzero(x.offsets == 0)
    rows = pack_mixed(x.entries[:, rare], dense_values, labels, dtype, weights)
    return rows, SolverColumns(np.concatenate([rare, dense]), x.offsets)


def compute_sparse_margins(x: SparseFeatures, coefficients: Matrix) -> Matrix:
    """Return the margins of `x` by row and problem, from `coefficients` by problem and column."""
    weights, intercepts = coefficients[:, :-1], coefficients[:, -1]
    return x.entries @ weights.T + (intercepts + _sum_products(weights, x.offsets))


def _sum_products(weights: Matrix, offsets: Matrix) -> Matrix:
    # BLAS is avoided, since its last digits depend on the other candidates.
    return (weights * offsets).sum(axis=-1)
