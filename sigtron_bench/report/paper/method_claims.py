"""The paper's claims on its method: the formulas, the geometry, the line search and |c_α|."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sigtron_bench.analysis.side_studies import BISECTION, CLASSIC, SMALL_K, find_common_curvature
from sigtron_bench.functions import (
    class_ratio,
    inflection_point,
    scale_class_ratio,
    sic_loss,
    sigtron,
    sigtron_derivative,
)
from sigtron_bench.report.paper.sources import GEOMETRY_DATASET
from sigtron_bench.report.paper.verdicts import (
    UNTESTED,
    Claim,
    check_best,
    check_condition,
    check_lead,
    check_values,
)
from sigtron_bench.report.text import labels
from sigtron_bench.storage.side_studies import SideStudy

_FORMULA_TOLERANCE = 1e-6
_COSINE_TOLERANCE = 0.05
_MIN_CORRELATION = 0.8
_GEOMETRY_MODEL = "sic:11/10,2"
_MAX_CLAIMED_CURVATURE = 0.5
_CLAIMED_MEMORIES = range(20, 51)


def iter_formula_claims() -> Iterator[Claim]:
    """Yield the claims on SIGTRON, its loss and r_sc. Derivatives are checked by central differences."""
    x, step, c = np.linspace(-4, 4, 801), 1e-5, 1.5
    errors: dict[str, list[float]] = {}
    for alpha in (0.8, 0.9, 1.0, 1.1, 1.2):
        s = sigtron(x, alpha, c)
        slope = (sigtron(x + step, alpha, c) - sigtron(x - step, alpha, c)) / (2 * step)
        below, above = (sigtron_derivative(x + offset, alpha, c, n=2) for offset in (-step, step))
        residuals = {
            "s(0) = 1/2, and s never falls": [sigtron(0, alpha, c) - 0.5, np.diff(s).clip(max=0).min()],
            "The mirror symmetry of α and 2 − α": s + sigtron(-x, 2 - alpha, 1 / c) - 1,
            "The formula for the slope": slope - c ** (alpha - 1) * (1 - s) ** alpha * s ** (2 - alpha),
            "The inflection point": sigtron_derivative(inflection_point(alpha, c), alpha, c, n=2),
            "The n-th derivative, for n = 3": (above - below) / (2 * step)
            - sigtron_derivative(x, alpha, c, n=3),
        }
        for text, residual in residuals.items():
            errors.setdefault(text, []).append(float(np.abs(residual).max()))
    for text, values in errors.items():
        yield _check_error(text, max(values))

    losses = sic_loss([1e3, 1e6, 1e9], 2, c_alpha=2)
    ours = f"{', '.join(labels.format_number(loss, '.1f') for loss in losses)} at x = 1e3, 1e6, 1e9"
    text = "The SIC loss is bounded below: at α = 2 it levels off to within 0.01"
    yield check_condition(text, "bounded", ours, losses[1] - losses[2] < 0.01)

    rows = np.random.RandomState(0).standard_normal((100, 5)).cumsum(axis=0)
    rows -= rows.mean(axis=0)
    masks = [np.arange(len(rows)) < count for count in range(1, len(rows))]
    excess = max(abs(scale_class_ratio(rows, mask) - 1) - abs(class_ratio(mask) - 1) for mask in masks)
    yield _check_error("On centred data, r_sc is at least as near to 1 as r_c", excess)


def _check_error(claim: str, error: float) -> Claim:
    """Check an exact claim. An `error` within the tolerance is not shown, since processors differ in it."""
    holds = error < _FORMULA_TOLERANCE
    ours = f"an error below {_FORMULA_TOLERANCE:g}" if holds else f"an error of {error:.1g}"
    return check_condition(claim, "exact", ours, holds)


def iter_geometry_claims(study: SideStudy) -> Iterator[Claim]:
    """Yield the claims of Figure 3."""
    table = study.table[study.table["dataset"] == GEOMETRY_DATASET].set_index("model")
    accuracy, cosines, name = table["accuracy"], table["cos_theta"], GEOMETRY_DATASET
    yield check_values(f"The accuracy of {_GEOMETRY_MODEL} on {name}", [64.6], [accuracy[_GEOMETRY_MODEL]])
    best = accuracy.idxmax()
    ours = f"{best} with {accuracy[best]:.1f}%, η = 1/{1 / table['eta'][best]:.3g}"
    is_best = accuracy[_GEOMETRY_MODEL] == accuracy[best]
    yield check_condition(f"The best model on {name}", f"{_GEOMETRY_MODEL}, η = 1/11", ours, is_best)
    text = f"of cos θ on the test centroids, to within {_COSINE_TOLERANCE:g}"
    yield check_values(f"The range {text}", [0.52, 0.90], [cosines.min(), cosines.max()], _COSINE_TOLERANCE)
    yield check_values(f"The mean {text}", [0.71], [cosines.mean()], _COSINE_TOLERANCE)
    correlation = table["eta"].corr(table["fitted_eta"])
    text = f"The boundary's position follows η, with a correlation over {_MIN_CORRELATION:g}"
    yield check_condition(text, "about η", f"{correlation:.2f}", correlation > _MIN_CORRELATION)


def iter_line_search_claims(study: SideStudy) -> Iterator[Claim]:
    """Yield the claims of Figure 4, on the mean accuracy of its models."""
    rows = study.by_dataset
    bisection, classic = (rows[rows["search"] == name] for name in (BISECTION, CLASSIC))
    pairs = bisection.merge(classic, on=["dataset", "memory"], suffixes=("", "_classic"))
    pairs = pairs[pairs["curvature"] <= _MAX_CLAIMED_CURVATURE]
    text, paper = "The bisection leads the classic line search", f"for c_II ≤ {_MAX_CLAIMED_CURVATURE:g}"
    for curvature, part in pairs.groupby("curvature"):
        differences = (part["mean"] - part["mean_classic"]).groupby(part["dataset"]).mean()
        yield check_lead(f"{text} at c_II = {curvature}", paper, differences)
    if pairs.empty:
        yield Claim(text, paper, "", UNTESTED)

    curvature = find_common_curvature(study.table)
    by_memory = bisection[bisection["curvature"] == curvature].pivot(
        index="dataset", columns="memory", values="mean"
    )
    claimed = [f"m = {memory}" for memory in _CLAIMED_MEMORIES]
    yield check_best("The best memory", "m from 20 to 50", by_memory.add_prefix("m = "), claimed)


def iter_c_alpha_claims(study: SideStudy) -> Iterator[Claim]:
    """Yield the claims of Figure 5."""
    rows = study.by_dataset
    parts: list[tuple[str, pd.DataFrame, str]] = [
        ("over all α", rows, "2"),
        (f"for k ≤ {SMALL_K}", rows[rows["k"] <= SMALL_K], "1"),
    ]
    for scope, part, claimed in parts:
        accuracy = part.pivot_table("accuracy", index="dataset", columns="c_alpha").rename(
            columns="{:g}".format
        )
        yield check_best(f"The best |c_α| {scope}", claimed, accuracy, [claimed])
