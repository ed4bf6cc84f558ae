"""What a reader takes from a table's notes, a renamed method and a figure's scale."""

import pytest

from sigtron_bench.analysis.comparisons import find_comparisons
from sigtron_bench.analysis.grids import compute_color_limits
from sigtron_bench.analysis.names import DisplayNames
from sigtron_bench.analysis.run import analyze_run
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.selection import MethodSelection
from sigtron_bench.report.figures.grids import plot_score_heatmap
from sigtron_bench.report.figures.style import use_figure_style
from sigtron_bench.report.figures.sweep import _select_ticks, plot_sweep
from sigtron_bench.report.tables.latex import render_latex
from sigtron_bench.report.tables.scores import build_datasets_table, build_means_table
from sigtron_bench.report.text import labels
from sigtron_bench.resources import RESULTS
from sigtron_bench.storage.result_files import read_manifest, read_results
from tests.analysis.synthetic import FOCAL, SIC, make_run, names


@pytest.fixture(scope="module")
def noise_sweep():
    return read_results(RESULTS / "noise", ["pima", "sonar", "ionosphere", "spectf"])


@pytest.mark.parametrize(("level", "source"), [(0, "folds alone"), (0.2, "new draw of label noise 0.2")])
def test_the_deviation_at_a_level_names_the_redrawn_noise(noise_sweep, level, source):
    table = build_datasets_table(find_comparisons(ScoreTable(noise_sweep.select_level(level)))[0])
    assert source in " ".join(table.notes)


@pytest.mark.parametrize("models", [["svm"], [*SIC, "svm"]], ids=["single model", "grid"])
def test_a_latex_table_says_what_its_cpu_time_covers(models):
    latex = render_latex(
        [build_means_table(find_comparisons(ScoreTable(make_run(names(2), models)))[0])], "summary"
    )
    assert "search and final fit" in latex
    assert ("whole grid" in latex) == (len(models) > 1)


def test_a_new_name_holds_on_every_learner():
    results = read_results(RESULTS / "kernels-two-class", ["pima"])
    table = ScoreTable(results, selection=MethodSelection(rename={"sic": "Ours", "logistic-lbfgs": "LR"}))
    assert labels.format_method(table.methods["sic@rbf_cv"]) == "Ours@rbf"
    assert labels.format_method(table.methods["logistic-lbfgs@rbf"]) == "LR@rbf"


@pytest.mark.parametrize("order", [1, -1])
def test_a_name_for_one_learner_takes_precedence(order):
    rename = dict([("logistic-lbfgs", "LR"), ("logistic-lbfgs@rbf", "Kernel")][::order])
    assert (
        DisplayNames(read_manifest(RESULTS / "kernels"), rename).get_model_name("logistic-lbfgs@rbf")
        == "Kernel"
    )


@pytest.mark.slow
@pytest.mark.parametrize("baseline_name", ["LR", "Logistic regression with a tuned threshold"])
def test_a_sweeps_labels_fit_their_axes(noise_sweep, baseline_name):
    selection = MethodSelection(rename={"logistic-lbfgs": baseline_name})
    with use_figure_style():
        figure = plot_sweep(analyze_run(noise_sweep, "balanced_accuracy", selection))
        figure.draw_without_rendering()
    assert baseline_name[:8] in figure.axes[1].get_title("left")
    assert all(axes.yaxis.label.get_window_extent().height < axes.bbox.height for axes in figure.axes)
    box = figure.get_tightbbox()
    assert (box.min > -0.01).all() and (box.max < figure.get_size_inches() + 0.01).all()


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ([0.2], ["0.2"]),
        ([0, 0.1, 0.2, 0.3], ["0", "0.1", "0.2", "0.3"]),
        ([index / 200 for index in range(50)], ["0", "0.045", "0.09", "0.135", "0.18", "0.225"]),
    ],
)
def test_a_sweeps_axis_labels_only_the_levels_that_fit(levels, expected):
    assert list(_select_ticks(levels, [f"{level:g}" for level in levels]).values()) == expected


@pytest.mark.parametrize(
    ("scores_by_grid", "sign", "expected"),
    [
        ([[70, 80, 75]], 1, (70, 80)),
        ([[78, 79, 80], [60, 79, 81]], 1, (78, 81)),
        ([[78, 79, 80], [60, 65, 81]], 1, (65, 81)),
        ([[1, 2, 3], [0.5, 2, 9]], -1, (0.5, 3)),
        ([[100, 100, 100], [90, 100, 100]], 1, (90, 100)),
    ],
)
def test_the_shared_scale_covers_one_grid_and_the_better_half_of_each(scores_by_grid, sign, expected):
    assert compute_color_limits(scores_by_grid, sign) == expected


def test_heatmaps_of_the_same_datasets_have_one_scale():
    datasets = names(2)
    table = ScoreTable(make_run(datasets, [*SIC, *FOCAL], gains={FOCAL[0]: -17}))
    with use_figure_style():
        figures = [plot_score_heatmap(table, grid, "all", list(datasets)) for grid in table.grids.values()]
    sic_mesh, focal_mesh = (figure.axes[0].collections[0] for figure in figures)
    assert sic_mesh.get_clim() == focal_mesh.get_clim()
    assert focal_mesh.colorbar.extend == "min"
