"""Whether `fit`'s interval and its choice can be trusted, on generated files.

A model's true score is its balanced accuracy on 100,000 new rows of each class.
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.common import check_figure
from benchmarks.fitting import fit, map_on_all_cores
from sigtron_bench import load_model
from sigtron_bench.models.lightgbm import TREES
from sigtron_bench.models.logistic import get_default_method

FILES, FILES_WITH_A_BETTER_METHOD = 200, 40
FIRST_SEED = 1000  # the rule for the interval was chosen on lower ones
DEFAULT, METRIC = get_default_method(2), "balanced_accuracy"
Draw = Callable[[int, int], pd.DataFrame]  # so many positives and negatives


def generate_two_clusters(
    random: np.random.Generator, features: int, shift: tuple[float, float], outliers: float = 0
) -> Draw:
    """Normal clouds of one shape, for which logistic regression is the true model.

    `outliers` is the share of negatives that lie far beyond the positives in the first feature. They pull
    logistic regression off course, and less so once the classes weigh the same.
    """

    def draw(positives: int, negatives: int) -> pd.DataFrame:
        is_positive = random.permutation(positives + negatives) < positives
        x = random.normal(size=(len(is_positive), features))
        x[is_positive, :2] += shift
        x[~is_positive & (random.random(len(x)) < outliers), 0] += 30
        return pd.DataFrame(x.round(4)).add_prefix("x").assign(label=np.where(is_positive, "yes", "no"))

    return draw


def compute_true_score(directory: Path, new: pd.DataFrame) -> float:
    with warnings.catch_warnings(action="ignore"):  # of the outliers
        predicted = load_model(directory / "fit").predict(new.drop(columns="label"))
    return 100 * float((predicted == new["label"]).mean())


def measure_logistic_case(seed: int) -> dict[str, float]:
    random = np.random.default_rng(seed)
    rows, share = random.integers(1000, 4001), 10 ** random.uniform(-2, -1)
    draw = generate_two_clusters(random, random.integers(3, 13), tuple(random.uniform(0.7, 2.1, 2)))
    train, new = draw(round(share * rows), round((1 - share) * rows)), draw(100_000, 100_000)
    with TemporaryDirectory() as name:
        saved, true_value = fit(train, directory := Path(name)), compute_true_score(directory, new)
        linear = fit(train, directory, linear=True)
        return dict(saved.estimate[METRIC]) | {
            "truth": true_value,
            "loss": compute_true_score(directory, new) - true_value,
            "trees": saved.method.startswith(TREES),
            "switched": linear.method != DEFAULT,
        }


def measure_with_outliers(seed: int) -> dict[str, float]:
    """The outliers make the best method about five points better than the default."""
    draw = generate_two_clusters(np.random.default_rng(seed), 4, shift=(1.65, 1.45), outliers=0.01)
    train, new = draw(300, 5700), draw(100_000, 100_000)
    with TemporaryDirectory() as name:
        saved, true_value = fit(train, directory := Path(name)), compute_true_score(directory, new)
        fit(train, directory, models=[DEFAULT])
        return {"gain": true_value - compute_true_score(directory, new), "switched": saved.method != DEFAULT}


def main() -> bool:
    plain = map_on_all_cores(measure_logistic_case, zip(range(FIRST_SEED, FIRST_SEED + FILES)))
    better = map_on_all_cores(measure_with_outliers, zip(range(FILES_WITH_A_BETTER_METHOD)))
    errors = plain["value"] - plain["truth"]
    width, spread = (plain["high"] - plain["low"]).mean(), np.ptp(errors.quantile([0.025, 0.975]).to_numpy())
    gain = better.loc[better["switched"] > 0, "gain"].mean()
    print(f"{FILES} files: the estimate lies {errors.mean():+.2f} points from the truth on average")
    return all(
        [
            check_figure(
                "Share of intervals that cover it",
                plain["truth"].between(plain["low"], plain["high"]).mean(),
                floor=0.91,
            ),
            check_figure(
                f"Their width, {width:.1f}, over that of the errors' central 95%", width / spread, ceiling=1.5
            ),
            check_figure(
                "Share in which --linear takes another method", plain["switched"].mean(), ceiling=0.1
            ),
            check_figure(
                f"Points lost against --linear, with trees saved in {plain['trees'].mean():.1%}",
                plain["loss"].mean(),
                ceiling=0.5,
            ),
            check_figure(
                f"Share that takes a method which is truly {gain:.1f} points better",
                better["switched"].mean(),
                floor=0.8,
            ),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
