"""The part of a config that defines the models. The defaults are the paper's."""

import json
import math
import re
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    PlainSerializer,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from sigtron_bench.own_code.snapshot import OwnCode, capture_code, describe_object
from sigtron_bench.study_limits import MAX_EXPONENT, MAX_LIST_LENGTH, MAX_NUMBER_LENGTH

Item = TypeVar("Item")


class Section(BaseModel):
    """A table of a config, which is immutable and rejects unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True)


def parse_number(value: Any) -> Fraction:
    """Parse `value`, such as 0.875 or "7/8". A float within rounding of a simple fraction becomes it."""
    text = str(value).replace(" ", "")
    if len(text) > MAX_NUMBER_LENGTH:
        raise ValueError(f"a number has {len(text):,} characters, and the limit is {MAX_NUMBER_LENGTH}")
    try:
        # Decimal keeps the exponent apart, where Fraction would compute the power of ten.
        exponent = 0 if "/" in text else Decimal(text).adjusted()
        exact = Fraction(text) if abs(exponent) <= MAX_EXPONENT else None
    except ValueError, ArithmeticError:
        raise ValueError(f"'{value}' is not a number or a fraction such as 7/8") from None
    if exact is None:
        raise ValueError(f"'{value}' has an exponent beyond the limit of ±{MAX_EXPONENT}")
    simple = exact.limit_denominator(1000)
    return simple if math.isclose(simple, exact, rel_tol=1e-14) else exact


def _check_length(values: Any) -> Any:
    """Reject a list of over `MAX_LIST_LENGTH` values, before a range or an array is expanded."""
    if isinstance(values, list | tuple | range | set | np.ndarray) and len(values) > MAX_LIST_LENGTH:
        raise ValueError(f"it has {len(values):,} values, and the limit is {MAX_LIST_LENGTH:,}")
    return values


def parse_alpha(value: Any) -> Fraction:
    """Parse `value` as an α from 0 to 2, or raise a ValueError."""
    if not 0 <= (alpha := parse_number(value)) <= 2:
        raise ValueError(f"α must lie between 0 and 2, not {value}")
    return alpha


def _reject_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    return value


Integer = Annotated[int, BeforeValidator(_reject_bool)]
Count = Annotated[Integer, Field(ge=1)]
Real = Annotated[float, BeforeValidator(lambda value: float(parse_number(value)))]
Positive = Annotated[Real, Field(gt=0)]
Proportion = Annotated[Real, Field(gt=0, lt=1)]
Alpha = Annotated[Fraction, BeforeValidator(parse_alpha), PlainSerializer(str)]
Values = Annotated[
    tuple[Item, ...],
    Field(min_length=1),
    BeforeValidator(_check_length),
    AfterValidator(lambda all_: tuple(sorted(set(all_)))),
]

POWERS_OF_TWO = tuple(2.0**exponent for exponent in range(-14, 6))


class SolverSettings(Section):
    """`[solver]`: L-BFGS's memory, its stopping rules, and the line search's c_II as `curvature`."""

    memory: Annotated[Count, Field(le=1000)] = 40
    tol: Annotated[Real, Field(ge=0)] = 1e-2
    step_tol: Annotated[Real, Field(ge=0)] = 1e-4
    max_iter: Annotated[Count, Field(le=10**9)] = 100
    curvature: Proportion = 0.4
    # Not the paper's: each λ starts from the fit of the next larger, and `tol` grows with the rows.
    warm_start: bool = False
    # Not the paper's: a linear model is fitted along the features' principal axes, with a preconditioner.
    whiten: bool = False

    @model_serializer(mode="wrap")
    def _drop_unset_options(
        self, dump: SerializerFunctionWrapHandler, info: SerializationInfo
    ) -> dict[str, Any]:
        """Omit options that are off, so that they change no key. A dump of a config's set keys keeps them."""
        values = dump(self)
        for option in ("warm_start", "whiten"):
            if not (getattr(self, option) or info.exclude_unset):
                values.pop(option, None)
        return values


