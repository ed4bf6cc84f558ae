"""The entries of `[[own_losses]]`, as losses for any learner."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import product

import numpy as np

from sigtron_bench.errors import InputError
from sigtron_bench.models.base import Labels
from sigtron_bench.models.family import GridFamily
from sigtron_bench.models.loss import MarginLoss
from sigtron_bench.models.loss_function import BALANCED_COUNTS, LossFunction, SideCounts, build_loss_function
from sigtron_bench.models.loss_shape import LossShape
from sigtron_bench.models.settings import ModelSettings, OwnLossSettings, parse_number
from sigtron_bench.models.tabulation import TABULATION_VERSION, InvalidLossError, evaluate
from sigtron_bench.own_code.evidence import Evidence
from sigtron_bench.own_code.snapshot import OwnCode
from sigtron_bench.records import JsonObject
from sigtron_bench.solver.table import LossTable

# Stored evidence depends on these, so they must not change. No margin is a round number, where a loss may be
# discontinuous.
_PROBE_MARGINS = np.array([-12.1, -5.3, -2.3, -1.1, -0.3, 0.3, 1.1, 2.3, 5.3, 12.1])
_PROBE_COUNTS = (SideCounts(400, 600), SideCounts(3, 40), SideCounts(50_000, 2_000))


@dataclass(frozen=True)
class OwnLoss(MarginLoss):
    """One of `[[own_losses]]`, at one point of its grid if it has one."""

    code: OwnCode
    function: LossFunction
    params: JsonObject
    grid_point: dict[str, float]

    @property
    def family(self) -> str:
        """The name of the loss's config entry."""
        return self.own_name

    def get_settings(self) -> JsonObject:
        """Return the entry and its code's fingerprint.

        Grid values are by axis name, as axes may be reordered.
        """
        return {
            "derivative" if self.function.is_derivative else "loss": self.code.name,
            "source": self.code.fingerprint,
            "params": self.params,
            "grid": {axis: float(value) for axis, value in self.grid_point.items()},
            "tabulation": TABULATION_VERSION,
        }

    def get_evidence(self) -> Evidence:
        """Return the loss's probed values and slopes, by which the store tells its versions apart."""
        point = ",".join(self.grid_values)
        if (key := (_probe_slopes, point)) not in self.code.cache:
            self.code.cache[key] = _probe_slopes(self.function)
        return Evidence(
            state=self.code.evidence.state,
            values={point: self.function.values},
            outputs={point: self.code.cache[key]},
        )

    def get_shape(self) -> LossShape:
        """Return the shape of the user's function."""
        return self.function.get_shape()

    def to_solver_loss(self, class_rows: Labels, positives: Labels) -> LossTable:
        """Return the table of the function's derivative for these class counts."""
        return self.function.to_solver_loss(class_rows, positives)

    def get_warm_up_labels(self) -> Labels:
        """Return labels with the class counts at which the function was checked."""
        return np.repeat([0, 1], BALANCED_COUNTS)


def _probe_slopes(function: LossFunction) -> tuple[float, ...]:
    """Return each side's slopes at `_PROBE_MARGINS`, for fixed class counts."""
    problems = _PROBE_COUNTS if function.needs_counts else _PROBE_COUNTS[:1]
    slopes = []
    for side in dict.fromkeys(side for problem in problems for side in function.bind_sides(problem)):
        with suppress(InvalidLossError):  # a fit with such counts reports the error
            values = np.nan_to_num(evaluate(side, _PROBE_MARGINS)).clip(-1e100, 1e100)
            slopes += list(values if function.is_derivative else np.diff(values) / np.diff(_PROBE_MARGINS))
    return tuple(float(f"{slope:.7g}") for slope in slopes)


def build_own_loss_family(entry: OwnLossSettings) -> GridFamily:
    """Return the family of an `entry` with a grid. Its first axis gives a heatmap's rows."""
    first, *others = entry.grid
    axes = (first, ":".join(others)) if others else (first,)
    return GridFamily(entry.name, entry.name, axes, partial(_build_usable_losses, entry))


def _build_usable_losses(
    entry: OwnLossSettings, values: list[str] | None, settings: ModelSettings
) -> list[OwnLoss]:
    """Like `build_own_losses`, but omit a whole grid's invalid losses, which fail only if requested."""
    if values is not None:
        return build_own_losses(entry, values, settings)
    losses = []
    for point in product(*entry.grid.values()):
        with suppress(InputError):
            losses.append(_build_loss(entry, point))
    return losses


def build_own_losses(
    entry: OwnLossSettings, values: list[str] | None, settings: ModelSettings
) -> list[OwnLoss]:
    """Return the loss of `entry` at `values`, or all its losses for None. An invalid loss raises."""
    points = list(product(*entry.grid.values())) if values is None else [_parse_grid_point(values, entry)]
    return [_build_loss(entry, point) for point in points]


def _build_loss(entry: OwnLossSettings, point: tuple[float, ...]) -> OwnLoss:
    grid_point = dict(zip(entry.grid, point, strict=True))
    texts = tuple(map(_format_grid_value, point))
    name = f"{entry.name}:{','.join(texts)}" if texts else entry.name
    function = build_loss_function(entry.code, entry.derivative is not None, entry.params | grid_point, name)
    return OwnLoss(
        name, entry.code, function, entry.params, grid_point, grid_values=texts, own_name=entry.name
    )


def _parse_grid_point(values: list[str], entry: OwnLossSettings) -> tuple[float, ...]:
    if not entry.grid:
        raise ValueError(f"{entry.name} has no grid, so it takes no values")
    if len(values) != len(entry.grid):
        example = ",".join(_format_grid_value(axis[0]) for axis in entry.grid.values())
        raise ValueError(f"it takes {' and '.join(entry.grid)}, as in {entry.name}:{example}")
    point = []
    for text, axis in zip(values, entry.grid.values(), strict=True):
        number = parse_number(text)
        is_integer = isinstance(axis[0], int) and number.denominator == 1
        point.append(int(number) if is_integer else float(number))
    return tuple(point)


def _format_grid_value(value: float) -> str:
    """Format `value` as a decimal, or as a simple fraction such as 8/7 if the decimal doesn't terminate."""
    decimal = repr(float(value)).removesuffix(".0")
    fraction = parse_number(decimal)
    return decimal if fraction == Fraction(decimal) else str(fraction)
