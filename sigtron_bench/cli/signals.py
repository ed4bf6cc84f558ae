"""Handling of SIGINT, SIGTERM and SIGHUP in long-running commands."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def handle_stop_signals() -> Iterator[None]:
    """Raise KeyboardInterrupt on a signal, then say how to resume and exit with 128 + the signal's number."""
    received_signals = []

    def raise_interrupt(signal_number: int, _: object) -> None:
        received_signals.append(signal_number)
        # A second signal must not interrupt the cleanup.
        if not isinstance(sys.exception(), KeyboardInterrupt):
            raise KeyboardInterrupt

    def resend_signal(unraisable: Any) -> None:
        """Resend a signal whose exception Python dropped in a finalizer or a callback, as numba has."""
        if received_signals and unraisable.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, os.kill, (os.getpid(), received_signals[0])).start()
        else:
            previous_hook(unraisable)

    previous_hook = sys.unraisablehook
    sys.unraisablehook = resend_signal
    previous_handlers = {}
    for signal_number in _SIGNALS:
        if signal_number == signal.SIGHUP and signal.getsignal(signal_number) == signal.SIG_IGN:
            continue  # under nohup, it stays ignored
        previous_handlers[signal_number] = signal.signal(signal_number, raise_interrupt)
    try:
        yield
    except BaseException:
        if not received_signals:  # a library may have turned the interruption into an error of its own
            raise
        click.echo("Stopped. Finished work is kept: run the same command again to go on.", err=True)
        raise SystemExit(128 + received_signals[0]) from None
    finally:
        sys.unraisablehook = previous_hook
        for signal_number, handler in previous_handlers.items():
            signal.signal(signal_number, handler)
