"""A user's function of the margin: checked, and tabulated for each side of a problem."""

import inspect
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple

from sigtron_bench.errors import InputError
from sigtron_bench.models.base import Labels, Matrix
from sigtron_bench.models.loss_checks import (
    check_sides,
    compute_interval_means,
    compute_plot_values,
    compute_slope_size,
    find_concave_span,
    find_jump,
)
from sigtron_bench.models.loss_shape import PLOT_CLASS_ROWS, SAMPLE_CLASS_ROWS, LossShape, Span
from sigtron_bench.models.settings import SIDE_ARGUMENTS
from sigtron_bench.models.tabulation import InvalidLossError, MarginFunction, tabulate
from sigtron_bench.own_code.evidence import has_same_values
from sigtron_bench.own_code.snapshot import OwnCode, UserObjects, describe_object
from sigtron_bench.solver.table import (
    LOGISTIC_SLOPE_SIZE,
    LossTable,
    add_loss_values,
    concatenate_tables,
    make_tabulated_loss,
)

_MAX_CACHED_TABLES = 256


class SideCounts(NamedTuple):
    """The number of rows on each side of a two-class or one-vs-all problem."""

    positive_rows: int
    negative_rows: int


# A loss is checked with these counts before any fit.
BALANCED_COUNTS, *_IMBALANCED_COUNTS = map(SideCounts._make, SAMPLE_CLASS_ROWS)


class LocalFunction:
    """A function that stays in this process, with the part of `OwnCode`'s interface that a loss needs."""

    activate_imports = nullcontext

    def __init__(self, function: object) -> None:
        self.name = describe_object(function)
        self.cache: dict[Any, Any] = {}
        self._given = UserObjects(function, {})

    def load(self) -> UserObjects:
        """Return the function as `OwnCode.load` would."""
        return self._given


@dataclass(frozen=True)
class LossFunction:
    """A user's loss function, bound to one model's arguments."""

    code: OwnCode | LocalFunction
    is_derivative: bool
    arguments: dict[str, Any]
    side_arguments: tuple[str, ...]  # those of SIDE_ARGUMENTS that the function names
    values: tuple[float, ...] = ()  # the result of `probe` in the calling process

    @property
    def needs_counts(self) -> bool:
        """Whether the function takes the class counts."""
        return "class_rows" in self.side_arguments or "other_rows" in self.side_arguments

    @property
    def sample_counts(self) -> list[SideCounts]:
        """The side counts with which the function is checked."""
        return [BALANCED_COUNTS, *_IMBALANCED_COUNTS] if self.needs_counts else [BALANCED_COUNTS]

    def bind_sides(self, side_counts: SideCounts) -> tuple[MarginFunction, MarginFunction]:
        """Return the positive and the negative side's loss for `side_counts`, as functions of the margin."""
        positive = self._bind_side(True, side_counts.positive_rows, side_counts.negative_rows)
        if not self.side_arguments:
            return positive, positive
        return positive, self._bind_side(False, side_counts.negative_rows, side_counts.positive_rows)

    def _bind_side(self, positive: bool, class_rows: int, other_rows: int) -> MarginFunction:
        available = {"positive": positive, "class_rows": class_rows, "other_rows": other_rows}
        requested = {name: available[name] for name in self.side_arguments}
        return partial(_call, self.code, **self.arguments, **requested)

    def tabulate_slopes(self, side_counts: SideCounts) -> tuple[Matrix, Matrix]:
        """Return each side's derivative at the solver's knots, for `side_counts`."""
        positive, negative = self.bind_sides(side_counts)
        positive_slopes = tabulate(positive, self.is_derivative)
        if negative is positive:
            return positive_slopes, positive_slopes
        return positive_slopes, tabulate(negative, self.is_derivative)

    def probe(self) -> tuple[float, ...]:
        """Return a few numbers that change whenever the function's values do."""
        all_counts = (BALANCED_COUNTS, _IMBALANCED_COUNTS[1]) if self.needs_counts else (BALANCED_COUNTS,)
        sides = dict.fromkeys(side for side_counts in all_counts for side in self.bind_sides(side_counts))
        return tuple(value for side in sides for value in compute_interval_means(side))

    def to_solver_loss(self, class_rows: Labels, positives: Labels) -> LossTable:
        """Return the table for each of `positives`. `class_rows` is after resampling, and unweighted."""
        if not self.needs_counts:
            return self.get_table(BALANCED_COUNTS)
        counts = class_rows.tolist()
        total = sum(counts)
        by_class = {
            label: self.get_table(SideCounts(counts[label], total - counts[label]))
            for label in positives.tolist()
        }
        first = next(iter(by_class.values()))
        if len(by_class) == 1:
            return first
        # A class without rows is never positive, so any table serves as its placeholder.
        return concatenate_tables([by_class.get(label, first) for label in range(len(counts))])

    def get_table(self, side_counts: SideCounts) -> LossTable:
        """Return the solver's table for `side_counts`, normalized and integrated if the shape requires it."""
        self._get_cached(LossFunction._check_values)
        tables = self.code.cache.setdefault(LossFunction.get_table, {})
        if (key := (repr(self.arguments), side_counts)) not in tables:
            if len(tables) >= _MAX_CACHED_TABLES:
                tables.clear()
            try:
                positive, negative = self.tabulate_slopes(side_counts)
            except InvalidLossError as error:
                raise InvalidLossError(self.format_error(error, side_counts)) from error
            if self.get_shape().is_normalized and (
                size := max(compute_slope_size(positive), compute_slope_size(negative))
            ):
                positive, negative = (
                    slopes * (LOGISTIC_SLOPE_SIZE / size) for slopes in (positive, negative)
                )
            table = make_tabulated_loss(positive[None], negative[None])
            tables[key] = table if self.get_shape().not_convex is None else add_loss_values(table)
        return tables[key]

    def _check_values(self) -> None:
        if not has_same_values(self.values, self.probe()):
            raise InvalidLossError(
                f"{self.code.name} gives other values in the worker than it did when the call began. It may "
                "read a file, an environment variable, a cache or a library's setting that differs there"
            )

    def get_shape(self) -> LossShape:
        """Return the loss's plot values, convexity, slope size and any discontinuity."""
        return self._get_cached(LossFunction._compute_shape)

    def _get_cached[Item](self, compute: Callable[[LossFunction], Item]) -> Item:
        """Cache `compute(self)` on the code, since each unit sends a worker a new copy of the loss."""
        key = compute, repr(self.arguments)
        if key not in self.code.cache:
            self.code.cache[key] = compute(self)
        return self.code.cache[key]

    def _compute_shape(self) -> LossShape:
        side_counts = SideCounts(*PLOT_CLASS_ROWS)
        slopes = self.tabulate_slopes(side_counts)
        positive, negative = (
            compute_plot_values(function, side_slopes, self.is_derivative)
            for function, side_slopes in zip(self.bind_sides(side_counts), slopes, strict=True)
        )
        sides = dict.fromkeys(side for sample in self.sample_counts for side in self.bind_sides(sample))
        spans = [span for side in sides if (span := find_concave_span(side, self.is_derivative))]
        jumps = [] if self.is_derivative else [jump for jump in map(find_jump, sides) if jump is not None]
        return LossShape(
            positive=positive,
            negative=() if negative == positive else negative,
            needs_counts=self.needs_counts,
            not_convex=reduce(Span.merge, spans) if spans else None,
            slope_size=float(f"{max(map(compute_slope_size, self.tabulate_slopes(BALANCED_COUNTS))):.2g}"),
            jump=min(jumps, key=abs, default=None),
        )

    def format_error(self, error: InvalidLossError, side_counts: SideCounts) -> str:
        """Return the message of `error`, after the function's name and any `side_counts` that it used."""
        counts = ""
        if self.needs_counts:
            counts = (
                f", with {side_counts.positive_rows} positive and {side_counts.negative_rows} negative rows,"
            )
        return f"{self.code.name}{counts} {error}"


