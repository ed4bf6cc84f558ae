"""The built-in remedies: `+weights`, `+smote`, `+undersample` and `+threshold`."""

import numpy as np
lazy from imblearn import over_sampling
lazy from imblearn.under_sampling import RandomUnderSampler
lazy from sklearn.neighbors import NearestNeighbors

from sigtron_bench.datasets.info import DatasetInfo
from sigtron_bench.models.base import Model, Remedy, TrainingRows
from sigtron_bench.preprocessing.sparse import SparseFeatures
from sigtron_bench.processes import import_sklearn_objects

_SAMPLER_PATHS = (
    "imblearn.over_sampling:SMOTE",
    "imblearn.under_sampling:RandomUnderSampler",
    "sklearn.neighbors:NearestNeighbors",
)
_NEIGHBOURS = 5
# Beyond both limits, scikit-learn's k-d tree finds a class's neighbours far more slowly than brute force.
_MAX_TREE_ROWS, _MAX_TREE_FEATURES = 2000, 8


class BalancedWeights(Remedy):
    """`+weights`: a row's weight is n / (classes · its class's rows), counted on the rows being fitted."""

    takes_sparse = True

    def transform_rows(self, rows: TrainingRows, seed: int) -> TrainingRows:
        """Return `rows` with class weights that give every class the same total weight."""
        counts = np.bincount(rows.y, minlength=rows.class_count)
        return rows._replace(class_weights=len(rows.y) / (np.count_nonzero(counts) * np.maximum(counts, 1)))

    def get_incompatibility_reason(self, model: Model) -> str | None:
        """Return a reason unless `model` applies class weights."""
        if model.supports("weights"):
            return None
        return "it takes neither sample_weight nor class_weight in all its parts, or it resamples the rows"


class _Resampling(Remedy):
    takes_sparse = True

    def warm_up(self) -> None:
        """Import imbalanced-learn."""
        import_sklearn_objects(*_SAMPLER_PATHS)


class Smote(_Resampling):
    """`+smote`: every class is oversampled to the size of the largest, by interpolating neighbours."""

    def transform_rows(self, rows: TrainingRows, seed: int) -> TrainingRows:
        """Oversample `rows`. A small class uses fewer neighbours, and a single row is copied."""
        # Offsets change neither the distances between rows nor the lines between them.
        x = rows.x.entries if isinstance(rows.x, SparseFeatures) else rows.x
        y, counts = rows.y, np.bincount(rows.y)
        for label in np.flatnonzero((counts > 0) & (counts < counts.max())):
            options = {"sampling_strategy": {label: int(counts.max())}, "random_state": seed}
            neighbours = min(_NEIGHBOURS, int(counts[label]) - 1)
            if neighbours:
                is_tree_slow = counts[label] > _MAX_TREE_ROWS and x.shape[1] > _MAX_TREE_FEATURES
                search = NearestNeighbors(
                    n_neighbors=neighbours + 1, algorithm="brute" if is_tree_slow else "auto"
                )
                sampler = over_sampling.SMOTE(k_neighbors=search, **options)
            else:
                sampler = over_sampling.RandomOverSampler(**options)
            x, y = sampler.fit_resample(x, y)
        if isinstance(rows.x, SparseFeatures):
            x = SparseFeatures(x, rows.x.offsets)
        return rows._replace(x=x, y=y)

    def estimate_row_count(self, info: DatasetInfo) -> int:
        """Return the largest class's size times the number of classes."""
        return len(info.classes) * max(info.train_counts, default=info.train)


class Undersample(_Resampling):
    """`+undersample`: every class is randomly sampled down to the size of the smallest."""

    def transform_rows(self, rows: TrainingRows, seed: int) -> TrainingRows:
        """Return a balanced random sample of `rows`."""
        indices = np.arange(len(rows.y))[:, np.newaxis]
        selected, y = RandomUnderSampler(random_state=seed).fit_resample(indices, rows.y)
        return rows._replace(x=rows.x[selected[:, 0]], y=y)

    def estimate_row_count(self, info: DatasetInfo) -> int:
        """Return the smallest class's size times the number of classes."""
        return min(info.train, len(info.classes) * min(filter(None, info.train_counts), default=info.train))


class TunedThreshold(Remedy):
    """`+threshold`: cross-validation also selects the decision threshold, in evaluation/thresholds.py."""

    tunes_threshold = True
    takes_sparse = True

    def get_incompatibility_reason(self, model: Model) -> str | None:
        """Return a reason unless `model` gives scores."""
        return None if model.supports("scores") else "it has neither decision_function nor predict_proba"

    def get_skip_reason(self, info: DatasetInfo) -> str | None:
        """Return a reason unless the dataset `info` has two classes."""
        return None if len(info.classes) == 2 else "a threshold needs two classes, and +weights doesn't"


WEIGHTS = BalancedWeights("weights", "class weights")
SMOTE = Smote("smote", "SMOTE")
UNDERSAMPLE = Undersample("undersample", "undersampling")
THRESHOLD = TunedThreshold("threshold", "a tuned threshold")
