"""The options that locate and read data, shared by the commands that need data."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from sigtron_bench.cli.help import make_topic_option
from sigtron_bench.errors import InputError
from sigtron_bench.resources import ENVIRONMENT_VARIABLES
lazy from sigtron_bench.readers.spec import DataFile, make_data_file

type Command = Callable[..., Any]


class _UnsplitString(click.types.StringParamType):
    def split_envvar_value(self, rv: str) -> list[str]:
        """Treat an environment variable as one value. click would split a path at its spaces."""
        return [rv]


_LOCATION_TOPIC = "Where the data is"
_SOURCE_OPTIONS = [
    make_topic_option(
        _LOCATION_TOPIC,
        "--source",
        metavar="PATH_OR_URL",
        type=_UnsplitString(),
        multiple=True,
        envvar=ENVIRONMENT_VARIABLES["source"],
        show_envvar=True,
        help="Datasets as an archive, a directory or an address. Repeatable: the first that holds a dataset "
        "gives it. Default: download them.",
    ),
    make_topic_option(
        _LOCATION_TOPIC,
        "--data-dir",
        metavar="DIR",
        type=click.Path(file_okay=False, path_type=Path),
        envvar=ENVIRONMENT_VARIABLES["data_dir"],
        show_envvar=True,
        help="Where prepared data is kept. Default: your cache directory.",
    ),
]

_FILE = click.Path(path_type=Path)
# By parameter name. Each except `data` is a field of DataFile.
_FILE_OPTIONS: dict[str, dict[str, Any]] = {
    "data": {
        "metavar": "FILE",
        "type": _FILE,
        "help": "Your own data: CSV, TSV, xlsx, Parquet, ARFF, KEEL, LIBSVM, npz or mat.",
    },
    "target": {
        "metavar": "COLUMN",
        "help": "The column of labels, by name or number. "
        "Default: the last, unless another is named target or label.",
    },
    "test": {"metavar": "FILE", "type": _FILE, "help": "The test rows, in place of outer folds."},
    "positive": {"metavar": "LABEL", "help": "The positive class. Default: the rarer of two."},
    "test_size": {"metavar": "SHARE", "type": float, "help": "Test on this share of the rows, in one split."},
    "outer_folds": {
        "metavar": "K",
        "type": int,
        "help": "Cross-validate on K outer folds. Default: 5 for a file, and a catalog's published split.",
    },
    "group": {
        "metavar": "COLUMN",
        "help": "Keep rows with the same value in this column on one side of every split.",
    },
    "time": {
        "metavar": "COLUMN",
        "help": "Split by this column's time, so that test rows are later than training rows.",
    },
    "drop": {"metavar": "COLUMN", "multiple": True, "help": "Leave a column out. Repeatable."},
    "keep": {
        "metavar": "COLUMN",
        "multiple": True,
        "help": "Use a column that looks like an identifier, a date or a leak, and don't split by it. "
        "Repeatable.",
    },
    "categorical": {
        "metavar": "COLUMN",
        "multiple": True,
        "help": "Treat a column's values as categories, exactly as written.",
    },
    "missing": {
        "metavar": "TEXT",
        "multiple": True,
        "help": "Treat this text as a missing value too. Repeatable.",
    },
    "features": {
        "type": click.Choice(["basic", "full"]),
        "help": "full adds dates, indicators of missing values and more categories, and damps outliers. "
        "Default: full.",
    },
    "format": {"metavar": "NAME", "help": "The file's format, such as csv or libsvm. Default: detect."},
    "encoding": {"metavar": "NAME", "help": "The text's encoding, such as cp1252. Default: detect."},
    "delimiter": {"metavar": "SIGN", "help": "One character, tab or space. Default: detect."},
    "decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark. Default: detect."},
    "header": {"metavar": "LINE", "type": int, "help": "The header's line, or 0 for none. Default: detect."},
    "sheet": {"metavar": "NAME", "help": "The workbook's sheet, by name or number. Default: detect."},
}
_FORMAT_OPTIONS = ("format", "encoding", "delimiter", "decimal", "header", "sheet")


def add_source_options(command: Command) -> Command:
    """Add --source and --data-dir to `command`."""
    for option in reversed(_SOURCE_OPTIONS):
        command = option(command)
    return command


def make_file_options(*names: str, exclude: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Return a decorator that adds the file options `names`, or else all but those in `exclude`.

    `pop_data_file` collects their values.
    """

    def add_options(command: Command) -> Command:
        for name in reversed(names or [name for name in _FILE_OPTIONS if name not in exclude]):
            topic = "How the file is saved" if name in _FORMAT_OPTIONS else "Your own file"
            command = make_topic_option(topic, _format_flag(name), name, **_FILE_OPTIONS[name])(command)
        return command

    return add_options


def add_file_options(command: Command) -> Command:
    """Add --data and all options for reading that file to `command`."""
    return make_file_options()(command)


def add_multi_file_options(command: Command) -> Command:
    """Add a repeatable --data and all reading options to `command`.

    `pop_data_files` collects their values.
    """
    text = _FILE_OPTIONS["data"]["help"] + " Repeatable, and it may be a glob, such as 'tables/*.csv'."
    settings = _FILE_OPTIONS["data"] | {"multiple": True, "help": text}
    return make_topic_option("Your own file", "--data", **settings)(
        make_file_options(exclude=("data",))(command)
    )


def pop_data_files(options: dict[str, Any]) -> tuple[DataFile, ...]:
    """Pop the values of `add_multi_file_options` from `options`. The reading options apply to every file.

    `outer_folds` stays in `options`, since it applies to the catalog's datasets too.
    """
    paths, outer_folds = options["data"], options["outer_folds"]
    options |= {"data": paths[0]} if paths else {"data": None, "outer_folds": None}
    first_file = pop_data_file(options)
    options["outer_folds"] = outer_folds
    if first_file is None:
        return ()
    if first_file.test and len(paths) > 1:
        raise InputError("--test belongs to one file. Give each its own `test` in a config's [[data]].")
    return tuple(first_file.model_copy(update={"path": path}) for path in paths)


def pop_data_file(options: dict[str, Any]) -> DataFile | None:
    """Pop the file options from a command's keyword arguments `options`. Return None without --data."""
    user_values = {
        name: value for name in _FILE_OPTIONS if (value := options.pop(name, None)) not in (None, ())
    }
    if not user_values:
        return None
    if "data" not in user_values:
        raise InputError(
            f"{_format_flag(next(iter(user_values)))} says how to read a file, so it needs --data FILE."
        )
    if (
        len(split_options := [name for name in ("test", "test_size", "outer_folds") if name in user_values])
        > 1
    ):
        raise InputError(
            f"Give {_format_flag(split_options[0])} or {_format_flag(split_options[1])}, not both."
        )
    return make_data_file(path=user_values.pop("data"), **user_values)


def _format_flag(name: str) -> str:
    return "--" + name.replace("_", "-")
