"""`@trees`, against objectives and derivatives that are worked out by hand."""

import lightgbm
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import expit, log_expit

from sigtron_bench.functions import sic_loss, sic_loss_gradient
from sigtron_bench.models.tree_gradients import make_objective
from tests.toy_data import build_model, get_training_rows, make_rare_dataset, make_toy_dataset

FEW = [{"num_leaves": 4, "learning_rate": 0.1, "n_estimators": 25}]


def fit_model(spec, rows, **settings):
    model = build_model(spec, **settings)
    for remedy in model.remedies:
        rows = remedy.transform_rows(rows, 0)
    return model.fit(model.prepare(rows), FEW)


@pytest.mark.parametrize("remedy", ["", "+weights"])
@pytest.mark.parametrize("classes", [2, 3])
def test_logistic_loss_grows_the_trees_of_an_objective_written_by_hand(classes, remedy):
    data = make_toy_dataset(rows=400, classes=classes, spread=0.6)
    fit = fit_model(f"logistic-lbfgs@trees{remedy}", get_training_rows(data))
    counts = np.bincount(data.y_train)
    weights = (counts.mean() / counts if remedy else np.ones(classes))[data.y_train][:, None]
    targets = data.y_train[:, None] == np.arange(1 if classes == 2 else classes)
    starts = fit.by_leaves[4].initial_scores
    np.testing.assert_allclose(expit(starts), (weights * targets).sum(axis=0) / weights.sum(), atol=2e-3)

    def objective(added, _):
        p = expit(added.reshape(targets.shape) + starts)
        gradient, hessian = p - targets, np.maximum(p * (1 - p), np.abs(p - targets) / 4)
        return (weights * gradient).reshape(added.shape), (weights * hessian).reshape(added.shape)

    parameters = fit.rows.parameters | FEW[0] | {"objective": objective}
    booster = lightgbm.train(parameters, lightgbm.Dataset(data.x_train, data.y_train))
    theirs = booster.predict(data.x_test, raw_score=True).reshape(len(data.x_test), -1) + starts
    np.testing.assert_allclose(fit.compute_class_scores(data.x_test), theirs, atol=1e-3)


def test_the_gradient_is_the_losss_and_the_start_its_best_constant():
    y, weights = np.repeat([0, 1], [20, 60]), np.linspace(1, 2, 80)
    loss = build_model("sic:3/4,3/2@trees").loss.to_solver_loss(np.array([20, 60]), np.array([0]))
    objective = make_objective(loss, np.array([0]), y, weights)

    def total(h):
        return weights @ np.where(y == 0, sic_loss(h, 3 / 4, c_alpha=2), sic_loss(-h, 3 / 2, c_alpha=2))

    assert objective.initial_scores[0] == pytest.approx(minimize_scalar(total, bounds=(-5, 5)).x, abs=0.01)
    added = np.random.default_rng(0).normal(size=80)
    gradient, hessian = objective(added, None)
    h = added + objective.initial_scores[0]
    slopes = np.where(
        y == 0, sic_loss_gradient(h, 3 / 4, c_alpha=2), -sic_loss_gradient(-h, 3 / 2, c_alpha=2)
    )
    scale = np.abs(gradient).sum() / np.abs(weights * slopes).sum()
    np.testing.assert_allclose(gradient, scale * weights * slopes, atol=1e-3)
    assert (hessian >= np.abs(gradient) / 4 - 1e-6).all()


@pytest.mark.parametrize(
    "entry", [{"loss": lambda m: -1e-3 * log_expit(m)}, {"derivative": lambda m: -expit(-m)}]
)
def test_an_own_loss_of_any_scale_gives_the_trees_of_the_same_built_in_loss(entry):
    data = make_rare_dataset()
    own = fit_model("mine@trees", get_training_rows(data), own_losses=[{"name": "mine", **entry}])
    built_in = fit_model("logistic-lbfgs@trees", get_training_rows(data))
    np.testing.assert_allclose(
        own.compute_class_scores(data.x_test), built_in.compute_class_scores(data.x_test), atol=1e-3
    )


@pytest.mark.parametrize(("rows", "classes"), [(200, 2), (200, 3), (12, 2), (12, 3)])
def test_the_saved_trees_give_the_same_scores_also_where_none_could_grow(rows, classes):
    data = make_toy_dataset(rows, classes)
    fit = fit_model("sic:0,2@trees", get_training_rows(data))
    np.testing.assert_allclose(
        fit.to_saved_form().compute_scores(data.x_test), fit.compute_class_scores(data.x_test), atol=1e-12
    )
