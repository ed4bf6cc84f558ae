"""The paper's nine figures, drawn from our values."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigtron_bench.analysis.curves import build_curve_table
from sigtron_bench.analysis.grids import compute_color_limits
from sigtron_bench.analysis.paper_scores import PaperScores
from sigtron_bench.formatting import format_count
from sigtron_bench.models.registry import GRIDS
from sigtron_bench.report.figures.grids import draw_histograms
from sigtron_bench.report.figures.heatmaps import draw_heatmap
from sigtron_bench.report.figures.side_studies import (
    plot_c_alpha,
    plot_curves,
    plot_geometry,
    plot_line_search,
)
from sigtron_bench.report.figures.style import create_figure
from sigtron_bench.report.paper.sources import GEOMETRY_DATASET, PaperSources, mark_published
from sigtron_bench.report.text import labels

_FIGURE_8_DATASETS = (
    "statlog-australian-credit",
    "horse-colic",
    "ecoli",
    "arrhythmia",
    "energy-y1",
    "energy-y2",
)
_ACCURACY_LABEL = "mean test accuracy (%)"


class PaperFigure(NamedTuple):
    """A figure's `caption`, and the function that draws it."""

    caption: str
    plot: Callable[[PaperSources], Figure]


def _plot_geometry(sources: PaperSources) -> Figure:
    study = sources.geometry
    title = labels.describe_study_scope([GEOMETRY_DATASET], study.repeats)
    table = study.table[study.table["dataset"] == GEOMETRY_DATASET]
    return plot_geometry(table, mark_published(title, study.is_published))


def _plot_line_search(sources: PaperSources) -> Figure:
    study = sources.line_search
    title = f"The line search on {labels.describe_study_scope(study.datasets, study.repeats)}"
    return plot_line_search(study.table, mark_published(title, study.is_published))


def _plot_c_alpha(sources: PaperSources) -> Figure:
    study = sources.c_alpha
    title = f"Mean test accuracy with α₊ = α₋ on {labels.describe_study_scope(study.datasets, study.repeats)}"
    return plot_c_alpha(study.table, mark_published(title, study.is_published))


def _plot_group_histograms(sources: PaperSources) -> Figure:
    figure = create_figure(9, 3.4)
    for axes, group in zip(figure.subplots(1, 2), ("two", "multi"), strict=True):
        _draw_group_histograms(axes, sources.scores, group)
    return figure


def _plot_group_heatmaps(sources: PaperSources) -> Figure:
    figure = create_figure(9, 7.8)
    for row, group in zip(figure.subplots(2, 2), ("two", "multi"), strict=True):
        _draw_both_heatmaps(list(row), sources.scores, group)
    return figure


def _plot_dataset_heatmaps(sources: PaperSources) -> Figure:
    figure = create_figure(9, 11.2)
    for axes, dataset in zip(figure.subplots(3, 2).flat, _FIGURE_8_DATASETS, strict=True):
        _draw_grid_heatmap(axes, sources.scores, "sic", [dataset], dataset)
    return figure


def _plot_overview(sources: PaperSources) -> Figure:
    figure = create_figure(9, 6.8)
    subplots = figure.subplot_mosaic([["sic", "focal"], ["both", "both"]], height_ratios=[3, 2])
    _draw_both_heatmaps([subplots["sic"], subplots["focal"]], sources.scores, "all")
    _draw_group_histograms(subplots["both"], sources.scores, "all")
    return figure


def _draw_both_heatmaps(subplots: list[Axes], scores: PaperScores, group: str) -> None:
    """Draw the heatmaps of SIC and of the focal loss on the datasets of `group`, with one colour scale."""
    datasets = scores.list_datasets(group)
    limits = compute_color_limits(
        [scores.compute_model_means(name, datasets).tolist() for name in scores.grids], 1
    )
    for axes, family in zip(subplots, scores.grids, strict=True):
        title = f"{GRIDS[family].label}, {labels.format_dataset_count(group, len(datasets))}"
        _draw_grid_heatmap(axes, scores, family, datasets, title, limits)


def _draw_grid_heatmap(
    axes: Axes,
    scores: PaperScores,
    family: str,
    datasets: list[str],
    title: str,
    limits: tuple[float, float] | None = None,
) -> None:
    y_label, x_label = GRIDS[family].axes
    draw_heatmap(
        axes,
        scores.pivot_model_means(family, datasets),
        x_label=x_label,
        y_label=y_label,
        colour_label=_ACCURACY_LABEL,
        title=mark_published(title, scores.uses_published(list(scores.grids[family]), datasets)),
        limits=limits,
    )


def _draw_group_histograms(axes: Axes, scores: PaperScores, group: str) -> None:
    datasets, means_by_label = scores.list_datasets(group), {}
    for family, models in scores.grids.items():
        means = scores.compute_model_means(family, datasets)
        label = format_count(len(models), f"{GRIDS[family].label} model")
        label += f": {labels.format_interval(means.min(), means.max(), '.2f')}"
        means_by_label[mark_published(label, scores.uses_published(list(models), datasets))] = means
    draw_histograms(axes, means_by_label)
    axes.set(title=labels.format_dataset_count(group, len(datasets)), xlabel=f"a model's {_ACCURACY_LABEL}")


# In the paper's order, from Figure 1.
PAPER_FIGURES = (
    PaperFigure("SIGTRON and its slope", lambda _: plot_curves(build_curve_table(), ["sigtron", "slope"])),
    PaperFigure("The SIC loss", lambda _: plot_curves(build_curve_table(), ["loss"])),
    PaperFigure(f"The decision boundary of each SIC model on {GEOMETRY_DATASET}", _plot_geometry),
    PaperFigure("The bisection against the classic line search, over 144 SIC models", _plot_line_search),
    PaperFigure("Accuracy against |c_α| and against α", _plot_c_alpha),
    PaperFigure("The mean accuracies of the SIC models and of the focal models", _plot_group_histograms),
    PaperFigure(
        "Both grids on the two-class and the multi-class datasets. A row has one colour scale",
        _plot_group_heatmaps,
    ),
    PaperFigure("The SIC grid on six datasets, each with its own colour scale", _plot_dataset_heatmaps),
    PaperFigure("Both grids on all datasets, with one colour scale", _plot_overview),
)
