"""The built-in metrics, multiplied by 100. They agree with scikit-learn's, whose validation outlasts a fit.

Each formula is vectorized over candidates. The module does not import numpy, so `--help` can list the
metrics.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

lazy from numpy.typing import NDArray

lazy from sigtron_bench.evaluation.counting import ConfusionCounts, RankingCounts

# The aliases are evaluated lazily, whereas `dataclass` would evaluate an annotation and import numpy.
type Values = NDArray[Any]
type LabelFormula = Callable[[ConfusionCounts], Values]
type ScoreFormula = Callable[[RankingCounts], Values]


@dataclass(frozen=True)
class Metric:
    """A metric of predicted labels or of scores. Its formula returns NaN where the metric is undefined."""

    name: str  # a column of scores.csv: lower-case letters, digits and underscores
    label: str
    label_formula: LabelFormula | None = None
    score_formula: ScoreFormula | None = None
    higher_is_better: bool = True
    unit: str = "%"
    of_one_class: bool = False  # whether it needs two classes, and depends on which is positive
    is_selectable: bool = True  # False if a constant or nearly constant prediction is optimal
    # Whether an additional error never improves it. The threshold search can then skip most thresholds.
    is_monotonic: bool = True
    # For an own metric: its function of (y_true, y_pred), the kind of y_pred, and a hash of its code.
    own_formula: Callable[[Values, Values], float] | None = None
    own_needs: str = ""
    source: str = ""

    @property
    def needs(self) -> str:
        """The kind of prediction that the metric takes: "labels", "scores" or "probabilities"."""
        return self.own_needs or ("labels" if self.label_formula else "scores")

    @property
    def column(self) -> str:
        """The metric's column in the store."""
        return get_store_column(self.name, self.source)

    @property
    def needs_two_classes(self) -> bool:
        """Whether the metric is undefined on multi-class datasets."""
        return self.of_one_class or self.needs != "labels"

    @property
    def sign(self) -> int:
        """1 if higher values are better, and otherwise -1."""
        return 1 if self.higher_is_better else -1


def get_store_column(name: str, source: str) -> str:
    """Return the store's column for the metric `name`.

    Each `source` hash has its own, so no value is stale.
    """
    return f"{name} {source}" if source else name


def _divide_or_zero(numerator: Values, denominator: Values) -> Values:
    """Divide, with 0 / 0 = 0. `numerator` must be 0 wherever `denominator` is."""
    return numerator / (denominator + (denominator == 0))


def _compute_accuracy(counts: ConfusionCounts) -> Values:
    return 100 * counts.correct.sum(-1) / counts.actual.sum()


def _compute_class_recalls(counts: ConfusionCounts) -> Values:
    """Return the recall of each class that occurs in the true labels."""
    is_present = counts.actual > 0
    return counts.correct[..., is_present] / counts.actual[is_present]


def _compute_balanced_accuracy(counts: ConfusionCounts) -> Values:
    recalls = _compute_class_recalls(counts)
    return 100 * (recalls.sum(-1) / recalls.shape[-1])


def _compute_g_mean(counts: ConfusionCounts) -> Values:
    recalls = _compute_class_recalls(counts)
    return 100 * (recalls ** (1 / recalls.shape[-1])).prod(-1)


def _compute_macro_f1(counts: ConfusionCounts) -> Values:
    """Average F1 over the classes that occur or are predicted."""
    denominators = counts.actual + counts.predicted
    return 100 * (_divide_or_zero(2 * counts.correct, denominators).sum(-1) / (denominators > 0).sum(-1))


def _compute_mcc(counts: ConfusionCounts) -> Values:
    """Return the Matthews coefficient, which is 0 if all labels or all predictions are of one class."""
    actual, predicted = counts.actual, counts.predicted
    row_count = actual.sum()
    covariance = counts.correct.sum(-1) * row_count - predicted @ actual
    variances = float(row_count**2 - actual @ actual) * (row_count**2 - (predicted**2).sum(-1))
    return _divide_or_zero(100 * covariance, variances**0.5)


