"""An iteration's two products with X, for the problems that advance together."""

from typing import NamedTuple

from numba import uint64

from sigtron_bench.solver.compiling import implements, inlined
from sigtron_bench.solver.rows import Array, DenseMatrix, SparseMatrix
from sigtron_bench.solver.simd import (
    Vector,
    count_lanes,
    fill_like,
    fma,
    load,
    load_block,
    prefetch,
    store,
    sum_registers,
)

# Four problems times three registers of X make twelve sums, which fill the processor's registers.
GROUP_SIZE = 4
# A larger X does not stay in the cache.
CACHED_BYTES = 2_000_000
# X is processed in chunks of this many registers of rows. A chunk stays in the cache for all groups.
_CHUNK_REGISTERS = 128


class Slots(NamedTuple):
    """The slots in the order of processing, of which the first `active_count` hold a problem."""

    order: Array  # Idle slots pad the last group, and their results are ignored.
    active_count: int


class RowState(NamedTuple):
    """For each slot, the margins before its last step, and what that step changed."""

    margins: Array  # h
    changes: Array  # z
    steps: Array  # ρ


def advance_margins(
    matrix: DenseMatrix | SparseMatrix, slots: Slots, directions: Array, rows: RowState
) -> None:
    """For each active slot, set h += ρ·z by its last step, and then z = X · direction.

    Both happen in one pass, since the processor loads h while it multiplies.
    """
    raise NotImplementedError("only compiled code can call this")


def add_transposed(matrix: DenseMatrix | SparseMatrix, slots: Slots, residuals: Array, out: Array) -> None:
    """For each active slot, set out[slot] += Xᵀ · residuals[slot]."""
    raise NotImplementedError("only compiled code can call this")


@inlined
def _get_group(slots: Slots, first: int) -> tuple[int, int, int, int]:
    # Unsigned, or numba would check each index for being negative.
    order = slots.order[first:]
    return uint64(order[0]), uint64(order[1]), uint64(order[2]), uint64(order[3])


@inlined
def _plan_prefetch(slots: Slots, x: Array) -> tuple[int, bool]:
    """Return the prefetch stride per block of `x`, and whether a single group prefetches.

    Together, the groups prefetch the next chunk. A single group needs two prefetches for each block, which
    pays for the estimators' warm starts in float64. In float32 the compiler removes the test, which would
    slow the study.
    """
    groups = (slots.active_count + GROUP_SIZE - 1) // GROUP_SIZE
    is_single_group = count_lanes(x) == 4 and groups == 1 and x.size * x.itemsize > CACHED_BYTES
    return (x.shape[2] + groups - 1) // groups if groups > 1 or is_single_group else 0, is_single_group


@implements(advance_margins, DenseMatrix)
def _advance_dense(matrix: DenseMatrix, slots: Slots, directions: Array, rows: RowState) -> None:
    x = matrix.by_rows
    blocks, columns, block_rows = x.shape
    stride, is_single_group = _plan_prefetch(slots, x)
    for start in range(0, blocks, _CHUNK_REGISTERS // 3):
        stop, offset = min(start + _CHUNK_REGISTERS // 3, blocks), 0
        for first in range(0, slots.active_count, GROUP_SIZE):
            a, b, c, d = _get_group(slots, first)
            for block in range(start, stop):
                sum_a = sum_b = sum_c = sum_d = fill_like(load_block(x, (0, 0, 0)), 0)
                for column in range(columns):
                    values = load_block(x, (block, column, 0))
                    prefetch(x, (stop, 0, offset))
                    if is_single_group:
                        prefetch(x, (stop, 0, offset + stride // 2))
                    offset += stride
                    sum_a = fma(directions[a, column], values, sum_a)
                    sum_b = fma(directions[b, column], values, sum_b)
                    sum_c = fma(directions[c, column], values, sum_c)
                    sum_d = fma(directions[d, column], values, sum_d)
                _advance_block(rows, a, block * block_rows, sum_a)
                _advance_block(rows, b, block * block_rows, sum_b)
                _advance_block(rows, c, block * block_rows, sum_c)
                _advance_block(rows, d, block * block_rows, sum_d)


@inlined
def _advance_block(rows: RowState, slot: int, row: int, changes: Vector) -> None:
    index = (slot, row)
    store(
        rows.margins,
        index,
        fma(rows.steps[slot], load_block(rows.changes, index), load_block(rows.margins, index)),
    )
    store(rows.changes, index, changes)


@implements(add_transposed, DenseMatrix)
def _add_transposed_dense(matrix: DenseMatrix, slots: Slots, residuals: Array, out: Array) -> None:
    x = matrix.by_columns
    triples, registers, _ = x.shape
    stride, is_single_group = _plan_prefetch(slots, x)
    for start in range(0, registers, _CHUNK_REGISTERS):
        stop = min(start + _CHUNK_REGISTERS, registers)
        for first in range(0, slots.active_count, GROUP_SIZE):
            a, b, c, d = _get_group(slots, first)
            for triple in range(triples):
                sum_a = sum_b = sum_c = sum_d = fill_like(load_block(x, (0, 0, 0)), 0)
                offset = first // GROUP_SIZE * _CHUNK_REGISTERS * stride
                for register in range(start, stop):
                    values, row = load_block(x, (triple, register, 0)), register * count_lanes(x)
                    prefetch(x, (triple, stop, offset))
                    if is_single_group:
                        prefetch(x, (triple, stop, offset + stride // 2))
                    offset += stride
                    sum_a = fma(load(residuals, (a, row)), values, sum_a)
                    sum_b = fma(load(residuals, (b, row)), values, sum_b)
                    sum_c = fma(load(residuals, (c, row)), values, sum_c)
                    sum_d = fma(load(residuals, (d, row)), values, sum_d)
                _add_triple(out, a, triple, sum_a)
                _add_triple(out, b, triple, sum_b)
                _add_triple(out, c, triple, sum_c)
                _add_triple(out, d, triple, sum_d)


@inlined
def _add_triple(out: Array, slot: int, triple: int, sums: Vector) -> None:
    first, second, third = sum_registers(sums)
    out[slot, 3 * triple] += first
    out[slot, 3 * triple + 1] += second
    out[slot, 3 * triple + 2] += third


@implements(advance_margins, SparseMatrix)
def _advance_sparse(matrix: SparseMatrix, slots: Slots, directions: Array, rows: RowState) -> None:
    for slot in slots.order[: slots.active_count]:
        for row in range(len(matrix.row_starts) - 1):
            total = 0.0
            for entry in range(matrix.row_starts[row], matrix.row_starts[row + 1]):
                total += matrix.values[entry] * directions[slot, matrix.columns[entry]]
            rows.margins[slot, row] += rows.steps[slot] * rows.changes[slot, row]
            rows.changes[slot, row] = total


@implements(add_transposed, SparseMatrix)
def _add_transposed_sparse(matrix: SparseMatrix, slots: Slots, residuals: Array, out: Array) -> None:
    for slot in slots.order[: slots.active_count]:
        for row in range(len(matrix.row_starts) - 1):
            for entry in range(matrix.row_starts[row], matrix.row_starts[row + 1]):
                out[slot, matrix.columns[entry]] += matrix.values[entry] * residuals[slot, row]
