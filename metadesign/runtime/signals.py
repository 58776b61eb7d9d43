"""Ends the program soon after a signal to stop, whatever it is computing.

A job normally stops at its next heartbeat. But Python runs a signal's handler only between two of the main thread's
instructions, and one call of LAPACK, NumPy or a compiled loop may take minutes. So a watchdog thread listens too. If
the program is still running a few seconds after the signal, the watchdog does what the main thread would have done on
its way out, and ends the process. That is as safe as a kill at any other moment: each file is replaced in one step.
"""

import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from metadesign.errors import EXIT_CODES

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGUSR1", "SIGUSR2") if hasattr(signal, name)]
# How long the job has to stop by itself and store its newest state. It must be well below the time after which
# schedulers kill a job: 30 s in Slurm, and 10 s in Docker.
PATIENCE_SECONDS = 3.0

_actions: list[Callable[[str], object]] = []
_forcing = threading.Lock()  # the watchdog takes it, and never lets it go


@contextmanager
def on_forced_stop(action: Callable[[str], object]) -> Iterator[None]:
    """Within this context, a forced stop calls `action` with its reason, on the watchdog's thread.

    The actions of inner contexts come first. Once a forced stop has begun, no thread can leave such a context, so the
    code after it never runs beside `action`.
    """
    with _forcing:
        _actions.append(action)
    try:
        yield
    finally:
        with _forcing:
            _actions.remove(action)


@contextmanager
def watchdog() -> Iterator[None]:
    """Within this context, the process ends at most `PATIENCE_SECONDS` after a stop signal that has a handler."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    # The interpreter writes the number of each signal to this socket at once, whatever the main thread is doing.
    previous = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    finished = threading.Event()
    thread = threading.Thread(target=_watch, args=(reader, finished), daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        signal.set_wakeup_fd(previous)
        writer.send(b"\0")  # wakes the thread
        thread.join()
        writer.close()
        reader.close()


def _watch(signals: socket.socket, finished: threading.Event) -> None:
    while not finished.is_set():
        (number,) = signals.recv(1)
        if number in STOP_SIGNALS and not finished.wait(PATIENCE_SECONDS):
            _force_stop(stop_reason(number))


def stop_reason(number: int) -> str:
    return f"received {signal.Signals(number).name}"


def _force_stop(reason: str) -> NoReturn:
    _forcing.acquire()
    for action in reversed(_actions):
        with suppress(Exception):  # the process must end, even if the disk is full or the log is closed
            action(reason)
    os._exit(EXIT_CODES["stopped"])
