"""What a model is given at each level of a sweep."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest, norm
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score

from sigtron_bench import run_study
from sigtron_bench.execution.inputs import gather_datasets
from sigtron_bench.execution.study import resolve_study
from sigtron_bench.workflows.study import load_study_config
from tests.shortcuts import workers_in_this_process

FITS = []


class Recorder:
    def __init__(self, name):
        self.name = name

    def get_params(self):
        return {}

    def set_params(self):
        return self

    def fit(self, x, y):
        self.fitted = x, y
        return self

    def predict(self, x):
        if x.shape[1] == 2:  # the fixed rows that identify the code have more features
            FITS.append((self.name, *self.fitted, x))
        return np.zeros(len(x))


@pytest.fixture(autouse=True)
def empty_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with workers_in_this_process():
        yield


def table(counts, seed=0):
    random = np.random.default_rng(seed)
    y = random.permutation(np.repeat(list("abcd")[: len(counts)], counts))
    x = random.normal(size=(len(y), 2)) + (y == "a")[:, None]
    return pd.DataFrame({"u": x[:, 0], "v": x[:, 1], "label": y})


class RecordedFits:
    """One repeat's fits. Rows go by their first feature."""

    def __init__(self, fits):
        *self.folds, (self.x, self.y, self.x_test) = fits
        self.labels = dict(zip(self.x[:, 0], self.y, strict=True))
        self.counts = sorted(np.bincount(self.y), reverse=True)


def record_fits(data, sweep=None, repeats=1, others=(), **keys):
    """By model and repeat, in any order of the repeats. And the results."""
    FITS.clear()
    own = [{"name": name, "estimator": Recorder, "params": {"name": name}} for name in ("one", "two")]
    results = run_study(
        data=data,
        models=["one", "two", *others],
        own_models=own,
        sweep=sweep,
        repeats=repeats,
        jobs=1,
        **{"test_size": 0.3, "features": "basic"} | keys,
    )
    by_model = {name: [fit[1:] for fit in FITS if fit[0] == name] for name in ("one", "two")}
    return {
        name: [RecordedFits(fits[start : start + 5]) for start in range(0, len(fits), 5)]
        for name, fits in by_model.items()
    }, results


def record_first_repeat(data, sweep=None, **keys):
    return record_fits(data, sweep, **keys)[0]["one"][0]


@pytest.mark.parametrize("counts", [(140, 60), (100, 60, 40)])
@pytest.mark.parametrize("sweep", ["label_noise=0.2", "class_ratio=5", "training_share=0.5"])
@pytest.mark.slow
def test_the_rows_change_once_before_the_folds_alike_for_all_models_and_anew_for_each_repeat(counts, sweep):
    plain = record_first_repeat(table(counts))
    by_model, _ = record_fits(table(counts), sweep, repeats=2)
    for repeat in by_model["one"]:
        assert repeat.labels != plain.labels and repeat.labels.keys() <= plain.labels.keys()
        assert np.array_equal(repeat.x_test, plain.x_test)
        assert sorted(row for *_, held_out in repeat.folds for row in held_out[:, 0]) == sorted(repeat.labels)
        for x, y, _ in repeat.folds:
            assert dict(zip(x[:, 0], y, strict=True)).items() <= repeat.labels.items()
    first, second = ([repeat.labels for repeat in repeats] for repeats in by_model.values())
    assert first[0] != first[1] and first in (second, second[::-1])
    assert record_first_repeat(table(counts), sweep).labels in first
    assert (
        record_first_repeat(table(counts), sweep, test=table(counts, 1), seed=1).labels
        != record_first_repeat(table(counts), sweep, test=table(counts, 1)).labels
    )


@pytest.mark.parametrize("counts", [(140, 60), (100, 60, 40)])
def test_noise_changes_that_share_of_the_labels_and_a_higher_level_the_same_and_more(counts):
    plain, low, high = (
        record_first_repeat(table(counts), sweep) for sweep in (None, "label_noise=0.11", "label_noise=0.5")
    )
    few, many = (noisy.labels.items() - plain.labels.items() for noisy in (low, high))
    assert (len(few), len(many)) == (15, 70) and few < many
    changes = {(plain.labels[row], label) for row, label in many}
    assert len(changes) == len(counts) * (len(counts) - 1)


