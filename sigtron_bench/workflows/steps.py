"""The steps that the workflows of `run` and `fit` share."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from sigtron_bench.analysis.pooled_predictions import get_models_by_method
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.errors import InputError, format_option, group_names_by_cause
from sigtron_bench.execution.forecast import ForecastOptions, format_forecast
from sigtron_bench.execution.plan import make_plan
from sigtron_bench.execution.requests import Request
from sigtron_bench.execution.runner import Runner
from sigtron_bench.execution.study import Study
from sigtron_bench.formatting import format_list
from sigtron_bench.models.base import get_spec
from sigtron_bench.outputs.guard import check_output_directory
from sigtron_bench.storage.manifest import Manifest, combine_manifests
from sigtron_bench.storage.result_files import read_manifest
from sigtron_bench.storage.results import LEVEL, Results
from sigtron_bench.storage.run_directory import RUN_FILE_NAMES, open_store_copy
from sigtron_bench.storage.store import Store

logger = logging.getLogger(__name__)


def check_run_outputs(study: Study, other_names: Iterable[str] = ()) -> None:
    """Raise `InputError` if the run's own files or `other_names` would replace a user's file or an input."""
    sources = (
        source for file in study.config.data for source in (file.path, file.test, *chain(*file.splits))
    )
    input_paths = [source.expanduser() for source in sources if isinstance(source, Path)]
    check_output_directory(study.config.run_directory, [*RUN_FILE_NAMES, *other_names], input_paths)


def combine_with_stored(manifest: Manifest, run_directory: Path) -> Manifest:
    """Return `manifest` with the models and datasets that the run in `run_directory` adds to its report."""
    with suppress(InputError):  # there is no run, or `lock_run_directory` reports the error
        if (stored := read_manifest(run_directory)).protocol == manifest.protocol:
            return combine_manifests(stored, manifest)
    return manifest


def forecast_requests(study: Study, requests: Iterable[Request], forecast_options: ForecastOptions) -> str:
    """Return the forecast for `requests`, without changing the run directory."""
    with open_store_copy(study.config.run_directory) as store:
        _warn_of_code_changes(study, store)
        return format_forecast(study, make_plan(study, requests, store), forecast_options)


def fit_missing_scores(
    runner: Runner, requests: Iterable[Request], forecast_options: ForecastOptions, is_last: bool = True
) -> Results:
    """Log the forecast, fit the missing `requests`, and log what else the run directory contains.

    `is_last` is as for `Runner.execute_plan`.
    """
    _warn_of_code_changes(runner.study, runner.store)
    plan = runner.plan(requests)
    logger.info(format_forecast(runner.study, plan, forecast_options))
    results = runner.execute_plan(plan, is_last)
    if (hidden_count := runner.store.count_scores() - _count_distinct_scores(results)) > 0:
        logger.info(
            f"{hidden_count:,} stored scores come from other data or settings, and are left out. "
            "They are kept, and come back if you run with those again."
        )
    if _count_distinct_scores(results) > plan.requested_count:
        run_directory = runner.study.config.run_directory
        logger.info(
            f"The tables include what earlier runs put into {run_directory}. "
            f"A new {format_option('out')} starts afresh."
        )
    return results


def _count_distinct_scores(results: Results) -> int:
    """Count the scores in `results`. Sweep levels with identical rows count once."""
    if (sweep := results.manifest.sweep) is None:
        return len(results.scores)
    counts = results.scores.groupby([LEVEL, "dataset"]).size().to_dict()
    by_rows = {
        (name, info.fingerprint): counts.get((level.value, name), 0)
        for level in sweep.levels
        for name, info in level.datasets.items()
    }
    return sum(by_rows.values())


def _warn_of_code_changes(study: Study, store: Store) -> None:
    """Warn of own code that is refitted because its evidence changed, although its key did not."""
    versions = store.find_code_versions(study.manifest)
    changed = {
        get_spec(model): format_list(versions[model.name].changes, 4)
        for model in study.models
        if model.name in versions and versions[model.name].changes
    }
    for changes, specs in group_names_by_cause(changed).items():
        logger.warning(f"Fitting {format_list(specs, 4)} again, because of a change in {changes}.")


def iter_selected_models(study: Study, results: Results) -> Iterator[Request]:
    """Yield a request for each method's model on each split.

    For a grid, that is the cross-validated choice.
    """
    if study.levels:
        for level in study.levels.datasets:
            yield from iter_selected_models(study.select_level(level), results.select_level(level))
        return
    if results.scores.empty:
        return
    table = ScoreTable(results.select_planned())
    models = {model.name: model for model in study.models}
    for dataset in study.datasets:
        by_method = get_models_by_method(table, dataset.name).values()
        selected = {(name, repeat) for by_split in by_method for repeat, name in enumerate(by_split)}
        for name, repeat in sorted(selected):
            yield Request(dataset, models[name], repeat)
