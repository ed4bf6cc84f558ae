"""A user's own scikit-learn-compatible classifier, given by its import path or as an object."""

import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from sigtron_bench.errors import InputError, make_unknown_name_error
from sigtron_bench.models.base import (
    Candidate,
    Capability,
    Fitted,
    Labels,
    Matrix,
    Model,
    ModelTags,
    RowScores,
    TrainingRows,
)
from sigtron_bench.models.own_probe import probe_code
from sigtron_bench.models.own_weights import find_weighted_fit, is_tagged_classifier
from sigtron_bench.models.settings import OwnModelSettings
from sigtron_bench.own_code.evidence import Evidence, Output
from sigtron_bench.own_code.instances import (
    clone_value,
    create_instance,
    seed_global_generators,
    set_random_states,
)
from sigtron_bench.own_code.snapshot import OwnCode
from sigtron_bench.records import JsonObject

OWN = "own"  # the family
_PREDICTION_METHODS = ("predict", "decision_function", "predict_proba")


def to_sklearn_labels(rows: TrainingRows) -> tuple[Labels, Labels]:
    """Encode the labels of `rows` as consecutive integers, which some libraries require.

    Return our label for each integer, and the integer of each row.
    """
    labels, y = np.unique(rows.y, return_inverse=True)
    if rows.class_count == 2:  # our positive class is label 0, and scikit-learn's is the greater one
        return labels[::-1], 1 - y
    return labels, y


def validate_rows(new_x: Any, new_y: Any, features: int, classes: int) -> tuple[Matrix, Labels]:
    """Return a user's `new_x` and `new_y` as arrays, or raise a ValueError if they can't be fitted."""
    x, y = np.asarray(new_x, np.float64), np.asarray(new_y)
    if y.ndim != 1 or x.shape != (len(y), features):
        raise ValueError(f"it must return rows of {features} features, and a label for each")
    if not np.isfinite(x).all():
        raise ValueError("it returned NaN or infinity")
    if not np.isin(y, range(classes)).all():
        raise ValueError("it returned a label that it wasn't given")
    if len(np.unique(y)) < 2:
        raise ValueError("it left fewer than two classes")
    return x, y.astype(np.intp)


@dataclass(frozen=True)
class OwnFits(Fitted):
    """A user's fitted estimators. `labels` maps the integers that they predict to our labels."""

    estimators: list[Any]
    labels: Labels
    class_count: int
    code: OwnCode

    def score_rows(self, held_out: Matrix) -> RowScores:
        """Predict `held_out`. The labels come from `predict`, which need not be a threshold on the scores."""
        with self.code.activate_imports():
            return RowScores.stack([self._score_with(estimator, held_out) for estimator in self.estimators])

    def _score_with(self, estimator: Any, held_out: Matrix) -> RowScores:
        predicted = np.asarray(estimator.predict(held_out.copy()))
        if predicted.shape != (len(held_out),) or not np.isin(predicted, range(len(self.labels))).all():
            raise ValueError("predict must return one of the fitted labels for each row")
        labels = self.labels[predicted.astype(int)]
        scores = _predict_positive_scores(estimator, held_out.copy()) if self.class_count == 2 else None
        return RowScores(None if scores is None else scores[None], labels[None])


