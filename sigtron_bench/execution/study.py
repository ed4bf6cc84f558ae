"""A study: a config with its models built and its datasets loaded."""

import logging
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from sigtron_bench.datasets.prepared import CachedDataset
from sigtron_bench.datasets.suites.registry import select_datasets
from sigtron_bench.errors import InputError, WorkError, format_option, group_names_by_cause
from sigtron_bench.evaluation.own_metric import check_own_metrics
from sigtron_bench.execution.config import Config
from sigtron_bench.execution.inputs import gather_datasets
from sigtron_bench.execution.levels import SweepDatasets, build_sweep_datasets
from sigtron_bench.execution.manifest_builder import build_manifest
from sigtron_bench.execution.requests import OutputOptions, Request
from sigtron_bench.execution.size_checks import check_dataset_sizes, check_score_count, count_models
from sigtron_bench.formatting import format_list
from sigtron_bench.models.base import (
    Model,
    get_plain_name,
    get_preparation_key,
    get_skip_reason,
    get_spec,
    tunes_threshold,
)
from sigtron_bench.models.loss import LossModel
from sigtron_bench.models.loss_shape import format_loss_warnings
from sigtron_bench.models.registry import resolve_models
from sigtron_bench.storage.manifest import Manifest

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Study:
    """The datasets and the models of a run, and the cause for each dataset that is not available."""

    config: Config
    datasets: Sequence[CachedDataset]
    models: Sequence[Model]
    unavailable: Mapping[str, str]
    row_score_models: frozenset[str] = frozenset()  # the model names that `keep_row_scores` selects
    calibration: int | None = None  # the calibration's version, if it is part of the keys
    levels: SweepDatasets | None = None  # of a sweep

    @cached_property
    def manifest(self) -> Manifest:
        """The study's description for `run.json`."""
        manifest = build_manifest(self.config, self.datasets, self.models, self.calibration)
        return manifest.replace(sweep=self.levels.describe()) if self.levels else manifest

    def select_level(self, level: float) -> Study:
        """Return the plain study of the sweep's `level`."""
        assert self.levels
        return replace(self, datasets=list(self.levels.datasets[level].values()), levels=None)

    def iter_requests(self) -> Iterator[Request]:
        """Yield a request for each repeat of each model on each dataset that it accepts, within the shard."""
        shard, shard_count = map(int, (self.config.shard or "1/1").split("/"))
        sorted_models = sorted(
            self.models, key=lambda model: (get_preparation_key(model), get_plain_name(model), model.name)
        )
        outputs = {
            model.name: OutputOptions(row_scores=model.name in self.row_score_models)
            for model in sorted_models
        }
        for dataset in self.datasets:
            accepting = [model for model in sorted_models if not get_skip_reason(model, dataset.info)]
            for level_dataset, repeat in product(
                self._list_level_datasets(dataset), range(self.config.repeats)
            ):
                # Scores are assigned round-robin, so that every shard gets its share of the costly datasets.
                first = (shard + repeat + zlib.crc32(dataset.name.encode())) % shard_count
                for model in accepting[first::shard_count]:
                    yield Request(level_dataset, model, repeat, outputs[model.name])

    def _list_level_datasets(self, dataset: CachedDataset) -> list[CachedDataset]:
        """Return the distinct versions of `dataset` over the sweep's levels."""
        if self.levels is None:
            return [dataset]
        changed = (by_name[dataset.name] for by_name in self.levels.datasets.values())
        return list({rows.info.fingerprint: rows for rows in changed}.values())

    def with_stored_dataset_info(self, stored: Manifest | None) -> Study:
        """For a dry run, describe each dataset that is not downloaded as the `stored` manifest does."""
        known = stored.datasets if stored else {}
        datasets = []
        for dataset in self.datasets:
            if not dataset.info.fingerprint and dataset.name in known:
                dataset = replace(dataset, info=known[dataset.name])
            datasets.append(dataset)
        return replace(self, datasets=datasets)


