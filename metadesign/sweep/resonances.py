"""`resonances`: the poles between two wavelengths, and a spectrum that resolves them."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.config.build import build_problem
from metadesign.config.setup import Setup
from metadesign.design.objective import Objective
from metadesign.design.resonances import Pole, find_poles
from metadesign.errors import InputError
from metadesign.geometry.layout import Layout
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.sizing import check_fits
from metadesign.runtime.files import csv_text, plain, to_json, write_atomically
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.store.directory import Destination
from metadesign.store.scans import claim_scan
from metadesign.sweep.grid import SweepPoint
from metadesign.sweep.scan import Scan, checked_table, fill_table

_WITNESSES = 12  # points in and beside the atoms, where even a mode that hardly radiates is bright
_LOOSEST = 1e-4  # with more noise than this, the tails of a narrow line are lost in it
_EVEN_POINTS = 41
_POINTS_ON_A_LINE = 15
_COLUMNS = ("case", "label", "wavelength_nm", "wavelength_error_nm", "q", "q_error", "linewidth_nm")


def _at(wavelength: float) -> SweepPoint:
    return SweepPoint({"incident.wavelength": repr(float(wavelength))})


def _witnesses(layout: Layout) -> Array:
    random = np.random.default_rng(0)
    boxes = layout.boxes[np.resize(random.permutation(len(layout)), _WITNESSES)]
    x, y = (boxes[:, :2] + random.uniform(-0.1, 1.1, (_WITNESSES, 2)) * (boxes[:, 2:] - boxes[:, :2])).T
    return x + 1j * y


def _with_fixed_lengths(scan: Scan) -> tuple[Scan, Setup]:
    """A length in `lambda` would otherwise change with the wavelength."""
    setup = scan.setup(SweepPoint({}))
    if setup.config.dimensions == 3:
        raise setup.document.error(
            ("dimensions",), "`resonances` works in two dimensions; `scan` the wavelength instead"
        )
    if len({case.incident.wavelength for case in setup.config.all_cases} | {setup.config.incident.wavelength}) > 1:
        raise setup.document.error(("cases",), "`resonances` sets the wavelength, so no case may give its own")
    if re.search(r"lambda|λ", repr(setup.document.data)):
        scan = Scan(replace(setup.document, data=setup.config.resolved(), resolved=True), (), scan.design)
    return scan, setup


class _Search:
    def __init__(self, scan: Scan, setup: Setup, workers: Workers, monitor: Monitor) -> None:
        self._scan = scan
        self._workers = workers
        self._monitor = monitor
        self._points = _witnesses(setup.layout)
        self.solves = 0

    def response(self, case: int, frequency: float, tolerance: float) -> Array:
        """A frequency is 1 over the wavelength in nm."""
        self.solves += 1
        self._monitor.heartbeat(f"looking for resonances: solve {self.solves}, at {1 / frequency:.7g} nm")
        problem = replace(build_problem(self._scan.setup(_at(1 / frequency))), cost=None, tolerance=tolerance)
        with serial_blas():
            (result,) = Objective(problem, self._workers).solve_cases(problem.layout.variables, [case], False)
            return result.forward.jets(self._points)[0][:, 0]


def _figures(case: int, label: str, pole: Pole) -> dict[str, Any]:
    wavelength = 1 / pole.frequency.real
    values = case, label, wavelength, abs(pole.change.real) * wavelength**2, pole.q, pole.q_error, wavelength / pole.q
    return dict(zip(_COLUMNS, values, strict=True))


def _spectrum_points(between: tuple[float, float], resonances: list[dict[str, Any]]) -> list[SweepPoint]:
    """Even steps, and on each narrower line even steps of its phase."""
    wavelengths = np.linspace(*between, _EVEN_POINTS)
    phases = np.linspace(-1.45, 1.45, _POINTS_ON_A_LINE)
    step = wavelengths[1] - wavelengths[0]
    for line in resonances:
        if 1e-10 * line["wavelength_nm"] < line["linewidth_nm"] < 4 * step:
            offsets = line["linewidth_nm"] / 2 * np.append(np.tan(phases), [-100, -30, 30, 100])
            wavelengths = np.append(wavelengths, line["wavelength_nm"] + offsets)
    return list(map(_at, np.unique(wavelengths[(wavelengths >= between[0]) & (wavelengths <= between[1])])))


def run_resonances(
    scan: Scan, between: tuple[float, float], destination: Destination, threads: int | None, monitor: Monitor
) -> dict[str, Any]:
    scan, setup = _with_fixed_lengths(scan)
    for end in between:
        try:
            check_fits(scan.setup(_at(end)), optimising=False)
        except InputError as error:
            raise InputError(f"--between reaches {end:g} nm, where the config is not valid.\n{error}") from None
    search = _Search(scan, setup, Workers(threads, monitor.heartbeat), monitor)
    tolerance = setup.config.solver.tolerance
    with claim_scan(scan.document.name, destination) as journal:
        monitor.say(f"resonances {scan.document.name}: {between[0]:g} to {between[1]:g} nm, into {journal.folder}")
        resonances = []
        warnings = []
        for case, label in enumerate(setup.labels):
            ends = 1 / between[1], 1 / between[0]
            found = find_poles(partial(search.response, case), ends, min(tolerance, _LOOSEST))
            if not found.complete:
                warnings.append(f"{label}: the spectrum is too rich to fit, so lines may be missing; narrow --between")
            for pole in found.poles:
                resonances.append(line := _figures(case, label, pole))
                if pole.q_error > 0.3 * pole.q:
                    warnings.append(f"the line at {line['wavelength_nm']:.7g} nm is too narrow to measure its Q")
        rows = [_COLUMNS, *(line.values() for line in resonances)]
        write_atomically(journal.folder / "resonances.csv", csv_text(rows))
        checked = checked_table(scan, _spectrum_points(between, resonances), monitor)
        spectrum = fill_table(scan, checked, journal, threads, monitor, Team())
        summary = spectrum | {"command": "resonances", "between_nm": between, "resonances": resonances}
        summary = plain(summary | {"evaluations": search.solves, "warnings": warnings + spectrum["warnings"]})
        write_atomically(journal.folder / "summary.json", to_json(summary))
    return summary
