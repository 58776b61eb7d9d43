"""`resonances`: the poles between two wavelengths, and a spectrum that resolves them.

A frequency here is 1 over the wavelength in nm.
"""

import itertools
import re
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from metadesign.arrays import Array
from metadesign.config.build import build_problem
from metadesign.config.checks.resonances import check_has_resonances
from metadesign.config.setup import Setup
from metadesign.design.objective import Objective
from metadesign.design.resonances import Pole, find_poles
from metadesign.errors import InputError
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.outcome import Summary
from metadesign.jobs.sizing import check_fits
from metadesign.runtime.files import csv_text, plain, to_json, write_atomically
from metadesign.runtime.signals import on_forced_stop
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.solvers.interface import ScalarSolution
from metadesign.store.directory import Destination
from metadesign.store.run import SUMMARY
from metadesign.store.scans import RESONANCES, claim_scan
from metadesign.sweep.grid import SweepPoint
from metadesign.sweep.scan import Scan, check_scan, fill_table

# The field is followed at random points in and beside the atoms, where even a mode that hardly radiates is bright.
# A dozen make it unlikely that a mode has a node near every one.
_SAMPLE_POINTS = 12
_MARGIN = 0.1  # of an atom's box, by which the points may lie outside it
_LOOSEST_TOLERANCE = 1e-4  # with more noise than this, the tails of a narrow line are lost in it
_MEASURED_Q = 0.3  # the largest relative error with which Q is still reported: it then has about one digit

# The spectrum has even steps, and more points on each line that is narrower than a few of them. A Lorentzian's phase is
# arctan(detuning / half width), so the core's points take even steps of that phase, out to 8 half widths.
_EVEN_POINTS = 41
_RESOLVED_STEPS = 4
_CORE_DETUNINGS = np.tan(np.linspace(-1.45, 1.45, 15))  # in half widths
_TAIL_DETUNINGS = np.array([-100, -30, 30, 100])
_NARROWEST_DRAWN = 1e-10  # of the wavelength; no solve places a line as well as that

_COLUMNS = ("case", "label", "wavelength_nm", "wavelength_error_nm", "q", "q_error", "linewidth_nm")


def _at(wavelength: float) -> SweepPoint:
    return SweepPoint({"incident.wavelength": repr(float(wavelength))})


def _resonant_boxes(setup: Setup) -> Array:
    """Where a mode can be stored, as rows [x low, y low, x high, y high]: in the atoms, or with none in the films."""
    if len(setup.layout):
        return setup.layout.boxes
    wavelength = setup.config.incident.wavelength
    faces = setup.wave(0).faces
    # Without a film nothing can resonate, and any place will show that.
    films = list(itertools.pairwise(faces)) or [(-wavelength, wavelength)]
    return np.array([[low, -wavelength, high, wavelength] for low, high in films])


def _sample_points(setup: Setup) -> Array:
    """The points x + jy at which the field is followed. They are the same in every run."""
    random = np.random.default_rng(0)
    boxes = _resonant_boxes(setup)
    chosen = boxes[np.resize(random.permutation(len(boxes)), _SAMPLE_POINTS)]
    corners = chosen[:, :2]
    sizes = chosen[:, 2:] - corners
    x, y = (corners + sizes * random.uniform(-_MARGIN, 1 + _MARGIN, (_SAMPLE_POINTS, 2))).T
    return x + 1j * y


def _with_fixed_lengths(scan: Scan, setup: Setup) -> Scan:
    """The same scan with every length in nm. One in `lambda` would otherwise change with the wavelength."""
    if not re.search(r"lambda|λ", repr(setup.document.data)):
        return scan
    resolved = replace(setup.document, data=setup.config.resolved(), resolved=True)
    return Scan(resolved, (), scan.design)


