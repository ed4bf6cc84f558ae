"""Rotated features for the linear learner, on which L-BFGS converges however correlated the features are.

The L2 penalty is invariant under rotation, so no optimum changes. Along the principal axes the features are
uncorrelated, and the solver's diagonal preconditioner then equalizes their variances.
"""

from typing import NamedTuple

import numpy as np

from sigtron_bench.models.base import Matrix, TrainingRows
from sigtron_bench.models.whole_split import WholeSplit
from sigtron_bench.preprocessing.sparse import SparseFeatures
lazy from sigtron_bench.solver.rows import Rows
lazy from sigtron_bench.solver.scaling import with_scales

# With more dense features, finding their axes would take longer than the fits.
MAX_FEATURE_COUNT = 1024
# The summed loss's L″ for each row outside the largest class. It weighs a variance against the penalty.
_CURVATURE_PER_ROW = 0.2
# A smaller variance is rounding error, as along the sum of a column's one-hot features.
_MIN_VARIANCE = 1e-10


class Whitening(NamedTuple):
    """The principal axes of the dense features, which come last among the solver's columns."""

    axes: Matrix  # by feature and axis
    variances: Matrix  # by axis

    def add_scales(self, packed: Rows, rows: TrainingRows) -> Rows:
        """Return `packed` with the preconditioner. A rare category and the intercept have a variance of 1."""
        variances = np.ones(packed.features + 1)
        variances[-1 - len(self.variances) : -1] = self.variances
        class_totals = np.bincount(rows.y, rows.sample_weights)
        curvature = _CURVATURE_PER_ROW * (class_totals.sum() - class_totals.max())
        return with_scales(packed, curvature * variances, np.sqrt(variances))

    def rotate_back(self, solved: Matrix) -> Matrix:
        """Return the coefficients of the features, from those of the axes. Both end in the intercept."""
        coefficients, rotated = solved.copy(), slice(-1 - len(self.variances), -1)
        # BLAS is avoided, since its last digits depend on the other candidates.
        coefficients[..., rotated] = np.einsum("...j,ij->...i", solved[..., rotated].astype(float), self.axes)
        return coefficients


def get_dense_features(x: Matrix | SparseFeatures) -> Matrix:
    """Return the columns of `x` that are not rare categories, as an array."""
    return x[:, np.flatnonzero(x.offsets == 0)] if isinstance(x, SparseFeatures) else x


def whiten_rows(rows: TrainingRows) -> tuple[Matrix, Whitening | None]:
    """Return the dense features of `rows` along the principal axes of all training rows, and those axes.

    More than `MAX_FEATURE_COUNT` features stay as they are, without axes. A repeat's folds share the axes.
    """
    dense = get_dense_features(rows.x)
    if not 0 < dense.shape[1] <= MAX_FEATURE_COUNT:
        return dense, None
    whole = rows.whole_split or WholeSplit(rows.x, rows.y, rows.seed)
    whitening = whole.get_or_compute(Whitening, lambda: _find_axes(get_dense_features(whole.x)), size=0)
    return (dense @ whitening.axes).astype(np.float32), whitening


def _find_axes(x: Matrix) -> Whitening:
    """Return the principal axes of `x`, which is standardized and therefore centred."""
    x = np.asarray(x, float)
    variances, axes = np.linalg.eigh(x.T @ x / len(x))
    return Whitening(axes, np.maximum(variances, _MIN_VARIANCE))
