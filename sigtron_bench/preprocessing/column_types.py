"""Infer each column's type from its name and its training rows, and fit its encoder."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Set
from enum import Enum, auto
from itertools import accumulate

import numpy as np

from sigtron_bench.errors import format_option
from sigtron_bench.preprocessing.dates import NUMBER_RANGES
from sigtron_bench.preprocessing.differences import add_date_differences
from sigtron_bench.preprocessing.encoders import (
    MAX_CATEGORIES,
    CategoryEncoder,
    DateEncoder,
    Encoder,
    check_numbers,
    convert_bounds,
    fit_category_encoder,
    fit_date_encoder,
    fit_number_encoder,
    read_numbers,
)
from sigtron_bench.preprocessing.matching import TableRows
from sigtron_bench.readers.cells import Floats, Indices
from sigtron_bench.readers.decimal_marks import DecimalMark, detect_decimal_marks
from sigtron_bench.readers.durations import is_duration_column, parse_duration_seconds
from sigtron_bench.readers.normalization import ValueNormalizer, clean_text
from sigtron_bench.readers.numbers import is_number
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import Layout, TableColumn
from sigtron_bench.readers.times import normalize_date
from sigtron_bench.readers.zones import split_zone

_SAMPLE_SIZE = 5_000  # values, enough to distinguish text from numbers, dates and identifiers
# The budget of `--features full` for additional categories. It is fixed, since free memory differs by
# machine.
_MAX_EXTRA_CELLS = 10_000_000
_MAX_EXTRA_FEATURES = 900

_MONTH = r"(jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DAY = r"\d{1,2}(st|nd|rd|th|\.)?"
_TIME = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|[a-z]{3,4}|[-+]\d\d:?\d\d|[-+]\d\d)?"
_DATES = [
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",
    r"\d{1,2}[-/]\d{1,2}[-/](\d\d|\d{4})",
    r"\d{1,2}\. ?\d{1,2}\. ?(\d\d|\d{4})",
    r"(19|20)\d\d[-/](0\d|1[0-2])",
    r"\d{4}年\d{1,2}月\d{1,2}日",
    rf"({_DAY}[- /]?)?{_MONTH}[- /]?({_DAY},? )?(\d\d|\d{{4}})",
]
_DATE_OR_TIME = re.compile(rf"([a-z]{{3,9}},? )?({'|'.join(_DATES)})(,?[ t]{_TIME})?|{_TIME}", re.I)
_WITH_YEAR_AFTER_TIME = re.compile(rf"[a-z]{{3}} {_MONTH} \d\d? {_TIME} \d{{4}}")  # as Unix prints it
_TWO_NUMBERS = re.compile(r"\d\D+\d")
_DATE_WORDS = {"date", "datetime", "timestamp", "dob", "datum", "fecha"}
_BIRTH = re.compile(r"birth|geburt|naissance|nacimiento|\b(dob|d o b|born|bday)\b")
_IDENTIFIER_WORDS = {"id", "uuid", "guid", "identifier"}
_NUMBER_WORDS = {"number", "num", "no", "nr", "code", "key"}
# These patterns match the concatenated words of a column name.
_COUNTER = re.compile(r"index|idx|row|rowid|rownumber|rownames|no|nr|unnamed0\d*|level0|")
_INDIVIDUAL = re.compile(
    "account|applicant|card|case|client|customer|device|employee|household|invoice|loan|member|order|"
    "participant|passenger|patient|person|phone|policy|record|sample|serial|speaker|student|subject|ticket|"
    "transaction|user"
)
_NUMBERED_INDIVIDUAL = re.compile(f"({_INDIVIDUAL.pattern})(id|{'|'.join(_NUMBER_WORDS)})+")
_PERSONAL_NAME = re.compile(f"(sur|fore|first|last|family|given|full|{_INDIVIDUAL.pattern})name")
_HIGH_CARDINALITY = 20  # distinct values
_RECENT_SPREADSHEET_DAYS = (36_526, 51_136)  # 2000 to 2040


class ColumnType(Enum):
    """The content of a column. Only numbers, durations, categories and dates can give features."""

    NUMBER = auto()
    DURATION = auto()
    CATEGORY = auto()
    DATE = auto()
    UNUSABLE_DATE = auto()
    IDENTIFIER = auto()
    FREE_TEXT = auto()
    UNNAMED = auto()  # a few stray cells under an empty header
    EMPTY = auto()
    RARE_CATEGORIES = auto()  # none has enough rows to be named in a saved model
    CONSTANT = auto()
    DROPPED = auto()  # by --drop
    UNUSED = auto()  # by the file's own header


_DURATION_LIKE_TYPES = (
    ColumnType.CATEGORY,
    ColumnType.DATE,
    ColumnType.IDENTIFIER,
)  # the types that a column of durations is first inferred as
_DECLARED_TYPES: dict[str | None, ColumnType] = {"unused": ColumnType.UNUSED, "date": ColumnType.DATE}


def find_categorical_columns(layout: Layout, spec: DataFile) -> set[int]:
    """Return the indices of the columns that the file or `spec.categorical` declares as categorical."""
    declared = {index for index, kind in layout.declared_types.items() if kind == "category"}
    return declared | {layout.find_column(name, format_option("categorical")) for name in spec.categorical}


def find_forced_columns(layout: Layout, spec: DataFile) -> set[int]:
    """Return the indices of the columns in `spec.keep` or `spec.categorical`, which must be features."""
    forced = {layout.find_column(name, format_option("keep")) for name in spec.keep}
    return forced | {layout.find_column(name, format_option("categorical")) for name in spec.categorical}


def find_decimal_marks(rows: TableRows, columns: list[int], spec: DataFile) -> dict[int, DecimalMark | None]:
    """Return the decimal mark of each of `columns` that may be numeric.

    The marks are a property of the file, so all splits share them.
    """
    if spec.decimal:
        return dict.fromkeys(columns, spec.decimal)
    layout = rows.table.layout
    non_numeric = _find_dropped_columns(layout, spec) | find_categorical_columns(layout, spec)
    return detect_decimal_marks([rows.get_column(index) for index in columns if index not in non_numeric])


def _find_dropped_columns(layout: Layout, spec: DataFile) -> set[int]:
    return {layout.find_column(name, format_option("drop")) for name in spec.drop}


def fit_encoders(
    training: TableRows,
    columns: list[int],
    spec: DataFile,
    marks: Mapping[int, DecimalMark | None],
    fixed_types: Mapping[int, ColumnType],
    min_category_rows: int,
) -> tuple[dict[int, ColumnType], dict[int, Encoder]]:
    """Return the type of each of `columns`, and the encoders of the columns that give features.

    `marks` has the columns' decimal marks, and `fixed_types` overrides the inference. No encoder stores a
    category with fewer than `min_category_rows` rows in `training`.
    """
    layout = training.table.layout
    is_full = spec.features == "full"
    categorical = find_categorical_columns(layout, spec)
    types = _infer_column_types(training, columns, spec, marks, fixed_types)
    encoders: dict[int, Encoder] = {}
    high_cardinality = []
    encoder: Encoder | None
    for index in columns:
        column = training.get_column(index)
        vocabulary = ValueNormalizer(spec.missing, as_written=index in categorical)
        if types[index] in (ColumnType.NUMBER, ColumnType.DURATION):
            is_duration = types[index] is ColumnType.DURATION
            encoder = fit_number_encoder(
                column, marks.get(index), vocabulary, is_full, is_duration, min_category_rows
            )
        elif types[index] is ColumnType.CATEGORY:
            encoder = fit_category_encoder(column, vocabulary, is_full, 0, min_category_rows)
            if encoder and is_full and len(encoder.keys) > MAX_CATEGORIES:
                high_cardinality.append((column, vocabulary))
        elif types[index] is ColumnType.DATE and is_full:
            encoder = fit_date_encoder(column, spec.missing)
        else:
            continue
        if encoder:
            encoders[index] = encoder
        else:
            types[index] = (
                ColumnType.UNUSABLE_DATE if types[index] is ColumnType.DATE else ColumnType.RARE_CATEGORIES
            )
    for column, vocabulary in high_cardinality:
        extra_count = min(_MAX_EXTRA_CELLS // len(training), _MAX_EXTRA_FEATURES) // len(high_cardinality)
        encoder = fit_category_encoder(column, vocabulary, is_full, extra_count, min_category_rows)
        assert encoder
        encoders[column.index] = encoder
    if is_full:
        encoders |= _fit_time_column(training, spec)
        encoders |= add_date_differences(training, encoders, spec.missing)
    return types, {index: encoders[index] for index in sorted(encoders) if encoders[index].width}


def _fit_time_column(training: TableRows, spec: DataFile) -> dict[int, DateEncoder]:
    """Return the encoder of `spec.time`, if it has dates. It has no trend, since all test rows are later."""
    if not spec.time:
        return {}
    layout = training.table.layout
    column = training.get_column(layout.find_column(spec.time, format_option("time")))
    if column.index in _find_dropped_columns(layout, spec) or not _contains_dates(column):
        return {}
    encoder = fit_date_encoder(column, spec.missing)
    return {column.index: encoder.model_copy(update={"trend": False})} if encoder else {}


def _contains_dates(column: TableColumn) -> bool:
    """Return whether `column`, which must have no missing values, contains dates."""
    if column.table.layout.declared_types.get(column.index) == "date":
        return True
    if _contains_durations(column, ValueNormalizer()):
        return False
    sample = [clean_text(text) for text in column.sample_texts(_SAMPLE_SIZE)]
    return _is_date_sample(sample) or _is_numeric_date(column.name, column.get_numbers("."))


def contains_times_of_day(column: TableColumn) -> bool:
    """Return whether most values of `column` are times without a date, which can't order the rows."""
    vocabulary = ValueNormalizer()
    texts = [
        clean_text(text)
        for text in column.sample_texts(_SAMPLE_SIZE)
        if not vocabulary.is_missing_number(text)
    ]
    time_count = sum(bool(re.fullmatch(_TIME, text, re.I)) for text in texts)
    return time_count > len(texts) / 2 and not _contains_durations(column, vocabulary)


