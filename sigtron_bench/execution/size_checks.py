"""Refuse a config or a study that is past one of the limits of `study_limits.py`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sigtron_bench import study_limits
from sigtron_bench.datasets.prepared import CachedDataset
from sigtron_bench.errors import InputError
from sigtron_bench.models.base import Model
from sigtron_bench.models.focal import FOCAL
from sigtron_bench.models.kernel import KernelModel
from sigtron_bench.models.settings import ModelSettings
from sigtron_bench.models.sic import SIC
from sigtron_bench.models.spec import parse_spec
from sigtron_bench.study_limits import check_limit


def check_depth(value: Any, subject: str, depth: int = 0) -> None:
    """Refuse tables and lists that are nested more than `MAX_CONFIG_DEPTH` deep in the config `value`."""
    if not isinstance(value, Mapping | list | tuple):
        return
    if depth > study_limits.MAX_CONFIG_DEPTH:
        raise make_depth_error(subject)
    for item in value.values() if isinstance(value, Mapping) else value:
        check_depth(item, subject, depth + 1)


def make_depth_error(subject: str) -> InputError:
    """Return the error for the config `subject`, which is nested too deeply."""
    return InputError(
        f"{subject} nests its tables or lists deeper than the limit of {study_limits.MAX_CONFIG_DEPTH}."
    )


def check_grid_sizes(settings: ModelSettings) -> None:
    """Refuse a grid with too many models, and a search with too many candidates."""
    for name, model_count in _count_grid_models(settings).items():
        check_limit(f"The grid of {name}", model_count, "models", study_limits.MAX_GRID_SIZE)
    searches = {
        "`lambdas` × `csvc.gammas`": (settings.lambdas, settings.csvc.gammas),
        "`lambdas` × `rbf.gammas`": (settings.lambdas, settings.rbf.gammas),
    }
    for subject, axes in searches.items():
        check_limit(subject, math.prod(map(len, axes)), "candidates", study_limits.MAX_CANDIDATE_COUNT)
    for entry in settings.own_models:
        candidate_count = math.prod(map(len, entry.tune.values()))
        check_limit(
            f"`tune` of {entry.name}", candidate_count, "candidates", study_limits.MAX_CANDIDATE_COUNT
        )


def count_models(specs: Sequence[str], settings: ModelSettings) -> int:
    """Count the models of `specs` without building them. A grid that `settings` lacks counts as one."""
    grid_sizes = {name.lower(): size for name, size in _count_grid_models(settings).items()}
    parsed_specs = map(parse_spec, set(specs))
    return sum(grid_sizes.get(spec.head, 1) if spec.values is None else 1 for spec in parsed_specs)


def _count_grid_models(settings: ModelSettings) -> dict[str, int]:
    sic, focal = settings.sic, settings.focal
    return {
        SIC.name: len(sic.alphas) ** 2,
        FOCAL.name: len(focal.pis) * len(focal.gammas) * len(focal.xis),
        **{entry.name: math.prod(map(len, entry.grid.values())) for entry in settings.own_losses},
    }


def check_score_count(model_count: int, dataset_count: int, repeat_count: int, level_count: int) -> None:
    """Refuse a run that asks for more than `MAX_SCORE_COUNT` scores."""
    factors = {
        "models": model_count,
        "datasets": dataset_count,
        "repeats": repeat_count,
        "levels": level_count,
    }
    product = " × ".join(f"{count:,} {unit}" for unit, count in factors.items() if count > 1)
    advice = f"Those are {product}. Ask for fewer, or divide the study into several runs."
    check_limit("The run", math.prod(factors.values()), "scores", study_limits.MAX_SCORE_COUNT, advice)


def check_dataset_sizes(
    datasets: Sequence[CachedDataset], models: Sequence[Model], settings: ModelSettings, fold_count: int
) -> None:
    """Refuse more inner folds than a dataset has training rows, and a kernel with too many landmarks."""
    has_kernel = any(isinstance(model, KernelModel) for model in models)
    for dataset in datasets:
        row_count = dataset.info.train
        if fold_count > row_count:
            raise InputError(
                f"`folds` is {fold_count:,}, and the limit for {dataset.name} "
                f"is its {row_count:,} training rows."
            )
        if has_kernel:
            landmark_count, limit = min(settings.rbf.landmarks, row_count), study_limits.MAX_LANDMARK_COUNT
            subject = f"On {dataset.name}, the kernel"
            check_limit(subject, landmark_count, "landmarks", limit, "Lower `rbf.landmarks`.")
