"""Folds a drawing of several periods back into one. Lengths are nm."""

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.config.layouts.artwork import Artwork
from metadesign.geometry.lattice import Lattice, Repeat
from metadesign.geometry.pieces import dot, from_xy, to_xy

# A polygon is compared with another by its extents along these: x, y and the two diagonals.
_DIRECTIONS = np.exp(0.25j * np.pi * np.array([0, 2, 1, 3]))


def one_period(artwork: Artwork, layer: str, repeat: Repeat | None, near: Array) -> list[shapely.Polygon]:
    """The layer's polygons, without those that are another's copy some whole periods away.

    Of each set of copies, the one stays that is nearest to any of the complex points `near`.
    """
    polygons = artwork.polygons[layer]
    if not repeat:
        return polygons
    extents = _extents(polygons)
    middles = from_xy(extents[:, :2].mean(axis=2))
    spacing = repeat.spacing if isinstance(repeat, Lattice) else repeat
    anchors = shapely.STRtree(shapely.points(to_xy(near if len(near) else np.zeros(1))))
    _, distances = anchors.query_nearest(shapely.points(to_xy(middles)), all_matches=False, return_distance=True)
    waiting = np.argsort(distances, kind="stable")
    kept = []
    while len(waiting):
        first = waiting[0]
        others = waiting[1:]
        shifts = _whole_periods(middles[others] - middles[first], repeat)
        moved_back = extents[others] - dot(shifts[:, None], _DIRECTIONS)[:, :, None]
        mismatches = np.abs(moved_back - extents[first]).max(axis=(1, 2))
        # Each copy is rounded by itself; or else the array's step is, and then its error adds up from copy to copy.
        allowed = 2 * artwork.slack + artwork.grid * np.abs(shifts) / spacing
        is_copy = (shifts != 0) & (mismatches <= allowed)
        kept.append(first)
        waiting = others[~is_copy]
    return [polygons[number] for number in sorted(kept)]


def _extents(polygons: list[shapely.Polygon]) -> Array:
    """The least and the largest coordinate of each polygon along each direction; shape (polygons, 4, 2)."""
    points, owners = shapely.get_coordinates(polygons, return_index=True)
    starts = np.searchsorted(owners, np.arange(len(polygons)))
    along = points @ to_xy(_DIRECTIONS).T
    return np.stack([np.minimum.reduceat(along, starts), np.maximum.reduceat(along, starts)], axis=-1)


def _whole_periods(offsets: Array, repeat: Repeat) -> Array:
    """The vector of the lattice, or the multiple of the period along y, that is nearest to each complex offset."""
    if isinstance(repeat, Lattice):
        return repeat.nearest(offsets)
    return 1j * repeat * np.round(offsets.imag / repeat)
