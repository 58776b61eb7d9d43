"""What every job does around its own work: claim the directory, and record how it ended."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from metadesign.config.setup import Setup
from metadesign.errors import Stopped, StorageError
from metadesign.jobs.monitor import Monitor
from metadesign.runtime.files import plain
from metadesign.store.directory import Destination, RunDirectory, claim

Summary = dict[str, Any]


def carry_out(
    setup: Setup,
    command: str,
    destination: Destination,
    monitor: Monitor,
    work: Callable[[RunDirectory, Summary], None],
) -> Summary:
    """`work` fills the summary as it goes, so that an early end still reports what there is."""
    with claim(setup, command, destination) as directory:
        if directory.complete and directory.previous:
            monitor.say(f"{directory.path} is already finished")
            return directory.previous | {"directory": str(directory.path)}
        monitor.say(f"{command} {setup.document.name}: {len(setup.layout):,} atoms, into {directory.path}")
        for note in setup.notes:
            monitor.warn(note)
        summary: Summary = {"status": "finished", "command": command, "cost": None, "min_gap_nm": None}
        summary |= {
            "cost_kind": setup.config.cost and setup.config.cost.name,
            "atoms": len(setup.layout),
            "warnings": [],
        }

        summary |= {"materials": setup.materials} if setup.materials else {}

        def record() -> None:
            summary["seconds"] = round(monitor.seconds + (directory.previous or {}).get("seconds", 0.0), 3)
            directory.write_summary(summary)

        try:
            work(directory, summary)
            directory.shelf.clear()
        except Stopped as stop:
            summary |= {"status": "stopped", "stop_reason": str(stop)}
        except Exception as error:
            summary |= {"status": "failed", "error": str(error) or type(error).__name__}
            with suppress(StorageError):
                record()
            raise
        for warning in summary["warnings"]:
            monitor.warn(warning)
        summary["warnings"] = [*setup.notes, *summary["warnings"]]
        record()
        monitor.say(f"{summary['status']} after {monitor.seconds:.1f} s")
        return plain(summary) | {"directory": str(directory.path)}


def draw_pictures(setup: Setup, directory: RunDirectory, summary: Summary, monitor: Monitor) -> None:
    if setup.config.output.plots:
        from metadesign.report.pictures import draw_run
        from metadesign.store.run import RunView

        monitor.say("drawing")
        run = RunView(directory.path)
        run.summary = plain(summary)
        summary["warnings"] += draw_run(run, directory.path)[1]
