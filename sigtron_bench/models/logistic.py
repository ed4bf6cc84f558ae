"""The control: plain logistic regression on our solver, so that a loss is credited only with what it adds."""

from dataclasses import dataclass

from sigtron_bench.models.family import BaselineFamily
from sigtron_bench.models.linear import LinearModel
from sigtron_bench.models.loss import FormulaLoss
from sigtron_bench.solver.losses import LOGISTIC_LOSS, Loss

CONTROL = "logistic-lbfgs"


@dataclass(frozen=True)
class LogisticLoss(FormulaLoss):
    """The logistic loss, which gives the same fits as `sic:1,1`."""

    family = "lbfgs"

    def make_formula(self) -> Loss:
        """Return the logistic loss in the solver's parametrization."""
        return LOGISTIC_LOSS


LBFGS = BaselineFamily(
    LogisticLoss.family,
    {CONTROL: "logistic regression, on our solver"},
    lambda name, settings: LinearModel.from_loss(LogisticLoss(name), settings),
    loss=LogisticLoss(CONTROL),
)


def get_default_method(classes: int, model: str = CONTROL) -> str:
    """Return the spec of `model` with the default remedy for this number of `classes`.

    With the control as `model`, this is the baseline that other methods must beat on imbalanced data.
    """
    return f"{model}+{'threshold' if classes == 2 else 'weights'}"
