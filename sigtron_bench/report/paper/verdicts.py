"""A claim of the paper, and the rules that compute its verdict."""

from typing import NamedTuple

import pandas as pd

from sigtron_bench.analysis.statistics import compute_bootstrap_interval
from sigtron_bench.analysis.ties import TOLERANCE
from sigtron_bench.report.text import labels

HOLDS, FAILS, UNTESTED = "holds", "fails", "not tested"
WITHIN_NOISE = ", within noise"
ACCURACY_TOLERANCE = 0.5  # in points
RULES = (
    f"An accuracy holds if ours is within {ACCURACY_TOLERANCE:g} points of the paper's. "
    "A lead holds if our mean difference is positive. In parentheses is its 95% bootstrap interval over the "
    "datasets, and a verdict is within noise if that includes 0. Any other claim states its criterion."
)


class Claim(NamedTuple):
    """A `claim` with the `paper`'s value, `ours` and the `verdict`."""

    claim: str
    paper: str
    ours: str
    verdict: str
    is_published: bool = False  # whether our value uses published scores


def check_condition(claim: str, paper: str, ours: str, holds: bool) -> Claim:
    """Return `claim` with the verdict that `holds` gives."""
    return Claim(claim, paper, ours, HOLDS if holds else FAILS)


def check_values(
    claim: str, paper: list[float], ours: list[float], tolerance: float = ACCURACY_TOLERANCE
) -> Claim:
    """Check that a value, or both ends of a range, are within `tolerance` of the `paper`'s."""
    paper_text, our_text = (" to ".join(f"{value:.2f}" for value in values) for values in (paper, ours))
    is_close = all(abs(left - right) <= tolerance for left, right in zip(paper, ours, strict=True))
    return check_condition(claim, paper_text, our_text, is_close)


def check_lead(claim: str, paper: str, differences: pd.Series, prefix: str = "") -> Claim:
    """Check that the mean of `differences` by dataset is positive. `prefix` precedes our value."""
    if differences.isna().all():
        return Claim(claim, paper, "", UNTESTED)
    mean, (low, high) = differences.mean(), compute_bootstrap_interval(differences.dropna().to_numpy())
    interval = labels.format_interval(low, high)
    ours = prefix + labels.format_signed(mean) + (f" ({interval})" if interval else "")
    noise = "" if low > TOLERANCE or high < -TOLERANCE else WITHIN_NOISE
    return Claim(claim, paper, ours, (HOLDS if mean > TOLERANCE else FAILS) + noise)


def check_best(claim: str, paper: str, accuracy: pd.DataFrame, claimed: list[str]) -> Claim:
    """Check that the best of the columns `claimed` leads the best other column of `accuracy`, by dataset."""
    means = accuracy.mean()
    is_claimed = means.index.isin(claimed)
    if is_claimed.all() or not is_claimed.any():
        return Claim(claim, paper, "", UNTESTED)
    best, best_other = means[is_claimed].idxmax(), means[~is_claimed].idxmax()
    return check_lead(claim, paper, accuracy[best] - accuracy[best_other], f"{best} minus {best_other}: ")
