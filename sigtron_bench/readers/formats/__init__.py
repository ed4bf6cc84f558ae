"""The file formats. To add one, write a module like these and register it in one of the two tables below.

A module's `recognizes` inspects a file's content, since extensions such as .dat and .txt are ambiguous. Its
`read` returns a `TableReader`.
"""

from pathlib import Path

from sigtron_bench.errors import InputError, make_unknown_name_error
from sigtron_bench.readers.compression import BinaryFile
from sigtron_bench.readers.formats import arff, delimited, frame, libsvm, mat, npz, parquet, workbook
from sigtron_bench.readers.rows import TableReader
from sigtron_bench.readers.spec import DataFile, FrameSource
from sigtron_bench.readers.table import TrainingSchema
from sigtron_bench.readers.text_file import TextFile

# These take a BinaryFile. An .npz is a zip, as a workbook is, and so must be tried first.
_BINARY_FORMATS = {
    "npz": npz,
    "mat": mat,
    "xlsx": workbook,
    "xls": workbook,
    "ods": workbook,
    "parquet": parquet,
}
# These take a TextFile. The first module that recognizes the file reads it.
_TEXT_FORMATS = {"arff": arff, "keel": arff, "libsvm": libsvm, "csv": delimited, "tsv": delimited}


def open_table(path: Path | FrameSource, spec: DataFile, schema: TrainingSchema | None = None) -> TableReader:
    """Detect the format and the columns of `path`, and return a reader of its rows.

    `spec` has the user's options. `schema` describes the training file if the rows are to be predicted.
    """
    if isinstance(path, FrameSource):
        name = f"test {path.name}" if path is spec.test else path.name
        return frame.open_frame(path.frame, schema, name)
    path = path.expanduser()
    requested_format = spec.format and spec.format.lower()
    if requested_format and requested_format not in _BINARY_FORMATS | _TEXT_FORMATS:
        raise make_unknown_name_error("format", requested_format, _BINARY_FORMATS | _TEXT_FORMATS)
    if not path.is_file():
        raise InputError(f"{path} {'is not a regular file' if path.exists() else 'does not exist'}.")
    try:
        binary_file = BinaryFile(path)
    except PermissionError:
        raise InputError(f"{path} may not be read. If a spreadsheet has it open, close it there.") from None
    for name, module in _BINARY_FORMATS.items():
        if requested_format == name or (not requested_format and module.recognizes(binary_file)):
            return module.read(binary_file, spec, schema)
    file = TextFile(binary_file, spec.encoding, schema)
    module = (
        _TEXT_FORMATS[requested_format]
        if requested_format
        else next(module for module in _TEXT_FORMATS.values() if module.recognizes(file))
    )
    return module.read(file, spec, schema)
