"""Build the manifest of the run that a config requests, with evidence on its own code."""

import os
import platform
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import cache
from importlib import metadata
from itertools import product
from pathlib import Path

import psutil
from threadpoolctl import threadpool_info

from sigtron_bench.datasets.prepared import CachedDataset
from sigtron_bench.evaluation.score import CV_LOG_LOSS, NUMERICS
from sigtron_bench.execution.config import Config
from sigtron_bench.execution.worker import Worker
from sigtron_bench.models.base import GuidedSearch, Model, get_skip_reason
from sigtron_bench.models.own import OwnModel
from sigtron_bench.models.registry import (
    LEARNERS,
    build_grid_models,
    get_grid_families,
    get_loss_shape,
    get_own_parts,
)
from sigtron_bench.models.remedies.own import OwnSampler
from sigtron_bench.models.spec import append_learner
from sigtron_bench.own_code.evidence import Evidence
from sigtron_bench.records import hash_json
from sigtron_bench.storage.manifest import (
    Environment,
    FamilyInfo,
    Machine,
    Manifest,
    MetricInfo,
    ModelInfo,
    Planned,
    Protocol,
)
from sigtron_bench.version import __version__

_PACKAGES = (
    "numpy", "scipy", "numba", "scikit-learn", "imbalanced-learn", "liblinear-official", "libsvm-official",
    "lightgbm",
)  # fmt: skip
_PROBE_TIMEOUT_SECONDS = 120
LOG_LOSS = MetricInfo(name=CV_LOG_LOSS, label="cross-validated log loss", higher_is_better=False, unit="")


def build_manifest(
    config: Config, datasets: Sequence[CachedDataset], models: Sequence[Model], calibration: int | None = None
) -> Manifest:
    """Return the manifest for `models` on `datasets`. The runner adds the environment once it fits a unit."""
    select_by = config.metrics[config.select_by]
    protocol = Protocol(
        seed=config.seed,
        folds=config.folds,
        lambdas=config.lambdas,
        select_by=config.select_by,
        solver=config.solver,
        c_alpha=config.sic.c_alpha,
        focal_form=config.focal.form,
        numerics=NUMERICS,
        stratify=config.stratify,
        miss_cost=config.miss_cost,
        calibration=calibration,
        select_source=hash_json([select_by.source, select_by.sign]) if select_by.own_formula else "",
    )
    grids = {}
    families = {}
    used_grid_models: list[Model] = []
    used_families = {model.tags.family for model in models}
    for learner, family in product(LEARNERS, get_grid_families(config).values()):
        name = append_learner(family.name, learner)
        if learner and name not in used_families:
            continue
        grid_models = build_grid_models(family, learner, config)
        grids[name] = tuple(model.name for model in grid_models)
        if name in used_families:
            used_grid_models += grid_models
        families[name] = FamilyInfo(
            label=append_learner(family.label, learner), axes=family.axes, logistic=family.logistic_values
        )
    return Manifest(
        config=config.to_stored_config(),
        protocol=protocol,
        datasets={dataset.name: dataset.info for dataset in datasets},
        models={model.name: _describe_model(model, datasets) for model in models},
        grids=grids,
        families=families,
        metrics=tuple(MetricInfo.from_metric(metric) for metric in config.metrics.values()),
        planned=_list_planned_combinations(datasets, models, config.repeats),
        failures=(),
        environments=(),
        evidence=collect_evidence([*models, *used_grid_models]),
    )


def _describe_model(model: Model, datasets: Sequence[CachedDataset]) -> ModelInfo:
    guided_on = []
    if isinstance(model, GuidedSearch):
        guided_on = sorted(
            dataset.name for dataset in datasets if isinstance(model.bind_dataset(dataset.info), GuidedSearch)
        )
    return ModelInfo(
        family=model.tags.family,
        settings=model.get_settings(),
        remedies=tuple(remedy.name for remedy in model.remedies),
        remedy_settings={
            remedy.name: remedy.get_settings() for remedy in model.remedies if remedy.get_settings()
        },
        grid_values=model.tags.grid_values,
        learner=model.tags.learner,
        own_name=model.tags.own_name,
        loss_shape=get_loss_shape(model),
        can_be_saved=model.tags.can_be_saved,
        is_nonlinear=model.tags.is_nonlinear,
        guided_on=tuple(guided_on),
    )


def _list_planned_combinations(
    datasets: Sequence[CachedDataset], models: Sequence[Model], repeats: int
) -> tuple[Planned, ...]:
    by_datasets: dict[tuple[str, ...], list[str]] = {}
    for model in models:
        accepted = tuple(dataset.name for dataset in datasets if not get_skip_reason(model, dataset.info))
        by_datasets.setdefault(accepted, []).append(model.name)
    return tuple(
        Planned(datasets=accepted, models=tuple(names), repeats=repeats)
        for accepted, names in by_datasets.items()
        if accepted
    )


def collect_evidence(models: Sequence[Model]) -> dict[str, Evidence]:
    """Return the evidence on the own code in `models`, by the user's names.

    `models` includes each loss's whole grid, so that a change in one model outdates the others.
    """
    by_name: dict[str, Evidence] = {}
    to_probe: dict[str, OwnModel | OwnSampler] = {}
    for model in models:
        for name, part in get_own_parts(model).items():
            evidence = part.get_evidence()
            by_name[name] = by_name.get(name, evidence).merge(evidence)
            if isinstance(part, OwnModel | OwnSampler):
                to_probe[name] = part
    # In a worker, since a fit may crash or hang. Such code has no output, and its units report the cause.
    with closing(Worker(time_limit=None)) as worker:
        for name, part in to_probe.items():
            cache = part.code.cache  # a call may describe its run several times
            if collect_evidence not in cache:
                cache[collect_evidence] = {}
                with suppress(Exception):
                    output = worker.call(type(part).probe, part, timeout=_PROBE_TIMEOUT_SECONDS)
                    cache[collect_evidence] = {"": output}
            by_name[name] = by_name[name].model_copy(update={"outputs": cache[collect_evidence]})
    return by_name


def describe_environment() -> Environment:
    """Return the package versions and the machine of this process."""
    installed = {name: version for name in _PACKAGES if (version := _get_package_version(name))}
    machine = Machine(
        system=f"{platform.system()} {platform.machine()}",
        processor=_get_processor_name(),
        cores=os.cpu_count(),
        memory_gb=round(psutil.virtual_memory().total / 1e9),
        c_library=platform.libc_ver()[0] or "not glibc",
        blas_kernel=_detect_blas_kernel(),
    )
    return Environment(
        versions={"sigtron-bench": __version__, "python": platform.python_version(), **installed},
        machine=machine,
    )


def _detect_blas_kernel() -> str:
    """Return the loaded BLAS libraries, each with the kernel that it chose for this processor."""
    libraries = (library for library in threadpool_info() if library.get("architecture"))
    return ", ".join(
        sorted({f"{library['internal_api']} {library['architecture']}" for library in libraries})
    )


@cache
def _get_package_version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _get_processor_name() -> str:
    cpuinfo_path = Path("/proc/cpuinfo")
    lines = cpuinfo_path.read_text().splitlines() if cpuinfo_path.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())
