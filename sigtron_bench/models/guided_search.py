"""The guided search, which fits most cells of C-SVC's grid only to samples of one fold's rows.

On large datasets the cells' scores form a smooth surface, and the slow cells mostly score badly. A cell is a
candidate's index. C increases with the grid's row, and γ with its column.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from sigtron_bench.models.base import FoldScorer, InnerFold, Labels, RowScores, Shortlist
from sigtron_bench.models.libsvm import CsvcModel
from sigtron_bench.models.sampling import sample_by_class

_MIN_SAMPLE_SIZE = 1000
_MAX_SHORTLIST_SIZE = 8
_ROW_BUDGET = 48_000  # the shortlist halves each time that the sample doubles
_NEIGHBOUR_STEPS = [step for step in product((-1, 0, 1), repeat=2) if any(step)]
# More rows support a larger C or a larger γ, so a large sample tries only those two steps.
_FLEXIBILITY_STEPS = [(1, 0), (0, 1)]
_MAX_ROWS_FOR_ALL_NEIGHBOURS = 8000
_MIN_ROWS_PER_CLASS = 10


def run_guided_search(model: CsvcModel, folds: Sequence[InnerFold], scorer: FoldScorer) -> Shortlist:
    """Shortlist cells on growing samples of one of `folds`, and score the shortlist on all folds."""
    # With time-ordered folds, the last is the largest. A fold with a single class can't rank the cells.
    guide_fold = max(reversed(folds), key=lambda fold: (fold.prepared is not None, np.ptp(fold.y_true) > 0))
    shortlist = get_coarse_cells(model)
    fitted: dict[int, RowScores] = {}
    if guide_fold.prepared is not None:
        rows = guide_fold.prepared.rows
        for size in get_sample_sizes(len(rows.y)):
            row_indices = _sample_stratified(rows.y, size)
            sample = guide_fold.with_rows(
                model.prepare(rows._replace(x=rows.x[row_indices], y=rows.y[row_indices]))
            )
            shortlist, fitted = _search_sample(model, sample, size, shortlist, scorer)
    cells = sorted(shortlist)
    candidates = [model.get_candidates()[cell] for cell in cells]
    by_fold = []
    for fold in folds:
        if fold is guide_fold and fitted:
            by_fold.append(RowScores.stack([fitted[cell] for cell in cells]))
        else:
            by_fold.append(fold.score_rows(model, candidates))
    return Shortlist(cells, by_fold)


def get_coarse_cells(model: CsvcModel) -> list[int]:
    """Return the cells of every second C and every second γ, including the largest of each."""
    rows = range(len(model.lambdas))[::-2]
    columns = range(len(model.gammas))[::-2]
    return sorted(row * len(model.gammas) + column for row, column in product(rows, columns))


def get_sample_sizes(row_count: int) -> list[int]:
    """Return sizes that start between 1,000 and 2,000, and double until they reach `row_count`."""
    halvings = max(int(math.log2(row_count / _MIN_SAMPLE_SIZE)), 0)
    return [row_count >> halving for halving in range(halvings, -1, -1)]


def get_shortlist_size(row_count: int) -> int:
    """Return how many cells to fit to `row_count` rows. More rows rank the cells more reliably."""
    return min(max(_ROW_BUDGET // row_count, 1), _MAX_SHORTLIST_SIZE)


def _sample_stratified(y: Labels, size: int) -> Labels:
    """Return about `size` row indices, stratified by `y`, with a minimum for each class."""
    shares = (round(count * size / len(y)) for count in np.bincount(y).tolist())
    return sample_by_class(y, [max(share, _MIN_ROWS_PER_CLASS) for share in shares])


def _search_sample(
    model: CsvcModel, sample: InnerFold, size: int, start: Sequence[int], scorer: FoldScorer
) -> tuple[list[int], dict[int, RowScores]]:
    """Fit the cells `start` to `sample`, and hill-climb from the best until no neighbour is better.

    Return the shortlist for a sample of twice the `size`, and the predictions of every fitted cell.
    """
    candidates = model.get_candidates()
    fitted: dict[int, RowScores] = {}
    values: dict[int, float] = {}

    def rank_cells(cells: Iterable[int]) -> list[int]:
        if new_cells := [cell for cell in cells if cell not in values]:
            scores = sample.score_rows(model, [candidates[cell] for cell in new_cells])
            for index, cell in enumerate(new_cells):
                fitted[cell] = scores.select_candidates(index)
                values[cell] = scorer(fitted[cell], sample)
        return sorted(values, key=lambda cell: (-values[cell], cell))

    ranked = rank_cells(start)
    climbed_from = None
    while ranked[0] != climbed_from:
        climbed_from = ranked[0]
        ranked = rank_cells(_get_neighbours(model, climbed_from, size))
    return ranked[: get_shortlist_size(2 * size)], fitted


def _get_neighbours(model: CsvcModel, cell: int, size: int) -> list[int]:
    """Return the neighbours of `cell` to try on a sample of `size` rows."""
    steps: Sequence[tuple[int, ...]]
    if size <= _MAX_ROWS_FOR_ALL_NEIGHBOURS:
        steps = _NEIGHBOUR_STEPS
    elif get_shortlist_size(size) > 1:
        steps = _FLEXIBILITY_STEPS
    else:
        steps = []
    row, column = divmod(cell, len(model.gammas))
    return [
        (row + row_step) * len(model.gammas) + column + column_step
        for row_step, column_step in steps
        if 0 <= row + row_step < len(model.lambdas) and 0 <= column + column_step < len(model.gammas)
    ]
