"""What public data files do that a clean table doesn't."""

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def plain(churn):
    return churn[["age", "score", "churned"]]


def join_notes(data):
    return " ".join(data.notes)


@pytest.mark.parametrize(("tick", "gap"), [("x", ""), ("1", ""), ("2.5", "-"), ("t", "?")])
def test_one_value_among_blanks_is_present_or_absent(plain, load, tick, gap):
    is_ticked = np.arange(40) % 3 == 0
    data = load(plain.assign(age=np.where(is_ticked, tick, gap)), features="basic")
    assert data.fingerprint() == load(plain.assign(age=1 * is_ticked), features="basic").fingerprint()
    assert "Encoded as present or absent: 'age'." in data.notes


@pytest.mark.parametrize(
    "write",
    [
        lambda f: f.to_csv(),
        lambda f: f.to_csv(index_label=False),
        lambda f: f.to_csv(index_label="Unnamed: 0.1"),
        lambda f: f.to_parquet(),
    ],
)
def test_a_shuffled_index_is_left_out(plain, load, write):
    shuffled = plain.sample(frac=1, random_state=0)
    assert load(write(shuffled)).fingerprint() == load(shuffled).fingerprint()


def test_labels_match_but_for_a_final_dot(plain, load, save):
    dotted = plain.assign(churned=plain.churned + ".")
    clean = load(plain, test=save(plain, "test.csv"))
    for training, test in [(plain, dotted), (dotted, plain)]:
        data = load(training, test=save(test, "test.csv"), positive="yes")
        assert (
            data.fingerprint() == clean.fingerprint()
            and "of test.csv is not among the training labels" in join_notes(data)
        )
    joined = load(pd.concat([plain, dotted]))
    assert joined.fingerprint() == load(pd.concat([plain, plain])).fingerprint()


SCATTERED = np.random.default_rng(0).permutation(10**5)[:200]
NAMES = [f"name {number % 45}" for number in SCATTERED]


@pytest.mark.parametrize(
    ("name", "values", "note"),
    [
        ("EmployeeNumber", SCATTERED, "Left out as identifiers: 'EmployeeNumber'"),
        ("userid", SCATTERED, "Left out as identifiers: 'userid'"),
        ("Surname", NAMES, "Left out as identifiers: 'Surname'"),
        ("Reynolds number", SCATTERED, "--drop leaves out: 'Reynolds number'"),
        ("street name", NAMES, "--drop leaves out: 'street name'"),
        ("rank", np.sort(SCATTERED), "--drop leaves out: 'rank'"),
        ("price", SCATTERED, None),
        ("loan", SCATTERED, "--drop leaves out: 'loan'"),
        ("loan", SCATTERED * 100, None),
        ("country", NAMES, None),
    ],
)
def test_an_identifier_is_left_out_or_pointed_out(load, name, values, note):
    text = join_notes(load(pd.DataFrame({"x": SCATTERED / 7, name: values, "y": ["a", "b"] * 100})))
    assert note in text if note else "identifiers" not in text


def test_a_first_column_of_distinct_numbers_is_pointed_out(churn, load):
    text = churn[["customer_id", "score", "churned"]].to_csv(index=False, header=False)
    assert "These may be identifiers, which --drop leaves out: column 1." in load(text).notes


@pytest.mark.parametrize("target", ["churned", "region"])
def test_a_word_that_is_taken_as_missing_is_named(plain, load, target):
    frame = plain.assign(region=["EU", "NA", "APAC", "EU", ""] * 8)
    note = "In 'region', a cell with 'NA' counts as missing. With --categorical it is a category."
    assert note in load(frame, target=target).notes
    assert "counts as missing" not in join_notes(load(frame, target=target, categorical="region"))


def test_the_width_of_letters_counts_as_little_as_their_case(churn, load):
    text = churn.to_csv(index=False).replace("New York", "ＮＥＷ　Ｙｏｒｋ", 4).replace("yes", "ｙｅｓ", 2)
    data = load(text.replace("churned", "ｃｈｕｒｎｅｄ"), target="churned")
    assert data.fingerprint() == load(churn).fingerprint() and data.classes == ("yes", "no")
    assert "'city' (4 categories)" in join_notes(load(text, categorical="city"))
