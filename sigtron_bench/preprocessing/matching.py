"""Match the columns and values of another file to those of the training file."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sigtron_bench.errors import InputError
from sigtron_bench.formatting import format_list, quote_text
from sigtron_bench.readers.cells import Indices, SparseCells, TextCells, make_text_array
from sigtron_bench.readers.normalization import fold_case, normalize_name, normalize_value
from sigtron_bench.readers.table import Layout, Table, TableColumn

_TRUE = ("1", "true", "t", "yes", "y")
_FALSE = ("0", "false", "f", "no", "n")
_BOOLEANS = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)


def parse_boolean(text: str) -> bool | None:
    """Return the boolean that `text` denotes, such as True for "yes" or "1", or else None."""
    return _BOOLEANS.get(fold_case(normalize_value(text)))


class KeyMatcher:
    """Find a category or label among known `keys`, also if a program has changed its spelling.

    For example, 2134 matches 02134, and 1 matches True, provided that the match is unique.
    """

    def __init__(self, keys: Collection[str]) -> None:
        self._keys = set(keys)
        booleans = {parse_boolean(key) for key in keys} - {None} if len(keys) <= 3 else set()
        self._is_boolean = len(booleans) == min(len(keys), 2)  # among n, s and w, the n is no boolean

    def find(self, key: str) -> str | None:
        """Return the known key that equals or uniquely matches `key`, or else None."""
        if key in self._keys:
            return key
        candidates = self._keys_by_normal_form.get(self._normalize_key(key), [])
        return candidates[0] if len(candidates) == 1 else None

    @cached_property
    def _keys_by_normal_form(self) -> dict[str | bool, list[str]]:
        keys_by_form = defaultdict(list)
        for key in self._keys:
            keys_by_form[self._normalize_key(key)].append(key)
        return keys_by_form

    def _normalize_key(self, key: str) -> str | bool:
        boolean = parse_boolean(key) if self._is_boolean else None
        return normalize_value(key) if boolean is None else boolean


class ColumnMatcher:
    """Map the training file's column indices to those of the layout `other`, by name or by order.

    `names` and `target` describe the training file, and `trained_on` names it in error messages.
    """

    def __init__(self, names: Sequence[str], target: int, trained_on: str, other: Layout) -> None:
        self._names, self._trained_on, self._other = names, trained_on, other
        self._other_indices = _match_by_position(names, target, other.names) or _match_by_name(
            names, other.names
        )

    def find(self, index: int) -> int | None:
        """Return the other file's index of the training column `index`, or None if it is absent."""
        return self._other_indices.get(index)

    def is_implicit_zero(self, index: int) -> bool:
        """Return whether the other file omits the column `index` because all its values are 0."""
        return self._other.omits_zeros and index not in self._other_indices and self._names[index].isdecimal()

    def is_absent(self, index: int) -> bool:
        """Return whether the other file has no values for the training column `index`."""
        return index not in self._other_indices and not self.is_implicit_zero(index)

    def require(self, indices: Sequence[int]) -> None:
        """Raise `InputError` if the other file lacks any of the training columns `indices`."""
        names, other = self._names, self._other
        absent = [index for index in indices if self.is_absent(index)]
        if not absent:
            return
        if not any(names):
            raise InputError(
                f"{self._trained_on} has {len(names)} columns and no header, so {other.file_name} must "
                f"be the same. {other.describe_columns()}"
            )
        if names[absent[0]] and len(other.match_columns(names[absent[0]])) > 1:
            problem, absent = "has more than one column", absent[:1]
        else:
            problem = "lacks the columns" if len(absent) > 1 else "lacks the column"
        titles = format_list(quote_text(names[index]) if names[index] else str(index + 1) for index in absent)
        raise InputError(
            f"{other.file_name} {problem} {titles} of {self._trained_on}. {other.describe_columns()}"
        )


@dataclass(frozen=True)
class TableRows:
    """The rows of `table` with the indices `rows`. `match` is set if `table` is not the training file."""

    table: Table
    rows: Indices
    match: ColumnMatcher | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def get_column(self, index: int) -> TableColumn:
        """Return the column with the training file's `index`. If `table` lacks it, all cells are missing."""
        if self.match is None:
            return TableColumn(self.table, index, self.rows)
        table_index = self.match.find(index)
        if table_index is not None:
            return TableColumn(self.table, table_index, self.rows)
        row_count = len(self.table.lines)
        filler = (
            SparseCells(row_count, [], [])
            if self.match.is_implicit_zero(index)
            else TextCells(make_text_array([""] * row_count))
        )
        return TableColumn(replace(self.table, columns=[filler]), 0, self.rows)

    def select_rows(self, indices: Indices | slice) -> TableRows:
        """Return the subset at `indices`, which count within these rows."""
        return replace(self, rows=self.rows[indices])


def _match_by_position(names: Sequence[str], target: int, others: Sequence[str]) -> dict[int, int]:
    """Match all columns by index if the names are in the same order, with or without the target.

    Unnamed columns and columns with duplicate names can only be matched in this way.
    """
    if len(set(names)) == len(names) and set(names) == set(others):  # `a` and `A` may be swapped
        return {}
    keys, other_keys = [*map(normalize_name, names)], [*map(normalize_name, others)]
    if keys == other_keys:
        return {index: index for index in range(len(names))}
    if keys[:target] + keys[target + 1 :] == other_keys:
        return {
            index: index if index < target else index - 1 for index in range(len(names)) if index != target
        }
    return {}


def _match_by_name(names: Sequence[str], others: Sequence[str]) -> dict[int, int]:
    matches: dict[int, int] = {}
    for key in (normalize_name, str):  # an exact name goes first
        training_indices, other_indices = (
            _group_indices_by_name(names, key),
            _group_indices_by_name(others, key),
        )
        matches |= {
            indices[0]: other_indices[name][0]
            for name, indices in training_indices.items()
            if len(indices) == len(other_indices[name]) == 1
        }
    return matches


def _group_indices_by_name(names: Sequence[str], key: Callable[[str], str]) -> defaultdict[str, list[int]]:
    indices = defaultdict(list)
    for index, name in enumerate(names):
        indices[key(name)].append(index)
    return indices
