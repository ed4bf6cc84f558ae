"""The table that compares the remedies of each model."""

from sigtron_bench.analysis.comparisons import ComparisonSet
from sigtron_bench.analysis.remedies import build_remedy_frame, get_remedy_sort_key
from sigtron_bench.analysis.ties import find_best_keys
from sigtron_bench.models.spec import format_remedy_suffix
from sigtron_bench.report.tables.text_table import Cell, TextTable, build_number_cell
from sigtron_bench.report.text import labels
from sigtron_bench.report.text.caveats import list_search_notes


def build_remedies_table(comparison: ComparisonSet) -> TextTable | None:
    """Return a column of means per model and a row per set of remedies, or None if there are no remedies."""
    frame, table = build_remedy_frame(comparison), comparison.table
    if frame.empty:
        return None
    remedy_sets = sorted({table.methods[key].remedies for key in frame["method"]}, key=get_remedy_sort_key)
    header, rows = ["Remedy"], [[Cell(format_remedy_suffix(remedies) or "none")] for remedies in remedy_sets]
    for _, model_rows in frame.groupby("model", sort=False):
        keys = {table.methods[key].remedies: key for key in model_rows["method"]}
        best = (
            find_best_keys(comparison.overall_means[list(keys.values())], table.metric.sign)
            if len(keys) > 1
            else []
        )
        is_guided = any(table.methods[key].guided_on for key in keys.values())
        mark = labels.PARTLY_GUIDED if is_guided else ""
        header.append(labels.format_base_method(table, table.methods[keys[min(keys)]]) + mark)
        for remedies, row in zip(remedy_sets, rows, strict=True):
            row.append(
                build_number_cell(comparison.overall_means[keys[remedies]], best=keys[remedies] in best)
                if remedies in keys
                else Cell("")
            )
    metric = labels.format_metric_with_unit(table.metric)
    title = f"Mean test {metric} by remedy: {labels.describe_scope(comparison)}"
    return TextTable(title, header, rows, list_search_notes(table))
