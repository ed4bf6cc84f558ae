"""The fits of C-SVC as arrays, and LIBSVM's one-vs-one vote as matrix products."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sigtron_bench.models.base import Fitted, Labels, Matrix, RowScores

_CHUNK_SIZE = 2**20  # the values of one intermediate array
_MIN_CHUNK_ROWS = 16


class DualSolutions(NamedTuple):
    """The solutions of all pairs of classes for one γ and ascending C, in LIBSVM's layout."""

    gamma: float
    candidate_indices: list[int]  # one for each C
    # By other class, C and row. A row's other classes are in order, without the row's own class.
    duals: Matrix
    offsets: Matrix  # ρ, by first class, second class and C


@dataclass(frozen=True)
class OneVsOneFits(Fitted):
    """The `solutions` for the training rows `x`, which are sorted by class."""

    x: Matrix
    labels: Labels  # of the classes, in the order of `x`
    class_starts: Labels  # the first row of each class, and the row count
    solutions: Sequence[DualSolutions]
    has_scores: bool  # whether the dataset has two classes

    def score_rows(self, held_out: Matrix) -> RowScores:
        """Predict `held_out` by the vote of all pairs. A tie goes to the first class."""
        # A matrix product may round equal rows differently, which would break their ties.
        distinct, inverse = np.unique(held_out, axis=0, return_inverse=True)
        support = np.flatnonzero(np.any([part.duals.any(axis=(0, 1)) for part in self.solutions], axis=0))
        vectors = self.x[support]
        spans = [slice(*bounds) for bounds in pairwise(support.searchsorted(self.class_starts))]
        shape = sum(len(part.candidate_indices) for part in self.solutions), len(distinct)
        winners, decisions = np.empty(shape, np.intp), np.empty(shape)
        sum_count = max(len(part.candidate_indices) for part in self.solutions) * len(spans) ** 2
        step = max(_CHUNK_SIZE // max(len(support), sum_count), _MIN_CHUNK_ROWS)
        support_duals = [part.duals[:, :, support].reshape(-1, len(support)) for part in self.solutions]
        for chunk in (slice(start, start + step) for start in range(0, len(distinct), step)):
            distances = _compute_squared_distances(vectors, distinct[chunk])
            for part, duals in zip(self.solutions, support_duals, strict=True):
                kernel = np.exp(-part.gamma * distances)
                sums = np.empty((len(spans), len(duals), kernel.shape[1]))
                for class_sums, span in zip(sums, spans, strict=True):
                    np.matmul(duals[:, span], kernel[span], out=class_sums)
                by_pair = sums.reshape(len(spans), len(spans) - 1, len(part.candidate_indices), -1)
                cells = part.candidate_indices, chunk
                winners[cells], decisions[cells] = _count_votes(by_pair, part.offsets)
        sign = 1 if self.labels[0] == 0 else -1
        scores = sign * decisions[:, inverse] if self.has_scores else None
        return RowScores(scores, self.labels[winners[:, inverse]])


def _compute_squared_distances(left: Matrix, right: Matrix) -> Matrix:
    distances = left @ (-2 * right.T)
    distances += np.vecdot(left, left)[:, None]
    distances += np.vecdot(right, right)
    return np.maximum(distances, 0, out=distances)


def _count_votes(sums: Matrix, offsets: Matrix) -> tuple[Labels, Matrix]:
    """Return the winning class and the last pair's decision value, by C and row.

    `sums` has the weighted kernel values of a class's rows, by that class, the other class, C and row.
    """
    votes = np.zeros((len(sums), *sums.shape[2:]), np.int32)
    for first in range(len(sums) - 1):
        decisions = sums[first, first:] + sums[first + 1 :, first]
        decisions -= offsets[first, first + 1 :, :, None]
        first_wins = decisions > 0
        votes[first] += first_wins.sum(axis=0, dtype=np.int32)
        votes[first + 1 :] += ~first_wins
    return votes.argmax(axis=0), decisions[0]
