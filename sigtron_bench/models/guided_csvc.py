"""C-SVC for large datasets, with a guided search and settings that suit few candidates and many rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sigtron_bench.datasets.info import DatasetInfo, Dimensions
from sigtron_bench.models.base import (
    FoldScorer,
    GuidedSearch,
    InnerFold,
    Model,
    Shortlist,
    TrainingRows,
)
from sigtron_bench.models.cost import ModelCost
from sigtron_bench.models.family import BaselineFamily
from sigtron_bench.models.guided_search import (
    get_coarse_cells,
    get_sample_sizes,
    get_shortlist_size,
    run_guided_search,
)
from sigtron_bench.models.libsvm import CSVC_FAMILY, CsvcModel
from sigtron_bench.models.libsvm_pairs import CsvcRows
from sigtron_bench.models.settings import ModelSettings

_MAX_SHARED_KERNEL_ROWS = 3200  # with more rows, a few candidates don't repay the matrix


@dataclass(frozen=True)
class GuidedCsvc(CsvcModel, GuidedSearch):
    """C-SVC that fits only a shortlist of its (C, γ) grid to whole folds."""

    above: int = field(default=0, kw_only=True)  # the search is exhaustive up to this many training rows
    cache_megabytes = 2000

    def bind_dataset(self, info: DatasetInfo) -> Model:
        """Return the exhaustive `CsvcModel` instead, unless the dataset has over `above` training rows."""
        if info.train > self.above:
            return self
        return CsvcModel(self.name, self.lambdas, self.gammas, self.max_rows, remedies=self.remedies)

    def shortlist_candidates(self, folds: Sequence[InnerFold], scorer: FoldScorer) -> Shortlist:
        """Run the search of `guided_search.py` on `folds`."""
        return run_guided_search(self, folds, scorer)

    def prepare(self, rows: TrainingRows) -> CsvcRows:
        """Wrap `rows`. Only few rows get a precomputed kernel."""
        return CsvcRows(rows, shares_kernel=len(rows.x) <= _MAX_SHARED_KERNEL_ROWS)

    def estimate_cost(self, size: Dimensions, fold_count: int) -> ModelCost:
        """Estimate the search's cost, summed over the fits that the guided search is likely to make."""

        def estimate_seconds(row_count: int) -> float:
            return self._estimate_fit_seconds(size._replace(train=row_count))

        fold_size = size.train - size.train // fold_count
        first_size, *later_sizes = get_sample_sizes(fold_size)
        seconds = len(get_coarse_cells(self)) * estimate_seconds(first_size)
        seconds += sum(2 * get_shortlist_size(count) * estimate_seconds(count) for count in later_sizes)
        seconds += (fold_count - 1) * get_shortlist_size(2 * fold_size) * estimate_seconds(fold_size)
        seconds += estimate_seconds(size.train)
        return super().estimate_cost(size, fold_count)._replace(search_seconds=seconds)

    def _count_parts(self, size: Dimensions) -> int:
        return 1


def _build_csvc(name: str, settings: ModelSettings) -> CsvcModel:
    arguments = name, settings.lambdas, settings.csvc.gammas, settings.csvc_max_rows
    above = settings.csvc.guided_above
    return CsvcModel(*arguments) if above is None else GuidedCsvc(*arguments, above=above)


LIBSVM = BaselineFamily(CSVC_FAMILY, {"csvc": "kernel SVM, not linear"}, _build_csvc)
