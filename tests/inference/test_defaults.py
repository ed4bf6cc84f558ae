"""What `fit`, `run` and `predict` do by default with tables that mislead, or that hold private values."""

import numpy as np
import pandas as pd
import pytest

from sigtron_bench import fit_model, load_data, load_model
from sigtron_bench.datasets.user_file import load_for_fit
from sigtron_bench.preprocessing.new_rows import encode_frame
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
from tests.inference.helpers import generate_customers, run_fit
from tests.runs.commands import get_output, invoke
from tests.shortcuts import workers_in_this_process

TREES_ONLY = ("--model", "lightgbm+threshold")
DEFAULT_ONLY = ("--model", "logistic-lbfgs+threshold")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("generate", "sentence"),
    [
        (lambda: oversample(generate_noise()), "equal rows stay in one fold"),
        (lambda: copy_some_rows(generate_noise(), 0.3), "equal rows stay in one fold"),
        (generate_patients, "split as with --group patient_id"),
        (generate_bursts, "split as with --time date"),
    ],
)
def test_the_interval_holds_chance_where_nothing_can_be_predicted(tmp_path, generate, sentence):
    result = run_fit(generate(), tmp_path, *TREES_ONLY)
    estimate = result.saved["estimate"]["balanced_accuracy"]
    assert estimate["low"] <= 50 <= estimate["high"] < 65
    assert sentence in result.stdout and sentence in (result.out / "report.html").read_text()


@pytest.mark.slow
def test_the_answer_of_run_says_why_the_split_changed(tmp_path):
    generate_patients().to_csv(path := tmp_path / "visits.csv", index=False)
    result = invoke(
        "run", "--data", path, "--model", "logistic-lbfgs", "--jobs", 1, "--out", tmp_path / "out"
    )
    assert "split as with --group patient_id" in " ".join(result.stdout.split())


def test_fit_refuses_a_leak_before_it_writes_and_run_warns(tmp_path):
    result = run_fit(generate_leak(), tmp_path, status=2)
    assert "'closed_reason' alone gives the class" in result.log and not result.out.exists()
    assert "Possible leakage" in get_output("run", "--data", tmp_path / "train.csv", "--dry-run")


def generate_contacts():
    """Return a table with frequent addresses, and rare ones that start with `secret`."""
    table = generate_signal(300)
    emails = [f"user{index % 12}@example.org" for index in range(300)]
    emails[:8] = [f"secret{index}@example.org" for index in (0, 1, 2, 3, 4, 4, 5, 5)]
    return table.assign(
        email=emails,
        smoker=["secretly"] * 2 + ["no"] * 298,
        remark=["secret remark"] + [""] * 299,
        y=table.pop("y"),
    )


@pytest.mark.slow
@pytest.mark.parametrize("options", [DEFAULT_ONLY, TREES_ONLY])
def test_nothing_that_fit_writes_names_a_rare_category(tmp_path, options):
    result = run_fit(generate_contacts(), tmp_path, "--target", "y", *options)
    paths = [path for path in result.out.rglob("*") if path.is_file()]
    assert {"model.json", "run.json", "store.sqlite", "report.html"} <= {path.name for path in paths}
    assert [path.name for path in paths if b"secret" in path.read_bytes()] == []
    assert (result.out / "model.json").read_text().count("@example.org") >= 12


def test_rare_categories_get_no_feature_in_fit_and_keep_theirs_in_run():
    table = generate_contacts()
    _, rows, preprocessor = load_for_fit(DataFile(path=table, target="y"), 0)
    dummies = pd.get_dummies(table[["email", "smoker"]], prefix_sep=" = ")
    expected = dummies.loc[:, dummies.sum() >= 3]
    features = pd.DataFrame(rows.x_train, columns=preprocessor.feature_names).iloc[:, 5:]
    pd.testing.assert_frame_equal(features > 0, expected, check_like=True)
    encoded = encode_frame(preprocessor, table)
    assert np.array_equal(encoded.x, rows.x_train) and not any(note.is_warning for note in encoded.notes)
    assert (
        load_data(table, target="y", test=generate_contacts().assign(x0=0)).x_train.shape[1] == 5 + 18 + 1 + 1
    )


