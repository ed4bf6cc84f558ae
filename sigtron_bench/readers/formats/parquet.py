"""Read Apache Parquet."""

import re

import numpy as np
import pyarrow as pa
lazy from pyarrow.parquet import ParquetFile, read_schema

from sigtron_bench.errors import InputError
from sigtron_bench.readers import limits
from sigtron_bench.readers.cells import convert_arrow_array, has_numbers
from sigtron_bench.readers.compression import BinaryFile, translate_errors
from sigtron_bench.readers.normalization import clean_text
from sigtron_bench.readers.rows import RowBlock, TableReader
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.readers.table import DeclaredType, Layout, TrainingSchema

_ROWS_PER_BATCH = 8_192
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def recognizes(file: BinaryFile) -> bool:
    """Return whether `file` has Parquet's signature. The fifth byte rules out a CSV column named PAR1."""
    return file.start.startswith(b"PAR1\x15")


def read(file: BinaryFile, spec: DataFile, schema: TrainingSchema | None) -> TableReader:
    """Return a reader with pandas' index first, as in a CSV file, since the last column is the target."""
    with translate_errors(InputError(f"{file.name} can't be read as Parquet. It may be cut off or damaged.")):
        table, index = _restore_index(_read_table(file))
        stored_names = table.column_names
        order = sorted(
            range(len(stored_names)), key=lambda stored_index: stored_names[stored_index] not in index
        )
        names = [
            ""
            if _UNNAMED_INDEX.fullmatch(stored_names[stored_index])
            else clean_text(stored_names[stored_index])
            for stored_index in order
        ]
        block = RowBlock(
            np.arange(1, len(table) + 1),
            [convert_arrow_array(table.column(stored_index)) for stored_index in order],
        )
        categorical = _find_categorical_names(table.schema)
    if len(names) < (1 if schema else 2):
        raise InputError(f"{file.name} has too few columns. It needs features and a target.")
    declared_types: dict[int, DeclaredType] = {
        column_index: "category"
        for column_index, stored_index in enumerate(order)
        if stored_names[stored_index] in categorical and has_numbers(block.columns[column_index], len(table))
    }
    layout = Layout(file.name, "parquet", "Parquet", tuple(names), declared_types=declared_types)
    return TableReader(layout, iter([block]), schema)


def _find_categorical_names(schema: pa.Schema) -> set[str]:
    """Return the categorical columns of `schema`. Only pandas' metadata marks categories of numbers."""
    column_metadata = (schema.pandas_metadata or {}).get("columns", [])
    names = {
        column.get("field_name") for column in column_metadata if column.get("pandas_type") == "categorical"
    }
    return names | {field.name for field in schema if pa.types.is_dictionary(field.type)}


def _restore_index(table: pa.Table) -> tuple[pa.Table, list[str]]:
    """Append a named range index, which is stored only as metadata. Return `table` and the index's names."""
    index = []
    for level in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(level, str):
            index.append(level)
        elif level["name"] is not None and str(level["name"]) not in table.column_names:
            values = range(level["start"], level["stop"], level["step"])
            if len(values) == len(table):  # unless another program has taken rows out
                table = table.append_column(str(level["name"]), pa.array(values, pa.int64()))
                index.append(str(level["name"]))
    return table, index


def _is_pandas_type(field: pa.Field) -> bool:
    """Return whether `field` has a pandas type, such as a period, that must be registered with Arrow."""
    return (field.metadata or {}).get(b"ARROW:extension:name", b"").startswith(b"pandas.")


def _read_table(file: BinaryFile) -> pa.Table:
    with file.open_seekable() as content:
        if any(map(_is_pandas_type, read_schema(content))):
            import pandas.core.arrays.arrow.extension_types  # noqa: F401  (registers the types)
        # In nanoseconds, Spark's timestamps would overflow beyond the year 2262.
        parquet = ParquetFile(
            content, pre_buffer=False, page_checksum_verification=True, coerce_int96_timestamp_unit="us"
        )
        metadata = parquet.metadata
        limits.check_table(file.name, metadata.num_rows, metadata.num_columns)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        limits.check_bytes(file.name, sum(group.total_byte_size for group in groups))
        batches, size = [], 0
        # A repeated text is stored once, so only reading reveals the uncompressed size.
        for group in range(metadata.num_row_groups):  # Arrow can't join nested dictionaries across them
            for batch in parquet.iter_batches(_ROWS_PER_BATCH, row_groups=[group], use_threads=False):
                size += batch.nbytes
                limits.check_bytes(file.name, size)
                batch.validate(full=True)
                batches.append(batch)
        return pa.Table.from_batches(batches, parquet.schema_arrow)
