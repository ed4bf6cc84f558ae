"""Probabilities for any margin classifier, with SIGTRON in place of Platt's logistic curve.

In order: the estimator, its cross-validated scores, the curve, its likelihood, and the calibration check.
Scores are a vector for two classes, and else have a column per class. Labels are indices into `classes_`.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize, minimize_scalar
from scipy.special import log_softmax
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import check_cv
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, _safe_indexing, check_array, column_or_1d, get_tags, indexable
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from sigtron_bench.estimators.checks import Array, encode_labels, validate_number, validate_sample_weight
from sigtron_bench.estimators.predictions import (
    compute_class_probabilities,
    predict_class_indices,
    resolve_probability_ties,
)
from sigtron_bench.functions import sigtron
from sigtron_bench.functions.shape import make_shape
from sigtron_bench.models.own_weights import get_final_step

# Scores without an estimator are suspected to be one-vs-one if that reading gains this much accuracy.
_MIN_ONE_VS_ONE_GAIN = 0.2

# Unless the paper's curve is miscalibrated, it is kept until the curve on gaps has this fraction of its log
# loss.
_MAX_LOG_LOSS_RATIO = 0.9

# The range of k = 1/|α − 1| on each side of α = 1. The lower side ends at α = 0.
_K_RANGES = {-1: (1.0, 1e6), 1: (1e-3, 1e6)}
# The loss of a row that is misclassified with certainty, as in scikit-learn's `log_loss`.
MAX_LOG_LOSS = -math.log(np.finfo(np.float64).eps)
# The log-odds, at k = 1, of a score that differs from |c_α| only by rounding, as for a copy of the largest
# row.
_EDGE_LOG_ODDS = 25.0
# The least slope, per standard deviation, of the logistic curve that fits the offsets. At 0 they would be
# infinite.
_MIN_SLOPE = 1e-3

# Maps the log-odds at k = 1 to the log loss as a function of k. The log-odds are linear in k, so it is
# convex.
_LossInK = Callable[[Array], Callable[[float], float]]

# A mean probability is miscalibrated if its error exceeds both sampling noise and a practical tolerance: five
# percentage points, or for a rare event half of its rate.
_STANDARD_ERRORS = 3.5
_MAX_ABSOLUTE_ERROR = 0.05
_MAX_RELATIVE_ERROR = 0.5


class SigtronCalibrator(ClassifierMixin, BaseEstimator):
    """Turns a margin classifier's score h into the probability SIGTRON(h), of which only α is fitted.

    Without an offset, the probability is ½ at h = 0, so no prediction changes. For α < 1 it reaches 1 at
    h = |c_α|, and for α > 1 it reaches 0 at h = −|c_α|. With more than two classes, all scores share one
    curve. Where that is clearly better, as for votes and softmax logits, it is applied to their gaps to the
    top score.
    `fit` warns if the probabilities are plainly wrong on the calibration rows.

    Parameters
    ----------
    estimator : classifier with `decision_function`, or None
        It is fitted to all rows, and α to its cross-validated scores. Wrap one that is already fitted in
        `sklearn.frozen.FrozenEstimator`. With None, X holds the scores themselves: a vector for two classes,
        which is above 0 for `classes_[1]`, or else a column per class.
    c_alpha : float above 0, or None
        The score at which certainty is reached. None takes the largest |h| among the calibration rows.
    fit_offset : "auto" or bool
        Whether to add a fitted offset to h. A classifier whose boundary isn't at even odds, such as one with
        class weights, needs it. Predictions then follow the probabilities. "auto" fits an offset only if the
        mean probabilities would otherwise miss the classes' shares of the calibration rows.
    cv, n_jobs
        As in scikit-learn, for the cross-validated scores. Any splitter will do.

    Attributes
    ----------
    alpha_, c_alpha_ : float
    offset_ : float, or an array of shape (n_classes,) if it is fitted for more than two classes
    classes_ : array of shape (n_classes,)
    estimator_ : the fitted classifier, or None
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        c_alpha: float | None = None,
        fit_offset: bool | Literal["auto"] = "auto",
        cv: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.c_alpha = c_alpha
        self.fit_offset = fit_offset
        self.cv = cv
        self.n_jobs = n_jobs

    def fit(
        self, X: Any, y: Any, sample_weight: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Self:
        """Fit the curve, and the classifier unless it is frozen.

        `sample_weight` applies to both, and `groups` is passed to `cv`.
        """
        c_alpha = (
            None if self.c_alpha is None else validate_number("c_alpha", self.c_alpha, 0, inclusive=False)
        )
        if not isinstance(self.fit_offset, bool | np.bool_) and self.fit_offset != "auto":
            raise ValueError(f"fit_offset must be True or False or 'auto', got {self.fit_offset!r}.")
        X, y, groups = indexable(X, column_or_1d(y, warn=True), groups)
        weights = validate_sample_weight(sample_weight, len(y))
        if not weights.any():
            raise ValueError("sample_weight must be above zero for at least one row.")
        refitted = self.estimator is not None and not isinstance(self.estimator, FrozenEstimator)
        weight_params = {}
        if refitted and sample_weight is not None:
            weight_params = get_weight_arguments(self.estimator, weights)

        if self.estimator is None:
            self.estimator_: Any = None
            self.classes_, _ = encode_labels(y)
        else:
            self.estimator_ = self._fit_estimator(X, y, weight_params)
            self.classes_ = self.estimator_.classes_
        unknown = np.setdiff1d(y, self.classes_)
        if len(unknown):
            raise ValueError(
                f"y contains the labels {unknown.tolist()}, "
                f"but the estimator was fitted to {self.classes_.tolist()}."
            )
        self._one_vs_one = self._is_one_vs_one(X, y)

        if refitted:
            splits = list(check_cv(self.cv, y, classifier=True).split(X, y, groups))
            rows, scores = compute_held_out_scores(
                self.estimator, X, y, splits, weight_params, self._one_vs_one, self.n_jobs
            )
        else:
            rows, scores = np.arange(len(y)), self._compute_scores(X)
        # A weight counts as so many rows, so weights that sum to 1 mustn't pass for a single row.
        weights = weights / min(1, weights[weights > 0].mean())
        # A row that was held out several times still counts once.
        times_held_out = np.bincount(rows)[rows]
        self._calibrate(scores, self._get_class_indices(y)[rows], weights[rows] / times_held_out, c_alpha)
        return self

    def predict(self, X: Any) -> Array:
        """Return the class with the largest score for each row of `X`, after adding the offset."""
        check_is_fitted(self, "alpha_")
        return self.classes_[predict_class_indices(self._compute_scores(X) + self.offset_)]

    def predict_proba(self, X: Any) -> Array:
        """Return the calibrated probabilities for `X`, of shape (n_samples, n_classes)."""
        check_is_fitted(self, "alpha_")
        curve = SigtronCurve(self.alpha_, self.c_alpha_, self._by_gaps)
        return curve.predict_probabilities(self._compute_scores(X) + self.offset_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if self.estimator is not None:
            tags.input_tags = get_tags(self.estimator).input_tags
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles from before these existed get the values under which they were fitted.
        fitted = {"offset_": 0.0, "_by_gaps": False, "_one_vs_one": False} if "alpha_" in state else {}
        super().__setstate__({"fit_offset": False, **fitted, **state})

    def _fit_estimator(self, X: Any, y: Array, weight_params: dict[str, Array]) -> Any:
        if not hasattr(self.estimator, "decision_function"):
            raise ValueError(f"estimator must have a decision_function, got {self.estimator!r}.")
        fitted = clone(self.estimator).fit(X, y, **weight_params)
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(fitted, name):
                setattr(self, name, getattr(fitted, name))
        return fitted

    def _is_one_vs_one(self, X: Any, y: Array) -> bool:
        """Infer from the predictions whether scores are one-vs-one, since a wrapper may hide parameters."""
        count = len(self.classes_)
        if count == 2:
            return False
        if self.estimator_ is not None:
            predicted = self._get_class_indices(self.estimator_.predict(X))
            return compute_one_vs_one_gain(self.estimator_.decision_function(X), count, predicted) > 0
        if (
            compute_one_vs_one_gain(validate_scores(X, count), count, self._get_class_indices(y))
            > _MIN_ONE_VS_ONE_GAIN
        ):
            warnings.warn(
                "The scores look one-vs-one, but are read as a column per class. Pass the classifier as "
                "`estimator`, or take the scores with decision_function_shape='ovr'.",
                stacklevel=3,
            )
        return False

    def _calibrate(self, scores: Array, labels: Array, weights: Array, c_alpha: float | None) -> None:
        usable = weights > 0
        if scores.ndim > 1:  # a row says nothing of the curve if its fold didn't know its class
            usable &= np.isfinite(scores[np.arange(len(labels)), labels])
        if not usable.any():
            raise ValueError(
                "cv left nothing to calibrate on: every held-out row has a weight of zero, "
                "or a class that is missing from the training rows of its fold."
            )
        scores, labels, weights = scores[usable], labels[usable], weights[usable]

        classes = self.classes_.tolist()
        self.offset_: float | Array = 0.0
        has_offset = self.fit_offset != "auto" and bool(self.fit_offset)
        if not has_offset:
            curve = fit_curve(scores, labels, weights, c_alpha, has_offsets=False)
            # An offset needs rows of every class.
            if self.fit_offset == "auto" and len(np.unique(labels)) == len(classes):
                has_offset = bool(
                    describe_share_mismatch(curve.predict_probabilities(scores), labels, weights, classes)
                )
        if has_offset:
            self.offset_ = self._fit_offset(scores, labels, weights)
            scores = scores + self.offset_
            curve = fit_curve(scores, labels, weights, c_alpha, has_offsets=True)
        self.alpha_, self.c_alpha_, self._by_gaps = curve

        if mismatch_text := describe_miscalibration(
            curve.predict_probabilities(scores), labels, weights, classes
        ):
            advice = "scikit-learn's CalibratedClassifierCV" if self.fit_offset else "fit_offset='auto'"
            warnings.warn(
                f"The probabilities are not calibrated. {mismatch_text} Try {advice}.", stacklevel=3
            )

    def _fit_offset(self, scores: Array, labels: Array, weights: Array) -> float | Array:
        unseen = np.delete(self.classes_, labels)
        if len(unseen):
            raise ValueError(
                f"fit_offset needs calibration rows of every class, but {unseen.tolist()} have none."
            )
        if scores.ndim > 1:
            return fit_offsets(scores, labels, weights)
        columns = np.column_stack([np.zeros_like(scores), scores])
        return float(fit_offsets(columns, labels, weights)[1])

    def _get_class_indices(self, y: Array) -> Array:
        return (np.reshape(y, (-1, 1)) == self.classes_).argmax(axis=1)

    def _compute_scores(self, X: Any) -> Array:
        raw_scores = X if self.estimator_ is None else self.estimator_.decision_function(X)
        return validate_scores(raw_scores, len(self.classes_), self._one_vs_one)


def get_weight_arguments(estimator: Any, weights: Array) -> dict[str, Array]:
    """Return the keyword arguments that pass `weights` to `estimator.fit`, or warn and return none."""
    name = "sample_weight"
    if get_config()["enable_metadata_routing"] and isinstance(estimator, Pipeline):
        return {name: weights}
    prefix, final_step = get_final_step(estimator)
    if has_fit_parameter(final_step, name):
        return {prefix + name: weights}
    warnings.warn(
        f"{type(final_step).__name__} takes no {name}, so only the calibration is weighted.", stacklevel=3
    )
    return {}


def compute_held_out_scores(
    estimator: Any,
    X: Any,
    y: Array,
    splits: list[tuple[Array, Array]],
    weight_params: dict[str, Array],
    one_vs_one: bool,
    n_jobs: int | None,
) -> tuple[Array, Array]:
    """Return the sorted indices of the held-out rows of `splits`, with repeats, and their scores.

    `weight_params` is passed to `fit`. A class that a fold's training rows lack has the score −∞ there.
    """
    classes = np.unique(y)
    all_rows = np.arange(len(y))
    usable = []
    for train, test in splits:
        train, test = all_rows[train], all_rows[test]  # a splitter may give masks
        if len(np.unique(y[train])) > 1 and len(test):
            usable.append((train, test))
    if not usable:
        raise ValueError(
            "cv gave no fold with two classes in its training rows and at least one held-out row."
        )
    scores = Parallel(n_jobs)(
        delayed(_fit_and_score_fold)(clone(estimator), X, y, classes, train, test, weight_params, one_vs_one)
        for train, test in usable
    )
    rows = np.concatenate([test for _, test in usable])
    order = np.argsort(rows, kind="stable")
    return rows[order], np.concatenate(scores)[order]


def _fit_and_score_fold(
    estimator: Any,
    X: Any,
    y: Array,
    classes: Array,
    train: Array,
    test: Array,
    weight_params: dict[str, Array],
    one_vs_one: bool,
) -> Array:
    x_train, x_test = _safe_indexing(X, train), _safe_indexing(X, test)
    if get_tags(estimator).input_tags.pairwise:  # a precomputed kernel has a column for each training row
        x_train = _safe_indexing(x_train, train, axis=1)
        x_test = _safe_indexing(x_test, train, axis=1)
    estimator.fit(x_train, y[train], **{name: values[train] for name, values in weight_params.items()})
    scores = validate_scores(estimator.decision_function(x_test), len(estimator.classes_), one_vs_one)
    if len(classes) == 2:
        return scores
    columns = np.full((len(test), len(classes)), -np.inf)
    known = np.searchsorted(classes, estimator.classes_)
    columns[:, known] = np.column_stack([-scores, scores]) if scores.ndim == 1 else scores
    return columns


def validate_scores(raw_scores: ArrayLike, n_classes: int, one_vs_one: bool = False) -> Array:
    """Return `raw_scores` as finite scores for `n_classes`, converted to votes if they are `one_vs_one`."""
    scores = check_array(raw_scores, ensure_2d=False, dtype=np.float64, input_name="scores")
    columns = scores.reshape(len(scores), -1)
    if one_vs_one and n_classes > 2:
        return _count_votes(columns, n_classes)
    needed = n_classes if n_classes > 2 else 1
    if columns.shape[1] != needed:
        raise ValueError(
            f"{n_classes} classes need {needed} column(s) of scores, got {columns.shape[1]}. "
            "To calibrate on features, pass a classifier as `estimator`."
        )
    return columns[:, 0] if needed == 1 else columns


def compute_one_vs_one_gain(raw_scores: ArrayLike, n_classes: int, labels: Array) -> float:
    """Return the gain in agreement with `labels` from reading `raw_scores` as one-vs-one.

    Three classes have three pairs, so the number of columns doesn't decide.
    """
    scores = np.asarray(raw_scores)
    if n_classes < 3 or scores.shape[1:] != (n_classes * (n_classes - 1) // 2,):
        return -1.0
    if n_classes > 3:
        return 1.0
    as_pairs = np.mean(_count_votes(scores, 3).argmax(axis=1) == labels)
    as_classes = np.mean(scores.argmax(axis=1) == labels)
    return float(as_pairs - as_classes)


def _count_votes(pairwise: Array, n_classes: int) -> Array:
    """Count votes as `SVC` does: the pairs that a class wins, plus under a third for its margins."""
    votes = np.zeros((len(pairwise), n_classes))
    margins = np.zeros_like(votes)
    for score, (first, second) in zip(pairwise.T, combinations(range(n_classes), 2), strict=True):
        votes[:, first] += score >= 0
        votes[:, second] += score < 0
        margins[:, first] += score
        margins[:, second] -= score
    return votes + margins / (3 * (np.abs(margins) + 1))


class SigtronCurve(NamedTuple):
    """A fitted calibration curve. The paper's applies SIGTRON to each score, as suits one-vs-all margins.

    Votes and softmax logits have no boundary at 0. For them, `by_gaps` takes SIGTRON's odds at the gap
    between each score and the largest of its row.
    """

    alpha: float
    c_alpha: float
    by_gaps: bool

    def predict_probabilities(self, scores: Array) -> Array:
        """Return a column for each class. Each row sums to 1, and is largest where `scores` is."""
        if self.by_gaps:
            odds = np.exp(make_shape(self.alpha, None, self.c_alpha).log_odds(_compute_gaps(scores)))
            return resolve_probability_ties(scores, odds / odds.sum(axis=1, keepdims=True))
        probability = sigtron(scores, self.alpha, c_alpha=self.c_alpha)
        return compute_class_probabilities(scores, probability, 1 - probability)

    def compute_log_loss(self, scores: Array, labels: Array, weights: Array) -> float:
        """Return the log loss of `labels`, summed over the rows with `weights`."""
        true_probabilities = self.predict_probabilities(scores)[np.arange(len(labels)), labels]
        return float(-weights @ np.log(np.maximum(true_probabilities, np.exp(-MAX_LOG_LOSS))))


def fit_curve(
    scores: Array, labels: Array, weights: Array, c_alpha: float | None, has_offsets: bool
) -> SigtronCurve:
    """Fit the curve to `scores` by maximum likelihood. −∞ marks a class that the classifier didn't see."""
    if scores.ndim == 1:
        return _fit_plain(scores, labels, weights, c_alpha)
    gaps = _compute_gaps(scores)
    edge = c_alpha or _get_max_magnitude(gaps)
    by_gaps = SigtronCurve(fit_alpha_for_gaps(gaps, labels, weights, edge), edge, by_gaps=True)
    if has_offsets:  # they were fitted to the differences between the classes
        return by_gaps
    plain = _fit_plain(scores, labels, weights, c_alpha)
    is_miscalibrated = describe_miscalibration(
        plain.predict_probabilities(scores), labels, weights, range(scores.shape[1])
    )
    max_ratio = 1 if is_miscalibrated else _MAX_LOG_LOSS_RATIO
    if by_gaps.compute_log_loss(scores, labels, weights) < max_ratio * plain.compute_log_loss(
        scores, labels, weights
    ):
        return by_gaps
    return plain


def _fit_plain(scores: Array, labels: Array, weights: Array, c_alpha: float | None) -> SigtronCurve:
    known = np.isfinite(scores)
    if scores.ndim == 1:
        positive, each_weight = labels == 1, weights
    else:
        positive = labels[:, None] == np.arange(scores.shape[1])
        each_weight = np.broadcast_to(weights[:, None], scores.shape)
    edge = c_alpha or _get_max_magnitude(scores)
    alpha = fit_alpha(scores[known], positive[known], each_weight[known], edge)
    return SigtronCurve(alpha, edge, by_gaps=False)


def _compute_gaps(scores: Array) -> Array:
    return scores - scores.max(axis=1, keepdims=True)


def _get_max_magnitude(scores: Array) -> float:
    return float(np.abs(scores[np.isfinite(scores)]).max()) or 1.0


def fit_alpha(scores: Array, positive: Array, weights: Array, c_alpha: float) -> float:
    """Return the α for which SIGTRON(`scores`) is the most likely probability of `positive`."""
    # Platt's smoothed targets keep k finite where the scores separate the classes.
    n_positive, n_negative = weights[positive].sum(), weights[~positive].sum()
    targets = np.where(positive, (n_positive + 1) / (n_positive + 2), 1 / (n_negative + 2))

    def make_loss(unit_log_odds: Array) -> Callable[[float], float]:
        certain = np.abs(unit_log_odds) > _EDGE_LOG_ODDS
        wrong = positive != (scores > 0)
        fixed_loss = MAX_LOG_LOSS * weights[certain & wrong].sum()
        unit_log_odds, target, weight = unit_log_odds[~certain], targets[~certain], weights[~certain]

        def compute_loss(k: float) -> float:
            log_odds = k * unit_log_odds
            return fixed_loss + np.sum(weight * (np.logaddexp(0, log_odds) - target * log_odds))

        return compute_loss

    return _find_best_alpha(scores, c_alpha, make_loss)


def fit_alpha_for_gaps(gaps: Array, labels: Array, weights: Array, c_alpha: float) -> float:
    """Return the most likely α, where SIGTRON's odds at a gap are a class's odds against the top class."""
    # Only the best other class gets the smoothing. On distant classes it would flatten the whole curve.
    other_gaps = np.where(labels[:, None] == np.arange(gaps.shape[1]), -np.inf, gaps)
    runners_up = other_gaps == other_gaps.max(axis=1, keepdims=True)

    def make_loss(unit_log_odds: Array) -> Callable[[float], float]:
        possible = np.isfinite(unit_log_odds) & np.isfinite(gaps)
        wrong = ~possible[np.arange(len(labels)), labels]
        fixed_loss = MAX_LOG_LOSS * weights[wrong].sum()
        weight = np.where(wrong, 0, weights)
        unit_log_odds = np.where(possible, unit_log_odds, 0)
        expected = (_make_smoothed_targets(labels, weights, runners_up & possible) * unit_log_odds).sum(
            axis=1
        )

        def compute_loss(k: float) -> float:
            # The top class has the odds 1 and no other has more, so the sum can't overflow or vanish.
            total_odds = (possible * np.exp(k * unit_log_odds)).sum(axis=1)
            return fixed_loss + weight @ (np.log(total_odds) - k * expected)

        return compute_loss

    return _find_best_alpha(gaps, c_alpha, make_loss)


def fit_offsets(scores: Array, labels: Array, weights: Array) -> Array:
    """Return the offset of each column of `scores` with which a softmax fits best. The first is 0."""
    possible = np.isfinite(scores)
    finite = np.where(possible, scores, 0)
    means = np.average(finite, axis=0, weights=weights)
    variances = np.average((finite - means) ** 2, axis=0, weights=weights)
    deviation = math.sqrt(variances.max()) or 1.0
    standard = (finite - means) / deviation
    targets = _make_smoothed_targets(labels, weights, possible)
    shares = weights[:, None] / weights.sum()

    def compute_loss_and_gradient(point: Array) -> tuple[float, Array]:
        slope, intercepts = point[0], point[1:]
        logs = log_softmax(np.where(possible, slope * standard + intercepts, -np.inf), axis=1)
        residuals = shares * (np.exp(logs) - targets)
        gradient = np.append((residuals * standard).sum(), residuals.sum(axis=0))
        return -(shares * targets * np.where(possible, logs, 0)).sum(), gradient

    start = np.append(1.0, np.zeros(len(means)))
    bounds = [(_MIN_SLOPE, None)] + [(None, None)] * len(means)
    tight = {"ftol": 1e-14, "gtol": 1e-9}
    best = minimize(
        compute_loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=tight
    ).x
    slope, intercepts = best[0], best[1:]
    offsets = intercepts * deviation / slope - means
    return offsets - offsets[0]


def _make_smoothed_targets(labels: Array, weights: Array, others: Array) -> Array:
    """Return Platt's targets for several classes: a row of a class of n gives 1/(n + 2) to `others`."""
    is_true_class = labels[:, None] == np.arange(others.shape[1])
    others = others & ~is_true_class
    smoothing = 1 / (np.bincount(labels, weights)[labels, None] + 2)
    smoothed = smoothing * others / np.maximum(others.sum(axis=1, keepdims=True), 1)
    return smoothed + is_true_class * (1 - smoothed.sum(axis=1, keepdims=True))


def _find_best_alpha(scores: Array, c_alpha: float, make_loss: _LossInK) -> float:
    """Minimize the loss on each side of α = 1, and return the better α."""
    if not scores[np.isfinite(scores)].any():  # every α is as likely, so take a gentle slope
        return 0.0

    def minimize_side(side: int) -> tuple[float, float]:
        loss = make_loss(make_shape(1 + side, None, c_alpha).log_odds(scores))
        bounds = np.log(_K_RANGES[side])
        best = minimize_scalar(lambda log_k: loss(math.exp(log_k)), bounds=bounds, method="bounded")
        return best.fun, 1 + side * math.exp(-best.x)

    _, alpha = min(minimize_side(side) for side in _K_RANGES)
    return alpha


def describe_share_mismatch(
    probabilities: Array, labels: Array, weights: Array, classes: Sequence[object]
) -> str | None:
    """Describe a class whose mean probability is far from its frequency in `labels`, or return None."""
    for index in reversed(range(len(classes))):
        if mismatch := _find_mismatch(probabilities[:, index], labels == index, weights / weights.sum()):
            mean, frequency = mismatch
            return (
                f"The mean predicted probability of class {classes[index]!r} is {mean:.3g}, "
                f"but its observed frequency is {frequency:.3g}."
            )
    return None


def describe_miscalibration(
    probabilities: Array, labels: Array, weights: Array, classes: Sequence[object]
) -> str | None:
    """Describe the first mean probability that clearly differs from its frequency, or return None."""
    if mismatch_text := describe_share_mismatch(probabilities, labels, weights, classes):
        return mismatch_text
    shares = weights / weights.sum()
    if mismatch := _find_mismatch(probabilities.max(axis=1), probabilities.argmax(axis=1) == labels, shares):
        mean, accuracy = mismatch
        return (
            f"The mean probability of the predicted class is {mean:.3g}, but the accuracy is {accuracy:.3g}."
        )
    return None


def _find_mismatch(probability: Array, outcomes: Array, shares: Array) -> tuple[float, float] | None:
    """Return the mean `probability` and the rate of `outcomes` if they clearly differ, and else None."""
    mean, rate = float(shares @ probability), float(shares @ outcomes)
    variances = np.maximum(probability * (1 - probability), (probability - outcomes) ** 2)
    noise = _STANDARD_ERRORS * math.sqrt(shares**2 @ variances)
    tolerance = min(_MAX_ABSOLUTE_ERROR, _MAX_RELATIVE_ERROR * min(rate, 1 - rate))
    return (mean, rate) if abs(mean - rate) > max(noise, tolerance) else None
