"""The circles about the atoms' origins that enclose them. In three dimensions, pillars couple through these."""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.gaps import touching_discs_in_batches
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.pieces import to_xy

# The least gap between two such circles, as a share of the sum of their radii. At this gap 30 harmonics give 1e-4.
LEAST_CLEARANCE = 0.02
_FAR = 1e12  # stands for the distance to a circle that does not count
_NEIGHBOURS = 8  # that are looked at for each atom: all that surround it on a square or a hexagonal grid


def tiled(centers: Array, lattice: Lattice | None, reach: float) -> Array:
    """As `Lattice.tiled` if there is a lattice, and else the centres themselves."""
    return lattice.tiled(centers, reach) if lattice else centers


def crowded_pairs(centers: Array, radii: Array, lattice: Lattice | None) -> Array:
    """The first few pairs whose circles are too close, or none if all keep clear; shape (2, pairs).

    Numbers beyond the atoms' own are copies in other cells. Not all pairs are listed, since a slip of units in a
    pitch makes every atom meet every other.
    """
    grown = radii * (1 + LEAST_CLEARANCE * (1 - 1e-6))  # a gap that is exactly at the limit passes
    # A circle that reaches past the nearest site meets its own copy there, so farther cells add nothing.
    reach = min(2 * grown.max(initial=0), 1.01 * lattice.spacing if lattice else 0)
    places = tiled(centers, lattice, reach)
    pairs = next(touching_discs_in_batches(places, np.resize(grown, len(places))), np.zeros((2, 0), int))
    return pairs[:, pairs[0] < len(centers)]


def neighbours(centers: Array, radii: Array, lattice: Lattice | None, ignored: Array) -> tuple[Array, Array]:
    """For each circle: the gap to the nearest other, and by how much the others' fields weaken with each harmonic.

    Two circles with the radii r and r' lie at μ and −μ' in bipolar coordinates. If their centres are d apart,
    cosh μ = (d² + r² − r'²) / (2 d r). The images of each in the other gather at the two foci, so the harmonics about
    the first centre fall by e^−μ each: that is r over the distance to the focus inside the other circle.
    The `ignored` pairs, of shape (2, pairs), do not count.
    """
    from scipy.spatial import cKDTree

    places = tiled(centers, lattice, 1.5 * lattice.span if lattice else 0)
    count = min(_NEIGHBOURS + np.bincount(ignored.ravel()).max(initial=0), len(places) - 1)
    if count < 1:
        return np.full(len(centers), np.inf), np.zeros(len(centers))
    ranks = np.arange(1, count + 2)
    distances, others = cKDTree(to_xy(places)).query(to_xy(places[: len(centers)]), ranks)
    atoms = np.arange(len(centers))[:, None]
    codes = np.minimum(atoms, others) * len(places) + np.maximum(atoms, others)
    distances[(atoms == others) | np.isin(codes, ignored[0] * len(places) + ignored[1])] = _FAR
    own = radii[:, None]
    other = radii[others % len(centers)]
    numerator = distances**2 + own**2 - other**2
    cosh = np.maximum(numerator / (2 * distances * own + 1e-300), 1)
    gaps = distances - own - other
    decays = 1 / (cosh + np.sqrt(cosh**2 - 1))
    return gaps.min(axis=1), decays.max(axis=1)
