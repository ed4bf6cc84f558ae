"""Requests: a model to evaluate on one split, and the outputs to store."""

from typing import NamedTuple

from sigtron_bench.datasets.prepared import CachedDataset
from sigtron_bench.models.base import Model


class OutputOptions(NamedTuple):
    """The outputs to store for a search. The default is only its score on the test rows."""

    row_scores: bool = False  # also the model's predictions for each test row
    log_loss: bool = False  # also the log loss of its probabilities on the inner folds
    fitted_model: bool = False  # in place of a score, so the split needs no test rows


class Request(NamedTuple):
    """A model and a repeat on `dataset`, which is one of the study's or another split of the same rows."""

    dataset: CachedDataset
    model: Model
    repeat: int
    outputs: OutputOptions = OutputOptions()
