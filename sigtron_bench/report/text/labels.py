"""Format methods, metrics and numbers, in the same way for every output."""

import math
from collections.abc import Iterable, Sequence

import pandas as pd

from sigtron_bench.analysis.comparisons import ComparisonSet
from sigtron_bench.analysis.grids import GridKind
from sigtron_bench.analysis.method import MAX_GROUPS, Method
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.summaries import format_repeat_range
from sigtron_bench.formatting import format_count, format_list
from sigtron_bench.models.own import OWN
from sigtron_bench.models.registry import BASELINES, LEARNERS
from sigtron_bench.models.remedies import REMEDIES
from sigtron_bench.storage.manifest import MetricInfo

GROUP_NAMES = {"all": "all", "two": "two-class", "multi": "multi-class"}
DAGGER = "†"
PARTLY_GUIDED = " (partly guided)"
RATIOS_NOTE = "r_c is the ratio of the class sizes, and r_sc the same corrected for the classes' centroids."
_SELECTION_RULE_LABELS = {"cv": "(CV)", "top1": "TOP1", "maxa": "MaxA", "max2": "Max2", "maxm": "MaxM"}


def format_method(method: Method) -> str:
    """Return the name of `method` in tables and sentences."""
    if method.grid and method.grid.display_name and not method.picked_by_test:
        return method.grid.display_name
    if method.grid:
        return format_grid_method(method.grid.label, method.selection_rule)
    name = method.display_name or method.key
    return name + PARTLY_GUIDED if method.guided_on else name


def get_method_label(comparison: ComparisonSet, key: str) -> str:
    """Return the name in tables and sentences of the method `key` of `comparison`."""
    return format_method(comparison.table.methods[key])


def format_base_method(table: ScoreTable, method: Method) -> str:
    """Return the name of the model or grid of `method` without its remedies.

    If `method` is the only variant of that model in `table` and was renamed, return that new name.
    """
    name = table.names.get_name(method.base_name)
    if name != method.base_name:
        return name
    variants = {other.spec for other in table.methods.values() if other.base_name == method.base_name}
    if len(variants) == 1 and table.names.get_name(method.spec) != method.spec:
        return table.names.get_name(method.spec)
    if method.grid:
        return format_grid_method(method.grid.family_label, "cv")
    return name


def format_grid_method(grid_label: str, rule: str) -> str:
    """Return a name such as "SIC (CV)". Any other `rule` than "cv" uses test scores, and gets a dagger."""
    mark = "" if rule == "cv" else DAGGER
    return f"{grid_label} {_SELECTION_RULE_LABELS[rule]}{mark}"


def describe_method(method: Method) -> str:
    """Return a few words on what `method` is."""
    if method.selection_rule in MAX_GROUPS:
        return f"{method.model}, best on {GROUP_NAMES[MAX_GROUPS[method.selection_rule]]} datasets"
    if method.selection_rule:
        return (
            "model chosen by cross-validation"
            if method.selection_rule == "cv"
            else "each dataset's best model"
        )
    if method.remedies:
        remedies = describe_remedies(method)
        return f"your model with {remedies}" if method.family == OWN else f"with {remedies}"
    if method.learner:
        loss = "logistic loss" if method.is_baseline else "an own loss" if method.is_own else "one fixed loss"
        return f"{loss}, with {describe_learner(method)}"
    if method.is_baseline:
        return BASELINES[method.base_name].descriptions[method.base_name]
    if method.family == OWN:
        return "your model"
    return "an own loss, on our solver" if method.is_own else "one fixed model"


def describe_learner(method: Method) -> str:
    """Return a phrase for the learner of `method`, such as "the RBF kernel"."""
    return (
        LEARNERS[method.learner].learner_description if method.learner in LEARNERS else f"@{method.learner}"
    )


def describe_remedies(method: Method) -> str:
    """Return a phrase such as "SMOTE and a tuned threshold", or "" if `method` has no remedy."""
    described = [REMEDIES[name].description if name in REMEDIES else name for name in method.remedies]
    return format_list(described, 6) if described else ""


def describe_scope(comparison: ComparisonSet) -> str:
    """Return a phrase for the datasets, parents and splits of `comparison`."""
    datasets = format_dataset_count(comparison.group, len(comparison.datasets))
    if comparison.counts_parents:
        datasets += f" of {format_count(len(comparison.parent_means), 'parent')}"
    if comparison.partial_keys:
        partial_labels = [format_method(comparison.table.methods[key]) for key in comparison.partial_keys]
        datasets = f"only the {datasets} with {format_list(partial_labels, 4)}"
    splits = describe_shared_splits(comparison)
    return f"{datasets}, on {splits}" if splits else datasets


def get_sample_unit(comparison: ComparisonSet) -> str:
    """Return what the statistics of `comparison` count: "dataset" or "parent"."""
    return "parent" if comparison.counts_parents else "dataset"


def describe_baseline_tests(comparison: ComparisonSet) -> str:
    """Return a phrase such as "the 4 comparisons with the baseline"."""
    if len(comparison.non_baseline_keys) == 1:
        return "the only comparison with the baseline"
    return f"the {len(comparison.non_baseline_keys)} comparisons with the baseline"


def describe_pairwise_tests(comparison: ComparisonSet) -> str:
    """Return a phrase such as "all 10 pairs of methods"."""
    pair_count = len(comparison.pairs)
    return "the only pair of methods" if pair_count == 1 else f"all {pair_count} pairs of methods"


