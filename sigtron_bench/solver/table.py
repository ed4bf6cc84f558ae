"""A loss that is given by a table of its derivative. This module doesn't import numba.

The knots are the margins m for which |m| + 1 is a float with a short mantissa. They are densest near 0, and a
margin's knot index can be read from its bits: see `interpolation.py`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Each doubling of |m| + 1 has 2⁸ knots up to 2⁶, and 2⁴ from there to 2²⁴. Beyond, the last value holds.
FINE_BITS, FINE_OCTAVES = 8, 6
COARSE_BITS, OCTAVES = 4, 24


def _make_knots() -> NDArray[np.float64]:
    octaves = []
    for octave in range(OCTAVES):
        bits = FINE_BITS if octave < FINE_OCTAVES else COARSE_BITS
        octaves.append(np.linspace(2.0**octave, 2.0 ** (octave + 1), 2**bits, endpoint=False))
    above_zero = np.append(np.concatenate(octaves), 2.0**OCTAVES)[1:] - 1
    knots = np.concatenate([-above_zero[::-1], [0.0], above_zero])
    knots.flags.writeable = False
    return knots


KNOTS = _make_knots()
ZERO_INDEX = len(KNOTS) // 2  # the index of the margin 0
POSITIVE, NEGATIVE = 0, 1
# Logistic loss's steepest slope between the margins −1 and 1.
LOGISTIC_SLOPE_SIZE = 1 / (1 + np.exp(-1))


class TabulatedLoss(NamedTuple):
    """The derivative in h at each knot, by [table, side, knot]. `make_tabulated_loss` makes it.

    There is a single table, or one for each positive class, or one for each weighting and positive class.
    """

    derivatives: NDArray[np.float32]


class NonConvexLoss(NamedTuple):
    """A `TabulatedLoss` with its integral, so that the line search can test the objective's value.

    `segments` is indexed by [table, side, knot], and has four numbers for the interval that follows the knot:
    the derivative at the knot, the derivative's change, the loss at the knot, and half the interval's width.
    """

    derivatives: NDArray[np.float32]
    segments: NDArray[np.float32]


type LossTable = TabulatedLoss | NonConvexLoss


def integrate_slopes(slopes: NDArray[np.floating]) -> NDArray[np.float64]:
    """Return the loss at each knot minus the loss at 0, from `slopes` of shape (..., knots).

    The sums run outward from 0, since the loss may be huge at distant knots.
    """
    increments = np.diff(KNOTS) * (slopes[..., :-1].astype(float) + slopes[..., 1:]) / 2
    values = np.zeros(slopes.shape)
    values[..., :ZERO_INDEX] = -np.cumsum(increments[..., ZERO_INDEX - 1 :: -1], axis=-1)[..., ::-1]
    values[..., ZERO_INDEX + 1 :] = np.cumsum(increments[..., ZERO_INDEX:], axis=-1)
    return values


def add_loss_values(loss: TabulatedLoss) -> NonConvexLoss:
    """Integrate `loss`. Each side's minimum over the fine knots is 0, where float32 is most precise."""
    values = integrate_slopes(loss.derivatives)
    segments = np.zeros((*values.shape, 4), np.float32)
    segments[..., 0] = loss.derivatives
    segments[..., :-1, 1] = np.diff(loss.derivatives)
    segments[..., 2] = values - values[..., np.abs(KNOTS) < 2**FINE_OCTAVES].min(axis=-1, keepdims=True)
    segments[..., :-1, 3] = np.diff(KNOTS) / 2
    return NonConvexLoss(loss.derivatives, segments)


def concatenate_tables(tables: Sequence[LossTable]) -> LossTable:
    """Join `tables`, which all have one type, along their first axis."""
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


def make_tabulated_loss(positive: NDArray[np.floating], negative: NDArray[np.floating]) -> TabulatedLoss:
    """Build the tables from each side's derivative in its margin y·h, by [positive class, knot].

    If the loss is the same for every positive class, `positive` and `negative` have a single row.
    """
    derivatives = np.empty((len(positive), 2, len(KNOTS)), np.float32)
    derivatives[:, POSITIVE] = positive
    derivatives[:, NEGATIVE] = -negative[:, ::-1]
    return TabulatedLoss(derivatives)
