"""The interface between the evaluation protocol and a model: `Model`, its inputs and its results."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from sigtron_bench.datasets.info import DatasetInfo, Dimensions
from sigtron_bench.errors import format_option
from sigtron_bench.models.cost import ModelCost, estimate_row_bytes, estimate_search_seconds
from sigtron_bench.models.spec import format_remedy_suffix
from sigtron_bench.models.whole_split import WholeSplit
from sigtron_bench.preprocessing.sparse import SparseFeatures
from sigtron_bench.records import JsonObject, Record

Labels = NDArray[np.integer]
Matrix = NDArray[np.floating]
# One combination of hyperparameters, by name. Each family has its own names. "lambda" has a column in
# scores.csv.
Candidate = dict[str, Any]
# "scores": `RowScores.scores` is set for two classes. "weights": `fit` applies `TrainingRows.class_weights`.
type Capability = Literal["scores", "weights"]


class TrainingRows(NamedTuple):
    """The input of one fit. `y` has at least two of the labels from 0 to `class_count` − 1."""

    x: Any  # standardized, of shape (rows, features). It is `SparseFeatures` if the model `gets_sparse`.
    y: Labels
    class_count: int
    class_weights: Matrix | None = None  # by label
    seed: int = 0  # for the fit's random draws. It is derived from the run's seed, the repeat and the fold.
    whole_split: WholeSplit | None = None  # all training rows of the repeat
    row_indices: Labels | None = None  # of a fold's rows in `whole_split`, unless a remedy resampled them

    @property
    def sample_weights(self) -> Matrix | None:
        """Each row's class weight, or None without `class_weights`."""
        return None if self.class_weights is None else self.class_weights[self.y]

    @property
    def positive_labels(self) -> Labels:
        """The positive label of each one-vs-all problem. Two classes make one problem, with label 0."""
        return np.array([0]) if self.class_count == 2 else np.unique(self.y)


class RowScores(NamedTuple):
    """The predictions of fitted candidates, of shape (candidates, rows). `scores` or `labels` is set."""

    # With two classes, the decision values. A higher value favours label 0.
    scores: Matrix | None
    # The predicted labels, with more classes or where the model has its own decision rule. A tuned threshold
    # overrides them.
    labels: Labels | None = None
    # Statistics of the fits, such as their iterations. A score's `parameters` hold the sums over its search.
    counts: Mapping[str, int] = frozendict()

    def select_candidates(self, *candidate_indices: int) -> RowScores:
        """Return the scores and labels of the candidates at `candidate_indices`."""
        scores = None if self.scores is None else self.scores[list(candidate_indices)]
        labels = None if self.labels is None else self.labels[list(candidate_indices)]
        return RowScores(scores, labels)

    @staticmethod
    def stack(parts: Sequence[RowScores]) -> RowScores:
        """Concatenate `parts`, which are for the same rows, along the axis of the candidates."""
        scores = [part.scores for part in parts if part.scores is not None]
        labels = [part.labels for part in parts if part.labels is not None]
        return RowScores(
            np.vstack(scores) if len(scores) == len(parts) else None,
            np.vstack(labels) if len(labels) == len(parts) else None,
            sum_counts(parts),
        )


def sum_counts(parts: Sequence[RowScores]) -> Counter[str]:
    """Return the sum of the `counts` of all `parts`."""
    total: Counter[str] = Counter()
    for part in parts:
        total.update(part.counts)
    return total


class InnerFold(Protocol):
    """The view of a cross-validation fold that a `GuidedSearch` gets."""

    @property
    def prepared(self) -> Any:
        """The prepared training rows, or None if they have a single class."""

    @property
    def y_true(self) -> Labels:
        """The labels of the held-out rows."""

    def score_rows(self, model: Model, candidates: Sequence[Candidate]) -> RowScores:
        """Fit `candidates` of `model` to the training rows, and score the held-out rows."""

    def with_rows(self, prepared: Any) -> Self:
        """Return a fold with the same held-out rows, and `prepared` as its training rows."""


# From one candidate's predictions and its `InnerFold` to the metric's value. Higher is better.
FoldScorer = Callable[[RowScores, Any], float]


class Shortlist(NamedTuple):
    """The candidates that remain after a guided search, with their predictions on each fold."""

    candidate_indices: list[int]
    by_fold: list[RowScores]


