"""The score: the result of one model's search on one repeat of one dataset."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from sigtron_bench.records import Record

# Increment this with any change that can alter a score. Scores of another version are never reused.
NUMERICS = 1
# Increment this with any change that can alter a calibration curve. `fit` then reuses no stored curve.
CALIBRATION = 2
DECIMALS = 6
# A column of scores.csv where `fit` compares trees. It is computed without test rows.
CV_LOG_LOSS = "cv_log_loss"
# Entries of a score's `parameters`.
GUIDED: dict[str, Any] = {"search": "guided"}
FAILED_CANDIDATES = "failed_candidates"
FIRST_FAILURE = "first_failure"


class Confusion(NamedTuple):
    """The confusion matrix of the test rows, for the dataset's positive class."""

    tp: int
    fp: int
    fn: int
    tn: int


class RowPredictions(NamedTuple):
    """A model's predictions for each test row, in the split's order."""

    label: Sequence[int]
    predicted: Sequence[int]
    score: Sequence[float] | None
    probability: Sequence[float] | None  # of label 0, or with more classes of the predicted class
    group: Sequence[int] | None  # the row's group, or the rank of its time


class Estimate(Record):
    """A metric's estimated value, with the bounds of its interval."""

    value: float
    low: float
    high: float


# The columns of scores.csv that hold no metric.
NON_METRIC_COLUMNS = (
    "lambda",
    "parameters",
    "cv_accuracy",
    "cv_score",
    "seconds",
    "fit_seconds",
    "threshold",
    *Confusion._fields,
)


@dataclass(frozen=True)
class Score:
    """The candidate that cross-validation selected, and its metrics on the test rows."""

    lam: float | None
    parameters: str  # the other selected hyperparameters, as JSON
    cv_accuracy: float
    cv_score: float
    metrics: Mapping[str, float]  # only the defined values
    seconds: float  # the CPU time of the whole search, with the final fit
    rank: int  # the index of the selected candidate
    fit_seconds: float | None = None  # the CPU time of the final fit alone
    threshold: float | None = None
    confusion: Confusion | None = None
    rows: RowPredictions | None = None
    was_searched_again: bool = False  # because refitting the stored candidate gave other values
    metric_errors: tuple[str, ...] = ()  # why own metrics have no test value; never stored

    def to_cells(self) -> dict[str, float | str | None]:
        """Return the values by their column names in scores.csv."""
        return {
            "lambda": self.lam,
            "parameters": self.parameters,
            "cv_accuracy": self.cv_accuracy,
            "cv_score": self.cv_score,
            "seconds": self.seconds,
            "fit_seconds": self.fit_seconds,
            "threshold": self.threshold,
            **self.metrics,
            **(self.confusion._asdict() if self.confusion else {}),
        }

    def to_text(self) -> str:
        """Serialize the score as JSON, which is how the store keeps a finished part of a search."""
        return json.dumps(self.to_cells() | {"rank": self.rank, "rows": self.rows})

    @staticmethod
    def from_text(text: str) -> Score:
        """Parse the JSON `text` that `to_text` wrote."""
        cells: dict[str, Any] = json.loads(text)
        rank, rows = cells.pop("rank"), cells.pop("rows", None)
        return Score.from_cells(cells, rank, rows)

    @staticmethod
    def from_cells(cells: Mapping[str, Any], rank: int = 0, rows: Sequence[Any] | None = None) -> Score:
        """Build a score from the `cells` of `to_cells`. Empty cells may be omitted."""
        metrics = {name: value for name, value in cells.items() if name not in NON_METRIC_COLUMNS}
        return Score(
            lam=cells.get("lambda"),
            parameters=cells.get("parameters", ""),
            cv_accuracy=cells["cv_accuracy"],
            cv_score=cells["cv_score"],
            metrics=metrics,
            seconds=cells["seconds"],
            rank=rank,
            fit_seconds=cells.get("fit_seconds"),
            threshold=cells.get("threshold"),
            confusion=Confusion(*(cells[name] for name in Confusion._fields)) if "tp" in cells else None,
            rows=RowPredictions(*rows) if rows else None,
        )


def merge_parts(parts: Sequence[Score], higher_is_better: bool = True) -> Score:
    """Return the score of a whole search: the best of its `parts`, with their total time."""
    best = min(parts, key=lambda part: (-part.cv_score if higher_is_better else part.cv_score, part.rank))
    return replace(best, seconds=round(sum(part.seconds for part in parts), 5))
