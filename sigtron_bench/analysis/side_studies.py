"""Summaries of the side studies' tables, for their figures and for the paper's claims."""

import math

import pandas as pd

from sigtron_bench.models.settings import SolverSettings

BISECTION, CLASSIC = "bisection", "classic"  # the values of the column `search`
SMALL_K = 5


def average_by_c_alpha(table: pd.DataFrame) -> pd.DataFrame:
    """Return the mean accuracy by |c_α| from `c-alpha.csv`, over all α, the small k and the large k."""
    has_small_k = table["k"] <= SMALL_K
    parts = {"all α": table, f"k ≤ {SMALL_K}": table[has_small_k], f"k > {SMALL_K}": table[~has_small_k]}
    return pd.DataFrame({name: part.groupby("c_alpha")["accuracy"].mean() for name, part in parts.items()})


def find_common_curvature(table: pd.DataFrame) -> float:
    """Return the bisection's c_II with the most memories in `line-search.csv`, nearest to the paper's."""
    counts = table.loc[table["search"] == BISECTION, "curvature"].value_counts()
    default = SolverSettings().curvature
    return min(counts.index[counts == counts.max()], key=lambda value: abs(value - default), default=math.nan)
