"""Read and write `model.json`, a versioned format of plain data. See docs/reference/formats.md."""

import json
import logging
import re
from itertools import count
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Discriminator, Field, FiniteFloat, NonNegativeInt, Tag, ValidationError, model_validator

from sigtron_bench.errors import InputError
from sigtron_bench.evaluation.calibration import Platt, Softmax, StrictNumber
from sigtron_bench.evaluation.score import Estimate
from sigtron_bench.evaluation.tasks import SINGLE_CLASS_SCORE
from sigtron_bench.files import write_atomically
from sigtron_bench.migrations.saved_models import upgrade_saved_model
from sigtron_bench.models.base import Matrix
from sigtron_bench.models.registry import AnySavedForm
from sigtron_bench.preprocessing.preprocessor import Preprocessor
from sigtron_bench.records import Record, check_version, describe_validation_error

logger = logging.getLogger(__name__)
MODEL_NAME = "model.json"
FORMAT_VERSION = 4
# JSON strings contain no raw line break, so this pattern never matches inside a string.
_LIST_OF_NUMBERS = re.compile(r"\[\n[-+.\de, \n]+\]")


class ColumnEffect(Record):
    """The permutation importance of an input column, and the partial dependence on its `values`."""

    column: str
    importance: Annotated[float, Field(ge=0, le=1)]  # a share of the total over all columns
    part: str | None  # the date part that `values` refer to, such as "weekday"
    ordered: int  # the number of leading `values` that lie on an ordered scale
    values: tuple[FiniteFloat | str, ...]
    probabilities: tuple[tuple[FiniteFloat, ...], ...]  # by value and class
    left_out: NonNegativeInt = 0  # the number of categories that `values` omits


def _get_calibration_tag(curve: object) -> str:
    """Return pydantic's discriminator, so that validation errors refer to the stored curve's type."""
    is_softmax = "weights" in curve if isinstance(curve, dict) else isinstance(curve, Softmax)
    return "Softmax" if is_softmax else "Platt"


class SavedModel(Record):
    """A fitted classifier with its preprocessor, its calibration and its estimated metrics."""

    model: str  # the spec, such as sic:7/8,8/7+threshold
    method: str  # its column in the run's tables, such as sic+threshold_cv
    estimate: dict[str, Estimate]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    fingerprint: str  # of the dataset on which `estimate` was measured
    form: AnySavedForm  # its fields are top-level keys in the file
    threshold: StrictNumber | None  # with two classes, the score above which a row is positive
    calibration: Annotated[
        Annotated[Platt, Tag("Platt")] | Annotated[Softmax, Tag("Softmax")],
        Discriminator(_get_calibration_tag),
    ]
    preprocessor: Preprocessor
    explanation: tuple[ColumnEffect, ...] = ()
    # With two classes: for each class, ascending, evenly spaced quantiles of its training rows' scores.
    training_scores: tuple[tuple[StrictNumber, ...], ...] = ()

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        class_count = len(self.preprocessor.classes)
        self.form.check_sizes(len(self.preprocessor.feature_names), 1 if class_count == 2 else class_count)
        if self.calibration.class_count != class_count or (self.threshold is None) == (class_count == 2):
            raise ValueError("the threshold or the calibration doesn't match the classes")
        if any(label >= class_count for label in self.calibration.uncalibrated):
            raise ValueError("the calibration names a class that the model lacks")
        if len(self.training_scores) not in (0, 2) or not all(self.training_scores):
            raise ValueError("the training scores don't match the classes")
        for effect in self.explanation:
            if [len(point) for point in effect.probabilities] != [class_count] * len(effect.values):
                raise ValueError("the explanation doesn't match the classes")
        return self

    def predict_probabilities(self, scores: Matrix) -> Matrix:
        """Return calibrated probabilities by row and class. Of two classes, column 0 is the positive one.

        `scores` are the output of `form`.
        """
        if isinstance(self.calibration, Softmax):
            return self.calibration.predict_probabilities(scores)
        positive = self.calibration.predict_probabilities(scores[:, 0])
        return np.column_stack([positive, 1 - positive])

    def compute_probability_range(self) -> tuple[float, float]:
        """Return the minimum and maximum probability of the positive class over the training rows.

        Without `training_scores`, return the limits of the calibration curve.
        """
        scores = (
            np.hstack(self.training_scores)
            if self.training_scores
            else np.array([-SINGLE_CLASS_SCORE, SINGLE_CLASS_SCORE])
        )
        probabilities = self.calibration.predict_probabilities(scores)
        return float(probabilities.min()), float(probabilities.max())

    def can_reach_threshold(self, threshold: float, recall: float, specificity: float) -> bool:
        """Return whether the probability `threshold` gives at least half of `recall` and `specificity`.

        The test uses this model's training rows. `recall` and `specificity` were measured with the outer
        folds' models, whose calibration curves may be higher or lower.
        """
        lowest, highest = self.compute_probability_range()
        if not lowest <= threshold < highest:
            return False
        if not self.training_scores:
            return True
        positives, negatives = (
            self.calibration.predict_probabilities(np.array(quantiles)) for quantiles in self.training_scores
        )
        train_recall, train_specificity = (positives > threshold).mean(), (negatives <= threshold).mean()
        return bool(train_recall >= recall / 2 and train_specificity >= specificity / 2)

    def to_text(self) -> str:
        """Return the content of `model.json`, with each list of numbers on one line."""
        content = self.model_dump(mode="json")
        form = content.pop("form")
        text = json.dumps({"format_version": FORMAT_VERSION, **content, **form}, indent=1, ensure_ascii=False)
        return _LIST_OF_NUMBERS.sub(lambda match: "".join(match[0].split()), text) + "\n"


