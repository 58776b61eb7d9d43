"""The solver for any periodic cell, behind the interface that all solvers share."""

import cmath
import math

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.gaps import Obstacles
from metadesign.geometry.layout import Layout
from metadesign.physics.solid import SolidPlaneWave, SolidWave
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers
from metadesign.solvers.interface import AdjointSource
from metadesign.solvers.periodic.cell import Cell, Part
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


class PeriodicScene:
    """Its equations depend on the light's direction, so they are made when that is known."""

    def __init__(self, solver: PeriodicSolver, layout: Layout, free: Array | None) -> None:
        self._solver = solver
        self._layout = layout
        self._free = free
        self._last_cell: Memo[Cell] = Memo()

    def solve(self, source: SolidPlaneWave) -> PeriodicField:
        solver = self._solver
        along_wafer = cmath.rect(source.index(solver.wave) * math.sin(source.polar), source.azimuth)
        bloch = complex(np.round(along_wafer, _DIGITS))
        kind = HeldPlan if solver.wave.held else Plan
        plan = kind(self._layout, solver.wave, solver.tolerance, solver.rung, bloch, self._free)
        return PeriodicField(self._last_cell.get(0, bloch, lambda: Cell(plan, solver.workers)), source)

    def solve_adjoint(self, forward: PeriodicField, source: AdjointSource) -> list[Part]:
        assert source.on_moments is not None
        is_still = self._free is not None and not self._free.any()
        return [] if is_still else forward.cell.solve_adjoint(source.on_moments)
