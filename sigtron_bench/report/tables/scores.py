"""The tables of scores: means by method, scores by dataset, and the range of each grid."""

import math
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from sigtron_bench.analysis import single_dataset
from sigtron_bench.analysis.comparisons import ComparisonSet
from sigtron_bench.analysis.method import MAX_GROUPS
from sigtron_bench.analysis.paper_layout import get_ratio_range
from sigtron_bench.analysis.run import RunAnalysis
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.summaries import build_grid_frame, format_repeat_range
from sigtron_bench.analysis.ties import average_repeats
from sigtron_bench.datasets.info import Ratios
from sigtron_bench.formatting import format_count, format_list
from sigtron_bench.report.tables.text_table import Cell, Row, TextTable, build_number_cell, drop_empty_columns
from sigtron_bench.report.text import labels
from sigtron_bench.report.text.caveats import list_search_notes
from sigtron_bench.report.text.labels import GROUP_NAMES, capitalize_first, format_signed


def _build_method_cell(table: ScoreTable, key: str) -> Cell:
    method = table.methods[key]
    return Cell(labels.format_method(method), detail=labels.describe_method(method))


def build_score_cells(
    values: pd.Series | Mapping[str, float], fair_keys: list[str], sign: int
) -> dict[str, Cell]:
    """Return a cell for each of `values`. The best of `fair_keys` is bold, unless they all tie."""
    by_key = dict(values.items())
    signed_values = {sign * by_key[key] for key in fair_keys if not math.isnan(by_key[key])}
    best_value = sign * max(signed_values) if len(signed_values) > 1 else None
    return {
        str(key): build_number_cell(value, best=key in fair_keys and value == best_value)
        for key, value in by_key.items()
    }


def _is_redundant(table: ScoreTable, key: str) -> bool:
    """Return whether the Max method `key` equals another method by definition.

    On one dataset MaxA is TOP1, and on one dataset group Max2 or MaxM is MaxA.
    """
    rule, datasets = table.methods[key].selection_rule, table.list_scored_datasets(key)
    if rule not in MAX_GROUPS:
        return False
    return len(datasets if rule == "maxa" else table.split_by_group(datasets)) == 1


def _describe_cpu_time(comparison: ComparisonSet) -> str:
    datasets = " on all datasets" if len(comparison.datasets) > 1 else ""
    has_grid = any(
        comparison.table.methods[key].grid for key in (*comparison.fair_keys, *comparison.test_picked_keys)
    )
    grid = ", over the whole grid where a model was picked from one" if has_grid else ""
    return f"CPU time is that of one repeat's cross-validated search and final fit{datasets}{grid}."


def _build_table_by_method(
    comparison: ComparisonSet, title: str, columns: dict[str, dict[str, Cell]], notes: list[str]
) -> TextTable:
    table, seconds = comparison.table, comparison.table.seconds.loc[comparison.datasets].sum()

    lower_keys = [key for key in comparison.test_picked_keys if not _is_redundant(table, key)]
    times = labels.format_durations(seconds[comparison.fair_keys + lower_keys])

    def build_row(key: str) -> Row:
        time = build_number_cell(seconds[key], times[key])
        scores = [cells.get(key, Cell("")) for cells in columns.values()]
        return [_build_method_cell(table, key), *scores, Cell(comparison.format_repeats(key)), time]

    header = ["Method", *columns, "Repeats", "CPU time"]
    if comparison.test_picked_keys:
        notes = [*notes, labels.format_dagger_note(table.metric.label)]
    notes = [*notes, _describe_cpu_time(comparison), *list_search_notes(table)]
    if table.selection.run_methods:
        notes.append("The published methods' times are from other machines.")
    rows = [build_row(key) for key in comparison.fair_keys]
    lower_rows = [build_row(key) for key in lower_keys]
    return drop_empty_columns(TextTable(title, header, rows, notes, lower_rows))


def build_means_table(comparison: ComparisonSet) -> TextTable:
    """Return a row of means per method of `comparison`. Methods picked by test score are the lower rows."""
    if len(comparison.datasets) == 1 and not comparison.partial_keys:
        return _build_single_dataset_table(comparison)
    metric = comparison.table.metric
    columns = {
        f"{capitalize_first(GROUP_NAMES[part.group])} ({len(part.datasets)})": build_score_cells(
            part.overall_means, comparison.fair_keys, metric.sign
        )
        for part in comparison.by_group
    }
    return _build_table_by_method(
        comparison,
        f"Mean test {labels.format_metric_with_unit(metric)}: {labels.describe_scope(comparison)}",
        columns,
        [],
    )


