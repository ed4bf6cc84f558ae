"""One-vs-all fits for many λ in one call of the solver, on features of any scale."""

from copy import copy
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from sklearn.utils.sparsefuncs import mean_variance_axis

from sigtron_bench.estimators.checks import Array
from sigtron_bench.solver.double_table import DoubleNonConvexTable
from sigtron_bench.solver.lbfgs import Settings, SolverLoss, minimize
from sigtron_bench.solver.losses import LOGISTIC_LOSS
from sigtron_bench.solver.rows import pack_rows, with_weightings
from sigtron_bench.solver.scaling import with_scales

# A step is small only if none of its entries can change a score by more than this.
_SMALL_SCORE_CHANGE = 0.01
# A fit that ends on a small step has stalled if the gradient is still above this, per unit of weight.
_MAX_GRADIENT_PER_WEIGHT = 0.01
# L″ of a typical row. It only sets how the preconditioner weights a column's spread against the penalty.
_TYPICAL_CURVATURE = 0.1
# Rounding keeps the gradient of a column with a greater spread above `tol`, so from here on `tol` grows too.
_MAX_UNSCALED_SPREAD = 1e6
# Along a path, L-BFGS gains from a longer memory. It gets one pair per this many entries in a column of X, so
# that the pairs cost less time and memory than X does.
_ENTRIES_PER_PAIR = 8
_MAX_PAIRS = 200
# A warm start often meets `tol` at once, though further from the optimum than a cold fit would end.
# With this share of `tol` it ends as close.
_WARM_TOLERANCE = 0.25
# The tolerances suit a mean weight in this range. Outside it, the weights and λ are divided by one factor.
# Inside it, integer weights give exactly the fit of repeated rows.
_ORDINARY_MEAN_WEIGHTS = (1.0, 100.0)

# Standardized columns have a root mean square of 1, a range of at least 2, and values on both sides of 0.
# The limits are wider, so that a fold of standardized rows counts as standardized too.
_MAX_MEAN_SQUARE = 3.0**2
_MIN_RANGE = 0.05
_MAX_DISTANCE_FROM_ZERO = 1.0
# Beyond this, sums of squares overflow.
_MAX_VALUE = 1e140
_JOINED_ROWS = 64


class PathFits(NamedTuple):
    """Fits indexed by λ and then by problem. Two classes make one problem, with class 1 positive."""

    coef: Array
    intercept: Array
    iterations: Array
    converged: Array


