"""SIC models with their own |c_α| and solver settings, which record the solver's evaluation counts."""

from dataclasses import dataclass, replace
from functools import cached_property

from sigtron_bench.analysis.side_studies import BISECTION, CLASSIC
from sigtron_bench.datasets.info import Dimensions
from sigtron_bench.models.base import ModelTags
from sigtron_bench.models.cost import ModelCost
from sigtron_bench.models.linear import LinearModel
from sigtron_bench.models.sic import SicLoss
from sigtron_bench.records import JsonObject
lazy from sigtron_bench.solver.lbfgs import Fits, Settings
lazy from sigtron_bench.solver.wolfe import StrongWolfe

COUNT_NAMES = ("iterations", "slope_evaluations", "loss_evaluations")


@dataclass(frozen=True)
class BisectionVariant(LinearModel):
    """A SIC model that is fitted with the paper's line search, a bisection on the slope."""

    loss: SicLoss
    search_name = BISECTION

    @cached_property
    def tags(self) -> ModelTags:
        """The models with one line search form a family."""
        return replace(super().tags, family=self.search_name)

    def get_settings(self) -> JsonObject:
        """Return the model's own |c_α| and solver settings, which replace the protocol's."""
        return {"uses": ["lambdas"], "c_alpha": self.loss.c_alpha, "solver": self.solver.model_dump()}

    def count_fits(self, fits: Fits) -> dict[str, int]:
        """Return the number of `fits`, and their total of each of `COUNT_NAMES`."""
        totals = {name: int(getattr(fits, name).sum()) for name in COUNT_NAMES}
        return {"fits": len(fits.iterations), **totals}


@dataclass(frozen=True)
class ClassicVariant(BisectionVariant):
    """A SIC model that is fitted with the strong-Wolfe line search.

    It is a separate family, so that its solver is compiled before any fit is timed.
    """

    search_name = CLASSIC

    def get_settings(self) -> JsonObject:
        """Add the version of the objective's arithmetic, whose rounding can change a step."""
        return super().get_settings() | {"version": 2}

    def get_solver_settings(self) -> Settings:
        """Return the solver's settings with the strong-Wolfe line search."""
        return super().get_solver_settings()._replace(line_search=StrongWolfe(self.solver.curvature))

    def estimate_cost(self, size: Dimensions, fold_count: int) -> ModelCost:
        """Return four times the bisection's cost, since this line search also evaluates the loss."""
        cost = super().estimate_cost(size, fold_count)
        return cost._replace(search_seconds=4 * cost.search_seconds)
