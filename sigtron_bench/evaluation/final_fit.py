"""The search on all rows of a table, whose result is a model to save in place of a test score."""

from typing import cast

from pydantic import FiniteFloat

from sigtron_bench.evaluation.calibration import Platt, Softmax
from sigtron_bench.evaluation.score import DECIMALS
from sigtron_bench.evaluation.search import Search, calibrate, select_candidate
from sigtron_bench.evaluation.selection import HeldOutScores
from sigtron_bench.evaluation.tasks import Tasks
from sigtron_bench.models.base import Model
from sigtron_bench.models.registry import AnySavedForm
from sigtron_bench.records import Record


class FinalFit(Record):
    """The selected candidate fitted to all rows, with its cross-validated scores and its calibration."""

    cv_score: float
    cv_log_loss: float
    threshold: FiniteFloat | None  # with two classes, the score above which a row is positive
    calibration: Platt | Softmax
    form: AnySavedForm


def fit_final(model: Model, tasks: Tasks, search: Search, held_out: HeldOutScores | None = None) -> FinalFit:
    """Select a candidate of `model` by cross-validation as `score_model` does, refit it and calibrate it."""
    selection = select_candidate(model, tasks, search, held_out)
    candidate = search.list_candidates(model)[selection.candidate_index]
    calibration, log_loss = calibrate(model, candidate, selection, tasks)
    return FinalFit(
        cv_score=round(selection.cv_score, DECIMALS),
        cv_log_loss=round(log_loss, DECIMALS),
        threshold=(selection.threshold or 0.0) if tasks.test.class_count == 2 else None,
        calibration=calibration,
        form=cast(AnySavedForm, model.fit(tasks.test.prepared, [candidate]).to_saved_form()),
    )
