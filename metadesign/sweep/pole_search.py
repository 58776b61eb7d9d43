"""The field of a config as a function of the frequency, and its poles. A frequency is 1 over the wavelength in nm."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np

from metadesign.arrays import Array
from metadesign.config.build import build_problem
from metadesign.config.setup import Setup
from metadesign.design.objective import Objective
from metadesign.design.pole_rungs import settled_poles
from metadesign.design.problem import Problem
from metadesign.design.resonances import Pole, Response, Window, find_poles
from metadesign.jobs.monitor import Monitor
from metadesign.linalg.gmres import NotConverged
from metadesign.physics.solid import SolidWave
from metadesign.runtime.machine import available_memory
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.solvers.choice import RUNG_GAIN, memory_need
from metadesign.solvers.interface import ScalarSolution
from metadesign.sweep.grid import SweepPoint
from metadesign.sweep.scan import Scan

# The field is followed at random points in and beside the atoms, where even a mode that hardly radiates is bright.
# A dozen make it unlikely that a mode has a node near every one.
_SAMPLE_POINTS = 12
_MARGIN = 0.1  # of an atom's box, by which the points may lie outside it
_LOOSEST_TOLERANCE = 1e-4  # with more noise than this, the tails of a narrow line are lost in it
_LOOSEST_IN_SOLID = 1e-3  # for pillars in three dimensions, whose check at 1e-5 would take minutes for each solve
_RUNGS = range(-1, 4)  # of an uneven method. A search takes some twenty solves on each, so it stops before `verify`.
_BACKING_OFF = np.array([1, 30, 1000])  # factors on the tolerance of its iterations; the last serves up to a Q of 1e4
_SAMPLE_HEIGHTS = np.array([0.3, 0.62])  # of the way up an atom: off the nodes of its lowest modes, and few to resolve


def at_wavelength(wavelength: float) -> SweepPoint:
    return SweepPoint({"incident.wavelength": repr(float(wavelength))})


def _resonant_boxes(setup: Setup) -> Array:
    """Where a mode can be stored: in the atoms, or with none in the films. Shape (boxes, low and high, axes)."""
    layout = setup.layout
    if len(layout):
        boxes = layout.boxes.reshape(-1, 2, 2)
        return boxes if layout.extents is None else np.dstack([boxes, layout.extents[:, :2]])
    wave = setup.wave(0)
    across = -wave.wavelength, wave.wavelength
    # Without a film nothing can resonate, and any place will show that.
    is_solid = isinstance(wave, SolidWave)
    films = list(itertools.pairwise(setup.config.levels if is_solid else wave.faces)) or [across]
    return np.array([np.transpose([across, across, film] if is_solid else [film, across]) for film in films])


def _sample_points(setup: Setup) -> Array:
    """The coordinates at which the field is followed; shape (points, axes). They are the same in every run."""
    random = np.random.default_rng(0)
    boxes = _resonant_boxes(setup)
    lows, highs = boxes[np.resize(random.permutation(len(boxes)), _SAMPLE_POINTS)].swapaxes(0, 1)
    shares = random.uniform(-_MARGIN, 1 + _MARGIN, lows.shape)
    shares[:, 2:] = np.repeat(_SAMPLE_HEIGHTS, _SAMPLE_POINTS // len(_SAMPLE_HEIGHTS))[:, None]
    return lows + (highs - lows) * shares


class PoleSearch:
    """Finds each case's poles in a window, and counts its solves."""

    def __init__(self, scan: Scan, setup: Setup, window: Window, workers: Workers, monitor: Monitor) -> None:
        self._scan = scan
        self._window = window
        self._workers = workers
        self._monitor = monitor
        self._points = _sample_points(setup)
        self._tolerance = setup.config.solver.tolerance
        self._shortest = self._problem(window[1])  # it needs the finest resolution
        self.solves = 0

    def poles(self, case: int) -> list[Pole]:
        """The highest frequency first."""
        if self._shortest.solver_method.is_uneven:
            return settled_poles(self.poles_by_rung(case), self._tolerance)
        response = partial(self._field, case, 0)
        if self._shortest.layout.extents is None:
            return find_poles(response, self._window, min(self._tolerance, _LOOSEST_TOLERANCE))
        tolerance = min(self._tolerance, _LOOSEST_IN_SOLID)
        # A run is admitted with room for one finer solve.
        finer = max(tolerance / 100, self._shortest.solver_method.finest_tolerance)
        return find_poles(response, self._window, tolerance, finer if self._fits(finer) else tolerance / 10)

    def poles_by_rung(self, case: int) -> Iterator[list[Pole]]:
        """On each rung, both fits share their samples, which are as free of noise as the solver can make them."""
        for rung in _RUNGS:
            if rung > 1 and not self._fits(self._tolerance / RUNG_GAIN**rung):
                return
            response = self._quiet_response(case, rung)
            yield find_poles(response, self._window, _LOOSEST_TOLERANCE, finest=_LOOSEST_TOLERANCE / 10)

    def _quiet_response(self, case: int, rung: int) -> Response:
        """On a line, rounding stops the iterations sooner, by about its Q. A fit allows for that much noise there."""
        *tighter, loosest = self._shortest.solver_method.gradcheck_tolerance * _BACKING_OFF

        @cache
        def sample(frequency: float) -> Array:
            for tolerance in tighter:
                with suppress(NotConverged):
                    return self._field(case, rung, frequency, tolerance)
            return self._field(case, rung, frequency, loosest)

        return lambda frequency, _: sample(frequency)

    def _fits(self, tolerance: float) -> bool:
        need = memory_need(self._shortest.layout, self._shortest.waves[:1], tolerance)
        return need.peak(self._workers.threads) < available_memory(1)

    def _problem(self, frequency: float) -> Problem:
        return replace(build_problem(self._scan.setup(at_wavelength(1 / frequency))), cost=None, rebuild=None)

    def _field(self, case: int, rung: int, frequency: float, tolerance: float) -> Array:
        """At all points: the scalar Ez or Hz in two dimensions, and the three parts of E in three."""
        self.solves += 1
        self._monitor.heartbeat(f"looking for resonances: solve {self.solves}, at {1 / frequency:.7g} nm")
        problem = self._problem(frequency)
        own = problem.cases[case]
        if isinstance(own.wave, SolidWave):
            held = cast(SolidWave, self._shortest.cases[case].wave), self._tolerance
            own = replace(own, wave=replace(own.wave, held=held, probed=tuple(np.unique(self._points[:, 2]).tolist())))
        problem = replace(problem, cases=(own,), tolerance=tolerance)
        points = problem.wafer.from_coordinates(self._points)
        with serial_blas():
            objective = Objective(problem, self._workers, extra_rungs=rung)
            (result,) = objective.solve_cases(problem.layout.variables, [0], False)
            if isinstance(own.wave, SolidWave):
                return result.forward.electric(points).ravel()
            jets, _ = cast(ScalarSolution, result.forward).jets(points)
        return jets[:, 0]
