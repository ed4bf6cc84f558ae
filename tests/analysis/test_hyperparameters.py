import json

import pandas as pd

from sigtron_bench.report.build import write_report
from tests.analysis.synthetic import make_run, with_scores

GRID = ["sic:0,0", "sic:0,8/7", "sic:7/8,0", "sic:7/8,8/7"]


def write_choices(directory, models, **columns):
    """Return `tables/hyperparameters.csv` of one dataset with three repeats of each of `models`."""
    run = make_run({"pima": 2}, models, repeats=3, grids={"sic": GRID})
    write_report(with_scores(run, **columns), directory, figures=False)
    return pd.read_csv(directory / "tables/hyperparameters.csv", keep_default_na=False).to_dict("records")


def test_the_most_frequent_combination_wins_whatever_the_counters_and_the_test_scores(tmp_path):
    parameters = [
        json.dumps({"gamma": gamma, "fits": fits}) for gamma, fits in ((2.0, 1), (0.5, 2), (0.5, 3))
    ]
    columns = {"lambda": [4, 0.25, 0.25], "parameters": parameters, "accuracy": [99.0, 50, 50]}
    assert write_choices(tmp_path, ["csvc"], **columns) == [
        {
            "dataset": "pima", "method": "csvc", "model": "csvc", "lambda": 0.25,
            "parameters": '{"gamma": 0.5}', "chosen": 2, "repeats": 3,
        }
    ]  # fmt: skip
    markdown = (tmp_path / "tables/hyperparameters.md").read_text()
    assert "| Dataset | csvc: λ, gamma |" in markdown and "| pima | 0.25, 0.5 |" in markdown


def test_a_grids_row_has_the_model_that_cross_validation_chose(tmp_path):
    columns = {
        "lambda": 1.0,
        "cv_score": [80.0, 70, 80, 70, 80, 70] + [60] * 6,
        "accuracy": [50.0] * 6 + [99] * 6,
    }
    (choice,) = write_choices(tmp_path, GRID, **columns)
    assert (choice["method"], choice["model"], choice["chosen"]) == ("sic_cv", "sic:0,0", 2)
    assert "| pima | 0, 0, 1 |" in (tmp_path / "tables/hyperparameters.md").read_text()


def test_a_tie_goes_to_the_model_nearest_to_logistic_regression_and_then_to_the_largest_lambda(tmp_path):
    (choice,) = write_choices(tmp_path, GRID, cv_score=70.0, **{"lambda": [1.0, 4, 2] * 4})
    assert (choice["model"], choice["lambda"], choice["chosen"]) == ("sic:7/8,8/7", 4, 1)
