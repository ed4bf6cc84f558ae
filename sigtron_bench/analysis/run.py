"""The analysis of a run in one metric. Every table, figure and page of a report is a function of it."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from sigtron_bench.analysis.comparisons import ComparisonSet, find_comparisons
from sigtron_bench.analysis.hyperparameters import build_hyperparameter_frame
from sigtron_bench.analysis.imbalance import build_correlation_frame, build_gain_frame
from sigtron_bench.analysis.metric_means import MetricMeans, compute_metric_means
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.selection import DEFAULT_SELECTION, MethodSelection
from sigtron_bench.storage.results import Results


@dataclass(frozen=True)
class RunAnalysis:
    """A run's score tables in one metric, and the sets of scores on which its methods are compared.

    Attributes
    ----------
    results : Results
        The whole run, with all levels of a sweep.
    tables : dict
        The score table of each level of a sweep. A plain run has one, under the key None.
    comparisons : list
        For a plain run, the main comparison and then those of methods that lack some splits. For a sweep, one
        comparison for each level, all with the same methods and splits. Empty if nothing can be compared.
    """

    results: Results
    tables: dict[float | None, ScoreTable]
    comparisons: list[ComparisonSet]

    @property
    def table(self) -> ScoreTable:
        """The score table of the first comparison, or without comparisons that of the first level."""
        return self.comparisons[0].table if self.comparisons else next(iter(self.tables.values()))

    @cached_property
    def gains(self) -> pd.DataFrame:
        """Each method's gain over the baseline on each dataset, with the measures of imbalance."""
        return build_gain_frame(self.table)

    @cached_property
    def correlations(self) -> pd.DataFrame:
        """The correlations of `gains` with the measures of imbalance."""
        return build_correlation_frame(self.table, self.gains)

    @cached_property
    def tuning_comparisons(self) -> list[ComparisonSet]:
        """`comparisons` in the run's `select_by` metric, whichever metric this analysis has."""
        if self.table.metric.name == self.results.manifest.protocol.select_by:
            return self.comparisons
        return analyze_run(self.results, selection=self.table.selection).comparisons

    @property
    def tuning_comparison(self) -> ComparisonSet | None:
        """The main one of `tuning_comparisons`, if there is any."""
        return next(iter(self.tuning_comparisons), None)

    @cached_property
    def hyperparameters(self) -> pd.DataFrame:
        """The values that cross-validation chose most often, by dataset, method and any level."""
        return build_hyperparameter_frame(self.tuning_comparisons, self.results)

    @cached_property
    def means_by_metric(self) -> list[MetricMeans]:
        """The columns of `tables/metrics`: the fair methods' means on the splits of `tuning_comparison`."""
        return compute_metric_means(self.tuning_comparison) if self.tuning_comparison else []


def analyze_run(
    results: Results, metric: str | None = None, selection: MethodSelection = DEFAULT_SELECTION
) -> RunAnalysis:
    """Analyze the methods of `selection` in `metric`, which defaults to the run's `select_by`."""
    metric = metric or results.manifest.protocol.select_by
    if results.manifest.sweep is None:
        table = ScoreTable(results, metric, selection)
        return RunAnalysis(results, {None: table}, find_comparisons(table))
    tables: dict[float | None, ScoreTable] = {
        level: ScoreTable(level_results, metric, selection)
        for level, level_results in results.split_by_level().items()
    }
    return RunAnalysis(results, tables, _find_level_comparisons(tables))


def _find_level_comparisons(tables: dict[float | None, ScoreTable]) -> list[ComparisonSet]:
    """Return a comparison for each level with scores, on the splits and fair methods that all those share."""
    main_by_level = {level: found[0] for level, table in tables.items() if (found := find_comparisons(table))}
    if not main_by_level:
        return []
    splits = frozenset.intersection(*(comparison.splits for comparison in main_by_level.values()))
    scored_tables = [tables[level] for level in main_by_level]
    keys = [
        key
        for key, method in scored_tables[0].methods.items()
        if not method.picked_by_test
        and all(key in table.methods and table.get_scored_splits(key) >= splits for table in scored_tables)
    ]
    if not splits or not keys:
        return []
    return [ComparisonSet(tables[level], splits, keys, level=level) for level in main_by_level]
