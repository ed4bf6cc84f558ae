"""Score a side study's models under the protocol of `run`, in parallel and resumably."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import pandas as pd

from sigtron_bench.datasets.prepared import CachedDataset
from sigtron_bench.datasets.suites.registry import get_catalog_info, select_datasets
from sigtron_bench.errors import InputError, WorkError
from sigtron_bench.execution.config import Config
from sigtron_bench.execution.forecast import ForecastOptions, format_forecast
from sigtron_bench.execution.runner import open_runner
from sigtron_bench.execution.study import resolve_study
from sigtron_bench.models.base import Model
from sigtron_bench.outputs.guard import check_output_directory
from sigtron_bench.records import JsonObject
from sigtron_bench.report.text.labels import describe_study_scope
from sigtron_bench.storage.run_directory import RUN_FILE_NAMES, check_not_locked

logger = logging.getLogger(__name__)
_WORDING = ForecastOptions(
    "model, dataset and repeat", lambda spec: "--dataset and --repeats make a study smaller."
)


@dataclass(frozen=True)
class StudyScores:
    """The `scores` of a side study on `datasets` under `config`."""

    config: Config
    datasets: Sequence[CachedDataset]
    scores: pd.DataFrame  # all requested rows of scores.csv

    def build_record(self) -> JsonObject:
        """Return the repeats, the seed and the datasets' fingerprints, for the study's JSON file."""
        fingerprints: JsonObject = {dataset.name: dataset.info.fingerprint for dataset in self.datasets}
        return {"repeats": self.config.repeats, "seed": self.config.seed, "datasets": fingerprints}

    def describe_scope(self) -> str:
        """Return a phrase for the datasets and repeats, for a title."""
        return describe_study_scope([dataset.name for dataset in self.datasets], self.config.repeats)


def require_two_classes(config: Config) -> None:
    """Raise `InputError` if a dataset of `config` has more than two classes."""
    for name in select_datasets(config.datasets):
        if (classes := get_catalog_info(name).dimensions.classes) != 2:
            raise InputError(
                f"--dataset {name} has {classes} classes, and `study {config.name}` needs two. "
                "`sigtron-bench datasets list two-class` shows the datasets that have two."
            )


@contextmanager
def score_models(
    config: Config,
    models: Sequence[Model],
    file_names: Sequence[str] = (),
    change_datasets: Callable[[Sequence[CachedDataset]], Sequence[CachedDataset]] = list,
) -> Iterator[StudyScores]:
    """Fit the missing scores of `models`, and yield all scores while the run directory is locked.

    `file_names` are the files that the block writes, which are checked before any download or fit.
    `change_datasets` may replace the datasets. An unavailable dataset raises `WorkError` after the block.
    """
    # The scores get a subdirectory, so that they never mix with those of a `run` with the same --out.
    scoring_config = config.model_copy(update={"out": config.run_directory / f"{config.name}-scores"})
    check_output_directory(
        config.run_directory,
        [*file_names, *(f"{scoring_config.run_directory.name}/{name}" for name in RUN_FILE_NAMES)],
    )
    check_not_locked(scoring_config.run_directory)
    study = resolve_study(scoring_config)
    study = replace(study, models=models, datasets=change_datasets(study.datasets))
    with open_runner(study) as runner:
        plan = runner.plan(study.iter_requests())
        logger.info(format_forecast(study, plan, _WORDING))
        stored = runner.execute_plan(plan).scores  # includes the scores of earlier calls
        runner.workers.close()
        problems = runner.problems
        scores = stored[
            stored["dataset"].isin([dataset.name for dataset in study.datasets])
            & stored["model"].isin([model.name for model in models])
            & (stored["repeat"] < config.repeats)
        ]
        if len(scores) < len(study.datasets) * len(models) * config.repeats:
            raise WorkError(" ".join(problems))
        yield StudyScores(config, study.datasets, scores)
    if problems:
        raise WorkError(
            f"{' '.join(problems)} The results on the other datasets are in {config.run_directory}"
        )
