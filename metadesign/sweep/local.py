"""Runs a sweep's points on this machine, each in a process of its own, so that one failure spares the rest."""

import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress

from metadesign.errors import EXIT_CODES
from metadesign.jobs.monitor import STOP_SIGNALS, Monitor
from metadesign.runtime.files import writing
from metadesign.sweep.plan import Task

OUTPUT = "output.log"


def outcome_of(code: int) -> str:
    """A process that is signalled before it can catch the signal has done nothing yet, and is resumable too."""
    return (
        "finished" if code == 0 else "stopped" if code == EXIT_CODES["stopped"] or -code in STOP_SIGNALS else "failed"
    )


def _start(task: Task, threads: int, monitor: Monitor) -> subprocess.Popen[bytes]:
    remaining = monitor.max_time - monitor.seconds
    limit = (
        ["--max-time", f"{max(remaining, 0.01):.2f}"] if remaining < float("inf") and task.command == "optimize" else []
    )
    with writing(task.staged / OUTPUT), (task.staged / OUTPUT).open("wb") as output:
        return subprocess.Popen(
            [*task.arguments(threads), *limit], stdin=subprocess.DEVNULL, stdout=output, stderr=output
        )


def _last_words(task: Task, code: int) -> str:
    with suppress(OSError, IndexError):
        if code > 0:
            return (task.staged / OUTPUT).read_text(errors="replace").strip().splitlines()[-1]
    return f"killed by signal {-code}"


def run_locally(tasks: Sequence[Task], jobs: int, threads: int, monitor: Monitor) -> list[str]:
    """The outcome of each task. Those that never started count as stopped."""
    waiting = list(tasks)
    outcomes = {task.index: "stopped" for task in tasks}
    forwarded = False
    running: dict[subprocess.Popen[bytes], Task] = {}
    try:
        while waiting or running:
            if monitor.signal is not None and not forwarded:
                forwarded = True
                waiting = []
                for process in running:
                    process.terminate()
            while waiting and len(running) < jobs:
                task = waiting.pop(0)
                running[_start(task, threads, monitor)] = task
            time.sleep(0.05)
            for process in [process for process in running if process.poll() is not None]:
                task = running.pop(process)
                outcome = outcomes[task.index] = outcome_of(process.returncode)
                cause = f": {_last_words(task, process.returncode)}" if outcome == "failed" else ""
                monitor.say(f"point {task.index} ({', '.join(task.point.settings)}) {outcome}{cause}")
                waiting = waiting if monitor.seconds < monitor.max_time else []
    finally:
        for process in running:
            process.terminate()
    return list(outcomes.values())
