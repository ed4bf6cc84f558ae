"""`@trees`: LightGBM's trees, grown to minimize any loss one-vs-all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from sigtron_bench.datasets.info import Dimensions
from sigtron_bench.models.base import Candidate, ModelTags
from sigtron_bench.models.lightgbm import BinnedRows, LightgbmFits, LightgbmModel
from sigtron_bench.models.loss import LossModel, MarginLoss
from sigtron_bench.models.settings import ModelSettings
from sigtron_bench.models.spec import append_learner
from sigtron_bench.models.tree_tables import is_irregular
from sigtron_bench.records import JsonObject
from sigtron_bench.solver.losses import LOGISTIC_LOSS
from sigtron_bench.solver.table import NonConvexLoss
lazy from sigtron_bench.models.tree_gradients import make_objective

# One of these versions is part of the key: the second for a loss that `is_irregular`. Raise them with any
# change here, in tree_gradients.py or in tree_tables.py that can alter a score.
_VERSION, _IRREGULAR_VERSION = 1, 2


@dataclass(frozen=True)
class BoostedLossModel(LossModel, LightgbmModel):
    """The learner `@trees`. Its prepared rows, candidates and saved form are those of `lightgbm`."""

    learner = "trees"
    learner_description = "boosted trees"

    @classmethod
    def from_loss(cls, loss: MarginLoss, settings: ModelSettings) -> Self:
        """Return the model that boosts trees on `loss`."""
        return cls(append_learner(loss.name, cls.learner), loss)

    @cached_property
    def tags(self) -> ModelTags:
        """The loss's tags, with the capabilities of `lightgbm`."""
        return replace(super().tags, can_be_saved=True, is_nonlinear=True, takes_sparse=True, prunes=False)

    def get_learner_settings(self) -> JsonObject:
        """Return the settings of `lightgbm`, with the version of the boosting method."""
        version = _IRREGULAR_VERSION if self._has_irregular_loss else _VERSION
        return LightgbmModel.get_settings(self) | {"version": version}

    def get_method_versions(self) -> JsonObject:
        """Return the loss's versions without "descent", since trees don't use the solver's line search."""
        return {name: version for name, version in super().get_method_versions().items() if name != "descent"}

    @cached_property
    def _has_irregular_loss(self) -> bool:
        """Whether the loss is irregular at fixed class counts, so that a key means one method everywhere."""
        return any(map(is_irregular, self.loss.make_sample_forms()))

    def fit(self, prepared: BinnedRows, candidates: Sequence[Candidate]) -> LightgbmFits:
        """Boost with the loss's tabulated gradients and Hessians as LightGBM's objective."""
        loss = self.loss.to_solver_loss(prepared.class_counts, prepared.labels)
        rows = (prepared.labels, prepared.y, prepared.weights)
        objective, initial_objective = make_objective(loss, *rows, self._has_irregular_loss), None
        if self._has_irregular_loss and isinstance(loss, NonConvexLoss):
            # Early leaves mix the classes, and would move their minorities to where the loss is flat.
            initial_objective = make_objective(LOGISTIC_LOSS, *rows, is_irregular=True)
        return self.boost(prepared, candidates, objective, objective.initial_scores, initial_objective)

    def _estimate_fit_seconds(self, size: Dimensions) -> float:
        return 1.3 * super()._estimate_fit_seconds(size)
