"""A sweep's datasets at each level. The parent process changes their rows once, before any fit."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sigtron_bench.datasets.dataset import Split
from sigtron_bench.datasets.info import DatasetInfo, compute_imbalance_ratios
from sigtron_bench.datasets.prepared import CachedDataset, store_change
from sigtron_bench.datasets.row_change import RowChange
from sigtron_bench.errors import InputError, group_names_by_cause
from sigtron_bench.evaluation.folds import FoldRule
from sigtron_bench.execution.conditions import Condition, ConditionInput
from sigtron_bench.execution.config import Config
from sigtron_bench.formatting import format_list
from sigtron_bench.preprocessing.sparse import stack_rows
from sigtron_bench.records import hash_json
from sigtron_bench.storage.manifest import Level, Sweep

logger = logging.getLogger(__name__)
# Part of the keys. Increment it with any change to the rows that a built-in condition produces.
_VERSION = 1


class SweepDatasets(NamedTuple):
    """The changed datasets of a sweep, and the datasets that it excludes."""

    condition: Condition
    datasets: Mapping[float, Mapping[str, CachedDataset]]  # by level and name
    exclusion_causes: Mapping[str, str]  # by dataset name

    def describe(self) -> Sweep:
        """Return the sweep's entry for the manifest."""
        levels = tuple(
            Level(value=level, datasets={name: dataset.info for name, dataset in datasets.items()})
            for level, datasets in self.datasets.items()
        )
        condition = self.condition
        return Sweep(
            condition=condition.name, label=condition.label, source=condition.source, levels=levels,
            left_out=dict(self.exclusion_causes),
        )  # fmt: skip


class _UnreachableLevelError(Exception):
    """A dataset can't be changed to a level. The message gives the reason."""


def build_sweep_datasets(config: Config, datasets: Sequence[CachedDataset]) -> SweepDatasets:
    """Apply the config's condition to `datasets` at each level. One unreachable level excludes a dataset."""
    assert config.sweep
    condition = config.sweep.resolved
    by_level: dict[float, dict[str, CachedDataset]] = {float(level): {} for level in config.sweep.levels}
    exclusion_causes = {}
    for dataset in datasets:
        try:
            changed = list(_iter_level_datasets(config, condition, dataset))
        except _UnreachableLevelError as error:
            exclusion_causes[dataset.name] = str(error)
            continue
        for level_datasets, changed_dataset in zip(by_level.values(), changed, strict=True):
            level_datasets[dataset.name] = changed_dataset
    causes = [
        f"{format_list(names, len(names))}, since {cause}"
        for cause, names in group_names_by_cause(exclusion_causes).items()
    ]
    if len(exclusion_causes) == len(datasets):
        raise InputError(f"No dataset can reach every level. That leaves out {'; and '.join(causes)}.")
    for cause in causes:
        logger.warning(f"The sweep leaves out {cause}.")
    if absent := [dataset.name for dataset in datasets if not dataset.has_rows]:
        logger.info(
            f"Which levels {format_list(absent, 6)} can reach is known only after "
            "`sigtron-bench datasets fetch`."
        )
    return SweepDatasets(condition, by_level, exclusion_causes)


def _load_condition_inputs(config: Config, dataset: CachedDataset) -> list[ConditionInput]:
    """Return the rows and the seed of each repeat of `dataset`, or nothing if its rows are not available."""
    info, inputs = dataset.info, []
    for repeat in range(max(config.repeats, len(info.all_splits)) if dataset.has_rows else 0):
        split = dataset.load_split(repeat)
        seed = [*FoldRule(seed=config.seed, repeat=repeat).compute_entropy(split.y_train), 2]
        inputs.append(ConditionInput(split, len(info.classes), info.positive_label, seed))
    return inputs


def _iter_level_datasets(
    config: Config, condition: Condition, dataset: CachedDataset
) -> Iterator[CachedDataset]:
    """Yield `dataset` changed to each level. An unchanged dataset keeps the keys of a plain run."""
    assert config.sweep
    inputs = _load_condition_inputs(config, dataset)
    splits = [condition_input.split for condition_input in inputs]
    changed = dataset
    previous_changes: list[RowChange] = []
    for level in config.sweep.levels:
        changes = [_apply_condition(condition, each, level, dataset.name) for each in inputs]
        if changes and not any(map(RowChange.modifies, changes, splits, strict=True)):
            yield dataset
            continue
        # The seed is part of every key, so this identifies the rows of any number of repeats.
        identity = [dataset.info.fingerprint, condition.name, condition.source, float(level), _VERSION]
        if changes and condition.source:  # own code may read inputs that its source hash doesn't cover
            identity.append(changes[0].compute_fingerprint())
        fingerprint = hash_json(identity)
        is_repeated = previous_changes and all(map(RowChange.equals, changes, previous_changes, strict=True))
        if changes and not is_repeated:
            _check_class_counts(splits, changes, config.folds, f"{condition.label} {level:g}")
            changed = replace(
                dataset,
                info=_describe_changed_dataset(dataset, splits[0], changes),
                changes=() if config.dry_run else tuple(store_change(each, dataset.root) for each in changes),
                original=dataset.info,
                first_equal_fingerprint=fingerprint,
            )
            previous_changes = changes
        yield replace(changed, info=changed.info.model_copy(update={"fingerprint": fingerprint}))


def _check_class_counts(
    splits: Sequence[Split], changes: Sequence[RowChange], fold_count: int, level_label: str
) -> None:
    """Raise `_UnreachableLevelError` if a change reduces a class to fewer than `fold_count` rows."""
    for split, change in zip(splits, changes, strict=True):
        counts_before = np.bincount(split.y_train)
        counts_after = np.bincount(change.y, minlength=len(counts_before))[: len(counts_before)]
        if (counts_after < np.minimum(counts_before, fold_count)).any():
            raise _UnreachableLevelError(
                f"{level_label} would cut a class to fewer rows than the {fold_count} inner folds"
            )


def _apply_condition(
    condition: Condition, condition_input: ConditionInput, level: float, dataset: str
) -> RowChange:
    try:
        return condition.change_rows(condition_input, level)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"The condition {condition.name} fails at the level {level:g} on {dataset}: "
            f"{type(error).__name__}: {error}"
        ) from error


def _describe_changed_dataset(
    dataset: CachedDataset, first_split: Split, changes: Sequence[RowChange]
) -> DatasetInfo:
    """Return the info of `dataset` with the new sizes.

    Splits keep their fingerprints, which name directories.
    """
    info = dataset.info
    first, class_count = changes[0].apply_to(first_split), len(info.classes)
    all_rows = stack_rows(first.x_train, first.x_test), np.hstack([first.y_train, first.y_test])
    rc, rsc = compute_imbalance_ratios(*all_rows, class_count)
    rc_train, rsc_train = compute_imbalance_ratios(first.x_train, first.y_train, class_count)
    counts = [tuple(np.bincount(change.y, minlength=len(info.classes)).tolist()) for change in changes]
    splits = tuple(
        split.model_copy(update={"train_counts": counts[repeat]})
        for repeat, split in enumerate(info.all_splits)
    )
    sizes = {
        "train": len(first.y_train), "train_counts": counts[0],
        "rc": rc, "rsc": rsc, "rc_train": rc_train, "rsc_train": rsc_train,
    }  # fmt: skip
    return info.model_copy(update=sizes | {"splits": splits, "counted": info.positive_label})