def _compute_recall(counts: ConfusionCounts) -> Values:
    if counts.positive_count == 0:
        return counts.true_positives * math.nan  # undefined for every candidate
    return 100 * counts.true_positives / counts.positive_count


def _compute_precision(counts: ConfusionCounts) -> Values:
    return _divide_or_zero(100 * counts.true_positives, counts.true_positives + counts.false_positives)


def _compute_f1(counts: ConfusionCounts) -> Values:
    predicted_positives = counts.true_positives + counts.false_positives
    return _divide_or_zero(200 * counts.true_positives, counts.positive_count + predicted_positives)


def _compute_cost(miss_cost: float, counts: ConfusionCounts) -> Values:
    false_negatives = counts.positive_count - counts.true_positives
    return 100 * (miss_cost * false_negatives + counts.false_positives) / counts.actual.sum()


def _compute_roc_auc(ranking: RankingCounts) -> Values:
    tp, fp = ranking
    area = ((fp[:, 1:] - fp[:, :-1]) * (tp[:, 1:] + tp[:, :-1])).sum(-1) / 2
    return 100 * area / (tp[:, -1] * fp[:, -1])


def _compute_average_precision(ranking: RankingCounts) -> Values:
    tp, fp = ranking
    recall_steps = tp[:, 1:] - tp[:, :-1]
    predicted_positives = (tp + fp)[:, 1:]
    return 100 * _divide_or_zero(recall_steps * tp[:, 1:], predicted_positives).sum(-1) / tp[:, -1]


MISS_COST = "miss_cost"
ACCURACY = Metric("accuracy", "accuracy", _compute_accuracy)
BALANCED_ACCURACY = Metric("balanced_accuracy", "balanced accuracy", _compute_balanced_accuracy)
METRICS: dict[str, Metric] = {
    metric.name: metric
    for metric in (
        ACCURACY,
        BALANCED_ACCURACY,
        Metric("macro_f1", "macro F1", _compute_macro_f1),
        Metric("mcc", "Matthews coefficient", _compute_mcc, unit=""),
        Metric("roc_auc", "ROC AUC", score_formula=_compute_roc_auc),
        Metric("average_precision", "average precision", score_formula=_compute_average_precision),
        Metric("recall", "recall", _compute_recall, of_one_class=True, is_selectable=False),
        Metric("precision", "precision", _compute_precision, of_one_class=True, is_selectable=False),
        Metric("f1", "F1", _compute_f1, of_one_class=True),
        Metric("g_mean", "G-mean", _compute_g_mean),
    )
}


def get_builtin_metrics(miss_cost: float | None) -> dict[str, Metric]:
    """Return the built-in metrics by name. They include the cost if `miss_cost` is set.

    `miss_cost` is the cost of a false negative, in units of a false positive.
    """
    if miss_cost is None:
        return METRICS
    formula = partial(_compute_cost, miss_cost)
    cost = Metric(MISS_COST, "cost", formula, higher_is_better=False, unit=" per 100 rows", of_one_class=True)
    return METRICS | {MISS_COST: cost}


def compute_metrics(
    metrics: Iterable[Metric], counts: ConfusionCounts, ranking: RankingCounts | None
) -> dict[str, float]:
    """Return the defined values of the built-in `metrics`, for the single candidate in `counts`."""
    # Without the axis of candidates, numpy does most of the arithmetic on scalars, in half the time.
    counts = counts._replace(predicted=counts.predicted[0], correct=counts.correct[0])
    values = {}
    for metric in metrics:
        if metric.own_formula:
            continue
        if metric.score_formula and ranking:
            values[metric.name] = float(metric.score_formula(ranking)[0])
        elif metric.label_formula and (len(counts.actual) == 2 or not metric.needs_two_classes):
            values[metric.name] = float(metric.label_formula(counts))
    return {name: value for name, value in values.items() if not math.isnan(value)}
