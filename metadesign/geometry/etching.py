"""Polygons whose walls have moved, as an etch or a coat moves them. Rings are arrays of x + jy, without a repeated end.

Shapely's own buffer first simplifies an outline by a hundredth of the distance, which a resonant cell would notice.
"""

import math

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.pieces import Segment, dot, from_xy, to_xy
from metadesign.geometry.shapes import POLYGON_ERROR, Shape

_ARC_STEP = 0.05  # rad between the vertices of a rounded corner. A smaller turn is part of a curve, and no corner.
_LONGEST_MITRE = 1e-4  # the least 1 + cos(turn), which keeps the mitre of a cusp finite


def true_ring(shape: Shape) -> Array:
    """A polygon for the outline with no mean error, so that it has the outline's area and low Fourier terms.

    A chord lies 1/12 of the second difference inside its arc on average, so the vertices are put that far outside.
    """
    parts = []
    for piece, (_, velocity, acceleration) in zip(shape.pieces, shape.samples.swapaxes(0, 1), strict=True):
        if isinstance(piece, Segment):
            parts.append([piece.start])
            continue
        turn = np.mean(np.abs((acceleration / velocity).imag))
        sharpest = np.max(np.abs((acceleration * velocity.conj()).imag) / np.abs(velocity))
        steps = max(turn / _ARC_STEP, np.sqrt(sharpest / (8 * POLYGON_ERROR * shape.size)), shape.detail)
        steps = 4 * math.ceil(steps / 4)  # an ellipse keeps its mirrors
        places, _, bends = piece.trace(np.arange(steps) / steps)
        if len(shape.pieces) > 1:
            bends[0] = 0  # a straight side must stay where it is
        parts.append(places - bends / (12 * steps**2))
    return np.concatenate(parts)


def rings_of(area: shapely.Geometry) -> list[Array]:
    """All outlines of an area, each with the area on its left."""
    polygons = shapely.get_parts(area)
    rings, owners = shapely.get_rings(polygons[shapely.area(polygons) > 0], return_index=True)
    is_outer = np.diff(owners, prepend=-1) > 0
    rings = np.where(shapely.is_ccw(rings) == is_outer, rings, shapely.reverse(rings))
    points = (from_xy(shapely.get_coordinates(ring))[:-1] for ring in rings)
    return [ring[ring != np.roll(ring, -1)] for ring in points]


def grown(area: shapely.Geometry, distance: float, is_round: bool = False) -> shapely.Geometry:
    """The area with its walls moved outwards by `distance`, or inwards if that is negative.

    Corners stay sharp, unless the growth `is_round`. Parts may vanish, split or merge.
    """
    if not distance or area.is_empty:
        return area
    rings = rings_of(area)
    tips = [_moved_corners(ring, distance, is_round) for ring in rings]
    if isinstance(area, shapely.Polygon) and all(map(_keeps_every_side, rings, tips)):
        shell, *holes = (to_xy(np.concatenate(own)) for own in tips)
        moved = shapely.Polygon(shell, holes)
        if moved.is_valid:
            return moved
    swept = shapely.union_all([strip for ring in rings for strip in _swept(ring, distance, is_round)])
    return shapely.union(area, swept) if distance > 0 else shapely.difference(area, swept)


def _normals(ring: Array) -> tuple[Array, Array]:
    """The outward normals of the sides before and after each corner."""
    sides = np.roll(ring, -1) - ring
    after = -1j * sides / np.abs(sides)
    return np.roll(after, 1), after


def _mitres(ring: Array) -> Array:
    """How each corner moves as its sides, with the normals m and n, move out by 1: by (m + n) / (1 + m·n)."""
    before, after = _normals(ring)
    return (before + after) / np.maximum(1 + dot(before, after), _LONGEST_MITRE)


def etching_ways(area: shapely.Geometry, points: Array, normals: Array, reach: float) -> Array:
    """How points of an outline move as it grows by 1: along their normals, or with a corner that is within `reach`."""
    rings = rings_of(area)
    if not rings:
        return normals
    distances = np.abs(points[:, None] - np.concatenate(rings))
    mitres = np.concatenate([_mitres(ring) for ring in rings])
    return np.where(distances.min(axis=1) < reach, mitres[distances.argmin(axis=1)], normals)


def _moved_corners(ring: Array, distance: float, is_round: bool) -> list[Array]:
    """What each corner becomes: the end of its mitre, or an arc."""
    before, after = _normals(ring)
    tips = list((ring + distance * _mitres(ring))[:, None])
    turns = np.angle(after / before)
    for corner in np.flatnonzero(is_round & (turns * np.sign(distance) > 2 * _ARC_STEP)):
        steps = math.ceil(abs(turns[corner]) / _ARC_STEP)
        angles = turns[corner] * (np.arange(steps) + 0.5) / steps
        radius = distance / math.cos(turns[corner] / steps / 2)  # so that the first and last lie on the moved sides
        tips[corner] = ring[corner] + radius * before[corner] * np.exp(1j * angles)
    return tips


def _keeps_every_side(ring: Array, tips: list[Array]) -> bool:
    """Whether no side has shrunk to nothing and turned round."""
    arrivals = np.array([tip[0] for tip in tips])
    departures = np.array([tip[-1] for tip in tips])
    return bool(np.all(dot(np.roll(arrivals, -1) - departures, np.roll(ring, -1) - ring) > 0))


def _swept(ring: Array, distance: float, is_round: bool) -> list[shapely.Polygon]:
    """The strips that the sides sweep, and the wedges between those that draw apart."""
    before, after = _normals(ring)
    ends = np.roll(ring, -1)
    strips = np.column_stack([ring, ends, ends + distance * after, ring + distance * after])
    tips = _moved_corners(ring, distance, is_round)
    wedges = [
        shapely.Polygon(
            to_xy(ring[at] + np.array([0, distance * before[at], *(tips[at] - ring[at]), distance * after[at]]))
        )
        for at in np.flatnonzero(np.angle(after / before) * np.sign(distance) > 1e-9)
    ]
    return [*shapely.polygons(to_xy(strips)), *shapely.make_valid(wedges)]
