"""Generated tables, and a helper that runs `fit` on a table."""

import json
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd

from sigtron_bench.models import lightgbm
from tests.runs.commands import invoke

SMALL_GRIDS = 'sic.alphas = ["3/4", "5/4"]\nfocal = { pis = [0.5, 0.8], gammas = [1], xis = [0] }\n'
POSITIVE = "=<b>left</b>"


def generate_customers(rows, seed=0):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "fee": random.normal(50, 10, rows).round(2),
            "calls": random.poisson(2, rows),
            "plan": random.choice(["basic", "plus", "<i>pro</i>"], rows),
        }
    )
    risk = -5.3 + 0.1 * (table["fee"] - 50) + 0.7 * table["calls"] + (table["plan"] == "basic")
    return table.assign(left=np.where(random.logistic(size=rows) < risk, POSITIVE, "stayed"))


def run_fit(table, directory, *options, config="", status=0, rounds=(25,)):
    """`rounds` stands in for the trees' 25 to 400, which take seconds even on a small file."""
    directory.mkdir(exist_ok=True)
    table.to_csv(directory / "train.csv", index=False)
    (directory / "small.toml").write_text(SMALL_GRIDS + config)
    out = directory / "out"
    with patch.object(lightgbm, "_ROUNDS", rounds):
        result = invoke(
            "fit",
            directory / "train.csv",
            "--config",
            directory / "small.toml",
            "--out",
            out,
            "--jobs",
            1,
            *options,
        )
    assert result.exit_code == status, result.output
    saved = json.loads((out / "model.json").read_text()) if (out / "model.json").exists() else None
    return SimpleNamespace(
        out=out, table=table, saved=saved, stdout=" ".join(result.stdout.split()), log=result.stderr
    )
