"""The solver for any periodic cell, behind the interface that all solvers share."""

import cmath
import math
from dataclasses import fields, replace

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.gaps import Obstacles
from metadesign.geometry.layout import Layout
from metadesign.physics.solid import SolidPlaneWave, SolidWave
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers
from metadesign.solvers.interface import AdjointSource
from metadesign.solvers.periodic.cell import CellEquations, ClassPart
from metadesign.solvers.periodic.field import PeriodicField
from metadesign.solvers.periodic.held import HeldPlan
from metadesign.solvers.periodic.plan import Plan

_DIGITS = 14  # of the Bloch vector, so that light along an axis keeps the mirror in that axis


class PeriodicSolver:
    def __init__(
        self, wave: SolidWave, tolerance: float, workers: Workers, obstacles: Obstacles = (), extra_rungs: int = 0
    ) -> None:
        self.wave = wave
        self.tolerance = tolerance
        self.workers = workers
        self.rung = extra_rungs

    def factorise(self, layout: Layout, free: Array | None = None) -> "PeriodicScene":
        return PeriodicScene(self, layout, free)

    def plan(self, plain: Plan) -> Plan:
        """The plan that is solved, given the one that the layout and the tolerance ask for."""
        if self.wave.held is None:
            return plain
        wave, tolerance = self.wave.held
        return _held(plain, replace(plain, wave=wave, tolerance=tolerance))


class SteadySolver(PeriodicSolver):
    """For finite differences: all layouts get the counts of the first, and axes that do not follow their walls."""

    _first: Layout | None = None

    def plan(self, plain: Plan) -> Plan:
        self._first = plain.layout if self._first is None else self._first
        plain = replace(plain, follows_walls=False)
        return _held(plain, replace(plain, layout=self._first))


def _held(plan: Plan, model: Plan) -> HeldPlan:
    return HeldPlan(**{each.name: getattr(plan, each.name) for each in fields(plan)}, model=model)


class PeriodicScene:
    """Its equations depend on the light's direction, so they are made when that is known."""

    def __init__(self, solver: PeriodicSolver, layout: Layout, free: Array | None) -> None:
        self._solver = solver
        self._layout = layout
        self._free = free
        self._last_cell: Memo[CellEquations] = Memo()

    def solve(self, source: SolidPlaneWave) -> PeriodicField:
        solver = self._solver
        along_wafer = cmath.rect(source.index(solver.wave) * math.sin(source.polar), source.azimuth)
        bloch = complex(np.round(along_wafer, _DIGITS))
        plan = solver.plan(
            Plan(self._layout, solver.wave, solver.tolerance, bloch, rung=solver.rung, moving=self._free)
        )
        return PeriodicField(self._last_cell.get(0, bloch, lambda: CellEquations(plan, solver.workers)), source)

    def solve_adjoint(self, forward: PeriodicField, source: AdjointSource) -> list[ClassPart]:
        assert source.on_moments is not None
        is_still = self._free is not None and not self._free.any()
        return [] if is_still else forward.cell.solve_adjoint(source.on_moments)
