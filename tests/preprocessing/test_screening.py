"""Copies, groups and drift decide the split, and a table without them keeps its own."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score
from sklearn.neighbors import KNeighborsClassifier

from benchmarks.fit_screening import find_change, generate_table
from sigtron_bench import load_data
from sigtron_bench.datasets.user_file import load_file, load_for_fit
from sigtron_bench.errors import InputError
from sigtron_bench.evaluation.folds import FoldRule, make_inner_folds
from sigtron_bench.readers.spec import DataFile
from tests.generated_tables import (
    copy_some_rows,
    generate_bursts,
    generate_leak,
    generate_noise,
    generate_patients,
    generate_signal,
    oversample,
)


def load_table(table=None, seed=0, **options):
    return load_file(DataFile(path=table, **options), seed)


def count_shared_rows(first, second):
    return len(set(map(bytes, first)) & set(map(bytes, second)))


def assert_inner_folds_share_no_row(dataset):
    for split in dataset.splits:
        for training, validation in make_inner_folds(split, FoldRule(stratify=True), dataset.grouping):
            assert count_shared_rows(split.x_train[training], split.x_train[validation]) == 0


def score_nearest_neighbor(dataset):
    """Return the pooled balanced accuracy of a model that memorizes its training rows."""
    predicted = [
        KNeighborsClassifier(1).fit(split.x_train, split.y_train).predict(split.x_test)
        for split in dataset.splits
    ]
    return balanced_accuracy_score(
        np.hstack([split.y_test for split in dataset.splits]), np.hstack(predicted)
    )


@pytest.mark.parametrize("column_index", [0, 3, 4, 11, 12, 19])
def test_rows_that_differ_in_any_one_column_are_no_copies(column_index):
    rows = np.random.default_rng(0).normal(size=(100, 20))
    table = pd.DataFrame(np.tile(rows, (2, 1))).add_prefix("x").assign(label=np.arange(200) % 2)
    assert "100 of the 200 rows" in " ".join(load_table(table).split_reasons)
    table.iloc[100:, column_index] += 1
    assert "repeat another row" not in " ".join(load_table(table).split_reasons)


def generate_bookings(row_count=3000):
    """Return independent rows of dependent discrete columns, of which most recur by chance."""
    random = np.random.default_rng(0)
    product = random.zipf(2, row_count).clip(max=12)
    return pd.DataFrame(
        {
            "product": [f"p{index}" for index in product],
            "price": 9.5 * product,
            "nights": random.poisson(product),
            "age": np.where(product == 1, 36, random.integers(20, 60, row_count)),
            "y": (random.random(row_count) < 0.05).astype(int),
        }
    )


TABLES_WITH_COPIES = {
    "oversampled": lambda: oversample(generate_noise()),
    "a tenth": lambda: copy_some_rows(generate_noise()),
    "appended twice": lambda: pd.concat([generate_noise(200)] * 2),
    "few rows many times": lambda: oversample(generate_noise(positive_share=0.015), 30),
    "with new identifiers": lambda: oversample(generate_noise()).reset_index(names="id"),
    "one measurement": lambda: oversample(generate_noise().round({"x1": 0})[["x0", "x1", "y"]]),
    "flags": lambda: copy_some_rows(
        pd.DataFrame(np.random.default_rng(0).integers(2, size=(600, 25)))
        .add_prefix("x")
        .rename(columns={"x24": "y"})
    ),
}


@pytest.mark.parametrize("options", [{}, {"outer_folds": 3}])
@pytest.mark.parametrize("name", TABLES_WITH_COPIES)
def test_copies_stay_in_one_outer_and_one_inner_fold(name, options):
    table = TABLES_WITH_COPIES[name]()
    dataset = load_table(table, **options)
    assert [count_shared_rows(split.x_train, split.x_test) for split in dataset.splits] == [0] * len(
        dataset.splits
    )
    assert_inner_folds_share_no_row(dataset)
    (reason,) = dataset.split_reasons
    assert reason.startswith(f"{table.filter(regex='^[xy]').duplicated().sum()} of the {len(table)} rows")
    assert reason in dataset.notes and not dataset.warnings


TABLES_WITH_EQUAL_ROWS = {
    "dependent columns": generate_bookings,
    "one-hot columns": lambda: pd.get_dummies(
        generate_bookings()[["product", "nights", "y"]].astype({"nights": str})
    ),
    "a frequent row of zeros": lambda: generate_noise().mask(generate_noise(seed=1)["x0"] > 0, 0, axis=0),
    "two copies": lambda: copy_some_rows(generate_noise(), 2 / 600),
}


@pytest.mark.parametrize("name", TABLES_WITH_EQUAL_ROWS)
def test_rows_that_are_equal_by_chance_keep_the_split(name):
    table = TABLES_WITH_EQUAL_ROWS[name]()
    assert table.duplicated().any()
    assert load_table(table, target="y").grouping is None


def test_a_test_file_is_not_changed_and_its_copies_get_a_warning():
    table = oversample(generate_noise())
    training, test = table[:600], table[600:]
    dataset = load_table(training, test=test, features="basic")
    expected = (test - training.mean()) / training.std()
    np.testing.assert_allclose(dataset.x_test, expected.drop(columns="y"), atol=1e-9)
    assert_inner_folds_share_no_row(dataset)
    copy_count = len(test.merge(training.drop_duplicates()))
    assert f"Of the {len(test)} test rows, {copy_count} equal a training row" in dataset.warnings[0]
    assert not load_table(training, test=oversample(generate_noise(seed=1))).warnings


def test_copies_in_one_of_several_predefined_splits_stay_in_one_inner_fold():
    test = generate_noise(100, seed=1)
    dataset = load_table(splits=[(generate_noise(), test), (oversample(generate_noise()), test)])
    assert_inner_folds_share_no_row(dataset)
    assert set(dataset.splits[0].groups_test).isdisjoint(dataset.splits[1].groups_test)


def test_copies_join_the_groups_that_they_lie_in():
    table = oversample(generate_noise(), 1)
    table.insert(0, "batch", np.arange(len(table)) // 2)
    dataset = load_table(table, group="batch", outer_folds=3)
    for split in dataset.splits:
        assert count_shared_rows(split.x_train, split.x_test) == 0
    for lines in dataset.test_lines:
        assert set(table["batch"].iloc[lines]).isdisjoint(table["batch"].drop(lines))


def test_copies_within_the_users_groups_change_nothing():
    table = oversample(generate_patients())
    assert not load_table(table, group="patient_id").split_reasons


def test_copies_of_too_few_rows_are_refused_with_the_cause():
    table = pd.concat([generate_noise(100).assign(y=[1, 1] + [0] * 98)] * 3)
    with pytest.raises(InputError, match=r"'1' has 2 groups.*200 of the 300 rows"):
        load_table(table, outer_folds=5)


@pytest.mark.parametrize(
    ("generate", "option", "column"),
    [(generate_patients, "group", "patient_id"), (generate_bursts, "time", "date")],
)
def test_run_fit_and_load_data_split_as_with_the_option(generate, option, column):
    table = generate()
    expected = load_table(table, outer_folds=5, **{option: column})
    assert load_table(table, outer_folds=5).compute_fingerprint() == expected.compute_fingerprint()
    assert (
        load_for_fit(DataFile(path=table, outer_folds=5), 0)[0].compute_fingerprint()
        == expected.compute_fingerprint()
    )
    assert load_data(table).fingerprint() == load_data(table, **{option: column}).fingerprint()
    assert score_nearest_neighbor(expected) == pytest.approx(0.5, abs=0.1)

    forced = load_table(table, outer_folds=5, keep=column)
    assert forced.grouping is None and "As --keep asks" in forced.split_reasons[0]
    assert forced.x_train.shape[1] > expected.x_train.shape[1]


def test_a_dropped_identifier_still_groups_without_keep():
    table = generate_patients()
    assert score_nearest_neighbor(load_table(table, drop="patient_id", outer_folds=5)) < 0.6
    assert score_nearest_neighbor(load_table(table, drop="patient_id", keep="patient_id")) > 0.95


def test_groups_are_found_among_copies_and_in_the_training_file_of_a_pair():
    assert "--group patient_id" in load_table(oversample(generate_patients())).split_reasons[0]
    table = generate_patients()
    is_test = table["patient_id"] < "P3"
    dataset = load_table(table[~is_test], test=table[is_test])
    assert np.array_equal(dataset.splits[0].groups_train, pd.factorize(table["patient_id"][~is_test])[0])
    assert not dataset.warnings


def test_the_strongest_evidence_decides_and_the_other_column_is_named():
    table = generate_bursts()
    # The rows of a customer are neighbours in time, but agree only as far as their period does.
    table.insert(0, "customer_id", [f"C{index // 2}" for index in range(len(table))])
    (reason,) = load_table(table).split_reasons
    assert "--time date" in reason and "weaker evidence that rows with the same 'customer_id'" in reason
    assert (
        load_table(table, keep="date").compute_fingerprint()
        == load_table(table, group="customer_id").compute_fingerprint()
    )

    table["customer_id"] = "C" + (table.groupby("y").cumcount() // 12 * 2 + table["y"]).astype(str)
    (reason,) = load_table(table).split_reasons
    assert "--group customer_id" in reason and "weaker evidence that the class depends" in reason


def test_explicit_groups_take_precedence_and_drift_gets_a_warning():
    table = generate_bursts()
    dataset = load_table(table.assign(shop=table.index % 50), target="y", group="shop")
    assert dataset.grouping == "group" and "Use --time date" in dataset.warnings[0]
    assert "no drift" not in " ".join(dataset.notes)


def test_patients_that_were_copied_under_new_identifiers_stay_in_one_fold():
    table = generate_patients()
    copies = table[table["y"] == 1].assign(patient_id=lambda rows: rows["patient_id"] + "b")
    for split in load_table(pd.concat([table, copies]), outer_folds=3).splits:
        assert count_shared_rows(split.x_train, split.x_test) == 0


def test_a_split_by_time_that_cannot_be_made_is_refused_with_the_options():
    table = generate_bursts()
    table.loc[7, "date"] = None
    with pytest.raises(InputError, match=r"position 7.*not a time.*--keep date.*--group or --time.*--drop"):
        load_table(table)
    assert load_table(table, keep="date").grouping is load_table(table, drop="date").grouping is None


def test_fit_refuses_a_leak_until_the_user_decides_and_load_data_warns():
    table = generate_leak()
    with pytest.raises(InputError, match=r"--drop closed_reason.*--keep closed_reason"):
        load_for_fit(DataFile(path=table), 0)
    with pytest.warns(UserWarning, match='`drop="closed_reason"`'):
        load_data(table)
    for option, width in [("drop", 5), ("keep", 7)]:
        dataset, rows, _ = load_for_fit(DataFile(path=table, **{option: "closed_reason"}), 0)
        assert (rows.x_train.shape[1], dataset.warnings) == (width, ())


def test_fit_refuses_flags_that_imply_the_class_until_keep_names_each():
    table = generate_signal()
    causes = np.where(table["y"], table.index % 3, -1)
    table = table.assign(worn=causes == 0, hot=causes == 1, bent=causes == 2)
    with pytest.raises(InputError, match="each of 'hot' and 'bent' implies"):
        load_for_fit(DataFile(path=table, target="y", keep="worn"), 0)
    assert not load_for_fit(DataFile(path=table, target="y", keep=["worn", "hot", "bent"]), 0)[0].warnings


def test_a_sample_of_a_large_table_gives_the_same_findings(monkeypatch):
    monkeypatch.setattr("sigtron_bench.datasets.screening._MAX_ENCODED_ROW_COUNT", 200)
    assert "--group patient_id" in load_table(generate_patients()).split_reasons[0]
    assert "repeat another row" in load_table(copy_some_rows(generate_noise())).split_reasons[0]
    assert "'closed_reason'" in load_table(generate_leak()).warnings[0]
    # The flag's precision is 50% in the table, and 98% in a sample with equally many rows of each class.
    table = generate_noise(5000, 0.02)
    assert not load_table(table.assign(alarm=table["y"] | (table.index % 50 == 0)), target="y").warnings


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"features": "basic"}, "34ec22930c6b9fcb23b75621b8bf5b04"),
        ({"outer_folds": 5}, "2b2793120a32caa15998aaa0115e5858"),
    ],
)
def test_a_table_without_findings_keeps_the_fingerprint_of_format_5(options, expected):
    assert load_table(generate_signal(), **options).compute_fingerprint() == expected


@pytest.mark.slow
def test_ordinary_tables_keep_their_split_and_none_is_refused():
    changes = {seed: find_change(path=generate_table(seed, max_row_count=500)) for seed in range(2000, 2050)}
    assert len([*filter(None, changes.values())]) <= 1, changes


def test_one_test_file_may_have_the_only_row_of_a_class():
    table = generate_noise(90).assign(y=["a", "b", "b"] * 29 + ["a", "b", "c"])
    folds = np.arange(90) // 30
    pairs = [(table[folds != fold], table[folds == fold]) for fold in range(3)]
    for ordered_pairs in (pairs, pairs[::-1]):
        dataset = load_table(splits=ordered_pairs)
        for split, (training, test) in zip(dataset.splits, ordered_pairs, strict=True):
            assert np.array(dataset.classes)[split.y_train].tolist() == training["y"].tolist()
            assert np.array(dataset.classes)[split.y_test].tolist() == test["y"].tolist()
    with pytest.raises(InputError, match="'c' of a test file is not a class of any training file"):
        load_table(splits=pairs[2:])
