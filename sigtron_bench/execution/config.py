"""A run's config: a preset or a TOML file, overridden by the caller's options."""

import logging
import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import joblib
from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, ValidationError, ValidationInfo

from sigtron_bench.datasets.suites.bundled import BundledSuite
from sigtron_bench.datasets.suites.delgado import DelgadoSuite
from sigtron_bench.datasets.suites.registry import get_suite, select_datasets
from sigtron_bench.errors import InputError, format_option, make_unknown_name_error
from sigtron_bench.evaluation.metrics import (
    BALANCED_ACCURACY,
    METRICS,
    MISS_COST,
    Metric,
    get_builtin_metrics,
)
from sigtron_bench.evaluation.own_metric import OwnMetricSettings
from sigtron_bench.execution.conditions import SweepOption
from sigtron_bench.execution.preset_losses import find_preset_losses
from sigtron_bench.execution.size_checks import check_depth, check_grid_sizes, make_depth_error
from sigtron_bench.models.logistic import CONTROL
from sigtron_bench.models.registry import BASELINES, GRIDS
from sigtron_bench.models.settings import (
    OWN_KEYS,
    Count,
    Integer,
    ModelSettings,
    Positive,
    Proportion,
    SolverSettings,
)
from sigtron_bench.models.spec import parse_spec
from sigtron_bench.readers.spec import DataFile, OuterFoldCount, Text, make_data_file
from sigtron_bench.readers.text_file import detect_encoding
from sigtron_bench.resources import PRESETS
from sigtron_bench.storage.manifest import StoredConfig
from sigtron_bench.study_limits import MAX_CONFIG_BYTES, MAX_FOLD_COUNT, MAX_REPEAT_COUNT, check_limit

logger = logging.getLogger(__name__)
# If no models are named, C-SVC is skipped above this many training rows, where it takes hours to days.
DEFAULT_CSVC_MAX_ROWS = 2000
DEFAULT_OUTER_FOLDS = 5
_PAPER_PROTOCOL_SUITES = {DelgadoSuite.name, BundledSuite.name}
# On the user's own data, fits converge in place of stopping where the paper's do.
_OWN_DATA_SOLVER: dict[str, Any] = {"whiten": True, "max_iter": 1000}
_OWN_CODE_KEYS = (*OWN_KEYS, "own_metrics")
# A key for a path, outside a comment, whose value has a backslash that is neither doubled nor a \u escape.
_PATH_WITH_BACKSLASH = re.compile(
    r"^[^#\n]*?\b(path|test|splits|out|source|data_dir|folder) *= *[\[ ]*"
    r'"((?:[^"\\\n]|\\\\)*\\(?![\\"]|u[0-9a-fA-F]{4})[^"\n]*)"',
    re.MULTILINE,
)


def _validate_metric_name(name: str, validated: ValidationInfo) -> str:
    own_names = [entry.name for entry in validated.data.get("own_metrics", ())]
    if name in own_names or name == MISS_COST:
        return name
    if name not in METRICS:
        raise make_unknown_name_error("metric", name, [*METRICS, *own_names])
    if not METRICS[name].is_selectable:
        raise ValueError(f"{name} is shown but never chosen by, since a useless model can max it out. Try f1")
    return name


def _validate_distinct_metrics(entries: tuple[OwnMetricSettings, ...]) -> tuple[OwnMetricSettings, ...]:
    names = [entry.name for entry in entries]
    if duplicates := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two metrics are called '{duplicates[0]}'")
    return entries


def _validate_shard(text: str) -> str:
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal() and 1 <= int(index) <= int(count)):
        raise ValueError(f"it must be I/N with I from 1 to N, such as 2/8, not '{text}'")
    return text


def _coerce_names(value: Any) -> Any:
    """Wrap a single name in a list, and convert paths to strings."""
    names = [value] if isinstance(value, str | os.PathLike) else value
    if not isinstance(names, list | tuple):
        return names
    return [os.fspath(name) if isinstance(name, os.PathLike) else name for name in names]