class SavedForm(Record):
    """A fitted classifier as plain data, whose fields become keys of `model.json`.

    With two classes it gives a row one score, and a higher score favours label 0. With more, it gives a score
    for each label that it was fitted to, in ascending order, and the highest score wins.
    """

    @abstractmethod
    def compute_scores(self, x: Matrix) -> Matrix:
        """Map `x` of shape (rows, features) to (rows, scores), each row independently of the others."""

    @abstractmethod
    def check_sizes(self, features: int, scores: int) -> None:
        """Raise a ValueError unless the form takes this many `features` and gives this many `scores`."""

    @abstractmethod
    def describe(self) -> str:
        """Return a phrase for the report, such as "200 boosted trees"."""

    def get_weights(self) -> Matrix | None:
        """Return the coefficients, of shape (scores, features), or None if the form is not linear."""
        return None


class Fitted(ABC):
    """The result of `Model.fit`: some candidates, fitted to the same rows."""

    @abstractmethod
    def score_rows(self, held_out: Any) -> RowScores:
        """Score `held_out`, a result of `Model.prepare_held_out`, with each candidate independently."""

    def to_saved_form(self) -> SavedForm:
        """Return the first candidate's saved form. This is called only if the model's tags `can_be_saved`."""
        raise NotImplementedError

    def compute_class_scores(self, x: Any) -> Matrix:
        """Return the saved form's scores for the unprepared rows `x`. A subclass may take a faster way."""
        return self.to_saved_form().compute_scores(x)


@dataclass(frozen=True)
class Remedy:
    """A remedy for class imbalance, which transforms any model's training rows or tunes its threshold."""

    name: str
    description: str
    tunes_threshold: ClassVar[bool] = False
    takes_sparse: ClassVar[bool] = False  # whether `transform_rows` takes `SparseFeatures` too

    def get_settings(self) -> JsonObject:
        """Return all that the remedy depends on beside its name, for the scores' key."""
        return {}

    def transform_rows(self, rows: TrainingRows, seed: int) -> TrainingRows:
        """Return the rows to fit instead of `rows`, drawing with `seed`. Held-out rows are never passed."""
        return rows

    def estimate_row_count(self, info: DatasetInfo) -> int:
        """Return how many rows `transform_rows` makes of the training rows of the dataset `info`."""
        return info.train

    def get_incompatibility_reason(self, model: Model) -> str | None:
        """Return why the remedy can't be applied to `model`, or None if it can."""
        return None

    def get_skip_reason(self, info: DatasetInfo) -> str | None:
        """Return why the remedy can't be used on the dataset `info`, or None if it can."""
        return None

    def warm_up(self) -> None:
        """Import what `transform_rows` needs, so that no score's time includes the import."""


@dataclass(frozen=True)
class ModelTags:
    """A model's description of itself, like scikit-learn's `Tags`. Only `family` has no default."""

    # The manifest stores these, so that a report needs none of the model's code.
    family: str
    learner: str = ""  # the name after the @. The linear learner has none.
    grid_values: tuple[str, ...] = ()  # the value on each axis of the family's grid, as the name spells it
    own_name: str = ""  # the config's name for the user's estimator or loss
    can_be_saved: bool = False  # whether its fits implement `to_saved_form`
    is_nonlinear: bool = False  # whether the decision boundary is known not to be a hyperplane

    # These control how the model is run.
    takes_sparse: bool = False  # whether `x` may be `SparseFeatures`
    prunes: bool = True  # whether the search drops candidates that can no longer win, which changes no score
    # True for a user's estimator. Its candidates are fitted separately, so that a failed candidate can be
    # dropped, and the protocol interprets neither their keys nor the estimator's threshold.
    is_black_box: bool = False
    preparation_group: str = ""  # the models of a group share the result of `prepare`. By default, `family`.
    max_rows: int | None = None  # the model is skipped on a dataset with more training rows


