"""`Preprocessor`: the fitted encoders and scalings of all columns, as plain data that model.json stores."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeInt, model_validator

from sigtron_bench.formatting import quote_text
from sigtron_bench.preprocessing.column_types import ColumnType, find_suspected_types
from sigtron_bench.preprocessing.encoders import (
    CategoryEncoder,
    CellCounts,
    DateEncoder,
    Encoder,
    GridValues,
)
from sigtron_bench.preprocessing.labels import LabelEncoder
from sigtron_bench.preprocessing.matching import TableRows
from sigtron_bench.preprocessing.scaling import Matrix, Scaling, fit_one_hot_scaling, fit_scaling
from sigtron_bench.preprocessing.sparse import Features, SparseFeatures
from sigtron_bench.readers.spec import DataFile
from sigtron_bench.records import Record

_MAX_SCALED_VALUE = 1e15  # its square still fits the solver's float32
_ROWS_PER_BATCH = 2**15  # so that a batch's features stay in the CPU cache


class ReadingOptions(Record):
    """How the training file was read. `missing` applies to new rows, and the rest resolves ambiguities."""

    saved_as: str  # a description that follows "read as" in messages
    file_type: str
    missing: tuple[str, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None


class ColumnFeatures(Record):
    """The encoder and the scaling of the column with the index `column`."""

    column: NonNegativeInt
    encoder: Annotated[Encoder, Field(discriminator="kind")]
    scaling: Scaling
    missing_share: Annotated[float, Field(ge=0, le=1)] | None = None  # of the training rows

    @model_validator(mode="after")
    def _check_widths(self) -> Self:
        scaling = self.scaling
        if not len(scaling.exponents) == len(scaling.means) == len(scaling.deviations) == self.encoder.width:
            raise ValueError("the scaling doesn't have one entry for each feature")
        if not self.encoder.width:
            raise ValueError("the encoder gives no feature")
        return self

    def transform(
        self, rows: TableRows, encoders: Mapping[int, Encoder], missing: tuple[str, ...]
    ) -> tuple[Matrix, CellCounts]:
        """Return this column's scaled features for `rows`, and the counts of its special cells.

        `encoders` has the encoders of all columns, since date differences read other columns.
        """
        if isinstance(self.encoder, CategoryEncoder):
            feature_indices, counts = self.encoder.encode_indices(rows.get_column(self.column), missing)
            with np.errstate(over="ignore"):
                block = self.scaling.scale_one_hot(feature_indices)
        else:
            block, counts = _encode_column(rows, self.column, encoders, missing)
            with np.errstate(over="ignore"):
                self.scaling.apply(block)
        if max(block.max(), -block.min()) > _MAX_SCALED_VALUE:
            row_index = int((np.abs(block) > _MAX_SCALED_VALUE).any(axis=1).argmax())
            column = rows.get_column(self.column)
            raise column.make_cell_error(row_index, "is too far from the training values to be scaled.")
        return block, counts

    def transform_sparse(
        self, rows: TableRows, encoders: Mapping[int, Encoder], missing: tuple[str, ...]
    ) -> tuple[SparseFeatures, CellCounts]:
        """Return the result of `transform` in sparse form, without building a dense one-hot matrix."""
        if isinstance(self.encoder, CategoryEncoder):
            feature_indices, counts = self.encoder.encode_indices(rows.get_column(self.column), missing)
            return SparseFeatures.from_one_hot(feature_indices, self.scaling), counts
        block, counts = self.transform(rows, encoders, missing)
        return SparseFeatures.from_dense(block), counts


def _encode_column(
    rows: TableRows, column: int, encoders: Mapping[int, Encoder], missing: tuple[str, ...]
) -> tuple[Matrix, CellCounts]:
    """Return the unscaled features of the column index `column`, including any date differences."""
    encoder = encoders[column]
    if not isinstance(encoder, DateEncoder):
        return encoder.encode(rows.get_column(column), missing)
    starts = []
    for difference in encoder.differences:
        start = encoders[difference.column]
        assert isinstance(start, DateEncoder)
        starts.append(start.read(rows.get_column(difference.column), missing))
    return encoder.encode(rows.get_column(column), missing, starts)


class Preprocessor(Record):
    """Convert a file's raw columns to standardized features, and its labels to class indices."""

    reading: ReadingOptions
    columns: tuple[str, ...]  # the names of all columns of the training file, empty if unnamed
    target: NonNegativeInt
    labels: LabelEncoder
    features: Annotated[tuple[ColumnFeatures, ...], Field(min_length=1)]
    free_text: tuple[str, ...] = ()  # the names of the columns that were left out as free text

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        used = [self.target, *(features.column for features in self.features)]
        if len(set(used)) < len(used) or max(used) >= len(self.columns):
            raise ValueError("the target and the features must be different ones of the columns")
        dates = {
            index: encoder for index, encoder in self.encoders.items() if isinstance(encoder, DateEncoder)
        }
        for encoder in dates.values():
            if any(difference.column not in dates for difference in encoder.differences):
                raise ValueError("a difference must be from a used column of dates")
        return self

    @property
    def classes(self) -> tuple[str, ...]:
        """The class names, by label. Of two classes, the first is positive."""
        return self.labels.classes

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The display name of each feature, such as `age`, `city = Rome` or `column 3`."""
        names = []
        for index, encoder in self.encoders.items():
            names += encoder.get_feature_names(self.get_column_name(index))
        return tuple(names)

    @property
    def width(self) -> int:
        """The number of features."""
        return sum(features.encoder.width for features in self.features)

    @property
    def encoders(self) -> dict[int, Encoder]:
        """The encoder of each used column, by column index."""
        return {features.column: features.encoder for features in self.features}

    def compute_feature_deviations(self) -> Matrix:
        """Return the standard deviation of each scaled training feature: 1, except for one-hot features."""
        deviations = np.ones(self.width)
        for features, feature_slice in zip(self.features, self.get_feature_slices().values(), strict=True):
            if isinstance(features.encoder, CategoryEncoder):
                deviations[feature_slice] = features.scaling.compute_one_hot_deviations()
        return deviations

    def get_column_name(self, index: int) -> str:
        """Return the name of the column `index`, or its number if it is unnamed."""
        return self.columns[index] or f"column {index + 1}"

    def describe_class(self, label: int = 0) -> str:
        """Return the class `label` with the target's name, such as "BAD = 1"."""
        texts = self.get_column_name(self.target), self.classes[label]
        return " = ".join(text if text.replace("_", "").isalnum() else quote_text(text) for text in texts)

    def get_feature_slices(self) -> dict[int, slice]:
        """Return the slice of each used column's features in the feature matrix, by column index."""
        slices, start = {}, 0
        for index, encoder in self.encoders.items():
            slices[index] = slice(start, start + encoder.width)
            start += encoder.width
        return slices

    def list_parts(self, column: int) -> list[str | None]:
        """Return the parts of `column` that `make_value_grid` can vary. None denotes the value itself."""
        encoder = self.encoders[column]
        return encoder.part_names if isinstance(encoder, DateEncoder) else [None]

    def make_value_grid(self, column: int, x: Features, part: str | None = None) -> tuple[GridValues, Matrix]:
        """Return typical values of the column index `column`, and a row of its scaled features for each.

        The values are about 20 quantiles of the feature matrix `x`, as floats, datetimes or times of day, or
        the most frequent categories. The text "missing" comes last if the features can represent it. All
        parts of the column except `part` stay at their medians.
        """
        features = next(features for features in self.features if features.column == column)
        encoder, scaling = features.encoder, features.scaling
        feature_slice = self.get_feature_slices()[column]
        if isinstance(encoder, CategoryEncoder):
            values, block = encoder.make_grid()
        elif isinstance(encoder, DateEncoder):
            values, block = encoder.make_grid(scaling.unscale(x[:, feature_slice]), part)
        else:
            values, block = encoder.make_grid(scaling.unscale(x[:, feature_slice]))
        scaling.apply(block)
        return values, block

    def transform(self, rows: TableRows) -> tuple[Matrix, dict[int, CellCounts]]:
        """Return the scaled features of `rows`, and the counts of special cells by column index."""
        slices, encoders = self.get_feature_slices(), self.encoders
        counts = dict.fromkeys(slices, CellCounts())
        x = np.empty((len(rows), self.width))
        for start in range(0, len(rows), _ROWS_PER_BATCH):
            batch_slice = slice(start, start + _ROWS_PER_BATCH)
            batch = rows.select_rows(batch_slice)
            for features in self.features:
                block, batch_counts = features.transform(batch, encoders, self.reading.missing)
                x[batch_slice, slices[features.column]] = block
                counts[features.column] += batch_counts
        return x, counts

    def transform_sparse(self, rows: TableRows) -> tuple[SparseFeatures, dict[int, CellCounts]]:
        """Return the result of `transform` with `SparseFeatures`, which suit many rare categories."""
        encoders = self.encoders
        blocks, counts = [], {}
        for features in self.features:
            block, counts[features.column] = features.transform_sparse(rows, encoders, self.reading.missing)
            blocks.append(block)
        return SparseFeatures.stack_columns(blocks), counts


