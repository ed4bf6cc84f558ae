"""The SIC model with λ, and its shapes if asked, picked by cross-validation."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from inspect import signature
from itertools import groupby, islice, product
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import _safe_indexing, indexable
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from sigtron_bench.estimators.checks import (
    Array,
    check_flag,
    compute_class_factors,
    validate_number,
    validate_sample_weight,
)
from sigtron_bench.estimators.linear import LinearClassifier
from sigtron_bench.estimators.path import PathFits, SolverRows
from sigtron_bench.estimators.predictions import predict_class_indices
from sigtron_bench.estimators.sic import SICClassifier, build_sic_loss, compute_sic_slope_magnitudes
from sigtron_bench.models.settings import POWERS_OF_TWO, SicSettings

ALPHAS = tuple(map(float, SicSettings().alphas))
Candidates = float | Sequence[float] | str
ScoreFunction = Callable[..., float]

_MAX_FOLDS_PER_BATCH = 8
# A fold that trains on fewer of the rows is quicker on a copy of its own.
_MIN_TRAINING_FRACTION = 0.4


class SICClassifierCV(LinearClassifier):
    """`SICClassifier` with λ picked by cross-validation, and (α₊, α₋) too if several are given.

    By default every fit starts from 0, so the scores are those that `GridSearchCV` would give.
    The best mean score wins. Ties go to the largest λ, and then to the first pair of shapes.
    A fold that the metric can't score is NaN in `scores_`, and is left out of the mean.

    Parameters
    ----------
    alpha_pos, alpha_neg : float, sequence of floats, or "grid"
        The shapes to try, each with each. "grid" is the paper's 20 values.
    lams : float, sequence of floats, or "grid"
        The penalties to try. "grid" is the paper's 2⁻¹⁴, 2⁻¹³, …, 2⁵.
    cv, scoring, n_jobs
        As in scikit-learn. The defaults are 5 stratified folds, accuracy and one thread.
    warm_start : bool
        Whether each fit in a fold starts from that fold's solution for the next larger λ. That is several
        times faster on large data, and the scores can differ slightly. The final fit still starts from 0.
        Unlike elsewhere in scikit-learn, nothing is kept from one call of `fit` to the next.
    c_alpha, beta, class_weight, tol, step_tol, max_iter
        As for `SICClassifier`, whose attributes it has too.

    Attributes
    ----------
    lam_, alpha_pos_, alpha_neg_ : float
        The choice, with which all rows were fitted.
    best_score_ : float
        Its mean held-out score.
    alphas_ : array of shape (n_pairs, 2)
    lams_ : array of shape (n_lams,), ascending
    scores_ : array of shape (n_folds, n_pairs, n_lams)
    """

    def __init__(
        self,
        alpha_pos: Candidates = 7 / 8,
        alpha_neg: Candidates = 8 / 7,
        c_alpha: float = 2.0,
        lams: Candidates = "grid",
        *,
        cv: Any = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        tol: float = 1e-2,
        step_tol: float = 1e-4,
        max_iter: int = 100,
        beta: float = 1.0,
        class_weight: dict[Any, float] | str | None = None,
        warm_start: bool = False,
    ) -> None:
        self.alpha_pos = alpha_pos
        self.alpha_neg = alpha_neg
        self.c_alpha = c_alpha
        self.lams = lams
        self.cv = cv
        self.scoring = scoring
        self.n_jobs = n_jobs
        self.tol = tol
        self.step_tol = step_tol
        self.max_iter = max_iter
        self.beta = beta
        self.class_weight = class_weight
        self.warm_start = warm_start

    def fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Self:
        """Select λ and the shapes by cross-validation, and refit to all of `X` and `y`.

        `sample_weight` applies to the fits and to the held-out scores, and `groups` is passed to `cv`.
        """
        alphas_pos = _parse_candidates("alpha_pos", self.alpha_pos, ALPHAS, max_value=2)
        alphas_neg = _parse_candidates("alpha_neg", self.alpha_neg, ALPHAS, max_value=2)
        self.alphas_ = np.array(list(product(alphas_pos, alphas_neg)))
        self.lams_ = np.unique(_parse_candidates("lams", self.lams, POWERS_OF_TWO, max_value=np.inf))
        check_flag("warm_start", self.warm_start)
        scorer = _validate_scorer(self, self.scoring)
        x, labels, weights = self._read_training_data(X, y, sample_weight)
        sample_weights = validate_sample_weight(sample_weight, len(labels))
        score_weights = _get_scoring_weights(scorer, None if sample_weight is None else sample_weights)
        # A user's own splitter or scorer may ask for a column by name, so it gets the rows as they came.
        X, y, groups = indexable(X, y, groups)
        scored_x, scored_y = (X, y) if callable(self.scoring) else (x, self.classes_[labels])

        def make_fold(train: Array, test: Array) -> _Fold:
            train = np.arange(len(labels))[train]  # a splitter may give masks
            known, training_weights = self._get_fold_classes_and_weights(labels[train], sample_weights[train])
            test_weights = None if score_weights is None else score_weights[test]
            training_classes = _count_classes(labels[train], training_weights)
            held_out_classes = _count_classes(labels[test], test_weights)
            class_indices = np.where(known, np.cumsum(known) - 1, -1)
            return _Fold(
                train=train,
                weights_train=training_weights,
                has_all_classes=training_classes == len(self.classes_),
                class_indices=class_indices,
                classes=self.classes_[known],
                x_test=x[test] if scored_x is x else _safe_indexing(scored_x, test),
                y_test=None if scorer is None else _safe_indexing(scored_y, test),
                labels_test=class_indices[labels[test]],
                weights_test=test_weights,
                lacks_class=min(training_classes, held_out_classes) < len(self.classes_),
                scorer=scorer,
            )

        splits = check_cv(self.cv, labels, classifier=True).split(X, y, groups)
        folds = (make_fold(train, test) for train, test in splits)
        models = [self._make_candidate(pos, neg, named=scored_x is not x) for pos, neg in self.alphas_]
        all_rows = self._pack_rows(x, labels, weights) if self.warm_start else None
        self.scores_: Array = self._cross_validate(models, folds, x, labels, all_rows)

        self._select_best()
        loss = build_sic_loss(self.alpha_pos_, self.alpha_neg_, self.c_alpha, self.beta)
        self._solve(all_rows or self._pack_rows(x, labels, weights), loss, self.lam_)
        return self

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the metric that `scoring` names, for the predictions on `X` against `y`."""
        check_is_fitted(self, "coef_")
        scorer = _validate_scorer(self, self.scoring)
        if scorer is None:
            return super().score(X, y, sample_weight)
        # Not `self`, since a scorer may call its model's `score`.
        best_model = self._make_candidate(self.alpha_pos_, self.alpha_neg_, named=True).set_params(
            lam=self.lam_
        )
        for name in ("classes_", "coef_", "intercept_", "n_iter_"):
            setattr(best_model, name, getattr(self, name))
        return _call_scorer(scorer, best_model, X, y, _get_scoring_weights(scorer, sample_weight))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"warm_start": False, **state})  # older pickles lack it

    def _cross_validate(
        self,
        models: list[SICClassifier],
        folds: Iterable[_Fold],
        x: Any,
        labels: Array,
        all_rows: SolverRows | None,
    ) -> Array:
        """Return the held-out scores, of shape (folds, models, λ values)."""
        threads = effective_n_jobs(self.n_jobs)
        threads_per_model = math.ceil(threads / len(models))
        batch_size = math.ceil(_MAX_FOLDS_PER_BATCH / threads_per_model)
        batches = _iter_batches(folds, x, labels, all_rows, batch_size)
        tasks = ((rows, batch, model) for rows, batch in batches for model in models)
        if threads == 1:  # joblib's own work takes as long as a tiny search
            results = [self._score_folds(*task) for task in tasks]
        else:  # threads will do, since the solver releases the GIL
            results = Parallel(self.n_jobs, prefer="threads")(
                delayed(self._score_folds)(*task) for task in tasks
            )
        by_model: list[list[Array]] = [[] for _ in models]
        for number, fold_scores in enumerate(results):
            by_model[number % len(models)] += fold_scores
        scores: Array = np.reshape(by_model, (len(models), -1, len(self.lams_)))
        return scores.swapaxes(0, 1).copy()

    def _make_candidate(self, alpha_pos: float, alpha_neg: float, named: bool) -> SICClassifier:
        """Return an unfitted `SICClassifier` with these shapes. If `named`, it checks feature names."""
        shared = ("c_alpha", "beta", "class_weight", "tol", "step_tol", "max_iter")
        model = SICClassifier(alpha_pos, alpha_neg, **{name: getattr(self, name) for name in shared})
        model.n_features_in_ = self.n_features_in_
        if named and hasattr(self, "feature_names_in_"):
            model.feature_names_in_ = self.feature_names_in_
        return model

    def _get_fold_classes_and_weights(self, labels: Array, sample_weights: Array) -> tuple[Array, Array]:
        """Return a mask of the classes that `SICClassifier` would see in `labels`, and its row weights."""
        if not len(labels):
            raise ValueError(f"cv={self.cv!r} gave a fold without training rows.")
        weights = (
            sample_weights
            * compute_class_factors(self.class_weight, self.classes_, labels, sample_weights)[labels]
        )
        known = np.bincount(labels, minlength=len(self.classes_)) > 0
        if known.sum() == 1:  # `SICClassifier` rejects a single class. Here that class is always predicted.
            known[:] = True
        return known, weights

    def _score_folds(self, rows: SolverRows, folds: list[_Fold], model: SICClassifier) -> list[Array]:
        loss = build_sic_loss(model.alpha_pos, model.alpha_neg, model.c_alpha, model.beta)
        paths = rows.fit(loss, self.lams_, self._get_solver_settings(), self.warm_start)
        return [fold.score_path(model, self.lams_, path) for fold, path in zip(folds, paths, strict=True)]

    def _select_best(self) -> None:
        scored = ~np.isnan(self.scores_).all(axis=(1, 2))  # ROC AUC, say, needs both classes in the fold
        if not scored.any():
            raise ValueError(f"cv={self.cv!r} gave no fold on which scoring={self.scoring!r} is defined.")
        means = self.scores_[scored].mean(axis=0)
        if np.isnan(means).all():
            raise ValueError(
                f"scoring={self.scoring!r} is NaN on some fold for every combination of hyperparameters."
            )
        self.best_score_ = float(np.nanmax(means))
        best_pairs, best_lams = np.nonzero(np.isclose(means, self.best_score_, rtol=1e-12, atol=0))
        best_index = best_lams.argmax()  # the largest λ, and of its pairs the first
        self.lam_ = float(self.lams_[best_lams[best_index]])
        self.alpha_pos_, self.alpha_neg_ = self.alphas_[best_pairs[best_index]].tolist()

    def _compute_slope_magnitudes(self, scores: Array) -> tuple[Array, Array]:
        return compute_sic_slope_magnitudes(scores, self.alpha_pos_, self.alpha_neg_, self.c_alpha, self.beta)


