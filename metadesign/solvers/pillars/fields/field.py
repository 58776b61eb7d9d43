"""A solved scene of pillars: what a cell and a finite array share. It takes and gives nm."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import from_xy
from metadesign.physics.solid import SolidPlaneWave, SolidWave
from metadesign.physics.stack import DOWN, UP
from metadesign.physics.traced import Traced
from metadesign.runtime.memo import cached_property
from metadesign.runtime.threads import Workers
from metadesign.solvers.interface import AdjointSource
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.fields.among import Among
from metadesign.solvers.pillars.fields.beams import Beam
from metadesign.solvers.pillars.fields.gradient import shape_gradient
from metadesign.solvers.pillars.fields.planes import Planes
from metadesign.solvers.pillars.waves import Scalars, Waves, arriving, leaving, passed_on


class Adjoint(NamedTuple):
    arriving: Array  # its x


class PillarField(ABC):
    sufficient = True  # nothing caps its sizes but the memory, which is checked before
    lattice: Lattice | None = None
    bloch = 0j

    def __init__(
        self,
        layout: Layout,
        wave: SolidWave,
        source: SolidPlaneWave,
        ensemble: Ensemble,
        incident: Planes | Beam,
        solved: tuple[Array, Array],
        workers: Workers,
    ) -> None:
        """`solved` holds x and y."""
        self.layout = layout
        self.wave = wave
        self.source = source
        self.ensemble = ensemble
        self.incident = incident
        (self.arriving, self.moments) = solved
        self.column = ensemble.column
        self.workers = workers

    @property
    def nodes(self) -> Array:
        """The size of each atom's port."""
        sizes = np.zeros(len(self.layout), int)
        for family in self.ensemble.families:
            sizes[family.atoms] = family.port.size
        return sizes

    @property
    def is_lossless(self) -> bool:
        slab = self.column.slab
        return slab.stack.lossless and not np.imag(slab.permittivities).any()

    def gradient(self, adjoint: Adjoint) -> Array:
        return shape_gradient(self.ensemble, self.layout, self.wave.k, self.arriving, adjoint.arriving, self.workers)

    def leaf(self, value: Array, rows: Array) -> Traced:
        """A value that changes by `rows` @ δy."""

        def deposit(weights: Array, source: AdjointSource) -> None:
            source.add_to_moments(weights.ravel() @ rows.reshape(weights.size, -1))

        return Traced(value, deposit=deposit)

    @abstractmethod
    def _beyond(self, side: int, places: Array, distances: Array, magnetic: bool) -> Array:
        """The scattered field at distances beyond an end of the column; shape (places, distances, 3)."""

    @abstractmethod
    def _readers(self, side: int, place: complex, distance: float) -> Array:
        """The rows that turn y into the scattered E there."""

    @cached_property
    def _among(self) -> Among:
        return Among(self.ensemble, (self.arriving, self.moments), self.lattice, self.bloch, self.workers)

    def prepare(self, center: complex, radius: float, z: Array) -> None:  # noqa: B027  a cell needs nothing
        """Tells that many points will be asked for, within a cylinder on one side of the column."""

    def is_beyond(self, z: Array) -> Array:
        """Whether heights in nm lie outside the column."""
        return (self.wave.k * z > self.column.high) | (self.wave.k * z < self.column.low)

    def bare(self, places: Array, z: Array, magnetic: bool = False) -> Array:
        """The field without atoms; see `on_grid`."""
        incident = self.incident
        k = self.wave.k
        scalars = arriving(self.column.slab.stack, incident.kappa, incident.way, incident.origin, k * z)
        return incident.field(profiles(scalars, magnetic), k * places)

    def on_grid(self, places: Array, z: Array, magnetic: bool = False, scattered: bool = False) -> Array:
        """E at each place x + jy and each height; shape (places, heights, 3). H is known only beyond the column."""
        k = self.wave.k
        column = self.column
        field = np.zeros((len(places), len(z), 3), complex) if scattered else self.bare(places, z, magnetic)
        if not (len(self.layout) and field.size):
            return field
        for side in (DOWN, UP):
            distances = side * (k * z - column.end(side))
            if (chosen := distances > 0).any():
                field[:, chosen] += self._beyond(side, k * places, distances[chosen], magnetic)
        if (within := ~self.is_beyond(z)).any():
            field[:, within] += np.nan if magnetic else self._among.electric(k * places, k * z[within])
        return field

    def electric(self, points: Array) -> Array:
        """The total E at rows [x, y, z]."""
        field = np.empty((len(points), 3), complex)
        if not len(points):
            return field
        places, of_place = np.unique(from_xy(points[:, :2]), return_inverse=True)
        zones = np.digitize(self.wave.k * points[:, 2], [self.column.low, self.column.high])
        for zone in np.unique(zones):
            rows = np.flatnonzero(zones == zone)
            # Points that share neither place nor height would fill too large a grid.
            is_scattered = len(np.unique(of_place[rows])) * len(np.unique(points[rows, 2])) > 1e6
            for part in np.array_split(rows, -(len(rows) // -1000) if is_scattered else 1):
                chosen, columns = np.unique(of_place[part], return_inverse=True)
                heights, levels = np.unique(points[part, 2], return_inverse=True)
                field[part] = self.on_grid(places[chosen], heights)[columns, levels]
        return field

    def traced_electric(self, point: Array, scattered: bool = False) -> Traced:
        """E at one point beyond the column."""
        k = self.wave.k
        place = complex(*point[:2])
        side = UP if k * point[2] > self.column.slab.top else DOWN
        bare = np.zeros(3) if scattered else self.bare(np.array([place]), point[2:])[0, 0]
        if not len(self.layout):
            return Traced(bare)
        rows = self._readers(side, k * place, side * (k * point[2] - self.column.end(side)))
        return self.leaf(bare + rows @ self.moments, rows)

    def flux(self, places: Array, z: float, scattered: bool = False) -> Array:
        """Towards +z, beyond the column; in units of that of a unit plane wave in the background."""
        return _upward_flux(*(self.on_grid(places, np.array([z]), magnetic, scattered) for magnetic in (False, True)))

    def incident_flux(self, places: Array, z: float) -> Array:
        """As `flux`, of the source alone in its own medium."""
        incident = self.incident
        k = self.wave.k
        distance = np.array([incident.way * (k * z - incident.origin)])
        scalars = leaving(incident.kappa, self.column.half_space(-incident.way), incident.way, distance)
        return _upward_flux(*(incident.field(profiles(scalars, magnetic), k * places) for magnetic in (False, True)))

    def passed_on(self, side: int) -> Array:
        """The factor on each incident wave with which the bare stack sends it to that side."""
        incident = self.incident
        return passed_on(self.column.slab.stack, incident.kappa, incident.way, incident.origin, side)


def _upward_flux(electric: Array, magnetic: Array) -> Array:
    return np.cross(electric[:, 0], magnetic[:, 0].conj())[:, 2].real


def profiles(scalars: Scalars, magnetic: bool) -> Waves:
    return scalars.magnetic() if magnetic else scalars.waves()
