"""What is reused and what is not, in this process and without reports."""

from dataclasses import replace

import pandas as pd
import pytest
from sklearn.naive_bayes import GaussianNB

from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.errors import InputError
from sigtron_bench.execution.config import load_config
from sigtron_bench.execution.plan import _UNIT_OVERHEAD_SECONDS, make_plan
from sigtron_bench.execution.study import resolve_study
from sigtron_bench.execution.unit import compute_unit
from sigtron_bench.models import libsvm
from sigtron_bench.report.text.caveats import list_caveats
from sigtron_bench.storage.keys import Keys
from sigtron_bench.storage.manifest import Manifest
from sigtron_bench.storage.merging import describe_machine_differences, merge_results
from sigtron_bench.storage.result_files import read_results
from sigtron_bench.storage.results import TIME_COLUMNS
from sigtron_bench.storage.run_directory import load_run, lock_run_directory
from tests.runs.commands import SCORES, assert_same_scores, load_scores, plan, run
from tests.toy_data import make_toy_dataset


def edited(directory, edit):
    results = load_run(directory)
    edit(stored := results.manifest.to_json())
    return replace(results, manifest=Manifest(**stored))


@pytest.mark.parametrize(
    ("change", "missing"),
    [
        ({}, 0),
        ({"repeats": 4}, SCORES // 3),
        ({"datasets": ["sklearn-iris", "sklearn-wine"]}, SCORES // 2),
        ({"models": ["sic", "sic:0,2"]}, 6),
        ({"seed": 1}, SCORES),
        ({"folds": 3}, SCORES),
        ({"stratify": True}, SCORES),
        ({"refit_missing": True}, 0),
        ({"select_by": "mcc"}, SCORES),
        ({"lambdas": [1, 16]}, SCORES - 6),  # all but the tree
        ({"solver": {"max_iter": 50}}, 6 * 7),  # SIC, focal and the control
        ({"sic": {"alphas": ["7/8", "8/7"], "c_alpha": 1}}, 6 * 4),
        ({"focal": {"pis": [0.4, 0.5], "gammas": [2], "xis": [1], "form": "lin"}}, 6 * 2),
        ({"csvc": {"gammas": [1]}}, 6),
    ],
)
def test_a_score_is_reused_just_when_nothing_behind_it_changed(config, undisturbed, change, missing):
    assert plan(config, undisturbed, **change).missing_count == missing


def test_other_settings_hide_scores_without_destroying_them(config, finished, undisturbed, caplog):
    with caplog.at_level("INFO", logger="sigtron_bench"):
        assert len(run(config, finished, seed=1, models=["logistic"]).scores) == 6
    assert f"{SCORES} stored scores come from other data or settings" in caplog.text
    run(config, finished, models=["logistic"])
    assert (finished / "scores.csv").read_bytes() == (undisturbed / "scores.csv").read_bytes()


def test_changed_rows_of_a_file_are_fitted_again(config, tmp_path):
    data, path, out = make_toy_dataset(), tmp_path / "=mine.csv", tmp_path / "out"
    table = pd.DataFrame(data.x_train, columns=list("abcd")).assign(label=data.y_train)
    options = {"data": [{"path": path}], "models": ["logistic"]}
    table.to_csv(path, index=False)
    run(config, out, **options)
    assert "\n'=mine," in (out / "scores.csv").read_text()
    assert set(read_results(out).scores["dataset"]) == {"=mine"}
    assert plan(config, out, **options).missing_count == 0
    table.loc[7, "a"] += 1
    table.to_csv(path, index=False)
    assert plan(config, out, **options).missing_count == 3


def test_a_search_in_parts_resumes_from_its_finished_parts(config, undisturbed, tmp_path, monkeypatch):
    monkeypatch.setattr(libsvm, "_MAX_UNIT_SECONDS", 0)
    study = resolve_study(load_config(str(config), {"models": ["csvc"]}))
    with lock_run_directory(tmp_path) as store:
        units = make_plan(study, study.iter_requests(), store).units
        first = units[0]
        key = Keys(study.manifest).get_score_key(first.dataset.name, "csvc", first.repeat)
        store.record_outcomes([(key, *compute_unit(first), first.search.part)])
        assert (
            len(units),
            len(make_plan(study, study.iter_requests(), store).units),
            store.count_scores(),
        ) == (
            12,
            11,
            0,
        )
    whole = load_scores(undisturbed).query("model == 'csvc'").reset_index(drop=True)
    in_parts = run(config, tmp_path, models=["csvc"]).scores
    pd.testing.assert_frame_equal(in_parts.drop(columns=TIME_COLUMNS), whole.drop(columns=TIME_COLUMNS))


def test_shards_share_the_work_evenly(config, tmp_path):
    sizes = [plan(config, tmp_path, shard=f"{index}/3").missing_count for index in (1, 2, 3)]
    assert sizes == [SCORES // 3] * 3


def test_a_damaged_scores_file_is_written_again_from_the_store(config, finished, undisturbed):
    (finished / "scores.csv").write_text((finished / "scores.csv").read_text()[:60])
    run(config, finished)
    assert (finished / "scores.csv").read_bytes() == (undisturbed / "scores.csv").read_bytes()


@pytest.mark.parametrize(
    ("edit", "difference"),
    [
        (lambda manifest: manifest["protocol"].update(seed=5), "seed: 0 against 5"),
        (lambda manifest: manifest["protocol"]["solver"].update(tol=1), "solver.tol: 0.01 against 1"),
        (
            lambda manifest: manifest["datasets"]["sklearn-iris"].update(fingerprint=""),
            "dataset sklearn-iris",
        ),
        (lambda manifest: manifest["models"]["tree"]["settings"].update(source=""), "tree's source"),
        (lambda manifest: manifest["grids"]["sic"].pop(), "the sic grid"),
    ],
)
def test_runs_that_differ_are_not_joined(undisturbed, edit, difference):
    other = edited(undisturbed, edit)
    with pytest.raises(InputError, match=difference):
        merge_results({"one": load_run(undisturbed), "other": other})


@pytest.mark.parametrize(("field", "value"), [("processor", "Z80"), ("c_library", "musl")])
def test_joining_unlike_machines_is_mentioned(undisturbed, field, value):
    one, other = (
        load_run(undisturbed),
        edited(undisturbed, lambda run: run["environments"][0]["machine"].update({field: value})),
    )
    assert describe_machine_differences(merge_results({"one": one, "same": one}).manifest) is None
    assert value in describe_machine_differences(merge_results({"one": one, "other": other}).manifest)


def test_an_own_model_may_bear_a_familys_name(config, tmp_path):
    own = [{"name": "liblinear", "estimator": "sklearn.naive_bayes.GaussianNB"}]
    results = run(config, tmp_path, models=["liblinear", "logistic"], own_models=own, repeats=1)
    assert (results.manifest.failures, len(results.scores)) == ((), 4)


@pytest.mark.parametrize("change", [{"models": ["logistic"]}, {"datasets": ["sklearn-breast-cancer"]}])
def test_a_run_is_finished_once_what_failed_is_dropped(config, tmp_path, change):
    own = [{"name": "picky", "estimator": "tests.runs.test_resuming.TwoClassesOnly"}]
    options = {"models": ["picky", "logistic"], "own_models": own, "repeats": 1}
    assert "unfinished" in list_caveats(ScoreTable(run(config, tmp_path, **options)))[0]
    results = run(config, tmp_path, **options | change)
    assert (list_caveats(ScoreTable(results)), len(results.scores)) == ([], 3)


class TwoClassesOnly(GaussianNB):
    def fit(self, x, y):
        assert y.max() == 1
        return super().fit(x, y)


def test_each_model_of_a_unit_counts_with_its_own_cost(tmp_path):
    def seconds(*models):
        datasets = ["magic", "statlog-shuttle", "iris"]
        units = plan("paper", tmp_path, datasets=datasets, models=models, dry_run=True).units
        return sum(unit.seconds - _UNIT_OVERHEAD_SECONDS for unit in units)

    assert seconds("svm", "l2svm") == pytest.approx(seconds("svm") + seconds("l2svm"))
    assert seconds("svm") > 3 * seconds("l2svm")


@pytest.mark.slow
def test_a_model_scores_the_same_beside_its_twin_with_a_threshold(config, tmp_path):
    options = {"datasets": ["sklearn-breast-cancer"], "repeats": 1}
    twins = ["sic:0,2", "sic:0,2+threshold", "tree", "tree+threshold"]
    assert [len(unit.models) for unit in plan(config, tmp_path, models=twins, **options).units] == [2, 2]
    run(config, tmp_path / "together", models=twins, **options)
    for models in (twins[::2], twins[1::2]):
        run(config, tmp_path / "apart", models=models, **options)
    assert_same_scores(tmp_path / "apart", tmp_path / "together")


def test_what_cannot_take_a_threshold_is_named_before_any_fitting(config, tmp_path, caplog):
    with caplog.at_level("INFO", logger="sigtron_bench"):
        assert plan(config, tmp_path, models=["sic+threshold"]).missing_count == 4 * 3
    assert "sic+threshold is left out on sklearn-iris: a threshold needs two classes" in caplog.text
    with pytest.raises(InputError, match="can't run on sklearn-iris: a threshold needs two classes"):
        plan(config, tmp_path, models=["logistic", "logistic+threshold"], datasets=["sklearn-iris"])
    with pytest.raises(InputError, match="can't be chosen by roc_auc"):
        plan(config, tmp_path, models=["logistic+threshold"], select_by="roc_auc")


def test_row_scores_are_kept_for_chosen_models_and_survive_a_merge(config, finished, undisturbed, tmp_path):
    assert plan(config, finished, keep_row_scores=["svm"]).missing_count == 6
    results = run(config, finished, keep_row_scores=["svm"])
    assert (finished / "scores.csv").read_bytes() == (undisturbed / "scores.csv").read_bytes()
    rows = results.row_scores
    right = (rows["label"] == rows["predicted"]).groupby([rows["dataset"], rows["repeat"]]).mean()
    assert list(100 * right) == pytest.approx(list(results.scores.query("model == 'svm'")["accuracy"]))
    with lock_run_directory(tmp_path / "merged") as store:
        store.import_run(merge_results({"without": load_run(undisturbed), "with": read_results(finished)}))
        pd.testing.assert_frame_equal(store.load_results().row_scores, rows, check_exact=True)
    assert plan(config, tmp_path / "merged", keep_row_scores=["svm"]).missing_count == 0
