"""The paper's protocol is the default for the paper's data only."""

import numpy as np
import pandas as pd
import pytest

from sigtron_bench.execution.config import load_config
from sigtron_bench.storage.run_directory import load_run
from tests.runs.commands import NO_REPORT, get_output


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, ("accuracy", False)),
        ({"datasets": ["iris", "sklearn-wine"]}, ("accuracy", False)),
        ({"datasets": ["keel-glass2"]}, ("balanced_accuracy", True)),
        ({"datasets": ["iris", "imblearn-ecoli"]}, ("balanced_accuracy", True)),
        ({"datasets": ["iris"], "data": "table.csv"}, ("balanced_accuracy", True)),
        ({"data": "table.csv", "select_by": "accuracy", "stratify": False}, ("accuracy", False)),
        ({"data": "table.csv", "miss_cost": 5}, ("miss_cost", True)),
    ],
    ids=str,
)
def test_the_protocol_follows_the_data(options, expected):
    config = load_config("quick", options)
    assert (config.select_by, config.stratify) == expected


def test_a_key_of_a_config_file_holds(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'select_by = "accuracy"\ndata = [{ path = "a.csv", test_size = 0.3 }]'
    )
    config = load_config(str(tmp_path / "mine.toml"), {})
    assert (config.select_by, config.stratify, config.data[0].outer_folds) == ("accuracy", True, None)


@pytest.mark.parametrize(
    ("file_options", "expected_folds"),
    [
        ({}, 5),
        ({"group": "id"}, 5),
        ({"outer_folds": 3}, 3),
        ({"test_size": 0.3}, None),
        ({"test": "b.csv"}, None),
    ],
    ids=str,
)
def test_a_file_gets_outer_folds_unless_its_split_is_chosen(file_options, expected_folds):
    (file,) = load_config("quick", {"data": [{"path": "a.csv", **file_options}]}).data
    assert (file.outer_folds, file.features) == (expected_folds, "full")


def test_the_examples_rare_class_is_found_and_each_row_is_tested_once(request, tmp_path):
    example = request.config.rootpath / "datasets/example/generated-churn.csv"
    get_output("run", "--data", example, "--model", "focal:0.95,1,0", "--out", tmp_path, *NO_REPORT)
    scores = load_run(tmp_path).scores
    assert scores[["tp", "fp", "fn", "tn"]].sum(axis=None) == len(example.read_text().splitlines()) - 1
    assert scores["tp"].sum() > 0.4 * scores[["tp", "fn"]].sum(axis=None)


def test_outliers_do_not_hide_the_only_informative_column(tmp_path):
    random = np.random.default_rng(1)
    features = random.normal(size=(2000, 3))
    is_positive = random.logistic(size=2000) < 3 * features[:, 0]
    best_accuracy = 100 * np.mean((features[:, 0] > 0) == is_positive)
    features[:10, 0] = 999_999
    pd.DataFrame(features).add_prefix("x").assign(y=is_positive).to_csv(tmp_path / "table.csv", index=False)
    arguments = ("--data", tmp_path / "table.csv", "--model", "logistic-lbfgs", "--out", tmp_path / "run")
    get_output("run", *arguments, *NO_REPORT)
    assert load_run(tmp_path / "run").scores["accuracy"].mean() == pytest.approx(best_accuracy, abs=1)