def _parse_candidates(
    name: str, value_spec: Candidates, grid: Sequence[float], max_value: float
) -> list[float]:
    values = grid if isinstance(value_spec, str) and value_spec == "grid" else np.ravel(value_spec).tolist()
    if not values or isinstance(values[0], str):
        raise ValueError(f"{name} must be a number, a sequence of numbers or 'grid', got {value_spec!r}.")
    return [validate_number(name, value, 0, max_value) for value in values]


def _count_classes(labels: Array, weights: Array | None) -> int:
    """Return how many classes of `labels` have a weight above 0."""
    return int(np.count_nonzero(np.bincount(labels, weights)))


@dataclass(frozen=True)
class _Fold:
    """One split of the rows, and how its held-out part is scored."""

    train: Array
    weights_train: Array
    has_all_classes: bool  # with some weight among the training rows
    class_indices: Array  # of each of `classes_` in `classes`, or −1
    classes: Array  # those that the fold's models know
    x_test: Any
    y_test: Any
    labels_test: Array  # the index of each held-out row's class in `classes`, or −1
    weights_test: Array | None
    lacks_class: bool  # among the training rows or the held-out ones
    scorer: ScoreFunction | None  # None for accuracy

    def score_path(self, model: SICClassifier, lambdas: Array, path: PathFits) -> Array:
        """Return the score of the fit at each of `lambdas`, or NaN if the metric is undefined here."""
        unscored = np.full(len(lambdas), np.nan)
        if not len(self.labels_test) or (self.weights_test is not None and not self.weights_test.any()):
            return unscored
        if self.scorer is None:  # a scorer's checks of its input take longer than a small fit
            return self._compute_accuracies(path)
        models = [self._make_fitted_model(model, lam, path, index) for index, lam in enumerate(lambdas)]
        try:
            scores = self._score_models(self.scorer, models)
        except ValueError as error:
            if not self.lacks_class:
                raise
            warnings.warn(
                f"A fold that lacks a class can't be scored, and is left out: {error}", stacklevel=1
            )
            return unscored
        if self.lacks_class and self._is_metric_constant(self.scorer, models[0], scores):
            return unscored
        return scores

    def _compute_accuracies(self, path: PathFits) -> Array:
        # A product for each λ, as `predict` makes it: a joint one would round differently.
        if len(self.classes) == 2:
            margins = np.array([self.x_test @ coef for coef in path.coef[:, 0]]) + path.intercept
            predicted = margins > 0
        else:
            fits = zip(path.coef, path.intercept, strict=True)
            predicted = np.array(
                [predict_class_indices(self.x_test @ coef.T + intercept) for coef, intercept in fits]
            )
        return np.average(predicted == self.labels_test, axis=1, weights=self.weights_test)

    def _score_models(self, scorer: ScoreFunction, models: list[SICClassifier]) -> Array:
        return np.array(
            [_call_scorer(scorer, model, self.x_test, self.y_test, self.weights_test) for model in models]
        )

    def _is_metric_constant(self, scorer: ScoreFunction, model: SICClassifier, scores: Array) -> bool:
        """Return whether the metric ignores this fold's predictions, as recall does without positives."""
        if (scores != scores[0]).any():
            return False
        # For each class, a model that always predicts it: with w = 0, and b > 0 for that class alone.
        intercepts = 2 * np.eye(len(self.classes)) - 1
        if len(self.classes) == 2:
            intercepts = intercepts[:, 1:]  # the one problem is that of class 1
        constant_models = []
        for intercept in intercepts:
            constant = copy(model)
            constant.coef_ = np.zeros_like(model.coef_)
            constant.intercept_ = intercept
            constant_models.append(constant)
        return bool((self._score_models(scorer, constant_models) == scores[0]).all())

    def _make_fitted_model(
        self, model: SICClassifier, lam: float, path: PathFits, index: int
    ) -> SICClassifier:
        fitted = copy(model)
        fitted.lam = lam
        fitted.classes_ = self.classes
        fitted.coef_ = path.coef[index]
        fitted.intercept_ = path.intercept[index]
        fitted.n_iter_ = path.iterations[index]
        return fitted


