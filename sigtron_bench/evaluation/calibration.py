"""Probability calibration. It is fitted to held-out rows, so class weights and resampling don't bias it.

For any number of classes, a simple increasing curve is fitted, and the result departs from that curve only as
far as the data supports. A row is used only if the model that scored it was trained on the row's class. A
class without such a row is listed in `uncalibrated`, and follows the simple curve.
"""

from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeInt, model_validator
lazy from scipy.optimize import minimize
lazy from scipy.special import expit, logit

from sigtron_bench.evaluation.tasks import SINGLE_CLASS_SCORE
from sigtron_bench.models.base import Labels, Matrix
from sigtron_bench.records import Record

# The gain in log likelihood at which the bounded and the plain curve get about equal weight.
_BREAK_EVEN_GAIN = 3
# The plain curve's minimum weight keeps the blend increasing where the bounded curve is flat.
_MIN_PLAIN_WEIGHT = 0.05
# The prior keeps the bounded slope within about twice the plain slope. Otherwise the curve becomes a step.
_LOG_SLOPE_DEVIATION = np.log(2)
_OFFSET_PENALTY = 0.01  # only centres the softmax's offsets on 0
_MIN_PROBABILITY = 1e-9

StrictNumber = Annotated[float, Field(strict=True, allow_inf_nan=False)]  # rejects booleans and strings
_Slope = Annotated[StrictNumber, Field(ge=0)]
_Probability = Annotated[StrictNumber, Field(ge=0, le=1)]


class PlainCurve(Record):
    """The curve expit(slope · score + offset), and its `weight` in the blend of `Platt`."""

    slope: _Slope
    offset: StrictNumber
    weight: _Probability


class Platt(Record):
    """Two-class calibration: P(label 0) rises from `floor` to `ceiling` as expit(slope · score + offset).

    If `plain` is set, the probability is the weighted mean of the bounded and the plain curve.
    """

    slope: _Slope
    offset: StrictNumber
    floor: _Probability = 0
    ceiling: _Probability = 1
    plain: PlainCurve | None = None
    uncalibrated: tuple[NonNegativeInt, ...] = ()  # labels

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.floor > self.ceiling:
            raise ValueError("the floor lies above the ceiling")
        return self

    @property
    def class_count(self) -> int:
        """The number of classes."""
        return 2

    def predict_probabilities(self, scores: Matrix) -> Matrix:
        """Return the probability of label 0 for each of `scores`."""
        bounded = self.floor + (self.ceiling - self.floor) * _compute_logistic(
            scores, self.slope, self.offset
        )
        if self.plain is None:
            return bounded
        plain = _compute_logistic(scores, self.plain.slope, self.plain.offset)
        return (1 - self.plain.weight) * bounded + self.plain.weight * plain

    def compute_log_loss(self, y_true: Labels, scores: Matrix) -> float:
        """Return the mean log loss over the rows that `fit_platt` would use."""
        is_fitted = _is_fitted_score(scores)
        return _sum_log_loss(self.predict_probabilities(scores[is_fitted]), y_true[is_fitted] == 0) / max(
            int(is_fitted.sum()), 1
        )


class Softmax(Record):
    """Multi-class calibration: the probabilities are softmax(weights · scores + offsets)."""

    weights: tuple[tuple[StrictNumber, ...], ...]
    offsets: tuple[StrictNumber, ...]
    uncalibrated: tuple[NonNegativeInt, ...] = ()  # labels

    @property
    def class_count(self) -> int:
        """The number of classes, or 0 if the shapes of `weights` and `offsets` are invalid."""
        sizes = {len(self.offsets), len(self.weights), *map(len, self.weights)}
        return len(self.offsets) if len(sizes) == 1 and len(self.offsets) > 2 else 0

    def predict_probabilities(self, scores: Matrix) -> Matrix:
        """Return the probabilities for `scores`. Both have the shape (rows, classes)."""
        return np.exp(_compute_log_softmax(self._compute_logits(scores)))

    def predict_fold_probabilities(self, scores: Matrix) -> Matrix:
        """Return the probabilities for a fold's `scores`, where NaN marks a class that the fit lacked."""
        logits = self._compute_logits(np.nan_to_num(scores))
        return np.exp(_compute_log_softmax(np.where(np.isnan(scores), -np.inf, logits)))

    def compute_log_loss(self, y_true: Labels, scores: Matrix) -> float:
        """Return the mean log loss over the rows that `fit_softmax` would use."""
        y_true, scores, is_scored = _select_usable_rows(y_true, scores)
        if not len(y_true):
            return 0.0
        log_probabilities = _compute_log_softmax(np.where(is_scored, self._compute_logits(scores), -np.inf))
        return -float(log_probabilities[np.arange(len(y_true)), y_true].clip(np.log(_MIN_PROBABILITY)).mean())

    def _compute_logits(self, scores: Matrix) -> Matrix:
        logits: Matrix = np.einsum("ij,kj->ik", scores, np.array(self.weights)) + self.offsets
        return logits


