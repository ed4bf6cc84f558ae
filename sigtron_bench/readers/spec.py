"""The options for reading a data file, as given in a config, on the command line or to `load_data`."""

import re
from contextlib import suppress
from itertools import takewhile
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    SerializationInfo,
    ValidationError,
    ValidatorFunctionWrapHandler,
    model_validator,
)
from pydantic_core import core_schema

from sigtron_bench.errors import InputError, format_option, make_unknown_name_error

FRAME_PLACEHOLDER = "<DataFrame>"  # stands for a DataFrame in JSON
_FRAME_DATASET_NAME = "dataframe"
_DEFAULT_TEST_SIZE = 0.3
_COMPRESSION_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zip")


class FrameSource:
    """Wraps a DataFrame that replaces a path, so that it can be compared and printed like other options."""

    name = "DataFrame"  # used in messages instead of a file name

    def __init__(self, frame: Any) -> None:
        self.frame = frame

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrameSource) and other.frame is self.frame

    def __hash__(self) -> int:
        return id(self.frame)

    def __repr__(self) -> str:
        return FRAME_PLACEHOLDER


def is_frame(value: Any) -> bool:
    """Return whether `value` is a DataFrame of pandas, polars or a similar library, without importing any."""
    return hasattr(value, "__arrow_c_stream__") and hasattr(type(value), "columns")


def _as_source(value: Any, as_path: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, FrameSource):
        return value
    if is_frame(value):
        return FrameSource(value)
    try:
        return as_path(value)
    except ValidationError:
        raise ValueError(f"it must be a path or a pandas DataFrame, not {type(value).__name__}") from None


def _dump_source(source: Path | FrameSource, info: SerializationInfo) -> Any:
    return str(source) if info.mode_is_json() else source


def _make_source_schema(_: Any, handler: Any) -> core_schema.CoreSchema:
    dump = core_schema.plain_serializer_function_ser_schema(_dump_source, info_arg=True)
    return core_schema.no_info_wrap_validator_function(_as_source, handler(Path), serialization=dump)


def _as_text(value: Any) -> Any:
    """Convert a number or a boolean to text, so that a label or a column can be given as `1` or `true`."""
    return str(value) if isinstance(value, Real) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | Real) else value


def _as_pairs(splits: Any) -> Any:
    pairs = splits if isinstance(splits, list | tuple) else [splits]
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError('it must list pairs of a training and a test file, as [["train.csv", "test.csv"]]')
    return pairs


Source = Annotated[Path | FrameSource, GetPydanticSchema(_make_source_schema)]
OuterFoldCount = Annotated[int, Field(ge=2, le=100, strict=True)]
Text = Annotated[str, BeforeValidator(_as_text)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_as_list)]


class DataFile(BaseModel):
    """The options for reading and splitting one data file.

    A column is given by its name or by its number, counted from 1. An option that is None is detected.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    splits: Annotated[tuple[tuple[Source, Source], ...], BeforeValidator(_as_pairs)] = ()
    path: Source  # with `splits`, their first file
    target: Text | None = None
    test: Source | None = None
    positive: Text | None = None
    name: Annotated[str, Field(min_length=1)] | None = None
    parent: Annotated[Text, Field(min_length=1)] | None = None
    test_size: Annotated[float, Field(gt=0, lt=1)] = _DEFAULT_TEST_SIZE
    drop: Texts = ()
    keep: Texts = ()
    categorical: Texts = ()
    missing: Texts = ()
    features: Literal["basic", "full"] = "full"
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header: Annotated[int, Field(ge=0, strict=True)] | None = None  # line number, or 0 for no header
    sheet: Text | None = None
    outer_folds: OuterFoldCount | None = None
    group: Annotated[Text, Field(min_length=1)] | None = None
    time: Annotated[Text, Field(min_length=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _add_path(cls, options: Any) -> Any:
        if isinstance(options, dict) and options.get("path") is None:
            with suppress(ValueError, IndexError):  # the fields' validators report these
                return options | {"path": _as_pairs(options.get("splits"))[0][0]}
        return options

    @model_validator(mode="after")
    def _check_splitting(self) -> Self:
        if self.splits and self.path != self.splits[0][0]:
            raise ValueError("Give `path` or `splits`, not both")
        test, test_size, outer_folds = map(format_option, ("test", "test_size", "outer_folds"))
        if self.splits and (self.test or self.outer_folds or self.test_size != _DEFAULT_TEST_SIZE):
            raise ValueError(
                f"`splits` has the test rows, so leave out {test}, {test_size} and {outer_folds}"
            )
        if self.group and self.time:
            raise ValueError(f"Give {format_option('group')} or {format_option('time')}, not both")
        if self.outer_folds and (self.test or self.test_size != _DEFAULT_TEST_SIZE):
            raise ValueError(f"Give {outer_folds} or {test if self.test else test_size}, not both")
        return self

    @property
    def explicit_options(self) -> dict[str, Any]:
        """The options that differ from their defaults, as JSON values, without `parent`."""
        return self.model_dump(mode="json", exclude_defaults=True, exclude={"parent"})

    @property
    def has_explicit_split(self) -> bool:
        """Whether the user chose how the test rows are found."""
        return bool(self.test or self.splits or self.outer_folds or "test_size" in self.model_fields_set)

    @property
    def dataset_name(self) -> str:
        """The option `name`, or else the common prefix of the files in `splits`, or else the file's stem."""
        if self.name:
            return self.name
        if isinstance(self.path, FrameSource):
            return _FRAME_DATASET_NAME
        letters_by_index = zip(*(file.name for pair in self.splits for file in pair), strict=False)
        common_letters = takewhile(lambda letters: len(set(letters)) == 1, letters_by_index)
        common_prefix = "".join(letters[0] for letters in common_letters)
        if words := re.match(r"(.+)[-_. ]", common_prefix):
            return words[1].removesuffix(f"-{len(self.splits)}")  # KEEL's names have the number of folds
        file_name = self.path.stem if self.path.suffix.lower() in _COMPRESSION_SUFFIXES else self.path.name
        return Path(file_name).stem


def make_data_file(**options: Any) -> DataFile:
    """Validate `options`, where None means the default. Raise an `InputError` that names a wrong option."""
    try:
        return DataFile(
            **{key: value for key, value in options.items() if value is not None or key == "path"}
        )
    except ValidationError as error:
        first_error = error.errors()[0]
        if not first_error["loc"]:
            raise InputError(f"{first_error['msg'].removeprefix('Value error, ')}.") from None
        option = str(first_error["loc"][0])
        if option not in DataFile.model_fields:
            raise make_unknown_name_error("option", option, DataFile.model_fields) from None
        if option in ("path", "test", "splits"):  # the value may be too large to show
            raise InputError(f"{option}: {first_error['msg'].removeprefix('Value error, ')}.") from None
        raise InputError(f"{option} can't be {first_error['input']!r}. {first_error['msg']}.") from None
