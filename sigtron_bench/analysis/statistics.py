"""Ranks and statistical tests over independent datasets.

`means` has a row per dataset, a column per method and no missing value. `differences` has one method's score
minus another's for each dataset. Higher is better. A test on fewer than `MIN_DATASET_COUNT` datasets gives
NaN.
"""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # loads scipy.stats on first use, so runs too small to test are spared that second
from numpy.typing import NDArray

from sigtron_bench.analysis.ties import TOLERANCE, compute_column_means, merge_ties

SIGNIFICANCE_LEVEL = 0.05
# With five datasets, the two-sided p-value of a method that wins on all of them is still 0.0625.
MIN_DATASET_COUNT = 6
RESAMPLE_COUNT = 10_000
POSTERIOR_DRAW_COUNT = 20_000  # a probability's standard error is then at most 0.004
_PRIOR_STRENGTH = 0.5
_MAX_EXACT_SAMPLE_SIZE = 50  # above this many nonzero differences, the normal approximation is used


def compute_average_ranks(means: pd.DataFrame) -> pd.Series:
    """Return each method's rank in `means`, averaged over the datasets. 1 is best, and ties share ranks."""
    return means.rank(axis=1, ascending=False).mean()


class FriedmanResult(NamedTuple):
    """Friedman's χ² `statistic`, with one degree of freedom fewer than there are methods, and its `p`."""

    statistic: float
    p: float


def run_friedman_test(means: pd.DataFrame) -> FriedmanResult:
    """Test the hypothesis that all methods in `means` have the same expected rank."""
    if len(means) < MIN_DATASET_COUNT or means.shape[1] < 3:
        return FriedmanResult(np.nan, np.nan)
    if (means.nunique(axis=1) == 1).all():  # scipy's correction for ties would divide by 0
        return FriedmanResult(0.0, 1.0)
    test = scipy.stats.friedmanchisquare(*means.to_numpy().T)
    return FriedmanResult(float(test.statistic), float(test.pvalue))


def compute_wilcoxon_p_value(differences: NDArray[np.float64]) -> float:
    """Return the two-sided p-value of Wilcoxon's signed-rank test. Zero `differences` are dropped."""
    if len(differences) < MIN_DATASET_COUNT:
        return np.nan
    untied = differences[differences != 0]
    if len(untied) > _MAX_EXACT_SAMPLE_SIZE:
        return float(scipy.stats.wilcoxon(untied).pvalue)
    # Count the ways to sign the ranks. scipy's exact method allows no tied ranks, and its other is slow.
    ranks = np.rint(2 * scipy.stats.rankdata(np.abs(untied))).astype(int)  # doubled, as ties give halves
    probabilities = np.zeros(ranks.sum() + 1)  # of each sum of the positive ranks
    probabilities[0] = 1
    for rank in ranks:
        probabilities = (probabilities + np.roll(probabilities, rank)) / 2
    smaller_sum = min(ranks[untied > 0].sum(), ranks[untied < 0].sum())
    return min(1.0, float(2 * probabilities[: smaller_sum + 1].sum()))


def compute_rank_sum_sign(differences: NDArray[np.float64]) -> int:
    """Return 1 if the positive `differences` have the larger rank sum, −1 if the negative do, or 0."""
    untied = differences[differences != 0]
    return int(np.sign(np.sign(untied) @ scipy.stats.rankdata(np.abs(untied))))


