"""A worker process that can time out, crash and be replaced without affecting the other workers.

`joblib.Parallel` ends all tasks when one worker dies, and can't stop a single task. So each worker is a loky
pool with one process.
"""

import logging
import math
import os
import re
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Any

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor, process_executor

from sigtron_bench.errors import InputError, describe_error
from sigtron_bench.execution.unit import Outcomes, Unit, compute_batch, initialize_model
from sigtron_bench.models.base import Model, get_preparation_key
from sigtron_bench.processes import follow_parent_process, reduce_garbage_collection

_COMPILATION_LOGGER = "sigtron_bench.solver.compiling"
_SINGLE_THREAD_ENVIRONMENT = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
} | {"VECLIB_MAXIMUM_THREADS": "1"}


class Worker:
    """A handle on one process, which starts at the first unit and restarts after a crash or a timeout."""

    def __init__(self, time_limit: float | None) -> None:
        self._time_limit = time_limit
        self._pool: ProcessPoolExecutor | None = None
        self._initialized: set[tuple[object, ...]] = set()
        self._closed = False
        self._pool_lock = threading.Lock()

    def run(self, units: Sequence[Unit]) -> list[Outcomes]:
        """Compute the batch `units`, and return the outcomes of at least its first unit.

        Any error, crash or timeout becomes the failure cause of the unit that it belongs to.
        """
        try:
            for unit in units:
                self._initialize_once(unit.models[0])
            future = self._submit(compute_batch, units)
            if wait([future], self._time_limit).done:
                return future.result()
            self._kill_process()
            cause = f"it passed the time limit of {self._time_limit:g} s"
        except BrokenProcessPool as error:
            self._kill_process()
            exit_codes = re.search(r"exit codes of the workers are \{(.+)\}", str(error))
            detail = f" with {exit_codes[1]}" if exit_codes else ""
            cause = f"its worker ended{detail}: it crashed, or was killed, perhaps for lack of memory"
        except (Exception, SystemExit) as error:
            cause = describe_error(error)
        if len(units) == 1:
            return [units[0].make_failures(cause)]
        return [outcomes for unit in units for outcomes in self.run([unit])]

    def warm_up(self, model: Model) -> None:
        """Import and compile what `model` needs. Raise only an `InputError`: `run` reports others."""
        try:
            self._initialize_once(model)
        except InputError:
            raise
        except Exception, SystemExit:
            pass

    def is_initialized(self, model: Model) -> bool:
        """Return whether the process has imported and compiled what `model` needs."""
        return get_preparation_key(model) in self._initialized

    def _initialize_once(self, model: Model) -> None:
        if not self.is_initialized(model):
            self.call(initialize_model, model, timeout=None)
            self._initialized.add(get_preparation_key(model))

    def call(self, function: Callable[..., Any], *arguments: Any, timeout: float | None) -> Any:
        """Return `function(*arguments)` from the process, which is replaced after any error or timeout."""
        signal_mask = signal.pthread_sigmask(signal.SIG_BLOCK, [])
        try:
            future = self._submit(function, *arguments)
        finally:  # `_submit` blocks SIGINT, which the main thread must still receive
            signal.pthread_sigmask(signal.SIG_SETMASK, signal_mask)
        try:
            return future.result(timeout)
        except BaseException:
            self._kill_process()
            raise

    def close(self) -> None:
        """Kill the process permanently. Another thread may call this while `run` waits."""
        self._closed = True
        self._kill_process()

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        with self._pool_lock:
            if self._closed:
                raise RuntimeError("the worker was stopped")
            if self._pool is None:
                self._pool = ProcessPoolExecutor(
                    1,
                    initializer=_initialize_process,
                    initargs=(os.getpid(), logging.getLogger(_COMPILATION_LOGGER).isEnabledFor(logging.INFO)),
                    env=_SINGLE_THREAD_ENVIRONMENT,
                )
            # A new process inherits the mask, so that Ctrl-C while it starts reaches the parent alone.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            return self._pool.submit(function, *arguments)

    def _kill_process(self) -> None:
        with self._pool_lock:
            if self._pool is not None:
                _terminate_pool(self._pool)
            self._pool = None
            self._initialized = set()


def _terminate_pool(pool: ProcessPoolExecutor) -> None:
    """Kill `pool` and join its queue's feeder thread. Otherwise Python warns of leaked semaphores at exit."""
    feeder = getattr(getattr(pool, "_call_queue", None), "_thread", None)
    pool.shutdown(kill_workers=True)
    if feeder is not None:
        feeder.join(timeout=1)


def _initialize_process(parent_pid: int, logs_compilation: bool) -> None:
    follow_parent_process(parent_pid)
    reduce_garbage_collection()
    if logs_compilation:
        logging.getLogger(_COMPILATION_LOGGER).addHandler(logging.StreamHandler())
        logging.getLogger(_COMPILATION_LOGGER).setLevel(logging.INFO)
    # loky treats growth by 300 MB as a leak, and replaces the process. Units differ by more.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    os.dup2(2, 1)  # a model's prints go to stderr, since stdout is for results
