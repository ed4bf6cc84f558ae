"""The store: the SQLite file from which a run resumes. See docs/reference/formats.md."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sigtron_bench.errors import InputError, WorkError
from sigtron_bench.evaluation.final_fit import FinalFit
from sigtron_bench.evaluation.score import RowPredictions, Score, merge_parts
from sigtron_bench.migrations.runs import parse_manifest
from sigtron_bench.migrations.stores import upgrade_store
from sigtron_bench.own_code.evidence import Evidence
from sigtron_bench.records import hash_json
from sigtron_bench.storage.keys import Key, Keys
from sigtron_bench.storage.locks import has_locks
from sigtron_bench.storage.manifest import Manifest, combine_manifests
from sigtron_bench.storage.results import (
    KEY_COLUMNS,
    TIME_COLUMNS,
    Results,
    list_value_columns,
)
from sigtron_bench.storage.store_reading import STORE_KEY, quote_columns, read_run_results

STORE_NAME = "store.sqlite"
_KEY_CONDITION = "data_key = ? AND model_key = ? AND repeat = ?"


class CodeVersion(NamedTuple):
    """A version of a model's own code, numbered from 0 in the order in which the store has seen them."""

    number: int
    is_new: bool
    changes: list[str]  # for a new version, its differences from the previous one


