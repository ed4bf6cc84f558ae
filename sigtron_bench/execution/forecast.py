"""The forecast: the remaining work of a run, with estimates of its time and memory."""

import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from sigtron_bench.execution.config import Config
from sigtron_bench.execution.csvc_timing import TimeRange, estimate_csvc_seconds
from sigtron_bench.execution.local import (
    IDLE_WORKER_BYTES,
    WORKER_START_SECONDS,
    count_usable_workers,
    get_default_job_count,
    get_memory_budget,
)
from sigtron_bench.execution.plan import Plan, estimate_search_cost
from sigtron_bench.execution.study import Study
from sigtron_bench.execution.unit import Unit
from sigtron_bench.formatting import format_count, format_duration, format_list
from sigtron_bench.models.base import GuidedSearch, Model, get_preparation_key, get_spec
from sigtron_bench.models.libsvm import CsvcModel

logger = logging.getLogger(__name__)
_MAX_LISTED_DATASETS = 4
_ESTIMATE_UNCERTAINTY = TimeRange(0.2, 1, 4)
_LONG_RUN_SECONDS = 3600
_MIN_SECONDS_TO_TIME = 600  # by the shape-based estimate for one repeat


class ForecastOptions(NamedTuple):
    """The parts of a forecast that depend on the calling command."""

    score_unit: str  # such as "model, dataset and repeat"
    get_advice: Callable[[str], str]  # called with the spec that takes the most time
    overhead_seconds: float = 0  # of the command's work before and after the fits, such as its report


def format_forecast(study: Study, plan: Plan, options: ForecastOptions) -> str:
    """Describe the remaining work of `plan`. For a dry run or a long run, also name the costliest model."""
    config = study.config
    if not plan.units:
        return f"All {plan.requested_count:,} scores are there. Nothing is left to fit."
    counts = f"{plan.missing_count:,} of {plan.requested_count:,}"
    summary = f"{counts} scores to fit: one for each {options.score_unit}."
    if plan.incomplete_count:
        summary += f" For {plan.incomplete_count:,} of them the choice is stored, so they need no search."
    if not config.dry_run and plan.seconds < _LONG_RUN_SECONDS:
        return f"{summary}\n{_format_time_and_memory(config, plan, plan, options.overhead_seconds)}"
    (low, likely, high), basis = _estimate_time_range(config, plan)
    lines = [summary, _format_time_and_memory(config, low, high, options.overhead_seconds), *basis]
    if costliest := _describe_costliest_spec(config, likely, options.get_advice):
        lines.append(costliest)
    return "\n".join(lines)


def _estimate_time_range(config: Config, plan: Plan) -> tuple[list[Plan], list[str]]:
    """Return `plan` with its low, likely and high times, and sentences on the basis of that range."""
    timed: dict[tuple[str, tuple[str, ...]], TimeRange] = {}
    absent: dict[str, None] = {}
    variants: list[list[Unit]] = [[] for _ in TimeRange._fields]
    for unit in plan.units:
        model = unit.models[0]
        dataset = unit.dataset
        parts = unit.search.part[1]
        times = [unit.seconds] * len(variants)
        if (
            isinstance(model, CsvcModel)
            and not isinstance(model, GuidedSearch)
            and unit.seconds * parts >= _MIN_SECONDS_TO_TIME
        ):
            if not dataset.has_rows:
                absent[dataset.name] = None
                times = [factor * unit.seconds for factor in _ESTIMATE_UNCERTAINTY]
            else:
                key = dataset.name, get_preparation_key(model)
                if key not in timed:
                    logger.info(f"Timing {model.name} on samples of {dataset.name}.")
                    timed[key] = estimate_csvc_seconds(model, dataset, config.folds)
                times = [seconds / parts for seconds in timed[key]]
        for units, seconds in zip(variants, times, strict=True):
            units.append(unit if seconds == unit.seconds else replace(unit, seconds=seconds))
    basis = []
    if timed:
        basis.append("The range comes from C-SVC, whose timed fits to samples are extrapolated to all rows.")
    if absent:
        basis.append(
            f"C-SVC's time on {format_list(absent, 6)} is only a guess, since the data isn't here. "
            "After `sigtron-bench datasets fetch` it comes from timed fits."
        )
    return [replace(plan, units=units) for units in variants], basis


def _format_time_and_memory(config: Config, low: Plan, plan: Plan, other_seconds: float) -> str:
    largest = sorted((IDLE_WORKER_BYTES + unit.memory for unit in plan.units), reverse=True)
    if config.scheduler:
        return (
            f"That takes roughly {_format_time_range(low.seconds, plan.seconds, other_seconds)} of CPU time. "
            f"Each of the cluster's threads needs up to {largest[0] / 1e9:.1f} GB."
        )
    jobs = config.jobs or get_default_job_count()
    budget = get_memory_budget(config.memory_limit)
    # A short plan starts only the workers that repay their imports.
    workers = min(
        count_usable_workers(plan.units, jobs, budget), 1 + int(plan.seconds / WORKER_START_SECONDS)
    )
    required_bytes = sum(largest[:jobs])
    used_bytes = max(min(required_bytes, budget), largest[0])
    cpu_time = _format_time_range(low.seconds, plan.seconds, other_seconds + workers * WORKER_START_SECONDS)
    wall_time = _format_time_range(
        _estimate_wall_seconds(low, workers),
        _estimate_wall_seconds(plan, workers),
        other_seconds + WORKER_START_SECONDS,
    )
    text = (
        f"That takes roughly {cpu_time} of CPU time: {wall_time} with {format_count(workers, 'worker')}, "
        f"and up to {used_bytes / 1e9:.1f} GB of memory."
    )
    if required_bytes > budget:
        text += f" Only {budget / 1e9:.1f} GB are free, so fewer units run at once."
    return text


def _estimate_wall_seconds(plan: Plan, workers: int) -> float:
    return max(plan.seconds / workers, *(unit.seconds for unit in plan.units))


def _format_time_range(low: float, high: float, overhead_seconds: float) -> str:
    return " to ".join(
        dict.fromkeys(format_duration(max(seconds + overhead_seconds, 2)) for seconds in (low, high))
    )


def _describe_costliest_spec(config: Config, plan: Plan, get_advice: Callable[[str], str]) -> str:
    by_spec: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for unit in plan.units:
        kinds = _select_model_per_spec(unit)
        costs = [
            estimate_search_cost(model, unit.dataset.info, config.folds).fitting_seconds for model in kinds
        ]
        for model, cost in zip(kinds, costs, strict=True):
            by_spec[get_spec(model)][unit.dataset.name] += unit.seconds * cost / sum(costs)
    if len(by_spec) < 2:
        return ""
    spec = max(by_spec, key=lambda spec: sum(by_spec[spec].values()))
    by_dataset = by_spec[spec]
    top_datasets = sorted(by_dataset, key=by_dataset.__getitem__, reverse=True)[:_MAX_LISTED_DATASETS]
    seconds = sum(by_dataset.values())
    top_seconds = sum(by_dataset[name] for name in top_datasets)
    text = f"{seconds / plan.seconds:.0%} of that time goes to {spec}"
    if len(top_datasets) < len(by_dataset) and top_seconds > seconds / 2:
        text += f", and {top_seconds / seconds:.0%} of that to {format_list(top_datasets, 6)}"
    return f"{text}. {get_advice(spec)}"


def _select_model_per_spec(unit: Unit) -> list[Model]:
    """Return one model for each grid and each baseline of `unit`."""
    return list({get_spec(model): model for model in unit.models}.values())
