"""The remedies for rare classes, which wrap any model: `logistic+weights`, `sic+smote+threshold`."""

from sigtron_bench.models.base import Remedy
from sigtron_bench.models.remedies.builtin import SMOTE, THRESHOLD, UNDERSAMPLE, WEIGHTS

REMEDIES: dict[str, Remedy] = {remedy.name: remedy for remedy in (WEIGHTS, SMOTE, UNDERSAMPLE, THRESHOLD)}
