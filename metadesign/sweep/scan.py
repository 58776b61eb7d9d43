"""`scan`: the figures of one scene over a grid of values, solved in one process or team."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from metadesign.config.build import build_problem
from metadesign.config.document import Document, split_setting
from metadesign.config.setup import Setup
from metadesign.design.analysis import figures_of
from metadesign.design.systems import Systems
from metadesign.errors import ComputationError, InputError, Stopped
from metadesign.geometry.pieces import to_xy
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.sizing import check_fits
from metadesign.runtime.files import plain
from metadesign.runtime.team import Team, local_team
from metadesign.runtime.threads import Workers
from metadesign.store.directory import Destination
from metadesign.store.inputs import stored_content, write_inputs
from metadesign.store.loading import load_setup
from metadesign.store.scans import Journal, claim_scan
from metadesign.sweep.grid import SweepPoint
from metadesign.sweep.scan_table import ScanTable

_WORTH_HELPERS = 24  # points; each helper takes seconds to start
_KEEP_FACTORS = (
    "incident.angle",
    "incident.azimuth",
    "incident.position",
    "incident.waist",
    "incident.center",
    "incident.direction",
    "target",
)


@dataclass(frozen=True)
class Scan:
    document: Document
    settings: Sequence[str]
    design: Path | None

    def setup(self, point: SweepPoint) -> Setup:
        return load_setup(self.document.with_settings(self.settings, point.settings), design=self.design)


class _PointSolver:
    """What each member of the team runs."""

    def __init__(self, scan: Scan, workers: Workers) -> None:
        self._scan = scan
        self._workers = workers

    def __reduce__(self) -> tuple:
        return _PointSolver, (self._scan, self._workers)

    @cached_property
    def _systems(self) -> Systems:
        return Systems(self._workers, keep_factors=True)

    def __call__(self, point: SweepPoint) -> dict[str, Any]:
        try:
            setup = self._scan.setup(point)
            probes = setup.config.probes
            analysis = figures_of(build_problem(setup), probes, self._workers, self._systems)
        except (InputError, ComputationError) as error:
            return {"error": str(error)}
        finally:
            self._systems.drop_unused()
        if analysis.far_off:
            return {"error": "the solve did not converge, and its results are far off"}
        return plain(analysis.summary | {"probes": to_xy(analysis.arrays["fields/probes/E"]).tolist()})


class Checked(NamedTuple):
    table: ScanTable  # in which the points that are not valid are marked
    first: Setup  # of the valid ones
    digests: dict[int, str]  # of each valid one


def checked_table(scan: Scan, points: list[SweepPoint], monitor: Monitor) -> Checked:
    table = ScanTable(points)
    first = None
    digests = {}
    for index, point in enumerate(table.points):
        monitor.heartbeat("checking the points")
        try:
            setup = scan.setup(point)
            check_fits(setup, optimising=False)
        except InputError as error:
            table.figures[index] = {"error": str(error)}
            continue
        content = stored_content(setup)
        first = first or setup
        digests[index] = hashlib.sha256(repr(content).encode()).hexdigest()[:24]
        table.resolve(point, {key: Document.of(content).raw(split_setting(f"{key}=")[0]) for key in point.values})
    if first is None:
        raise InputError(f"no point of the scan is valid. The first: {table.figures[0]['error']}")
    return Checked(table, first, digests)


def run_scan(
    scan: Scan, points: list[SweepPoint], destination: Destination, threads: int | None, monitor: Monitor, ranks: Team
) -> tuple[ScanTable, dict[str, Any]]:
    checked = checked_table(scan, points, monitor)
    with claim_scan(scan.document.name, destination) as journal:
        monitor.say(f"scan {scan.document.name}: {len(points):,} points, into {journal.folder}")
        if ranks.size > 1:
            monitor.say(f"sharing the work between {ranks.size} ranks")
        return checked.table, fill_table(scan, checked, journal, threads, monitor, ranks)


def fill_table(
    scan: Scan, checked: Checked, journal: Journal, threads: int | None, monitor: Monitor, ranks: Team
) -> dict[str, Any]:
    """Solves the points that the journal lacks, writes the results, and returns the summary."""
    (table, first, digests) = checked
    points = checked.table.points
    write_inputs(first, journal.folder)
    table.figures |= {index: journal.solved[digest] for index, digest in digests.items() if digest in journal.solved}
    # Points that share a factorisation follow each other.
    costly = [key for key in points[0].values if not key.startswith(_KEEP_FACTORS)]
    due = sorted(digests.keys() - table.figures.keys(), key=lambda index: (table.ranks(index, costly), index))

    def arrived(number: int, figures: dict[str, Any]) -> None:
        table.figures[due[number]] = figures
        if "error" not in figures:
            journal.add(digests[due[number]], figures)
        text = f"point {len(table.figures)} of {len(points)}: {', '.join(points[due[number]].settings)}"
        monitor.count(len(table.figures), len(points), text + " failed" * ("error" in figures))
        if monitor.seconds > monitor.max_time and len(table.figures) < len(points):
            raise Stopped("reached --max-time")

    summary: dict[str, Any] = {"command": "scan", "directory": str(journal.folder), "warnings": list(first.notes)}
    workers = Workers(threads, monitor.heartbeat)
    try:
        with local_team(ranks, workers, len(due) >= _WORTH_HELPERS and len(first.layout) < 100) as (team, share):
            team.map(_PointSolver(scan, share), [points[index] for index in due], monitor.heartbeat, arrived=arrived)
    except Stopped as stop:
        summary["stop_reason"] = str(stop)
    summary["warnings"] += table.write(journal.folder, first.config.output.plots)
    status = "stopped" if len(table.figures) < len(points) else "failed" if table.failures else "finished"
    seconds = round(monitor.seconds, 3)
    return summary | {"status": status, "points": len(points), "failed": table.failures, "seconds": seconds}
