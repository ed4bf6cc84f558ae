"""What a run stores of a user's loss, so that a report can plot it without the user's code."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from sigtron_bench.formatting import format_count
from sigtron_bench.records import Record

PLOT_MARGINS = np.linspace(-5, 5, 201)
# A loss that depends on the class counts is plotted for these numbers of positive and negative rows.
PLOT_CLASS_ROWS = (100, 900)
# A loss is checked for these numbers of positive and negative rows before any fit. The first are balanced.
SAMPLE_CLASS_ROWS = ((400, 600), PLOT_CLASS_ROWS, (10, 990), (990, 10))
# A loss whose `slope_size` lies outside this range is normalized, since λ and the tolerance suit about 1.
_MIN_SLOPE_SIZE, _MAX_SLOPE_SIZE = 0.01, 10_000


class Span(Record):
    """An interval of margins. An end of None is unbounded."""

    low: float | None = None
    high: float | None = None

    def merge(self, other: Span) -> Span:
        """Return the smallest span that contains this span and `other`."""
        low = None if self.low is None or other.low is None else min(self.low, other.low)
        high = None if self.high is None or other.high is None else max(self.high, other.high)
        return Span(low=low, high=high)


class LossShape(Record):
    """Each side's loss at `margins`, and its properties. A loss given by its derivative has the minimum 0."""

    positive: tuple[float, ...]
    negative: tuple[float, ...] = ()  # empty if it equals `positive`
    needs_counts: bool = False
    not_convex: Span | None = None
    # the largest slope between the margins −1 and 1, for balanced classes, before normalizing
    slope_size: float = 1.0
    jump: float | None = None  # a margin at which the loss is not continuous

    @property
    def margins(self) -> NDArray[np.float64]:
        """The margins of the stored values: equally spaced over the range of `PLOT_MARGINS`."""
        return np.linspace(PLOT_MARGINS[0], PLOT_MARGINS[-1], len(self.positive))

    @property
    def is_normalized(self) -> bool:
        """Whether each problem's slopes are scaled to logistic loss's `slope_size` before a fit."""
        return not _MIN_SLOPE_SIZE <= self.slope_size <= _MAX_SLOPE_SIZE

    @property
    def warning(self) -> str | None:
        """Why the solver can't minimize the loss, as a predicate that follows the loss's name, or None."""
        if self.jump is not None:
            return (
                f"jumps at the margin {self.jump:g}. The solver follows the slope, which can't show a jump, "
                "so it doesn't minimize this loss. Smooth the jump."
            )
        return None


def format_loss_warnings(shapes: Mapping[str, tuple[str, LossShape]]) -> list[str]:
    """Return one warning per loss, from `shapes`, which maps a model's name to its loss's name and shape."""
    by_loss: dict[str, list[str]] = {}
    for name, (loss, shape) in shapes.items():
        if shape.warning:
            by_loss.setdefault(loss, []).append(f"The loss {name} {shape.warning}")
    return [
        f"{first} The same goes for {format_count(len(others), 'more model')} of its grid."
        if others
        else first
        for first, *others in by_loss.values()
    ]
