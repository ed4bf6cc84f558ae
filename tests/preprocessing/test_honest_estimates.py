import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn import datasets
from sklearn.linear_model import LogisticRegression

from sigtron_bench import load_data
from sigtron_bench.cli.datasets import describe
from sigtron_bench.errors import InputError


def generate_noise(rows=400, columns=3, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.normal(size=(rows, columns)).round(4)).add_prefix("x")
    return frame.assign(y=np.where(random.random(rows) < 0.3, "yes", "no"))


def generate_visits(name="patient_id", mark=lambda patient: 1000 + patient):
    """A coin is tossed once for each patient."""
    patient = np.random.default_rng(0).permutation(np.arange(400) // 8)
    return (
        generate_noise()
        .drop(columns="y")
        .assign(**{name: mark(patient)}, y=generate_noise(50).y.to_numpy()[patient])
    )


def generate_dated(is_reversed=True):
    frame = generate_noise().drop(columns="y")
    is_late = is_reversed & (frame.index >= 280)
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.index // 2, "D")
    rule = (frame.x0 + frame.x1 > 0) != is_late
    return frame.assign(day=days, y=np.where(rule, "yes", "no")).sample(frac=1, random_state=0)


def compute_accuracy(data):
    scores = [
        LogisticRegression(C=100).fit(s.x_train, s.y_train).score(s.x_test, s.y_test) for s in data.splits
    ]
    return np.mean(scores)


def test_outer_folds_test_each_row_once_and_fit_within_their_training_rows(dataset, load, save):
    frame = generate_noise(60).assign(word=["a", "b", "c"] * 20, gap=[np.nan, *range(59, 0, -1)])
    frame = frame.assign(gap=frame.gap**0.5, row=np.arange(60))
    data = dataset(frame, target="y", outer_folds=4, group="row")
    assert sorted(np.concatenate([split.groups_test for split in data.splits])) == list(range(60))
    for split in data.splits:
        test = save(frame.iloc[split.groups_test], "test.csv")
        apart = load(frame.iloc[split.groups_train], test=test, target="y", drop="row")
        assert np.array_equal(split.x_train, apart.x_train) and np.array_equal(split.x_test, apart.x_test)
    plain = dataset(frame, target="y", outer_folds=4, drop="row")
    assert (plain.grouping, plain.splits[0].groups_train, data.grouping) == (None, None, "group")
    assert [s.x_test.tolist() for s in plain.splits] == [s.x_test.tolist() for s in data.splits]


@pytest.mark.parametrize("options", [{}, {"outer_folds": 5}])
def test_groups_end_the_reward_for_remembering_them(dataset, options):
    leaky, honest = (
        dataset(generate_visits(), keep="patient_id", **options),
        dataset(generate_visits(), group="patient_id", **options),
    )
    assert compute_accuracy(leaky) > 0.95 and compute_accuracy(honest) < 0.8 and honest.x_train.shape[1] == 3
    assert all(set(split.groups_train).isdisjoint(split.groups_test) for split in honest.splits)
    assert dataset(generate_visits(), **options).compute_fingerprint() == honest.compute_fingerprint()


def test_time_shows_a_rule_that_reverses(dataset):
    shuffled, honest = dataset(generate_dated(), drop="day"), dataset(generate_dated(), time="day")
    assert compute_accuracy(shuffled) > 0.55 and compute_accuracy(honest) < 0.1
    assert (
        dataset(generate_dated()).compute_fingerprint() == honest.compute_fingerprint()
        and not honest.warnings
    )
    folds = dataset(generate_dated(), time="day", outer_folds=4)
    assert folds.grouping == "time" and [len(split.y_train) for split in folds.splits] == [80, 160, 240, 320]
    assert all(split.groups_train.max() < split.groups_test.min() for split in folds.splits)


def test_dates_without_drift_get_a_note_only(dataset):
    data = dataset(generate_dated(is_reversed=False))
    assert not data.warnings and "--time day" in data.notes[-1]


DAYS = pd.Series(pd.date_range("1999-10-03 09:00", periods=40, freq="33D"))


@pytest.mark.parametrize(
    "times",
    [
        *(
            DAYS.dt.strftime(pattern)
            for pattern in [
                "%d.%m.%Y",
                "%d/%m/%y",
                "%m/%d/%Y %I:%M %p",
                "%d %b %Y",
                "%b-%y",
                "%m.%Y",
                "%Y%m%d",
            ]
        ),
        [f"2024-01-01T12:00+{minutes // 60:02}:{minutes % 60:02}" for minutes in range(400, 0, -10)],
        [f"{number},5" for number in range(40)],
    ],
    ids=lambda times: times[0],
)
def test_times_are_put_in_order_however_they_are_written(fit, times):
    frame = generate_noise(40).assign(when=times).sample(frac=1, random_state=0)
    assert fit(frame, target="y", time="when").groups.tolist() == [*frame.index]


def test_few_positives_give_fewer_folds(dataset):
    data = dataset(generate_noise(60).assign(y=["yes"] * 3 + ["no"] * 57), outer_folds=5)
    assert [(split.y_test == 0).sum() for split in data.splits] == [1, 1, 1]
    assert "fewer than 5 folds" in " ".join(data.notes)


def test_the_folds_share_out_the_class_that_is_asked_for(dataset):
    data = dataset(generate_noise(60).assign(y=[*"abc"] * 20), outer_folds=5, positive="b")
    assert [np.bincount(split.y_test).tolist() for split in data.splits] == [[4, 8]] * 5


def test_rows_without_a_group_are_each_their_own(fit):
    frame = generate_noise(9).assign(shop=["A", "", "a ", "?", "b", "B", "c", "d", "c"], y=[0, 1, 1] * 3)
    assert fit(frame, target="y", group="shop").groups.tolist() == [0, 4, 0, 5, 1, 1, 2, 3, 2]


TWO_POSITIVES = ["yes" if row in (5, 30) else "no" for row in range(40)]


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"churned": TWO_POSITIVES}, {"outer_folds": 5}, "'yes' has 2 rows.* at least 3 rows"),
        ({"churned": TWO_POSITIVES}, {"group": "customer_id"}, "'yes' has 2 groups.* at least 3 groups"),
        ({"churned": TWO_POSITIVES}, {"time": "joined"}, "'yes' has 2 times.* three periods"),
        ({"joined": ["01/02/2024", "02/01/2024"] * 20}, {"time": "joined"}, "day or the month first"),
        ({}, {"time": "income"}, "line 5, column 'income': '' is not a time"),
        ({}, {"time": "city"}, "line 2, column 'city'.* is not a time"),
        ({}, {"group": "churned"}, "both the target and `group`"),
        ({}, {"group": "city", "time": "joined"}, "`group` or `time`, not both"),
        ({}, {"outer_folds": 3, "test_size": 0.5}, "`outer_folds` or `test_size`, not both"),
        ({}, {"outer_folds": 1}, "outer_folds can't be 1"),
    ],
)
def test_what_cant_be_split_is_refused(churn, load, changes, options, cause):
    with pytest.raises(InputError, match=cause):
        load(churn.assign(**changes), **options)


