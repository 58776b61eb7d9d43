"""The plane waves that leave a cell. An amplitude is the polarisation's overlap with the bare stack's reverse wave."""

import math
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.physics.stack import DOWN, UP, Stack
from metadesign.runtime.memo import cached_property
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.fields.planes import Planes, excite
from metadesign.solvers.pillars.waves import LEAST_KAPPA, emission, on_pillars


def light_lines(stack: Stack) -> Array:
    """The wavenumbers of the half-spaces in which light travels."""
    return stack.k[[stack.half_space(side) for side in (DOWN, UP) if stack.transparent(side)]].real


def sites_near_anomalies(lattice: Lattice, bloch: complex, stack: Stack) -> Array:
    """Of the reciprocal lattice: those of all orders that travel or nearly do. The first is 0."""
    return lattice.reciprocal.within(light_lines(stack).max() + abs(bloch) + 1)


def anomaly_distances(vectors: Array, stack: Stack) -> Array:
    """How far orders with these wave vectors in the wafer lie beyond each light line."""
    return np.subtract.outer(np.abs(vectors), light_lines(stack))


def clear_of_anomalies(lattice: Lattice, bloch: complex, stack: Stack, least: float) -> Lattice:
    """The lattice, stretched by a trace if an order grazes. An order that lies on its anomaly becomes evanescent.

    The field is continuous there, but goes as the square root of the distance, and a uniform host divides 0 by 0.
    """
    sites = sites_near_anomalies(lattice, bloch, stack)[1:]
    sides = np.where(anomaly_distances(bloch + sites, stack) < -1e-13, -1, 1)
    stretches = [0.0, *(sign * least * 2.0**power for power in range(1, 8) for sign in (1, -1))]
    distances = [anomaly_distances(bloch + sites * (1 + stretch), stack) for stretch in stretches]
    # If two orders graze from opposite sides, one of them has to cross.
    clear = [np.all(sides * each >= least) for each in distances] + [
        np.all(np.abs(each) >= least) for each in distances
    ]
    return lattice.scaled(1 / (1 + stretches[int(np.argmax(clear)) % len(stretches)]))


@dataclass(frozen=True, eq=False)
class Orders:
    """Those on one side, out to some κ."""

    ensemble: Ensemble
    lattice: Lattice
    incident: Planes
    side: int
    steepest: float

    @cached_property
    def sites(self) -> Array:
        """Of the reciprocal lattice; the first is 0."""
        sites = self.lattice.reciprocal.within(self.steepest + abs(self.incident.bloch))
        return sites[(np.abs(self.incident.bloch + sites) <= self.steepest) | (sites == 0)]

    @cached_property
    def kappa(self) -> Array:
        return np.maximum(np.abs(self.incident.bloch + self.sites), LEAST_KAPPA)

    @cached_property
    def directions(self) -> Array:
        """An order along the axis keeps the incident wave's azimuth."""
        vectors = self.incident.bloch + self.sites
        return np.where(np.abs(vectors) > 10 * LEAST_KAPPA, vectors / self.kappa, self.incident.direction)

    @cached_property
    def readers(self) -> Array:
        """The rows that turn y into the amplitudes on `waves.leaving`, from the column's end: TE, and then TM."""
        column = self.ensemble.column
        reverse = on_pillars(column, self.kappa, -self.side, column.end(self.side))
        factors = emission(self.kappa, column.half_space(self.side)) / self.lattice.area
        return factors[:, None] * excite(self.ensemble, reverse, -np.tile(self.directions, 2))


def steepest(slowest: float, precision: float, distance: float) -> float:
    """The κ beyond which a wave has faded by that many e-folds over the distance."""
    return math.hypot(slowest, precision / distance)
