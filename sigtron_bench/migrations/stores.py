"""Create the schema of `store.sqlite`, and upgrade stores of versions 1 to 5."""

import sqlite3
from pathlib import Path

from sigtron_bench.migrations.runs import (
    FORMAT_1_METRICS,
    FORMAT_2_ADDED_COLUMNS,
    list_datasets_counting_label_1,
    parse_manifest,
)
from sigtron_bench.records import check_version
from sigtron_bench.storage.keys import AVERAGE_PRECISION, FIRST_CLASS_PRECISION, Keys

STORE_VERSION = 6
_KEY_DEFINITION = "data_key TEXT, model_key TEXT, repeat INTEGER"
_KEY_COLUMNS = "data_key, model_key, repeat"
# The statements at index v turn version v into v + 1. An empty file has version 0.
_UPGRADE_STATEMENTS = [
    [
        f"CREATE TABLE scores ({_KEY_DEFINITION}, lambda, parameters, cv_accuracy, cv_score, "
        f"{', '.join(FORMAT_1_METRICS)}, seconds, PRIMARY KEY ({_KEY_COLUMNS})) WITHOUT ROWID",
        f"CREATE TABLE parts ({_KEY_DEFINITION}, parts, part, score, "
        f"PRIMARY KEY ({_KEY_COLUMNS}, parts, part))",
        f"CREATE TABLE failures ({_KEY_DEFINITION}, cause, PRIMARY KEY ({_KEY_COLUMNS}))",
        "CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT)",
    ],
    [
        *(f"ALTER TABLE scores ADD COLUMN {name}" for name in FORMAT_2_ADDED_COLUMNS),
        f"CREATE TABLE row_scores ({_KEY_DEFINITION}, content, PRIMARY KEY ({_KEY_COLUMNS}))",
    ],
    [
        f"CREATE TABLE fits ({_KEY_DEFINITION}, content, PRIMARY KEY ({_KEY_COLUMNS}))",
        # Version 2 kept a fit as a note, named "final fit" followed by two keys of twenty characters.
        "INSERT INTO fits SELECT substr(name, 11, 20), substr(name, 32), 0, value "
        "FROM notes WHERE name LIKE 'final fit %'",
        "DELETE FROM notes WHERE name LIKE 'final fit %'",
    ],
    ["CREATE TABLE evidence (model_key TEXT, version INTEGER, content, PRIMARY KEY (model_key, version))"],
    [
        # Version 1 kept the parts of finished searches, and versions 2 to 4 inherited them.
        f"DELETE FROM parts WHERE ({_KEY_COLUMNS}, parts) IN (SELECT {_KEY_COLUMNS}, parts FROM parts "
        f"JOIN scores USING ({_KEY_COLUMNS}) GROUP BY {_KEY_COLUMNS}, parts HAVING count(*) = parts)"
    ],
    ["ALTER TABLE scores ADD COLUMN fit_seconds"],
]


def upgrade_store(connection: sqlite3.Connection, path: Path) -> None:
    """Upgrade the store or empty database of `connection` to `STORE_VERSION`, in one transaction.

    `path` names the file in error messages. A store of a newer version raises `NewerFormatError`.
    """
    version = 0
    if connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        version = check_version(connection.execute("PRAGMA user_version").fetchone()[0], STORE_VERSION, path)
    if (check_result := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(" ".join(check_result.split()))
    if version < STORE_VERSION:
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            for statements in _UPGRADE_STATEMENTS[version:]:
                for statement in statements:
                    connection.execute(statement)
            if version < 5:
                _move_first_class_precision(connection, path)
            connection.execute(f"PRAGMA user_version = {STORE_VERSION}")


def _move_first_class_precision(connection: sqlite3.Connection, path: Path) -> None:
    """Move `average_precision` as `upgrade_scores` does, for the runs of all protocols in the store."""
    data_keys = set()
    for (text,) in connection.execute("SELECT value FROM notes WHERE name LIKE 'manifest %'").fetchall():
        manifest = parse_manifest(text, path)
        levels = manifest.sweep.levels if manifest.sweep else ()
        for part in (manifest, *(manifest.select_level(level.value) for level in levels)):
            keys = Keys(part).datasets
            data_keys |= {(keys[name],) for name in list_datasets_counting_label_1(part)}
    if not data_keys:
        return
    connection.execute(f"ALTER TABLE scores ADD COLUMN {FIRST_CLASS_PRECISION}")
    connection.execute(f"UPDATE scores SET {FIRST_CLASS_PRECISION} = {AVERAGE_PRECISION}")
    connection.executemany(f"UPDATE scores SET {AVERAGE_PRECISION} = NULL WHERE data_key = ?", data_keys)
    renamed = f"replace(score, '\"{AVERAGE_PRECISION}\"', '\"{FIRST_CLASS_PRECISION}\"')"
    connection.executemany(f"UPDATE parts SET score = {renamed} WHERE data_key = ?", data_keys)
