"""Confidence intervals of metrics on pooled test rows, by Rubin's Bayesian bootstrap.

Each draw gives random weights to the rows, or to their groups. All methods get the same weights, so their
differences are paired.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from sigtron_bench.analysis.pooled_predictions import PooledPredictions
from sigtron_bench.analysis.statistics import SIGNIFICANCE_LEVEL
from sigtron_bench.evaluation.counting import ConfusionCounts, RankingCounts, count_predictions
from sigtron_bench.evaluation.metrics import Metric
from sigtron_bench.evaluation.score import DECIMALS, Estimate
from sigtron_bench.models.base import Labels, Matrix

_DRAW_COUNT = 1000
_RANKING_DRAW_COUNT = 200  # each draw takes a pass over all rows
_THRESHOLD_DRAW_COUNT = 200
_MAX_THRESHOLD_COUNT = 200


class Bootstrap:
    """The bootstrap draws for the pooled predictions of some methods. All metrics use the same draws."""

    def __init__(self, rows: PooledPredictions) -> None:
        self._rows = rows
        self._scores_by_metric: dict[str, Matrix] = {}

    def estimate_scores(self, metric: Metric) -> dict[str, Estimate]:
        """Return each method's value of `metric`, with its 95% interval."""
        values, draws = self._compute_scores(metric)
        lows, highs = np.quantile(draws, [SIGNIFICANCE_LEVEL / 2, 1 - SIGNIFICANCE_LEVEL / 2], axis=0)
        return {
            key: Estimate(value=value, low=min(low, value), high=max(high, value))
            for key, value, low, high in zip(self._rows.methods, values, lows, highs, strict=True)
        }

    def estimate_refit_score(self, metric: Metric, tuned_by: Metric) -> Estimate:
        """Return the first method's `metric`, with an interval that includes the tuning of a new threshold.

        Each draw tunes a threshold by the metric `tuned_by`, and all those thresholds are scored under every
        draw's weights. The variance among them is added to the sampling variance of the test rows.
        """
        estimate = self.estimate_scores(metric)[self._rows.methods[0]]
        if not metric.label_formula:
            return estimate
        assert tuned_by.label_formula
        tuned = [
            np.argmax(tuned_by.sign * tuned_by.label_formula(draw)) for draw in self._counts_by_threshold
        ]
        scores = np.array([metric.label_formula(draw)[tuned] for draw in self._counts_by_threshold])
        margin = scipy.special.ndtri(1 - SIGNIFICANCE_LEVEL / 2) * np.sqrt(scores.var(axis=1).mean())
        low = estimate.value - np.hypot(estimate.value - estimate.low, margin)
        high = estimate.value + np.hypot(estimate.high - estimate.value, margin)
        # Clip to the range of the draws, which respects the metric's bounds, such as 100.
        drawn = np.concatenate(
            [scores.ravel().round(DECIMALS), self._compute_scores(metric)[1][:, 0], [estimate.value]]
        )
        return Estimate(value=estimate.value, low=max(low, drawn.min()), high=min(high, drawn.max()))

    def estimate_differences(self, metric: Metric) -> dict[str, Estimate]:
        """Return each other method's `metric` minus the first's, with Bonferroni-corrected 95% intervals."""
        other_methods = self._rows.methods[1:]
        if not other_methods:
            return {}
        values, draws = self._compute_scores(metric)
        # Use a normal approximation, since there are too few draws for such extreme quantiles.
        deviations = (draws[:, 1:] - draws[:, :1]).std(axis=0)
        margins = scipy.special.ndtri(1 - SIGNIFICANCE_LEVEL / 2 / len(other_methods)) * deviations
        return {
            key: Estimate(value=gap, low=gap - margin, high=gap + margin)
            for key, gap, margin in zip(other_methods, values[1:] - values[0], margins, strict=True)
        }

    def _compute_scores(self, metric: Metric) -> tuple[Matrix, Matrix]:
        """Return `metric` by method for the unweighted rows, and by draw and method."""
        if metric.name not in self._scores_by_metric:
            if metric.label_formula:
                by_draw: list[Any] = [metric.label_formula(counts) for counts in self._confusion_counts]
            else:
                assert metric.score_formula
                by_draw = [
                    [metric.score_formula(ranking)[0] for ranking in draw] for draw in self._iter_rankings()
                ]
            self._scores_by_metric[metric.name] = np.array(by_draw)
        scores = self._scores_by_metric[metric.name]
        return scores[0], scores[1:]

    @cached_property
    def _confusion_counts(self) -> list[ConfusionCounts]:
        """The counts of the unweighted rows, followed by those of each draw."""
        rows = self._rows
        return [
            count_predictions(rows.label, rows.predicted, rows.class_count, rows.positive_label),
            *_draw_confusion_counts(rows),
        ]

    @cached_property
    def _counts_by_threshold(self) -> list[ConfusionCounts]:
        """For each draw, the first method's counts at thresholds that are quantiles of the positive rows."""
        rows, random = self._rows, _make_random_state()
        probability, quantile_levels = rows.probability[0], np.linspace(0, 1, _MAX_THRESHOLD_COUNT)
        thresholds = np.unique(np.quantile(probability[rows.label == 0], quantile_levels, method="nearest"))
        # Rows of one label that pass the same thresholds share a cell.
        cells = 2 * np.searchsorted(thresholds, probability, side="right") + rows.label
        size = 2 * (len(thresholds) + 1)
        counts = np.bincount(cells, minlength=size)
        groups = None if rows.groups is None else np.unique(rows.groups, return_inverse=True)[1]
        draws = []
        weights: Any
        for _ in range(_THRESHOLD_DRAW_COUNT):
            if groups is None:
                weights = random.standard_gamma(counts)
            else:
                weights = np.bincount(cells, random.standard_exponential(groups.max() + 1)[groups], size)
            draws.append(_count_by_threshold(weights.reshape(-1, 2), rows.positive_label))
        return draws

    def _iter_rankings(self) -> Iterator[list[RankingCounts]]:
        """Yield each method's ranking for the unweighted rows, then per draw. They are too large to cache."""
        rows, random = self._rows, _make_random_state()
        if rows.groups is None:
            units = np.arange(len(rows.label))
        else:
            units = np.unique(rows.groups, return_inverse=True)[1]
        # A prior row that is predicted as label 0 ranks above all rows, and another below them.
        prior = _make_prior_rows(2, len(rows.methods))
        prior_probability = np.where(prior[:, 1:].T == 0, 2, -0.5)
        label, size = np.append(rows.label, prior[:, 0]), units.max() + 1
        orders = [
            _sort_by_probability(probability)
            for probability in np.hstack([rows.probability, prior_probability])
        ]
        weights = np.append(np.ones(len(units)), np.zeros(len(prior)))
        for _ in range(1 + _RANKING_DRAW_COUNT):
            yield [_count_weighted_ranking(label, weights, *order) for order in orders]
            weights = np.append(
                random.standard_exponential(size)[units], random.standard_gamma(0.5, len(prior))
            )


