"""The sources of a suite's files: a directory, an archive, a server, or the publisher's URLs."""

import hashlib
import logging
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, Protocol
from urllib.request import url2pathname

lazy import httpx

from sigtron_bench.datasets.archives import check_archive, extract_members
from sigtron_bench.datasets.suites.catalog import CatalogEntry, CatalogFile
from sigtron_bench.datasets.suites.registry import SUITES, list_all_entries
from sigtron_bench.datasets.suites.suite import SuiteUrls
from sigtron_bench.errors import InputError, WorkError, format_option
from sigtron_bench.files import write_atomically, write_text
lazy from sigtron_bench.datasets.download import Downloader, NotFoundError, ProgressCallback, UnreachableError
lazy from sigtron_bench.datasets.download_client import create_client, parse_url

logger = logging.getLogger(__name__)

SourceNames = Sequence[str] | str | None  # paths and URLs. Without any, the data is downloaded.

_ARCHIVE_SUFFIXES = (".tar", ".gz", ".tgz", ".bz2", ".xz", ".zip")
_MAX_CONSECUTIVE_FAILURES = 3  # then the server is assumed to be at fault


class FetchError(WorkError):
    """A source failed to provide a dataset's files."""


class MissingDatasetError(FetchError):
    """The source works, but doesn't contain the dataset."""


# A dataset, with the directory of its files or with the error that prevented fetching them.
FetchResult = tuple[CatalogEntry, Path | WorkError]


class Source(Protocol):
    """A directory, an archive or a server, which may contain datasets of several suites."""

    def get_version(self, entry: CatalogEntry) -> str:
        """Return a text that changes whenever the files of `entry` do, without network access."""

    def fetch(self, entries: Sequence[CatalogEntry], on_progress: ProgressCallback) -> Iterator[FetchResult]:
        """Yield one result for each of `entries`. A directory may be deleted when the next is requested."""


def format_own_data_advice() -> str:
    """Return the advice for a dataset whose rows differ from the catalog's, without a full stop."""
    return f"To run other rows, give them as your own table with {format_option('data')}"


def open_sources(names: SourceNames, download_directory: Path) -> list[Source]:
    """Return a source for each path or URL in `names`. Downloads are stored in `download_directory`."""
    if isinstance(names, str):
        names = [names]
    source_names = [name for name in names or [] if name]
    if not source_names:
        return [PublishedSource(download_directory)]
    return [_open_source(name, download_directory) for name in source_names]


def _open_source(source: str, download_directory: Path) -> Source:
    if source.startswith("file://"):
        source = url2pathname(source.removeprefix("file://"))
    if "://" in source:
        is_archive = parse_url(source, format_option("source")).path.lower().endswith(_ARCHIVE_SUFFIXES)
        directory = download_directory / hashlib.sha256(source.encode()).hexdigest()[:16]
        return RemoteArchiveSource(source, directory) if is_archive else MirrorSource(source, directory)
    path = Path(source).expanduser().resolve()
    if not path.exists():
        raise InputError(f"{format_option('source')} {source} doesn't exist.")
    return _open_directory(path) if path.is_dir() else ArchiveSource(path, download_directory)


def _open_directory(path: Path) -> Source:
    directory = DirectorySource(path)
    if not any(directory.find_directory(entry) for entry in list_all_entries()):
        raise InputError(
            f"{format_option('source')} {path} holds no folder or file of a known dataset, "
            "such as iris/iris.txt. If it holds archives, give each as a separate source."
        )
    return directory


class DirectorySource:
    """A directory with the files in a mirror's layout, or under their `path_suffix` alone."""

    def __init__(self, path: Path) -> None:
        # Extracting an archive often adds one level of directories.
        self._roots = [path, *sorted(child for child in path.iterdir() if child.is_dir())]

    def find_directory(self, entry: CatalogEntry) -> Path | None:
        """Return the directory that contains a file of `entry`, or None."""
        for root in self._roots:
            with suppress(PermissionError):  # another user's directory beside the data
                for file in entry.files:
                    for relative_path in dict.fromkeys([file.path, file.path_suffix]):
                        if (root / relative_path).is_file():
                            return (root / relative_path).parent
        return None

    def get_version(self, entry: CatalogEntry) -> str:
        """Return the sizes and the times of the files in the directory of `entry`."""
        directory = self.find_directory(entry)
        if directory is None:
            return f"not in {self._roots[0]}"
        return " ".join(_get_file_version(path) for path in sorted(directory.iterdir()) if path.is_file())

    def fetch(self, entries: Sequence[CatalogEntry], on_progress: ProgressCallback) -> Iterator[FetchResult]:
        """Yield the directory of each of `entries`."""
        for entry in entries:
            yield entry, self.find_directory(entry) or MissingDatasetError("the source doesn't hold it")


