"""A run's numbers in the layout of the paper's tables."""

import numpy as np
import pandas as pd

from sigtron_bench.analysis.paper_columns import PAPER_COLUMNS, PAPER_MODELS, PAPER_PICKS
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.ties import average_repeats
from sigtron_bench.datasets.info import DatasetInfo, Ratios

_RATIOS = {
    "two": ("rc", "rsc", "rc_train", "rsc_train", "rc_test", "rsc_test"),
    "multi": ("rc", "rsc", "rc_train", "rsc_train"),
}


class PaperLayout:
    """The accuracies of `table` in the paper's twelve columns, with NaN for methods that didn't run.

    A Max column holds the run's best model. Without a complete grid it holds the paper's model, if that ran.
    """

    def __init__(self, table: ScoreTable) -> None:
        self.table = table
        self.models: dict[str, str] = {}  # by the key of each Max column
        columns = {}
        for key in PAPER_COLUMNS:
            if key in table.methods:
                columns[key] = table.per_repeat[key]
                if key in PAPER_MODELS:
                    self.models[key] = table.methods[key].model
            elif key in PAPER_MODELS and _lacks_grid(table, key) and PAPER_MODELS[key] in table.model_scores:
                columns[key] = table.model_scores[PAPER_MODELS[key]]
                self.models[key] = PAPER_MODELS[key]
        self.per_repeat = pd.DataFrame(columns).reindex(columns=list(PAPER_COLUMNS))
        self.accuracy = average_repeats(self.per_repeat).dropna(how="all").sort_index()

    def list_datasets(self, group: str) -> list[str]:
        """Return the datasets of `group` that have a score in any column."""
        return self.table.filter_by_group(group, list(self.accuracy.index))

    def compute_group_means(self) -> pd.DataFrame:
        """Return the rows two, multi and all. Each column's mean is over the datasets that it has."""
        means = {
            group: self.accuracy.loc[self.list_datasets(group)].mean() for group in ("two", "multi", "all")
        }
        return pd.DataFrame(means).T

    def compute_seconds(self) -> pd.Series:
        """Return each column's CPU seconds for one repeat: of one model, or for TOP1 of the whole grid."""
        seconds = self.table.seconds.sum(min_count=1).reindex(list(PAPER_COLUMNS))
        scores = self.table.results.scores
        for key, model in self.models.items():
            model_seconds = scores[scores["model"] == model].groupby("dataset")["seconds"].mean()
            seconds[key] = model_seconds[self.accuracy[key].dropna().index].sum()
        return seconds

    def build_summary_frame(self) -> pd.DataFrame:
        """Return `paper_layout_summary.csv`. Its columns mix names and numbers, so all cells are text."""

        def format_numbers(numbers: pd.Series) -> pd.Series:
            return numbers.dropna().map("{:.6g}".format)

        rows = {str(group): format_numbers(means) for group, means in self.compute_group_means().iterrows()}
        rows["model"] = pd.Series(self.models, dtype=object)
        rows["seconds"] = format_numbers(self.compute_seconds())
        rows["datasets"] = format_numbers(self.accuracy.count())
        frame = pd.DataFrame(rows).T.reindex(columns=list(PAPER_COLUMNS))
        return frame.rename_axis("group").reset_index().assign(picked_by_test=self._join_test_picked_keys())

    def build_accuracy_frame(self, group: str) -> pd.DataFrame:
        """Return `paper_layout_accuracy_<group>.csv`."""
        frame = self.accuracy.loc[self.list_datasets(group)].reset_index()
        return frame.assign(picked_by_test=self._join_test_picked_keys())

    def build_sizes_frame(self, group: str) -> pd.DataFrame:
        """Return `paper_layout_datasets_<group>.csv`."""
        infos = self.table.manifest.datasets
        return build_sizes_frame({name: infos[name] for name in self.list_datasets(group)}, group)

    def _join_test_picked_keys(self) -> str:
        return " ".join(key for key in PAPER_COLUMNS if key in self.models or key.endswith("_top1"))


def build_sizes_frame(infos: dict[str, DatasetInfo], group: str) -> pd.DataFrame:
    """Return the sizes and imbalance ratios of the datasets `infos` of `group`.

    A multi-class dataset has each ratio's range over its one-vs-all problems.
    """
    rows = []
    for name, info in infos.items():
        row = {
            "dataset": name,
            "instances": info.train + info.test,
            "train": info.train,
            "test": info.test,
            "dim": info.features,
            "classes": len(info.classes),
        }
        for ratio in _RATIOS[group]:
            lowest, highest = get_ratio_range(getattr(info, ratio))
            row |= {ratio: lowest} if group == "two" else {f"{ratio}_min": lowest, f"{ratio}_max": highest}
        rows.append(row)
    return pd.DataFrame(rows)


def get_ratio_range(ratios: Ratios) -> tuple[float, float]:
    """Return the minimum and maximum of the defined `ratios`, or NaN twice if none is defined."""
    defined = [ratio for ratio in ratios if ratio is not None]
    return min(defined, default=np.nan), max(defined, default=np.nan)


def _lacks_grid(table: ScoreTable, key: str) -> bool:
    family, _ = PAPER_PICKS[key]
    return family not in table.grids
