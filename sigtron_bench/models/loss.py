"""The base classes of losses and of learners. Any loss combines with any learner."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from sigtron_bench.models.base import Capability, Labels, Model, ModelTags
from sigtron_bench.models.loss_shape import SAMPLE_CLASS_ROWS, LossShape
from sigtron_bench.models.settings import ModelSettings
from sigtron_bench.models.spec import append_learner
from sigtron_bench.records import JsonObject
from sigtron_bench.solver.losses import Loss
from sigtron_bench.solver.table import LossTable
lazy from sigtron_bench.solver.lbfgs import Fits

# Keys of a score's `parameters`: how many problems its search solved, and how many reached `max_iter`.
FITS, UNCONVERGED_FITS = "fits", "fits_at_iteration_limit"
# Parts of the key of a non-convex loss, and of a normalized loss. Raise a version with any change to its
# method that can alter a score.
_DESCENT_VERSION, _NORMALIZATION_VERSION = 1, 1


@dataclass(frozen=True)
class MarginLoss(ABC):
    """A function of the margin for each side of a two-class or one-vs-all problem."""

    name: str  # also the name of its linear model
    grid_values: tuple[str, ...] = field(default=(), kw_only=True)
    own_name: str = field(default="", kw_only=True)  # the config's name for a user's loss
    # The keys of the run's protocol that the loss depends on.
    uses: ClassVar[tuple[str, ...]] = ()

    @property
    @abstractmethod
    def family(self) -> str:
        """The name of the loss's family. A subclass may set it as a class attribute."""

    @abstractmethod
    def to_solver_loss(self, class_rows: Labels, positives: Labels) -> Loss | LossTable:
        """Return the solver's loss for `class_rows` rows per class, with each of `positives` against the
        rest.
        """

    def make_sample_forms(self) -> list[Loss | LossTable]:
        """Return the distinct results of `to_solver_loss` for the two-class counts `SAMPLE_CLASS_ROWS`."""
        forms = [self.to_solver_loss(np.array(class_rows), np.array([0])) for class_rows in SAMPLE_CLASS_ROWS]
        return list({id(form): form for form in forms}.values())

    def get_method_versions(self) -> JsonObject:
        """Return the version of each departure from the paper's solver that minimizing this loss takes."""
        versions: JsonObject = {}
        if (shape := self.get_shape()) and shape.not_convex is not None:
            versions["descent"] = _DESCENT_VERSION
        if shape and shape.is_normalized:
            versions["normalization"] = _NORMALIZATION_VERSION
        return versions

    def get_settings(self) -> JsonObject:
        """Return what the loss depends on beside its name and `uses`, for the scores' key."""
        return {}

    def get_shape(self) -> LossShape | None:
        """Return the shape of a user's loss, or None for a built-in loss."""
        return None

    def get_warm_up_labels(self) -> Labels:
        """Return labels with class counts for which the loss is known to be valid."""
        return np.repeat([0, 1], 20)  # enough for a tree to split


@dataclass(frozen=True)
class FormulaLoss(MarginLoss):
    """A built-in loss, which the solver evaluates from a formula instead of a table."""

    @abstractmethod
    def make_formula(self) -> Loss:
        """Return the loss in the solver's parametrization."""

    def to_solver_loss(self, class_rows: Labels, positives: Labels) -> Loss:
        """Return the formula, which doesn't depend on the class counts."""
        return self._formula

    @cached_property
    def _formula(self) -> Loss:
        return self.make_formula()


@dataclass(frozen=True)
class LossModel(Model):
    """A model that minimizes a `MarginLoss`. Each subclass is a learner."""

    loss: MarginLoss
    learner: ClassVar[str] = ""  # the name after the @ of a spec. The linear learner has none.
    learner_description: ClassVar[str]  # for a report, such as "the RBF kernel"
    # The keys of the run's protocol that the learner depends on.
    uses: ClassVar[tuple[str, ...]] = ()

    @classmethod
    @abstractmethod
    def from_loss(cls, loss: MarginLoss, settings: ModelSettings) -> LossModel:
        """Return the learner's model of `loss`, named `append_learner(loss.name, cls.learner)`."""

    def get_learner_settings(self) -> JsonObject:
        """Return what the learner depends on beside `uses`, for the scores' key."""
        return {}

    def get_method_versions(self) -> JsonObject:
        """Return those of the loss's `get_method_versions` that concern this learner."""
        return self.loss.get_method_versions()

    @cached_property
    def tags(self) -> ModelTags:
        """The tags that follow from the loss. Each learner adds its capabilities."""
        return ModelTags(
            family=append_learner(self.loss.family, self.learner),
            learner=self.learner,
            grid_values=self.loss.grid_values,
            own_name=self.loss.own_name,
            preparation_group=append_learner("", self.learner),  # a named learner's rows suit all losses
        )

    def get_settings(self) -> JsonObject:
        """Return the settings of the loss and of the learner."""
        settings: JsonObject = {"uses": [*self.uses, *self.loss.uses], **self.loss.get_settings()}
        if versions := self.get_method_versions():
            settings["method_versions"] = versions
        if self.learner:
            settings[self.learner] = self.get_learner_settings()
        return settings

    def supports(self, capability: Capability) -> bool:
        """Every learner gives scores, and gives a row its class's weight in every one-vs-all problem."""
        return True

    def count_fits(self, fits: Fits) -> dict[str, int]:
        """Return the statistics of `fits` that a score sums. Only a user's loss reports non-convergence."""
        if not self.loss.own_name:
            return {}
        return {FITS: len(fits.converged), UNCONVERGED_FITS: int(np.count_nonzero(~fits.converged))}

    def warm_up(self) -> None:
        """Fit the loss once, so that its path of the solver is compiled."""
        self._fit_once(self.loss.get_warm_up_labels())
