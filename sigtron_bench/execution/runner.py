"""Execute a study's requests: plan the missing scores, fit them, and store each batch as it ends."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Protocol

from sigtron_bench.errors import translate_stored_text
from sigtron_bench.evaluation.final_fit import FinalFit
from sigtron_bench.evaluation.score import Score
from sigtron_bench.execution.cluster import connect, run_on_cluster
from sigtron_bench.execution.local import LocalWorkers, get_default_job_count, get_memory_budget
from sigtron_bench.execution.manifest_builder import LOG_LOSS, describe_environment
from sigtron_bench.execution.plan import Plan, make_plan
from sigtron_bench.execution.requests import Request
from sigtron_bench.execution.study import Study
from sigtron_bench.execution.unit import FinishedBatches, Outcomes, Unit
from sigtron_bench.formatting import format_count, format_list
from sigtron_bench.models.base import get_spec
from sigtron_bench.progress import show_fit_progress
from sigtron_bench.storage.keys import Key
from sigtron_bench.storage.manifest import Manifest
from sigtron_bench.storage.results import Results
from sigtron_bench.storage.run_directory import lock_run_directory, publish_results
from sigtron_bench.storage.store import Store

logger = logging.getLogger(__name__)
_MAX_LOGGED_CAUSES = 8


class Workers(Protocol):
    """The interface of a pool that runs units on this machine."""

    def run(self, units: Sequence[Unit], budget: float) -> FinishedBatches:
        """Yield `units` with their outcomes, in batches as they end, using at most `budget` bytes."""

    def close(self) -> None:
        """Stop the pool's processes."""


@contextmanager
def open_runner(study: Study, workers: Workers | None = None) -> Iterator[Runner]:
    """Lock the run directory of `study`, and yield a runner. Its `workers` last for the whole block."""
    config = study.config
    workers = workers or LocalWorkers(config.jobs or get_default_job_count(), config.time_limit)
    with lock_run_directory(config.run_directory) as store, closing(workers):
        yield Runner(study, store, workers)


class Runner:
    """Execute fit requests on the workers, and store their scores."""

    def __init__(self, study: Study, store: Store, workers: Workers) -> None:
        self.study = study
        self.store = store
        self.workers = workers
        self._keys = store.build_keys(study.manifest)
        self._failures: Counter[tuple[str, str, str]] = Counter()  # by spec, dataset and cause

    def plan(self, requests: Iterable[Request]) -> Plan:
        """Return the plan for those `requests` that the store does not satisfy."""
        return make_plan(self.study, requests, self.store)

    def execute_plan(self, plan: Plan, is_last: bool = True) -> Results:
        """Run the units of `plan`. Write the result files if it `is_last`, or after an interrupt."""
        run_directory = self.study.config.run_directory
        with ExitStack() as stack:
            finished = self._start_units(plan, stack)
            self.store.set_current_manifest(self._build_manifest(plan))
            try:
                with closing(finished):
                    self._record_outcomes(plan, finished)
            except KeyboardInterrupt:
                publish_results(run_directory, self.store)
                raise
        results = publish_results(run_directory, self.store) if is_last else self.store.load_results()
        assert results is not None
        return results

    def load_final_fit(self, request: Request) -> FinalFit | None:
        """Return the stored model for `request`, or None if its fit failed or never ran."""
        model_key = self._keys.get_model_key(request.dataset.name, request.model.name)
        return self.store.load_final_fit(
            Key(self._keys.get_data_key(request.dataset), model_key, request.repeat)
        )

    @property
    def problems(self) -> list[str]:
        """Messages on the unavailable datasets and the failed fits so far."""
        problems = []
        if self.study.unavailable:
            problems.append(f"Not available: {format_list(self.study.unavailable, 6)}.")
        if failed := sorted({spec for spec, _, _ in self._failures}):
            problems.append(
                f"Fitting failed for {format_list(failed, 6)}. run.json lists the causes, "
                "and the same command retries just those scores."
            )
        return problems

    def _start_units(self, plan: Plan, stack: ExitStack) -> FinishedBatches:
        config = self.study.config
        if config.scheduler and plan.units:
            client = stack.enter_context(connect(config.scheduler))
            return run_on_cluster(client, plan.units, config.time_limit)
        return self.workers.run(plan.units, get_memory_budget(config.memory_limit))

    def _build_manifest(self, plan: Plan) -> Manifest:
        manifest = self.study.manifest
        if plan.units:
            manifest = manifest.replace(environments=(describe_environment(),))
        if any(outputs.log_loss for unit in plan.units for outputs in unit.outputs.values()):
            manifest = manifest.replace(metrics=(*manifest.metrics, LOG_LOSS))
        return manifest

    def _record_outcomes(self, plan: Plan, finished: FinishedBatches) -> None:
        changed_count = repeated_search_count = 0
        metric_errors: dict[str, list[str]] = defaultdict(list)  # by error, the dataset of each score
        with show_fit_progress(len(plan.units), plan.seconds) as advance:
            for batch in finished:
                changed_count += self._store_batch(batch)
                for unit, outcomes in batch:
                    for model, outcome in zip(unit.models, outcomes, strict=True):
                        if isinstance(outcome, str):
                            self._log_failure(get_spec(model), unit.dataset.name, outcome)
                        elif isinstance(outcome, Score):
                            repeated_search_count += outcome.was_searched_again
                            for error in outcome.metric_errors:
                                metric_errors[error].append(unit.dataset.name)
                    advance(unit.seconds)
        for error, names in list(metric_errors.items())[:_MAX_LOGGED_CAUSES]:
            logger.warning(
                f"On the test rows of {format_list(sorted(set(names)), 4)}, {error.rstrip('.')}. "
                f"It is empty in {format_count(len(names), 'score')}, and the other metrics are kept."
            )
        if repeated_search_count:
            logger.warning(
                f"For {repeated_search_count:,} of {format_count(plan.incomplete_count, 'stored score')}, "
                "the final fit didn't give the stored values, so the search was made again."
            )
        if changed_count:
            logger.warning(
                f"{changed_count:,} of the scores that were fitted again came out otherwise, "
                "as some do on another machine. The new ones replace them."
            )

    def _store_batch(self, batch: Sequence[tuple[Unit, Outcomes]]) -> int:
        """Store the outcomes of `batch` in one transaction, and return how many replace a different score."""
        keyed = [
            (key, outcome, unit.search.part)
            for unit, outcomes in batch
            for model, outcome in zip(unit.models, outcomes, strict=True)
            for key in unit.list_keys(model, self._keys)
        ]
        first_unit, _ = batch[0]
        return self.store.record_outcomes(keyed, first_unit.search.select_by.higher_is_better)

    def _log_failure(self, spec: str, dataset: str, cause: str) -> None:
        self._failures[spec, dataset, cause] += 1
        is_new = self._failures[spec, dataset, cause] == 1
        if is_new and len(self._failures) <= _MAX_LOGGED_CAUSES:
            logger.warning(f"{spec} failed on {dataset}: {translate_stored_text(cause)}")
