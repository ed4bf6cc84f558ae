"""`@rbf`: any loss on our solver, with the RBF kernel."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sigtron_bench.datasets.info import Dimensions
from sigtron_bench.models.base import (
    Candidate,
    Fitted,
    Labels,
    Matrix,
    ModelTags,
    RowScores,
    TrainingRows,
)
from sigtron_bench.models.cost import ModelCost, estimate_row_bytes
from sigtron_bench.models.kernel_features import KernelFeatures, KernelFold, KernelHeldOut
from sigtron_bench.models.lambda_grid import make_lambda_candidates, make_lambda_path
from sigtron_bench.models.linear import LinearFits
from sigtron_bench.models.loss import LossModel, MarginLoss
from sigtron_bench.models.settings import POWERS_OF_TWO, ModelSettings, RbfSettings, SolverSettings
from sigtron_bench.models.spec import append_learner
from sigtron_bench.models.whole_split import MAX_CACHED_BYTES, WholeSplit
from sigtron_bench.records import JsonObject
from sigtron_bench.solver.losses import LOGISTIC_LOSS, Loss
from sigtron_bench.solver.table import LossTable, NonConvexLoss, concatenate_tables
lazy from sigtron_bench.solver.lbfgs import Fits, Settings, minimize
lazy from sigtron_bench.solver.line_search import Bisection

# Part of the key. Raise it with any change to the kernel's code that can alter a score.
_VERSION = 3
# A fit stops once a step decreases the objective by less than `tol` times this. Unlike a gradient's norm, a
# decrease means the same for any number of rows and any class: sampling noise alone moves the objective by a
# half or more.
_DECREASE = 10.0
# A non-convex objective can decrease slowly on a plateau and quickly beyond it, so its tolerance is relative
# to the objective: `tol` times this.
_RELATIVE_DECREASE = 0.01


class _GammaFits(NamedTuple):
    features: KernelFeatures
    fits: LinearFits
    candidate_indices: list[int]  # of the candidates with this γ


@dataclass(frozen=True)
class KernelFits(Fitted):
    """The fits of a kernel model to one fold: for each γ, linear fits on that γ's features."""

    by_gamma: Sequence[_GammaFits]

    def score_rows(self, held_out: KernelHeldOut) -> RowScores:
        """Score `held_out` with each γ, and return the predictions in the order of the candidates."""
        stacked = RowScores.stack(
            [fits.score_rows(features.pack_held_out(held_out)) for features, fits, _ in self.by_gamma]
        )
        order = np.argsort(
            [candidate_index for part in self.by_gamma for candidate_index in part.candidate_indices]
        )
        return stacked.select_candidates(*order)._replace(counts=stacked.counts)


