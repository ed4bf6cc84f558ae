"""Made-up runs, in the stored format, for the tests of the analysis and the report."""

import zlib
from itertools import product

import numpy as np
import pandas as pd

from sigtron_bench.evaluation.metrics import METRICS
from sigtron_bench.models.registry import BASELINES, GRIDS
from sigtron_bench.storage.manifest import Manifest, MetricInfo
from sigtron_bench.storage.results import KEY_COLUMNS, Results, list_value_columns

SIC = [f"sic:{pos},{neg}" for pos, neg in product(["3/4", "7/8", "8/7"], ["0", "7/8", "8/7", "2"])]
FOCAL = [f"focal:{pi},{gamma},{xi}" for pi, gamma, xi in product(["0.4", "0.5"], "12", "01")]
LINEAR = ["logistic", "svm", "l2svm"]
EVERYTHING = SIC + FOCAL + LINEAR
MACHINE = {"system": "Linux", "processor": "Z80", "cores": 2, "memory_gb": 1}


def names(two, multi=0):
    """Datasets with their numbers of classes."""
    return {f"two{index}": 2 for index in range(two)} | {f"multi{index}": 3 for index in range(multi)}


def describe_model(model):
    plain, *remedies = model.split("+")
    family, _, values = plain.partition(":")
    info = {"settings": {}, "remedies": remedies}
    if family in GRIDS:
        return info | {"family": family, "grid_values": values.split(",")}
    if plain in BASELINES:
        return info | {"family": BASELINES[plain].name}
    return info | {"family": "own", "own_name": plain}


def describe(name, classes, origin):
    random = np.random.default_rng(zlib.crc32(name.encode()))
    counts = [20, 60, 40][:classes]
    info = {"fingerprint": name, "origin": origin, "features": 4, "classes": list("abc"[:classes])}
    info |= {"train": sum(counts), "test": sum(counts), "train_counts": counts, "test_counts": counts}
    for ratio, rows in product(("rc", "rsc"), ("", "_train", "_test")):
        info[ratio + rows] = list(random.lognormal(0, 0.5, 1 if classes == 2 else classes))
    if origin == "file":
        info |= {"notes": [f"Read 160 rows of {name}."], "read_with": {"path": f"{name}.csv", "target": "y"}}
    return info


def make_run(datasets, models=EVERYTHING, repeats=2, *, also=(), origin="file", grids=None, gains=None):
    """A finished run. `also` lists further (datasets, models, repeats), and `gains` lifts some models."""
    planned = [(list(datasets), list(models), repeats), *also]
    keys = dict.fromkeys(key for sets, kinds, times in planned for key in product(sets, kinds, range(times)))
    scores = pd.DataFrame(list(keys), columns=KEY_COLUMNS)
    random = np.random.default_rng(0)
    level = scores["dataset"].map(dict(zip(datasets, random.uniform(60, 88, len(datasets)), strict=True)))
    level += scores["model"].map(gains or {}).fillna(0).astype(float)
    for column in ("cv_accuracy", "cv_score", *METRICS):
        scores[column] = np.round(2 * random.normal(level, 1.5)) / 2  # coarse, so that some tie
    scores.loc[
        scores["dataset"].map(datasets) > 2, [name for name in METRICS if METRICS[name].needs_two_classes]
    ] = np.nan
    scores["lambda"] = 2.0 ** random.integers(-3, 3, len(scores))
    scores["parameters"], scores["seconds"] = "", random.uniform(0.01, 0.1, len(scores))
    manifest = {
        "config": {"name": "synthetic"},
        "protocol": {"seed": 0, "folds": 4, "select_by": "accuracy", "c_alpha": 2.0, "numerics": 1},
        "datasets": {name: describe(name, classes, origin) for name, classes in datasets.items()},
        "models": {model: describe_model(model) for model in scores["model"].unique()},
        "grids": grids or {"sic": SIC, "focal": FOCAL},
        "families": {
            name: {"label": family.label, "axes": family.axes, "logistic": family.logistic_values}
            for name, family in GRIDS.items()
        },
        "metrics": list(map(MetricInfo.from_metric, METRICS.values())),
        "planned": [dict(zip(("datasets", "models", "repeats"), part, strict=True)) for part in planned],
        "failures": [],
        "environments": [{"versions": {"sigtron-bench": "0.1.0"}, "machine": MACHINE}],
    }
    manifest["protocol"] |= {
        "lambdas": [1],
        "focal_form": "lin",
        "solver": {"tol": 0.01, "step_tol": 1e-4, "max_iter": 50},
    }
    return Results(
        scores.reindex(columns=KEY_COLUMNS + list_value_columns(list(METRICS))), Manifest(**manifest)
    )


def drop_scores(results, query):
    """The same run before the scores that match `query` were finished."""
    return Results(results.scores.query(f"not ({query})"), results.manifest)


def with_scores(results, **columns):
    return Results(results.scores.assign(**columns), results.manifest)


def with_manifest(results, **changes):
    return Results(results.scores, results.manifest.replace(**changes))


def with_infos(results, **changes):
    """`changes` holds new values of each dataset's fields, by the dataset's name."""
    infos = results.manifest.datasets
    return with_manifest(
        results, datasets={name: infos[name].model_copy(update=changes.get(name)) for name in infos}
    )
