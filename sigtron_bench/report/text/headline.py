"""A report's headline: which method is ahead, by how much, and whether that could be chance."""

from sigtron_bench.analysis import single_dataset, statistics
from sigtron_bench.analysis.comparisons import ComparisonSet
from sigtron_bench.analysis.ties import find_best_keys
from sigtron_bench.formatting import format_count, format_list
from sigtron_bench.report.text import labels


def get_headline_pair(comparison: ComparisonSet) -> tuple[str, str]:
    """Return the keys of the two methods that the headline compares. `comparison` has at least two."""
    focus = _find_focus(comparison)
    return (focus, comparison.baseline) if focus else (comparison.fair_keys[0], comparison.fair_keys[1])


def format_run_headline(comparison: ComparisonSet) -> str:
    """Return the headline of a plain run with the main comparison `comparison`."""
    metric, means = comparison.table.metric, comparison.overall_means
    leaders = find_best_keys(means[comparison.fair_keys], metric.sign)
    leader_names = format_list([labels.get_method_label(comparison, key) for key in leaders], 4)
    if len(comparison.fair_keys) == 1:
        return f"{leader_names} reaches {labels.format_score(means[leaders[0]], metric)} {metric.label}."
    if len(leaders) > 1 and not _find_focus(comparison):
        return f"No method is ahead: {leader_names} tie."
    first, second = get_headline_pair(comparison)
    first_name, second_name = (labels.get_method_label(comparison, key) for key in (first, second))
    lead = metric.sign * (means[first] - means[second])
    if not lead:
        return f"{first_name} is level with {second_name}."
    direction = "ahead of" if lead > 0 else "behind"
    significance = _describe_significance(comparison, first, second)
    return f"{first_name} is {labels.format_points(lead)} {direction} {second_name}{significance}."


def format_sweep_headline(comparisons: list[ComparisonSet], condition: str) -> str:
    """Return the headline of a sweep with one of `comparisons` for each level of the label `condition`."""
    first, last = comparisons[0], comparisons[-1]
    if len(first.fair_keys) == 1:
        start, end = (
            labels.format_score(part.overall_means.iloc[0], first.table.metric) for part in (first, last)
        )
        name = labels.get_method_label(first, first.fair_keys[0])
        return f"{name} has {start} at {condition} {first.level:g}, and {end} at {last.level:g}."
    return f"{_describe_level_leaders(comparisons, condition)} {_describe_level_significance(comparisons)}"


def _find_focus(comparison: ComparisonSet) -> str | None:
    """Return the method that the headline compares with the baseline, or None if it is about the leader.

    Beside published scores that is the user's best method, and with `--baseline` the best other method.
    """
    table, baseline = comparison.table, comparison.baseline
    keys = [key for key in comparison.non_baseline_keys if key in table.user_method_keys]
    if not keys and (baseline == table.chosen_baseline or baseline in table.user_method_keys):
        keys = [
            key for key in comparison.non_baseline_keys if table.methods[key].is_own
        ] or comparison.non_baseline_keys
    return keys[0] if keys else None


def _describe_chance(is_significant: bool) -> str:
    return ", which is unlikely to be chance" if is_significant else ", which could be chance"


def _describe_significance(comparison: ComparisonSet, first: str, second: str) -> str:
    """Return the headline's last clause, on the difference between the methods `first` and `second`."""
    if len(comparison.datasets) == 1:
        interval = single_dataset.compute_difference_intervals(comparison, second).get(first)
        if interval is None:
            return ", on one test set"
        test_rows = format_count(sum(single_dataset.count_test_rows(comparison)), "test row")
        return f"{_describe_chance(not interval[0] <= 0 <= interval[1])} with {test_rows}"
    if not comparison.is_tested:
        return f", on too few {labels.get_sample_unit(comparison)}s to rule out chance"
    is_significant = comparison.get_corrected_p_value(first, second) < statistics.SIGNIFICANCE_LEVEL
    if is_significant and (favoured := comparison.find_rank_test_reversal(first, second)):
        name = labels.get_method_label(comparison, favoured)
        return f", but the rank test favours {name}{_describe_chance(is_significant)}"
    return _describe_chance(is_significant)


def _describe_level_leaders(comparisons: list[ComparisonSet], condition: str) -> str:
    levels_by_leader: dict[str, list[float | None]] = {}
    for comparison in comparisons:
        leader, *tied = find_best_keys(comparison.overall_means, comparison.table.metric.sign)
        name = "no method" if tied else labels.get_method_label(comparison, leader)
        levels_by_leader.setdefault(name, []).append(comparison.level)
    (name, levels), *others = levels_by_leader.items()
    subject = "No method" if name == "no method" else name
    clauses = [f"{subject} leads at {condition} {labels.format_levels(levels)}"]
    clauses += [f"{name} at {labels.format_levels(levels)}" for name, levels in others]
    return f"{', '.join(clauses[:-1])}, and {clauses[-1]}." if others else f"{clauses[0]}."


def _describe_level_significance(comparisons: list[ComparisonSet]) -> str:
    first = comparisons[0]
    if not first.is_tested:
        return f"There are too few {labels.get_sample_unit(first)}s to rule out chance."
    ahead_of_baseline = [part for part in comparisons if part.fair_keys[0] != part.baseline]
    lead = f"lead over {labels.get_method_label(first, first.baseline)}" if ahead_of_baseline else "lead"
    tested = ahead_of_baseline or comparisons
    significant_levels = [part.level for part in tested if _has_significant_leader(part)]
    if not significant_levels:
        return f"At every level, that {lead} could be chance."
    only = "only " if len(significant_levels) < len(tested) else ""
    return f"That {lead} is unlikely to be chance {only}at {labels.format_levels(significant_levels)}."


def _has_significant_leader(comparison: ComparisonSet) -> bool:
    """Return whether the best method beats the baseline, or a leading baseline the second best method."""
    leader = comparison.fair_keys[0]
    other = comparison.fair_keys[1] if leader == comparison.baseline else comparison.baseline
    is_significant = comparison.get_corrected_p_value(leader, other) < statistics.SIGNIFICANCE_LEVEL
    return is_significant and not comparison.find_rank_test_reversal(leader, other)