def _build_single_dataset_table(comparison: ComparisonSet) -> TextTable:
    metric, rates = comparison.table.metric, single_dataset.compute_rate_intervals(comparison)
    columns = {
        capitalize_first(metric.label): build_score_cells(
            comparison.overall_means, comparison.fair_keys, metric.sign
        )
    }
    if metric.name in rates:
        columns["95% interval"] = {
            str(key): Cell(labels.format_interval(row["low"], row["high"], ".1f"), row["low"])
            for key, row in rates[metric.name].to_dict("index").items()
        }
    for rate in (comparison.table.manifest.get_metric(name) for name in rates if name != metric.name):
        columns[capitalize_first(rate.label)] = build_score_cells(
            rates[rate.name]["value"], comparison.fair_keys, rate.sign
        )
    rows, splits = (
        format_count(sum(single_dataset.count_test_rows(comparison)), "row"),
        labels.describe_shared_splits(comparison),
    )
    title = f"Test scores on {comparison.datasets[0]} ({f'{rows} in {splits}' if splits else rows})"
    return _build_table_by_method(
        comparison,
        title,
        columns,
        [f"The majority-class rate is {single_dataset.compute_majority_rate(comparison):.2f}%."],
    )


def build_metrics_table(analysis: RunAnalysis) -> TextTable | None:
    """Return a row per fair method and a column per metric, or None if `analysis` has no means."""
    comparison, columns = analysis.tuning_comparison, analysis.means_by_metric
    if not (comparison and columns):
        return None
    table, methods = comparison.table, list(columns[0].means.index)
    cells = [build_score_cells(column.means, methods, column.metric.sign) for column in columns]
    rows = [
        [_build_method_cell(table, key), *(metric_cells[key] for metric_cells in cells)] for key in methods
    ]
    notes = [f"Cross-validation chose by {table.manifest.select_by.label}. The best of each column is bold."]
    for count in sorted({column.dataset_count for column in columns} - {len(comparison.datasets)}):
        names = format_list(column.metric.label for column in columns if column.dataset_count == count)
        notes.append(f"{capitalize_first(names)}: over the {format_count(count, 'dataset')} with a value.")
    if any(column.means.isna().any() for column in columns):
        notes.append("A cell is empty where some of the method's scores lack the metric.")
    header = ["Method", *(capitalize_first(column.metric.label) for column in columns)]
    title = f"Mean test scores (× 100): {labels.describe_scope(comparison)}"
    return TextTable(title, header, rows, notes + list_search_notes(table))


def build_datasets_table(main: ComparisonSet) -> TextTable:
    """Return a row per dataset and a column per method. The datasets of `main` use only its splits."""
    table = main.table
    keys = [key for key in table.methods if not (table.resolution.named and _is_redundant(table, key))]
    every_split = frozenset().union(*map(table.get_scored_splits, keys))
    splits = main.splits | {split for split in every_split if split[0] not in main.datasets}
    scores = table.select_splits(splits)[keys]
    by_dataset = scores.groupby(level="dataset")
    means, deviations, counts = average_repeats(scores), by_dataset.std(), by_dataset.count()

    rows, has_fewer_splits = [], False
    for name in table.means.dropna(how="all").index:
        repeats = counts.loc[name]
        incomplete = []
        if len(table.manifest.datasets[name].splits) > 1:
            incomplete = [key for key in keys if 0 < repeats[key] < repeats.max()]
        fair_keys = [key for key in keys if not table.methods[key].picked_by_test and key not in incomplete]
        cells = build_score_cells(means.loc[name], fair_keys, table.metric.sign)
        for key, deviation in deviations.loc[name].items():
            cells[key] = replace(cells[key], spread=labels.format_number(deviation))
        for key in incomplete:
            cells[key] = replace(cells[key], text=cells[key].text + "‡")
            has_fewer_splits = True
        rows.append([Cell(name), *cells.values()])

    present = [counts[key][counts[key] > 0] for key in keys]
    lower_rows = [
        [Cell("Datasets"), *(Cell(str(len(repeats))) for repeats in present)],
        [Cell("Repeats"), *(Cell(format_repeat_range(repeats)) for repeats in present)],
    ]
    if 1 < len(main.datasets) == len(rows):
        overall = build_score_cells(main.overall_means.reindex(keys), main.fair_keys, table.metric.sign)
        lower_rows.insert(0, [Cell("Mean by parent" if main.counts_parents else "Mean"), *overall.values()])
    picked_by_test = sum(table.methods[key].picked_by_test for key in keys)
    notes = []
    if deviations.notna().any(axis=None):
        notes.append(_describe_deviations(table, list(deviations.dropna(how="all").index)))
    if any(cell.best for row in rows for cell in row):
        notes.append(
            "The best is bold, of the methods without a mark."
            if picked_by_test or has_fewer_splits
            else "The best is bold."
        )
    if labels.describe_shared_splits(main):
        notes.append(f"These are the {labels.describe_shared_splits(main)} that the compared methods share.")
    if has_fewer_splits:
        notes.append("‡ On fewer splits than the others, and so not comparable.")
    if picked_by_test:
        notes.append(labels.format_dagger_note(table.metric.label))
    header = ["Dataset", *(labels.format_method(table.methods[key]) for key in keys)]
    title = f"Test {labels.format_metric_with_unit(table.metric)} on each dataset"
    compared = dict.fromkeys([main.baseline, *(table.user_method_keys or table.own_method_keys)])
    return TextTable(
        title,
        header,
        rows,
        notes + list_search_notes(table),
        lower_rows,
        side_columns=picked_by_test,
        repeated_columns=tuple(1 + keys.index(key) for key in compared),
    )