def _compute_logistic(scores: Matrix, slope: float, offset: float) -> Matrix:
    return np.exp(-np.logaddexp(0, -slope * scores.astype(np.float64) - offset))


def _compute_log_softmax(logits: Matrix) -> Matrix:
    log_probabilities: Matrix = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
    return log_probabilities


def _sum_log_loss(probabilities: Matrix, targets: NDArray[Any]) -> float:
    clipped = probabilities.clip(_MIN_PROBABILITY, 1 - _MIN_PROBABILITY)
    return -float(targets @ np.log(clipped) + (1 - targets) @ np.log1p(-clipped))


def _is_fitted_score(scores: Matrix) -> NDArray[np.bool_]:
    """Return a mask that is False for the constant scores of a model that was fitted to one class."""
    return np.abs(scores) < SINGLE_CLASS_SCORE / 2


def _compute_label_smoothing(y_true: Labels) -> Matrix:
    """Return Platt's label smoothing for each row, which keeps the fitted parameters finite."""
    return 1 / (np.bincount(y_true)[y_true] + 2)


def fit_platt(y_true: Labels, scores: Matrix) -> Platt:
    """Fit Platt scaling to `y_true` and `scores`, blended with a curve that has a floor and a ceiling.

    A few rows that score far on the wrong side flatten the plain curve, and the bounds limit their loss. The
    better the bounded curve fits, the larger its weight is.
    """
    is_fitted = _is_fitted_score(scores)
    y_true, scores = y_true[is_fitted], scores[is_fitted].astype(np.float64)
    if len(np.unique(y_true)) < 2:
        return Platt(slope=1, offset=0, uncalibrated=(0, 1))
    is_positive, smoothing = y_true == 0, _compute_label_smoothing(y_true)
    targets = np.where(is_positive, 1 - smoothing, smoothing)
    plain = _fit_plain(scores, targets)
    if plain.slope == 0:
        return plain
    bounded = _fit_bounded(scores, targets, plain)

    plain_loss = _sum_log_loss(plain.predict_probabilities(scores), is_positive)
    gain = plain_loss - _sum_log_loss(bounded.predict_probabilities(scores), is_positive)
    bounded_weight = (1 - _MIN_PLAIN_WEIGHT) * float(_compute_logistic(np.array(gain), 1, -_BREAK_EVEN_GAIN))
    plain_curve = PlainCurve(slope=plain.slope, offset=plain.offset, weight=1 - bounded_weight)
    return bounded.model_copy(update={"plain": plain_curve})


def _fit_plain(scores: Matrix, targets: Matrix) -> Platt:
    if scores.min() == scores.max():
        return Platt(slope=0, offset=logit(targets.mean()))
    centre = np.median(scores)
    spread = np.abs(scores - centre).mean()
    standardized = (scores - centre) / spread

    def compute_loss_and_gradient(parameters: Matrix) -> tuple[float, Matrix]:
        logits = parameters[0] * standardized + parameters[1]
        errors = expit(logits) - targets
        gradient = np.array([errors @ standardized, errors.sum()])
        return (np.logaddexp(0, logits) - targets * logits).sum(), gradient

    # The slope is not negative, so that a higher score never has a lower probability.
    bounds = [(0, None), (None, None)]
    slope, offset = minimize(
        compute_loss_and_gradient, [1, logit(targets.mean())], jac=True, method="L-BFGS-B", bounds=bounds
    ).x
    return Platt(slope=slope / spread, offset=offset - slope * centre / spread)