@dataclass(frozen=True)
class Model(ABC):
    """A classifier with hyperparameters to tune, and any remedies around it.

    A subclass implements `tags`, `get_settings`, `get_candidates` and `fit`. The other methods are optional
    hooks. On each fold, and then on all training rows, the protocol calls

        prepared = model.prepare(TrainingRows(x, y, class_count))
        fitted = model.fit(prepared, candidates)
        fitted.score_rows(model.prepare_held_out(prepared, x_held_out))

    None of these may modify `x`. A model is pickled to reach a worker, and must be deterministic there.
    """

    name: str
    remedies: tuple[Remedy, ...] = field(default=(), kw_only=True)  # set by the registry
    gets_sparse: bool = field(default=False, kw_only=True)  # set by `bind_dataset`

    @property
    @abstractmethod
    def tags(self) -> ModelTags:
        """The model's family and capabilities. A subclass may set a class attribute or a cached property."""

    @abstractmethod
    def get_settings(self) -> JsonObject:
        """Return all that the scores depend on, for their key. "uses" lists keys of the run's protocol."""

    @abstractmethod
    def get_candidates(self) -> list[Candidate]:
        """Return the hyperparameter combinations to try. Of tied candidates, the first is selected."""

    @abstractmethod
    def fit(self, prepared: Any, candidates: Sequence[Candidate]) -> Fitted:
        """Fit each of `candidates`, a subset of `get_candidates()`, to the result of `prepare`."""

    # Optional hooks

    def prepare(self, rows: TrainingRows) -> Any:
        """Convert `rows` to the input of `fit`, once for all candidates and the whole preparation group."""
        return rows

    def prepare_held_out(self, prepared: Any, x: Any) -> Any:
        """Convert the held-out rows `x` to the input of `Fitted.score_rows`."""
        return x

    def fit_folds(self, folds: Sequence[Any], candidates: Sequence[Candidate]) -> Iterable[Fitted]:
        """Fit `candidates` to each of the prepared `folds`. Override this where a joint fit is faster."""
        return (self.fit(prepared, candidates) for prepared in folds)

    def bind_dataset(self, info: DatasetInfo) -> Model:
        """Return the variant of the model that runs on the dataset `info`."""
        if info.entries_per_row and self.tags.takes_sparse and all(r.takes_sparse for r in self.remedies):
            return replace(self, gets_sparse=True)
        return self

    def supports(self, capability: Capability) -> bool:
        """Return whether the model has `capability`. For a user's estimator, finding out runs its code."""
        return capability == "scores"

    def estimate_cost(self, size: Dimensions, fold_count: int) -> ModelCost:
        """Estimate the time and memory of one repeat's search on a dataset of `size`."""
        seconds_per_fit = 0.02 + 5e-7 * size.problem_count * size.train * size.features
        seconds = estimate_search_seconds(seconds_per_fit, len(self.get_candidates()), fold_count)
        return ModelCost(seconds, estimate_row_bytes(size, fold_count))

    def warm_up(self) -> None:
        """Import and compile what `fit` needs, so that no score's time includes that work."""
        self._fit_once(np.array([0, 1]))

    def _fit_once(self, labels: Labels) -> None:
        """Fit and score the first candidate on one synthetic feature that separates `labels`."""
        column = 2.0 * labels[:, np.newaxis] - 1
        x: Any = SparseFeatures.from_dense(column) if self.gets_sparse else column
        prepared = self.prepare(TrainingRows(x, labels, 2))
        self.fit(prepared, self.get_candidates()[:1]).score_rows(self.prepare_held_out(prepared, x[:1]))


def tunes_threshold(model: Model) -> bool:
    """Return whether cross-validation also selects the decision threshold of `model`."""
    return any(remedy.tunes_threshold for remedy in model.remedies)


def get_plain_name(model: Model) -> str:
    """Return the name of `model` without its remedies: `sic:1,1` for `sic:1,1+weights`."""
    return model.name.removesuffix(_format_suffix(model)) if model.remedies else model.name


def get_spec(model: Model) -> str:
    """Return the spec of the whole grid that `model` belongs to, or its name if it belongs to no grid."""
    return model.tags.family + _format_suffix(model) if model.tags.grid_values else model.name


def _format_suffix(model: Model) -> str:
    return format_remedy_suffix([remedy.name for remedy in model.remedies])


def get_preparation_key(model: Model) -> tuple[str, ...]:
    """Return a key that is equal for the models that can share prepared rows, and therefore a unit."""
    group = model.tags.preparation_group or model.tags.family
    return (group, *[remedy.name for remedy in model.remedies if not remedy.tunes_threshold])


def get_skip_reason(model: Model, info: DatasetInfo) -> str | None:
    """Return why `model` is skipped on the dataset `info`, or None if it runs."""
    if (max_rows := model.tags.max_rows) and info.train > max_rows:
        return (
            f"above {max_rows:,} training rows it can take hours to days. "
            f"{format_option('models', [model.name])} runs it all the same"
        )
    for remedy in model.remedies:
        if reason := remedy.get_skip_reason(info):
            return reason
    return None


class GuidedSearch(ABC):
    """A mixin for a model that fits only some candidates. Its scores have their own key, and are marked."""

    @abstractmethod
    def shortlist_candidates(self, folds: Sequence[InnerFold], scorer: FoldScorer) -> Shortlist:
        """Search on `folds` by the values of `scorer`, and return the candidates to select from."""


class FoldMeasurer(ABC):
    """A mixin for a model that adds statistics of all candidates to a score. Its tags must not prune."""

    @abstractmethod
    def measure(self, by_fold: Sequence[RowScores], y_true_by_fold: Sequence[Labels]) -> dict[str, float]:
        """Return entries for the score's `parameters`, from each fold's predictions and true labels."""
