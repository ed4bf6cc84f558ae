"""A sweep's tables: the methods at each level, over all datasets and by dataset."""

from sigtron_bench.analysis import statistics
from sigtron_bench.analysis.comparisons import build_sweep_dataset_frame
from sigtron_bench.analysis.run import RunAnalysis
from sigtron_bench.report.tables.scores import build_score_cells
from sigtron_bench.report.tables.statistics import build_p_value_cell, describe_reversals
from sigtron_bench.report.tables.text_table import Cell, Row, TextTable, build_number_cell, drop_empty_columns
from sigtron_bench.report.text import labels
from sigtron_bench.report.text.caveats import (
    describe_excluded_methods,
    list_notes_for_all_levels,
)
from sigtron_bench.storage.results import LEVEL


def build_sweep_table(analysis: RunAnalysis) -> TextTable | None:
    """Return a row per level and method, or None unless `analysis` is of a sweep with comparisons."""
    sweep = analysis.results.manifest.sweep
    if not (sweep and analysis.comparisons):
        return None
    first, label = analysis.comparisons[0], sweep.label
    rows: list[Row] = []
    reversal_notes = []
    for comparison in analysis.comparisons:
        level = comparison.level
        rows_by_key = comparison.standings.to_dict("index")
        significant = []
        for key in comparison.method_keys:
            row = rows_by_key[key]
            if row["p_holm_baseline"] < statistics.SIGNIFICANCE_LEVEL:
                significant.append(key)
            difference = build_number_cell(row["difference"], labels.format_signed(row["difference"]))
            rows.append(
                [
                    Cell(f"{level:g}", level),
                    Cell(labels.get_method_label(comparison, key)),
                    build_number_cell(
                        row["mean"], best=row["mean"] == comparison.overall_means[comparison.fair_keys[0]]
                    ),
                    build_number_cell(row["rank"]),
                    Cell("baseline", 0) if key == comparison.baseline else difference,
                    build_number_cell(row["low"], labels.format_interval(row["low"], row["high"])),
                    build_p_value_cell(row["p_holm_baseline"]),
                ]
            )
        notes = describe_reversals(comparison, [(key, comparison.baseline) for key in significant])
        reversal_notes += [f"At {level:g}: {note}" for note in notes]
    if first.is_tested:
        notes = [
            "p is from Wilcoxon's signed-rank test, "
            f"with Holm's correction for {labels.describe_baseline_tests(first)}.",
            "Tests and intervals are by level, and are not corrected across levels.",
        ]
    else:
        notes = [f"There are too few {labels.get_sample_unit(first)}s or methods for a test or an interval."]
    notes += reversal_notes + describe_excluded_methods(first.table)
    notes += list_notes_for_all_levels(first.table)
    header = [
        labels.capitalize_first(label),
        "Method",
        "Mean",
        "Rank",
        "Difference",
        "95% interval",
        "p (Holm)",
    ]
    metric = labels.format_metric_with_unit(first.table.metric)
    title = f"Test {metric} by {label}: {labels.describe_scope(first)}"
    return drop_empty_columns(TextTable(title, header, rows, notes, text_columns=2))


def build_sweep_datasets_table(analysis: RunAnalysis) -> TextTable | None:
    """Return a row per dataset and level and a column per method, or None as `build_sweep_table` does."""
    sweep = analysis.results.manifest.sweep
    if not (sweep and analysis.comparisons):
        return None
    first = analysis.comparisons[0]
    keys, metric = first.method_keys, first.table.metric
    rows = [
        [
            Cell(row["dataset"]),
            Cell(f"{row[LEVEL]:g}", row[LEVEL]),
            *build_score_cells({key: row[key] for key in keys}, keys, metric.sign).values(),
        ]
        for row in build_sweep_dataset_frame(analysis.comparisons).to_dict("records")
    ]
    header = ["Dataset", labels.capitalize_first(sweep.label)]
    header += [labels.format_method(first.table.methods[key]) for key in keys]
    notes = ["Each score is the mean over the repeats. The best of a row is bold."]
    title = f"Test {labels.format_metric_with_unit(metric)} on each dataset, by {sweep.label}"
    notes += list_notes_for_all_levels(first.table)
    return TextTable(title, header, rows, notes, repeated_columns=(1,))
