"""`--outer-folds` with the catalog's datasets, and the time of the final fit."""

import time

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_wine
from sklearn.neighbors import NearestCentroid
from sklearn.preprocessing import StandardScaler

from sigtron_bench import load_data, load_results, run_study
from tests.runs.commands import get_output
from tests.shortcuts import workers_in_this_process

WINE = "sklearn-wine"


def test_each_row_is_tested_once_in_stratified_folds_that_are_scaled_by_their_training_rows():
    x, y = load_wine(return_X_y=True)
    folds = [load_data(WINE, outer_folds=4, split=index) for index in range(4)]
    tested_ranks = []
    for fold in folds:
        assert np.abs(np.bincount(fold.y_test) - np.bincount(y) / 4).max() < 1
        assert np.allclose(fold.x_train.mean(axis=0), 0) and np.allclose(
            fold.x_train.std(axis=0), 1, atol=0.01
        )
        # Scaling all rows again removes each fold's own scaling, so that the rows can be identified.
        rescaled = StandardScaler().fit_transform(np.vstack([fold.x_test, fold.x_train]))[: len(fold.y_test)]
        distances = np.abs(rescaled[:, None] - StandardScaler().fit_transform(x)).max(axis=2)
        assert distances.min(axis=1).max() < 1e-9
        assert np.array_equal(y[distances.argmin(axis=1)], fold.y_test)
        tested_ranks += distances.argmin(axis=1).tolist()
    assert sorted(tested_ranks) == list(range(len(y)))
    assert load_data(WINE, outer_folds=4, seed=1).fingerprint() != folds[0].fingerprint()


@workers_in_this_process()
def test_a_run_tests_each_fold_once():
    own_models = [{"name": "centroid", "estimator": "sklearn.neighbors.NearestCentroid"}]
    results = run_study(datasets=WINE, models="centroid", own_models=own_models, outer_folds=3, jobs=1)
    folds = [load_data(WINE, outer_folds=3, split=index) for index in range(3)]
    expected = [
        100 * NearestCentroid().fit(fold.x_train, fold.y_train).score(fold.x_test, fold.y_test)
        for fold in folds
    ]
    assert results.scores["accuracy"].tolist() == pytest.approx(expected)


def test_the_report_names_the_departure_and_the_published_split_has_its_own_scores(tmp_path):
    arguments = ["run", "--dataset", WINE, "--model", "logistic-lbfgs", "--no-figures", "--out", tmp_path]
    assert "7 of 7 scores to fit" in get_output(*arguments, "--outer-folds", 7)
    for name in ("report.html", "tables/summary.tex"):
        assert "7 stratified outer folds replace the published splits" in (tmp_path / name).read_text()
    assert "departs from the paper" in (tmp_path / "report.html").read_text()
    assert "5 of 5 scores to fit" in get_output(*arguments)
    assert "outer folds replace" not in (tmp_path / "report.html").read_text()


def test_a_dry_run_counts_the_folds_of_a_dataset_that_is_not_downloaded(tmp_path):
    arguments = ["run", "--dataset", "spambase", "--model", "svm", "--dry-run", "--out", tmp_path]
    assert "10 of 10 scores" in get_output(*arguments, "--outer-folds", 10)
    assert "outer_folds" in get_output(*arguments, "--outer-folds", 1, status=2).replace("-", "_")
    assert "--data" in get_output(*arguments, "--test-size", 0.3, status=2)


class BusyCentroid(NearestCentroid):
    """It takes 20 ms of CPU time to fit, and twice that to predict."""

    def fit(self, x, y):
        self.spin(0.02)
        return super().fit(x, y)

    def predict(self, x):
        self.spin(0.04)
        return super().predict(x)

    def spin(self, seconds):
        deadline = time.process_time() + seconds
        while time.process_time() < deadline:
            pass


@pytest.mark.slow
@workers_in_this_process()
def test_fit_seconds_leave_out_the_folds_and_the_predictions(tmp_path):
    own_models = [{"name": "busy", "estimator": BusyCentroid}]
    run_study(datasets=WINE, models="busy", own_models=own_models, repeats=1, jobs=1, out=tmp_path)
    (score,) = pd.read_csv(tmp_path / "scores.csv").itertuples()
    assert score.fit_seconds >= 0.02
    assert score.seconds - score.fit_seconds >= 4 * 0.06 + 0.04


def test_fit_seconds_are_empty_for_an_earlier_release(request):
    scores = load_results(request.config.rootpath / "tests/fixtures/format-5/run").scores
    assert scores["fit_seconds"].isna().all() and scores["seconds"].notna().all()
