"""An outline with every wall moved outwards by one length."""

import cmath

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import Arc, Curve, Piece, Segment, cross, dot, stretch
from metadesign.geometry.shapes import Shape

_LEAST_RADIUS = 0.05  # what an offset must leave of a radius of curvature
_CUSP = 1e-3  # rad


def offset(shape: Shape, scale_x: float, scale_y: float, bias: float) -> Shape:
    """Of the scaled shape. Sharp corners stay sharp."""
    if shape.is_polygon:
        corners = stretch(shape.polygon, scale_x, scale_y)
        edges = np.roll(corners, -1) - corners
        after = -1j * edges / np.abs(edges)
        before = np.roll(-1j * edges / np.abs(edges), 1)
        moved = corners + bias * (after + before) / (1 + dot(after, before))
        if np.any(dot(np.roll(moved, -1) - moved, edges) <= 0):
            raise ValueError(f"a bias of {bias:g} nm removes a whole side of the outline; use a smaller one")
        return Shape(tuple(map(Segment, moved.tolist(), np.roll(moved, -1).tolist())))
    _, velocity, acceleration = stretch(shape.samples, scale_x, scale_y)
    if np.min(1 + bias * _curvature(velocity, acceleration)) < _LEAST_RADIUS:
        raise ValueError(f"a bias of {bias:g} nm exceeds the outline's radius of curvature; round it more")
    pieces = tuple(_offset_piece(piece, scale_x, scale_y, bias) for piece in shape.pieces)
    box = None
    if shape.box and scale_x == scale_y:
        width, height, radius = (float(scale_x * length) for length in shape.box)
        box = width + 2 * bias, height + 2 * bias, radius + bias
    return Shape(pieces, shape.detail, box=box)


def _curvature(velocity: Array, acceleration: Array) -> Array:
    return cross(velocity, acceleration) / np.abs(velocity) ** 3


def _offset_piece(piece: Piece, scale_x: float, scale_y: float, bias: float, always_curves: bool = False) -> Piece:
    def derivative(t: Array, order: int) -> Array:
        position, velocity, acceleration = stretch(piece.trace(t), scale_x, scale_y)
        if order == 0:
            return position - 1j * bias * velocity / np.abs(velocity)
        if order == 1:
            return velocity * (1 + bias * _curvature(velocity, acceleration))
        ahead, behind = (_curvature(*stretch(piece.trace(t + step), scale_x, scale_y)[1:]) for step in (1e-6, -1e-6))
        return (
            acceleration * (1 + bias * _curvature(velocity, acceleration)) + velocity * bias * (ahead - behind) / 2e-6
        )

    if isinstance(piece, Segment):
        return Segment(*derivative(np.array([0.0, 1.0]), 0).tolist())
    if isinstance(piece, Arc) and scale_x * piece.radius_x == scale_y * piece.radius_y and not always_curves:
        radius = scale_x * piece.radius_x + bias * np.sign(piece.sweep)
        return Arc(complex(stretch(np.array(piece.center), scale_x, scale_y)), radius, radius, piece.start, piece.sweep)
    parts = 12 if isinstance(piece, Arc) and abs(piece.sweep) > np.pi else 3
    return Curve(derivative, piece.breaks if isinstance(piece, Curve) else np.linspace(0, 1, parts + 1), degree=13)


def coat_outline(shape: Shape, scale_x: float, scale_y: float, thickness: float) -> tuple[Piece, ...]:
    """Pieces that wind round all points within `thickness` of the scaled shape. Sharp corners stay sharp.

    At a hollow corner they go by way of the corner itself, and so cross each other; the winding number sorts that out.
    """
    # An arc must not change its kind when one scale is nudged.
    walls = [_offset_piece(piece, scale_x, scale_y, thickness, always_curves=True) for piece in shape.pieces]
    if len(walls) == 1:
        return tuple(walls)
    ends = stretch(np.array([piece.trace(np.array([0.0, 1.0]))[:2] for piece in shape.pieces]), scale_x, scale_y)
    tangents = ends[:, 1] / np.abs(ends[:, 1])
    pieces = list[Piece]()
    for index, wall in enumerate(walls):
        corner = ends[index, 0, 0]
        arriving = tangents[index - 1, 1]
        leaving = tangents[index, 0]
        turn = np.angle(leaving / arriving)
        before = corner - 1j * thickness * arriving
        after = corner - 1j * thickness * leaving
        if abs(turn) > 1e-9:
            # A cusp has no mitre.
            middle = before + arriving * thickness * np.tan(turn / 2) if 0 < turn < np.pi - _CUSP else corner
            pieces += [Segment(complex(before), complex(middle)), Segment(complex(middle), complex(after))]
        pieces.append(wall)
    return _straightened(pieces)


def _straightened(pieces: list[Piece]) -> tuple[Piece, ...]:
    """Segments that go straight on become one."""

    def go_on(first: Piece, second: Piece) -> bool:
        if not (isinstance(first, Segment) and isinstance(second, Segment)):
            return False
        return abs(cmath.phase((second.end - second.start) / (first.end - first.start))) < 1e-9

    start = next(index for index, piece in enumerate(pieces) if not go_on(pieces[index - 1], piece))
    joined: list[Piece] = []
    for piece in pieces[start:] + pieces[:start]:
        if joined and go_on(last := joined[-1], piece) and isinstance(last, Segment) and isinstance(piece, Segment):
            joined[-1] = Segment(last.start, piece.end)
        else:
            joined.append(piece)
    return tuple(joined)
