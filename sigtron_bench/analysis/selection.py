"""The options that say which methods a report compares, and how it names them."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from sigtron_bench.errors import InputError, format_option

DEFAULT_ROPE = 1.0


@dataclass(frozen=True)
class MethodSelection:
    """The options of `report`. `models` and `baseline` are specs, as in `--model`.

    By default, all methods are compared against logistic regression.
    """

    models: tuple[str, ...] = ()
    baseline: str | None = None
    rope: float = DEFAULT_ROPE  # the difference in points below which two methods are equivalent
    fair_only: bool = False  # whether to omit the methods that test scores pick
    rename: Mapping[str, str] = field(default_factory=dict)  # display names of methods and axes
    table_metrics: tuple[str, ...] = ()  # the columns of `tables/metrics`; empty means all
    label_prefix: str = ""  # of the LaTeX labels
    # With `--reference`: the specs of the user's run, and the named specs that come from published runs.
    run_methods: tuple[str, ...] = ()
    published: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not (math.isfinite(self.rope) and self.rope >= 0):
            raise InputError(f"The rope must be a number of points from 0 up, and not {self.rope}.")
        if not re.fullmatch(r"[A-Za-z0-9:._-]*", self.label_prefix):
            raise InputError(
                f"{format_option('label_prefix')} may hold only letters, digits and the signs : . _ and -."
            )

    @property
    def has_named_methods(self) -> bool:
        """Whether `models` or `baseline` is set."""
        return bool(self.models) or self.baseline is not None


DEFAULT_SELECTION = MethodSelection()


def parse_metric_names(texts: Iterable[str]) -> tuple[str, ...]:
    """Return the distinct metric names in `texts`, each of which is a list such as "g_mean,mcc"."""
    names = (name.strip() for text in texts for name in text.split(","))
    return tuple(dict.fromkeys(filter(None, names)))
