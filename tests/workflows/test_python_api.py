"""`run_study`, `load_results` and `fit_model` give what the commands give."""

import io
import logging
import re
import threading
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeClassifier

from sigtron_bench import fit_model, load_model, load_results, run_study
from sigtron_bench.files import unescape_cell
from sigtron_bench.storage.results import TIME_COLUMNS
from tests.inference.helpers import generate_customers
from tests.runs.commands import get_output, invoke
from tests.shortcuts import no_figures, workers_in_this_process

STUDY = {"datasets": ["sklearn-iris", "sklearn-wine"], "repeats": 2, "lambdas": [1, 8]}
TABLE = generate_customers(240)
TARGET = TABLE.columns[-1]


@pytest.fixture(autouse=True)
def empty_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with workers_in_this_process(), no_figures():
        yield


def test_a_study_has_the_commands_scores_and_tables_and_keeps_no_folder():
    results = run_study(models=["sic", "logistic"], sic={"alphas": [0, 2]}, **STUDY)
    assert not list(Path().iterdir())
    Path("same.toml").write_text(
        f"datasets = {STUDY['datasets']}\nrepeats = 2\nlambdas = [1, 8]\nsic.alphas = [0, 2]\nout = 'run'"
    )
    get_output("run", "--config", "same.toml", "--model", "sic", "--model", "logistic")
    written = pd.read_csv("run/scores.csv", dtype={"parameters": str})
    for scores in (results.scores, load_results("run").scores):
        pd.testing.assert_frame_equal(
            *(part.drop(columns=TIME_COLUMNS) for part in (scores, written)), check_dtype=False
        )
    table, accuracy = results.table(), pd.read_csv("run/accuracy.csv", index_col="dataset")
    np.testing.assert_allclose(table, accuracy[table.columns], rtol=1e-5)
    assert set(table.attrs["picked_by_test"]) == set(accuracy["picked_by_test"].iloc[0].split())
    ranking, stored = results.ranking(), pd.read_csv("run/tables/ranking.csv")
    assert list(ranking.columns) == list(stored.columns)
    np.testing.assert_allclose(ranking["mean"], stored["mean"], rtol=1e-5)
    assert results.report("again").is_file()
    assert Path("again/accuracy.csv").read_text() == Path("run/accuracy.csv").read_text()


@pytest.mark.slow
def test_drawing_leaves_the_callers_matplotlib_settings_alone():
    own = {"font.size": 17, "text.usetex": True}
    with matplotlib.rc_context(own):
        before = dict(matplotlib.rcParams.copy())
        fit_model(TABLE, models="logistic", outer_folds=2, out="fitted")
        assert dict(matplotlib.rcParams.copy()) == before
    assert Path("fitted/figures/calibration.png").is_file()


@pytest.mark.slow
def test_a_published_run_loads_by_its_name():
    assert "<StudyResults: " in repr(results := load_results("reference-rare-ranking"))
    assert results.scores["dataset"].str.startswith(("keel-", "imblearn-")).all()


@pytest.mark.slow
def test_a_dataframe_gives_the_predictions_of_its_file():
    TABLE.to_csv("table.csv", index=False)
    get_output("fit", "table.csv", "--model", "logistic-lbfgs+weights", "--outer-folds", 2, "--out", "fit")
    expected = pd.read_csv(io.StringIO(invoke("predict", "fit", "table.csv").stdout))
    before = set(Path().iterdir())
    model = fit_model(TABLE, models="logistic-lbfgs+weights", outer_folds=2)
    assert set(Path().iterdir()) == before
    assert list(model.predict(TABLE)) == list(expected["prediction"].map(unescape_cell))
    np.testing.assert_allclose(model.predict_proba(TABLE)[:, 1], expected["probability"], rtol=1e-12)
    assert model.estimate == load_model("fit").estimate


def test_a_study_takes_dataframes_and_says_how_to_read_them():
    options = {"models": "logistic-lbfgs", "repeats": 1, "lambdas": [1]}
    TABLE.to_csv("table.csv", index=False)
    of_frame, of_file = (
        run_study(data=data, target=TARGET, **options) for data in (TABLE, Path("table.csv"))
    )
    assert of_frame.table().to_numpy() == of_file.table().to_numpy()
    assert list(of_file.table().index) == ["table"]


def test_what_the_caller_brings_runs_beside_a_presets_models():
    tree = {"name": "tree", "estimator": DecisionTreeClassifier(), "tune": {"max_depth": np.arange(1, 3)}}
    Path("mine.toml").write_text('datasets = "sklearn-iris"\nmodels = "logistic"\nrepeats = 1')
    assert set(run_study(Path("mine.toml"), own_models=[tree]).table()) == {"logistic", "tree"}


