"""The remarks under a report's first table, on what a reader can't see in any table.

Each `_describe_` function returns one remark, or an empty string where that remark doesn't apply.
"""

import shlex

from sigtron_bench.analysis import single_dataset, statistics
from sigtron_bench.analysis.comparisons import ComparisonSet
from sigtron_bench.analysis.method import Method
from sigtron_bench.analysis.paper_columns import PAPER_MODELS, PAPER_SUITE
from sigtron_bench.formatting import format_count, format_list
from sigtron_bench.models.logistic import CONTROL
from sigtron_bench.models.own import OWN
from sigtron_bench.models.spec import append_learner, format_remedy_suffix
from sigtron_bench.report.text import labels
from sigtron_bench.report.text.headline import get_headline_pair


def list_run_remarks(comparison: ComparisonSet) -> list[str]:
    """Return the remarks on a plain run with the main comparison `comparison`."""
    describers = (
        _describe_lack_of_power,
        _describe_splitting,
        _describe_ignored_groups,
        _describe_learner_mismatch,
        _describe_missing_control,
        _describe_positive_class,
        _describe_grid_selection,
        _describe_paper_models,
        _describe_tuning_metric,
    )
    return [remark for describe in describers if (remark := describe(comparison))]


def list_sweep_remarks(comparison: ComparisonSet) -> list[str]:
    """Return the remarks on a sweep, from the `comparison` of any one level."""
    return [remark] if (remark := _describe_learner_mismatch(comparison)) else []


def _describe_lack_of_power(comparison: ComparisonSet) -> str:
    """Say if even a win on every dataset would not make the headline's difference significant."""
    if not comparison.is_tested:
        return ""
    is_against_baseline = comparison.baseline in get_headline_pair(comparison)
    test_count = len(comparison.non_baseline_keys if is_against_baseline else comparison.pairs)
    if statistics.can_reach_significance(len(comparison.parent_means), test_count):
        return ""
    describe_tests = labels.describe_baseline_tests if is_against_baseline else labels.describe_pairwise_tests
    return (
        f"{format_count(len(comparison.parent_means), labels.get_sample_unit(comparison))} are too few for "
        f"{describe_tests(comparison)}: not even a win on each would be significant. To test only what you "
        "set out to compare, name those methods with report --model and --baseline."
    )


def _describe_splitting(comparison: ComparisonSet) -> str:
    return (
        " ".join(single_dataset.get_dataset_info(comparison).split_reasons)
        if len(comparison.datasets) == 1
        else ""
    )


def _describe_ignored_groups(comparison: ComparisonSet) -> str:
    """Say if the only dataset has groups, but no row scores from which to resample them."""
    if len(comparison.datasets) > 1 or single_dataset.get_dataset_info(comparison).grouping != "group":
        return ""
    if (
        comparison.table.metric.name not in single_dataset.RATE_METRICS
        or single_dataset.get_grouped_predictions(comparison)
    ):
        return ""
    return "The intervals here take the rows of a group as independent, so they may be too narrow."


def _describe_learner_mismatch(comparison: ComparisonSet) -> str:
    """Say if a loss has another learner than the baseline, since a kernel can gain more than any loss."""
    table = comparison.table
    baseline = table.methods[comparison.baseline]
    is_other_model = not baseline.grid and not baseline.is_loss
    if baseline.family == OWN or (is_other_model and table.manifest.models[baseline.model].is_nonlinear):
        return ""
    others = [table.methods[key] for key in comparison.non_baseline_keys]
    mismatched = [
        method for method in others if _has_other_loss(method) and method.learner != baseline.learner
    ]
    if not mismatched:
        return ""
    method = next((method for method in mismatched if method.is_own), mismatched[0])
    control = append_learner(CONTROL, method.learner) + format_remedy_suffix(baseline.remedies)
    options = f"report --model {shlex.quote(method.spec)} --baseline {control}"
    if control not in table.manifest.models:
        options = f"run --model {control}, and then {options}"
    return (
        f"{labels.format_method(method)} has {labels.describe_learner(method)}, "
        f"and {labels.format_method(baseline)} has "
        f"{labels.describe_learner(baseline)}. So their difference may come from the learner, and not from "
        f"the loss. To compare them on one learner, use {options}."
    )


def _describe_missing_control(comparison: ComparisonSet) -> str:
    """Say if a loss leads a baseline with another solver or fewer remedies, and its control didn't run."""
    table = comparison.table
    baseline = table.methods[comparison.baseline]
    for key in comparison.fair_keys[: comparison.fair_keys.index(baseline.key)]:
        method = table.methods[key]
        control = append_learner(CONTROL, method.learner) + format_remedy_suffix(method.remedies)
        is_of_interest = key in table.user_method_keys if table.user_method_keys else table.is_subject(method)
        if not is_of_interest or not _has_other_loss(method) or control in comparison.fair_keys:
            continue
        causes = []
        if not baseline.is_loss:
            causes.append("the solver")
        if set(method.remedies) - set(baseline.remedies):
            causes.append("the remedy")
        if causes:
            return (
                f"A lead over {labels.format_method(baseline)} may come from {' or '.join(causes)}, "
                f"and not from the loss. The control that tells them apart is --model {control}."
            )
    return ""


def _has_other_loss(method: Method) -> bool:
    """Return whether one of our learners fits `method`, with another loss than the logistic loss."""
    return not method.is_baseline and method.family != OWN


def _describe_positive_class(comparison: ComparisonSet) -> str:
    metric = comparison.table.metric
    if not metric.of_one_class:
        return ""
    positive_class = "each dataset's positive class, which the page lists with its sizes"
    if len(comparison.datasets) == 1:
        info = single_dataset.get_dataset_info(comparison)
        positive_class = f"the positive class, '{info.classes[info.positive_label]}'"
    return f"{labels.capitalize_first(metric.label)} refers to {positive_class}."


def _describe_grid_selection(comparison: ComparisonSet) -> str:
    grids = [grid for key in comparison.fair_keys if (grid := comparison.table.methods[key].grid)]
    if any(grid.display_name for grid in grids):
        return "Cross-validation on the training rows chose each grid's model."
    return "(CV) means that cross-validation on the training rows chose the grid's model." if grids else ""


def _describe_paper_models(comparison: ComparisonSet) -> str:
    infos = comparison.table.manifest.datasets
    names = [
        labels.get_method_label(comparison, key)
        for key in comparison.fair_keys
        if key in PAPER_MODELS.values()
    ]
    if not names or all(infos[dataset].origin != PAPER_SUITE for dataset in comparison.datasets):
        return ""
    return (
        f"The paper picked {format_list(names, 6)} by test accuracy on the Delgado data: an advantage here."
    )


def _describe_tuning_metric(comparison: ComparisonSet) -> str:
    shown, select_by = comparison.table.metric, comparison.table.manifest.select_by
    if shown.name == select_by.name:
        return ""
    return (
        f"Cross-validation {'maximized' if select_by.higher_is_better else 'minimized'} {select_by.label} in "
        f"this run, and not the {shown.label} shown here. "
        "The options are run --select-by and report --metric."
    )
