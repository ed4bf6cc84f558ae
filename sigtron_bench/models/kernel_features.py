"""A repeat's rows as the kernel's features, laid out for the solver. The models of a unit share them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sigtron_bench.models.base import Labels, Matrix, TrainingRows
from sigtron_bench.models.kernel_map import KernelMap, fit_kernel_map
from sigtron_bench.models.linear import PackedHeldOut
from sigtron_bench.models.sampling import shuffle_row_indices
from sigtron_bench.models.whole_split import WholeSplit
lazy from sigtron_bench.solver.rows import Rows, pack_blocks, pack_rows, with_weightings
lazy from sigtron_bench.solver.scaling import with_scales

# L″ of a typical row. It only sets how the preconditioner weights a feature's variance against the penalty.
_TYPICAL_CURVATURE = 0.1
# The principal axes are estimated from this many rows per landmark.
_SAMPLE_PER_LANDMARK = 4
# This share of the landmarks is divided equally among the classes, so that a rare class has some.
_RESERVED_SHARE = 1 / 4


@dataclass(frozen=True)
class KernelHeldOut:
    """Held-out rows, with a key under which their features are cached."""

    x: Matrix
    key: object = field(default_factory=object)


@dataclass(frozen=True)
class KernelFold:
    """Training rows, with a key under which their features are cached."""

    rows: TrainingRows
    whole_split: WholeSplit
    key: object = field(default_factory=object)
    # The starting points for non-convex losses, by γ, the number of jointly fitted folds, and the λ values.
    logistic_fits: dict[tuple[float, ...], Matrix] = field(default_factory=dict)


def order_landmarks_first(y: Labels, landmark_count: int, seed: int) -> Labels:
    """Return the row indices in a random order, of which the first `landmark_count` are the landmarks.

    A class gets at least its part of `_RESERVED_SHARE`, or else all of its rows. The order is a plain shuffle
    wherever that shuffle already has so many rows of each class among its landmarks.
    """
    order = shuffle_row_indices(len(y), seed)
    labels = np.unique(y)
    min_count = max(int(_RESERVED_SHARE * landmark_count) // len(labels), 1)
    is_landmark = np.zeros(len(y), bool)
    for label in labels:
        is_landmark[np.flatnonzero(y[order] == label)[:min_count]] = True
    free_count = max(landmark_count - int(is_landmark.sum()), 0)
    is_landmark[np.flatnonzero(~is_landmark)[:free_count]] = True
    return np.concatenate([order[is_landmark], order[~is_landmark]])


@dataclass(frozen=True)
class KernelFeatures:
    """The Nyström features for one γ. The landmarks are drawn from all training rows, whatever their fold."""

    whole_split: WholeSplit
    gamma: float  # the kernel's γ times the number of features
    max_landmarks: int
    min_sum_of_squares: float  # a feature with a smaller sum of squares is dropped

    def pack_training_rows(self, folds: Sequence[KernelFold]) -> Rows:
        """Pack the features of a single fold, or those of all training rows with a weighting per fold."""
        x = folds[0].rows.x if len(folds) == 1 else self.whole_split.x
        return self.whole_split.get_or_compute(
            self._make_cache_key(*folds), lambda: self._pack_folds(x, folds), 2 * self._estimate_bytes(x)
        )

    def pack_held_out(self, held_out: KernelHeldOut) -> PackedHeldOut:
        """Pack the features of `held_out` for scoring."""

        def pack() -> PackedHeldOut:
            return PackedHeldOut(pack_blocks(self.transform(held_out.x), np.float32), len(held_out.x))

        return self.whole_split.get_or_compute(
            self._make_cache_key(held_out), pack, self._estimate_bytes(held_out.x)
        )

    def transform(self, x: Matrix) -> Matrix:
        """Return the features of the rows `x`."""
        return self._get_kernel_map().transform(x)

    def _get_kernel_map(self) -> KernelMap:
        def make() -> KernelMap:
            x = self.whole_split.x
            order = order_landmarks_first(self.whole_split.y, self.max_landmarks, self.whole_split.seed)
            sample = x[order[: _SAMPLE_PER_LANDMARK * self.max_landmarks]]
            gamma = self.gamma / x.shape[1]
            return fit_kernel_map(
                sample, sample[: self.max_landmarks], gamma, self.min_sum_of_squares * len(sample) / len(x)
            )

        return self.whole_split.get_or_compute(self._make_cache_key(), make, size=0)

    def _pack_folds(self, x: Matrix, folds: Sequence[KernelFold]) -> Rows:
        features = self.transform(x)
        if len(folds) == 1:
            fold_rows = folds[0].rows
            rows = pack_rows(features, fold_rows.y, np.float32, fold_rows.sample_weights)
        else:
            y = self.whole_split.y
            weights = np.zeros((len(folds), len(y)))
            for fold_weights, fold_rows in zip(weights, (fold.rows for fold in folds), strict=True):
                fold_weights[fold_rows.row_indices] = (
                    1 if fold_rows.class_weights is None else fold_rows.sample_weights
                )
            rows = with_weightings(pack_rows(features, y, np.float32), features, y, weights)
        count = np.mean([len(fold.rows.y) for fold in folds])
        variances = np.append(self._get_kernel_map().variances, 1)
        return with_scales(rows, _TYPICAL_CURVATURE * count * variances, np.ones(len(variances)))

    def _make_cache_key(self, *parts: KernelFold | KernelHeldOut) -> tuple[object, ...]:
        """The key must not refer to the split, or a reference cycle would keep the features alive."""
        return self.gamma, self.max_landmarks, self.min_sum_of_squares, *(part.key for part in parts)

    def _estimate_bytes(self, x: Matrix) -> int:
        return 4 * len(x) * min(self.max_landmarks, len(self.whole_split.x))