def write_model(directory: Path, saved: SavedModel) -> None:
    """Write `model.json` into `directory`, and archive a different model that is already there.

    The old file is replaced only after both files are written, so a full disk leaves it intact.
    """
    path, content = directory / MODEL_NAME, saved.to_text().encode()
    earlier = path.read_bytes() if path.is_file() else content
    with write_atomically(path) as temporary_path:
        temporary_path.write_bytes(content)
        if earlier != content:
            _archive_earlier_model(directory, earlier)


def _archive_earlier_model(directory: Path, content: bytes) -> None:
    """Write `content` to the first model-earlier-N.json that is absent or has the same content."""
    paths = (directory / f"model-earlier-{number}.json" for number in count(1))
    archive_path = next(path for path in paths if not path.exists() or path.read_bytes() == content)
    with write_atomically(archive_path) as temporary_path:
        temporary_path.write_bytes(content)
    logger.warning(f"{directory} had another model, which is now {archive_path.name}. `predict` accepts it.")


def read_model(location: Path) -> SavedModel:
    """Read the model at `location`, which is a model's file or a directory with a model.json."""
    path = location / MODEL_NAME if location.is_dir() else location
    if not path.is_file():
        raise InputError(f"There is no {path}. `sigtron-bench fit` writes a {MODEL_NAME} into its directory.")
    return parse_model(path.read_bytes(), path)


def parse_model(text: bytes | str, path: Path | str) -> SavedModel:
    """Parse the `text` of a model.json in any released format. `path` names it in error messages."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is not a {MODEL_NAME}: {error}.") from error
    if isinstance(content, dict) and "planned" in content:
        raise InputError(
            f"{path} describes a run. The model is the {MODEL_NAME} that `fit` writes beside it."
        )
    version = content.get("format_version") if isinstance(content, dict) else None
    content = upgrade_saved_model(content, check_version(version, FORMAT_VERSION, path))
    if not isinstance(content.get("kind"), str):
        raise InputError(f"{path} is damaged: it lacks 'kind'.")
    try:
        return SavedModel.model_validate(content | {"form": content})
    except ValidationError as error:
        problem = describe_validation_error(error).replace(f"'form.{content['kind']}.", "'")
        problem = re.sub(r"'calibration\.(Platt|Softmax)", "'calibration", problem)
        raise InputError(f"{path} is damaged: {problem}.") from error
