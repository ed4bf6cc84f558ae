"""The values of λ that a model tries, and the order in which warm starts visit them."""

from collections.abc import Sequence

from sigtron_bench.datasets.info import DatasetInfo
from sigtron_bench.models.base import Candidate

# The summed loss's curvature is about the number of rows outside the largest class. Once λ is a few times
# that number, a larger λ only shrinks w, and no longer changes its direction.
_MAX_LAMBDA_PER_ROW = 4
# The entry in the settings of a model that extends its grid. Its value is the version of that rule.
EXTENDED_LAMBDAS = "extended_lambdas"


def extend_lambdas(lambdas: tuple[float, ...], info: DatasetInfo) -> tuple[float, ...]:
    """Return the ascending `lambdas`, continued by doubling as far as λ matters on this dataset."""
    max_lambda = _MAX_LAMBDA_PER_ROW * (info.train - max(info.train_counts, default=info.train))
    while 2 * lambdas[-1] <= max_lambda:
        lambdas = (*lambdas, 2 * lambdas[-1])
    return lambdas


def make_lambda_candidates(lambdas: Sequence[float]) -> list[Candidate]:
    """Return a candidate for each of `lambdas`, in descending order, so that ties go to the largest λ."""
    return [{"lambda": value} for value in sorted(lambdas, reverse=True)]


def make_lambda_path(grid: Sequence[float], requested: Sequence[float]) -> list[float]:
    """Return the descending λ values that warm starts follow to reach all of `requested`.

    The path begins at the largest λ of `grid`, so that a fit doesn't depend on which others are requested.
    """
    return sorted({*requested, *(lam for lam in grid if lam > min(requested))}, reverse=True)