LABEL_PAIRS = [(False, True), (0, 1), (0.0, 1.0), (0.5, 2.5), ("0", "1"), ("007", "True"), ("False", "True")]


@pytest.mark.parametrize("labels", LABEL_PAIRS, ids=repr)
def test_labels_have_the_type_of_the_training_labels(tmp_path, labels):
    table = generate_signal(200)
    table["y"] = table["y"].map(dict(enumerate(labels)))
    with workers_in_this_process():
        model = fit_model(table, models=["logistic-lbfgs+threshold"], outer_folds=2, jobs=1)
    for loaded in (model, load_model(model.save(tmp_path / "saved.json"))):
        predicted = loaded.predict(table)
        assert {type(label) for label in predicted.tolist()} == {type(labels[0])}
        assert (predicted == table["y"]).mean() > 0.7
        assert loaded.to_sklearn().classes_.tolist() == sorted(labels)


@pytest.mark.parametrize("labels", [("False", "True"), ("3", "-1"), ("0.5", "2"), ("no", "yes")], ids=repr)
def test_labels_of_a_text_file_have_the_type_that_pandas_reads(tmp_path, labels):
    table = generate_signal(60)
    table.assign(y=table["y"].map(dict(enumerate(labels)))).to_csv(path := tmp_path / "rows.csv", index=False)
    values = load_for_fit(DataFile(path=path), 0)[2].labels.get_values()
    assert repr(sorted(values)) == repr(sorted(pd.read_csv(path)["y"].unique().tolist()))


@pytest.mark.slow
def test_a_sign_alone_stays_and_parquet_has_exact_labels_and_identifiers(tmp_path):
    table = generate_signal(200)
    table = table.assign(y=np.where(table["y"], "+", "-"))
    result = run_fit(table, tmp_path, *DEFAULT_ONLY)
    users = ["@ann", "=1+1", "007", "'quoted", "-"]
    table[:5].assign(user=users).to_csv(path := tmp_path / "new.csv", index=False)
    for name in ("out.csv", "out.parquet"):
        get_output(
            "predict", result.out, path, "--id", "user", "--all-probabilities", "--out", tmp_path / name
        )
    escaped, exact = (
        pd.read_csv(tmp_path / "out.csv", dtype={"user": str}),
        pd.read_parquet(tmp_path / "out.parquet"),
    )
    assert escaped["user"].tolist() == ["'@ann", "'=1+1", "007", "''quoted", "-"]
    assert exact["user"].tolist() == users
    assert exact["prediction"].tolist() == load_model(result.out).predict(table[:5]).tolist()
    pd.testing.assert_frame_equal(exact.drop(columns="user"), escaped.drop(columns="user"))
    assert set(pd.read_csv(result.out / "held_out_predictions.csv")["label"]) == {"+", "-"}


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_predict_replaces_only_an_empty_file_or_earlier_predictions(churn, tmp_path, name):
    new, output_path = generate_customers(6, seed=1), tmp_path / name
    read, write = (pd.read_csv, "to_csv") if name.endswith("csv") else (pd.read_parquet, "to_parquet")
    arguments = ("predict", churn.out, tmp_path / "new.csv", "--out", output_path)
    output_path.touch()
    for row_count, options in [(6, ("--id", "fee", "--all-probabilities")), (4, ())]:
        new[:row_count].to_csv(tmp_path / "new.csv", index=False)
        get_output(*arguments, *options)
        assert len(read(output_path)) == row_count

    contents = [b"\xff\xfe\x00 binary", b"\n"]
    for table in (new, read(output_path).assign(reviewed="yes")):
        getattr(table, write)(output_path, index=False)
        contents.append(output_path.read_bytes())
    for content in contents:
        output_path.write_bytes(content)
        assert name in get_output(*arguments, status=2)
        assert output_path.read_bytes() == content


def test_predict_does_not_replace_an_input_that_looks_like_predictions(churn, tmp_path):
    generate_customers(3).assign(prediction=1, score=1, probability=1).to_csv(
        path := tmp_path / "new.csv", index=False
    )
    content = path.read_bytes()
    assert "is an input" in get_output("predict", churn.out, path, "--out", path, status=2)
    assert path.read_bytes() == content
