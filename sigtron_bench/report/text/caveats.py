"""Caveats: sentences on the scores that are missing, failed, excluded or computed another way."""

import json

import pandas as pd

from sigtron_bench.analysis.own_losses import get_own_loss_shapes
from sigtron_bench.analysis.run import RunAnalysis
from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.summaries import format_repeat_range
from sigtron_bench.errors import group_names_by_cause
from sigtron_bench.evaluation.score import FAILED_CANDIDATES, FIRST_FAILURE
from sigtron_bench.formatting import format_count, format_list
from sigtron_bench.models.loss_shape import format_loss_warnings
from sigtron_bench.report.text.labels import capitalize_first, format_levels
from sigtron_bench.storage.manifest import Manifest, Sweep

_MAX_CAUSE_COUNT = 3


def list_run_caveats(analysis: RunAnalysis) -> list[str]:
    """Return the caveats of a run or a sweep. One that holds at only some levels names them."""
    sweep = analysis.results.manifest.sweep
    if sweep is None:
        return list_caveats(analysis.table)
    levels_by_caveat: dict[str, list[float | None]] = {}
    for level, table in analysis.tables.items():
        for caveat in list_caveats(table):
            if caveat not in describe_changed_rows(table):
                levels_by_caveat.setdefault(caveat, []).append(level)
    return _describe_sweep_exclusions(analysis, sweep) + [
        caveat
        if len(levels) == len(analysis.tables)
        else f"At {sweep.label} {format_levels(levels)}: {caveat}"
        for caveat, levels in levels_by_caveat.items()
    ]


def _describe_sweep_exclusions(analysis: RunAnalysis, sweep: Sweep) -> list[str]:
    """Name the datasets and the fair methods that are excluded from the curve of `sweep`."""
    lines = [
        f"The curve leaves out {format_list(names, len(names))}, since {cause}."
        for cause, names in group_names_by_cause(sweep.left_out).items()
    ]
    if not analysis.comparisons:
        return lines
    first = analysis.comparisons[0]
    datasets = [
        name for name in analysis.results.manifest.datasets if name not in [*first.datasets, *sweep.left_out]
    ]
    methods = {key: method for table in analysis.tables.values() for key, method in table.methods.items()}
    keys = [
        key for key, method in methods.items() if key not in first.method_keys and not method.picked_by_test
    ]
    return lines + [
        f"The curve leaves out {format_list(names, 8)}, for lack of scores at some of its points."
        for names in (datasets, keys)
        if names
    ]


def list_caveats(table: ScoreTable) -> list[str]:
    """Return all caveats of the plain run or sweep level `table`."""
    return [
        *describe_changed_rows(table),
        *describe_outer_folds(table.manifest),
        *describe_excluded_methods(table),
        *_describe_missing_scores(table),
        *_describe_failures(table),
        *_describe_failed_candidates(table),
        *_describe_duplicate_datasets(table),
        *_describe_missing_metric(table),
        *_describe_surplus_models(table),
        *describe_guided_searches(table),
        *_describe_loss_warnings(table),
    ]


def describe_changed_rows(table: ScoreTable) -> list[str]:
    """Return a sentence on how the training rows were changed, if `table` is a level of a sweep."""
    changed = table.manifest.changed_rows
    return [f"This is one level of a sweep: the training rows have {changed}."] if changed else []


def describe_outer_folds(manifest: Manifest) -> list[str]:
    """Return a sentence on the outer folds that replace the published splits of the catalog's datasets."""
    if not (counts := [info.outer_folds for info in manifest.datasets.values() if info.outer_folds]):
        return []
    return [
        f"{format_repeat_range(counts)} stratified outer folds replace the published splits "
        f"of {format_count(len(counts), 'dataset')}. That departs from the paper."
    ]


def _describe_loss_warnings(table: ScoreTable) -> list[str]:
    models = table.manifest.models
    return format_loss_warnings(
        {
            table.manifest.get_plain_name(name): (models[name].own_name, shape)
            for name, shape in get_own_loss_shapes(table).items()
        }
    )


def describe_excluded_methods(table: ScoreTable) -> list[str]:
    """Return a sentence on how many methods `--model` excluded from `table`, if any."""
    if not table.resolution.excluded:
        return []
    shown_count = sum(not method.picked_by_test for method in table.methods.values())
    return [
        f"This compares {format_count(shown_count, 'selected method')}, "
        f"and leaves out {len(table.resolution.excluded)}."
    ]


def describe_guided_searches(table: ScoreTable) -> list[str]:
    """Return a sentence for each method of `table` that has scores from a guided search."""
    return [
        f"The search of {method.display_name or key} was guided and not exhaustive on "
        f"{format_list(method.guided_on, 8)}: most values of C and γ were not fitted to all rows there."
        for key, method in table.methods.items()
        if method.guided_on
    ]


def list_search_notes(table: ScoreTable) -> list[str]:
    """Return the notes for a table of scores, on changed rows or splits, guided searches and warm starts."""
    notes = (
        describe_changed_rows(table) + describe_outer_folds(table.manifest) + describe_guided_searches(table)
    )
    if table.manifest.protocol.solver.warm_start:
        notes.append("The models on our solver were fitted with warm starts and a wider tolerance.")
    return notes


def list_notes_for_all_levels(table: ScoreTable) -> list[str]:
    """Return the `list_search_notes` of a sweep's level `table` that hold for the other levels too."""
    return [note for note in list_search_notes(table) if note not in describe_changed_rows(table)]


