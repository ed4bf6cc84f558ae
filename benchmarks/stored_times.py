"""The reference's times for C-SVC, as this machine would take them. Another machine made the reference."""

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import build_tasks, build_warm_model, load
from sigtron_bench.evaluation.search import Search, score_model
from sigtron_bench.storage.results import Results

# Searches of about a minute each, which the forecast's benchmark doesn't judge.
REPEATED = ["ringnorm", "spambase", "waveform-noise"]


def load_exhaustive_scores(reference: Results) -> pd.DataFrame:
    """Their seconds are scaled by how long a few of those searches take here."""
    scores = reference.scores[~reference.is_guided()].query("model == 'csvc'")
    stored = scores.query("repeat == 0").set_index("dataset").loc[REPEATED, "seconds"].sum()
    model = build_warm_model("csvc")
    with threadpool_limits(1):
        here = sum(score_model(model, build_tasks(model, data), Search()).seconds for data in load(REPEATED))
    print(f"This machine takes {here / stored:.2f} times as long for C-SVC as the reference's did")
    return scores.assign(seconds=scores["seconds"] * here / stored)
