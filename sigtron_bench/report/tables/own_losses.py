"""The table of the user's own losses."""

import math

import pandas as pd

from sigtron_bench.analysis.own_losses import build_own_loss_frame
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.models.loss import FITS, UNCONVERGED_FITS
from sigtron_bench.models.spec import format_remedy_suffix
from sigtron_bench.report.tables.text_table import Cell, TextTable, build_number_cell
from sigtron_bench.report.text.labels import format_number
from sigtron_bench.storage.manifest import ModelInfo


def build_own_losses_table(table: ScoreTable) -> TextTable | None:
    """Return each own loss's convexity and its fits at the iteration limit, or None if there is none."""
    frame = build_own_loss_frame(table)
    if frame.empty:
        return None
    uses_solver = frame[FITS].any()  # unlike the trees
    rows = []
    for loss, models in frame.groupby("loss", sort=False):
        info = table.manifest.models[models["model"].iloc[0]]
        name = table.names.get_name(str(loss))
        if name == loss:
            name = table.names.get_name(info.family) + format_remedy_suffix(info.remedies)
        rows.append(
            [
                Cell(name),
                Cell(_describe_convexity(models)),
                *(_build_count_cells(models) if uses_solver else []),
            ]
        )
    header, notes = ["loss", "shape"], []
    if uses_solver:
        limit = table.manifest.protocol.solver.max_iter
        header += ["fits", "at the iteration limit"]
        notes.append(
            "A fit is one λ on one fold, for one class against the rest. One that ends at the iteration "
            f"limit of {limit} may be short of its optimum. The config key solver.max_iter raises that limit."
        )
    infos = [table.manifest.models[name] for name in frame["model"]]
    if names := dict.fromkeys(table.names.get_name(info.own_name) for info in infos if _is_normalized(info)):
        notes.append(f"Scaled to the slope of logistic loss, for which λ is meant: {', '.join(names)}.")
    if not frame["convex"].all():
        notes.append("Where a loss is not convex, a fit may end at a local minimum.")
    return TextTable(
        "Own losses on the solver" if uses_solver else "Own losses in trees",
        header,
        rows,
        notes,
        text_columns=2,
    )


def _is_normalized(info: ModelInfo) -> bool:
    versions = info.settings.get("method_versions")
    return isinstance(versions, dict) and "normalization" in versions


def _build_count_cells(models: pd.DataFrame) -> list[Cell]:
    fits, stopped_count = int(models[FITS].sum()), int(models[UNCONVERGED_FITS].sum())
    if not fits:
        return [Cell(""), Cell("")]
    share = 100 * stopped_count / fits
    return [
        build_number_cell(fits, f"{fits:,}"),
        build_number_cell(share, f"{stopped_count:,} ({share:.1f}%)"),
    ]


def _describe_convexity(models: pd.DataFrame) -> str:
    not_convex = models[~models["convex"]]
    if not_convex.empty:
        return "convex"
    low, high = not_convex["not_convex_from"].min(), not_convex["not_convex_to"].max()
    text = "not convex"
    if math.isfinite(low) or math.isfinite(high):  # the span may hold convex margins too
        text += f" (concave only {_describe_margins(low, high)})"
    if len(not_convex) < len(models):
        text += f", in {len(not_convex)} of {len(models)} models"
    return text


def _describe_margins(low: float, high: float) -> str:
    if math.isinf(low):
        return f"below the margin {format_number(high, 'g')}"
    if math.isinf(high):
        return f"above the margin {format_number(low, 'g')}"
    return f"between the margins {format_number(low, 'g')} and {format_number(high, 'g')}"
