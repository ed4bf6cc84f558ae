"""Nyström's features for the RBF kernel. With every row as a landmark, they give the exact kernel."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
lazy from scipy.linalg import eigh, lapack

from sigtron_bench.models.base import Matrix

# A landmark is dropped if the others determine its kernel values up to this, the precision of float32.
_MIN_PIVOT = 1e-6
# Exponents are clipped here, since float32 arithmetic is slow on subnormal numbers.
_MAX_EXPONENT = 30.0
_CHUNK_ROWS = 1024


class KernelMap(NamedTuple):
    """A map to features that are centred and uncorrelated on the rows that it was fitted to.

    Centring and rotating change no optimum, since the intercept is not penalized and the L2 penalty is
    invariant under rotation. They make the solver's diagonal preconditioner close to the inverse Hessian.
    """

    landmarks: Matrix
    gamma: float
    projection: Matrix
    centre: Matrix
    variances: Matrix  # of each feature

    def transform(self, x: Matrix) -> Matrix:
        """Return the float32 features of the rows `x`."""
        return _compute_projection(x, self.landmarks, self.gamma, self.projection) - self.centre


def fit_kernel_map(x: Matrix, landmarks: Matrix, gamma: float, min_sum_of_squares: float) -> KernelMap:
    """Fit the map for `landmarks` and `gamma` to `x`, dropping features up to `min_sum_of_squares`."""
    factor, pivots, rank, _ = lapack.dpstrf(
        np.exp(-_compute_exponents(landmarks, landmarks, gamma)), _MIN_PIVOT
    )
    landmarks = landmarks[pivots[:rank] - 1]
    whitening = _to_float32(np.triu(lapack.dtrtri(factor[:rank, :rank])[0]))
    features = _compute_projection(x, landmarks, gamma, whitening)
    centre = features.mean(axis=0, dtype=float).astype(np.float32)
    features -= centre
    sums, axes = eigh(_to_float32(features.T @ features), driver="evd", check_finite=False)
    feature_count = max(int(np.count_nonzero(sums > min_sum_of_squares)), 1)
    axes = _to_float32(axes[:, -feature_count:])
    sums = np.maximum(sums[-feature_count:], min_sum_of_squares)
    return KernelMap(landmarks, gamma, _to_float32(whitening @ axes), centre @ axes, sums / len(x))


def _to_float32(matrix: Matrix) -> Matrix:
    return np.where(np.abs(matrix) < np.exp(-_MAX_EXPONENT), 0, matrix).astype(np.float32, copy=False)


def _compute_exponents(x: Matrix, landmarks: Matrix, gamma: float) -> Matrix:
    """Return γ times the squared distances, in float64, since they are differences of larger numbers."""
    exponents = x @ (-2 * gamma * landmarks.T)
    exponents += gamma * np.einsum("ij,ij->i", x, x)[:, None]
    exponents += gamma * np.einsum("ij,ij->i", landmarks, landmarks)
    return np.clip(exponents, 0, _MAX_EXPONENT, out=exponents)


def _compute_projection(x: Matrix, landmarks: Matrix, gamma: float, projection: Matrix) -> Matrix:
    projected = np.empty((len(x), projection.shape[1]), np.float32)
    for rows in _iter_chunks(len(x)):
        kernel = np.negative(_compute_exponents(x[rows], landmarks, gamma), dtype=np.float32)
        np.matmul(np.exp(kernel, out=kernel), projection, out=projected[rows])
    return projected


def _iter_chunks(count: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK_ROWS) for start in range(0, count, _CHUNK_ROWS))
