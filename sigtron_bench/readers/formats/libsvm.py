"""Read LIBSVM's format, in which a line has a label and index:value pairs.

scikit-learn's reader supports only numeric labels, and its errors name no line.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sigtron_bench.errors import InputError
from sigtron_bench.formatting import quote_text
from sigtron_bench.readers import limits
from sigtron_bench.readers.cells import Cells, SparseCells, TextCells, make_text_array
from sigtron_bench.readers.rows import RowBlock, TableReader
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import DeclaredType, Layout, TrainingSchema
from sigtron_bench.readers.text_file import TextFile

_PAIR = re.compile(r"(\d{1,18}|qid):[^\s:,;]+")
_INDEX = re.compile(r"(?<!\S)(\d{1,18}):")


def recognizes(file: TextFile) -> bool:
    """Return whether most of the first lines of `file` have index:value pairs after their first token."""
    starts = [_strip_comment(line).split(maxsplit=4)[:4] for line in file.head]
    rows = [tokens for tokens in starts if len(tokens) > 1]
    return sum(all(map(_PAIR.fullmatch, tokens[1:])) for tokens in rows) > len(rows) / 2


def read(file: TextFile, spec: DataFile, schema: TrainingSchema | None) -> TableReader:
    """Return a reader whose columns are named by their indices. Only rows to predict may lack a label."""
    min_index, max_index = 1, 0  # some programs count from 0
    used_indices: set[int] = set()
    for line in file.iter_lines():
        line_indices = [int(index) for index in _INDEX.findall(_strip_comment(line))]
        if line_indices:
            min_index, max_index = min(min_index, *line_indices), max(max_index, *line_indices)
            limits.check_shape(file.name, file.line_count, max_index + 1)
            used_indices.update(line_indices)
    limits.check_memory(file.name, file.line_count, len(used_indices))
    indices = range(min_index, max_index + 1)
    declared_types: dict[int, DeclaredType] = dict.fromkeys(range(len(indices)), "number")
    layout = Layout(file.name, "libsvm", "LIBSVM", (*map(str, indices), "label"), file.notes, declared_types)
    return TableReader(layout, _iter_blocks(file, indices, needs_labels=not schema), schema)


def _strip_comment(line: str) -> str:
    return line.partition("#")[0]


def _iter_blocks(file: TextFile, indices: range, needs_labels: bool) -> Iterator[RowBlock]:
    lines: list[int] = []
    labels: list[str] = []
    rows: defaultdict[int, list[int]] = defaultdict(list)  # by feature index, like `values`
    values: defaultdict[int, list[str]] = defaultdict(list)
    for line_number, line in enumerate(file.iter_lines(), start=1):
        tokens = _strip_comment(line).split()
        if not tokens:
            continue
        label, pairs = tokens[0], tokens[1:]
        if ":" in label and not needs_labels:
            label, pairs = "", tokens
        if ":" in label or "," in label:
            raise InputError(
                f"{file.name}, line {line_number} must begin with one label, not {quote_text(label)}."
            )
        for pair in pairs:
            index, _, value = pair.partition(":")
            if not _PAIR.fullmatch(pair) or (index != "qid" and rows[int(index)][-1:] == [len(lines)]):
                raise InputError(
                    f"{file.name}, line {line_number}: {quote_text(pair)} is not a new index:value pair."
                )
            if index != "qid":
                rows[int(index)].append(len(lines))
                values[int(index)].append(value)
        lines.append(line_number)
        labels.append(label)
    columns: list[Cells] = [
        SparseCells(len(lines), rows.pop(index, []), values.pop(index, [])) for index in indices
    ]
    yield RowBlock(np.array(lines), [*columns, TextCells(make_text_array(labels))])
