"""`load_model` and `Predictor`: apply a saved model to new rows from Python."""

import os
import warnings
from collections.abc import Iterable
from functools import partial
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
from numpy.typing import NDArray
lazy import pandas as pd

from sigtron_bench.errors import InputError, translate_stored_text, use_python_option_names
from sigtron_bench.files import write_text
from sigtron_bench.formatting import format_list, quote_text
from sigtron_bench.inference.decision_rules import check_decision_rule, predict_rows
from sigtron_bench.inference.saved_model import MODEL_NAME, SavedModel, read_model, write_model
from sigtron_bench.models.base import Matrix
from sigtron_bench.outputs.guard import check_output_file
from sigtron_bench.outputs.signatures import has_signature
from sigtron_bench.preprocessing.labels import LabelEncoder, LabelValue, infer_label_values
from sigtron_bench.preprocessing.matching import KeyMatcher
from sigtron_bench.preprocessing.new_rows import encode_file, encode_frame
from sigtron_bench.preprocessing.notes import Note
from sigtron_bench.readers.normalization import ValueNormalizer
lazy from sigtron_bench.inference.sklearn_model import FittedClassifier

type Rows = pd.DataFrame | str | PathLike[str]


class Predictor:
    """The model that `sigtron-bench fit` saved.

    Each method that predicts takes the path of a file, which is read as `sigtron-bench predict` reads it, or
    a DataFrame of raw columns. It also takes that command's option `missing`, and with a path `format`,
    `encoding`, `delimiter`, `decimal`, `header` and `sheet`. Its notes are raised as warnings.

    Attributes
    ----------
    classes_ : the labels. Of two, the second is the positive one, so they need not be sorted. They have the
        type of the training labels. From a text file they are booleans or numbers if all are written so.
    """

    def __init__(self, saved: SavedModel) -> None:
        self._saved = saved
        self._labels = _to_array(saved.preprocessor.labels.get_values())
        self.classes_ = self._labels[::-1] if len(self._labels) == 2 else self._labels

    @property
    def estimate(self) -> dict[str, dict[str, float]]:
        """The expected value of each metric on new rows: `value`, and a 95% interval `low` to `high`."""
        return {metric: estimate.model_dump() for metric, estimate in self._saved.estimate.items()}

    @property
    def warnings(self) -> list[str]:
        """The reasons to doubt `estimate`, such as signs of leakage."""
        with use_python_option_names():
            return [translate_stored_text(warning) for warning in self._saved.warnings]

    @property
    def score_threshold(self) -> float | None:
        """The value of `decision_function` above which a row is positive. None with over two classes."""
        return self._saved.threshold

    def predict(
        self, frame: Rows, *, threshold: float | None = None, top: int | None = None, **options: Any
    ) -> NDArray[Any]:
        """Return each row's predicted label, which need not be the most probable class.

        Parameters
        ----------
        frame : a DataFrame, or a file's path.
        threshold : predict the positive class above this probability, and not by the tuned threshold.
        top : predict the positive class for this number of rows with the highest scores.

        Examples
        --------
        >>> to_review = new[model.predict(new, top=200) == model.classes_[1]]  # doctest: +SKIP
        """
        with use_python_option_names():
            check_decision_rule(self._saved, threshold, top)
        scores = self._compute_scores(frame, options)
        with use_python_option_names():
            predictions = predict_rows(self._saved, scores, threshold, top)
        _warn_of_notes(predictions.notes, stacklevel=3)
        return self._labels[predictions.labels]

    def decision_function(self, frame: Rows, **options: Any) -> Matrix:
        """Return the scores of the rows of `frame`: of the positive class of two, or else of each class."""
        scores = self._compute_scores(frame, options)
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_proba(self, frame: Rows, **options: Any) -> Matrix:
        """Return the probabilities of the rows of `frame`, with columns in the order of `classes_`."""
        probabilities = self._saved.predict_probabilities(self._compute_scores(frame, options))
        return probabilities[:, [1, 0]] if len(self.classes_) == 2 else probabilities

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the model for `load_model` and `sigtron-bench predict`, and return the file's path.

        Parameters
        ----------
        path : the file to write, or a directory to write `model.json` into, where an earlier model is
            archived. An existing file is replaced only if it is empty or a model.

        Examples
        --------
        >>> model.save("churn.json")  # doctest: +SKIP
        """
        destination = Path(path).expanduser()
        if destination.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            check_output_file(destination / MODEL_NAME)
            write_model(destination, self._saved)
            return destination / MODEL_NAME
        check_output_file(destination, is_own_file=partial(has_signature, name=MODEL_NAME))
        write_text(destination, self._saved.to_text())
        return destination

    def to_sklearn(self, labels: Iterable[Any] | None = None) -> FittedClassifier:
        """Return a fitted scikit-learn classifier, for scorers, `permutation_importance` and displays.

        Its `classes_` are sorted, as scikit-learn's tools assume.

        Parameters
        ----------
        labels : your target column, or its values, which then become the `classes_`. By default those are
            the training labels.

        Examples
        --------
        >>> get_scorer("roc_auc")(model.to_sklearn(), new, new["churned"])  # doctest: +SKIP
        """
        encoder = self._saved.preprocessor.labels
        if labels is not None:
            names = _match_user_labels(encoder, labels)
        elif not encoder.values and isinstance(infer_label_values(encoder.classes)[0], bool):
            names = _to_array(infer_label_values(encoder.classes))  # formats 1 to 3 predict these as text
        else:
            names = self._labels
        return FittedClassifier(self, names[::-1] if len(names) == 2 else names)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the text of `model.json`, which every later release can read."""
        # An import statement would form a cycle with the package's `__init__.py`.
        return resolve_name("sigtron_bench:_unpickle_model"), (self._saved.to_text(),)

    def __repr__(self) -> str:
        return f"<Predictor {self._saved.model} for {self.classes_.tolist()}>"

    def _compute_scores(self, frame: Rows, options: dict[str, Any]) -> Matrix:
        saved = self._saved
        with use_python_option_names():
            if isinstance(frame, str | PathLike):
                rows = encode_file(saved.preprocessor, frame, (), saved.form.compute_scores, None, **options)
                scores: Matrix = rows.x
            else:
                file_options = [name for name in options if name != "missing"]
                if file_options:
                    raise InputError(f"The option `{file_options[0]}` needs a file's path, not a DataFrame.")
                rows = encode_frame(saved.preprocessor, frame, **options)
                scores = saved.form.compute_scores(rows.x)
        _warn_of_notes(rows.notes, stacklevel=4)
        return scores


