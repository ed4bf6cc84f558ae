"""A matrix X with sparse columns for rare categories, beside dense columns.

The solver is compiled for this layout on first use.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from sigtron_bench.solver.compiling import implements
from sigtron_bench.solver.products import RowState, Slots, add_transposed, advance_margins
from sigtron_bench.solver.rows import Array, DenseMatrix, Rows, pack_rows, round_up


class MixedMatrix(NamedTuple):
    """The rare columns in coordinate format, and then the dense columns with the column of ones.

    The entries are sorted by row. A single loop over them has no branch at a row's end to mispredict.
    """

    dense: DenseMatrix
    rare_columns: int
    values: Array
    rows: Array
    columns: Array


def pack_mixed(
    rare: Any, dense: Array, labels: Array, dtype: DTypeLike, weights: Array | None = None
) -> Rows:
    """Like `pack_rows`, for the columns of the CSR matrix `rare` followed by those of the array `dense`."""
    packed = pack_rows(dense, labels, dtype, weights)
    assert isinstance(packed.matrix, DenseMatrix)
    order = np.argsort(labels, kind="stable")
    entries = rare[order].tocoo()
    rare_columns, class_count = rare.shape[1], len(packed.class_starts) - 1
    matrix: Any = MixedMatrix(
        packed.matrix,
        rare_columns,
        entries.data.astype(dtype),
        entries.row.astype(np.uint32),
        entries.col.astype(np.uint32),
    )

    original_rows = order[entries.row]
    weighted = entries.data if weights is None else entries.data * weights[original_rows]
    width = rare_columns + packed.class_sums.shape[2]
    sums = np.zeros((class_count + 1, round_up(width, 8)))
    np.add.at(sums, (labels[original_rows], entries.col), weighted)
    sums[-1] = sums.sum(axis=0)
    sums[:, rare_columns:width] = packed.class_sums[0]
    return packed._replace(matrix=matrix, class_sums=sums[None], features=rare_columns + packed.features)


@implements(advance_margins, MixedMatrix)
def _advance_mixed(matrix: MixedMatrix, slots: Slots, directions: Array, rows: RowState) -> None:
    advance_margins(matrix.dense, slots, directions[:, matrix.rare_columns :], rows)
    for slot in slots.order[: slots.active_count]:
        changes, direction = rows.changes[slot], directions[slot]
        for entry in range(len(matrix.values)):
            changes[matrix.rows[entry]] += matrix.values[entry] * direction[matrix.columns[entry]]


@implements(add_transposed, MixedMatrix)
def _add_transposed_mixed(matrix: MixedMatrix, slots: Slots, residuals: Array, out: Array) -> None:
    add_transposed(matrix.dense, slots, residuals, out[:, matrix.rare_columns :])
    for slot in slots.order[: slots.active_count]:
        sums, slot_residuals = out[slot], residuals[slot]
        for entry in range(len(matrix.values)):
            sums[matrix.columns[entry]] += matrix.values[entry] * slot_residuals[matrix.rows[entry]]
