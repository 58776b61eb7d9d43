"""Areas that repeat on a lattice, and that are painted over each other. Lengths are nm."""

from collections.abc import Sequence

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.pieces import from_xy, to_xy


def shifted(area: shapely.Geometry, shift: complex) -> shapely.Geometry:
    return shapely.transform(area, lambda points: points + (shift.real, shift.imag))


def shifts_onto(area: shapely.Geometry, other: shapely.Geometry, lattice: Lattice) -> Array:
    """The lattice's vectors that make the bounding box of an area overlap that of another."""
    own, frame = (from_xy(np.reshape(geometry.bounds, (2, 2))) for geometry in (area, other))
    reach = (abs(own[1] - own[0]) + abs(frame[1] - frame[0])) / 2
    nearest = lattice.nearest(np.array(frame.mean() - own.mean()))
    shifts = nearest + lattice.within(reach + lattice.span)
    gaps = np.maximum(to_xy(frame[0] - own[1] - shifts), to_xy(own[0] + shifts - frame[1]))
    return shifts[np.all(gaps < 0, axis=1)]


def wrapped(area: shapely.Geometry, lattice: Lattice, window: shapely.Polygon) -> shapely.Geometry:
    """What an area and all its copies cover of a rectangular `window`."""
    if area.is_empty:
        return area
    copies = [shifted(area, shift) for shift in shifts_onto(area, window, lattice)]
    if len(copies) == 1 and window.covers(copies[0]):
        return copies[0]
    return _areas_of(shapely.union_all([_areas_of(part) for part in shapely.intersection(copies, window)]))


def _areas_of(geometry: shapely.Geometry) -> shapely.Geometry:
    """Without the lines and points that an intersection leaves where two areas only touch."""
    parts = shapely.get_parts(geometry)
    return shapely.multipolygons(parts[shapely.area(parts) > 0])


def visible(areas: Sequence[shapely.Geometry]) -> list[shapely.Geometry]:
    """What is left of each area when they are painted in that order."""
    left = list(areas)
    if len(areas) > 1:
        under, over = shapely.STRtree(areas).query(areas, "intersects")
        for hidden, cover in zip(under[under < over], over[under < over], strict=True):
            left[hidden] = _areas_of(shapely.difference(left[hidden], areas[cover]))
    return left
