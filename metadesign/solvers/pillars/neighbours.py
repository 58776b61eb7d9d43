"""Which of an array's bodies are too near each other for Graf's series. Lengths are in 1/k.

That series needs the circles round two bodies apart. Two kinds of pair couple in other ways (`array.links`): *close*
ones stand side by side, and *stacked* ones lie over each other with a spacer between.
"""

from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.enclosures import LEAST_CLEARANCE
from metadesign.geometry.gaps import touching_discs
from metadesign.solvers.pillars.body.kinds import LEAST_SPACER, Bodies
from metadesign.solvers.pillars.dipole_room import DipoleRoom
from metadesign.solvers.pillars.ladder import FEW, RUNG, rung_above

# Each of these is the distance between two centres over the sum of the two radii.
_TIGHT = 1.1  # below it, the series converges too slowly for outlines with corners, and both bodies' kinds get ports
CLOSE = 1.4  # bodies with ports use them up to here, which leaves their cylindrical functions little to do
_STACKED = 1.2  # beyond it, a body of another layer is no nearer than a usual neighbour in its own
_WIDEST_GAP = 0.8  # of a body's radius; a port is no simpler for a wider one
# Of a dipole's distance. A port keeps the modes that fade by half the precision across its gap, and a point sends all
# of them in full. At 0.8 the far field erred by ten tolerances.
_DIPOLE_GAP = 0.5


class NearPairs(NamedTuple):
    """Its pairs are of bodies, with shape (2, pairs). The other arrays have an entry for each body."""

    radii: Array  # all bodies of a kind with ports count as its largest, since they share one table
    close: Array
    stacked: Array
    gaps: Array  # between the silhouettes of a body with a port and of its nearest neighbour; infinite with none
    spacers: Array  # along z, to the nearest body that it is stacked with; infinite with none

    @classmethod
    def none(cls, radii: Array) -> "NearPairs":
        no_pairs = np.zeros((2, 0), int)
        return cls(radii, no_pairs, no_pairs, np.full(len(radii), np.inf), np.full(len(radii), np.inf))


def find_neighbours(bodies: Bodies, are_plain: Array) -> NearPairs:
    """Bodies that `are_plain` can be solved by their walls. That is so much quicker that they go without ports for as
    long as the series converges at all.
    """
    k = bodies.wave.k
    centers = k * bodies.centers
    radii = k * bodies.radii
    kinds = np.empty(len(radii), int)
    lows, highs = np.empty((2, len(radii)))
    for number, each in enumerate(bodies.sets):
        kinds[each.numbers] = number
        lows[each.numbers] = k * bodies.ends[0][each.numbers].min()
        highs[each.numbers] = k * bodies.ends[1][each.numbers].max()
    if bodies.are_round.all() and lows.max() - highs.min() < LEAST_SPACER:
        return NearPairs.none(radii)

    def spacers_of(pairs: Array) -> Array:
        return lows[pairs].max(axis=0) - highs[pairs].min(axis=0)

    to_dipole = DipoleRoom.of(bodies).port_gaps if bodies.wave.dipole else np.full(len(radii), np.inf)
    has_port = np.zeros(len(radii), bool)
    crowded = np.unique(kinds[np.isfinite(to_dipole)])
    while True:  # a kind that gets ports grows, and may then crowd another
        for each in (bodies.sets[number] for number in crowded):
            largest = radii[each.numbers].max()
            has_port[each.numbers] = True
            radii[each.numbers] = rung_above(largest, RUNG / 2) if len(each.numbers) > FEW else largest
        pairs = touching_discs(centers, CLOSE * radii)
        distances = np.abs(np.subtract(*centers[pairs])) / radii[pairs].sum(axis=0)
        are_level = spacers_of(pairs) < LEAST_SPACER
        lack_ports = ~has_port[pairs].any(axis=0)
        limits = np.where(lack_ports & are_plain[pairs].all(axis=0), 1 + LEAST_CLEARANCE, _TIGHT)
        is_tight = are_level & (distances < limits) & ~(lack_ports & bodies.are_round[pairs].all(axis=0))
        crowded = np.unique(kinds[pairs[:, is_tight]][~has_port[pairs[:, is_tight]]])
        if not crowded.size:
            break

    stacked = pairs[:, ~are_level & (distances < _STACKED)]
    spacers = np.full(len(radii), np.inf)
    np.minimum.at(spacers, stacked.ravel(), np.tile(spacers_of(stacked), 2))
    close = pairs[:, are_level & has_port[pairs].all(axis=0)]
    gaps = np.where(has_port, np.minimum(_WIDEST_GAP * radii, _DIPOLE_GAP * to_dipole), np.inf)
    if close.size:
        silhouettes = bodies.silhouettes
        of_atoms = touching_discs(bodies.layout.centers, silhouettes.radii + gaps[has_port].max() / 2 / k)
        owners = bodies.labels[of_atoms]
        counts = (owners[0] != owners[1]) & has_port[owners].all(axis=0) & (spacers_of(owners) < LEAST_SPACER)
        np.minimum.at(gaps, owners[:, counts].ravel(), np.tile(k * silhouettes.gaps(of_atoms[:, counts]), 2))
    if gaps.min() <= 0:
        raise ComputationError(
            f"atom {bodies.firsts[gaps.argmin()]} lies over or under one of a group whose heights reach its own; "
            "keep a spacer between the two groups"
        )
    return NearPairs(radii, close, stacked, gaps, spacers)
