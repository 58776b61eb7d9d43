"""Progress on standard error: a live line on a terminal, plain log lines anywhere else."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from metadesign.jobs.monitor import Monitor
from metadesign.report.tables import make_console, printable
from metadesign.runtime.jit_cache import announcing

_QUIET_SECONDS = 10.0


class LogMonitor(Monitor):
    _last_line = 0.0

    def _line(self, text: str) -> None:
        self._last_line = self.seconds
        with suppress(OSError):  # a closed or full log must not end the run
            print(f"[{self.seconds:7.1f} s] {printable(text)}", file=sys.stderr, flush=True)

    def say(self, text: str) -> None:
        super().say(text)
        self._line(text)

    def warn(self, text: str) -> None:
        super().warn(text)
        self._line(f"warning: {text}")

    def count(self, done: int, total: int, text: str) -> None:
        super().count(done, total, text)
        self._line(text)

    def heartbeat(self, activity: str) -> None:
        super().heartbeat(activity)
        if activity and self.seconds > self._last_line + _QUIET_SECONDS:
            self._line(f"  {activity}")


class LiveMonitor(Monitor):
    def __init__(self, max_time: float, progress: Progress) -> None:
        super().__init__(max_time)
        self._progress = progress
        self._task = progress.add_task("starting", total=None, activity="")
        self._last_change = 0.0

    def say(self, text: str) -> None:
        super().say(text)
        self._progress.console.print(printable(text), style="dim", soft_wrap=True)
        self._show(text[:30], 0, None)

    def warn(self, text: str) -> None:
        super().warn(text)
        self._progress.console.print(f"warning: {printable(text)}", style="yellow", soft_wrap=True)

    def count(self, done: int, total: int, text: str) -> None:
        super().count(done, total, text)
        self._show(text, done, total + 0.01)

    def _show(self, text: str, done: int, total: float | None) -> None:
        self._progress.tasks[0].total, self._last_change = total, self.seconds
        self._progress.update(self._task, description=printable(text), completed=done, activity="")

    def heartbeat(self, activity: str) -> None:
        super().heartbeat(activity)
        if self.seconds > self._last_change + 2:
            self._progress.update(self._task, activity=activity)


@contextmanager
def monitored(max_time: float = math.inf) -> Iterator[Monitor]:
    console = make_console(stderr=True)
    if not sys.stderr.isatty() or not console.is_interactive:
        monitor: Monitor = LogMonitor(max_time)
        with monitor.catching_signals(), announcing(monitor.say):
            yield monitor
        return
    columns = [TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[activity]}")]
    layout = (SpinnerColumn(), BarColumn(12), TimeElapsedColumn(), *columns)
    with Progress(*layout, console=console, transient=True, refresh_per_second=4, redirect_stdout=False) as progress:
        monitor = LiveMonitor(max_time, progress)
        with monitor.catching_signals(), announcing(monitor.say):
            yield monitor
