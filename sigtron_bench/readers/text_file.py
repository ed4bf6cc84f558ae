"""Decode a user's text file, after checking its size and detecting its encoding."""

import codecs
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import dropwhile, filterfalse, islice
from typing import TextIO

import numpy as np
lazy import chardet

from sigtron_bench.errors import InputError, format_option
from sigtron_bench.readers import limits
from sigtron_bench.readers.compression import BLOCK_BYTES, BinaryFile
from sigtron_bench.readers.table import TrainingSchema

_HEAD_LINES = 200
_ENCODING_SAMPLE_LINES = 1_000
_TO_LINE_FEEDS = bytes.maketrans(b",;\t", b"\n\n\n")
_CONTROL_BYTES = bytes([*range(1, 9), *range(14, 26)])
_UNICODE_CODECS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
# The code pages of Windows and of spreadsheets. Allowing rarer ones makes a guess less reliable.
_CODE_PAGES = [
    "cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "cp1255", "cp1256",
]  # fmt: skip
_CP1252_FALLBACK = "sigtron_bench.stray_bytes"


@dataclass(frozen=True)
class Encoding:
    """The arguments with which a file's bytes are decoded."""

    codec: str
    errors: str = "strict"
    is_guess: bool = False  # whether the content leaves the encoding open

    @property
    def description(self) -> str:
        """The encoding's name in messages."""
        is_mixed = self.is_guess and self.codec == "utf-8-sig"
        return "UTF-8 with a few letters in cp1252" if is_mixed else self.codec


class TextFile:
    """The text of `file`. `head` holds the first non-blank lines, and `line_count` the number of line ends.

    `encoding` is the user's option, if given. `schema` describes the training file, if `file` holds rows to
    predict.
    """

    def __init__(self, file: BinaryFile, encoding: str | None, schema: TrainingSchema | None) -> None:
        self._file, self.name = file, file.name
        self.line_count = self._count_lines()
        self._encoding = (
            _parse_encoding(encoding) if encoding else detect_encoding(file.start, file.iter_blocks())
        )
        if schema and self._encoding.is_guess and self._encoding.codec != "utf-8-sig":
            labels = {*schema.labels, *map(str.casefold, schema.names)}
            training_codecs = [_parse_encoding(schema.encoding).codec] if schema.encoding else []
            self._encoding = _select_code_page(
                file.iter_blocks(), labels, [self._encoding.codec, *training_codecs]
            )
        is_utf16_or_32 = self._encoding.codec.startswith(("utf-16", "utf-32"))
        if not is_utf16_or_32 and len(file.start.translate(None, _CONTROL_BYTES)) < 0.98 * len(file.start):
            raise InputError(f"{self.name} is neither text nor a workbook or a Parquet file. Save it as CSV.")
        self.head = self._read_head()
        if not self.head:
            raise InputError(f"{self.name} is empty.")

    @property
    def notes(self) -> tuple[str, ...]:
        """A note for the user if the encoding was guessed."""
        guess = self._encoding.description
        note = (
            f"{self.name} doesn't state its encoding and was read as {guess}. Use --encoding to change that."
        )
        return (note,) if self._encoding.is_guess else ()

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        """Open the text, with all line ends translated to line feeds."""
        codec = self._encoding.codec
        with self._file.open() as binary, io.TextIOWrapper(binary, codec, self._encoding.errors) as text:
            try:
                yield text
            except UnicodeError:
                raise InputError(
                    f"{self.name} is not {codec} text. Specify its encoding with {format_option('encoding')}."
                ) from None

    def iter_lines(self) -> Iterator[str]:
        """Yield each line with its line feed."""
        with self.open() as text:
            yield from text

    def _read_head(self) -> list[str]:
        """Return the first non-blank lines, up to a limit on their number and on their total size."""
        head, size = [], 0
        for line in islice(filter(str.strip, self.iter_lines()), _HEAD_LINES):
            head.append(line)
            size += len(line)
            if size > 4 * BLOCK_BYTES:
                break
        return head

    def _count_lines(self) -> int:
        line_feeds = carriage_returns = open_line_length = 0
        for block in self._file.iter_blocks():
            line_feeds += _count_byte(block, b"\n")
            carriage_returns += _count_byte(block, b"\r")
            line_ends = [byte for byte in (b"\n", b"\r") if byte in block]
            # A line that begins and ends within the block is far below the limit.
            open_line_length += min(map(block.find, line_ends), default=len(block))
            limits.check_shape(
                self.name, max(line_feeds, carriage_returns) - 1, 1
            )  # one line may be the header
            if open_line_length > limits.MAX_LINE_BYTES:
                raise InputError(
                    f"{self.name} has a line over the limit of {limits.MAX_LINE_BYTES >> 20} MiB."
                )
            if line_ends:
                open_line_length = len(block) - 1 - max(map(block.rfind, line_ends))
        return max(line_feeds, carriage_returns)