@dataclass(frozen=True)
class FittedSplit:
    """A preprocessor, its training `rows`, and their features `x` and labels `y`."""

    preprocessor: Preprocessor
    rows: TableRows
    x: Features
    y: NDArray[np.int64]
    # By column index:
    types: dict[int, ColumnType]
    counts: dict[int, CellCounts]
    suspected: dict[int, ColumnType]  # other types that used columns may really have

    def transform(self, rows: TableRows) -> tuple[Features, dict[int, CellCounts]]:
        """Return the features of other `rows`, dense or sparse like `x`, and the counts of special cells."""
        if isinstance(self.x, SparseFeatures):
            return self.preprocessor.transform_sparse(rows)
        return self.preprocessor.transform(rows)


def fit_preprocessor(
    rows: TableRows,
    target: int,
    labels: LabelEncoder,
    types: dict[int, ColumnType],
    encoders: dict[int, Encoder],
    spec: DataFile,
    is_sparse: bool = False,
) -> FittedSplit:
    """Encode the training `rows` with `encoders`, and fit the scaling. `target` is a column index."""
    layout = rows.table.layout
    x: Features
    if is_sparse:
        x, scalings, counts = _scale_sparse(rows, encoders, spec)
    else:
        x, scalings, counts = _scale_dense(rows, encoders, spec)
    features = []
    for index, encoder in encoders.items():
        share = counts[index].missing / len(rows)
        features.append(
            ColumnFeatures(column=index, encoder=encoder, scaling=scalings[index], missing_share=share)
        )
    reading = ReadingOptions(
        saved_as=layout.description,
        file_type=layout.file_type,
        missing=spec.missing,
        encoding=spec.encoding,
        delimiter=spec.delimiter,
        sheet=spec.sheet,
    )
    free_text = [
        layout.names[index] or layout.format_column(index)
        for index in types
        if types[index] is ColumnType.FREE_TEXT
    ]
    preprocessor = Preprocessor(
        reading=reading,
        columns=layout.names,
        target=target,
        labels=labels,
        features=tuple(features),
        free_text=tuple(free_text),
    )
    y, _ = labels.encode(rows.get_column(target), spec.missing)
    return FittedSplit(preprocessor, rows, x, y, types, counts, find_suspected_types(rows, encoders, spec))


