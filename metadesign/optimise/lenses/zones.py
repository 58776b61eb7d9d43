"""Ends the zones of a library's lens early. A zone is a ring of pillars over which the phase runs through one cycle.

Where a zone ends, the widest pillars draw in their thin neighbours' light, which no periodic cell knows of. Thin ones
do better in their place, and no descent can take a pillar there.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import THETA
from metadesign.geometry.pieces import to_xy
from metadesign.optimise.lenses.cells import CellTable
from metadesign.optimise.lenses.sites import lattice_of

_LEAST_DELAY = 0.08  # of a cycle. A thinner pillar's size hardly moves its phase, so a descent could not steer it.
_NEIGHBOURS = 1.5  # in pitches: it takes in a square lattice's diagonal neighbours, and no farther ones


def trimmed(design: Array, tables: list[CellTable], centers: Array, zone_end: float) -> Array:
    """The design with zones that end at that share of a cycle, and with none of the thinnest pillars."""
    variables = design.copy()
    reach = _NEIGHBOURS * lattice_of(centers).spacing
    for table in tables:
        atoms, columns, values, amplitudes, _ = table
        if not columns or THETA in columns:  # an angle has no ends
            continue
        phases = np.unwrap(np.angle(amplitudes[0])) / (2 * np.pi)
        entry_delays = np.maximum.accumulate(np.abs(phases - phases[0]))  # in cycles, beyond the thinnest pillar's
        cycle = min(entry_delays[-1], 1.0)
        before = np.interp(design[atoms, columns[0]], values[:, 0], entry_delays)
        has_thin_neighbour = _distances_to(centers[atoms], before < cycle / 2) < reach
        delays = before - ((before > zone_end * cycle) & has_thin_neighbour)  # a whole cycle less
        delays = np.maximum(delays, _LEAST_DELAY * cycle)
        changed = delays != before
        table.put(variables, np.searchsorted(entry_delays[:-1], delays[changed]), changed)
    return variables


def _distances_to(centers: Array, chosen: Array) -> Array:
    """From each centre to the nearest of the chosen ones."""
    from scipy.spatial import cKDTree

    places = to_xy(centers)
    return cKDTree(places[chosen]).query(places)[0]