def test_the_options_reach_the_command_and_load_data(dataset, save):
    data = dataset(generate_visits(), group="patient_id", outer_folds=3)
    assert np.array_equal(load_data(**json.loads(json.dumps(data.read_with))).x_test, data.splits[0].x_test)
    arguments = ["--data", str(save(generate_visits())), "--group", "patient_id", "--outer-folds", "3"]
    assert data.compute_fingerprint() in CliRunner().invoke(describe, arguments).output


def test_a_test_file_that_isnt_apart_is_warned_of(dataset, save):
    frame = generate_dated().sort_values("day")
    for option, fault in [("time", "1 test row has no later"), ("group", "1 test row has the same")]:
        (warning,) = dataset(frame[:201], test=save(frame[201:], "test.csv"), **{option: "day"}).warnings
        assert fault in warning
        assert not dataset(frame[:200], test=save(frame[200:], "test.csv"), **{option: "day"}).warnings


@pytest.mark.parametrize(
    ("name", "mark", "options"),
    [
        ("patient_id", lambda patient: patient, {"drop": "patient_id"}),
        ("Subject", lambda patient: patient, {}),
        ("ward", lambda patient: [f"w{number}" for number in patient], {}),
        ("height", lambda patient: 150 + patient / 1.3, {}),
    ],
)
def test_other_marks_of_an_individual_decide_the_split(dataset, name, mark, options):
    detected = dataset(generate_visits(name, mark), **options)
    assert (
        detected.compute_fingerprint()
        == dataset(generate_visits(name, mark), group=name).compute_fingerprint()
    )
    assert f"--group {name}" in detected.split_reasons[0] and not detected.warnings


