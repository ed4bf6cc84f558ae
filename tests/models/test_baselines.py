"""Our use of LIBLINEAR and LIBSVM, against their own Python interfaces."""

from dataclasses import replace

import numpy as np
import pytest
from liblinear import liblinearutil
from libsvm import svmutil
from sklearn.naive_bayes import GaussianNB

from sigtron_bench.models import libsvm_pairs, one_vs_one
from sigtron_bench.models.c_library import load_libc
from tests.toy_data import (
    build_model,
    build_own_model,
    get_training_rows,
    make_toy_dataset,
    run_search,
    score_test_rows,
    with_arrays,
)


@pytest.mark.parametrize(("name", "solver"), [("logistic", 0), ("svm", 3), ("l2svm", 2)])
@pytest.mark.parametrize(("classes", "seed"), [(2, 0), (2, 1), (2, 2), (4, 0)])
def test_liblinear_predicts_what_its_own_interface_does(name, solver, classes, seed):
    data, model = make_toy_dataset(classes=classes, seed=seed), build_model(name, lambdas=[2**-8, 1, 32])
    data.x_train[:, -1] = 0  # a trailing column of zeros must not shift the intercept
    ours = score_test_rows(model, data)
    for index, candidate in enumerate(model.get_candidates()):
        load_libc().srand(1)
        options = f"-s {solver} -B 1 -c {1 / candidate['lambda']} -q"
        fitted = liblinearutil.train(data.y_train, data.x_train, options)
        labels, _, _ = liblinearutil.predict(data.y_test, data.x_test[:, :-1], fitted, "-q")
        np.testing.assert_array_equal(ours.labels[index], labels)
    if classes == 2:
        np.testing.assert_array_equal(ours.scores > 0, ours.labels == 0)


def test_the_dual_solver_gives_the_same_whatever_ran_before():
    model = build_model("svm")
    data = make_toy_dataset(spread=0.2)
    together = score_test_rows(model, data).scores[-1]
    np.testing.assert_array_equal(
        score_test_rows(model, data, model.get_candidates()[-1:]).scores[0], together
    )


def test_liblinear_is_not_given_nan():
    data = make_toy_dataset()
    data.x_train[3, 1] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        build_model("logistic").prepare(get_training_rows(data))


@pytest.mark.parametrize(("classes", "seed"), [(2, 0), (2, 1), (2, 2), (4, 0)])
@pytest.mark.parametrize(("kernel_budget", "min_class_rows"), [(0, 0), (10**9, 0), (10**9, 10**6)])
def test_csvc_predicts_what_a_plain_loop_over_libsvm_does(
    classes, seed, kernel_budget, min_class_rows, monkeypatch
):
    monkeypatch.setattr(libsvm_pairs, "_MIN_CLASS_ROWS_FOR_PAIRS", min_class_rows)
    monkeypatch.setattr(libsvm_pairs, "_STRIP_ROWS", 17)
    monkeypatch.setattr(one_vs_one, "_CHUNK_SIZE", 1)
    data = make_toy_dataset(classes=classes, seed=seed)
    # At γ = 32, entries of the kernel underflow to 0.
    model = build_model("csvc", lambdas=2.0 ** np.arange(-12, 3, 2), csvc={"gammas": [2**-8, 0.5, 32]})
    ours = score_test_rows(replace(model, kernel_budget=kernel_budget), data)
    for index, candidate in enumerate(model.get_candidates()):
        options = f"-c {1 / candidate['lambda']} -g {candidate['gamma']} -q"
        fitted = svmutil.svm_train(data.y_train, data.x_train, options)
        labels, _, _ = svmutil.svm_predict(data.y_test, data.x_test, fitted, "-q")
        np.testing.assert_array_equal(ours.labels[index], labels)
    if classes == 2:
        np.testing.assert_array_equal(ours.scores > 0, ours.labels == 0)


def test_csvc_weights_each_pair_of_classes_as_libsvm_does(monkeypatch):
    monkeypatch.setattr(libsvm_pairs, "_MIN_CLASS_ROWS_FOR_PAIRS", 0)
    data, model = make_toy_dataset(classes=4), build_model("csvc")
    prepared = model.prepare(get_training_rows(data)._replace(class_weights=np.array([0.1, 5, 1, 20])))
    ours = model.fit(prepared, [{"lambda": 4.0, "gamma": 0.5}]).score_rows(data.x_test)
    fitted = svmutil.svm_train(data.y_train, data.x_train, "-c 0.25 -g 0.5 -w0 0.1 -w1 5 -w3 20 -q")
    np.testing.assert_array_equal(
        ours.labels[0], svmutil.svm_predict(data.y_test, data.x_test, fitted, "-q")[0]
    )


def test_csvc_gives_equal_rows_equal_scores():
    data, model = make_toy_dataset(features=7), build_model("csvc")
    fitted = model.fit(model.prepare(get_training_rows(data)), model.get_candidates()[::7])
    scores = fitted.score_rows(np.tile(data.x_test[:11], (3, 1))).scores
    np.testing.assert_array_equal(scores, np.tile(scores[:, :11], 3))


def test_csvc_prefers_the_smallest_c_and_then_the_smallest_gamma():
    candidates = build_model("csvc").get_candidates()
    assert len(candidates) == 400
    assert candidates[:2] == [{"lambda": 32, "gamma": 2**-14}, {"lambda": 32, "gamma": 2**-13}]


@pytest.mark.parametrize("classes", [2, 3])
def test_the_control_makes_the_fits_of_sic_1_1(classes):
    data = make_toy_dataset(classes=classes)
    assert run_search(build_model("logistic-lbfgs"), data) == run_search(build_model("sic:1,1"), data)


class WithoutGaps(GaussianNB):
    """As XGBoost does, it insists on labels from 0 without a gap."""

    def fit(self, x, y):
        if set(y) != set(range(len(set(y)))):
            raise ValueError("Invalid classes")
        return super().fit(x, y)


def test_an_own_model_gets_labels_without_gaps_where_a_class_is_absent():
    data = make_toy_dataset(classes=4, spread=3)
    selected = np.isin(data.y_train, [1, 3])
    data = with_arrays(data, x_train=data.x_train[selected], y_train=data.y_train[selected])
    ours = score_test_rows(build_own_model("tests.models.test_baselines.WithoutGaps"), data).labels[0]
    np.testing.assert_array_equal(ours, GaussianNB().fit(data.x_train, data.y_train).predict(data.x_test))
