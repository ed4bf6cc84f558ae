"""Run units on a Dask cluster whose workers share no files with this process."""

import logging
import multiprocessing
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

lazy from distributed import Client, KilledWorker, as_completed, get_worker

from sigtron_bench.datasets.dataset import OWN_FILE
from sigtron_bench.errors import InputError, WorkError, describe_error, format_option
from sigtron_bench.evaluation.score import NUMERICS
from sigtron_bench.execution.unit import FinishedBatches, Outcomes, Unit
from sigtron_bench.execution.worker import Worker
from sigtron_bench.files import write_atomically
from sigtron_bench.private_storage import create_private_directory
from sigtron_bench.version import __version__

logger = logging.getLogger(__name__)
_CONNECT_TIMEOUT_SECONDS = 4
_File = tuple[str, bytes]  # a file's name and content
# On a Dask worker: a process for each run and thread.
_workers: dict[tuple[str, int], Worker] = {}
_lock = threading.Lock()


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """Yield a Dask client for `address`.

    Dask's tracebacks on a lost connection are silenced for the block.
    """
    try:
        client_class = Client  # resolves the import first, since importing Dask sets its loggers' levels
    except ImportError:
        raise InputError(
            f"{format_option('scheduler')} needs Dask. Install sigtron-bench with its extra `cluster`."
        ) from None
    dask_logger = logging.getLogger("distributed.client")
    earlier_level = dask_logger.level
    dask_logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), _create_client(client_class, address) as client:
            warnings.filterwarnings("ignore", "Sending large graph")
            yield client
    finally:
        dask_logger.setLevel(earlier_level)


def _create_client(client_class: type, address: str) -> Any:
    try:
        return client_class(address, timeout=_CONNECT_TIMEOUT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"'{address}' is not a scheduler address, such as tcp://host:8786: {error}"
        ) from error
    except Exception as error:  # the server at the address may not be Dask
        raise WorkError(
            f"No Dask scheduler answers at {address}. Is `dask scheduler` running there?"
        ) from error


def run_on_cluster(client: Any, units: Sequence[Unit], time_limit: float | None) -> FinishedBatches:
    """Submit `units` to `client`, and yield each with its outcomes as it ends. Closing cancels the rest."""
    if not client.nthreads():
        logger.info("The scheduler has no workers yet. Waiting for them.")
    # Submitted as tasks, so a worker fetches a split once and the scheduler can replace a lost copy.
    directories = dict.fromkeys(
        directory for unit in units for directory in unit.dataset.list_directories(unit.repeat)
    )
    files = {directory: client.submit(tuple, _read_files(directory), pure=False) for directory in directories}
    unit_by_future = {
        client.submit(
            _run_unit,
            unit,
            [files[directory] for directory in unit.dataset.list_directories(unit.repeat)],
            time_limit,
            (__version__, NUMERICS),
            client.id,
            pure=False,
            priority=-index,
        ): unit
        for index, unit in enumerate(units)
    }
    try:
        for future in as_completed(list(unit_by_future), loop=client.loop):
            try:
                outcomes = future.result()
            except KilledWorker:
                outcomes = unit_by_future[future].make_failures("every Dask worker that took it was lost")
            except Exception as error:
                if future.cancelled() or client.status != "running":
                    raise WorkError(
                        "The scheduler was lost. Finished work is kept: run the command again."
                    ) from error
                outcomes = unit_by_future[future].make_failures(describe_error(error))
            yield [(unit_by_future.pop(future), outcomes)]
            future.release()
    finally:
        if client.status == "running":
            client.cancel(list(unit_by_future))
            client.run(_stop_processes, client.id, on_error="ignore")


def _read_files(directory: Path) -> list[_File]:
    return [(path.name, path.read_bytes()) for path in directory.glob("*.npy")]


def _run_unit(
    unit: Unit,
    files: list[tuple[_File, ...]],
    time_limit: float | None,
    versions: tuple[str, int],
    client_id: str,
) -> Outcomes:
    """Run `unit` from a Dask worker's thread, in a child process, since LIBLINEAR's state is global."""
    if versions != (__version__, NUMERICS):
        return unit.make_failures(
            f"the Dask worker has sigtron-bench {__version__}, and this run {versions[0]}"
        )
    # A user's rows stay only for this unit, since a killed command could not have them removed later.
    is_private = unit.dataset.info.origin == OWN_FILE
    with create_private_directory() if is_private else nullcontext(_get_worker_directory()) as root:
        dataset = replace(unit.dataset, root=root)
        with _lock:
            for directory, directory_files in zip(dataset.list_directories(unit.repeat), files, strict=True):
                for name, content in directory_files:
                    if not (directory / name).exists():
                        with write_atomically(directory / name) as temporary_path:
                            temporary_path.write_bytes(content)
            # Dask's workers are daemons, which may have no children. Ours end with their parent anyway.
            multiprocessing.current_process().daemon = False
            worker = _workers.setdefault((client_id, threading.get_ident()), Worker(time_limit))
        return worker.run([replace(unit, dataset=dataset)])[0]


def _stop_processes(client_id: str) -> None:
    with _lock:
        for key in [key for key in _workers if key[0] == client_id]:
            _workers.pop(key).close()


def _get_worker_directory() -> Path:
    return Path(get_worker().local_directory, "sigtron-bench")  # Dask removes it on shutdown
