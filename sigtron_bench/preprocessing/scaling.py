"""Standardize features to mean 0 and standard deviation 1."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, FiniteFloat

from sigtron_bench.records import Record

Matrix = NDArray[np.float64]


class Scaling(Record):
    """A feature x becomes (x / 2^exponent − mean) / deviation, or 0 where the deviation is 0."""

    # Dividing by a power of two is exact, and keeps the squares of huge or tiny values in range.
    exponents: tuple[Annotated[int, Field(ge=-1100, le=1100)], ...]
    means: tuple[FiniteFloat, ...]
    deviations: tuple[Annotated[FiniteFloat, Field(ge=0)], ...]

    def apply(self, x: Matrix) -> None:
        """Scale the matrix `x` in place."""
        _divide_by_powers_of_two(x, np.array(self.exponents, dtype=np.intc))
        x -= self.means
        x /= [deviation or 1 for deviation in self.deviations]
        if not all(self.deviations):
            x[:, np.equal(self.deviations, 0)] = 0

    def scale_one_hot(self, feature_indices: NDArray[np.integer]) -> Matrix:
        """Return scaled one-hot features, given the index of each row's 1, which is −1 if it has none."""
        zeros, ones = levels = np.array([[0.0], [1.0]]).repeat(len(self.means), axis=1)
        self.apply(levels)
        x, row_indices = np.tile(zeros, (len(feature_indices), 1)), np.flatnonzero(feature_indices >= 0)
        x[row_indices, feature_indices[row_indices]] = ones[feature_indices[row_indices]]
        return x

    def compute_one_hot_deviations(self) -> Matrix:
        """Return the standard deviations of the scaled training features, which were 0 or 1 unscaled."""
        shares, divisors = np.ldexp([self.means, self.deviations], self.exponents)
        return np.sqrt(shares * (1 - shares)) / np.where(divisors == 0, 1, divisors)

    def unscale(self, x: Matrix) -> Matrix:
        """Return the inverse of `apply` for the scaled matrix `x`, up to rounding."""
        return np.ldexp(x * self.deviations + self.means, np.array(self.exponents, dtype=np.intc))


def fit_scaling(x: Matrix) -> Scaling:
    """Standardize `x` in place by its means and sample standard deviations, and return the scaling."""
    lowest, highest = x.min(axis=0), x.max(axis=0)
    is_constant = lowest == highest  # rounding can leave a constant's deviation just above 0
    _, exponents = np.frexp(np.maximum(np.abs(lowest), np.abs(highest)))
    _divide_by_powers_of_two(x, exponents)
    means = x.mean(axis=0)
    x -= means
    x[:, is_constant] = 0
    deviations = np.sqrt(np.einsum("ij,ij->j", x, x) / max(len(x) - 1, 1))
    x /= np.where(is_constant, 1, deviations)
    return Scaling.model_construct(
        exponents=tuple(exponents.tolist()),
        means=tuple(means.tolist()),
        deviations=tuple(deviations.tolist()),
    )


def fit_one_hot_scaling(feature_indices: NDArray[np.integer], width: int, same_step: bool = False) -> Scaling:
    """Return the scaling of `width` one-hot features, given the index of each row's 1, or −1 for none.

    The result equals that of `fit_scaling`, up to rounding. Unit variance gives a rare category a large step,
    whose effect a linear model then hardly penalizes. With `same_step`, every feature is scaled like a
    category that half of the rows have.
    """
    counts, row_count = np.bincount(feature_indices + 1, minlength=width + 1)[1:], len(feature_indices)
    shares = counts / row_count
    deviations = np.sqrt(shares * (row_count - counts) / max(row_count - 1, 1))
    if same_step:
        deviations[deviations > 0] = 0.5
    exponents = np.sign(counts)
    return Scaling.model_construct(
        exponents=tuple(exponents.tolist()),
        means=tuple(np.ldexp(shares, -exponents).tolist()),
        deviations=tuple(np.ldexp(deviations, -exponents).tolist()),
    )


def _divide_by_powers_of_two(x: Matrix, exponents: NDArray[np.intc]) -> None:
    if exponents.min(initial=0) > -1000:
        x *= np.ldexp(1.0, -exponents)  # as exact as ldexp, and several times as fast
    else:
        np.ldexp(x, -exponents, out=x)


def standardize(reference: Matrix, *others: Matrix) -> None:
    """Standardize `reference` and `others` in place, by the statistics of `reference`.

    Columns that are constant in `reference` become 0.
    """
    scaling = fit_scaling(reference)
    for x in others:
        scaling.apply(x)
