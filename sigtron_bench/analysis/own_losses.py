"""The shapes of the user's own losses, and the solver's fit counts for them."""

import json

import pandas as pd

from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.models.loss import FITS, UNCONVERGED_FITS
from sigtron_bench.models.loss_shape import LossShape
from sigtron_bench.models.spec import format_remedy_suffix


def get_own_loss_shapes(table: ScoreTable) -> dict[str, LossShape]:
    """Return the loss shape of each model with an own loss that a method of `table` uses, by model name."""
    shown_models = {method.model for method in table.methods.values()}
    for grid in table.grids.values():
        shown_models.update(grid.test.columns)
    models = sorted(table.manifest.models.items(), key=lambda item: (item[1].family, item[1].remedies))
    return {
        name: model.loss_shape
        for name, model in models
        if name in shown_models and model.loss_shape is not None
    }


def group_shapes_by_loss(table: ScoreTable) -> dict[str, dict[str, LossShape]]:
    """Return the shapes by own loss and then by grid point, regardless of learner and remedies."""
    by_loss: dict[str, dict[str, LossShape]] = {}
    for name, shape in get_own_loss_shapes(table).items():
        model = table.manifest.models[name]
        label = (
            table.names.format_grid_point(name) if model.grid_values else table.names.get_name(model.own_name)
        )
        by_loss.setdefault(model.own_name, {})[label] = shape
    return by_loss


def build_own_loss_frame(table: ScoreTable) -> pd.DataFrame:
    """Return `tables/own_losses.csv`: a row per model, with its fits summed over datasets and repeats."""
    shapes, scores = get_own_loss_shapes(table), table.results.scores
    rows = []
    parameters = scores[scores["model"].isin(list(shapes))].groupby("model")["parameters"]
    for name, shape in shapes.items():
        model, span = table.manifest.models[name], shape.not_convex
        counts = [json.loads(text) for text in parameters.get_group(name) if text]
        rows.append(
            {
                "loss": model.family + format_remedy_suffix(model.remedies),
                "model": name,
                "convex": span is None,
                "not_convex_from": None if span is None else _fill_missing_bound(span.low, -float("inf")),
                "not_convex_to": None if span is None else _fill_missing_bound(span.high, float("inf")),
                FITS: sum(count.get(FITS, 0) for count in counts),
                UNCONVERGED_FITS: sum(count.get(UNCONVERGED_FITS, 0) for count in counts),
            }
        )
    return pd.DataFrame(rows)


def _fill_missing_bound(bound: float | None, default: float) -> float:
    return default if bound is None else bound
