"""From a user's file to a dataset: screen it, split it, fit to each split's training rows, and encode."""

from collections import Counter
from dataclasses import replace
from functools import partial
from statistics import mode
from typing import NamedTuple

import numpy as np

from sigtron_bench.datasets.dataset import OWN_FILE, Dataset, Split
from sigtron_bench.datasets.labelled_file import LabelledFile, read_labelled_file
from sigtron_bench.datasets.screening import Screening, screen_file
from sigtron_bench.datasets.shared_rows import Hashes, hash_rows
from sigtron_bench.errors import InputError, translate_stored_text
from sigtron_bench.formatting import format_count, format_list, quote_text
from sigtron_bench.preprocessing import splitting
from sigtron_bench.preprocessing.column_types import ColumnType
from sigtron_bench.preprocessing.encoders import MIN_CATEGORY_ROWS
from sigtron_bench.preprocessing.labels import UNKNOWN_LABEL, LabelEncoder, encode_labels, fit_label_encoder
from sigtron_bench.preprocessing.notes import describe_columns
from sigtron_bench.preprocessing.preprocessor import FittedSplit, Preprocessor
from sigtron_bench.preprocessing.splitting import Fold, Integers
from sigtron_bench.readers import limits
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import Layout


class _SplitPlan(NamedTuple):
    """A screened file, its classes and its outer folds."""

    screening: Screening
    labels: LabelEncoder
    class_notes: list[str]
    folds: list[Fold]


def load_file(spec: DataFile, seed: int, with_hashes: bool = False) -> Dataset:
    """Load the user's file `spec` as a dataset, with notes on how it was read and with warnings.

    `seed` determines the split. `with_hashes` also computes `Dataset.row_hashes`.
    """
    if spec.splits:
        return _load_predefined_splits(spec, int(seed), with_hashes)
    with limits.translate_memory_error(spec.path.name):
        plan = _plan_split(read_labelled_file(spec), int(seed))
        return _build_dataset(spec, plan, int(seed), with_hashes=with_hashes)[0]


def load_for_fit(
    spec: DataFile, seed: int, may_be_sparse: bool = False
) -> tuple[Dataset, Split, Preprocessor]:
    """Return the dataset, a split that trains on all labelled rows, and that split's preprocessor.

    The preprocessor uses the columns that the folds used, and the dataset's notes describe it. With
    `may_be_sparse`, features that are mostly rare categories are returned as `SparseFeatures`.

    The model will be deployed. So a leaking column is refused, and a category with fewer than
    `MIN_CATEGORY_ROWS` training rows gets no feature, since its name could identify a person.
    """
    with limits.translate_memory_error(spec.path.name):
        plan = _plan_split(read_labelled_file(spec), int(seed))
        if plan.screening.leak:
            raise InputError(translate_stored_text(plan.screening.leak))
        dataset, fitted = _build_dataset(spec, plan, int(seed), is_for_fit=True, may_be_sparse=may_be_sparse)
    row_indices = np.arange(len(fitted.y))
    groups = plan.screening.file.get_groups((row_indices, row_indices[:0]))
    return dataset, Split(fitted.x, fitted.y, fitted.x[:0], fitted.y[:0], *groups), fitted.preprocessor


