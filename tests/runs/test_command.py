import json
import subprocess
import sys

import pandas as pd
import pytest

from sigtron_bench.resources import RESULTS
from sigtron_bench.storage.results import TIME_COLUMNS
from tests.runs.commands import NO_REPORT, SCORES, call, get_output, invoke, load_scores
from tests.toy_data import make_toy_dataset


def test_a_run_writes_its_files_and_a_second_changes_none(config, finished):
    result = invoke("run", "--config", config, "--out", finished)
    assert result.exit_code == 0
    assert "logistic" in result.stdout
    scores = pd.read_csv(finished / "scores.csv")
    assert len(scores) == SCORES
    assert scores["accuracy"].between(60, 100).all()
    assert (scores["roc_auc"].notna() == (scores["dataset"] == "sklearn-breast-cancer")).all()
    means = scores.query("model == 'logistic'").groupby("dataset")["accuracy"].mean()
    table = pd.read_csv(finished / "accuracy.csv", index_col="dataset")
    assert table["logistic"].to_dict() == pytest.approx(means.to_dict(), abs=1e-3)
    assert str(finished.parent) not in (finished / "run.json").read_text()

    written = {
        path: path.stat().st_mtime_ns for path in finished.rglob("*.*") if path.suffix not in ("", ".sqlite")
    }
    assert {"report.html", "summary.csv"} <= {path.name for path in written}
    assert "Nothing is left to fit" in invoke("run", "--config", config, "--out", finished).stderr
    assert written == {path: path.stat().st_mtime_ns for path in written}


@pytest.mark.slow
def test_a_real_worker_gives_the_same_scores(config, undisturbed, tmp_path):
    (tmp_path / "plain.toml").write_text(config.read_text().partition("own_models")[0])  # spares an import
    call("run", "--config", tmp_path / "plain.toml", "--out", tmp_path, "--jobs", 1, *NO_REPORT)
    expected = load_scores(undisturbed).query("model != 'tree'").reset_index(drop=True)
    pd.testing.assert_frame_equal(
        *(one.drop(columns=TIME_COLUMNS) for one in (load_scores(tmp_path), expected)), check_exact=True
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--dataset", "irsi"), "Did you mean 'iris'"),
        (("--model", "csvm"), "Did you mean"),
        (("--config", "papr"), "Did you mean 'paper'"),
        (("--config", "absent.toml"), "no config file"),
        (("--select-by", "roc_auc"), "needs two classes"),
        (("--select-by", "recall"), "never chosen by"),
        (("--keep-row-scores", "sic:1,1"), "not among the run's models"),
        (("--jobs", "0"), "jobs"),
    ],
)
def test_a_wrong_call_exits_with_2_and_writes_nothing(tmp_path, arguments, message):
    result = invoke("run", "--out", tmp_path / "out", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_dry_run_of_the_paper_needs_no_data(tmp_path):
    result = invoke(
        "run", "--config", "paper", "--dry-run", "--out", tmp_path / "out", "--data-dir", tmp_path / "data"
    )
    assert f"{118 * 557 * 5:,} scores to fit" in result.stdout
    assert "GB of memory" in result.stdout
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_a_dry_run_counts_stored_scores_before_their_data_is_fetched(tmp_path):
    options = ("--config", "losses", "--repeats", "1", "--out", RESULTS / "losses", "--data-dir", tmp_path)
    assert "Nothing is left to fit" in invoke("run", "--dataset", "iris", "--dry-run", *options).stdout
    assert "63 of 63" in invoke("run", "--dataset", "iris", "--dry-run", "--seed", "1", *options).stdout


def test_a_dataset_that_cannot_be_had_is_named_and_the_others_run(tmp_path):
    (tmp_path / "source/iris").mkdir(parents=True)
    (tmp_path / "source/iris/iris.txt").touch()
    datasets = ("--dataset", "miniboone", "--dataset", "sklearn-iris", "--source", tmp_path / "source")
    result = invoke("run", *datasets, "--model", "logistic", "--out", tmp_path / "out", *NO_REPORT)
    assert result.exit_code == 1
    assert "Not available: miniboone" in result.stderr
    assert len(load_scores(tmp_path / "out")) == 5


def test_a_large_file_is_described_and_spared_csvc(tmp_path):
    data, path = make_toy_dataset(rows=3000), tmp_path / "large.csv"
    pd.DataFrame(data.x_train, columns=list("abcd")).assign(churned=data.y_train).to_csv(path, index=False)
    result = invoke("run", "--data", path, "--target", "churned", "--dry-run")
    assert "5 outer folds" in result.stderr
    assert "csvc is left out on large" in result.stderr
    assert f"{556 * 5:,} scores to fit" in result.stdout
    assert "5 of 5 scores" in invoke("run", "--data", path, "--model", "csvc", "--dry-run").stdout


def test_editing_an_own_model_or_what_it_imports_makes_its_scores_stale(moody, tmp_path):
    source, helper = tmp_path / "moody.py", tmp_path / "moody_helper.py"
    source.write_text(source.read_text() + "\n    def unused(self):\n        import moody_helper\n")
    helper.write_text("LEVEL = 1\n")
    arguments = moody("well")
    get_output(*arguments)
    assert json.loads((tmp_path / "out/run.json").read_text())["models"]["moody"]["family"] == "own"
    assert "Nothing is left" in get_output(*arguments, "--dry-run")
    for path, edited in (
        (helper, "LEVEL = 2\n"),
        (source, source.read_text().replace("today", "again")),
        (arguments[-1], arguments[-1].read_text().replace('Moody"', 'Moody", params.var_smoothing = 1')),
    ):
        original = path.read_text()
        path.write_text(edited)
        assert "2 of 4 scores to fit" in get_output(*arguments, "--dry-run")
        path.write_text(original)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('estimator = "no_such_module.Model"', "can't be imported"),
        ('estimator = "sklearn.preprocessing.StandardScaler"', "is not a classifier"),
        ('estimator = "sklearn.svm.SVC"\nparams.cost = 1', "can't be built"),
        ('estimator = "sklearn.svm.SVC"\ntune.gama = [1]', "Did you mean 'gamma'"),
    ],
)
def test_an_own_model_that_cannot_be_built_is_refused(tmp_path, entry, message):
    (tmp_path / "own.toml").write_text(f'datasets = "sklearn-iris"\n[[own_models]]\nname = "mine"\n{entry}\n')
    result = invoke("run", "--config", tmp_path / "own.toml", "--dry-run")
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import sigtron_bench.cli", {"numpy", "pandas", "pydantic", "rich"}),
        (
            "import sigtron_bench.execution.runner; from tests.toy_data import build_model; "
            "build_model('sic:1,1').warm_up()",
            {"liblinear", "libsvm", "distributed", "matplotlib"},
        ),
    ],
)
def test_what_is_not_asked_for_is_not_imported(pytestconfig, code, absent):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    imported = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True, check=True)
    assert absent.isdisjoint(imported.stdout.split())
