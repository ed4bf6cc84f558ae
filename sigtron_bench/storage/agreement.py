"""Compare the scores that two runs have in common."""

from itertools import product

import pandas as pd

from sigtron_bench.evaluation.score import DECIMALS
from sigtron_bench.storage.keys import Keys
from sigtron_bench.storage.manifest import Failure
from sigtron_bench.storage.results import KEY_COLUMNS, Results


def compare_shared_scores(first: Results, second: Results) -> pd.DataFrame:
    """Return a row for each score that both runs have under one key, with the metric that differs most.

    The columns are the key's, `metric`, the values `first` and `second`, and their absolute difference `gap`.
    Each level of a sweep counts as a run.
    """
    parts = [_compare_level_scores(*pair) for pair in _match_levels(first, second)]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def find_unmatched_failures(run: Results, other: Results) -> list[Failure]:
    """Return the failures of `run` for which `other` has a score under the same key, and `run` has none."""
    failures = []
    for left, right in _match_levels(run, other):
        if left.manifest.failures:
            datasets, models = _find_shared_names(left, right)
            unmatched_keys = _collect_score_keys(right) - _collect_score_keys(left)
            failures += [
                failure
                for failure in left.manifest.failures
                if failure.dataset in datasets
                and failure.model in models
                and (failure.dataset, failure.model, failure.repeat) in unmatched_keys
            ]
    return failures


def _collect_score_keys(run: Results) -> set[tuple[object, ...]]:
    return set(run.scores[KEY_COLUMNS].itertuples(index=False, name=None))


def _match_levels(first: Results, second: Results) -> list[tuple[Results, Results]]:
    """Return the pairs of equal levels. A run that is no sweep is paired with every level."""
    pairs = product(
        first.split_by_level().items() or [(None, first)], second.split_by_level().items() or [(None, second)]
    )
    return [
        (left, right)
        for (left_level, left), (right_level, right) in pairs
        if left_level == right_level or None in (left_level, right_level)
    ]


def _find_shared_names(first: Results, second: Results) -> tuple[list[str], list[str]]:
    """Return the datasets and the models whose keys are equal in both runs."""
    left, right = Keys(first.manifest), Keys(second.manifest)
    datasets = [name for name, key in left.datasets.items() if right.datasets.get(name) == key]
    redefined = set(first.manifest.find_redefined_names(second.manifest))
    models = [
        name
        for name, key in left.models.items()
        if right.models.get(name) == key
        and redefined.isdisjoint(first.manifest.models[name].get_own_definitions())
    ]
    return datasets, models


def _compare_level_scores(first: Results, second: Results) -> pd.DataFrame:
    datasets, models = _find_shared_names(first, second)
    second_columns = [metric.column for metric in second.manifest.metrics]
    metrics = [metric.name for metric in first.manifest.metrics if metric.column in second_columns]

    def select_values(run: Results) -> pd.DataFrame:
        scores = run.scores.assign(guided=run.is_guided())
        scores = scores[scores["dataset"].isin(datasets) & scores["model"].isin(models)]
        return scores.set_index([*KEY_COLUMNS, "guided"])[metrics]

    left, right = select_values(first).align(select_values(second), join="inner")
    gaps = (left - right).abs().round(DECIMALS).fillna(-1).to_numpy()  # argmax skips missing metrics
    cells = range(len(gaps)), gaps.argmax(axis=1)
    columns = {
        "metric": left.columns[cells[1]],
        "first": left.to_numpy()[cells],
        "second": right.to_numpy()[cells],
        "gap": gaps[cells],
    }
    return pd.DataFrame(columns, left.index).droplevel("guided").reset_index()