def apply_holm_correction(p_values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return `p_values` adjusted for multiple testing by Holm's step-down method."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def can_reach_significance(dataset_count: int, test_count: int) -> bool:
    """Return whether `dataset_count` wins would be significant after correcting for `test_count` tests."""
    return test_count * 2.0 ** (1 - dataset_count) < SIGNIFICANCE_LEVEL


class Posterior(NamedTuple):
    """The probabilities that a method is better than another, practically equivalent, or worse."""

    p_better: float
    p_equivalent: float
    p_worse: float


def run_bayesian_signed_rank_test(differences: NDArray[np.float64], rope: float) -> Posterior:
    """Run the test of Benavoli et al. (2017) on `differences`, with the prior's observation at 0.

    Each posterior draw weights the datasets, and finds where most of the pairwise means of `differences` lie:
    above the region of practical equivalence from `-rope` to `rope`, within it, or below it.
    """
    if len(differences) < MIN_DATASET_COUNT:
        return Posterior(np.nan, np.nan, np.nan)
    observed = np.concatenate([[0.0], differences])
    pair_means = (observed[:, None] + observed[None, :]) / 2
    weights = _draw_dirichlet_weights(len(differences))

    def compute_share_beyond_rope(values: NDArray[np.float64]) -> NDArray[np.float64]:
        is_beyond = np.where(np.abs(values - rope) <= TOLERANCE, 0.5, values > rope)
        return np.einsum("ij,ij->i", weights @ is_beyond, weights)

    above, below = compute_share_beyond_rope(pair_means), compute_share_beyond_rope(-pair_means)
    shares = np.stack([above, 1 - above - below, below])
    is_largest = shares == shares.max(axis=0)  # without a rope, equal methods tie in every draw
    return Posterior(*(is_largest / is_largest.sum(axis=0)).mean(axis=1).tolist())


@lru_cache(maxsize=1)
def _draw_dirichlet_weights(dataset_count: int) -> NDArray[np.float64]:
    """Return seeded weights of shape (draws, 1 + `dataset_count`). The first column is the prior's."""
    return np.random.RandomState(0).dirichlet(
        [_PRIOR_STRENGTH, *np.ones(dataset_count)], POSTERIOR_DRAW_COUNT
    )


def compute_bootstrap_interval(
    differences: NDArray[np.float64], level: float = SIGNIFICANCE_LEVEL
) -> tuple[float, float]:
    """Return the seeded percentile bootstrap interval of the mean of `differences`, at 1 − `level`."""
    if len(differences) < MIN_DATASET_COUNT:
        return np.nan, np.nan
    # RandomState, since numpy promises never to change its stream, and tables must rebuild exactly.
    draws = np.random.RandomState(0).randint(len(differences), size=(RESAMPLE_COUNT, len(differences)))
    low, high = np.quantile(differences[draws].mean(axis=1), [level / 2, 1 - level / 2])
    return float(low), float(high)


def compute_differences(means: pd.DataFrame, first: str, second: str) -> NDArray[np.float64]:
    """Return the column `first` of `means` minus the column `second`, with tied magnitudes made equal."""
    differences = (means[first] - means[second]).to_numpy()
    return np.sign(differences) * merge_ties(np.abs(differences))  # tied magnitudes must share a rank


class WinRecord(NamedTuple):
    """A mean `difference`, and the numbers of positive, zero and negative differences."""

    difference: float
    wins: int
    ties: int
    losses: int


def count_wins(differences: NDArray[np.float64]) -> WinRecord:
    """Return the mean of `differences`, and their counts by sign."""
    mean = float(differences.mean())
    return WinRecord(
        difference=mean if abs(mean) > TOLERANCE else 0.0,
        wins=int((differences > 0).sum()),
        ties=int((differences == 0).sum()),
        losses=int((differences < 0).sum()),
    )


def compare_pairs(means: pd.DataFrame) -> pd.DataFrame:
    """Return the wins and Wilcoxon's test for every pair in `means`, with the higher mean as `first`."""
    best_first = compute_column_means(means).sort_values(ascending=False, kind="stable").index
    rows = []
    for first, second in combinations(best_first, 2):
        differences = compute_differences(means, first, second)
        rows.append(
            {
                "first": first,
                "second": second,
                **count_wins(differences)._asdict(),
                "p": compute_wilcoxon_p_value(differences),
            }
        )
    pairs = pd.DataFrame(rows, columns=["first", "second", "difference", "wins", "ties", "losses", "p"])
    return pairs.assign(p_holm=apply_holm_correction(pairs["p"].to_numpy(dtype=float)))


def find_cliques(ranks: pd.Series, pairs: pd.DataFrame) -> list[list[str]]:
    """Return the maximal groups of methods, adjacent in `ranks`, in which no pair differs significantly.

    `pairs` is the result of `compare_pairs`.
    """
    order = list(ranks.sort_values(kind="stable").index)
    significant = pairs[pairs["p_holm"] < SIGNIFICANCE_LEVEL]
    significant_pairs = {
        frozenset(pair) for pair in zip(significant["first"], significant["second"], strict=True)
    }
    cliques: list[list[str]] = []
    for start, method in enumerate(order):
        clique = [method]
        for other in order[start + 1 :]:
            if any(frozenset((member, other)) in significant_pairs for member in clique):
                break
            clique.append(other)
        if len(clique) > 1 and not (cliques and clique[-1] == cliques[-1][-1]):
            cliques.append(clique)
    return cliques
