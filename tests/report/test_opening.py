import json
import os
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sigtron_bench
from sigtron_bench.analysis.best_models import BestModel
from sigtron_bench.analysis.comparisons import find_comparisons
from sigtron_bench.analysis.run import analyze_run
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.evaluation.score import FAILED_CANDIDATES, FIRST_FAILURE
from sigtron_bench.readers.spec import FRAME_PLACEHOLDER
from sigtron_bench.report.build import write_report
from sigtron_bench.report.tables.statistics import build_difference_table
from sigtron_bench.report.terminal import print_analysis
from sigtron_bench.report.text.caveats import list_caveats
from sigtron_bench.report.text.missed_class import format_fit_command
from sigtron_bench.report.text.opening import build_opening
from sigtron_bench.report.text.snippet import build_python_snippet
from sigtron_bench.storage.manifest import Failure
from tests.analysis.synthetic import SIC, drop_scores, make_run, names, with_infos, with_manifest, with_scores
from tests.shortcuts import blank_figures


def get_opening_text(results, metric="accuracy"):
    opening = build_opening(analyze_run(results, metric))
    return " ".join([opening.headline, *opening.remarks])


def make_run_with_gaps(gaps):
    run = make_run(names(len(gaps)), ["mine", "logistic"], 1)
    return with_scores(run, accuracy=[score for gap in gaps for score in (50.0 + gap, 50.0)])


@pytest.mark.parametrize(
    ("gaps", "headline"),
    [
        (range(1, 9), "mine is 4.50 points ahead of logistic, which is unlikely to be chance."),
        (range(-8, 0), "logistic is 4.50 points ahead of mine, which is unlikely to be chance."),
        ([1, -2, 3, -4, 5, 3], "mine is 1.00 points ahead of logistic, which could be chance."),
        ([1, 2, 3], "mine is 2.00 points ahead of logistic, on too few datasets to rule out chance."),
        (
            [-1] * 19 + [39],
            "mine is 1.00 points ahead of logistic, but the rank test favours logistic, which is unlikely",
        ),
        (
            [1] * 25 + [40] + [-2] * 24,
            "mine is 0.34 points ahead of logistic, but the rank test favours logistic, which is unlikely",
        ),
        ([-1] * 26 + [9] * 24, "mine is 3.80 points ahead of logistic, which is unlikely to be chance."),
        ([1, -1], "No method is ahead: mine and logistic tie."),
        ([5], "mine is 5.00 points ahead of logistic, which could be chance with 80 test rows."),
        ([30], "mine is 30.00 points ahead of logistic, which is unlikely to be chance with 80 test rows."),
    ],
)
def test_the_headline_says_who_leads_by_how_much_and_whether_by_chance(gaps, headline):
    text = get_opening_text(make_run_with_gaps(gaps))
    assert text.startswith(headline)


def test_the_page_opens_with_the_headline_the_differences_and_the_means(tmp_path):
    with blank_figures():
        write_report(make_run(names(6), ["mine", "logistic"]), tmp_path, "mcc")
    body = (tmp_path / "report.html").read_text().partition("<h1>")[2]
    assert re.findall(r"<(p|img|table)\b", body)[:2] == ["img", "table"]
    assert body.index("difference from the baseline") < body.index("Mean test")


def test_the_terminal_shows_the_test_behind_the_headline(capsys):
    print_analysis(analyze_run(make_run_with_gaps(range(1, 9))))
    assert re.search(r"mine +\+4.50 .* 8 / 0 / 0 +0.008", capsys.readouterr().out)


def test_one_dataset_gets_an_interval_for_each_difference_of_a_rate():
    run = make_run_with_gaps([30])
    ((name, difference, interval),) = build_difference_table(analyze_run(run).comparisons[0]).rows
    ours, baseline = (stats.binomtest(count, 80).proportion_ci(method="wilson") for count in (64, 40))
    expected_low = 30 - 100 * np.hypot(0.8 - ours.low, baseline.high - 0.5)
    assert (name.text, difference.value, interval.value) == ("mine", 30, pytest.approx(expected_low))
    assert build_difference_table(analyze_run(run, "macro_f1").comparisons[0]) is None


