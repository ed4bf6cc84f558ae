"""Merge runs that were computed separately."""

import logging
from collections.abc import Collection, Mapping
from functools import partial, reduce
from itertools import combinations

import pandas as pd

from sigtron_bench.errors import InputError
from sigtron_bench.formatting import format_count
from sigtron_bench.records import JsonObject
from sigtron_bench.storage.agreement import compare_shared_scores
from sigtron_bench.storage.manifest import Manifest, combine_manifests, drop_redundant_plans
from sigtron_bench.storage.results import KEY_COLUMNS, Results, list_value_columns, select_row_scores

logger = logging.getLogger(__name__)


def merge_results(runs: Mapping[str, Results]) -> Results:
    """Return all scores of `runs`, whose keys name them in messages. Of duplicate scores, the first is kept.

    A guided score is dropped wherever any run has or requests the exhaustive search. Incompatible runs raise
    `InputError`.
    """
    for (first_name, first), (second_name, second) in combinations(runs.items(), 2):
        if differences := list_incompatibilities(first.manifest, second.manifest):
            raise make_merge_error(first_name, second_name, differences)
    manifests = [run.manifest for run in runs.values()]
    manifest = reduce(combine_manifests, manifests, manifests[0]).with_guided_datasets(
        partial(_find_guided_datasets, runs.values())
    )
    manifest = manifest.replace(
        grids=manifest.grids
        | {name: grid for part in manifests for name, grid in _select_complete_grids(part).items()},
        planned=drop_redundant_plans(plan for part in manifests for plan in part.planned),
    )
    if manifest.sweep:
        by_level: dict[float, dict[str, Results]] = {level.value: {} for level in manifest.sweep.levels}
        for name, run in runs.items():
            for level, part in run.split_by_level().items():
                by_level[level][name] = part
        return Results.from_levels(
            manifest, {level: merge_results(parts) for level, parts in by_level.items()}
        )
    filtered_runs = _drop_superseded_guided_scores(runs, manifest)
    scores = pd.concat([run.scores for run in filtered_runs], ignore_index=True)
    scores = _deduplicate_scores(
        scores.reindex(columns=KEY_COLUMNS + list_value_columns(manifest.metric_names))
    )
    if len(scores) < sum(len(run.scores) for run in filtered_runs):
        _warn_of_disagreement(runs)
    failures = {
        (failure.dataset, failure.model, failure.repeat): failure
        for part in reversed(manifests)
        for failure in part.failures
    }
    scored = pd.MultiIndex.from_frame(scores[KEY_COLUMNS])
    manifest = manifest.replace(
        failures=tuple(failures[key] for key in sorted(failures) if key not in scored)
    )
    row_scores = pd.concat([run.row_scores for run in filtered_runs]).drop_duplicates([*KEY_COLUMNS, "row"])
    return Results(scores, manifest, row_scores).sort_rows()


def make_merge_error(first_name: str, second_name: str, differences: list[str]) -> InputError:
    """Return the error for two runs whose `differences` prevent merging them."""
    text = "\n  ".join(differences[:10])
    return InputError(f"{first_name} and {second_name} can't be joined. They differ in:\n  {text}")


def _warn_of_disagreement(runs: Mapping[str, Results]) -> None:
    for (first_name, first), (second_name, second) in combinations(runs.items(), 2):
        shared = compare_shared_scores(first, second)
        differing = shared[shared["gap"] > 0]
        if len(differing):
            worst = differing.iloc[differing["gap"].argmax()]
            logger.warning(
                f"{first_name} and {second_name} differ in {len(differing):,} of their "
                f"{format_count(len(shared), 'shared score')}, by up to {worst['gap']:g} points "
                f"({worst['metric']} of {worst['model']} on {worst['dataset']}). "
                f"Those of {first_name} are kept."
            )


def _find_guided_datasets(runs: Collection[Results], model: str) -> set[str]:
    """Return the datasets on which every run that has or plans `model` accepts a guided search."""
    guided = {dataset for run in runs for dataset in run.manifest.get_guided_datasets(model)}
    if not guided:
        return guided
    for run in runs:
        scored = set(run.scores.loc[run.scores["model"] == model, "dataset"])
        guided -= (scored | run.manifest.get_planned_datasets(model)) - run.manifest.get_guided_datasets(
            model
        )
    return guided


