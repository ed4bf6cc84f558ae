"""Own losses on the solver, against scipy, the control and gradients worked out by hand."""

import pickle
import re

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from sigtron_bench import run_study
from sigtron_bench.errors import InputError
from sigtron_bench.execution.config import load_config
from sigtron_bench.models.base import TrainingRows
from sigtron_bench.models.loss import FITS, UNCONVERGED_FITS
from sigtron_bench.models.loss_shape import PLOT_MARGINS
from sigtron_bench.models.registry import get_loss_shape, resolve_models
from sigtron_bench.models.settings import ModelSettings
from sigtron_bench.solver.table import KNOTS

TIGHT = {"tol": 1e-4, "step_tol": 0, "max_iter": 500}
LAMBDA = 0.5


def resolve_loss(spec, solver=TIGHT, **entry):
    settings = ModelSettings.model_validate({"own_losses": [{"name": "mine", **entry}], "solver": solver})
    return resolve_models([spec], settings)


def make_rows(counts):
    """Classes that overlap. One may have no rows."""
    random = np.random.default_rng(0)
    y = random.permutation(np.repeat(range(len(counts)), counts))
    x = random.normal(size=(len(y), 4)) + 0.8 * random.normal(size=(len(counts), 4))[y]
    return TrainingRows(x, y, len(counts))


def fit_model(model, rows):
    for remedy in model.remedies:
        rows = remedy.transform_rows(rows, 0)
    return model.fit(model.prepare(rows), [{"lambda": LAMBDA}])


def objectives(loss, rows, weighted):
    """Each problem's, written from the definition."""
    counts = np.bincount(rows.y)
    weights = len(rows.y) / (np.count_nonzero(counts) * counts[rows.y]) if weighted else np.ones(len(rows.y))

    def compute_objective(label):
        def objective(point):
            h, total = rows.x @ point[:-1] + point[-1], LAMBDA / 2 * point[:-1] @ point[:-1]
            for positive, side in ((True, rows.y == label), (False, rows.y != label)):
                margins = h[side] if positive else -h[side]
                total += weights[side] @ loss(margins, positive, side.sum(), (~side).sum())
            return total

        return objective

    return [compute_objective(label) for label in ([0] if rows.class_count == 2 else np.flatnonzero(counts))]


def exponential(margin, positive, class_rows, other_rows):
    return np.exp(-margin)


def least_squares(margin, positive, class_rows, other_rows):
    return (1 - margin) ** 2


def lopsided(margin, positive, class_rows, other_rows):
    """Each of its arguments moves the optimum."""
    if positive:
        return np.log(1 + np.exp(3 * class_rows**-0.25 - margin))
    return np.maximum(0, 1 - margin) ** 2 * np.sqrt(other_rows / class_rows)


def savage(margin, positive, class_rows, other_rows):
    return expit(-2 * margin) ** 2


def focal(margin, positive, class_rows, other_rows):
    return -(0.75 if positive else 0.25) * expit(-margin) ** 2 * log_expit(margin)


def every_problem(test):
    test = pytest.mark.parametrize("counts", [(30, 130), (25, 0, 70, 45)], ids=["two", "three of four"])(test)
    return pytest.mark.parametrize("remedy", ["", "+weights"])(test)


@pytest.mark.slow
@every_problem
@pytest.mark.parametrize("loss", [exponential, least_squares, lopsided])
def test_a_convex_loss_reaches_scipys_optimum(loss, counts, remedy):
    (model,), rows = resolve_loss("mine" + remedy, loss=loss), make_rows(counts)
    points = fit_model(model, rows).coefficients[0]
    for point, objective in zip(points, objectives(loss, rows, bool(remedy)), strict=True):
        best = minimize(objective, np.zeros(len(point)), method="BFGS", jac="3-point").x
        np.testing.assert_allclose(point, best, atol=1e-3)


