import errno
import io
import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score, confusion_matrix, log_loss
from sklearn.preprocessing import StandardScaler

from sigtron_bench import load_model
from tests.inference.helpers import POSITIVE, generate_customers
from tests.runs.commands import invoke

NEW = generate_customers(4000, seed=1)
STORED = Path(__file__).parents[1] / "fixtures" / "model-1"


def run_predict(model, path, *options):
    result = invoke("predict", model, path, *options)
    assert result.exit_code == 0, result.output
    return pd.read_csv(io.StringIO(result.stdout), keep_default_na=False), result.stderr


def test_the_saved_model_is_logistic_regression_on_all_rows(churn):
    train, new = (pd.get_dummies(table.drop(columns="left")) for table in (churn.table, NEW))
    scaler = StandardScaler().fit(train)
    scaler.scale_[train.columns.str.startswith("plan")] = 0.5
    peer = LogisticRegression(C=1 / churn.saved["lam"], tol=1e-8).fit(
        scaler.transform(train), churn.table["left"] == POSITIVE
    )
    model = load_model(churn.out)
    np.testing.assert_allclose(
        model.decision_function(NEW), peer.decision_function(scaler.transform(new)), atol=0.01
    )
    assert list(model.classes_) == ["stayed", POSITIVE]
    is_positive, plain = (
        NEW["left"] == POSITIVE,
        LogisticRegression().fit(train, churn.table["left"] == POSITIVE),
    )
    assert log_loss(is_positive, model.predict_proba(NEW)) < 1.05 * log_loss(
        is_positive, plain.predict_proba(new)
    )


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("plain.csv", lambda table, path: table.to_csv(path, index=False)),
        ("reversed.csv.gz", lambda table, path: table.iloc[:, ::-1].assign(more=1).to_csv(path, index=False)),
        ("european.csv", lambda table, path: table.to_csv(path, sep=";", decimal=",", encoding="utf-16")),
        ("book.xlsx", lambda table, path: table.to_excel(path, index=False)),
        ("table.parquet", lambda table, path: table.to_parquet(path)),
    ],
)
def test_the_scores_do_not_depend_on_how_the_file_was_saved(churn, tmp_path, name, save):
    rows, model = NEW[:50].drop(columns="left"), load_model(churn.out / "model.json")
    save(rows, tmp_path / name)
    output, _ = run_predict(churn.out, tmp_path / name)
    assert list(output) == ["prediction", "score", "probability"]
    np.testing.assert_allclose(output["score"], model.decision_function(rows), rtol=1e-14)
    np.testing.assert_allclose(output["probability"], model.predict_proba(rows)[:, 1], rtol=1e-12)
    assert list(output["prediction"].str.removeprefix("'")) == list(model.predict(rows))


def test_row_order_is_preserved_and_formulas_are_escaped(churn, tmp_path):
    (tmp_path / "new.csv").write_text(
        'id,plan,calls,fee\n=1+1,gold,9,90\n-7,,,\n"a,""b",plus,0,40\n007,gold,1,50\n'
    )
    output, messages = run_predict(churn.out, tmp_path / "new.csv", "--id", "id")
    assert list(output["id"]) == ["'=1+1", "-7", 'a,"b', "007"]
    assert list(output["prediction"][[0, 2]]) == [f"'{POSITIVE}", "stayed"]
    assert "encoded as all zeros: 'plan' (2 cells)" in messages
    assert "as in training: 'fee' (1 cell), 'calls' (1 cell) and 'plan' (1 cell)" in messages
    with pytest.warns(UserWarning) as caught:
        load_model(churn.out).predict(pd.read_csv(tmp_path / "new.csv"))
    assert len(caught) == len(messages.splitlines()) and all(
        str(warning.message) in messages for warning in caught
    )


def test_with_the_target_it_gives_the_scores_and_another_threshold_can_be_taken(churn, tmp_path):
    NEW.to_csv(tmp_path / "new.csv", index=False)
    output, messages = run_predict(churn.out, tmp_path / "new.csv", "--threshold", 0.3, "--all-probabilities")
    assert output[f"probability_{POSITIVE}"].equals(output["probability"])
    np.testing.assert_allclose(output["probability_stayed"], 1 - output["probability"])
    is_flagged = output["prediction"] != "stayed"
    assert is_flagged.equals(output["probability"] > 0.3)
    (negatives, false), (missed, found) = confusion_matrix(NEW["left"] == POSITIVE, is_flagged)
    assert f"finds {found} of the {found + missed} rows with left = '{POSITIVE}'" in messages
    assert f"with {false} false positives among the {negatives + false:,} other rows" in messages
    assert f"recall {found / (found + missed):.2%}, precision {found / (found + false):.2%}" in messages
    assert (
        f"balanced accuracy {100 * balanced_accuracy_score(NEW['left'] == POSITIVE, is_flagged):.2f}%"
        in messages
    )


