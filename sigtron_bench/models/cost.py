"""The estimated cost of a model's search.

The planner orders and sizes units by it, and no score depends on it.
"""

from typing import NamedTuple

from sigtron_bench.datasets.info import Dimensions


class ModelCost(NamedTuple):
    """Estimates for the cross-validation and the refit of one model in one repeat."""

    search_seconds: float  # CPU time of all fits
    memory_bytes: int  # an upper estimate, beyond the memory of an idle worker
    shared_seconds: float = 0.0  # further CPU time, which the models of a unit spend only once
    part_count: int = 1  # units that the search is split into. Of n, part i fits candidates i, i + n, ...


def estimate_search_seconds(seconds_per_fit: float, candidate_count: int, fold_count: int) -> float:
    """Return the time of an exhaustive search, from that of fitting one candidate to all training rows."""
    return (candidate_count * (fold_count - 1) + 1) * seconds_per_fit


def estimate_row_bytes(size: Dimensions, fold_count: int) -> int:
    """Return the memory for the copies of a dataset's dense rows that the folds and the refit hold."""
    return 8 * size.features * (3 * (fold_count + 1) * size.train + size.test)
