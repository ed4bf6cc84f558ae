"""Tasks: the training and held-out rows of each inner fold and of the test split, prepared for a model."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sigtron_bench.datasets.dataset import Grouping, Split
from sigtron_bench.evaluation.folds import FoldRule, make_inner_folds
from sigtron_bench.models.base import Candidate, Labels, Matrix, Model, RowScores, TrainingRows
from sigtron_bench.models.whole_split import WholeSplit

# The score of a model that was trained on one class. It is beyond any threshold among real scores.
SINGLE_CLASS_SCORE = 1e30


@dataclass(frozen=True)
class Task:
    """Training rows and held-out features in a model's own representation, and the held-out labels."""

    prepared: Any
    x_held_out: Any
    y_true: Labels
    class_count: int
    only_class: int | None = None  # set if the training rows have one class, which is then predicted
    fitted_labels: Labels | None = None  # with over two classes, the labels in the training rows
    preparation_seconds: float = 0.0  # the CPU time of the remedies and of `Model.prepare`

    def score_rows(self, model: Model, candidates: Sequence[Candidate]) -> RowScores:
        """Fit the `candidates` of `model`, and score the held-out rows."""
        if self.only_class is not None:
            labels = np.full((len(candidates), len(self.y_true)), self.only_class)
            return RowScores(
                np.where(labels == 0, SINGLE_CLASS_SCORE, -SINGLE_CLASS_SCORE)
                if self.class_count == 2
                else None,
                labels,
            )
        if not model.tags.is_black_box:
            return model.fit(self.prepared, candidates).score_rows(self.x_held_out)
        return RowScores.stack(
            [model.fit(self.prepared, [candidate]).score_rows(self.x_held_out) for candidate in candidates]
        )

    def with_rows(self, prepared: Any) -> Self:
        """Return the task with the training rows `prepared`, and the same held-out rows."""
        return replace(self, prepared=prepared)


@dataclass(frozen=True)
class Tasks:
    """The tasks of one repeat. `positive_label` is the class that recall, precision and F1 describe."""

    folds: list[Task]
    test: Task
    positive_label: int = 0
    test_groups: Labels | None = None
    get_held_out_features: Callable[[int], Matrix] | None = None  # unprepared, by fold index
    test_features: Matrix | None = None
    whole_split: WholeSplit | None = None
    remedy_seconds: float = 0.0  # the CPU time of the remedies in all tasks, which counts toward a score

    def score_folds(self, model: Model, candidates: Sequence[Candidate]) -> list[RowScores]:
        """Fit the `candidates` of `model` to every fold, and score each fold's held-out rows."""
        training_sets = [fold.prepared for fold in self.folds if fold.only_class is None]
        fits = iter(model.fit_folds(training_sets, candidates))
        return [
            next(fits).score_rows(fold.x_held_out)
            if fold.only_class is None
            else fold.score_rows(model, candidates)
            for fold in self.folds
        ]

    @property
    def shared_seconds(self) -> float:
        """The CPU time of the computations that earlier models cached for all models of the split."""
        return self.whole_split.seconds if self.whole_split else 0.0

    @property
    def y_held_out(self) -> Labels:
        """The labels of all folds' held-out rows, concatenated."""
        return np.concatenate([fold.y_true for fold in self.folds])


def prepare_tasks(
    model: Model,
    split: Split,
    class_count: int,
    rule: FoldRule,
    positive_label: int = 0,
    grouping: Grouping | None = None,
) -> Tasks:
    """Apply the remedies of `model` to each fold and to the test split of `split`, and prepare the rows.

    The tasks serve every model with the same `preparation`.
    """
    x, x_test = split.x_train, split.x_test
    if not model.gets_sparse:
        x, x_test = np.asarray(x), np.asarray(x_test)
    y, folds = split.y_train, make_inner_folds(split, rule, grouping)
    test_seed, *seeds = rule.generate_seeds(y, 1 + len(folds))
    whole_split = WholeSplit(x, y, test_seed)

    remedy_seconds = []

    def make_task(indices: Labels | None, x_held_out: Matrix, y_true: Labels, seed: int) -> Task:
        x_fit, y_fit = (x, y) if indices is None else (x[indices], y[indices])
        if (y_fit == y_fit[0]).all():
            return Task(None, None, y_true, class_count, int(y_fit[0]))
        start_time = time.process_time()
        rows = TrainingRows(x_fit, y_fit, class_count, seed=seed, whole_split=whole_split)
        for remedy in model.remedies:
            rows = remedy.transform_rows(rows, seed)
        remedy_seconds.append(time.process_time() - start_time)
        if rows.x is x_fit:
            rows = rows._replace(row_indices=indices)
        labels = None if class_count == 2 else np.flatnonzero(np.bincount(rows.y))
        prepared = model.prepare(rows)
        seconds = time.process_time() - start_time
        held_out = model.prepare_held_out(prepared, x_held_out)
        return Task(prepared, held_out, y_true, class_count, None, labels, seconds)

    return Tasks(
        [
            make_task(train_indices, x[held_out_indices], y[held_out_indices], seed)
            for (train_indices, held_out_indices), seed in zip(folds, seeds, strict=True)
        ],
        make_task(None, x_test, split.y_test, test_seed),
        positive_label,
        split.groups_test,
        lambda fold: x[folds[fold][1]],
        x_test,
        whole_split,
        sum(remedy_seconds),
    )
