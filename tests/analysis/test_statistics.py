from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sigtron_bench.analysis import statistics


def make_tied_means(datasets):
    """Whole numbers, so that many methods tie on a dataset and many differences tie in size."""
    values = np.random.default_rng(datasets).integers(70, 76, (datasets, 4)) + np.array([0, 0, 1, 3])
    return pd.DataFrame(values.astype(float), columns=list("abcd"))


def enumerate_p_value(differences):
    """The share of all ways to sign the ranks with a sum as far from 0. scipy isn't exact with ties."""
    untied = differences[differences != 0]
    ranks = stats.rankdata(abs(untied))
    left, right = (
        np.sort(np.array(list(product([-1, 1], repeat=len(half)))) @ half)
        for half in np.array_split(ranks, 2)
    )
    as_low = right.searchsorted(-abs(np.sign(untied) @ ranks) - left, side="right").sum()
    return min(1, 2 * as_low / 2 ** len(ranks))


@pytest.mark.parametrize("datasets", [8, 30, 117])
def test_ranks_and_tests_agree_with_scipy(datasets):
    means = make_tied_means(datasets)
    np.testing.assert_allclose(
        statistics.compute_average_ranks(means), stats.rankdata(-means, axis=1).mean(axis=0)
    )
    assert statistics.run_friedman_test(means) == tuple(
        stats.friedmanchisquare(*(means[key] for key in means))
    )
    pairs = statistics.compare_pairs(means)
    assert len(pairs) == 6
    for pair in pairs.itertuples():
        first, second = means[pair.first], means[pair.second]
        assert pair.p == pytest.approx(
            stats.wilcoxon(first, second).pvalue if datasets > 50 else enumerate_p_value(first - second)
        )
        assert pair.difference == pytest.approx(first.mean() - second.mean())
        assert (pair.wins, pair.ties, pair.losses) == (
            sum(first > second),
            sum(first == second),
            sum(first < second),
        )


@pytest.mark.parametrize("untied", [6, 13, 14, 50, 51])
@pytest.mark.parametrize("zeros", [0, 2, 60])
def test_wilcoxon_agrees_with_scipy_on_the_untied_datasets(untied, zeros):
    differences = np.random.default_rng(untied).normal(0.4, 1, untied)
    expected = stats.wilcoxon(differences).pvalue
    assert statistics.compute_wilcoxon_p_value(np.append(differences, np.zeros(zeros))) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("differences", [[1, 1, -1, 2, 2, 2, -3, 3, 4], [1, -1, 2, -2, 3, -3], [5] * 7])
def test_wilcoxon_is_exact_where_sizes_tie(differences):
    expected = stats.wilcoxon(differences, method=stats.PermutationMethod()).pvalue
    assert statistics.compute_wilcoxon_p_value(np.array([*differences, *[0] * 20], float)) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(("wins", "expected"), [(4, 0.125), (0, 1)])
def test_a_few_wins_among_many_ties_could_be_chance(wins, expected):
    assert statistics.compute_wilcoxon_p_value(np.array([*range(1, wins + 1), *[0] * 10], float)) == expected


def test_holm_steps_down_and_never_falls():
    np.testing.assert_allclose(
        statistics.apply_holm_correction(np.array([0.01, 0.04, 0.03, 0.005])), [0.03, 0.06, 0.06, 0.02]
    )
    np.testing.assert_allclose(statistics.apply_holm_correction(np.array([0.7, 0.6])), [1, 1])


def test_the_bootstrap_is_seeded_and_agrees_with_scipy():
    differences = np.random.default_rng(0).exponential(2, 40)
    interval = statistics.compute_bootstrap_interval(differences)
    assert interval == statistics.compute_bootstrap_interval(differences)
    expected = stats.bootstrap([differences], np.mean, method="percentile", rng=1).confidence_interval
    assert interval == pytest.approx(expected, abs=0.05)


def test_too_few_datasets_give_no_p_value():
    means = make_tied_means(5)
    assert np.isnan(statistics.run_friedman_test(means)).all()
    assert statistics.compare_pairs(means)[["p", "p_holm"]].isna().all(axis=None)


def test_methods_that_always_tie_have_p_of_one():
    means = pd.DataFrame(dict.fromkeys("abc", np.arange(20.0)))
    assert statistics.run_friedman_test(means) == (0, 1)
    assert statistics.compare_pairs(means)["p_holm"].tolist() == [1, 1, 1]


@pytest.mark.parametrize(("datasets", "pairs"), [(6, 1), (6, 3), (9, 15), (10, 15)])
def test_the_level_is_out_of_reach_just_when_a_clean_sweep_fails(datasets, pairs):
    sweep = stats.wilcoxon(np.arange(1, datasets + 1)).pvalue
    assert statistics.can_reach_significance(datasets, pairs) == (sweep * pairs < 0.05)


def test_no_bar_joins_a_pair_that_differs():
    ranks = pd.Series({"a": 1.0, "b": 2.0, "c": 3.0, "d": 4.0, "e": 5.0})
    apart = pd.DataFrame([*zip("aaabcd", "cdeeee", strict=True), ("b", "e")], columns=["first", "second"])
    assert statistics.find_cliques(ranks, apart.assign(p_holm=0.01)) == [["a", "b"], ["b", "c", "d"]]


# From baycomp 1.0.3's SignedRankTest.probs with 200,000 samples. It is no dependency, since it installs
# a top-level package `tests`, which hides ours.
@pytest.mark.parametrize(
    ("differences", "rope", "better_equivalent_worse"),
    [
        ([0.3, -0.8, 1.9, 2.4, 0.1, 1.2, -0.4, 3.1], 1, [0.4362, 0.5638, 0]),
        ([0.3, -0.8, 1.9, 2.4, 0.1, 1.2, -0.4, 3.1], 0.25, [0.9382, 0.0343, 0.0275]),
        ([0, 0, 2, 2, 1, -2, -4, 0.5, -3, 1], 1, [0.0753, 0.7120, 0.2127]),  # some lie on the rope's edge
        ([0, 1, -2, 3, -0.5, 0.25, 2], 0, [0.8261, 0, 0.1739]),
    ],
)
def test_the_bayesian_signed_rank_test_agrees_with_baycomp(differences, rope, better_equivalent_worse):
    posterior = statistics.run_bayesian_signed_rank_test(np.array(differences, dtype=float), rope)
    assert posterior == pytest.approx(better_equivalent_worse, abs=0.01)  # three standard errors


def test_equal_methods_favour_neither_side():
    assert statistics.run_bayesian_signed_rank_test(np.zeros(8), 1) == (0, 1, 0)
    assert statistics.run_bayesian_signed_rank_test(np.zeros(8), 0) == pytest.approx([0.5, 0, 0.5])
