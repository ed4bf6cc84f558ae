"""Compare a run's accuracies with the paper's, on the Delgado datasets that both have."""

import pandas as pd

from sigtron_bench.analysis.paper_columns import PAPER_BASELINES, PAPER_COLUMNS, PAPER_MODELS, PAPER_SUITE
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.summaries import format_repeat_range
from sigtron_bench.resources import CATALOG
from sigtron_bench.storage.results import Results

# The columns that identify a comparison. `picked_in` says whose test scores picked the model: paper or run.
COMPARISON_KEY = ["column", "picked_in", "model"]


def build_paper_score_table(results: Results) -> ScoreTable:
    """Return the accuracies of `results` on only the paper's datasets, so that no other picks a model."""
    infos = results.manifest.datasets
    shared_datasets = [
        name for name in read_paper_accuracy().index if name in infos and infos[name].origin == PAPER_SUITE
    ]
    return ScoreTable(
        Results(results.scores[results.scores["dataset"].isin(shared_datasets)], results.manifest)
    )


def read_paper_accuracy() -> pd.DataFrame:
    """Return the paper's Tables III and IV: each dataset's `group`, and its accuracy in twelve columns."""
    return pd.read_csv(CATALOG / "paper_accuracy.csv", index_col="dataset")


def compute_dataset_differences(results: Results) -> pd.DataFrame:
    """Return `tables/paper_datasets.csv`: the run's and the paper's accuracy by column and dataset.

    A Max column is compared twice: with the model that the paper names, and with the run's best model.
    """
    paper, table = read_paper_accuracy(), build_paper_score_table(results)
    frames = []
    for key in PAPER_COLUMNS:
        ours = {}
        if PAPER_MODELS.get(key, "") in table.model_scores:
            ours["paper", PAPER_MODELS[key]] = table.model_scores[PAPER_MODELS[key]]
        if key in table.methods:
            ours["" if key in PAPER_BASELINES else "run", table.methods[key].model] = table.per_repeat[key]
        for (picked_in, model), per_repeat in ours.items():
            frame = (
                per_repeat.dropna()
                .groupby(level="dataset")
                .agg(repeats="count", ours="mean", lowest="min", highest="max")
                .assign(column=key, picked_in=picked_in, model=model)
            )
            guided_on = () if picked_in else table.methods[key].guided_on
            frame["guided"] = frame.index.isin(guided_on)
            frames.append(frame.join(paper["group"]).join(paper[key].rename("paper")).reset_index())
    if not frames:
        return pd.DataFrame()
    rows = pd.concat(frames, ignore_index=True)
    rows["difference"] = (rows["ours"] - rows["paper"]).round(6)  # the precision of stored scores
    value_columns = ["dataset", "group", "repeats", "paper", "ours", "difference", "lowest", "highest"]
    if rows["guided"].any():
        value_columns.append("guided")
    return rows[[*COMPARISON_KEY, *value_columns]]


def build_comparison_frame(differences: pd.DataFrame) -> pd.DataFrame:
    """Return `tables/paper.csv`: the means of `differences`, over all datasets and over each group."""
    rows = []
    for key, all_rows in differences.groupby(COMPARISON_KEY, sort=False):
        for group in ("all", "two", "multi"):
            part = all_rows if group == "all" else all_rows[all_rows["group"] == group]
            if part.empty:
                continue
            row = dict(zip(COMPARISON_KEY, key, strict=True))
            row |= {"group": group, "datasets": len(part), "repeats": format_repeat_range(part["repeats"])}
            row |= part[["paper", "ours", "difference"]].mean().to_dict()
            row["mean_absolute_difference"] = part["difference"].abs().mean()
            if "guided" in part:
                row["guided"] = int(part["guided"].sum())
            rows.append(row)
    return pd.DataFrame(rows)


def select_paper_models(differences: pd.DataFrame) -> pd.DataFrame:
    """Return `differences` with one comparison per column, which uses the paper's model if that ran."""
    first = differences.groupby("column")["picked_in"].transform("first")
    return differences[differences["picked_in"] == first]


def find_largest_differences(differences: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return the `count` datasets that differ most from the paper, each in its worst column."""
    sorted_rows = select_paper_models(differences).sort_values(
        "difference", key=abs, ascending=False, kind="stable"
    )
    return sorted_rows.drop_duplicates("dataset").head(count)
