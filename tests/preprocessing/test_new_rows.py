import json

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from sigtron_bench.errors import InputError
from sigtron_bench.preprocessing.labels import NO_LABEL
from sigtron_bench.preprocessing.new_rows import encode_frame
from sigtron_bench.preprocessing.preprocessor import Preprocessor
from tests.preprocessing.tables import FORMATS, as_xlsx, generate_table, serialize_randomly


def test_all_labelled_rows_are_fitted_as_a_training_file_is(churn, fit, load, save):
    churn.loc[5, "churned"] = None
    fitted, data = fit(churn), load(churn, test=save(churn, "test.csv"))
    assert np.array_equal(fitted.x, data.x_train) and np.array_equal(fitted.y, data.y_train)
    assert (len(fitted.y), fitted.preprocessor.classes, fitted.groups) == (39, ("yes", "no"), None)
    cities = [f"city = {city}" for city in churn.drop(5).city.value_counts().index]
    assert fitted.preprocessor.feature_names == (
        "joined", "joined (weekday)", *cities, "age", "income", "income is missing", "score",
    )  # fmt: skip
    assert fit(churn, time="joined").groups.tolist() == list(range(39))


@pytest.mark.parametrize(
    ("name", "seeds"),
    [*((name, range(4)) for name in FORMATS), pytest.param("text", range(4, 25), marks=pytest.mark.slow)],
)
def test_any_few_rows_in_any_order_and_format_get_their_features(fit, encode, name, seeds):
    for seed in seeds:
        random, frame = np.random.default_rng(seed), generate_table(seed)
        fitted = fit(serialize_randomly(frame, FORMATS["text"], seed + 100))
        stored = Preprocessor.model_validate_json(json.dumps(fitted.preprocessor.to_json()))
        assert stored == fitted.preprocessor
        rows = random.permutation(40)[: random.choice([1, 2, 40])]
        new = frame.iloc[rows, random.permutation(frame.shape[1])]
        new = new.drop(columns="label") if seed % 2 else new
        for encoded in (
            encode(fitted, serialize_randomly(new, FORMATS[name], seed)),
            encode_frame(stored, new),
        ):
            np.testing.assert_allclose(encoded.x, fitted.x[rows], rtol=0, atol=1e-12, err_msg=str(seed))
            assert encoded.y is None if seed % 2 else encoded.y.tolist() == fitted.y[rows].tolist()
            assert not any("not seen" in note.text for note in encoded.notes)


@pytest.mark.parametrize("name", ["text", "xlsx", "parquet"])
def test_empty_rows_and_totals_keep_their_indices(churn, fit, encode, name):
    fitted = fit(churn, drop="joined")
    new = (
        churn[["age", "city", "income", "score", "churned"]].astype({"age": str}).reindex([-1, 0, -1, 1, -1])
    )
    new.iloc[-1] = ["Total", None, 9e4, 150, None]
    encoded = encode(fitted, FORMATS[name](new, np.random.default_rng(0)))
    assert encoded.y.tolist() == [NO_LABEL, 0, NO_LABEL, 1, NO_LABEL]
    assert np.array_equal(encoded.x[[1, 3]], fitted.x[:2]) and np.array_equal(encoded.x[0], encoded.x[2])
    assert "looks like totals" in " ".join(note.text for note in encoded.notes)


def test_titles_blank_lines_and_second_headers_are_no_rows(churn, fit, encode):
    text = "New customers\n\n" + churn[:2].to_csv(index=False) + "\n" + churn[2:3].to_csv(index=False) + "\n"
    assert np.array_equal(encode(fit(churn), text).x, fit(churn).x[:3])


def test_a_last_row_with_a_known_category_is_no_total(churn, fit, encode):
    frame = churn[["city", "age", "churned"]].replace("Zürich", "Average")
    assert encode(fit(frame), "city,age,churned\nNew York,30,no\nAverage,40,yes\n").y.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("column", "text", "values"),
    [
        ("score", 'score\n2,5\n\n""\n#N/A\n7\n\n', [2.5, None, None, None, 7]),
        ("city", "city\nNew York\nSão Paulo", ["New York", "São Paulo"]),
    ],
)
def test_one_column_is_enough(churn, fit, encode, column, text, values):
    fitted = fit(churn[[column, "churned"]])
    expected = encode_frame(fitted.preprocessor, pd.DataFrame({column: values}))
    assert np.array_equal(encode(fitted, text).x, expected.x)


def test_unnamed_columns_are_matched_by_index(churn, fit, encode):
    frame = churn[["churned", "age", "city", "income"]]
    nameless, named = fit(frame.to_csv(index=False, header=False), target=1), fit(frame, target=1)
    for new in (frame[3:4], frame.iloc[3:4, 1:]):  # that row's last cell is empty
        text = new.to_csv(index=False, header=False)
        for encoded in (
            encode(nameless, text),
            encode(named, text, header=0),
            encode_frame(nameless.preprocessor, pd.DataFrame(new.to_numpy())),
        ):
            assert np.array_equal(encoded.x, named.x[3:4])
    assert np.array_equal(encode(nameless, frame).x, named.x)


