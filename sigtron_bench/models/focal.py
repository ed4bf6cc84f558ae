"""The convex focal losses, with which the paper compares SIC."""

from dataclasses import dataclass
from itertools import product

from sigtron_bench.models.family import EstimatorSpec, GridFamily
from sigtron_bench.models.loss import FormulaLoss
from sigtron_bench.models.settings import ModelSettings, parse_number
from sigtron_bench.solver.losses import Loss, make_focal_loss


@dataclass(frozen=True)
class FocalLoss(FormulaLoss):
    """The focal loss with the class weight π, the steepness γ and the shift ξ."""

    pi: float
    gamma: float
    xi: float
    form: str
    family = "focal"
    uses = ("focal_form",)

    def make_formula(self) -> Loss:
        """Return the focal loss in the solver's parametrization."""
        return make_focal_loss(self.pi, self.gamma, self.xi, self.form)


def build_focal_losses(values: list[str] | None, settings: ModelSettings) -> list[FocalLoss]:
    """Return the loss whose π, γ and ξ are `values`, or the whole grid if `values` is None."""
    if values is not None:
        return [_build_loss(*_parse_values(values), settings)]
    grid = product(settings.focal.pis, settings.focal.gammas, settings.focal.xis)
    return [_build_loss(pi, gamma, xi, settings) for pi, gamma, xi in grid]


def _parse_values(values: list[str]) -> tuple[float, float, float]:
    if len(values) != 3:
        raise ValueError("it takes π, γ and ξ, as in focal:0.5,2,1")
    pi, gamma, xi = (float(parse_number(value)) for value in values)
    if not (0 < pi < 1 and gamma > 0):
        raise ValueError("π must lie strictly between 0 and 1, and γ above 0")
    return pi, gamma, xi


def _build_loss(pi: float, gamma: float, xi: float, settings: ModelSettings) -> FocalLoss:
    texts = tuple(repr(value).removesuffix(".0") for value in (pi, gamma, xi))
    name = "focal:" + ",".join(texts)
    form = settings.focal.form
    return FocalLoss(name, pi, gamma, xi, form, grid_values=texts)


FOCAL = GridFamily(
    FocalLoss.family,
    label="Focal",
    axes=("π", "γ:ξ"),
    build=build_focal_losses,
    logistic_values=("0.5", "1", "0"),
    estimator=EstimatorSpec("FocalClassifier", ("pi", "gamma", "xi"), {"form": "focal_form"}),
)
