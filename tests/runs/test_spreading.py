"""Shards and Dask give the scores of one worker."""

import json
import subprocess
import sys
from contextlib import ExitStack, suppress

import psutil
import pytest

from sigtron_bench import run_study
from tests.own_code.modules import imported
from tests.runs.commands import (
    NO_REPORT,
    SCORES,
    assert_same_scores,
    call,
    count_stored_scores,
    finish,
    get_output,
    start,
    wait_until,
)
from tests.shortcuts import no_figures, workers_in_this_process


@no_figures()
def test_three_shards_merge_into_the_whole_and_run_goes_on_from_it(config, undisturbed, tmp_path):
    shards = [tmp_path / f"shard-{index}" for index in (1, 2, 3)]
    for index, shard in enumerate(shards, 1):
        get_output("run", "--config", config, "--shard", f"{index}/3", "--out", shard)
    (shards[0] / "store.sqlite").unlink()
    merged = tmp_path / "merged"
    get_output("merge", *shards, "--out", merged, "--compress")
    (merged / "store.sqlite").unlink()
    assert [path.name for path in merged.glob("scores*")] == ["scores.csv.gz"]
    assert_same_scores(merged, undisturbed)
    output = get_output("run", "--config", config, "--out", merged, "--repeats", 4, *NO_REPORT)
    assert f"{SCORES // 3} of {SCORES // 3 * 4} scores to fit" in output
    assert [path.name for path in merged.glob("scores*")] == ["scores.csv.gz"]