def coerce_data_entries(value: Any) -> list[Any]:
    """Return the config key `data` as a list of entries.

    A bare path or DataFrame becomes an entry's `path`.
    """
    entries = value if isinstance(value, list | tuple) else [value]
    return [entry if isinstance(entry, dict | DataFile) else {"path": entry} for entry in entries]


Names = Annotated[tuple[str, ...], BeforeValidator(_coerce_names)]


class Config(ModelSettings):
    """A validated config. Its fields are the keys that docs/guides/running.md describes."""

    name: Annotated[str, Field(min_length=1)]
    datasets: Names = ()
    data: Annotated[tuple[DataFile, ...], BeforeValidator(coerce_data_entries)] = ()
    models: Annotated[Names, Field(min_length=1)] | None = None
    repeats: Annotated[Count, Field(le=MAX_REPEAT_COUNT)] = 5
    seed: Annotated[Integer, Field(ge=0, lt=2**32)] = 0
    folds: Annotated[Integer, Field(ge=2, le=MAX_FOLD_COUNT)] = 4
    own_metrics: Annotated[tuple[OwnMetricSettings, ...], AfterValidator(_validate_distinct_metrics)] = ()
    select_by: Annotated[str, AfterValidator(_validate_metric_name)] = "accuracy"
    stratify: bool = False
    miss_cost: Positive | None = None
    sweep: SweepOption | None = None
    # Defaults for every data file that doesn't set its own value. `outer_folds` splits `datasets` too.
    outer_folds: OuterFoldCount | None = None
    test_size: Proportion | None = None
    group: Text | None = None
    time: Text | None = None
    features: Literal["basic", "full"] | None = None
    keep_row_scores: Names = ()
    refit_missing: bool = False
    jobs: Annotated[Count, AfterValidator(lambda count: min(count, joblib.cpu_count()))] | None = None
    scheduler: str | None = None
    shard: Annotated[str, AfterValidator(_validate_shard)] | None = None
    time_limit: Positive | None = None
    memory_limit: Positive | None = None
    source: Names = ()
    data_dir: Path | None = None
    out: Path | None = None
    dry_run: bool = False

    @property
    def run_directory(self) -> Path:
        """The run's output directory."""
        return self.out or Path("results", self.name)

    @property
    def level_count(self) -> int:
        """The number of a sweep's levels, or 1 for a plain run."""
        return len(self.sweep.levels) if self.sweep else 1

    @property
    def model_specs(self) -> tuple[str, ...]:
        """The named model specs, or else those of the paper, the control and the user's own code."""
        baselines = (name for name, family in BASELINES.items() if family.is_default)
        return self.models or (*GRIDS, *baselines, *self.own_specs)

    @property
    def own_specs(self) -> tuple[str, ...]:
        """The specs of the user's models and losses, and of the control with each of the user's remedies."""
        models = [entry.name for entry in (*self.own_models, *self.own_losses)]
        remedied = [f"{CONTROL}+{entry.name}" for entry in self.own_remedies]
        return (*models, *remedied)

    @property
    def csvc_max_rows(self) -> int | None:
        """The maximum training rows for C-SVC. Naming the models or a guided search lifts the default."""
        is_lifted = self.models or self.csvc.guided_above is not None
        return self.csvc.max_rows or (None if is_lifted else DEFAULT_CSVC_MAX_ROWS)

    @property
    def metrics(self) -> dict[str, Metric]:
        """The run's built-in and own metrics, by name."""
        return get_builtin_metrics(self.miss_cost) | {entry.name: entry.metric for entry in self.own_metrics}

    def to_stored_config(self) -> StoredConfig:
        """Return the config without local paths and addresses, which affect no score and may be private."""
        private: Any = dict.fromkeys(("source", "data_dir", "out", "scheduler", "dry_run"), True)
        private |= {key: {"__all__": {"folder"}} for key in _OWN_CODE_KEYS}
        private["sweep"] = {"folder"}
        return StoredConfig(**self.model_dump(mode="json", exclude=private))


