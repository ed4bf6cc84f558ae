"""Each fault is caused for real."""

import json
import os
import random
import resource
import signal
import sqlite3
import time
from contextlib import closing

import psutil
import pytest

from sigtron_bench.cli.signals import handle_stop_signals
from tests.runs.commands import (
    NO_REPORT,
    SCORES,
    assert_same_scores,
    call,
    count_stored_scores,
    finish,
    get_output,
    has_ended,
    load_scores,
    start,
    wait_until,
)
from tests.shortcuts import no_figures

KILLS = int(os.environ.get("SIGTRON_BENCH_TEST_KILLS", "3"))


@pytest.mark.slow
def test_a_run_that_is_killed_again_and_again_ends_with_the_same_scores(config, tmp_path):
    repeats = max(10, KILLS)
    arguments = ("run", "--config", config, "--repeats", repeats, *NO_REPORT, "--out")
    out, moments, retained = tmp_path / "killed", random.Random(0), 0
    for kill in range(KILLS):
        process, goal = start(*arguments, out, "--jobs", 1 + kill % 3), retained + moments.randint(1, 4)
        wait_until(lambda goal=goal: count_stored_scores(out) >= goal)
        time.sleep(moments.uniform(0, 0.01))
        seen, workers = count_stored_scores(out), psutil.Process(process.pid).children(recursive=True)
        process.kill()
        wait_until(lambda workers=workers: all(map(has_ended, workers)))
        process.communicate()
        retained = len(load_scores(out))
        assert seen <= retained < SCORES * repeats / 3
    call(*arguments, out, "--jobs", 2)
    get_output(*arguments, tmp_path / "undisturbed")
    assert_same_scores(out, tmp_path / "undisturbed")


@pytest.mark.slow
@pytest.mark.parametrize(("number", "send"), [(signal.SIGINT, os.killpg), (signal.SIGTERM, os.kill)])
@no_figures()
def test_a_signal_stops_the_run_and_its_workers(moody, tmp_path, number, send):
    process = start(*moody("hang"))
    wait_until(lambda: (tmp_path / "hanging").exists() and count_stored_scores(tmp_path / "out") == 3)
    assert "in use by another run" in get_output(*moody("hang"), status=2)
    workers = psutil.Process(process.pid).children(recursive=True)
    send(process.pid, number)
    assert "run the same command again" in finish(process, status=128 + number)
    wait_until(lambda: all(map(has_ended, workers)))
    assert len((tmp_path / "out/scores.csv").read_text().splitlines()) == 1 + 3
    assert "Missing for moody" in get_output("report", tmp_path / "out")


def test_a_signal_that_arrives_in_a_finalizer_still_stops_the_command():
    class Unlucky:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(SystemExit) as stopped, handle_stop_signals():
        Unlucky()
        wait_until(lambda: False)
    assert stopped.value.code == 143


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mood", "options", "cause"),
    [
        ("raise", (), "RuntimeError: no luck today (moody.py, line"),
        ("die", (), "SIGKILL"),
        ("hang", ("--time-limit", 4), "time limit of 4 s"),
    ],
)
def test_a_failure_is_recorded_and_only_it_is_retried(moody, tmp_path, mood, options, cause):
    out = tmp_path / "out"
    process = start(*moody(mood), *options)
    results, messages = process.communicate(timeout=300)
    assert process.returncode == 1, messages
    assert cause in messages and "Traceback" not in messages
    assert "chatter" in messages and "chatter" not in results
    (failure,) = json.loads((out / "run.json").read_text())["failures"]
    assert (failure["dataset"], failure["model"]) == ("sklearn-breast-cancer", "moody")
    assert cause in failure["cause"]
    assert len(load_scores(out)) == 3

    assert "1 of 4 scores to fit" in get_output(*moody("well"))
    assert json.loads((out / "run.json").read_text())["failures"] == []


@pytest.mark.slow
def test_a_model_without_scikit_learn_does_not_spend_its_time_limit_on_importing_it(moody, tmp_path):
    arguments = moody("well")
    with (tmp_path / "moody.py").open("a") as file:
        file.write("\n    def predict(self, x):\n        import sys\n")
        file.write("        assert 'sklearn' not in sys.modules\n        return [0] * len(x)\n")
    call(*arguments, "--model", "moody")


@pytest.mark.slow
def test_a_disk_that_takes_no_more_leaves_the_store_whole(config, finished):
    size = (finished / "store.sqlite").stat().st_size

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size + 4096, size + 4096))

    arguments = ("run", "--config", config, "--out", finished, "--repeats", 12, *NO_REPORT)
    assert "full" in call(*arguments, status=1, preexec_fn=limit_file_size)
    assert SCORES <= len(load_scores(finished)) < 4 * SCORES
    get_output(*arguments)
    assert len(load_scores(finished)) == 4 * SCORES


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: b"not a database" * 99])
def test_a_damaged_store_is_named_and_the_advice_works(config, finished, damage):
    store, arguments = finished / "store.sqlite", ("run", "--config", config, "--out", finished, *NO_REPORT)
    store.write_bytes(damaged := damage(store.read_bytes()))
    assert "store.sqlite is damaged" in get_output(*arguments, status=2)
    assert store.read_bytes() == damaged
    store.unlink()
    assert "Nothing is left to fit" in get_output(*arguments)


def test_a_newer_format_is_refused_and_left_alone(config, finished):
    arguments = ("run", "--config", config, "--out", finished)
    manifest = finished / "run.json"
    manifest.write_text(manifest.read_text().replace('"format_version": 6', '"format_version": 99'))
    assert "run.json has format version 99" in get_output(*arguments, status=2)
    with closing(sqlite3.connect(finished / "store.sqlite")) as store:
        store.execute("PRAGMA user_version = 99")
    assert "store.sqlite has format version 99" in get_output(*arguments, status=2)
    assert '"format_version": 99' in manifest.read_text()


@pytest.mark.slow
def test_little_memory_means_fewer_workers(moody, tmp_path):
    process = start(*moody("hang"), "--jobs", 4, "--memory-limit", 0.3)
    wait_until((tmp_path / "hanging").exists)
    children = psutil.Process(process.pid).children()
    assert sum("popen_loky" in " ".join(child.cmdline()) for child in children) == 1
    moody("well")
    assert "fewer units run at once" in finish(process)
