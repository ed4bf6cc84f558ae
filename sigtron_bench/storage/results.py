"""A run's results in memory: its scores as a table, and its manifest."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from sigtron_bench.evaluation.score import GUIDED, Confusion, RowPredictions
from sigtron_bench.storage.manifest import Manifest

KEY_COLUMNS = ["dataset", "model", "repeat"]
TIME_COLUMNS = ["seconds", "fit_seconds"]
DECISION_COLUMNS = ["threshold", *Confusion._fields]
LEVEL = "level"  # a sweep's tables have this column too, as their last
ROW_COLUMNS = [*KEY_COLUMNS, "row", *RowPredictions._fields]


def list_value_columns(metrics: Sequence[str]) -> list[str]:
    """Return the columns of `scores.csv` after the key, for a run with `metrics`."""
    return ["lambda", "parameters", "cv_accuracy", "cv_score", *metrics, *TIME_COLUMNS, *DECISION_COLUMNS]


def get_column_types(columns: Sequence[str]) -> dict[str, type]:
    """Return the dtype of each of `columns`. A count that may be missing is a float."""
    text_types = {"dataset": str, "model": str, "parameters": str, "cause": str, "content": str}
    integer_types = dict.fromkeys(("repeat", "row", "label", "predicted"), int)
    return {column: (text_types | integer_types).get(column, float) for column in columns}


def select_row_scores(scores: pd.DataFrame, row_scores: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of `row_scores` whose dataset, model and repeat occur in `scores`."""
    return row_scores.merge(scores[KEY_COLUMNS]) if len(row_scores) else row_scores


_EMPTY_ROW_SCORES = pd.DataFrame(columns=ROW_COLUMNS).astype(get_column_types(ROW_COLUMNS))


def create_empty_row_scores() -> pd.DataFrame:
    """Return the row scores of a run that stores none."""
    return _EMPTY_ROW_SCORES.copy(deep=False)


@dataclass(frozen=True)
class Results:
    """The content of `scores.csv`, `run.json` and `row_scores.csv`."""

    scores: pd.DataFrame
    manifest: Manifest
    row_scores: pd.DataFrame = field(default_factory=create_empty_row_scores)

    def select_level(self, level: float) -> Results:
        """Return the results of one `level` of a sweep, in the form of a plain run's."""
        manifest = self.manifest.select_level(level)
        assert self.manifest.sweep
        value = self.manifest.sweep.get_level(level).value

        def select_rows(table: pd.DataFrame) -> pd.DataFrame:
            return table[table[LEVEL] == value].drop(columns=LEVEL).reset_index(drop=True)

        return Results(
            select_rows(self.scores),
            manifest,
            select_rows(self.row_scores) if len(self.row_scores) else create_empty_row_scores(),
        )

    def split_by_level(self) -> dict[float, Results]:
        """Return the results of each level of a sweep, or an empty dict for a plain run."""
        sweep = self.manifest.sweep
        return {level.value: self.select_level(level.value) for level in sweep.levels} if sweep else {}

    @staticmethod
    def from_levels(manifest: Manifest, by_level: Mapping[float, Results]) -> Results:
        """Return the results of the sweep `manifest` from those `by_level`. It reverses `split_by_level`."""
        scores = [run.scores.assign(level=level) for level, run in by_level.items()]
        rows = [run.row_scores.assign(level=level) for level, run in by_level.items()]
        failures = tuple(
            failure.model_copy(update={"level": level})
            for level, run in by_level.items()
            for failure in run.manifest.failures
        )
        stacked = pd.concat(scores, ignore_index=True), pd.concat(rows, ignore_index=True)
        return Results(stacked[0], manifest.replace(failures=failures), stacked[1])

    def is_guided(self) -> pd.Series:
        """Return, for each row of `scores`, whether it comes from a guided search."""
        models = [name for name, model in self.manifest.models.items() if model.guided_on]
        parameters = self.scores.loc[self.scores["model"].isin(models), "parameters"]
        guided = [index for index, text in parameters.items() if GUIDED.items() <= json.loads(text).items()]
        return pd.Series(self.scores.index.isin(guided), self.scores.index)

    def select_planned(self) -> Results:
        """Return the results that the latest run requested, without those left by earlier runs."""
        planned = self.manifest.planned
        datasets = {name for part in planned for name in part.datasets}
        models = {name for part in planned for name in part.models}
        repeats = max((part.repeats for part in planned), default=0)

        def select_rows(table: pd.DataFrame) -> pd.DataFrame:
            has_names = table["dataset"].isin(datasets) & table["model"].isin(models)
            return table[has_names & (table["repeat"] < repeats)]

        manifest = self.manifest.replace(
            datasets={name: info for name, info in self.manifest.datasets.items() if name in datasets},
            models={name: info for name, info in self.manifest.models.items() if name in models},
        )
        return Results(select_rows(self.scores), manifest, select_rows(self.row_scores))

    def sort_rows(self) -> Results:
        """Return the results sorted by level, dataset, the manifest's order of models, and repeat."""
        model_index = {name: index for index, name in enumerate(self.manifest.models)}

        def sort_table(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
            return table.sort_values(
                [LEVEL, *columns] if LEVEL in table else columns,
                key=lambda column: column.map(model_index) if column.name == "model" else column,
                ignore_index=True,
            )

        scores = sort_table(self.scores, KEY_COLUMNS)
        rows = sort_table(self.row_scores, [*KEY_COLUMNS, "row"])
        return replace(self, scores=scores, row_scores=rows)
