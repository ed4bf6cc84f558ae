"""Show progress on standard error: a bar in a terminal or a notebook, and a few log lines elsewhere."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

lazy from rich.console import Console
lazy from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn

from sigtron_bench.formatting import format_duration

logger = logging.getLogger(__name__)

SHORTEST_PAUSE_SECONDS = 10
_MAX_LOG_INTERVAL_SECONDS = 900
_TICK_SECONDS = 0.5
_BAR_WIDTH = 20

type StatusCallback = Callable[[], tuple[float, str]]  # returns the completed fraction and a description


@contextmanager
def show_progress(bar_label: str, log_label: str, get_status: StatusCallback) -> Iterator[None]:
    """Display the result of `get_status` from a background thread while the block runs.

    `bar_label` and `log_label` name the work, as "Fitting" and "fitted" do.
    """
    stop_event = threading.Event()
    if type(sys.stderr).__module__.startswith("ipykernel"):
        display, label = _show_notebook_bar, bar_label
    elif sys.stderr.isatty():
        display, label = _show_terminal_bar, bar_label
    else:
        display, label = _log_progress, log_label
    thread = threading.Thread(target=display, args=(label, get_status, stop_event))
    thread.start()
    try:
        yield
    finally:
        stop_event.set()
        thread.join()


@contextmanager
def show_fit_progress(unit_count: int, total_seconds: float) -> Iterator[Callable[[float], None]]:
    """Display the progress of `unit_count` units of work that are estimated to take `total_seconds`.

    Yields a function to call with the estimated seconds of each unit that ends. The time remaining is
    extrapolated from the whole run, since rich's own estimate needs a unit to end twice a minute.
    """
    completed_count, completed_seconds = 0, 0.0
    start_time = last_update_time = time.monotonic()

    def record_unit(seconds: float) -> None:
        nonlocal completed_count, completed_seconds, last_update_time
        completed_count += 1
        completed_seconds += seconds
        last_update_time = time.monotonic()

    def get_status() -> tuple[float, str]:
        text = f"{completed_count:,} of {unit_count:,} units"
        if completed_seconds:
            remaining = (last_update_time - start_time) * (total_seconds / completed_seconds - 1)
            text += f", about {format_duration(max(remaining, 2))} left"
        idle_seconds = time.monotonic() - last_update_time
        if idle_seconds >= SHORTEST_PAUSE_SECONDS:
            text += f", still working after {format_duration(idle_seconds)}"
        return completed_seconds / (total_seconds or 1), text

    with show_progress("Fitting", "fitted", get_status):
        yield record_unit


def _show_terminal_bar(label: str, get_status: StatusCallback, stop_event: threading.Event) -> None:
    description = TextColumn("{task.description}", markup=False)
    columns = (SpinnerColumn(), label, BarColumn(), TaskProgressColumn(), description)
    with Progress(
        *columns, console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=1)
        while not stop_event.wait(_TICK_SECONDS):
            fraction, text = get_status()
            bar.update(task, completed=fraction, description=text, refresh=True)


def _show_notebook_bar(label: str, get_status: StatusCallback, stop_event: threading.Event) -> None:
    """Redraw one line of plain text. In a notebook, rich's bar would require ipywidgets."""
    width = 0
    while not stop_event.wait(_TICK_SECONDS):
        fraction, text = get_status()
        bar = ("━" * round(_BAR_WIDTH * fraction)).ljust(_BAR_WIDTH, "·")
        line = f"{label} {bar} {fraction:4.0%} {text}"
        width = max(width, len(line))
        print("\r" + line.ljust(width), end="", file=sys.stderr, flush=True)
    if width:
        print("\r" + " " * width + "\r", end="", file=sys.stderr, flush=True)


def _log_progress(label: str, get_status: StatusCallback, stop_event: threading.Event) -> None:
    """Log a line for each tenth of the work, and at growing intervals in between."""
    start_time = last_log_time = time.monotonic()
    last_tenth = 0
    while not stop_event.wait(_TICK_SECONDS):
        now = time.monotonic()
        fraction, text = get_status()
        interval = min(max(6 * SHORTEST_PAUSE_SECONDS, last_log_time - start_time), _MAX_LOG_INTERVAL_SECONDS)
        if int(10 * fraction) > last_tenth:
            interval = SHORTEST_PAUSE_SECONDS
        if now - last_log_time >= interval:
            logger.info(f"{fraction:4.0%} {label}: {text}")
            last_log_time = now
            last_tenth = int(10 * fraction)
