"""Resolve a `MethodSelection` to the methods of a report, their order and their baseline."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from sigtron_bench.analysis.coverage import Coverage
from sigtron_bench.analysis.grids import Grid, list_grid_models
from sigtron_bench.analysis.method import (
    MAX_GROUPS,
    Method,
    build_single_methods,
    find_surplus_models,
    iter_grid_methods,
)
from sigtron_bench.analysis.names import DisplayNames, find_name
from sigtron_bench.analysis.selection import MethodSelection
from sigtron_bench.errors import InputError, format_option, make_unknown_name_error
from sigtron_bench.models.logistic import CONTROL
from sigtron_bench.models.own import OWN
from sigtron_bench.models.registry import BASELINES, is_built_in_name
from sigtron_bench.models.spec import append_learner
from sigtron_bench.storage.manifest import Manifest, MetricInfo
from sigtron_bench.storage.results import Results

# The default baseline is the first of these methods that ran.
LOGISTIC_BASELINES = (f"{CONTROL}+threshold", CONTROL, "logistic")


class MethodResolution(NamedTuple):
    """The methods of a report.

    `named` has the keys of the methods in `--model`, and `excluded` those of the fair methods that `--model`
    omits. `surplus_models` have scores, but are too many for a method each.
    """

    methods: dict[str, Method]  # by key, with the fair methods first
    named: list[str]
    baseline: str | None  # None if there are no methods
    excluded: list[str]
    surplus_models: list[str]


def resolve_methods(
    results: Results,
    metric: MetricInfo,
    selection: MethodSelection,
    *,
    names: DisplayNames,
    coverage: Coverage,
    grids: Mapping[str, Grid],
    scored_models: Collection[str],
) -> MethodResolution:
    """Return the methods that `selection` asks for.

    `grids` are the complete grids of `results`, and `scored_models` the models with a score in `metric`.
    """
    manifest = results.manifest
    named_specs = [_resolve_spec(spec, manifest, metric, grids, scored_models) for spec in selection.models]
    baseline_spec = None
    if selection.baseline is not None:
        baseline_spec = _resolve_spec(selection.baseline, manifest, metric, grids, scored_models)
    required = {*named_specs, baseline_spec, *selection.run_methods}
    single_models = {*coverage.list_single_models(), *required}
    single_methods = build_single_methods(
        results, {model for model in scored_models if model in single_models}, names, grids
    )
    surplus_models = [
        model for model in find_surplus_models(single_methods, coverage) if model not in required
    ]
    methods = [method for grid in grids.values() for method in iter_grid_methods(grid)]
    methods += [method for method in single_methods if method.model not in surplus_models]
    fair_methods = {method.spec: method for method in methods if not method.picked_by_test}
    if not fair_methods:
        return MethodResolution({}, [], None, [], surplus_models)

    if baseline_spec is None:
        compared = [
            fair_methods[spec] for spec in named_specs or selection.run_methods if spec in fair_methods
        ]
        baseline = choose_default_baseline(list(fair_methods.values()), compared)
    else:
        baseline = fair_methods[baseline_spec]
    shown_specs = list(dict.fromkeys([*named_specs, baseline.spec])) if named_specs else list(fair_methods)
    methods = [method for method in methods if method.spec in shown_specs]
    methods.sort(key=lambda method: (method.picked_by_test, shown_specs.index(method.spec)))
    if selection.fair_only:
        methods = [method for method in methods if not method.picked_by_test]
    return MethodResolution(
        methods={method.key: _clear_published_ownership(method, selection) for method in methods},
        named=[fair_methods[spec].key for spec in dict.fromkeys(named_specs)],
        baseline=baseline.key,
        excluded=[method.key for spec, method in fair_methods.items() if spec not in shown_specs],
        surplus_models=surplus_models,
    )


def choose_default_baseline(fair_methods: list[Method], compared: Sequence[Method] = ()) -> Method:
    """Return logistic regression, or else another of `fair_methods`. No score affects the choice.

    If all losses among `compared` have the same learner, the control on that learner comes first. `compared`
    defaults to `fair_methods`.
    """
    learners = {method.learner for method in compared or fair_methods if method.is_loss}
    control = append_learner(CONTROL, learners.pop() if len(learners) == 1 else "")
    # A stored run may have an own model under a built-in name, which is not that built-in model.
    candidates = [
        method for method in fair_methods if method.family != OWN or not is_built_in_name(method.model)
    ]
    by_key = {method.key: method for method in candidates}
    for key in (f"{control}+threshold", control, *LOGISTIC_BASELINES, *BASELINES):
        if key in by_key:
            return by_key[key]
    return (candidates or fair_methods)[-1]


def _clear_published_ownership(method: Method, selection: MethodSelection) -> Method:
    """Return `method` with `is_own` false if it comes from a published run, whose code is not the user's."""
    return replace(method, is_own=False) if method.spec in selection.published else method


def _resolve_spec(
    spec: str,
    manifest: Manifest,
    metric: MetricInfo,
    grids: Mapping[str, Grid],
    scored_models: Collection[str],
) -> str:
    """Return the name of the grid or model `spec`. Raise `InputError` if it is unknown or has no scores."""
    name = find_name(spec, manifest)
    if name is None:
        for grid in grids.values():
            if spec.strip().lower() in (
                grid.kind.get_method_key(rule).lower() for rule in ("top1", *MAX_GROUPS)
            ):
                raise InputError(
                    f"{spec} is picked by test scores, so it can't be tested. Name {grid.kind.name}."
                )
        raise make_unknown_name_error("model", spec, [*grids, *manifest.models])
    if name in grids or name in scored_models:
        return name
    missing_part = "whole grid" if name in (kind.name for kind in list_grid_models(manifest)) else "score"
    advice = ""
    if metric.source:
        option = format_option("models", [name])
        advice = f" Published runs lack your metrics, so add it to your own: run {option}."
    raise InputError(f"This run has no {missing_part} of {name} with {metric.label}.{advice}")
