"""Plan the requests that the store can't satisfy, as units of work that take a few seconds each."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from typing import NamedTuple

from sigtron_bench.datasets.info import DatasetInfo
from sigtron_bench.datasets.prepared import CachedDataset
from sigtron_bench.evaluation.folds import FoldRule
from sigtron_bench.evaluation.score import CV_LOG_LOSS, Score
from sigtron_bench.evaluation.search import Search
from sigtron_bench.execution.config import Config
from sigtron_bench.execution.requests import Request
from sigtron_bench.execution.study import Study
from sigtron_bench.execution.unit import Unit, group_by_shared_fits
from sigtron_bench.models.base import Model, get_plain_name, get_preparation_key, tunes_threshold
from sigtron_bench.storage.keys import Keys
from sigtron_bench.storage.store import Store

TARGET_UNIT_SECONDS = 2.0
_SHARED_WORK_FACTOR = 12  # a unit's length relative to the setup that every unit repeats
_OVERHEAD_SECONDS = 0.001  # per score, in addition to its fits
_UNIT_OVERHEAD_SECONDS = 0.001  # for making the folds and preparing their rows
_THRESHOLD_SECONDS_PER_SCORE = 1e-8

StoredScores = dict[tuple[str, int], Score]  # by the model's name and the repeat


@dataclass(frozen=True)
class Plan:
    """The remaining units, longest first, and the numbers of requested and missing scores."""

    units: list[Unit]
    requested_count: int
    missing_count: int

    @property
    def incomplete_count(self) -> int:
        """The number of missing scores that are stored, but lack a metric or their row scores."""
        return sum(len(unit.stored_scores) for unit in self.units)

    @property
    def seconds(self) -> float:
        """The estimated CPU time."""
        return sum(unit.seconds for unit in self.units)


class SearchCost(NamedTuple):
    """The estimated cost of one part of one model's search."""

    fitting_seconds: float
    scoring_seconds: float
    memory: int
    part_count: int
    shared_seconds: float  # once for each unit


def estimate_search_cost(model: Model, info: DatasetInfo, folds: int) -> SearchCost:
    """Estimate the cost of the search of `model` from the dataset's sizes after its remedies."""
    size = info.dimensions
    if model.gets_sparse and info.entries_per_row:
        size = size._replace(features=info.entries_per_row)
    for remedy in model.remedies:
        if (rows := remedy.estimate_row_count(info)) != info.train:
            size = size._replace(train=rows)
    scoring_seconds = _OVERHEAD_SECONDS
    if tunes_threshold(model):
        scoring_seconds += _THRESHOLD_SECONDS_PER_SCORE * len(model.get_candidates()) * info.train
    cost = model.estimate_cost(size, folds)
    part_count = cost.part_count
    fitting_seconds = cost.search_seconds
    return SearchCost(
        fitting_seconds / part_count,
        scoring_seconds / part_count,
        cost.memory_bytes,
        part_count,
        cost.shared_seconds + _UNIT_OVERHEAD_SECONDS,
    )


def make_plan(study: Study, requests: Iterable[Request], store: Store) -> Plan:
    """Return the units for those `requests` that `store` does not satisfy."""
    keys = store.build_keys(study.manifest)
    by_dataset: dict[str, list[Request]] = defaultdict(list)
    for request in requests:
        by_dataset[keys.get_data_key(request.dataset)].append(request)
    units: list[Unit] = []
    requested_count = missing_count = 0
    for dataset_requests in by_dataset.values():
        dataset = dataset_requests[0].dataset
        stored = _StoredWork(study.config, dataset, keys, store)
        unsatisfied = [request for request in dataset_requests if not stored.is_satisfied(request)]
        requested_count += _count_scores(dataset_requests)
        missing_count += _count_scores(unsatisfied)
        stored_scores = stored.load_incomplete_scores(unsatisfied)
        to_complete = [
            request for request in unsatisfied if (request.model.name, request.repeat) in stored_scores
        ]
        to_search = [
            request for request in unsatisfied if (request.model.name, request.repeat) not in stored_scores
        ]
        units += _build_units(study.config, dataset, to_complete, stored_scores)
        for unit in _build_units(study.config, dataset, to_search, {}):
            part, part_count = unit.search.part
            if part_count == 1 or part not in store.load_parts(
                unit.get_key(unit.models[0], keys), part_count
            ):
                units.append(unit)
    units = _merge_equal_units(units, keys)
    return Plan(sorted(units, key=lambda unit: -unit.seconds), requested_count, missing_count)


def _merge_equal_units(units: Sequence[Unit], keys: Keys) -> list[Unit]:
    """Merge the `units` that make the same search at levels of a sweep that have the same rows."""
    by_search: dict[object, list[Unit]] = defaultdict(list)
    for index, unit in enumerate(units):
        dataset = unit.dataset
        search = dataset.name, dataset.first_equal_fingerprint, unit.repeat, unit.search.part
        can_merge = dataset.first_equal_fingerprint and not unit.stored_scores
        by_search[(*search, *unit.outputs.items()) if can_merge else index].append(unit)
    return [
        replace(first, equal_data_keys=tuple(keys.get_data_key(unit.dataset) for unit in others))
        for first, *others in by_search.values()
    ]


def _count_scores(requests: Sequence[Request]) -> int:
    return sum(not request.outputs.fitted_model for request in requests)