@pytest.mark.parametrize("name", ["lightgbm", "sic+threshold"])
def test_a_stored_own_model_with_a_built_in_name_overwrites_no_column(name, tmp_path):
    run = make_run(names(2), [*(f"{model}+threshold" for model in SIC), name])
    info = run.manifest.models[name].model_copy(update={"family": "own", "remedies": ()})
    write_report(with_manifest(run, models=run.manifest.models | {name: info}), tmp_path, figures=False)
    table = pd.read_csv(tmp_path / "accuracy.csv")
    key = "lightgbm" if name == "lightgbm" else "sic+threshold (own)"
    expected = run.scores.query("model == @name").groupby("dataset")["accuracy"].mean()
    assert list(table[key]) == pytest.approx(list(expected))
    assert {"sic+threshold_repeats", f"{key}_repeats"} <= set(table)


def test_the_opening_says_when_the_models_were_tuned_for_another_metric():
    run = make_run(names(2))
    assert "maximized accuracy in this run, and not the macro F1" in get_opening_text(run, "macro_f1")
    assert "maximized" not in get_opening_text(run)


@pytest.mark.parametrize("origin", ["delgado", "file"])
def test_the_papers_models_are_known_to_have_seen_the_papers_test_rows(origin):
    text = get_opening_text(make_run(names(2), ["sic:7/8,8/7", "sic:1,1"], origin=origin))
    assert ("The paper picked sic:7/8,8/7 by test accuracy" in text) == (origin == "delgado")


def test_the_summary_says_what_is_missing_and_keeps_names_as_text(capsys):
    run = drop_scores(
        make_run({"[bold]a\x1b[0m": 2, "b": 2}), "dataset != 'b' and model in ['svm', 'sic:3/4,0']"
    )
    failure = Failure(dataset="b", model="svm", repeat=0, cause="[/out of memory]")
    print_analysis(analyze_run(with_manifest(run, failures=[failure])))
    text = " ".join(capsys.readouterr().out.split())
    assert "This run is unfinished: it has 88 of 92 scores." in text
    assert "The SIC grid lacks 2 scores, on [bold]a [0m." in text
    assert "Fitting svm failed on b: [/out of memory]" in text
    assert "only the 1 dataset with SIC (CV) and svm" in text
    assert "† Picked by test accuracy" in text


@pytest.mark.slow
def test_the_summary_needs_neither_matplotlib_nor_unicode():
    program = (
        "import sys; from sigtron_bench.report.terminal import print_analysis;"
        "from sigtron_bench.analysis.run import analyze_run;"
        "from tests.analysis.synthetic import SIC, make_run; print_analysis(analyze_run(make_run({'a': 2})));"
        "assert 'matplotlib' not in sys.modules"
    )
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "SIC TOP1*" in done.stdout


@pytest.mark.parametrize(
    ("choice", "classes", "expected"),
    [
        (BestModel("sic:7/8,2", "sic", 0.25, 0), 2, {"alpha_pos": 7 / 8, "alpha_neg": 2, "c_alpha": 2}),
        (BestModel("focal:0.4,2,1", "focal", 0.25, 0), 3, {"pi": 0.4, "gamma": 2, "xi": 1, "form": "lin"}),
    ],
)
def test_the_python_lines_fit_the_chosen_model(choice, classes, expected, monkeypatch):
    name = 'it\'s "odd"\n'
    labels = np.arange(30) % classes
    rows = np.eye(classes)[labels]
    data = SimpleNamespace(x_train=rows, target_train=labels, x_test=rows, target_test=labels)
    files = {(f"{name}.csv", "y"): data}
    monkeypatch.setitem(vars(sigtron_bench), "load_data", lambda path, target: files[path, target])
    variables = {}
    exec(build_python_snippet(choice, name, make_run({name: classes}).manifest), variables)
    model = variables["model"]
    assert model.get_params().items() >= (expected | {"lam": 0.25, "max_iter": 50}).items()
    np.testing.assert_array_equal(model.predict(rows), labels)