def resolve_study(config: Config) -> Study:
    """Build the models of `config`, load its datasets, and refuse invalid combinations before any fit."""
    dataset_count = len(select_datasets(config.datasets)) + len(config.data)
    _check_run_size(config, count_models(config.model_specs, config), dataset_count)
    models = resolve_models(config.model_specs, config)
    _check_thresholds(config, models)
    study = build_study(config, models, *gather_datasets(config))
    if config.sweep is None:
        return study
    levels = build_sweep_datasets(study.config, study.datasets)
    included_datasets = [dataset for dataset in study.datasets if dataset.name not in levels.exclusion_causes]
    return replace(study, datasets=included_datasets, levels=levels)


def build_study(
    config: Config, models: Sequence[Model], datasets: Sequence[CachedDataset], unavailable: Mapping[str, str]
) -> Study:
    """Check `models` against `datasets`, and return their study.

    `unavailable` gives causes by dataset name.
    """
    row_score_models = {model.name for model in resolve_models(config.keep_row_scores, config)}
    if unknown_names := row_score_models - {model.name for model in models}:
        raise InputError(
            f"{format_option('keep_row_scores')} names {min(unknown_names)}, "
            "which is not among the run's models."
        )
    if not datasets:
        raise WorkError(_format_unavailable(unavailable))
    if unavailable:
        logger.warning(_format_unavailable(unavailable) + "\nThe other datasets go on.")
    _report_refused_datasets(datasets, models)
    check_own_metrics(
        config.metrics.values(), config.select_by, {dataset.name: dataset.info for dataset in datasets}
    )
    losses = [model.loss for model in models if isinstance(model, LossModel)]
    shapes = {loss.name: (loss.own_name, shape) for loss in losses if (shape := loss.get_shape())}
    for warning in format_loss_warnings(shapes):
        logger.warning(warning)
    has_own_splits = config.outer_folds or any(file.outer_folds or file.splits for file in config.data)
    if has_own_splits and "repeats" not in config.model_fields_set:
        max_split_count = max(
            dataset.info.outer_folds or len(dataset.info.all_splits) for dataset in datasets
        )
        config = config.model_copy(update={"repeats": max_split_count})
    _check_run_size(config, len(models), len(datasets))
    check_dataset_sizes(datasets, models, config, config.folds)
    return Study(config, datasets, models, unavailable, frozenset(row_score_models))


def _check_run_size(config: Config, model_count: int, dataset_count: int) -> None:
    check_score_count(model_count, dataset_count, config.repeats, config.level_count)


def _check_thresholds(config: Config, models: Sequence[Model]) -> None:
    tuned = [model for model in models if tunes_threshold(model)]
    if tuned and config.metrics[config.select_by].needs != "labels":
        raise InputError(
            f"{get_spec(tuned[0])} can't be chosen by {config.select_by}, which no threshold changes. "
            "Leave out +threshold, or choose by a metric of labels, such as balanced_accuracy."
        )


def _report_refused_datasets(datasets: Sequence[CachedDataset], models: Sequence[Model]) -> None:
    """Log the datasets that each model refuses. Raise `InputError` if a remedy refuses all datasets."""
    model_by_spec = {get_spec(model): model for model in models}
    for spec, model in model_by_spec.items():
        refusals = {}
        for dataset in datasets:
            if reason := get_skip_reason(model, dataset.info):
                refusals[dataset.name] = reason
        is_refused_by_remedy = any(remedy.get_skip_reason(datasets[0].info) for remedy in model.remedies)
        for reason, names in group_names_by_cause(refusals).items():
            if is_refused_by_remedy and len(names) == len(datasets):
                raise InputError(f"{spec} can't run on {format_list(names, 6)}: {reason}.")
            logger.info(f"{spec} is left out on {format_list(names, 6)}: {reason}.")


def _format_unavailable(unavailable: Mapping[str, str]) -> str:
    return "\n".join(
        f"Not available: {format_list(names, 6)}: {cause}"
        for cause, names in group_names_by_cause(unavailable).items()
    )
