"""The tables of `fit`'s page."""

import numpy as np

from sigtron_bench.analysis.pooled_predictions import PooledPredictions
from sigtron_bench.formatting import format_count
from sigtron_bench.inference.model_selection import ModelSelection
from sigtron_bench.inference.report import figure_labels
from sigtron_bench.inference.report.diagnostics import compute_confusion_matrix, tabulate_thresholds
from sigtron_bench.inference.saved_model import SavedModel
from sigtron_bench.models.base import Matrix
from sigtron_bench.report.tables.text_table import Cell, Row, TextTable, build_number_cell, drop_empty_columns
from sigtron_bench.report.text import labels

_MAX_COEFFICIENT_COUNT = 12
_MAX_CLASS_COLUMNS = 8


def _make_count_cell(amount: int) -> Cell:
    return Cell(f"{amount:,}", int(amount))


def _make_share_cell(count: int, total: int) -> Cell:
    return Cell(f"{count / total:.1%}", float(count / total)) if total else Cell("")


def _make_positive_count_cells(rows: PooledPredictions) -> Row:
    """Return the cells of one method's true and false positives, or no cells for over two classes."""
    if rows.class_count > 2:
        return []
    (true_positives, _), (false_positives, _) = compute_confusion_matrix(rows)
    return [_make_count_cell(true_positives), _make_count_cell(false_positives)]


def build_methods_table(selection: ModelSelection, saved: SavedModel) -> TextTable:
    """Return the table of all methods' test scores, best first, with the saved model's estimate in bold."""
    rows, metric = selection.rows, selection.table.metric
    is_estimate_of_saved = set(selection.methods_by_split) == {saved.method}
    body = []
    for key in sorted(rows.methods, key=lambda key: -metric.sign * selection.scores[key].value):
        column, gap = selection.table.methods[key], selection.differences.get(key)
        name = f"{labels.format_method(column)} ★" if key == saved.method else labels.format_method(column)
        score = build_number_cell(
            selection.scores[key].value, best=key == saved.method and is_estimate_of_saved
        )
        difference = Cell("default", 0)
        if gap:
            difference = Cell(
                labels.format_interval(gap.low, gap.high, "+.1f"), gap.value, key in selection.better_methods
            )
        counts = _make_positive_count_cells(rows.select_methods([key]))
        body.append([Cell(name, detail=labels.describe_method(column)), score, difference, *counts])
    header = ["Method", labels.capitalize_first(metric.label), "Difference from default"]
    if rows.class_count == 2:
        header += ["True positives", "False positives"]

    note, lower_rows = "★ marks the saved method. ", []
    if not is_estimate_of_saved:
        estimate = build_number_cell(selection.estimate.value, best=True)
        name_cell = Cell("each fold's own choice", best=True)
        lower_rows = [
            [name_cell, estimate, Cell(""), *_make_positive_count_cells(selection.test_predictions)]
        ]
        note += "Quote the last line, which allows for mistakes in choosing it. "
    note += "A rival of the default is chosen by the test rows"
    if selection.tree_method:
        note += ", except that the trees can also win by their log loss on the training rows"
    note += ". The differences are paired, and have simultaneous 95% confidence intervals."
    return TextTable(f"The methods on all {len(rows.label):,} tested rows", header, body, [note], lower_rows)


def build_confusion_table(selection: ModelSelection, saved: SavedModel) -> TextTable:
    """Return the confusion matrix. With many classes, it has only each class's most frequent error."""
    matrix, classes = compute_confusion_matrix(selection.test_predictions), saved.preprocessor.classes
    is_narrow, body = len(classes) <= _MAX_CLASS_COLUMNS, []
    for label, (name, counts) in enumerate(zip(classes, matrix, strict=True)):
        errors = np.where(np.arange(len(classes)) == label, 0, counts)
        top_error = f"{classes[errors.argmax()]} ({errors.max():,})" if errors.any() else ""
        cells = [*map(_make_count_cell, counts)] if is_narrow else [Cell(top_error)]
        body.append(
            [
                Cell(name),
                _make_count_cell(counts.sum()),
                *cells,
                _make_share_cell(counts[label], counts.sum()),
            ]
        )
    class_headers = [f"Predicted '{name}'" for name in classes] if is_narrow else ["Most often mistaken for"]
    return drop_empty_columns(
        TextTable(
            "Confusion matrix of the tested rows", ["True class", "Rows", *class_headers, "Recall"], body
        )
    )


