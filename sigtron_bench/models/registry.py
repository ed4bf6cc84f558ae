"""From model specs such as `sic`, `sic:7/8,8/7` and `logistic+weights` to models."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

from pydantic import Field

from sigtron_bench.errors import InputError, make_unknown_name_error
from sigtron_bench.models.base import Model, Remedy
from sigtron_bench.models.boosted_loss import BoostedLossModel
from sigtron_bench.models.family import BaselineFamily, GridFamily
from sigtron_bench.models.focal import FOCAL
from sigtron_bench.models.guided_csvc import LIBSVM
from sigtron_bench.models.hyperplanes import Hyperplanes
from sigtron_bench.models.kernel import KernelModel
from sigtron_bench.models.liblinear import LIBLINEAR
from sigtron_bench.models.lightgbm import LIGHTGBM
from sigtron_bench.models.linear import LinearModel
from sigtron_bench.models.logistic import CONTROL, LBFGS
from sigtron_bench.models.loss import LossModel, MarginLoss
from sigtron_bench.models.loss_shape import LossShape
from sigtron_bench.models.own import OWN, OwnModel, build_own_model
from sigtron_bench.models.own_loss import OwnLoss, build_own_loss_family, build_own_losses
from sigtron_bench.models.remedies import REMEDIES
from sigtron_bench.models.remedies.builtin import THRESHOLD
from sigtron_bench.models.remedies.own import OwnSampler, build_own_remedy
from sigtron_bench.models.settings import ModelSettings
from sigtron_bench.models.sic import SIC
from sigtron_bench.models.spec import ModelSpec, format_remedy_suffix, parse_spec
from sigtron_bench.models.trees import Trees

GRIDS: dict[str, GridFamily] = {family.name: family for family in (SIC, FOCAL)}
# Each baseline's family, in the order of the tables.
BASELINES: dict[str, BaselineFamily] = {
    name: family for family in (LBFGS, LIBLINEAR, LIBSVM, LIGHTGBM) for name in family.descriptions
}
# The learners that take a loss, by the name after the @ of a spec.
LEARNERS: dict[str, type[LossModel]] = {
    model_class.learner: model_class for model_class in (LinearModel, KernelModel, BoostedLossModel)
}
# The saved forms that model.json can hold, discriminated by `kind`.
AnySavedForm = Annotated[Hyperplanes | Trees, Field(discriminator="kind")]
# Column names of the tables, which no model may have.
_RESERVED_NAMES = ("dataset", "group", "datasets", "repeats")


def resolve_models(specs: Sequence[str], settings: ModelSettings) -> list[Model]:
    """Return the models that `specs` name, without duplicates, or raise an InputError."""
    _check_own_names(settings)
    models = {}
    for spec in specs:
        for model in _resolve(spec, settings):
            models[model.name] = model
    return list(models.values())


def get_grid_families(settings: ModelSettings) -> dict[str, GridFamily]:
    """Return the built-in grid families and those of the own losses in `settings`, by name."""
    own = {entry.name: build_own_loss_family(entry) for entry in settings.own_losses if entry.grid}
    return GRIDS | own


def get_remedy_names(settings: ModelSettings) -> list[str]:
    """Return the names of the built-in remedies and of the own remedies in `settings`."""
    return [*REMEDIES, *(entry.name for entry in settings.own_remedies)]


def is_built_in_name(name: str) -> bool:
    """Return whether the spec `name` begins with a built-in baseline or grid family."""
    spec = parse_spec(name)
    return (spec.head in BASELINES and spec.values is None) or spec.head in GRIDS


def build_grid_models(family: GridFamily, learner: str, settings: ModelSettings) -> list[LossModel]:
    """Return a model for each loss in the grid of `family`, on `learner`."""
    return [LEARNERS[learner].from_loss(loss, settings) for loss in family.build(None, settings)]


def get_own_parts(model: Model) -> dict[str, OwnModel | OwnLoss | OwnSampler]:
    """Return the parts of `model` that run a user's code, by config name. A remedy's name has a "+" first."""
    parts: dict[str, object] = {f"+{remedy.name}": remedy for remedy in model.remedies}
    parts[model.tags.own_name] = model.loss if isinstance(model, LossModel) else model
    return {name: part for name, part in parts.items() if isinstance(part, OwnModel | OwnLoss | OwnSampler)}


def get_loss_shape(model: Model) -> LossShape | None:
    """Return the shape of the user's loss that `model` minimizes, or None if it has no such loss."""
    return model.loss.get_shape() if isinstance(model, LossModel) else None


def _resolve(text: str, settings: ModelSettings) -> Sequence[Model]:
    own = {entry.name: entry for entry in settings.own_models}
    spec = parse_spec(text, own)
    models = [build_own_model(own[spec.head])] if spec.is_own_model else _build_plain_models(spec, settings)
    remedies = _resolve_remedies(spec, settings)
    for remedy in remedies:
        if reason := remedy.get_incompatibility_reason(models[0]):
            raise InputError(f"{models[0].name} can't take +{remedy.name}: {reason}.")
    if not remedies:
        return models
    suffix = format_remedy_suffix([remedy.name for remedy in remedies])
    return [replace(model, name=model.name + suffix, remedies=remedies) for model in models]


