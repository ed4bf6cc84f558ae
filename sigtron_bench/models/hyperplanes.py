"""The saved form of every linear model."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, FiniteFloat

from sigtron_bench.models.base import Candidate, Matrix, SavedForm


class Hyperplanes(SavedForm):
    """A row of coefficients for the standardized features, and an intercept, for each score."""

    kind: Literal["linear"] = "linear"
    lam: float
    coefficients: Annotated[tuple[tuple[FiniteFloat, ...], ...], Field(min_length=1)]
    intercepts: tuple[FiniteFloat, ...]

    @staticmethod
    def from_coefficients(candidate: Candidate, rows: Matrix) -> Hyperplanes:
        """Build the form from `rows`, each of which holds a score's coefficients and then its intercept."""
        return Hyperplanes(
            lam=candidate["lambda"], coefficients=rows[:, :-1].tolist(), intercepts=rows[:, -1].tolist()
        )

    def compute_scores(self, x: Matrix) -> Matrix:
        """Return ⟨w, x⟩ + b for each row of `x` and each hyperplane."""
        # BLAS is avoided, since its last digits depend on a row's index in `x`.
        return np.einsum("ij,kj->ik", x, np.array(self.coefficients)) + self.intercepts

    def check_sizes(self, features: int, scores: int) -> None:
        """Raise a ValueError unless the coefficients have the shape (`scores`, `features`)."""
        if [*map(len, self.coefficients)] != [features] * scores or len(self.intercepts) != scores:
            raise ValueError("the coefficients don't match the features and the classes")

    def describe(self) -> str:
        """Return a phrase that names the penalty λ."""
        return f"linear, with an L2 penalty of λ = {self.lam:g}"

    def get_weights(self) -> Matrix:
        """Return the coefficients, of shape (scores, features)."""
        return np.array(self.coefficients)
