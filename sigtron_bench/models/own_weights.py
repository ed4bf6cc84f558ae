"""Routing weights to a user's estimator: by `sample_weight`, by `class_weight`, or by metadata routing."""

from collections.abc import Callable
from inspect import signature
from typing import Any

lazy from sklearn import config_context
lazy from sklearn.base import BaseEstimator, is_classifier
lazy from sklearn.ensemble import StackingClassifier, VotingClassifier
lazy from sklearn.exceptions import UnsetMetadataPassedError
lazy from sklearn.feature_selection import RFECV
lazy from sklearn.metrics import get_scorer
lazy from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
lazy from sklearn.pipeline import Pipeline
lazy from sklearn.utils.metadata_routing import get_routing_for_object, process_routing

from sigtron_bench.models.base import Labels, Matrix

# Its arguments are the estimator, the rows, their labels, and a weight for each label.
WeightedFit = Callable[[Any, Matrix, Labels, Matrix], None]


def find_weighted_fit(estimator: Any) -> WeightedFit | None:
    """Return a function that fits `estimator` with class weights, or None if a part would ignore them."""
    if any(map(_has_sampler, _list_estimators(estimator))):
        return None
    if _find_weight_argument(estimator):
        return _fit_with_sample_weight
    if "class_weight" in estimator.get_params():
        return _fit_with_class_weight
    return _fit_with_routing if _can_route_weights(estimator) else None


def get_final_step(estimator: Any) -> tuple[str, Any]:
    """Return the last step of `estimator`, through nested pipelines, with the prefix of its fit arguments.

    The result is like ("model__", classifier). An estimator that is no pipeline gives ("", estimator).
    """
    prefix = ""
    while isinstance(estimator, Pipeline):
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    return prefix, estimator


def _has_sampler(estimator: Any) -> bool:
    """Return whether `estimator` is a pipeline with a sampler, which would resample rows but not weights."""
    return isinstance(estimator, Pipeline) and any(
        hasattr(step, "fit_resample") for _, step in estimator.steps
    )


def _find_weight_argument(estimator: Any) -> str | None:
    """Return the name of the argument by which `estimator.fit` takes the rows' weights, or None."""
    prefix, final_step = get_final_step(estimator)
    if "sample_weight" not in signature(final_step.fit).parameters:
        delegate_arguments = set(map(_find_weight_argument, _get_delegates(final_step)))
        if delegate_arguments != {"sample_weight"}:
            return None
    return f"{prefix}sample_weight"


def _get_delegates(estimator: Any) -> list[Any]:
    """Return the estimators to which a search or an ensemble passes its fit arguments.

    The `**kwargs` of any other estimator may discard them.
    """
    if isinstance(estimator, GridSearchCV | RandomizedSearchCV):
        return [estimator.estimator]
    if isinstance(estimator, VotingClassifier | StackingClassifier):
        members = [*dict(estimator.estimators).values(), getattr(estimator, "final_estimator", None)]
        return [member for member in members if member not in (None, "drop")]
    return []


def _fit_with_sample_weight(estimator: Any, x: Matrix, y: Labels, class_weights: Matrix) -> None:
    estimator.fit(x, y, **{str(_find_weight_argument(estimator)): class_weights[y]})


def _fit_with_class_weight(estimator: Any, x: Matrix, y: Labels, class_weights: Matrix) -> None:
    estimator.set_params(class_weight=dict(enumerate(class_weights.tolist())))
    estimator.fit(x, y)


def _fit_with_routing(estimator: Any, x: Matrix, y: Labels, class_weights: Matrix) -> None:
    """Fit by scikit-learn's metadata routing, which reaches into other meta-estimators and pipelines."""
    with config_context(enable_metadata_routing=True):
        _request_weights(estimator)
        estimator.fit(x, y, sample_weight=class_weights[y])


def _can_route_weights(estimator: Any) -> bool:
    """Return whether metadata routing passes `sample_weight` to every classifier inside `estimator`."""
    with config_context(enable_metadata_routing=True):
        try:
            _request_weights(estimator)
            classifiers = [part for part in _list_estimators(estimator) if _is_predictor(part)]
            if not all(
                get_routing_for_object(part).consumes("fit", ["sample_weight"]) for part in classifiers
            ):
                return False
            process_routing(estimator, "fit", sample_weight=[1.0])  # the check with which `fit` begins
        except NotImplementedError, UnsetMetadataPassedError:
            return False
    return True


def _request_weights(estimator: Any) -> None:
    """Make the classifiers and scorers in `estimator` request the weights, and its transformers not."""
    for part in _list_estimators(estimator):
        for method in ("fit", "score"):
            request = getattr(part, f"set_{method}_request", None)
            if request and "sample_weight" in signature(getattr(part, method)).parameters:
                request(sample_weight=_is_predictor(part))
        if isinstance(part, RFECV) and part.scoring is None:
            part.scoring = "accuracy"  # its default, which no request could reach
        if getattr(part, "scoring", None) is not None:
            part.scoring = _make_weighted_scoring(part.scoring)


def _make_weighted_scoring(scoring: Any) -> Any:
    """Return `scoring` with each scorer requesting the weights. A plain function stays unweighted."""
    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, dict):
        return {name: _make_weighted_scoring(scorer) for name, scorer in scoring.items()}
    if isinstance(scoring, str) or hasattr(scoring, "set_score_request"):
        return get_scorer(scoring).set_score_request(sample_weight=True)
    return scoring


def _list_estimators(estimator: Any) -> list[Any]:
    """Return `estimator` and all estimators nested in it."""
    return [estimator, *(value for value in estimator.get_params().values() if hasattr(value, "fit"))]


def _is_predictor(part: Any) -> bool:
    return hasattr(part, "predict") or is_tagged_classifier(part)


def is_tagged_classifier(estimator: Any) -> bool:
    """Return whether `estimator` is tagged as a classifier. Some have `predict` only once fitted."""
    return isinstance(estimator, BaseEstimator) and is_classifier(estimator)