def test_a_missing_column_is_named_and_no_file_is_overwritten(churn, tmp_path):
    NEW.drop(columns="calls").to_csv(path := tmp_path / "new.csv", index=False)
    before = path.read_bytes()
    for out, message in ((tmp_path / "out.csv", "'calls'"), (path, "is an input")):
        result = invoke("predict", churn.out, path, "--out", out)
        assert (result.exit_code, message in result.stderr) == (2, True)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_every_id_is_copied_once(churn, tmp_path):
    (tmp_path / "new.csv").write_text("score,shop,plan,calls,fee\n007,=a,plus,0,40\n")
    output, _ = run_predict(churn.out, tmp_path / "new.csv", "--id", "shop", "--id", "score", "--id", "shop")
    assert list(output) == ["shop", "score (id)", "prediction", "score", "probability"]
    assert list(output.iloc[0, :2]) == ["'=a", 7]


def test_a_threshold_out_of_reach_gets_a_warning(churn, tmp_path):
    NEW[:5].to_csv(path := tmp_path / "new.csv", index=False)
    _, messages = run_predict(churn.out, path, "--threshold", 0.9999)
    assert "Warning: --threshold is 0.9999, which is out of this model's reach, so no row" in messages
    _, messages = run_predict(churn.out, path, "--threshold", 0.5)
    assert "No row is above --threshold" in messages and "Warning" not in messages
    step = {"slope": 1266, "offset": 1145, "floor": 0.079, "ceiling": 0.67}
    stored = json.loads((STORED / "model.json").read_text())
    (tmp_path / "model.json").write_text(json.dumps(stored | {"calibration": step}))
    for threshold, outcome in ((0.72, "no row"), (0.05, "every row")):
        _, messages = run_predict(tmp_path, STORED / "new.csv", "--threshold", threshold)
        assert f"so {outcome} is predicted positive. Its probabilities run from 0.079 to 0.67" in messages


def test_a_data_frame_takes_more_missing_values(churn):
    model, rows = load_model(churn.out), NEW[:3].astype({"fee": str})
    with pytest.warns(UserWarning, match="'fee'"):
        scores = model.decision_function(rows.assign(fee=["n.k.", "50", "60"]), missing="n.k.")
        np.testing.assert_array_equal(scores, model.decision_function(rows.assign(fee=[None, 50, 60])))


def test_top_flags_so_many_rows_with_the_highest_scores(churn, tmp_path):
    NEW.to_csv(path := tmp_path / "new.csv", index=False)
    output, messages = run_predict(churn.out, path, "--top", 200)
    assert set(output.index[output["prediction"] != "stayed"]) == set(output["score"].nlargest(200).index)
    found = (NEW["left"][output["prediction"] != "stayed"] == POSITIVE).sum()
    assert f"finds {found} of" in messages and f"with {200 - found} false positives" in messages
    output, messages = run_predict(churn.out, path, "--top", 5000)
    assert "stayed" not in set(output["prediction"]) and "every row is predicted positive" in messages
    for options in (["--top", 0], ["--top", 5, "--threshold", 0.5]):
        assert invoke("predict", churn.out, path, *options).exit_code == 2


@pytest.mark.parametrize("writes_that_fit", [0, 1])
def test_a_full_disk_leaves_the_earlier_model(churn, tmp_path, monkeypatch, writes_that_fit):
    (tmp_path / "model.json").write_bytes(earlier := (STORED / "model.json").read_bytes())
    write_bytes, writes = Path.write_bytes, itertools.count()

    def write_until_full(path, content):
        if next(writes) < writes_that_fit:
            return write_bytes(path, content)
        write_bytes(path, content[:10])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_until_full)
    with pytest.raises(OSError, match="No space"):
        load_model(churn.out).save(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"model.json": earlier}


def with_curve(saved, **values):
    return json.dumps(saved | {"calibration": {"slope": 1, "offset": 0} | values})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda saved: json.dumps(saved)[:-40], "is damaged"),
        (lambda saved: "[]", "no format version"),
        (lambda saved: json.dumps(saved | {"format_version": 5}), "Upgrade sigtron-bench"),
        (lambda saved: json.dumps(saved | {"coefficients": [[1.0]]}), "don't match the features"),
        (lambda saved: json.dumps(saved | {"intercepts": [float("nan")]}), "finite number"),
        (lambda saved: json.dumps(saved | {"threshold": None}), "threshold or the calibration"),
        (
            lambda saved: json.dumps(saved | {"threshold": True}),
            "'threshold': Input should be a valid number",
        ),
        (lambda saved: with_curve(saved, slope=-1), "'calibration.slope': Input should be greater than"),
        (lambda saved: with_curve(saved, weights=[[1]]), "lacks 'calibration.offsets'"),
        (lambda saved: json.dumps(saved | {"training_scores": [[], [1]]}), "training scores don't match"),
        (lambda saved: with_curve(saved, floor=0.6, ceiling=0.4), "the floor lies above the ceiling"),
        (
            lambda saved: json.dumps({key: saved[key] for key in saved if key != "preprocessor"}),
            "lacks 'preprocessor'",
        ),
    ],
)
def test_a_damaged_or_newer_model_is_refused(churn, tmp_path, damage, message):
    (tmp_path / "model.json").write_text(damage(churn.saved))
    result = invoke("predict", tmp_path, churn.out.parent / "train.csv")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_model_in_format_1_still_predicts_the_same():
    output, _ = run_predict(STORED, STORED / "new.csv", "--id", "customer")
    pd.testing.assert_frame_equal(output, pd.read_csv(STORED / "predictions.csv"))
