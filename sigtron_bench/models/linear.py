"""The linear learner: any loss on our solver, fitted one-vs-all in batches."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sigtron_bench.datasets.info import DatasetInfo, Dimensions
from sigtron_bench.models.base import (
    Candidate,
    Fitted,
    Labels,
    Matrix,
    Model,
    ModelTags,
    RowScores,
    TrainingRows,
)
from sigtron_bench.models.cost import ModelCost, estimate_search_seconds
from sigtron_bench.models.hyperplanes import Hyperplanes
from sigtron_bench.models.lambda_grid import (
    EXTENDED_LAMBDAS,
    extend_lambdas,
    make_lambda_candidates,
    make_lambda_path,
)
from sigtron_bench.models.linear_sparse import SolverColumns, compute_sparse_margins, pack_sparse
from sigtron_bench.models.loss import LossModel, MarginLoss
from sigtron_bench.models.settings import ModelSettings, SolverSettings
from sigtron_bench.models.whitening import Whitening, get_dense_features, whiten_rows
from sigtron_bench.preprocessing.sparse import SparseFeatures
from sigtron_bench.records import JsonObject
from sigtron_bench.solver.losses import LOGISTIC_LOSS, Loss
from sigtron_bench.solver.table import LossTable, NonConvexLoss
lazy from sigtron_bench.solver.lbfgs import Fits, Settings, minimize
lazy from sigtron_bench.solver.line_search import Bisection
lazy from sigtron_bench.solver.prediction import find_largest_margins
lazy from sigtron_bench.solver.rows import Rows, pack_blocks, pack_rows

_CACHED_BYTES = 16e6
_RARE_ENTRY_COST = 10  # of a row's rare categories, in dense features


# A dataclass evaluates its annotations, but not an alias's value. Planning a run must not import numba.
type _SolverRows = Rows


@dataclass(frozen=True)
class PackedRows:
    """Training rows in the solver's layout, with what maps its coefficients back to the features."""

    rows: _SolverRows
    positives: Labels  # each problem's positive class
    columns: SolverColumns | None = None  # set for sparse features
    whitening: Whitening | None = None
    # The starting points for non-convex losses, by λ values. A grid's models share them.
    logistic_fits: dict[bytes, Matrix] = field(default_factory=dict)


class PackedHeldOut(NamedTuple):
    """Held-out rows in the solver's padded blocks."""

    blocks: Matrix
    row_count: int


@dataclass(frozen=True)
class LinearFits(Fitted):
    """Linear fits.

    `coefficients` has the shape (candidates, problems, features + 1), with the intercept last.
    """

    coefficients: Matrix
    positives: Labels
    candidates: Sequence[Candidate]
    counts: Mapping[str, int]

    def score_rows(self, held_out: PackedHeldOut | SparseFeatures) -> RowScores:
        """Return the margins of `held_out` for two classes, and else the label with the largest margin."""
        if isinstance(held_out, SparseFeatures):
            return self._score_sparse(held_out)
        winners, margins = find_largest_margins(held_out.blocks, self.coefficients)
        if len(self.positives) > 1:
            return RowScores(
                None, self.positives[winners[:, : held_out.row_count].astype(np.intp)], self.counts
            )
        return RowScores(margins[:, : held_out.row_count], None, self.counts)

    def _score_sparse(self, held_out: SparseFeatures) -> RowScores:
        if len(self.positives) > 1:
            winners = [
                compute_sparse_margins(held_out, by_problem).argmax(axis=1)
                for by_problem in self.coefficients
            ]
            return RowScores(None, self.positives[np.array(winners)], self.counts)
        margins = compute_sparse_margins(held_out, self.coefficients[:, 0])
        return RowScores(np.ascontiguousarray(margins.T, np.float32), None, self.counts)

    def compute_class_scores(self, x: Matrix | SparseFeatures) -> Matrix:
        """Return the first candidate's margins for `x`, without making sparse features dense."""
        if isinstance(x, SparseFeatures):
            return compute_sparse_margins(x, self.coefficients[0])
        return super().compute_class_scores(x)

    def to_saved_form(self) -> Hyperplanes:
        """Return the first candidate's hyperplanes."""
        return Hyperplanes.from_coefficients(self.candidates[0], self.coefficients[0])


