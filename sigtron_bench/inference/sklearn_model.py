"""Adapt a saved model to scikit-learn's scorers, inspection tools and displays."""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags

from sigtron_bench.errors import InputError
from sigtron_bench.models.base import Matrix

# A threshold can lie far beyond all scores. Subtracting it unclipped would round their differences away.
_MAX_THRESHOLD_MAGNITUDE = 1e6


class FittedClassifier(ClassifierMixin, BaseEstimator):
    """The classifier that `Predictor.to_sklearn` returns. Its methods take a DataFrame of raw columns.

    Parameters
    ----------
    model : the `Predictor`.
    labels : the label to return for each entry of `model.classes_`.
    """

    def __init__(self, model: Any, labels: NDArray[Any]) -> None:
        self.model = model
        self.labels = labels

    @property
    def classes_(self) -> NDArray[Any]:
        """The sorted labels. Of two, the model's positive class may be the first."""
        return self.labels[self._order]

    @property
    def _order(self) -> NDArray[np.intp]:
        return np.argsort(self.labels)

    def fit(self, X: Any, y: Any = None) -> NoReturn:
        """Raise `InputError`. A no-op would let cross-validation test the model on its training rows."""
        raise InputError(
            "This model is fitted already, and `fit_model` fits a new one. "
            "To skip fitting in a meta-estimator, wrap it in sklearn.frozen.FrozenEstimator."
        )

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the label of each row of `X`, using the tuned threshold."""
        model_classes = self.model.classes_
        sort_order = np.argsort(model_classes)
        sorted_indices = np.searchsorted(model_classes, self.model.predict(X), sorter=sort_order)
        return self.labels[sort_order[sorted_indices]]

    def predict_proba(self, X: Any) -> Matrix:
        """Return the probabilities of the rows of `X`, with columns in the order of `classes_`."""
        probabilities: Matrix = self.model.predict_proba(X)
        return probabilities[:, self._order]

    def decision_function(self, X: Any) -> Matrix:
        """Return scores by row and class. Two classes give one score, which is positive for `classes_[1]`."""
        scores: Matrix = self.model.decision_function(X)
        if len(self.labels) > 2:
            return scores[:, self._order]
        margins: Matrix = scores - np.clip(
            self.model.score_threshold, -_MAX_THRESHOLD_MAGNITUDE, _MAX_THRESHOLD_MAGNITUDE
        )
        is_positive_second = self._order[1] == 1
        return margins if is_positive_second else -margins

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        tags.input_tags.categorical = True
        return tags
