"""`gradcheck`: a table of derivatives at one design, or curves of them over a range of one parameter."""

import csv
import io
from dataclasses import asdict, dataclass, replace

import numpy as np

from metadesign.arrays import Array
from metadesign.config.build import build_problem
from metadesign.config.checks.cost import why_no_kind
from metadesign.config.checks.scene import check_scene
from metadesign.config.datafiles import design_text
from metadesign.config.setup import Setup
from metadesign.design.costs import Cost
from metadesign.design.gradcheck import check_gradient, scan_gradient
from metadesign.errors import InputError
from metadesign.geometry.gaps import smallest_gap
from metadesign.geometry.layout import ANGLES
from metadesign.geometry.seats import movable_variables
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.outcome import Summary, carry_out, draw_pictures
from metadesign.runtime.threads import Workers
from metadesign.store import hdf5
from metadesign.store.axes import run_axes
from metadesign.store.designs import design_datasets
from metadesign.store.directory import DESIGN, Destination, RunDirectory
from metadesign.store.run import DATA


@dataclass(frozen=True, eq=False)
class Scan:
    atom: int
    parameter: str
    values: Array  # in rad or nm
    costs: list[Cost]


@dataclass(frozen=True)
class Check:
    samples: int
    seed: int
    threshold: float
    scan: Scan | None = None


def _check_scan(setup: Setup, scan: Scan) -> None:
    for value in scan.values:
        parameters = setup.layout.variables.copy()
        parameters[scan.atom, setup.layout.columns.index(scan.parameter)] = value
        try:
            check_scene(replace(setup, layout=setup.layout.moved(parameters)))
        except ValueError as error:
            shown = np.degrees(value) if scan.parameter in ("theta", *ANGLES) else value
            raise InputError(
                f"--scan reaches {scan.parameter} = {shown:g}, where the scene is not valid; narrow the range.\n{error}"
            ) from None
    if not movable_variables(setup.layout, setup.config.faces)[scan.atom, setup.layout.columns.index(scan.parameter)]:
        raise InputError(f"--scan: atom {scan.atom} has no {scan.parameter} that can change; choose another")
    for cost in scan.costs:
        for index in range(0 if cost.written else len(setup.config.all_cases)):
            if cause := why_no_kind(setup, index, cost):
                raise InputError(f"--costs {cost.name}: {cause}")


def run_gradcheck(
    setup: Setup, destination: Destination, threads: int | None, monitor: Monitor, check: Check
) -> Summary:
    if check.scan:
        _check_scan(setup, check.scan)

    def progress(done: int, total: int) -> None:
        monitor.count(done, total, f"difference {done + 1} of {total}")

    def work(directory: RunDirectory, summary: Summary) -> None:
        problem = build_problem(setup)
        workers = Workers(threads, monitor.heartbeat)
        arrays = design_datasets(setup.layout)
        if scan := check.scan:
            index = scan.atom, setup.layout.columns.index(scan.parameter)
            curves = scan_gradient(problem, scan.costs, index, scan.values, workers, progress)
            rows = _scan_rows(scan, curves)
        else:
            evaluation, comparisons = check_gradient(problem, check.samples, check.seed, workers, progress)
            rows = [asdict(comparison) for comparison in comparisons]
            arrays = design_datasets(setup.layout, evaluation.gradient)
            summary["cost"] = evaluation.cost
        worst = float(np.max([row["error"] for row in rows]))
        summary |= {
            "passed": worst <= check.threshold,
            "max_error": worst,
            "threshold": check.threshold,
            "checks": rows,
        }
        summary |= {"status": "finished" if summary["passed"] else "failed", "min_gap_nm": smallest_gap(setup.scene())}
        hdf5.write_arrays(directory.path / DATA, arrays, run_axes())
        directory.write(DESIGN, design_text(setup.layout))
        table = io.StringIO()
        csv.writer(table, lineterminator="\n").writerows([rows[0].keys(), *(row.values() for row in rows)])
        directory.write("gradcheck.csv", table.getvalue())
        if scan:
            draw_pictures(setup, directory, summary, monitor)

    return carry_out(setup, "gradcheck", destination, monitor, work)


def _scan_rows(scan: Scan, curves: Array) -> list[Summary]:
    """An error is relative to the largest derivative on its curve, since each curve crosses zero."""
    shown = np.degrees(scan.values) if scan.parameter in ("theta", *ANGLES) else scan.values
    span = np.ptp(scan.values)
    rows = []
    for kind, curve in zip([cost.name for cost in scan.costs], curves, strict=True):
        size = max(np.abs(curve[:, 2]).max(), 1e-4 * np.abs(curve[:, 0]).max() / span, 1e-300)
        for value, (cost, adjoint, difference) in zip(shown.tolist(), curve.tolist(), strict=True):
            row = {"cost_kind": kind, "atom": scan.atom, "parameter": scan.parameter, "value": value, "cost": cost}
            rows.append(
                row | {"adjoint": adjoint, "difference": difference, "error": float(abs(adjoint - difference) / size)}
            )
    return rows
