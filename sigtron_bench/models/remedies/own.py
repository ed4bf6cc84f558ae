"""A user's own resampler: any object with `fit_resample`, such as a sampler of imbalanced-learn."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sigtron_bench.errors import InputError
from sigtron_bench.models.base import Labels, Matrix, Remedy, TrainingRows
from sigtron_bench.models.own import to_sklearn_labels, validate_rows
from sigtron_bench.models.own_probe import probe_code
from sigtron_bench.models.settings import OwnRemedySettings
from sigtron_bench.own_code.evidence import Evidence, Output
from sigtron_bench.own_code.instances import create_instance, seed_global_generators, set_random_states
from sigtron_bench.own_code.snapshot import OwnCode
from sigtron_bench.records import JsonObject


@dataclass(frozen=True)
class OwnSampler(Remedy):
    """One of the config's `[[own_remedies]]`."""

    code: OwnCode
    params: JsonObject

    def get_settings(self) -> JsonObject:
        """Return the remedy's config entry and the fingerprint of its code."""
        return {"sampler": self.code.name, "params": self.params, "source": self.code.fingerprint}

    def get_evidence(self) -> Evidence:
        """Return the evidence by which the store tells versions of the sampler's code apart."""
        return self.code.evidence

    def probe(self) -> Output:
        """Summarize the rows that the sampler makes of fixed rows."""

        def resample(x_train: Matrix, y_train: Labels, x_test: Matrix) -> Any:
            seed_global_generators(0)
            with self.code.activate_imports():
                return self.build(seed=0).fit_resample(x_train, y_train)

        return probe_code(resample, resample)

    def build(self, seed: int) -> Any:
        """Return a new sampler, seeded with `seed`."""
        with self.code.activate_imports():
            sampler = create_instance(self.code.load().target, self.params, seed)
            set_random_states(sampler, seed)
        return sampler

    def transform_rows(self, rows: TrainingRows, seed: int) -> TrainingRows:
        """Resample `rows` with the user's sampler, and validate its result."""
        labels, y = to_sklearn_labels(rows)
        seed_global_generators(seed)
        try:
            with self.code.activate_imports():
                new_x, new_y = self.build(seed).fit_resample(rows.x.copy(), y)
            new_x, new_y = validate_rows(new_x, new_y, rows.x.shape[1], len(labels))
        except Exception as error:
            raise ValueError(
                f"+{self.name} can't resample a fold whose classes have {np.bincount(y).min():,} to "
                f"{np.bincount(y).max():,} rows: {type(error).__name__}: {error}"
            ) from error
        return rows._replace(x=new_x, y=labels[new_y])

    def warm_up(self) -> None:
        """Import the sampler's code by building it once."""
        self.build(seed=0)


def build_own_remedy(entry: OwnRemedySettings) -> OwnSampler:
    """Return the remedy of the config's `entry`, or raise an InputError if it is not a valid sampler."""
    code = entry.code
    remedy = OwnSampler(entry.name, entry.name, code, entry.params)
    try:
        sampler = remedy.build(seed=0)
    except Exception as error:
        raise InputError(
            f"The sampler of the remedy '{entry.name}' can't be built: {type(error).__name__}: {error}"
        ) from error
    if not hasattr(sampler, "fit_resample"):
        raise InputError(f"{code.name} is not a sampler: it needs the method fit_resample.")
    return remedy