def _count_byte(block: bytes, byte: bytes) -> int:
    """Count `byte` in `block`, several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == byte[0])) if byte in block else 0


def _parse_encoding(encoding: str) -> Encoding:
    try:
        "text".encode(encoding)  # fails for codecs such as base64, too
        codec = codecs.lookup(encoding).name
    except LookupError, ValueError:
        raise InputError(
            f"Unknown encoding '{encoding}'. Common ones are utf-8, utf-16 and cp1252."
        ) from None
    return Encoding("utf-8-sig" if codec == "utf-8" else codec)


def detect_encoding(start: bytes, blocks: Iterable[bytes]) -> Encoding:
    """Return the encoding of a file, given its first bytes `start` and its whole content as `blocks`."""
    # The second block completes a character that the end of the first one cuts.
    non_ascii_blocks = dropwhile(bytes.isascii, blocks)
    content = b"".join(islice(non_ascii_blocks, 2))
    # In a table, digits and repeated values would outweigh the few words that show the code page.
    lines = islice(filterfalse(bytes.isascii, content.splitlines()), _ENCODING_SAMPLE_LINES)
    fields = dict.fromkeys(
        filterfalse(bytes.isascii, b"\n".join(lines).translate(_TO_LINE_FEEDS).split(b"\n"))
    )
    sample = start if b"\0" in start else b" ".join(fields)
    codec = chardet.detect(sample, include_encodings=_UNICODE_CODECS + _CODE_PAGES, compat_names=False)[
        "encoding"
    ]
    if codec and codec.startswith(("utf-16", "utf-32")):
        return Encoding(codec)
    if codec in _UNICODE_CODECS:
        return Encoding("utf-8-sig", _CP1252_FALLBACK)
    # Text that was pasted into a UTF-8 file must not change how the rest of the file is decoded.
    text = content.decode("utf-8", "ignore")
    invalid_count = len(content) - len(text.encode())
    valid_count = len(text) - len(text.encode("ascii", "ignore"))
    if codec and invalid_count > valid_count and not start.startswith(codecs.BOM_UTF8):
        return Encoding(codec, _CP1252_FALLBACK, is_guess=True)
    return Encoding("utf-8-sig", _CP1252_FALLBACK, is_guess=invalid_count > 0)


def _select_code_page(blocks: Iterable[bytes], labels: set[str], preferred: list[str]) -> Encoding:
    """Return the code page in which `blocks` contain the most case-folded `labels`. `preferred` wins ties."""
    block = next((block for block in blocks if not block.isascii()), b"")
    non_ascii_labels = sorted(label for label in labels if not label.isascii())[:200]

    def count_matches(codec: str) -> int:
        text = block.decode(codec, "replace").casefold()
        return sum(label in text for label in non_ascii_labels)

    codec = max([*preferred, *_CODE_PAGES], key=count_matches)
    return Encoding(codec, _CP1252_FALLBACK, is_guess=True)


def _decode_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Handle a decoding error by reading the invalid bytes as cp1252, or else as Latin-1."""
    assert isinstance(error, UnicodeDecodeError)
    invalid_bytes = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in invalid_bytes), error.end


codecs.register_error(_CP1252_FALLBACK, _decode_as_cp1252)
