"""The paper's claims on its main study: the means, the grids, the heatmaps and the run times."""

from collections.abc import Iterator
from fractions import Fraction

import pandas as pd

from sigtron_bench.analysis.method import MAX_GROUPS
from sigtron_bench.analysis.paper_columns import PAPER_COLUMNS, PAPER_MODELS, PAPER_PICKS
from sigtron_bench.analysis.paper_scores import PaperScores
from sigtron_bench.models.registry import GRIDS
from sigtron_bench.report.paper.verdicts import (
    ACCURACY_TOLERANCE,
    Claim,
    check_best,
    check_condition,
    check_lead,
    check_values,
)
from sigtron_bench.report.tables.paper import get_paper_label
from sigtron_bench.report.text import labels

# The paper's figures that are in none of its tables.
_MEAN_RANGES = {
    "sic": {"two": [80.64, 82.51], "multi": [73.64, 75.57], "all": [76.88, 78.56]},
    "focal": {"two": [65.93, 82.37], "multi": [74.08, 75.55], "all": [71.04, 78.39]},
}
_LOGISTIC_FOCAL_MODEL, _LOGISTIC_FOCAL_MEAN, _LIBLINEAR_MEAN = "focal:0.5,1,0", 78.30, 77.93
_SECONDS = {
    "csvc": 2077 * 60, "the SIC grid": 423 * 60, "the focal grid": 81 * 60,
    "a SIC model": 106, "svm": 109, "logistic": 60, "l2svm": 57,
}  # fmt: skip
# The leading column, the other column, and the group of datasets.
_LEADS = (
    ("sic_top1", "csvc", "two"),
    ("csvc", "sic_top1", "multi"),
    ("sic_top1", "focal_top1", "all"),
    *(("sic_maxa", other, "all") for other in ("focal_maxa", "logistic", "svm", "l2svm")),
)
_SLOWER_THAN = (
    ("csvc", "the SIC grid"),
    ("the SIC grid", "the focal grid"),
    ("svm", "a SIC model"),
    ("a SIC model", "logistic"),
    ("a SIC model", "l2svm"),
)
_SENSITIVITY_FACTOR = 2


def iter_mean_claims(scores: PaperScores) -> Iterator[Claim]:
    """Yield the claims of Table II: the twelve means, and which column leads which."""
    datasets, ours, paper = scores.list_datasets("all"), scores.column_accuracy, scores.paper_accuracy
    for key in PAPER_COLUMNS:
        text = f"The mean of {get_paper_label(key)} on {len(datasets)} datasets"
        claim = check_values(text, [paper[key][datasets].mean()], [ours[key].mean()])
        yield _mark(claim, scores, scores.list_models(key))
    for leader, other, group in _LEADS:
        text = f"{get_paper_label(leader)} leads {get_paper_label(other)} on {_format_group(group)}"
        datasets = scores.list_datasets(group)
        paper_lead = labels.format_signed((paper[leader] - paper[other])[datasets].mean())
        claim = check_lead(text, paper_lead, (ours[leader] - ours[other])[datasets])
        yield _mark(claim, scores, scores.list_models(leader) + scores.list_models(other), group)
    own_solver, text = scores.accuracy[_LOGISTIC_FOCAL_MODEL], "logistic loss on the paper's solver"
    claim = check_values(f"The mean of {text}", [_LOGISTIC_FOCAL_MEAN], [own_solver.mean()])
    yield _mark(claim, scores, [_LOGISTIC_FOCAL_MODEL])
    paper_lead = labels.format_signed(_LOGISTIC_FOCAL_MEAN - _LIBLINEAR_MEAN)
    claim = check_lead(
        f"{labels.capitalize_first(text)} leads LIBLINEAR's", paper_lead, own_solver - ours["logistic"]
    )
    yield _mark(claim, scores, [_LOGISTIC_FOCAL_MODEL, "logistic"])


