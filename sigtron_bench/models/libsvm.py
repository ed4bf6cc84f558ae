"""C-SVC with the RBF kernel and an exhaustive search. `libsvm_pairs.py` makes its fits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigtron_bench.datasets.info import Dimensions
from sigtron_bench.models.base import Candidate, Capability, Fitted, Model, ModelTags, TrainingRows
from sigtron_bench.models.cost import ModelCost, estimate_row_bytes, estimate_search_seconds
from sigtron_bench.models.lambda_grid import make_lambda_candidates
from sigtron_bench.models.libsvm_pairs import CsvcRows, count_block_rows, fit_pairs
from sigtron_bench.records import JsonObject

CSVC_FAMILY = "libsvm"
KERNEL_BUDGET = 600_000_000
_BYTES_PER_PAIR = 24  # a node of the kernel, and a distance
# Splitting a search into parts can triple its time, since one γ can then no longer prune the others.
_MAX_UNIT_SECONDS = 3600


@dataclass(frozen=True)
class CsvcModel(Model):
    """C-SVC with an exhaustive search, which tunes C and γ together."""

    lambdas: tuple[float, ...]
    gammas: tuple[float, ...]
    max_rows: int | None = None
    kernel_budget: int = KERNEL_BUDGET
    cache_megabytes = 200  # LIBSVM's, which changes only the speed

    @property
    def tags(self) -> ModelTags:
        """The config's `csvc.max_rows` limits the datasets that C-SVC runs on."""
        return ModelTags(CSVC_FAMILY, is_nonlinear=True, max_rows=self.max_rows)

    def get_settings(self) -> JsonObject:
        """Return the γ grid for the key. C is 1/λ, for the protocol's `lambdas`."""
        return {"uses": ["lambdas"], "gammas": list(self.gammas)}

    def get_candidates(self) -> list[Candidate]:
        """Return every (λ, γ). Ties go to the smallest C, and then to the smallest γ."""
        return [
            cost | {"gamma": gamma} for cost in make_lambda_candidates(self.lambdas) for gamma in self.gammas
        ]

    def supports(self, capability: Capability) -> bool:
        """LIBSVM gives decision values, and takes class weights by `-wi`."""
        return True

    def prepare(self, rows: TrainingRows) -> CsvcRows:
        """Wrap `rows`, with a precomputed kernel if its largest block fits into `kernel_budget`."""
        block_rows = count_block_rows(np.unique_counts(rows.y).counts)
        return CsvcRows(rows, _BYTES_PER_PAIR * block_rows**2 <= self.kernel_budget)

    def fit(self, prepared: CsvcRows, candidates: Sequence[Candidate]) -> Fitted:
        """Fit `candidates` with LIBSVM."""
        return fit_pairs(prepared, candidates, self.cache_megabytes)

    def _estimate_fit_seconds(self, size: Dimensions) -> float:
        """Estimate the time of one fit, which grows with the square of the rows."""
        per_pair = 6e-9 if self.folds_share_kernel(size) else 1e-9 * (size.features + 15)
        return 1e-4 + 3e-6 * size.train * size.classes**0.5 + per_pair * size.train**2

    def folds_share_kernel(self, size: Dimensions) -> bool:
        """Return whether each of four folds of a dataset of `size` gets a precomputed kernel."""
        return _estimate_block_bytes(size._replace(train=3 * size.train // 4)) <= self.kernel_budget

    def estimate_cost(self, size: Dimensions, fold_count: int) -> ModelCost:
        """Estimate the search's cost, with the kernel, LIBSVM's cache and each candidate's dual variables."""
        candidate_count, part_count = len(self.lambdas) * len(self.gammas), self._count_parts(size)
        seconds = estimate_search_seconds(self._estimate_fit_seconds(size), candidate_count, fold_count)
        kernel_bytes = min(_estimate_block_bytes(size), self.kernel_budget)
        cache_bytes = min(4 * size.train**2, self.cache_megabytes * 2**20)
        bytes_per_candidate = 8 * size.train * (size.classes + 1) + 24 * size.train // fold_count
        fit_bytes = bytes_per_candidate * (candidate_count // part_count)
        memory_bytes = estimate_row_bytes(size, fold_count) + kernel_bytes + cache_bytes + fit_bytes
        return ModelCost(seconds, memory_bytes, part_count=part_count)

    def _count_parts(self, size: Dimensions) -> int:
        """Return one part for each γ if the whole search would exceed `_MAX_UNIT_SECONDS`, and else 1."""
        fits = 3 * len(self.lambdas) * len(self.gammas)
        return len(self.gammas) if fits * self._estimate_fit_seconds(size) > _MAX_UNIT_SECONDS else 1


def _estimate_block_bytes(size: Dimensions) -> int:
    """Estimate the largest block of the kernel. Two classes are taken to have up to twice their share."""
    return _BYTES_PER_PAIR * min(size.train, 4 * size.train // size.classes) ** 2
