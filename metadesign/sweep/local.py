"""Runs a sweep's points on this machine, each in a process of its own, so that one failure spares the rest."""

import math
import subprocess
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress

from metadesign.errors import EXIT_CODES
from metadesign.jobs.monitor import Monitor
from metadesign.runtime.files import writing
from metadesign.runtime.signals import PATIENCE_SECONDS, STOP_SIGNALS, on_forced_stop
from metadesign.sweep.plan import Task

OUTPUT = "output.log"
_POLL_SECONDS = 0.05
_SHORTEST_LIMIT = 0.01  # seconds; --max-time must be above zero, and any limit allows one iteration


def outcome_of(code: int) -> str:
    """The status of a point, from its process's exit code, which is minus the number of a signal that killed it.

    A process that is signalled before it can catch the signal has done nothing yet, and is resumable too.
    """
    if code == 0:
        return "finished"
    if code == EXIT_CODES["stopped"] or -code in STOP_SIGNALS:
        return "stopped"
    return "failed"


def _start(task: Task, threads: int, monitor: Monitor) -> subprocess.Popen[bytes]:
    """Starts a point's process, with what is left of the sweep's time as its own limit."""
    arguments = task.arguments(threads)
    remaining = monitor.max_time - monitor.seconds
    if math.isfinite(remaining) and task.command == "optimize":
        arguments += ["--max-time", f"{max(remaining, _SHORTEST_LIMIT):.2f}"]
    with writing(task.staged / OUTPUT), (task.staged / OUTPUT).open("wb") as output:
        return subprocess.Popen(arguments, stdin=subprocess.DEVNULL, stdout=output, stderr=output)


def _cause_of_failure(task: Task, code: int) -> str:
    """The last line that a failed point printed."""
    if code < 0:
        return f"killed by signal {-code}"
    with suppress(OSError, IndexError):
        return (task.staged / OUTPUT).read_text(errors="replace").strip().splitlines()[-1]
    return f"exit code {code}"


def _await_stops(processes: Iterable[subprocess.Popen[bytes]]) -> None:
    """The points got the signal a moment after the sweep did, so their own watchdogs end them a moment later."""
    for process in list(processes):
        process.wait(PATIENCE_SECONDS)


def run_locally(tasks: Sequence[Task], jobs: int, threads: int, monitor: Monitor) -> list[str]:
    """Runs `jobs` tasks at a time, and returns the outcome of each. Those that never started count as stopped."""
    waiting = list(tasks)
    running: dict[subprocess.Popen[bytes], Task] = {}
    outcomes = {task.index: "stopped" for task in tasks}
    signal_forwarded = False

    def terminate_all() -> None:
        for process in running:
            process.terminate()

    def note_end(process: subprocess.Popen[bytes]) -> None:
        task = running.pop(process)
        outcome = outcome_of(process.returncode)
        outcomes[task.index] = outcome
        cause = f": {_cause_of_failure(task, process.returncode)}" if outcome == "failed" else ""
        monitor.say(f"point {task.index} ({', '.join(task.point.settings)}) {outcome}{cause}")
        if monitor.seconds >= monitor.max_time:
            waiting.clear()

    try:
        with on_forced_stop(lambda reason: _await_stops(running)):
            while waiting or running:
                if monitor.signal is not None and not signal_forwarded:
                    signal_forwarded = True
                    waiting.clear()
                    terminate_all()
                while waiting and len(running) < jobs:
                    task = waiting.pop(0)
                    running[_start(task, threads, monitor)] = task
                time.sleep(_POLL_SECONDS)
                for process in list(running):
                    if process.poll() is not None:
                        note_end(process)
    finally:
        terminate_all()
    return list(outcomes.values())
