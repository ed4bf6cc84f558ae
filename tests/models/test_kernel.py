"""`@rbf`, against scipy on the exact kernel matrix."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import log_expit
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import scale

from sigtron_bench.evaluation.folds import FoldRule, make_inner_folds
from sigtron_bench.evaluation.search import Search, score_model
from sigtron_bench.functions import sic_loss
from sigtron_bench.models import kernel_features, whole_split
from sigtron_bench.models.base import get_preparation_key
from sigtron_bench.models.kernel_features import order_landmarks_first
from sigtron_bench.models.sampling import shuffle_row_indices
from tests.toy_data import (
    build_model,
    build_tasks,
    make_rare_dataset,
    make_toy_dataset,
    run_search,
    with_arrays,
)

GAMMA, LAMBDA = 2.0, 0.25
CANDIDATE = {"lambda": LAMBDA, "gamma": GAMMA}
EXACT = {"solver": {"tol": 1e-9, "max_iter": 1000}, "lambdas": [LAMBDA, 4], "rbf": {"gammas": [GAMMA]}}


def shifted(margin, class_rows, other_rows):
    return -log_expit(margin + np.log(class_rows / other_rows))


OWN = {"own_losses": [{"name": "mine", "loss": shifted}]}
# Each takes the margins, whether they are the positive side's, and the rows of that side and of the other.
LOSSES = {
    "logistic-lbfgs": lambda margin, positive, *rows: -log_expit(margin),
    "sic:3/4,3/2": lambda margin, positive, *rows: sic_loss(margin, 3 / 4 if positive else 3 / 2, c_alpha=2),
    "mine": lambda margin, positive, *rows: shifted(margin, *rows),
}


def compute_exact_scores(loss, x, is_positive, weights, x_held_out):
    """The optimum is a sum of the kernel's columns. With K = RRᵀ, that is a linear problem in R."""
    gamma = GAMMA / x.shape[1]
    values, vectors = np.linalg.eigh(rbf_kernel(x, gamma=gamma))
    root = vectors * np.sqrt(values)

    def by_row(h):
        positives, negatives = is_positive.sum(), (~is_positive).sum()
        return np.where(
            is_positive, loss(h, True, positives, negatives), loss(-h, False, negatives, positives)
        )

    def objective(point):
        w, h = point[:-1], root @ point[:-1] + point[-1]
        slopes = weights * (by_row(h + 1e-6) - by_row(h - 1e-6)) / 2e-6
        return weights @ by_row(h) + LAMBDA / 2 * w @ w, np.append(slopes @ root + LAMBDA * w, slopes.sum())

    point = minimize(objective, np.zeros(len(x) + 1), jac=True, method="L-BFGS-B", tol=1e-12).x
    return rbf_kernel(x_held_out, x, gamma=gamma) @ (vectors / np.sqrt(values) @ point[:-1]) + point[-1]


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("remedy", ["", "+weights"])
def test_each_fold_and_the_refit_reach_the_exact_kernels_optimum(name, classes, remedy):
    data = make_toy_dataset(rows=48, classes=classes, spread=0.6)
    model = build_model(f"{name}@rbf{remedy}", **EXACT, **OWN)
    tasks, x, y = build_tasks(model, data), data.x_train, data.y_train
    ours = [*tasks.score_folds(model, [CANDIDATE]), tasks.test.score_rows(model, [CANDIDATE])]
    rows = [(fit, x[held_out]) for fit, held_out in make_inner_folds(data.splits[0], FoldRule())]
    for found, (fit, x_held_out) in zip(ours, [*rows, (slice(None), data.x_test)], strict=True):
        counts = np.bincount(y[fit])
        weights = (counts.mean() / counts if remedy else np.ones(classes))[y[fit]]
        labels = range(1 if classes == 2 else classes)
        exact = np.array(
            [compute_exact_scores(LOSSES[name], x[fit], y[fit] == one, weights, x_held_out) for one in labels]
        )
        if classes == 2:
            np.testing.assert_allclose(found.scores, exact, atol=5e-3)
        else:
            second, first = np.sort(exact, axis=0)[-2:]
            is_clear = first - second > 0.01
            np.testing.assert_array_equal(found.labels[0][is_clear], exact.argmax(axis=0)[is_clear])


def test_resampled_rows_are_the_ones_that_are_fitted():
    data = make_rare_dataset(60, 15)
    model = build_model("logistic-lbfgs@rbf+undersample", **EXACT)
    fold = (tasks := build_tasks(model, data)).folds[0]
    rows = fold.prepared.rows
    assert rows.y.mean() == 0.5
    exact = compute_exact_scores(
        LOSSES["logistic-lbfgs"], rows.x, rows.y == 0, np.ones(len(rows.y)), fold.x_held_out.x
    )
    np.testing.assert_allclose(tasks.score_folds(model, [CANDIDATE])[0].scores[0], exact, atol=5e-3)


