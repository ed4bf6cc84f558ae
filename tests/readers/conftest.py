import pytest

from tests.preprocessing.conftest import churn, load, save  # noqa: F401


@pytest.fixture
def plain(churn):  # noqa: F811
    return churn[["age", "score", "churned"]]