@pytest.mark.parametrize(
    ("counts", "sweeps"),
    [
        ((140, 60), {"class_ratio=3": [98, 33], "class_ratio=10": [98, 10]}),
        ((140, 60), {"class_ratio=2": [84, 42], "class_ratio=1": [42, 42]}),
        ((100, 60, 40), {"class_ratio=4": [70, 35, 18], "class_ratio=9": [70, 23, 8]}),
        ((100, 60, 40), {"class_ratio=2": [56, 40, 28], "class_ratio=1": [28, 28, 28]}),
        ((100, 60, 40), {"training_share=0.6": [42, 25, 17], "training_share=0.2": [14, 8, 6]}),
    ],
)
@pytest.mark.slow
def test_as_few_rows_as_possible_are_dropped_in_one_order(counts, sweeps):
    plain, more, fewer = (record_first_repeat(table(counts), sweep) for sweep in (None, *sweeps))
    assert [more.counts, fewer.counts] == list(sweeps.values())
    assert fewer.labels.items() < more.labels.items() < plain.labels.items()


def test_of_two_equal_classes_the_positive_one_becomes_the_rarer():
    for positive in "ab":
        assert list(
            np.bincount(record_first_repeat(table((100, 100)), "class_ratio=7", positive=positive).y)
        ) == [70, 10]


def mostly_the_larger_class_dropped(x, y, level, rng):
    retained = (y != np.bincount(y).argmax()) | (rng.random(len(y)) > level)
    return x[retained], y[retained]


def test_the_positive_class_stays_though_it_becomes_the_larger():
    sweep = {"condition": mostly_the_larger_class_dropped, "levels": [0, 0.9]}
    scores = run_study(datasets="sklearn-breast-cancer", models="logistic", lambdas=[1], sweep=sweep).scores
    assert set(scores["level"]) == {0, 0.9}
    assert (scores["tp"] + scores["fn"]).nunique() == 1


def test_the_control_agrees_with_scikit_learn_on_the_same_rows_and_folds():
    data, lambdas = table((300, 200)), [1024, 16, 1 / 4]
    keys = {"lambdas": lambdas, "solver": {"tol": 1e-4}, "select_by": "accuracy"}
    by_model, results = record_fits(data, "label_noise=0.3", others=["logistic-lbfgs"], **keys)
    (rows,), ours = by_model["one"], results.scores.set_index("model").loc["logistic-lbfgs"]

    def predicted(lam, x, y, held_out):
        return LogisticRegression(C=1 / lam, tol=1e-8).fit(x, y).predict(held_out)

    y_true = [rows.labels[row] for *_, held_out in rows.folds for row in held_out[:, 0]]
    by_lambda = [
        accuracy_score(y_true, np.hstack([predicted(lam, *fold) for fold in rows.folds])) for lam in lambdas
    ]
    assert (ours["lambda"], ours["cv_accuracy"]) == pytest.approx(
        (lambdas[np.argmax(by_lambda)], 100 * max(by_lambda))
    )
    (dataset,), _ = gather_datasets(
        load_study_config(None, {"data": [data], "test_size": 0.3, "dry_run": True})
    )
    theirs = accuracy_score(
        1 - dataset.load_split(0).y_test, predicted(ours["lambda"], rows.x, rows.y, rows.x_test)
    )
    assert ours["accuracy"] == pytest.approx(100 * theirs)


def noisy_features(x, y, level, rng):
    return x + level * rng.normal(size=x.shape), y


def test_an_own_condition_may_change_the_features_and_gets_the_same_draws_at_each_level():
    plain, low, high = (
        record_first_repeat(table((140, 60)), level and {"condition": noisy_features, "levels": [level]})
        for level in (None, 1, 2)
    )
    np.testing.assert_allclose(high.x - plain.x, 2 * (low.x - plain.x))
    assert np.array_equal(high.y, plain.y) and np.array_equal(high.x_test, plain.x_test)


@pytest.mark.slow
@pytest.mark.parametrize("condition", ["label_noise", "training_share", mostly_the_larger_class_dropped])
def test_the_disk_holds_no_second_copy_of_the_features(condition):
    wide = (
        pd.DataFrame(np.random.default_rng(0).normal(size=(4000, 60))).add_prefix("x").assign(y=[0, 1] * 2000)
    )
    keys = {
        "data": wide,
        "models": "logistic",
        "lambdas": [1],
        "repeats": 2,
        "out": "run",
    }

    def count_array_bytes(**options):
        with patch("numpy.save", wraps=np.save) as save:
            run_study(**keys, **options)
        return sum(call.args[1].nbytes for call in save.call_args_list)

    plain = count_array_bytes()
    assert plain < count_array_bytes(sweep={"condition": condition, "levels": [0.2, 0.3, 0.4]}) < 1.05 * plain


