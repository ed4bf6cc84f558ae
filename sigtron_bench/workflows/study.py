"""The workflow of `run`: from a config to scores and a report."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sigtron_bench.errors import format_option
from sigtron_bench.execution.config import Config, load_config
from sigtron_bench.execution.data_files import expand_files
from sigtron_bench.execution.forecast import ForecastOptions
from sigtron_bench.execution.requests import OutputOptions
from sigtron_bench.execution.runner import open_runner
from sigtron_bench.execution.study import resolve_study
from sigtron_bench.models.base import get_spec
from sigtron_bench.models.guided_csvc import LIBSVM
from sigtron_bench.models.registry import resolve_models
from sigtron_bench.models.spec import parse_spec
from sigtron_bench.private_storage import open_private_scope
from sigtron_bench.storage.results import Results
from sigtron_bench.storage.run_directory import check_not_locked, hash_results, open_store_copy
from sigtron_bench.storage.store import Store
from sigtron_bench.workflows.steps import (
    check_run_outputs,
    combine_with_stored,
    fit_missing_scores,
    forecast_requests,
    iter_selected_models,
)
lazy from sigtron_bench.analysis.run import RunAnalysis
lazy from sigtron_bench.report.build import write_report
lazy from sigtron_bench.report.contents import list_report_files

_START_AND_REPORT_SECONDS = 1.5
_REPORT_SECONDS_PER_LEVEL = 0.05


class FinishedStudy(NamedTuple):
    """The results of a study, messages on the work that failed, and the analysis of a new report."""

    results: Results
    problems: list[str]
    analysis: RunAnalysis | None


def load_study_config(name_or_file: str | None, options: Mapping[str, Any]) -> Config:
    """Load the config `name_or_file`, or else the preset `quick`, with `options` and with globs expanded."""
    config = load_config(name_or_file or "quick", options)
    config = config.model_copy(update={"data": expand_files(config.data)})
    if name_or_file is None and config.data and "name" not in options:
        # A separate run directory, so that the scores don't mix with those of the preset `quick`.
        name = config.data[0].dataset_name
        if len(config.data) > 1:
            name += f"-and-{len(config.data) - 1}-more"
        return config.model_copy(update={"name": name})
    return config


@open_private_scope()
def execute_study(config: Config, report: bool = True, figures: bool = True) -> FinishedStudy:
    """Load the data of `config`, fit the missing scores, and write the report unless `report` is false."""
    check_not_locked(config.run_directory)
    study = resolve_study(config)
    has_report = report and not config.shard
    manifest = combine_with_stored(study.manifest, config.run_directory)
    check_run_outputs(study, list_report_files(manifest, figures=figures) if has_report else ())
    with open_runner(study) as runner:
        results = fit_missing_scores(runner, study.iter_requests(), _build_forecast_options(config))
        has_groups = [dataset.info.grouping for dataset in study.datasets] == ["group"]
        if has_groups and not config.shard:
            # Intervals that resample groups need to know which rows each method got right.
            selected_requests = iter_selected_models(study, results)
            with_rows = [
                request._replace(outputs=OutputOptions(row_scores=True)) for request in selected_requests
            ]
            results = runner.execute_plan(runner.plan(with_rows))
        runner.workers.close()
        analysis = None
        if has_report:
            analysis = _update_report(results, config.run_directory, runner.store, figures, config.jobs)
    return FinishedStudy(results, runner.problems, analysis)


def forecast_study(config: Config) -> str:
    """Return the forecast for `execute_study(config)`, without downloading or fitting anything."""
    study = resolve_study(config)
    with open_store_copy(config.run_directory) as store:
        study = study.with_stored_dataset_info(store.load_manifest())
    return forecast_requests(study, study.iter_requests(), _build_forecast_options(config))


def _update_report(
    results: Results, run_directory: Path, store: Store, figures: bool, jobs: int | None
) -> RunAnalysis | None:
    """Write the report and return its analysis, or return None if the report is up to date."""
    page = run_directory / "report.html"

    def get_report_state() -> list[Any]:
        """Include the page's modification time, since `report` may have rebuilt it for another metric."""
        written = [
            (run_directory / name).exists() for name in ("accuracy.csv", "summary.csv", "figures", "tables")
        ]
        return [hash_results(results), figures, written, page.stat().st_mtime_ns if page.exists() else None]

    if store.get_note("reported") == get_report_state():
        return None
    analysis = write_report(results, run_directory, figures=figures, jobs=jobs)
    store.set_notes(reported=get_report_state())
    return analysis


def _build_forecast_options(config: Config) -> ForecastOptions:
    overhead_seconds = _START_AND_REPORT_SECONDS + _REPORT_SECONDS_PER_LEVEL * config.level_count
    return ForecastOptions(
        "model, dataset and repeat", partial(_format_exclusion_advice, config), overhead_seconds
    )


def _format_exclusion_advice(config: Config, spec: str) -> str:
    others = [
        other
        for other in dict.fromkeys(config.model_specs)
        if get_spec(resolve_models([other], config)[0]) != spec
    ]
    options = format_option("models", others)
    advice = f"To leave it out, name the others: {options}"
    if parse_spec(spec).head in LIBSVM.descriptions and config.csvc.guided_above is None:
        advice += (
            "\nA config's `csvc.guided_above` makes its search on large data far quicker, as in the preset "
            "workstation. `csvc.max_rows` leaves it out there."
        )
    return advice
