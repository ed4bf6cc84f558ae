"""Figures of the statistics: the critical-difference diagram, and the differences from the baseline."""

lazy from matplotlib.figure import Figure

from sigtron_bench.analysis import statistics
from sigtron_bench.analysis.comparisons import ComparisonSet
from sigtron_bench.report.figures.style import BLUE, GREY, INK, create_column_figure, wrap_text
from sigtron_bench.report.text import labels

_MAX_LABEL_PAIR_LENGTH = 30  # in characters, of the labels on both sides of the axis together


def _get_short_labels(comparison: ComparisonSet, keys: list[str]) -> list[str]:
    return [labels.truncate_name(labels.get_method_label(comparison, key)) for key in keys]


def plot_critical_difference(comparison: ComparisonSet) -> Figure | None:
    """Plot Demšar's diagram of the average ranks, or return None if `comparison` has no tests.

    Its bars come from the pairwise Wilcoxon tests, and not from one critical distance.
    """
    if not comparison.is_tested:
        return None
    ranks = comparison.ranking["rank"].dropna().sort_values(kind="stable")
    cliques = statistics.find_cliques(ranks, comparison.pairs)
    names = _get_short_labels(comparison, list(ranks.index))
    method_count, left_count = len(ranks), (len(ranks) + 1) // 2
    if max(map(len, names[:left_count])) + max(map(len, names[left_count:])) > _MAX_LABEL_PAIR_LENGTH:
        left_count = 0
    top_label = 0.8 + 0.45 * len(cliques)
    line_count = top_label + max(left_count, method_count - left_count)
    title = (
        f"Average rank by {comparison.table.metric.label} (1 is best)\non {labels.describe_scope(comparison)}"
    )
    figure = create_column_figure(0.85 + 0.21 * line_count, title)
    axes = figure.subplots()
    for index, (name, rank) in enumerate(zip(names, ranks, strict=True)):
        is_left = index < left_count
        depth, edge = (
            top_label + (index if is_left else method_count - 1 - index),
            1 if is_left else method_count,
        )
        axes.plot([rank, rank, edge], [0, depth, depth], color=GREY, linewidth=0.9, clip_on=False)
        axes.annotate(
            f"{name}  {rank:.2f}" if is_left else f"{rank:.2f}  {name}",
            (edge, depth),
            xytext=(-4 if is_left else 4, 0),
            textcoords="offset points",
            ha="right" if is_left else "left",
            va="center",
        )
    for index, clique in enumerate(cliques):
        ends, depth = [ranks[clique[0]], ranks[clique[-1]]], 0.45 * (index + 1)
        axes.plot(ends, [depth, depth], color=INK, linewidth=3.5, marker="s", markersize=2.6, clip_on=False)
    axes.set(xlim=(1, method_count), ylim=(line_count - 0.6, 0), yticks=[])
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.xaxis.tick_top()
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
    note = (
        "A bar joins methods that Wilcoxon's test can't tell apart:\n"
        f"p ≥ {statistics.SIGNIFICANCE_LEVEL} "
        f"after Holm's correction for {labels.describe_pairwise_tests(comparison)}."
    )
    figure.supxlabel(wrap_text(note, 64), color=GREY)
    return figure


def plot_baseline_differences(comparison: ComparisonSet) -> Figure | None:
    """Plot each method's mean difference from the baseline with its interval, or return None if untested."""
    if not comparison.is_tested:
        return None
    rows = comparison.ranking.dropna(subset="low")
    names = _get_short_labels(comparison, list(rows.index))
    (baseline,) = _get_short_labels(comparison, [comparison.baseline])
    figure = create_column_figure(
        0.9 + 0.25 * len(rows), f"Difference from {baseline}\non {labels.describe_scope(comparison)}"
    )
    axes, y_values = figure.subplots(), range(len(rows))
    axes.axvline(0, color=GREY, linewidth=0.9)
    axes.hlines(y_values, rows["low"], rows["high"], color=BLUE, linewidth=2)
    axes.scatter(rows["difference"], y_values, color=BLUE, zorder=3)
    axes.set_yticks(y_values, names)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    figure.supxlabel(
        wrap_text(f"points of {comparison.table.metric.label}:\nmean and 95% bootstrap interval")
    )
    return figure
