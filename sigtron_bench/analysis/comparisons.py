"""Comparison sets: the methods that have scores on the same splits, with their means, ranks and tests."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sigtron_bench.analysis import statistics
from sigtron_bench.analysis.method_resolution import choose_default_baseline
from sigtron_bench.analysis.score_table import ScoreTable, Splits
from sigtron_bench.analysis.summaries import format_repeat_range
from sigtron_bench.analysis.ties import average_repeats, compute_column_means
from sigtron_bench.storage.results import LEVEL

_RANKING_COLUMNS = [
    *("picked_by_test", "repeats", "mean", "seconds", "rank", "friedman_statistic", "p_friedman"),
    *("baseline", "difference", "low", "high", "wins", "ties", "losses", "p", "p_holm_baseline", "p_holm"),
    *(*statistics.Posterior._fields, "rope", "splits"),
]
_SWEEP_COLUMNS = [
    *(LEVEL, "method", "mean", "rank", "difference", "low", "high", "p_holm_baseline"),
    *("wins", "ties", "losses", "baseline", "datasets"),
]


class Contrast(NamedTuple):
    """The mean `difference` of two methods with its interval, the wins by parent, and the corrected p."""

    difference: float
    low: float
    high: float
    wins: int
    ties: int
    losses: int
    p_holm: float


@dataclass(frozen=True)
class ComparisonSet:
    """The methods `method_keys` of `table`, on `splits` for which they all have scores.

    Datasets of one parent are averaged first, so that means, ranks and tests count each parent once.
    """

    table: ScoreTable
    splits: Splits
    method_keys: list[str]
    # The methods that need this comparison, since they lack splits of the main one. Empty in the main one.
    partial_keys: tuple[str, ...] = ()
    group: str = "all"
    level: float | None = None  # of a sweep

    @cached_property
    def datasets(self) -> list[str]:
        """The datasets of `splits`, in the order of the score table."""
        names = {name for name, _ in self.splits}
        return [name for name in self.table.groups.index if name in names]

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The test scores, with a row per dataset and repeat and a column per method."""
        return self.table.select_splits(self.splits)[self.method_keys]

    @cached_property
    def method_models(self) -> pd.DataFrame:
        """The keys of the rows of `scores.csv` behind each fair `method`, with the `level`.

        A grid's method has a row for each model that cross-validation chose, so several where models tie.
        """
        parts = []
        for key in self.fair_keys:
            method, index = self.table.methods[key], self.scores[key].dropna().index
            models: Any = method.model
            if method.grid:
                is_chosen = self.table.grids[method.grid.name].get_cv_selection_mask().loc[index]
                row_indices, model_indices = np.nonzero(is_chosen.to_numpy())
                index, models = index[row_indices], is_chosen.columns[model_indices]
            columns = {name: index.get_level_values(name) for name in ("dataset", "repeat")}
            parts.append(pd.DataFrame(columns | {"model": models, "method": key}))
        return pd.concat(parts).assign(level=np.float64(self.level))

    @cached_property
    def dataset_means(self) -> pd.DataFrame:
        """The mean test scores, with a row for each of `datasets` and a column per method."""
        return average_repeats(self.scores).loc[self.datasets]

    @cached_property
    def parent_means(self) -> pd.DataFrame:
        """The mean test scores, with a row per parent and a column per method."""
        return self.table.parents.average_by_parent(self.dataset_means)

    @cached_property
    def split_counts(self) -> tuple[int, int]:
        """The number of compared splits, and the number of splits of `datasets` that any method has."""
        infos = self.table.manifest.datasets
        sizes = {name: len(infos[name].all_splits) for name in self.datasets}
        shared = {(name, repeat % sizes[name]) for name, repeat in self.splits}
        scored_index = self.table.per_repeat.dropna(how="all").index
        return len(shared), len(
            {(name, repeat % sizes[name]) for name, repeat in scored_index if name in sizes}
        )

    def compute_means_in_metric(self, metric: str) -> pd.Series:
        """Return each method's overall mean in `metric`, on the same splits."""
        table = ScoreTable(self.table.results, metric, self.table.selection)
        return replace(
            self, table=table, method_keys=[key for key in self.method_keys if key in table.methods]
        ).overall_means

    @cached_property
    def _signed_means(self) -> pd.DataFrame:
        """`parent_means` of the fair methods, negated if lower scores are better."""
        return self.table.metric.sign * self.parent_means[self.fair_keys]

    @property
    def counts_parents(self) -> bool:
        """Whether any two datasets have the same parent."""
        return len(self.parent_means) < len(self.datasets)

    @cached_property
    def overall_means(self) -> pd.Series:
        """Each method's mean over the parents."""
        return compute_column_means(self.parent_means)

    @cached_property
    def fair_keys(self) -> list[str]:
        """The methods that no test score picked, best mean first. Only these are ranked and tested."""
        keys = [key for key in self.method_keys if not self.table.methods[key].picked_by_test]
        return sorted(keys, key=lambda key: -self.table.metric.sign * self.overall_means[key])

    @property
    def test_picked_keys(self) -> list[str]:
        """The methods whose models are picked by test score."""
        return [key for key in self.method_keys if key not in self.fair_keys]

    @property
    def baseline(self) -> str:
        """The key of the method that the other methods are tested against."""
        if self.table.resolution.baseline in self.fair_keys:
            return self.table.resolution.baseline
        return choose_default_baseline(
            [self.table.methods[key] for key in self.method_keys if key in self.fair_keys]
        ).key

    @property
    def non_baseline_keys(self) -> list[str]:
        """`fair_keys` without the baseline."""
        baseline = self.baseline
        return [key for key in self.fair_keys if key != baseline]

    @property
    def is_ranked(self) -> bool:
        """Whether there are at least two datasets and two fair methods."""
        return len(self.datasets) > 1 and len(self.fair_keys) > 1

    @property
    def is_tested(self) -> bool:
        """Whether the methods are ranked, and there are enough parents for a test."""
        return self.is_ranked and len(self.parent_means) >= statistics.MIN_DATASET_COUNT

    @cached_property
    def by_group(self) -> list[ComparisonSet]:
        """This comparison, followed by its two-class and its multi-class part if it has both."""
        parts = [self]
        for group, datasets in self.table.split_by_group(self.datasets).items():
            if group != "all":
                splits = frozenset(split for split in self.splits if split[0] in datasets)
                parts.append(replace(self, splits=splits, group=group))
        return parts

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """The wins and Wilcoxon's test for every pair of fair methods, with the better one as `first`."""
        pairs = statistics.compare_pairs(self._signed_means)
        return pairs.assign(difference=self.table.metric.sign * pairs["difference"] + 0.0)

    @cached_property
    def _repeat_counts(self) -> pd.DataFrame:
        return self.scores.groupby(level="dataset").count()

    def format_repeats(self, key: str) -> str:
        """Return the range of the repeat counts of the method `key`, such as "1 to 5"."""
        return format_repeat_range(self._repeat_counts[key])

    def compute_contrast(self, first: str, second: str) -> Contrast:
        """Compare the method `first` with `second`. The p-value is corrected over all pairs."""
        differences = statistics.compute_differences(self.parent_means, first, second)
        mean = statistics.count_wins(differences).difference
        low, high = statistics.compute_bootstrap_interval(differences)
        _, wins, ties, losses = statistics.count_wins(self.table.metric.sign * differences)
        pair = self.pairs[self.pairs[["first", "second"]].isin([first, second]).all(axis=1)]
        return Contrast(mean, low, high, wins, ties, losses, pair["p_holm"].iloc[0])

    def get_corrected_p_value(self, first: str, second: str) -> float:
        """Return Wilcoxon's p-value for the methods `first` and `second`, after Holm's correction.

        A comparison with the baseline is corrected over those comparisons, and any other over all pairs.
        """
        if self.baseline not in (first, second):
            return self.compute_contrast(first, second).p_holm
        return float(self.baseline_tests["p_holm_baseline"][second if first == self.baseline else first])

    def find_rank_test_reversal(self, first: str, second: str) -> str | None:
        """Return whichever of `first` and `second` Wilcoxon's test favours, if it lacks the better mean."""
        differences = self.table.metric.sign * statistics.compute_differences(
            self.parent_means, first, second
        )
        direction = statistics.compute_rank_sum_sign(differences)
        if direction == 0 or direction * statistics.count_wins(differences).difference > 0:
            return None
        return first if direction > 0 else second

    @cached_property
    def baseline_tests(self) -> pd.DataFrame:
        """A row per method in `non_baseline_keys`. `p_holm_baseline` is corrected over these rows only."""
        signed_means, rows = self._signed_means, []
        for key in self.non_baseline_keys:
            differences = statistics.compute_differences(signed_means, key, self.baseline)
            posterior = statistics.run_bayesian_signed_rank_test(differences, self.table.selection.rope)
            rows.append(
                [
                    *self.compute_contrast(key, self.baseline),
                    statistics.compute_wilcoxon_p_value(differences),
                    *posterior,
                ]
            )
        names = [*Contrast._fields, "p", *statistics.Posterior._fields]
        values = np.array(rows, np.float64).reshape(-1, len(names))
        corrected = statistics.apply_holm_correction(values[:, names.index("p")])
        return pd.DataFrame(
            np.column_stack([values, corrected]), self.non_baseline_keys, [*names, "p_holm_baseline"]
        )

    @cached_property
    def standings(self) -> pd.DataFrame:
        """A row per method, the fair ones first, with its `mean`, its `rank` and its `baseline_tests`."""
        ranks = statistics.compute_average_ranks(self._signed_means)
        frame = self.baseline_tests.reindex(pd.Index(self.fair_keys + self.test_picked_keys, name="method"))
        return frame.assign(mean=self.overall_means, rank=ranks)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row per method, as in `tables/ranking.csv`. Only fair methods have ranks and tests."""
        keys, friedman = self.standings.index, statistics.run_friedman_test(self._signed_means)
        is_fair = keys.isin(self.fair_keys)
        return self.standings.assign(
            picked_by_test=~is_fair,
            repeats=[self.format_repeats(key) for key in keys],
            seconds=self.table.seconds.loc[self.datasets].sum(),
            p_friedman=np.where(is_fair, friedman.p, np.nan),
            friedman_statistic=np.where(is_fair, friedman.statistic, np.nan),
            baseline=self.baseline,
            rope=float(self.table.selection.rope),
            splits=self.split_counts[0],
        )[_RANKING_COLUMNS]


def find_comparisons(table: ScoreTable) -> list[ComparisonSet]:
    """Return the main comparison of `table`, then one for each set of splits that other methods have.

    The main comparison has as many datasets as the methods that the user named allow.
    """
    splits_by_key = {key: table.get_scored_splits(key) for key in table.methods}
    fair_keys = [key for key, method in table.methods.items() if not method.picked_by_test]
    if not fair_keys:
        return []

    def build_comparison(splits: Splits, partial: tuple[str, ...] = ()) -> ComparisonSet:
        return ComparisonSet(
            table, splits, [key for key in splits_by_key if splits_by_key[key] >= splits], partial
        )

    def intersect_splits(keys: list[str]) -> Splits:
        return frozenset.intersection(*(splits_by_key[key] for key in keys))

    # The methods that the user named belong in the main comparison, even if it then has fewer datasets.
    required = fair_keys if table.resolution.named else []
    if table.chosen_baseline:
        required = [*required, table.chosen_baseline]
    candidates = dict.fromkeys(intersect_splits([key, *required]) or splits_by_key[key] for key in fair_keys)

    def get_priority(candidate: ComparisonSet) -> tuple[int, ...]:
        keys = set(candidate.method_keys).intersection(fair_keys)
        return (
            len(keys) > 1,
            set(required) <= keys,
            not keys.isdisjoint(table.user_method_keys),
            len(candidate.datasets),
            len(candidate.splits),
            len(keys),
        )

    main = max(map(build_comparison, candidates), key=get_priority)
    subsets: dict[Splits, list[str]] = {}
    for key in fair_keys:
        if key not in main.method_keys:
            subsets.setdefault(splits_by_key[key] & main.splits or splits_by_key[key], []).append(key)
    subset_comparisons = [build_comparison(splits, tuple(keys)) for splits, keys in subsets.items()]
    return [main, *sorted(subset_comparisons, key=lambda other: -len(other.datasets))]


def build_ranking_frame(comparisons: list[ComparisonSet]) -> pd.DataFrame:
    """Return the rows of `tables/ranking.csv` for `comparisons` and their dataset groups."""
    return _stack_frames(comparisons, lambda comparison: comparison.ranking.reset_index())


def build_sweep_frame(comparisons: list[ComparisonSet]) -> pd.DataFrame:
    """Return the rows of `tables/sweep.csv`: the main columns of the ranking at each level."""
    if not comparisons:
        return pd.DataFrame()
    first = comparisons[0]  # all levels have the same methods and datasets
    frame = pd.concat(
        {part.level: part.standings.loc[first.method_keys] for part in comparisons}, names=[LEVEL]
    )
    baselines = np.repeat([part.baseline for part in comparisons], len(first.method_keys))
    return frame.reset_index().assign(baseline=baselines, datasets=len(first.datasets))[_SWEEP_COLUMNS]


def build_sweep_dataset_frame(comparisons: list[ComparisonSet]) -> pd.DataFrame:
    """Return `tables/sweep_datasets.csv`: a row for each dataset and level, and a column for each method."""
    if not comparisons:
        return pd.DataFrame()
    means = pd.concat({part.level: part.dataset_means for part in comparisons}, names=[LEVEL])
    return means.swaplevel().loc[comparisons[0].datasets].reset_index()


def build_pairs_frame(comparisons: list[ComparisonSet]) -> pd.DataFrame:
    """Return the rows of `tables/pairs.csv` for `comparisons` and their dataset groups."""

    def build_pairs(comparison: ComparisonSet) -> pd.DataFrame:
        sides = ("first", "second")
        return comparison.pairs.assign(
            **{f"{side}_repeats": comparison.pairs[side].map(comparison.format_repeats) for side in sides}
        )

    return _stack_frames(
        [comparison for comparison in comparisons if len(comparison.fair_keys) > 1], build_pairs
    )


def _stack_frames(
    comparisons: list[ComparisonSet], build_frame: Callable[[ComparisonSet], pd.DataFrame]
) -> pd.DataFrame:
    """Concatenate the results of `build_frame` for each of `comparisons` and each dataset group."""
    has_parents = any(comparison.counts_parents for comparison in comparisons)
    frames = {}
    for comparison in comparisons:
        subset = " ".join(comparison.partial_keys) or "main"
        for part in comparison.by_group:
            frame = build_frame(part)
            if has_parents:
                frame = frame.assign(parents=len(part.parent_means))
            frames[subset, part.group, len(part.datasets)] = frame
    names = ["subset", "group", "datasets"]
    return pd.concat(frames, names=names).reset_index(names) if frames else pd.DataFrame()
