"""Screen a table for copies, groups, drift and leakage, and adapt its split to the findings.

All rows of the main file are screened before it is split, so the findings depend on neither the seed nor
the command. The rows of a test file decide nothing.
"""

from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np
lazy from scipy.sparse import coo_array, csgraph

from sigtron_bench.datasets.labelled_file import LabelledFile, assign_groups
from sigtron_bench.errors import InputError, format_option
from sigtron_bench.formatting import format_count, format_list
from sigtron_bench.preprocessing.column_types import ColumnType, contains_times_of_day, fit_encoders
from sigtron_bench.preprocessing.copies import RowValues
from sigtron_bench.preprocessing.dependence import Dependence, find_drift, find_event_dates, find_groups
from sigtron_bench.preprocessing.labels import LabelEncoder
from sigtron_bench.preprocessing.leakage import PredictiveColumns, find_leaking_flags, find_predictive_columns
from sigtron_bench.preprocessing.matching import TableRows
from sigtron_bench.preprocessing.preprocessor import FittedSplit
from sigtron_bench.preprocessing.splitting import Integers, sample_classes_evenly

_MAX_ENCODED_ROW_COUNT = 40_000


@dataclass(frozen=True)
class Screening:
    """A file with the groups or times that its split must respect, and the findings as sentences."""

    file: LabelledFile
    split_reasons: tuple[str, ...] = ()  # what the findings changed in the split
    split_advice: str = ""  # follows the cause in an error, if that split can't be made
    leak: str | None = None  # names the leaking columns on which the user has not decided
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def screen_file(file: LabelledFile, labels: LabelEncoder, detect_split_column: bool = True) -> Screening:
    """Screen `file`. Without `detect_split_column`, only --group and --time can name a column to split by."""
    layout = file.layout
    y, _ = labels.encode(file.main.get_column(file.target), file.spec.missing)
    rows, rows_y = file.main, y
    fitted = _fit_sample(file, labels, rows, rows_y)
    preprocessor = fitted.preprocessor
    row_values = RowValues(preprocessor, file.parts)
    has_copies = row_values.has_copies(y, np.arange(len(y)))
    if has_copies:  # which would pass for groups, and inflate every z-score
        distinct_indices = _select_distinct_rows(row_values.row_ids[: len(y)], y)
        rows, rows_y = rows.select_rows(distinct_indices), y[distinct_indices]
        fitted = _fit_sample(file, labels, rows, rows_y)
    class_counts = np.bincount(rows_y)
    predictive = find_predictive_columns(fitted, class_counts)
    keep_indices = {layout.find_column(name, format_option("keep")) for name in file.spec.keep}
    dependences: list[Dependence] = []
    if detect_split_column and file.split_column is None:
        dependences += find_groups(rows, rows_y, preprocessor, predictive.markers)
    if not (file.test or file.spec.time):
        dependences += sorted(find_drift(fitted, class_counts, file.spec), key=attrgetter("z_score"))
    # A column counts once, by its last finding: a date that drifts is no group.
    dependences = list({found.column_index: found for found in dependences}.values())
    screening = _apply_dependences(file, dependences, keep_indices)
    file = screening.file

    if file.spec.group and file.split_column in preprocessor.encoders:  # detected, and no longer a feature
        row_values = RowValues(preprocessor, file.parts, excluded_column=file.split_column)
    warnings = (
        *screening.warnings,
        *_find_overlap(file),
        *_find_time_of_day(file),
        *_find_copied_test_rows(file, labels, row_values),
    )
    notes = []
    if predictive.separating:
        titles = format_list(map(layout.format_column, predictive.separating))
        notes.append(f"Each of these columns separates the classes by itself: {titles}.")
    if not (dependences or file.spec.time or file.test):
        notes += [
            f"The split ignores the order of {layout.format_column(index)}, over which no drift was found. "
            f"Use --time {layout.format_column_argument(index)} to test on later rows."
            for index in find_event_dates(fitted.types, fitted.rows)[:1]
        ]
    leak = _describe_leak(fitted, class_counts, predictive, {*keep_indices, file.split_column})
    screening = replace(screening, leak=leak, notes=tuple(notes), warnings=warnings)

    # Rows of different times are no copies, and equal times stay together anyway.
    if file.spec.group:
        return _group_equal_rows(screening, _join_groups(file, row_values, y), row_values)
    return _group_equal_rows(
        screening, row_values.row_ids if has_copies and not file.spec.time else None, row_values
    )


