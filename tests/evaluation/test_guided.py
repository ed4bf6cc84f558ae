"""C-SVC's guided search, against scikit-learn's SVC and the exhaustive search."""

import json
from dataclasses import replace

import numpy as np
import pytest
from sklearn.svm import SVC

from sigtron_bench.models import guided_csvc, guided_search
from sigtron_bench.models.guided_search import _sample_stratified
from sigtron_bench.models.libsvm import CsvcModel
from tests.toy_data import (
    build_model,
    get_training_rows,
    make_rare_dataset,
    make_toy_dataset,
    run_search,
    with_arrays,
)

GRID = {"lambdas": [2.0**power for power in range(-5, 3)]}
GAMMAS = [2.0**power for power in range(-6, 2)]


def csvc(remedies="", **more):
    return build_model(f"csvc{remedies}", csvc={"gammas": GAMMAS, **more}, **GRID)


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    """The real search in miniature: three sizes of sample, and ever fewer leaders."""
    monkeypatch.setattr(guided_search, "_MIN_SAMPLE_SIZE", 60)
    monkeypatch.setattr(guided_search, "_ROW_BUDGET", 1800)
    monkeypatch.setattr(guided_csvc, "_MAX_SHARED_KERNEL_ROWS", 100)


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("rows", [90, 150])
def test_its_fits_predict_as_scikit_learns(classes, rows):
    data = make_toy_dataset(rows, classes, features=6)
    model, cells = csvc(guided_above=0), [{"lambda": 2.0, "gamma": 0.5}, {"lambda": 0.1, "gamma": 0.5}]
    prepared = model.prepare(get_training_rows(data))
    assert prepared.shares_kernel == (rows == 90)
    ours = model.fit(prepared, cells).score_rows(data.x_test)
    for index, cell in enumerate(cells):
        peer = SVC(C=1 / cell["lambda"], gamma=cell["gamma"]).fit(data.x_train, data.y_train)
        assert (ours.labels[index] == peer.predict(data.x_test)).mean() > 0.985
        if classes == 2:
            np.testing.assert_allclose(ours.scores[index], -peer.decision_function(data.x_test), atol=0.01)


def test_it_fits_few_cells_to_all_rows_and_comes_near_the_exhaustive_search(monkeypatch):
    data = make_toy_dataset(400, classes=3)
    exhaustive, fitted, fit = run_search(csvc(), data), [], CsvcModel.fit

    def counting(model, prepared, cells):
        fitted.extend([len(prepared.rows.y)] * len(cells))
        return fit(model, prepared, cells)

    monkeypatch.setattr(CsvcModel, "fit", counting)
    guided = run_search(csvc(guided_above=0), data)
    assert json.loads(guided.parameters)["search"] == "guided"
    assert exhaustive.cv_score - 1.5 <= guided.cv_score <= exhaustive.cv_score
    assert sum(rows >= 300 for rows in fitted) < 4 * 64 / 6
    alone = replace(csvc(), lambdas=(guided.lam,), gammas=(json.loads(guided.parameters)["gamma"],))
    assert (run_search(alone, data).cv_score, run_search(alone, data).metrics) == (
        guided.cv_score,
        guided.metrics,
    )


@pytest.mark.parametrize(
    ("remedies", "metric"),
    [
        ("", "average_precision"), ("+weights", "balanced_accuracy"), ("+undersample", "f1"),
        ("+threshold", "balanced_accuracy"), ("+smote+threshold", "balanced_accuracy"),
    ],
)  # fmt: skip
def test_it_goes_by_the_runs_metric_and_takes_every_remedy(remedies, metric):
    data = make_rare_dataset(rows=240, distance=2.5)
    guided, exhaustive = (
        run_search(csvc(remedies, **more), data, metric, stratify=True) for more in ({"guided_above": 0}, {})
    )
    assert exhaustive.cv_score - 8 < guided.cv_score <= exhaustive.cv_score + 0.5


def test_test_rows_have_no_say():
    data = make_toy_dataset(300)
    one, other = (
        run_search(csvc(guided_above=0), each) for each in (data, with_arrays(data, y_test=1 - data.y_test))
    )
    assert (one.rank, one.cv_score) == (other.rank, other.cv_score)


def test_a_single_row_of_a_class_is_no_fault():
    assert run_search(csvc(guided_above=0), make_rare_dataset(200, positives=1)).metrics["accuracy"] == 99.5


def test_samples_keep_every_class_and_grow_by_adding_rows():
    y = np.repeat([0, 2, 3], [9000, 997, 3])
    small, large = _sample_stratified(y, 1000), _sample_stratified(y, 2000)
    assert np.bincount(y[small]).tolist() == [900, 0, 100, 3]
    assert set(small) < set(large)
    assert _sample_stratified(y, len(y)).tolist() == list(range(len(y)))
