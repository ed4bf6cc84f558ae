"""A unit of work, and the computation of a batch of units in a worker."""

import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import groupby
from pathlib import Path

from sigtron_bench.datasets.dataset import Split
from sigtron_bench.datasets.prepared import CachedDataset, load_split
from sigtron_bench.errors import describe_error
from sigtron_bench.evaluation.final_fit import FinalFit, fit_final
from sigtron_bench.evaluation.folds import FoldRule
from sigtron_bench.evaluation.score import Score
from sigtron_bench.evaluation.search import Search, complete_score, score_model
from sigtron_bench.evaluation.selection import HeldOutScores, score_held_out
from sigtron_bench.evaluation.tasks import Tasks, prepare_tasks
from sigtron_bench.execution.requests import OutputOptions
from sigtron_bench.models.base import GuidedSearch, Model, get_plain_name, get_preparation_key
from sigtron_bench.storage.keys import Key, Keys

Outcomes = list[Score | FinalFit | str]  # for each model of a unit, its result or the cause of its failure
_MAX_BATCH_SECONDS = 1.0  # measured, since the estimate for own code may be far too low


@dataclass(frozen=True)
class Unit:
    """Models that share their prepared rows, on one repeat of one dataset."""

    dataset: CachedDataset
    models: tuple[Model, ...]
    folds: FoldRule
    search: Search
    outputs: Mapping[str, OutputOptions]  # by the model's name
    seconds: float  # estimated
    memory: int  # estimated, in bytes
    stored_scores: Mapping[str, Score] = field(default_factory=dict)  # by name: incomplete scores
    equal_data_keys: tuple[str, ...] = ()  # of a sweep's other levels that have the same rows

    @property
    def repeat(self) -> int:
        """The repeat's index, from 0."""
        return self.folds.repeat

    def get_key(self, model: Model, keys: Keys) -> Key:
        """Return the store's key for the score of `model` in this unit."""
        return Key(
            keys.get_data_key(self.dataset), keys.get_model_key(self.dataset.name, model.name), self.repeat
        )

    def list_keys(self, model: Model, keys: Keys) -> list[Key]:
        """Return the result of `get_key`, and the same key at each level in `equal_data_keys`."""
        key = self.get_key(model, keys)
        return [key, *(key._replace(data=data_key) for data_key in self.equal_data_keys)]

    def make_failures(self, cause: str) -> Outcomes:
        """Return the outcomes for a failure of all of the unit's models with `cause`."""
        return [cause for _ in self.models]


FinishedBatches = Generator[list[tuple[Unit, Outcomes]]]  # closing it ends the work


def group_by_shared_fits(models: Sequence[Model]) -> Iterator[list[Model]]:
    """Group adjacent `models` that differ only in their threshold. Guided searches never share fits."""

    def get_fit_key(model: Model) -> tuple[object, ...]:
        return get_preparation_key(model), model.name if isinstance(model, GuidedSearch) else get_plain_name(
            model
        )

    return (list(sharing_fits) for _, sharing_fits in groupby(models, key=get_fit_key))


def initialize_model(model: Model) -> None:
    """Import and compile what `model` and its remedies need."""
    model.warm_up()
    for remedy in model.remedies:
        remedy.warm_up()


def compute_batch(units: Sequence[Unit]) -> list[Outcomes]:
    """Return the outcomes of `units`, or of only the first few if those exceed `_MAX_BATCH_SECONDS`."""
    deadline, load_once = time.monotonic() + _MAX_BATCH_SECONDS, cache(load_split)
    by_unit = []
    for unit in units:
        by_unit.append(compute_unit(unit, load_once))
        if time.monotonic() > deadline:
            break
    return by_unit


def compute_unit(unit: Unit, load: Callable[[Path], Split] = load_split) -> Outcomes:
    """Score each model of `unit`, on the split that `load` reads from its directory.

    An exception becomes that model's failure cause, and the others continue.
    """
    info = unit.dataset.info
    unit = replace(unit, search=unit.search.bind_classes(info.classes, info.positive_label))
    split = unit.dataset.load_split(unit.repeat, load)
    class_count = len(info.classes)
    tasks = prepare_tasks(unit.models[0], split, class_count, unit.folds, info.positive_label, info.grouping)
    tasks = replace(tasks, remedy_seconds=tasks.remedy_seconds / len(unit.models))
    outcomes: Outcomes = []
    for sharing_fits in group_by_shared_fits(unit.models):
        held_out = None
        for model in sharing_fits:
            try:
                if completed := _complete_stored_score(unit, model, tasks):
                    outcomes.append(completed)
                    continue
                if held_out is None and len(sharing_fits) > 1:
                    held_out = score_held_out(model, unit.search.list_candidates(model), tasks)
                outcomes.append(_run_search(unit, model, tasks, held_out))
            except (Exception, SystemExit) as error:
                outcomes.append(describe_error(error))
    return outcomes


def _complete_stored_score(unit: Unit, model: Model, tasks: Tasks) -> Score | None:
    if model.name not in unit.stored_scores:
        return None
    outputs = unit.outputs[model.name]
    return complete_score(
        unit.stored_scores[model.name], model, tasks, unit.search, outputs.row_scores, outputs.log_loss
    )


def _run_search(unit: Unit, model: Model, tasks: Tasks, held_out: HeldOutScores | None) -> Score | FinalFit:
    outputs = unit.outputs[model.name]
    if outputs.fitted_model:
        return fit_final(model, tasks, unit.search, held_out)
    score = score_model(model, tasks, unit.search, held_out, outputs.row_scores, outputs.log_loss)
    return replace(score, was_searched_again=True) if model.name in unit.stored_scores else score
