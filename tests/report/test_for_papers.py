"""The table of metrics, the options for a paper, and the notes that a paper's tables need."""

import html
import re

import pandas as pd
import pytest
from matplotlib.text import Text

from sigtron_bench.analysis.comparisons import find_comparisons
from sigtron_bench.analysis.run import analyze_run
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.selection import MethodSelection
from sigtron_bench.models.loss_shape import PLOT_MARGINS, LossShape
from sigtron_bench.report.contents import get_figure_builders
from sigtron_bench.report.figures.scatter import plot_gains
from sigtron_bench.report.figures.style import use_figure_style, wrap_text
from sigtron_bench.report.tables.latex import escape_latex, render_latex
from sigtron_bench.report.tables.markdown import escape_markdown
from sigtron_bench.report.tables.own_losses import build_own_losses_table
from sigtron_bench.report.tables.scores import build_datasets_table
from sigtron_bench.report.tables.statistics import build_ranking_table
from sigtron_bench.report.text import labels
from sigtron_bench.resources import RESULTS
from sigtron_bench.storage.result_files import read_results, write_results
from sigtron_bench.workflows.results import StudyResults
from tests.analysis.synthetic import (
    FOCAL,
    LINEAR,
    SIC,
    make_run,
    names,
    with_infos,
    with_manifest,
    with_scores,
)
from tests.runs.commands import invoke

RUN = make_run(names(2, 1), [*SIC, "mine", "svm", "logistic"])
AWKWARD = r"<b>Ours</b> & 5%_of $x^$ = \1 |*"


def write_and_read_report(results, directory, metric=None, **options):
    """The text of each file of the report, by its name."""
    StudyResults(results).report(directory, metric, figures=False, **options)
    return {path.name: path.read_text(encoding="utf-8") for path in directory.rglob("[!.]*.*")}


def build_table_by_dataset(results, **options):
    return build_datasets_table(
        find_comparisons(ScoreTable(results, selection=MethodSelection(**options)))[0]
    )


def test_the_table_of_metrics_has_the_means_of_each_metrics_own_report(tmp_path):
    run = with_infos(RUN, two0={"parent": "same"}, multi0={"parent": "same"})
    files = write_and_read_report(run, tmp_path, table_metrics="mcc, f1")
    found = pd.read_csv(tmp_path / "tables/metrics.csv", index_col="method")
    assert list(found) == ["mcc", "f1"]
    for metric in found:
        expected = find_comparisons(ScoreTable(run, metric))[0]
        assert found[metric].to_dict() == pytest.approx(
            expected.overall_means[expected.fair_keys].to_dict(), rel=1e-5
        )
    assert "F1: over the 2 datasets" in files["metrics.md"]


def test_a_method_that_lacks_some_values_of_a_metric_gets_no_mean_of_the_rest(tmp_path):
    scores = RUN.scores
    lacking = scores["model"].isin(["svm", *SIC]) & (scores["dataset"] == "two1") & (scores["repeat"] == 0)
    write_and_read_report(with_scores(RUN, g_mean=scores["g_mean"].mask(lacking)), tmp_path)
    found = pd.read_csv(tmp_path / "tables/metrics.csv", index_col="method")
    assert list(found) == RUN.manifest.metric_names
    assert set(found["g_mean"].dropna().index) == {"mine", "logistic"}


