"""`scan`: the figures of one scene over a grid of values, solved in one process or team."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from metadesign.config.build import build_problem
from metadesign.config.checks.patterns import check_binary
from metadesign.config.designs import Design
from metadesign.config.document import Document
from metadesign.config.setup import Setup
from metadesign.design.analysis import figures_of
from metadesign.design.measure.mixture import intensity_of
from metadesign.design.systems import Systems
from metadesign.errors import ComputationError, InputError, Stopped
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.outcome import Summary
from metadesign.jobs.sizing import check_fits
from metadesign.runtime.files import plain
from metadesign.runtime.signals import on_forced_stop
from metadesign.runtime.team import Team, local_team
from metadesign.runtime.threads import Workers
from metadesign.store.directory import Destination
from metadesign.store.inputs import stored_content, write_inputs
from metadesign.store.loading import load_setup
from metadesign.store.scans import SCAN_TABLE, Journal, claim_scan
from metadesign.sweep.grid import SweepPoint, value_at
from metadesign.sweep.scan_delays import PointScene
from metadesign.sweep.scan_table import ScanTable

# Helper processes take seconds to start, so they pay only for many points. And a scene of many atoms keeps threads busy
# by itself, with one copy of its memory. Both numbers were chosen by trial.
_LEAST_POINTS_FOR_HELPERS = 24
_MOST_ATOMS_FOR_HELPERS = 99
# Raise it when a figure changes its meaning. A resumed scan then solves its older points again, and mixes nothing.
_FIGURES_VERSION = 3
# A change in these keys may leave the system's matrix as it is, and change only its right-hand side.
_KEYS_OF_THE_SOURCE = (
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
    """The config that a scan varies, with the --set and --design that hold at all of its points."""

    document: Document
    settings: Sequence[str]
    design: Path | Design | None

    def setup(self, point: SweepPoint) -> Setup:
        return load_setup(point.applied_to(self.document, self.settings), design=self.design)


class _PointSolver:
    """Solves one point after another, and keeps the factorisations that the next may reuse. Each member has one."""

    def __init__(self, scan: Scan, workers: Workers) -> None:
        self._scan = scan
        self._workers = workers
        self._systems = Systems(workers, keep_factors=True)

    def __reduce__(self) -> tuple:
        """Another process gets a copy with no factorisations."""
        return _PointSolver, (self._scan, self._workers)

    def __call__(self, point: SweepPoint) -> Summary:
        """The point's summary with the intensities at its probes, or else only an `error`."""
        try:
            setup = self._scan.setup(point)
            analysis = figures_of(build_problem(setup), setup.config.probes, self._workers, self._systems)
        except (InputError, ComputationError) as error:
            return {"error": str(error)}
        finally:
            self._systems.drop_unused()
        if analysis.failure:
            return {"error": analysis.failure}
        probes = analysis.arrays.get("fields/probes/intensity")  # it is there if any light is unpolarised
        if probes is None:
            probes = intensity_of(analysis.arrays["fields/probes/E"])
        return plain(analysis.summary | {"probes": probes.tolist()})


class CheckedScan(NamedTuple):
    """A scan whose points' configs have been checked."""

    scan: Scan
    table: ScanTable  # in which the points that are not valid are marked
    first: Setup  # of the first valid point
    digests: dict[int, str]  # of each valid point's resolved config, by the point's index


def check_scan(scan: Scan, points: list[SweepPoint], monitor: Monitor) -> CheckedScan:
    """Checks the config of every point. One that is not valid fails alone, unless none is valid."""
    table = ScanTable(points)
    first = None
    digests = {}
    for index, point in enumerate(points):
        monitor.heartbeat("checking the points")
        try:
            setup = scan.setup(point)
            check_binary(setup)
            check_fits(setup, optimising=False)
        except InputError as error:
            table.figures[index] = {"error": str(error)}
            continue
        first = first or setup
        content = stored_content(setup)
        digests[index] = hashlib.sha256(repr((_FIGURES_VERSION, content)).encode()).hexdigest()[:24]
        resolved = Document.of(content)
        table.resolve(index, {key: value_at(resolved, key) for key in point.values | point.tied})
        table.scenes[index] = PointScene.of(setup, content)
    if first is None:
        raise InputError(f"no point of the scan is valid. The first: {table.figures[0]['error']}")
    return CheckedScan(scan, table, first, digests)