def test_no_test_row_enters_a_map(monkeypatch):
    seen = []
    make = kernel_features.fit_kernel_map

    def record_call(x, landmarks, *others):
        seen.extend([*x[:, 0], *landmarks[:, 0]])
        return make(x, landmarks, *others)

    monkeypatch.setattr(kernel_features, "fit_kernel_map", record_call)
    data = make_toy_dataset()
    model = build_model("logistic-lbfgs@rbf+smote", rbf={"landmarks": 20})
    score = run_search(model, data, keep_rows=True)
    assert set(seen) == set(data.x_train[:, 0])
    moved = np.vstack([data.x_test[:1], data.x_test[1:] + 5])
    assert (
        run_search(model, with_arrays(data, x_test=moved), keep_rows=True).rows.score[0]
        == score.rows.score[0]
    )


@pytest.mark.parametrize("classes", [2, 4])
def test_a_score_is_the_same_after_other_models_and_without_room_to_keep_features(classes, monkeypatch):
    data = make_toy_dataset(rows=90, classes=classes, spread=0.6)
    first, model = (build_model(f"{name}@rbf", rbf={"landmarks": 20}, **OWN) for name in ("sic:0,2", "mine"))
    assert get_preparation_key(first) == get_preparation_key(model)
    alone = run_search(model, data, keep_rows=True)
    tasks = build_tasks(first, data)
    score_model(first, tasks, Search())
    assert replace(score_model(model, tasks, Search(), keep_rows=True), seconds=0, fit_seconds=0) == alone
    monkeypatch.setattr(whole_split, "MAX_CACHED_BYTES", 0)
    assert run_search(model, data, keep_rows=True) == alone


@pytest.mark.parametrize("learner", ["rbf", "trees"])
def test_a_ring_is_learnt_though_a_class_has_one_row_and_rows_repeat(learner):
    data = make_toy_dataset(rows=300, spread=0, features=2)
    x_train = np.vstack([data.x_train[:150]] * 2)
    y_train, y_test = (((x**2).sum(axis=1) > 1.4).astype(int) for x in (x_train, data.x_test))
    y_train[0] = 2
    ring = replace(with_arrays(data, x_train=x_train, y_train=y_train, y_test=y_test), classes=tuple("abc"))
    assert run_search(build_model(f"mine@{learner}", **OWN), ring).metrics["accuracy"] > 88
    assert run_search(build_model("mine", **OWN), ring).metrics["accuracy"] < 70


@pytest.mark.parametrize("learner", ["rbf", "trees"])
def test_constant_features_give_the_larger_class(learner):
    data = make_rare_dataset(60, 15)
    flat = with_arrays(data, x_train=0 * data.x_train, x_test=0 * data.x_test)
    assert run_search(build_model(f"logistic-lbfgs@{learner}"), flat).metrics["accuracy"] == 75


def test_the_features_are_freed_with_their_tasks_and_wait_for_no_garbage_collection():
    model = build_model("logistic-lbfgs@rbf")
    tasks = build_tasks(model, make_toy_dataset())
    gc.disable()
    try:
        score_model(model, tasks, Search())
        whole = weakref.ref(tasks.whole_split)
        del tasks
        assert whole() is None
    finally:
        gc.enable()


@pytest.mark.slow
def test_a_rare_class_that_only_rare_flags_mark_is_found():
    random, y = np.random.default_rng(0), (np.arange(6000) >= 40).astype(np.int64)
    flags = np.arange(6000)[:, None] // 8 == np.arange(10)  # the first five flags mark label 0
    x_train, x_test = (scale(np.hstack([random.normal(size=(6000, 10)), flags])) for _ in range(2))
    data = with_arrays(make_toy_dataset(), x_train=x_train, y_train=y, x_test=x_test, y_test=y)
    model = build_model("logistic-lbfgs@rbf", rbf={"gammas": [2**-5, 2**-3]})
    assert run_search(model, data, "balanced_accuracy", stratify=True).metrics["balanced_accuracy"] == 100


def test_landmarks_leave_the_shuffle_only_to_give_a_class_its_share():
    even, rare = np.arange(5000) % 2, np.repeat([0, 1, 2], [4900, 90, 10])
    np.testing.assert_array_equal(order_landmarks_first(even, 400, 3), shuffle_row_indices(5000, 3))
    order = order_landmarks_first(rare, 400, 3)
    assert sorted(order) == list(range(5000))
    assert np.bincount(rare[order[:400]]).tolist() == [357, 33, 10]
