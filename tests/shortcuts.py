"""Ways to skip what is slow in a command and is not the point of most tests."""

import pickle
import threading
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache
from io import BytesIO
from pathlib import Path
from unittest.mock import patch

from matplotlib.figure import Figure

from sigtron_bench.execution.worker import Worker

_SAVEFIG = Figure.savefig
_SUBMIT_LOCK = threading.Lock()  # LIBLINEAR's random state belongs to the process


@contextmanager
def workers_in_this_process():
    """Spares the seconds that a worker takes to start. Nothing can time such a worker out, or kill it."""

    def submit(worker, function, *arguments):
        future = Future()
        with _SUBMIT_LOCK:
            future.set_result(function(*pickle.loads(pickle.dumps(arguments))))
        return future

    with patch.object(Worker, "_submit", submit):
        yield


@contextmanager
def blank_figures(lay_out=False):
    """Figures are still built, but their files are blank. Rendering takes most of a report's time.

    With `lay_out`, each is also laid out and drawn once, which raises matplotlib's errors and warnings.
    """

    def savefig(figure, path, **options):
        if lay_out and Path(path).suffix == ".png":
            figure.draw_without_rendering()
        Path(path).write_bytes(_render_blank_figure(Path(path).suffix[1:]))

    with patch.object(Figure, "savefig", savefig), _figures_in_this_process():
        yield


@contextmanager
def no_figures():
    """For tests of a run's tables. Merely building its figures takes as long as the rest of the report."""
    with (
        patch("sigtron_bench.report.contents._get_score_figure_builders", side_effect=lambda *_: {}),
        _figures_in_this_process(),
    ):
        yield


def _figures_in_this_process():
    return patch("sigtron_bench.report.figures.saving._MAX_WORKER_COUNT", 0)


@cache
def _render_blank_figure(ending):
    _SAVEFIG(Figure(figsize=(0.1, 0.1)), file := BytesIO(), format=ending)
    return file.getvalue()