def _iter_batches(
    folds: Iterable[_Fold], x: Any, labels: Array, all_rows: SolverRows | None, size: int
) -> Iterator[tuple[SolverRows, list[_Fold]]]:
    """Yield the `folds` in order, in batches with their training rows packed for the solver.

    With warm starts a fold has only one active fit per class, too few to use a pass over X well. So up to
    `size` folds share `all_rows`, in which each gives its held-out rows the weight 0.
    """

    def can_share(fold: _Fold) -> bool:
        return fold.has_all_classes and len(fold.train) >= _MIN_TRAINING_FRACTION * len(labels)

    for sharing, run in groupby(folds, can_share):
        if all_rows and sharing:
            while batch := list(islice(run, size)):
                weights = [np.bincount(fold.train, fold.weights_train, len(labels)) for fold in batch]
                yield all_rows.with_weightings(x, labels, np.array(weights)), batch
        else:
            for fold in run:
                fold_labels = fold.class_indices[labels[fold.train]]
                yield SolverRows(x[fold.train], fold_labels, fold.weights_train, len(fold.classes)), [fold]


def _validate_scorer(estimator: Any, scoring: Any) -> ScoreFunction | None:
    """Return the scorer that `scoring` names, or None for accuracy."""
    if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
        raise ValueError(f"scoring must be None, one metric's name or a callable, got {scoring!r}.")
    return None if scoring in (None, "accuracy") else check_scoring(estimator, scoring)


def _get_scoring_weights(scorer: ScoreFunction | None, sample_weight: Any) -> Any:
    """Return `sample_weight` if `scorer` takes it. Otherwise warn and return None."""
    if scorer is None or sample_weight is None:
        return sample_weight
    # What `make_scorer` makes accepts any argument, and passes it on to its metric.
    if "sample_weight" in signature(getattr(scorer, "_score_func", scorer)).parameters:
        return sample_weight
    warnings.warn(f"scoring={scorer!r} takes no sample_weight, so its scores are unweighted.", stacklevel=3)
    return None


def _call_scorer(scorer: ScoreFunction, model: Any, x: Any, y: Any, weights: Any) -> float:
    """Return the score of `model` on `x` and `y` as a float, passing `weights` only if they are set."""
    score = scorer(model, x, y) if weights is None else scorer(model, x, y, sample_weight=weights)
    try:
        return float(score)
    except TypeError, ValueError:
        raise ValueError(f"scoring must return one number, got {score!r}.") from None
