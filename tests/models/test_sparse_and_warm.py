"""`fit`'s short cuts give what the dense matrix and cold starts would."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from sigtron_bench.datasets.info import describe_dataset
from sigtron_bench.datasets.user_file import load_for_fit
from sigtron_bench.evaluation.folds import FoldRule
from sigtron_bench.evaluation.tasks import prepare_tasks
from sigtron_bench.models.base import Remedy, TrainingRows
from sigtron_bench.models.registry import resolve_models
from sigtron_bench.models.remedies import REMEDIES
from sigtron_bench.models.settings import ModelSettings, SolverSettings
from sigtron_bench.readers.spec import DataFile
from tests.wide_tables import make_wide_table

WARM = SolverSettings(warm_start=True)
EXACT = SolverSettings(warm_start=True, tol=1e-5, step_tol=1e-6, max_iter=1000)


@pytest.fixture(scope="module", params=[2, 3], ids=["two classes", "three classes"])
def wide(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("wide") / "wide.csv"
    make_wide_table(classes=request.param).to_csv(path, index=False)
    return load_for_fit(DataFile(path=path, features="full", outer_folds=5), 0, may_be_sparse=True)[0]


def build_model(spec, **settings):
    (model,) = resolve_models([spec], ModelSettings(**settings))
    return model


def make_rows(dataset, is_dense=False):
    split = dataset.splits[0]
    x = np.asarray(split.x_train) if is_dense else split.x_train
    return TrainingRows(x, split.y_train, len(dataset.classes))


def check_scores(fitted, held_out, expected, tolerance):
    """Its last candidate's scores of two classes, or its labels of more."""
    found = fitted.score_rows(held_out)
    if expected.shape[1] == 1:
        np.testing.assert_allclose(found.scores[-1], expected[:, 0], atol=tolerance)
    else:
        np.testing.assert_array_equal(found.labels[-1], expected.argmax(axis=1))


@pytest.mark.parametrize("is_dense", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_warm_path_ends_at_scikit_learns_optimum(wide, is_dense):
    model = build_model("logistic-lbfgs", solver=EXACT, lambdas=(2, 8, 32))
    rows, dense = (
        REMEDIES["weights"].transform_rows(make_rows(wide, is_dense), 0),
        make_rows(wide, is_dense=True),
    )
    fitted = model.fit(prepared := model.prepare(rows), model.get_candidates()[-1:])
    saved = fitted.to_saved_form()
    for label, (coefficients, intercept) in enumerate(zip(saved.coefficients, saved.intercepts, strict=True)):
        peer = LogisticRegression(C=1 / 2, tol=1e-10, max_iter=1000)
        peer.fit(dense.x, dense.y == label, sample_weight=rows.class_weights[rows.y])
        np.testing.assert_allclose([*coefficients, intercept], [*peer.coef_[0], *peer.intercept_], atol=2e-3)

    x_test = wide.x_test if is_dense else wide.splits[0].x_test
    np.testing.assert_allclose(
        fitted.compute_class_scores(x_test), saved.compute_scores(wide.x_test), atol=1e-9
    )
    check_scores(fitted, model.prepare_held_out(prepared, x_test), saved.compute_scores(wide.x_test), 1e-4)


def test_a_warm_fit_does_not_depend_on_the_other_candidates(wide):
    model = build_model("sic:1/2,2", solver=WARM)
    prepared, candidates = model.prepare(make_rows(wide, is_dense=True)), model.get_candidates()
    together = model.fit(prepared, candidates).coefficients
    for indices in ([0], [7], [3, 19]):
        alone = model.fit(prepared, [candidates[index] for index in indices]).coefficients
        np.testing.assert_array_equal(alone, together[indices])


def test_warm_starts_take_far_fewer_iterations(wide):
    cold, warm = build_model("logistic-lbfgs"), build_model("logistic-lbfgs", solver=WARM)
    prepared = cold.prepare(make_rows(wide, is_dense=True))
    from_zero = cold.minimize(prepared, cold.get_candidates()).iterations.sum()
    assert warm.minimize(prepared, warm.get_candidates()).iterations.sum() < from_zero / 5


def test_the_option_stands_in_the_settings_only_where_it_is_set():
    assert "warm_start" not in SolverSettings().model_dump()
    assert SolverSettings.model_validate(WARM.model_dump()).warm_start


def test_the_trees_are_those_of_the_dense_matrix(wide):
    model = build_model("lightgbm")
    candidates = [{"num_leaves": 31, "learning_rate": 0.04, "n_estimators": 25}]
    on_dense = model.fit(model.prepare(make_rows(wide, is_dense=True)), candidates).to_saved_form()
    fitted = model.fit(prepared := model.prepare(make_rows(wide)), candidates)
    saved, expected, x_test = (
        fitted.to_saved_form(),
        on_dense.compute_scores(wide.x_test),
        wide.splits[0].x_test,
    )
    used = [feature for trees in saved.trees for tree in trees for feature in tree.feature]
    assert x_test.offsets[used].any()  # so some thresholds had to be moved
    np.testing.assert_allclose(saved.compute_scores(wide.x_test), expected, atol=1e-12)
    np.testing.assert_allclose(fitted.compute_class_scores(x_test), expected, atol=1e-12)
    check_scores(fitted, model.prepare_held_out(prepared, x_test), expected, 1e-12)


@pytest.mark.parametrize("name", ["smote", "undersample"])
def test_resampling_gives_the_rows_of_the_dense_matrix(wide, name):
    ours = REMEDIES[name].transform_rows(make_rows(wide), 3)
    theirs = REMEDIES[name].transform_rows(make_rows(wide, is_dense=True), 3)
    np.testing.assert_array_equal(ours.y, theirs.y)
    np.testing.assert_allclose(np.asarray(ours.x), theirs.x, atol=1e-9)


def test_only_models_and_remedies_that_take_sparse_features_get_them(wide):
    info = describe_dataset(wide)
    assert build_model("logistic-lbfgs+smote").bind_dataset(info).gets_sparse
    assert not build_model("logistic").bind_dataset(info).gets_sparse
    trees = replace(
        build_model("lightgbm"), remedies=(Remedy("plain", "one that knows only arrays"),)
    ).bind_dataset(info)
    tasks = prepare_tasks(trees, wide.splits[0], len(wide.classes), FoldRule())
    np.testing.assert_array_equal(tasks.test.x_held_out, wide.x_test)
    assert isinstance(tasks.test.x_held_out, np.ndarray)
