"""The errors that users see as a message, and the spelling of options for the command and for Python."""

import json
import re
import shlex
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

_WORD = r"""(?:[^\s'"\\]|'[^']*'|"'")+"""  # a shell word, as `shlex.quote` writes it
# For stored text. Quoted text is matched too, so that a user's value that resembles a flag is skipped.
_QUOTED_OR_FLAG = re.compile(
    r"""(?<!\w)(?P<quote>['"`]).*?(?P=quote)(?!\w)"""
    rf"|(?:(?<=[Uu]se )|(?<=as with ))--(?P<advised>group|time|keep|drop) "
    rf"(?P<column>{_WORD})(?= to |, because )"
    r"|(?<![\w/.`-])--(?P<flag>[a-z]+(?:-[a-z]+)*)(?: (?P<value>\d+\b|full\b|basic\b|[.,](?= |$)))?"
)
_FLAG_NAMES = {"models": "model", "datasets": "dataset"}  # where a flag is not named after its argument
_is_python_caller = ContextVar("is_python_caller", default=False)


class InputError(ValueError):
    """An invalid argument or invalid input data. The command exits with 2."""


class WorkError(RuntimeError):
    """A computation, a download or a check failed. The command exits with 1."""


def format_option(name: str, value: str | float | list[str] | None = None) -> str:
    """Spell the option `name`, and any `value`, for the interface that the user called.

    `name` is the Python argument. `format_option("header", 0)` is `--header 0` for the command, and
    `header=0` for a caller from Python. A list repeats the flag, and False gives `--no-<name>`.
    """
    if _is_python_caller.get():
        if value is None:
            return f"`{name}`"
        literal = repr(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)
        return f"{name}={literal}" if isinstance(value, list) else f"`{name}={literal}`"
    flag = _FLAG_NAMES.get(name, name.replace("_", "-"))
    if value is None or isinstance(value, bool):
        return f"--no-{flag}" if value is False else f"--{flag}"
    items = value if isinstance(value, list) else [value]
    return " ".join(f"--{flag} {shlex.quote(str(item))}" for item in items)


def translate_stored_text(text: str) -> str:
    """Return a stored note, warning or failure cause as the current caller should read it.

    run.json and model.json hold such text with the command's flags, whichever interface wrote them.
    """
    return _QUOTED_OR_FLAG.sub(_translate_flag, text) if _is_python_caller.get() else text


def _translate_flag(match: re.Match[str]) -> str:
    """Return the Python argument for a `match` of `_QUOTED_OR_FLAG`. Quoted text is unchanged."""
    if match["quote"]:
        return match[0]
    flag = match["flag"] or match["advised"]
    name = {flag: name for name, flag in _FLAG_NAMES.items()}.get(flag, flag.replace("-", "_"))
    value = match["value"] if match["flag"] else shlex.split(match["column"])[0]
    return format_option(name, int(value) if value and value.isdecimal() else value)


@contextmanager
def use_python_option_names() -> Iterator[None]:
    """Within the block, messages name Python's arguments in place of the command's flags."""
    with _is_python_caller.set(True):
        yield


def make_unknown_name_error(kind: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for an unknown `name` of this `kind`, suggesting the closest of the `known` names."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0)
    hint = f" Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""
    return InputError(f"Unknown {kind} '{name}'.{hint}")


def describe_error(error: BaseException) -> str:
    """Describe `error` in one line, with the file and line that raised it."""
    message = " ".join(str(error).split())[:500]
    cause = f"{type(error).__name__}: {message}"
    if frames := traceback.extract_tb(error.__traceback__):
        cause += f" ({frames[-1].filename.rpartition('/')[2]}, line {frames[-1].lineno})"
    return cause


def group_names_by_cause(causes: Mapping[str, str]) -> dict[str, list[str]]:
    """Invert `causes`, which is keyed by name, so that a message can state each cause once."""
    names: dict[str, list[str]] = {}
    for name, cause in causes.items():
        names.setdefault(cause, []).append(name)
    return names
