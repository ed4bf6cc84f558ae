"""Validate the target column, and encode its labels as class indices."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sigtron_bench.errors import InputError, format_option
from sigtron_bench.formatting import format_list, quote_text
from sigtron_bench.preprocessing.matching import KeyMatcher
from sigtron_bench.readers.cells import BooleanCells, NumberCells
from sigtron_bench.readers.normalization import (
    ValueNormalizer,
    clean_text,
    get_literal_text,
    normalize_value,
    strip_quotes,
)
from sigtron_bench.readers.numbers import is_number, parse_any_number
from sigtron_bench.readers.table import TableColumn
from sigtron_bench.records import Record

NO_LABEL, UNKNOWN_LABEL = -1, -2
MAX_LABEL_NOTES = 10  # notes on individual labels
_PLAIN_NUMBER = re.compile(r"[-+]?(0|[1-9][0-9]{0,17})(\.[0-9]*)?")  # not 007, which is a code

type LabelValue = bool | int | float | str


def encode_labels(column: TableColumn, vocabulary: ValueNormalizer) -> NDArray[np.int64]:
    """Return an integer code for each label of `column`, or `NO_LABEL`, before the classes are fitted."""
    texts, codes = column.factorize()
    code_by_key: dict[str | None, int] = {None: NO_LABEL}
    code_by_text = [
        code_by_key.setdefault(key, len(code_by_key) - 1) for key in _normalize_labels(texts, vocabulary)
    ]
    return np.array(code_by_text, dtype=np.int64)[codes]


def _normalize_labels(texts: Iterable[str], vocabulary: ValueNormalizer) -> list[str | None]:
    """Return the key of each text. `low.` becomes `low` if both occur, as in UCI's joined files."""
    keys = [*map(vocabulary.get_key, texts)]
    all_keys = set() if vocabulary.as_written else set(keys)
    return [key[:-1] if key and key.endswith(".") and key[:-1] in all_keys else key for key in keys]


def check_target(column: TableColumn, vocabulary: ValueNormalizer) -> None:
    """Raise `InputError` unless `column`, the main file's labelled rows, looks like two or more classes."""
    layout = column.table.layout
    texts, codes = column.factorize()
    keys = [key or "" for key in _normalize_labels(texts, vocabulary)]
    counts: Counter[str] = Counter()
    for key, count in zip(keys, np.bincount(codes).tolist(), strict=True):
        counts[key] += count
    subject = f"The target, {column.title} in {layout.file_name},"
    target_option, categorical_option = format_option("target"), format_option("categorical")
    if len(counts) < 2:
        description = f"only one class, {quote_text(normalize_value(texts[0]))}" if counts else "no labels"
        raise InputError(
            f"{subject} has {description}. Choose another with {target_option}. {layout.describe_columns()}"
        )
    if vocabulary.as_written:
        return
    words = [key for key in counts if not is_number(key)]
    numbers = np.array([parse_any_number(key) for key in counts if is_number(key)])
    if np.isinf(numbers).any() and not words:
        infinite = np.isinf([*map(parse_any_number, keys)])[codes]
        raise column.make_cell_error(int(infinite.argmax()), "is infinite.")
    if _has_too_many_values(counts, numbers if not words else None):
        raise InputError(
            f"{subject} looks {'like an identifier' if words else 'continuous'}: it has {len(counts):,} "
            f"values in {len(codes):,} rows. If they are classes, name it with {categorical_option} too. "
            f"If not, choose another with {target_option}. {layout.describe_columns()}"
        )
    if len(numbers) > 1 and len(words) == 1 and counts[words[0]] == 1:
        raise column.make_cell_error(
            int((codes == keys.index(words[0])).argmax()),
            "is the only label that is not a number. Correct it, or name it with "
            f"{format_option('missing')}. If it is a class, name the column with {categorical_option}.",
        )


