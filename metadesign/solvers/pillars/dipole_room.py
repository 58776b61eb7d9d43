"""How far a dipole lies from each of an array's bodies. Lengths are in 1/k.

Its field reaches a body as a series that holds in the whole cylinder round that body, if it lies beside that cylinder,
or over or under it. Nearer than that, it reaches the body's port, and must lie beside its silhouette.
This file holds no compiled loop, so that a config's check can use it.
"""

from typing import NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.solvers.pillars.body.kinds import Bodies

# The least distance from a body, as a share of its radius and in 1/k. The field's harmonics fall as
# (1 + that share)⁻ᵐ, and no basis has more than 60.
_LEAST_SHARE = 0.15
_LEAST_DISTANCE = 0.05
THICK_SPACER = 0.5  # across this much along z, Sommerfeld's path is short enough to serve all bodies


class DipoleRoom(NamedTuple):
    """Its arrays have an entry for each body. A gap or a spacer is below zero where there is none."""

    radii: Array
    gaps: Array  # from the circle round it, seen from above
    spacers: Array  # along z, from the heights of all bodies of its kind, since those share their bases
    port_gaps: Array  # from the silhouette of a body that it reaches through a port; infinite for any other

    @classmethod
    def of(cls, bodies: Bodies) -> "DipoleRoom":
        """For the dipole of the bodies' wave."""
        wave = bodies.wave
        assert wave.dipole is not None
        x, y, z = wave.dipole
        spacers = np.empty(len(bodies.radii))
        lows, highs = bodies.ends
        for each in bodies.sets:
            spacers[each.numbers] = max(lows[each.numbers].min() - z, z - highs[each.numbers].max())
        gaps = np.abs(bodies.centers - complex(x, y)) - bodies.radii
        room = cls(wave.k * bodies.radii, wave.k * gaps, wave.k * spacers, np.full(len(gaps), np.inf))
        for body in np.flatnonzero((room.distances < room.least) & ~bodies.are_round):
            silhouettes = bodies.silhouettes.polygons(np.flatnonzero(bodies.labels == body))
            room.port_gaps[body] = wave.k * shapely.distance(silhouettes, shapely.Point(x, y)).min()
        return room

    @property
    def are_ported(self) -> Array:
        return np.isfinite(self.port_gaps)

    @property
    def distances(self) -> Array:
        return np.where(self.are_ported, self.port_gaps, np.maximum(self.gaps, self.spacers))

    @property
    def least(self) -> Array:
        return np.maximum(_LEAST_SHARE * self.radii, _LEAST_DISTANCE)


def why_too_near(bodies: Bodies) -> tuple[int, str] | None:
    """An atom that the dipole lies in or too near, if there is one; and the end of a sentence that has named it."""
    room = DipoleRoom.of(bodies)
    body = int(np.argmin(room.distances / room.least))
    if room.distances[body] >= room.least[body]:
        return None
    distance = max(room.distances[body], room.spacers[body]) / bodies.wave.k
    where = f"is {distance:.3g} nm from" if distance > 0 else "lies in"
    cure = f"it must lie {room.least[body] / bodies.wave.k:.3g} nm beside, over or under that"
    return int(bodies.firsts[body]), f"it {where} the upright prism that holds that atom, with any hole in it; {cure}"