def _warn_of_notes(notes: Iterable[Note], stacklevel: int) -> None:
    for note in notes:
        warnings.warn(note.text, stacklevel=stacklevel)


def _to_array(labels: tuple[LabelValue, ...]) -> NDArray[Any]:
    return np.array(labels, object if isinstance(labels[0], str) else None)


def _match_user_labels(encoder: LabelEncoder, labels: Iterable[Any]) -> NDArray[Any]:
    """Return, for each class of `encoder`, the single value in `labels` that denotes it."""
    vocabulary, matcher = ValueNormalizer((), encoder.as_written), KeyMatcher(encoder.index_by_key)
    matches_by_class: list[list[Any]] = [[] for _ in encoder.classes]
    for label in dict.fromkeys(labels):
        key = matcher.find(vocabulary.get_key(str(label)) or "")
        if key is not None:
            matches_by_class[encoder.index_by_key[key]].append(label)
    for name, matches in zip(encoder.classes, matches_by_class, strict=True):
        if len(matches) != 1:
            description = format_list(quote_text(str(label)) for label in matches) or "none"
            raise InputError(
                f"`labels` needs one value for the class {quote_text(name)}, and has {description}."
            )
    return _to_array(tuple(matches[0] for matches in matches_by_class))


def load_model(path: str | PathLike[str]) -> Predictor:
    """Load the model that `sigtron-bench fit` saved. Loading executes no code from the file.

    Parameters
    ----------
    path : the output directory of `fit`, or the path of a model.json.

    Raises
    ------
    ValueError : if the file is missing, damaged, or from a later release.

    Examples
    --------
    >>> load_model("results/churn-fit").predict("new.csv")  # doctest: +SKIP
    """
    return Predictor(read_model(Path(path).expanduser()))
