"""Add the days between a row's dates as features, which stay valid for dates after the training period."""

from collections.abc import Mapping

import numpy as np

from sigtron_bench.preprocessing.dates import compute_days_between
from sigtron_bench.preprocessing.encoders import DateDifference, DateEncoder, Encoder, compute_median
from sigtron_bench.preprocessing.matching import TableRows
from sigtron_bench.preprocessing.outliers import fit_tails

_MAX_START_COLUMNS = 3  # per date column, so that the feature count is linear in the column count


def add_date_differences(
    training: TableRows, encoders: Mapping[int, Encoder], missing: tuple[str, ...]
) -> dict[int, DateEncoder]:
    """Return the date encoders in `encoders`, each with its differences from other date columns."""
    dates = {
        index: encoder
        for index, encoder in encoders.items()
        if isinstance(encoder, DateEncoder) and not encoder.is_time_of_day
    }
    times = {index: encoder.read(training.get_column(index), missing) for index, encoder in dates.items()}
    names = training.table.layout.names
    for end, starts in _select_start_columns(dates).items():
        differences = []
        for start in starts:
            days = compute_days_between(times[start], times[end])
            days = days[~np.isnan(days)]
            if not days.size or days.min() == days.max():
                continue
            tails = fit_tails(days)
            is_unique = names[start] and names.count(names[start]) == 1
            differences.append(
                DateDifference(
                    column=start,
                    name=names[start] if is_unique else f"column {start + 1}",
                    median=compute_median(days),
                    limits=tails.limits,
                    tail_width=tails.width,
                )
            )
        dates[end] = dates[end].model_copy(update={"differences": tuple(differences)})
    return dates


def _select_start_columns(dates: Mapping[int, DateEncoder]) -> dict[int, list[int]]:
    """Return, for each date column, the columns from which its differences are counted.

    Date columns are sorted by their median, and each counts from up to `_MAX_START_COLUMNS` earlier ones. The
    column of --time counts from all others.
    """
    ordered = sorted((index for index in dates if dates[index].trend), key=lambda index: dates[index].median)
    starts = {index: ordered for index in dates if not dates[index].trend}
    for rank, index in enumerate(ordered):
        starts[index] = ordered[:rank][-_MAX_START_COLUMNS:]
    return starts