def _drop_superseded_guided_scores(runs: Mapping[str, Results], merged_manifest: Manifest) -> list[Results]:
    exhaustive = {
        (dataset, model, repeat)
        for run in runs.values()
        for dataset, model, repeat in run.scores.loc[~run.is_guided(), KEY_COLUMNS].to_numpy()
        if merged_manifest.models[model].guided_on
    }
    filtered_runs = []
    for name, run in runs.items():
        superseded = [
            index
            for index, *key in run.scores.loc[run.is_guided(), KEY_COLUMNS].itertuples()
            if key[0] not in merged_manifest.get_guided_datasets(key[1]) or tuple(key) in exhaustive
        ]
        if superseded:
            logger.info(
                f"Left out {format_count(len(superseded), 'guided score')} of {name}, "
                "since another run has or asks for the exhaustive search there."
            )
            scores = run.scores.drop(index=superseded)
            run = Results(scores, run.manifest, select_row_scores(scores, run.row_scores))
        filtered_runs.append(run)
    return filtered_runs


def _deduplicate_scores(scores: pd.DataFrame) -> pd.DataFrame:
    """Keep the first score of each key, filling its missing metrics from duplicates that agree otherwise."""
    repeated = scores[scores.duplicated(KEY_COLUMNS, keep=False)]
    filled = repeated.groupby([*KEY_COLUMNS, "cv_score", "accuracy"]).bfill()
    return scores.fillna(filled).drop_duplicates(KEY_COLUMNS)


def describe_machine_differences(manifest: Manifest) -> str | None:
    """Return a warning if the run's scores come from different processors, C libraries or BLAS kernels."""
    machines = [environment.machine for environment in manifest.environments]
    kinds = {f"{machine.processor} under {machine.system}" for machine in machines}
    libraries = {machine.c_library for machine in machines} - {""}
    kernels = {f"the BLAS kernel {machine.blas_kernel}" for machine in machines if machine.blas_kernel}
    if differences := [
        " and ".join(sorted(names)) for names in (kinds, libraries, kernels) if len(names) > 1
    ]:
        return (
            f"These scores come from unlike machines: {'; '.join(differences)}. Each is valid, "
            "but a few would come out otherwise on the other machine."
        )
    return None


def list_incompatibilities(first: Manifest, second: Manifest) -> list[str]:
    """List every difference between two manifests that prevents merging their scores."""
    differences = _list_differing_values(
        "", first.protocol.model_dump(mode="json"), second.protocol.model_dump(mode="json")
    )
    for name in sorted(first.datasets.keys() & second.datasets.keys()):
        if first.datasets[name].fingerprint != second.datasets[name].fingerprint:
            differences.append(f"the rows of the dataset {name}")
    for name in sorted(first.models.keys() & second.models.keys()):
        differences += _list_differing_values(
            f"{name}'s ", first.models[name].settings, second.models[name].settings
        )
        if first.models[name].remedies != second.models[name].remedies:
            differences.append(f"{name}'s remedies")
    sources = {metric.name: metric.source for metric in second.metrics}
    for metric in first.metrics:
        if sources.get(metric.name, metric.source) != metric.source:
            differences.append(f"the code or the settings of your metric {metric.name}")
    differences += [f"the code or the settings of your {name}" for name in first.find_redefined_names(second)]
    for family, grid in _select_complete_grids(first).items():
        if _select_complete_grids(second).get(family, grid) != grid:
            differences.append(f"the {family} grid")
    first_sweep, second_sweep = first.sweep, second.sweep
    if (first_sweep and first_sweep.identity) != (second_sweep and second_sweep.identity):
        left, right = (sweep.condition if sweep else "none" for sweep in (first_sweep, second_sweep))
        differences.append(
            f"the code of the condition {left}" if left == right else f"the sweep: {left} against {right}"
        )
    return differences


def _select_complete_grids(manifest: Manifest) -> dict[str, tuple[str, ...]]:
    """Return the grids of which the run has every model. The other recorded grids don't affect its scores."""
    models = set(map(manifest.get_plain_name, manifest.models))
    return {family: grid for family, grid in manifest.grids.items() if models.issuperset(grid)}


def _list_differing_values(prefix: str, first: JsonObject, second: JsonObject) -> list[str]:
    differences = []
    for key in first | second:
        left, right = first.get(key), second.get(key)
        if isinstance(left, dict) and isinstance(right, dict):
            differences += _list_differing_values(f"{prefix}{key}.", left, right)
        elif left != right:
            differences.append(f"{prefix}{key}: {left} against {right}")
    return differences
