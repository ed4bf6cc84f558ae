"""Detect data files that come from one table, by their rows or names, since they are not independent."""

import json
import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

lazy from scipy import sparse

from sigtron_bench.datasets.prepared import CachedDataset
from sigtron_bench.datasets.shared_rows import Hashes, find_overlapping_pairs
from sigtron_bench.formatting import format_list
from sigtron_bench.readers.spec import DataFile

logger = logging.getLogger(__name__)
# Matches in a-1tra.dat, test/a.csv, A_TRAIN.tsv, and UCI's a.data and a.test.
_SPLIT_WORD = re.compile(
    r"(?<![a-z])(?:(?P<train>train|training|tra|trn|(?<=\.)data$)|(?P<test>test|testing|tst)|val|valid|validation)"
    r"(?![a-z])",
    re.IGNORECASE,
)
_SPLIT_WORD_MASK = "\0"  # a character that no path contains
# Matches in KEEL's a-5-1tra.dat and in fold_1/train.csv. Other numbers may distinguish tables.
_FOLD_NUMBER = re.compile(rf"(?<=-)\d+(?={_SPLIT_WORD_MASK})|(?<![a-z])(fold|split)[-_ ]?\d+", re.IGNORECASE)


def assign_shared_parents(
    files: Sequence[DataFile], datasets: Sequence[CachedDataset], hashes: Sequence[Hashes]
) -> list[CachedDataset]:
    """Return `datasets`, with a common parent and a warning for each group of related `files`.

    A group to which the user has given one parent is unchanged. `hashes` has each file's row hashes.
    """
    result = list(datasets)
    for group in _find_connected_groups(
        len(files), [*find_overlapping_pairs(hashes), *_find_similar_names(files)]
    ):
        user_parents = [files[index].parent for index in group]
        if user_parents[0] and len(set(user_parents)) == 1:
            continue
        parent = next(filter(None, user_parents), datasets[group[0]].name)
        warning = _format_warning([files[index] for index in group])
        logger.warning(f"{format_list((datasets[index].name for index in group), max_items=4)}: {warning}")
        for index in group:
            info = datasets[index].info
            changes = {"parent": info.parent or parent, "warnings": (*info.warnings, warning)}
            result[index] = replace(datasets[index], info=info.model_copy(update=changes))
    return result


def _find_similar_names(files: Sequence[DataFile]) -> Iterator[tuple[int, int]]:
    """Yield index pairs of `files` whose paths differ only in a fold number, or in words such as "train"."""
    first_indices: dict[tuple[str, str | None], int] = {}
    for index, file in enumerate(files):
        if isinstance(file.path, Path):
            table = _FOLD_NUMBER.sub("", _mask_split_words(file.path)), file.sheet
            yield first_indices.setdefault(table, index), index


def _mask_split_words(path: Path) -> str:
    return _SPLIT_WORD.sub(_SPLIT_WORD_MASK, path.as_posix())


def _find_connected_groups(count: int, pairs: list[tuple[int, int]]) -> list[list[int]]:
    """Return the connected components with several members of the graph whose edges are `pairs`."""
    ends = [first for first, _ in pairs], [second for _, second in pairs]
    graph = sparse.coo_matrix(([1] * len(pairs), ends), shape=(count, count))
    groups = defaultdict(list)
    for index, label in enumerate(sparse.csgraph.connected_components(graph, directed=False)[1]):
        groups[label].append(index)
    return [group for group in groups.values() if len(group) > 1]


def _format_warning(files: list[DataFile]) -> str:
    text = "These files share rows, or are the training and test rows of one table"
    if len({file.parent for file in files} - {None}) > 1:
        text += ". They are not independent, though their `parent` has them count so."
    else:
        text += ", so they count as one parent."
    splits = _find_first_table_splits(files)
    if not splits:
        return f"{text} To confirm that, give them one `parent` in a config's [[data]]."
    entry = json.dumps(splits, ensure_ascii=False)
    return f"{text} To use a table's own splits, give it a [[data]] in a config with: splits = {entry}"


def _find_first_table_splits(files: list[DataFile]) -> list[list[str]]:
    """Return the pairs of a training and a test path for all folds of the first table in `files`."""
    by_name: dict[str, dict[str | None, str]] = defaultdict(dict)
    for file in files:
        if isinstance(file.path, Path) and not (file.test or file.splits):
            path = file.path.as_posix()
            if parts := list(_SPLIT_WORD.finditer(path)):
                by_name[_mask_split_words(file.path)][parts[-1].lastgroup] = path
    names = [name for name, paths in by_name.items() if {"train", "test"} <= paths.keys()]
    folds = [name for name in names if _FOLD_NUMBER.sub("", name) == _FOLD_NUMBER.sub("", names[0])]
    folds.sort(key=len)  # 10 after 9
    return [[by_name[name]["train"], by_name[name]["test"]] for name in folds]
