"""The models of `study shift`: one cross-validation also tunes λ for each share of positives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sigtron_bench.evaluation.score import DECIMALS
from sigtron_bench.models.base import FoldMeasurer, Labels, Matrix, ModelTags, RowScores
from sigtron_bench.models.linear import LinearModel
from sigtron_bench.records import JsonObject

SHARES = np.arange(1, 10) / 10
# A probability above 1 − s, as a threshold on the log-odds of a model that was fitted to equal classes.
_BAYES_THRESHOLDS = np.log((1 - SHARES) / SHARES).astype(np.float32)
_ZERO = np.zeros(1, np.float32)
# The keys of a score's `parameters`: for each share, the best λ and its cross-validated accuracy.
LAMBDA_KEYS, CV_KEYS = ([f"{name}@{share:g}" for share in SHARES] for name in ("lambda", "cv"))


def compute_accuracy_from_rates(true_positive_rate: Matrix, false_positive_rate: Matrix) -> Matrix:
    """Return the accuracy in percent for each of `SHARES`. The rates have one column, or one per share."""
    return 100 * (SHARES * true_positive_rate + (1 - SHARES) * (1 - false_positive_rate))


def compute_accuracy_from_scores(scores: Matrix, y: Labels, thresholds: Matrix) -> Matrix:
    """Return the accuracy by candidate and share, from `scores` by candidate and row and the labels `y`.

    `thresholds` has one value, or one per share.
    """
    flagged = scores[:, None, :] > thresholds[:, None]
    return compute_accuracy_from_rates(flagged[:, :, y == 0].mean(axis=2), flagged[:, :, y == 1].mean(axis=2))


@dataclass(frozen=True)
class ShiftModel(LinearModel, FoldMeasurer):
    """A linear model that also tunes λ for each share. With `moves_threshold`, its threshold follows it."""

    moves_threshold: bool = False

    @cached_property
    def tags(self) -> ModelTags:
        """The models of this class form the family `shift`."""
        return replace(super().tags, family="shift", grid_values=())

    @property
    def thresholds(self) -> Matrix:
        """The decision threshold for each share, or one threshold for all shares."""
        return _BAYES_THRESHOLDS if self.moves_threshold else _ZERO

    def get_settings(self) -> JsonObject:
        """Return the linear model's settings, with `SHARES` and `moves_threshold`."""
        return super().get_settings() | {"shares": SHARES.tolist(), "moves_threshold": self.moves_threshold}

    def measure(self, by_fold: Sequence[RowScores], y_true_by_fold: Sequence[Labels]) -> dict[str, float]:
        """Return each share's best λ and its held-out accuracy. A tie goes to the largest λ."""
        scores = np.hstack([fold.scores for fold in by_fold if fold.scores is not None])
        accuracy = compute_accuracy_from_scores(
            scores, np.concatenate(y_true_by_fold), self.thresholds
        ).round(DECIMALS)
        candidates = self.get_candidates()
        lambdas = [candidates[best]["lambda"] for best in accuracy.argmax(axis=0).tolist()]
        return dict(zip(LAMBDA_KEYS + CV_KEYS, lambdas + accuracy.max(axis=0).tolist(), strict=True))