def _has_too_many_values(counts: Counter[str], numbers: NDArray[np.float64] | None) -> bool:
    has_fractions = numbers is not None and (numbers % 1).any()
    if len(counts) > max(counts.total() / 2, 3 if has_fractions else 5):
        return True
    if has_fractions:
        return len(counts) > 10
    # An integer measurement has rare values in its tails, and numbered classes do not.
    rare_count = sum(count < 3 for count in counts.values())
    max_rare_count = len(counts) / (2 if numbers is None else 10)
    return len(counts) > 20 and rare_count > max_rare_count


class LabelEncoder(Record):
    """The classes, and the class index of each normalized label. Of two classes, index 0 is positive."""

    classes: Annotated[tuple[str, ...], Field(min_length=2)]
    index_by_key: dict[str, int]
    as_written: bool = False
    values: tuple[LabelValue, ...] = ()  # the classes in the training labels' type, from format 4 on

    @model_validator(mode="after")
    def _check_indices(self) -> Self:
        if len(set(self.classes)) < len(self.classes):
            raise ValueError("`classes` has a duplicate")
        if set(self.index_by_key.values()) != set(range(len(self.classes))):
            raise ValueError("the labels and the classes don't agree")
        if self.values and (
            len(set(self.values)) != len(self.classes) or len(set(map(type, self.values))) > 1
        ):
            raise ValueError("`values` must have one value for each class, all of one type")
        return self

    def get_values(self) -> tuple[LabelValue, ...]:
        """Return `values`. A model of formats 1 to 3 has none, and predicts whole numbers or else text."""
        if self.values:
            return self.values
        inferred = infer_label_values(self.classes)
        return inferred if type(inferred[0]) is int else self.classes

    def encode(self, column: TableColumn, missing: tuple[str, ...]) -> tuple[NDArray[np.int64], list[str]]:
        """Return each row's class index, `NO_LABEL` or `UNKNOWN_LABEL`, and notes on unseen labels."""
        vocabulary, matcher = ValueNormalizer(missing, self.as_written), KeyMatcher(self.index_by_key)
        has_rest = len(self.index_by_key) > len(self.classes)  # --positive has joined the other classes
        texts, codes = column.factorize()
        indices = []
        notes: list[str] = []
        for text in texts:
            key = vocabulary.get_key(text)
            if not key:
                indices.append(NO_LABEL)
                continue
            match = matcher.find(key) or matcher.find(key.removesuffix(".")) or matcher.find(key + ".")
            if match:
                indices.append(self.index_by_key[match])
            else:
                indices.append(1 if has_rest else UNKNOWN_LABEL)
            if match != key and indices[-1] != UNKNOWN_LABEL and len(notes) < MAX_LABEL_NOTES:
                notes.append(
                    f"The label {quote_text(clean_text(text))} of {column.table.layout.file_name} is not "
                    "among the "
                    f"training labels, and counts as {quote_text(self.classes[indices[-1]])}."
                )
        return np.array(indices, dtype=np.int64)[codes], notes

    def check_known(self, column: TableColumn, labels: NDArray[np.int64]) -> None:
        """Raise `InputError` for the first row of `column` whose entry in `labels` is `UNKNOWN_LABEL`."""
        if (labels == UNKNOWN_LABEL).any():
            known = format_list(map(quote_text, self.index_by_key))
            raise column.make_cell_error(
                int((labels == UNKNOWN_LABEL).argmax()),
                f"is not a class of the training rows, which have {known}.",
            )


