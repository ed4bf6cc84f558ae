"""The tables of ranks and tests."""

import math
from dataclasses import replace
from typing import Any

import pandas as pd

from sigtron_bench.analysis import single_dataset, statistics
from sigtron_bench.analysis.comparisons import ComparisonSet
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.report.tables.text_table import Cell, Row, TextTable, build_number_cell, drop_empty_columns
from sigtron_bench.report.text import labels
from sigtron_bench.report.text.caveats import describe_excluded_methods, list_search_notes
from sigtron_bench.report.text.labels import describe_scope

_NARROW_RANKING_HEADER = ("Method", "Difference", "95% interval", "Win / tie / loss", "p (Holm, baseline)")


def _build_name_cell(comparison: ComparisonSet, key: str) -> Cell:
    return Cell(labels.get_method_label(comparison, key))


def _build_difference_cell(row: dict[Any, Any]) -> Cell:
    return build_number_cell(row["difference"], labels.format_signed(row["difference"]))


def _build_win_count_cell(row: dict[Any, Any]) -> Cell:
    if math.isnan(row["wins"]):
        return Cell("")
    return Cell(
        " / ".join(f"{row[key]:.0f}" for key in ("wins", "ties", "losses")), row["wins"] - row["losses"]
    )


def build_p_value_cell(p: float, marks_significance: bool = True) -> Cell:
    """Return the cell of the p-value `p`. With `marks_significance`, a significant value is bold."""
    return build_number_cell(
        p, labels.format_p_value(p), best=marks_significance and p < statistics.SIGNIFICANCE_LEVEL
    )


def build_ranking_table(comparison: ComparisonSet) -> TextTable:
    """Return each fair method's rank and its tests against the baseline of `comparison`."""
    ranking = comparison.ranking.loc[comparison.fair_keys]
    rows: list[Row] = [
        [
            _build_name_cell(comparison, str(key)),
            build_number_cell(row["rank"]),
            Cell("baseline", 0) if key == comparison.baseline else _build_difference_cell(row),
            build_number_cell(row["low"], labels.format_interval(row["low"], row["high"])),
            _build_win_count_cell(row),
            build_p_value_cell(row["p_holm_baseline"]),
            *(build_number_cell(row[outcome]) for outcome in statistics.Posterior._fields),
            Cell(row["repeats"]),
        ]
        for key, row in ranking.to_dict("index").items()
    ]
    baseline = _build_name_cell(comparison, comparison.baseline).text
    header = [
        "Method",
        "Average rank",
        "Difference",
        "95% interval",
        "Win / tie / loss",
        "p (Holm, baseline)",
        "P(better)",
        "P(equiv.)",
        "P(worse)",
        "Repeats",
    ]
    notes = _describe_tests(comparison) + _describe_baseline_reversals(comparison)
    notes += describe_excluded_methods(comparison.table) + list_search_notes(comparison.table)
    metric = labels.capitalize_first(comparison.table.metric.label)
    title = f"{metric} against {baseline}: {describe_scope(comparison)}"
    return drop_empty_columns(TextTable(title, header, rows, notes))


def build_difference_table(comparison: ComparisonSet) -> TextTable | None:
    """Return each method's difference from the baseline with its interval, or None if there is no interval.

    On one dataset the intervals are Newcombe's. On several, this is `ranking_table` narrowed to a terminal.
    """
    if comparison.is_tested:
        ranking = build_ranking_table(comparison)
        narrow = ranking.select_columns([ranking.header.index(name) for name in _NARROW_RANKING_HEADER])
        return replace(narrow, notes=_describe_baseline_reversals(comparison))
    if len(comparison.datasets) > 1:
        return None
    means, baseline, rows = comparison.overall_means, comparison.baseline, []
    for key, (low, high) in single_dataset.compute_difference_intervals(comparison, baseline).items():
        difference = _build_difference_cell({"difference": means[key] - means[baseline]})
        rows.append(
            [
                _build_name_cell(comparison, key),
                difference,
                build_number_cell(low, labels.format_interval(low, high, "+.1f")),
            ]
        )
    metric = labels.capitalize_first(comparison.table.metric.label)
    title = f"{metric} against {labels.get_method_label(comparison, baseline)}"
    return TextTable(title, ["Method", "Difference", "95% interval"], rows) if rows else None