def _load_predefined_splits(spec: DataFile, seed: int, with_hashes: bool) -> Dataset:
    """Read each pair as a file with its test file.

    The first pair determines the positive class and any column to group by, and gives the notes.
    """
    parts: list[Dataset] = []
    warnings: dict[str, str] = {}
    pair_spec = spec.model_copy(update={"splits": (), "name": spec.dataset_name})
    for number, (training, test) in enumerate(spec.splits, start=1):
        pair_spec = pair_spec.model_copy(update={"path": training, "test": test})
        try:
            with limits.translate_memory_error(training.name):
                file = read_labelled_file(pair_spec)
                plan = _plan_split(file, seed, allow_test_classes=True, detect_split_column=not parts)
                part, _ = _build_dataset(pair_spec, plan, seed, with_hashes=with_hashes and not parts)
        except InputError as error:
            raise InputError(f"Split {number}: {error}") from None
        if not parts:
            positive = part.classes[0] if len(part.classes) == 2 else spec.positive
            pair_spec = plan.screening.file.spec.model_copy(update={"positive": positive})
        parts.append(part)
        if part.classes != parts[0].classes:
            raise InputError(
                f"Split {number} has the classes {format_list(map(quote_text, part.classes))}, "
                f"and split 1 has {format_list(map(quote_text, parts[0].classes))}. All must have the same."
            )
        for warning in part.warnings:
            warnings.setdefault(warning, f"Split {number}: {warning}")
    classes, splits = parts[0].classes, [part.splits[0] for part in parts]
    if untrained := set(range(len(classes))).difference(*(np.unique(split.y_train) for split in splits)):
        raise InputError(
            f"The label {quote_text(classes[min(untrained)])} of a test file is not a class of any training "
            "file."
        )
    grouped_part = next((part for part in parts if part.grouping), parts[0])
    if grouped_part.grouping and not (pair_spec.group or pair_spec.time):
        splits = _assign_distinct_groups(splits)
    reasons = grouped_part.split_reasons
    return replace(
        parts[0],
        splits=splits,
        notes=(
            f"It has {format_count(len(parts), 'given split')}. These notes are on the first.",
            *dict.fromkeys((*parts[0].notes, *reasons)),
        ),
        read_with=spec.explicit_options | {"seed": seed},
        warnings=tuple(warnings.values()),
        grouping=grouped_part.grouping,
        split_reasons=reasons,
        test_lines=tuple(part.test_lines[0] for part in parts),
    )


def _assign_distinct_groups(splits: list[Split]) -> list[Split]:
    """Give each split group numbers that no other split uses, since their test rows are pooled."""
    numbered, offset = [], 0
    for split in splits:
        training, test = split.groups_train, split.groups_test
        row_count = len(split.y_train) + len(split.y_test)
        if training is None or test is None:
            training, test = np.split(np.arange(row_count), [len(split.y_train)])
        numbered.append(replace(split, groups_train=training + offset, groups_test=test + offset))
        offset += row_count
    return numbered


def _build_dataset(
    spec: DataFile,
    plan: _SplitPlan,
    seed: int,
    *,
    is_for_fit: bool = False,
    may_be_sparse: bool = False,
    with_hashes: bool = False,
) -> tuple[Dataset, FittedSplit]:
    """Return the dataset and the fit that its notes describe: the last fold's, or for `fit` all rows'."""
    screening, labels, class_notes, folds = plan
    file = screening.file
    fit_split = partial(
        file.fit_split,
        labels=labels,
        may_be_sparse=may_be_sparse,
        min_category_rows=MIN_CATEGORY_ROWS if is_for_fit else 1,
    )
    splits: list[Split] = []
    fits, test_lines = [], []
    for fold in folds:
        test = file.main.select_rows(fold[1]) if file.test is None else file.test
        fitted = fit_split(file.main.select_rows(fold[0]), split_count=len(folds) - len(splits) + is_for_fit)
        if test.match:
            test.match.require(list(fitted.preprocessor.encoders))
        x_test, test_counts = fitted.transform(test)
        y_test, label_notes = labels.encode(test.get_column(file.target), spec.missing)
        labels.check_known(test.get_column(file.target), y_test)
        splits.append(Split(fitted.x, fitted.y, x_test, y_test, *file.get_groups(fold)))
        fits.append(fitted)
        test_lines.append(test.table.lines[test.rows])
    if is_for_fit:
        # With --time, the last fold is closest to the saved model. Otherwise use the folds' most frequent
        # type, where the last fold breaks a tie.
        voters = fits[-1:] if file.spec.time else fits[::-1]
        types = {index: mode(voter.types[index] for voter in voters) for index in fitted.types}
        fitted = fit_split(file.main, fixed_types=types)
        counts = fitted.counts
    else:  # the last fold covers all rows, also with --time
        counts = {index: train_counts + test_counts[index] for index, train_counts in fitted.counts.items()}
    dataset = Dataset(
        spec.dataset_name,
        splits,
        labels.classes,
        OWN_FILE,
        read_with=spec.explicit_options | {"seed": seed},
        parent=spec.parent,
        warnings=tuple(filter(None, (screening.leak, *screening.warnings))),
        grouping=file.grouping,
        split_reasons=screening.split_reasons,
        test_lines=tuple(test_lines),
        row_hashes=_hash_file(file, fitted) if with_hashes else None,
    )
    notes = [
        *file.notes,
        *screening.split_reasons,
        *_describe_splits(file, folds, seed),
        _describe_target(file),
    ]
    notes += _describe_class_counts(dataset) + class_notes
    if file.test is not None:
        notes += label_notes
    notes += [
        *describe_columns(fitted, counts),
        *_describe_fold_disagreements(file.layout, fits),
        _describe_feature_count(dataset),
    ]
    return replace(dataset, notes=(*notes, *screening.notes)), fitted