def _infer_column_types(
    training: TableRows,
    columns: list[int],
    spec: DataFile,
    marks: Mapping[int, DecimalMark | None],
    fixed_types: Mapping[int, ColumnType],
) -> dict[int, ColumnType]:
    layout = training.table.layout
    dropped = _find_dropped_columns(layout, spec)
    categorical, forced = find_categorical_columns(layout, spec), find_forced_columns(layout, spec)
    types = {}
    for index in columns:
        column = training.get_column(index)
        declared = layout.declared_types.get(index)
        vocabulary = ValueNormalizer(spec.missing, as_written=index in categorical)
        excluded_types = {ColumnType.UNUSED, ColumnType.IDENTIFIER} if index in forced else set()
        if index in forced and (index in categorical or spec.features != "full"):
            excluded_types.add(ColumnType.DATE)
        if index in fixed_types:
            types[index] = fixed_types[index]
        elif index in dropped:
            types[index] = ColumnType.DROPPED
        elif declared in _DECLARED_TYPES and _DECLARED_TYPES[declared] not in excluded_types:
            types[index] = _DECLARED_TYPES[declared]
        elif index not in forced and _is_stray_column(column):
            types[index] = ColumnType.UNNAMED
        elif index in categorical:
            types[index] = _infer_text_type(column, vocabulary, excluded_types)
        else:
            types[index] = _infer_column_type(
                column, marks.get(index), vocabulary, excluded_types, spec.features == "full"
            )
            if types[index] in _DURATION_LIKE_TYPES and _contains_durations(column, vocabulary):
                types[index] = ColumnType.DURATION
    return types