class Store:
    """The scores of every protocol that was run in a directory, by key.

    Metric columns are added on demand.
    """

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._connection, self._path = connection, path

    def get_note(self, name: str) -> Any:
        """Return the value that `set_notes` stored under `name`, or None."""
        text = self._get_note_text(name)
        return None if text is None else json.loads(text)

    def set_notes(self, **notes: object) -> None:
        """Store the values of `notes` as JSON, in one transaction."""
        with self._connection:
            rows = [(name, json.dumps(value)) for name, value in notes.items()]
            self._connection.executemany("INSERT OR REPLACE INTO notes VALUES (?, ?)", rows)

    def set_current_manifest(self, manifest: Manifest) -> None:
        """Make `manifest` the current run, combined with earlier runs of the same protocol."""
        name = f"manifest {hash_json(manifest.protocol.to_json())}"
        if manifest.sweep:
            name += f" {hash_json(manifest.sweep.identity)}"
        earlier = self._load_named_manifest(name) or manifest
        combined = combine_manifests(earlier.drop_outdated_models(manifest), manifest).replace(failures=())
        for metric in combined.get_store_columns(combined.metric_names):
            if metric not in self._list_columns():
                self._connection.execute(f'ALTER TABLE scores ADD COLUMN "{metric}"')
        unversioned_keys = Keys(combined).models
        for model, version in self.find_code_versions(combined).items():
            self._store_evidence(unversioned_keys[model], version.number, combined.get_model_evidence(model))
        self.set_notes(**{name: combined.to_json(), "current": name})

    def _store_evidence(self, model_key: str, version: int, evidence: dict[str, Evidence]) -> None:
        """Merge `evidence` into what is stored for this `version` of the code."""
        query = "SELECT content FROM evidence WHERE model_key = ? AND version = ?"
        row = self._connection.execute(query, (model_key, version)).fetchone()
        content = json.loads(row[0]) if row else {}
        for own_name, later in evidence.items():
            content[own_name] = (
                Evidence(**content[own_name]).merge(later) if own_name in content else later
            ).to_json()
        self._connection.execute(
            "INSERT OR REPLACE INTO evidence VALUES (?, ?, ?)", (model_key, version, json.dumps(content))
        )

    def build_keys(self, manifest: Manifest) -> Keys:
        """Return the keys of the run `manifest`, with this store's version numbers for own code."""
        return Keys(
            manifest, {name: version.number for name, version in self.find_code_versions(manifest).items()}
        )

    def find_code_versions(self, manifest: Manifest) -> dict[str, CodeVersion]:
        """Return the code version of each model with evidence. Version 0 includes scores without evidence."""
        if not manifest.evidence:
            return {}
        versions = {}
        for name, key in Keys(manifest).models.items():
            if evidence := manifest.get_model_evidence(name):
                versions[name] = self._find_code_version(key, evidence)
        return versions

    def _find_code_version(self, model_key: str, evidence: dict[str, Evidence]) -> CodeVersion:
        query = "SELECT content FROM evidence WHERE model_key = ? ORDER BY version"
        stored_versions = [
            json.loads(content) for (content,) in self._connection.execute(query, (model_key,))
        ]
        changes: list[str] = []
        for number, stored in enumerate(stored_versions):
            shared = sorted(stored.keys() & evidence.keys())
            changes = [
                change
                for own_name in shared
                for change in Evidence(**stored[own_name]).list_differences(evidence[own_name])
            ]
            if not changes:
                return CodeVersion(number, False, [])
        return CodeVersion(len(stored_versions), True, changes)

    def load_manifest(self) -> Manifest | None:
        """Return the manifest of the current run, or None for an empty store."""
        return self._load_named_manifest(self.get_note("current"))

    def find_scored(self, data_key: str, required_metrics: Sequence[str] = ()) -> set[tuple[str, int]]:
        """Return the (model key, repeat) pairs with a score on `data_key` that has all `required_metrics`."""
        if not set(required_metrics) <= set(self._list_columns()):
            return set()
        has_values = "".join(f' AND "{metric}" IS NOT NULL' for metric in required_metrics)
        query = f"SELECT model_key, repeat FROM scores WHERE data_key = ?{has_values}"
        return set(self._connection.execute(query, (data_key,)))

    def load_scores(self, data_key: str) -> dict[tuple[str, int], Score]:
        """Return all scores on `data_key`, by model key and repeat."""
        names = self._list_columns()[3:]
        rows = self._connection.execute("SELECT * FROM scores WHERE data_key = ?", (data_key,))
        return {
            (model_key, repeat): Score.from_cells(
                {name: value for name, value in zip(names, values, strict=True) if value is not None}
            )
            for _, model_key, repeat, *values in rows
        }

    def find_with_row_scores(self, data_key: str) -> set[tuple[str, int]]:
        """Return the (model key, repeat) pairs whose test rows' scores are stored for `data_key`."""
        query = "SELECT model_key, repeat FROM row_scores WHERE data_key = ?"
        return set(self._connection.execute(query, (data_key,)))

    def load_parts(self, key: Key, part_count: int) -> dict[int, Score]:
        """Return the finished parts, by index, of an unfinished search with `part_count` parts."""
        query = f"SELECT part, score FROM parts WHERE {_KEY_CONDITION} AND parts = ?"
        return {
            part: Score.from_text(text) for part, text in self._connection.execute(query, (*key, part_count))
        }

    def find_with_fits(self, data_key: str) -> set[tuple[str, int]]:
        """Return the (model key, repeat) pairs whose fitted model is stored for `data_key`."""
        query = "SELECT model_key, repeat FROM fits WHERE data_key = ?"
        return set(self._connection.execute(query, (data_key,)))

    def load_final_fit(self, key: Key) -> FinalFit | None:
        """Return the fitted model that is stored under `key`, or None."""
        row = self._connection.execute(f"SELECT content FROM fits WHERE {_KEY_CONDITION}", key).fetchone()
        return None if row is None else FinalFit.model_validate(json.loads(row[0]))

    def count_scores(self) -> int:
        """Return the number of stored scores, of all protocols."""
        return int(self._connection.execute("SELECT count(*) FROM scores").fetchone()[0])

    def record_outcomes(
        self,
        outcomes: Iterable[tuple[Key, Score | FinalFit | str, tuple[int, int]]],
        higher_is_better: bool = True,
    ) -> int:
        """Store scores, fitted models and failure causes in one transaction.

        Each comes with the index of its search's part, and the number of parts. A refitted score replaces the
        stored score. Return how many of the replaced scores were different.
        """
        changed_count = 0
        with self._connection as connection:
            for key, outcome, (index, part_count) in outcomes:
                if isinstance(outcome, str):
                    connection.execute("INSERT OR REPLACE INTO failures VALUES (?, ?, ?, ?)", (*key, outcome))
                    continue
                if isinstance(outcome, FinalFit):
                    content = json.dumps(outcome.model_dump(mode="json"))
                    connection.execute("INSERT OR REPLACE INTO fits VALUES (?, ?, ?, ?)", (*key, content))
                    continue
                if part_count > 1:
                    finished = self.load_parts(key, part_count) | {index: outcome}
                    connection.execute(
                        f"DELETE FROM parts WHERE {_KEY_CONDITION} AND parts = ?", (*key, part_count)
                    )
                    if len(finished) < part_count:
                        rows = [
                            (*key, part_count, part_index, score.to_text())
                            for part_index, score in finished.items()
                        ]
                        connection.executemany("INSERT INTO parts VALUES (?, ?, ?, ?, ?, ?)", rows)
                        continue
                    outcome = merge_parts(list(finished.values()), higher_is_better)
                changed_count += self._write_score(key, outcome)
        return changed_count

    def import_run(self, results: Results) -> None:
        """Import `results` that were computed elsewhere, and make them the current run.

        A stored score is kept. It gains the values that it lacks, if both scores agree otherwise.
        """
        self.set_current_manifest(results.manifest)
        for part in results.split_by_level().values() or [results]:
            self._import_scores(part)

    def _import_scores(self, results: Results) -> None:
        keys, columns = self.build_keys(results.manifest), list_value_columns(results.manifest.metric_names)
        scores = results.scores[KEY_COLUMNS + columns]
        guided = results.is_guided()
        model_keys = (
            scores["model"].map(keys.models).mask(guided, scores["model"][guided].map(keys.get_guided_key))
        )
        keyed = scores.assign(dataset=scores["dataset"].map(keys.datasets), model=model_keys)
        model_key_by_names = model_keys.set_axis(pd.MultiIndex.from_frame(scores[KEY_COLUMNS]))
        columns = results.manifest.get_store_columns(columns)
        assignments = ", ".join(f'"{name}" = coalesce("{name}", excluded."{name}")' for name in columns)
        agreement_condition = "accuracy = excluded.accuracy AND cv_score = excluded.cv_score"
        with self._connection as connection:
            insert = _build_insert("INSERT", columns)
            query = f"{insert} ON CONFLICT DO UPDATE SET {assignments} WHERE {agreement_condition}"
            connection.executemany(query, keyed.itertuples(index=False))  # SQLite stores NaN as NULL
            for names, rows in results.row_scores.groupby(KEY_COLUMNS):
                content = [
                    None if rows[name].isna().all() else rows[name].tolist()
                    for name in RowPredictions._fields
                ]
                dataset, model, repeat = map(str, names)
                key = keys.datasets[dataset], model_key_by_names.get(names, keys.models[model]), int(repeat)
                connection.execute(
                    "INSERT OR IGNORE INTO row_scores VALUES (?, ?, ?, ?)", (*key, json.dumps(content))
                )
        causes = [
            (keys.get_score_key(failure.dataset, failure.model, failure.repeat), failure.cause, (0, 1))
            for failure in results.manifest.failures
        ]
        self.record_outcomes(causes)

    def load_results(self) -> Results | None:
        """Return the current run: every stored score whose data and settings its manifest describes."""
        if (manifest := self.load_manifest()) is None:
            return None
        return read_run_results(self._connection, manifest, self.build_keys(manifest))

    def _write_score(self, key: Key, score: Score) -> bool:
        """Write `score` under `key`, and return whether it replaced a different score."""
        execute = self._connection.execute
        cells = score.to_cells()
        stored_values = execute(
            f"SELECT cv_score, accuracy FROM scores WHERE {_KEY_CONDITION}", key
        ).fetchone()
        differs = stored_values not in (None, (score.cv_score, cells["accuracy"]))
        if stored_values and not differs:  # it may have metrics that this run doesn't know
            cells = {name: value for name, value in cells.items() if name not in TIME_COLUMNS}
            changes = ", ".join(f'"{name}" = ?' for name in cells)
            execute(f"UPDATE scores SET {changes} WHERE {_KEY_CONDITION}", (*cells.values(), *key))
        else:
            execute(_build_insert("INSERT OR REPLACE", list(cells)), (*key, *cells.values()))
        if score.rows:
            execute("INSERT OR REPLACE INTO row_scores VALUES (?, ?, ?, ?)", (*key, json.dumps(score.rows)))
        elif differs:
            execute(f"DELETE FROM row_scores WHERE {_KEY_CONDITION}", key)
        return differs

    def _list_columns(self) -> list[str]:
        return [row[1] for row in self._connection.execute("PRAGMA table_info(scores)")]

    def _get_note_text(self, name: str | None) -> str | None:
        row = self._connection.execute("SELECT value FROM notes WHERE name = ?", (name,)).fetchone()
        return None if row is None else row[0]

    def _load_named_manifest(self, name: str | None) -> Manifest | None:
        text = self._get_note_text(name)
        return None if text is None else parse_manifest(text, self._path)


