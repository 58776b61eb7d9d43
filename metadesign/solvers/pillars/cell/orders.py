"""The plane waves that leave a cell. An amplitude is the polarisation's overlap with the bare stack's reverse wave."""

import math
from dataclasses import dataclass

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.solvers.pillars.cell.grazing import order_wavenumbers
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.fields.planes import IncidentPlaneWave, excite
from metadesign.solvers.pillars.waves import LEAST_KAPPA, emission, on_pillars


@dataclass(frozen=True, eq=False)
class Orders:
    """A cell's diffraction orders on one side, whether they propagate or not, up to κ = `steepest`."""

    ensemble: Ensemble
    lattice: Lattice
    incident: IncidentPlaneWave
    side: int
    steepest: float

    @cached_property
    def sites(self) -> Array:
        """The reciprocal lattice vector that each order adds to the incident wave's. The first is always 0."""
        sites = self.lattice.reciprocal.within(self.steepest + abs(self.incident.bloch))
        return sites[(np.abs(self.incident.bloch + sites) <= self.steepest) | (sites == 0)]

    @cached_property
    def kappa(self) -> Array:
        """Each order's wavenumber in the wafer."""
        return order_wavenumbers(self.incident.bloch + self.sites, self.ensemble.column.slab.stack)

    @cached_property
    def directions(self) -> Array:
        """Each order's unit vector in the wafer. An order along the axis keeps the incident wave's azimuth."""
        vectors = self.incident.bloch + self.sites
        return np.where(np.abs(vectors) > 10 * LEAST_KAPPA, vectors / self.kappa, self.incident.direction)

    @cached_property
    def readers(self) -> Array:
        """The matrix that turns y into the amplitudes of `waves.leaving` at the column's end.

        Its shape is (2 × orders, the ensemble's size), with all TE waves before all TM waves.
        """
        column = self.ensemble.column
        reverse = on_pillars(column, self.kappa, -self.side, column.end(self.side))
        factors = emission(self.kappa, column.half_space(self.side)) / self.lattice.area
        return factors[:, None] * excite(self.ensemble, reverse, -np.tile(self.directions, 2))


def steepest(slowest: float, precision: float, distance: float) -> float:
    """The κ beyond which a wave fades by `precision` e-folds over the distance, in any medium up to index `slowest`."""
    return math.hypot(slowest, precision / distance)