class _Response:
    """The field at the sample points as a function of the frequency, with a count of its solves."""

    def __init__(self, scan: Scan, setup: Setup, workers: Workers, monitor: Monitor) -> None:
        self._scan = scan
        self._workers = workers
        self._monitor = monitor
        self._points = _sample_points(setup)
        self.solves = 0

    def __call__(self, case: int, frequency: float, tolerance: float) -> Array:
        """The scalar field of one case, Ez or Hz; shape (points,)."""
        self.solves += 1
        self._monitor.heartbeat(f"looking for resonances: solve {self.solves}, at {1 / frequency:.7g} nm")
        problem = build_problem(self._scan.setup(_at(1 / frequency)))
        problem = replace(problem, cost=None, tolerance=tolerance)
        with serial_blas():
            (result,) = Objective(problem, self._workers).solve_cases(problem.layout.variables, [case], False)
            jets, _ = cast(ScalarSolution, result.forward).jets(self._points)
        return jets[:, 0]


def _figures(case: int, label: str, pole: Pole) -> dict[str, Any]:
    """A resonance's entry in the summary. A line that is too narrow to measure has a wavelength, but no Q."""
    wavelength = 1 / pole.frequency.real
    figures = dict.fromkeys(_COLUMNS) | {"case": case, "label": label, "wavelength_nm": wavelength}
    figures["wavelength_error_nm"] = abs(pole.change.real) * wavelength**2
    if pole.relative_q_error <= _MEASURED_Q:
        figures |= {"q": pole.q, "q_error": pole.q_error, "linewidth_nm": wavelength / pole.q}
    return figures


def _spectrum_points(between: tuple[float, float], poles: list[Pole]) -> list[SweepPoint]:
    """The wavelengths of a spectrum that resolves every line."""
    wavelengths, step = np.linspace(*between, _EVEN_POINTS, retstep=True)
    detunings = np.append(_CORE_DETUNINGS, _TAIL_DETUNINGS)
    for pole in poles:
        centre = 1 / pole.frequency.real
        linewidth = centre / pole.q
        if _NARROWEST_DRAWN * centre < linewidth < _RESOLVED_STEPS * step:
            wavelengths = np.append(wavelengths, centre + linewidth / 2 * detunings)
    inside = (wavelengths >= between[0]) & (wavelengths <= between[1])
    return [_at(wavelength) for wavelength in np.unique(wavelengths[inside])]


def _check_ends(scan: Scan, between: tuple[float, float]) -> None:
    for end in between:
        try:
            check_fits(scan.setup(_at(end)), optimising=False)
        except InputError as error:
            raise InputError(f"--between reaches {end:g} nm, where the config is not valid.\n{error}") from None


def run_resonances(
    scan: Scan, between: tuple[float, float], destination: Destination, threads: int | None, monitor: Monitor
) -> Summary:
    """The `resonances` command, between two wavelengths in nm, the shorter first."""
    setup = scan.setup(SweepPoint({}))
    check_has_resonances(setup)
    scan = _with_fixed_lengths(scan, setup)
    _check_ends(scan, between)
    response = _Response(scan, setup, Workers(threads, monitor.heartbeat), monitor)
    tolerance = min(setup.config.solver.tolerance, _LOOSEST_TOLERANCE)
    window = 1 / between[1], 1 / between[0]
    with claim_scan(scan.document.name, destination) as journal:
        monitor.say(f"resonances {scan.document.name}: {between[0]:g} to {between[1]:g} nm, into {journal.folder}")
        poles = []
        resonances = []
        for case, label in enumerate(setup.labels):
            found = find_poles(partial(response, case), window, tolerance)
            poles += found
            resonances += [_figures(case, label, pole) for pole in found]
        write_atomically(journal.folder / RESONANCES, csv_text([_COLUMNS, *(line.values() for line in resonances)]))

        def record(spectrum: Summary) -> Summary:
            summary = {key: value for key, value in spectrum.items() if key != "rows"}
            summary |= {"command": "resonances", "between_nm": between, "resonances": resonances}
            summary["evaluations"] = response.solves
            write_atomically(journal.folder / SUMMARY, to_json(summary))
            return plain(summary)

        def record_forced_stop(reason: str) -> None:
            if monitor.forced_summary:  # that of the spectrum
                monitor.forced_summary = record(monitor.forced_summary)

        checked = check_scan(scan, _spectrum_points(between, poles), monitor)
        with on_forced_stop(record_forced_stop):
            spectrum = fill_table(checked, journal, threads, monitor, Team())
        return record(spectrum)
