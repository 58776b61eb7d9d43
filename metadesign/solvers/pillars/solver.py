"""The solver for three dimensions, behind the interface that all solvers share."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.gaps import Obstacles
from metadesign.geometry.layout import Layout
from metadesign.physics.contours import path_height
from metadesign.physics.dipoles import SolidDipole
from metadesign.physics.solid import SolidBeam, SolidPlaneWave, SolidWave
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers
from metadesign.solvers.interface import AdjointSource
from metadesign.solvers.pillars.accuracy import PillarAccuracy
from metadesign.solvers.pillars.array.field import ArrayField
from metadesign.solvers.pillars.array.system import ArraySystem
from metadesign.solvers.pillars.body.kinds import Bodies
from metadesign.solvers.pillars.cell.field import CellField
from metadesign.solvers.pillars.cell.grazing import GrazingOrders, find_anomalies
from metadesign.solvers.pillars.cell.system import CellSystem
from metadesign.solvers.pillars.column import Column
from metadesign.solvers.pillars.dipole_room import why_too_near
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.fields.beams import IncidentBeam
from metadesign.solvers.pillars.fields.dipoles import IncidentDipole
from metadesign.solvers.pillars.fields.field import Adjoint
from metadesign.solvers.pillars.fields.planes import IncidentPlaneWave
from metadesign.solvers.pillars.fields.state import Incident
from metadesign.solvers.pillars.grading import CELL_LENGTH, Slab, array_length

_column_of = lru_cache(maxsize=16)(Column)
# A guided mode's power is right only if the mode lies farther from the light line than Sommerfeld's path is high. So on
# films the path stays below this, times the root of the tolerance.
_GUIDED_PATH = 0.3


class PillarSolver:
    """Solves layouts of pillars in one wave's layers, to one tolerance."""

    def __init__(
        self, wave: SolidWave, tolerance: float, workers: Workers, obstacles: Obstacles = (), extra_rungs: int = 0
    ) -> None:
        """All its sizes follow the tolerance closely, so it needs no `extra_rungs` to be finer."""
        self.wave = wave
        self.accuracy = PillarAccuracy(tolerance)
        self.workers = workers

    def factorise(self, layout: Layout, free: Array | None = None) -> "Cell | FiniteArray":
        return Cell(self, layout, free) if self.wave.lattice else FiniteArray(self, layout, free)


class Cell:
    """A periodic cell. Its equations depend on the light's direction, so they are made when that is known."""

    def __init__(self, solver: PillarSolver, layout: Layout, free: Array | None) -> None:
        assert solver.wave.lattice is not None
        self._solver = solver
        self._layout = layout
        self._free = free
        self._lattice = solver.wave.lattice.scaled(solver.wave.k)
        self._last_system: Memo[CellSystem] = Memo()

    def _system(self, bloch: complex) -> CellSystem:
        return self._last_system.get(0, bloch, lambda: self._new_system(bloch))

    def _new_system(self, bloch: complex) -> CellSystem:
        """The factorised equations for that Bloch vector, on a column whose matched layers suit its orders."""
        solver = self._solver
        wave = solver.wave
        anomalies = find_anomalies(self._lattice, bloch, wave.stack)
        slab = Slab.of(self._layout, wave, min(anomalies.path_height, path_height(wave.stack, 1)), CELL_LENGTH)
        slab = replace(slab, has_magnetic_top=len(anomalies.grazing) > 0)
        ensemble = Ensemble(self._layout, wave, _column_of(slab, solver.accuracy), self._free, solver.workers)
        grazing = GrazingOrders(ensemble, self._lattice, anomalies.grazing) if len(anomalies.grazing) else None
        return CellSystem(ensemble, self._lattice, bloch, grazing)

    def solve(self, source: SolidPlaneWave) -> CellField:
        solver = self._solver
        incident = IncidentPlaneWave.of(source, solver.wave)
        system = self._system(incident.bloch)
        solved = system.solve(incident.excite(system.ensemble))
        scene = self._layout, solver.wave, source, system.ensemble
        return CellField(self._lattice, system.grazing, self.solve, *scene, incident, solved, solver.workers)

    def solve_adjoint(self, forward: CellField, source: AdjointSource) -> Adjoint:
        assert source.on_moments is not None
        arriving, _ = self._system(forward.bloch).solve_adjoint(source.on_moments)
        return Adjoint(arriving)


class FiniteArray:
    """A finite array. Its equations serve any light from afar, and a dipole at the place that its wave names."""

    def __init__(self, solver: PillarSolver, layout: Layout, free: Array | None) -> None:
        self._solver = solver
        self._layout = layout
        wave = solver.wave
        if wave.dipole and len(layout) and (found := why_too_near(Bodies(layout, wave))):
            raise ComputationError("the dipole is too near atom {}: {}".format(*found))
        length = array_length(layout, wave)
        has_films = len(wave.levels) > 1
        highest = _GUIDED_PATH * math.sqrt(solver.accuracy.tolerance) if has_films else np.inf
        slab = Slab.of(layout, wave, min(path_height(wave.stack, length), highest), length)
        self.ensemble = Ensemble(layout, wave, _column_of(slab, solver.accuracy), free, solver.workers)
        self.system = ArraySystem(self.ensemble, solver.workers)

    def _incident(self, source: SolidPlaneWave | SolidDipole) -> Incident:
        wave = self._solver.wave
        if isinstance(source, SolidDipole):
            assert source.position == wave.dipole  # the column and the bases were made for that place
            return IncidentDipole(source, wave, self.ensemble)
        if isinstance(source, SolidBeam):
            return IncidentBeam.of(source, wave, self.ensemble)
        return IncidentPlaneWave.of(source, wave)

    def solve(self, source: SolidPlaneWave | SolidDipole) -> ArrayField:
        solver = self._solver
        wave = solver.wave
        incident = self._incident(source)
        solved = self.system.solve(incident.excite(self.ensemble))
        return ArrayField(self._layout, wave, source, self.ensemble, incident, solved, solver.workers)

    def solve_adjoint(self, forward: ArrayField, source: AdjointSource) -> Adjoint:
        assert source.on_moments is not None
        arriving, _ = self.system.solve_adjoint(source.on_moments)
        return Adjoint(arriving)
