"""`solver.whiten` and `extend_lambdas`, against Newton's method in scikit-learn."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale

from sigtron_bench.datasets.dataset import Dataset, Split
from sigtron_bench.datasets.info import describe_dataset
from sigtron_bench.datasets.user_file import load_for_fit
from sigtron_bench.models import whitening
from sigtron_bench.readers.spec import DataFile
from tests.toy_data import build_model, build_tasks, get_training_rows, make_rare_dataset, run_search
from tests.wide_tables import make_wide_table

WHITEN = {"whiten": True, "max_iter": 1000}


def make_dataset(x, y, train_count):
    split = Split(x[:train_count], y[:train_count], x[train_count:], y[train_count:])
    return Dataset("generated", [split], ("a", "b"), "file")


def make_correlated_dataset():
    """The principal axes' deviations span 3.5 decades, and all matter equally."""
    random = np.random.default_rng(0)
    latent, rotation = random.normal(size=(1600, 40)), np.linalg.qr(random.normal(size=(40, 40)))[0]
    y = (latent @ random.normal(size=40) + random.normal(size=1600) > 0).astype(np.int64)
    return make_dataset(scale(latent * np.logspace(0, -3.5, 40) @ rotation), y, 1200)


def compute_objective(point, x, y, lam, weights):
    margins = (1 - 2 * y) * (x @ point[:-1] + point[-1])
    return weights @ np.logaddexp(0, -margins) + lam / 2 * point[:-1] @ point[:-1]


def measure_excess_objective(model, rows, prepared, lam):
    """Return the fit's objective over that of Newton's method, minus 1."""
    x, y = np.asarray(rows.x), rows.y
    weights = np.ones(len(y)) if rows.class_weights is None else rows.class_weights[y]
    newton = LogisticRegression(C=1 / lam, solver="newton-cholesky", tol=1e-10).fit(x, y == 0, weights)
    found = model.fit(prepared, [{"lambda": lam}]).coefficients[0, 0].astype(float)
    optimum = np.append(newton.coef_, newton.intercept_)
    return compute_objective(found, x, y, lam, weights) / compute_objective(optimum, x, y, lam, weights) - 1


@pytest.mark.parametrize("warm_start", [False, True])
@pytest.mark.parametrize("remedy", ["", "+weights", "+undersample"])
def test_whitened_fits_reach_newtons_optimum_on_correlated_features(remedy, warm_start, monkeypatch):
    model = build_model(f"logistic-lbfgs{remedy}", solver=WHITEN | {"warm_start": warm_start})
    prepare, seen_rows = type(model).prepare, []
    monkeypatch.setattr(
        type(model), "prepare", lambda self, rows: seen_rows.append(rows) or prepare(self, rows)
    )
    tasks = build_tasks(model, make_correlated_dataset())
    for rows, task in zip(seen_rows, [*tasks.folds, tasks.test], strict=True):
        assert measure_excess_objective(model, rows, task.prepared, 2.0**-14) < 1e-3


def test_the_papers_solver_stops_far_from_that_optimum():
    model, rows = build_model("logistic-lbfgs"), get_training_rows(make_correlated_dataset())
    assert measure_excess_objective(model, rows, model.prepare(rows), 2.0**-14) > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("max_feature_count", [whitening.MAX_FEATURE_COUNT, 1])
def test_sparse_features_reach_newtons_optimum(max_feature_count, tmp_path, monkeypatch):
    monkeypatch.setattr(whitening, "MAX_FEATURE_COUNT", max_feature_count)
    make_wide_table(classes=2).to_csv(path := tmp_path / "wide.csv", index=False)
    data = load_for_fit(DataFile(path=path, features="full", outer_folds=5), 0, may_be_sparse=True)[0]
    model = build_model("logistic-lbfgs", solver=WHITEN).bind_dataset(describe_dataset(data))
    assert model.gets_sparse
    rows = get_training_rows(data)._replace(x=data.splits[0].x_train)
    assert measure_excess_objective(model, rows, model.prepare(rows), 2.0) < 1e-4


def test_a_whitened_fit_does_not_depend_on_the_other_candidates():
    model = build_model("sic:1/2,2", solver=WHITEN)
    prepared, candidates = model.prepare(get_training_rows(make_correlated_dataset())), model.get_candidates()
    together = model.fit(prepared, candidates).coefficients
    np.testing.assert_array_equal(model.fit(prepared, candidates[7:8]).coefficients, together[7:8])


@pytest.mark.slow
@pytest.mark.parametrize("spec", ["logistic-lbfgs", "logistic"])
def test_lambda_reaches_far_enough_for_many_weak_features(spec):
    random = np.random.default_rng(0)
    y = np.arange(3400) % 2
    data = make_dataset(random.normal(size=(3400, 400)) + 0.05 * (2 * y[:, None] - 1), y, 400)
    plain, extended = (
        run_search(
            build_model(spec, extend_lambdas=extend).bind_dataset(describe_dataset(data)), data, stratify=True
        )
        for extend in (False, True)
    )
    assert plain.lam <= 32 < extended.lam
    assert extended.metrics["accuracy"] > plain.metrics["accuracy"] + 0.5


def test_the_largest_lambda_follows_the_rows_outside_the_largest_class():
    model, info = (
        build_model("logistic-lbfgs", extend_lambdas=True),
        describe_dataset(make_rare_dataset(400, 40)),
    )
    assert (
        model.bind_dataset(info).lambdas
        == model.bind_dataset(info).bind_dataset(info).lambdas
        == (*model.lambdas, 64, 128)
    )
    assert model.get_settings() != build_model("logistic-lbfgs").get_settings()
