"""The SIC model as a scikit-learn classifier."""

from typing import Any, Self

from numpy.typing import ArrayLike

from sigtron_bench.estimators.checks import Array, validate_number
from sigtron_bench.estimators.linear import LinearClassifier
from sigtron_bench.functions import logitron_loss_gradient
from sigtron_bench.solver.losses import Loss, make_sic_loss


class SICClassifier(LinearClassifier):
    """A linear classifier with a SIGTRON-induced loss for each class.

    It minimizes Σ L₊(h(xᵢ)) + Σ L₋(−h(xⱼ)) + (lam/2)·‖w‖² over the positive rows i and the negative rows j.
    The positive class is `classes_[1]`. More classes are fitted one-vs-all.
    Features may have any scale. The penalty is on w as it is, so it shrinks small-scale features the most.

    Parameters
    ----------
    alpha_pos, alpha_neg : float in [0, 2]
        The shapes of L₊ and L₋. 1 is the logistic loss. The defaults are the paper's best pair overall.
    c_alpha : float above 0
        |c_α|. The loss is 0 above this margin for α < 1, and linear below its negative for α > 1.
    lam : float of at least 0
        The strength λ of the L2 regularization, which is 1/C. The intercept is not penalized.
    beta : float above 0
        The virtualized Logitron's β: the loss's slope is −(1 − SIGTRON)^β. 1 is the SIC loss.
    class_weight : None, "balanced" or dict
        The weight of the rows of each class, as in scikit-learn.
    tol, step_tol, max_iter
        Stop when no entry of the gradient exceeds `tol`, none of the last step exceeds `step_tol`, or after
        `max_iter` iterations. The defaults are the paper's. `step_tol` is at most 0.01 / max|X|, and
        applies only to features that look standardized.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
    coef_ : array of shape (1, n_features) for two classes, else (n_classes, n_features)
    intercept_, n_iter_ : arrays with one entry for each row of `coef_`
    """

    def __init__(
        self,
        alpha_pos: float = 7 / 8,
        alpha_neg: float = 8 / 7,
        c_alpha: float = 2.0,
        lam: float = 1.0,
        tol: float = 1e-2,
        step_tol: float = 1e-4,
        max_iter: int = 100,
        *,
        beta: float = 1.0,
        class_weight: dict[Any, float] | str | None = None,
    ) -> None:
        self.alpha_pos = alpha_pos
        self.alpha_neg = alpha_neg
        self.c_alpha = c_alpha
        self.lam = lam
        self.tol = tol
        self.step_tol = step_tol
        self.max_iter = max_iter
        self.beta = beta
        self.class_weight = class_weight

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model to `X`, an array, a DataFrame or a sparse matrix, and the labels `y`."""
        loss = build_sic_loss(self.alpha_pos, self.alpha_neg, self.c_alpha, self.beta)
        x, labels, weights = self._read_training_data(X, y, sample_weight)
        self._solve(self._pack_rows(x, labels, weights), loss, validate_number("lam", self.lam, 0))
        return self

    def _compute_slope_magnitudes(self, scores: Array) -> tuple[Array, Array]:
        return compute_sic_slope_magnitudes(scores, self.alpha_pos, self.alpha_neg, self.c_alpha, self.beta)


def build_sic_loss(alpha_pos: float, alpha_neg: float, c_alpha: float, beta: float) -> Loss:
    """Validate a user's parameters, and return the SIC loss in the solver's form."""
    return make_sic_loss(
        validate_number("alpha_pos", alpha_pos, 0, 2),
        validate_number("alpha_neg", alpha_neg, 0, 2),
        validate_number("c_alpha", c_alpha, 0, inclusive=False),
        validate_number("beta", beta, 0, inclusive=False),
    )


def compute_sic_slope_magnitudes(
    scores: Array, alpha_pos: float, alpha_neg: float, c_alpha: float, beta: float
) -> tuple[Array, Array]:
    """Return p₊(h) and p₋(−h) at `scores`, where p = −L′."""
    return (
        abs(logitron_loss_gradient(scores, alpha_pos, c_alpha=c_alpha, beta=beta)),
        abs(logitron_loss_gradient(-scores, alpha_neg, c_alpha=c_alpha, beta=beta)),
    )
