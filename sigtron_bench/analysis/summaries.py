"""The frames of the CSV files with scores by dataset, their means, and the range of each grid."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.storage.manifest import Manifest


def format_repeat_range(counts: Collection[int]) -> str:
    """Return the range of `counts` as "5" or "1 to 5". A spreadsheet would read "1-5" as a date."""
    if not len(counts):
        return ""
    minimum, maximum = min(counts), max(counts)
    return f"{minimum}" if minimum == maximum else f"{minimum} to {maximum}"


def _get_repeats_by_source(table: ScoreTable) -> dict[str, pd.Series]:
    return {method.source_name: table.repeats[key] for key, method in table.methods.items()}


def _join_test_picked_keys(table: ScoreTable) -> str:
    return " ".join(key for key, method in table.methods.items() if method.picked_by_test)


def add_search_markers(frame: pd.DataFrame, table: ScoreTable) -> pd.DataFrame:
    """Return `frame` with the columns `guided_search` and `warm_start`, where they apply to `table`."""
    if frame.empty:
        return frame
    guided = [method for method in table.methods.values() if method.guided_on]
    if guided and "dataset" in frame:
        by_dataset = [
            " ".join(method.key for method in guided if dataset in method.guided_on)
            for dataset in frame["dataset"]
        ]
        frame = frame.assign(guided_search=by_dataset)
    elif guided:
        frame = frame.assign(guided_search=" ".join(method.key for method in guided))
    return add_warm_start_marker(frame, table.manifest)


def add_warm_start_marker(frame: pd.DataFrame, manifest: Manifest) -> pd.DataFrame:
    """Return `frame` with a column `warm_start` if the run of `manifest` used warm starts."""
    return frame.assign(warm_start=True) if manifest.protocol.solver.warm_start else frame


def build_dataset_frame(table: ScoreTable) -> pd.DataFrame:
    """Return `accuracy.csv`, or the like for the metric of `table`: a row per dataset."""
    repeats = [counts.rename(f"{source}_repeats") for source, counts in _get_repeats_by_source(table).items()]
    frame = pd.concat([table.groups.to_frame("group"), table.means, *repeats], axis=1)
    return frame.rename_axis("dataset").reset_index().assign(picked_by_test=_join_test_picked_keys(table))


def build_summary_frame(table: ScoreTable) -> pd.DataFrame:
    """Return `summary.csv`: each method's mean over the parents that it has, by dataset group."""
    values = table.means
    rows = []
    for group in ("two", "multi", "all"):
        datasets = table.filter_by_group(group, list(values.dropna(how="all").index))
        row = {
            "group": group,
            "datasets": len(datasets),
            **table.parents.average_by_parent(values.loc[datasets]).mean().to_dict(),
        }
        for source, counts in _get_repeats_by_source(table).items():
            present = counts[datasets].loc[lambda count: count > 0]
            row |= {f"{source}_datasets": len(present), f"{source}_repeats": format_repeat_range(present)}
        rows.append(row | {"picked_by_test": _join_test_picked_keys(table)})
    return pd.DataFrame(rows)


def build_grid_frame(table: ScoreTable) -> pd.DataFrame:
    """Return `tables/grids.csv`: by grid and group, the range of its models' means, and TOP1 against CV."""
    rows = []
    for name, grid in table.grids.items():
        cv, top1 = grid.kind.get_method_key("cv"), grid.kind.get_method_key("top1")
        for group, datasets in table.split_by_group(table.list_scored_datasets(cv)).items():
            models = grid.compute_model_means(datasets)
            means = table.parents.average_by_parent(table.means.loc[datasets]).mean()
            rows.append(
                {
                    "grid": name,
                    "group": group,
                    "datasets": len(datasets),
                    "repeats": format_repeat_range(table.repeats[cv][datasets]),
                    "models": len(models),
                    "lowest": models.min(),
                    "highest": models.max(),
                    "best_by_test": grid.select_by_test_score(datasets) if top1 in means else "",
                    "cv": means[cv],
                    "top1_by_test": means.get(top1, np.nan),
                    "top1_above_cv": means.get(top1, np.nan) - means[cv],
                    "seconds_per_model": grid.compute_model_seconds(datasets).mean(),
                }
            )
    return pd.DataFrame(rows)
