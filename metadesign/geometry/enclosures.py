"""In three dimensions, pillars couple through the circles about their origins that enclose them."""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.gaps import touching_discs
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.pieces import to_xy

# The least gap between two such circles, as a share of the sum of their radii. At this gap 30 harmonics give 1e-4.
LEAST_CLEARANCE = 0.02
_NEIGHBOURS = 8


def tiled(centers: Array, lattice: Lattice | None, reach: float) -> Array:
    """As `Lattice.tiled`, if there is a lattice."""
    return lattice.tiled(centers, reach) if lattice else centers


def crowded_pairs(centers: Array, radii: Array, lattice: Lattice | None) -> Array:
    """The pairs whose circles are too close; shape (2, pairs). Numbers beyond the atoms' are copies in other cells."""
    grown = radii * (1 + LEAST_CLEARANCE * (1 - 1e-6))
    places = tiled(centers, lattice, 2 * grown.max(initial=0))
    pairs = touching_discs(places, np.resize(grown, len(places)))
    return pairs[:, pairs[0] < len(centers)]


def neighbours(centers: Array, radii: Array, lattice: Lattice | None) -> tuple[Array, Array]:
    """For each circle: the gap to the nearest other, and by how much the others' fields weaken with each harmonic.

    That factor is the radius over the distance to the point in the other circle where the pair's images gather.
    """
    from scipy.spatial import cKDTree

    places = tiled(centers, lattice, 1.5 * lattice.span if lattice else 0)
    count = min(_NEIGHBOURS, len(places) - 1)
    if count < 1:
        return np.full(len(centers), np.inf), np.zeros(len(centers))
    distances, others = cKDTree(to_xy(places)).query(to_xy(places[: len(centers)]), np.arange(2, count + 2))
    own = radii[:, None]
    other = radii[others % len(centers)]
    cosh = np.maximum((distances**2 + own**2 - other**2) / (2 * distances * own + 1e-300), 1)
    return (distances - own - other).min(axis=1), (cosh - np.sqrt(cosh**2 - 1)).max(axis=1)
