"""Detect files that are subsets of one table, by comparing row hashes."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
lazy from scipy import sparse

from sigtron_bench.preprocessing.copies import hash_columns
from sigtron_bench.preprocessing.matching import TableRows
from sigtron_bench.readers.cells import Floats
from sigtron_bench.readers.decimal_marks import DecimalMark
from sigtron_bench.readers.normalization import ValueNormalizer
from sigtron_bench.readers.table import TableColumn

Hashes = NDArray[np.uint64]
_SAMPLE_SIZE = 200  # rows per file that are looked up in all other files
_MIN_SHARED_FRACTION = 0.2  # of a file's rows, above the fraction that is shared by chance
_MIN_Z_SCORE = 3


def hash_rows(rows: TableRows, columns: dict[int, DecimalMark | None]) -> Hashes:
    """Hash each of `rows` over `columns`, which maps column indices to decimal marks.

    Rows with equivalent cells get equal hashes in any file, but only within one process.
    """
    values = (_convert_cells(rows.get_column(index), decimal) for index, decimal in columns.items())
    return hash_columns(values, np.ones(len(rows), np.int64))


def _convert_cells(column: TableColumn, decimal: DecimalMark | None) -> Floats:
    """Return each cell's number, or else the hash of its normalized text."""
    values = column.get_numbers(decimal or ".") + 0.0  # −0 is 0
    text_indices = np.flatnonzero(np.isnan(values))
    texts, codes = column.select_rows(text_indices).factorize()
    vocabulary = ValueNormalizer()
    values[text_indices] = np.array([hash(vocabulary.get_key(text)) for text in texts], np.float64)[codes]
    return values


def find_overlapping_pairs(files: Sequence[Hashes]) -> Iterator[tuple[int, int]]:
    """Yield index pairs (i, j) such that `files[j]` contains many of the rows of `files[i]`.

    Files with few possible rows share some by chance, about as often as a row recurs within one file. Only an
    overlap above that rate counts.
    """
    samples = [
        hashes[np.linspace(0, len(hashes) - 1, min(len(hashes), _SAMPLE_SIZE), dtype=int)] for hashes in files
    ]
    sizes = np.array([len(sample) for sample in samples])
    sampled_hashes, hash_indices = np.unique(np.concatenate(samples), return_inverse=True)
    file_indices = np.repeat(np.arange(len(files)), sizes)
    by_hash_and_file = sparse.csr_matrix((np.ones(len(hash_indices)), (hash_indices, file_indices)))
    chance_rates = np.array([_estimate_recurrence_rate(hashes) for hashes in files])
    for second, hashes in enumerate(files):
        nearest = np.minimum(np.searchsorted(sampled_hashes, hashes), len(sampled_hashes) - 1)
        matches = np.unique(nearest[sampled_hashes[nearest] == hashes])
        shares = np.ravel(by_hash_and_file[matches].sum(axis=0)) / sizes
        margins = np.maximum(_MIN_SHARED_FRACTION, _MIN_Z_SCORE / np.sqrt(np.minimum(sizes, sizes[second])))
        for first in np.flatnonzero(
            shares >= np.maximum(chance_rates, chance_rates[second]) + margins
        ).tolist():
            if first != second:
                yield first, second


def _estimate_recurrence_rate(hashes: Hashes) -> float:
    """Return the Good-Turing estimate of the probability that a new row is among `hashes`."""
    _, counts = np.unique(hashes, return_counts=True)
    return 1 - np.count_nonzero(counts == 1) / len(hashes)
