"""The options that say what to run, and how. `run` has all of them, and `fit` has a subset."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from sigtron_bench.cli.data_options import Command
from sigtron_bench.cli.help import make_topic_option
from sigtron_bench.evaluation.metrics import METRICS

_SELECTABLE_METRICS = ", ".join(name for name, metric in METRICS.items() if metric.is_selectable)
_COMPARISON, _PROTOCOL, _OUTPUT, _MACHINE = "What to compare", "The protocol", "The output", "The machine"
_FLAG: dict[str, Any] = {"is_flag": True, "default": None}
# By parameter name. Each except `config_name` and `no_figures` is a config key.
_OPTIONS = {
    "config_name": make_topic_option(
        _COMPARISON, "--config", "config_name", metavar="NAME_OR_FILE",
        help="A preset's name, or a TOML file.",
    ),
    "datasets": make_topic_option(
        _COMPARISON, "--dataset", "datasets", metavar="NAME", multiple=True,
        help="A name, a glob, or a group: all, two-class, multi-class, rare, keel or imblearn. Repeatable.",
    ),
    "models": make_topic_option(
        _COMPARISON, "--model", "models", metavar="SPEC", multiple=True,
        help="sic, focal, one of theirs (sic:7/8,8/7 or focal:0.5,2,1), logistic-lbfgs, logistic, svm, "
        "l2svm, csvc, lightgbm, or a loss of the preset losses, such as savage or roboss. "
        "A loss takes @rbf or @trees. Add +weights, +smote or +undersample, "
        "and +threshold. Repeatable.",
    ),
    "select_by": make_topic_option(
        _PROTOCOL, "--select-by", metavar="METRIC",
        help=f"The metric that tunes the hyperparameters: {_SELECTABLE_METRICS}. "
        "Default: the paper's accuracy on Delgado's and scikit-learn's datasets, and else balanced_accuracy.",
    ),
    "repeats": make_topic_option(
        _PROTOCOL, "--repeats", metavar="N", type=int, help="How often to draw new folds. Default: 5."
    ),
    "stratify": make_topic_option(
        _PROTOCOL, "--stratify/--no-stratify", default=None,
        help="Stratify the inner folds by class. "
        "Default: yes, except on Delgado's and scikit-learn's datasets.",
    ),
    "seed": make_topic_option(
        _PROTOCOL, "--seed", metavar="N", type=int, help="The seed of the folds. Default: 0."
    ),
    "sweep": make_topic_option(
        _PROTOCOL, "--sweep", metavar="CONDITION=LEVELS",
        help="Repeat the study at each level of label_noise, feature_noise, outliers, class_ratio or "
        "training_share, as in label_noise=0,0.1,0.2.",
    ),
    "out": make_topic_option(
        _OUTPUT, "--out", metavar="DIR", type=click.Path(path_type=Path),
        help="The output directory. Default: one in results/.",
    ),
    "dry_run": make_topic_option(
        _OUTPUT, "--dry-run", **_FLAG, help="Say what is left, and its time and memory."
    ),
    "no_figures": make_topic_option(
        _OUTPUT, "--no-figures", is_flag=True, help="Write tables and no figures."
    ),
    "keep_row_scores": make_topic_option(
        _OUTPUT, "--keep-row-scores", metavar="SPEC", multiple=True,
        help="Also write this model's score for each test row, to row_scores.csv. Repeatable.",
    ),
    "refit_missing": make_topic_option(
        _OUTPUT, "--refit-missing", **_FLAG, help="Add the metrics that stored scores lack."
    ),
    "jobs": make_topic_option(_MACHINE, "--jobs", metavar="N", type=int, help="Workers. Default: all cores."),
    "time_limit": make_topic_option(
        _MACHINE, "--time-limit", metavar="SECONDS", type=float,
        help="Give up on a unit of work that takes longer.",
    ),
    "memory_limit": make_topic_option(
        _MACHINE, "--memory-limit", metavar="GB", type=float, help="For all workers. Default: what is free."
    ),
    "scheduler": make_topic_option(
        _MACHINE, "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."
    ),
    "shard": make_topic_option(
        _MACHINE, "--shard", metavar="I/N", help="Do only share I of N, counted from 1."
    ),
}  # fmt: skip


def make_run_options(*names: str) -> Callable[[Command], Command]:
    """Return a decorator that adds the options with the parameter `names`, or else all options."""

    def add_options(command: Command) -> Command:
        for name in reversed(names or list(_OPTIONS)):
            command = _OPTIONS[name](command)
        return command

    return add_options


def select_set_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries of `options` that the user has set."""
    return {key: value for key, value in options.items() if value not in (None, ())}
