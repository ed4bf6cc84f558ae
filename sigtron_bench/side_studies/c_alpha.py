"""Accuracy against |c_α| and against α, for the SIC models with α₊ = α₋."""

from collections.abc import Sequence
from itertools import product

import pandas as pd

from sigtron_bench.analysis.side_studies import average_by_c_alpha
from sigtron_bench.datasets.suites.registry import get_catalog_info, select_datasets
from sigtron_bench.execution.config import Config
from sigtron_bench.models.sic import SicLoss
from sigtron_bench.report.figures.side_studies import plot_c_alpha
from sigtron_bench.report.figures.style import use_figure_style
from sigtron_bench.side_studies.output import list_study_files, write_study
from sigtron_bench.side_studies.scoring import score_models
from sigtron_bench.side_studies.variants import BisectionVariant


def list_smallest_datasets(count: int = 60) -> list[str]:
    """Return the `count` datasets with the fewest training rows × features × one-vs-all problems."""

    def get_size(name: str) -> int:
        shape = get_catalog_info(name).dimensions
        return shape.train * shape.features * shape.problem_count

    by_size = sorted(select_datasets(["all"]), key=get_size)
    return sorted(by_size[:count])


@use_figure_style()
def run_c_alpha_study(config: Config, c_alphas: Sequence[float]) -> str:
    """Score each α of `config` with each of `c_alphas`, write the study's files, and return a summary."""
    models, grid_rows = [], []
    for c_alpha, alpha in product(sorted(set(c_alphas)), config.sic.alphas):
        name = f"sic:{alpha},{alpha} c_alpha={c_alpha}"
        models.append(BisectionVariant.from_loss(SicLoss(name, alpha, alpha, c_alpha), config))
        k = float(1 / abs(alpha - 1))
        grid_rows.append({"model": name, "c_alpha": c_alpha, "alpha": str(alpha), "k": k})
    grid = pd.DataFrame(grid_rows)
    keys = ["c_alpha", "alpha", "k"]
    file_names = list_study_files(config.name, ["c-alpha", "c-alpha-by-dataset"], ["c-alpha"])
    with score_models(config, models, file_names) as scored:
        scores = grid.merge(scored.scores)
        by_dataset = scores.groupby([*keys, "dataset"], sort=False, as_index=False)[["accuracy"]].mean()
        table = by_dataset.groupby(keys, sort=False, as_index=False)[["accuracy"]].mean()
        title = f"Mean test accuracy with α₊ = α₋ on {scored.describe_scope()}"
        tables = {"c-alpha": table, "c-alpha-by-dataset": by_dataset}
        write_study(
            config.run_directory,
            config.name,
            scored.build_record(),
            tables,
            {"c-alpha": plot_c_alpha(table, title)},
        )
    means = average_by_c_alpha(table).join(_compute_gaps_to_best(by_dataset)).reset_index()
    return f"{title}\n{means.to_string(index=False, float_format='{:.3f}'.format, na_rep='')}"


def _compute_gaps_to_best(by_dataset: pd.DataFrame) -> pd.DataFrame:
    """Return the mean accuracy gap of each |c_α| to the best |c_α|, with its standard error."""
    means = by_dataset.pivot_table(index="dataset", columns="c_alpha", values="accuracy")
    best_c_alpha = means.mean().idxmax()
    gaps = means.rsub(means[best_c_alpha], axis=0)  # the best |c_α|'s column minus each column
    return pd.DataFrame({"gap to best": gaps.mean(), "its standard error": gaps.sem()})
