"""The SIC losses: one SIGTRON shape for each class."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from sigtron_bench.models.family import EstimatorSpec, GridFamily
from sigtron_bench.models.loss import FormulaLoss
from sigtron_bench.models.settings import ModelSettings, parse_alpha
from sigtron_bench.solver.losses import Loss, make_sic_loss


@dataclass(frozen=True)
class SicLoss(FormulaLoss):
    """The SIC loss with the shape α₊ for the positive side and α₋ for the negative side."""

    alpha_pos: Fraction
    alpha_neg: Fraction
    c_alpha: float
    family = "sic"
    uses = ("c_alpha",)

    def make_formula(self) -> Loss:
        """Return the SIC loss in the solver's parametrization."""
        return make_sic_loss(float(self.alpha_pos), float(self.alpha_neg), self.c_alpha)


def build_sic_losses(values: list[str] | None, settings: ModelSettings) -> list[SicLoss]:
    """Return the loss whose α₊ and α₋ are `values`, or the whole grid if `values` is None."""
    if values is None:
        pairs = list(product(settings.sic.alphas, repeat=2))
    elif len(values) == 2:
        pairs = [(parse_alpha(values[0]), parse_alpha(values[1]))]
    else:
        raise ValueError("it takes α₊ and α₋, as in sic:7/8,8/7")
    return [_build_loss(alpha_pos, alpha_neg, settings) for alpha_pos, alpha_neg in pairs]


def _build_loss(alpha_pos: Fraction, alpha_neg: Fraction, settings: ModelSettings) -> SicLoss:
    return SicLoss(
        f"sic:{alpha_pos},{alpha_neg}",
        alpha_pos,
        alpha_neg,
        settings.sic.c_alpha,
        grid_values=(str(alpha_pos), str(alpha_neg)),
    )


SIC = GridFamily(
    SicLoss.family,
    label="SIC",
    axes=("α₊", "α₋"),
    build=build_sic_losses,
    logistic_values=("1", "1"),
    estimator=EstimatorSpec("SICClassifier", ("alpha_pos", "alpha_neg"), {"c_alpha": "c_alpha"}),
)
