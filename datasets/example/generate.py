"""Writes the two example files. No row describes a real person: python datasets/example/generate.py"""

from pathlib import Path

import numpy as np
import pandas as pd


def customers(rows: int, seed: int) -> pd.DataFrame:
    """Made-up customers. About one in forty churns, by a logistic model of four of the columns."""
    random = np.random.RandomState(seed)
    table = pd.DataFrame(
        {
            "customer": [f"C{seed}{number:05}" for number in random.permutation(rows)],
            "months": random.randint(1, 73, rows),
            "monthly_fee": random.gamma(9, 5, rows).round(2),
            "support_calls": random.poisson(1.2, rows),
            "logins": random.poisson(random.gamma(3, 4, rows)),
            "contract": random.choice(["monthly", "yearly", "two years"], rows, p=[0.5, 0.3, 0.2]),
            "region": random.choice(["north", "south", "east", "west"], rows),
        }
    )
    logit = -3.9 - 0.035 * table["months"] + 0.7 * table["support_calls"] - 0.08 * table["logins"]
    logit += 1.3 * (table["contract"] == "monthly")
    return table.assign(churned=np.where(random.logistic(size=rows) < logit, "yes", "no"))


if __name__ == "__main__":
    here = Path(__file__).parent
    customers(3000, seed=1).to_csv(here / "generated-churn.csv", index=False)
    customers(8, seed=2).drop(columns="churned").to_csv(here / "generated-new.csv", index=False)