def _fit_bounded(scores: Matrix, targets: Matrix, plain: Platt) -> Platt:
    """Fit the bounded curve. Its slope is that of `plain` times a factor with a log-normal prior."""
    positive_rate = targets.mean()
    centred_offset = plain.offset - logit(positive_rate)
    plain_logits = plain.slope * scores + centred_offset

    def compute_loss_and_gradient(parameters: Matrix) -> tuple[float, Matrix]:
        log_factor, offset, floor, ceiling = parameters
        scaled_logits = np.exp(log_factor) * plain_logits
        logistic = expit(scaled_logits + offset)
        probabilities = floor + (ceiling - floor) * logistic
        errors = (probabilities - targets) / (probabilities * (1 - probabilities))
        logit_gradient = errors * (ceiling - floor) * logistic * (1 - logistic)
        prior_gradient = log_factor / _LOG_SLOPE_DEVIATION**2
        gradient: list[Any] = [
            logit_gradient @ scaled_logits + prior_gradient,
            logit_gradient.sum(),
            errors @ (1 - logistic),
            errors @ logistic,
        ]
        return _sum_log_loss(probabilities, targets) + log_factor * prior_gradient / 2, np.array(gradient)

    start = [0.5, logit(positive_rate), positive_rate / 10, (1 + positive_rate) / 2]
    bounds = [(-5, 8), (None, None), (_MIN_PROBABILITY, positive_rate), (positive_rate, 1 - _MIN_PROBABILITY)]
    log_factor, offset, floor, ceiling = minimize(
        compute_loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds
    ).x
    factor = np.exp(log_factor)
    return Platt(
        slope=factor * plain.slope, offset=factor * centred_offset + offset, floor=floor, ceiling=ceiling
    )


def _select_usable_rows(y_true: Labels, scores: Matrix) -> tuple[Labels, Matrix, NDArray[np.bool_]]:
    """Return the labels, scores and score mask of the rows with a score for their own class and another.

    A masked score is replaced by the mean of its column.
    """
    is_scored = ~np.isnan(scores)
    has_own_score = is_scored[np.arange(len(y_true)), y_true]
    is_scored &= np.isin(np.arange(scores.shape[1]), y_true[has_own_score])
    is_usable = has_own_score & (is_scored.sum(axis=1) > 1)
    y_true, scores, is_scored = y_true[is_usable], scores[is_usable], is_scored[is_usable]
    means = np.where(is_scored, scores, 0).sum(axis=0) / np.maximum(is_scored.sum(axis=0), 1)
    return y_true, np.where(is_scored, scores, means), is_scored


def fit_softmax(y_true: Labels, scores: Matrix) -> Softmax:
    """Fit temperature scaling plus a penalized weight matrix, since the classes' scores share no scale.

    `scores` has the shape (rows, classes), and is NaN for a class that the scoring model was not trained on.
    """
    class_count = scores.shape[1]
    y_true, scores, is_scored = _select_usable_rows(y_true, scores)
    uncalibrated = np.setdiff1d(np.arange(class_count), y_true).tolist()
    if not len(y_true):
        identity = tuple(map(tuple, np.eye(class_count)))
        return Softmax(weights=identity, offsets=(0,) * class_count, uncalibrated=uncalibrated)
    smoothing = _compute_label_smoothing(y_true)
    targets = is_scored * (smoothing / (is_scored.sum(axis=1) - 1))[:, None]
    targets[np.arange(len(y_true)), y_true] = 1 - smoothing
    centre, spread = scores.mean(axis=0), scores.std(axis=0)
    spread[spread == 0] = 1
    standardized = (scores - centre) / spread
    scale = scores[is_scored].std() or 1
    scaled = scores / scale

    def unpack_parameters(parameters: Matrix) -> tuple[float, Matrix, Matrix]:
        return (
            parameters[0],
            parameters[1 : 1 + class_count],
            parameters[1 + class_count :].reshape(class_count, class_count),
        )

    def compute_loss_and_gradient(parameters: Matrix) -> tuple[float, Matrix]:
        slope, offsets, weights = unpack_parameters(parameters)
        logits = slope * scaled + standardized @ weights.T + offsets
        logits -= np.max(logits, axis=1, keepdims=True, where=is_scored, initial=-np.inf)
        exponentials = np.exp(logits, out=np.zeros_like(logits), where=is_scored)
        sums = exponentials.sum(axis=1, keepdims=True)
        errors = exponentials / sums - targets
        penalty = (np.vdot(weights, weights) + _OFFSET_PENALTY * offsets @ offsets) / 2
        gradient: list[Any] = [
            [np.vdot(errors, scaled)],
            errors.sum(axis=0) + _OFFSET_PENALTY * offsets,
            (errors.T @ standardized + weights).ravel(),
        ]
        return np.log(sums).sum() - np.vdot(targets, logits) + penalty, np.concatenate(gradient)

    start = np.append(1, np.zeros(class_count + class_count**2))
    bounds = [(0, None)] + [(None, None)] * (len(start) - 1)
    result = minimize(
        compute_loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-6}
    )
    slope, offsets, weights = unpack_parameters(result.x)
    weights = weights / spread
    return Softmax(
        weights=(weights + slope / scale * np.eye(class_count)).tolist(),
        offsets=(offsets - weights @ centre).tolist(),
        uncalibrated=uncalibrated,
    )