def load_config(
    name_or_file: str | None, options: Mapping[str, Any], defaults: Mapping[str, Any] | None = None
) -> Config:
    """Load the preset or file `name_or_file`. Its values override `defaults`, and `options` override both."""
    path = None
    values = dict(defaults or {})
    if name_or_file:
        path = _locate_config(name_or_file)
        file_config = _validate_config({"name": path.stem} | _read_toml(path), f"{path}: ")
        values |= _resolve_relative_paths(file_config, path.parent).model_dump(exclude_unset=True)
    if "data" in options or "datasets" in options:
        values |= {"data": (), "datasets": ()}
    if _contains_csvc(options.get("models")):
        values.get("csvc", {}).pop("max_rows", None)
    if "miss_cost" in options and options.get("select_by", MISS_COST) != MISS_COST:
        raise InputError(f"Give {format_option('miss_cost')} or {format_option('select_by')}, not both.")
    if "select_by" in options:
        values.pop("miss_cost", None)
    for key, value in options.items():
        is_section = isinstance(value, dict) and isinstance(values.get(key), dict)
        values[key] = values[key] | value if is_section else value
    config = _apply_shared_file_options(_validate_config(values, ""))
    check_grid_sizes(config)
    if config.models and "models" not in options and any(key in options for key in OWN_KEYS):
        # The file's `models` can't name the own code that the caller passes.
        config = config.model_copy(update={"models": (*config.models, *config.own_specs)})
    if preset_losses := find_preset_losses(config.models or (), config):
        config = config.model_copy(update={"own_losses": (*config.own_losses, *preset_losses)})
    if config.miss_cost:
        config = config.model_copy(update={"select_by": MISS_COST})
    elif config.select_by == MISS_COST:
        raise InputError(
            "To choose by cost, say with `miss_cost` how many false positives a missed positive is worth."
        )
    if not (config.datasets or config.data):
        raise InputError(
            f"{path} names no data. Give it `datasets` or `[[data]]`, "
            f"or use {format_option('datasets')} or {format_option('data')}."
        )
    return _apply_data_defaults(config)


def _apply_data_defaults(config: Config) -> Config:
    """Give the keys that the user did not set the defaults that suit the run's data.

    The fields' own defaults are the paper's protocol, and hold only if all datasets are of its suites.
    """
    defaults: dict[str, Any] = {}
    suite_names = {get_suite(name).name for name in select_datasets(config.datasets)}
    if config.data or suite_names - _PAPER_PROTOCOL_SUITES:
        defaults |= {"select_by": BALANCED_ACCURACY.name, "stratify": True}
    if config.data:
        solver_values = _OWN_DATA_SOLVER | config.solver.model_dump(exclude_unset=True)
        config = config.model_copy(update={"solver": SolverSettings(**solver_values)})
        defaults["extend_lambdas"] = "lambdas" not in config.model_fields_set
    update = {key: value for key, value in defaults.items() if key not in config.model_fields_set}
    update["data"] = tuple(
        file if file.has_explicit_split else file.model_copy(update={"outer_folds": DEFAULT_OUTER_FOLDS})
        for file in config.data
    )
    return config.model_copy(update=update)


def _contains_csvc(models: Any) -> bool:
    specs = _coerce_names(models)
    return isinstance(specs, list) and any(parse_spec(str(spec)).head == "csvc" for spec in specs)


def _apply_shared_file_options(config: Config) -> Config:
    """Copy the config's top-level keys for splitting and encoding to each data file that lacks them."""
    shared = {
        key: value
        for key in ("outer_folds", "test_size", "group", "time", "features")
        if (value := getattr(config, key)) is not None
    }
    if (file_keys := [key for key in shared if key != "outer_folds"]) and not config.data:
        raise InputError(
            f"`{file_keys[0]}` says how to treat your own file, "
            f"so it needs {format_option('data')} or `[[data]]`."
        )
    files = tuple(
        make_data_file(**shared | file.model_dump(exclude_unset=True, exclude_none=True))
        for file in config.data
    )
    return config.model_copy(update={"data": files})