def _build_plain_models(spec: ModelSpec, settings: ModelSettings) -> Sequence[Model]:
    if spec.learner is None and spec.head in BASELINES and spec.values is None:
        return [BASELINES[spec.head].build(spec.head, settings)]
    if spec.learner is not None and spec.learner not in filter(None, LEARNERS):
        raise make_unknown_name_error("learner", spec.learner, filter(None, LEARNERS))
    return [LEARNERS[spec.learner or ""].from_loss(loss, settings) for loss in _build_losses(spec, settings)]


def _build_losses(spec: ModelSpec, settings: ModelSettings) -> Sequence[MarginLoss]:
    is_own_model = spec.head in (entry.name.lower() for entry in settings.own_models)
    if spec.learner and spec.values is None and (is_own_model or spec.head in BASELINES):
        if not is_own_model and (loss := BASELINES[spec.head].loss):
            return [loss]
        raise InputError(
            f"{spec.head} can't take @{spec.learner}, since it has a solver of its own. "
            f"A learner takes {', '.join([*GRIDS, CONTROL])} or a loss of yours."
        )
    builders = {name: family.build for name, family in GRIDS.items()}
    for entry in settings.own_losses:
        builders[entry.name.lower()] = partial(build_own_losses, entry)
    if spec.head not in builders:
        values = "" if spec.values is None else ":" + ",".join(spec.values)
        own = [entry.name for entry in settings.own_models]
        raise make_unknown_name_error(
            "model", spec.head + values, [*(name + values for name in builders), *BASELINES, *own]
        )
    try:
        return builders[spec.head](spec.values, settings)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"The model '{spec.text}' can't be read: {error}.") from error


def _resolve_remedies(spec: ModelSpec, settings: ModelSettings) -> tuple[Remedy, ...]:
    remedies = tuple(_resolve_remedy(remedy_name, settings) for remedy_name in spec.remedies)
    if len(remedies) > 1 and [remedy.tunes_threshold for remedy in remedies] != [False, True]:
        row_remedies = ", ".join(f"+{name}" for name in get_remedy_names(settings) if name != THRESHOLD.name)
        raise InputError(
            f"The model '{spec.text}' can't be read: it takes one of {row_remedies}, and then +threshold."
        )
    return remedies


def _resolve_remedy(name: str, settings: ModelSettings) -> Remedy:
    if name in REMEDIES:
        return REMEDIES[name]
    for entry in settings.own_remedies:
        if entry.name.lower() == name:
            return build_own_remedy(entry)
    raise make_unknown_name_error("remedy", name, get_remedy_names(settings))


def _check_own_names(settings: ModelSettings) -> None:
    """Raise an InputError if an own model, loss or remedy has a reserved, built-in or repeated name."""
    names = [entry.name.lower() for entry in settings.own_models]
    prefixes = tuple(family + mark for family in GRIDS for mark in ":_")
    for name in names:
        is_reserved = name in _RESERVED_NAMES or name.startswith(prefixes)
        if is_reserved or _is_built_in_spec(name, settings) or names.count(name) > 1:
            raise InputError(f"The name '{name}' is taken. Give your model another.")
    _check_loss_names(settings)
    # The tables say "none" where a model has no remedy.
    remedies = [name.lower() for name in ("none", *get_remedy_names(settings))]
    for name in remedies:
        if remedies.count(name) > 1:
            raise InputError(f"The name '{name}' is taken. Give your remedy another.")


def _is_built_in_spec(name: str, settings: ModelSettings) -> bool:
    """Return whether `name` is the spec of a built-in model or grid, with any known learner and remedies."""
    spec = parse_spec(name)
    remedy_names = {remedy_name.lower() for remedy_name in get_remedy_names(settings)}
    return is_built_in_name(name) and (spec.learner or "") in LEARNERS and remedy_names >= set(spec.remedies)


def _check_loss_names(settings: ModelSettings) -> None:
    """A loss's name is also its family's, and with a grid it is a prefix of model and column names."""
    losses = [entry.name.lower() for entry in settings.own_losses]
    models = [entry.name.lower() for entry in settings.own_models]
    families = {OWN, *GRIDS, *(family.name for family in BASELINES.values())}
    grid_prefixes = tuple(f"{name}_" for name in GRIDS)
    for name in losses:
        is_built_in = (
            name in families or name in BASELINES or name in _RESERVED_NAMES or name.startswith(grid_prefixes)
        )
        if is_built_in or name in models or losses.count(name) > 1:
            raise InputError(f"The name '{name}' is taken. Give your loss another.")
        for other in losses + models:
            if re.fullmatch(rf"{name}(:.*|(\+.*)?_(cv|top1|max.*))", other):
                raise InputError(f"The name '{other}' is taken by the loss '{name}'. Choose another.")