def build_thresholds_table(selection: ModelSelection, saved: SavedModel) -> TextTable:
    """Return the table of recall and precision at probability thresholds that `saved` can reach."""
    (tp, fn), (fp, tn) = compute_confusion_matrix(selection.test_predictions)
    positives, negatives = tp + fn, fp + tn

    def make_row(name: Cell, true_positives: int, false_positives: int) -> Row:
        flagged = _make_share_cell(true_positives + false_positives, positives + negatives)
        recall, precision = (
            _make_share_cell(true_positives, positives),
            _make_share_cell(true_positives, true_positives + false_positives),
        )
        return [
            name,
            flagged,
            _make_count_cell(true_positives),
            recall,
            _make_count_cell(false_positives),
            precision,
        ]

    rows_by_recall: dict[int, Row] = {}
    has_unreachable = False
    for threshold, true_positives, false_positives in tabulate_thresholds(
        selection.test_predictions
    ).itertuples(index=False):
        if saved.can_reach_threshold(
            threshold, true_positives / positives, 1 - false_positives / max(negatives, 1)
        ):
            name = Cell(np.format_float_positional(threshold), threshold)
            rows_by_recall.setdefault(true_positives, make_row(name, true_positives, false_positives))
        else:
            has_unreachable = True
    tuned_probability = saved.calibration.predict_probabilities(np.array([saved.threshold]))[0]
    header = ["--threshold", "Rows flagged", "True positives", "Recall", "False positives", "Precision"]
    notes = [
        f"The saved model's own threshold is a probability of {tuned_probability:.3g}. In model.json and "
        "scores.csv, "
        "threshold is a score and not a probability: here "
        f"{labels.format_number(saved.threshold or 0, '.3g')}. "
        "In the test each fold tuned its own threshold, which gives the last line. "
        "A threshold that you pick from this table is picked by the test rows."
    ]
    if has_unreachable:
        lowest, highest = saved.compute_probability_range()
        notes.append(
            "Thresholds that the saved model reaches hardly or never are left out. "
            f"Its probabilities run from {lowest:.3g} to {highest:.3g}."
        )
    title = "Predicting a row as positive above a given probability"
    return TextTable(
        title, header, list(rows_by_recall.values()), notes, [make_row(Cell("as tuned", best=True), tp, fp)]
    )


def describe_dependence_plots(saved: SavedModel) -> list[str]:
    """Return the caption lines that spell out what the partial dependence plots truncate or omit."""
    lines = []
    effects = [effect for effect in saved.explanation if effect.values]
    for index, effect in enumerate(effects):
        pairs = zip(figure_labels.format_tick_labels(effect), effect.values, strict=True)
        remarks = [f"{name} is {value}." for name, value in pairs if isinstance(value, str) and name != value]
        if effect.left_out:
            remarks.append(
                "It shows the most frequent categories and those that move the risk most, "
                f"and leaves out {format_count(effect.left_out, 'other')}."
            )
        title = figure_labels.format_full_title(effect)
        if remarks or not figure_labels.format_panel_title(index, effect).endswith(title):
            lines.append(" ".join([figure_labels.format_panel_letter(index), f"{title}.", *remarks]))
    for label, name in enumerate(saved.preprocessor.classes):
        if figure_labels.format_class_name(saved, label) == f"class {label + 1}":
            lines.append(f"Class {label + 1} is {name}.")
    return lines


def build_importance_table(saved: SavedModel) -> TextTable:
    """Return the table of coefficients of a linear model, or else that of permutation importances."""
    weights = saved.form.get_weights()
    if weights is not None:
        return _build_coefficients_table(saved, weights)
    body = [
        [Cell(effect.column), Cell(f"{effect.importance:.1%}", effect.importance)]
        for effect in saved.explanation
    ]
    notes = [
        "A column's importance is how far the predicted probabilities move when its values are shuffled "
        "among the training rows, as a share of that for all columns. "
        "Related columns share their importance. It shows what the model relies on, and not what causes what."
    ]
    return TextTable("Permutation importance of your columns", ["Column", "Importance"], body, notes)


def _build_coefficients_table(saved: SavedModel, weights: Matrix) -> TextTable:
    """Return the table of the largest absolute `weights`, per standard deviation of their features."""
    weights = weights * saved.preprocessor.compute_feature_deviations()
    names, body = saved.preprocessor.feature_names, []
    for flat_index in np.argsort(-np.abs(weights), axis=None, kind="stable")[:_MAX_COEFFICIENT_COUNT]:
        label, feature_index = divmod(int(flat_index), len(names))
        weight = weights[label, feature_index]
        effect = f"{saved.preprocessor.describe_class(label)} is {'more' if weight > 0 else 'less'} likely"
        body.append(
            [
                Cell(names[feature_index]),
                Cell(effect),
                build_number_cell(weight, labels.format_signed(weight)),
            ]
        )
    notes = [
        "A coefficient is the change in a row's score when the feature rises by one standard deviation. "
        "It shows what the model relies on, and not what causes what."
    ]
    header = ["Feature", "Higher or present means", "Coefficient"]
    return TextTable("The largest coefficients", header, body, notes, text_columns=2)