def _hash_file(file: LabelledFile, fitted: FittedSplit) -> Hashes:
    """Hash the rows without identifiers and labels, in which two copies of one table may differ."""
    columns = [index for index in file.feature_columns if fitted.types[index] is not ColumnType.IDENTIFIER]
    marks = {index: file.decimal_marks.get(index) for index in columns}
    return np.concatenate([hash_rows(part, marks) for part in file.parts])


# Splitting


def _plan_split(
    file: LabelledFile, seed: int, allow_test_classes: bool = False, detect_split_column: bool = True
) -> _SplitPlan:
    """Screen the file, and split it into the two files, into one training and test set, or into folds.

    With `allow_test_classes`, a label that only the test file has is a class too.
    """
    spec, target = file.spec, file.main.get_column(file.target)
    labels, class_notes = fit_label_encoder([target], file.vocabulary, spec.positive)
    if allow_test_classes and file.test is not None:
        test_target = file.test.get_column(file.target)
        unknown = np.flatnonzero(labels.encode(test_target, spec.missing)[0] == UNKNOWN_LABEL)
        labels, class_notes = fit_label_encoder(
            [target, test_target.select_rows(unknown)], file.vocabulary, spec.positive
        )
    screening = screen_file(file, labels, detect_split_column)
    file, row_indices = screening.file, np.arange(len(file.main))
    y, _ = labels.encode(target, spec.missing)
    try:
        if file.test is not None:
            folds = [(row_indices, len(row_indices) + np.arange(len(file.test)))]
            # The inner folds need groups on both sides.
            if screening.split_advice and not splitting.can_split_by_group(y, file.get_groups(folds[0])[0]):
                raise _make_split_error(file, labels, y, file.get_groups(folds[0])[0])
        elif file.grouping or spec.outer_folds:
            folds = _make_outer_folds(
                file, labels, y, row_indices if file.groups is None else file.groups, seed
            )
        else:
            is_test = splitting.split_by_class(encode_labels(target, file.vocabulary), spec.test_size, seed)
            folds = [(row_indices[~is_test], row_indices[is_test])]
            labels, class_notes = fit_label_encoder(
                [target.select_rows(folds[0][0])], file.vocabulary, spec.positive
            )
    except InputError as error:
        raise InputError(f"{error} {screening.split_advice}".strip()) from None
    if not any(len(test_indices) for _, test_indices in folds):
        cause = "has no row with a label" if spec.test else "has no class with two rows"
        raise InputError(f"{file.parts[-1].table.layout.file_name} {cause}, so nothing is left to test on.")
    return _SplitPlan(screening, labels, class_notes, folds)


def _make_outer_folds(
    file: LabelledFile, labels: LabelEncoder, y: Integers, groups: Integers, seed: int
) -> list[Fold]:
    """Return the outer folds whose training rows can be split again into inner folds."""
    spec = file.spec
    try:
        if spec.time and spec.outer_folds:
            folds = splitting.make_time_folds(y, groups, spec.outer_folds)
        elif spec.time:
            folds = [splitting.split_by_time(y, groups, spec.test_size)]
        elif spec.outer_folds:
            folds = splitting.make_group_folds(y, groups, spec.outer_folds, seed)
        else:
            folds = [splitting.split_by_group(y, groups, spec.test_size, seed)]
    except InputError:
        folds = []
    can_split = splitting.can_split_by_time if spec.time else splitting.can_split_by_group
    usable = [fold for fold in folds if can_split(y[fold[0]], groups[fold[0]])]
    # An unusable early time window can be skipped, but every group fold is required.
    if not usable or (len(usable) < len(folds) and not spec.time):
        raise _make_split_error(file, labels, y, groups)
    return usable


