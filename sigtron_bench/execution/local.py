"""Run units on this machine's cores, within a memory budget."""

import os
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

import joblib

from sigtron_bench.execution.unit import FinishedBatches, Outcomes, Unit
from sigtron_bench.execution.worker import Worker
from sigtron_bench.readers.limits import get_machine_free_bytes

IDLE_WORKER_BYTES = 250_000_000
_FREE_MEMORY_SHARE = 0.85
WORKER_START_SECONDS = 2.0  # with its imports
# Units up to this estimated total share one message to a worker, and one transaction of the store.
_BATCH_SECONDS = 0.1
_POLL_SECONDS = 0.25


def get_memory_budget(limit_gb: float | None) -> float:
    """Return the bytes that all workers may use: `limit_gb` if it is set, or else most of the free memory."""
    return _FREE_MEMORY_SHARE * get_machine_free_bytes() if limit_gb is None else limit_gb * 1e9


def get_default_job_count() -> int:
    """Return the number of usable cores, capped by SLURM's grant, which SLURM doesn't always enforce."""
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "").strip()
    if granted.isdecimal() and int(granted):
        return min(joblib.cpu_count(), int(granted))
    return joblib.cpu_count()


def count_usable_workers(units: Sequence[Unit], jobs: int, budget: float) -> int:
    """Return how many of `jobs` workers fit into `budget` bytes, each with the smallest of `units`."""
    smallest = min((unit.memory for unit in units), default=0)
    return max(1, min(jobs, len(units), int(budget // (IDLE_WORKER_BYTES + smallest))))


def _pop_batch(waiting: deque[Unit]) -> list[Unit]:
    """Remove the next units from `waiting`, up to `_BATCH_SECONDS`. None needs more memory than the first."""
    batch = [waiting.popleft()]
    seconds = batch[0].seconds
    while waiting and (seconds := seconds + waiting[0].seconds) <= _BATCH_SECONDS:
        if waiting[0].memory > batch[0].memory:
            break
        batch.append(waiting.popleft())
    return batch


class LocalWorkers:
    """A pool of workers, which start at their first unit and serve later plans until `close`."""

    def __init__(self, jobs: int, time_limit: float | None) -> None:
        self._jobs = jobs
        self._time_limit = time_limit
        self._workers: list[Worker] = []

    def run(self, units: Sequence[Unit], budget: float) -> FinishedBatches:
        """Yield `units` with their outcomes, in batches as they end, using at most `budget` bytes.

        Closing the generator early kills the workers.
        """
        max_worker_count = count_usable_workers(units, self._jobs, budget)
        while len(self._workers) < max_worker_count:
            self._workers.append(Worker(self._time_limit))
        # One worker compiles, so that the others load its machine code.
        for model in {unit.models[0].tags.family: unit.models[0] for unit in units}.values():
            self._workers[0].warm_up(model)
        return self._run_units(units, self._workers[:max_worker_count], budget)

    def _run_units(self, units: Sequence[Unit], workers: list[Worker], budget: float) -> FinishedBatches:
        free_bytes = budget - IDLE_WORKER_BYTES * len(workers)
        waiting, waiting_seconds = deque(units), sum(unit.seconds for unit in units)
        running: dict[Future[list[Outcomes]], tuple[Worker, list[Unit]]] = {}
        idle_since = dict.fromkeys(workers, time.monotonic())

        def find_worker(unit: Unit) -> Worker | None:
            """Return an idle worker for `unit`. Any but the first imports its libraries only if that pays."""
            if running and unit.memory > free_bytes:  # a unit that exceeds the budget runs alone
                return None
            for worker in idle_since:
                if worker is workers[0] or worker.is_initialized(unit.models[0]):
                    return worker
            # The estimate may be too low, so no worker waits for longer than its start would take.
            for worker, start_time in idle_since.items():
                has_waited = time.monotonic() - start_time >= WORKER_START_SECONDS
                if has_waited or waiting_seconds >= WORKER_START_SECONDS * len(running):
                    return worker
            return None

        with ThreadPoolExecutor(len(workers)) as threads:
            try:
                while waiting or running:
                    while waiting and (worker := find_worker(waiting[0])):
                        del idle_since[worker]
                        batch = _pop_batch(waiting)
                        free_bytes -= batch[0].memory
                        waiting_seconds -= sum(unit.seconds for unit in batch)
                        running[threads.submit(worker.run, batch)] = worker, batch
                    timeout = _POLL_SECONDS if waiting and idle_since else None
                    for future in wait(running, timeout, FIRST_COMPLETED).done:
                        worker, batch = running.pop(future)
                        idle_since[worker] = time.monotonic()
                        free_bytes += batch[0].memory
                        finished = list(zip(batch, future.result(), strict=False))
                        for unit in reversed(batch[len(finished) :]):
                            waiting.appendleft(unit)
                            waiting_seconds += unit.seconds
                        yield finished
            except BaseException:
                self.close()  # first, since the threads wait for them
                raise

    def close(self) -> None:
        """Kill all worker processes."""
        while self._workers:
            self._workers.pop().close()
