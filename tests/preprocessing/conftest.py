from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from sigtron_bench import load_data
from sigtron_bench.datasets.user_file import load_file, load_for_fit
from sigtron_bench.preprocessing.new_rows import encode_file
from sigtron_bench.readers.spec import DataFile


@pytest.fixture
def churn():
    """Forty rows with numbers, a gap, words, an identifier and a date. Ten are `yes`."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "customer_id": random.permutation(900)[:40],
            "joined": pd.date_range("2024-01-05", periods=40, freq="3D"),
            "city": random.choice(["Zürich", "São Paulo", "New York"], 40),
            "age": random.integers(18, 80, 40),
            "income": random.uniform(500, 9000, 40).round(2),
            "score": random.uniform(1, 9, 40).round(3),
            "churned": ["yes", "no", "no", "no"] * 10,
        }
    )
    frame.loc[3, "income"] = np.nan
    return frame


@pytest.fixture
def save(tmp_path):
    def saved(content, name="data.csv"):
        text = (
            content.to_csv(index=False, lineterminator="\n") if isinstance(content, pd.DataFrame) else content
        )
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / name

    return saved


@pytest.fixture
def load(save):
    return lambda content, **options: load_data(save(content), **options)


@pytest.fixture
def dataset(save):
    return lambda content, **options: load_file(DataFile(path=save(content), **options), 0)


@pytest.fixture
def fit(save):
    """What `fit` makes of all the rows."""

    def fitted(content, **options):
        dataset, rows, preprocessor = load_for_fit(DataFile(path=save(content, "training"), **options), 0)
        return SimpleNamespace(
            dataset=dataset,
            preprocessor=preprocessor,
            x=rows.x_train,
            y=rows.y_train,
            groups=rows.groups_train,
        )

    return fitted


@pytest.fixture
def encode(save):
    return lambda fitted, content, **options: encode_file(fitted.preprocessor, save(content), **options)