@pytest.mark.parametrize("training", ["a 1:1 2:2\nb 1:2\nb 1:3 2:4\n", "1,2,a\n2,0,b\n3,4,b\n"])
def test_libsvm_rows_need_neither_labels_nor_the_last_index(fit, encode, training):
    fitted = fit(training, header=0)
    assert encode(fitted, "b 1:3\n").x.tolist() == [[1, -1]]
    assert encode(fitted, "1:1 2:2\n1:3\n").x.tolist() == [[-1, 0], [1, -1]]


def test_a_mark_that_new_rows_dont_show_is_that_of_a_file_saved_alike(fit, encode):
    fitted = fit("x;z;y\n1.000,5;1;a\n2.000,5;2;b\n3.000,5;3;b\n")
    assert encode(fitted, "x;z\n3.000;1\n").x[0, 0] == pytest.approx(0.9995)
    assert encode(fitted, "x;z\n3000.5;1\n").x[0, 0] == pytest.approx(1)
    assert encode(fitted, "x,z\n3.000,1\n").x[0, 0] == pytest.approx(-1.9975)
    with pytest.raises(InputError, match="--decimal"):
        encode(fitted, "x\tz\n3,000\t1\n")
    assert encode(fitted, "x\tz\n3,000\t1\n", decimal=".").x[0, 0] == pytest.approx(0.9995)


def test_the_known_categories_settle_the_code_page(churn, fit, encode):
    frame = churn.replace({"Zürich": "Plzeň", "São Paulo": "Brno"})
    assert np.array_equal(encode(fit(frame), frame.to_csv().encode("cp1250")).x, fit(frame).x)


def test_the_users_own_gaps_hold_for_new_rows(churn, fit, encode):
    fitted = fit(churn, missing="-999")
    expected = encode(fitted, churn.assign(age=np.nan, score=np.nan)).x
    assert np.array_equal(
        encode(fitted, churn.assign(age=-999, score="unknown"), missing="unknown").x, expected
    )


def test_many_rows_are_encoded_and_counted_in_steps(churn, fit, encode, monkeypatch):
    monkeypatch.setattr("sigtron_bench.preprocessing.preprocessor._ROWS_PER_BATCH", 7)
    fitted = fit(churn)
    assert np.array_equal(encode(fitted, churn).x, fitted.x)
    assert "'city' (40 cells)" in encode(fitted, churn.assign(city="Rome")).notes[-1].text


def test_unseen_categories_and_labels_are_counted(churn, fit, encode):
    new = churn[:4].assign(city=["Rome", "Oslo", "ZÜRICH", None], churned=["yes", "maybe", "", "no"])
    encoded = encode(fit(churn), new)
    assert encoded.y.tolist() == [0, NO_LABEL, NO_LABEL, 1]
    label, imputed, unseen = encoded.notes
    assert "not a class of the model: 'maybe'" in label.text and "'city' (1 cell)" in imputed.text
    assert "'city' (2 cells)" in unseen.text and [note.is_warning for note in encoded.notes] == [
        False,
        False,
        True,
    ]


def test_an_id_is_copied_as_it_stands(churn, fit, encode):
    new = churn[:3].assign(ref=["007", "NA", 1.5])
    for content in (new, as_xlsx(new, None)):
        assert encode(fit(churn), content, id_columns=["REF"]).ids == {"REF": ["007", "NA", "1.5"]}


def test_a_frame_may_mix_types_and_hold_a_column_in_its_index(churn, fit):
    fitted = fit(churn)
    mixed = churn.astype({"score": object, "city": "category"}).set_index("age")
    mixed.iloc[0, mixed.columns.get_loc("score")] = str(churn.score[0])
    assert np.array_equal(encode_frame(fitted.preprocessor, mixed).x, fitted.x)
    with pytest.raises(InputError, match="must be a path or a pandas DataFrame"):
        encode_frame(fitted.preprocessor, fitted.x)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda f: f.drop(columns=["age", "score"]), {}, "lacks the columns 'age' and 'score'"),
        (lambda f: f.rename(columns={"customer_id": "age"}), {}, "more than one column 'age'"),
        (lambda f: f.assign(age="old"), {}, "line 2, column 'age': 'old' is not a number"),
        (lambda f: f.assign(age=1e300), {}, "too far from the training values"),
        (lambda f: "", {}, "is empty"),
        (lambda f: f, {"id_columns": ["ref"]}, "no column 'ref' for --id"),
        (lambda f: f, {"delimter": ","}, "Did you mean 'delimiter'"),
    ],
)
def test_the_cause_of_a_refusal_is_named(churn, fit, encode, change, options, cause):
    with pytest.raises(InputError, match=cause):
        encode(fit(churn, features="basic"), change(churn), **options)


@pytest.mark.parametrize(
    "damage",
    [
        lambda record: record["features"][0].update(column=99),
        lambda record: record["features"][0]["scaling"]["means"].pop(),
        lambda record: record["features"][0]["encoder"]["keys"].pop(),
        lambda record: record["features"][1]["encoder"].update(kind="code"),
        lambda record: record["features"][1]["encoder"].update(median=float("nan")),
        lambda record: record["labels"]["index_by_key"].update(yes=5),
        lambda record: record["labels"].update(values=[True]),
        lambda record: record["labels"].update(values=[1, "no"]),
        lambda record: record.update(features=[]),
    ],
)
def test_a_damaged_record_is_refused(churn, fit, damage):
    damage(record := fit(churn, drop="joined").preprocessor.to_json())
    with pytest.raises(ValidationError):
        Preprocessor.model_validate(record)
