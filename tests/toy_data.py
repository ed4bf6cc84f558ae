from dataclasses import replace

import numpy as np

from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.evaluation.folds import FoldRule
from sigtron_bench.evaluation.metrics import METRICS
from sigtron_bench.evaluation.search import Search, score_model
from sigtron_bench.evaluation.tasks import prepare_tasks
from sigtron_bench.models.base import TrainingRows
from sigtron_bench.models.registry import resolve_models
from sigtron_bench.models.settings import ModelSettings


def make_toy_dataset(rows=60, classes=2, spread=1.0, seed=0, features=4):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.arange(2 * rows) % (classes + 1) % classes)  # class 0 is twice as common
    x = rng.normal(size=(2 * rows, features)) + spread * rng.normal(size=(classes, features))[labels]
    names = tuple(map(str, range(classes)))
    return Dataset("toy", [Split(x[:rows], labels[:rows], x[rows:], labels[rows:])], names, "file")


def make_rare_dataset(rows=400, positives=24, distance=2.0, seed=0):
    """Two normal clouds, with so many rows of label 0 in the training rows and again in the test rows."""
    rng = np.random.default_rng(seed)
    train, test = (rng.permutation(np.arange(rows) >= positives).astype(np.int64) for _ in range(2))
    x_train, x_test = (rng.normal(size=(rows, 4)) + distance / 2 * (y == 0)[:, None] for y in (train, test))
    return Dataset("rare", [Split(x_train, train, x_test, test)], ("rare", "common"), "file")


def with_arrays(dataset, **arrays):
    return replace(dataset, splits=[replace(dataset.splits[0], **arrays)])


def get_training_rows(dataset):
    return TrainingRows(dataset.x_train, dataset.y_train, len(dataset.classes))


def score_test_rows(model, dataset, candidates=None):
    return build_tasks(model, dataset).test.score_rows(model, candidates or model.get_candidates())


def build_tasks(model, dataset, **rule):
    return prepare_tasks(model, dataset.splits[0], len(dataset.classes), FoldRule(**rule))


def run_search(model, dataset, select_by="accuracy", part=(0, 1), keep_rows=False, **rule):
    search = Search(METRICS[select_by], part=part)
    return replace(
        score_model(model, build_tasks(model, dataset, **rule), search, None, keep_rows),
        seconds=0,
        fit_seconds=0,
    )


def build_model(spec, **settings):
    (model,) = resolve_models([spec], ModelSettings(**settings))
    return model


def build_own_model(estimator, remedies="", **entry):
    return build_model(f"mine{remedies}", own_models=[{"name": "mine", "estimator": estimator, **entry}])
