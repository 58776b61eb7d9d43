"""Progress on standard error: a live line on a terminal, plain log lines anywhere else."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from metadesign.jobs.monitor import Monitor
from metadesign.report.tables import make_console, printable
from metadesign.runtime.jit_cache import announcing
from metadesign.runtime.signals import on_forced_stop

_QUIET_SECONDS = 10.0  # after this long with no line, a log says what the job is doing
_STEADY_SECONDS = (
    2.0  # the live line shows the activity only within a step that takes longer, so that it does not flicker
)
_HEADLINE_LETTERS = 30  # of a message, on the live line


class LogMonitor(Monitor):
    """Prints each message as a line with the time, for a log file or a pipe."""

    _last_line = 0.0  # when it was printed, in seconds since the start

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
    """Keeps one line of a terminal up to date, and prints messages above it."""

    def __init__(self, max_time: float, progress: Progress) -> None:
        super().__init__(max_time)
        self._progress = progress
        self._task = progress.add_task("starting", total=None, activity="")
        self._last_change = 0.0

    def say(self, text: str) -> None:
        super().say(text)
        self._progress.console.print(printable(text), style="dim", soft_wrap=True)
        self._show(text[:_HEADLINE_LETTERS], 0, None)

    def warn(self, text: str) -> None:
        super().warn(text)
        self._progress.console.print(f"warning: {printable(text)}", style="yellow", soft_wrap=True)

    def count(self, done: int, total: int, text: str) -> None:
        super().count(done, total, text)
        self._show(text, done, total + 0.01)  # rich stops the spinner and the clock of a task that is complete

    def _show(self, text: str, done: int, total: float | None) -> None:
        self._progress.tasks[0].total = total  # `update` cannot set it back to None
        self._last_change = self.seconds
        self._progress.update(self._task, description=printable(text), completed=done, activity="")

    def heartbeat(self, activity: str) -> None:
        super().heartbeat(activity)
        if self.seconds > self._last_change + _STEADY_SECONDS:
            self._progress.update(self._task, activity=activity)


def _live_line() -> Progress | None:
    """The display of progress, or None if standard error is no terminal."""
    console = make_console(stderr=True)
    if not sys.stderr.isatty() or not console.is_interactive:
        return None
    texts = [TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[activity]}")]
    columns = (SpinnerColumn(), BarColumn(12), TimeElapsedColumn(), *texts)
    return Progress(*columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False)


@contextmanager
def monitored(max_time: float = math.inf, show: Callable[[dict[str, Any]], None] | None = None) -> Iterator[Monitor]:
    """The monitor of a command's job. It shows progress, and lets signals stop the job.

    If the stop has to be forced, the job never returns, and `show` is called here with the summary that it left.
    """
    progress = _live_line()
    monitor = LiveMonitor(max_time, progress) if progress else LogMonitor(max_time)

    def report_forced_stop(reason: str) -> None:
        if progress:
            progress.stop()  # gives the terminal its cursor back
        monitor.say(f"{reason}; the computation under way is abandoned")
        if show and monitor.forced_summary:
            show(monitor.forced_summary)
        sys.stdout.flush()

    with ExitStack() as stack:
        if progress:
            stack.enter_context(progress)
        stack.enter_context(monitor.catching_signals())
        stack.enter_context(announcing(monitor.say))
        stack.enter_context(on_forced_stop(report_forced_stop))
        yield monitor
