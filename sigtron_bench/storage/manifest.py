"""The manifest: the content of `run.json`. See docs/reference/formats.md."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Annotated

from pydantic import ConfigDict, Field

from sigtron_bench.datasets.info import DatasetInfo
from sigtron_bench.errors import InputError, make_unknown_name_error
from sigtron_bench.evaluation.metrics import METRICS, Metric, get_store_column
from sigtron_bench.formatting import format_list
from sigtron_bench.models.loss_shape import LossShape
from sigtron_bench.models.settings import SolverSettings
from sigtron_bench.models.spec import format_remedy_suffix
from sigtron_bench.own_code.evidence import Evidence
from sigtron_bench.records import JsonObject, Record

FORMAT_VERSION = 6


class Protocol(Record):
    """The settings that all scores of a run share. An optional field enters their keys only if it is set."""

    seed: int
    folds: int
    lambdas: tuple[float, ...]
    select_by: str
    solver: SolverSettings
    c_alpha: float
    focal_form: str
    numerics: int
    stratify: bool = False
    miss_cost: float | None = None
    calibration: int | None = None  # the calibration's version, if probabilities affect the run's outcome
    select_source: str = ""  # where `select_by` is a user's metric: a hash of its code and its direction

    def to_json(self) -> JsonObject:
        """Return the stored form, which always includes the solver's settings."""
        return super().to_json() | {"solver": self.solver.model_dump()}

    def get_non_default_options(self) -> JsonObject:
        """Return the optional fields that differ from their defaults."""
        optional = {name for name, field in Protocol.model_fields.items() if not field.is_required()}
        return {name: value for name, value in self.to_json().items() if name in optional}


class ModelInfo(Record):
    """A model's description. `settings` is all that its scores depend on except data, folds and remedies."""

    family: str
    settings: JsonObject
    remedies: tuple[str, ...] = ()
    remedy_settings: dict[str, JsonObject] = Field(default_factory=dict)  # of own remedies, by name
    grid_values: tuple[str, ...] = ()  # of a grid's model: its value on each axis
    learner: str = ""  # what minimizes its loss, unless that is linear. `settings` has an entry of that name.
    own_name: str = ""  # the config's name for the user's estimator or loss behind it
    loss_shape: LossShape | None = None  # of an own loss
    can_be_saved: bool = False
    is_nonlinear: bool = False
    guided_on: tuple[str, ...] = ()  # the datasets on which a guided search suffices

    @property
    def has_own_code(self) -> bool:
        """Whether the model, its loss or one of its remedies is the user's own code."""
        return bool(self.own_name or self.remedy_settings)

    def get_own_definitions(self) -> dict[str, object]:
        """Return the settings of the own estimator, loss and remedies in this model, by the user's names."""
        definitions: dict[str, object] = {f"+{name}": value for name, value in self.remedy_settings.items()}
        if self.own_name:
            model_specific_keys = ("grid", "uses", "method_versions", self.learner)
            definitions[self.own_name] = {
                key: value for key, value in self.settings.items() if key not in model_specific_keys
            }
        return definitions


class MetricInfo(Record):
    """What a report needs to know of a metric, without its formula."""

    name: Annotated[str, Field(pattern="^[a-z][a-z0-9_]*$")]
    label: str
    higher_is_better: bool = True
    unit: str = "%"
    needs_two_classes: bool = False
    of_one_class: bool = False
    source: str = ""  # of a user's metric: a hash of its code

    @property
    def column(self) -> str:
        """The metric's column in the store."""
        return get_store_column(self.name, self.source)

    @staticmethod
    def from_metric(metric: Metric) -> MetricInfo:
        """Return the description of `metric`."""
        return MetricInfo.model_validate(metric, from_attributes=True)

    @property
    def sign(self) -> int:
        """1 if higher values are better, and otherwise -1."""
        return 1 if self.higher_is_better else -1


class FamilyInfo(Record):
    """What a report needs to know of a grid's family, without its code."""

    label: str
    axes: tuple[str, ...]
    logistic: tuple[str, ...] = ()  # the `grid_values` at which it is logistic regression


class Planned(Record):
    """A block of requested scores: every combination of `datasets`, `models` and `repeats`."""

    datasets: tuple[str, ...]
    models: tuple[str, ...]
    repeats: int

    def contains(self, other: Planned) -> bool:
        """Return whether this block includes every score of `other`."""
        has_names = set(other.datasets) <= set(self.datasets) and set(other.models) <= set(self.models)
        return has_names and other.repeats <= self.repeats


class Failure(Record):
    """The cause for which the last attempt at a score failed."""

    dataset: str
    model: str
    repeat: int
    cause: str
    level: float | None = None  # in a sweep


class Level(Record):
    """One level of a sweep, with the descriptions of its changed datasets."""

    value: float
    datasets: dict[str, DatasetInfo]


