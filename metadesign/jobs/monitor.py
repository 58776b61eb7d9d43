"""How a job tells of its progress and learns that it should stop."""

import logging
import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from metadesign.errors import Stopped
from metadesign.runtime.threads import pulsing

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGUSR1", "SIGUSR2") if hasattr(signal, name)]
_log = logging.getLogger("metadesign.run")
_log.addHandler(logging.NullHandler())


class Monitor:
    """This one writes to the run's log alone; the command line's also shows things."""

    def __init__(self, max_time: float = math.inf) -> None:
        self.started = time.monotonic()
        self.max_time = max_time
        self.signal: int | None = None

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def say(self, text: str) -> None:
        _log.info(text)

    def warn(self, text: str) -> None:
        _log.warning(f"warning: {text}")

    def count(self, done: int, total: int, text: str) -> None:
        """One of many like steps."""
        _log.info(text)

    def heartbeat(self, activity: str) -> None:
        """Called often, from deep inside a solve."""
        if self.signal is not None:
            raise Stopped(f"received {signal.Signals(self.signal).name}")

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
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