def _scale_dense(
    rows: TableRows, encoders: dict[int, Encoder], spec: DataFile
) -> tuple[Matrix, dict[int, Scaling], dict[int, CellCounts]]:
    """Return the scaled features of the training `rows`, and the scalings and cell counts by column."""
    x = np.empty((len(rows), sum(encoder.width for encoder in encoders.values())))
    scalings, counts, start = {}, {}, 0
    for index, encoder in encoders.items():
        # Encode and scale one column at a time, while its values are contiguous in memory.
        if isinstance(encoder, CategoryEncoder) and spec.features == "full":
            feature_indices, counts[index] = encoder.encode_indices(rows.get_column(index), spec.missing)
            scalings[index] = fit_one_hot_scaling(feature_indices, encoder.width, same_step=True)
            block = scalings[index].scale_one_hot(feature_indices)
        else:
            block, counts[index] = _encode_column(rows, index, encoders, spec.missing)
            scalings[index] = fit_scaling(block)
        x[:, start : start + encoder.width] = block
        start += encoder.width
    return x, scalings, counts


def _scale_sparse(
    rows: TableRows, encoders: dict[int, Encoder], spec: DataFile
) -> tuple[SparseFeatures, dict[int, Scaling], dict[int, CellCounts]]:
    blocks, scalings, counts = [], {}, {}
    for index, encoder in encoders.items():
        if isinstance(encoder, CategoryEncoder):
            feature_indices, counts[index] = encoder.encode_indices(rows.get_column(index), spec.missing)
            scalings[index] = fit_one_hot_scaling(
                feature_indices, encoder.width, same_step=spec.features == "full"
            )
            blocks.append(SparseFeatures.from_one_hot(feature_indices, scalings[index]))
        else:
            block, counts[index] = _encode_column(rows, index, encoders, spec.missing)
            scalings[index] = fit_scaling(block)
            blocks.append(SparseFeatures.from_dense(block))
    return SparseFeatures.stack_columns(blocks), scalings, counts