def list_data_warnings(table: ScoreTable) -> list[str]:
    """Return the warnings that the datasets of `table` got when they were read."""
    infos = table.manifest.datasets
    texts = dict.fromkeys(text for info in infos.values() for text in info.warnings)
    if len(infos) == 1:
        return list(texts)
    return [
        f"{format_list([name for name in infos if text in infos[name].warnings], 4)}: {text}"
        for text in texts
    ]


def _describe_missing_scores(table: ScoreTable) -> list[str]:
    if table.coverage.is_complete:
        return []
    missing = table.coverage.count_missing_scores()
    expected_count, completed_count = int(table.coverage.expected.sum().sum()), len(table.results.scores)
    lines = [
        f"This run is unfinished: it has {completed_count:,} of {format_count(expected_count, 'score')}."
    ]
    if not completed_count:
        return lines
    grid_labels = {kind.name: table.names.rename_grid(kind).label for kind in table.coverage.grids}
    grids = missing["name"].isin(list(grid_labels))
    for row in missing[grids].to_dict("records"):
        lines.append(
            f"The {grid_labels[row['name']]} grid lacks {format_count(row['missing'], 'score')}, on "
            f"{format_list(row['datasets'], 4)}. "
            "It counts only on the datasets and repeats where it is whole."
        )
    singles = missing[~grids]
    for datasets, rows in singles.groupby(singles["datasets"].map(tuple), sort=False):
        lines.append(
            f"Missing for {format_list(rows['name'], 6)}: "
            f"{format_count(int(rows['missing'].sum()), 'score')}, "
            f"on {format_list(list(datasets), 4)}."
        )
    return lines


def _describe_failures(table: ScoreTable) -> list[str]:
    failures = pd.DataFrame(map(dict, table.manifest.failures), columns=["dataset", "model", "cause"])
    lines = [
        f"Fitting {format_list(list(same_cause['model'].unique()), 3)} failed on "
        f"{format_list(list(same_cause['dataset'].unique()), 3)}: {cause}"
        for cause, same_cause in failures.groupby("cause", sort=False)
    ]
    if len(lines) > _MAX_CAUSE_COUNT:
        lines[_MAX_CAUSE_COUNT:] = [
            f"run.json lists {format_count(len(lines) - _MAX_CAUSE_COUNT, 'more cause')} of failure."
        ]
    return lines


def _describe_failed_candidates(table: ScoreTable) -> list[str]:
    """Return a sentence for each own model whose search skipped a failed candidate."""
    scores = table.results.scores
    models = [method.model for method in table.methods.values() if method.is_own and not method.grid]
    if not models:
        return []
    lines = []
    for model, parameters in scores[scores["model"].isin(models)].groupby("model", sort=False)["parameters"]:
        searches = [json.loads(text) for text in parameters.dropna() if text]
        causes = [search[FIRST_FAILURE] for search in searches if FAILED_CANDIDATES in search]
        if causes:
            lines.append(
                f"A candidate of {model} failed and was left out in the search for {len(causes):,} of its "
                f"{format_count(len(parameters), 'score')}. The first cause: {causes[0]}"
            )
    return lines


def _describe_duplicate_datasets(table: ScoreTable) -> list[str]:
    """Return a sentence for each set of datasets that have the same rows but count separately."""
    names_by_rows: dict[str, list[str]] = {}
    scored_names = set(table.model_scores.index.get_level_values("dataset"))
    for name in filter(scored_names.__contains__, table.groups.index):
        names_by_rows.setdefault(table.manifest.datasets[name].fingerprint, []).append(name)
    return [
        f"{format_list(names, 4)} have the same rows, but the means and tests count each of them."
        for names in names_by_rows.values()
        if table.parents.count(names) > 1
    ]


def _describe_missing_metric(table: ScoreTable) -> list[str]:
    scores, metric, infos = table.results.scores, table.metric, table.manifest.datasets
    has_metric = scores.reindex(columns=[metric.name])[metric.name].notna()
    if has_metric.all():
        return []
    is_binary = scores["dataset"].isin([name for name in infos if len(infos[name].classes) == 2])
    lines = []
    for kind in ("dataset", "model"):
        excluded_names = sorted(set(scores[kind].unique()) - set(scores.loc[has_metric, kind].unique()))
        if excluded_names and has_metric.any():
            lines.append(
                f"Left out for having no {metric.label}: "
                f"{format_count(len(excluded_names), kind)} ({format_list(excluded_names, 4)})."
            )
    is_missing = ~has_metric & is_binary if metric.needs_two_classes else ~has_metric
    if is_missing.any():
        advice = "If they were stored before it was measured, `run --refit-missing` adds it."
        if metric.source:
            advice = (
                "Either it failed on those test rows, or they are scores of a published or an earlier run. "
                "In the latter case, add those methods to this run."
            )
        lines.append(
            f"{capitalize_first(metric.label)} is missing in "
            f"{format_count(int(is_missing.sum()), 'score')}. {advice}"
        )
    return lines


def _describe_surplus_models(table: ScoreTable) -> list[str]:
    models = table.resolution.surplus_models
    if not models or table.resolution.named:
        return []
    return [
        f"{format_count(len(models), 'model')} outside a whole grid are too many for a column each "
        f"({format_list(models, 3)}). Their scores are in scores.csv."
    ]
