"""Download the ten real tables of tables.csv, split each, and write the archive that `fit_tables` reads.

A third of a table's rows are test rows. Rows keep their bytes and their order, so the files stay as untidy
as they were found. Each split must have the checksum of the one that the published figures come from.
"""

import csv
import hashlib
import io
import tarfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

import click
from sklearn.model_selection import train_test_split

from sigtron_bench.datasets.download import Downloader
from sigtron_bench.datasets.download_client import create_client, parse_url
from sigtron_bench.errors import InputError, WorkError
from sigtron_bench.files import write_atomically

LISTING = Path(__file__).with_name("tables.csv")
GITHUB = "https://raw.githubusercontent.com"


def split_rows(content: bytes, target: str, positive: str) -> tuple[bytes, bytes]:
    """Split `content` into a training and a test file, by lines: no cell of these tables has a line break."""
    lines = [line for line in content.splitlines(keepends=True) if line.strip()]
    if len(lines) < 2:
        raise ValueError("it has no rows")
    header, *rows = lines
    if not rows[-1].endswith(b"\n"):
        rows[-1] += b"\n"
    delimiter = max(",;", key=lambda sign: header.count(sign.encode()))
    texts = [line.decode("utf-8-sig") for line in [header, *rows]]
    records = csv.DictReader(texts, delimiter=delimiter)
    if target not in records.fieldnames:
        raise ValueError(f"it has no column {target!r}")
    is_positive = [record[target] == positive for record in records]
    train, test = train_test_split(range(len(rows)), test_size=1 / 3, random_state=0, stratify=is_positive)
    train_rows = [rows[index] for index in sorted(train)]
    test_rows = [rows[index] for index in sorted(test)]
    return b"".join([header, *train_rows]), b"".join([header, *test_rows])


def checksum(train: bytes, test: bytes) -> str:
    """Hash both files, ignoring line ends and a byte-order mark, which change no score."""
    lines = train.decode("utf-8-sig").splitlines() + test.decode("utf-8-sig").splitlines()
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def split_and_validate(table: dict[str, str], path: Path) -> tuple[bytes, bytes]:
    try:
        train, test = split_rows(path.read_bytes(), table["target"], table["positive"])
    except (ValueError, csv.Error) as error:
        raise WorkError(f"{table['path']} can't be split: {error}") from None
    if checksum(train, test) != table["split_sha256"]:
        raise WorkError(f"{table['path']} doesn't give the rows that tables.csv has the checksum of")
    return train, test


def build(tables: Iterable[dict[str, str]], archive: Path, mirror: str) -> None:
    """Download and split `tables` from `mirror`, and write `archive` atomically."""
    with (
        TemporaryDirectory() as directory,
        create_client() as client,
        write_atomically(archive) as temporary_path,
        tarfile.open(temporary_path, "w:xz") as tar,
    ):
        downloader = Downloader(client, on_progress=lambda progress: None)
        for table in tables:
            click.echo(f"{table['table']}, from {table['repository']}")
            url = f"{mirror.rstrip('/')}/{table['repository']}/{table['commit']}/{quote(table['path'])}"
            path = Path(directory, f"{table['table']}.csv")
            downloader.download(url, path, partial(split_and_validate, table))
            for part, content in zip(["train", "test"], split_and_validate(table, path), strict=True):
                member = tarfile.TarInfo(f"{table['table']}-{part}.csv")
                member.size = len(content)
                tar.addfile(member, io.BytesIO(content))


@click.command(help=__doc__)
@click.argument("archive", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--mirror", default=GITHUB, help="The address above each REPOSITORY/COMMIT/PATH.")
def main(archive: Path, mirror: str) -> None:
    with LISTING.open(encoding="utf-8", newline="") as file:
        tables = list(csv.DictReader(file))
    try:
        parse_url(mirror, "--mirror")
        build(tables, archive, mirror)
    except (InputError, WorkError, OSError) as error:
        raise click.ClickException(f"{archive} was not written: {error}") from None
    click.echo(f"Wrote {archive}")


if __name__ == "__main__":
    main()
