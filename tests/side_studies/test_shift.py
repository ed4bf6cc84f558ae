from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import bootstrap
from sklearn.linear_model import LogisticRegression

from sigtron_bench.datasets.prepare import store_dataset
from sigtron_bench.datasets.suites.registry import select_datasets
from sigtron_bench.errors import InputError
from sigtron_bench.evaluation.folds import FoldRule, partition_rows
from sigtron_bench.execution.config import Config
from sigtron_bench.functions import sic_loss
from sigtron_bench.resources import REFERENCE
from sigtron_bench.side_studies import shift
from sigtron_bench.storage.result_files import read_manifest
from tests.runs.commands import invoke
from tests.shortcuts import blank_figures, workers_in_this_process
from tests.toy_data import make_rare_dataset

SHARES = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
LAMBDAS, ALPHAS, PIS = [64, 8, 0.5], [0.5, 1.5], [0.2, 0.5, 0.7]
DATASETS = [make_rare_dataset(150, 40 + seed, distance=1.5, seed=seed) for seed in range(6)]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """A study on generated datasets, with small grids and a solver that converges."""
    directory = tmp_path_factory.mktemp("shift")
    prepared = [
        store_dataset(replace(one, name=f"toy{index}"), None)
        for index, one in enumerate([*DATASETS, make_rare_dataset(150, 19)])
    ]
    config = Config(
        name="shift", out=directory, repeats=2, jobs=1, lambdas=LAMBDAS, sic={"alphas": ALPHAS},
        focal={"pis": PIS, "gammas": [1], "xis": [0]}, solver={"tol": 1e-5, "step_tol": 1e-8},
    )  # fmt: skip
    with pytest.MonkeyPatch.context() as patch, workers_in_this_process(), blank_figures(lay_out=True):
        patch.setattr("sigtron_bench.execution.study.gather_datasets", lambda config: (prepared, {}))
        shift.run_shift_study(config)
    return directory


def logistic(x, y, lam, pi=None):
    """The focal loss with γ = 1 and ξ = 0 is the logistic loss with class weights."""
    weights = pi and {True: pi, False: 1 - pi}
    model = LogisticRegression(C=1 / lam, class_weight=weights, solver="newton-cholesky", tol=1e-9)
    model.fit(x, y == 0)
    return np.append(model.coef_, model.intercept_)


def sic(x, y, lam, alphas):
    def objective(w):
        h = x @ w[:-1] + w[-1]
        losses = sic_loss(h[y == 0], alphas[0], c_alpha=2), sic_loss(-h[y == 1], alphas[1], c_alpha=2)
        return sum(map(np.sum, losses)) + lam / 2 * w[:-1] @ w[:-1]

    return minimize(objective, np.zeros(x.shape[1] + 1)).x


def accuracy(y, probability, share, threshold):
    """Of rows that are weighted so that the positives make up this share."""
    weights = np.where(y == 0, share / np.sum(y == 0), (1 - share) / np.sum(y == 1))
    return round(100 * np.average((probability > threshold) == (y == 0), weights=weights), 8)


class Searched:
    """One model's held-out and test probabilities for every λ."""

    def __init__(self, split, repeat, fit, *shape):
        x, y = split.x_train, split.y_train
        self.split, self.held_out, self.test = split, np.empty((len(LAMBDAS), len(y))), []
        for index, lam in enumerate(LAMBDAS):
            for rows in partition_rows(y, FoldRule(repeat=repeat)):
                w = fit(np.delete(x, rows, axis=0), np.delete(y, rows), lam, *shape)
                self.held_out[index, rows] = expit(x[rows] @ w[:-1] + w[-1])
            w = fit(x, y, lam, *shape)
            self.test.append(expit(split.x_test @ w[:-1] + w[-1]))

    def at(self, share, tuned_for=(0.5, 0.5), threshold=0.5):
        """The held-out accuracy of the λ that is best for a share and a threshold, and its test accuracy."""
        cv = [accuracy(self.split.y_train, row, *tuned_for) for row in self.held_out]
        return max(cv), accuracy(self.split.y_test, self.test[np.argmax(cv)], share, threshold)


def winners(pairs):
    return np.mean([test for cv, test in pairs if cv == max(pairs)[0]])