@pytest.mark.parametrize("grouping", ["group", "time"])
@pytest.mark.slow
def test_groups_and_times_follow_their_rows(grouping):
    data = table((200, 100)).assign(key=np.arange(300) // 3)
    keys = {
        "data": data,
        "target": "label",
        grouping: "key",
        "models": "logistic",
        "lambdas": [1],
        "repeats": 1,
    }
    assert len(run_study(sweep="training_share=0.5,1", **keys).scores) == 2
    assert len(run_study(sweep={"condition": noisy_features, "levels": [1]}, **keys).scores) == 1
    for condition in (mostly_the_larger_class_dropped, lambda x, y, level, rng: (x[::-1], y[::-1])):
        with pytest.raises(ValueError, match="must keep the rows' number and order"):
            run_study(sweep={"condition": condition, "levels": [0.5]}, **keys)


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("label_noise=0,1.5", "label_noise takes levels from 0 to 1, and not 1.5"),
        ("class_ratio=0.5", "takes levels from 1 up"),
        ("training_share=0", "takes levels above 0"),
        ("label_nose=0.1", "Did you mean 'label_noise'"),
        ("label_noise", "as in label_noise=0,0.1,0.2"),
        ("label_noise=ten", "'ten' is not a number"),
        ({"condition": "label_noise", "levels": []}, "must be a list of numbers"),
        ({"condition": "label_noise", "level": [0]}, "Did you mean 'levels'"),
        ("class_ratio=1,1000", "No dataset can reach every level"),
        ("nowhere.condition=1", "The condition 'nowhere.condition' can't be imported"),
        (lambda x, y, level, rng: 1 / 0, "fails at the level 1 on dataframe: ZeroDivisionError"),
        (lambda x, y, level, rng: x, "must return the new x and y"),
        (lambda x, y, level, rng: (x * np.nan, y), "NaN"),
        (lambda x, y, level, rng: (x[:, :1], y), "rows of 2 features"),
        (lambda x, y, level, rng: (x, y + 1), "a label that it wasn't given"),
        (lambda x, y, level, rng: (x, 0 * y), "fewer than two classes"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_fit(sweep, message):
    with pytest.raises(ValueError, match=message):
        record_fits(table((140, 60)), {"condition": sweep, "levels": [1]} if callable(sweep) else sweep)
    assert not FITS


def test_feature_noise_is_normal_with_the_levels_deviation_and_spares_the_labels_and_the_test_rows():
    data = table((1400, 600))
    plain, low, high = (
        record_first_repeat(data, sweep) for sweep in (None, "feature_noise=0.5", "feature_noise=2")
    )
    assert kstest((low.x - plain.x).ravel(), norm(0, 0.5).cdf).pvalue > 0.01
    assert np.allclose(high.x - plain.x, 4 * (low.x - plain.x))
    assert np.array_equal(low.y, plain.y) and np.array_equal(low.x_test, plain.x_test)


def test_outliers_replace_that_share_of_the_rows_and_a_higher_level_the_same_and_more():
    data = table((1400, 600))
    plain, low, high = (record_first_repeat(data, sweep) for sweep in (None, "outliers=0.1", "outliers=0.5"))
    is_low_outlier, is_high_outlier = ((changed.x != plain.x).any(axis=1) for changed in (low, high))
    assert (is_low_outlier.sum(), is_high_outlier.sum()) == (140, 700)
    assert np.array_equal(low.x[is_low_outlier], high.x[is_low_outlier])
    assert kstest(high.x[is_high_outlier].ravel(), norm(0, 10).cdf).pvalue > 0.01
    assert np.array_equal(high.y, plain.y) and np.array_equal(high.x_test, plain.x_test)


@pytest.mark.parametrize("condition", ["feature_noise", "outliers"])
def test_the_level_0_has_the_plain_runs_rows_and_a_negative_level_is_refused(condition):
    options = {"datasets": "sklearn-iris", "repeats": 1, "dry_run": True}
    manifest = resolve_study(load_study_config(None, options | {"sweep": f"{condition}=0,0.1"})).manifest
    unchanged, changed = (level.datasets["sklearn-iris"].fingerprint for level in manifest.sweep.levels)
    assert changed != unchanged == manifest.datasets["sklearn-iris"].fingerprint
    with pytest.raises(ValueError, match="takes levels from 0"):
        load_study_config(None, options | {"sweep": f"{condition}=-0.1"})
