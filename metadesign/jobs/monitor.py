"""How a job tells of its progress and learns that it should stop."""

import logging
import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from metadesign.errors import Stopped
from metadesign.runtime.signals import STOP_SIGNALS, stop_reason
from metadesign.runtime.threads import pulsing

_log = logging.getLogger("metadesign.run")
_log.addHandler(logging.NullHandler())


class Monitor:
    """Writes a job's progress to the run's log. The command line's subclasses also show it."""

    def __init__(self, max_time: float = math.inf) -> None:
        self.started = time.monotonic()
        self.max_time = max_time
        self.signal: int | None = None  # the signal that asked for a stop
        # Where the watchdog forces a stop, the job cannot return its summary, and leaves it here instead.
        self.forced_summary: dict[str, Any] | None = None

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def say(self, text: str) -> None:
        _log.info(text)

    def warn(self, text: str) -> None:
        _log.warning(f"warning: {text}")

    def count(self, done: int, total: int, text: str) -> None:
        """Reports that `done` of `total` similar steps are over, such as iterations or the points of a scan."""
        _log.info(text)

    def heartbeat(self, activity: str) -> None:
        """Raises `Stopped` if a signal has asked for a stop. The solvers call it often."""
        if self.signal is not None:
            raise Stopped(stop_reason(self.signal))

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Within this context, a stop signal does not kill the process, but stops the job at its next heartbeat."""

        def request_stop(number: int, frame: FrameType | None) -> None:
            if number == self.signal == signal.SIGINT:  # a second Ctrl-C does not wait
                raise KeyboardInterrupt
            self.signal = number

        previous = {number: signal.signal(number, request_stop) for number in STOP_SIGNALS}
        try:
            with pulsing(self.heartbeat):
                yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
