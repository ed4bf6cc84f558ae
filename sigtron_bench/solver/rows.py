"""The rows of a fit, sorted by class and laid out for the two products that an iteration needs."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray
lazy from scipy import sparse

from sigtron_bench.solver.compiling import entry_point
from sigtron_bench.solver.simd import BLOCK_REGISTERS, REGISTER_BYTES, count_lanes, load, store

Array = NDArray[Any]


class DenseMatrix(NamedTuple):
    """X with a column of ones, twice, so that each product reads its copy from front to back."""

    by_rows: Array  # [block of rows, column, row in the block]
    by_columns: Array  # [three columns, register of rows, (column, row in the register)]


class SparseMatrix(NamedTuple):
    """X with a column of ones, in compressed rows."""

    values: Array
    columns: Array
    row_starts: Array


class Rows(NamedTuple):
    """The solver's view of the training data, which `pack_rows` makes."""

    matrix: DenseMatrix | SparseMatrix
    class_starts: Array  # class c has the rows from class_starts[c] up to class_starts[c + 1]
    class_sums: Array  # by weighting: each class's weighted sum of (x, 1), and last that of all rows
    weights: Array  # by weighting and row. It is empty if every row has the weight 1.
    scales: Array  # for unscaled columns, as `scaling.py` describes; else empty
    features: int
    padded_count: int


def round_up(count: int, multiple: int) -> int:
    """Return the smallest multiple of `multiple` that is at least `count`."""
    return -(-count // multiple) * multiple


def _get_block_rows(dtype: DTypeLike) -> int:
    return BLOCK_REGISTERS * REGISTER_BYTES // np.dtype(dtype).itemsize


def allocate_aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return zeros of `shape` that start at a cache line, so that no register's load spans two."""
    raw = np.zeros(np.dtype(dtype).itemsize * math.prod(shape) + 64, np.uint8)
    return np.ndarray(shape, dtype, raw, offset=-raw.__array_interface__["data"][0] % 64)


def pack_rows(x: Any, labels: Array, dtype: DTypeLike, weights: Array | None = None) -> Rows:
    """Sort `x`, an array or a CSR matrix, by its integer `labels`, and lay it out in `dtype`."""
    padded_count = round_up(len(labels), _get_block_rows(dtype))
    order = labels.argsort(kind="stable")
    class_starts = np.bincount(labels + 1).cumsum(dtype=np.int64)
    sorted_weights = np.zeros(0 if weights is None else padded_count, dtype)
    if weights is not None:
        weights = weights[order]
        sorted_weights[: len(order)] = weights
    x = x[order]
    matrix = _pack_dense(x, dtype) if isinstance(x, np.ndarray) else _pack_csr(x, dtype)
    sums = _sum_by_class(x, class_starts, weights)
    return Rows(
        matrix, class_starts, sums[None], sorted_weights[None], np.zeros((2, 0)), x.shape[1], padded_count
    )


def with_weightings(rows: Rows, x: Any, labels: Array, weights: Array) -> Rows:
    """Return `rows`, which were packed from `x` and `labels`, with `weights` of shape (weightings, rows).

    Folds can then share one packed matrix.
    """
    weighting_count, row_count = weights.shape
    class_count = len(rows.class_starts) - 1
    sorted_weights = np.zeros((weighting_count, rows.padded_count), rows.weights.dtype)
    sorted_weights[:, :row_count] = weights.take(np.argsort(labels, kind="stable"), axis=1)
    # A row for each weighting and class, with the weights of that class's rows.
    row_indices = labels[:, None] + class_count * np.arange(weighting_count)
    members = sparse.csc_array(
        (weights.T.ravel(), row_indices.ravel(), weighting_count * np.arange(row_count + 1)),
        shape=(weighting_count * class_count, row_count),
    )
    by_class = members @ x
    if sparse.issparse(x):
        by_class = by_class.toarray()
    sums = np.zeros((weighting_count, *rows.class_sums.shape[1:]))
    sums[:, :-1, : rows.features] = by_class.reshape(weighting_count, class_count, -1)
    sums[:, :-1, rows.features] = (members @ np.ones(row_count)).reshape(weighting_count, class_count)
    sums[:, -1] = sums.sum(axis=1)
    return rows._replace(class_sums=sums, weights=sorted_weights)


def _sum_by_class(x: Any, class_starts: Array, weights: Array | None) -> Array:
    features = x.shape[1]
    # As wide as the solver's vectors: the gradient's product writes three columns at a time.
    sums = np.zeros((len(class_starts), round_up(round_up(features + 1, BLOCK_REGISTERS), 8)))
    for label, (start, stop) in enumerate(pairwise(class_starts.tolist())):
        rows, row_weights = x[start:stop], None if weights is None else weights[start:stop]
        if isinstance(x, np.ndarray):  # not by BLAS, whose last digits differ between processors
            weighted = np.asarray(rows, float) if row_weights is None else rows * row_weights[:, None]
            sums[label, :features] = np.add.reduce(weighted)
        else:
            sums[label, :features] = (np.ones(stop - start) if row_weights is None else row_weights) @ rows
        sums[label, features] = stop - start if row_weights is None else row_weights.sum()
    sums[-1] = sums.sum(axis=0)
    return sums


def pack_blocks(x: Array, dtype: DTypeLike) -> Array:
    """Return `x` with a column of ones, indexed by block of rows, column, and row in the block."""
    row_count, features = x.shape
    block_rows = _get_block_rows(dtype)
    # The padding is 0 in the column of ones too, so it adds nothing to a slope or a gradient.
    full_blocks, remainder = divmod(row_count, block_rows)
    blocks = allocate_aligned((full_blocks + (remainder > 0), features + 1, block_rows), dtype)
    blocks[:full_blocks, :features] = (
        x[: full_blocks * block_rows].reshape(full_blocks, block_rows, features).transpose(0, 2, 1)
    )
    blocks[:full_blocks, features] = 1
    blocks[full_blocks:, :features, :remainder] = x[full_blocks * block_rows :].T
    blocks[full_blocks:, features, :remainder] = 1
    return blocks


def _pack_dense(x: Array, dtype: DTypeLike) -> DenseMatrix:
    by_rows = pack_blocks(x, dtype)
    blocks, columns, block = by_rows.shape
    triples = round_up(columns, BLOCK_REGISTERS) // BLOCK_REGISTERS
    by_columns = allocate_aligned((triples, blocks * BLOCK_REGISTERS, block), dtype)
    _copy_by_columns(by_rows, by_columns)
    return DenseMatrix(by_rows, by_columns)


@entry_point
def _copy_by_columns(by_rows: Array, by_columns: Array) -> None:
    for block in range(by_rows.shape[0]):
        for column in range(by_rows.shape[1]):
            triple, offset = divmod(column, BLOCK_REGISTERS)
            for register in range(BLOCK_REGISTERS):
                values = load(by_rows, (block, column, register * count_lanes(by_rows)))
                store(
                    by_columns,
                    (triple, block * BLOCK_REGISTERS + register, offset * count_lanes(by_rows)),
                    values,
                )


def _pack_csr(x: Any, dtype: DTypeLike) -> SparseMatrix:
    with_ones = sparse.hstack([x, sparse.csr_matrix(np.ones((x.shape[0], 1)))], format="csr")
    return SparseMatrix(
        with_ones.data.astype(dtype, copy=False),
        with_ones.indices.astype(np.uint32),
        with_ones.indptr.astype(np.int64),
    )
