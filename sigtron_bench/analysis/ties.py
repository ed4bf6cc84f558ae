"""Treat means that differ only by rounding as equal."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# Scores are stored to six decimals, so equal counts of correct rows can give means 1e-6 apart, and
# differences of means 2e-6 apart. One row more in five repeats of a million test rows is 2e-5.
TOLERANCE = 3e-6


def merge_ties(values: NDArray[Any]) -> NDArray[np.float64]:
    """Return `values` with those within `TOLERANCE` of each other along the last axis made exactly equal."""
    order = np.argsort(values, axis=-1)
    sorted_values = np.take_along_axis(values.astype(float), order, axis=-1)
    is_tied = np.diff(sorted_values, axis=-1, prepend=-np.inf) <= TOLERANCE
    first_of_tie = np.maximum.accumulate(np.where(is_tied, 0, np.arange(values.shape[-1])), axis=-1)
    merged = np.empty(values.shape)
    np.put_along_axis(merged, order, np.take_along_axis(sorted_values, first_of_tie, axis=-1), axis=-1)
    return merged


def compute_column_means(frame: pd.DataFrame) -> pd.Series:
    """Return the mean of each column of `frame`, with tied means made exactly equal."""
    return pd.Series(merge_ties(frame.mean().to_numpy(dtype=float)), frame.columns)


def average_repeats(per_repeat: pd.DataFrame) -> pd.DataFrame:
    """Return the mean of each dataset's rows in `per_repeat`, with tied columns made exactly equal."""
    means = per_repeat.groupby(level="dataset").mean()
    return pd.DataFrame(merge_ties(means.to_numpy(dtype=float)), means.index, means.columns)


def find_best_keys(values: pd.Series, sign: int = 1) -> list[str]:
    """Return the index labels of the maximum of `values`, or of the minimum if `sign` is −1."""
    return list(values.index[sign * values == (sign * values).max()])
