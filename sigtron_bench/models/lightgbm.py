"""Gradient-boosted trees, by LightGBM. One fit serves every number of trees."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from sigtron_bench.datasets.info import Dimensions
from sigtron_bench.errors import InputError
from sigtron_bench.models.base import (
    Candidate,
    Capability,
    Fitted,
    Labels,
    Matrix,
    Model,
    ModelTags,
    RowScores,
    TrainingRows,
)
from sigtron_bench.models.cost import ModelCost, estimate_search_seconds
from sigtron_bench.models.family import BaselineFamily
from sigtron_bench.models.sampling import sample_by_class
from sigtron_bench.models.trees import Tree, Trees
from sigtron_bench.preprocessing.sparse import SparseFeatures
from sigtron_bench.processes import import_private_copy
from sigtron_bench.records import JsonObject

TREES = "lightgbm"
# A larger class is subsampled to this size, and its rows' weights are raised to compensate.
MAX_ROWS_PER_CLASS = 50_000
_RATE_BY_LEAVES = {4: 0.1, 31: 0.04}
_ROUNDS = (25, 50, 100, 150, 200, 300, 400)
# The learning rate times the number of rounds with an `initial_objective`.
_INITIAL_RATE_SUM = 2.5
_FIXED_PARAMETERS: JsonObject = {
    "feature_fraction": 0.7, "bagging_fraction": 0.8, "bagging_freq": 1,
    "lambda_l2": 1, "min_data_in_leaf": 10,
}  # fmt: skip
# These give the same trees on any number of cores.
_DETERMINISTIC_PARAMETERS = {
    "num_threads": 1,
    "seed": 0,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
}
# A threshold between a rare category's two values lies at least this far above the lower value, so that
# rounding can't move a row across it.
_MIN_SPARSE_THRESHOLD = 1e-6
_EMPTY_TREE = Tree(feature=(), threshold=(), left=(), right=(), value=(0.0,))


class BinnedRows(NamedTuple):
    """LightGBM's `Dataset`, with its parameters and the label that each of the model's scores is for."""

    dataset: Any
    parameters: dict[str, Any]
    labels: Labels
    class_count: int
    offsets: Matrix | None  # of sparse features. LightGBM gets only their entries.
    class_counts: Labels  # before any subsampling
    y: Labels
    weights: Matrix | None


class _Ensemble(NamedTuple):
    booster: Any
    # For each number of rounds, how many of them added trees. A round without a split adds none.
    iteration_counts: dict[int, int]
    initial_scores: Matrix | None  # by score. None if the first trees include them.

    def predict_raw_scores(self, x: Any) -> dict[int, Matrix]:
        """Return the scores of `x`, of shape (rows, scores), for each number of rounds."""
        by_rounds, start = {}, 0
        total: Any = 0.0 if self.initial_scores is None else np.tile(self.initial_scores, (x.shape[0], 1))
        for rounds, end in self.iteration_counts.items():
            if end > start:
                added = self.booster.predict(x, start, end - start, raw_score=True, num_threads=1)
                total = total + np.reshape(added, (x.shape[0], -1))
            by_rounds[rounds] = total
            start = end
        return by_rounds


@dataclass(frozen=True)
class LightgbmFits(Fitted):
    """An ensemble for each number of leaves. A candidate with fewer rounds uses its first trees."""

    by_leaves: dict[int, _Ensemble]
    candidates: Sequence[Candidate]
    rows: BinnedRows

    def score_rows(self, held_out: Any) -> RowScores:
        """Predict `held_out`. With two classes, a score is the log-odds of label 0."""
        raw = {leaves: boosted.predict_raw_scores(held_out) for leaves, boosted in self.by_leaves.items()}
        by_candidate = [raw[shape["num_leaves"]][shape["n_estimators"]] for shape in self.candidates]
        if self.rows.class_count == 2:
            return RowScores(np.array([scores[:, 0] for scores in by_candidate]))
        return RowScores(None, np.array([self.rows.labels[scores.argmax(axis=1)] for scores in by_candidate]))

    def compute_class_scores(self, x: Matrix | SparseFeatures) -> Matrix:
        """Score `x` with LightGBM, since with many classes the saved form takes as long as the fit."""
        first = self.candidates[0]
        return self.by_leaves[first["num_leaves"]].predict_raw_scores(_to_library_input(x))[
            first["n_estimators"]
        ]

    def to_saved_form(self) -> Trees:
        """Return the first candidate's trees, with any initial scores added to the first trees' leaves."""
        first, scores = self.candidates[0], len(self.rows.labels)
        booster, iteration_counts, initial_scores = self.by_leaves[first["num_leaves"]]
        text = booster.model_to_string(iteration_counts[first["n_estimators"]]).partition("\nend of trees")[0]
        trees = [_read_tree(block, self.rows.offsets) for block in text.split("\nTree=")[1:]]
        if initial_scores is not None:
            trees[:scores] = map(
                _add_to_leaves, trees[:scores] or [_EMPTY_TREE] * scores, initial_scores.tolist(), strict=True
            )
        return Trees(trees=tuple(tuple(trees[score::scores]) for score in range(scores)))


def _read_tree(block: str, offsets: Matrix | None) -> Tree:
    """Parse one tree's `block` of LightGBM's model text, which has full precision."""
    lists = {key: text.split() for key, _, text in (line.partition("=") for line in block.splitlines())}
    feature, left, right = (
        tuple(map(int, lists[key])) for key in ("split_feature", "left_child", "right_child")
    )
    threshold, value = (tuple(map(float, lists[key])) for key in ("threshold", "leaf_value"))
    if offsets is not None:
        threshold = tuple(map(_add_offset, threshold, offsets[list(feature)].tolist(), strict=True))
    return Tree(feature=feature, threshold=threshold, left=left, right=right, value=value)


def _add_to_leaves(tree: Tree, start: float) -> Tree:
    return tree.model_copy(update={"value": tuple(value + start for value in tree.value)})


def _add_offset(threshold: float, offset: float) -> float:
    """Convert a `threshold` on a sparse feature's entries to a threshold on the feature itself."""
    return offset + max(threshold, _MIN_SPARSE_THRESHOLD) if offset else threshold


