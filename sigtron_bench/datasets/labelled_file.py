"""Read a user's file and any test file, select the target, and assign the rows to groups or times."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sigtron_bench.datasets.dataset import Grouping
from sigtron_bench.errors import InputError, format_option, translate_stored_text
from sigtron_bench.formatting import format_count, format_list
from sigtron_bench.preprocessing.column_types import (
    ColumnType,
    find_categorical_columns,
    find_decimal_marks,
    find_forced_columns,
    fit_encoders,
)
from sigtron_bench.preprocessing.dates import describe_zone_names
from sigtron_bench.preprocessing.encoders import encode_values
from sigtron_bench.preprocessing.labels import NO_LABEL, LabelEncoder, check_target, encode_labels
from sigtron_bench.preprocessing.matching import ColumnMatcher, TableRows
from sigtron_bench.preprocessing.notes import (
    describe_ambiguous_zones,
    describe_excluded_columns,
    describe_missing_words,
)
from sigtron_bench.preprocessing.preprocessor import FittedSplit, fit_preprocessor
from sigtron_bench.preprocessing.sparse import count_max_row_entries, should_use_sparse
from sigtron_bench.preprocessing.splitting import Fold, Integers
from sigtron_bench.readers import limits
from sigtron_bench.readers.decimal_marks import DecimalMark
from sigtron_bench.readers.formats import open_table
from sigtron_bench.readers.normalization import ValueNormalizer, clean_text, normalize_name
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import Layout, Table, TableColumn
from sigtron_bench.readers.times import rank_times

_CERTAIN_TARGET_NAMES = ("target", "label")
_TARGET_NAMES = (*_CERTAIN_TARGET_NAMES, "class", "y")  # a ticket has a class too, and a position a y


@dataclass(frozen=True)
class LabelledFile:
    """The rows that have a label. Row indices count through the file, and then through any test file."""

    spec: DataFile
    target: int
    vocabulary: ValueNormalizer  # of the target
    main: TableRows
    test: TableRows | None
    notes: list[str]
    split_column: int | None = None  # the column of `spec.group` or `spec.time`
    groups: Integers | None = None  # each row's group, or the rank of its time

    @property
    def layout(self) -> Layout:
        """The main file's column names and format."""
        return self.main.table.layout

    @property
    def parts(self) -> list[TableRows]:
        """The rows of the main file, and those of any test file."""
        return [self.main] if self.test is None else [self.main, self.test]

    @property
    def grouping(self) -> Grouping | None:
        """Whether `groups` holds groups or times, or None without `groups`."""
        if self.groups is None:
            return None
        return "time" if self.spec.time else "group"

    @property
    def feature_columns(self) -> list[int]:
        """The indices of all columns but the target and `split_column`."""
        column_count = len(self.layout.names)
        return [index for index in range(column_count) if index not in (self.target, self.split_column)]

    @cached_property
    def decimal_marks(self) -> dict[int, DecimalMark | None]:
        """Each feature column's decimal mark, by column index, as the main file shows it."""
        return find_decimal_marks(self.main, self.feature_columns, self.spec)

    def get_groups(self, fold: Fold) -> list[Integers]:
        """Return the groups of the fold's training and test rows, or no arrays without a grouping."""
        return [] if self.groups is None else [self.groups[row_indices] for row_indices in fold]

    def fit_split(
        self,
        training: TableRows,
        labels: LabelEncoder,
        *,
        fixed_types: Mapping[int, ColumnType] = frozendict(),
        split_count: int = 1,
        may_be_sparse: bool = False,
        min_category_rows: int = 1,
    ) -> FittedSplit:
        """Fit a preprocessor to `training` alone. `split_count` such splits must still fit into memory."""
        layout = self.layout
        types, encoders = fit_encoders(
            training, self.feature_columns, self.spec, self.decimal_marks, fixed_types, min_category_rows
        )
        if not encoders:
            causes = map(translate_stored_text, describe_excluded_columns(layout, types))
            raise InputError(" ".join([f"No column of {layout.file_name} is left as a feature.", *causes]))
        subject = f"Once it is encoded, {layout.file_name}"
        row_count = sum(map(len, self.parts))
        widths = [encoder.width for encoder in encoders.values()]
        is_sparse = may_be_sparse and should_use_sparse(widths)
        width = count_max_row_entries(widths) if is_sparse else sum(widths)
        limits.check_shape(subject, row_count, width)
        limits.check_memory(subject, row_count, width, split_count)
        return fit_preprocessor(training, self.target, labels, types, encoders, self.spec, is_sparse)


def read_labelled_file(spec: DataFile) -> LabelledFile:
    """Read the file and any test file, and refuse a target that holds no classes."""
    reader = open_table(spec.path, spec)
    layout = reader.layout
    target_option = format_option("target")
    target = (
        layout.find_column(spec.target, target_option)
        if spec.target
        else _select_default_target(layout, spec)
    )
    option, name = format_option("group" if spec.group else "time"), spec.group or spec.time
    split_column = layout.find_column(name, option) if name else None
    if split_column == target:
        raise InputError(
            f"{layout.format_column(target)} can't be both the target and {option}. See {target_option}."
        )
    vocabulary = _get_vocabulary(layout, target, spec)
    table = reader.read(target)
    row_indices, notes = _find_labelled_rows(table, target, vocabulary)
    check_target(TableColumn(table, target, row_indices), vocabulary)
    test = None
    if spec.test:
        # The target's name helps to find the header.
        test_reader = open_table(spec.test, spec.model_copy(update={"target": layout.names[target] or None}))
        match = ColumnMatcher(layout.names, target, layout.file_name, test_reader.layout)
        match.require([target])
        test_target = match.find(target) or 0
        test_table = test_reader.read(test_target)
        test_indices, test_notes = _find_labelled_rows(test_table, test_target, vocabulary)
        test = TableRows(test_table, test_indices, match)
        notes += test_notes
    file = LabelledFile(spec, target, vocabulary, TableRows(table, row_indices), test, notes)
    return file if split_column is None else assign_groups(file, split_column)