class _StoredWork:
    """The stored results for one dataset."""

    def __init__(self, config: Config, dataset: CachedDataset, keys: Keys, store: Store) -> None:
        self._keys = keys
        self._store = store
        self._data_key = data_key = keys.get_data_key(dataset)
        self._required_metrics = [
            metric for metric in config.metrics.values() if metric.own_formula or config.refit_missing
        ]
        self._with_rows = store.find_with_row_scores(data_key)
        self._with_fits = store.find_with_fits(data_key)
        self._with_metrics = cache(lambda metrics: store.find_scored(data_key, metrics))

    def is_satisfied(self, request: Request) -> bool:
        """Return whether the store has every output of `request`."""
        dataset, model, repeat, outputs = request
        # An exhaustive search satisfies a request for a guided search, but not the reverse.
        model_keys = {
            (self._keys.models[model.name], repeat),
            (self._keys.get_model_key(dataset.name, model.name), repeat),
        }
        if outputs.fitted_model:
            return not model_keys.isdisjoint(self._with_fits)
        if outputs.row_scores and model_keys.isdisjoint(self._with_rows):
            return False
        needed = self._list_defined_metrics(request) if self._required_metrics else ()
        if outputs.log_loss:
            needed = (*needed, CV_LOG_LOSS)
        return not model_keys.isdisjoint(self._with_metrics(needed))

    def load_incomplete_scores(self, requests: Sequence[Request]) -> StoredScores:
        """Return the stored scores of the unsatisfied `requests`, by model name and repeat."""
        scored = self._with_metrics(())
        model_keys = {
            (model.name, repeat): (self._keys.get_model_key(dataset.name, model.name), repeat)
            for dataset, model, repeat, outputs in requests
            if not outputs.fitted_model
        }
        if scored.isdisjoint(model_keys.values()):
            return {}
        scores = self._store.load_scores(self._data_key)
        return {name: scores[model_key] for name, model_key in model_keys.items() if model_key in scores}

    def _list_defined_metrics(self, request: Request) -> tuple[str, ...]:
        splits = request.dataset.info.all_splits
        test_counts = splits[request.repeat % len(splits)].test_counts
        has_two_classes = len(test_counts) == 2 and all(test_counts)
        has_scores = has_two_classes and request.model.supports("scores")
        defined = []
        for metric in self._required_metrics:
            if metric.needs != "labels" and not has_scores:
                continue
            if has_two_classes or not metric.needs_two_classes:
                defined.append(metric.column)
        return tuple(defined)


def _build_units(
    config: Config, dataset: CachedDataset, requests: Sequence[Request], stored: StoredScores
) -> Iterator[Unit]:
    """Yield the units for `requests` on `dataset`. Either all requests have a `stored` score, or none has."""
    named = {request.model.name: request.model for request in requests}
    models = {name: model.bind_dataset(dataset.original or dataset.info) for name, model in named.items()}
    costs = {name: estimate_search_cost(model, dataset.info, config.folds) for name, model in models.items()}
    if stored:
        costs = {name: _estimate_refit_cost(cost, models[name], config) for name, cost in costs.items()}
    by_repeat: dict[int, list[Request]] = defaultdict(list)
    for request in requests:
        by_repeat[request.repeat].append(request)
    metrics = config.metrics
    for repeat, repeat_requests in sorted(by_repeat.items()):
        folds = FoldRule(config.folds, config.seed, repeat, config.stratify)
        outputs = {request.model.name: request.outputs for request in repeat_requests}
        for batch, seconds in _split_into_batches([models[name] for name in outputs], costs):
            part_count = costs[batch[0].name].part_count
            memory = max(costs[model.name].memory for model in batch)
            batch_outputs = {model.name: outputs[model.name] for model in batch}
            stored_scores = {model.name: stored[model.name, repeat] for model in batch if stored}
            for part in range(part_count):
                search = Search(metrics[config.select_by], tuple(metrics.values()), (part, part_count))
                yield Unit(
                    dataset, tuple(batch), folds, search, batch_outputs, seconds, memory, stored_scores
                )


def _estimate_refit_cost(cost: SearchCost, model: Model, config: Config) -> SearchCost:
    share = 1 / (len(model.get_candidates()) * (config.folds - 1) + 1)
    return cost._replace(fitting_seconds=share * cost.part_count * cost.fitting_seconds, part_count=1)


def _split_into_batches(
    models: Sequence[Model], costs: dict[str, SearchCost]
) -> Iterator[tuple[list[Model], float]]:
    """Yield batches of `models` that share their prepared rows and take a few seconds, with that time."""
    sorted_models = sorted(
        models, key=lambda model: (get_preparation_key(model), get_plain_name(model), model.name)
    )
    for _, group in groupby(sorted_models, key=get_preparation_key):
        compatible_models = list(group)
        shared_seconds = costs[compatible_models[0].name].shared_seconds
        max_seconds = max(TARGET_UNIT_SECONDS, _SHARED_WORK_FACTOR * shared_seconds)
        batch: list[Model] = []
        total = shared_seconds
        for fit_group in _group_for_fitting(compatible_models, costs):
            first = costs[fit_group[0].name]
            seconds = first.fitting_seconds + sum(costs[model.name].scoring_seconds for model in fit_group)
            if batch and (total + seconds > max_seconds or first.part_count > 1):
                yield batch, total
                batch = []
                total = shared_seconds
            batch += fit_group
            total += seconds
        yield batch, total


def _group_for_fitting(models: Sequence[Model], costs: dict[str, SearchCost]) -> Iterator[list[Model]]:
    for sharing_fits in group_by_shared_fits(models):
        if costs[sharing_fits[0].name].part_count == 1:
            yield sharing_fits
        else:  # each model's parts are stored separately
            yield from ([model] for model in sharing_fits)
