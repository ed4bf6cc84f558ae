"""Read a run's results from the store's tables, which have keys in place of names."""

import json
import math
import sqlite3
from collections.abc import Sequence

import pandas as pd

from sigtron_bench.evaluation.score import RowPredictions
from sigtron_bench.storage.keys import Keys
from sigtron_bench.storage.manifest import Failure, Manifest
from sigtron_bench.storage.results import (
    KEY_COLUMNS,
    LEVEL,
    ROW_COLUMNS,
    Results,
    create_empty_row_scores,
    get_column_types,
    list_value_columns,
)

STORE_KEY = "data_key, model_key, repeat"


def quote_columns(columns: Sequence[str]) -> str:
    """Return `columns` as a list of SQL identifiers."""
    return ", ".join(f'"{name}"' for name in columns)


def read_run_results(connection: sqlite3.Connection, manifest: Manifest, keys: Keys) -> Results:
    """Return every score of the store's `connection` whose data and settings `manifest` describes."""
    reader, columns = _NamedRowReader(connection, manifest, keys), list_value_columns(manifest.metric_names)
    failure_query = (
        f"SELECT failures.* FROM failures LEFT JOIN scores USING ({STORE_KEY}) WHERE seconds IS NULL"
    )
    failed = reader.read(failure_query, ["cause"]).sort_values([*reader.level_columns, *KEY_COLUMNS])
    failures = tuple(
        failure
        for failure in map(Failure.model_validate, failed.to_dict("records"))
        if failure.repeat < manifest.count_planned_repeats(failure.dataset, failure.model)
    )
    stored_columns = quote_columns(manifest.get_store_columns(columns))
    scores = reader.read(f"SELECT {STORE_KEY}, {stored_columns} FROM scores", columns)
    return Results(scores, manifest.replace(failures=failures), _read_row_scores(reader)).sort_rows()


class _NamedRowReader:
    """Reads the rows that have a run's keys, with names in place of the keys, and with a sweep's levels."""

    def __init__(self, connection: sqlite3.Connection, manifest: Manifest, keys: Keys) -> None:
        self._connection, self._keys = connection, keys
        self.level_columns = [LEVEL] if manifest.sweep else []
        levels = manifest.sweep.levels if manifest.sweep else ()
        infos_by_level = {level.value: level.datasets for level in levels} or {math.nan: manifest.datasets}
        # Levels with the same rows have the same key, and each gets that key's rows.
        self._datasets = pd.DataFrame(
            [
                (keys.hash_dataset(name, info), name, level)
                for level, infos in infos_by_level.items()
                for name, info in infos.items()
            ],
            columns=["data_key", "dataset", LEVEL],
        )

    def read(self, query: str, columns: list[str]) -> pd.DataFrame:
        """Return the rows of `query`, which selects the key and `columns`. An exhaustive score prevails."""
        models = {key: name for name, key in self._keys.models.items()}
        types = get_column_types(names := [*KEY_COLUMNS, *columns, *self.level_columns])
        value_types = {name: types[name] for name in ("repeat", *columns)}
        # In chunks, since Python's number objects take several times the memory of an array.
        chunks, guided_chunks = [], []
        for chunk in pd.read_sql_query(query, self._connection, chunksize=20_000):
            if chunk.empty:
                return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in types.items()})
            chunk.columns = pd.Index(["data_key", "model", "repeat", *columns])
            chunk = chunk.astype(value_types).merge(self._datasets)
            chunks.append(chunk.assign(model=chunk["model"].map(models)).dropna(subset="model"))
            for name, dataset_names in self._keys.guided_on.items():
                is_guided = chunk["model"] == self._keys.get_guided_key(name)
                guided_chunks.append(
                    chunk[is_guided & chunk["dataset"].isin(dataset_names)].assign(model=name)
                )
        named = pd.concat(chunks + guided_chunks, ignore_index=True)[names]
        return named.drop_duplicates(KEY_COLUMNS + self.level_columns).astype(types)


def _read_row_scores(reader: _NamedRowReader) -> pd.DataFrame:
    tables = []
    for record in reader.read("SELECT * FROM row_scores", ["content"]).to_dict("records"):
        predictions = RowPredictions(*json.loads(record.pop("content")))
        tables.append(pd.DataFrame(predictions._asdict() | record).reset_index(names="row"))
    columns = [*ROW_COLUMNS, *reader.level_columns]
    table = pd.concat(tables) if tables else create_empty_row_scores()
    return table.reindex(columns=columns).astype(get_column_types(columns))
