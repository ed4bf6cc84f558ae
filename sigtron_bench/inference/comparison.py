"""Define the study that `fit` runs: its methods, its outer folds, and grids that suit the table's size."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from sigtron_bench.datasets.info import DatasetInfo
from sigtron_bench.datasets.prepared import CachedDataset
from sigtron_bench.datasets.user_file import load_for_fit
from sigtron_bench.errors import InputError, format_option
from sigtron_bench.evaluation.score import CALIBRATION
from sigtron_bench.execution.config import Config, load_config
from sigtron_bench.execution.inputs import cache_user_dataset, check_metric, store_for_workers
from sigtron_bench.execution.plan import estimate_search_cost
from sigtron_bench.execution.requests import OutputOptions, Request
from sigtron_bench.execution.study import Study, build_study
from sigtron_bench.models.base import Labels, Model
from sigtron_bench.models.lightgbm import MAX_ROWS_PER_CLASS, TREES, LightgbmModel
from sigtron_bench.models.logistic import CONTROL, get_default_method
from sigtron_bench.models.registry import GRIDS, resolve_models
from sigtron_bench.models.remedies import REMEDIES
from sigtron_bench.models.settings import POWERS_OF_TWO, FocalSettings, SicSettings
from sigtron_bench.preprocessing.preprocessor import Preprocessor

# With a remedy, the models of a grid score nearly alike. So both grids together get the trees' estimated CPU
# time as their budget, within these limits. A grid that the user requests gets a larger budget.
_MIN_GRID_SECONDS, _MAX_GRID_SECONDS = 1, 15
_REQUESTED_GRID_SECONDS = 90
_SUBSAMPLING_NOTE = (
    f"The file is large, so the trees are fitted to at most {MAX_ROWS_PER_CLASS:,} rows of each class, "
    "drawn at random and weighted to make up for the others."
)
# In order of decreasing size. All but the last have loss shapes both near to and far from the logistic loss.
_REDUCED_GRIDS = [
    {
        "sic": SicSettings(alphas=tuple(map(Fraction, alphas.split()))),
        "focal": FocalSettings(pis=pis, gammas=gammas, xis=xis),
    }
    for alphas, pis, gammas, xis in (
        ("0 2/3 4/5 6/7 9/10 11/10 8/7 6/5 4/3 2", (0.1, 0.3, 0.5, 0.7, 0.9), (1, 2, 4), (0, 1)),
        ("0 3/4 9/10 11/10 5/4 2", (0.2, 0.5, 0.8), (1, 2), (0, 1)),
        ("1/2 11/10 2", (0.5, 0.9), (1,), (0, 1)),
        ("3/4", (0.5,), (2,), (1,)),
    )
]


def load_fit_config(config_name: str | None, options: Mapping[str, Any]) -> Config:
    """Return `fit`'s config: `options` override the config `config_name`, which overrides the defaults.

    `options["data"]` must contain exactly one `DataFile`.
    """
    (file,) = options["data"]
    named_options = {"name": f"{file.dataset_name}-fit", **options}
    config = load_config(config_name, named_options, {"extend_lambdas": False})  # `fit` has its own λ grid
    if config.sweep:
        raise InputError("`fit` saves one model, and so takes no sweep. `run` takes one.")
    if config.own_metrics:
        raise InputError("`fit` takes no own_metrics, since it has no intervals for them. `run` takes them.")
    solver = config.solver
    if "warm_start" not in solver.model_fields_set:
        solver = solver.model_copy(update={"warm_start": True})
    return config.model_copy(update={"solver": solver})


@dataclass(frozen=True)
class MethodComparison:
    """The study on the outer folds, and the data from which the final model is fitted."""

    study: Study
    all_rows: CachedDataset  # a single split that trains on all rows
    preprocessor: Preprocessor  # fitted to `all_rows`
    notes: tuple[str, ...]  # describe how the search was reduced
    test_lines: Labels  # the file's line number of each test row, fold by fold

    @property
    def default(self) -> str:
        """The name of the method with which all others are compared."""
        return get_default_method(len(self.all_rows.info.classes))

    @cached_property
    def has_trees(self) -> bool:
        """Whether the study has a nonlinear model that can be saved."""
        return any(model.tags.is_nonlinear and model.tags.can_be_saved for model in self.study.models)

    def iter_initial_requests(self) -> Iterator[Request]:
        """Yield a request for every model and outer fold, and final fits of the default and the trees.

        Those two methods are the likely winners, and fitting them now keeps the workers busy.
        """
        for request in self.study.iter_requests():
            yield request if request.model.tags.grid_values else self.add_row_scores(request)
        trees = get_default_method(len(self.all_rows.info.classes), TREES)
        for model in self.study.models:
            if model.name in (self.default, trees) and model.tags.can_be_saved:
                yield self.make_final_request(model)

    def add_row_scores(self, request: Request) -> Request:
        """Return `request` with the outputs that model selection needs: row scores, and maybe the log loss.

        The log loss decides between the trees and a linear model. With more than two classes, it is also
        required to obtain the test rows' probabilities.
        """
        log_loss = request.model.tags.can_be_saved and (self.has_trees or len(self.all_rows.info.classes) > 2)
        return request._replace(outputs=OutputOptions(row_scores=True, log_loss=log_loss))

    def make_final_request(self, model: Model) -> Request:
        """Return the request that fits `model` to all rows and stores the fitted model."""
        return Request(self.all_rows, model, 0, OutputOptions(fitted_model=True))


def prepare_comparison(config: Config, linear: bool = False) -> MethodComparison:
    """Load the table of `config`, and determine the models and grids. `linear` excludes the trees."""
    loaded, all_rows, preprocessor = load_for_fit(config.data[0], config.seed, may_be_sparse=True)
    dataset = cache_user_dataset(loaded, config)
    check_metric(config, [dataset])
    info = dataset.info
    default = get_default_method(len(info.classes))
    has_requested_models = bool(config.models)
    specs = config.models or _list_default_specs(config, info, linear)
    config = config.model_copy(update={"models": (default, *specs), "repeats": len(info.all_splits)})
    if "lambdas" not in config.model_fields_set:
        config = config.model_copy(update={"lambdas": _make_lambda_grid(all_rows.y_train)})
    config, notes = _reduce_grids(config, info, has_requested_models)
    models = resolve_models(config.model_specs, config)
    nonlinear_names = [model.name for model in models if model.tags.is_nonlinear]
    if linear and nonlinear_names:
        raise InputError(
            f"{nonlinear_names[0]} is not a linear model. Leave out either that or {format_option('linear')}."
        )
    has_trees = any(model.tags.family == TREES for model in models)
    if has_trees and np.bincount(all_rows.y_train).max() > MAX_ROWS_PER_CLASS:
        notes.append(_SUBSAMPLING_NOTE)
    study = replace(build_study(config, models, [dataset], {}), calibration=CALIBRATION)
    cached_all_rows = store_for_workers(replace(loaded, splits=(all_rows,)), config)
    return MethodComparison(
        study, cached_all_rows, preprocessor, tuple(notes), np.concatenate(loaded.test_lines)
    )


def _make_lambda_grid(labels: Labels) -> tuple[float, ...]:
    """Return every second λ of the paper's grid, extended by factors of 4 up to the minority row count.

    The minority rows are all rows outside the largest class, and the curvature of the loss is about their
    number. With a far larger λ, scores grow with the number of training rows, so a calibration from the inner
    folds would not suit the refit.
    """
    lambdas = list(POWERS_OF_TWO[1::2])
    while 4 * lambdas[-1] <= len(labels) - np.bincount(labels).max():
        lambdas.append(4 * lambdas[-1])
    return tuple(lambdas)


def _list_default_specs(config: Config, info: DatasetInfo, linear: bool) -> list[str]:
    """Return the model specs to compare if the user has requested none."""
    class_count = len(info.classes)
    specs = [CONTROL]
    specs += [f"{CONTROL}+{name}" for name, remedy in REMEDIES.items() if not remedy.get_skip_reason(info)]
    specs += [get_default_method(class_count, family) for family in GRIDS]
    if not linear:
        specs.append(get_default_method(class_count, TREES))
    own_losses = [get_default_method(class_count, entry.name) for entry in config.own_losses]
    return [*specs, *config.own_specs, *own_losses]


def _reduce_grids(config: Config, info: DatasetInfo, has_requested_models: bool) -> tuple[Config, list[str]]:
    """Return `config` with the largest SIC and focal grids that fit the CPU budget, and a note on that.

    A grid that the config sets stays unchanged. With `has_requested_models`, the budget is so large that only
    a large table reduces the grids.
    """
    choices = [_replace_unset_grids(config, grids) for grids in _REDUCED_GRIDS]
    budget: float
    if has_requested_models:
        choices = [config, *choices[:-1]]
        budget = _REQUESTED_GRID_SECONDS
    else:
        choices = choices[1:]
        trees = LightgbmModel(TREES)
        budget = min(max(_estimate_cpu_seconds([trees], config, info), _MIN_GRID_SECONDS), _MAX_GRID_SECONDS)
    affordable = (
        choice
        for choice in choices
        if _estimate_cpu_seconds(_list_grid_models(choice), choice, info) <= budget
    )
    reduced = next(affordable, choices[-1])
    reduced_count, full_count = len(_list_grid_models(reduced)), len(_list_grid_models(config))
    if reduced_count == full_count:
        return config, []
    if not has_requested_models:
        note = (
            f"To save time, SIC and focal loss were tried with {reduced_count} of their {full_count} models."
        )
        if config.solver.warm_start:
            note += " The linear models' fits had warm starts."
        return reduced, [note]
    alphas = ", ".join(map(str, reduced.sic.alphas))
    pis = ", ".join(f"{pi:g}" for pi in reduced.focal.pis)
    gammas = ", ".join(f"{gamma:g}" for gamma in reduced.focal.gammas)
    return reduced, [
        f"The file is large, so the grids were thinned from {full_count} models to {reduced_count}: SIC's α "
        "is one of "
        f"{alphas}, and the focal loss has π of {pis} and γ of {gammas}. A config can set other grids."
    ]


def _replace_unset_grids(config: Config, grids: Mapping[str, Any]) -> Config:
    unset = grids.keys() - config.model_fields_set
    return config.model_copy(update={key: grids[key] for key in unset})


def _list_grid_models(config: Config) -> list[Model]:
    return [model for model in resolve_models(config.model_specs, config) if model.tags.family in GRIDS]


def _estimate_cpu_seconds(models: Sequence[Model], config: Config, info: DatasetInfo) -> float:
    """Return the planner's estimate of the CPU time of `models` on all outer folds."""
    costs = [estimate_search_cost(model.bind_dataset(info), info, config.folds) for model in models]
    return config.repeats * sum(cost.fitting_seconds + cost.scoring_seconds for cost in costs)
