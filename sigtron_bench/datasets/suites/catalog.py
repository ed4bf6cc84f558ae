"""The catalog: each dataset's sizes, groups, file hashes and fingerprint, which need no download."""

import csv
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from sigtron_bench.datasets.info import Dimensions
from sigtron_bench.resources import CATALOG

# Where the splits depend on the seed, a copy is checked with this one, whatever the seed of the run.
FINGERPRINT_SEED = 0


@dataclass(frozen=True)
class CatalogFile:
    """A published file. `path` is relative to a mirror's base URL."""

    path: str
    size: int | None
    sha256: str  # empty where only the git blob id is known
    git_blob_id: str
    depth: int = 1  # the number of trailing path components that identify the file

    @property
    def path_suffix(self) -> str:
        """The last `depth` components of `path`, which are the same in every copy of the suite."""
        return "/".join(self.path.split("/")[-self.depth :])

    @property
    def name(self) -> str:
        """The last component of `path`."""
        return self.path.rpartition("/")[2]

    def matches_file(self, path: Path) -> bool:
        """Return whether the file at `path` exists and has the catalog's hash."""
        if not path.is_file():
            return False
        if self.sha256:
            digest, expected = hashlib.sha256(), self.sha256
        else:  # Git's id is the SHA-1 of a short header and the content
            digest, expected = hashlib.sha1(b"blob %d\0" % path.stat().st_size), self.git_blob_id
        with path.open("rb") as content:
            return hashlib.file_digest(content, lambda: digest).hexdigest() == expected


@dataclass(frozen=True)
class CatalogEntry:
    """A dataset of a suite. Its `files`, if any, are in one directory."""

    name: str
    dimensions: Dimensions  # of the first split
    groups: tuple[str, ...] = ()
    files: tuple[CatalogFile, ...] = ()
    parent: str | None = None
    warnings: tuple[str, ...] = ()
    statistics: Mapping[str, float] = field(default_factory=dict)  # published values to check a copy against
    fingerprint: str = ""  # of the splits at `FINGERPRINT_SEED`, or empty if only the hashes are known

    @property
    def directory(self) -> str:
        """The directory of `files`, relative to a mirror's base URL."""
        return self.files[0].path.rpartition("/")[0]


def read_catalog_rows(file_name: str) -> list[dict[str, str]]:
    """Return the rows of the CSV file `file_name` in `datasets/catalog/`."""
    with (CATALOG / file_name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def read_fingerprints() -> dict[str, str]:
    """Return the fingerprint of each dataset that has one, by name."""
    return {row["dataset"]: row["fingerprint"] for row in read_catalog_rows("fingerprints.csv")}


def read_catalog_files(file_name: str, depth: int = 1) -> dict[str, tuple[CatalogFile, ...]]:
    """Return the files that the catalog's CSV file `file_name` lists, by dataset, each with `depth`."""
    by_dataset: dict[str, list[CatalogFile]] = {}
    for row in read_catalog_rows(file_name):
        size = int(row["bytes"]) if row["bytes"] else None
        file = CatalogFile(row["path"], size, row["sha256"], row["git_blob_sha1"], depth)
        by_dataset.setdefault(row["dataset"], []).append(file)
    return {dataset: tuple(files) for dataset, files in by_dataset.items()}