class SicSettings(Section):
    """`[sic]`: both axes of the grid, and |c_α|."""

    alphas: Values[Alpha] = tuple(sorted(1 + Fraction(side, k) for k in range(1, 11) for side in (-1, 1)))
    c_alpha: Positive = 2.0


class FocalSettings(Section):
    """`[focal]`: the grid, and the form of the loss."""

    pis: Values[Proportion] = tuple(step / 20 for step in range(1, 20))
    gammas: Values[Positive] = (1.0, 2.0, 3.0, 4.0)
    xis: Values[Real] = (0.0, 1.0)
    form: Literal["matched", "lin", "printed"] = "matched"


class CsvcSettings(Section):
    """`[csvc]`: the kernel's γ, and above how many training rows it is left out or its search is guided."""

    gammas: Values[Positive] = POWERS_OF_TWO
    max_rows: Count | None = None
    guided_above: Annotated[Integer, Field(ge=0)] | None = None


class RbfSettings(Section):
    """`[rbf]`: the kernel's γ times the number of features, and the maximum number of landmarks."""

    gammas: Values[Positive] = (2.0**-5, 2.0**-3, 2.0**-1, 2.0, 8.0)
    landmarks: Annotated[Integer, Field(ge=2)] = 400


def _as_plain(value: Any) -> Any:
    """Convert `value` to JSON's types. From Python, it may hold tuples, ranges and numpy's types."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_as_plain(item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _as_plain(item) for key, item in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    raise ValueError(
        f"it takes numbers, text, lists and tables with text for keys, and not {value!r}. "
        "From Python, you can give an object that has this value set already"
    )


def _validate_path_or_object(source: Any) -> Any:
    if isinstance(source, str):
        return source.strip()
    if callable(source) or hasattr(source, "fit") or hasattr(source, "fit_resample"):
        return source
    raise ValueError(f"it must be an import path or, from Python, the object itself, and not {source!r}")


def _as_text(source: Any) -> str:
    return source if isinstance(source, str) else describe_object(source)


PathOrObject = Annotated[
    Any, AfterValidator(_validate_path_or_object), PlainSerializer(_as_text, when_used="json")
]
Params = Annotated[dict[str, JsonValue], BeforeValidator(_as_plain)]


class _LabelledValue:
    """A value to tune that JSON can't represent. Candidates and scores hold its `label` instead."""

    def __init__(self, label: str, value: Any) -> None:
        self.label, self.value = label, value


def _as_choices(values: Any) -> Any:
    _check_length(values)
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if not isinstance(values, list | tuple | range):
        return values
    choices: list[Any] = []
    for value in values:
        if isinstance(value, _LabelledValue):  # a config file's entries are validated twice
            choices.append(value)
            continue
        try:
            json.dumps(plain := _as_plain(value), allow_nan=False)
            choices.append(plain)
        except ValueError:
            label = " ".join(re.sub(" at 0x[0-9a-f]+", "", repr(value)).split())
            if label in _replace_with_labels(choices) or label in (
                other for other in values if isinstance(other, str)
            ):
                label += f" (number {len(choices) + 1})"
            choices.append(_LabelledValue(label, value))
    return choices


def _replace_with_labels(choices: list[Any]) -> list[Any]:
    return [choice.label if isinstance(choice, _LabelledValue) else choice for choice in choices]


Choices = Annotated[
    list[Any],
    BeforeValidator(_as_choices),
    Field(min_length=1),
    PlainSerializer(_replace_with_labels, when_used="json"),
]


def _validate_word(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name):
        raise ValueError(f"it must be a letter followed by letters, digits, - and _, and not '{name}'")
    return name


# A name that can be part of a model spec and of a file name.
Word = Annotated[str, AfterValidator(_validate_word)]


class OwnSettings(Section):
    """The keys of every entry for a user's code. A subclass's `code` is a snapshot, taken once per call."""

    name: Annotated[str, Field(min_length=1)]
    params: Params = Field(default_factory=dict)
    folder: Path = Path()  # searched first for the code's module


