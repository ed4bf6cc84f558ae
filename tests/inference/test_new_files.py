"""New rows give the same predictions however they arrive, and what is copied comes back as written."""

import csv
import io
import warnings
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from sigtron_bench import load_model
from sigtron_bench.datasets.user_file import load_for_fit
from sigtron_bench.evaluation.calibration import Softmax
from sigtron_bench.inference.saved_model import SavedModel, write_model
from sigtron_bench.models.hyperplanes import Hyperplanes
from sigtron_bench.readers.formats.frame import find_lost_categories, open_frame
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import TableColumn, TrainingSchema
from tests.runs.commands import invoke

CATEGORIES = {
    "cover": ["None", "NA", "basic", "full"],
    "code": ["007", "7", "1.10", "1.1"],
    "extra": ["None", "some", "all"],
}
LABELS = ["01", "1.10", '=a,"b"']
IDS = ["007", "1.10", "NA", "None", "=1+1", "-7", "a,b", "1234567890123456789", "two\nlines", "é", ""]


def table(rows, seed):
    """Each column of categories has a few of its values, so that pandas loses some in some tables."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"key": random.choice(IDS, rows)})
    for name, values in CATEGORIES.items():
        frame[name] = random.choice(random.choice(values, rows // 4 + 1), rows)
    frame["member"] = random.random(rows) < 0.4
    frame["day"] = [date(2024, 1 + index % 12, 1 + index % 28) for index in random.integers(999, size=rows)]
    frame["fee"] = random.normal(50, 10, rows).round(2)
    features = frame.columns[1:]
    is_missing = random.random((rows, len(features))) < random.choice([0, 0.1])
    frame[features] = frame[features].astype(object).mask(is_missing, None)
    return frame


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """With random coefficients, so that every feature changes the scores."""
    directory, random = tmp_path_factory.mktemp("model"), np.random.default_rng(0)
    training = pd.concat(table(30, seed) for seed in range(100, 108)).drop(columns="key")
    training.assign(label=LABELS * 80).to_csv(directory / "train.csv", index=False)
    spec = DataFile(path=directory / "train.csv", categorical=["cover", "code", "label"], features="full")
    *_, preprocessor = load_for_fit(spec, 0)
    assert len(preprocessor.features) == len(training.columns)
    coefficients = random.normal(size=(3, preprocessor.width)).tolist()
    saved = SavedModel(
        model="logistic-lbfgs", method="", estimate={}, warnings=(), notes=(), fingerprint="",
        form=Hyperplanes(lam=1, coefficients=coefficients, intercepts=(0, 0, 0)), threshold=None,
        calibration=Softmax(weights=np.eye(3).tolist(), offsets=(0, 0, 0)), preprocessor=preprocessor,
    )  # fmt: skip
    write_model(directory, saved)
    return directory


def as_xlsx(frame, path):
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        frame.to_excel(writer, index=False)
        for cell in writer.book.active["A"]:
            cell.data_type = "s"  # and not a formula


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": as_xlsx,
}


def run_predict(model, frame, path, *options):
    WRITERS[path.suffix[1:]](frame, path)
    result = invoke("predict", model, path, *options)
    assert result.exit_code == 0, result.output
    header, *rows = csv.reader(io.StringIO(result.stdout))
    return {name: [row[index] for row in rows] for index, name in enumerate(header)}


def with_warnings(method, rows):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return method(rows), [str(one.message) for one in caught]


def as_cell(text):
    return f"'{text}" if text.startswith("=") else text


@pytest.mark.parametrize("seed", range(12))
def test_files_and_frames_give_the_same_predictions(model, tmp_path, seed):
    frame, predictor = table([1, 3, 8, 30][seed % 4], seed), load_model(model)
    options = ("--id", "key", "--all-probabilities")
    first, *others = (run_predict(model, frame, tmp_path / f"new.{kind}", *options) for kind in WRITERS)
    assert others == [first, first]
    assert first["key"] == [*map(as_cell, frame.key)]
    assert set(first["prediction"]) <= set(map(as_cell, LABELS))
    expected = np.array([first[f"probability_{label}"] for label in predictor.classes_], float).T
    as_text = pd.read_csv(tmp_path / "new.csv", dtype=str, keep_default_na=False)
    for rows in (tmp_path / "new.csv", str(tmp_path / "new.xlsx"), frame, as_text):
        np.testing.assert_array_equal(with_warnings(predictor.predict_proba, rows)[0], expected)
        assert [*map(as_cell, with_warnings(predictor.predict, rows)[0])] == first["prediction"]

    read = pd.read_csv(tmp_path / "new.csv")
    probabilities, messages = with_warnings(predictor.predict_proba, read)
    changed = {name: read[name].map(format_cell) != as_text[name] for name in CATEGORIES}
    is_intact = ~pd.DataFrame(changed).any(axis=1)
    np.testing.assert_array_equal(probabilities[is_intact], expected[is_intact])
    for name in (name for name, rows in changed.items() if rows.any()):
        assert any(text.startswith(f"In '{name}', pandas may have") for text in messages), name


def format_cell(value):
    return "" if pd.isna(value) else f"{value:g}" if isinstance(value, float) else str(value)


def test_only_a_column_that_pandas_may_have_changed_is_named(model):
    frame = table(2, seed=0).assign(cover=["None", "NA"], code=["007", "7"], extra=["None", "all"])
    predict = load_model(model).predict
    assert not any("pandas" in text for text in with_warnings(predict, frame)[1])
    lossy = frame.assign(cover=["None", None], code=[7, 7])
    assert [text.partition(" into ")[0] for text in with_warnings(predict, lossy)[1] if "pandas" in text] == [
        "In 'cover', pandas may have turned 'NA'",
        "In 'code', pandas may have turned '007'",
    ]


def test_a_number_that_only_one_category_can_be_is_not_lost():
    table = open_frame(pd.DataFrame({"zip": [501, 7]}), TrainingSchema(("zip",), frozenset())).read()
    assert find_lost_categories(TableColumn(table, 0, np.arange(2)), ["00501", "07", "7"], True) == ["07"]


def test_all_probabilities_follow_the_usual_columns(model, tmp_path):
    frame = table(20, seed=1).rename(columns={"key": "probability_01"})
    columns = run_predict(model, frame, tmp_path / "new.csv", "--all-probabilities", "--id", "probability_01")
    added = [f"probability_{label}" for label in LABELS]
    assert list(columns) == ["probability_01 (id)", "prediction", "score", "probability", *added]
    np.testing.assert_allclose(np.array([columns[name] for name in added], float).sum(axis=0), 1)
    for row, label in enumerate(columns["prediction"]):
        assert columns["probability_" + label.lstrip("'")][row] == columns["probability"][row]


@pytest.mark.parametrize("kind", WRITERS)
def test_a_header_without_rows_gives_the_header_of_the_predictions(model, tmp_path, kind):
    frame, path = table(1, seed=0).assign(label="01")[:0], tmp_path / f"new.{kind}"
    columns = run_predict(model, frame, path, "--id", "key")
    assert columns == {"key": [], "prediction": [], "score": [], "probability": []}
    assert (
        load_model(model).predict_proba(path).shape == load_model(model).predict_proba(frame).shape == (0, 3)
    )


@pytest.mark.parametrize(
    ("kind", "ids", "written"),
    [
        ("parquet", [Decimal(10**18), Decimal(10**18 + 1)], ["1000000000000000000", "1000000000000000001"]),
        ("parquet", [12345678901.0, None], ["12345678901", ""]),
        ("xlsx", [12345678901, 1.234], ["12345678901", "1.234"]),
        (
            "xlsx",
            [date(2024, 1, 31), pd.Timestamp("2024-01-31 08:00")],
            ["2024-01-31", "2024-01-31 08:00:00"],
        ),
    ],
)
def test_typed_ids_come_back_as_they_are_shown(model, tmp_path, kind, ids, written):
    frame = table(2, seed=0).assign(number=ids)
    assert run_predict(model, frame, tmp_path / f"new.{kind}", "--id", "number")["number"] == written


def test_a_path_takes_the_options_of_the_command(model, tmp_path):
    frame, predictor = table(5, seed=2).assign(fee=50), load_model(model)
    frame.to_csv(tmp_path / "new.txt", sep="~", index=False)
    with warnings.catch_warnings(action="ignore"):
        scores = predictor.decision_function(tmp_path / "new.txt", delimiter="~")
        np.testing.assert_array_equal(scores, predictor.decision_function(frame))
    with pytest.raises(ValueError, match="`delimiter` needs a file's path"):
        predictor.predict(frame, delimiter="~")