def _describe_deviations(table: ScoreTable, datasets: list[str]) -> str:
    """Return the note on what varies between the repeats on `datasets`.

    With one split, the repeats have the same test rows and differ only in their inner folds.
    """
    single_split_datasets = [name for name in datasets if len(table.manifest.datasets[name].splits) <= 1]
    if not single_split_datasets:
        return "Mean ± standard deviation over the repeats, which test different rows."
    where = "" if single_split_datasets == datasets else f" on {format_list(single_split_datasets, 4)}"
    changed_rows = table.manifest.changed_rows
    other_source = f"and from each repeat's new draw of {changed_rows}" if changed_rows else "alone"
    return (
        f"Mean ± standard deviation over the repeats. They all test the same rows{where}, "
        f"so there it comes from the inner folds {other_source}."
    )


def build_grids_table(table: ScoreTable) -> TextTable:
    """Return the table of the range of each grid's model means, with its CV and TOP1 scores."""
    has_several_datasets = len(table.groups) > 1
    rows = [
        [
            Cell(f"{table.grids[row['grid']].kind.label} ({row['models']})"),
            Cell(f"{GROUP_NAMES[row['group']]} ({row['datasets']})" if has_several_datasets else ""),
            Cell(row["best_by_test"] and table.names.get_model_name(row["best_by_test"])),
            Cell(
                labels.format_interval(row["lowest"], row["highest"], ".2f"), row["highest"] - row["lowest"]
            ),
            build_number_cell(row["cv"]),
            build_number_cell(row["top1_by_test"]),
            build_number_cell(row["top1_above_cv"], format_signed(row["top1_above_cv"])),
            Cell(row["repeats"] if has_several_datasets else ""),
        ]
        for row in build_grid_frame(table).to_dict("records")
    ]
    header = ["Grid", "Datasets", "Best model†", "Models' means", "CV", "TOP1†", "TOP1† − CV", "Repeats"]
    title = f"Mean test {labels.format_metric_with_unit(table.metric)} across each grid"
    notes = ["For CV, cross-validation picks a model anew in each repeat or outer fold."]
    if not table.selection.fair_only:
        notes.append("TOP1† keeps to a dataset's best single model, so CV can pass it by chance.")
        notes.append(labels.format_dagger_note(table.metric.label))
    return drop_empty_columns(TextTable(title, header, rows, notes, text_columns=3))


def build_dataset_sizes_table(table: ScoreTable) -> TextTable:
    """Return the table of each dataset's sizes and imbalance ratios."""

    def build_ratio_cell(ratios: Ratios) -> Cell:
        lowest, highest = get_ratio_range(ratios)
        texts = dict.fromkeys([labels.format_number(lowest), labels.format_number(highest)])
        return build_number_cell(highest, " to ".join(texts))

    rows, infos = [], table.manifest.datasets
    for name in table.groups.index:
        info = infos[name]
        positive = info.classes[info.positive_label] if len(info.classes) == 2 else ""
        sizes = [Cell(f"{size:,}", size) for size in info.dimensions]
        ratios = map(build_ratio_cell, (info.rc_train, info.rsc_train, info.rsc_test))
        rows.append([Cell(name), Cell(info.parent or ""), Cell(positive), *sizes, *ratios])
    header = ["Dataset", "Parent", "Positive class", "Training rows", "Test rows", "Features", "Classes"]
    header += ["r_c, training", "r_sc, training", "r_sc, test"]
    notes = []
    if "two" in set(table.groups):
        notes.append("Recall, precision and F1 are those of the positive class.")
    notes.append(labels.RATIOS_NOTE)
    if "multi" in set(table.groups):
        notes.append("With more than two classes, a ratio is the range over the one-vs-all problems.")
    if any(len(info.splits) > 1 for info in infos.values()):
        notes.append("Of a dataset with several splits, these are the first one's.")
    return drop_empty_columns(TextTable("Sizes and imbalance ratios", header, rows, notes, text_columns=3))
