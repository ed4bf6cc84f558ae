"""The sentences that open `fit`'s report: the estimate, the selected model, and how the others compare."""

from sigtron_bench.formatting import format_count, format_list, quote_text
from sigtron_bench.inference.model_selection import ModelSelection
from sigtron_bench.inference.report.diagnostics import compute_confusion_matrix, count_untested_rows
from sigtron_bench.inference.saved_model import SavedModel
from sigtron_bench.models.lightgbm import TREES
from sigtron_bench.models.logistic import CONTROL
from sigtron_bench.models.sic import SIC
from sigtron_bench.report.text import labels
from sigtron_bench.report.text.opening import Opening

_PLAIN_NAMES = {CONTROL: "logistic regression", TREES: "gradient boosting"}


def build_fit_opening(selection: ModelSelection, saved: SavedModel) -> Opening:
    """Return the headline on the test result, the paragraphs on the selection, and the warnings."""
    (info,) = selection.table.manifest.datasets.values()
    paragraphs = [
        _describe_estimate(selection),
        " ".join(info.split_reasons),
        _describe_unused_text(saved),
        _describe_selection(selection, saved),
        _compare_trees_with_linear(selection),
        _compare_sic_with_default(selection),
        _describe_methods_without_remedy(selection),
        _describe_unsaved_winner(selection),
        *saved.notes,
    ]
    return Opening(
        _format_headline(selection, saved), [text for text in paragraphs if text], list(saved.warnings)
    )


def describe_method(selection: ModelSelection, method: str) -> str:
    """Return `method` in words, such as "logistic regression with a tuned threshold"."""
    column = selection.table.methods[method]
    if column.grid:
        name = f"the best {column.grid.family_label} model".replace("Focal", "focal-loss")
    else:
        name = (
            _PLAIN_NAMES.get(column.base_name, column.base_name) if column.is_baseline else column.base_name
        )
    remedies = labels.describe_remedies(column)
    return f"{name} with {remedies}" if remedies else name


def _format_headline(selection: ModelSelection, saved: SavedModel) -> str:
    matrix = compute_confusion_matrix(selection.test_predictions)
    correct, sizes = matrix.diagonal(), matrix.sum(axis=1)
    if len(matrix) == 2:
        flagged, positive = int(matrix[:, 0].sum()), saved.preprocessor.describe_class()
        text = f"The model finds {correct[0]:,} of the {sizes[0]:,} rows with {positive}"
        text += f" (recall {correct[0] / max(sizes[0], 1):.0%})"
        if not flagged:
            return f"{text}, since it predicts no row as positive."
        return (
            f"{text}, with {format_count(int(matrix[1, 0]), 'false positive')} among the {sizes[1]:,} other "
            "rows "
            f"(precision {correct[0] / flagged:.0%})."
        )
    worst_label = min(sizes.nonzero()[0], key=lambda label: correct[label] / sizes[label])
    text = f"The model gets {correct.sum():,} of the {sizes.sum():,} rows right."
    if correct.sum() == sizes.sum():
        return text
    return (
        f"{text} Its recall is lowest for {saved.preprocessor.describe_class(int(worst_label))}, "
        f"where it finds {correct[worst_label]:,} of {format_count(int(sizes[worst_label]), 'row')}."
    )


def _describe_test_protocol(selection: ModelSelection) -> str:
    (info,) = selection.table.manifest.datasets.values()
    if info.grouping == "time":
        return (
            "The earliest rows only served for training. Each later row was tested once, by a model that had "
            "seen only earlier ones."
        )
    unseen = "that row's group" if info.grouping == "group" else "it"
    predicate = f"was tested once, by a model that had not seen {unseen}."
    untested = int(count_untested_rows(selection.test_predictions, info).sum())
    if untested:
        return f"{format_count(untested, 'row')} only served for training. Each other row {predicate}"
    return f"Each row {predicate}"


def _describe_unused_text(saved: SavedModel) -> str:
    if not saved.preprocessor.free_text:
        return ""
    return (
        "The model makes no use of the free text in "
        f"{format_list(map(quote_text, saved.preprocessor.free_text), 5)}. "
        "If the words bear on the target, a model that reads text may do far better."
    )


def _describe_estimate(selection: ModelSelection) -> str:
    metric, estimate = selection.table.metric, selection.estimate
    text = (
        f"{_describe_test_protocol(selection)} The {metric.label} is "
        f"{labels.format_score(estimate.value, metric)}, "
        f"with a 95% confidence interval of {labels.format_interval(estimate.low, estimate.high, '.1f')}."
    )
    if metric.name == "balanced_accuracy":
        text += (
            " That is the mean of the classes' recalls, "
            f"and guessing would get {100 / len(set(selection.rows.label)):.0f}%."
        )
    miss_cost = selection.table.manifest.protocol.miss_cost
    if miss_cost:
        text += f" A false positive costs 1, and a false negative {miss_cost:g}."
    return text


