"""The interface of a suite. Code outside this package uses only this interface, and names no suite."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sigtron_bench.datasets.dataset import Dataset
from sigtron_bench.datasets.info import DatasetInfo
from sigtron_bench.datasets.suites.catalog import CatalogEntry


@dataclass(frozen=True)
class SuiteUrls:
    """The URLs of a published suite: a mirror of the individual files, and archives."""

    mirror: str
    archive: str
    variable_prefix: str  # <prefix>_MIRROR and <prefix>_FALLBACK override `mirror` and `archive`
    # An archive of the mirror's files, tried before `archive`. <prefix>_MIRROR_ARCHIVE overrides it.
    mirror_archive: str = ""
    plain_archive: str = ""  # the same as `archive` over plain HTTP, which is tried last


class Suite(ABC):
    """A collection of datasets. A subclass needs only `name`, `list_entries` and `read`."""

    name: str  # the `origin` of its datasets
    credit = ""  # a sentence for the foot of a report
    urls: SuiteUrls | None = None
    uses_seed = False  # whether the splits depend on the run's seed
    reference_description = ""  # what `find_differences` compares with, if anything
    data_description = "the published data"  # ends the message "so it is not …"
    # Datasets without files are cached under this version. If it is empty, they are rebuilt each time.
    version = ""

    @abstractmethod
    def list_entries(self) -> Iterable[CatalogEntry]:
        """Return the suite's datasets, in the order of `datasets list`."""

    @abstractmethod
    def read(self, entry: CatalogEntry, directory: Path, seed: int) -> Dataset:
        """Read the dataset `entry` from its files in `directory`. A damaged file raises `WorkError`.

        `seed` determines the splits if `uses_seed` is set.
        """

    def find_differences(self, entry: CatalogEntry, info: DatasetInfo) -> list[str]:
        """Return a phrase for each way in which `info` differs from the published statistics of `entry`."""
        return []

    def format_listing(self, entry: CatalogEntry) -> dict[str, str]:
        """Return the cells that `datasets list` shows after the sizes of `entry`, by heading."""
        return {}

    @property
    def prefix(self) -> str:
        """The prefix that a glob needs in order to match this suite's datasets."""
        return f"{self.name}-"

    @cached_property
    def catalog(self) -> dict[str, CatalogEntry]:
        """The suite's entries by dataset name."""
        return {entry.name: entry for entry in self.list_entries()}
