"""Select the method that `fit` saves.

The test rows replace the default method only by one that is significantly better. The trees need no
significant lead: they are selected if they have the lower log loss on the inner folds.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sigtron_bench.analysis.bootstrap import Bootstrap
from sigtron_bench.analysis.pooled_predictions import (
    PooledPredictions,
    get_models_by_method,
    pool_predictions,
)
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.errors import WorkError
from sigtron_bench.evaluation.metrics import BALANCED_ACCURACY, Metric, get_builtin_metrics
from sigtron_bench.evaluation.score import CV_LOG_LOSS, Estimate
from sigtron_bench.models.logistic import get_default_method
from sigtron_bench.models.remedies.builtin import THRESHOLD
from sigtron_bench.storage.manifest import ModelInfo
from sigtron_bench.storage.results import Results

_SELECTED_METHOD = "chosen"


@dataclass(frozen=True)
class ModelSelection:
    """The comparison of methods on the pooled test rows of one dataset. The first method is the default."""

    table: ScoreTable
    rows: PooledPredictions
    metric: Metric

    @property
    def default_method(self) -> str:
        """The method that is selected unless another is significantly better."""
        return self.rows.methods[0]

    @cached_property
    def _bootstrap(self) -> Bootstrap:
        return Bootstrap(self.rows)

    @cached_property
    def scores(self) -> dict[str, Estimate]:
        """Each method's estimate in the selection metric, `metric`."""
        return self._bootstrap.estimate_scores(self.metric)

    @cached_property
    def differences(self) -> dict[str, Estimate]:
        """Each other method's difference from the default method, with simultaneous intervals."""
        return self._bootstrap.estimate_differences(self.metric)

    @property
    def better_methods(self) -> list[str]:
        """The methods that are significantly better than the default method, best first."""
        sign = self.metric.sign
        better = [name for name, gap in self.differences.items() if min(sign * gap.low, sign * gap.high) > 0]
        return sorted(better, key=lambda name: -sign * self.differences[name].value)

    @cached_property
    def leading_method(self) -> str:
        """The first of `better_methods` that can be saved, or else the default method."""
        return next(
            (name for name in self.better_methods if self.get_model_info(name).can_be_saved),
            self.default_method,
        )

    def get_model_info(self, method: str) -> ModelInfo:
        """Return the manifest's record of a model of `method`. All models of a grid are of one kind."""
        return self.table.manifest.models[self._models_by_method[method][0]]

    @cached_property
    def tree_method(self) -> str | None:
        """The nonlinear method whose log loss may replace a linear `leading_method`, or None.

        It has the default method's remedies, and is not significantly worse than that method.
        """
        if self.get_model_info(self.leading_method).is_nonlinear:
            return None
        remedies = self.get_model_info(self.default_method).remedies
        sign = self.metric.sign
        for name, gap in self.differences.items():
            info = self.get_model_info(name)
            if info.is_nonlinear and info.can_be_saved and info.remedies == remedies:
                is_worse = max(sign * gap.low, sign * gap.high) < 0
                lacks_log_loss = self._get_log_losses([self.leading_method, name]).isna().any(axis=None)
                return None if is_worse or lacks_log_loss else name
        return None

    @property
    def is_confirmed_by_log_loss(self) -> bool:
        """Whether the trees lead, and also have a lower log loss than the default on every outer split."""
        losses = self._get_log_losses([self.default_method, self.leading_method])
        is_trees = self.get_model_info(self.leading_method).is_nonlinear
        return is_trees and bool((losses[self.leading_method] < losses[self.default_method]).all())

    @cached_property
    def methods_by_split(self) -> list[str]:
        """The method that is selected on each outer split, by the log loss on its training rows."""
        if not self.tree_method:
            return [self.leading_method] * len(self._models_by_method[self.leading_method])
        return self._get_log_losses([self.leading_method, self.tree_method]).idxmin(axis=1).tolist()

    @cached_property
    def test_predictions(self) -> PooledPredictions:
        """The test predictions of `methods_by_split`, on which all estimates of the saved model are based."""
        return self.rows.combine_by_split(self.methods_by_split, _SELECTED_METHOD)

    @cached_property
    def estimate(self) -> Estimate:
        """The estimate of `test_predictions` in the selection metric."""
        return self._estimate_metric(self.metric)

    def estimate_all_metrics(self) -> dict[str, Estimate]:
        """Return the estimate of `test_predictions` in every applicable metric, by metric name."""
        return {
            name: self.estimate if name == self.metric.name else self._estimate_metric(metric)
            for name, metric in get_builtin_metrics(self.table.manifest.protocol.miss_cost).items()
            if self.rows.class_count == 2 or not metric.needs_two_classes
        }

    def _estimate_metric(self, metric: Metric) -> Estimate:
        if not any(
            THRESHOLD.name in self.get_model_info(method).remedies for method in self.methods_by_split
        ):
            return self._test_bootstrap.estimate_scores(metric)[_SELECTED_METHOD]
        tuned_by = self.metric if self.metric.label_formula else BALANCED_ACCURACY
        return self._test_bootstrap.estimate_refit_score(metric, tuned_by)

    @cached_property
    def _test_bootstrap(self) -> Bootstrap:
        return Bootstrap(self.test_predictions)

    def estimate_difference(self, method: str, other: str) -> Estimate:
        """Return the score of `method` minus that of `other`, with a 95% interval.

        If `other` is the default method, the interval is simultaneous over all methods.
        """
        if other == self.default_method:
            return self.differences[method]
        return Bootstrap(self.rows.select_methods([other, method])).estimate_differences(self.metric)[method]

    @cached_property
    def _models_by_method(self) -> dict[str, list[str]]:
        return get_models_by_method(self.table, *self.table.manifest.datasets)

    def _get_log_losses(self, methods: list[str]) -> pd.DataFrame:
        """Return the log losses of `methods` on the inner folds, with one row per outer split."""
        scores = self.table.results.scores.set_index(["repeat", "model"]).reindex(columns=[CV_LOG_LOSS])
        return pd.DataFrame(
            {
                name: scores[CV_LOG_LOSS].loc[[*enumerate(self._models_by_method[name])]].to_numpy()
                for name in methods
            }
        )

    def list_warnings(self) -> tuple[str, ...]:
        """Return the dataset's warnings, plus one if the latest time window scores significantly worse."""
        (info,) = self.table.manifest.datasets.values()
        sign = self.metric.sign
        if info.grouping != "time":
            return info.warnings
        row_count = sum(info.all_splits[-1].test_counts)
        overall = self._test_bootstrap.estimate_scores(self.metric)[_SELECTED_METHOD]
        latest = Bootstrap(self.test_predictions.select_last_rows(row_count)).estimate_scores(self.metric)[
            _SELECTED_METHOD
        ]
        if max(sign * latest.low, sign * latest.high) >= min(sign * overall.low, sign * overall.high):
            return info.warnings
        return (
            *info.warnings,
            f"On the latest {row_count:,} rows the {self.metric.label} is "
            f"{latest.value:.2f}{self.metric.unit}. "
            "The relation between the features and the target seems to drift over time, "
            "so expect less than the estimate on new rows.",
        )


def select_model(results: Results) -> ModelSelection:
    """Compare the methods that the latest run requested, on the single dataset of `results`."""
    results = results.select_planned()
    (dataset,) = results.manifest.datasets
    protocol = results.manifest.protocol
    table = ScoreTable(results, protocol.select_by)
    metric = get_builtin_metrics(protocol.miss_cost)[protocol.select_by]
    default = get_default_method(len(results.manifest.datasets[dataset].classes))
    rows = pool_predictions(table, dataset)
    if rows is None or default not in rows.methods:
        raise WorkError(f"{default} lacks some scores, so there is nothing to measure the other methods by.")
    # A ranking metric can't evaluate a model that predicts only labels.
    probabilities_by_method = zip(rows.methods, rows.probability, strict=True)
    other_methods = [
        name
        for name, probabilities in probabilities_by_method
        if name != default and (metric.label_formula or not np.isnan(probabilities).any())
    ]
    return ModelSelection(table, rows.select_methods([default, *other_methods]), metric)
