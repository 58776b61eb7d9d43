"""`gradcheck`: a table of derivatives at one design, or curves of them over a range of one parameter."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from metadesign.arrays import Array
from metadesign.config.build import build_problem
from metadesign.config.checks.cost import why_no_kind
from metadesign.config.checks.patterns import check_densities_count
from metadesign.config.checks.scene import check_scene
from metadesign.config.setup import Setup
from metadesign.design.costs import Cost
from metadesign.design.gradcheck import check_gradient, movable, scan_gradient
from metadesign.errors import InputError
from metadesign.geometry.layout import ANGLES, Layout
from metadesign.geometry.least_sizes import least_gap
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.outcome import Summary, carry_out, draw_pictures
from metadesign.runtime.files import csv_text
from metadesign.runtime.threads import Workers
from metadesign.store import hdf5
from metadesign.store.axes import run_axes
from metadesign.store.designs import design_datasets
from metadesign.store.directory import Destination, RunDirectory
from metadesign.store.run import DATA

# On a curve that is nearly flat, an error is relative to the slope that would change the cost by this share over the
# whole range. Otherwise the solver's own error would count as a mismatch.
_FLAT = 1e-4


@dataclass(frozen=True, eq=False)
class ParameterScan:
    """The values through which --scan steps one variable of one atom, and the costs that it follows."""

    atom: int
    parameter: str
    values: Array  # in rad or nm
    costs: list[Cost]

    def index_in(self, layout: Layout) -> tuple[int, int]:
        """The variable's row and column in the layout's variables."""
        return self.atom, layout.columns.index(self.parameter)

    @property
    def shown_values(self) -> Array:
        """The values in degrees or nm."""
        return np.degrees(self.values) if self.parameter in ("theta", *ANGLES) else self.values


@dataclass(frozen=True)
class GradcheckOptions:
    samples: int  # how many parameters are checked one by one
    seed: int
    threshold: float  # the largest relative error that passes
    scan: ParameterScan | None = None


def _check_scan(setup: Setup, scan: ParameterScan) -> None:
    """Refuses a scan that reaches a scene that is not valid, steps a fixed variable, or names a cost with no value."""
    index = scan.index_in(setup.layout)
    for value, shown in zip(scan.values, scan.shown_values, strict=True):
        variables = setup.layout.variables.copy()
        variables[index] = value
        try:
            check_scene(replace(setup, layout=setup.layout.moved(variables)))
        except ValueError as error:
            raise InputError(
                f"--scan reaches {scan.parameter} = {shown:g}, where the scene is not valid; narrow the range.\n{error}"
            ) from None
    if not movable(build_problem(setup))[index]:
        raise InputError(f"--scan: atom {scan.atom} has no {scan.parameter} that can change; choose another")
    kinds = [cost for cost in scan.costs if not cost.written]  # a formula was checked with the config
    for kind in kinds:
        for case in range(len(setup.config.all_cases)):
            if cause := why_no_kind(setup, case, kind):
                raise InputError(f"--costs {kind.name}: {cause}")


def run_gradcheck(
    setup: Setup, destination: Destination, threads: int | None, monitor: Monitor, options: GradcheckOptions
) -> Summary:
    """The `gradcheck` command. Its status is "failed" if any derivative's error is above the threshold."""
    check_densities_count(setup)
    scan = options.scan
    if scan:
        _check_scan(setup, scan)

    def progress(done: int, total: int) -> None:
        monitor.count(done, total, f"difference {done + 1} of {total}")

    def work(directory: RunDirectory, summary: Summary) -> None:
        """Compares the derivatives, and stores the design and the table of comparisons."""
        problem = build_problem(setup)
        workers = Workers(threads, monitor.heartbeat)
        if scan:
            curves = scan_gradient(problem, scan.costs, scan.index_in(setup.layout), scan.values, workers, progress)
            rows = _scan_rows(scan, curves)
            arrays = design_datasets(setup.layout)
        else:
            evaluation, comparisons = check_gradient(problem, options.samples, options.seed, workers, progress)
            rows = [asdict(comparison) for comparison in comparisons]
            arrays = design_datasets(setup.layout, evaluation.gradient)
            summary["cost"] = evaluation.cost
        summary |= _verdict(rows, options.threshold)
        summary["min_gap_nm"] = least_gap(setup.layout, setup.config.repeat)
        hdf5.write_arrays(directory.path / DATA, arrays, run_axes())
        directory.write_design(setup.layout)
        directory.write("gradcheck.csv", csv_text([rows[0].keys(), *(row.values() for row in rows)]))
        if scan:
            draw_pictures(setup, directory, summary, monitor)

    return carry_out(setup, "gradcheck", destination, monitor, work)


def _verdict(rows: list[Summary], threshold: float) -> Summary:
    worst = float(np.max([row["error"] for row in rows]))  # unlike Python's, NumPy's maximum does not pass over a NaN
    passed = worst <= threshold
    status = "finished" if passed else "failed"
    return {"passed": passed, "max_error": worst, "threshold": threshold, "checks": rows, "status": status}


def _scan_rows(scan: ParameterScan, curves: Array) -> list[Summary]:
    """The rows of the table, from the cost, its adjoint derivative and its difference; shape (costs, values, 3).

    An error is relative to the largest derivative on its curve, since each curve crosses zero.
    """
    rows = []
    for kind, curve in zip(scan.costs, curves, strict=True):
        largest_cost, _, largest_slope = np.abs(curve).max(axis=0)
        flat_slope = _FLAT * largest_cost / np.ptp(scan.values)
        scale = max(largest_slope, flat_slope, np.finfo(float).tiny)
        for value, (cost, adjoint, difference) in zip(scan.shown_values.tolist(), curve.tolist(), strict=True):
            place = {"cost_kind": kind.name, "atom": scan.atom, "parameter": scan.parameter, "value": value}
            error = float(abs(adjoint - difference) / scale)
            rows.append(place | {"cost": cost, "adjoint": adjoint, "difference": difference, "error": error})
    return rows
