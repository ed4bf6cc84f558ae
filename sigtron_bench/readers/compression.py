"""Read a file that may be compressed with gzip, bzip2, xz, zstd or zip, within the limit on its size."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from xopen import xopen

from sigtron_bench.errors import InputError
from sigtron_bench.formatting import format_count, format_list, quote_text
from sigtron_bench.readers import limits

BLOCK_BYTES = 2**20
ZIP_SIGNATURE = b"PK\x03\x04"
_OFFICE_MEMBER_NAMES = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
# Text that xopen would take for bzip2, since it tests only these three letters.
_BZIP2_LOOKALIKE = re.compile(rb"BZh(?![1-9](1AY&SY|\x17rE8P\x90))")


class BinaryFile:
    """The uncompressed content of the file at `path`. `start` holds its first 4,096 bytes."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, path.name
        limits.check_bytes(self.name, path.stat().st_size)
        with path.open("rb") as file:
            raw_start = file.read(10)
        self._member = _find_data_member(path) if raw_start.startswith(ZIP_SIGNATURE) else None
        self._is_plain = bool(_BZIP2_LOOKALIKE.match(raw_start))
        self.start = next(self.iter_blocks(4096), b"")
        self._is_compressed = bool(self._member) or not self.start.startswith(raw_start)
        if self.start[257:263] in (b"ustar\0", b"ustar "):
            raise InputError(f"{self.name} is a tar archive. Unpack it, and name the data file in it.")

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the content as a stream. Only `iter_blocks` checks size and integrity, so run that first."""
        if self._member:
            with zipfile.ZipFile(self.path) as archive, archive.open(self._member) as file:
                yield file
        elif self._is_plain:
            with self.path.open("rb") as file:
                yield file
        else:
            # Given a file name, xopen would trust its extension. A stream on a descriptor has no name.
            with (
                self.path.open("rb") as named_file,
                open(named_file.fileno(), "rb", closefd=False) as raw_file,
                xopen(raw_file, "rb", threads=0) as file,
            ):
                yield file

    def iter_blocks(self, size: int = BLOCK_BYTES) -> Iterator[bytes]:
        """Yield the content in blocks of `size` bytes. Raise `InputError` if it is damaged or too large."""
        total_bytes = 0
        causes = "cut off, damaged, or has a password" if self._member else "cut off or damaged"
        with translate_errors(InputError(f"{self.name} can't be read. It is {causes}.")), self.open() as file:
            while block := file.read(size):
                total_bytes += len(block)
                limits.check_bytes(self.name, total_bytes)
                yield block

    def open_seekable(self) -> IO[bytes]:
        """Open the content for random access, decompressing into memory. The caller closes the stream."""
        return io.BytesIO(b"".join(self.iter_blocks())) if self._is_compressed else self.path.open("rb")


@contextmanager
def translate_errors(error: Exception) -> Iterator[None]:
    """Raise `error` instead of any exception from a library, since a damaged file can cause nearly any."""
    try:
        yield
    except InputError, MemoryError:
        raise
    except BaseException as cause:
        # A panic in a Rust extension is no `Exception`, and its class can't be imported.
        if isinstance(cause, Exception) or type(cause).__name__ == "PanicException":
            raise error from None
        raise


def _find_data_member(path: Path) -> zipfile.ZipInfo | None:
    """Return the only data file in the zip at `path`, or None for a workbook, an .npz or a damaged zip."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except Exception:  # zipfile raises many kinds of error on a damaged file
        return None
    if any(member.filename in _OFFICE_MEMBER_NAMES for member in members):
        return None
    if members and members[0].filename.endswith(".npy"):
        return None
    # macOS adds hidden files of its own.
    files = [member for member in members if not re.search(r"(^|/)(\.\w|__MACOSX|$)", member.filename)]
    if len(files) != 1:
        content = format_count(len(files), "file")
        if files:
            content += ": " + format_list((quote_text(member.filename) for member in files), max_items=5)
        raise InputError(f"{path.name} is a zip of {content}. Unpack it, and name the data file.")
    limits.check_bytes(path.name, files[0].file_size)
    return files[0]