def _locate_config(name_or_file: str) -> Path:
    presets = {path.stem: path for path in sorted(PRESETS.glob("*.toml"))}
    path = presets.get(name_or_file, Path(name_or_file).expanduser())
    if path.is_file():
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no config file {path}. The presets are {', '.join(presets)}.")
    raise make_unknown_name_error("preset", name_or_file, presets)


def _read_toml(path: Path) -> dict[str, Any]:
    check_limit(str(path), path.stat().st_size, "bytes", MAX_CONFIG_BYTES)
    raw = path.read_bytes()
    encoding = detect_encoding(raw[:4096], [raw])
    if encoding.is_guess:
        logger.warning(f"{path} is not UTF-8, and was read as {encoding.description}.")
    try:
        text = re.sub("\r\n?", "\n", raw.decode(encoding.codec, encoding.errors))
        _check_backslashes(text, path)
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))  # as in text copied from a web page
    except RecursionError:
        raise make_depth_error(str(path)) from None
    except InputError:
        raise
    except ValueError as error:  # also for undecodable bytes, and for an integer of thousands of digits
        raise InputError(f"{path} is not valid TOML: {error}.") from error


def _check_backslashes(text: str, path: Path) -> None:
    """Refuse backslashes in a double-quoted path, which TOML rejects or silently reads as escapes."""
    if match := _PATH_WITH_BACKSLASH.search(text):
        line = text.count("\n", 0, match.end()) + 1
        raise InputError(
            f"{path}, line {line}: a path with backslashes needs single quotes, "
            f"as in {match[1]} = '{match[2]}'."
        )


def _resolve_relative_paths(config: Config, directory: Path) -> Config:
    """Return `config` with its relative paths resolved against `directory`, which holds the config file."""

    def resolve_paths(section: Any, *keys: str) -> Any:
        paths = {key: directory / Path(path).expanduser() for key in keys if (path := getattr(section, key))}
        return section.model_copy(update=paths)

    def resolve_file_paths(file: Any) -> Any:
        splits = tuple(tuple(directory / path.expanduser() for path in pair) for pair in file.splits)
        return resolve_paths(file, "path", "test").model_copy(update={"splits": splits})

    changes: dict[str, Any] = {"data": tuple(map(resolve_file_paths, config.data))}
    for key in _OWN_CODE_KEYS:
        changes[key] = tuple(resolve_paths(entry, "folder") for entry in getattr(config, key))
    if config.sweep:
        changes["sweep"] = resolve_paths(config.sweep, "folder")
    if config.source:
        changes["source"] = tuple(
            source if "://" in source else str(directory / Path(source).expanduser())
            for source in config.source
            if source
        )
    return resolve_paths(config, "data_dir", "out").model_copy(update=changes)


def _validate_config(values: dict[str, Any], prefix: str) -> Config:
    """Validate `values`, and convert the first failure to an `InputError` that starts with `prefix`."""
    check_depth(values, prefix.removesuffix(": ") or "The config")
    try:
        return Config.model_validate(values)
    except ValidationError as error:
        # A misspelt key is the likeliest cause of the other complaints.
        problem = min(error.errors(), key=lambda match: match["type"] != "extra_forbidden")
        keys = [key for key in problem["loc"] if isinstance(key, str)]
        if problem["type"] == "extra_forbidden":
            raise InputError(
                prefix + str(make_unknown_name_error("config key", keys[-1], _list_section_keys(keys[:-1])))
            ) from error
        message = problem["msg"].removeprefix("Value error, ").rstrip(".")
        if problem["type"] not in ("value_error", "missing"):
            message += f", not {problem['input']!r}"
        if not message.endswith("?"):
            message += "."
        raise InputError(f"{prefix}`{'.'.join(keys)}`: {message}") from error


def _list_section_keys(sections: list[str]) -> list[str]:
    section: Any = Config
    for key in sections:
        kind = section.model_fields[key].annotation
        choices = (*get_args(kind), kind)
        choices += tuple(inner for choice in choices for inner in get_args(choice))
        section = next(inner for inner in choices if isinstance(inner, type) and issubclass(inner, BaseModel))
    return list(section.model_fields)
