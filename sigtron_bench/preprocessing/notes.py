"""Describe for the user how each column was encoded, in training and in new rows."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from sigtron_bench.formatting import format_count, format_list, quote_text
from sigtron_bench.preprocessing.column_types import ColumnType
from sigtron_bench.preprocessing.encoders import (
    MIN_CATEGORY_ROWS,
    CategoryEncoder,
    CellCounts,
    DateEncoder,
    Encoder,
    NumberEncoder,
)
from sigtron_bench.preprocessing.preprocessor import FittedSplit, Preprocessor
from sigtron_bench.readers.normalization import get_literal_text
from sigtron_bench.readers.table import Layout
from sigtron_bench.readers.zones import format_offset

_MAX_LISTED_COLUMNS = 50
_EXCLUSION_NOTES = {
    ColumnType.DROPPED: "Left out as asked: {}.",
    ColumnType.UNUSED: "Left out as not among the file's @inputs: {}.",
    ColumnType.EMPTY: "Left out as empty: {}.",
    ColumnType.RARE_CATEGORIES: f"Left out, since no value has {MIN_CATEGORY_ROWS} training rows: {{}}.",
    ColumnType.CONSTANT: "Left out as constant: {}.",
    ColumnType.UNNAMED: "Left out as nearly empty and without a name: {}.",
    ColumnType.DATE: "Left out as dates or times, which --features full would use: {}.",
    ColumnType.UNUSABLE_DATE: "Left out as dates that can't be read or never change: {}.",
    ColumnType.IDENTIFIER: "Left out as identifiers: {}. --keep uses such a column.",
    ColumnType.FREE_TEXT: "Left out as free text, which is not supported: {}.",
}
_MAX_OUTLIER_EXAMPLES = 3
_UNREADABLE_DATES_NOTE = "Cells that can't be read as dates count as missing: {}."
_AMBIGUOUS_DATES_NOTE = (
    "Nothing shows whether the day or the month comes first, so the month is taken to be first in {}."
)
_MIN_ROW_COUNT = 10  # for comparing a share of the rows with training


class Note(NamedTuple):
    """A message for the user. `is_warning` marks a reason to doubt the scores or the predictions."""

    text: str
    is_warning: bool = False


def describe_columns(fitted: FittedSplit, counts: Mapping[int, CellCounts]) -> list[str]:
    """Return sentences on how `fitted` encodes or excludes each column. `counts` may include test rows."""
    layout, encoders = fitted.rows.table.layout, fitted.preprocessor.encoders
    format_column = layout.format_column
    numbers = {index: encoder for index, encoder in encoders.items() if isinstance(encoder, NumberEncoder)}
    dates = {index: encoder for index, encoder in encoders.items() if isinstance(encoder, DateEncoder)}
    categories = {
        index: encoder for index, encoder in encoders.items() if isinstance(encoder, CategoryEncoder)
    }
    sizes = {index: len(encoder.keys) for index, encoder in categories.items()}

    def list_suspected(kind: ColumnType) -> list[str]:
        return [format_column(index) for index, suspected in fitted.suspected.items() if suspected is kind]

    def list_imputed(indices: Iterable[int], indicator: bool) -> list[str]:
        return _format_cell_counts(
            format_column,
            {index: counts[index].missing for index in indices if encoders[index].indicator == indicator},
        )

    sentences = {
        "Used as numbers: {}.": [format_column(index) for index in numbers if not numbers[index].duration],
        "Used as durations, in days: {}.": [
            format_column(index) for index in numbers if numbers[index].duration
        ],
        "Read with a decimal comma: {}.": [
            format_column(index) for index in numbers if numbers[index].decimal == ","
        ],
        "A bound such as >20 or <1 counts as its number: {}.": _format_cell_counts(
            format_column, {index: counts[index].bounds for index in numbers}
        ),
        "These numbers may be a spreadsheet's dates, which --drop leaves out: {}.": list_suspected(
            ColumnType.DATE
        ),
        "Used as dates: {}.": [
            format_column(index) + _describe_date_parts(encoder) for index, encoder in dates.items()
        ],
        "The days between dates are features too: {}.": [
            f"from {format_column(difference.column)} to {format_column(index)}"
            for index, encoder in dates.items()
            for difference in encoder.differences
        ],
        _AMBIGUOUS_DATES_NOTE: [format_column(index) for index in dates if counts[index].ambiguous],
        _UNREADABLE_DATES_NOTE: _format_cell_counts(
            format_column, {index: counts[index].unreadable for index in dates}
        ),
        "One-hot encoded: {}.": [
            f"{format_column(index)} ({size:,} {'category' if size == 1 else 'categories'})"
            for index, size in sizes.items()
            if not categories[index].is_presence_flag
        ],
        "Encoded as present or absent: {}.": [
            format_column(index) for index in categories if categories[index].is_presence_flag
        ],
        f"Categories with fewer than {MIN_CATEGORY_ROWS} training rows get no feature, so that the model "
        "does not name them: {}.": [
            format_column(index) for index in categories if categories[index].omits_rare
        ],
        "Infrequent categories are encoded as all zeros in {}.": [
            f"{format_column(index)} (all but the {len(encoder.spellings):,} most frequent)"
            for index, encoder in categories.items()
            if sizes[index] > max(len(encoder.spellings), 2)
        ],
        "These may be identifiers, which --drop leaves out: {}.": list_suspected(ColumnType.IDENTIFIER),
        "Free text is not supported, so each whole text counts as one category in {}.": list_suspected(
            ColumnType.FREE_TEXT
        ),
        "Test rows have categories that were not seen in training: {}.": _format_cell_counts(
            format_column, {index: counts[index].unseen for index in categories}
        ),
        "Missing values were imputed with the training median: {}.": list_imputed([*numbers, *dates], False),
        "Missing values were imputed with the training median, and marked by an indicator: {}.": list_imputed(
            [*numbers, *dates], True
        ),
        "Missing values were imputed with the most frequent category: {}.": list_imputed(categories, False),
        "Missing values are a category of their own: {}.": list_imputed(categories, True),
    }
    missing_words = []
    for index in categories:
        missing_words += describe_missing_words(format_column(index), counts[index].missing_words)
    notes = _fill_templates(sentences) + missing_words[:20]
    notes += _describe_outliers(format_column, encoders, counts, layout.row_noun)
    for index, encoder in dates.items():
        if encoder.trend:  # the column of --time has had its note
            notes += describe_ambiguous_zones(format_column(index), counts[index].zone_readings)
    return notes + describe_excluded_columns(
        layout, {index: kind for index, kind in fitted.types.items() if index not in encoders}
    )


def _describe_date_parts(encoder: DateEncoder) -> str:
    if not encoder.trend:
        return f" (only its {format_list(encoder.parts) or 'differences'})"
    return f" (with its {format_list(encoder.parts)})" if encoder.parts else ""


def describe_ambiguous_zones(title: str, phrases: Iterable[str]) -> list[str]:
    """Return a note on the column `title` if there are `phrases` on how its zone names were interpreted."""
    readings = format_list(sorted(set(phrases)), max_items=5)
    if not readings:
        return []
    return [
        f"In {title}, a time zone's name is ambiguous or unknown: {readings}. The hour is as written in any "
        "case. An offset such as +01:00 leaves no doubt."
    ]


def describe_excluded_columns(layout: Layout, types: Mapping[int, ColumnType]) -> list[str]:
    """Return a sentence for each reason in `types`, which maps excluded columns to their types."""
    sentences: dict[str, list[str]] = {}
    for index, kind in types.items():
        if layout.names[index] or kind is not ColumnType.EMPTY:  # without a name or a value it is no column
            sentences.setdefault(_EXCLUSION_NOTES[kind], []).append(layout.format_column(index))
    return _fill_templates(sentences)


def describe_missing_words(title: str, words: Iterable[str]) -> list[str]:
    """Return a note if the column `title` has `words`, such as "NA", that count as missing values."""
    texts = format_list(map(quote_text, sorted(set(words))))
    if not texts:
        return []
    return [f"In {title}, a cell with {texts} counts as missing. With --categorical it is a category."]


def describe_new_rows(
    preprocessor: Preprocessor, counts: Mapping[int, CellCounts], row_count: int, row_noun: str
) -> list[Note]:
    """Return notes and warnings on how `row_count` new rows differ from the training rows.

    `counts` has their special cells by column index, and `row_noun` is "line" or "row". A comparison is
    skipped if the saved model lacks its training statistic.
    """

    def format_title(index: int) -> str:
        return quote_text(preprocessor.get_column_name(index))

    far, shifted, mostly_missing, other_zones = [], [], [], []
    unseen, mostly_unseen, present, rare = {}, {}, {}, {}
    for features in preprocessor.features:
        index, encoder = features.column, features.encoder
        cells = counts[index]
        value_count = row_count - cells.missing
        if isinstance(encoder, NumberEncoder) and encoder.quantiles:
            lowest, low, high, highest = encoder.quantiles
            if cells.far:
                cell_text = format_count(cells.far, "cell")
                far.append(f"{format_title(index)} ({cell_text}; training had {lowest:.6g} to {highest:.6g})")
            elif value_count >= _MIN_ROW_COUNT and cells.unusual > value_count / 2:
                shifted.append(f"{format_title(index)} (training had mostly {low:.6g} to {high:.6g})")
        elif isinstance(encoder, DateEncoder) and cells.other_zone:
            usual = format_offset(encoder.utc_offsets[0])
            other_zones.append(
                f"{format_title(index)} ({format_count(cells.other_zone, 'cell')}; training had mostly "
                f"{usual})"
            )
        elif isinstance(encoder, CategoryEncoder):
            if encoder.is_presence_flag:
                present[index] = cells.unseen
            elif value_count >= _MIN_ROW_COUNT and cells.unseen > value_count / 2:
                mostly_unseen[index] = cells.unseen
            elif encoder.omits_rare:
                rare[index] = cells.unseen
            else:
                unseen[index] = cells.unseen
        usual_share = features.missing_share
        if (
            usual_share is not None
            and row_count >= _MIN_ROW_COUNT
            and cells.missing / row_count > usual_share + 0.5
        ):
            mostly_missing.append(
                f"{format_title(index)} ({cells.missing / row_count:.0%} against {usual_share:.0%})"
            )
    sentences = {
        "Missing values were handled as in training: {}.": _format_cell_counts(
            format_title, {index: cells.missing for index, cells in counts.items()}
        ),
        "Categories that were rare or absent in training were encoded as all zeros: {}.": _format_cell_counts(
            format_title, rare
        ),
        "Values were matched to another spelling in training, such as 1 to True or 7 to 007: {}.": (
            _format_cell_counts(format_title, {index: cells.respelt for index, cells in counts.items()})
        ),
    }
    notes = _fill_templates(sentences) + _describe_outliers(
        format_title, preprocessor.encoders, counts, row_noun
    )
    for index, cells in counts.items():
        notes += describe_ambiguous_zones(format_title(index), cells.zone_readings)
    warnings = {
        "Values lie far outside the training range, so check their unit and scale: {}.": far,
        "Most values lie outside the usual training range, so check their unit and scale: {}.": shifted,
        "Far more values are missing than in training: {}.": mostly_missing,
        _UNREADABLE_DATES_NOTE: _format_cell_counts(
            format_title, {index: cells.unreadable for index, cells in counts.items()}
        ),
        _AMBIGUOUS_DATES_NOTE: [format_title(index) for index, cells in counts.items() if cells.ambiguous],
        "The hour is taken as written, and the time zone is not that of training: {}.": other_zones,
        "Most categories were not seen in training, so check how they are written: {}.": _format_cell_counts(
            format_title, mostly_unseen
        ),
        "Categories that were not seen in training were encoded as all zeros: {}.": _format_cell_counts(
            format_title, unseen
        ),
        "Training had a single value in {}. Other values count as present, unless they say no or 0.": (
            _format_cell_counts(format_title, present)
        ),
    }
    return [*map(Note, notes), *(Note(text, is_warning=True) for text in _fill_templates(warnings))]


def _format_cell_counts(format_title: Callable[[int], str], cells: Mapping[int, int]) -> list[str]:
    return [
        f"{format_title(index)} ({format_count(count, 'cell')})" for index, count in cells.items() if count
    ]


def _describe_outliers(
    format_title: Callable[[int], str],
    encoders: Mapping[int, Encoder],
    counts: Mapping[int, CellCounts],
    row_noun: str,
) -> list[str]:
    """Return a note with the number of outliers, and the most extreme cell of up to three columns."""
    worst = {
        index: max(column_counts.worst_outliers, key=lambda cell: (cell.distance, -cell.line))
        for index, column_counts in counts.items()
        if column_counts.outliers
    }
    if not worst:
        return []
    columns = sorted(worst, key=lambda index: -worst[index].distance)
    examples = [
        f"{format_title(index)} ({quote_text(get_literal_text(worst[index].text))} in {row_noun} "
        f"{worst[index].line})"
        for index in columns[:_MAX_OUTLIER_EXAMPLES]
    ]
    encoder = encoders[columns[0]]
    treatment = "compressed" if isinstance(encoder, NumberEncoder) and encoder.tail_width else "clipped"
    cells = format_count(sum(column_counts.outliers for column_counts in counts.values()), "cell")
    return [
        f"Outliers were {treatment}, so that they can't flatten the other values: {cells} in "
        f"{format_count(len(columns), 'column')}, furthest out in {format_list(examples)}."
    ]


def _fill_templates(sentences: Mapping[str, list[str]]) -> list[str]:
    """Format each template in `sentences` with its list of items. Skip the templates without items."""
    return [
        text.format(format_list(items, max_items=_MAX_LISTED_COLUMNS))
        for text, items in sentences.items()
        if items
    ]
