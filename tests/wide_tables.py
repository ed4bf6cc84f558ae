"""A table whose features are mostly rare categories."""

import numpy as np
import pandas as pd


def make_wide_table(rows: int = 900, classes: int = 2) -> pd.DataFrame:
    """Numbers, a flag, and towns of which a few are frequent. Some cells are missing."""
    random = np.random.default_rng(0)
    frequencies = np.concatenate([[40, 15], np.ones(110)])
    towns = random.choice(len(frequencies), rows, p=frequencies / frequencies.sum())
    numbers = random.normal(size=(rows, 2))
    risk = numbers.sum(axis=1) + 2 * random.normal(size=len(frequencies))[towns] + random.logistic(size=rows)
    cuts = np.quantile(risk, [0.8, 0.5][: classes - 1])
    table = pd.DataFrame(
        {
            "age": numbers[:, 0].round(3),
            "town": [f"town {town}" for town in towns],
            "income": numbers[:, 1].round(3),
            "member": random.choice(["yes", "no"], rows),
            "label": (risk[:, np.newaxis] > cuts).sum(axis=1),
        }
    )
    table.loc[::37, "town"] = None
    table.loc[::41, "income"] = None
    return table
