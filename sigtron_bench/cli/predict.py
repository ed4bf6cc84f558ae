"""`sigtron-bench predict`."""

import logging
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from sigtron_bench.cli.data_options import make_file_options
from sigtron_bench.cli.help import format_example
from sigtron_bench.cli.run_options import select_set_options
from sigtron_bench.formatting import format_count
lazy from sigtron_bench.files import write_atomically
lazy from sigtron_bench.inference.decision_rules import check_decision_rule, predict_rows
lazy from sigtron_bench.inference.prediction_files import (
    describe_scores,
    is_parquet_name,
    is_predictions_file,
    write_csv_predictions,
    write_parquet_predictions,
)
lazy from sigtron_bench.inference.saved_model import MODEL_NAME, read_model
lazy from sigtron_bench.outputs.guard import check_output_file
lazy from sigtron_bench.preprocessing.new_rows import encode_file

logger = logging.getLogger(__name__)
_PATH = click.Path(path_type=Path)


@click.command(epilog=format_example("predict results/churn-fit new.csv --id customer --out predictions.csv"))
@click.argument("model", type=_PATH)
@click.argument("file", type=_PATH)
@click.option(
    "--out",
    metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A CSV file, or Parquet if the name ends in .parquet. Default: standard output.",
)
@click.option(
    "--id",
    "id_columns",
    metavar="COLUMN",
    multiple=True,
    help="Copy this column into the output. Repeatable.",
)
@click.option(
    "--threshold", metavar="PROBABILITY", type=click.FloatRange(0, 1),
    help="Predict the positive class above this probability. A higher one gives fewer false positives and "
    "a lower recall, and usually a higher precision. Default: the tuned `threshold` of model.json, which is "
    "a score and not a probability.",
)  # fmt: skip
@click.option(
    "--top", metavar="N", type=click.IntRange(1),
    help="Predict the N rows with the highest scores as positive, such as all that you can review.",
)  # fmt: skip
@click.option("--all-probabilities", is_flag=True, help="Add a column probability_LABEL for each class.")
@make_file_options("missing", "format", "encoding", "delimiter", "decimal", "header", "sheet")
def predict(
    model: Path,
    file: Path,
    out: Path | None,
    id_columns: tuple[str, ...],
    threshold: float | None,
    top: int | None,
    all_probabilities: bool,
    **reading_options: Any,
) -> None:
    """Apply the model that `fit` saved to the rows of FILE.

    MODEL is fit's output directory, or the model.json in it. Columns are matched by name. The output has
    a prediction, a score and a probability for each row, in the file's order. If FILE has the target too,
    scores such as recall and precision are printed.
    """
    if out:
        check_output_file(out, (file, model, model / MODEL_NAME), is_predictions_file)
    saved = read_model(model)
    check_decision_rule(saved, threshold, top)
    rows = encode_file(
        saved.preprocessor, file, id_columns, saved.form.compute_scores, **select_set_options(reading_options)
    )
    labels = saved.preprocessor.labels
    predictions = predict_rows(saved, rows.x, threshold, top)
    class_probabilities = saved.predict_probabilities(rows.x) if all_probabilities else None
    # Standard output, a pipe or a device can't be replaced.
    is_replaceable = out and (out.is_file() or not out.exists())
    with (
        write_atomically(out) if out and is_replaceable else nullcontext(out or "-") as path,
        click.open_file(path, "wb") as stream,
    ):
        if out and is_parquet_name(out):
            write_parquet_predictions(stream, predictions, labels, rows.ids, class_probabilities)
        else:
            write_csv_predictions(stream, predictions, labels.classes, rows.ids, class_probabilities)
    for note in (*rows.notes, *predictions.notes):
        logger.log(logging.WARNING if note.is_warning else logging.INFO, note.text)
    if rows.y is not None:
        for sentence in describe_scores(predictions, rows.y, saved.preprocessor):
            logger.info(sentence)
    if out:
        logger.info(f"Wrote {format_count(len(rows.x), 'prediction')} to {out}.")
