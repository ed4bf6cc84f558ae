"""Evidence on a user's code beyond its key. A stored score is reused only if the evidence matches too."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import Field

from sigtron_bench.records import Record

FILE_PREFIX = "the file of "
# Processors differ in the last digits of a function in float32.
_VALUE_TOLERANCE = 1e-6
# Difference quotients and iterative fits amplify those digits.
_OUTPUT_TOLERANCE = 1e-4

type Output = tuple[float, ...]
# The config key `source`: a stored hash of a metric or a condition, which overrides the computed hash.
StoredSource = Annotated[str, Field(pattern="^([0-9a-f]{20})?$")]


class Evidence(Record):
    """File hashes and probe outputs of own code. A comparison skips the entries that either side lacks."""

    # A hash of each file, under FILE_PREFIX and its module. Comparisons ignore other keys.
    state: dict[str, str] = Field(default_factory=dict)
    values: dict[str, tuple[float, ...]] = Field(default_factory=dict)  # of a loss, by its grid values
    # On fixed input, by grid values: a loss's slopes, an estimator's predictions, or a sampler's rows.
    outputs: dict[str, Output] = Field(default_factory=dict)
    # Of code that an import path names. It counts only if the calling program could have set a global.
    pickle_hash: str = ""
    is_from_session: bool = False

    def list_differences(self, other: Evidence) -> list[str]:
        """Describe what differs from `other`, as phrases for a message. The list is empty if both match."""
        files = sorted(
            name for name in self.state.keys() & other.state.keys() if name.startswith(FILE_PREFIX)
        )
        if changed_files := [name for name in files if self.state[name] != other.state[name]]:
            return changed_files
        if not (
            _has_same_outputs(self.values, other.values, _VALUE_TOLERANCE)
            and _has_same_outputs(self.outputs, other.outputs, _OUTPUT_TOLERANCE)
        ):
            return ["what its function returns" if self.values else "its output on a fixed input"]
        if (self.is_from_session or other.is_from_session) and self.pickle_hash != other.pickle_hash:
            return ["the objects that the calling program holds"]
        return []

    def merge(self, later: Evidence) -> Evidence:
        """Return the union of this evidence and `later`, or only `later` if the code has changed."""
        if self.list_differences(later):
            return later
        return Evidence(
            state=later.state | self.state,
            values=later.values | self.values,
            outputs=later.outputs | self.outputs,
            pickle_hash=later.pickle_hash or self.pickle_hash,
            is_from_session=later.is_from_session,
        )

    def select_grid_point(self, grid_values: Sequence[str]) -> Evidence:
        """Return the evidence for the grid's model with these `grid_values`."""
        point = ",".join(grid_values) if self.values else ""
        parts = {"values": self.values, "outputs": self.outputs}
        return self.model_copy(
            update={name: {point: part[point]} if point in part else {} for name, part in parts.items()}
        )


def _has_same_outputs(first: Mapping[str, Output], second: Mapping[str, Output], tolerance: float) -> bool:
    return all(
        has_same_values(first[point], second[point], tolerance) for point in first.keys() & second.keys()
    )


def has_same_values(
    first: Sequence[float], second: Sequence[float], tolerance: float = _VALUE_TOLERANCE
) -> bool:
    """Return whether all pairs agree within `tolerance`, relative to their own or the median magnitude."""
    if len(first) != len(second):
        return False
    median_size = sorted(map(abs, first))[len(first) // 2] if first else 0
    return all(
        math.isclose(left, right, rel_tol=tolerance, abs_tol=tolerance * median_size)
        for left, right in zip(first, second, strict=True)
    )
