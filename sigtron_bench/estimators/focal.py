"""The convex focal loss as a scikit-learn classifier."""

import math
from typing import Any, Self

from numpy.typing import ArrayLike

from sigtron_bench.estimators.checks import Array, validate_number
from sigtron_bench.estimators.linear import LinearClassifier
from sigtron_bench.functions import focal_loss_gradient
from sigtron_bench.solver.losses import FOCAL_FORMS, make_focal_loss


class FocalClassifier(LinearClassifier):
    """A linear classifier with the π-weighted convex focal loss, with which the paper compares SIC.

    Parameters
    ----------
    pi : float in (0, 1)
        The weight of a positive row, one of `classes_[1]`. A negative row weighs 1 − π.
    gamma : float above 0
        The steepness γ.
    xi : float
        The shift ξ. The defaults of π, γ and ξ are the paper's best overall.
    form : "matched", "lin" or "printed"
        The variant of the loss: see `sigtron_bench.functions.focal_loss`.
    lam, tol, step_tol, max_iter, class_weight
        As for `SICClassifier`, whose attributes it has too.
    """

    def __init__(
        self,
        pi: float = 0.5,
        gamma: float = 2.0,
        xi: float = 1.0,
        form: str = "matched",
        lam: float = 1.0,
        tol: float = 1e-2,
        step_tol: float = 1e-4,
        max_iter: int = 100,
        *,
        class_weight: dict[Any, float] | str | None = None,
    ) -> None:
        self.pi = pi
        self.gamma = gamma
        self.xi = xi
        self.form = form
        self.lam = lam
        self.tol = tol
        self.step_tol = step_tol
        self.max_iter = max_iter
        self.class_weight = class_weight

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model to `X`, an array, a DataFrame or a sparse matrix, and the labels `y`."""
        if self.form not in FOCAL_FORMS:
            raise ValueError(f"form must be one of {', '.join(map(repr, FOCAL_FORMS))}, got {self.form!r}.")
        loss = make_focal_loss(
            validate_number("pi", self.pi, 0, 1, inclusive=False),
            validate_number("gamma", self.gamma, 0, inclusive=False),
            validate_number("xi", self.xi, -math.inf),
            self.form,
        )
        x, labels, weights = self._read_training_data(X, y, sample_weight)
        self._solve(self._pack_rows(x, labels, weights), loss, validate_number("lam", self.lam, 0))
        return self

    def _compute_slope_magnitudes(self, scores: Array) -> tuple[Array, Array]:
        return self._compute_relative_slope(scores, positive=True), self._compute_relative_slope(
            -scores, positive=False
        )

    def _compute_relative_slope(self, margins: Array, positive: bool) -> Array:
        # Relative to the slope at 0, which the printed form makes unequal for the two classes.
        initial_slope = focal_loss_gradient(0, self.gamma, self.xi, self.form, positive=positive)
        return focal_loss_gradient(margins, self.gamma, self.xi, self.form, positive=positive) / initial_slope
