"""New rows that differ from the training rows get the same features, or a warning."""

import numpy as np
import pandas as pd
import pytest

from sigtron_bench.preprocessing.new_rows import encode_file, encode_frame
from sigtron_bench.preprocessing.preprocessor import Preprocessor
from tests.preprocessing.tables import as_xlsx, generate_table

SHARES = np.random.default_rng(0).uniform(5, 95, 60).round(1)
BOOLEANS = [("True", "False"), ("1", "0"), ("yes", "no"), ("TRUE", "FALSE"), ("1.0", "0.0")]


def table(values, labels=("yes", "no", "no")):
    return pd.DataFrame({"a": np.resize(values, 60), "x": SHARES[::-1], "y": np.resize(labels, 60)})


def list_warnings(encoded):
    return [note.text for note in encoded.notes if note.is_warning]


def downgrade_to_format_1(preprocessor):
    record = preprocessor.model_dump(mode="json")
    for one in record["features"]:
        del one["missing_share"]
        for name in ("quantiles", "limits", "indicator"):
            one["encoder"].pop(name, None)
    return Preprocessor.model_validate(record)


@pytest.mark.parametrize("options", [{}, {"categorical": ["a", "y"]}])
@pytest.mark.parametrize("training", BOOLEANS[:3])
def test_booleans_match_in_any_spelling(fit, save, training, options):
    fitted = fit(table([*training, training[1]], training), **options)
    for true, false in BOOLEANS:
        path = save(table([true, false, false], (true, false)))
        for preprocessor in (fitted.preprocessor, downgrade_to_format_1(fitted.preprocessor)):
            encoded = encode_file(preprocessor, path)
            assert np.array_equal(encoded.x, fitted.x) and np.array_equal(encoded.y, fitted.y)
            assert not list_warnings(encoded)


def test_a_letter_among_other_categories_is_no_boolean(fit, encode):
    assert "not seen in training" in list_warnings(encode(fit(table([*"mf"])), table(["0"])))[0]


@pytest.mark.parametrize(
    ("training", "new", "cause"),
    [
        ([f"{share}%" for share in SHARES], SHARES, "far outside the training range"),
        (SHARES, [f"{share}%" for share in SHARES], "outside the usual training range"),
        (SHARES, [9999999, *SHARES[1:]], "(1 cell; training had 5.2 to 94.7)"),
        (SHARES, [None], "(100% against 0%)"),
        (["north", "south", "west"], ["N", "S", "west"], "Most categories were not seen"),
    ],
)
@pytest.mark.parametrize("features", ["basic", "full"])
def test_a_column_that_has_changed_is_named(fit, encode, training, new, cause, features):
    (warning,) = list_warnings(encode(fit(table(training), features=features, keep="a"), table(new)))
    assert cause in warning and "'a'" in warning and "'x'" not in warning


def test_a_model_of_format_1_predicts_without_the_comparison(fit, encode, save):
    fitted, new = fit(table(SHARES / 100), features="basic"), table(SHARES)
    encoded = encode_file(downgrade_to_format_1(fitted.preprocessor), save(new))
    assert np.array_equal(encoded.x, encode(fitted, new).x) and not encoded.notes


def test_rows_like_the_training_rows_get_no_warning(fit):
    for seed in range(10):
        frame = generate_table(seed, rows=300)
        preprocessor = fit(frame[:200], features="full").preprocessor
        assert not list_warnings(encode_frame(preprocessor, frame[200:])), seed


@pytest.mark.parametrize(
    ("only", "value", "is_present"),
    [("0", "1", True), ("x", "✓", True), ("1", "0", False), ("x", "no", False)],
)
def test_another_value_where_training_had_one_is_present_unless_it_says_no(
    fit, encode, only, value, is_present
):
    fitted = fit(table([only, "?"]))
    encoded = encode(fitted, table([only, "?", value]))
    assert encoded.x[2, 0] == encoded.x[0 if is_present else 1, 0] and encoded.x[0, 0] != encoded.x[1, 0]
    assert "single value in 'a' (20 cells)" in list_warnings(encoded)[0]


def test_a_new_class_belongs_to_the_rest(fit, encode):
    fitted = fit(table(SHARES, ("leak", "ok", "worn")), positive="leak")
    encoded = encode(fitted, table(SHARES, ("leak", "bent", "ok")))
    assert encoded.y[:3].tolist() == [0, 1, 1] and "counts as 'not leak'" in encoded.notes[0].text


def test_categorical_keeps_every_digit(fit, encode):
    frame = table(["3.1", "3.10", "007", "3.1"], ("01", "2.1", "2.10"))
    for content in (frame, as_xlsx(frame, None)):
        fitted = fit(content, categorical=["a", "y"])
        assert fitted.preprocessor.classes == ("01", "2.1", "2.10")
        assert fitted.preprocessor.feature_names[:3] == ("a = 3.1", "a = 3.10", "a = 007")
    encoded = encode(fitted, table(["3.1", "3.10", "7", "3.100"]))
    assert np.array_equal(encoded.x[:3], fitted.x[:3]) and "'a' (15 cells)" in list_warnings(encoded)[0]


def test_labels_that_are_merged_are_named(fit):
    notes = fit(table(SHARES, ("1", "2.1", "2.10"))).dataset.notes
    assert "The labels '2.1' and '2.10' count as one class. --categorical keeps them apart." in notes


@pytest.mark.parametrize("column_index", [1, 3])
def test_a_remark_under_an_empty_header_is_left_out(fit, encode, column_index):
    clean, frame = fit(table(SHARES)), table(SHARES)
    frame.insert(column_index, "", ["ask Ann" if row == 40 else None for row in range(60)])
    for content in (frame, as_xlsx(frame, None)):
        fitted = fit(content)
        assert np.array_equal(fitted.x, clean.x)
        assert any(
            "Left out" in note and f"column {column_index + 1}" in note for note in fitted.dataset.notes
        )
        assert np.array_equal(encode(clean, content).x, clean.x)
        assert np.array_equal(encode(fitted, table(SHARES)).x, clean.x)
