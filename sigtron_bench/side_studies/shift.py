"""Accuracy where the training classes are equal, and the test rows have another share s of positives."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigtron_bench.analysis.statistics import compute_bootstrap_interval
from sigtron_bench.datasets.dataset import Split
from sigtron_bench.datasets.info import DatasetInfo
from sigtron_bench.datasets.prepare import store_dataset
from sigtron_bench.datasets.prepared import CachedDataset
from sigtron_bench.errors import InputError
from sigtron_bench.evaluation.folds import FoldRule
from sigtron_bench.execution.config import Config
from sigtron_bench.formatting import format_list
from sigtron_bench.models.base import Matrix, TrainingRows
from sigtron_bench.models.focal import build_focal_losses
from sigtron_bench.models.logistic import CONTROL, LogisticLoss
from sigtron_bench.models.sic import build_sic_losses
from sigtron_bench.report.figures.style import BLUE, GREEN, GREY, INK, ORANGE, create_figure, use_figure_style
from sigtron_bench.report.text.labels import DAGGER
from sigtron_bench.side_studies.output import list_study_files, write_study
from sigtron_bench.side_studies.scoring import require_two_classes, score_models
from sigtron_bench.side_studies.shift_models import (
    CV_KEYS,
    LAMBDA_KEYS,
    SHARES,
    ShiftModel,
    compute_accuracy_from_rates,
    compute_accuracy_from_scores,
)

logger = logging.getLogger(__name__)
# The limits on the row count of each class.
MIN_TRAINING_ROWS, MIN_TEST_ROWS, MAX_TRAINING_ROWS = 20, 15, 1000
GRIDS = {"sic": "SIC", "focal": "Focal"}
LOGISTIC, LOGISTIC_KNOWN_SHARE = "Logistic regression", "Logistic regression (CV), told s"
THRESHOLD_ONLY, MAJORITY = "Logistic regression, threshold only, told s", "Always the larger class"
DAGGER_NOTE = f"{DAGGER} Picked by test accuracy for each share, which a user cannot do."
# Each method's colour and dashes, in the order of the tables.
METHODS = {
    LOGISTIC: (INK, "-"),
    "SIC (CV)": (BLUE, "-"),
    "Focal (CV)": (ORANGE, "-"),
    THRESHOLD_ONLY: (GREEN, "-."),
    LOGISTIC_KNOWN_SHARE: (INK, "--"),
    "SIC (CV), told s": (BLUE, "--"),
    "Focal (CV), told s": (ORANGE, "--"),
    MAJORITY: (GREY, (0, (5, 1, 1, 1, 1, 1))),
    "SIC TOP1†": (BLUE, ":"),
    "Focal TOP1†": (ORANGE, ":"),
}
# By baseline, the methods whose difference from it gets an interval. The figure shows the first two.
METHODS_BY_BASELINE = {
    LOGISTIC: ["SIC (CV)", "Focal (CV)", "SIC (CV), told s", "SIC TOP1†"],
    LOGISTIC_KNOWN_SHARE: ["SIC (CV), told s", "Focal (CV), told s", "SIC TOP1†", "Focal TOP1†"],
    "Focal (CV), told s": ["SIC (CV), told s"],
    "Focal TOP1†": ["SIC TOP1†"],
}


@use_figure_style()
def run_shift_study(config: Config) -> str:
    """Score the grids of `config` at each share of positives, write the files, and return a summary."""
    require_two_classes(config)
    grids = [*build_sic_losses(None, config), *build_focal_losses(None, config)]
    logistic = ShiftModel(CONTROL, LogisticLoss(CONTROL), config.lambdas, config.solver, moves_threshold=True)
    models = {CONTROL: logistic} | {loss.name: ShiftModel.from_loss(loss, config) for loss in grids}
    file_names = list_study_files(config.name, ["shift", "shift-by-dataset", "shift-differences"], ["shift"])
    with score_models(
        config, list(models.values()), file_names, partial(_balance_datasets, config)
    ) as scored:
        scores = scored.scores.groupby("dataset")
        accuracies = {
            dataset.name: _compute_dataset_accuracies(dataset, models, scores.get_group(dataset.name))
            for dataset in scored.datasets
        }
        by_dataset = pd.concat(accuracies, names=["dataset"])
        means = by_dataset.groupby("method", sort=False).mean()
        differences = pd.DataFrame(_iter_differences(by_dataset))
        tables = {
            "shift": _stack_shares(means),
            "shift-by-dataset": _stack_shares(by_dataset),
            "shift-differences": differences,
        }
        scope = scored.describe_scope()
        title = f"Mean test accuracy at a share s of positives, trained on equal classes: {scope}"
        figure = _plot_study(means, differences, title)
        write_study(config.run_directory, config.name, scored.build_record(), tables, {"shift": figure})
    table = means.rename_axis(index=None, columns="s").to_string(float_format="{:.1f}".format)
    return f"{title}\n{table}\n{DAGGER_NOTE}"


def _balance_datasets(config: Config, datasets: Sequence[CachedDataset]) -> list[CachedDataset]:
    """Return the `datasets` that are large enough, with an undersampled split for each repeat."""
    small_datasets = [dataset.name for dataset in datasets if not is_large_enough(dataset.info)]
    rule = f"Each class needs at least {MIN_TRAINING_ROWS} training rows and {MIN_TEST_ROWS} test rows."
    if len(small_datasets) == len(datasets):
        raise InputError(f"There are too few rows in {format_list(small_datasets, 6)}. {rule}")
    if small_datasets:
        logger.info(f"The study leaves out {format_list(small_datasets, 6)}. {rule}")
    balanced_datasets = []
    for prepared in datasets:
        if prepared.name in small_datasets:
            continue
        dataset = prepared.load()
        splits = [
            undersample_split(dataset.splits[repeat % len(dataset.splits)], config.seed, repeat)
            for repeat in range(config.repeats)
        ]
        balanced_datasets.append(store_dataset(replace(dataset, splits=splits), config.data_dir))
    return balanced_datasets


def is_large_enough(info: DatasetInfo) -> bool:
    """Return whether every split of the dataset `info` has enough training and test rows of each class."""
    return all(
        min(split.train_counts) >= MIN_TRAINING_ROWS and min(split.test_counts) >= MIN_TEST_ROWS
        for split in info.all_splits
    )


def undersample_split(split: Split, seed: int, repeat: int) -> Split:
    """Return `split` with equally many training rows of each class, drawn for `seed` and `repeat`."""
    y = split.y_train
    size = min(*np.bincount(y), MAX_TRAINING_ROWS)
    # RandomState, since numpy promises never to change its stream.
    random = np.random.RandomState(FoldRule(seed=seed, repeat=repeat).generate_seeds(y, 1))
    rows = np.sort(np.hstack([random.permutation(np.flatnonzero(y == label))[:size] for label in (0, 1)]))
    return Split(split.x_train[rows], y[rows], split.x_test, split.y_test)


def _compute_dataset_accuracies(
    dataset: CachedDataset, models: Mapping[str, ShiftModel], scores: pd.DataFrame
) -> pd.DataFrame:
    """Return the accuracies on `dataset` averaged over the repeats, by method and share."""
    splits = dataset.load().splits
    repeats = [
        _evaluate_repeat(split, models, scores[scores["repeat"] == repeat].set_index("model"))
        for repeat, split in enumerate(splits)
    ]
    means = pd.concat(repeats).groupby(level=0).mean()
    for family, label in GRIDS.items():
        means.loc[f"{label} TOP1{DAGGER}"] = means.loc[_list_family_models(family, models)].max()
    means.loc[MAJORITY] = 100 * np.maximum(SHARES, 1 - SHARES)
    return means.loc[list(METHODS)].rename_axis(index="method", columns="share")


def _list_family_models(family: str, models: Mapping[str, ShiftModel]) -> list[str]:
    return [name for name, model in models.items() if model.loss.family == family]


def _evaluate_repeat(split: Split, models: Mapping[str, ShiftModel], scores: pd.DataFrame) -> pd.DataFrame:
    """Return the test accuracy on `split` by share, for every model and every cross-validated method."""
    tp, fp, fn, tn = (scores[[count]].to_numpy() for count in ("tp", "fp", "fn", "tn"))
    test_accuracies = pd.DataFrame(
        compute_accuracy_from_rates(tp / (tp + fn), fp / (fp + tn)), scores.index, SHARES
    )
    parameters = pd.DataFrame(map(json.loads, scores["parameters"]), scores.index)
    logistic = models[CONTROL]
    training = logistic.prepare(TrainingRows(split.x_train, split.y_train, 2))
    test = logistic.prepare_held_out(training, split.x_test)

    @cache
    def refit_and_score(name: str, lam: float) -> Matrix:
        fitted = models[name].fit(training, [{"lambda": lam}])
        test_scores = fitted.score_rows(test).scores
        assert test_scores is not None
        return compute_accuracy_from_scores(test_scores, split.y_test, models[name].thresholds)[0]

    def iter_known_share_accuracies(names: pd.Index) -> Iterator[float]:
        cv, lambdas = (parameters.loc[names, keys].to_numpy() for keys in (CV_KEYS, LAMBDA_KEYS))
        for share, best in enumerate((cv == cv.max(axis=0)).T):
            winners = zip(names[best], lambdas[best, share], strict=True)
            yield float(np.mean([refit_and_score(name, lam)[share] for name, lam in winners]))

    methods = {
        LOGISTIC: test_accuracies.loc[CONTROL].to_numpy(),
        THRESHOLD_ONLY: refit_and_score(CONTROL, scores.loc[CONTROL, "lambda"]),
        LOGISTIC_KNOWN_SHARE: list(iter_known_share_accuracies(pd.Index([CONTROL]))),
    }
    # As in a run's (CV) columns, the models that tie in cross-validation are averaged.
    for family, label in GRIDS.items():
        cv = scores.loc[_list_family_models(family, models), "cv_accuracy"]
        methods[f"{label} (CV)"] = test_accuracies.loc[cv.index[cv == cv.max()]].mean().to_numpy()
        methods[f"{label} (CV), told s"] = list(iter_known_share_accuracies(cv.index))
    return pd.concat([test_accuracies, pd.DataFrame(methods, SHARES).T])


def _iter_differences(by_dataset: pd.DataFrame) -> Iterator[dict[str, object]]:
    for baseline, methods in METHODS_BY_BASELINE.items():
        for method in methods:
            gaps = by_dataset.xs(method, level="method") - by_dataset.xs(baseline, level="method")
            for share, gap in gaps.items():
                low, high = compute_bootstrap_interval(gap.to_numpy())
                yield {
                    "method": method, "baseline": baseline, "share": share, "difference": gap.mean(),
                    "low": low, "high": high, "picked_by_test": DAGGER in method,
                }  # fmt: skip


def _stack_shares(by_share: pd.DataFrame) -> pd.DataFrame:
    table = by_share.stack().rename("accuracy").reset_index()
    return table.assign(picked_by_test=table["method"].str.contains(DAGGER))


def _plot_study(means: pd.DataFrame, differences: pd.DataFrame, title: str) -> Figure:
    figure = create_figure(12, 5.4)
    first, *others = figure.subplots(1, 3, sharex=True)
    for method in METHODS:
        _draw_line(first, method, means.loc[method])
    first.set(title="Accuracy", ylabel="accuracy, %", xticks=SHARES)
    first.set_ylim(bottom=means.drop(MAJORITY).min(axis=None) - 3)  # the majority line falls to 50
    for axes, baseline in zip(others, METHODS_BY_BASELINE, strict=False):
        axes.axhline(0, color=INK, linestyle=METHODS[baseline][1], linewidth=1)
        for method, rows in differences[differences["baseline"] == baseline].groupby("method"):
            _draw_line(axes, str(method), rows["difference"])
            axes.fill_between(SHARES, rows["low"], rows["high"], color=METHODS[method][0], alpha=0.13, lw=0)
        axes.set(title=f"Difference from {baseline[0].lower()}{baseline[1:]}", ylabel="percentage points")
    for axes in figure.axes:
        axes.set_xlabel("share s of positive test rows")
        axes.grid(axis="y", alpha=0.25)
    note = f"Bands are 95% confidence intervals over the datasets. {DAGGER_NOTE}"
    figure.legend(*first.get_legend_handles_labels(), loc="outside lower center", ncols=4, title=note)
    figure.suptitle(title)
    return figure


def _draw_line(axes: Axes, method: str, values: pd.Series) -> None:
    colour, dashes = METHODS[method]
    axes.plot(SHARES, values, color=colour, linestyle=dashes, label=method)
