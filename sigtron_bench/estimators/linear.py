"""The base class of the linear estimators: input validation, fitting, and prediction."""

import warnings
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from sigtron_bench.estimators.checks import (
    Array,
    compute_row_weights,
    encode_labels,
    validate_count,
    validate_number,
    validate_sample_weight,
)
from sigtron_bench.estimators.path import SolverRows
from sigtron_bench.estimators.predictions import compute_class_probabilities, predict_class_indices
from sigtron_bench.solver.lbfgs import Settings, SolverLoss


class LinearClassifier(ClassifierMixin, BaseEstimator, ABC):
    """A one-vs-all linear classifier. A subclass gives the loss."""

    class_weight: Any
    tol: float
    step_tol: float
    max_iter: int

    def decision_function(self, X: Any) -> Array:
        """Return h(x) = ⟨w, x⟩ + b for each row of `X`.

        The result has a column per class. For two classes it is a vector, in which h > 0 means `classes_[1]`.
        """
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        scores = X @ self.coef_.T + self.intercept_
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> Array:
        """Return the class with the largest `decision_function` for each row of `X`."""
        predicted = predict_class_indices(self.decision_function(X))
        return self.classes_[predicted]

    def predict_proba(self, X: Any) -> Array:
        """Return the class probabilities for `X`, of shape (n_samples, n_classes).

        They are the probabilities for which h minimizes the expected loss: p₋(−h) / (p₊(h) + p₋(−h)), with p
        = −L′. They agree with `predict`. With more than two classes, the one-vs-all values are scaled to sum
        to 1.
        """
        scores = self.decision_function(X)
        slope_pos, slope_neg = self._compute_slope_magnitudes(scores)
        return compute_class_probabilities(scores, evidence_for=slope_neg, evidence_against=slope_pos)

    def predict_log_proba(self, X: Any) -> Array:
        """Return the logarithm of `predict_proba(X)`, which is −∞ for a probability of 0."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @abstractmethod
    def _compute_slope_magnitudes(self, scores: Array) -> tuple[Array, Array]:
        """Return p₊(h) and p₋(−h) at `scores`, scaled so that they are equal at h = 0."""

    def _get_solver_settings(self) -> Settings:
        return Settings(
            tol=validate_number("tol", self.tol, 0),
            step_tol=validate_number("step_tol", self.step_tol, 0),
            max_iter=validate_count("max_iter", self.max_iter),
        )

    def _read_training_data(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> tuple[Any, Array, Array]:
        """Validate the input. Return the features, the labels as indices into `classes_`, and the weights."""
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64)
        self.classes_, labels = encode_labels(np.asarray(y))
        own_weights = validate_sample_weight(sample_weight, len(labels))
        return X, labels, compute_row_weights(own_weights, self.class_weight, self.classes_, labels)

    def _pack_rows(self, X: Any, labels: Array, weights: Array) -> SolverRows:
        return SolverRows(X, labels, weights, len(self.classes_))

    def _solve(self, rows: SolverRows, loss: SolverLoss, lam: float) -> None:
        settings = self._get_solver_settings()
        (path,) = rows.fit(loss, np.array([lam]), settings)
        self.coef_ = path.coef[0]
        self.intercept_ = path.intercept[0]
        self.n_iter_ = path.iterations[0]
        if path.converged.all():
            return
        if self.n_iter_.max() >= settings.max_iter:
            message = f"L-BFGS did not converge within max_iter={settings.max_iter}. Increase max_iter or lam"
        else:
            message = "L-BFGS stopped on a small step, far from the optimum. Decrease step_tol or lam"
        warnings.warn(f"{message}, or standardize the features.", ConvergenceWarning, stacklevel=3)
