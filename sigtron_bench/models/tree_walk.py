"""The compiled loop that predicts with saved trees. As a separate module, it loads numba on first use."""

import numpy as np
from numpy.typing import NDArray

from sigtron_bench.models.base import Matrix
from sigtron_bench.solver.compiling import entry_point

Indices = NDArray[np.uint32]
_BATCH_ROWS = 8  # their traversals are independent, so the processor overlaps them


@entry_point
def add_leaves(
    x: Matrix, roots: Indices, features: Indices, children: Indices, thresholds: Matrix, values: Matrix,
    sums: Matrix,
) -> None:  # fmt: skip
    """Add the value of each row's leaf in each tree to `sums`, in the order of the trees."""
    nodes = np.empty(_BATCH_ROWS, np.uint32)
    for start in range(0, len(x), _BATCH_ROWS):
        rows = x[start : start + _BATCH_ROWS]
        for root in roots:
            nodes[:] = root
            moved = True
            while moved:
                moved = False
                for row in range(len(rows)):
                    node = nodes[row]
                    child = children[np.uint64(2 * node + (rows[row, features[node]] > thresholds[node]))]
                    moved |= child != node
                    nodes[row] = child
            for row in range(len(rows)):
                sums[start + row] += values[nodes[row]]