def format_levels(levels: Iterable[float | None]) -> str:
    """Return all `levels` of a sweep as a phrase, such as "0, 0.1 and 0.2"."""
    texts = [f"{level:g}" for level in levels]
    return format_list(texts, len(texts))


def describe_shared_splits(comparison: ComparisonSet) -> str:
    """Return a phrase such as "2 of 5 splits", or "" if `comparison` has all splits."""
    shared, scored = comparison.split_counts
    return f"{shared:,} of {scored:,} splits" if shared < scored else ""


def describe_grid_scope(table: ScoreTable, kind: GridKind, group: str, datasets: list[str]) -> str:
    """Return a phrase for the `datasets` and the repeats in a heatmap of the grid `kind`."""
    scope = truncate_name(datasets[0]) if len(datasets) == 1 else format_dataset_count(group, len(datasets))
    parents = table.parents.count(datasets)
    if parents < len(datasets):
        scope += f" of {format_count(parents, 'parent')}"
    counts = table.repeats[kind.get_method_key()]
    repeats = [counts[name] for name in datasets]
    splits = len(table.manifest.datasets[datasets[0]].all_splits)
    are_folds = len(datasets) == 1 and 1 < max(repeats) <= splits
    return f"{scope}, {format_count(format_repeat_range(repeats), 'outer fold' if are_folds else 'repeat')}"


def describe_study_scope(datasets: Sequence[str], repeats: int) -> str:
    """Return a phrase for the `datasets` and `repeats` of a side study, such as "6 datasets, 1 repeat"."""
    dataset_text = datasets[0] if len(datasets) == 1 else f"{len(datasets)} datasets"
    return f"{dataset_text}, {format_count(repeats, 'repeat')}"


def truncate_name(name: str) -> str:
    """Return `name` with its middle replaced by an ellipsis if it is too long for a figure."""
    return name if len(name) <= 37 else f"{name[:18]}…{name[-18:]}"


def format_dagger_note(metric_label: str) -> str:
    """Return the footnote for methods that are picked by their test score in `metric_label`."""
    return f"{DAGGER} Picked by test {metric_label}, which a user could not do."


def format_metric_with_unit(metric: MetricInfo) -> str:
    """Return the label of `metric` with its unit, for an axis or a title."""
    return f"{metric.label} ({metric.unit.strip() or '× 100'})"


def format_score(value: float, metric: MetricInfo) -> str:
    """Return `value` with two decimals and the unit of `metric`."""
    return format_number(value) + metric.unit


def format_number(value: float, format_spec: str = ".2f") -> str:
    """Format `value` with a Unicode minus sign and no sign on zero. NaN gives ""."""
    if math.isnan(value):
        return ""
    text = format(value, format_spec)
    return text.lstrip("+-") if float(text.replace(",", "")) == 0 else text.replace("-", "−")


def format_durations(seconds: pd.Series) -> pd.Series:
    """Format all `seconds` in the largest unit in which the shortest time is at least 2.

    Milliseconds are used only if every time is below a second.
    """
    unit, length = ("ms", 0.001) if seconds.max() < 1 else ("seconds", 1)
    for longer_unit, longer in (("minutes", 60), ("hours", 3600)):
        if seconds.min() >= 2 * longer:
            unit, length = longer_unit, longer
    shortest = seconds.min() / length
    decimals = 0 if unit == "ms" else sum(shortest < limit for limit in (10, 0.1, 0.01))
    return (seconds / length).map(lambda count: f"{count:,.{decimals}f} {unit}")


def format_signed(value: float) -> str:
    """Return `value` with two decimals and a sign, also if it is positive."""
    return format_number(value, "+.2f")


def format_interval(low: float, high: float, format_spec: str = "+.2f") -> str:
    """Return "`low` to `high`", or "" if `low` is NaN."""
    return (
        "" if math.isnan(low) else f"{format_number(low, format_spec)} to {format_number(high, format_spec)}"
    )


def format_points(value: float) -> str:
    """Return the absolute value of the score difference `value`, such as "1.20 points"."""
    return "less than 0.01 points" if abs(value) < 0.005 else f"{abs(value):.2f} points"


def format_rope(comparison: ComparisonSet) -> str:
    """Return the region of practical equivalence of `comparison`, such as "1 point"."""
    return format_count(f"{comparison.table.selection.rope:g}", "point")


def format_p_value(value: float) -> str:
    """Format the p-value `value`, with three decimals below 0.1 so that it can be compared with 0.05."""
    return "< 0.001" if value < 0.001 else format_number(value, ".3f" if value < 0.1 else ".2f")


def format_p_clause(value: float) -> str:
    """Return the p-value `value` as "p = 0.030" or "p < 0.001"."""
    return f"p {format_p_value(value)}" if value < 0.001 else f"p = {format_p_value(value)}"


def format_dataset_count(group: str, count: int) -> str:
    """Return a phrase such as "50 two-class datasets", for `count` datasets of `group`."""
    return format_count(count, "dataset" if group == "all" else f"{GROUP_NAMES[group]} dataset")


def capitalize_first(text: str) -> str:
    """Return `text` with its first letter in upper case, and the others unchanged."""
    return text[:1].upper() + text[1:]
