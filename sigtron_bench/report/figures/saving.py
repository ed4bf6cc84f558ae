"""Save figures in worker processes, since saving takes far longer than building them.

Workers and reports without figures import this module, so its heavy imports are lazy.
"""

import gc
import multiprocessing
import os
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path

lazy from joblib.externals.loky import ProcessPoolExecutor
lazy from matplotlib.figure import Figure

from sigtron_bench.errors import WorkError
from sigtron_bench.processes import follow_parent_process, reduce_garbage_collection
lazy from sigtron_bench.execution.local import get_default_job_count
lazy from sigtron_bench.report.figures.style import save_figure, use_figure_style

type SaveFigure = Callable[[Figure, Path], None]
_MAX_WORKER_COUNT = 6  # one process builds figures about as fast as this many save them
_IDLE_TIMEOUT_SECONDS = 30  # a worker exits if no report needs it for this long


@contextmanager
def open_figure_saver(jobs: int | None) -> Iterator[SaveFigure]:
    """Yield a function like `save_figure` that uses up to `jobs` processes. The block's end waits for it."""
    pool = start_workers(jobs)
    if pool is None:
        yield save_figure
        return
    # One thread per worker submits one figure at a time, so that the queued figures can still be cancelled.
    submitters = ThreadPoolExecutor(_get_worker_count(jobs))
    pending: dict[Future[None], tuple[bytes, Path]] = {}

    def save_later(figure: Figure, path_stem: Path) -> None:
        job = pickle.dumps(figure), path_stem.absolute()
        pending[submitters.submit(lambda: pool.submit(_save_pickled, *job).result())] = job

    try:
        yield save_later
        for future in reversed(pending):  # this process saves from the end of the queue
            if future.cancel():
                _save_pickled(*pending[future])
            else:
                future.result()
    except BrokenExecutor as error:
        raise WorkError("A process that saved figures was killed, perhaps for lack of memory.") from error
    finally:
        submitters.shutdown(wait=False, cancel_futures=True)


def _get_worker_count(jobs: int | None) -> int:
    """Return the number of worker processes, not counting this process, for `jobs` processes in total."""
    return min((jobs or get_default_job_count()) - 1, _MAX_WORKER_COUNT)


def start_workers(jobs: int | None = None) -> Executor | None:
    """Start the workers for `jobs` processes and return their pool, or None if no worker is needed.

    The workers import matplotlib while this process does other work.
    """
    worker_count = _get_worker_count(jobs)
    if worker_count == 0 or multiprocessing.current_process().daemon:  # a daemon may start no process
        return None
    try:
        _get_pool(worker_count, os.getpid()).submit(os.getpid)  # any task starts all of them
    except BrokenExecutor:  # a worker was killed in or since an earlier report
        _get_pool.cache_clear()
    return _get_pool(worker_count, os.getpid())


@cache
def _get_pool(worker_count: int, parent_pid: int) -> Executor:
    return ProcessPoolExecutor(
        worker_count, timeout=_IDLE_TIMEOUT_SECONDS, initializer=_initialize_worker, initargs=(parent_pid,)
    )


def _save_pickled(figure: bytes, path_stem: Path) -> None:
    with use_figure_style():
        save_figure(pickle.loads(figure), path_stem)


def _initialize_worker(parent_pid: int) -> None:
    follow_parent_process(parent_pid)
    reduce_garbage_collection()
    import_module("matplotlib.backends.backend_pdf")
    gc.freeze()
