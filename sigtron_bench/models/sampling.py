"""Seeded draws of rows, which stored scores depend on."""

from collections.abc import Sequence

import numpy as np

from sigtron_bench.models.base import Labels


def shuffle_row_indices(count: int, seed: int | Sequence[int]) -> Labels:
    """Return a random permutation of `range(count)`, determined by `seed`."""
    # Sorting raw draws, unlike `permutation`, gives the same order in every version of numpy.
    return np.argsort(np.random.PCG64(seed).random_raw(count), kind="stable")


def sample_by_class(y: Labels, max_counts: Sequence[int], seed: int | Sequence[int] = 0) -> Labels:
    """Return sorted row indices with at most `max_counts[label]` rows of each label of `y`.

    For one `seed`, a smaller sample is a subset of a larger sample.
    """
    order = shuffle_row_indices(len(y), seed)
    return np.sort(
        np.concatenate([order[y[order] == label][:count] for label, count in enumerate(max_counts)])
    )
