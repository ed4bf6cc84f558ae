"""The limits on a config and on the size of its study, which docs/reference/limits.md lists.

Each limit is checked before anything of that size is built. `readers/limits.py` has the limits on data files.
"""

from sigtron_bench.errors import InputError

MAX_CONFIG_BYTES = 2**20
MAX_CONFIG_DEPTH = 32
MAX_NUMBER_LENGTH = 100  # characters
MAX_EXPONENT = 300  # of ten, for a number's magnitude
MAX_LIST_LENGTH = 1_000  # values of one hyperparameter, or levels of a sweep
MAX_GRID_SIZE = 10_000  # models
MAX_CANDIDATE_COUNT = 100_000  # of one search
MAX_REPEAT_COUNT = 10_000
MAX_FOLD_COUNT = 1_000
MAX_SCORE_COUNT = 5_000_000
MAX_LANDMARK_COUNT = 10_000


def check_limit(subject: str, count: int, unit: str, limit: int, advice: str = "") -> None:
    """Raise an `InputError` that names `subject` and `limit` if `count` is above `limit`."""
    if count > limit:
        raise InputError(f"{subject} has {count:,} {unit}, and the limit is {limit:,}. {advice}".rstrip())
