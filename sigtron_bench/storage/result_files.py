"""Read and write `scores.csv`, `run.json` and `row_scores.csv`. See docs/reference/formats.md."""

import gzip
import json
import lzma
import zlib
from collections.abc import Callable, Collection
from functools import partial
from io import BytesIO
from pathlib import Path

import pandas as pd

from sigtron_bench.errors import InputError
from sigtron_bench.evaluation.score import Confusion
from sigtron_bench.files import unescape_cell, write_atomically, write_csv, write_text
from sigtron_bench.migrations.runs import parse_manifest, upgrade_scores
from sigtron_bench.storage.manifest import Manifest
from sigtron_bench.storage.results import (
    KEY_COLUMNS,
    LEVEL,
    ROW_COLUMNS,
    Results,
    get_column_types,
    list_value_columns,
)

MANIFEST_NAME, ROW_SCORES_NAME = "run.json", "row_scores.csv"
COMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "gz": partial(gzip.compress, compresslevel=6, mtime=0),
    "xz": lzma.compress,
}


def read_manifest(run_directory: Path) -> Manifest:
    """Read the run.json in `run_directory`, in the current format."""
    path = run_directory / MANIFEST_NAME
    if not path.is_file():
        raise InputError(f"{run_directory} holds no run: it has no run.json.")
    return parse_manifest(path.read_bytes(), path)


def find_scores_file(run_directory: Path) -> Path | None:
    """Return the path of scores.csv or its compressed form in `run_directory`, or None."""
    paths = (
        run_directory / name for name in ("scores.csv", *(f"scores.csv.{suffix}" for suffix in COMPRESSORS))
    )
    return next((path for path in paths if path.is_file()), None)


def read_results(run_directory: Path, datasets: Collection[str] | None = None) -> Results:
    """Read the result files in `run_directory`, in the current format.

    If `datasets` is given, the scores of other datasets may be omitted, which is faster.
    """
    manifest = read_manifest(run_directory)
    path = find_scores_file(run_directory)
    if path is None:
        raise InputError(f"{run_directory} has no scores.csv or scores.csv.gz.")
    level = [LEVEL] if manifest.sweep else []
    columns = KEY_COLUMNS + list_value_columns(manifest.metric_names) + level
    scores = upgrade_scores(
        _read_table(path, columns, manifest, datasets), manifest, run_directory / MANIFEST_NAME
    )
    scores = _select_columns(scores, columns, path)
    is_invalid = scores.duplicated(KEY_COLUMNS + level) | scores[["accuracy", "seconds"]].isna().any(axis=1)
    if is_invalid.any():
        raise InputError(f"{path} is damaged: line {is_invalid.argmax() + 2} is incomplete or a repetition.")
    if (run_directory / ROW_SCORES_NAME).is_file():
        rows = _read_table(run_directory / ROW_SCORES_NAME, ROW_COLUMNS + level, manifest)
        return Results(
            scores, manifest, _select_columns(rows, ROW_COLUMNS + level, run_directory / ROW_SCORES_NAME)
        )
    return Results(scores, manifest)


def _select_dataset_lines(path: Path, datasets: Collection[str] | None) -> Path | BytesIO:
    """Return the header of a compressed file, and the lines that start with one of `datasets` or a quote."""
    decompress = {".gz": gzip.decompress, ".xz": lzma.decompress}.get(path.suffix)
    if datasets is None or decompress is None:
        return path
    prefixes = (b"dataset,", b'"', b"'", *(f"{name},".encode() for name in datasets))
    lines = decompress(path.read_bytes()).split(b"\n")
    return BytesIO(b"\n".join(line for line in lines if line.startswith(prefixes)))


def _read_table(
    path: Path, columns: list[str], manifest: Manifest, datasets: Collection[str] | None = None
) -> pd.DataFrame:
    types = get_column_types(columns)
    # These columns have full precision, and pandas' parser can get the last digit wrong.
    converters = {
        column: lambda text: float(text or "nan")
        for column in ("score", "probability", LEVEL)
        if column in types
    }
    try:
        table = pd.read_csv(
            _select_dataset_lines(path, datasets),
            usecols=types.__contains__,
            dtype={column: kind for column, kind in types.items() if column not in converters},
            converters=converters,
            keep_default_na=False,  # a dataset may be called NA
            na_values={column: [""] for column, kind in types.items() if kind is float},
        )
    except (ValueError, EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path} is damaged: {error}") from error
    _select_columns(table, [column for column in columns if column in (*KEY_COLUMNS, LEVEL)], path)
    for column, known_names in (("dataset", manifest.datasets), ("model", manifest.models)):
        table[column] = table[column].map({name: unescape_cell(name) for name in table[column].unique()})
        if unknown_names := set(table[column].unique()) - set(known_names):
            raise InputError(
                f"{path} has the {column} '{min(unknown_names)}', which run.json doesn't describe."
            )
    if manifest.sweep and (
        unknown_levels := set(table[LEVEL]) - {level.value for level in manifest.sweep.levels}
    ):
        raise InputError(f"{path} has the level {min(unknown_levels):g}, which run.json doesn't describe.")
    return table


def _select_columns(table: pd.DataFrame, columns: list[str], path: Path) -> pd.DataFrame:
    """Return `columns` of `table`, in that order. `path` names the file if a column is missing."""
    if missing := [column for column in columns if column not in table]:
        raise InputError(f"{path} is damaged: it lacks the column '{missing[0]}'.")
    return table.reindex(columns=columns)


def write_results(run_directory: Path, results: Results, compression: str | None = None) -> None:
    """Write the result files to `run_directory`.

    `compression` is a key of `COMPRESSORS`. Without it, scores that are already compressed stay compressed.
    """
    results, plain_path = results.sort_rows(), run_directory / "scores.csv"
    compressed_paths = {suffix: run_directory / f"scores.csv.{suffix}" for suffix in COMPRESSORS}
    compression = compression or next(
        (suffix for suffix, path in compressed_paths.items() if path.exists()), None
    )
    write_csv(plain_path, results.scores.astype(dict.fromkeys(Confusion._fields, "Int64")))
    if len(results.row_scores):
        write_csv(run_directory / ROW_SCORES_NAME, results.row_scores.astype({"group": "Int64"}))
    else:
        (run_directory / ROW_SCORES_NAME).unlink(missing_ok=True)
    write_text(
        run_directory / MANIFEST_NAME,
        json.dumps(results.manifest.to_json(), indent=1, ensure_ascii=False) + "\n",
    )
    if compression:
        with write_atomically(compressed_paths.pop(compression)) as temporary_path:
            temporary_path.write_bytes(COMPRESSORS[compression](plain_path.read_bytes()))
        for other in (*compressed_paths.values(), plain_path):
            other.unlink(missing_ok=True)