def fit_label_encoder(
    columns: Sequence[TableColumn], vocabulary: ValueNormalizer, positive: str | None
) -> tuple[LabelEncoder, list[str]]:
    """Return the encoder of the labels in `columns`, and notes on the classes.

    `columns[0]` has the training rows. `positive` names the positive class, and all other labels then form
    one class. By default the rarer of two classes is positive.
    """
    training = columns[0]
    spellings: dict[str, Counter[str]] = {}
    as_written: dict[str, dict[str, None]] = {}
    counts = sum((Counter(column.count_values()) for column in columns), Counter[str]())
    raw_texts: dict[str, list[str]] = {}
    for key, (text, count) in zip(_normalize_labels(counts, vocabulary), counts.items(), strict=True):
        spellings.setdefault(key or "", Counter())[vocabulary.get_display_text(text)] += count
        as_written.setdefault(key or "", {})[get_literal_text(text)] = None
        raw_texts.setdefault(key or "", []).append(text)
    keys = sorted(
        spellings, key=lambda key: (0, parse_any_number(key), key) if is_number(key) else (1, 0, key)
    )
    name_by_key = {key: spellings[key].most_common(1)[0][0] for key in keys}
    notes = [
        f"The labels {format_list(map(quote_text, as_written[key]))} count as one class. "
        "--categorical keeps them apart."
        for key in keys
        if len(as_written[key]) > 1
    ]
    if positive is None and len(keys) > 2:
        notes.append("All classes are told apart. --positive sets a single one against the rest.")
        classes = tuple(name_by_key.values())
        index_by_key = {key: index for index, key in enumerate(keys)}
    else:
        if positive is None:
            # Of two equally frequent labels the later is positive: 1, true or yes.
            positive_key = min(reversed(keys), key=lambda key: spellings[key].total())
            reason = ", the rarer one. --positive chooses another"
        else:
            positive_key = _find_positive_key(positive, vocabulary, name_by_key, training.title)
            reason = ", as asked"
        others = [name_by_key[key] for key in keys if key != positive_key]
        classes = (
            name_by_key[positive_key],
            others[0] if len(others) == 1 else f"not {name_by_key[positive_key]}",
        )
        index_by_key = {key: int(key != positive_key) for key in keys}
        notes.append(f"The positive class is {quote_text(classes[0])}{reason}.")
    values: tuple[LabelValue, ...] = classes
    if len(keys) == len(classes):  # otherwise a class such as "not 3" has no value
        class_keys = sorted(keys, key=index_by_key.__getitem__)
        texts = [max(raw_texts[key], key=counts.__getitem__) for key in class_keys]
        values = _convert_labels(training, classes, texts)
    encoder = LabelEncoder(
        classes=classes, index_by_key=index_by_key, as_written=vocabulary.as_written, values=values
    )
    return encoder, notes


def _convert_labels(
    column: TableColumn, classes: tuple[str, ...], texts: list[str]
) -> tuple[LabelValue, ...]:
    """Return each class as a value of the column's type. `texts` has a cell of each class."""
    cells = column.cells
    if isinstance(cells, BooleanCells):
        return tuple(text == "True" for text in texts)
    if isinstance(cells, NumberCells):
        return tuple(map(int if cells.is_integer else float, texts))
    if column.table.layout.file_type in ("frame", "parquet"):
        return tuple(texts)
    return infer_label_values(classes)


def infer_label_values(classes: tuple[str, ...]) -> tuple[LabelValue, ...]:
    """Convert the labels of a format without types, to booleans or numbers if that keeps them distinct."""
    values: tuple[LabelValue, ...] = classes
    if {name.lower() for name in classes} == {"true", "false"}:
        values = tuple(name.lower() == "true" for name in classes)
    elif all(map(_PLAIN_NUMBER.fullmatch, classes)):
        is_integer = all(float(name).is_integer() for name in classes)
        values = tuple(int(name.partition(".")[0]) if is_integer else float(name) for name in classes)
    return values if len(set(values)) == len(classes) else classes


def _find_positive_key(positive: str, vocabulary: ValueNormalizer, names: dict[str, str], title: str) -> str:
    for text in (positive, strip_quotes(positive), positive.removesuffix("."), positive + "."):
        if key := KeyMatcher(names).find(vocabulary.get_key(text) or ""):
            return key
    known = format_list(map(quote_text, names.values()))
    raise InputError(
        f"{format_option('positive')} is {quote_text(positive)}, but the classes of {title} are {known}."
    )
