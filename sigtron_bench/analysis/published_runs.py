"""Join a run with the published scores on its datasets, for `report --reference`."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from sigtron_bench.analysis.grids import list_grid_models
from sigtron_bench.analysis.names import find_name
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.selection import MethodSelection
from sigtron_bench.errors import InputError
from sigtron_bench.models.own import OWN
from sigtron_bench.storage.manifest import Level, Manifest, Planned, Sweep
from sigtron_bench.storage.merging import list_incompatibilities, make_merge_error, merge_results
from sigtron_bench.storage.published_runs import find_published_runs
from sigtron_bench.storage.result_files import read_manifest, read_results
from sigtron_bench.storage.results import Results

# All methods of one published run with this prefix are added, or of a published sweep if the user's run
# changes the training rows. Other published runs contribute only the methods that the user names.
_REFERENCE_PREFIX = "reference"


class _PublishedSubset(NamedTuple):
    """A published run, with a `manifest` that is restricted to the datasets and models to be read."""

    run_directory: Path
    manifest: Manifest
    level: float | None = None  # the level of a published sweep that is used as a plain run

    @property
    def is_from_sweep(self) -> bool:
        """Whether the published run is a sweep."""
        return self.level is not None or self.manifest.sweep is not None

    def select_models(self, models: Collection[str]) -> _PublishedSubset:
        """Return this subset with only `models`."""
        return self._replace(manifest=_restrict_models(self.manifest, models))


class _PublishedRuns:
    """The published runs, restricted to the datasets of `run`. Error messages call that run `name`."""

    def __init__(self, run: Manifest, name: str) -> None:
        self._run = run
        self._name = name
        self._is_changed = bool(run.sweep or run.changed_rows)
        self._part_in = cache(partial(_load_subset, run=run))

    def find_reference(self) -> _PublishedSubset:
        """Return the published run of which all methods are added. Raise `InputError` if none matches."""
        if self._is_changed:
            subsets, missing_data = self._list_subsets(), "datasets of a published sweep"
        else:
            subsets, missing_data = (
                self._list_subsets(_REFERENCE_PREFIX),
                "Delgado or `rare` datasets on which a reference was run",
            )
        if not subsets:
            raise InputError(f"{self._name} has none of the {missing_data}.")
        return _select_joinable(subsets, self._run, self._name)[0]

    def iter_subsets_with_method(self, spec: str) -> Iterator[_PublishedSubset]:
        """Yield the models of the method `spec` from each published run that adds a dataset for it."""
        subsets = [
            subset.select_models(_list_method_models(spec, subset.manifest))
            for subset in self._list_subsets()
        ]
        covered: set[str] = set()
        for subset in _select_joinable(
            [subset for subset in subsets if subset.manifest.models], self._run, self._name
        ):
            if not covered.issuperset(subset.manifest.datasets):
                covered.update(subset.manifest.datasets)
                yield subset

    def read_scores(self, run_directory: Path, models: Collection[str]) -> Results:
        """Read the scores of `models` from the published run in `run_directory`."""
        return _read_subset(self._part_in(run_directory).select_models(models))

    def _list_subsets(self, prefix: str = "") -> list[_PublishedSubset]:
        subsets = [
            self._part_in(run_directory)
            for name, run_directory in find_published_runs().items()
            if name.startswith(prefix)
        ]
        return [
            subset
            for subset in subsets
            if subset.manifest.datasets and (subset.is_from_sweep or not self._is_changed)
        ]


def join_published_scores(
    run: Results, selection: MethodSelection, name: str
) -> tuple[Results, MethodSelection]:
    """Return `run` joined with the published scores, and `selection` with each method's origin.

    Error messages call the run `name`.
    """
    published = _PublishedRuns(run.manifest, name)
    reference = published.find_reference()
    requested = {reference.run_directory: set(reference.manifest.models)}
    added_methods = []
    for spec in filter(None, [*selection.models, selection.baseline]):
        if _list_method_models(spec, run.manifest) or _list_method_models(spec, reference.manifest):
            continue
        for subset in published.iter_subsets_with_method(spec):
            requested.setdefault(subset.run_directory, set()).update(subset.manifest.models)
            added_methods.append(find_name(spec, subset.manifest) or spec)

    runs = {
        f"the published run {run_directory.name}": published.read_scores(
            run_directory, requested[run_directory]
        )
        for run_directory in requested
    }
    methods = ScoreTable(next(iter(run.split_by_level().values()), run)).methods.values()
    run_methods = tuple(method.spec for method in methods if not method.picked_by_test)
    return merge_results(runs | {name: run}), replace(
        selection, run_methods=run_methods, published=tuple(added_methods)
    )


def _select_joinable(
    published: Sequence[_PublishedSubset], run: Manifest, name: str
) -> list[_PublishedSubset]:
    """Return the subsets that can be joined with `run`, those with the most datasets first.

    Raise `InputError` with the differences of the closest subset if `published` has none that can be joined.
    """
    mismatches = {subset.run_directory: list_incompatibilities(subset.manifest, run) for subset in published}
    sorted_subsets = sorted(
        published,
        key=lambda subset: (
            len(mismatches[subset.run_directory]),
            -len(subset.manifest.datasets),
            subset.is_from_sweep,
        ),
    )
    if sorted_subsets and (first_mismatches := mismatches[sorted_subsets[0].run_directory]):
        raise make_merge_error(
            f"The published run {sorted_subsets[0].run_directory.name}", name, first_mismatches
        )
    return [subset for subset in sorted_subsets if not mismatches[subset.run_directory]]


def _list_method_models(spec: str, manifest: Manifest) -> list[str]:
    """Return the models of the method `spec`, or an empty list if `manifest` lacks any of them."""
    name = find_name(spec, manifest)
    if name in manifest.models:
        return [name]
    grids = {kind.name: models for kind, models in list_grid_models(manifest).items()}
    models = grids.get(name or spec, [])
    return models if set(models) <= manifest.models.keys() else []


def _load_subset(run_directory: Path, run: Manifest) -> _PublishedSubset:
    """Restrict a published run to the datasets and levels of `run`, without names of its own models."""
    published, level = read_manifest(run_directory), None
    if published.sweep and run.sweep:
        published = published.replace(sweep=_restrict_sweep(published.sweep, run.sweep))
    elif published.sweep:
        manifest_by_level = {
            item.value: published.select_level(item.value) for item in published.sweep.levels
        }
        level = min(
            manifest_by_level, key=lambda value: len(list_incompatibilities(manifest_by_level[value], run))
        )
        published = manifest_by_level[level]
    own_models = {name for name, model in run.models.items() if model.family == OWN}
    published = published.drop_outdated_models(run)
    manifest = published.replace(
        datasets={name: info for name, info in published.datasets.items() if name in run.datasets},
        models={name: model for name, model in published.models.items() if name not in own_models},
    )
    return _PublishedSubset(run_directory, manifest, level)


def _restrict_sweep(published: Sweep, run: Sweep) -> Sweep:
    """Return the sweep `published` with only the levels and datasets of the sweep `run`."""
    requested = {level.value: level.datasets for level in run.levels}
    levels = tuple(
        Level(value=level.value, datasets={name: level.datasets[name] for name in names})
        for level in published.levels
        if (names := _filter_names(tuple(level.datasets), requested.get(level.value, ())))
    )
    return published.model_copy(update={"levels": levels, "left_out": {}})


def _restrict_models(published: Manifest, models: Collection[str]) -> Manifest:
    """Return `published` with only `models`, and with no entry about absent models or datasets."""
    selected = {name: model for name, model in published.models.items() if name in models}
    families = {model.family for model in selected.values()}
    datasets = published.datasets
    planned = (
        Planned(
            datasets=_filter_names(plan.datasets, datasets),
            models=_filter_names(plan.models, selected),
            repeats=plan.repeats,
        )
        for plan in published.planned
    )
    return published.replace(
        models=selected,
        grids={name: grid for name, grid in published.grids.items() if name in families},
        families={name: info for name, info in published.families.items() if name in families},
        planned=tuple(plan for plan in planned if plan.datasets and plan.models),
        failures=tuple(
            item for item in published.failures if item.dataset in datasets and item.model in selected
        ),
    ).with_guided_datasets(lambda model: published.get_guided_datasets(model) & datasets.keys())


def _filter_names(names: tuple[str, ...], selected: Collection[str]) -> tuple[str, ...]:
    return tuple(name for name in names if name in selected)


def _read_subset(subset: _PublishedSubset) -> Results:
    """Read the published scores of the datasets and models in `subset.manifest`."""
    manifest = subset.manifest
    results = read_results(subset.run_directory, manifest.datasets)
    scores = results.scores if subset.level is None else results.select_level(subset.level).scores
    is_described = scores["dataset"].isin(manifest.datasets) & scores["model"].isin(manifest.models)
    return Results(scores[is_described], manifest)