def iter_grid_claims(scores: PaperScores) -> Iterator[Claim]:
    """Yield the claims on each grid's best models, and on the spread of its models' means."""
    for key, model in PAPER_MODELS.items():
        family, pick = PAPER_PICKS[key]
        models, group = list(scores.grids[family]), MAX_GROUPS[pick]
        text = f"The best {GRIDS[family].label} model on {_format_group(group)}"
        claim = check_best(text, model, scores.accuracy.loc[scores.list_datasets(group), models], [model])
        yield _mark(claim, scores, models, group)
    for group in ("two", "multi", "all"):
        means = {
            family: scores.compute_model_means(family, scores.list_datasets(group)) for family in scores.grids
        }
        for family, values in means.items():
            text = f"The range of the {GRIDS[family].label} means on {_format_group(group)}"
            claim = check_values(text, _MEAN_RANGES[family][group], [values.min(), values.max()])
            yield _mark(claim, scores, list(values.index), group)
        ratio = means["focal"].std() / means["sic"].std()
        if group == "multi":
            finding, criterion = "comparable", f"within a factor of {_SENSITIVITY_FACTOR} of"
            holds = 1 / _SENSITIVITY_FACTOR <= ratio <= _SENSITIVITY_FACTOR
        else:
            finding, criterion = "SIC is far less sensitive", f"over {_SENSITIVITY_FACTOR} times"
            holds = ratio > _SENSITIVITY_FACTOR
        text = f"On {_format_group(group)}, the focal means' standard deviation is {criterion} SIC's"
        claim = check_condition(text, finding, f"{ratio:.1f} times", holds)
        yield _mark(claim, scores, [*scores.grids["sic"], *scores.grids["focal"]], group)


def iter_heatmap_claims(scores: PaperScores) -> Iterator[Claim]:
    """Yield the claims on the patterns in Figures 7 and 8."""
    sic, focal = (
        pd.DataFrame.from_dict(scores.grids[name], orient="index").map(Fraction) for name in ("sic", "focal")
    )
    k = 1 / (sic - 1).abs()
    has_similar_k = (k[0] - k[1]).abs() <= 1

    def check_region(text: str, paper: str, group: str, inside: pd.Series, outside: pd.Series) -> Claim:
        accuracy = scores.accuracy.loc[scores.list_datasets(group)]
        differences = accuracy[inside.index[inside]].mean(axis=1) - accuracy[outside.index[outside]].mean(
            axis=1
        )
        claim = check_lead(f"On {_format_group(group)}, {text}", paper, differences)
        return _mark(claim, scores, list(inside.index), group)

    for group, shape in (("two", "an X"), ("multi", "a rounded X")):
        text = "the SIC models with k₊ within 1 of k₋ lead the others"
        yield check_region(text, shape, group, has_similar_k, ~has_similar_k)
    text = "the SIC models with α₋ > 1 lead those with α₋ < 1"
    yield check_region(text, "leans toward α₋ > 1", "multi", sic[1] > 1, sic[1] < 1)
    text = "the focal models with π < 0.5 lead those with π > 0.5"
    yield check_region(text, "toward π < 0.5", "multi", focal[0] < 0.5, focal[0] > 0.5)

    means = [scores.compute_model_means("focal", scores.list_datasets(group)) for group in ("multi", "two")]
    multi_share, two_share = ((values >= values.max() - ACCURACY_TOLERANCE).mean() for values in means)
    text = (
        f"More focal models are within {ACCURACY_TOLERANCE:g} points of the best "
        "on the multi-class than on the two-class datasets"
    )
    claim = check_condition(
        text, "a larger region", f"{multi_share:.0%} and {two_share:.0%}", multi_share > two_share
    )
    yield _mark(claim, scores, list(focal.index))

    for dataset, axis, symbol in (("energy-y1", 0, "α₊"), ("energy-y2", 1, "α₋")):
        best = str(scores.compute_model_means("sic", [dataset]).idxmax())
        text = f"The best SIC model on {dataset} has {symbol} ≥ 3/2"
        claim = check_condition(text, f"{symbol} near 2", best, sic[axis][best] >= 1.5)
        yield claim._replace(is_published=scores.uses_published(list(sic.index), [dataset]))


def iter_time_claims(scores: PaperScores) -> Iterator[Claim]:
    """Yield the order of the run times, as ratios, since the code and the machine differ from the paper's."""
    totals = scores.seconds.sum()
    sic, focal = (totals[list(scores.grids[family])] for family in ("sic", "focal"))
    ours = {
        **totals.to_dict(),
        "the SIC grid": sic.sum(),
        "the focal grid": focal.sum(),
        "a SIC model": sic.mean(),
    }
    for slower, faster in _SLOWER_THAN:
        paper_ratio, our_ratio = (seconds[slower] / seconds[faster] for seconds in (_SECONDS, ours))
        text = f"The time of {slower} exceeds that of {faster}"
        guided = labels.PARTLY_GUIDED if slower in scores.is_guided and scores.is_guided[slower].any() else ""
        claim = check_condition(
            text, f"{paper_ratio:.2f} times", f"{our_ratio:.2f} times{guided}", our_ratio > 1
        )
        yield _mark(claim, scores, list(totals.index))


def _format_group(group: str) -> str:
    return "all datasets" if group == "all" else f"the {labels.GROUP_NAMES[group]} datasets"


def _mark(claim: Claim, scores: PaperScores, models: list[str], group: str = "all") -> Claim:
    return claim._replace(is_published=scores.uses_published(models, scores.list_datasets(group)))
