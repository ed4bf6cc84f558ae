"""Detect whether each column's numbers have a decimal point or a decimal comma."""

from collections import Counter
from collections.abc import Mapping
from typing import Literal

import numpy as np

from sigtron_bench.errors import format_option
from sigtron_bench.readers.numbers import infer_decimal_marks, is_number
from sigtron_bench.readers.table import TableColumn

DecimalMark = Literal[".", ","]
_SAMPLE_SIZE = 300
_MIN_NUMBER_SHARE = 0.25


def detect_decimal_marks(
    columns: list[TableColumn], defaults: Mapping[int, DecimalMark | None] | None = None
) -> dict[int, DecimalMark | None]:
    """Return the decimal mark of each of `columns`, by column index.

    If a column's values don't determine its mark, the other columns do, and then `defaults`. The mark is None
    if it is unknown and irrelevant. If it is unknown and changes a value, `InputError` is raised.
    """
    mark_counts = {column.index: _count_marks(column) for column in columns}
    column_marks: dict[int, DecimalMark] = {
        index: "," if marks[","] > marks["."] else "."
        for index, marks in mark_counts.items()
        if marks["."] or marks[","]
    }
    distinct_marks = set(column_marks.values())
    file_mark = distinct_marks.pop() if len(distinct_marks) == 1 else None
    marks = {
        index: column_marks.get(index) or file_mark or (defaults or {}).get(index) for index in mark_counts
    }
    for column in columns:
        if not marks[column.index] and mark_counts[column.index]["?"]:
            _check_unambiguous(column)
    return marks


def _count_marks(column: TableColumn) -> Counter[str]:
    """Count the results of `infer_decimal_marks` on a sample of `column`."""
    marks = Counter(infer_decimal_marks(column.cells.sample_marked_texts(column.rows, _SAMPLE_SIZE)))
    if not marks:
        return marks
    # The few numbers in a text column are no evidence of the file's decimal mark.
    sample = column.sample_rows(_SAMPLE_SIZE)
    # Encoding reuses the parsed numbers, so counting them is cheaper than gathering the texts.
    if marks["."] > marks[","] and np.mean(~np.isnan(sample.get_numbers("."))) >= _MIN_NUMBER_SHARE:
        return marks
    texts = [text for text in sample.get_texts() if text.strip()]
    return marks if sum(map(is_number, texts)) >= _MIN_NUMBER_SHARE * len(texts) else Counter()


def _check_unambiguous(column: TableColumn) -> None:
    texts, codes = column.factorize()
    index = next(index for index, text in enumerate(texts) if infer_decimal_marks([text]) == ["?"])
    # 1.234 is ambiguous beside 987, but not beside 5.678 alone: a column rarely has only thousands.
    if "," in texts[index] or (
        not column.table.layout.has_decimal_point
        and any("." not in text and is_number(text) for text in texts)
    ):
        raise column.make_cell_error(
            int((codes == index).argmax()),
            "can have a decimal mark or a thousands separator. Specify the decimal mark with "
            f"{format_option('decimal', '.')} or {format_option('decimal', ',')}",
        )
