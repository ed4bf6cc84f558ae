import pytest
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.preprocessing import scale


@pytest.fixture(scope="session")
def two_classes():
    x, y = load_breast_cancer(return_X_y=True)
    return scale(x), y


@pytest.fixture(scope="session")
def three_classes():
    x, y = load_wine(return_X_y=True)
    return scale(x[:, :4]), y
