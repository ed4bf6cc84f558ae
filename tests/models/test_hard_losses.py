"""Losses that are bounded, kinked, flat in part or badly scaled, on every learner."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize as minimize_with_scipy
from sklearn.linear_model import LogisticRegression

from sigtron_bench import LossClassifier
from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.models.base import TrainingRows
from sigtron_bench.solver import lbfgs
from sigtron_bench.solver.double_table import DoubleNonConvexTable
from sigtron_bench.solver.lbfgs import Settings, minimize
from sigtron_bench.solver.losses import LOGISTIC_LOSS
from sigtron_bench.solver.rows import pack_rows
from tests.hard_losses import (
    CONVEX,
    NON_CONVEX,
    bowl,
    draw_loss,
    hinge,
    ramp,
    saturating,
    scale_loss,
    sigmoid,
    softplus,
)
from tests.toy_data import build_model, get_training_rows, make_rare_dataset, run_search

pytestmark = pytest.mark.slow  # it compiles the solver for each kind of table
LAMBDAS = np.array([2.0**-14, 2.0**-6, 1.0, 32.0])


def make_model(loss, suffix="", **settings):
    return build_model(f"mine{suffix}", own_losses=[{"name": "mine", "loss": loss}], **settings)


def make_noisy_rows(random, row_count=150):
    """A quarter of the labels is wrong."""
    x = random.normal(size=(row_count, 6))
    return x, ((x @ random.normal(size=6) > 0.5) ^ (random.random(row_count) < 0.25)).astype(np.int64)


def compute_objective(point, loss, x, y, lam, weights=1.0):
    """Label 0 is positive."""
    margins = (1 - 2 * y) * (x @ point[:-1] + point[-1])
    return np.sum(weights * loss(margins)) + lam / 2 * point[:-1] @ point[:-1]


def get_normalizing_factor(model):
    """Return the factor by which the solver's table differs from the user's function."""
    table = model.loss.to_solver_loss(np.array([400, 600]), np.array([0]))
    slopes, _ = model.loss.function.tabulate_slopes(model.loss.function.sample_counts[0])
    steepest = np.abs(slopes).argmax()
    return float(table.derivatives[0, 0, steepest]) / slopes[steepest]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("family", NON_CONVEX)
@pytest.mark.parametrize("seed", range(6))
def test_no_step_raises_the_objective(family, seed, dtype, monkeypatch):
    random = np.random.default_rng(seed)
    loss, (x, y) = draw_loss(family, random), make_noisy_rows(random)
    weights = random.uniform(0.2, 3, len(y)) if seed % 2 else None
    model, rows, positives = make_model(loss), pack_rows(x, y, dtype, weights), np.zeros(4, np.int64)
    table = model.loss.to_solver_loss(np.bincount(y), positives[:1])
    table = table if dtype is np.float32 else DoubleNonConvexTable(*table)
    starts = minimize(rows, LOGISTIC_LOSS, positives, LAMBDAS, Settings()).coefficients
    # A fit that is cut off after k iterations gives the k-th iterate, unless it is restarted.
    monkeypatch.setattr(lbfgs, "_COLLAPSE_RATIO", 0)
    iterates = [
        minimize(rows, table, positives, LAMBDAS, Settings(max_iter=count), starts=starts).coefficients
        for count in range(30)
    ]
    np.testing.assert_array_equal(iterates[0], starts)
    factors = get_normalizing_factor(model) * (1 if weights is None else weights)
    # The table rounds a kink over 1/64 of a margin, and is otherwise good to about 10⁻⁵.
    tolerance = 2e-3 if family is ramp else 1e-4
    for lam, points in zip(LAMBDAS, np.array(iterates, float).transpose(1, 0, 2), strict=True):
        objectives = np.array([compute_objective(point, loss, x, y, lam, factors) for point in points])
        assert (np.diff(objectives) <= tolerance * objectives[:-1]).all()
        assert objectives[-1] < objectives[0]


def make_separable_dataset(random, class_rows):
    """Each class is a cloud far out on its own axis. The test rows are the training rows."""
    y = random.permutation(np.repeat(np.arange(len(class_rows)), class_rows))
    x = 3 * np.eye(3)[y] - 1 + random.uniform(-0.5, 0.5, (len(y), 3))
    return Dataset("separable", [Split(x, y, x, y)], tuple("abc"[: len(class_rows)]), "file")


@pytest.mark.parametrize("learner", ["", "@rbf", "@trees", "LossClassifier"])
@pytest.mark.parametrize("family", [*NON_CONVEX, *CONVEX])
@pytest.mark.parametrize("class_rows", [(60, 60), (24, 136), (30, 40, 50)])
def test_every_learner_separates_separable_rows(family, learner, class_rows):
    random = np.random.default_rng([*class_rows, *map(ord, family.__name__ + learner)])
    loss, data = draw_loss(family, random), make_separable_dataset(random, class_rows)
    if learner == "LossClassifier":
        classifier = LossClassifier(loss, max_iter=1000).fit(data.x_train, data.y_train)
        assert classifier.score(data.x_test, data.y_test) == 1
    else:
        assert run_search(make_model(loss, learner), data).metrics["accuracy"] == 100


@pytest.mark.parametrize(
    "loss", [partial(saturating, steepness=5, height=2), bowl, partial(sigmoid, steepness=2)]
)
def test_fits_are_as_low_as_those_of_scipy_from_the_logistic_fit(loss):
    model, ratios = make_model(loss), []
    for seed in range(10):
        x, y = make_noisy_rows(np.random.default_rng(seed))
        logistic = LogisticRegression(C=1 / 4).fit(x, y == 0)
        start = np.append(logistic.coef_, logistic.intercept_)
        expected = minimize_with_scipy(compute_objective, start, (loss, x, y, 4), method="L-BFGS-B").fun
        point = model.fit(model.prepare(TrainingRows(x, y, 2)), [{"lambda": 4.0}]).coefficients[0, 0]
        classifier = LossClassifier(loss, lam=4).fit(x, y == 0)
        for found in (point.astype(float), np.append(classifier.coef_, classifier.intercept_)):
            ratios.append(compute_objective(found, loss, x, y, 4) / expected)
    assert np.quantile(ratios, 0.9) < 1.01


@pytest.mark.parametrize("suffix", ["", "@rbf"])
def test_a_fit_does_not_depend_on_the_models_that_share_its_logistic_fits(suffix):
    first, second = (make_model(loss, suffix, rbf={"gammas": [0.5, 2]}) for loss in (bowl, saturating))
    data = make_rare_dataset(120, 30)

    def score_test_rows(model, prepared, candidates):
        return (
            model.fit(prepared, candidates).score_rows(model.prepare_held_out(prepared, data.x_test)).scores
        )

    shared, candidates = first.prepare(get_training_rows(data)), first.get_candidates()
    score_test_rows(first, shared, candidates)
    expected = score_test_rows(second, second.prepare(get_training_rows(data)), candidates)
    np.testing.assert_array_equal(score_test_rows(second, shared, candidates), expected)
    np.testing.assert_array_equal(score_test_rows(second, shared, candidates[7:8]), expected[7:8])


def divide_by_row_count(margin, class_rows, other_rows):
    return softplus(margin) / (class_rows + other_rows)


@pytest.mark.parametrize(
    "loss",
    [*(partial(scale_loss, loss=softplus, factor=factor) for factor in (1e-6, 1e6)), divide_by_row_count],
)
def test_logistic_loss_on_a_bad_scale_gives_the_fits_of_the_control(loss):
    solver, rows = {"tol": 1e-4, "step_tol": 0}, get_training_rows(make_rare_dataset())
    found, expected = (
        model.fit(model.prepare(rows), [{"lambda": 2.0}]).coefficients
        for model in (make_model(loss, solver=solver), build_model("logistic-lbfgs", solver=solver))
    )
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("loss", "method_versions", "tree_version"),
    [
        (softplus, None, 1),
        (hinge, None, 2),
        (bowl, {"descent": 1}, 2),
        (partial(scale_loss, loss=softplus, factor=1e-6), {"normalization": 1}, 1),
    ],
)
def test_only_a_loss_that_takes_a_changed_method_has_its_version(loss, method_versions, tree_version):
    assert make_model(loss).get_settings().get("method_versions") == method_versions
    assert make_model(loss, "@trees").get_settings()["trees"]["version"] == tree_version
