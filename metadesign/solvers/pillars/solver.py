"""The solver for three dimensions, behind the interface that all solvers share."""

import math
from functools import lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.gaps import Obstacles
from metadesign.geometry.layout import Layout
from metadesign.physics.contours import path_height
from metadesign.physics.solid import SolidBeam, SolidPlaneWave, SolidWave
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers
from metadesign.solvers.interface import AdjointSource
from metadesign.solvers.pillars.accuracy import Accuracy
from metadesign.solvers.pillars.array.field import ArrayField
from metadesign.solvers.pillars.array.system import ArraySystem
from metadesign.solvers.pillars.cell.field import CellField
from metadesign.solvers.pillars.cell.orders import (
    anomaly_distances,
    clear_of_anomalies,
    sites_near_anomalies,
)
from metadesign.solvers.pillars.cell.system import CellSystem
from metadesign.solvers.pillars.column import Column, Slab
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.fields.beams import Beam
from metadesign.solvers.pillars.fields.field import Adjoint
from metadesign.solvers.pillars.fields.planes import Planes

_column_of = lru_cache(maxsize=16)(Column)
_HIGHEST_PATH = 0.05  # of a cell's; a higher one would save no matched layer
_CELL_LENGTH = 10.0  # in 1/k: about how far guided light runs among pillars before they scatter it


class PillarSolver:
    def __init__(
        self, wave: SolidWave, tolerance: float, workers: Workers, obstacles: Obstacles = (), extra_rungs: int = 0
    ) -> None:
        """All its sizes follow the tolerance closely, so it needs no `extra_rungs` to be finer."""
        self.wave = wave
        self.accuracy = Accuracy(tolerance)
        self.workers = workers

    def factorise(self, layout: Layout, free: Array | None = None) -> "Cell | FiniteArray":
        return Cell(self, layout) if self.wave.lattice else FiniteArray(self, layout)

    def column(self, layout: Layout, height: float, length: float) -> Column:
        wave = self.wave
        k = self.wave.k
        # The edges' fields fall off over a pillar's radius, or over 1/k. Rounding lets many sizes share a column.
        detail = min(3.0 ** math.ceil(math.log(k * layout.radii.min(initial=1 / k), 3)), 1.0)
        permittivities = tuple(complex(value) / wave.host_index**2 for value in wave.permittivities)
        return _column_of(
            Slab(wave.stack, k * wave.base, k * wave.top, permittivities, detail, height, length, wave.is_probed),
            self.accuracy,
        )


class Cell:
    """Its equations depend on the light's direction, so they are made when that is known."""

    def __init__(self, solver: PillarSolver, layout: Layout) -> None:
        self._solver = solver
        self._layout = layout
        self._systems: Memo[tuple] = Memo()

    def _system(self, bloch: complex) -> tuple:
        return self._systems.get(0, bloch, lambda: self._made(bloch))

    def _made(self, bloch: complex) -> tuple:
        solver = self._solver
        wave = self._solver.wave
        assert wave.lattice is not None
        lattice = clear_of_anomalies(wave.lattice.scaled(wave.k), bloch, wave.stack, solver.accuracy.anomaly)
        # The matched layers must hold for the order that comes nearest to grazing, which may be the incident one.
        distances = np.abs(anomaly_distances(bloch + sites_near_anomalies(lattice, bloch, wave.stack), wave.stack))
        nearest = max(distances.min(), solver.accuracy.anomaly)
        height = _HIGHEST_PATH * 8.0 ** min(math.floor(math.log(nearest / _HIGHEST_PATH, 8)), 0)
        column = solver.column(self._layout, min(height, path_height(wave.stack, 1)), _CELL_LENGTH)
        ensemble = Ensemble(self._layout, wave.k, column, lattice, solver.workers)
        return lattice, ensemble, CellSystem(ensemble, lattice, bloch)

    def solve(self, source: SolidPlaneWave) -> CellField:
        solver = self._solver
        incident = Planes.of(source, solver.wave)
        lattice, ensemble, system = self._system(incident.bloch)
        solved = system.solve(incident.excite(ensemble))
        return CellField(
            lattice, self.solve, self._layout, solver.wave, source, ensemble, incident, solved, solver.workers
        )

    def solve_adjoint(self, forward: CellField, source: AdjointSource) -> Adjoint:
        return Adjoint(self._system(forward.bloch)[2].solve_adjoint(source.on_moments)[0])


class FiniteArray:
    def __init__(self, solver: PillarSolver, layout: Layout) -> None:
        self._solver = solver
        self._layout = layout
        wave = solver.wave
        extent = float((np.abs(layout.centers) + layout.radii).max(initial=0))
        length = 2.0 ** math.ceil(math.log2(max(wave.k * (extent + max(extent, wave.reach)), 8)))
        # A guided mode's power is right only if it lies farther from the light line than the path is high.
        highest = 0.3 * math.sqrt(solver.accuracy.tolerance) if len(wave.levels) > 1 else np.inf
        column = solver.column(layout, min(path_height(wave.stack, length), highest), length)
        self.ensemble = Ensemble(layout, wave.k, column, None, solver.workers)
        self.system = ArraySystem(self.ensemble, solver.workers)

    def solve(self, source: SolidPlaneWave) -> ArrayField:
        solver = self._solver
        wave = self._solver.wave
        incident = Beam.of(source, wave, self.ensemble) if isinstance(source, SolidBeam) else Planes.of(source, wave)
        solved = self.system.solve(incident.excite(self.ensemble))
        return ArrayField(self._layout, wave, source, self.ensemble, incident, solved, solver.workers)

    def solve_adjoint(self, forward: ArrayField, source: AdjointSource) -> Adjoint:
        assert source.on_moments is not None
        return Adjoint(self.system.solve_adjoint(source.on_moments)[0])
