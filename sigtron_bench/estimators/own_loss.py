"""Any loss as a linear scikit-learn classifier."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sigtron_bench.estimators.checks import Array, validate_number, validate_sample_weight
from sigtron_bench.estimators.linear import LinearClassifier
from sigtron_bench.models.loss_function import LocalFunction, build_loss_function
from sigtron_bench.solver.double_table import DoubleNonConvexTable, DoubleTable
from sigtron_bench.solver.table import KNOTS, NEGATIVE, POSITIVE, ZERO_INDEX, NonConvexLoss

_MIN_SLOPE = 1e-30


def _compute_logistic_loss(margin: Array) -> Array:
    return np.logaddexp(0, -margin)


class LossClassifier(LinearClassifier):
    """A linear classifier that minimizes the sum of your loss over the rows, plus λ/2 · ‖w‖².

    A loss that is not convex starts from the logistic fit with the same `lam`, and `step_tol` doesn't apply.
    A loss whose slope near the margin 0 is below 0.01 or above 10,000 is first scaled to logistic loss's.

    Parameters
    ----------
    loss, derivative : callable, optional
        One of the two: a function from an array of margins y·h to the loss at each, or to its derivative.
        It also gets those of `positive`, `class_rows` and `other_rows` that it names. The rows are counted
        by their `sample_weight`. Without either function, the loss is logistic.
    params : dict, optional
        The function's other arguments.
    lam, tol, step_tol, max_iter, class_weight
        As for `SICClassifier`, whose attributes it has too.

    Examples
    --------
    >>> LossClassifier(lambda margin: np.maximum(0, 1 - margin) ** 2, lam=0.5).fit(X, y).predict(X)
    """

    def __init__(
        self,
        loss: Callable[..., Any] | None = None,
        derivative: Callable[..., Any] | None = None,
        params: Mapping[str, Any] | None = None,
        lam: float = 1.0,
        tol: float = 1e-2,
        step_tol: float = 1e-4,
        max_iter: int = 100,
        *,
        class_weight: dict[Any, float] | str | None = None,
    ) -> None:
        self.loss = loss
        self.derivative = derivative
        self.params = params
        self.lam = lam
        self.tol = tol
        self.step_tol = step_tol
        self.max_iter = max_iter
        self.class_weight = class_weight

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model to `X`, an array, a DataFrame or a sparse matrix, and the labels `y`."""
        if self.loss is not None and self.derivative is not None:
            raise ValueError("Give either loss or derivative, and not both.")
        if not isinstance(self.params, Mapping | None):
            raise ValueError(f"params must be a dict of the function's arguments, got {self.params!r}.")
        user_function = next(
            (option for option in (self.loss, self.derivative) if option is not None), _compute_logistic_loss
        )
        code = LocalFunction(user_function)
        function = build_loss_function(code, self.derivative is not None, dict(self.params or {}), code.name)
        if warning := function.get_shape().warning:
            warnings.warn(f"The loss {code.name} {warning}", stacklevel=2)

        x, labels, weights = self._read_training_data(X, y, sample_weight)
        rows = self._pack_rows(x, labels, weights)
        class_rows = np.bincount(labels, validate_sample_weight(sample_weight, len(labels)))
        counts: Any = class_rows.astype(int) if (class_rows == class_rows.round()).all() else class_rows
        table = function.to_solver_loss(counts, rows.positives[rows.present[rows.positives]])
        loss = DoubleNonConvexTable(*table) if isinstance(table, NonConvexLoss) else DoubleTable(*table)
        self._solve(rows, loss, validate_number("lam", self.lam, 0))
        self._tables = table.derivatives
        return self

    def _compute_slope_magnitudes(self, scores: Array) -> tuple[Array, Array]:
        by_problem = scores.reshape(len(scores), -1).T
        positive, negative = np.empty((2, *by_problem.shape))
        for problem, h in enumerate(by_problem):
            table = self._tables[problem % len(self._tables)]
            positive[problem] = _compute_relative_slopes(-table[POSITIVE], h)
            negative[problem] = _compute_relative_slopes(table[NEGATIVE], h)
        # The slopes of a non-convex loss may favour the class that h doesn't predict. Such a row gets even
        # odds.
        is_contrary = (negative - positive) * by_problem < 0
        positive[is_contrary] = negative[is_contrary]
        return positive.T.reshape(scores.shape), negative.T.reshape(scores.shape)


def _compute_relative_slopes(slopes: Array, h: Array) -> Array:
    magnitudes = np.maximum(slopes.astype(float), _MIN_SLOPE)
    return np.interp(h, KNOTS, magnitudes) / magnitudes[ZERO_INDEX]