def _make_split_error(file: LabelledFile, labels: LabelEncoder, y: Integers, groups: Integers) -> InputError:
    """Return the error for a file with too few groups, times or rows in its second-largest class."""
    group_counts = [len(np.unique(groups[y == label])) for label in range(len(labels.classes))]
    scarce_label = int(np.argsort(group_counts, kind="stable")[-2])
    unit = file.grouping or "row"
    requirement = f"Two classes must each have at least 3 {unit}s"
    if file.spec.time:
        requirement = "Two classes must each occur in three periods that follow one another"
    split_kind = f"by {unit}" if file.grouping else "into folds"
    return InputError(
        f"{file.layout.file_name} can't be split {split_kind}: "
        f"the class {quote_text(labels.classes[scarce_label])} has "
        f"{format_count(group_counts[scarce_label], unit)}. "
        f"{requirement}, so that a model can be fitted, chosen and tested on different ones."
    )


# Notes


def _describe_splits(file: LabelledFile, folds: list[Fold], seed: int) -> list[str]:
    spec, test_row_count = file.spec, sum(len(rows) for _, rows in folds)
    if spec.test:
        protocol = "as the two files have them"
    elif spec.time:
        protocol = "each tested on later rows" if spec.outer_folds else "split by time"
    else:
        protocol = f"split by {'group and class' if file.grouping else 'class'} with seed {seed}"
    if not spec.outer_folds:
        return [
            f"There are {format_count(len(folds[0][0]), 'training row')} and "
            f"{format_count(test_row_count, 'test row')}, {protocol}."
        ]
    coverage = "Each row is tested once."
    if test_row_count != len(file.main):
        coverage = f"Of the {len(file.main):,} rows, {test_row_count:,} are tested, each once."
    verb = "is" if len(folds) == 1 else "are"
    notes = [f"There {verb} {format_count(len(folds), 'outer fold')}, {protocol}. {coverage}"]
    if len(folds) < spec.outer_folds:
        units = f"{file.grouping or 'row'}s"
        notes.append(
            f"That is fewer than {spec.outer_folds} folds, since a class has too few {units} to be in each."
        )
    return notes


def _describe_target(file: LabelledFile) -> str:
    note = f"The target is {file.layout.format_column(file.target)}."
    return note if file.spec.target else f"{note} --target chooses another."


def _describe_class_counts(dataset: Dataset) -> list[str]:
    classes, last = dataset.classes, dataset.splits[-1]
    is_single = len(dataset.splits) == 1

    def count_by_class(*labels: Integers) -> list[int]:
        return np.bincount(np.concatenate(labels), minlength=len(classes)).tolist()

    totals = count_by_class(last.y_train, last.y_test)
    test_counts = count_by_class(*(split.y_test for split in dataset.splits))
    phrases = []
    for name, total, test_rows in zip(classes, totals, test_counts, strict=True):
        phrase = f"{quote_text(name)} has {format_count(total, 'row')}"
        if is_single:
            phrase += f" ({total - test_rows:,} for training, {test_rows:,} for testing)"
        elif test_rows != total:
            phrase += f" ({test_rows:,} tested)"
        phrases.append(phrase)
    notes = [f"Of the {len(classes)} classes, {format_list(phrases, max_items=50)}."]
    training_row = "training row" if is_single else "training row of the first fold"
    for row, sizes in (("test row", test_counts), (training_row, count_by_class(dataset.y_train))):
        absent = [quote_text(name) for name, size in zip(classes, sizes, strict=True) if not size]
        if absent:
            notes.append(f"No {row} has the class {format_list(absent)}.")
    return notes


def _describe_fold_disagreements(layout: Layout, fits: list[FittedSplit]) -> list[str]:
    """Return a note on the columns that only some of the folds' preprocessors use."""
    use_counts = Counter(index for fitted in fits for index in fitted.preprocessor.encoders)
    phrases = [
        f"{layout.format_column(index)} ({count} of {len(fits)})"
        for index, count in use_counts.items()
        if count < len(fits)
    ]
    return (
        [f"Each fold decides by its training rows, and only some use {format_list(phrases)}."]
        if phrases
        else []
    )


def _describe_feature_count(dataset: Dataset) -> str:
    widths = sorted({split.x_train.shape[1] for split in dataset.splits})
    features = format_count(widths[-1], "feature")
    if len(widths) > 1:
        features = f"{widths[0]:,} to {features}"
    rows = "the training rows" if len(dataset.splits) == 1 else "each fold's training rows"
    return f"That gives {features}, standardized by {rows}."