@pytest.mark.slow
@every_problem
@pytest.mark.parametrize("loss", [savage, focal])
def test_any_other_loss_falls_to_a_flat_gradient(loss, counts, remedy):
    (model,), rows = resolve_loss("mine" + remedy, loss=loss), make_rows(counts)
    points = fit_model(model, rows).coefficients[0].astype(float)
    for point, objective in zip(points, objectives(loss, rows, bool(remedy)), strict=True):
        gradient = [(objective(point + step) - objective(point - step)) / 2e-5 for step in 1e-5 * np.eye(5)]
        assert np.abs(gradient).max() < 2e-3
        assert objective(point) < 0.9 * objective(0 * point)


@pytest.mark.slow
@pytest.mark.parametrize(
    "entry", [{"loss": lambda m: np.log(1 + np.exp(-m))}, {"derivative": lambda m: -expit(-m)}]
)
def test_logistic_loss_is_the_control(entry):
    rows = make_rows((25, 70, 45))
    mine, control = (fit_model(*resolve_loss(spec, **entry), rows) for spec in ("mine", "logistic-lbfgs"))
    np.testing.assert_allclose(mine.coefficients, control.coefficients, atol=2e-4)


@pytest.mark.slow
def test_weighting_by_class_rows_is_the_remedy_weights():
    def weighted(margin, class_rows, other_rows):
        return -expit(-margin) * (class_rows + other_rows) / (2 * class_rows)

    rows, specs = make_rows((30, 130)), ("mine", "logistic-lbfgs+weights")
    mine, control = (fit_model(*resolve_loss(spec, derivative=weighted), rows) for spec in specs)
    np.testing.assert_allclose(mine.coefficients, control.coefficients, atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("counts", [(30, 130), (25, 70, 45)])
def test_logit_adjustment_is_the_control_with_a_moved_intercept(counts):
    config, rows = load_config("losses", {"solver": TIGHT}), make_rows(counts)
    models = resolve_models(["logit-adjusted:1.5", "logistic-lbfgs"], config)
    adjusted, control = (fit_model(model, rows).coefficients[0] for model in models)
    positives = np.array(counts[: len(control)])
    control[:, -1] -= 1.5 * np.log(positives / (sum(counts) - positives))
    np.testing.assert_allclose(adjusted, control, atol=2e-4)


@pytest.mark.slow
def test_the_counts_are_those_after_resampling():
    rows = make_rows((30, 130))
    models = resolve_models(["logit-adjusted:2+smote", "logistic-lbfgs+smote"], load_config("losses", {}))
    adjusted, control = (fit_model(model, rows).coefficients for model in models)
    np.testing.assert_allclose(adjusted, control, atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("max_iter", "limit_count"), [(1, 3), (100, 0)])
def test_fits_at_the_iteration_limit_are_counted(max_iter, limit_count):
    (model,) = resolve_loss("mine", {"max_iter": max_iter}, loss=least_squares)
    assert fit_model(model, make_rows((25, 70, 45))).counts == {FITS: 3, UNCONVERGED_FITS: limit_count}


def shifted(margin, class_rows, offset, width=1):
    return -expit((offset * class_rows**-0.25 - margin) / width) / width


GRID = {"offset": [2, 0, 1], "width": [0.5, 1]}


def test_a_grid_names_its_models_by_their_values():
    names = [model.name for model in resolve_loss("mine", derivative=shifted, grid=GRID)]
    assert names == ["mine:0,0.5", "mine:0,1", "mine:1,0.5", "mine:1,1", "mine:2,0.5", "mine:2,1"]
    (off_grid,) = resolve_loss("Mine:-1.50, 8/7+weights", derivative=shifted, grid=GRID)
    assert off_grid.name == "mine:-1.5,8/7+weights"
    assert pickle.loads(pickle.dumps(off_grid)).get_settings()["grid"] == {"offset": -1.5, "width": 8 / 7}


def test_a_key_follows_what_the_model_is():
    def settings(spec="mine:1,2", **changes):
        return resolve_loss(spec, **{"derivative": shifted, "grid": GRID} | changes)[0].get_settings()

    assert settings() == settings("mine:1.0,4/2", grid={"offset": [0.5], "width": [3]})
    assert settings() != settings(grid=dict(reversed(GRID.items())))
    assert settings() != settings(derivative=lambda margin, offset, width: -expit(-margin))
    narrow, wide = (settings("mine:1", grid={"offset": [1]}, params={"width": width}) for width in (1, 2))
    assert narrow != wide


@pytest.mark.parametrize(
    ("spec", "entry", "cause"),
    [
        ("mine", {}, "either `loss` or `derivative`"),
        ("mine", {"loss": savage, "derivative": shifted}, "either `loss` or `derivative`"),
        ("mine", {"loss": "numpy.pi"}, "numpy.pi is not a function"),
        ("mine", {"loss": "numpy.no_such"}, "can't be imported"),
        ("mine", {"derivative": shifted}, "missing a required argument: 'offset'"),
        ("mine", {"loss": savage, "params": {"gama": 1}}, "unexpected keyword argument 'gama'"),
        ("mine", {"loss": savage, "params": {"class_rows": 1}}, "can't set `class_rows`"),
        ("mine", {"derivative": shifted, "grid": GRID, "params": {"width": 1}}, "both `grid` and `params`"),
        ("mine", {"loss": savage, "grid": dict.fromkeys("abcd", (1,))}, "has 4 axes"),
        ("mine", {"loss": savage, "grid": {"a": []}}, "a list of numbers"),
        ("mine", {"loss": savage, "grid": {"a": ["wide"]}}, "'wide' is not a number"),
        ("mine:1", {"loss": savage}, "has no grid"),
        ("mine:1", {"derivative": shifted, "grid": GRID}, "offset and width, as in mine:0,0.5"),
        ("mine", {"derivative": shifted, "grid": GRID | {"width": [0, 1]}}, "'mine:0,0' can't be used"),
        ("mine", {"loss": shifted, "grid": GRID}, "give it as `derivative`"),
        ("mine", {"loss": lambda m, positive: np.exp(-m if positive else m)}, "rewards wrong answers"),
        ("mine", {"loss": lambda m, class_rows: np.exp(-m) * np.log(class_rows - 50)}, "10 positive.*NaN"),
    ],
)
def test_an_entry_that_cannot_work_is_refused_before_any_fit(spec, entry, cause):
    with pytest.raises(ValueError, match=cause):
        resolve_loss(spec, **entry)


@pytest.mark.parametrize("name", ["sic", "Focal", "sic_cv", "svm", "logistic-lbfgs", "liblinear", "dataset"])
def test_a_built_in_name_is_taken(name):
    with pytest.raises(InputError, match="is taken"):
        resolve_loss("logistic", name=name, loss=savage)


@pytest.mark.parametrize("name", ["mine", "mine_cv", "mine:1"])
def test_an_own_model_cannot_go_by_a_name_of_a_loss(name):
    own = {
        "own_losses": [{"name": "mine", "loss": savage}],
        "own_models": [{"name": name, "estimator": "a.B"}],
    }
    with pytest.raises(InputError, match="is taken"):
        resolve_models(["logistic"], ModelSettings.model_validate(own))


def test_the_examples_take_no_name_from_users():
    assert resolve_loss("ldam", name="ldam", loss=savage)[0].get_settings()["loss"] == "<savage>"
    with pytest.raises(InputError, match="ldam"):
        resolve_models(["ldam"], ModelSettings())


@pytest.mark.parametrize("preset", ["losses-rare", "noise"])
def test_the_presets_have_the_same_losses(preset):
    assert load_config("losses", {}).own_losses == load_config(preset, {}).own_losses


@pytest.mark.parametrize(
    ("spec", "positive", "negative"),
    [
        # At the margin 1, with 100 positive and 900 negative rows. Worked out apart from the example's code.
        ("lin-focal:2,0.25", 0.25 * 0.268941**2 * 0.313262, 0.75 * 0.268941**2 * 0.313262),
        ("logitron:2", 1 - 1 / (1 + 1 / 2), None),  # ln₂(u) = 1 − 1/u and exp₂(−1) = 1/2
        ("alpha-loss:0.5", 0.367879, None),
        ("alpha-loss:2", 2 * (1 - 0.731059**0.5), None),
        ("savage", 0.119203**2, None),
        ("class-balanced:0.99", 1.223958 * 0.313262, 0.776042 * 0.313262),
        ("logit-adjusted:1", np.log(1 + 9 / np.e), np.log(1 + 1 / (9 * np.e))),
        ("ldam:2", np.log(1 + np.e), np.log(1 + np.exp(2 / 3**0.5 - 1))),
        ("vector-scaling:0.5,1", np.log(1 + 9 * np.exp(-1 / 3)), np.log(1 + 1 / (9 * np.e))),
    ],
)
def test_the_examples_values_and_their_drawings(spec, positive, negative):
    (model,) = resolve_models([spec], load_config("losses", {}))
    shape, index_of_one = get_loss_shape(model), np.abs(PLOT_MARGINS - 1).argmin()
    assert shape.positive[index_of_one] == pytest.approx(positive, rel=1e-3)
    if negative is None:
        assert shape.negative == ()
    else:
        assert shape.negative[index_of_one] == pytest.approx(negative, rel=1e-3)


@pytest.mark.parametrize(
    ("spec", "derivative"),
    [
        # In the slack u = 1 − margin, as the code of the losses' authors has them.
        ("roboss:2.3", lambda u: np.where(u > 0, 1.8 * 2.3**2 * u * np.exp(-2.3 * u), 0)),
        ("wave:3,0.5", lambda u: u * (3 * u + 2) * np.exp(3 * u) / (1 + 0.5 * u**2 * np.exp(3 * u)) ** 2),
    ],
)
def test_the_robust_losses_have_their_authors_derivatives(spec, derivative):
    (model,) = resolve_models([spec], load_config("losses", {}))
    slopes = model.loss.to_solver_loss(np.array([50, 50]), np.array([0])).derivatives[0, 0]
    is_ordinary = (np.abs(KNOTS) < 10) & (KNOTS != 1)
    np.testing.assert_allclose(slopes[is_ordinary], -derivative(1 - KNOTS[is_ordinary]), atol=1e-4)


def softplus(margin):
    return np.logaddexp(0, -margin)


@pytest.mark.parametrize(
    ("loss", "doubt"),
    [
        (lambda margin: np.ceil(np.maximum(0, 1 - margin)), "jumps at the margin 0"),
        (lambda margin: softplus(margin) + 0.1 * (margin < 0.37), "jumps at the margin 0.37"),
    ],
)
def test_a_loss_that_the_solver_cant_serve_gets_a_warning_before_any_fit(loss, doubt, caplog):
    run_study(
        datasets="sklearn-iris", models="mine", own_losses=[{"name": "mine", "loss": loss}], dry_run=True
    )
    assert re.search(f"The loss mine .*{doubt}", caplog.text)


@pytest.mark.parametrize(
    "loss",
    [
        lambda margin: softplus(margin.astype("float32")),
        lambda margin: np.exp(-3 * margin.astype("float32")),
        lambda margin: np.maximum(0, 1 - margin),
        lambda margin: softplus(50 * margin),
    ],
)
def test_rounding_and_kinks_are_neither_jumps_nor_concave(loss):
    shape = get_loss_shape(resolve_loss("mine", loss=loss)[0])
    assert (shape.warning, shape.not_convex) == (None, None)
