"""The paper's bisection on the slope, for several c_II and memories, against classic L-BFGS."""

import json
from collections.abc import Sequence
from fractions import Fraction
from itertools import product

import pandas as pd

from sigtron_bench.execution.config import Config
from sigtron_bench.models.sic import SicLoss
from sigtron_bench.report.figures.side_studies import plot_line_search
from sigtron_bench.report.figures.style import use_figure_style
from sigtron_bench.side_studies.output import list_study_files, write_study
from sigtron_bench.side_studies.scoring import score_models
from sigtron_bench.side_studies.variants import COUNT_NAMES, BisectionVariant, ClassicVariant

# The datasets are small, since thousands of models are fitted to each.
DEFAULT_DATASETS = (
    "breast-cancer-wisc",
    "mammographic",
    "pima",
    "spectf",
    "vertebral-column-3clases",
    "wine",
)
ALPHAS = sorted(1 + Fraction(side, k) for side in (-1, 1) for k in range(1, 7))
C_ALPHA = 1.0
CLASSIC_CURVATURE = 0.9
SOLVER_COLUMNS = ["search", "memory", "curvature"]

# The memory m, and the bisection's c_II or None for the classic search.
type SolverSetting = tuple[int, float | None]


@use_figure_style()
def run_line_search_study(config: Config, settings: Sequence[SolverSetting]) -> str:
    """Score the SIC models with each of the solver's `settings`, write the files, and return a summary."""
    models = _build_models(config, settings)
    solvers = pd.DataFrame(
        [(model.name, model.tags.family, model.solver.memory, model.solver.curvature) for model in models],
        columns=["model", *SOLVER_COLUMNS],
    )
    file_names = list_study_files(config.name, ["line-search", "line-search-by-dataset"], ["line-search"])
    with score_models(config, models, file_names) as scored:
        scores = scored.scores.merge(solvers)
        scores = scores.join(pd.DataFrame(map(json.loads, scores["parameters"])))
        table = _summarize_scores(scores, SOLVER_COLUMNS)
        tables = {
            "line-search": table,
            "line-search-by-dataset": _summarize_scores(scores, ["dataset", *SOLVER_COLUMNS]),
        }
        title = f"{len(ALPHAS) ** 2} SIC models with |c_α| = {C_ALPHA:g} on {scored.describe_scope()}"
        write_study(
            config.run_directory,
            config.name,
            scored.build_record(),
            tables,
            {"line-search": plot_line_search(table, title)},
        )
    return f"{title}\n{table.to_string(index=False, float_format='{:.2f}'.format)}"


def _build_models(config: Config, settings: Sequence[SolverSetting]) -> list[BisectionVariant]:
    models = []
    for memory, bisection_curvature in dict.fromkeys(settings):
        variant_class = BisectionVariant if bisection_curvature else ClassicVariant
        curvature = bisection_curvature or CLASSIC_CURVATURE
        solver = config.solver.model_copy(update={"memory": memory, "curvature": curvature})
        for alpha_pos, alpha_neg in product(ALPHAS, repeat=2):
            name = f"sic:{alpha_pos},{alpha_neg} {variant_class.search_name} m={memory} c_II={curvature}"
            models.append(
                variant_class(name, SicLoss(name, alpha_pos, alpha_neg, C_ALPHA), config.lambdas, solver)
            )
    return models


def _summarize_scores(scores: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    def summarize(group: pd.DataFrame) -> pd.Series:
        accuracy = group.pivot_table("accuracy", index="dataset_name", columns="model")
        by_model = accuracy.mean()
        return pd.Series(
            {
                "mean": by_model.mean(),
                "best": by_model.max(),
                "worst": by_model.min(),
                "top1": accuracy.max(axis=1).mean(),
                "seconds": group["seconds"].sum() / group["repeat"].nunique(),
                **{name: group[name].sum() / group["fits"].sum() for name in COUNT_NAMES},
            }
        )

    # `apply` hides the keys' own columns, of which "dataset" may be one.
    groups = scores.assign(dataset_name=scores["dataset"]).groupby(keys)
    return groups.apply(summarize, include_groups=False).reset_index()