def kill_with_children(process):
    if process.poll() is None:
        for member in [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()


@pytest.fixture
def cluster(tmp_path):
    """The address of a real scheduler, its process, and two workers' processes."""
    pytest.importorskip("distributed")
    described = tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def dask(*arguments):
            options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-m", "dask", *arguments, *options, "--scheduler-file", described]
            process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            stack.callback(kill_with_children, process)
            return process

        scheduler = dask("scheduler", "--port", "0")
        wait_until(lambda: described.exists() and described.read_text().rstrip().endswith("}"))
        workers = [
            dask("worker", "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path / name)
            for name in "ab"
        ]
        yield json.loads(described.read_text())["address"], scheduler, workers


@pytest.mark.slow
def test_dask_gives_the_same_scores_though_a_worker_is_killed(config, undisturbed, cluster, tmp_path):
    (address, _, workers), out = cluster, tmp_path / "out"
    process = start("run", "--config", config, "--scheduler", address, "--out", out, *NO_REPORT)
    # The worker has fetched data into a folder of its own, so it is at work.
    wait_until(lambda: any((tmp_path / "a").rglob("x_train.npy")))
    kill_with_children(workers[0])
    assert count_stored_scores(out) < SCORES
    finish(process)
    assert_same_scores(out, undisturbed)


@pytest.mark.slow
def test_remedies_score_the_same_for_any_jobs_after_a_kill_and_on_dask(config, cluster, tmp_path):
    specs = [
        "sic+smote+threshold",
        "sic+smote",
        "svm+undersample",
        "tree+weights+threshold",
        "focal+threshold",
    ]
    models = [word for spec in specs for word in ("--model", spec)]
    arguments = ("run", "--config", config, *models, *NO_REPORT, "--out")
    get_output(*arguments, tmp_path / "alone", "--jobs", 1)
    killed = start(*arguments, tmp_path / "killed", "--jobs", 2)
    wait_until(lambda: count_stored_scores(tmp_path / "killed") > 0)
    kill_with_children(killed)
    killed.communicate()
    assert count_stored_scores(tmp_path / "killed") < count_stored_scores(tmp_path / "alone")
    call(*arguments, tmp_path / "killed", "--jobs", 2)
    get_output(*arguments, tmp_path / "dask", "--scheduler", cluster[0])
    for name in ("killed", "dask"):
        assert_same_scores(tmp_path / name, tmp_path / "alone")


DASK_IS_SILENT = """
import logging, sys
from sigtron_bench.execution.cluster import connect

with connect(sys.argv[1]):
    assert not logging.getLogger("distributed.client").isEnabledFor(logging.ERROR)
"""


@pytest.mark.slow
def test_a_lost_scheduler_ends_the_run_and_keeps_its_scores(moody, cluster, tmp_path):
    address, scheduler, _ = cluster
    # Dask logs its traceback only if it loses a race, so the silence itself is checked too.
    subprocess.run([sys.executable, "-c", DASK_IS_SILENT, address], check=True)
    process = start(*moody("hang"), "--scheduler", address)
    wait_until(lambda: (tmp_path / "hanging").exists() and count_stored_scores(tmp_path / "out") > 0)
    kill_with_children(scheduler)
    assert "The scheduler was lost" in finish(process, status=1)
    assert count_stored_scores(tmp_path / "out") > 0


@pytest.mark.slow
def test_an_unreachable_scheduler_is_an_error(config, tmp_path, dead_address):
    pytest.importorskip("distributed")
    output = get_output("run", "--config", config, "--scheduler", dead_address, "--out", tmp_path, status=1)
    assert f"No Dask scheduler answers at {dead_address}" in output


@pytest.mark.slow
def test_an_own_loss_reaches_workers_that_lack_its_modules(cluster, tmp_path):
    home = tmp_path / "home"  # which the workers, in another working folder, don't see
    (home / "parts").mkdir(parents=True)
    (home / "parts" / "__init__.py").write_text("from scipy.special import expit\n")
    (home / "far_away.py").write_text(
        "from parts import expit\n\ndef slope(m, class_rows, a):\n    return -expit(a / class_rows - m)\n"
    )
    (home / "mine.toml").write_text(
        'datasets = "sklearn-iris"\nmodels = "mine"\nrepeats = 1\n'
        'own_losses = [{ name = "mine", derivative = "far_away.slope", grid.a = [1, 50] }]'
    )
    arguments = ("run", "--config", "mine.toml", *NO_REPORT, "--out")
    call(*arguments, "alone", "--jobs", 1, cwd=home)
    call(*arguments, "dask", "--scheduler", cluster[0], cwd=home)
    assert_same_scores(home / "dask", home / "alone")


@pytest.mark.slow
def test_a_global_that_the_caller_has_set_reaches_the_clusters_workers(cluster, tmp_path, monkeypatch):
    source = tmp_path / "costly.py"
    text = "import numpy as np\nCOST = %d\n\ndef loss(m, positive):\n    return COST**positive * np.exp(-m)\n"
    keys = {"datasets": "sklearn-breast-cancer", "lambdas": [1], "repeats": 1, "models": ["path", "object"]}

    def scores(module, **more):
        own = [{"name": "path", "loss": "costly.loss"}, {"name": "object", "loss": module.loss}]
        return run_study(own_losses=own, **keys, **more).scores[["cv_score", "roc_auc", "fp"]]

    monkeypatch.syspath_prepend(tmp_path)
    source.write_text(text % 8)
    with imported("costly") as module, workers_in_this_process():
        expected = scores(module)
    source.write_text(text % 1 + "\n")  # within one second, only another size invalidates the bytecode
    with imported("costly") as module:
        with workers_in_this_process():
            assert not scores(module).equals(expected)
        module.COST = 8
        assert scores(module, scheduler=cluster[0]).equals(expected)


@pytest.mark.slow
def test_a_sweep_of_the_learners_scores_the_same_on_dask_and_with_two_workers(cluster, tmp_path, monkeypatch):
    # In this process the changed rows go to disk, and in the command's own process they stay in memory.
    monkeypatch.setattr("sigtron_bench.datasets.prepared._MAX_IN_MEMORY_CHANGE_BYTES", 0)
    models = [f"--model={spec}" for spec in ("sic:0,2@rbf", "logistic-lbfgs@rbf", "sic:0,2@trees")]
    data = ("--dataset", "sklearn-wine", "--dataset", "sklearn-breast-cancer", "--repeats", 1)
    arguments = ("run", *models, *data, "--sweep", "class_ratio=1,3", *NO_REPORT, "--out")
    call(*arguments, tmp_path / "two", "--jobs", 2)
    get_output("run", models[1], *arguments[4:], tmp_path / "apart")  # which then shares no unit
    get_output(*arguments, tmp_path / "apart", "--scheduler", cluster[0])
    assert_same_scores(tmp_path / "apart", tmp_path / "two")