class Sweep(Record):
    """The condition and the levels of a sweep."""

    condition: str
    label: str
    source: str = ""  # of the user's own condition: a hash of its code
    levels: tuple[Level, ...]
    left_out: dict[str, str] = Field(default_factory=dict)  # why a dataset can't reach a level

    @property
    def identity(self) -> tuple[str, str]:
        """The condition's name and source hash, which must match for two sweeps to be merged."""
        return self.condition, self.source

    def get_level(self, value: float) -> Level:
        """Return the level with `value`, within rounding. Raise `InputError` if there is none."""
        for level in self.levels:
            if math.isclose(level.value, value, rel_tol=1e-9):
                return level
        known = format_list([f"{level.value:g}" for level in self.levels], len(self.levels))
        raise InputError(f"This sweep has no level {value:g}. It has {known}.")

    def merge(self, later: Sweep, outdated: Collection[str]) -> Sweep:
        """Return the levels of this sweep and of `later`, without this sweep's `outdated` datasets."""
        by_value = {
            level.value: {name: info for name, info in level.datasets.items() if name not in outdated}
            for level in self.levels
        }
        for level in later.levels:
            by_value[level.value] = by_value.get(level.value, {}) | level.datasets
        levels = tuple(
            Level(value=value, datasets=dict(sorted(by_value[value].items())))
            for value in sorted(by_value)
            if by_value[value]
        )
        left_out = {
            name: cause
            for name, cause in (self.left_out | later.left_out).items()
            if not all(name in level.datasets for level in levels)
        }
        return later.model_copy(update={"levels": levels, "left_out": left_out})


class Machine(Record):
    """The hardware and system libraries, on which the last digits of a score can depend."""

    system: str
    processor: str
    cores: int | None
    memory_gb: int
    c_library: str = ""
    blas_kernel: str = ""  # such as "openblas Haswell". Empty where it was not recorded or has no name.


class Environment(Record):
    """The package versions and the machine that contributed scores to a run."""

    versions: dict[str, str]
    machine: Machine


class StoredConfig(Record):
    """The config of the latest run. It is only displayed, so keys other than `name` are not validated."""

    model_config = ConfigDict(extra="allow")
    name: str


class Manifest(Record):
    """The description of a run, in the current format."""

    config: StoredConfig
    protocol: Protocol
    datasets: dict[str, DatasetInfo]
    models: dict[str, ModelInfo]
    grids: dict[str, tuple[str, ...]]  # by family, without remedies
    families: dict[str, FamilyInfo]
    metrics: tuple[MetricInfo, ...]  # the columns of scores.csv
    planned: tuple[Planned, ...]
    failures: tuple[Failure, ...]
    environments: tuple[Environment, ...]
    evidence: dict[str, Evidence] = Field(default_factory=dict)  # keyed like `get_own_definitions`
    sweep: Sweep | None = None
    # Set in the manifest of a sweep's level that changes rows, as in "label noise 0.2".
    changed_rows: str = ""

    def to_json(self) -> JsonObject:
        """Return the content of `run.json`."""
        return {"format_version": FORMAT_VERSION} | super().to_json() | {"protocol": self.protocol.to_json()}

    def select_level(self, value: float) -> Manifest:
        """Return the manifest of the sweep's level `value`, in the form of a plain run's."""
        if self.sweep is None:
            raise InputError("This run is no sweep, so it has no levels.")
        level = self.sweep.get_level(value)
        is_changed = any(
            info.fingerprint != self.datasets[name].fingerprint for name, info in level.datasets.items()
        )
        planned = (
            plan.model_copy(
                update={"datasets": tuple(name for name in plan.datasets if name in level.datasets)}
            )
            for plan in self.planned
        )
        return self.replace(
            datasets=level.datasets,
            planned=tuple(plan for plan in planned if plan.datasets),
            failures=tuple(
                failure.model_copy(update={"level": None})
                for failure in self.failures
                if failure.level == level.value
            ),
            sweep=None,
            changed_rows=f"{self.sweep.label} {level.value:g}" if is_changed else "",
        )

    def get_own_definitions(self) -> dict[str, object]:
        """Return the settings of all own estimators, losses and remedies, by the user's names."""
        definitions = {}
        for model in self.models.values():
            definitions.update(model.get_own_definitions())
        return definitions

    def get_model_evidence(self, model: str) -> dict[str, Evidence]:
        """Return the recorded evidence on the own code in `model`, by the user's names."""
        info = self.models[model]
        return {
            own_name: self.evidence[own_name].select_grid_point(info.grid_values)
            for own_name in info.get_own_definitions()
            if own_name in self.evidence
        }

    def find_redefined_names(self, other: Manifest) -> list[str]:
        """Return the names of own code whose settings or evidence differ in `other`."""
        definitions, other_definitions = self.get_own_definitions(), other.get_own_definitions()
        with_evidence = self.evidence.keys() & other.evidence.keys()
        return [
            own_name
            for own_name in sorted(definitions.keys() & other_definitions.keys())
            if definitions[own_name] != other_definitions[own_name]
            or (
                own_name in with_evidence
                and self.evidence[own_name].list_differences(other.evidence[own_name])
            )
        ]

    def drop_outdated_models(self, later: Manifest) -> Manifest:
        """Return a copy without the models whose own code or settings differ in `later`."""
        outdated = set(self.find_redefined_names(later))
        return self.replace(
            models={
                name: model
                for name, model in self.models.items()
                if outdated.isdisjoint(model.get_own_definitions())
            },
            evidence={
                own_name: evidence for own_name, evidence in self.evidence.items() if own_name not in outdated
            },
        )

    def with_guided_datasets(self, get_datasets: Callable[[str], Iterable[str]]) -> Manifest:
        """Return a copy in which each model's `guided_on` is `get_datasets(model name)`."""
        return self.replace(
            models={
                name: model.model_copy(update={"guided_on": tuple(sorted(get_datasets(name)))})
                for name, model in self.models.items()
            }
        )

    def get_plain_name(self, model: str) -> str:
        """Return the name of `model` without the suffixes of its remedies."""
        return model.removesuffix(format_remedy_suffix(self.models[model].remedies))

    def get_guided_datasets(self, model: str) -> set[str]:
        """Return the datasets on which the search of `model` may be guided."""
        return set(self.models[model].guided_on) if model in self.models else set()

    def get_planned_datasets(self, model: str) -> set[str]:
        """Return the datasets on which `model` was requested."""
        return {name for part in self.planned if model in part.models for name in part.datasets}

    def replace(self, **changes: object) -> Manifest:
        """Return a copy with the field values `changes`."""
        return self.model_copy(update=changes)

    @property
    def metric_names(self) -> list[str]:
        """The names of the metrics in scores.csv."""
        return [metric.name for metric in self.metrics]

    def get_store_columns(self, columns: Sequence[str]) -> list[str]:
        """Return the store's names for the `columns` of scores.csv."""
        column_by_metric = {metric.name: metric.column for metric in self.metrics}
        return [column_by_metric.get(name, name) for name in columns]

    def get_metric(self, name: str) -> MetricInfo:
        """Return the run's metric `name`, or else the built-in metric of that name."""
        known = {
            metric.name: metric for metric in (*map(MetricInfo.from_metric, METRICS.values()), *self.metrics)
        }
        if name not in known:
            raise make_unknown_name_error("metric", name, known)
        return known[name]

    @property
    def select_by(self) -> MetricInfo:
        """The metric by which the run selects hyperparameters."""
        return self.get_metric(self.protocol.select_by)

    def count_planned_repeats(self, dataset: str, model: str) -> int:
        """Return how many repeats of `model` were requested on `dataset`."""
        parts = (part for part in self.planned if dataset in part.datasets and model in part.models)
        return max((part.repeats for part in parts), default=0)


