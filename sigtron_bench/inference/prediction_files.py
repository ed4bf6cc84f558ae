"""Write predictions as CSV or Parquet, and summarize their metrics if the true labels are known."""

import csv
import re
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv
lazy from pyarrow import parquet

from sigtron_bench.evaluation.counting import count_predictions, count_ranking
from sigtron_bench.evaluation.metrics import METRICS, compute_metrics
from sigtron_bench.files import escape_cell, write_atomically
from sigtron_bench.formatting import format_count
from sigtron_bench.inference.decision_rules import Predictions
from sigtron_bench.models.base import Labels, Matrix
from sigtron_bench.preprocessing.labels import NO_LABEL, LabelEncoder
from sigtron_bench.preprocessing.preprocessor import Preprocessor
lazy from sigtron_bench.analysis.pooled_predictions import PooledPredictions

HELD_OUT_NAME = "held_out_predictions.csv"
COLUMNS = ("prediction", "score", "probability")
_CLASS_PREFIX = "probability_"
_MAX_HEADER_LENGTH = 2**20  # characters
_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]*\.?[0-9]+")
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def is_predictions_file(path: Path) -> bool:
    """Return whether the file's last columns are those that `predict` writes."""
    try:
        if is_parquet_name(path):
            names = parquet.read_schema(path).names
        else:
            with path.open(encoding="utf-8", newline="") as file:
                names = next(csv.reader(iter(lambda: file.readline(_MAX_HEADER_LENGTH), "")))
    except ValueError, csv.Error, pa.ArrowException, OSError:
        return False
    while names and names[-1].startswith(_CLASS_PREFIX):
        names.pop()
    return tuple(names[-len(COLUMNS) :]) == COLUMNS


def is_parquet_name(path: Path) -> bool:
    """Return whether `path` ends in .parquet, in any letter case."""
    return path.suffix.lower() == ".parquet"


def write_parquet_predictions(
    file: IO[bytes],
    predictions: Predictions,
    labels: LabelEncoder,
    ids: Mapping[str, Sequence[str]],
    class_probabilities: Matrix | None = None,
) -> None:
    """Write the columns of `write_csv_predictions`, with typed labels and unescaped text."""
    label_values = pa.array(np.array(labels.get_values()))
    parquet.write_table(
        _build_table(predictions, label_values, labels.classes, ids, class_probabilities), file
    )


def write_csv_predictions(
    file: IO[bytes],
    predictions: Predictions,
    classes: Sequence[str],
    ids: Mapping[str, Sequence[str]],
    class_probabilities: Matrix | None = None,
) -> None:
    """Write a header and one CSV row per prediction to `file`.

    `ids` maps the names of leading identifier columns to their cells. `class_probabilities`, by row and
    class, adds one trailing column for each of `classes`.
    """
    label_texts = [_escape_formula(name) for name in classes]
    escaped_ids = {name: [_escape_formula(cell) for cell in cells] for name, cells in ids.items()}
    table = _build_table(predictions, pa.array(label_texts), classes, escaped_ids, class_probabilities)
    file.write(
        f"{','.join(_quote_csv_cell(_escape_formula(name)) for name in table.column_names)}\n".encode()
    )
    quoting = "needed" if _NEEDS_QUOTES.search("".join(chain(label_texts, *escaped_ids.values()))) else "none"
    pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style=quoting))


def _build_table(
    predictions: Predictions,
    label_values: pa.Array,
    classes: Sequence[str],
    ids: Mapping[str, Sequence[str]],
    class_probabilities: Matrix | None,
) -> pa.Table:
    names = list(COLUMNS)
    columns = [label_values.take(predictions.labels), predictions.scores, predictions.probabilities]
    if class_probabilities is not None:
        names += [_CLASS_PREFIX + label for label in classes]
        columns += list(class_probabilities.T)
    for index, (name, cells) in enumerate(ids.items()):
        while name in names:
            name += " (id)"
        names.insert(index, name)
        columns.insert(index, pa.array(cells, pa.large_string()))
    return pa.table(columns, names=names)


def write_held_out_predictions(
    output_directory: Path, pooled: PooledPredictions, lines: Labels, classes: Sequence[str]
) -> None:
    """Write the test rows' predictions into `output_directory`, sorted by their line numbers `lines`."""
    assert pooled.split is not None
    order = np.argsort(lines)
    predictions = Predictions(
        pooled.predicted[0, order], pooled.score[0, order], pooled.probability[0, order]
    )
    first_columns = {
        "line": lines[order].astype(str).tolist(),
        "fold": (pooled.split[order] + 1).astype(str).tolist(),
        "label": [classes[label] for label in pooled.label[order]],
    }
    with (
        write_atomically(output_directory / HELD_OUT_NAME) as temporary_path,
        temporary_path.open("wb") as file,
    ):
        write_csv_predictions(file, predictions, classes, first_columns)


def _escape_formula(cell: str) -> str:
    """Escape `cell` so that a spreadsheet doesn't evaluate it. Plain numbers such as -1 stay unchanged."""
    escaped = escape_cell(cell)
    return cell if escaped is cell or _PLAIN_NUMBER.fullmatch(cell) else escaped


def _quote_csv_cell(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def describe_scores(predictions: Predictions, y: Labels, preprocessor: Preprocessor) -> list[str]:
    """Return sentences with the metrics of `predictions` on the rows where `y` is not `NO_LABEL`."""
    is_labelled, classes = y != NO_LABEL, preprocessor.classes
    if not is_labelled.any():
        return []
    counts = count_predictions(y[is_labelled], predictions.labels[None, is_labelled], len(classes))
    ranking = (
        count_ranking(y[is_labelled], predictions.scores[None, is_labelled]) if len(classes) == 2 else None
    )
    values = compute_metrics(METRICS.values(), counts, ranking)
    scores = ", ".join(
        f"{METRICS[name].label} {value:.2f}{METRICS[name].unit}" for name, value in values.items()
    )
    sentences = [f"On the {format_count(int(is_labelled.sum()), 'row')} with a label: {scores}."]
    if len(classes) == 2:
        is_positive, is_flagged = y[is_labelled] == 0, predictions.labels[is_labelled] == 0
        true_positives = int((is_flagged & is_positive).sum())
        false_positives = int((is_flagged & ~is_positive).sum())
        sentences.insert(
            0,
            f"The model finds {true_positives:,} of the {format_count(int(is_positive.sum()), 'row')} with "
            f"{preprocessor.describe_class()}, with {format_count(false_positives, 'false positive')} among "
            "the "
            f"{format_count(int((~is_positive).sum()), 'other row')}.",
        )
    return sentences