def _make_random_state() -> np.random.RandomState:
    """Return a seeded `RandomState`, whose stream NumPy guarantees across versions."""
    return np.random.RandomState(0)


def _sort_by_probability(probability: Matrix) -> tuple[Labels, Labels]:
    """Return the row indices by descending `probability`, and the last sorted index of each tie."""
    order = np.argsort(-probability)
    return order, np.flatnonzero(np.diff(probability[order], append=-1))


def _count_weighted_ranking(label: Labels, weights: Matrix, order: Labels, ends: Labels) -> RankingCounts:
    flagged = np.append(0, weights[order].cumsum()[ends])
    true_positives = np.append(0, np.where(label == 0, weights, 0)[order].cumsum()[ends])
    return RankingCounts(true_positives[None], (flagged - true_positives)[None])


def _count_by_threshold(weights: Any, positive_label: int) -> ConfusionCounts:
    """Return counts by threshold. `weights[i, label]` weighs the rows that pass exactly i thresholds."""
    sums = weights.cumsum(axis=0)
    below, actual = sums[:-1], sums[-1]
    above = actual - below
    predicted = np.column_stack([above.sum(axis=1), below.sum(axis=1)])
    return ConfusionCounts(actual, predicted, np.column_stack([above[:, 0], below[:, 1]]), positive_label)


def _draw_confusion_counts(rows: PooledPredictions) -> Iterator[ConfusionCounts]:
    outcomes, random = np.vstack([rows.label, rows.predicted]).T, _make_random_state()
    if rows.groups is None:  # rows with equal outcomes get one joint weight, which is far faster
        outcomes, sizes = np.unique(outcomes, axis=0, return_counts=True)
        units = np.arange(len(outcomes))
    else:
        units = np.unique(rows.groups, return_inverse=True)[1]
        sizes = np.ones(units.max() + 1)
    prior = _make_prior_rows(rows.class_count, len(rows.methods))
    units = np.append(units, len(sizes) + np.arange(len(prior)))
    count_matrix = _build_count_matrix(np.vstack([outcomes, prior]), units, rows.class_count)
    shapes = np.append(sizes, np.full(len(prior), 1 / rows.class_count))
    for _ in range(_DRAW_COUNT):
        totals, correct = (count_matrix @ random.standard_gamma(shapes)).reshape(2, -1, rows.class_count)
        yield ConfusionCounts(totals[0], totals[1:], correct[1:], rows.positive_label)


def _make_prior_rows(class_count: int, method_count: int) -> Labels:
    """Return two pseudo-rows per class: only the first method is right on one, and wrong on the other.

    The columns are the true label and each method's prediction. With two classes each pseudo-row has weight
    0.5, as in Jeffreys' interval. Without them, a perfect recall on a few positives would have no variance.
    """
    label = np.arange(class_count)[:, None]
    other = (label + 1) % class_count
    correct = np.repeat(label, method_count - 1, axis=1)
    wrong = np.repeat(other, method_count - 1, axis=1)
    return np.block([[label, label, wrong], [label, other, correct]])


def _build_count_matrix(outcomes: Labels, units: Labels, class_count: int) -> Any:
    """Return a sparse matrix that maps the weights of `units` to total and correct counts.

    The counts are by column of `outcomes` and by class. A unit is a group, or a set of rows with equal
    outcomes.
    """
    cells = outcomes + class_count * np.arange(outcomes.shape[1])
    unit = np.broadcast_to(units[:, None], cells.shape)
    is_correct = outcomes == outcomes[:, :1]
    size = class_count * outcomes.shape[1]
    coordinates = np.append(cells, size + cells[is_correct]), np.append(unit, unit[is_correct])
    return scipy.sparse.csr_matrix(
        (np.ones(len(coordinates[0])), coordinates), shape=(2 * size, units.max() + 1)
    )
