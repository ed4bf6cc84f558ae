"""How many of each grid's models reach the paper's two marks, in the published run. It fits nothing."""

import pandas as pd

from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.resources import CATALOG, REFERENCE
from sigtron_bench.storage.result_files import read_results

MARKS = {"all": 78.20, "two": 82.20}


def shares() -> str:
    """As Markdown. For a dataset that wasn't run, every model gets the paper's accuracy of a Max model."""
    table = ScoreTable(read_results(REFERENCE))
    paper = pd.read_csv(CATALOG / "paper_accuracy.csv", index_col="dataset")
    lines = ["| datasets | grid | as run | with the missing datasets |", "|---|---|---:|---:|"]
    for group, mark in MARKS.items():
        papers_rows = paper if group == "all" else paper[paper["group"] == group]
        for name, grid in table.grids.items():
            ours = grid.means[grid.means.index.isin(papers_rows.index)]
            missing = papers_rows.drop(ours.index)[[f"{name}_maxa", f"{name}_max2", f"{name}_maxm"]]
            filled = [((ours.sum() + total) / len(papers_rows) >= mark).mean() for total in missing.sum()]
            as_run = (ours.mean() >= mark).mean()
            lines.append(f"| {group} | {name} | {as_run:.0%} | {min(filled):.0%} to {max(filled):.0%} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(shares())
