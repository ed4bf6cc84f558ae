"""Fit the selected method to all rows, and build the `SavedModel` that `fit` writes."""

import math

import numpy as np
import pandas as pd

from sigtron_bench.analysis.grids import select_grid_model
from sigtron_bench.datasets.dataset import Split
from sigtron_bench.datasets.prepared import load_split
from sigtron_bench.errors import WorkError
from sigtron_bench.evaluation.final_fit import FinalFit
from sigtron_bench.execution.runner import Runner
from sigtron_bench.formatting import format_list
from sigtron_bench.inference.comparison import MethodComparison
from sigtron_bench.inference.explanation import compute_column_effects
from sigtron_bench.inference.model_selection import ModelSelection, select_model
from sigtron_bench.inference.saved_model import SavedModel
from sigtron_bench.preprocessing.preprocessor import Preprocessor
from sigtron_bench.storage.results import Results

_QUANTILES = np.linspace(0, 1, 21)
_VALUES_PER_BATCH = 2**21  # limits the memory that densifying sparse features takes


def build_saved_model(comparison: MethodComparison, selection: ModelSelection, runner: Runner) -> SavedModel:
    """Fit the leading method of `selection` to all rows, and return it with its estimates and warnings.

    The trees replace the leading method if they have the lower log loss on the inner folds.
    """
    method = selection.leading_method
    model, final_fit = _fit_method_to_all_rows(comparison, selection, method, runner)
    if selection.tree_method:
        tree_model, tree_fit = _fit_method_to_all_rows(comparison, selection, selection.tree_method, runner)
        if tree_fit.cv_log_loss < final_fit.cv_log_loss:
            method, model, final_fit = selection.tree_method, tree_model, tree_fit
    saved = SavedModel(
        model=model,
        method=method,
        estimate=selection.estimate_all_metrics(),
        warnings=(
            *selection.list_warnings(),
            *_list_class_warnings(selection, final_fit, comparison.preprocessor),
        ),
        notes=comparison.notes,
        fingerprint=comparison.study.datasets[0].info.fingerprint,
        form=final_fit.form,
        threshold=final_fit.threshold,
        calibration=final_fit.calibration,
        preprocessor=comparison.preprocessor,
    )
    all_rows = load_split(comparison.all_rows.get_split_directory(0))
    if saved.threshold is not None:
        saved = saved.model_copy(update={"training_scores": _compute_score_quantiles(saved, all_rows)})
    if saved.form.get_weights() is None:  # coefficients explain themselves
        saved = saved.model_copy(update={"explanation": compute_column_effects(saved, all_rows)})
    return saved


def _list_class_warnings(
    selection: ModelSelection, final_fit: FinalFit, preprocessor: Preprocessor
) -> list[str]:
    """Return warnings on untested and on uncalibrated classes.

    A class that lies within one group or one time window can't be in both the training and the held-out rows.
    """
    warnings = []
    untested_labels = np.setdiff1d(
        np.arange(selection.test_predictions.class_count), selection.test_predictions.label
    )
    if len(untested_labels):
        warnings.append(
            "No row with "
            f"{format_list(map(preprocessor.describe_class, untested_labels.tolist()), max_items=5)} was "
            "tested. "
            "The estimate says nothing about "
            f"{'that class' if len(untested_labels) == 1 else 'those classes'}."
        )
    if final_fit.calibration.uncalibrated:
        names = format_list(map(preprocessor.describe_class, final_fit.calibration.uncalibrated), max_items=5)
        warnings.append(
            f"The probability of {names} is not calibrated, since no inner fold had such rows both to fit "
            "and to hold out. It follows the model's score, and may be far off."
        )
    return warnings


def _compute_score_quantiles(saved: SavedModel, split: Split) -> tuple[tuple[float, ...], ...]:
    """Return the quantiles of each class's training scores, which bound the reachable thresholds."""
    batch_size = max(_VALUES_PER_BATCH // saved.preprocessor.width, 1)
    batches = (
        np.asarray(split.x_train[start : start + batch_size])
        for start in range(0, len(split.y_train), batch_size)
    )
    scores = np.concatenate([saved.form.compute_scores(x)[:, 0] for x in batches])
    return tuple(tuple(np.quantile(scores[split.y_train == label], _QUANTILES).tolist()) for label in (0, 1))


def _fit_method_to_all_rows(
    comparison: MethodComparison, selection: ModelSelection, method: str, runner: Runner
) -> tuple[str, FinalFit]:
    """Return the name and the final fit of the model of `method` with the best cross-validated score.

    The final fits of the default method and the trees are already in the store. Others are computed here.
    """
    column = selection.table.methods[method]
    names = selection.table.coverage.grids[column.grid] if column.grid else [column.model]
    models = {model.name: model for model in comparison.study.models}
    requests = [comparison.make_final_request(models[name]) for name in names]
    plan = runner.plan(requests)
    if plan.units:
        runner.execute_plan(plan)
    fits = {}
    for request in requests:
        fit = runner.load_final_fit(request)
        if fit is None:
            raise WorkError(f"Fitting {method} to all rows failed, so no model was saved.")
        fits[request.model.name] = fit
    cv_scores = pd.Series({name: fit.cv_score for name, fit in fits.items()})
    winner = select_grid_model(cv_scores, selection.table.manifest)
    return winner, fits[winner]


def restore_model_selection(saved: SavedModel, results: Results) -> ModelSelection | None:
    """Recompute the selection that produced `saved`. Return None if `results` are from another study."""
    if [info.fingerprint for info in results.select_planned().manifest.datasets.values()] != [
        saved.fingerprint
    ]:
        return None
    try:
        selection = select_model(results)
    except WorkError:
        return None
    saved_estimate = saved.estimate.get(selection.metric.name)
    is_same = saved_estimate and math.isclose(selection.estimate.value, saved_estimate.value)
    return (
        selection if is_same and saved.method in (selection.leading_method, selection.tree_method) else None
    )
