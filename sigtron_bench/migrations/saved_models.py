"""Upgrade `model.json` from formats 1 to 3.

Fields that later formats added to the encoders are absent in older files. Their defaults, in
preprocessing/, reproduce the older encoding.
"""

from typing import Any


def upgrade_saved_model(content: dict[str, Any], version: int) -> dict[str, Any]:
    """Return the parsed `content` of a model.json of format `version` in the current format."""
    if version == 1:
        content = content | {"kind": "linear"}
    match content:
        case {"preprocessor": {"reading": dict(reading)} as preprocessor} if "file_type" not in reading:
            reading = reading | {"file_type": infer_file_type(str(reading.get("saved_as")))}
            return content | {"preprocessor": {**preprocessor, "reading": reading}}
    return content


def infer_file_type(saved_as: str) -> str:
    """Return the `file_type` of an early model.json, which has only the format's description `saved_as`."""
    if not saved_as.endswith("-separated text"):
        return {"Parquet": "parquet", "LIBSVM": "libsvm", "ARFF or KEEL": "arff"}.get(saved_as, "xlsx")
    name = saved_as.removesuffix("-separated text")
    delimiters = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
    # Any other delimiter is described by its `repr`.
    unescaped = name[1:-1].encode("latin-1", "backslashreplace").decode("unicode_escape", "replace")
    return f"delimited {delimiters.get(name, unescaped)}"
