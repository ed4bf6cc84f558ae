import os
import socket
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import settings

from sigtron_bench.datasets.suites.registry import SUITES

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The files with the most slow tests go first, so that no core is left waiting at the end."""
    slow = Counter(item.path for item in items if item.get_closest_marker("slow"))
    items.sort(key=lambda item: -slow[item.path])


@pytest.fixture(scope="session")
def delgado_archive():
    """The real data, for the tests that need it."""
    source = os.environ.get("SIGTRON_BENCH_TEST_ARCHIVE")
    if not source or not Path(source).exists():
        pytest.skip("needs the Delgado archive: set SIGTRON_BENCH_TEST_ARCHIVE to its path")
    return Path(source).resolve()


@pytest.fixture(scope="session")
def rare_archives():
    """The archives of KEEL's datasets and of imbalanced-learn's, for the tests that need them."""
    directory = os.environ.get("SIGTRON_BENCH_TEST_RARE", "")
    archives = [Path(directory, name).resolve() for name in ("keel.tar.gz", "imblearn.tar.gz")]
    if not directory or not all(archive.is_file() for archive in archives):
        pytest.skip("needs keel.tar.gz and imblearn.tar.gz: set SIGTRON_BENCH_TEST_RARE to their folder")
    return archives


@pytest.fixture(scope="session")
def dead_address():
    """A port on loopback that is ours, and refuses every connection."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{reserved.getsockname()[1]}"


@pytest.fixture(scope="session", autouse=True)
def isolated_environment(tmp_path_factory, dead_address):
    """No test uses the user's own data folder, source or proxy, or reaches the real download addresses."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("SIGTRON_BENCH_SOURCE", raising=False)
        # The mirror's variable, which is set below, then rules that address out.
        patch.delenv("SIGTRON_BENCH_MIRROR_ARCHIVE", raising=False)
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            patch.delenv(name)  # a request for loopback must not leave the machine
        patch.setenv("SIGTRON_BENCH_DATA_DIR", str(tmp_path_factory.getbasetemp() / "data"))
        for addresses in filter(None, (suite.urls for suite in SUITES.values())):
            patch.setenv(f"{addresses.variable_prefix}_MIRROR", f"http://{dead_address}/")
            patch.setenv(f"{addresses.variable_prefix}_FALLBACK", f"http://{dead_address}/data.tar.gz")
        yield