@pytest.mark.slow
def test_the_options_for_a_paper_reach_every_table_and_leave_the_csv_files_their_names(tmp_path):
    write_results(tmp_path, RUN)
    options = [
        "--model",
        "mine",
        "--model",
        "sic",
        "--model",
        "sic:7/8,0",
        "--fair-only",
        "--label-prefix",
        "b-",
    ]
    for rename in (f"mine={AWKWARD}", "SIC=Sigtron", "logistic=LR", "α₊=left"):
        options += ["--rename", rename]
    assert invoke("report", tmp_path, *options, "--no-figures").exit_code == 0
    directory = tmp_path / "selected"
    for name in ("summary", "datasets", "ranking", "metrics"):
        latex, markdown = ((directory / f"tables/{name}.{end}").read_text("utf-8") for end in ("tex", "md"))
        assert escape_markdown(AWKWARD) in markdown
        assert name == "datasets" or escape_latex(AWKWARD) in latex  # a heading is broken into lines
        assert rf"\label{{tab:b-{name}}}" in latex
        assert not re.search("mine|SIC|sic|logistic|†|dagger", latex + markdown)
    header = f"| Dataset | {escape_markdown(AWKWARD)} | Sigtron | Sigtron (left = 7/8, α₋ = 0) | LR |"
    assert header in (directory / "tables/datasets.md").read_text("utf-8")
    page = (directory / "report.html").read_text("utf-8")
    assert AWKWARD in html.unescape(page) and "<b>Ours" not in page and "†" not in page
    assert '"axes": ["left"' in page
    methods = pd.read_csv(directory / "tables/metrics.csv")["method"]
    assert list(methods) == ["mine", "sic_cv", "sic:7/8,0", "logistic"]
    assert "top1" not in (directory / "accuracy.csv").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--rename", "mnie=Ours"], "Did you mean 'mine'"),
        (["--rename", "mine"], "NAME=TEXT"),
        (["--rename", "mine= "], "no text"),
        (["--label-prefix", "a}b"], "only letters"),
        (["--table-metrics", "mcc,gmean"], "Did you mean 'g_mean'"),
        (["--table-metrics", "recall"], "no method has"),
    ],
)
def test_a_wrong_option_for_a_paper_is_refused_before_any_file(options, message, tmp_path):
    write_results(tmp_path / "run", with_scores(RUN, recall=float("nan")))
    result = invoke("report", tmp_path / "run", *options, "--out", tmp_path / "out")
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


def test_seven_methods_share_a_float_and_every_further_float_has_the_baseline_and_the_users():
    own = "a-long-name-of-the-users"
    models = [own, "sic", "focal", "svm+smote+threshold", "l2svm", "csvc"]
    datasets = {"keel-winequality-white-3-9_vs_5": 2, "iris": 3}
    run = make_run(datasets, [*SIC, *FOCAL, *LINEAR, own, "svm+smote+threshold", "csvc"])
    floats = render_latex([build_table_by_dataset(run, models=models)], "all").split(r"\toprule")[1:]
    headers = [part.split(r"\midrule")[0] for part in floats]
    assert len(headers) > 1
    assert headers[0].count(" & ") == 7 and "dagger" not in headers[0]
    assert all(own in header and "logistic" in header for header in headers)
    assert (
        render_latex([build_table_by_dataset(run, models=models, fair_only=True)], "fair").count(r"\toprule")
        == 1
    )


@pytest.mark.parametrize(
    ("seconds", "texts"),
    [
        ([0.006, 0.5], ["6 ms", "500 ms"]),
        ([0.512, 230], ["0.5 seconds", "230.0 seconds"]),
        ([0.004, 2], ["0.004 seconds", "2.000 seconds"]),
        ([1200, 36000], ["20 minutes", "600 minutes"]),
    ],
)
def test_a_column_of_times_has_one_unit(seconds, texts):
    assert list(labels.format_durations(pd.Series(seconds))) == texts


def test_the_note_on_deviations_says_where_the_test_rows_stay_the_same():
    five = {"splits": RUN.manifest.datasets["two0"].all_splits * 5}
    assert "test the same rows, so" in build_table_by_dataset(RUN).notes[0]
    assert (
        "the same rows on multi0, so"
        in build_table_by_dataset(with_infos(RUN, two0=five, two1=five)).notes[0]
    )
    assert (
        "different rows"
        in build_table_by_dataset(with_infos(RUN, two0=five, two1=five, multi0=five)).notes[0]
    )


