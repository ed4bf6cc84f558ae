"""The data from which `heatmaps.js` draws the page's interactive heatmaps."""

from typing import Any, NamedTuple

import numpy as np

from sigtron_bench.analysis.grids import Grid, compute_color_limits
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.ties import average_repeats
from sigtron_bench.report.text import labels

# The figures' colour map, viridis, at even steps. A report without figures doesn't load matplotlib.
_VIRIDIS = (
    "440154", "48186a", "472d7b", "424086", "3b528b", "33638d", "2c728e", "26828e", "21918c",
    "1fa088", "28ae80", "3fbc73", "5ec962", "84d44b", "addc30", "d8e219", "fde725",
)  # fmt: skip


class View(NamedTuple):
    """An entry of the page's dataset menu: one dataset, or all `datasets` of a `group`."""

    name: str
    group: str
    datasets: list[str]


def build_heatmap_data(table: ScoreTable) -> dict[str, Any]:
    """Return the JSON object that `heatmaps.js` reads, for the grids of `table`."""
    datasets = list(
        table.means[[grid.kind.get_method_key() for grid in table.grids.values()]].dropna(how="all").index
    )
    groups = table.split_by_group(datasets) if len(datasets) > 1 else {}
    views = [
        View(f"{labels.GROUP_NAMES[group]} datasets".capitalize(), group, groups[group]) for group in groups
    ]
    views += [View(name, "all", [name]) for name in sorted(datasets, key=str.casefold)]
    signs = {"test": table.metric.sign, "cv": table.manifest.select_by.sign}
    grids = [_build_grid_data(table, grid, views) for grid in table.grids.values()]
    return {
        "views": [view.name for view in views],
        "groups": len(groups),
        "signs": signs,
        "colours": _interpolate_colours(128),
        "grids": grids,
        "limits": [_find_shared_limits(grids, view_index, signs) for view_index in range(len(views))],
    }


def _find_shared_limits(
    grids: list[dict[str, Any]], view_index: int, signs: dict[str, int]
) -> dict[str, tuple[float, float]]:
    """Return the colour limits that the heatmaps of one view share, for each quantity in `signs`."""
    views = [view for grid in grids if len(grid["axes"]) > 1 and (view := grid["views"][view_index])]
    return {
        quantity: compute_color_limits([view[quantity] for view in views], sign)
        for quantity, sign in signs.items()
        if views
    }


def _interpolate_colours(count: int) -> list[str]:
    stops = np.array([list(bytes.fromhex(colour)) for colour in _VIRIDIS])
    positions = np.linspace(0, len(stops) - 1, count)
    channels = [np.interp(positions, range(len(stops)), channel) for channel in stops.T]
    return ["#" + colour.tobytes().hex() for colour in np.rint(channels).astype(np.uint8).T]


def _build_grid_data(table: ScoreTable, grid: Grid, views: list[View]) -> dict[str, Any]:
    layout = grid.pivot_values(grid.test.columns.to_series())[::-1]  # bottom up, as in the figures
    models = list(layout.to_numpy().ravel())
    by_dataset = {"test": grid.means, "cv": average_repeats(grid.cv), "seconds": grid.mean_seconds}
    by_dataset = {name: frame[models] for name, frame in by_dataset.items()}
    # Most views are one dataset's row, and pandas is slow to select single rows.
    rows = {name: frame.to_numpy().round(5).tolist() for name, frame in by_dataset.items()}
    row_indices = {dataset: row_index for row_index, dataset in enumerate(grid.means.index)}

    def build_view_data(view: View) -> dict[str, Any] | None:
        datasets = [name for name in view.datasets if name in row_indices]
        if not datasets:
            return None
        if len(datasets) == 1:
            cells = {name: values[row_indices[datasets[0]]] for name, values in rows.items()}
        else:
            pooled = {
                name: table.parents.compute_overall_means(by_dataset[name].loc[datasets])
                for name in ("test", "cv")
            }
            pooled["seconds"] = by_dataset["seconds"].loc[datasets].sum()
            cells = {name: values.round(5).tolist() for name, values in pooled.items()}
        return {"scope": labels.describe_grid_scope(table, grid.kind, view.group, datasets), **cells}

    return {
        "name": grid.kind.label,
        "axes": grid.kind.axes,
        "rows": list(layout.index),
        "columns": list(layout.columns),
        "models": list(map(table.names.get_model_name, models)),
        "views": [build_view_data(view) for view in views],
    }
