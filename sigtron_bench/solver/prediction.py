"""Prediction for many sets of one-vs-all classifiers at once."""

import numpy as np

from sigtron_bench.solver.compiling import entry_point
from sigtron_bench.solver.rows import Array
from sigtron_bench.solver.simd import fill_like, fma, load_block, maximum, select_greater, store


def find_largest_margins(blocks: Array, coefficients: Array) -> tuple[Array, Array]:
    """Return the index of the classifier with the largest h, and that h, by set and padded row.

    `blocks` comes from `pack_blocks`, and `coefficients` is indexed by set, classifier and column. Ties go to
    the first classifier. Both results have the dtype of `blocks`.
    """
    shape = len(coefficients), blocks.shape[0] * blocks.shape[2]
    winners, margins = np.empty(shape, blocks.dtype), np.empty(shape, blocks.dtype)
    _find_largest(blocks, coefficients, winners, margins)
    return winners, margins


@entry_point
def _find_largest(blocks: Array, coefficients: Array, winners: Array, margins: Array) -> None:
    set_count, classifier_count, column_count = coefficients.shape
    zeros = fill_like(load_block(blocks, (0, 0, 0)), 0)
    for block in range(len(blocks)):
        for set_index in range(set_count):
            winner, largest = zeros, fill_like(zeros, -np.inf)
            for classifier in range(classifier_count):
                margin = zeros
                for column in range(column_count):
                    margin = fma(
                        coefficients[set_index, classifier, column],
                        load_block(blocks, (block, column, 0)),
                        margin,
                    )
                winner = select_greater(margin, largest, classifier, winner)
                largest = maximum(margin, largest)
            store(winners, (set_index, block * blocks.shape[2]), winner)
            store(margins, (set_index, block * blocks.shape[2]), largest)
