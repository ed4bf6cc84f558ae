import numpy as np
import pytest

from sigtron_bench.errors import InputError
from sigtron_bench.preprocessing.splitting import (
    make_group_folds,
    make_time_folds,
    split_by_group,
    split_by_time,
)


def rows(seed, size=600):
    random = np.random.default_rng(seed)
    return (random.random(size) > 0.1).astype(int), random.integers(0, 90, size)


@pytest.mark.parametrize("seed", range(5))
def test_grouped_folds_keep_groups_together_and_share_out_the_positives(seed):
    labels, groups = rows(seed)
    folds = make_group_folds(labels, groups, 5, seed)
    assert sorted(np.concatenate([held_out for _, held_out in folds])) == list(range(600))
    for fit, held_out in folds:
        assert len(fit) + len(held_out) == 600 and set(groups[fit]).isdisjoint(groups[held_out])
        assert abs((labels[held_out] == 0).sum() - (labels == 0).sum() / 5) <= 1
        assert abs(len(held_out) - 120) <= 12


def test_grouped_folds_follow_the_seed():
    first, again, other = (make_group_folds(*rows(0), 5, seed)[0][1].tolist() for seed in (1, 1, 2))
    assert first == again != other


def test_few_groups_with_positives_give_fewer_folds():
    groups = np.arange(40) // 2
    assert len(make_group_folds((groups >= 3).astype(int), groups, 5, 0)) == 3
    with pytest.raises(InputError, match="at least two groups"):
        make_group_folds((groups >= 1).astype(int), groups, 5, 0)


def test_the_only_group_of_a_class_is_always_fitted():
    labels = np.array([2, *[0, 1] * 10])
    assert [0 in fit for fit, _ in make_group_folds(labels, np.arange(21), 4, 0)] == [True] * 4


def test_one_split_by_group_holds_out_the_share():
    labels, groups = rows(0)
    fit, held_out = split_by_group(labels, groups, 0.3, 0)
    assert set(groups[fit]).isdisjoint(groups[held_out])
    assert np.bincount(labels[held_out]) / np.bincount(labels) == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_time_folds_test_on_later_rows_and_each_row_once(seed):
    labels, times = rows(seed)
    folds = make_time_folds(labels, times, 5)
    assert len(folds) == 5
    assert sorted(np.concatenate([folds[0][0], *(held_out for _, held_out in folds)])) == list(range(600))
    for fit, held_out in folds:
        assert fit.tolist() == np.flatnonzero(times < times[held_out].min()).tolist()
        assert abs(len(held_out) - 100) <= 15


def test_a_window_without_positives_is_joined_to_its_neighbour():
    labels, times = np.ones(40, dtype=int), np.arange(40)
    labels[[3, 25, 35]] = 0
    assert [(held_out[0], held_out[-1]) for _, held_out in make_time_folds(labels, times, 3)] == [
        (10, 29),
        (30, 39),
    ]
    labels[[25, 35]] = 1
    with pytest.raises(InputError, match="can't be split by time"):
        make_time_folds(labels, times, 3)


def test_one_split_by_time_moves_to_have_a_positive_on_each_side():
    labels, times = np.ones(40, dtype=int), np.arange(40)
    labels[[3, 35]] = 0
    assert split_by_time(labels, times, 0.25)[1][0] == 30
    labels[[20, 35]] = 0, 1
    assert split_by_time(labels, times, 0.25)[1][0] == 20
