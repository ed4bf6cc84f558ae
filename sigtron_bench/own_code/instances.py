"""Create and seed estimators and samplers from a user's class, factory function or instance."""

import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
lazy from sklearn.base import clone


def create_instance(template: Any, params: Mapping[str, Any], seed: int) -> Any:
    """Create an instance with `params`.

    A class or function `template` is called, and an instance is cloned.
    """
    if isinstance(template, type):
        return _create_seeded(partial(template, **params), seed)
    if not (hasattr(template, "fit") or hasattr(template, "fit_resample")):
        return template(**params)
    try:
        instance = clone_value(template)
    except RuntimeError:  # its constructor changes its parameters, against scikit-learn's conventions
        estimator_class: Callable[..., Any] = type(template)
        return _create_seeded(partial(estimator_class, **template.get_params(deep=False) | params), seed)
    if params:
        instance.set_params(**params)
    return instance


def clone_value(value: Any) -> Any:
    """Return a deep copy of `value`. An estimator's copy is unfitted."""
    return clone(value, safe=False)


def _create_seeded(constructor: Callable[..., Any], seed: int) -> Any:
    """Call `constructor`, with `seed` if it takes one. A constructor may turn the seed into a generator."""
    try:
        parameter = signature(constructor).parameters.get("random_state")
    except TypeError, ValueError:  # a compiled class has no signature
        parameter = None
    return constructor(random_state=seed) if parameter and parameter.default is None else constructor()


def set_random_states(instance: Any, seed: int) -> None:
    """Set every unset `random_state` in `instance` to `seed`, so that scores are reproducible."""
    if not hasattr(instance, "get_params"):
        if getattr(instance, "random_state", seed) is None:
            instance.random_state = seed
        return
    unseeded = [
        name
        for name, value in instance.get_params().items()
        if name.split("__")[-1] == "random_state" and value is None
    ]
    instance.set_params(**dict.fromkeys(unseeded, seed))


def seed_global_generators(seed: int) -> None:
    """Seed the global generators of numpy and of the module `random`."""
    np.random.seed(seed)
    random.seed(seed)


@contextmanager
def use_seeded_generators(seed: int) -> Iterator[None]:
    """Seed the global generators for the block, and restore their states afterwards."""
    states = np.random.get_state(), random.getstate()
    seed_global_generators(seed)
    try:
        yield
    finally:
        np.random.set_state(states[0])
        random.setstate(states[1])