class ArchiveSource:
    """A tar or zip archive, with the files at any depth."""

    def __init__(self, path: Path, temporary_path: Path) -> None:
        self._path = path
        self._temporary_root = temporary_path

    def get_version(self, entry: CatalogEntry) -> str:
        """Return the size and the times of the archive."""
        return _get_file_version(self._path)

    def fetch(self, entries: Sequence[CatalogEntry], on_progress: ProgressCallback) -> Iterator[FetchResult]:
        """Extract the files of `entries` in one pass, to a temporary directory, and yield the results."""
        self._temporary_root.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=self._temporary_root, prefix=".unpacked-") as directory:
            try:
                extract_members(
                    self._path,
                    {file.path_suffix for entry in entries for file in entry.files},
                    Path(directory),
                )
            except WorkError as error:
                raise InputError(f"{format_option('source')} can't be read: {error}.") from None
            yield from DirectorySource(Path(directory)).fetch(entries, on_progress)


def _get_file_version(path: Path) -> str:
    stat = path.stat()
    # The change time is updated even when a copying tool restores the modification time.
    return f"{path}:{stat.st_size}:{stat.st_mtime_ns}:{stat.st_ctime_ns}"


class MirrorSource:
    """A base URL that serves the files individually. Each file must have the catalog's hash."""

    def __init__(self, url: str, directory: Path) -> None:
        self._url = url.rstrip("/")
        self._directory = directory

    def get_version(self, entry: CatalogEntry) -> str:
        """Return the URL and the catalog's hashes of the files of `entry`."""
        return f"{self._url} {[file.git_blob_id for file in entry.files]}"

    def fetch(self, entries: Sequence[CatalogEntry], on_progress: ProgressCallback) -> Iterator[FetchResult]:
        """Download the missing files of `entries`, and yield the results. Downloaded files are kept."""
        failures: list[WorkError] = []
        with create_client() as client:
            downloader = Downloader(client, on_progress)
            for entry in entries:
                if _should_abort(failures) and not self._is_downloaded(entry):
                    yield entry, failures[-1]
                    continue
                try:
                    for file in entry.files:
                        url = f"{self._url}/{file.path}"
                        downloader.download(url, self._directory / file.path, partial(_check_hash, file))
                except NotFoundError as error:
                    yield entry, MissingDatasetError(str(error))
                except WorkError as error:
                    failures.append(error)
                    yield entry, error
                else:
                    if not _should_abort(failures):
                        failures.clear()
                    yield entry, self._directory / entry.directory

    def _is_downloaded(self, entry: CatalogEntry) -> bool:
        return all(file.matches_file(self._directory / file.path) for file in entry.files)


class RemoteArchiveSource:
    """The URL of an archive of a whole suite, for which no hash is known."""

    def __init__(self, url: str, directory: Path) -> None:
        self._url = url
        self._directory = directory
        self._archive = directory / (Path(httpx.URL(url).path).name or "archive")
        self._version_file = directory / "version.txt"

    def get_version(self, entry: CatalogEntry) -> str:
        """Return the URL, and the version that the server last reported."""
        return f"{self._url} {self._read_server_version()}"

    def refresh(self) -> None:
        """Delete the local copy if the archive on the server has changed. Keep it if the request fails."""
        with (
            suppress(httpx.HTTPError, InputError),
            create_client() as client,
            client.stream("GET", self._url) as response,
        ):
            headers = response.raise_for_status().headers
            version = repr([headers.get(key) for key in ("ETag", "Last-Modified", "Content-Length")])
            if version != self._read_server_version() and "html" not in headers.get("Content-Type", ""):
                self._archive.unlink(missing_ok=True)
                write_text(self._version_file, version)

    def fetch(self, entries: Sequence[CatalogEntry], on_progress: ProgressCallback) -> Iterator[FetchResult]:
        """Download the archive unless a local copy exists, and yield the result for each of `entries`."""
        try:
            with create_client() as client:
                validate = partial(check_archive, name=self._archive.name)
                Downloader(client, on_progress).download(self._url, self._archive, validate)
        except WorkError as error:
            cause = MissingDatasetError(str(error)) if isinstance(error, NotFoundError) else error
            return iter([(entry, cause) for entry in entries])
        return ArchiveSource(self._archive, self._directory).fetch(entries, on_progress)

    def _read_server_version(self) -> str:
        return self._version_file.read_text("utf-8", "replace") if self._version_file.is_file() else ""


def _should_abort(failures: Sequence[WorkError]) -> bool:
    return len(failures) >= _MAX_CONSECUTIVE_FAILURES or any(
        isinstance(error, UnreachableError) for error in failures
    )


def _check_hash(file: CatalogFile, path: Path) -> None:
    size = path.stat().st_size
    if file.size and size < file.size:
        raise WorkError(f"{file.path} is cut off, at {size:,} of {file.size:,} bytes, so its hash is wrong")
    if not file.matches_file(path):
        raise WorkError(
            f"{file.path} has the wrong hash: it is not the file that the catalog lists. "
            f"{format_own_data_advice()}"
        )


