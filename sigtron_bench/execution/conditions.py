"""The conditions of a sweep, which change a split's training rows according to a level."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from sigtron_bench.datasets.dataset import Split
from sigtron_bench.datasets.row_change import RowChange
from sigtron_bench.errors import format_option, make_unknown_name_error
from sigtron_bench.models.base import Labels, Matrix, TrainingRows
from sigtron_bench.models.own import to_sklearn_labels, validate_rows
from sigtron_bench.models.sampling import sample_by_class, shuffle_row_indices
from sigtron_bench.models.settings import Axis, PathOrObject, Section
from sigtron_bench.own_code.evidence import StoredSource
from sigtron_bench.own_code.instances import use_seeded_generators
from sigtron_bench.own_code.snapshot import OwnCode, capture_code
from sigtron_bench.records import hash_json

_OUTLIER_DEVIATION = 10


class ConditionInput(NamedTuple):
    """One repeat of one dataset. All levels get the same input, so they share their random draws.

    The features of `split` are standardized. A condition must copy its arrays before it modifies them.
    """

    split: Split
    class_count: int
    positive_label: int  # the positive class of two
    seed: list[int]


@dataclass(frozen=True)
class Condition:
    """A named change of the training rows, whose strength is the level."""

    name: str
    label: str  # for the report
    change_rows: Callable[[ConditionInput, float], RowChange]
    is_valid_level: Callable[[float], bool] = math.isfinite
    valid_levels_text: str = ""  # for the error message on an invalid level
    source: str = ""  # for an own condition, a hash of its code


def _add_label_noise(condition_input: ConditionInput, level: float) -> RowChange:
    """Give the share `level` of the training rows another label, drawn uniformly."""
    y = condition_input.split.y_train.copy()
    noisy_indices = shuffle_row_indices(len(y), condition_input.seed)[: round(level * len(y))]
    steps = 1 + np.random.PCG64([*condition_input.seed, 1]).random_raw(len(noisy_indices)) % (
        condition_input.class_count - 1
    )
    y[noisy_indices] = (y[noisy_indices] + steps.astype(np.int64)) % condition_input.class_count
    return RowChange(y)


def _add_feature_noise(condition_input: ConditionInput, level: float) -> RowChange:
    """Add normal noise with the standard deviation `level` to every feature of the training rows."""
    split = condition_input.split
    return RowChange(
        split.y_train, x=split.x_train + level * _draw_normal(condition_input) if level else None
    )


def _add_outliers(condition_input: ConditionInput, level: float) -> RowChange:
    """Replace the features of the share `level` of the training rows by wide normal noise."""
    x, y = condition_input.split.x_train.copy(), condition_input.split.y_train
    outlier_indices = shuffle_row_indices(len(y), condition_input.seed)[: round(level * len(y))]
    x[outlier_indices] = _OUTLIER_DEVIATION * _draw_normal(condition_input)[outlier_indices]
    return RowChange(y, x=x if len(outlier_indices) else None)


def _draw_normal(condition_input: ConditionInput) -> Matrix:
    """Return standard normal values in the shape of the training rows. `RandomState` never changes them."""
    random_state = np.random.RandomState(np.random.PCG64([*condition_input.seed, 1]))
    return random_state.standard_normal(condition_input.split.x_train.shape)


def _subsample_to_ratio(condition_input: ConditionInput, level: float) -> RowChange:
    """Subsample to the largest class sizes that fall geometrically, by a total factor of `level`."""
    counts = np.bincount(condition_input.split.y_train)
    largest_first = sorted(
        np.flatnonzero(counts), key=lambda label: (-counts[label], label == condition_input.positive_label)
    )
    factors = level ** np.linspace(0, 1, len(largest_first))
    sizes = np.zeros_like(counts)
    sizes[largest_first] = np.round((counts[largest_first] * factors).min() / factors)
    return _subsample_to_sizes(condition_input, sizes)


def _subsample_to_share(condition_input: ConditionInput, level: float) -> RowChange:
    return _subsample_to_sizes(
        condition_input, np.round(level * np.bincount(condition_input.split.y_train)).astype(int)
    )


def _subsample_to_sizes(condition_input: ConditionInput, sizes: Labels) -> RowChange:
    y = condition_input.split.y_train
    selected_indices = sample_by_class(y, sizes.tolist(), condition_input.seed)
    return RowChange(y[selected_indices], selected_indices)


CONDITIONS = {
    condition.name: condition
    for condition in (
        Condition(
            "label_noise", "label noise", _add_label_noise, lambda level: 0 <= level <= 1, "from 0 to 1"
        ),
        Condition(
            "feature_noise",
            "feature noise",
            _add_feature_noise,
            lambda level: 0 <= level <= 1e6,
            "from 0 to 10⁶",
        ),
        Condition("outliers", "outlier share", _add_outliers, lambda level: 0 <= level <= 1, "from 0 to 1"),
        Condition("class_ratio", "class ratio", _subsample_to_ratio, lambda level: level >= 1, "from 1 up"),
        Condition(
            "training_share",
            "training share",
            _subsample_to_share,
            lambda level: 0 < level <= 1,
            "above 0, up to 1",
        ),
    )
}


def _apply_own_condition(code: OwnCode, condition_input: ConditionInput, level: float) -> RowChange:
    split = condition_input.split
    labels, y = to_sklearn_labels(TrainingRows(split.x_train, split.y_train, condition_input.class_count))
    rng = np.random.default_rng(condition_input.seed)
    with (
        code.activate_imports(),
        use_seeded_generators(int(np.random.SeedSequence(condition_input.seed).generate_state(1)[0])),
    ):
        returned = code.load().target(split.x_train.copy(), y, level, rng)
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise ValueError("it must return the new x and y")
    new_x, new_y = validate_rows(returned[0], returned[1], split.x_train.shape[1], len(labels))
    if split.groups_train is not None and not _is_row_order_preserved(split.x_train, new_x):
        raise ValueError(
            f"with {format_option('group')} or {format_option('time')} "
            "it must keep the rows' number and order"
        )
    return RowChange.from_rows(split, new_x, labels[new_y])


def _is_row_order_preserved(old: Any, new: Any) -> bool:
    """Return False if rows were evidently added, removed or permuted. Modified rows can't be traced."""
    if len(old) != len(new):
        return False
    has_moved = (old != new).any(axis=1)
    return not has_moved.any() or {*map(bytes, old[has_moved])} != {*map(bytes, new[has_moved])}