def _fit_sample(file: LabelledFile, labels: LabelEncoder, rows: TableRows, y: Integers) -> FittedSplit:
    """Encode `rows`, or a sample of a large table in which the rare classes stay whole."""
    return file.fit_split(
        rows.select_rows(sample_classes_evenly(y, _MAX_ENCODED_ROW_COUNT)), labels, may_be_sparse=True
    )


# Groups and times


def _apply_dependences(
    file: LabelledFile, dependences: list[Dependence], keep_indices: set[int]
) -> Screening:
    """Split by the strongest of `dependences` that --keep does not name, unless the user gave --group."""
    active, reasons = [], []
    for found in dependences:
        if found.column_index in keep_indices:
            file = _restore_default_encoding(file, found.column_index)
            reasons.append(f"As --keep asks, the split ignores that {found.description}.")
        else:
            active.append(found)
    if not active:
        return Screening(file, tuple(reasons))
    strongest, *others = sorted(active, key=attrgetter("z_score"), reverse=True)
    if file.spec.group:
        warning = (
            f"The split by --group ignores that {strongest.description}. "
            f"Use --time {file.layout.format_column_argument(strongest.column_index)} to test on later rows "
            "instead."
        )
        return Screening(file, tuple(reasons), warnings=(warning,))
    advice = _format_split_advice(file, strongest)
    reason = _describe_dependence(file, strongest, others)
    return Screening(_split_by_column(file, strongest, advice), (reason, *reasons), advice)


def _split_by_column(file: LabelledFile, dependence: Dependence, advice: str) -> LabelledFile:
    """Return `file` as if the user had given the dependence's option."""
    layout, column_index = file.layout, dependence.column_index
    name = layout.names[column_index]
    if layout.match_columns(name) != [column_index]:
        name = str(column_index + 1)
    try:
        return assign_groups(
            replace(file, spec=file.spec.model_copy(update={dependence.option: name})), column_index
        )
    except InputError as error:
        raise InputError(f"{error} {advice}") from None


def _restore_default_encoding(file: LabelledFile, column_index: int) -> LabelledFile:
    """Remove the column from --keep if it is one-hot encoded without it.

    The option was given for the split's sake, and would also turn a shop's number into a quantity.
    """
    keep = tuple(
        name
        for name in file.spec.keep
        if file.layout.find_column(name, format_option("keep")) != column_index
    )
    spec = file.spec.model_copy(update={"keep": keep})
    types, _ = fit_encoders(file.main, [column_index], spec, file.decimal_marks, {}, min_category_rows=1)
    return replace(file, spec=spec) if types[column_index] is ColumnType.CATEGORY else file


def _describe_dependence(file: LabelledFile, strongest: Dependence, others: list[Dependence]) -> str:
    argument = file.layout.format_column_argument(strongest.column_index)
    text = (
        f"The rows are split as with --{strongest.option} {argument}, because {strongest.description}. "
        f"Use --keep {argument} to ignore that."
    )
    if others:
        text += (
            " There is weaker evidence that "
            f"{format_list((other.description for other in others), max_items=5)}."
        )
    return text


def _format_split_advice(file: LabelledFile, dependence: Dependence) -> str:
    names, column_index = file.layout.names, dependence.column_index
    name = names[column_index]
    keep_option = format_option("keep", name if name and names.count(name) == 1 else column_index + 1)
    return (
        f"The split by {dependence.option} is needed because {dependence.description}. "
        f"Use {keep_option} to ignore that, or name another column with {format_option('group')} or "
        f"{format_option('time')}. {format_option('drop')} leaves a column out of the features."
    )


def _find_overlap(file: LabelledFile) -> list[str]:
    """Return a warning if a test file shares groups with the training file, or is not later."""
    if file.test is None or file.groups is None or file.split_column is None:
        return []
    training, test = np.split(file.groups, [len(file.main)])
    title = file.layout.format_column(file.split_column)
    if file.spec.time:
        count, fault = int((test <= training.max()).sum()), f"no later {title} than"
    else:
        count, fault = int(np.isin(test, training).sum()), f"the same {title} as"
    subject = f"{format_count(count, 'test row')} {'has' if count == 1 else 'have'}"
    return [f"{subject} {fault} a training row. Without --test, the split keeps them apart."] if count else []


