"""The workflow of `report`: from a run's results to its tables, figures and page."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sigtron_bench.analysis.comparisons import build_ranking_frame, build_sweep_frame, find_comparisons
from sigtron_bench.analysis.published_runs import join_published_scores
from sigtron_bench.analysis.run import RunAnalysis, analyze_run
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.selection import DEFAULT_SELECTION, MethodSelection
from sigtron_bench.analysis.summaries import add_search_markers
from sigtron_bench.errors import InputError, format_option
from sigtron_bench.inference.model_selection import ModelSelection
from sigtron_bench.inference.saved_model import MODEL_NAME, SavedModel, read_model
from sigtron_bench.report.build import write_report
from sigtron_bench.report.figures.saving import start_workers
from sigtron_bench.storage.published_runs import contains_run
from sigtron_bench.storage.results import Results
from sigtron_bench.storage.run_directory import hash_results, load_run
lazy from sigtron_bench.inference.final_model import restore_model_selection
lazy from sigtron_bench.inference.report.page import build_fit_extension


class FinishedReport(NamedTuple):
    """What the page of a written report shows."""

    analysis: RunAnalysis
    fit: tuple[ModelSelection, SavedModel] | None  # None unless the page is about a saved model


def execute_report(
    results: Results,
    output_directory: Path,
    selection: MethodSelection = DEFAULT_SELECTION,
    *,
    source: Path | None = None,
    metric: str | None = None,
    reference: bool = False,
    per_dataset: bool = False,
    figures: bool = True,
    level: float | None = None,
) -> FinishedReport:
    """Write the files of `report` into `output_directory`.

    `source` is the directory from which `results` were read. The other parameters are the command's options.
    """
    check_directory_ownership(output_directory, results, source)
    if level is not None:
        results = results.select_level(level)
    if results.manifest.sweep and (per_dataset or selection.table_metrics):
        raise InputError(
            f"For a sweep, {format_option('per_dataset')} and {format_option('table_metrics')} "
            f"need a {format_option('level')}."
        )
    if reference:
        # Decompressing the published scores releases the GIL, so the imports for drawing run meanwhile.
        with ThreadPoolExecutor(1) as thread:
            future = thread.submit(
                copy_context().run, join_published_scores, results, selection, str(source or "this run")
            )
            if figures and not results.manifest.sweep:
                _prepare_drawing()
        results, selection = future.result()
    fit = extension = None
    if not (reference or metric or selection.has_named_methods or results.manifest.sweep):
        fit = _load_saved_fit(source or output_directory, results, selection)
    if fit:
        results, extension = fit[0].table.results, build_fit_extension(*fit, figures)
    analysis = write_report(
        results,
        output_directory,
        metric,
        per_dataset,
        figures=figures,
        selection=selection,
        extension=extension,
    )
    return FinishedReport(analysis, fit)


def _prepare_drawing() -> None:
    start_workers()
    for module in ("sigtron_bench.report.figures.style", "scipy.stats"):
        import_module(module)


def build_ranking(
    results: Results,
    selection: MethodSelection = DEFAULT_SELECTION,
    *,
    metric: str | None = None,
    reference: bool = False,
) -> pd.DataFrame:
    """Return the rows of `tables/ranking.csv`. `metric` defaults to the run's `select_by`."""
    if reference:
        results, selection = join_published_scores(results, selection, "this run")
    table = ScoreTable(results, metric or results.manifest.protocol.select_by, selection)
    return add_search_markers(build_ranking_frame(find_comparisons(table)), table).reset_index(drop=True)


def build_sweep(
    results: Results, selection: MethodSelection, metric: str | None, reference: bool
) -> pd.DataFrame:
    """Return the rows of `tables/sweep.csv`. `metric` defaults to the run's `select_by`."""
    if reference:
        results, selection = join_published_scores(results, selection, "this run")
    if results.manifest.sweep is None:
        raise InputError("This run is no sweep, so it has no levels.")
    analysis = analyze_run(results, metric, selection)
    return add_search_markers(build_sweep_frame(analysis.comparisons), analysis.table)


def check_directory_ownership(output_directory: Path, results: Results, source: Path | None) -> None:
    """Raise `InputError` if `output_directory` holds another run than `results`, read from `source`."""
    is_source = source is not None and source.resolve() == output_directory.resolve()
    if (
        contains_run(output_directory)
        and not is_source
        and hash_results(load_run(output_directory)) != hash_results(results)
    ):
        raise InputError(
            f"{output_directory} holds another run, whose report would be replaced. "
            f"Choose another {format_option('out')}."
        )


def _load_saved_fit(
    run_directory: Path, results: Results, selection: MethodSelection
) -> tuple[ModelSelection, SavedModel] | None:
    """Return the model in `run_directory` and its selection, if it was saved from `results`."""
    if not (run_directory / MODEL_NAME).exists():
        return None
    saved = read_model(run_directory)
    model_selection = restore_model_selection(saved, results)
    if model_selection is None:
        return None
    table = ScoreTable(model_selection.table.results, model_selection.metric.name, selection)
    return replace(model_selection, table=table), saved