class SweepSettings(Section):
    """The config's section `[sweep]`."""

    condition: PathOrObject
    levels: Axis
    folder: Path = Path()  # searched first for an own condition's module
    source: StoredSource = ""

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if isinstance(self.condition, str) and not {".", ":"} & set(self.condition):
            if self.condition not in CONDITIONS:
                raise make_unknown_name_error("condition", self.condition, CONDITIONS)
            condition = CONDITIONS[self.condition]
            for level in self.levels:
                if not condition.is_valid_level(level):
                    raise ValueError(
                        f"{condition.name} takes levels {condition.valid_levels_text}, and not {level:g}"
                    )
        return self

    @cached_property
    def resolved(self) -> Condition:
        """The built-in condition of this name, or else a snapshot of the user's function."""
        if isinstance(self.condition, str) and self.condition in CONDITIONS:
            return CONDITIONS[self.condition]
        code = capture_code(self.condition, self.folder, "condition")
        label = code.name.strip("<>").replace(":", ".").rpartition(".")[2]
        source = self.source or hash_json([code.fingerprint, code.evidence.state])
        return Condition(code.name, label, partial(_apply_own_condition, code), source=source)


def _parse_sweep_text(value: Any) -> Any:
    """Parse the text form CONDITION=LEVELS of the option `sweep`. Other values pass through."""
    if not isinstance(value, str):
        return value
    condition, equals, levels = value.partition("=")
    if not equals:
        raise ValueError(
            f"it takes a condition and its levels, as in label_noise=0,0.1,0.2, and not '{value}'"
        )
    return {
        "condition": condition,
        "levels": [int(text) if text.strip().isdecimal() else text for text in levels.split(",")],
    }


SweepOption = Annotated[SweepSettings, BeforeValidator(_parse_sweep_text)]