def run_scan(
    scan: Scan, points: list[SweepPoint], destination: Destination, threads: int | None, monitor: Monitor, ranks: Team
) -> Summary:
    """The `scan` command. Its summary has the table's `rows`."""
    checked = check_scan(scan, points, monitor)
    with claim_scan(scan.document.name, destination) as journal:
        monitor.say(f"scan {scan.document.name}: {len(points):,} points, into {journal.folder}")
        if ranks.size > 1:
            monitor.say(f"sharing the work between {ranks.size} ranks")
        return fill_table(checked, journal, threads, monitor, ranks)


def fill_table(checked: CheckedScan, journal: Journal, threads: int | None, monitor: Monitor, ranks: Team) -> Summary:
    """Solves the points that the journal lacks, writes the results, and returns the summary with the table's rows."""
    table = checked.table
    write_inputs(checked.first, journal.folder)
    for index, digest in checked.digests.items():
        if digest in journal.solved:
            table.figures[index] = journal.solved[digest]

    def record(**endings: Any) -> Summary:
        table.write(journal.folder)
        return _summary(checked, journal.folder, monitor) | endings

    def record_forced_stop(reason: str) -> None:
        monitor.forced_summary = record(status="stopped", stop_reason=reason)

    with on_forced_stop(record_forced_stop):
        try:
            _solve_missing(checked, journal, threads, monitor, ranks)
        except Stopped as stop:
            summary = record(stop_reason=str(stop))
        else:
            summary = record()
        if checked.first.config.output.plots:
            try:
                table.draw(journal.folder)
            except ComputationError as error:
                summary["error"] = f"{error}. The tables are written; --resume tries the picture again"
                summary["status"] = "stopped" if summary["status"] == "stopped" else "failed"
    return summary | {"seconds": round(monitor.seconds, 3)}


def _solve_missing(checked: CheckedScan, journal: Journal, threads: int | None, monitor: Monitor, ranks: Team) -> None:
    """Solves the valid points that have no figures yet, and adds each to the table and the journal as it comes in."""
    table = checked.table
    points = table.points
    missing = checked.digests.keys() - table.figures.keys()
    # Sorted so that points which share a factorisation follow each other.
    matrix_keys = [key for key in table.keys if not key.startswith(_KEYS_OF_THE_SOURCE)]
    due = sorted(missing, key=lambda index: (table.places(index, matrix_keys), index))

    def arrived(turn: int, figures: Summary) -> None:
        index = due[turn]
        table.figures[index] = figures
        done = len(table.figures)
        text = f"point {done} of {len(points)}: {', '.join(points[index].settings)}"
        if "error" in figures:
            text += " failed"
        else:
            journal.add(checked.digests[index], figures)
        monitor.count(done, len(points), text)
        if monitor.seconds > monitor.max_time and done < len(points):
            raise Stopped("reached --max-time")

    helpers_pay = len(due) >= _LEAST_POINTS_FOR_HELPERS and len(checked.first.layout) <= _MOST_ATOMS_FOR_HELPERS
    with local_team(ranks, Workers(threads, monitor.heartbeat), helpers_pay) as (team, workers):
        solver = _PointSolver(checked.scan, workers)
        team.map(solver, [points[index] for index in due], monitor.heartbeat, arrived=arrived)


def _summary(checked: CheckedScan, folder: Path, monitor: Monitor) -> Summary:
    """The scan's summary as its table stands."""
    table = checked.table
    warnings = list(checked.first.notes)
    warned = sum(bool(figures.get("warnings")) for figures in table.figures.values())
    if warned:
        warnings.append(f"{warned} points have warnings; see the column `note` of {folder / SCAN_TABLE}")
    summary = {
        "command": "scan",
        "directory": str(folder),
        "warnings": warnings,
        "status": table.status,
        "points": len(table.points),
        "failed": table.failures,
        "seconds": round(monitor.seconds, 3),
        "rows": table.rows(),
    }
    _, delays = table.results()
    if causes := delays.causes():
        summary["blank_delays"] = causes
    return summary
