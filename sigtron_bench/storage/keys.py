"""The content keys under which scores are stored. A score is never looked up by its names alone."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sigtron_bench.datasets.info import DatasetInfo
from sigtron_bench.datasets.prepared import CachedDataset
from sigtron_bench.records import hash_json
from sigtron_bench.storage.manifest import Level, Manifest

AVERAGE_PRECISION = "average_precision"
# The average precision of label 0, a metric that upgraded runs may have and select by.
FIRST_CLASS_PRECISION = "average_precision_first_class"


class Key(NamedTuple):
    """The primary key of a score in the store."""

    data: str
    model: str
    repeat: int


class Keys:
    """The keys of a run's datasets and models, by name. What they hash must never change."""

    def __init__(self, manifest: Manifest, versions: Mapping[str, int] = frozendict()) -> None:
        """Hash `manifest`.

        `versions`, by model, distinguishes own code with one key but different evidence.
        """
        protocol = manifest.protocol.to_json()
        self._protocol, self._options = manifest.protocol, manifest.protocol.get_non_default_options()
        # At each level of a sweep a dataset has the key that a plain run would give those rows.
        manifest_and_levels: list[Manifest | Level] = [
            manifest,
            *(manifest.sweep.levels if manifest.sweep else ()),
        ]
        self._known_fingerprints = {
            (name, info.fingerprint) for part in manifest_and_levels for name, info in part.datasets.items()
        }
        self.datasets = {name: self.hash_dataset(name, info) for name, info in manifest.datasets.items()}
        self.models = {}
        for name, model in manifest.models.items():
            uses: Any = model.settings.get("uses", [])
            parts = [name, model.settings, [protocol[key] for key in uses], *model.remedies]
            if model.remedy_settings:
                parts.append(model.remedy_settings)
            self.models[name] = hash_json(parts)
            if versions.get(name):
                self.models[name] += f"-{versions[name]}"
        self.guided_on = {name: model.guided_on for name, model in manifest.models.items() if model.guided_on}

    def get_guided_key(self, model: str) -> str:
        """Return the key of the guided search of `model`. `models` has the key of the exhaustive search."""
        return hash_json([self.models[model], "guided"])

    def get_model_key(self, dataset: str, model: str) -> str:
        """Return the key of `model` for the kind of search that the run requests on `dataset`."""
        return self.get_guided_key(model) if dataset in self.guided_on.get(model, ()) else self.models[model]

    def get_score_key(self, dataset: str, model: str, repeat: int) -> Key:
        """Return the key of the score of `model` on `dataset` in `repeat`."""
        return Key(self.datasets[dataset], self.get_model_key(dataset, model), repeat)

    def get_data_key(self, dataset: CachedDataset) -> str:
        """Return the key of `dataset`: one of the run's datasets or another split of the same rows."""
        if (dataset.name, dataset.info.fingerprint) in self._known_fingerprints:
            return self.hash_dataset(dataset.name, dataset.info)
        return hash_json([self.datasets[dataset.name], dataset.info.fingerprint])

    def hash_dataset(self, name: str, info: DatasetInfo) -> str:
        """Hash a dataset's name and rows with the parts of the protocol that every model depends on."""
        protocol, select_by = self._protocol, self._protocol.select_by
        # In a key, "average_precision" always means that of label 0.
        if select_by == FIRST_CLASS_PRECISION:
            select_by = AVERAGE_PRECISION
        elif select_by == AVERAGE_PRECISION and info.positive_label:
            select_by += " of label 1"
        shared = [protocol.seed, protocol.folds, select_by, protocol.numerics]
        return hash_json([name, info.fingerprint, [*shared, self._options] if self._options else shared])
