"""The locations of the presets, the catalog, the published runs and the cache, and environment defaults."""

import os
from pathlib import Path

from platformdirs import user_cache_path

_PACKAGE = Path(__file__).parent
# A wheel has copies inside the package. A checkout has the originals in its root directory.
_ROOT = _PACKAGE / "_resources" if (_PACKAGE / "_resources").is_dir() else _PACKAGE.parent

PRESETS = _ROOT / "configs"
CATALOG = _ROOT / "datasets" / "catalog"
RESULTS = _ROOT / "results"
REFERENCE = RESULTS / "reference"
SIDE_STUDIES = RESULTS / "side-studies"
# By option, the environment variable that gives its default.
ENVIRONMENT_VARIABLES = frozendict(source="SIGTRON_BENCH_SOURCE", data_dir="SIGTRON_BENCH_DATA_DIR")


def read_environment_options() -> dict[str, str]:
    """Return those of the options `source` and `data_dir` that an environment variable sets."""
    return {name: value for name, variable in ENVIRONMENT_VARIABLES.items() if (value := os.getenv(variable))}


def get_cache_directory() -> Path:
    """Return the user's cache directory for this program."""
    return user_cache_path("sigtron-bench")
