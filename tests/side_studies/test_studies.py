import json

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cosine

from sigtron_bench import SICClassifier, load_data
from sigtron_bench.datasets.suites.registry import select_datasets
from sigtron_bench.execution.config import Config
from sigtron_bench.side_studies import c_alpha, geometry, line_search, output
from sigtron_bench.storage.result_files import read_results
from tests.runs.commands import invoke
from tests.shortcuts import blank_figures, workers_in_this_process

IRIS = "sklearn-iris"
CANCER = "sklearn-breast-cancer"
QUICKLY = ["--repeats", "1", "--jobs", "1"]


def study(name, out, *arguments, status=0, draw=False):
    result = invoke("study", name, "--out", out, *arguments, draw=draw)
    assert result.exit_code == status, (result.output, result.exception)
    return result


@workers_in_this_process()
@blank_figures(lay_out=True)
def run_geometry(out, **data):
    few = {"alphas": ["1/2", "11/10", "3/2", "2"]}
    geometry.run_geometry_study(Config(name="geometry", out=out, sic=few, repeats=1, jobs=1, **data))


@pytest.mark.slow
def test_curves(tmp_path):
    study("curves", tmp_path, draw=True)
    table = pd.read_csv(tmp_path / "curves.csv")
    assert set(table.query("curve == 'slope'")["k"]) == {2, 3, 4, 6, 10}
    loss = table.query("curve == 'loss' and alpha == 1.5 and x > -1")
    assert np.allclose(loss["value"], 1 - np.arctan(1 + loss["x"]))
    assert (tmp_path / "curves.png").stat().st_size > 10_000
    assert json.loads((tmp_path / "curves.json").read_text())["format_version"] == output.FORMAT_VERSION


@pytest.mark.slow
def test_the_geometry_command_names_the_best_model(tmp_path, monkeypatch):
    build = geometry.build_sic_losses
    monkeypatch.setattr(geometry, "build_sic_losses", lambda values, config: build(values, config)[::133])
    output = study("geometry", tmp_path, "--dataset", CANCER, *QUICKLY).stdout
    accuracy = pd.read_csv(tmp_path / "geometry.csv", index_col="model")["accuracy"]
    assert f"the best test accuracy is {accuracy.max():.1f}% at {accuracy.idxmax()}" in output


def test_geometry_describes_the_fits_that_were_scored(tmp_path):
    run_geometry(tmp_path, datasets=CANCER)
    table = pd.read_csv(tmp_path / "geometry.csv", index_col="model")
    assert len(table) == 16
    assert table.loc["sic:11/10,2", "eta"] == pytest.approx(1 / 11)
    assert (tmp_path / f"geometry-{CANCER}.png").exists()

    scores = read_results(tmp_path / "geometry-scores").scores.set_index("model")
    data = load_data(CANCER)
    model = SICClassifier(1 / 2, 3 / 2, lam=scores.loc["sic:1/2,3/2", "lambda"])
    model.fit(data.x_train, data.y_train == 0)
    distances = model.decision_function(data.x_test) / np.linalg.norm(model.coef_)
    expected = [distances[data.y_test == label].mean() for label in (0, 1)]
    assert table.loc["sic:1/2,3/2", ["distance_pos", "distance_neg"]].tolist() == pytest.approx(
        expected, rel=0.01
    )
    for column, x, y in (
        ("cos_theta", data.x_test, data.y_test),
        ("cos_theta_train", data.x_train, data.y_train),
    ):
        between = x[y == 0].mean(axis=0) - x[y == 1].mean(axis=0)
        assert table.loc["sic:1/2,3/2", column] == pytest.approx(
            1 - cosine(model.coef_[0], between), rel=0.01
        )


@pytest.mark.slow
def test_geometry_of_spectf(tmp_path, delgado_archive):
    run_geometry(tmp_path, datasets="spectf", source=str(delgado_archive))
    table = pd.read_csv(tmp_path / "geometry.csv")
    assert np.corrcoef(table["eta"], table["fitted_eta"])[0, 1] > 0.8  # its training rows are balanced


@pytest.mark.slow
def test_line_search_counts_what_each_search_evaluates(tmp_path, monkeypatch):
    monkeypatch.setattr(line_search, "ALPHAS", line_search.ALPHAS[::3])
    arguments = ["--dataset", IRIS, "--memory", 10, "--curvature", 0.1, "--curvature", 0.9, *QUICKLY]
    study("line-search", tmp_path, *arguments, draw=True)
    strict, loose, classic = pd.read_csv(tmp_path / "line-search.csv").itertuples()
    assert strict.loss_evaluations == loose.loss_evaluations == 0
    assert classic.loss_evaluations > classic.slope_evaluations >= classic.iterations > 1
    assert strict.slope_evaluations / strict.iterations > loose.slope_evaluations / loose.iterations
    assert classic.mean == pytest.approx(strict.mean, abs=1)  # both minimize the same convex function
    assert strict.worst <= strict.mean <= strict.best == strict.top1

    settings = ["--setting", "10,0.9", "--setting", "10,classic"]
    assert "Nothing is left" in study("line-search", tmp_path, "--dataset", IRIS, *settings, *QUICKLY).stderr
    assert pd.read_csv(tmp_path / "line-search.csv")["mean"].tolist() == [loose.mean, classic.mean]


def test_c_alpha_resumes_and_shows_only_what_was_asked(tmp_path):
    study("c-alpha", tmp_path, "--dataset", IRIS, "--c-alpha", 0.0001, "--c-alpha", 2, *QUICKLY, draw=True)
    both = pd.read_csv(tmp_path / "c-alpha.csv")
    assert both.query("c_alpha < 1")["accuracy"].tolist() != both.query("c_alpha == 2")["accuracy"].tolist()
    again = study("c-alpha", tmp_path, "--dataset", IRIS, "--c-alpha", 2, *QUICKLY)
    assert "Nothing is left to fit" in again.stderr
    assert pd.read_csv(tmp_path / "c-alpha.csv").to_numpy().tolist() == both[20:].to_numpy().tolist()


def test_c_alpha_gaps_are_paired_by_dataset():
    accuracy = {"dataset": list("aabb"), "c_alpha": [1, 2, 1, 2], "accuracy": [50, 51, 90, 93]}
    assert c_alpha._compute_gaps_to_best(pd.DataFrame(accuracy)).to_numpy().tolist() == [[2, 1], [0, 0]]


def test_the_default_datasets_exist():
    assert len(select_datasets(c_alpha.list_smallest_datasets())) == 60
    assert select_datasets(line_search.DEFAULT_DATASETS) == list(line_search.DEFAULT_DATASETS)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("geometry", ["--dataset", "iris"], "has 3 classes"),
        ("geometry", ["--dataset", "spectff"], "Did you mean 'spectf'"),
        ("shift", ["--dataset", "iris"], "has 3 classes"),
        ("line-search", ["--curvature", 1], "--curvature"),
        ("line-search", ["--setting", "40"], "M,C_II or M,classic"),
        ("line-search", ["--setting", "40,1.5"], "--setting"),
        ("c-alpha", ["--c-alpha", "nan"], "not a number"),
        ("c-alpha", ["--repeats", 0], "repeats"),
    ],
)
def test_a_wrong_call_exits_with_2(tmp_path, name, arguments, message):
    assert message in study(name, tmp_path, *arguments, status=2).stderr
