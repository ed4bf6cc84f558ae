"""SIGTRON, the losses made from it, and the measures of imbalance, in plain numpy.

Each function takes a scalar or an array of any shape, and computes in float64. Where it has the arguments `c`
and `c_alpha`, give one of them. `c_alpha` is the magnitude |c_α|.
"""

from sigtron_bench.functions.extended import extended_exp, extended_log
from sigtron_bench.functions.focal import focal_loss, focal_loss_gradient
from sigtron_bench.functions.hyperplane import (
    SkewedHyperplane,
    boundary_fraction,
    separable_midpoint_score,
    skewed_hyperplane,
)
from sigtron_bench.functions.imbalance import class_ratio, scale_class_ratio
from sigtron_bench.functions.losses import logitron_loss, logitron_loss_gradient, sic_loss, sic_loss_gradient
from sigtron_bench.functions.sigmoid import inflection_point, sigtron, sigtron_derivative

__all__ = [
    "SkewedHyperplane",
    "boundary_fraction",
    "class_ratio",
    "extended_exp",
    "extended_log",
    "focal_loss",
    "focal_loss_gradient",
    "inflection_point",
    "logitron_loss",
    "logitron_loss_gradient",
    "scale_class_ratio",
    "separable_midpoint_score",
    "sic_loss",
    "sic_loss_gradient",
    "sigtron",
    "sigtron_derivative",
    "skewed_hyperplane",
]