def _describe_baseline_reversals(comparison: ComparisonSet) -> list[str]:
    p_values = comparison.baseline_tests["p_holm_baseline"]
    significant = p_values.index[p_values < statistics.SIGNIFICANCE_LEVEL]
    return describe_reversals(comparison, [(key, comparison.baseline) for key in significant])


def _describe_tests(comparison: ComparisonSet) -> list[str]:
    units = f"{labels.get_sample_unit(comparison)}s"
    if not comparison.is_tested:
        return [f"Fewer than {statistics.MIN_DATASET_COUNT} {units} are too few for a test or an interval."]
    notes = [
        "p is from Wilcoxon's signed-rank test, "
        f"with Holm's correction for {labels.describe_baseline_tests(comparison)}.",
        "P is the probability of each outcome by the Bayesian signed-rank test, where differences within "
        f"{labels.format_rope(comparison)} count as equivalent.",
    ]
    best = comparison.ranking.iloc[0]
    if not math.isnan(best["p_friedman"]):
        finding = "are unlikely to be" if best["p_friedman"] < statistics.SIGNIFICANCE_LEVEL else "could be"
        statistic = f"χ²({len(comparison.fair_keys) - 1}) = {best['friedman_statistic']:.2f}"
        notes.append(
            f"By Friedman's test of all {len(comparison.fair_keys)} methods, "
            f"the differences in rank {finding} chance: "
            f"{statistic}, {labels.format_p_clause(best['p_friedman'])}."
        )
    return notes


def describe_reversals(comparison: ComparisonSet, significant: list[tuple[str, str]]) -> list[str]:
    """Return a note for each of the `significant` pairs in which the test favours the worse mean."""
    notes = []
    for pair in significant:
        if favoured := comparison.find_rank_test_reversal(*pair):
            first, second, winner = (labels.get_method_label(comparison, key) for key in (*pair, favoured))
            notes.append(f"Between {first} and {second}, the test favours {winner}, unlike the mean.")
    return notes


def build_pairs_table(comparison: ComparisonSet) -> TextTable:
    """Return the table of Wilcoxon's test for every pair of fair methods in `comparison`."""
    rows = [
        [
            _build_name_cell(comparison, row["first"]),
            _build_name_cell(comparison, row["second"]),
            _build_difference_cell(row),
            _build_win_count_cell(row),
            build_p_value_cell(row["p"], marks_significance=False),
            build_p_value_cell(row["p_holm"]),
            Cell(
                " and ".join(
                    dict.fromkeys(comparison.format_repeats(row[side]) for side in ("first", "second"))
                )
            ),
        ]
        for row in comparison.pairs.to_dict("records")
    ]
    header = ["Better mean", "Worse mean", "Difference", "Win / tie / loss"]
    header += ["p (uncorrected)", "p (Holm, all pairs)", "Repeats"]
    notes = (
        [f"Holm's correction is for {labels.describe_pairwise_tests(comparison)}."]
        if comparison.is_tested
        else []
    )
    significant = comparison.pairs[comparison.pairs["p_holm"] < statistics.SIGNIFICANCE_LEVEL]
    notes += describe_reversals(
        comparison, list(zip(significant["first"], significant["second"], strict=True))
    )
    return drop_empty_columns(
        TextTable(f"Every pair: {describe_scope(comparison)}", header, rows, notes, text_columns=2)
    )


def build_correlations_table(table: ScoreTable, correlations: pd.DataFrame) -> TextTable:
    """Return the table of the `correlations` between gain and imbalance."""
    rows = [
        [
            Cell(labels.format_method(table.methods[row["method"]])),
            Cell(row["measure"]),
            Cell(labels.format_dataset_count(row["group"], row["datasets"]), row["datasets"]),
            build_number_cell(row["spearman"], labels.format_signed(row["spearman"])),
            build_p_value_cell(row["p"], marks_significance=False),
            Cell(row["repeats"]),
        ]
        for row in correlations.to_dict("records")
    ]
    header = ["Gain of", "Against", "On", "Spearman's ρ", "p", "Repeats"]
    notes = ["These p-values are not corrected for their number."]
    if table.parents.count(list(table.groups.index)) < len(table.groups):
        notes.append("Each parent counts once, with the means of its datasets.")
    if rows and correlations["picked_by_test"].any():
        notes.append(labels.format_dagger_note(table.metric.label))
    baseline = labels.format_method(table.methods[table.gain_baseline]) if table.gain_baseline else ""
    return TextTable(
        f"Correlation of the gain over {baseline} with imbalance",
        header,
        rows,
        notes,
        text_columns=3,
    )
