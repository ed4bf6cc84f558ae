"""The three LIBLINEAR baselines, with `-B 1`, C = 1/λ and every other option at its default."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sigtron_bench.datasets.info import DatasetInfo, Dimensions
from sigtron_bench.models.base import (
    Candidate,
    Capability,
    Fitted,
    Labels,
    Matrix,
    Model,
    ModelTags,
    RowScores,
    TrainingRows,
    get_plain_name,
)
from sigtron_bench.models.c_library import (
    NodeRows,
    format_weight_options,
    load_libc,
    load_library,
    make_silent_printer,
)
from sigtron_bench.models.cost import ModelCost, estimate_row_bytes, estimate_search_seconds
from sigtron_bench.models.family import BaselineFamily
from sigtron_bench.models.hyperplanes import Hyperplanes
from sigtron_bench.models.lambda_grid import EXTENDED_LAMBDAS, extend_lambdas, make_lambda_candidates
from sigtron_bench.records import JsonObject

_SOLVERS = {"logistic": 0, "svm": 3, "l2svm": 2}
_CACHED_BYTES = 6e6


class LiblinearRows(NamedTuple):
    """LIBLINEAR's `problem` struct, and the options for its class weights."""

    struct: Any
    class_count: int
    weight_options: str


@dataclass(frozen=True)
class LiblinearFits(Fitted):
    """Each candidate's weights by column and class, with the classes in LIBLINEAR's order."""

    weights: list[Matrix]
    label_order: Labels
    class_count: int
    candidates: Sequence[Candidate]

    def score_rows(self, held_out: Matrix) -> RowScores:
        """Predict as LIBLINEAR does, which gives a margin of exactly 0 to the second of `label_order`."""
        sign = 1 if self.label_order[0] == 0 else -1  # so that a high score favours label 0
        labels, scores = [], []
        for weights in self.weights:
            margins = held_out @ weights[:-1] + weights[-1]
            winners = (
                (margins[:, 0] <= 0).astype(int) if len(self.label_order) == 2 else margins.argmax(axis=1)
            )
            labels.append(self.label_order[winners])
            scores.append(sign * margins[:, 0])
        return RowScores(np.array(scores) if self.class_count == 2 else None, np.array(labels))

    def to_saved_form(self) -> Hyperplanes:
        """Return the first candidate's hyperplanes, in ascending order of their labels."""
        rows = self.weights[0].T
        if len(self.label_order) == 2:
            rows = np.vstack([rows, -rows])
        rows = rows[np.argsort(self.label_order)]
        if self.class_count == 2:
            rows = rows[:1]
        return Hyperplanes.from_coefficients(self.candidates[0], rows)


@dataclass(frozen=True)
class LiblinearModel(Model):
    """One of LIBLINEAR's solvers: `logistic`, `svm` or `l2svm`."""

    lambdas: tuple[float, ...]
    extends_lambdas: bool = field(default=False, kw_only=True)
    tags = ModelTags("liblinear", can_be_saved=True)

    def get_settings(self) -> JsonObject:
        """Return the settings for the key. The model's name already identifies the solver."""
        settings: JsonObject = {"uses": ["lambdas"]}
        return settings | ({EXTENDED_LAMBDAS: 1} if self.extends_lambdas else {})

    def bind_dataset(self, info: DatasetInfo) -> Model:
        """Return the model with its λ grid extended for the dataset `info`, if it `extends_lambdas`."""
        return replace(self, lambdas=extend_lambdas(self.lambdas, info)) if self.extends_lambdas else self

    def get_candidates(self) -> list[Candidate]:
        """Return a candidate for each λ, the largest first."""
        return make_lambda_candidates(self.lambdas)

    def supports(self, capability: Capability) -> bool:
        """Weights go by `-wi`. In one-vs-all only the positive class is weighted, as in `LinearSVC`."""
        return True

    def prepare(self, rows: TrainingRows) -> LiblinearRows:
        """Convert `rows` to LIBLINEAR's nodes, with a last feature of 1 for the intercept."""
        library = load_library("liblinear")
        if not np.isfinite(rows.x).all():
            raise ValueError("the rows hold NaN or infinity, for which LIBLINEAR would return w = 0")
        count, features = rows.x.shape
        nodes = NodeRows(library.feature_node, count, features + 1)
        nodes.values[:, :features] = rows.x
        nodes.values[:, features] = 1
        struct = nodes.to_problem(library.problem, rows.y)
        struct.n = features + 1
        struct.bias = 1
        return LiblinearRows(struct, rows.class_count, format_weight_options(rows))

    def fit(self, prepared: LiblinearRows, candidates: Sequence[Candidate]) -> LiblinearFits:
        """Call LIBLINEAR once for each candidate, with C = 1/λ."""
        fits = [self.train(prepared, 1 / candidate["lambda"]) for candidate in candidates]
        _, order = fits[0]  # the same in every fit
        return LiblinearFits([weights for weights, _ in fits], order, prepared.class_count, candidates)

    def get_options(self) -> str:
        """Return LIBLINEAR's options, except for C and the class weights."""
        return f"-s {_SOLVERS[get_plain_name(self)]} -B 1"

    def get_printer(self) -> Any:
        """Return the C function that receives LIBLINEAR's output."""
        return make_silent_printer()

    def train(self, prepared: LiblinearRows, cost: float) -> tuple[Matrix, Labels]:
        """Fit with C = `cost`. Return the weights by column and class, and LIBLINEAR's order of labels."""
        library = load_library("liblinear")
        options = library.parameter(f"{self.get_options()} -c {cost!r} {prepared.weight_options} -q")
        library.liblinear.set_print_string_function(self.get_printer())
        load_libc().srand(
            1
        )  # -s 3 shuffles with rand(). This is the state in which the `train` program starts.
        model = library.toPyModel(library.liblinear.train(prepared.struct, options))
        order = np.array(model.get_labels())
        hyperplanes = 1 if len(order) == 2 else len(order)
        weights = np.ctypeslib.as_array(model.w, (prepared.struct.n, hyperplanes))
        return weights.copy(), order  # the model's memory is freed with it

    def estimate_cost(self, size: Dimensions, fold_count: int) -> ModelCost:
        """Estimate the search's cost. With many rows, `svm` reaches its iteration limit, in random order."""
        cache_misses = size.compute_uncached_share(_CACHED_BYTES, bytes_per_value=16)
        if get_plain_name(self) == "svm":
            per_row = 4e-6 + 1.2e-7 * min(size.features, 100) + 7e-5 * cache_misses
        else:
            per_row = 1e-7 * (size.features + 1) * (1 + cache_misses)
        seconds_per_fit = 1e-4 + per_row * size.problem_count * size.train
        seconds = estimate_search_seconds(seconds_per_fit, len(self.lambdas), fold_count)
        return ModelCost(seconds, estimate_row_bytes(size, fold_count))


LIBLINEAR = BaselineFamily(
    LiblinearModel.tags.family,
    {
        "logistic": "logistic regression, by LIBLINEAR",
        "svm": "linear SVM, hinge loss",
        "l2svm": "linear SVM, squared hinge",
    },
    lambda name, settings: LiblinearModel(name, settings.lambdas, extends_lambdas=settings.extend_lambdas),
)
