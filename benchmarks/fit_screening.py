"""How often the screening changes the split of an ordinary table, or `fit` refuses one. No model is fitted.

    python -m benchmarks.fit_screening [ARCHIVE]

It generates 200 tables whose rows are independent draws, so that they have no copies, groups, drift or leaks.
With the archive of `tables_archive`, it also screens the ten real tables.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import check_figure
from benchmarks.fit_tables import TABLES, list_dropped_columns, unpack
from sigtron_bench.datasets.user_file import load_for_fit
from sigtron_bench.errors import InputError
from sigtron_bench.readers.spec import make_data_file

TABLE_COUNT = 200
FIRST_SEED = 1000  # the thresholds were developed on lower seeds
REFUSED = "Refused: "

# Makes columns from a standard normal latent variable, on which the class may depend.
type ColumnMaker = Callable[[np.random.Generator, np.ndarray], dict[str, Any]]


def discretize(random: np.random.Generator, latent: np.ndarray, level_count: int) -> np.ndarray:
    """Return level indices that rise with `latent`, with random shares."""
    shares = np.cumsum(random.dirichlet(np.full(level_count, 2)))[:-1]
    return np.searchsorted(np.quantile(latent, shares), latent)


def make_one_hot(random: np.random.Generator, latent: np.ndarray) -> dict[str, Any]:
    levels = discretize(random, latent, random.integers(3, 7))
    return {f"is_{level}": (levels == level).astype(int) for level in np.unique(levels)}


def make_priced_product(random: np.random.Generator, latent: np.ndarray) -> dict[str, Any]:
    levels = discretize(random, latent, 12)
    return {"product": [f"p{level}" for level in levels], "price": random.uniform(5, 90, 12).round(2)[levels]}


def make_category(random: np.random.Generator, latent: np.ndarray) -> dict[str, Any]:
    return {"kind": [f"k{level}" for level in discretize(random, latent, random.choice([3, 5, 10, 40]))]}


def make_date(random: np.random.Generator, latent: np.ndarray) -> dict[str, Any]:
    days = random.integers(0, random.choice([30, 365, 2000]), len(latent))
    return {"date": pd.Timestamp("2019-01-01") + pd.to_timedelta(days, "D")}


def make_recurring_id(random: np.random.Generator, latent: np.ndarray) -> dict[str, Any]:
    """An identifier whose rows have no class in common."""
    id_count = max(len(latent) // random.choice([2, 5, 30]), 2)
    return {"id": [f"C{number}" for number in random.integers(0, id_count, len(latent))]}


DISCRETE_MAKERS: list[ColumnMaker] = [
    lambda random, latent: {"flag": latent > random.uniform(-1, 2)},
    lambda random, latent: {"rating": discretize(random, latent, 5) + 1},
    lambda random, latent: {"count": random.poisson(np.exp(latent / 2))},
    lambda random, latent: {"age": np.clip(40 + 12 * latent, 18, 90).round()},
    make_one_hot,
    make_priced_product,
    make_category,
]
OTHER_MAKERS: list[ColumnMaker] = [
    lambda random, latent: {"size": latent.round(random.choice([1, 2, 5]))},
    lambda random, latent: {"amount": np.exp(5 + latent).round(2)},
    lambda random, latent: {"spent": np.where(latent > 0.5, np.exp(3 + latent).round(2), 0)},
    lambda random, latent: {"reading": np.where(random.random(len(latent)) < 0.2, np.nan, latent.round(3))},
    lambda random, latent: {"id": random.permutation(len(latent))},
    make_date,
    make_recurring_id,
]


def generate_table(seed: int, max_row_count: int = 10_000) -> pd.DataFrame:
    """Return a table with correlated columns of mixed types. One in three is discrete throughout."""
    random = np.random.default_rng(seed)
    row_count = round(np.exp(random.uniform(np.log(100), np.log(max_row_count))))
    makers = DISCRETE_MAKERS if random.random() < 1 / 3 else DISCRETE_MAKERS + OTHER_MAKERS
    variable_count, correlation = random.choice([2, 3, 4, 6, 10, 25]), random.choice([0, 0.3, 0.7])
    latents = np.sqrt(1 - correlation) * random.normal(size=(variable_count, row_count))
    latents += np.sqrt(correlation) * random.normal(size=row_count)
    columns = {}
    for index, latent in enumerate(latents):
        maker = random.choice(makers if index else DISCRETE_MAKERS + makers[:11] * 2)
        columns |= {f"v{index}_{name}": values for name, values in maker(random, latent).items()}
    weights = random.normal(size=variable_count) / np.sqrt(variable_count)
    risk = random.choice([0, 1, 2, 4]) * weights @ latents + random.logistic(size=row_count)
    positive_share = max(10 ** random.uniform(-2, np.log10(0.5)), 10 / row_count)
    cuts = [1 - positive_share] if random.random() < 0.8 else np.linspace(0, 1, random.integers(4, 7))[1:-1]
    return pd.DataFrame(columns).assign(outcome=np.searchsorted(np.quantile(risk, cuts), risk))


def find_change(**options: Any) -> str:
    """Return why `fit` refuses the table that `options` describe or changes its split, or else nothing."""
    try:
        dataset, _, _ = load_for_fit(make_data_file(outer_folds=5, **options), 0, may_be_sparse=True)
    except InputError as error:
        return f"{REFUSED}{error}"
    return " ".join(dataset.split_reasons)


def check_generated_tables() -> bool:
    seeds = range(FIRST_SEED, FIRST_SEED + TABLE_COUNT)
    changes = {seed: change for seed in seeds if (change := find_change(path=generate_table(seed)))}
    for seed, change in changes.items():
        print(f"Seed {seed}: {change}")
    return check_figure(
        "Share of generated tables with another split or a refusal", len(changes) / TABLE_COUNT, ceiling=0.02
    )


def check_real_tables(archive: Path) -> bool:
    refusal_count = 0
    for table in TABLES.to_dict("records"):
        with TemporaryDirectory() as directory:
            path, _ = unpack(archive, table["table"], Path(directory))
            change = find_change(
                path=path,
                target=table["target"],
                positive=table["positive"],
                drop=list_dropped_columns(table),
            )
        print(f"{table['table']}: {change or 'the stratified split'}")
        refusal_count += change.startswith(REFUSED)
    return check_figure("Real tables that are refused", refusal_count, ceiling=0)


if __name__ == "__main__":
    sys.exit(not all([check_generated_tables(), *(check_real_tables(Path(name)) for name in sys.argv[1:])]))