@pytest.mark.slow
def test_every_method_agrees_with_scikit_learn_and_scipy(out):
    rows = []
    for repeat in range(2):
        split = shift.undersample_split(DATASETS[0].splits[0], 0, repeat)
        plain = Searched(split, repeat, logistic)
        grids = {
            "SIC": [Searched(split, repeat, sic, alphas) for alphas in product(ALPHAS, repeat=2)],
            "Focal": [Searched(split, repeat, logistic, pi) for pi in PIS],
        }
        for s in SHARES:
            row = {
                "share": s,
                shift.LOGISTIC: plain.at(s)[1],
                shift.THRESHOLD_ONLY: plain.at(s, threshold=1 - s)[1],
                shift.LOGISTIC_KNOWN_SHARE: plain.at(s, (s, 1 - s), 1 - s)[1],
                shift.MAJORITY: 100 * max(s, 1 - s),
            }
            for label, models in grids.items():
                row[f"{label} (CV)"] = winners([model.at(s) for model in models])
                row[f"{label} (CV), told s"] = winners([model.at(s, (s, 0.5)) for model in models])
                row |= {f"{label} model {index}": model.at(s)[1] for index, model in enumerate(models)}
            rows.append(row)
    expected = pd.DataFrame(rows).groupby("share").mean()
    for label in grids:
        expected[f"{label} TOP1†"] = expected.filter(like=f"{label} model").max(axis=1)

    table = pd.read_csv(out / "shift-by-dataset.csv").query("dataset == 'toy0'")
    found = table.pivot(index="share", columns="method", values="accuracy")
    assert len(found.T.drop_duplicates()) == 10  # so that no method passes for another
    pd.testing.assert_frame_equal(found, expected[found.columns], check_names=False)


@pytest.mark.slow
def test_means_and_intervals_are_over_the_datasets_that_are_large_enough(out):
    by_dataset = pd.read_csv(out / "shift-by-dataset.csv").query("share == 0.2")
    accuracies = by_dataset.pivot(index="dataset", columns="method", values="accuracy")
    assert list(accuracies.index) == [f"toy{index}" for index in range(6)]
    means = pd.read_csv(out / "shift.csv").query("share == 0.2").set_index("method")
    assert means["accuracy"].to_dict() == pytest.approx(accuracies.mean().to_dict())
    assert list(means.index[means["picked_by_test"]]) == ["SIC TOP1†", "Focal TOP1†"]

    differences = pd.read_csv(out / "shift-differences.csv", index_col=["method", "baseline", "share"])
    found = differences.loc[("SIC (CV), told s", shift.LOGISTIC_KNOWN_SHARE, 0.2)]
    gaps = accuracies["SIC (CV), told s"] - accuracies[shift.LOGISTIC_KNOWN_SHARE]
    interval = bootstrap([gaps], np.mean, method="percentile", rng=0).confidence_interval
    assert found["difference"] == pytest.approx(gaps.mean())
    assert [found["low"], found["high"]] == pytest.approx(list(interval), abs=0.2 * gaps.sem())


@pytest.mark.parametrize(("rows", "positives", "selected"), [(150, 40, 40), (2500, 1200, 1000)])
def test_each_repeat_draws_equal_classes_anew(rows, positives, selected):
    split = make_rare_dataset(rows, positives).splits[0]
    labels = dict(zip(split.x_train[:, 0], split.y_train, strict=True))
    draws = [shift.undersample_split(split, *key) for key in [(0, 0), (0, 0), (0, 1), (1, 0)]]
    for drawn in draws:
        assert np.bincount(drawn.y_train).tolist() == [selected, selected]
        assert len(set(drawn.x_train[:, 0])) == 2 * selected
        assert [labels[value] for value in drawn.x_train[:, 0]] == drawn.y_train.tolist()
        assert drawn.x_test is split.x_test
    assert len({drawn.compute_fingerprint() for drawn in draws}) == 3


def test_the_default_takes_45_datasets():
    infos = read_manifest(REFERENCE).datasets
    assert (
        sum(shift.is_large_enough(infos[name]) for name in select_datasets(["two-class"]) if name in infos)
        == 45
    )


def test_datasets_that_are_all_too_small_are_refused(tmp_path):
    (tmp_path / "small.csv").write_text("x,y\n" + "".join(f"{row / 7},{row % 2}\n" for row in range(30)))
    with pytest.raises(InputError, match="too few rows in small"):
        shift.run_shift_study(Config(name="shift", out=tmp_path, data=[{"path": tmp_path / "small.csv"}]))


def test_the_command_writes_its_files_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(
        shift, "build_sic_losses", lambda _, config, build=shift.build_sic_losses: build(["0", "2"], config)
    )
    monkeypatch.setattr(
        shift,
        "build_focal_losses",
        lambda _, config, build=shift.build_focal_losses: build([".3", "1", "0"], config),
    )
    arguments = ("study", "shift", "--dataset", "sklearn-breast-cancer", "--repeats", 1, "--out", tmp_path)
    first = invoke(*arguments)
    assert "SIC TOP1†" in first.stdout and "† Picked by test accuracy" in first.stdout
    assert {"shift.png", "shift.pdf", "shift.csv", "shift.json"} <= {path.name for path in tmp_path.iterdir()}
    again = invoke(*arguments)
    assert "Nothing is left to fit" in again.stderr
    assert again.stdout == first.stdout