class SolverRows:
    """Training rows that are packed for the solver once, and can be fitted with many losses.

    Standardized features get the paper's solver. Other features are centred, which the unpenalized intercept
    absorbs, and their spreads become the solver's preconditioner. The objective is the same either way.
    """

    def __init__(self, x: Any, labels: Array, weights: Array, n_classes: int) -> None:
        self.present = np.bincount(labels, weights, minlength=n_classes) > 0
        self.positives = np.arange(n_classes) if n_classes > 2 else np.array([1])
        mean_weight = weights[weights > 0].mean() if weights.any() else 1.0
        self.weight_unit = float(mean_weight / np.clip(mean_weight, *_ORDINARY_MEAN_WEIGHTS))
        weights = weights / self.weight_unit
        self.total_weights = np.array([weights.sum()])
        self.path_memory = min(x.size // (_ENTRIES_PER_PAIR * x.shape[1]), _MAX_PAIRS)
        uneven_weights = None if (weights == 1).all() else weights
        weighted_x = x
        if weights.any() and not weights.all():  # rows of weight 0 don't affect the scaling
            weighted_x = x[weights > 0]
        ranges = compute_column_ranges(weighted_x)
        self.centres: Array | None = None
        if ranges.is_standardized():
            self.rows = pack_rows(x, labels, np.float64, uneven_weights)
            self.largest_small_step = _SMALL_SCORE_CHANGE / max(ranges.max_magnitude, _SMALL_SCORE_CHANGE)
        else:
            self.centres, spreads = compute_centres_and_spreads(weighted_x, ranges)
            spreads = np.append(spreads, 1)
            self.rows = with_scales(
                pack_rows(subtract_centres(x, self.centres), labels, np.float64, uneven_weights),
                curvatures=_TYPICAL_CURVATURE * self.total_weights[0] * spreads**2,
                # A narrow column has a small gradient however far it is from its optimum.
                units=np.clip(1, spreads / _MAX_UNSCALED_SPREAD, spreads),
            )
            self.largest_small_step = 0.0  # with a preconditioner, a small step doesn't imply convergence

    def with_weightings(self, x: Any, labels: Array, weights: Array) -> Self:
        """Return a copy with `weights` of shape (weightings, rows). Each must weight the same classes."""
        result = copy(self)
        weights = weights / self.weight_unit
        centred_x = x if self.centres is None else subtract_centres(x, self.centres)
        result.rows = with_weightings(self.rows, centred_x, labels, weights)
        result.total_weights = weights.sum(axis=1)
        return result

    def fit(self, loss: SolverLoss, lambdas: Array, settings: Settings, warm: bool = False) -> list[PathFits]:
        """Fit `loss` at each of the ascending `lambdas`, and return the fits of each weighting.

        If `warm`, each fit starts from that of the next larger λ. A class without weight is never predicted,
        and if only one class has weight, it always is.
        """
        shape = (len(self.total_weights), len(lambdas), len(self.positives))
        present = self.present[self.positives]
        paths = PathFits(
            np.zeros((*shape, self.rows.features)),
            np.full(shape, np.where(present, np.inf, -np.inf)),
            np.zeros(shape, int),
            np.ones(shape, bool),
        )
        if self.present.sum() >= 2:
            self._fill_paths(paths, loss, lambdas, settings, warm)
        return [PathFits(*path) for path in zip(*paths, strict=True)]

    def _fill_paths(
        self, paths: PathFits, loss: SolverLoss, lambdas: Array, settings: Settings, warm: bool
    ) -> None:
        """Fit the problems whose class is present. `paths` is indexed by weighting, λ and problem."""
        is_present = np.broadcast_to(self.present[self.positives], paths.intercept.shape)
        weighting, lam, problem = np.nonzero(is_present)
        settings = settings._replace(step_tol=min(settings.step_tol, self.largest_small_step))
        path_length = 1
        if warm:
            path_length = len(lambdas)
            order = np.lexsort((-lam, problem, weighting))  # each path in one piece, from its largest λ down
            weighting, lam, problem = weighting[order], lam[order], problem[order]
            settings = settings._replace(
                memory=max(settings.memory, self.path_memory), tol=_WARM_TOLERANCE * settings.tol
            )
        solve = partial(
            minimize, self.rows, positives=self.positives[problem], lambdas=lambdas[lam] / self.weight_unit,
            settings=settings, weightings=np.ascontiguousarray(weighting), path_length=path_length,
        )  # fmt: skip
        starts = solve(LOGISTIC_LOSS).coefficients if isinstance(loss, DoubleNonConvexTable) else None
        fits = solve(loss, starts=starts)
        coef, intercept = fits.coefficients[:, :-1], fits.coefficients[:, -1]
        if self.centres is not None:
            intercept = intercept - (coef * self.centres).sum(axis=1)
        is_flat = fits.gradient_norms <= np.maximum(
            settings.tol, _MAX_GRADIENT_PER_WEIGHT * self.total_weights[weighting]
        )
        index = (weighting, lam, problem)
        paths.coef[index] = coef
        paths.intercept[index] = intercept
        paths.iterations[index] = fits.iterations
        paths.converged[index] = fits.converged & is_flat


class ColumnRanges(NamedTuple):
    """Each column's minimum, maximum and mean square."""

    lows: Array
    highs: Array
    mean_squares: Array

    @property
    def max_magnitude(self) -> float:
        """The largest absolute value in any column."""
        return float(max(self.highs.max(), -self.lows.min()))

    def is_standardized(self) -> bool:
        """Return whether the columns are near enough to standardized for the paper's stopping rules."""
        ranges = self.highs - self.lows
        narrow = ranges < _MIN_RANGE
        off_centre = np.maximum(self.lows, -self.highs) > _MAX_DISTANCE_FROM_ZERO
        unsuited = (narrow | off_centre) & (ranges > 0)  # a constant column does no harm
        return self.mean_squares.max() <= _MAX_MEAN_SQUARE and not unsuited.any()


def compute_column_ranges(x: Any) -> ColumnRanges:
    """Return the ranges of the dense or sparse `x`, or raise a ValueError if a square would overflow."""
    if sparse.issparse(x):
        columns = _to_csc(x)
        lows = columns.min(axis=0).toarray().ravel()
        highs = columns.max(axis=0).toarray().ravel()
        np.square(columns.data.clip(-_MAX_VALUE, _MAX_VALUE), out=columns.data)
        squares = np.asarray(columns.sum(axis=0)).ravel()
    else:
        lows, highs = _reduce_columns(np.minimum, x), _reduce_columns(np.maximum, x)
        squares = np.einsum("ij,ij->j", x, x)
    ranges = ColumnRanges(lows, highs, squares / x.shape[0])
    if ranges.max_magnitude > _MAX_VALUE:
        raise ValueError(
            f"X holds a value of size {ranges.max_magnitude:.3g}, too large to fit. Scale it down."
        )
    return ranges


def compute_centres_and_spreads(x: Any, ranges: ColumnRanges) -> tuple[Array, Array]:
    """Return the centre of each column of `x`, and its root mean square about the centre, or 1 for 0."""
    if sparse.issparse(x):
        means, variances = mean_variance_axis(_to_csc(x), axis=0)
        # A mean can exceed the deviation only where most entries are stored, so the matrix stays sparse.
        is_centred = means**2 > variances
        centres = np.where(is_centred, means, 0)
        variances = np.where(is_centred, variances, ranges.mean_squares)
    else:
        centres, variances = x.mean(axis=0), x.var(axis=0)
    constant = ranges.lows == ranges.highs  # these must become exactly 0, despite the mean's rounding
    centres = np.where(constant, ranges.lows, centres)
    spreads = np.where(constant | (variances == 0), 1, variances**0.5)
    return centres, spreads


def subtract_centres(x: Any, centres: Array) -> Any:
    """Return `x` minus `centres`. A sparse `x` becomes dense only in columns whose centre is not 0."""
    if not sparse.issparse(x):
        return x - centres
    return x - sparse.csr_array(np.ones((x.shape[0], 1))) @ sparse.csr_array(centres[None])


def _reduce_columns(reducer: np.ufunc, x: Array) -> Array:
    """Reduce each column of `x`. numpy has an overhead per row, so groups of rows are joined first."""
    joined_count = len(x) - len(x) % _JOINED_ROWS
    if joined_count and x.flags.c_contiguous:
        joined = reducer.reduce(x[:joined_count].reshape(-1, _JOINED_ROWS * x.shape[1]))
        x = np.concatenate([joined.reshape(_JOINED_ROWS, -1), x[joined_count:]])
    return reducer.reduce(x)


def _to_csc(x: Any) -> Any:
    columns = x.tocsc(copy=True)
    columns.sum_duplicates()
    return columns
