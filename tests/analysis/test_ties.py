import numpy as np
import pandas as pd

from sigtron_bench.analysis.ties import average_repeats, merge_ties


def test_equal_counts_tie_although_scores_are_stored_rounded():
    rows = 77
    counts = np.random.default_rng(0).integers(60, 66, (5, 300))
    index = pd.MultiIndex.from_product([["d"], range(5)], names=["dataset", "repeat"])
    means = average_repeats(pd.DataFrame(np.round(100 * counts / rows, 6), index)).loc["d"].to_numpy()
    totals = counts.sum(axis=0)
    np.testing.assert_array_equal(np.equal.outer(means, means), np.equal.outer(totals, totals))
    np.testing.assert_allclose(means, 100 * totals / (5 * rows), atol=1e-6)


def test_gaps_stay_gaps_and_rows_stay_apart():
    merged = merge_ties(np.array([[np.nan, 2.000001, 1, 2], [2.000001, np.nan, np.nan, 5]]))
    np.testing.assert_array_equal(merged, [[np.nan, 2, 1, 2], [2.000001, np.nan, np.nan, 5]])
