"""Split rows into training and test rows: stratified, by group or by time, once or into folds."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sigtron_bench.errors import InputError

Integers = NDArray[np.int64]
Fold = tuple[Integers, Integers]  # the indices of the training rows and of the held-out rows

_TOO_FEW_GROUPS = "The rows can't be split by group: two classes must each occur in at least two groups."
_TOO_FEW_TIMES = "The rows can't be split by time: no time has two classes both before it and from it on."


def split_by_class(labels: Integers, share: float, seed: int) -> NDArray[np.bool_]:
    """Return a mask of `share` of each class. A class of two or more rows has a row on each side."""
    shuffled = _draw_permutation(len(labels), seed)
    is_test = np.zeros(len(labels), dtype=bool)
    shuffled_labels = labels[shuffled]
    for label in np.unique(labels):
        row_indices = shuffled[shuffled_labels == label]
        is_test[row_indices[: min(max(round(share * len(row_indices)), 1), len(row_indices) - 1)]] = True
    return is_test


def split_by_group(labels: Integers, groups: Integers, share: float, seed: int) -> Fold:
    """Return a fold that holds out whole `groups`, with about `share` of each class."""
    fold = _make_fold(_assign_groups(labels, groups, [1 - share, share], seed) == 1)
    if not _has_two_classes(labels, fold):
        raise InputError(_TOO_FEW_GROUPS)
    return fold


def split_by_time(labels: Integers, times: Integers, share: float) -> Fold:
    """Return a fold that holds out about the latest `share` of the rows, with two classes per side."""
    order, split_points = _find_split_points(labels, times)
    return _make_window_fold(order, _find_nearest_point(split_points, (1 - share) * len(labels)), len(labels))


def make_group_folds(labels: Integers, groups: Integers, fold_count: int, seed: int) -> list[Fold]:
    """Return up to `fold_count` stratified folds that keep the rows of each of `groups` together.

    There are fewer if a fold would otherwise have only one class. A group with all rows of a class is never
    held out. Raise `InputError` if two folds can't be made.
    """
    for count in range(min(fold_count, _count_max_folds(labels, groups)), 1, -1):
        part_indices = _assign_groups(labels, groups, [1.0] * count, seed)
        folds = [_make_fold(part_indices == index) for index in range(count)]
        if all(_has_two_classes(labels, fold) for fold in folds):
            return folds
    raise InputError(_TOO_FEW_GROUPS)


def make_time_folds(labels: Integers, times: Integers, fold_count: int) -> list[Fold]:
    """Return expanding-window folds: of `fold_count` + 1 windows, each later one is held out in turn.

    A fold trains on all earlier windows. Equal `times` stay together. A window with only one class is merged
    with its neighbour, so there may be fewer folds. Raise `InputError` if no fold can be made.
    """
    order, split_points = _find_split_points(labels, times)
    row_count, starts = len(labels), [0]
    for window in range(1, min(fold_count, row_count) + 1):
        split_point = _find_nearest_point(split_points, window * row_count / (min(fold_count, row_count) + 1))
        if _has_several_classes(labels[order[starts[-1] : split_point]]):
            starts.append(split_point)
    return [_make_window_fold(order, start, end) for start, end in pairwise([*starts[1:], row_count])]


def can_split_by_group(labels: Integers, groups: Integers) -> bool:
    """Return whether at least two classes each occur in two or more `groups`."""
    return _count_max_folds(labels, groups) >= 2


def can_split_by_time(labels: Integers, times: Integers) -> bool:
    """Return whether `times` can be split so that both sides have at least two classes."""
    try:
        _find_split_points(labels, times)
    except InputError:
        return False
    return True


def sample_classes_evenly(labels: Integers, size: int) -> Integers:
    """Return the rising indices of about `size` rows at most, with equally many of each class if possible."""
    if len(labels) <= size:
        return np.arange(len(labels))
    counts = np.bincount(labels)
    probabilities = np.minimum(size / np.count_nonzero(counts) / np.maximum(counts, 1), 1)
    return np.flatnonzero(np.random.RandomState(0).random_sample(len(labels)) < probabilities[labels])


def _count_max_folds(labels: Integers, groups: Integers) -> int:
    group_counts = sorted(len(np.unique(groups[labels == label])) for label in np.unique(labels))
    return group_counts[-2] if len(group_counts) > 1 else 0


def _draw_permutation(size: int, seed: int) -> Integers:
    # NumPy keeps the stream of RandomState the same in all versions, unlike that of Generator.
    return np.random.RandomState(np.random.MT19937(seed)).permutation(size)


def _assign_groups(labels: Integers, groups: Integers, shares: list[float], seed: int) -> Integers:
    """Return each row's index into `shares`, or −1 if its group has all rows of a class.

    Classes are processed from the rarest, and their groups from the largest. Each group goes to the part with
    the fewest rows of that class relative to its share. scikit-learn's StratifiedGroupKFold takes no shares,
    and its assignment differs between versions.
    """
    distinct, group = np.unique(groups, return_inverse=True)
    group = _draw_permutation(len(distinct), seed)[group]
    groups_by_class = sorted((group[labels == label] for label in np.unique(labels)), key=len)
    unassigned = -2
    part = np.full(len(distinct), unassigned)
    sizes = np.bincount(group)
    part[[row_groups[0] for row_groups in groups_by_class if (row_groups == row_groups[0]).all()]] = -1
    totals = [0.0] * len(shares)
    for row_groups in groups_by_class:
        counts = np.bincount(row_groups, minlength=len(distinct))
        assigned = part[row_groups]
        loads = (np.bincount(assigned[assigned >= 0], minlength=len(shares)) / shares).tolist()
        pending = np.flatnonzero((part == unassigned) & (counts > 0))
        pending = pending[np.argsort(-counts[pending], kind="stable")]
        assignments = []
        for count, size in zip(counts[pending].tolist(), sizes[pending].tolist(), strict=True):
            _, _, part_index = min(zip(loads, totals, range(len(shares)), strict=True))
            loads[part_index] += count / shares[part_index]
            totals[part_index] += size / shares[part_index]
            assignments.append(part_index)
        part[pending] = assignments
    return part[group]


def _find_split_points(labels: Integers, times: Integers) -> tuple[Integers, Integers]:
    """Return the row indices in time order, and the indices into them that leave two classes per side."""
    order = np.argsort(times, kind="stable")
    split_points = np.flatnonzero(np.diff(times[order])) + 1
    changes = np.flatnonzero(np.diff(labels[order])) + 1
    split_points = (
        split_points[(changes[0] < split_points) & (split_points < changes[-1])] if len(changes) else changes
    )
    if not len(split_points):
        raise InputError(_TOO_FEW_TIMES)
    return order, split_points


def _find_nearest_point(split_points: Integers, target: float) -> int:
    return int(split_points[np.abs(split_points - target).argmin()])


def _make_window_fold(order: Integers, start: int, end: int) -> Fold:
    return np.sort(order[:start]), np.sort(order[start:end])


def _make_fold(is_held_out: NDArray[np.bool_]) -> Fold:
    return np.flatnonzero(~is_held_out), np.flatnonzero(is_held_out)


def _has_two_classes(labels: Integers, fold: Fold) -> bool:
    return all(_has_several_classes(labels[rows]) for rows in fold)


def _has_several_classes(labels: Integers) -> bool:
    return bool((labels != labels[:1]).any())