class _Endpoint(NamedTuple):
    """One of the sources that `PublishedSource` tries in order, with its name for messages."""

    name: str
    source: Source
    is_pinned: bool = False  # whether its files must have the catalog's hashes

    def fetch(self, entries: Sequence[CatalogEntry], on_progress: ProgressCallback) -> Iterator[FetchResult]:
        """Fetch `entries` from the source, and check their hashes if the endpoint is pinned."""
        for entry, directory in self.source.fetch(entries, on_progress):
            if self.is_pinned and isinstance(directory, Path):
                differing = [
                    file.path for file in entry.files if not file.matches_file(directory / file.name)
                ]
                if differing:
                    directory = WorkError(f"{differing[0]} is not the file that the catalog lists")
            yield entry, directory


class PublishedSource:
    """The default source: a suite's pinned mirror, with the suite's archives as fallbacks."""

    def __init__(self, download_directory: Path) -> None:
        self._download_directory = download_directory
        self._mirror_directory = download_directory / "mirror"

    def get_version(self, entry: CatalogEntry) -> str:
        """Return the catalog's hashes of the files of `entry`, whichever URL served them."""
        return f"published {[file.git_blob_id for file in entry.files]}"

    def fetch(self, entries: Sequence[CatalogEntry], on_progress: ProgressCallback) -> Iterator[FetchResult]:
        """Download `entries` from the URLs of their suites, and yield the results."""
        for suite in SUITES.values():
            suite_entries = [entry for entry in entries if entry.name in suite.catalog]
            if suite_entries and suite.urls:
                yield from self._download(suite_entries, suite.urls, suite.prefix, on_progress)
            else:
                for entry in suite_entries:
                    yield entry, MissingDatasetError(f"it has no URL, so it needs {format_option('source')}")

    def import_files(self, entry: CatalogEntry, directory: Path) -> None:
        """Copy the verified files of `entry` from `directory` to the downloads, replacing no file."""
        for file in entry.files:
            if not (self._mirror_directory / file.path).exists():
                with write_atomically(self._mirror_directory / file.path) as temporary_path:
                    shutil.copyfile(directory / file.name, temporary_path)

    def _download(
        self, entries: Sequence[CatalogEntry], urls: SuiteUrls, prefix: str, on_progress: ProgressCallback
    ) -> Iterator[FetchResult]:
        """Fetch `entries` from each endpoint in turn, passing the failed entries on to the next."""
        endpoints = self._list_endpoints(urls, prefix)
        errors: dict[str, list[WorkError]] = {entry.name: [] for entry in entries}
        for endpoint, next_endpoint in zip(endpoints, [*endpoints[1:], None], strict=True):
            failed = []
            for entry, directory in endpoint.fetch(entries, on_progress):
                if isinstance(directory, WorkError):
                    errors[entry.name].append(directory)
                    failed.append(entry)
                else:
                    yield entry, directory
            if not (entries := failed):
                return
            if next_endpoint:
                # The advice in the message is shown only if all endpoints fail.
                cause, _, _ = str(errors[failed[0].name][-1]).partition(". ")
                endpoint_name = endpoint.name[0].upper() + endpoint.name[1:]
                logger.warning("%s failed: %s. Trying %s.", endpoint_name, cause, next_endpoint.name)
        for entry in entries:
            first, *_, last = errors[entry.name]
            message = (
                f"{first}. The whole archive failed too: {last}. Get {urls.archive} "
                f"another way, and pass it as {format_option('source', urls.archive.rpartition('/')[2])}"
            )
            yield entry, WorkError(message)

    def _list_endpoints(self, urls: SuiteUrls, prefix: str) -> list[_Endpoint]:
        """Return the endpoints in order. Overriding a URL by a variable disables its alternatives."""

        def create_archive_source(url: str, directory: str) -> RemoteArchiveSource:
            return RemoteArchiveSource(url, self._download_directory / f"{prefix}{directory}")

        mirror, fallback = f"{urls.variable_prefix}_MIRROR", f"{urls.variable_prefix}_FALLBACK"
        endpoints = [
            _Endpoint(
                "the mirror",
                MirrorSource(_get_url(mirror, urls.mirror), self._mirror_directory),
                is_pinned=True,
            )
        ]
        if urls.mirror_archive and (os.environ.get(f"{mirror}_ARCHIVE") or not os.environ.get(mirror)):
            url = _get_url(f"{mirror}_ARCHIVE", urls.mirror_archive)
            endpoints.append(
                _Endpoint(
                    "the mirror's archive", create_archive_source(url, "mirror-archive"), is_pinned=True
                )
            )
        endpoints.append(
            _Endpoint("the whole archive", create_archive_source(_get_url(fallback, urls.archive), "authors"))
        )
        if urls.plain_archive and not os.environ.get(fallback):
            endpoints.append(
                _Endpoint(
                    "the whole archive over plain HTTP", create_archive_source(urls.plain_archive, "authors")
                )
            )
        return endpoints


def _get_url(variable: str, default: str) -> str:
    address = os.environ.get(variable) or default
    parse_url(address, variable)
    return address