def combine_manifests(earlier: Manifest, later: Manifest) -> Manifest:
    """Merge two manifests of one protocol. `later` determines what is planned, and wins any conflict."""
    models, grids = earlier.models | later.models, earlier.grids | later.grids
    # Independently of the runs' order, grids come first in their own order, and other models by name.
    index_by_name = {
        name: index for index, name in enumerate(name for grid in grids.values() for name in grid)
    }
    order = sorted(models, key=lambda name: (index_by_name.get(name, len(index_by_name)), name))

    def get_guided_datasets(model: str) -> set[str]:
        earlier_datasets = earlier.get_guided_datasets(model)
        if earlier_datasets:
            earlier_datasets -= later.get_planned_datasets(model)
        return later.get_guided_datasets(model) | earlier_datasets

    evidence = dict(earlier.evidence)
    for own_name, newer in later.evidence.items():
        evidence[own_name] = evidence[own_name].merge(newer) if own_name in evidence else newer
    sweep = later.sweep
    if sweep and earlier.sweep:
        shared = earlier.datasets.keys() & later.datasets.keys()
        outdated = {
            name for name in shared if earlier.datasets[name].fingerprint != later.datasets[name].fingerprint
        }
        sweep = earlier.sweep.merge(sweep, outdated)
    combined = later.replace(
        sweep=sweep,
        evidence=evidence,
        datasets=dict(sorted((earlier.datasets | later.datasets).items())),
        models={name: models[name] for name in order},
        grids=grids,
        families=earlier.families | later.families,
        metrics=tuple({metric.name: metric for metric in earlier.metrics + later.metrics}.values()),
        environments=_deduplicate(earlier.environments + later.environments),
    )
    return combined.with_guided_datasets(get_guided_datasets)


def drop_redundant_plans(plans: Iterable[Planned]) -> tuple[Planned, ...]:
    """Return `plans` without the blocks that another block contains."""
    selected: list[Planned] = []
    for plan in plans:
        if not any(other.contains(plan) for other in selected):
            selected = [*(other for other in selected if not plan.contains(other)), plan]
    return tuple(selected)


def _deduplicate[Item](items: Sequence[Item]) -> tuple[Item, ...]:
    return tuple(item for index, item in enumerate(items) if item not in items[:index])