def _contains_durations(column: TableColumn, vocabulary: ValueNormalizer) -> bool:
    """Return whether nearly all values of `column` are durations. Encoding refuses the other cells."""
    distinct = set(column.sample_texts(_SAMPLE_SIZE))
    readable = {text for text in distinct if not math.isnan(parse_duration_seconds(text))}
    if len(readable) < 2 or not is_duration_column(readable):
        return False
    others = [text for text in distinct - readable if not vocabulary.is_missing_number(text)]
    return len(others) <= len(readable) / 20


def _is_stray_column(column: TableColumn) -> bool:
    """Return whether `column` has no name, unlike other columns, and is mostly blank."""
    if column.name or not any(column.table.layout.names):
        return False
    return (
        0 < sum(count for text, count in column.count_values().items() if text.strip()) < len(column.rows) / 2
    )


def _infer_column_type(
    column: TableColumn,
    decimal: DecimalMark | None,
    vocabulary: ValueNormalizer,
    excluded_types: Set[ColumnType],
    is_full: bool,
) -> ColumnType:
    layout, name = column.table.layout, column.name
    is_declared = layout.declared_types.get(column.index) == "number"
    if not is_declared and _is_text_column(column, vocabulary):
        return _infer_text_type(column, vocabulary, excluded_types)
    values, words = read_numbers(column, decimal, vocabulary)
    is_present = ~np.isnan(values)
    present = values if is_present.all() else values[is_present]
    if (
        words
        and not is_declared
        and (_has_identifier_name(name) or not _has_only_stray_words(words.values(), present))
    ):
        return _infer_text_type(column, vocabulary, excluded_types)
    if is_full:
        convert_bounds(values, words, decimal)
    check_numbers(column, values, words)
    if not present.size:
        return ColumnType.EMPTY
    if present.min() == present.max():
        return ColumnType.CONSTANT if is_present.all() else ColumnType.NUMBER
    if not layout.omits_zeros:
        if ColumnType.DATE not in excluded_types and _is_numeric_date(name, present):
            return ColumnType.DATE
        if ColumnType.IDENTIFIER not in excluded_types and _is_integer_valued(present):
            is_index = any(layout.names) and not any(layout.names[: column.index + 1])
            if _is_numeric_identifier(name, present, column.rows[is_present], is_index):
                return ColumnType.IDENTIFIER
            if _has_identifier_name(name):  # such as a shop's number
                return _infer_text_type(column, vocabulary, excluded_types)
    return ColumnType.NUMBER