def test_the_python_lines_run_for_a_dataset_of_the_catalog(capsys):
    manifest = make_run({"sklearn-breast-cancer": 2}, origin="bundled").manifest
    exec(build_python_snippet(BestModel("sic:7/8,8/7", "sic", 4.0, 0), "sklearn-breast-cancer", manifest), {})
    assert float(capsys.readouterr().out) > 0.9


@pytest.mark.parametrize(
    ("models", "advice"),
    [
        (["sic:0,2", "logistic"], "--model logistic-lbfgs."),
        (["sic:0,2+threshold", "logistic-lbfgs"], "--model logistic-lbfgs+threshold."),
        (["sic:0,2", "logistic-lbfgs", "logistic"], None),
        (["sic:0,2", "logistic-lbfgs+threshold"], None),
        (["mine", "logistic"], None),
    ],
)
def test_a_loss_is_not_credited_with_a_lead_that_its_control_may_share(models, advice):
    text = get_opening_text(make_run(names(8), models, gains={models[0]: 5}))
    assert ("not from the loss" in text) == bool(advice)
    assert (advice or "") in text


def test_a_stored_own_model_with_the_controls_name_is_not_the_baseline():
    run = make_run(names(2), ["sic:0,2", "logistic-lbfgs"], gains={"logistic-lbfgs": 9})
    own = run.manifest.models["logistic-lbfgs"].model_copy(update={"family": "own"})
    run = with_manifest(run, models=run.manifest.models | {"logistic-lbfgs": own})
    assert find_comparisons(ScoreTable(run))[0].baseline == "sic:0,2"
    assert get_opening_text(run).startswith("logistic-lbfgs is ")


def test_datasets_of_one_parent_count_once():
    """Twenty wins on cuts of one table are one win, and can't outweigh six losses elsewhere."""
    run = make_run_with_gaps([3] * 20 + [-1] * 6)
    assert get_opening_text(run).startswith(
        "mine is 2.08 points ahead of logistic, which is unlikely to be chance."
    )
    text = get_opening_text(with_infos(run, **{f"two{index}": {"parent": "two25"} for index in range(20)}))
    assert text.startswith("logistic is 0.43 points ahead of mine, which could be chance.")


@pytest.mark.parametrize(("origin", "named"), [("delgado", "'b'"), ("file", "'a'")])
def test_recall_names_the_rarer_class_or_a_files_positive_one(origin, named):
    run = with_infos(make_run({"one": 2}, origin=origin), one={"train_counts": (60, 20)})
    assert f"Recall refers to the positive class, {named}." in get_opening_text(run, "recall")


def test_intervals_that_cannot_resample_the_groups_say_so():
    run = make_run_with_gaps([30])
    assert "may be too narrow" not in get_opening_text(run)
    assert "may be too narrow" in get_opening_text(with_infos(run, two0={"grouping": "group"}))


def test_advice_on_a_dataframe_is_python_and_names_no_file():
    read_with = {"path": FRAME_PLACEHOLDER, "target": "y", "seed": 1}
    assert format_fit_command(read_with) == "sigtron_bench.fit_model(frame, target='y')"
    manifest = with_infos(make_run({"a": 2}), a={"read_with": read_with}).manifest
    assert "load_data(path=frame, " in build_python_snippet(
        BestModel("sic:7/8,2", "sic", 1, 0), "a", manifest
    )


def test_a_search_that_left_out_a_failed_candidate_is_named():
    failed = json.dumps({"k": 3, FAILED_CANDIDATES: 2, FIRST_FAILURE: "k is too large"})
    run = with_scores(make_run(names(1), ["mine"], 3), parameters=['{"k": 3}', failed, None])
    (caveat,) = list_caveats(ScoreTable(run))
    assert "for 1 of its 3 scores. The first cause: k is too large" in caveat


def test_datasets_with_the_same_rows_are_named():
    run = make_run(names(3), ["svm"])
    assert list_caveats(ScoreTable(run)) == []
    (caveat,) = list_caveats(ScoreTable(with_infos(run, two2={"fingerprint": "two0"})))
    assert caveat.startswith("two0 and two2 have the same rows")