class OwnModelSettings(OwnSettings):
    """One of `[[own_models]]`."""

    estimator: PathOrObject
    tune: dict[str, Choices] = Field(default_factory=dict)
    reseed: bool = True

    @property
    def choices(self) -> dict[str, list[Any]]:
        """`tune` with a label for each object. The code's extras map each `name=label` to its object."""
        return {name: _replace_with_labels(values) for name, values in self.tune.items()}

    @cached_property
    def code(self) -> OwnCode:
        """The snapshot of `estimator`, and of the objects in `tune`."""
        objects = {
            f"{name}={choice.label}": choice.value
            for name, values in self.tune.items()
            for choice in values
            if isinstance(choice, _LabelledValue)
        }
        return capture_code(self.estimator, self.folder, "estimator", objects)


class OwnRemedySettings(OwnSettings):
    """One of `[[own_remedies]]`."""

    name: Word
    sampler: PathOrObject

    @cached_property
    def code(self) -> OwnCode:
        """The snapshot of `sampler`."""
        return capture_code(self.sampler, self.folder, "sampler")


def _parse_axis(values: Any) -> tuple[float, ...]:
    """Return the sorted, distinct `values`. They stay ints if all are, since a function may count by them."""
    values = _as_plain(_check_length(values))
    if not isinstance(values, list) or not values:
        raise ValueError(f"it must be a list of numbers, and not {values!r}")
    numbers = sorted({parse_number(value) for value in values})
    kind = int if all(isinstance(value, int) for value in values) else float
    return tuple(map(kind, numbers))


Axis = Annotated[tuple[Any, ...], BeforeValidator(_parse_axis)]
# The arguments that describe its side of a problem, which an own loss gets if it names them.
SIDE_ARGUMENTS = ("positive", "class_rows", "other_rows")
_MAX_AXES = 3


class OwnLossSettings(OwnSettings):
    """One of `[[own_losses]]`."""

    name: Word
    loss: PathOrObject | None = None
    derivative: PathOrObject | None = None
    grid: dict[str, Axis] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if (self.loss is None) == (self.derivative is None):
            raise ValueError(f"'{self.name}' needs its function as either `loss` or `derivative`")
        if len(self.grid) > _MAX_AXES:
            raise ValueError(f"the grid of '{self.name}' has {len(self.grid)} axes, and may have {_MAX_AXES}")
        for name in [*self.grid, *self.params]:
            if name in SIDE_ARGUMENTS:
                raise ValueError(f"'{self.name}' can't set `{name}`, which each fit gives to its function")
            if name in self.grid and name in self.params:
                raise ValueError(f"'{self.name}' has `{name}` in both `grid` and `params`")
        return self

    @cached_property
    def code(self) -> OwnCode:
        """The snapshot of `loss` or `derivative`."""
        return capture_code(self.loss if self.derivative is None else self.derivative, self.folder, "loss")


# The config's keys that hold lists of `OwnSettings`.
OWN_KEYS = ("own_models", "own_losses", "own_remedies")


class ModelSettings(Section):
    """The config keys from which the models are built."""

    lambdas: Values[Positive] = POWERS_OF_TWO
    # Not the paper's: linear models continue `lambdas` as far as each dataset's size calls for.
    extend_lambdas: bool = False
    solver: SolverSettings = SolverSettings()
    sic: SicSettings = SicSettings()
    focal: FocalSettings = FocalSettings()
    csvc: CsvcSettings = CsvcSettings()
    rbf: RbfSettings = RbfSettings()
    own_models: tuple[OwnModelSettings, ...] = ()
    own_losses: tuple[OwnLossSettings, ...] = ()
    own_remedies: tuple[OwnRemedySettings, ...] = ()

    @property
    def csvc_max_rows(self) -> int | None:
        """The number of training rows above which C-SVC is skipped, or None."""
        return self.csvc.max_rows