def _infer_text_type(
    column: TableColumn, vocabulary: ValueNormalizer, excluded_types: Set[ColumnType]
) -> ColumnType:
    texts = column.sample_texts(_SAMPLE_SIZE)
    keys = {text: vocabulary.get_key(text) for text in set(texts)}
    tidied = {text: clean_text(text) for text, key in keys.items() if key}
    sample = [tidied[text] for text in texts if text in tidied]
    if sample and ColumnType.DATE not in excluded_types and _is_date_sample(sample):
        return ColumnType.DATE
    if sample and ColumnType.IDENTIFIER not in excluded_types and _is_identifier_sample(column.name, sample):
        return ColumnType.FREE_TEXT if _is_free_text(sample) else ColumnType.IDENTIFIER
    # All rows are read only if the sample has a single value.
    if len(set(keys.values())) > 1:
        return ColumnType.CATEGORY
    distinct = set(map(vocabulary.get_key, column.count_values()))
    if len(distinct) > 1:
        return ColumnType.CATEGORY
    return ColumnType.CONSTANT if any(distinct) else ColumnType.EMPTY


def find_suspected_types(
    training: TableRows, encoders: Mapping[int, Encoder], spec: DataFile
) -> dict[int, ColumnType]:
    """Return, by column index, the encoded columns that may really be dates, identifiers or free text."""
    layout = training.table.layout
    suspected: dict[int, ColumnType] = {}
    if layout.omits_zeros:
        return suspected
    forced = find_forced_columns(layout, spec)
    for index in sorted(forced):
        if isinstance(encoders.get(index), CategoryEncoder):
            texts = [
                clean_text(text)
                for text in training.get_column(index).sample_texts(_SAMPLE_SIZE)
                if text.strip()
            ]
            if _is_identifier_sample("", texts) and _is_free_text(texts):
                suspected[index] = ColumnType.FREE_TEXT
    for index in sorted(encoders.keys() - forced):
        encoder, name = encoders[index], layout.names[index]
        if isinstance(encoder, DateEncoder):
            continue
        if isinstance(encoder, CategoryEncoder):
            has_matching_name = is_individual_name(name) or "".join(_split_name(name)).endswith("name")
            if len(encoder.keys) > (_HIGH_CARDINALITY if has_matching_name else 5 * _HIGH_CARDINALITY):
                suspected[index] = ColumnType.IDENTIFIER
            continue
        if encoder.duration:
            continue
        values, _ = encoder.read(training.get_column(index).select_rows(slice(_SAMPLE_SIZE)), spec.missing)
        values = values[~np.isnan(values)]
        if values.size and _is_integer_valued(values):
            if _RECENT_SPREADSHEET_DAYS[0] <= values.min() and values.max() <= _RECENT_SPREADSHEET_DAYS[1]:
                suspected[index] = ColumnType.DATE
            elif _is_possible_identifier(name, values, is_first=index == 0):
                suspected[index] = ColumnType.IDENTIFIER
    return suspected


def _is_text_column(column: TableColumn, vocabulary: ValueNormalizer) -> bool:
    """Return whether a sample of `column` has text but no number, which avoids parsing every cell."""
    if is_number(column.select_rows(slice(1)).get_texts()[0]):
        return False
    distinct = set(column.sample_texts(_SAMPLE_SIZE))
    return not any(map(is_number, distinct)) and not all(map(vocabulary.is_missing_number, distinct))


def _has_only_stray_words(words: Collection[str], numbers: Floats) -> bool:
    """Return whether `words` are errors in a numeric column, unlike the category `5more` beside 2 and 4."""
    if len(words) <= max(1, len(numbers) / 20):
        return len(words) <= len(numbers)
    if all(map(is_number, words)):  # with the other decimal mark
        return True
    are_measurements = len(words) <= len(numbers) and not _is_integer_valued(numbers)
    return len(np.unique(numbers)) > 10 and (are_measurements or len(set(words)) <= 5)


