"""Users' own resamplers."""

import numpy as np
import pytest
from imblearn.over_sampling import ADASYN
from imblearn.under_sampling import RandomUnderSampler

from sigtron_bench import run_study
from sigtron_bench.errors import InputError
from tests.runs.commands import plan, run
from tests.shortcuts import workers_in_this_process
from tests.toy_data import build_model, get_training_rows, make_rare_dataset, make_toy_dataset, run_search

DATA = make_rare_dataset(120, 20)
CONFIG = """
datasets = ["sklearn-breast-cancer"]
models = ["logistic-lbfgs+mine", "logistic-lbfgs"]
repeats = 1
lambdas = [1]
own_remedies = [{ name = "mine", sampler = "%s.Halving", params = { step = %d } }]
"""
SAMPLER = """
class Halving:
    def __init__(self, step):
        self.step = step

    def fit_resample(self, x, y):
        return x[:: self.step], y[:: self.step]
"""


def with_sampler(sampler, spec="logistic-lbfgs+mine", **entry):
    return build_model(spec, lambdas=[1], own_remedies=[{"name": "mine", "sampler": sampler, **entry}])


def test_the_rows_are_the_samplers_own_with_the_positive_class_as_1():
    (remedy,) = with_sampler("imblearn.over_sampling.ADASYN", params={"n_neighbors": 3}).remedies
    ours = remedy.transform_rows(get_training_rows(DATA), 7)
    x, y = ADASYN(n_neighbors=3, random_state=7).fit_resample(DATA.x_train, 1 - DATA.y_train)
    np.testing.assert_array_equal(ours.x, x)
    np.testing.assert_array_equal(ours.y, 1 - y)


@pytest.mark.parametrize("sampler", [RandomUnderSampler, RandomUnderSampler()])
def test_it_follows_the_seed(sampler):
    (remedy,) = with_sampler(sampler).remedies
    first, again, other = (
        remedy.transform_rows(get_training_rows(make_toy_dataset(classes=3)), seed).x for seed in (0, 0, 1)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


class Recording:
    seen = []  # noqa: RUF012

    def fit_resample(self, x, y):
        Recording.seen.append(set(x[:, 0]))
        return x, y


def test_it_sees_no_held_out_row():
    Recording.seen.clear()
    run_search(with_sampler(Recording, "sic:1/2,2+mine+threshold"), DATA, "balanced_accuracy")
    *folds, refit = Recording.seen
    assert refit == set(DATA.x_train[:, 0])
    assert sorted(value for fold in folds for value in refit - fold) == sorted(refit)


class Returning:
    def __init__(self, fault):
        self.fault = fault

    def fit_resample(self, x, y):
        return {
            "rows of 4 features": (x[:, :2], y),
            "NaN": (x * np.nan, y),
            "a label that it wasn't given": (x, y + 1),
            "fewer than two classes": (x[y == 0], y[y == 0]),
        }[self.fault]


@pytest.mark.parametrize(
    "fault", ["rows of 4 features", "NaN", "a label that it wasn't given", "fewer than two classes"]
)
def test_what_it_returns_is_checked(fault):
    with pytest.raises(ValueError, match=fault):
        run_search(with_sampler(Returning(fault)), DATA)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"name": "smote"}, "'smote' is taken"),
        ({"name": "a+b"}, "must be a letter followed by"),
        ({"sampler": "sklearn.svm.SVC"}, "needs the method fit_resample"),
        ({"sampler": "imblearn.nothing"}, "can't be imported"),
        ({"params": {"neighbours": 3}}, "can't be built.*neighbours"),
    ],
)
def test_a_wrong_entry_is_refused_before_any_fit(entry, message):
    with pytest.raises(InputError, match=message):
        run_study(own_remedies=[{"name": "mine", "sampler": ADASYN, **entry}], dry_run=True)


@workers_in_this_process()
def test_where_it_fails_the_cause_is_given_and_the_other_scores_finish():
    sampler = {"name": "big", "sampler": "imblearn.over_sampling.SMOTE", "params": {"k_neighbors": 40}}
    options = {"datasets": ["sklearn-wine", "sklearn-breast-cancer"], "repeats": 1, "lambdas": [1]}
    with pytest.warns(UserWarning, match=r"on sklearn-wine: .*\+big can't resample a fold .*n_neighbors"):
        results = run_study(
            models=["logistic-lbfgs+big", "logistic-lbfgs"], own_remedies=[sampler], **options
        )
    assert results.table().count().to_dict() == {"logistic-lbfgs": 2, "logistic-lbfgs+big": 1}


@pytest.mark.slow
def test_editing_its_code_or_params_reuses_no_score_and_shows_no_old_one(tmp_path, monkeypatch):
    module = f"sampler_{tmp_path.name}"
    source, config, out = tmp_path / f"{module}.py", tmp_path / "mine.toml", tmp_path / "out"
    source.write_text(SAMPLER)
    config.write_text(CONFIG % (module, 2))
    run(config, out)
    assert plan(config, out).missing_count == 0
    config.write_text(CONFIG % (module, 3))
    assert plan(config, out).missing_count == 1
    config.write_text(CONFIG % (module, 2))
    source.write_text(SAMPLER + "# edited")
    assert plan(config, out).missing_count == 1
    assert set(run(config, out, models=["logistic+mine"]).scores["model"]) == {
        "logistic+mine",
        "logistic-lbfgs",
    }


class Unconventional:
    """As smote_variants' samplers are: the constructor turns its arguments into other things."""

    def __init__(self, rows=40, options=None, random_state=None, **ignored):
        self.rows, self.options = rows, dict(options or {})
        self.seed, self.random_state = random_state, np.random.RandomState(random_state)

    def get_params(self, deep=False):
        return {"rows": self.rows, "options": self.options, "random_state": self.seed, "class_name": "mine"}

    def set_params(self, **params):
        vars(self).update(params)

    def fit_resample(self, x, y):
        retained = self.random_state.permutation(len(y))[: self.rows]
        return x[retained], y[retained]


@pytest.mark.parametrize(
    ("sampler", "params"),
    [(Unconventional, {"rows": 60}), (Unconventional(), {"rows": 60}), (Unconventional(60), {})],
)
def test_a_sampler_that_breaks_scikit_learns_conventions_follows_the_seed_too(sampler, params):
    (remedy,) = with_sampler(sampler, params=params).remedies
    expected, _ = Unconventional(60, random_state=7).fit_resample(DATA.x_train, DATA.y_train)
    np.testing.assert_array_equal(remedy.transform_rows(get_training_rows(DATA), 7).x, expected)
