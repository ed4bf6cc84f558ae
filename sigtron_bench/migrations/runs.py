"""Upgrade `run.json` and `scores.csv` from formats 1 to 5."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from sigtron_bench.datasets.info import DatasetInfo
from sigtron_bench.errors import InputError
from sigtron_bench.evaluation.metrics import METRICS
from sigtron_bench.models.registry import GRIDS
from sigtron_bench.models.spec import format_remedy_suffix
from sigtron_bench.records import check_version, describe_validation_error
from sigtron_bench.storage.keys import AVERAGE_PRECISION, FIRST_CLASS_PRECISION
from sigtron_bench.storage.manifest import FORMAT_VERSION, Level, Manifest, MetricInfo, ModelInfo

FORMAT_1_METRICS = ("accuracy", "balanced_accuracy", "macro_f1", "mcc", "roc_auc", "average_precision")
FORMAT_2_ADDED_COLUMNS = ("threshold", "tp", "fp", "fn", "tn")
_FORMAT_3_GRIDS = ("sic", "focal")
_FORMAT_3_SAVABLE_FAMILIES = (*_FORMAT_3_GRIDS, "lbfgs", "liblinear", "lightgbm")
_FIRST_CLASS_METRIC = MetricInfo(
    name=FIRST_CLASS_PRECISION, label="average precision of the first class", needs_two_classes=True
)


def parse_manifest(text: bytes | str, path: Path) -> Manifest:
    """Parse the `text` of a run.json of any released format. `path` names the file in error messages."""
    try:
        content = json.loads(text)
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}.") from error
    stored_version = content.get("format_version") if isinstance(content, dict) else None
    version = check_version(stored_version, FORMAT_VERSION, path)
    if version == 1:
        content |= _build_format_2_fields()
    try:
        manifest = Manifest.model_validate(content)
    except ValidationError as error:
        raise InputError(f"{path} is damaged: {describe_validation_error(error)}.") from error
    if version < 4:
        manifest = _add_model_properties(manifest)
    if version < 6:
        manifest = _add_first_class_metric(_add_basic_features(manifest))
    return manifest


def upgrade_scores(scores: pd.DataFrame, manifest: Manifest, manifest_path: Path) -> pd.DataFrame:
    """Return the table of a scores.csv in the current format.

    `manifest` is the upgraded content of the run.json at `manifest_path`, whose version covers both files.
    """
    version = json.loads(manifest_path.read_bytes())["format_version"]
    added_columns = [name for name in (*FORMAT_2_ADDED_COLUMNS, "fit_seconds") if name not in scores]
    scores = scores.assign(**dict.fromkeys(added_columns, float("nan")))
    affected_datasets = list_datasets_counting_label_1(manifest)
    if version >= 6 or not affected_datasets or AVERAGE_PRECISION not in scores:
        return scores
    stored_values = scores[AVERAGE_PRECISION]
    valid_values = stored_values.mask(scores["dataset"].isin(affected_datasets))
    return scores.assign(**{FIRST_CLASS_PRECISION: stored_values, AVERAGE_PRECISION: valid_values})


def list_datasets_counting_label_1(manifest: Manifest) -> list[str]:
    """Return the datasets whose average precision described the other class before format 6."""
    return [name for name, info in manifest.datasets.items() if info.positive_label]


def _build_format_2_fields() -> dict[str, Any]:
    """Return the `families` and `metrics` that a manifest of format 1 implies."""
    families = {name: {"label": GRIDS[name].label, "axes": GRIDS[name].axes} for name in _FORMAT_3_GRIDS}
    return {
        "families": families,
        "metrics": [MetricInfo.from_metric(METRICS[name]) for name in FORMAT_1_METRICS],
    }


def _add_model_properties(manifest: Manifest) -> Manifest:
    """Add the fields of format 4, which earlier formats imply by each model's name and family."""
    families = dict(manifest.families)
    for name in families.keys() & _FORMAT_3_GRIDS:
        families[name] = families[name].model_copy(update={"logistic": GRIDS[name].logistic_values})
    models = {name: _infer_model_properties(name, model) for name, model in manifest.models.items()}
    return manifest.replace(models=models, families=families)


def _infer_model_properties(name: str, model: ModelInfo) -> ModelInfo:
    plain_name = name.removesuffix(format_remedy_suffix(model.remedies))
    properties: dict[str, Any] = {
        "can_be_saved": model.family in _FORMAT_3_SAVABLE_FAMILIES,
        "is_nonlinear": model.family in ("libsvm", "lightgbm"),
    }
    if model.family == "own":
        properties["own_name"] = plain_name
    elif model.family in _FORMAT_3_GRIDS:
        properties["grid_values"] = tuple(plain_name.partition(":")[2].split(","))
    return model.model_copy(update=properties)


def _add_basic_features(manifest: Manifest) -> Manifest:
    """Set `features` in each `read_with` that lacks it. Before format 6, the default was "basic"."""

    def upgrade_info(info: DatasetInfo) -> DatasetInfo:
        if not info.read_with or "features" in info.read_with:
            return info
        return info.model_copy(update={"read_with": info.read_with | {"features": "basic"}})

    def upgrade_datasets[Part: (Manifest, Level)](part: Part) -> Part:
        datasets = {name: upgrade_info(info) for name, info in part.datasets.items()}
        return part.model_copy(update={"datasets": datasets})

    if sweep := manifest.sweep:
        sweep = sweep.model_copy(update={"levels": tuple(map(upgrade_datasets, sweep.levels))})
    return upgrade_datasets(manifest).replace(sweep=sweep)


def _add_first_class_metric(manifest: Manifest) -> Manifest:
    """Rename `average_precision`, which described label 0 before format 6, if any dataset counts label 1."""
    if not list_datasets_counting_label_1(manifest):
        return manifest
    protocol = manifest.protocol
    if protocol.select_by == AVERAGE_PRECISION:
        protocol = protocol.model_copy(update={"select_by": FIRST_CLASS_PRECISION})
    return manifest.replace(protocol=protocol, metrics=(*manifest.metrics, _FIRST_CLASS_METRIC))