def _to_library_input(x: Matrix | SparseFeatures) -> Any:
    """Return `x`, or its entries if it is sparse. LightGBM grows the same trees from either."""
    return x.entries if isinstance(x, SparseFeatures) else x


@dataclass(frozen=True)
class LightgbmModel(Model):
    """LightGBM with its own objective. The size of the trees and their number are tuned together."""

    @property
    def tags(self) -> ModelTags:
        """Pruning is off, since one fit serves every number of trees."""
        return ModelTags(TREES, can_be_saved=True, is_nonlinear=True, takes_sparse=True, prunes=False)

    def get_settings(self) -> JsonObject:
        """Return the candidates and the fixed parameters for the key."""
        candidates: list[Any] = self.get_candidates()
        return {
            "candidates": candidates,
            "fixed": _FIXED_PARAMETERS,
            "most_rows_of_a_class": MAX_ROWS_PER_CLASS,
        }

    def get_candidates(self) -> list[Candidate]:
        """Return each tree size with each number of rounds. Ties go to smaller trees, and then to fewer."""
        return [
            {"num_leaves": leaves, "learning_rate": rate, "n_estimators": rounds}
            for leaves, rate in _RATE_BY_LEAVES.items()
            for rounds in _ROUNDS
        ]

    def supports(self, capability: Capability) -> bool:
        """LightGBM gives scores, and takes a weight for each row."""
        return True

    def prepare(self, rows: TrainingRows) -> BinnedRows:
        """Subsample any large class of `rows`, and bin the features."""
        x, y, weights = _subsample_rows(rows)
        parameters = {**_FIXED_PARAMETERS, **_DETERMINISTIC_PARAMETERS, "objective": "binary"}
        labels, target = np.unique(y, return_inverse=True)
        if rows.class_count == 2:
            labels, target = labels[:1], 1 - target
        else:
            parameters |= {"objective": "multiclass", "num_class": len(labels)}
        dataset = (
            _load_lightgbm()
            .Dataset(_to_library_input(x), target, weight=weights, params=parameters)
            .construct()
        )
        offsets = x.offsets if isinstance(x, SparseFeatures) else None
        return BinnedRows(
            dataset, parameters, labels, rows.class_count, offsets, np.bincount(rows.y), y, weights
        )

    def prepare_held_out(self, prepared: BinnedRows, x: Matrix | SparseFeatures) -> Any:
        """Return `x` as LightGBM reads it."""
        return _to_library_input(x)

    def fit(self, prepared: BinnedRows, candidates: Sequence[Candidate]) -> LightgbmFits:
        """Boost with LightGBM's binary or multi-class objective."""
        return self.boost(prepared, candidates)

    def boost(
        self,
        prepared: BinnedRows,
        candidates: Sequence[Candidate],
        objective: Any = None,
        initial_scores: Matrix | None = None,
        initial_objective: Any = None,
    ) -> LightgbmFits:
        """Grow one ensemble for each number of leaves among `candidates`.

        An `objective` replaces LightGBM's own, and its trees add to `initial_scores`. The rounds with
        `initial_objective` come first, and don't count toward a candidate's `n_estimators`.
        """
        # With a custom objective, LightGBM fails if no feature has enough rows for a split.
        dataset = prepared.dataset
        can_grow = objective is None or any(map(dataset.feature_num_bin, range(dataset.num_feature())))
        by_leaves = {}
        for leaves in dict.fromkeys(candidate["num_leaves"] for candidate in candidates):
            shape = {"num_leaves": leaves, "learning_rate": _RATE_BY_LEAVES[leaves]}
            parameters = prepared.parameters | shape | ({} if objective is None else {"objective": "none"})
            booster = _load_lightgbm().Booster(parameters, dataset)
            same_leaves = [candidate for candidate in candidates if candidate["num_leaves"] == leaves]
            max_rounds = max(candidate["n_estimators"] for candidate in same_leaves)
            if can_grow and initial_objective is not None:
                for _ in range(round(_INITIAL_RATE_SUM / _RATE_BY_LEAVES[leaves])):
                    booster.update(fobj=initial_objective)
            iteration_counts = {}
            for rounds in range(1, max_rounds + 1):
                if can_grow:
                    booster.update(fobj=objective)
                if rounds in _ROUNDS:
                    iteration_counts[rounds] = booster.current_iteration()
            by_leaves[leaves] = _Ensemble(booster.free_dataset(), iteration_counts, initial_scores)
        return LightgbmFits(by_leaves, candidates, prepared)

    def _estimate_fit_seconds(self, size: Dimensions) -> float:
        """Estimate one candidate's share of the time of the two ensembles that serve all candidates."""
        rows = min(size.train, MAX_ROWS_PER_CLASS * (size.classes - 1) + size.train // 10)
        splits = min(rows / 1000, 1) * (0.03 + 0.008 * size.features)
        return (
            size.problem_count
            * (0.02 + splits + 1e-6 * rows * (size.features + 30))
            / len(self.get_candidates())
        )

    def estimate_cost(self, size: Dimensions, fold_count: int) -> ModelCost:
        """Estimate the search's cost. Its memory holds the rows and each candidate's held-out scores."""
        candidate_count = len(self.get_candidates())
        seconds = estimate_search_seconds(self._estimate_fit_seconds(size), candidate_count, fold_count)
        score_bytes = 16 * candidate_count * size.problem_count * size.train
        return ModelCost(seconds, 8 * size.features * (4 * size.train + size.test) + score_bytes)


def _subsample_rows(rows: TrainingRows) -> tuple[Matrix | SparseFeatures, Labels, Matrix | None]:
    """Return the features, labels and weights of `rows`, with at most `MAX_ROWS_PER_CLASS` of a class."""
    x, y, by_class = rows.x, rows.y, rows.class_weights
    counts = np.bincount(y, minlength=rows.class_count)
    if counts.max() > MAX_ROWS_PER_CLASS:
        row_indices = sample_by_class(y, [MAX_ROWS_PER_CLASS] * rows.class_count)
        x, y = x[row_indices], y[row_indices]
        by_class = np.maximum(counts / MAX_ROWS_PER_CLASS, 1) * (1 if by_class is None else by_class)
    return x, y, None if by_class is None else by_class[y]


def _load_lightgbm() -> ModuleType:
    """Import LightGBM, or raise an InputError that says what it needs."""
    try:
        return import_private_copy("lightgbm", without=("sklearn", "pandas"))  # which take a second
    except (ImportError, OSError) as error:
        raise InputError(
            f"LightGBM can't be loaded ({error}). It needs OpenMP: libgomp on Linux, "
            "or `brew install libomp` on macOS. `fit --linear` works without it."
        ) from error


LIGHTGBM = BaselineFamily(
    TREES, {TREES: "gradient-boosted trees"}, lambda name, settings: LightgbmModel(name), is_default=False
)