def stump(depth, module="__main__"):
    """As a notebook defines it: anew each time, and with a global that it reads."""
    names = {"__name__": module, "DEPTH": depth, "DecisionTreeClassifier": DecisionTreeClassifier}
    code = """
class Stump(DecisionTreeClassifier):
    def fit(self, x, y):
        self.max_depth = DEPTH
        return super().fit(x, y)
"""
    exec(compile(code, f"<cell {id(names)}>", "exec"), names)
    return names["Stump"]


def test_an_object_is_fitted_again_once_it_has_changed_and_only_then(capsys):
    def study(estimator, **keys):
        own = [{"name": "mine", "estimator": estimator}]
        return run_study(datasets="sklearn-iris", models="mine", own_models=own, repeats=1, out="run", **keys)

    shallow = study(stump(1)).table().iloc[0, 0]
    study(stump(1), dry_run=True)
    assert "Nothing is left to fit" in capsys.readouterr().out
    assert study(stump(3)).table().iloc[0, 0] > shallow + 10
    instance = DecisionTreeClassifier(max_depth=1)
    assert study(instance).table().iloc[0, 0] == shallow
    assert study(instance.set_params(max_depth=3)).table().iloc[0, 0] > shallow + 10


@pytest.mark.parametrize("body", ["return {0}.build()", "import {0} as inner; return inner.build()"])
def test_an_object_changes_with_a_module_that_it_uses(body, tmp_path, monkeypatch, capsys):
    module = re.sub(r"\W", "_", f"helper_{tmp_path.name}")
    source = Path(f"{module}.py")
    source.write_text("from sklearn.naive_bayes import GaussianNB as build\n")
    monkeypatch.syspath_prepend(tmp_path)
    names = {"__name__": "__main__"}
    exec(f"import {module}\ndef make(): {body.format(module)}", names)
    keys = {"datasets": "sklearn-iris", "models": "mine", "repeats": 1, "out": "run"}
    keys["own_models"] = [{"name": "mine", "estimator": names["make"]}]
    run_study(**keys)
    source.write_text("from sklearn.naive_bayes import BernoulliNB as build\n")
    run_study(dry_run=True, **keys)
    assert "1 of 1 scores to fit" in capsys.readouterr().out


def with_a_lock():
    lock = threading.Lock()
    return lambda: lock and DecisionTreeClassifier()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run_study(model="sic"), "Unknown argument 'model'. Did you mean 'models'"),
        (lambda: run_study("papr"), "Did you mean 'paper'"),
        (lambda: run_study({"repeats": 1}), "Give config keys as keyword arguments"),
        (lambda: run_study(repeats=0), "`repeats`"),
        (lambda: run_study(models=3), "`models`"),
        (lambda: run_study(target="y"), "`target` says how to read your own table"),
        (lambda: run_study(datasets="sklearn-iris", select_by="f1"), '`select_by="f1"` needs two classes'),
        (lambda: run_study(keep_row_scores="svm", models="logistic"), "`keep_row_scores` names svm"),
        (lambda: run_study(own_models=[{"name": "a", "estimator": 3}]), "an import path or, from Python"),
        (lambda: run_study(own_models=[{"name": "a", "estimator": with_a_lock()}]), "can't be pickled"),
        (
            lambda: run_study(own_models=[{"name": "a", "estimator": dict, "params": {"w": {0: 1}}}]),
            "give an object that has this value set",
        ),
        (lambda: load_results("nowhere"), "nowhere holds no run"),
        (lambda: fit_model(TABLE, "nothing"), "nothing"),
        (lambda: fit_model(TABLE.to_numpy()), "a path or a pandas DataFrame, not ndarray"),
        (lambda: fit_model([TABLE]), "must be a pandas DataFrame or a path"),
        (lambda: fit_model(TABLE, test_size=0.2), "takes no `test_size`"),
        (lambda: fit_model(TABLE, miss_cost=3, select_by="f1"), "`miss_cost` or `select_by`, not both"),
        (lambda: fit_model(TABLE, linear=True, models="lightgbm"), "Leave out either that or `linear`"),
    ],
)
def test_bad_input_is_a_value_error_without_flags(call, message):
    with pytest.raises(ValueError, match=re.escape(message)) as raised:
        call()
    assert "--" not in str(raised.value)


def test_a_study_without_any_score_is_a_runtime_error():
    knn = {
        "name": "knn",
        "estimator": "sklearn.neighbors.KNeighborsClassifier",
        "params": {"n_neighbors": 999},
    }
    with pytest.raises(RuntimeError, match=r"No score could be fitted. knn failed on .*n_neighbors = 999"):
        run_study(models="knn", own_models=[knn], **STUDY)


def test_log_messages_speak_of_arguments(caplog):
    with caplog.at_level(logging.INFO, "sigtron_bench"):
        fit_model(TABLE, dry_run=True)
    assert "`target` chooses another" in caplog.text and "--" not in caplog.text
