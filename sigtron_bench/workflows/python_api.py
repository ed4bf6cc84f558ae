"""The Python API: `run_study`, `load_results` and `fit_model`. See docs/python.md."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

lazy import pandas as pd

from sigtron_bench.errors import InputError, WorkError, make_unknown_name_error, translate_stored_text
from sigtron_bench.execution.config import Config, coerce_data_entries
from sigtron_bench.inference.comparison import load_fit_config
from sigtron_bench.inference.predictor import Predictor
from sigtron_bench.private_storage import create_private_directory
from sigtron_bench.readers.spec import DataFile, make_data_file
from sigtron_bench.resources import read_environment_options
from sigtron_bench.storage.manifest import Failure
from sigtron_bench.storage.published_runs import load_run_or_published
from sigtron_bench.workflows.fit import execute_fit, forecast_fit
from sigtron_bench.workflows.python_terms import handle_python_call
from sigtron_bench.workflows.results import StudyResults
from sigtron_bench.workflows.study import execute_study, forecast_study, load_study_config

# The options for reading a data file, which are accepted next to the config keys.
_FILE_OPTIONS = DataFile.model_fields.keys() - {"path", "name"}
_OPTIONS_INVALID_FOR_FIT = ("datasets", "test", "test_size", "splits", "repeats", "shard")


def run_study(config: str | PathLike[str] | None = None, **keys: Any) -> StudyResults | None:
    """Compare models on datasets, as `sigtron-bench run` does. It writes no report, and draws nothing.

    Parameters
    ----------
    config : str or path, optional
        A preset's name, or a TOML file. The default is the preset `quick`.
    **keys
        Config keys, which override it, such as `datasets`, `models`, `repeats` and `jobs`.
        With `out`, the scores are kept in that directory, and a later call fits only what is missing.
        `data` takes paths or DataFrames, and options such as `target` say how to read them.
        `own_models`, `own_losses` and `own_remedies` are lists of dicts, with an object wherever TOML
        has an import path.

    Returns
    -------
    StudyResults
        Scores that failed are missing, with a warning. With `dry_run=True` the forecast is printed, and
        None is returned.

    Raises
    ------
    ValueError
        For a wrong argument or bad data.
    RuntimeError
        If no score could be fitted.

    Examples
    --------
    >>> results = run_study(datasets="sklearn-wine", models=["sic", "logistic-lbfgs"])
    >>> results.table()["sic_cv"]
    """
    with handle_python_call():
        resolved = load_study_config(_parse_config_name(config), _parse_options(keys))
        if resolved.dry_run:
            print(forecast_study(resolved))
            return None
        with _ensure_output_directory(resolved) as resolved:
            results, problems, _ = execute_study(resolved, report=False)
        if problems and results.scores.empty:
            raise WorkError(_append_first_cause("No score could be fitted.", results.manifest.failures))
        _warn_of_problems(problems, results.manifest.failures)
    return StudyResults(results)


def load_results(folder: str | PathLike[str]) -> StudyResults:
    """Load the results of a stored or published run.

    Parameters
    ----------
    folder : str or path
        A run's directory, or the name of a published run, such as "reference" or "reference-rare".

    Raises
    ------
    ValueError
        If there is no such run, or it is damaged.

    Examples
    --------
    >>> load_results("reference").table()["sic_cv"].mean()
    """
    with handle_python_call():
        source = Path(folder).expanduser()
        return StudyResults(load_run_or_published(source), source)


def fit_model(
    data: pd.DataFrame | str | PathLike[str], target: str | int | None = None, **options: Any
) -> Predictor | None:
    """Compare methods on a table and return the best, as `sigtron-bench fit` does.

    Parameters
    ----------
    data : DataFrame or path
        The raw rows with their labels. A DataFrame is read as its file would be.
    target : str or int, optional
        The column of labels, by name or by number from 1. The default is the last.
    **options
        The command's options, such as `positive`, `drop`, `time`, `linear`, `models` and `config`, and any
        config key. With `out`, that directory gets `model.json` and the report.

    Returns
    -------
    Predictor
        What `load_model` returns. With `dry_run=True` the forecast is printed, and None is returned.

    Raises
    ------
    ValueError
        For a wrong argument or bad data.
    RuntimeError
        If no model could be fitted.

    Examples
    --------
    >>> model = fit_model(customers, "churned", drop="customer_id")
    >>> model.predict_proba(new_customers)
    """
    with handle_python_call():
        config_name = _parse_config_name(options.pop("config", None))
        linear = bool(options.pop("linear", False))
        for name in _OPTIONS_INVALID_FOR_FIT:
            if options.get(name) is not None:
                raise InputError(f"fit_model takes no `{name}`: it tests on the `outer_folds` of one table.")
        if isinstance(data, list | tuple | dict) or data is None:
            raise InputError(f"`data` must be a pandas DataFrame or a path, not {type(data).__name__}.")
        config = load_fit_config(config_name, _parse_options({**options, "data": data, "target": target}))
        if config.dry_run:
            print(forecast_fit(config, linear))
            return None
        with _ensure_output_directory(config) as resolved:
            selection, saved, problems = execute_fit(resolved, linear, report=config.out is not None)
        _warn_of_problems(problems, selection.table.manifest.failures)
    return Predictor(saved)


def _parse_config_name(config: object) -> str | None:
    if config is None:
        return None
    if not isinstance(config, str | PathLike):
        raise InputError(
            f"`config` must be a preset's name or a path, not {type(config).__name__}. "
            "Give config keys as keyword arguments."
        )
    return os.fspath(config)


def _parse_options(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that the command would derive from the same `keys` and environment variables."""
    options = {key: value for key, value in keys.items() if value is not None}
    for key in options:
        if key not in Config.model_fields and key not in _FILE_OPTIONS:
            raise make_unknown_name_error("argument", key, [*Config.model_fields, *_FILE_OPTIONS])
    options = read_environment_options() | options
    if "data" in options:
        shared = {key: options.pop(key) for key in _FILE_OPTIONS & options.keys()}
        options["data"] = tuple(
            make_data_file(**shared | table) for table in coerce_data_entries(options["data"])
        )
    elif file_options := sorted(options.keys() - Config.model_fields.keys()):
        raise InputError(f"`{file_options[0]}` says how to read your own table, so it needs `data`.")
    return options


@contextmanager
def _ensure_output_directory(config: Config) -> Iterator[Config]:
    """Yield `config`, with a private temporary directory as its `out` if it has none."""
    if config.out:
        yield config
        return
    with create_private_directory() as directory:
        yield config.model_copy(update={"out": directory})


def _warn_of_problems(problems: list[str], failures: tuple[Failure, ...]) -> None:
    if problems:
        summary = " ".join(problem.partition(". ")[0].rstrip(".") + "." for problem in problems)
        warnings.warn(_append_first_cause(summary, failures), stacklevel=3)


def _append_first_cause(message: str, failures: tuple[Failure, ...]) -> str:
    if not failures:
        return message
    first = failures[0]
    return f"{message} {first.model} failed on {first.dataset}: {translate_stored_text(first.cause)}"
