"""SIGTRON, the SIC model, and the study that compares it with other classifiers.

The public names are imported lazily, so that the command line starts without numba or scikit-learn.
"""

from sigtron_bench.version import __version__ as __version__
lazy from sigtron_bench.datasets.loading import load_data
lazy from sigtron_bench.estimators import (
    FocalClassifier,
    LossClassifier,
    SICClassifier,
    SICClassifierCV,
    SigtronCalibrator,
)
lazy from sigtron_bench.inference.predictor import Predictor as _Predictor
lazy from sigtron_bench.inference.predictor import load_model
lazy from sigtron_bench.inference.saved_model import parse_model as _parse_model
lazy from sigtron_bench.workflows.python_api import fit_model, load_results, run_study

__all__ = [
    "FocalClassifier",
    "LossClassifier",
    "SICClassifier",
    "SICClassifierCV",
    "SigtronCalibrator",
    "fit_model",
    "load_data",
    "load_model",
    "load_results",
    "run_study",
]


def _unpickle_model(text: str) -> _Predictor:
    """Load the `text` of a model.json. Users' pickles name this function, so it must never move."""
    return _Predictor(_parse_model(text, "The pickled model"))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
