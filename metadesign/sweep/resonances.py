"""`resonances`: the poles between two wavelengths, and a spectrum that resolves them.

A frequency here is 1 over the wavelength in nm.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from metadesign.config.checks.patterns import check_binary
from metadesign.config.checks.resonances import check_has_resonances
from metadesign.config.setup import Setup
from metadesign.design.resonances import Pole
from metadesign.errors import InputError
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.outcome import Summary
from metadesign.jobs.sizing import check_fits
from metadesign.runtime.files import csv_text, plain, to_json, write_atomically
from metadesign.runtime.signals import on_forced_stop
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers
from metadesign.store.directory import Destination
from metadesign.store.run import SUMMARY
from metadesign.store.scans import RESONANCES, claim_scan
from metadesign.sweep.grid import SweepPoint
from metadesign.sweep.pole_search import PoleSearch, at_wavelength
from metadesign.sweep.scan import Scan, check_scan, fill_table

_MEASURED_Q = 0.3  # the largest relative error with which Q is still reported: it then has about one digit

# The spectrum has even steps, and more points on each line that is narrower than a few of them. A Lorentzian's phase is
# arctan(detuning / half width), so the core's points take even steps of that phase, out to 8 half widths.
_EVEN_POINTS = 41
_RESOLVED_STEPS = 4
_CORE_DETUNINGS = np.tan(np.linspace(-1.45, 1.45, 15))  # in half widths
_TAIL_DETUNINGS = np.array([-100, -30, 30, 100])
_NARROWEST_DRAWN = 1e-10  # of the wavelength; no solve places a line as well as that

_COLUMNS = ("case", "label", "wavelength_nm", "wavelength_error_nm", "q", "q_error", "linewidth_nm")


def _with_fixed_lengths(scan: Scan, setup: Setup) -> Scan:
    """The same scan with every length in nm. One in `lambda` would otherwise change with the wavelength."""
    if not re.search(r"lambda|λ", repr(setup.document.data)):
        return scan
    resolved = replace(setup.document, data=setup.config.resolved(), resolved=True)
    return Scan(resolved, (), scan.design)


def _figures(case: int, label: str, pole: Pole) -> dict[str, Any]:
    """A resonance's entry in the summary. A line that is too narrow to measure has a wavelength, but no Q."""
    wavelength = 1 / pole.frequency.real
    figures = dict.fromkeys(_COLUMNS) | {"case": case, "label": label, "wavelength_nm": wavelength}
    figures["wavelength_error_nm"] = abs(pole.change.real) * wavelength**2
    if pole.relative_q_error <= _MEASURED_Q:
        figures |= {"q": pole.q, "q_error": pole.q_error, "linewidth_nm": wavelength / pole.q}
    return figures


def _warnings(resonances: list[dict[str, Any]], tolerance: float) -> list[str]:
    """Of the lines whose wavelengths miss the tolerance."""
    return [
        f"solver.tolerance {tolerance:g} is not met: the line at {line['wavelength_nm']:.7g} nm has an estimated error "
        f"of {line['wavelength_error_nm']:.2g} nm. Sharp corners, metals and very narrow gaps cause this."
        for line in resonances
        if line["wavelength_error_nm"] > tolerance * line["wavelength_nm"]
    ]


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
    return [at_wavelength(wavelength) for wavelength in np.unique(wavelengths[inside])]


def _check_ends(scan: Scan, between: tuple[float, float]) -> None:
    for end in between:
        try:
            setup = scan.setup(at_wavelength(end))
            check_fits(setup, optimising=False)
        except InputError as error:
            raise InputError(f"--between reaches {end:g} nm, where the config is not valid.\n{error}") from None
        check_binary(setup)


def run_resonances(
    scan: Scan, between: tuple[float, float], destination: Destination, threads: int | None, monitor: Monitor
) -> Summary:
    """The `resonances` command, between two wavelengths in nm, the shorter first."""
    setup = scan.setup(SweepPoint({}))
    check_has_resonances(setup)
    scan = _with_fixed_lengths(scan, setup)
    _check_ends(scan, between)
    window = 1 / between[1], 1 / between[0]
    search = PoleSearch(scan, setup, window, Workers(threads, monitor.heartbeat), monitor)
    with claim_scan(scan.document.name, destination) as journal:
        monitor.say(f"resonances {scan.document.name}: {between[0]:g} to {between[1]:g} nm, into {journal.folder}")
        poles = []
        resonances = []
        for case, label in enumerate(setup.labels):
            found = search.poles(case)
            poles += found
            resonances += [_figures(case, label, pole) for pole in found]
        write_atomically(journal.folder / RESONANCES, csv_text([_COLUMNS, *(line.values() for line in resonances)]))

        def record(spectrum: Summary) -> Summary:
            summary = {key: value for key, value in spectrum.items() if key != "rows"}
            summary |= {"command": "resonances", "between_nm": between, "resonances": resonances}
            summary["evaluations"] = search.solves
            summary["warnings"] = [*summary["warnings"], *_warnings(resonances, setup.config.solver.tolerance)]
            write_atomically(journal.folder / SUMMARY, to_json(summary))
            return plain(summary)

        def record_forced_stop(reason: str) -> None:
            if monitor.forced_summary:  # that of the spectrum
                monitor.forced_summary = record(monitor.forced_summary)

        checked = check_scan(scan, _spectrum_points(between, poles), monitor)
        with on_forced_stop(record_forced_stop):
            spectrum = fill_table(checked, journal, threads, monitor, Team())
        return record(spectrum)