def _call(code: OwnCode | LocalFunction, margins: Matrix, /, **arguments: Any) -> Any:
    if _call not in code.cache:
        code.cache[_call] = code.load().target
    with code.activate_imports():
        return code.cache[_call](margins, **arguments)


def build_loss_function(
    code: OwnCode | LocalFunction, is_derivative: bool, arguments: dict[str, Any], name: str
) -> LossFunction:
    """Bind `code` to `arguments`, or raise an InputError that calls the loss `name` if it is invalid.

    The result is cached on `code`, since one call builds a model several times.
    """
    text = repr(arguments)
    if (build_loss_function, text) not in code.cache:
        function = LossFunction(
            code, is_derivative, arguments, _find_side_arguments(code, list(arguments), name)
        )
        _check_function(function, name)
        code.cache[build_loss_function, text] = replace(function, values=function.probe())
    return code.cache[build_loss_function, text]


def _find_side_arguments(code: OwnCode | LocalFunction, arguments: list[str], name: str) -> tuple[str, ...]:
    """Return the `SIDE_ARGUMENTS` that the function names, and check that it takes `arguments` too."""
    function = code.load().target
    if not callable(function):
        raise InputError(f"The loss '{name}' can't be used: {code.name} is not a function.")
    try:
        signature = inspect.signature(function)
    except TypeError, ValueError:  # compiled functions have none
        return ()
    after_margin = list(signature.parameters)[1:]
    named = tuple(side for side in SIDE_ARGUMENTS if side in after_margin)
    keywords = [*named, *arguments]
    try:
        signature.bind(None, **dict.fromkeys(keywords))
    except TypeError as error:
        raise InputError(
            f"The loss '{name}' can't be used: {code.name}{signature} can't be called with "
            f"({', '.join(['margin', *keywords])}): {error}. Its own arguments come from `params` and `grid`."
        ) from error
    return named


def _check_function(loss: LossFunction, name: str) -> None:
    for side_counts in loss.sample_counts:
        try:
            check_sides(
                *loss.bind_sides(side_counts), loss.is_derivative, is_balanced=side_counts == BALANCED_COUNTS
            )
        except InvalidLossError as error:
            raise InputError(
                f"The loss '{name}' can't be used: {loss.format_error(error, side_counts)}."
            ) from error