@dataclass(frozen=True)
class KernelModel(LossModel):
    """The learner `@rbf`. λ and γ are tuned together, and each γ follows the path of λ with warm starts."""

    lambdas: tuple[float, ...]
    solver: SolverSettings
    rbf: RbfSettings
    learner = "rbf"
    learner_description = "the RBF kernel"
    uses = ("lambdas", "solver")

    @classmethod
    def from_loss(cls, loss: MarginLoss, settings: ModelSettings) -> Self:
        """Return the model that minimizes `loss` on the kernel's features."""
        return cls(
            append_learner(loss.name, cls.learner), loss, settings.lambdas, settings.solver, settings.rbf
        )

    @cached_property
    def tags(self) -> ModelTags:
        """A kernel model has no saved form."""
        return replace(super().tags, is_nonlinear=True, prunes=False)

    def get_learner_settings(self) -> JsonObject:
        """Return the `[rbf]` settings, with the version of the kernel's code."""
        return {"gammas": list(self.rbf.gammas), "landmarks": self.rbf.landmarks, "version": _VERSION}

    def get_candidates(self) -> list[Candidate]:
        """Return every (λ, γ). Ties go to the largest λ, and then to the smallest γ, as for C-SVC."""
        return [
            lam | {"gamma": gamma}
            for lam in make_lambda_candidates(self.lambdas)
            for gamma in self.rbf.gammas
        ]

    def prepare(self, rows: TrainingRows) -> KernelFold:
        """Wrap `rows`. Features are computed for one γ at a time, since all may not fit into memory."""
        return KernelFold(rows, rows.whole_split or WholeSplit(rows.x, rows.y, rows.seed))

    def prepare_held_out(self, prepared: KernelFold, x: Matrix) -> KernelHeldOut:
        """Wrap `x` with a key under which its features are cached."""
        return KernelHeldOut(x)

    def fit(self, prepared: KernelFold, candidates: Sequence[Candidate]) -> KernelFits:
        """Fit `candidates` to one fold's own rows."""
        return self._fit_together([prepared], candidates)[0]

    def fit_folds(self, folds: Sequence[KernelFold], candidates: Sequence[Candidate]) -> Iterable[Fitted]:
        """Fit `folds` as weightings of the same rows, which fills the solver's otherwise idle slots."""
        if len(folds) > 1 and all(fold.rows.row_indices is not None for fold in folds):
            return self._fit_together(folds, candidates)
        return super().fit_folds(folds, candidates)

    def _fit_together(self, folds: Sequence[KernelFold], candidates: Sequence[Candidate]) -> list[KernelFits]:
        min_lambda = min(*self.lambdas, *POWERS_OF_TWO)
        by_fold: list[list[_GammaFits]] = [[] for _ in folds]
        for gamma in dict.fromkeys(candidate["gamma"] for candidate in candidates):
            indices = [index for index, candidate in enumerate(candidates) if candidate["gamma"] == gamma]
            features = KernelFeatures(folds[0].whole_split, gamma, self.rbf.landmarks, min_lambda)
            fitted = self._fit_paths(features, folds, [candidates[index] for index in indices])
            for fold_fits, fits in zip(by_fold, fitted, strict=True):
                fold_fits.append(_GammaFits(features, fits, indices))
        return [KernelFits(fold_fits) for fold_fits in by_fold]

    def _fit_paths(
        self, features: KernelFeatures, folds: Sequence[KernelFold], candidates: Sequence[Candidate]
    ) -> list[LinearFits]:
        """Fit `candidates`, which share the γ of `features`, along the path of λ on each of `folds`.

        A non-convex loss starts at each λ from the logistic loss's fit on that path.
        """
        rows = features.pack_training_rows(folds)
        requested = [candidate["lambda"] for candidate in candidates]
        path = make_lambda_path(self.lambdas, requested)
        positives = [fold.rows.positive_labels for fold in folds]
        problem_counts = [len(fold_positives) for fold_positives in positives]
        loss = self._make_solver_loss(folds, positives, classes=len(rows.class_starts) - 1)
        # The next three arrays have an entry for each problem and each λ of the path.
        fit_positives = np.concatenate(positives).repeat(len(path))
        lambdas = np.tile(path, sum(problem_counts))
        weightings = np.arange(len(folds)).repeat(problem_counts).repeat(len(path))
        indices = np.arange(len(lambdas)).reshape(-1, len(path))[:, [path.index(lam) for lam in requested]]
        settings = self._solver_settings

        def fit_paths(convex_loss: Loss | LossTable) -> Fits:
            fits = minimize(rows, convex_loss, fit_positives, lambdas, settings, weightings, len(path))
            return Fits(*(values[indices.ravel()] for values in fits))

        if isinstance(loss, NonConvexLoss):
            logistic_fits, selected = folds[0].logistic_fits, indices.ravel()
            if (key := (features.gamma, len(folds), *requested)) not in logistic_fits:
                logistic_fits[key] = fit_paths(LOGISTIC_LOSS).coefficients
            fits = minimize(
                rows, loss, fit_positives[selected], lambdas[selected], settings, weightings[selected],
                starts=logistic_fits[key],
            )  # fmt: skip
        else:
            fits = fit_paths(loss)
        by_problem = np.arange(indices.size).reshape(indices.shape)
        by_fold = []
        for fold_positives, fold_indices in zip(
            positives, np.split(by_problem, np.cumsum(problem_counts)[:-1]), strict=True
        ):
            counts = self.count_fits(Fits(*(values[fold_indices.ravel()] for values in fits)))
            by_fold.append(LinearFits(fits.coefficients[fold_indices.T], fold_positives, candidates, counts))
        return by_fold

    def _make_solver_loss(
        self, folds: Sequence[KernelFold], positives: Sequence[Labels], classes: int
    ) -> Loss | LossTable:
        """Return the solver's loss. If it depends on the class counts, it has a table per fold and class."""
        losses = [
            self.loss.to_solver_loss(np.bincount(fold.rows.y, minlength=classes), fold_positives)
            for fold, fold_positives in zip(folds, positives, strict=True)
        ]
        if all(loss is losses[0] for loss in losses):
            return losses[0]
        tables = [loss for loss in losses if not isinstance(loss, Loss)]
        return concatenate_tables(
            [table for table in tables for _ in range(classes // len(table.derivatives))]
        )

    @cached_property
    def _solver_settings(self) -> Settings:
        solver = self.solver
        return Settings(
            solver.memory, 0.0, 0.0, solver.max_iter, Bisection(solver.curvature), _DECREASE * solver.tol,
            _RELATIVE_DECREASE * solver.tol,
        )  # fmt: skip

    def estimate_cost(self, size: Dimensions, fold_count: int) -> ModelCost:
        """Estimate the search's cost. The models of a unit share the work of computing the features."""
        width, gamma_count = min(self.rbf.landmarks, size.train), len(self.rbf.gammas)
        # A fit takes a few iterations. With few problems, a slow problem leaves the other slots idle.
        seconds_per_pass = 1.5e-10 * size.train * (width + 20)
        seconds_per_fit = 1e-5 * size.problem_count + (size.problem_count + 4) * seconds_per_pass
        seconds = (fold_count * gamma_count + 2) * len(self.lambdas) * seconds_per_fit
        seconds_per_row = width * (2e-8 + 6e-11 * (width + size.features))
        shared_seconds = gamma_count * (1e-3 + 4e-10 * width**3 + seconds_per_row * size.train)

        feature_bytes = 4 * width * max(size.train, size.test)
        cached_bytes = min(2 * fold_count * gamma_count * feature_bytes, MAX_CACHED_BYTES)
        map_bytes = (gamma_count + 16) * 4 * width**2
        fit_bytes = len(self.get_candidates()) * (
            32 * size.train + 8 * fold_count * size.problem_count * width
        )
        memory_bytes = estimate_row_bytes(size, fold_count) + cached_bytes + 6 * feature_bytes
        return ModelCost(seconds, memory_bytes + map_bytes + fit_bytes, shared_seconds)
