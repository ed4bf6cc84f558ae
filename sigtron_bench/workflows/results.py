"""A study's results as Python offers them: see docs/python.md."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import pandas as pd

from sigtron_bench.analysis.score_table import ScoreTable
from sigtron_bench.analysis.selection import DEFAULT_ROPE, MethodSelection, parse_metric_names
from sigtron_bench.errors import InputError
from sigtron_bench.formatting import format_count
from sigtron_bench.storage.results import Results
from sigtron_bench.workflows.python_terms import handle_python_call
from sigtron_bench.workflows.report import build_ranking, build_sweep, execute_report


class StudyResults:
    """What `run_study` and `load_results` return.

    Attributes
    ----------
    scores : DataFrame
        The rows of `scores.csv`: one for each dataset, model and repeat, and in a sweep each `level`.
    """

    def __init__(self, results: Results, source: Path | None = None) -> None:
        self._results = results
        self._source = source.absolute() if source else None
        parameters = results.scores["parameters"]
        self.scores = results.scores.assign(parameters=parameters.mask(parameters == "")).copy()

    def table(self, metric: str | None = None) -> pd.DataFrame:
        """Each method's mean test score on each dataset, as in `accuracy.csv`.

        Test scores picked the models behind the columns that end in `_top1`, `_maxa`, `_max2` and `_maxm`,
        so a user would not get those. The frame's `attrs["picked_by_test"]` lists them.

        Parameters
        ----------
        metric : str, optional
            The default is the one that the run chose by.

        Examples
        --------
        >>> results.table("balanced_accuracy")[["sic_cv", "logistic-lbfgs"]].mean()
        """
        with handle_python_call():
            table = ScoreTable(self._results, metric or self._results.manifest.protocol.select_by)
        means = table.means.rename_axis(index="dataset", columns="method")
        means.attrs["picked_by_test"] = [
            key for key, method in table.methods.items() if method.picked_by_test
        ]
        return means

    def ranking(
        self,
        metric: str | None = None,
        *,
        models: Sequence[str] | str | None = None,
        baseline: str | None = None,
        rope: float = DEFAULT_ROPE,
        reference: bool = False,
        fair_only: bool = False,
    ) -> pd.DataFrame:
        """The methods' means, ranks and tests against the baseline, as in `tables/ranking.csv`.

        Parameters
        ----------
        metric : str, optional
            The default is the one that the run chose by.
        models : list of str, optional
            Compare just these methods, in this order, and the baseline.
        baseline : str, optional
            The method that the others are tested against. The default is logistic regression.
        rope : float, default 1
            The difference, in points, below which two methods are practically equivalent.
        reference : bool, default False
            Add the published scores on the run's datasets, with any published method that is named.
        fair_only : bool, default False
            Leave out the columns that test scores picked.

        Examples
        --------
        >>> results.ranking(models=["sic"], baseline="logistic-lbfgs")
        """
        with handle_python_call():
            selection = MethodSelection(_as_tuple(models), baseline, rope, fair_only)
            return build_ranking(self._results, selection, metric=metric, reference=reference)

    def sweep(
        self,
        metric: str | None = None,
        *,
        models: Sequence[str] | str | None = None,
        baseline: str | None = None,
        reference: bool = False,
    ) -> pd.DataFrame:
        """A sweep's means, ranks and tests by `level` and `method`, as in `tables/sweep.csv`.

        The tests are not corrected across levels. The arguments are as for `ranking`.

        Examples
        --------
        >>> results.sweep().pivot(index="level", columns="method", values="mean").plot()
        """
        with handle_python_call():
            return build_sweep(self._results, MethodSelection(_as_tuple(models), baseline), metric, reference)

    def at(self, level: float) -> StudyResults:
        """The results of one level of a sweep, which are like those of a plain run.

        Examples
        --------
        >>> results.at(0.2).ranking()
        """
        with handle_python_call():
            return StudyResults(self._results.select_level(level))

    def report(
        self,
        out: str | PathLike[str],
        metric: str | None = None,
        *,
        models: Sequence[str] | str | None = None,
        baseline: str | None = None,
        rope: float = DEFAULT_ROPE,
        reference: bool = False,
        fair_only: bool = False,
        per_dataset: bool = False,
        figures: bool = True,
        rename: Mapping[str, str] | None = None,
        table_metrics: Sequence[str] | str | None = None,
        label_prefix: str = "",
        level: float | None = None,
    ) -> Path:
        """Write the files of `sigtron-bench report`, and return the path of the page.

        Parameters
        ----------
        out : str or path
            The output directory.
        metric, models, baseline, rope, reference, fair_only
            As for `ranking`.
        per_dataset : bool, default False
            Also write each dataset's heatmaps as files.
        figures : bool, default True
            With False, only the tables and the page are written.
        rename : dict, optional
            What to call methods and the axes of grids, except in CSV files, as in `{"mine": "Ours"}`.
        table_metrics : list of str, optional
            The columns of `tables/metrics`. The default is all that the run has.
        label_prefix : str, optional
            It goes before the name in each LaTeX label.
        level : float, optional
            Of a sweep: write the usual report for this level, and not the curve.

        Examples
        --------
        >>> results.report("results/mine", reference=True)
        """
        output_directory = Path(out).expanduser()
        with handle_python_call():
            if not isinstance(rename, Mapping | None):
                raise InputError('`rename` must be a dict, such as {"mine": "Ours"}.')
            metrics = parse_metric_names(_as_tuple(table_metrics))
            selection = MethodSelection(
                _as_tuple(models), baseline, rope, fair_only, rename or {}, metrics, label_prefix
            )
            execute_report(
                self._results,
                output_directory,
                selection,
                source=self._source,
                metric=metric,
                reference=reference,
                per_dataset=per_dataset,
                figures=figures,
                level=level,
            )
        return output_directory / "report.html"

    def __repr__(self) -> str:
        scores = self._results.scores
        models = format_count(scores["model"].nunique(), "model")
        datasets = format_count(scores["dataset"].nunique(), "dataset")
        return f"<StudyResults: {format_count(len(scores), 'score')} of {models} on {datasets}>"


def _as_tuple(names: Sequence[str] | str | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names or ())
