"""The workflow of `fit`: from a table to a tested and saved model."""

import logging
from typing import NamedTuple

from sigtron_bench.errors import format_option
from sigtron_bench.execution.config import Config
from sigtron_bench.execution.forecast import ForecastOptions
from sigtron_bench.execution.runner import Workers, open_runner
from sigtron_bench.inference.comparison import MethodComparison, prepare_comparison
from sigtron_bench.inference.final_model import build_saved_model
from sigtron_bench.inference.model_selection import ModelSelection, select_model
from sigtron_bench.inference.prediction_files import HELD_OUT_NAME, write_held_out_predictions
from sigtron_bench.inference.saved_model import MODEL_NAME, SavedModel, write_model
from sigtron_bench.outputs.guard import check_output_directory, guard_outputs
from sigtron_bench.private_storage import open_private_scope
from sigtron_bench.report.contents import FIGURE_EXTENSIONS, add_extensions, list_report_files
from sigtron_bench.storage.run_directory import check_not_locked
from sigtron_bench.workflows.steps import (
    check_run_outputs,
    combine_with_stored,
    fit_missing_scores,
    forecast_requests,
    iter_selected_models,
)
lazy from sigtron_bench.inference.report.page import FIGURE_STEMS, write_fit_report

logger = logging.getLogger(__name__)
_START_AND_REPORT_SECONDS = 8.0


class FinishedFit(NamedTuple):
    """The result of `execute_fit`."""

    selection: ModelSelection
    saved: SavedModel
    problems: list[str]  # messages on the work that failed


@open_private_scope()
def execute_fit(
    config: Config, linear: bool = False, report: bool = True, workers: Workers | None = None
) -> FinishedFit:
    """Test the methods on the outer folds, fit the selected method to all rows, and save it.

    `linear` excludes nonlinear models, and `report` says whether to write the report. `workers` replaces the
    worker processes that `config` specifies.
    """
    check_not_locked(config.run_directory)
    comparison = prepare_comparison(config, linear)
    manifest = combine_with_stored(comparison.study.manifest, config.run_directory)
    report_files = (
        list_report_files(manifest) + add_extensions(FIGURE_STEMS, FIGURE_EXTENSIONS) if report else []
    )
    check_run_outputs(comparison.study, [MODEL_NAME, HELD_OUT_NAME, *report_files])
    with open_runner(comparison.study, workers) as runner:
        results = fit_missing_scores(
            runner, comparison.iter_initial_requests(), _make_forecast_wording(comparison), is_last=False
        )
        # Row scores of a grid are requested only now, for the models that cross-validation selected.
        selected_requests = iter_selected_models(comparison.study, results)
        results = runner.execute_plan(runner.plan(map(comparison.add_row_scores, selected_requests)))
        selection = select_model(results)
        saved = build_saved_model(comparison, selection, runner)
        runner.workers.close()
        check_output_directory(config.run_directory, [MODEL_NAME])
        write_model(config.run_directory, saved)
        with guard_outputs(config.run_directory, [HELD_OUT_NAME]):
            write_held_out_predictions(
                config.run_directory,
                selection.test_predictions,
                comparison.test_lines,
                saved.preprocessor.classes,
            )
        if report:
            write_fit_report(selection, saved, config.run_directory, config.jobs)
    return FinishedFit(selection, saved, runner.problems)


def forecast_fit(config: Config, linear: bool = False) -> str:
    """Return the estimated time and memory of `execute_fit`. This reads the table and fits no model."""
    comparison = prepare_comparison(config, linear)
    for note in comparison.notes:
        logger.info(note)
    return forecast_requests(
        comparison.study, comparison.iter_initial_requests(), _make_forecast_wording(comparison)
    )


def _make_forecast_wording(comparison: MethodComparison) -> ForecastOptions:
    def get_advice(spec: str) -> str:
        if spec == comparison.default:
            return "The other methods are compared with that one."
        # A requested grid is not reduced, so advice to request the other models would increase the time.
        return (
            f"{format_option('models')} says which methods to compare, "
            f"and {format_option('linear')} takes only the linear ones."
        )

    return ForecastOptions(
        "model and outer fold, and then the final model", get_advice, _START_AND_REPORT_SECONDS
    )
