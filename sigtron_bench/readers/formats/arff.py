"""Read Weka's ARFF, dense or sparse, and KEEL's dialect of it.

SciPy's reader supports no strings, no sparse rows and no KEEL, and its errors name no line.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from sigtron_bench.errors import InputError
from sigtron_bench.formatting import format_count, quote_text
from sigtron_bench.readers import limits
from sigtron_bench.readers.normalization import ALWAYS_MISSING, clean_text
from sigtron_bench.readers.rows import TableReader, TextRow
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import DeclaredType, Layout, TrainingSchema
from sigtron_bench.readers.text_file import TextFile

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_ATTRIBUTE = re.compile(
    rf"({_QUOTED}|[^{{]+?)\s*(\{{.*|(?<=\s)(?:numeric|real|integer|string|date)\b.*)", re.I
)
_FIELD = re.compile(rf"\s*((?:\d+\s+)?(?:{_QUOTED})|[^,]*?)\s*(?:,|(?<=\s)%.*|$)")
_WORD = re.compile(rf"{_QUOTED}|\S+")
_TYPES_BY_PREFIX: dict[str, DeclaredType] = {"num": "number", "rea": "number", "int": "number", "dat": "date"}

NumberedLines = Iterator[tuple[int, str]]


class Attribute(NamedTuple):
    """A column as an @attribute line declares it."""

    name: str
    declared_type: DeclaredType | None
    sparse_default: str  # the value of a cell that a sparse row omits
    quoted_markers: frozenset[str]  # missing-value markers that are categories when quoted
    categories: tuple[str, ...] = ()  # of a nominal attribute


def recognizes(file: TextFile) -> bool:
    """Return whether the first keyword of `file` is @relation or @attribute."""
    first = next(_iter_content_lines(file.iter_lines()), (0, ""))[1]
    return first.lower().startswith(("@relation", "@attribute"))


class ArffContent(NamedTuple):
    """The parsed header of an ARFF or KEEL file, and an iterator over its rows."""

    attributes: list[Attribute]
    roles: dict[str, str]  # the arguments of KEEL's @input and @output, by keyword
    data_line: int  # the line of @data
    rows: Iterator[TextRow]


def read(file: TextFile, spec: DataFile, schema: TrainingSchema | None) -> TableReader:
    """Parse the header of `file`, and return a reader of its rows."""
    content = parse_arff(file.name, file.iter_lines())
    limits.check_table(file.name, file.line_count - content.data_line, len(content.attributes))
    return TableReader(_build_layout(file, content.attributes, content.roles), content.rows, schema)


def parse_arff(file_name: str, raw_lines: Iterable[str]) -> ArffContent:
    """Parse `raw_lines` up to @data, and the rest on demand. A syntax error raises `InputError`."""
    lines, attributes, roles = _iter_content_lines(raw_lines), [], {}
    for line_number, line in lines:
        keyword, rest = _split_first_word(line)
        keyword = keyword.lower()
        if keyword == "@attribute":
            attributes.append(_parse_attribute(rest, f"{file_name}, line {line_number}"))
        elif keyword in ("@input", "@inputs", "@output", "@outputs"):
            roles[keyword.removesuffix("s")] = rest
        elif keyword == "@data" and attributes:
            return ArffContent(attributes, roles, line_number, _iter_rows(file_name, lines, attributes))
        elif keyword != "@relation":
            raise InputError(
                f"{file_name}, line {line_number}: expected @attribute or @data, not {quote_text(line)}."
            )
    raise InputError(f"{file_name} has no @data line.")


def _build_layout(file: TextFile, attributes: list[Attribute], roles: dict[str, str]) -> Layout:
    names = tuple(attribute.name for attribute in attributes)
    layout = Layout(file.name, "arff", "ARFF or KEEL", names, file.notes)
    declared_types = {
        column_index: attribute.declared_type
        for column_index, attribute in enumerate(attributes)
        if attribute.declared_type
    }
    if "@input" in roles:
        input_columns = {
            column_index
            for name in _split_fields(roles["@input"])
            for column_index in layout.match_columns(_unquote(name))
        }
        declared_types |= {
            column_index: "unused"
            for column_index in range(len(attributes))
            if column_index not in input_columns
        }
    outputs = layout.match_columns(_unquote(roles["@output"])) if "@output" in roles else []
    return replace(layout, declared_types=declared_types, default_target=outputs[0] if outputs else -1)


def _iter_content_lines(lines: Iterable[str]) -> NumberedLines:
    numbered = enumerate(map(str.strip, lines), start=1)
    return (
        (line_number, line) for line_number, line in numbered if line and not line.startswith(("%", "```"))
    )


def _parse_attribute(declaration: str, location: str) -> Attribute:
    match = _ATTRIBUTE.fullmatch(declaration)
    if not match:
        raise InputError(
            f"{location}: {quote_text(declaration)} is not a numeric, nominal, string or date attribute."
        )
    name, type_text = clean_text(_unquote(match[1])), match[2]
    if not type_text.startswith("{"):
        declared_type = _TYPES_BY_PREFIX.get(type_text[:3].lower())
        return Attribute(name, declared_type, "0", frozenset() if declared_type else frozenset("?"))
    values = [text.strip() for text in _split_fields(type_text.strip("{}"))] or [""]
    quoted_markers = frozenset(_unquote(text) for text in values if text != _unquote(text)) & ALWAYS_MISSING
    return Attribute(
        name, "category", _parse_cell(values[0], quoted_markers), quoted_markers, (*map(_unquote, values),)
    )


def _iter_rows(file_name: str, lines: NumberedLines, attributes: list[Attribute]) -> Iterator[TextRow]:
    defaults = [attribute.sparse_default for attribute in attributes]
    markers_by_column = [attribute.quoted_markers for attribute in attributes]
    for line_number, line in lines:
        if line.startswith("{"):
            cells = _parse_sparse_row(line, defaults, markers_by_column, f"{file_name}, line {line_number}")
        else:
            fields = _split_fields(line)
            if len(fields) <= 1:  # the fields are separated by spaces
                fields = _WORD.findall(line)
            if len(fields) != len(defaults):
                raise InputError(
                    f"{file_name}, line {line_number} has {format_count(len(fields), 'value')}, "
                    f"not {len(defaults)}."
                )
            has_quotes = "'" in line or '"' in line
            cells = (
                [*map(_parse_cell, fields, markers_by_column, strict=True)]
                if has_quotes
                else [*map(str.strip, fields)]
            )
        yield line_number, cells


def _parse_sparse_row(
    line: str, defaults: list[str], markers_by_column: list[frozenset[str]], location: str
) -> list[str]:
    cells = defaults.copy()
    for pair in filter(str.strip, _split_fields(line[1:].removesuffix("}"))):
        index, value = _split_first_word(pair)
        if not (value and index.isdecimal() and int(index) < len(cells) and line.endswith("}")):
            raise InputError(f"{location}: {quote_text(pair)} is not an index and a value, within braces.")
        cells[int(index)] = _parse_cell(value, markers_by_column[int(index)])
    return cells


def _split_first_word(text: str) -> tuple[str, str]:
    first, *rest = text.split(maxsplit=1)
    return first, "".join(rest)


def _split_fields(line: str) -> list[str]:
    """Split `line` at the commas outside quotes, up to a comment."""
    if "'" not in line and '"' not in line and " %" not in line:
        return line.removesuffix(",").split(",")
    return _FIELD.findall(line)[:-1]


def _parse_cell(text: str, quoted_markers: frozenset[str]) -> str:
    """Unquote `text`. A value in `quoted_markers`, such as '?', keeps its quotes and so is not missing."""
    value = _unquote(text)
    return f"'{value}'" if value in quoted_markers and value != text.strip() else value


def _unquote(text: str) -> str:
    text = text.strip()
    is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return re.sub(r"\\(.)", r"\1", text[1:-1]) if is_quoted else text