def _split_name(name: str) -> list[str]:
    """Split `name` into lower-case words: `customerID` gives customer and id, and `lipid` one word."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _has_identifier_name(name: str) -> bool:
    """Return whether `name` begins or ends with a word such as `id`, as `shop_id` does."""
    words = _split_name(name)
    return bool(words) and not _IDENTIFIER_WORDS.isdisjoint((words[0], words[-1]))


def is_individual_name(name: str) -> bool:
    """Return whether a column called `name` may identify a person or a thing, as `patient_no` does."""
    joined = "".join(_split_name(name))
    patterns = (_INDIVIDUAL, _NUMBERED_INDIVIDUAL, _PERSONAL_NAME)
    return _has_identifier_name(name) or any(pattern.fullmatch(joined) for pattern in patterns)


def _is_integer_valued(values: Floats) -> bool:
    return all(np.array_equal(np.floor(subset), subset) for subset in (values[:100], values))


def _is_date_sample(texts: list[str]) -> bool:
    """Return whether at least 80% of `texts` are dates or times."""
    other_counts = accumulate(count for text, count in Counter(texts).items() if not _is_date(text))
    return all(len(texts) - other_count >= 0.8 * len(texts) for other_count in other_counts)


def _is_date(text: str) -> bool:
    if _DATE_OR_TIME.fullmatch(text):
        return True
    if not _TWO_NUMBERS.search(text):  # `Gen 10` and `set 12` are hardly Italian months
        return False
    local, _ = split_zone(normalize_date(text))
    return bool(_DATE_OR_TIME.fullmatch(local) or _WITH_YEAR_AFTER_TIME.fullmatch(local))


def _is_identifier_sample(name: str, texts: list[str]) -> bool:
    """Return whether `texts` are personal names, or recur too rarely to be categories."""
    distinct_count = len(set(texts))
    if distinct_count > _HIGH_CARDINALITY and _PERSONAL_NAME.fullmatch("".join(_split_name(name))):
        return True
    return distinct_count > max(len(texts) / 2, _HIGH_CARDINALITY) or distinct_count == len(texts) >= 8


def _is_free_text(texts: list[str]) -> bool:
    """Return whether most `texts` have at least five words, which is more than a name or an address."""
    return sum(text.count(" ") >= 4 for text in texts) > len(texts) / 2


def is_birth_date_name(name: str) -> bool:
    """Return whether a column called `name` holds dates of birth."""
    return bool(_BIRTH.search(" ".join(_split_name(name))))


def _is_numeric_date(name: str, values: Floats) -> bool:
    """Return whether both the column `name` and the range of `values` indicate dates."""
    has_matching_name = not _DATE_WORDS.isdisjoint(_split_name(name))
    return has_matching_name and any(
        low <= values.min() and values.max() <= high for low, high in NUMBER_RANGES
    )


def _is_numeric_identifier(name: str, integers: Floats, row_indices: Indices, is_index: bool) -> bool:
    """Return whether `integers`, from the file's rows `row_indices`, are identifiers.

    `is_index` is true for an unnamed column before the named ones, as pandas and R write their index.
    """
    if len(integers) >= 8 and np.array_equal(np.diff(integers), np.diff(row_indices)):  # a row counter
        return True
    joined = "".join(_split_name(name))
    if _has_identifier_name(name) or _NUMBERED_INDIVIDUAL.fullmatch(joined):
        return len(np.unique(integers)) > len(integers) / 2
    if is_index:
        return len(np.unique(integers)) == len(integers)
    if not _COUNTER.fullmatch(joined):
        return False
    # An unnamed measurement may have unique values too, but it is not strictly increasing.
    return len(integers) >= 8 and bool(
        len(np.unique(integers)) == len(integers) if name else (np.diff(integers) > 0).all()
    )


def _is_possible_identifier(name: str, integers: Floats, is_first: bool) -> bool:
    """Return whether `integers` resemble identifiers, although `_is_numeric_identifier` is false."""
    if np.mean(integers % 10 == 0) > 0.9:  # amounts of money, as under the name `loan`
        return False
    if is_individual_name(name) or not _NUMBER_WORDS.isdisjoint(_split_name(name)[-1:]):
        return len(np.unique(integers)) > _HIGH_CARDINALITY / 2
    if not is_first and not (np.diff(integers) > 0).all():
        return False
    # Joined tables repeat their index, and a few rows may have been entered twice.
    return len(np.unique(integers)) >= max((0.9 if name else 0.3) * len(integers), _HIGH_CARDINALITY / 2)