@dataclass(frozen=True)
class LinearModel(LossModel):
    """The linear learner, which minimizes a loss with an L2 penalty by L-BFGS, and tunes λ."""

    lambdas: tuple[float, ...]
    solver: SolverSettings
    extends_lambdas: bool = field(default=False, kw_only=True)
    learner_description = "a linear model"
    uses = ("lambdas", "solver")
    precision = np.float32

    @classmethod
    def from_loss(cls, loss: MarginLoss, settings: ModelSettings) -> Self:
        """Return the linear model of `loss`, which has the loss's name."""
        return cls(
            loss.name, loss, settings.lambdas, settings.solver, extends_lambdas=settings.extend_lambdas
        )

    @cached_property
    def tags(self) -> ModelTags:
        """Pruning is off, since it would drop few λ, and smaller batches leave the solver's slots idle."""
        return replace(super().tags, can_be_saved=True, takes_sparse=True, prunes=False)

    def get_method_versions(self) -> JsonObject:
        """Return the loss's versions, and that of the extended λ grid if it is used."""
        return super().get_method_versions() | ({EXTENDED_LAMBDAS: 1} if self.extends_lambdas else {})

    def bind_dataset(self, info: DatasetInfo) -> Model:
        """Return the model for the dataset `info`, with its λ grid extended if it `extends_lambdas`."""
        if self.extends_lambdas and (lambdas := extend_lambdas(self.lambdas, info)) != self.lambdas:
            return replace(self, lambdas=lambdas).bind_dataset(info)
        return super().bind_dataset(info)

    def get_solver_settings(self) -> Settings:
        """Return the config's `[solver]` settings in the solver's form, with the paper's line search."""
        solver = self.solver
        return Settings(
            solver.memory, solver.tol, solver.step_tol, solver.max_iter, Bisection(solver.curvature)
        )

    def get_candidates(self) -> list[Candidate]:
        """Return a candidate for each λ, the largest first."""
        return make_lambda_candidates(self.lambdas)

    def prepare(self, rows: TrainingRows) -> PackedRows:
        """Whiten `rows` if the settings say so, sort them by class, and pack them."""
        dense, whitening = whiten_rows(rows) if self.solver.whiten else (get_dense_features(rows.x), None)
        if isinstance(rows.x, SparseFeatures):
            packed, columns = pack_sparse(rows.x, dense, rows.y, self.precision, rows.sample_weights)
        else:
            packed, columns = pack_rows(dense, rows.y, self.precision, rows.sample_weights), None
        if whitening is not None:
            packed = whitening.add_scales(packed, rows)
        return PackedRows(packed, rows.positive_labels, columns, whitening)

    def prepare_held_out(
        self, prepared: PackedRows, x: Matrix | SparseFeatures
    ) -> PackedHeldOut | SparseFeatures:
        """Pack the rows `x` for scoring. Sparse features stay as they are."""
        if isinstance(x, SparseFeatures):
            return x
        return PackedHeldOut(pack_blocks(x, self.precision), len(x))

    def minimize(self, prepared: PackedRows, candidates: Sequence[Candidate]) -> Fits:
        """Return the fits by candidate and class. `candidates` are reversed, since small λ are slowest."""
        lambdas = np.array([candidate["lambda"] for candidate in reversed(candidates)])
        starts = prepared.rows.class_starts
        loss = self.loss.to_solver_loss(starts[1:] - starts[:-1], prepared.positives)
        if not isinstance(loss, NonConvexLoss):
            return self._solve(prepared, loss, lambdas)
        if (key := lambdas.tobytes()) not in prepared.logistic_fits:
            prepared.logistic_fits[key] = self._solve(prepared, LOGISTIC_LOSS, lambdas).coefficients
        return self._solve(prepared, loss, lambdas, prepared.logistic_fits[key])

    def _solve(
        self, prepared: PackedRows, loss: Loss | LossTable, lambdas: Matrix, starts: Matrix | None = None
    ) -> Fits:
        settings = self._solver_settings
        if self.solver.warm_start and starts is None:
            return _solve_paths(prepared, loss, settings, self.lambdas, lambdas)
        positives = prepared.positives[None].repeat(len(lambdas), axis=0).ravel()
        lambdas = lambdas.repeat(len(prepared.positives))
        return minimize(prepared.rows, loss, positives, lambdas, settings, starts=starts)

    @cached_property
    def _solver_settings(self) -> Settings:
        return self.get_solver_settings()

    def fit(self, prepared: PackedRows, candidates: Sequence[Candidate]) -> LinearFits:
        """Fit all `candidates` and classes in one batch, and map the coefficients back to the features."""
        fits = self.minimize(prepared, candidates)
        by_candidate = fits.coefficients.reshape(len(candidates), len(prepared.positives), -1)[::-1]
        if prepared.whitening is not None:
            by_candidate = prepared.whitening.rotate_back(by_candidate)
        if prepared.columns is not None:
            by_candidate = prepared.columns.to_feature_coefficients(by_candidate)
        return LinearFits(
            np.ascontiguousarray(by_candidate), prepared.positives, candidates, self.count_fits(fits)
        )

    def _estimate_fit_seconds(self, size: Dimensions) -> float:
        """Estimate the time of one λ, at about 32 iterations a problem. Rows beyond the cache are slower."""
        slowdown = 1 + 2 * size.compute_uncached_share(_CACHED_BYTES, bytes_per_value=8)
        features = size.features + _RARE_ENTRY_COST if self.gets_sparse else size.features
        if not self.solver.warm_start:
            per_iteration = 5e-7 + 1.2e-8 * features + 6e-11 * slowdown * size.train * (features + 12)
            return 32 * size.problem_count * per_iteration
        # A path takes more iterations where there are many features, and up to four share each pass.
        iterations = 120 if self.gets_sparse else min(40 + features / 2, 120)
        passes = math.ceil(size.problem_count / 4) * 1.6e-10 * slowdown * size.train * (features + 6)
        return iterations * (passes + size.problem_count * (5e-7 + 1.2e-8 * features)) / len(self.lambdas)

    def estimate_cost(self, size: Dimensions, fold_count: int) -> ModelCost:
        """Estimate the search's cost. Most of its memory holds the packed rows of every fold."""
        lambda_count, seconds_per_fit = len(self.lambdas), self._estimate_fit_seconds(size)
        if self.solver.warm_start:  # the refit follows the path too
            seconds = fold_count * lambda_count * seconds_per_fit
        else:
            seconds = estimate_search_seconds(seconds_per_fit, lambda_count, fold_count)
        row_bytes = 8 * (size.features + 3) * (fold_count + 4) * (size.train + size.test // 2)
        score_bytes = 24 * max(size.train // fold_count * lambda_count, size.test)
        history_bytes = 32 * self.solver.memory * size.features
        coefficient_bytes = 8 * lambda_count * size.problem_count * size.features
        return ModelCost(seconds, row_bytes + score_bytes + history_bytes + coefficient_bytes)


def _solve_paths(
    prepared: PackedRows, loss: Loss | LossTable, settings: Settings, grid: Sequence[float], requested: Matrix
) -> Fits:
    """Return the fits by `requested` λ and class, each warm-started from the next larger λ of `grid`."""
    path = make_lambda_path(grid, requested.tolist())
    problems = len(prepared.positives)
    # Sampling noise moves the gradient by about the square root of the rarest class's row count, so `tol` is
    # taken relative to that.
    class_rows = np.diff(prepared.rows.class_starts)
    settings = settings._replace(tol=settings.tol * math.sqrt(class_rows[class_rows > 0].min()))
    positives, lambdas = prepared.positives.repeat(len(path)), np.tile(path, problems)
    fits = minimize(prepared.rows, loss, positives, lambdas, settings, path_length=len(path))
    order = [problem * len(path) + path.index(lam) for lam in requested for problem in range(problems)]
    return Fits(*(values[order] for values in fits))
