"""An outline with every wall moved outwards by one length, as an etch bias or a coat does. Lengths are nm."""

import cmath
from dataclasses import replace

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.pieces import Arc, Curve, Piece, Segment, cross, dot, from_xy, stretch, to_xy
from metadesign.geometry.shapes import Shape

_LEAST_RADIUS = 0.05  # the share of a radius of curvature that an offset must leave; at 0 the outline has a cusp
_CUSP = 1e-3  # rad: walls that meet at less than this have no mitre
_STRAIGHT_ON = 1e-9  # rad: a smaller turn is no corner
_STEP = 1e-6  # of the parameter, for the central difference of a curvature


def offset(shape: Shape, scale_x: float, scale_y: float, bias: float) -> Shape:
    """The scaled shape with its walls moved outwards by `bias`, so that its holes shrink. Sharp corners stay sharp."""
    outer = _offset_contour(shape, scale_x, scale_y, bias)
    if not shape.holes:
        return outer
    try:
        holes = tuple(_offset_contour(hole, scale_x, scale_y, -bias) for hole in shape.holes)
    except ValueError:
        raise ValueError(f"a bias of {bias:g} nm closes a ring's hole, or nearly does; widen the hole") from None
    disc = shapely.Polygon(to_xy(outer.polygon))
    if not all(disc.contains_properly(shapely.Polygon(to_xy(hole.polygon))) for hole in holes):
        raise ValueError(f"a bias of {bias:g} nm etches through a ring's wall; raise its linewidth")
    return replace(outer, holes=holes)


def shape_of(area: shapely.Geometry, origin: complex, has_holes: bool) -> Shape:
    """An area's largest polygon, as a shape about that origin. Without `has_holes`, its voids are filled."""
    polygon = max(shapely.get_parts(area), key=shapely.area)
    outer = _contour(polygon.exterior, origin)
    return replace(outer, holes=tuple(_contour(ring, origin) for ring in polygon.interiors if has_holes))


def _contour(ring: shapely.LinearRing, origin: complex) -> Shape:
    points = from_xy(shapely.get_coordinates(ring)) - origin
    corners = (points if ring.is_ccw else points[::-1]).tolist()
    return Shape(tuple(map(Segment, corners, corners[1:])))


def _offset_contour(shape: Shape, scale_x: float, scale_y: float, bias: float) -> Shape:
    """As `offset`, for the outer outline alone."""
    if shape.is_polygon:
        return _offset_polygon(stretch(shape.polygon, scale_x, scale_y), bias)
    _, velocity, acceleration = stretch(shape.samples, scale_x, scale_y)
    if np.min(1 + bias * _curvature(velocity, acceleration)) < _LEAST_RADIUS:
        raise ValueError(f"a bias of {bias:g} nm exceeds the outline's radius of curvature; round it more")
    pieces = tuple(_offset_piece(piece, scale_x, scale_y, bias) for piece in shape.pieces)
    box = None
    if shape.box and scale_x == scale_y:  # it is still a rounded rectangle
        width, height, radius = (float(scale_x * length) for length in shape.box)
        box = width + 2 * bias, height + 2 * bias, radius + bias
    return Shape(pieces, shape.detail, box=box)


def _offset_polygon(corners: Array, bias: float) -> Shape:
    """A corner between sides with the normals m and n moves to its mitre, by bias · (m + n) / (1 + m·n)."""
    edges = np.roll(corners, -1) - corners
    after = -1j * edges / np.abs(edges)
    before = np.roll(after, 1)
    moved = corners + bias * (after + before) / (1 + dot(after, before))
    following = np.roll(moved, -1)
    if np.any(dot(following - moved, edges) <= 0):
        raise ValueError(f"a bias of {bias:g} nm removes a whole side of the outline; use a smaller one")
    return Shape(tuple(map(Segment, moved.tolist(), following.tolist())))


def _curvature(velocity: Array, acceleration: Array) -> Array:
    return cross(velocity, acceleration) / np.abs(velocity) ** 3