def test_a_test_that_points_against_the_mean_is_noted_under_its_table():
    gaps = [1] * 25 + [40] + [-2] * 24
    run = make_run(names(50), ["mine", "logistic"], 1)
    run = with_scores(run, accuracy=[score for gap in gaps for score in (50.0 + gap, 50.0)])
    assert "the test favours logistic" in " ".join(
        build_ranking_table(find_comparisons(ScoreTable(run))[0]).notes
    )


def test_every_table_marks_warm_starts(tmp_path):
    run = make_run(names(2), ["svm", "svm+weights"], origin="delgado")
    solver = run.manifest.protocol.solver.model_copy(update={"warm_start": True})
    run = with_manifest(run, protocol=run.manifest.protocol.model_copy(update={"solver": solver}))
    files = write_and_read_report(run, tmp_path, "average_precision")
    assert len(files) > 15
    for name, text in files.items():
        assert re.search("warm.start", text), name


@pytest.mark.slow
def test_every_figures_text_is_whole_and_has_seven_points_in_a_column():
    tuned = [f"{model}+threshold" for model in (*SIC, "logistic")]
    run = make_run(names(6), [*SIC, *tuned, "logistic", "a name that is long, " * 4])
    shape = LossShape(positive=tuple(5 - PLOT_MARGINS), needs_counts=True)
    shaped = {name: run.manifest.models[name].model_copy(update={"loss_shape": shape}) for name in SIC}
    analysis = analyze_run(with_manifest(run, models=run.manifest.models | shaped))

    def check(figure, path):
        figure.draw_without_rendering()
        texts = [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]
        assert min(text.get_fontsize() for text in texts) * 252 / (72.27 * figure.get_figwidth()) >= 7, path
        box = figure.get_tightbbox()
        assert (box.min > -0.01).all() and (box.max < figure.get_size_inches() + 0.01).all(), path

    builders = get_figure_builders(analysis.results.manifest, "accuracy", is_page_metric=True)
    with use_figure_style():
        figures = {stem: figure for stem, build in builders.items() if (figure := build(analysis))}
        for stem, figure in figures.items():
            check(figure, stem)
    assert len(figures) == 13


@pytest.mark.parametrize("ratio", [1, 5, 20, 99])
def test_the_name_of_the_largest_gain_stays_in_its_panel(ratio):
    table = ScoreTable(RUN)
    points = pd.DataFrame(
        {"dataset": ["pittsburg-bridges-SPAN", "a", "b"], "imbalance": [ratio, 1, 100], "gain": [3, 0, 1]}
    ).assign(group="two")
    gains = pd.concat(points.assign(method=method) for method in ("mine", "svm", "sic_cv"))
    with use_figure_style():
        figure = plot_gains(table, gains, "imbalance")
        figure.draw_without_rendering()
        for axes in figure.axes:
            name, panel = axes.texts[0].get_window_extent(), axes.get_window_extent()
            assert panel.x0 < name.x0 < name.x1 < panel.x1


def test_only_a_long_name_is_broken_before_its_learner_or_a_remedy():
    assert wrap_text("lin-focal:2,0.25@trees+threshold", 27) == "lin-focal:2,0.25@trees\n+threshold"
    assert wrap_text("ahead of logistic-lbfgs@rbf", 24) == "ahead of\nlogistic-lbfgs@rbf"


def test_losses_that_ran_only_in_trees_get_no_columns_for_the_solver():
    losses = build_own_losses_table(ScoreTable(read_results(RESULTS / "trees-rare")))
    assert losses.header == ["loss", "shape"]
    assert losses.notes == ["Where a loss is not convex, a fit may end at a local minimum."]


def test_the_table_of_remedies_takes_the_name_of_a_models_only_variant(tmp_path):
    run = make_run(names(2), ["svm", "svm+weights", "logistic+weights"])
    files = write_and_read_report(run, tmp_path, rename={"svm": "Hinge", "logistic+weights": "Weighted"})
    assert "| Remedy | Weighted | Hinge |" in files["remedies.md"]
    assert "| Hinge+weights |" in files["summary.md"]
