"""The descriptions of model families, which the registry, the tables and the figures read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from sigtron_bench.models.base import Model
from sigtron_bench.models.loss import MarginLoss
from sigtron_bench.models.settings import ModelSettings


@dataclass(frozen=True)
class BaselineFamily:
    """A family of a few models, each of which has its own name."""

    name: str
    descriptions: Mapping[str, str]  # by the model's name
    build: Callable[[str, ModelSettings], Model]
    is_default: bool = True  # whether a run that names no models includes them
    loss: MarginLoss | None = None  # set if the family's loss can also be put on another learner


@dataclass(frozen=True)
class EstimatorSpec:
    """The estimator class of `sigtron_bench` that fits one model of a grid, for the report's snippet."""

    name: str
    grid_arguments: tuple[str, ...]  # the arguments that take a model's `grid_values`
    protocol_arguments: Mapping[str, str] = field(
        default_factory=dict
    )  # more arguments, each with its key in the protocol


@dataclass(frozen=True)
class GridFamily:
    """A grid of losses. In its heatmap, the first of `grid_values` gives the row, and the rest the column."""

    name: str
    label: str
    axes: tuple[str, ...]  # the labels of the heatmap's rows and columns, or of the only axis
    # From the values after a spec's colon to one loss, or from None to the whole grid. It raises a ValueError
    # for invalid values.
    build: Callable[[list[str] | None, ModelSettings], Sequence[MarginLoss]]
    # The grid values that give logistic regression. Of tied models, the nearest to them is selected.
    logistic_values: tuple[str, ...] = ()
    estimator: EstimatorSpec | None = None