def _describe_difference(selection: ModelSelection, method: str, other: str, other_name: str = "") -> str:
    """Return a phrase on the difference of `method` from `other`, which `other_name` may name."""
    gap, sign = selection.estimate_difference(method, other), selection.metric.sign
    relation = f"{labels.format_points(gap.value)} {'ahead of' if sign * gap.value > 0 else 'behind'}"
    low, high = sorted(sign * end for end in (gap.low, gap.high))
    return (
        f"{relation if gap.value else 'level with'} {other_name or describe_method(selection, other)} "
        f"(95% interval {labels.format_interval(low, high, '+.1f')})"
    )


def _describe_selection(selection: ModelSelection, saved: SavedModel) -> str:
    """Return sentences on which method was saved, and by which criterion."""
    text = (
        f"The saved model is {describe_method(selection, saved.method)} ({saved.model}), refitted to all "
        "rows."
    )
    if saved.method == selection.tree_method:
        text += (
            f" It had a lower log loss than {describe_method(selection, selection.leading_method)} in "
            "cross-validation "
            "on those rows."
        )
    elif selection.is_confirmed_by_log_loss:
        text += " It beat logistic regression both on the test rows and by log loss on the training rows."
    elif saved.method != selection.default_method:
        if selection.table.methods[saved.method].family not in (TREES, SIC.name):
            text += f" It is {_describe_difference(selection, saved.method, selection.default_method)}."
        text += " The test rows picked it, so its figures may be a little too good."
    elif selection.differences and not selection.better_methods:
        text += " That is the default, and no other method beat it on the test rows by more than chance."
    split_methods = selection.methods_by_split
    if selection.tree_method and set(split_methods) != {saved.method}:
        text += (
            f" The choice between trees and a linear model was close: the log loss favoured the trees in "
            f"{split_methods.count(selection.tree_method)} of the {len(split_methods)} outer folds. "
            "The figures above are those of each fold's own choice, and are the ones to quote."
        )
    return text


def _find_best_method(selection: ModelSelection, families: set[str]) -> str | None:
    """Return the best method of `families`. One that is significantly better than the default comes first."""
    keys = [key for key in selection.rows.methods if selection.table.methods[key].family in families]
    sign = selection.metric.sign
    return max(
        keys,
        key=lambda key: (key in selection.better_methods, sign * selection.scores[key].value),
        default=None,
    )


def _compare_trees_with_linear(selection: ModelSelection) -> str:
    trees = _find_best_method(selection, {TREES})
    records = [selection.get_model_info(key) for key in selection.rows.methods]
    families = {record.family for record in records if record.can_be_saved and not record.is_nonlinear}
    linear = _find_best_method(selection, families)
    if not (trees and linear):
        return ""
    return f"Gradient boosting is {_describe_difference(selection, trees, linear, 'the best linear model')}."


def _compare_sic_with_default(selection: ModelSelection) -> str:
    best = _find_best_method(selection, {SIC.name})
    if not best:
        return ""
    difference = f"It is {_describe_difference(selection, best, selection.default_method)}."
    intro = "SIC, a linear model with a loss of its own shape for each class,"
    if best not in selection.better_methods:
        return f"{intro} did not help by more than chance. {difference}"
    # If a remedy gives logistic regression a significant lead too, the lead is not due to the loss.
    better_controls = [
        key for key in selection.better_methods if selection.table.methods[key].base_name == CONTROL
    ]
    if better_controls:
        return (
            f"{intro} beat the default. {difference} But so did "
            f"{describe_method(selection, better_controls[0])}."
        )
    return f"{intro} did better than logistic regression. {difference}"


def _describe_methods_without_remedy(selection: ModelSelection) -> str:
    """Return advice on methods that score below the default and were only tried without a remedy.

    A ranking metric needs no such advice, since no threshold changes it.
    """
    columns, default = selection.table.methods, selection.table.methods[selection.default_method]
    remedied = {columns[key].base_name for key in selection.rows.methods if columns[key].remedies}
    behind = [key for key, gap in selection.differences.items() if selection.metric.sign * gap.value < 0]
    methods = [key for key in behind if columns[key].base_name not in remedied]
    if not (methods and selection.metric.label_formula):
        return ""
    return (
        f"The default has {labels.describe_remedies(default)}, unlike "
        f"{format_list(describe_method(selection, key) for key in methods)}. With a rare class, that alone "
        "can put it far "
        f"ahead. To compare like with like, use --model {columns[methods[0]].spec}+{default.remedies[0]}."
    )


def _describe_unsaved_winner(selection: ModelSelection) -> str:
    if not selection.better_methods or selection.better_methods[0] == selection.leading_method:
        return ""
    return (
        f"On the test rows {describe_method(selection, selection.better_methods[0])} wins: it is "
        f"{_describe_difference(selection, selection.better_methods[0], selection.default_method)}. But only "
        "linear models and the built-in trees "
        "can be saved."
    )
