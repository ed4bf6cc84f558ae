"""The context in which every function of the Python API runs a workflow."""

from collections.abc import Iterator
from contextlib import contextmanager

from sigtron_bench.errors import use_python_option_names
from sigtron_bench.private_storage import remove_abandoned_directories


@contextmanager
def handle_python_call() -> Iterator[None]:
    """Clean up as a command does at its start, and let messages name arguments in place of flags."""
    remove_abandoned_directories()
    with use_python_option_names():
        yield
