import json

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from sigtron_bench import load_data
from sigtron_bench.datasets.info import describe_dataset
from sigtron_bench.datasets.user_file import load_file
from sigtron_bench.readers.spec import DataFile


def test_features_are_what_scikit_learn_makes(churn, load, save):
    train, test = churn[:30], churn[30:].copy()
    test.loc[31, "age"], test.loc[32, "city"], test.loc[33, "city"] = np.nan, "Rome", None
    shuffled = test.iloc[:, ::-1].drop(columns="joined").rename(columns=str.upper)
    dataset = load(train, test=save(shuffled, "test.csv"), features="basic")

    cities, numbers = train.city.value_counts().index, ["age", "income", "score"]
    imputer = SimpleImputer(strategy="median").fit(train[numbers])

    def encoded(part):
        hot = [part.city.fillna(cities[0]) == city for city in cities]
        return np.column_stack([*hot, imputer.transform(part[numbers])])

    scaler, to_n_minus_1 = StandardScaler().fit(encoded(train)), np.sqrt(29 / 30)
    for x, part in [(dataset.x_train, train), (dataset.x_test, test)]:
        np.testing.assert_allclose(x, scaler.transform(encoded(part)) * to_n_minus_1, atol=1e-12)
    assert dataset.classes == ("yes", "no")
    assert dataset.y_test.tolist() == (test.churned == "no").tolist()


def test_changing_the_test_rows_changes_no_coefficient(churn, load):
    churn = churn.assign(square=np.arange(40.0) ** 2, flat=1.0, gap=np.nan, code=[1, 2] * 20)
    before = load(churn, target="churned")
    # The column `square` shows which rows were held out.
    scaled = np.concatenate([before.x_train[:, -2], before.x_test[:, -2]])
    held_out = scaled.argsort().argsort()[len(before.y_train) :]
    changed = churn.astype({"joined": str})
    changes = {
        "customer_id": 7,
        "joined": "soon",
        "city": "Rome",
        "age": 999,
        "income": np.nan,
        "flat": 5,
        "gap": 3,
    }
    changed.loc[held_out, list(changes)] = list(changes.values())
    after = load(changed, target="churned")
    assert not np.array_equal(before.x_test, after.x_test)
    assert np.array_equal(before.x_train, after.x_train)
    first, second = (LogisticRegression().fit(data.x_train, data.y_train).coef_ for data in (before, after))
    assert np.array_equal(first, second)


def test_the_split_keeps_the_classes_shares_and_follows_the_seed(churn, load):
    dataset = load(churn, test_size=0.2)
    assert np.bincount(dataset.y_test).tolist() == [2, 6]
    assert dataset.fingerprint() != load(churn, test_size=0.2, seed=1).fingerprint()


def test_read_with_gives_the_same_dataset(churn, load):
    dataset = load(churn, positive="NO", drop="age", seed=3, name="mine")
    again = load_data(**json.loads(json.dumps(dataset.read_with)))
    assert (again.fingerprint(), again.notes, again.name) == (dataset.fingerprint(), dataset.notes, "mine")
    assert again.classes == ("no", "yes")


def test_one_of_many_classes_against_the_rest(churn, load):
    assert load(churn, target="City").classes == ("New York", "São Paulo", "Zürich")
    dataset = load(churn, target=3, positive="zürich")
    assert dataset.classes == ("Zürich", "not Zürich")
    assert (dataset.y_train == 0).sum() + (dataset.y_test == 0).sum() == (churn.city == "Zürich").sum()


@pytest.mark.parametrize(
    ("labels", "options", "classes"),
    [
        (["0", "1.0", "+1", "0"], {}, ("1", "0")),
        (["10", "9", "2", "2"], {}, ("2", "9", "10")),
        (["+", "-", "-", "none"], {}, ("+", "-", "none")),
        (["NA", "EU", "eu", "EU"], {"categorical": "churned"}, ("EU", "NA", "eu")),
        ([True, False, True, True], {"positive": True}, ("True", "False")),
    ],
)
def test_labels(churn, load, labels, options, classes):
    assert load(churn.assign(churned=labels * 10), **options).classes == classes


@pytest.mark.parametrize(
    ("name", "values", "options", "note"),
    [
        ("n", range(101, 141), {}, "Left out as identifiers: 'n'"),
        ("n", range(101, 141), {"keep": "n"}, "Used as numbers: 'age' and 'n'."),
        ("mail", [f"user{n}@example.org" for n in range(40)], {}, "identifiers: 'mail'"),
        ("lipid", [n * n for n in range(40)], {}, "Used as numbers: 'age' and 'lipid'."),
        ("shopId", [11, 12, 13, 14, 15] * 8, {}, "One-hot encoded: 'shopId' (5 categories)."),
        ("doors", ["2", "4", "5more", "4", "2"] * 8, {}, "One-hot encoded: 'doors' (3 categories)."),
        (
            "start date",
            range(45000, 45200, 5),
            {"features": "basic"},
            "--features full would use: 'start date'",
        ),
        (
            "start",
            range(45000, 45200, 5),
            {},
            "may be a spreadsheet's dates, which --drop leaves out: 'start'",
        ),
        (
            "x",
            [1.5, 2.5, -999, 4, 5] * 8,
            {"missing": -999},
            "imputed with the training median, and marked by an indicator: 'x' (8 cells).",
        ),
        ("x", [0.1] * 40, {}, "Left out as constant: 'x'."),
    ],
)
def test_the_notes_describe_each_columns_encoding(churn, load, name, values, options, note):
    frame = pd.DataFrame({"age": churn.age, name: values, "churned": churn.churned})
    assert note in " ".join(load(frame, **options).notes)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_units_change_nothing(churn, load, scale):
    np.testing.assert_allclose(load(churn.assign(score=churn.score * scale)).x_train, load(churn).x_train)


def test_the_description_gives_counts_and_ratios(churn, load, save):
    dataset = load(churn)
    positive, negative = (dataset.x_train[dataset.y_train == label].mean(axis=0) for label in (0, 1))
    rsc = np.sqrt((positive @ positive + 1) / (negative @ negative + 1)) / 3
    text, info = " ".join(dataset.notes), describe_dataset(load_file(DataFile(path=save(churn)), 0))
    assert "40 rows and 7 columns" in text
    assert (
        "'yes' has 10 rows (7 for training, 3 for testing) and 'no' has 30 rows (21 for training, 9" in text
    )
    assert (*info.rc_train, *info.rsc_train) == pytest.approx((1 / 3, rsc))