def _build_insert(verb: str, columns: Sequence[str]) -> str:
    placeholders = ", ".join("?" * (3 + len(columns)))
    return f"{verb} INTO scores ({STORE_KEY}, {quote_columns(columns)}) VALUES ({placeholders})"


@contextmanager
def open_store(run_directory: Path, copy: bool = False) -> Iterator[Store]:
    """Yield the store of `run_directory`, created or upgraded as needed.

    With `copy`, yield an in-memory copy.
    """
    path = run_directory / STORE_NAME
    try:
        with closing(sqlite3.connect(":memory:") if copy else _connect(path)) as connection:
            if copy and path.exists():
                with closing(_connect(path)) as original:
                    original.backup(connection)
            upgrade_store(connection, path)
            yield Store(connection, path)
    except sqlite3.DatabaseError as error:
        raise _convert_database_error(error, path) from error


def _connect(path: Path) -> sqlite3.Connection:
    """Connect with the default journal mode, since WAL doesn't work on network file systems."""
    uri = path.absolute().as_uri() + ("" if has_locks(path.parent) else "?nolock=1")
    return sqlite3.connect(uri, timeout=60, uri=True)


def _convert_database_error(error: sqlite3.DatabaseError, path: Path) -> Exception:
    code = getattr(error, "sqlite_errorname", "")
    if code.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_BUSY")) or code.endswith("LOCK"):
        return WorkError(f"{path} can't be used: {error} ({code}).")
    if code.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
        return WorkError(
            f"{path} can't be written ({error}): the disk is probably full. "
            "Finished work is kept: make room, and run the same command again."
        )
    return InputError(
        f"{path} is damaged ({error}). Move it away and run the command again: "
        "the scores in scores.csv are then reused, and only later ones are fitted anew."
    )
