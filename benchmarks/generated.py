"""Generated rows with a rare class, for the benchmarks of large data."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv


def generate_rare_rows(rows: int, features: int, share: float) -> tuple[Any, Any]:
    """Correlated columns make fits take as long as real ones. `share` of the labels are 1."""
    random = np.random.default_rng(0)
    hidden = random.normal(size=(rows, features))
    risk = hidden[:, :5].sum(axis=1) + random.logistic(size=rows)
    x = (hidden @ (np.eye(features) + 0.2 * random.normal(size=(features, features)))).round(6)
    return x, (risk > np.quantile(risk, 1 - share)).astype(int)


def write_file(path: Path, rows: int, features: int, share: float) -> None:
    x, y = generate_rare_rows(rows, features, share)
    csv.write_csv(pa.table({f"v{index}": x[:, index] for index in range(features)} | {"label": y}), path)


def write_file_with_codes(path: Path, rows: int, categories: int, share: float = 0.08) -> None:
    """Ten numbers, and postal codes whose frequencies follow Zipf's law. Each code shifts the risk."""
    random = np.random.default_rng(0)
    frequencies = 1 / np.arange(1, categories + 1)
    codes = random.choice(categories, rows, p=frequencies / frequencies.sum())
    codes[:categories] = np.arange(categories)  # so that each occurs
    codes = random.permutation(codes)
    hidden = random.normal(size=(rows, 10))
    shifts = random.normal(scale=0.7, size=categories)
    # The product is something for the trees to find.
    risk = hidden[:, :3].sum(axis=1) + hidden[:, 3] * hidden[:, 4] + shifts[codes]
    risk += random.logistic(size=rows)
    x = (hidden @ (np.eye(10) + 0.2 * random.normal(size=(10, 10)))).round(4)
    columns = {f"v{index}": x[:, index] for index in range(10)}
    columns["postcode"] = [f"P{code:04d}" for code in codes]
    columns["label"] = (risk > np.quantile(risk, 1 - share)).astype(int)
    csv.write_csv(pa.table(columns), path)


class Shape(NamedTuple):
    """The size of a generated table."""

    rows: int
    features: int
    classes: int = 2

    def __str__(self) -> str:
        return f"{self.rows:,} × {self.features:,}" + (
            f", {self.classes} classes" if self.classes > 2 else ""
        )


def generate_classes(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Return standardized, correlated features, and classes of unequal sizes that overlap."""
    random = np.random.default_rng(1)
    shares = np.linspace(3, 1, shape.classes)
    y = random.choice(shape.classes, shape.rows, p=shares / shares.sum())
    centroids = random.normal(size=(shape.classes, shape.features)) * np.log2(2 * shape.classes)
    x = random.normal(size=(shape.rows, shape.features)) + centroids[y] / np.sqrt(shape.features)
    x[:, 1:] += 0.6 * x[:, :-1]
    return ((x - x.mean(axis=0)) / x.std(axis=0)).round(5), y


def write_classes(path: Path, shape: Shape) -> None:
    """Write the table of `generate_classes` as CSV, with the classes in the last column."""
    x, y = generate_classes(shape)
    csv.write_csv(pa.table({f"v{index}": column for index, column in enumerate(x.T)} | {"label": y}), path)