@pytest.mark.parametrize(
    "restate",
    [
        lambda is_yes, x: np.where(is_yes, np.where(x > 0, "price", "moved"), "open"),
        lambda is_yes, x: np.where(is_yes, np.where(x > 0, "price", "moved"), ""),
        lambda is_yes, x: np.where(is_yes, "x", ""),
        lambda is_yes, x: np.where(is_yes, x, 0),
        lambda is_yes, x: np.where(is_yes, np.nan, x),
        lambda is_yes, x: 10 * is_yes + x,
    ],
)
def test_a_column_that_restates_the_target_is_named(dataset, restate):
    frame = generate_noise()
    frame.insert(0, "closed reason", restate(frame.y == "yes", generate_noise(seed=1).x0))
    (warning,) = dataset(frame).warnings
    assert "--drop 'closed reason'" in warning and not dataset(frame, drop="closed reason").warnings


SOUND = {
    "iris": lambda: datasets.load_iris(as_frame=True).frame,
    "setosa": lambda: datasets.load_iris(as_frame=True).frame.replace({"target": {2: 1}}),
    "wine": lambda: datasets.load_wine(as_frame=True).frame,
    "breast cancer": lambda: datasets.load_breast_cancer(as_frame=True).frame,
    "few values": lambda: generate_noise().round(),
    "one coarse column": lambda: generate_noise(columns=1).round(2),
    "shops that don't matter": lambda: (
        generate_noise().assign(shop_id=np.arange(400) % 40, z=generate_noise().y).drop(columns="y")
    ),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_file_gets_no_warning(dataset, name):
    data = dataset(SOUND[name]())
    assert (data.warnings, data.grouping) == ((), None)


def test_flags_that_each_imply_the_class_are_named(dataset):
    frame = generate_noise()
    cause = np.where(frame.y == "yes", frame.index % 3, -1)
    flags = {"worn": cause == 0, "hot": np.where(cause == 1, "x", ""), "red": (frame.x0 > 1).astype(int)}
    (warning,) = dataset(frame.assign(**flags), target="y").warnings
    assert "'worn' and 'hot' implies the rarer class" in warning
    assert not dataset(frame.assign(**flags), target="y", drop="hot").warnings  # a third is not most


def test_the_saved_model_uses_the_columns_that_the_folds_used(fit):
    # Under half of all rows have a town of their own, but over half of a fold's.
    frame = generate_noise().assign(town=[f"t{row // 2 % 195}" for row in range(400)])
    fitted = fit(frame, target="y", outer_folds=5)
    assert {split.x_train.shape[1] for split in fitted.dataset.splits} == {3}
    assert fitted.preprocessor.feature_names == ("x0", "x1", "x2")
    assert "Left out as identifiers: 'town'" in " ".join(fitted.dataset.notes)


def test_a_column_that_the_majority_of_folds_use_is_saved_and_noted(fit):
    fitted = fit(generate_noise().assign(rare=[1] + [0] * 399), target="y", outer_folds=5)
    assert "rare" in fitted.preprocessor.feature_names and "'rare' (4 of 5)" in " ".join(fitted.dataset.notes)


def test_free_text_is_not_supported_and_gives_no_duplicates(dataset):
    frame = generate_noise()[["y"]].assign(
        text=[f"this is message number {row} of many" for row in range(400)]
    )
    with pytest.raises(InputError, match=r"free text, which is not supported: 'text'\.$"):
        dataset(frame, target="y")
    forced = dataset(frame, target="y", keep="text")
    assert "Free text is not supported" in " ".join(forced.notes)
    assert "a training row" not in " ".join(forced.notes + forced.warnings)


@pytest.mark.parametrize("name", ["DOB", "birth_date", "Date of Birth"])
def test_a_date_of_birth_is_not_suggested_as_the_time(dataset, name):
    data = dataset(generate_dated().rename(columns={"day": name}))
    assert "--time" not in " ".join(data.notes + data.warnings)


def test_drift_is_found_whether_or_not_the_date_is_a_feature(dataset):
    for features in ("basic", "full"):
        assert dataset(generate_dated(), features=features).grouping == "time"
        assert dataset(generate_dated(is_reversed=False), features=features).grouping is None
