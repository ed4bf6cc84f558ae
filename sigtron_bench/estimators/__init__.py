"""scikit-learn estimators on our solver. Users' pickles name these modules, so they must not move."""

from sigtron_bench.estimators.calibrator import SigtronCalibrator
from sigtron_bench.estimators.focal import FocalClassifier
from sigtron_bench.estimators.own_loss import LossClassifier
from sigtron_bench.estimators.sic import SICClassifier
from sigtron_bench.estimators.sic_cv import SICClassifierCV

__all__ = ["FocalClassifier", "LossClassifier", "SICClassifier", "SICClassifierCV", "SigtronCalibrator"]
