from pathlib import Path

import pytest

from tests.inference.helpers import generate_customers, run_fit


@pytest.fixture(scope="session")
def churn(tmp_path_factory):
    """The result of one `fit`: its output directory and its output. Tests must not modify it."""
    return run_fit(generate_customers(1500), Path(tmp_path_factory.mktemp("churn")))
