"""The boosted trees, against LightGBM's own training and prediction."""

import pickle
import subprocess
import sys

import lightgbm
import numpy as np
import pytest
from pydantic import ValidationError

from sigtron_bench.models import lightgbm as family
from sigtron_bench.models.base import TrainingRows
from sigtron_bench.models.registry import resolve_models
from sigtron_bench.models.settings import ModelSettings
from sigtron_bench.models.trees import Tree, Trees

(MODEL,) = resolve_models(["lightgbm"], ModelSettings())
FEW = [one for one in MODEL.get_candidates() if one["n_estimators"] <= 50]


def make_rows(count, labels=(0, 1), seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(size=(count, 5))
    x[:, 4] = x[:, 4] > 0
    signal = x[:, 0] * x[:, 1] + x[:, 4] + random.normal(size=count) / 3
    return x, np.array(labels)[np.argsort(np.argsort(signal)) * len(labels) // count]


def predict_with_lightgbm(x, y, candidate, weights=None, **objective):
    parameters = {
        "objective": "binary", "feature_fraction": 0.7, "bagging_fraction": 0.8, "bagging_freq": 1,
        "lambda_l2": 1, "min_data_in_leaf": 10, "seed": 0, "num_threads": 1, "verbose": -1,
        "force_col_wise": True, "num_leaves": candidate["num_leaves"],
        "learning_rate": candidate["learning_rate"],
    }  # fmt: skip
    return lightgbm.train(
        parameters | objective, lightgbm.Dataset(x, y, weight=weights), candidate["n_estimators"]
    )


@pytest.mark.parametrize("class_weights", [None, np.array([3.0, 0.5])])
def test_one_fit_gives_the_scores_of_a_fit_for_each_candidate(class_weights):
    (x, y), (held_out, _) = make_rows(300), make_rows(50, seed=1)
    prepared = MODEL.prepare(TrainingRows(x, y, 2, class_weights=class_weights))
    together = MODEL.fit(prepared, FEW).score_rows(held_out).scores
    for candidate, scores in zip(FEW, together, strict=True):
        peer = predict_with_lightgbm(
            x, y == 0, candidate, None if class_weights is None else class_weights[y]
        )
        expected, alone = peer.predict(held_out, raw_score=True), MODEL.fit(prepared, [candidate])
        np.testing.assert_allclose(scores, expected, rtol=0, atol=1e-9)
        np.testing.assert_array_equal(alone.score_rows(held_out).scores[0], scores)
        np.testing.assert_allclose(
            alone.to_saved_form().compute_scores(held_out)[:, 0], expected, rtol=0, atol=1e-9
        )


def test_more_classes_of_which_one_is_absent():
    (x, y), (held_out, _) = make_rows(300, labels=(0, 2, 3)), make_rows(51, seed=1)
    fitted = MODEL.fit(MODEL.prepare(TrainingRows(x, y, 4)), FEW[-1:])
    peer = predict_with_lightgbm(
        x, np.searchsorted([0, 2, 3], y), FEW[-1], objective="multiclass", num_class=3
    )
    expected = peer.predict(held_out, raw_score=True)
    assert (
        fitted.score_rows(held_out).labels[0].tolist()
        == np.array([0, 2, 3])[expected.argmax(axis=1)].tolist()
    )
    saved = Trees.model_validate_json(fitted.to_saved_form().model_dump_json())
    np.testing.assert_allclose(saved.compute_scores(held_out), expected, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(saved)).compute_scores(held_out), saved.compute_scores(held_out)
    )


@pytest.mark.parametrize("count", [4, 12, 26])
def test_too_few_rows_for_a_split_in_every_round(count):
    x, y = make_rows(count, labels=(0, 1, 1, 1))
    prepared = MODEL.prepare(TrainingRows(x, y, 2))
    together = MODEL.fit(prepared, MODEL.get_candidates()).score_rows(x).scores
    alone = MODEL.fit(prepared, FEW[1:2])
    np.testing.assert_array_equal(alone.score_rows(x).scores[0], together[1])
    np.testing.assert_allclose(alone.to_saved_form().compute_scores(x)[:, 0], together[1], rtol=0, atol=1e-9)
    if count < 20:
        np.testing.assert_allclose(together, np.log(1 / 3))


def test_a_sampled_class_keeps_its_share_of_the_probability(monkeypatch):
    x, y = make_rows(4000, labels=(0, 1, 1, 1, 1))
    monkeypatch.setattr(family, "MAX_ROWS_PER_CLASS", 1000)
    prepared = MODEL.prepare(TrainingRows(x, y, 2))
    assert prepared.dataset.num_data() == 800 + 1000
    scores = MODEL.fit(prepared, FEW[:1]).score_rows(x).scores
    assert np.mean(1 / (1 + np.exp(-scores))) == pytest.approx(0.2, abs=0.01)


SOUND = {"feature": [0, 1], "threshold": [0.0, 1.0], "left": [-1, -2], "right": [1, -3], "value": [1, 2, 3]}


def test_a_row_at_the_threshold_goes_left():
    x = np.array([[0.0, 9], [0.1, 1], [0.1, 1.1]])
    assert Trees(trees=[[Tree(**SOUND)] * 2]).compute_scores(x).ravel().tolist() == [2, 4, 6]


@pytest.mark.parametrize(
    "damage",
    [
        {"right": [0, -3]}, {"right": [2, -3]}, {"left": [-1, -4]}, {"left": [-1, 1], "right": [-2, -3]},
        {"value": [1, 2]}, {"value": [1, 2, 1e308]}, {"feature": [0, -1]}, {"feature": [0, 0.5]},
        {"threshold": [0, float("nan")]},
    ],
)  # fmt: skip
def test_a_damaged_tree_is_refused(damage):
    with pytest.raises(ValidationError):
        Tree(**SOUND | damage)


@pytest.mark.slow
def test_fits_import_no_scikit_learn_and_leave_the_package_complete_for_own_models():
    script = """
import sys
import numpy as np
from sigtron_bench.models.lightgbm import _load_lightgbm
x = np.arange(200.0)[:, None]
y = (x[:, 0] > 80).astype(int)
def predict_with_private_copy():
    library = _load_lightgbm()
    return library.train({"objective": "binary", "verbose": -1}, library.Dataset(x, y)).predict(x)
probabilities = predict_with_private_copy()
assert not {"sklearn", "pandas", "lightgbm"} & set(sys.modules)
import lightgbm, pandas
frame = pandas.DataFrame(x, columns=["a"])
assert (lightgbm.LGBMClassifier(verbose=-1).fit(frame, y).predict_proba(frame)[:, 1] == probabilities).all()
assert (predict_with_private_copy() == probabilities).all()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
def test_planning_does_not_import_lightgbm():
    code = "import sys, sigtron_bench.execution.runner; sys.exit('lightgbm' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
