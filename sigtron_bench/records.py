"""The base class of the typed records that are stored as JSON, and checks for the files that hold them."""

import hashlib
import json
from pathlib import Path

from pydantic import BaseModel, ConfigDict, JsonValue, ValidationError

from sigtron_bench.errors import InputError

# JSON that is stored and compared, but has no schema here.
JsonObject = dict[str, JsonValue]


class Record(BaseModel):
    """An immutable record that is validated when it is read."""

    model_config = ConfigDict(frozen=True)

    def to_json(self) -> JsonObject:
        """Return the fields that differ from their defaults, so that a new field changes no stored hash."""
        return self.model_dump(mode="json", exclude_defaults=True)


def hash_json(value: object) -> str:
    """Return a 20-character hash of the JSON-serializable `value`. Stored keys depend on it."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


class NewerFormatError(InputError):
    """A file is valid, but was written by a later release."""


def check_version(version: object, max_version: int, path: Path | str) -> int:
    """Return the format `version` of the file at `path`, or raise if it is not from 1 to `max_version`."""
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path} has no format version, so it is damaged or not from sigtron-bench.")
    if version > max_version:
        raise NewerFormatError(
            f"{path} has format version {version}, and this release reads up to {max_version}. "
            "Upgrade sigtron-bench to open it."
        )
    return version


def describe_validation_error(error: ValidationError) -> str:
    """Describe the first validation failure in `error`, as a clause for a message."""
    details = error.errors()[0]
    location = ".".join(map(str, details["loc"]))
    if details["type"] == "missing":
        return f"it lacks '{location}'"
    message = details["msg"].removeprefix("Value error, ")
    return f"'{location}': {message}" if location else message