def _find_time_of_day(file: LabelledFile) -> list[str]:
    """Return a warning if the column of --time has no dates."""
    if (
        not file.spec.time
        or file.split_column is None
        or not contains_times_of_day(file.main.get_column(file.split_column))
    ):
        return []
    return [
        f"{file.layout.format_column(file.split_column)} holds times of day without a date, so the test rows "
        "are "
        "only later in the day. Unless all rows are from one day, give --time a column of dates."
    ]


# Copies


def _select_distinct_rows(*keys: Integers) -> Integers:
    """Return the index of the first row with each combination of `keys`, in rising order."""
    order = np.lexsort(keys)
    is_first = np.any([np.diff(key[order], prepend=-1) != 0 for key in keys], axis=0)
    return np.sort(order[is_first])


def _group_equal_rows(screening: Screening, groups: Integers | None, row_values: RowValues) -> Screening:
    """Return `screening` with `groups` as its file's groups, and with the reason. None changes nothing.

    `groups` has an ID for each set of equal rows, or the groups of --group, merged where they share a row.
    Equal rows join one group whatever their labels. Otherwise a model would be tested on a row's positive
    copies after it was fitted to the negative ones.
    """
    if groups is None:
        return screening
    file, row_count = screening.file, len(screening.file.main)
    copy_count = row_count - len(np.unique(row_values.row_ids[:row_count]))
    finding = f"{copy_count:,} of the {row_count:,} rows of {file.layout.file_name} repeat another row"
    reason = f"{finding}, more than chance explains, so equal rows stay in one fold."
    return replace(
        screening,
        file=replace(file, groups=groups),
        split_reasons=(*screening.split_reasons, reason),
        split_advice=f"Equal rows count as one group, because {finding}. {screening.split_advice}".strip(),
    )


def _join_groups(file: LabelledFile, row_values: RowValues, y: Integers) -> Integers | None:
    """Join the groups that share a training row, or return None if no copies lie in different groups."""
    assert file.groups is not None
    training_groups, training_ids = file.groups[: len(y)], row_values.row_ids[: len(y)]
    if not row_values.has_copies(y, _select_distinct_rows(training_ids, y, training_groups)):
        return None
    group_count = int(file.groups.max()) + 1
    edges = (training_groups, training_groups[training_ids])
    graph = coo_array((np.ones(len(y)), edges), shape=(group_count, group_count))
    components: Integers = csgraph.connected_components(graph, directed=False)[1].astype(np.int64)
    return components[file.groups]


def _find_copied_test_rows(file: LabelledFile, labels: LabelEncoder, row_values: RowValues) -> list[str]:
    """Return a warning if a test file repeats training rows more often than chance explains."""
    if file.test is None or file.spec.time:
        return []
    y = np.concatenate(
        [labels.encode(part.get_column(file.target), file.spec.missing)[0] for part in file.parts]
    )
    is_test = np.arange(len(y)) >= len(file.main)
    if not row_values.has_copies(y, _select_distinct_rows(row_values.row_ids, y, is_test.astype(np.int64))):
        return []
    copy_count = np.count_nonzero(row_values.row_ids[is_test] < len(file.main))
    return [
        f"Of the {format_count(len(file.test), 'test row')}, {copy_count:,} equal a training row in all used "
        "columns, and a model is rewarded for memorizing them. Without --test, the split keeps them together."
    ]


# Leakage


def _describe_leak(
    fitted: FittedSplit, class_counts: Integers, predictive: PredictiveColumns, decided: set[int | None]
) -> str | None:
    """Name the leaking columns that are not in `decided`, with the options that decide on them."""
    layout = fitted.rows.table.layout
    column_indices = [index for index in predictive.leaking if index not in decided]
    finding = "{} alone gives the class of all or nearly all rows"
    if not column_indices:
        column_indices = [
            index
            for index in find_leaking_flags(fitted, class_counts, predictive.flags)
            if index not in decided
        ]
        finding = "one value of {} implies the rarer class, and such values cover most of its rows"
    if not column_indices:
        return None
    subject = format_list(map(layout.format_column, column_indices))
    if len(column_indices) > 1:
        return (
            f"Possible leakage: {finding.format(f'each of {subject}')}. Name each with --drop if it restates "
            "the target or is only known afterwards, and with --keep if it is known in time."
        )
    argument = layout.format_column_argument(column_indices[0])
    return (
        f"Possible leakage: {finding.format(subject)}. "
        f"Use --drop {argument} to leave out a column that restates the target or is only known afterwards. "
        f"Use --keep {argument} to confirm that it is known in time."
    )