def _select_default_target(layout: Layout, spec: DataFile) -> int:
    """Return the column that the file declares, or else the one named like a target, or else the last."""
    last_index = len(layout.names) - 1
    if layout.default_target != -1:
        return layout.default_target
    # A column that another option names is not meant as the target.
    option_columns = filter(None, (*spec.drop, *spec.keep, spec.group, spec.time))
    excluded = {index for name in option_columns for index in layout.match_columns(name)}
    names = {index: normalize_name(name) for index, name in enumerate(layout.names) if index not in excluded}
    candidates = [index for index, name in names.items() if name in _TARGET_NAMES]
    if candidates in ([], [last_index]):
        return last_index
    table = open_table(spec.path, spec).read()
    candidates = [index for index in candidates if _has_classes(table, index, spec)]
    if not candidates or last_index in candidates:
        return last_index
    certain = [index for index in candidates if names[index] in _CERTAIN_TARGET_NAMES]
    if len(certain) == 1:
        return certain[0]
    raise InputError(
        f"The target of {layout.file_name} is ambiguous: it may be the last column, "
        f"{layout.format_column(last_index)}, or {' or '.join(map(layout.format_column, candidates))}. "
        f"Name it with {format_option('target')}."
    )


def _has_classes(table: Table, column_index: int, spec: DataFile) -> bool:
    vocabulary = _get_vocabulary(table.layout, column_index, spec)
    column = TableColumn(table, column_index, np.arange(table.data_row_count))
    try:
        check_target(
            column.select_rows(np.flatnonzero(encode_labels(column, vocabulary) != NO_LABEL)), vocabulary
        )
    except InputError:
        return False
    return True


def _get_vocabulary(layout: Layout, column_index: int, spec: DataFile) -> ValueNormalizer:
    return ValueNormalizer(spec.missing, as_written=column_index in find_categorical_columns(layout, spec))


def _find_labelled_rows(table: Table, target: int, vocabulary: ValueNormalizer) -> tuple[Integers, list[str]]:
    """Return the row indices, and notes on how the file was read and on the rows that are left out."""
    layout, row_indices = table.layout, np.arange(table.data_row_count)
    is_labelled = encode_labels(TableColumn(table, target, row_indices), vocabulary) != NO_LABEL
    unlabelled = TableColumn(table, target, row_indices[~is_labelled])
    columns = (TableColumn(table, index, row_indices) for index in range(len(layout.names)))
    width = sum(
        bool(column.name) or any(column.sample_texts(10)) or any(column.count_values()) for column in columns
    )
    size = f"{format_count(table.data_row_count, 'row')} and {format_count(width, 'column')}"
    notes = [f"Read {layout.file_name} as {layout.description}: {size}.", *layout.notes]
    for line in table.lines[table.data_row_count :]:
        notes.append(f"Left out {layout.row_noun} {line} of {layout.file_name}, a row of totals.")
    if lines := table.lines[unlabelled.rows].tolist():
        where = f"{layout.row_noun} {format_list(map(str, lines), max_items=5)}"
        notes.append(
            f"Left out {format_count(len(lines), 'row')} of {layout.file_name} without a label: {where}."
        )
    words = {
        clean_text(text)
        for text in unlabelled.count_values()
        if ValueNormalizer(as_written=True).get_key(text)
    }
    notes += describe_missing_words(
        unlabelled.title, {word for word in words if not ValueNormalizer().get_key(word)}
    )
    return row_indices[is_labelled], notes


def assign_groups(file: LabelledFile, column_index: int) -> LabelledFile:
    """Return `file` with this column's time ranks if `file.spec.time` is set, and else with its groups."""
    spec, title = file.spec, file.layout.format_column(column_index)
    columns = [part.get_column(column_index) for part in file.parts]
    if spec.time:
        groups = np.concatenate(rank_times(columns, spec.decimal, ValueNormalizer(spec.missing)))
        notes = [f"The rows are put in order of time by {title}, whose trend is not a feature."]
        if column_index in find_forced_columns(file.layout, spec):
            notes.append(f"--keep can't add the trend of {title}, since every test row lies beyond it.")
        notes += describe_ambiguous_zones(
            title, [text for column in columns for text in describe_zone_names(column)]
        )
    else:
        groups = np.concatenate(encode_values(columns, _get_vocabulary(file.layout, column_index, spec)))
        group_count = int(groups.max()) + 1
        ungrouped = np.flatnonzero(groups < 0)
        groups[ungrouped] = group_count + np.arange(len(ungrouped))
        notes = [
            f"Rows with the same {title} stay together, in {format_count(group_count, 'group')}. "
            "It is not a feature."
        ]
        if len(ungrouped):
            notes.append(
                f"A row without a value in {title} is a group of its own: "
                f"{format_count(len(ungrouped), 'row')}."
            )
    return replace(file, split_column=column_index, groups=groups, notes=file.notes + notes)