def _offset_piece(piece: Piece, scale_x: float, scale_y: float, bias: float, always_curves: bool = False) -> Piece:
    """The parallel curve r + bias · n of a scaled piece. With the curvature κ, its velocity is (1 + bias · κ) r′.

    A circular arc stays an `Arc`, unless `always_curves` is set.
    """

    def curvature_at(t: Array) -> Array:
        _, velocity, acceleration = stretch(piece.trace(t), scale_x, scale_y)
        return _curvature(velocity, acceleration)

    def derivative(t: Array, order: int) -> Array:
        position, velocity, acceleration = stretch(piece.trace(t), scale_x, scale_y)
        if order == 0:
            return position - 1j * bias * velocity / np.abs(velocity)
        growth = 1 + bias * _curvature(velocity, acceleration)
        if order == 1:
            return velocity * growth
        change = curvature_at(t + _STEP) - curvature_at(t - _STEP)
        return acceleration * growth + velocity * bias * change / (2 * _STEP)

    if isinstance(piece, Segment):
        return Segment(*derivative(np.array([0.0, 1.0]), 0).tolist())
    if isinstance(piece, Arc) and scale_x * piece.radius_x == scale_y * piece.radius_y and not always_curves:
        radius = scale_x * piece.radius_x + bias * np.sign(piece.sweep)
        center = complex(stretch(np.array(piece.center), scale_x, scale_y))
        return Arc(center, radius, radius, piece.start, piece.sweep)
    # A parallel curve is no polynomial. One of a high degree follows it over spans of about 30°.
    spans = 12 if isinstance(piece, Arc) and abs(piece.sweep) > np.pi else 3
    breaks = piece.breaks if isinstance(piece, Curve) else np.linspace(0, 1, spans + 1)
    return Curve(derivative, breaks, degree=13)


def coat_outline(shape: Shape, scale_x: float, scale_y: float, thickness: float) -> tuple[Piece, ...]:
    """Pieces that wind round all points within `thickness` of the scaled shape. Sharp corners stay sharp.

    At a hollow corner they go by way of the corner itself, and so cross each other; the winding number sorts that out.
    """
    # An arc must not change its kind when one scale is nudged.
    walls = [_offset_piece(piece, scale_x, scale_y, thickness, always_curves=True) for piece in shape.pieces]
    if len(walls) == 1:
        return tuple(walls)
    traced_ends = np.array([piece.trace(np.array([0.0, 1.0]))[:2] for piece in shape.pieces])
    positions, velocities = stretch(traced_ends, scale_x, scale_y).swapaxes(0, 1)  # each (pieces, 2)
    tangents = velocities / np.abs(velocities)
    pieces: list[Piece] = []
    for index, wall in enumerate(walls):
        pieces += _joint(positions[index, 0], tangents[index - 1, 1], tangents[index, 0], thickness)
        pieces.append(wall)
    return _straightened(pieces)


def _joint(corner: complex, arriving: complex, leaving: complex, thickness: float) -> list[Piece]:
    """The segments that join two moved walls, whose unit tangents at the corner are given; none where they meet."""
    turn = np.angle(leaving / arriving)
    if abs(turn) <= _STRAIGHT_ON:
        return []
    before = corner - 1j * thickness * arriving
    after = corner - 1j * thickness * leaving
    has_mitre = 0 < turn < np.pi - _CUSP
    middle = before + arriving * thickness * np.tan(turn / 2) if has_mitre else corner
    return [Segment(complex(before), complex(middle)), Segment(complex(middle), complex(after))]


def _goes_straight_on(first: Piece, second: Piece) -> bool:
    if not (isinstance(first, Segment) and isinstance(second, Segment)):
        return False
    return abs(cmath.phase((second.end - second.start) / (first.end - first.start))) < _STRAIGHT_ON


def _straightened(pieces: list[Piece]) -> tuple[Piece, ...]:
    """A closed ring of pieces, with each run of segments that go straight on made into one."""
    start = next(index for index, piece in enumerate(pieces) if not _goes_straight_on(pieces[index - 1], piece))
    joined = [pieces[start]]
    for piece in pieces[start + 1 :] + pieces[:start]:
        last = joined[-1]
        if isinstance(last, Segment) and isinstance(piece, Segment) and _goes_straight_on(last, piece):
            joined[-1] = Segment(last.start, piece.end)
        else:
            joined.append(piece)
    return tuple(joined)
