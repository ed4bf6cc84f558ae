"""Where each SIC model's boundary lies between the classes of a two-class dataset."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sigtron_bench.datasets.dataset import Dataset
from sigtron_bench.datasets.suites.registry import select_datasets
from sigtron_bench.evaluation.score import DECIMALS
from sigtron_bench.execution.config import Config
from sigtron_bench.functions import boundary_fraction
from sigtron_bench.functions.imbalance import compute_centroids
from sigtron_bench.models.base import Matrix, TrainingRows
from sigtron_bench.models.linear import LinearModel
from sigtron_bench.models.sic import SicLoss, build_sic_losses
from sigtron_bench.report.figures.side_studies import plot_geometry
from sigtron_bench.report.figures.style import use_figure_style
from sigtron_bench.report.text.labels import describe_study_scope
from sigtron_bench.side_studies.output import list_study_files, write_study
from sigtron_bench.side_studies.scoring import require_two_classes, score_models


@use_figure_style()
def run_geometry_study(config: Config) -> str:
    """Score the SIC grid of `config`, write each boundary's measurements, and return a summary."""
    require_two_classes(config)
    models = [LinearModel.from_loss(loss, config) for loss in build_sic_losses(None, config)]
    file_names = list_study_files(
        config.name, ["geometry"], [f"geometry-{name}" for name in select_datasets(config.datasets)]
    )
    with score_models(config, models, file_names) as scored:
        tables = {
            dataset.name: _build_geometry_table(dataset.load(), models, scored.scores)
            for dataset in scored.datasets
        }
        figures = {
            f"geometry-{name}": plot_geometry(table, describe_study_scope([name], config.repeats))
            for name, table in tables.items()
        }
        joined = pd.concat(tables.values())
        write_study(config.run_directory, config.name, scored.build_record(), {"geometry": joined}, figures)
    return "\n".join(_describe_finding(name, table) for name, table in tables.items())


def _build_geometry_table(dataset: Dataset, models: list[LinearModel], scores: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each of `models`, with its measurements on `dataset` averaged over the repeats."""
    dataset_scores = scores[scores["dataset"] == dataset.name].set_index("model")
    rows = pd.DataFrame(_measure_boundaries(dataset, models, dataset_scores))
    keys = ["dataset", "model", "alpha_pos", "alpha_neg"]
    return rows.groupby(keys, sort=False, as_index=False).mean()


def _measure_boundaries(
    dataset: Dataset, models: list[LinearModel], scores: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    """Refit each of `models` with each λ in `scores`, and yield the measurements of its boundary.

    The solver is deterministic, so the refit equals the fit that was scored.
    """
    prepared = models[0].prepare(TrainingRows(dataset.x_train, dataset.y_train, 2))
    test_centroids = np.array(compute_centroids(dataset.x_test, dataset.y_test == 0))
    train_centroids = np.array(compute_centroids(dataset.x_train, dataset.y_train == 0))
    for model in models:
        assert isinstance(model.loss, SicLoss)
        alpha_pos, alpha_neg = float(model.loss.alpha_pos), float(model.loss.alpha_neg)
        for lam, accuracy in scores.loc[[model.name], ["lambda", "accuracy"]].to_numpy():
            fitted = model.fit(prepared, [{"lambda": lam}]).to_saved_form()
            w, b = np.array(fitted.coefficients[0]), fitted.intercepts[0]
            with np.errstate(divide="ignore", invalid="ignore"):  # with w = 0 there is no boundary
                distance_pos, distance_neg = (test_centroids @ w + b) / np.linalg.norm(w)
                train_pos, train_neg = train_centroids @ w + b
                measured = {
                    "fitted_eta": train_pos / (train_pos - train_neg),
                    "distance_pos": distance_pos,
                    "distance_neg": distance_neg,
                    "cos_theta": _compute_cosine(w, test_centroids[0] - test_centroids[1]),
                    "cos_theta_train": _compute_cosine(w, train_centroids[0] - train_centroids[1]),
                }
            yield {
                "dataset": dataset.name,
                "model": model.name,
                "alpha_pos": alpha_pos,
                "alpha_neg": alpha_neg,
                "accuracy": accuracy,
                "eta": boundary_fraction(alpha_pos, alpha_neg, c_alpha=model.loss.c_alpha),
                **measured,
            }


def _compute_cosine(left: Matrix, right: Matrix) -> float:
    return float(left @ right / (np.linalg.norm(left) * np.linalg.norm(right)))


def _format_range_and_mean(values: pd.Series) -> str:
    return f"{values.min():.2f} to {values.max():.2f}, mean {values.mean():.2f}"


def _describe_finding(name: str, table: pd.DataFrame) -> str:
    best = table.loc[table["accuracy"].round(DECIMALS).idxmax()]
    eta_error = (table["fitted_eta"] - table["eta"]).abs().mean()
    with_eta = table[["eta", "accuracy", "fitted_eta"]].corr()["eta"]
    return (
        f"{name}: the best test accuracy is {best['accuracy']:.1f}% at {best['model']}, "
        f"where η = {best['eta']:.3f}.\n"
        f"  cos θ on the test centroids is {_format_range_and_mean(table['cos_theta'])}, "
        f"and on the training centroids {_format_range_and_mean(table['cos_theta_train'])}.\n"
        "  The fitted boundary crosses the segment between the training centroids at a fraction "
        f"that differs from η by {eta_error:.3f} on average.\n"
        f"  Over the grid, η has a correlation of {with_eta['fitted_eta']:.2f} with that fraction, "
        f"and of {with_eta['accuracy']:.2f} with accuracy."
    )
