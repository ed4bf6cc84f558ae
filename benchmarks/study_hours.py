"""The CPU hours of the preset `workstation` by family, estimated from a sample of the reference's scores.

Within each family, scores are drawn with a probability in proportion to their stored time, and fitted again.
The mean ratio of the new to the stored time then scales the family's stored total. Searches that took longer
than `MAX_STORED_SECONDS` are not drawn, and get the same ratio. No accuracy may change.
"""

import sys

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import build_tasks, check_figure, get_data_options, load
from sigtron_bench.datasets.info import describe_dataset
from sigtron_bench.evaluation.search import Search, score_model
from sigtron_bench.execution.config import load_config
from sigtron_bench.models.registry import resolve_models
from sigtron_bench.resources import REFERENCE
from sigtron_bench.storage.result_files import read_results

MAX_STORED_SECONDS = 40
SAMPLE_SIZES = {"sic": 40, "focal": 40, "logistic-lbfgs": 20, "logistic": 4, "svm": 4, "l2svm": 4, "csvc": 8}
CONFIG = load_config("workstation", get_data_options())


def draw_sample(scores: pd.DataFrame, size: int) -> pd.DataFrame:
    """Draw `size` of `scores` at equal steps of their cumulative stored time, from the quickest up."""
    eligible = scores[scores["seconds"] <= MAX_STORED_SECONDS].sort_values("seconds")
    cumulative = eligible["seconds"].cumsum().to_numpy()
    return eligible.iloc[cumulative.searchsorted((np.arange(size) + 0.5) / size * cumulative[-1])]


def refit_score(stored: dict) -> tuple[float, bool]:
    """Return the new time of the `stored` score over its stored time, and whether its accuracy changed."""
    (data,), (model,) = load([stored["dataset"]]), resolve_models([stored["model"]], CONFIG)
    model = model.bind_dataset(describe_dataset(data))
    model.warm_up()
    with threadpool_limits(1):
        score = score_model(model, build_tasks(model, data, stored["repeat"]), Search())
    return score.seconds / stored["seconds"], score.metrics["accuracy"] != stored["accuracy"]


def main() -> bool:
    scores, rows, changed_count = read_results(REFERENCE).scores, {}, 0
    for family, family_scores in scores.groupby(scores["model"].str.partition(":")[0]):
        sample = draw_sample(family_scores, SAMPLE_SIZES[family])
        ratios, changes = zip(*map(refit_score, sample.to_dict("records")), strict=True)
        stored_hours = family_scores["seconds"].sum() / 3600
        rows[family] = {"stored hours": stored_hours, "hours here": stored_hours * np.mean(ratios)}
        changed_count += sum(changes)
    table = pd.DataFrame(rows).T
    table.loc["all"] = table.sum()
    print(table.round(2).to_string())
    return check_figure("Changed accuracies", changed_count, ceiling=0)


if __name__ == "__main__":
    sys.exit(not main())
