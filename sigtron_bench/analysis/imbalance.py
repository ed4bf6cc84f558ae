"""Relate each dataset's gain over the baseline to measures of its class imbalance."""

import numpy as np
import pandas as pd
import scipy

from sigtron_bench.analysis.method import Method
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.statistics import MIN_DATASET_COUNT
from sigtron_bench.analysis.summaries import format_repeat_range
from sigtron_bench.analysis.ties import average_repeats
from sigtron_bench.datasets.info import DatasetInfo

MEASURES = ("ratio", "imbalance", "mismatch")


def get_imbalance_measures(table: ScoreTable) -> tuple[str, ...]:
    """Return the paper's two `MEASURES`, and the class ratio too if `table` has methods with remedies."""
    return MEASURES if table.has_remedies else MEASURES[1:]


def _compute_max_factor(ratios: np.ndarray) -> float:
    """Return the largest factor by which one of `ratios` lies above or below 1."""
    valid_ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    return float(np.maximum(valid_ratios, 1 / valid_ratios).max()) if len(valid_ratios) else np.nan


def compute_imbalance(info: DatasetInfo) -> tuple[float, ...]:
    """Return the `MEASURES` of the dataset `info`: r_c, the training r_sc, and the test r_sc over that.

    With more than two classes, each measure is that of the most extreme one-vs-all problem.
    """
    class_ratios, train, test = (
        np.array(ratios, dtype=float) for ratios in (info.rc, info.rsc_train, info.rsc_test)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return tuple(map(_compute_max_factor, (class_ratios, train, test / train)))


def build_gain_frame(table: ScoreTable) -> pd.DataFrame:
    """Return a row per method and dataset with the `MEASURES` and the `gain` over the baseline.

    A gain is positive where the method is better than the baseline.
    """
    baseline = table.gain_baseline
    if not baseline:
        return pd.DataFrame()
    infos = table.manifest.datasets
    measures = pd.DataFrame(map(compute_imbalance, infos.values()), list(infos), list(MEASURES))
    frames = []
    for key, method in table.methods.items():
        if key == baseline or not _is_shown(table, method, table.methods[baseline]):
            continue
        shared = table.select_splits(table.get_scored_splits(key) & table.get_scored_splits(baseline))[
            [key, baseline]
        ]
        means = average_repeats(shared)
        frame = measures.assign(
            method=key,
            group=table.groups,
            repeats=shared[key].groupby(level="dataset").count().reindex(measures.index, fill_value=0),
            gain=table.metric.sign * (means[key] - means[baseline]),
        )
        frames.append(frame.dropna(subset="gain"))
    return pd.concat(frames).rename_axis("dataset").reset_index() if frames else pd.DataFrame()


def _is_shown(table: ScoreTable, method: Method, baseline: Method) -> bool:
    """Return whether `method` is under study, or is the model of `baseline` with at most one remedy.

    Of the methods that test scores pick, only TOP1 is shown, since the paper makes its claim about TOP1.
    """
    if table.is_subject(method):
        return not method.picked_by_test or (method.selection_rule == "top1" and not table.has_remedies)
    return method.base_name == baseline.base_name and len(method.remedies) < 2


def build_correlation_frame(table: ScoreTable, gains: pd.DataFrame) -> pd.DataFrame:
    """Return `tables/imbalance.csv`: Spearman's correlation of `gains` with each measure of imbalance.

    A correlation needs `MIN_DATASET_COUNT` parents.
    """
    if gains.empty or gains["dataset"].nunique() < MIN_DATASET_COUNT:
        return pd.DataFrame()
    rows = []
    for method, method_gains in gains.groupby("method", sort=False):
        picked_by_test = table.methods[str(method)].picked_by_test
        for group, datasets in table.split_by_group(list(method_gains["dataset"])).items():
            for measure in get_imbalance_measures(table):
                selected = method_gains[method_gains["dataset"].isin(datasets)].dropna(subset=measure)
                points = table.parents.average_by_parent(selected.set_index("dataset")[[measure, "gain"]])
                if len(points) < MIN_DATASET_COUNT or points.nunique().min() < 2:
                    continue
                correlation = scipy.stats.spearmanr(points[measure], points["gain"])
                rows.append(
                    {
                        "method": method,
                        "picked_by_test": picked_by_test,
                        "group": group,
                        "datasets": len(selected),
                        "repeats": format_repeat_range(selected["repeats"]),
                        "measure": measure,
                        "spearman": correlation.statistic,
                        "p": np.nan if picked_by_test else correlation.pvalue,
                    }
                )
    return pd.DataFrame(rows)