@dataclass(frozen=True)
class OwnModel(Model):
    """One of the config's `[[own_models]]`, with a grid search over its `tune` values."""

    entry_name: str
    code: OwnCode
    params: JsonObject
    tune: dict[str, list[Any]]
    reseed: bool = False

    @cached_property
    def tags(self) -> ModelTags:
        """Each own model has a preparation group of its own, so that its crash fails no other model."""
        group = f"{OWN} {self.entry_name}"
        return ModelTags(OWN, own_name=self.entry_name, is_black_box=True, preparation_group=group)

    def get_settings(self) -> JsonObject:
        """Return the model's config entry and the fingerprint of its code."""
        # As pairs, since the order of the tuned names decides ties.
        tune: list[Any] = [list(pair) for pair in self.tune.items()]
        settings: JsonObject = {
            "estimator": self.code.name,
            "params": self.params,
            "tune": tune,
            "source": self.code.fingerprint,
        }
        if self.reseed:
            settings["reseed"] = True
        return settings

    def get_evidence(self) -> Evidence:
        """Return the evidence by which the store tells versions of the estimator's code apart."""
        return self.code.evidence

    def probe(self) -> Output:
        """Summarize the predictions on fixed rows, of the first candidate and of the last."""

        def predict(candidate: Candidate, x_train: Matrix, y_train: Labels, x_test: Matrix) -> list[Any]:
            seed_global_generators(0)
            estimator = self.build(candidate)
            with self.code.activate_imports():
                estimator.fit(x_train, y_train)
                methods = (getattr(estimator, name, None) for name in _PREDICTION_METHODS)
                return [method(x_test.copy()) for method in methods if method]

        candidates = self.get_candidates()
        return probe_code(partial(predict, candidates[0]), partial(predict, candidates[-1]))

    def get_candidates(self) -> list[Candidate]:
        """Return every combination of the `tune` values, in the config's order."""
        return [dict(zip(self.tune, values, strict=True)) for values in product(*self.tune.values())]

    def build(self, candidate: Candidate, seed: int = 0) -> Any:
        """Return a new, unfitted estimator with the parameters of `candidate`, seeded with `seed`."""
        template, objects = self.code.load()
        values = dict(candidate)
        for name, label in candidate.items():
            if isinstance(label, str) and f"{name}={label}" in objects:
                values[name] = clone_value(objects[f"{name}={label}"])
        with self.code.activate_imports():
            estimator = create_instance(template, self.params, seed)
            estimator.set_params(**values)
            set_random_states(estimator, seed)
        return estimator

    def supports(self, capability: Capability) -> bool:
        """Build the estimator with the first candidate, and inspect it for `capability`."""
        estimator = self.build(self.get_candidates()[0])
        if capability == "weights":
            return find_weighted_fit(estimator) is not None
        if not hasattr(estimator, "predict"):  # some meta-estimators have their methods only once fitted
            return True
        return hasattr(estimator, "decision_function") or hasattr(estimator, "predict_proba")

    def fit(self, prepared: TrainingRows, candidates: Sequence[Candidate]) -> OwnFits:
        """Fit a new estimator for each of `candidates`, with any class weights."""
        labels, y = to_sklearn_labels(prepared)
        seed = prepared.seed if self.reseed else 0
        estimators = []
        for candidate in candidates:
            seed_global_generators(seed)
            estimator = self.build(candidate, seed)
            rows = prepared.x.copy(), y.copy()  # since some estimators work in place
            with self.code.activate_imports(), warnings.catch_warnings(record=True) as raised:
                if prepared.class_weights is None:
                    estimator.fit(*rows)
                elif fit := find_weighted_fit(estimator):
                    fit(estimator, *rows, prepared.class_weights[labels])
                else:
                    raise ValueError(f"with {candidate} it takes neither sample_weight nor class_weight")
            for warning in raised:
                _warn_once(self.name, warning.category.__name__)
            estimators.append(estimator)
        return OwnFits(estimators, labels, prepared.class_count, self.code)

    def warm_up(self) -> None:
        """Import the estimator's code by building it once."""
        self.build({})


@cache
def _warn_once(model: str, category: str) -> None:
    print(f"Warning: fitting {model} raised a {category}. Each worker reports it only once.", file=sys.stderr)


def _predict_positive_scores(estimator: Any, x: Matrix) -> Matrix | None:
    if hasattr(estimator, "decision_function"):
        method = "decision_function"
        scores = np.reshape(estimator.decision_function(x), len(x))
    elif hasattr(estimator, "predict_proba"):
        method = "predict_proba"
        probabilities = np.asarray(estimator.predict_proba(x))
        if probabilities.ndim != 2 or len(probabilities) != len(x) or probabilities.shape[1] < 2:
            raise ValueError(
                f"predict_proba gave the shape {probabilities.shape}, and not {(len(x), 2)}: "
                "it must have a column for each class"
            )
        scores = probabilities[:, 1]
    else:
        return None
    if missing := np.isnan(scores).sum():
        raise ValueError(f"{method} gave NaN for {missing:,} of {len(x):,} rows")
    return scores


def build_own_model(entry: OwnModelSettings) -> OwnModel:
    """Return the model of the config's `entry`, or raise an InputError if it is not a valid classifier."""
    code = entry.code
    model = OwnModel(entry.name, entry.name, code, entry.params, entry.choices, entry.reseed)
    try:
        estimator = model.build({})
        known = estimator.get_params()
    except Exception as error:
        raise InputError(
            f"The model '{entry.name}' can't be built as a scikit-learn classifier: "
            f"{type(error).__name__}: {error}"
        ) from error
    if not (hasattr(estimator, "fit") and (hasattr(estimator, "predict") or is_tagged_classifier(estimator))):
        raise InputError(f"{code.name} is not a classifier: it needs the methods fit and predict.")
    for name in entry.tune:
        if name not in known:
            raise make_unknown_name_error(f"parameter of {code.name}", name, known)
    return model
