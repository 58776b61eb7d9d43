"""What every job does around its own work: claim the directory, and record how it ended."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from metadesign.config.setup import Setup
from metadesign.errors import Stopped, StorageError
from metadesign.jobs.monitor import Monitor
from metadesign.runtime.files import plain
from metadesign.runtime.signals import on_forced_stop
from metadesign.store.directory import Destination, RunDirectory, claim

Summary = dict[str, Any]


def first_summary(setup: Setup, command: str) -> Summary:
    """The keys that every summary has, however early the job ends."""
    summary: Summary = {
        "status": "finished",
        "command": command,
        "cost": None,
        "min_gap_nm": None,
        "cost_kind": setup.config.cost.name if setup.config.cost else None,
        "atoms": len(setup.layout),
        "warnings": [],
    }
    if setup.materials:
        summary["materials"] = setup.materials
    return summary


def carry_out(
    setup: Setup,
    command: str,
    destination: Destination,
    monitor: Monitor,
    work: Callable[[RunDirectory, Summary], None],
) -> Summary:
    """Runs `work` in a claimed run directory, and stores and returns its summary.

    `work` fills the summary as it goes, so that an early end still reports what there is.
    """
    with claim(setup, command, destination) as directory:
        if directory.complete and directory.previous:
            monitor.say(f"{directory.path} is already finished")
            return directory.previous | {"directory": str(directory.path)}
        monitor.say(f"{command} {setup.document.name}: {len(setup.layout):,} atoms, into {directory.path}")
        for note in setup.notes:
            monitor.warn(note)
        summary = first_summary(setup, command)

        def record(**changes: str) -> Summary:
            final = summary | changes
            final["warnings"] = [*setup.notes, *summary["warnings"]]
            final["seconds"] = round(directory.earlier_seconds + monitor.seconds, 3)
            directory.write_summary(final)
            return plain(final) | {"directory": str(directory.path)}

        def record_forced_stop(reason: str) -> None:
            monitor.forced_summary = record(status="stopped", stop_reason=reason)

        try:
            with on_forced_stop(record_forced_stop):
                work(directory, summary)
            directory.shelf.clear()
        except Stopped as stop:
            summary |= {"status": "stopped", "stop_reason": str(stop)}
        except Exception as error:
            with suppress(StorageError):
                record(status="failed", error=str(error) or type(error).__name__)
            raise
        for warning in summary["warnings"]:
            monitor.warn(warning)
        recorded = record()
        monitor.say(f"{summary['status']} after {monitor.seconds:.1f} s")
        return recorded


def draw_pictures(setup: Setup, directory: RunDirectory, summary: Summary, monitor: Monitor) -> None:
    """Draws the run from its stored data, if the config wants pictures. One that fails is named in the summary."""
    if not setup.config.output.plots:
        return
    from metadesign.report.pictures import draw_run
    from metadesign.store.run import RunView

    monitor.say("drawing")
    run = RunView(directory.path)
    run.summary = plain(summary)
    _, failures = draw_run(run, directory.path)
    summary["warnings"] += failures
