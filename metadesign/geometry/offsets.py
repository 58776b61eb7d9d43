"""An outline with every wall moved outwards by one length."""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import Arc, Curve, Piece, Segment, cross, dot, stretch
from metadesign.geometry.shapes import Shape

_LEAST_RADIUS = 0.05  # what an offset must leave of a radius of curvature


def offset(shape: Shape, scale_x: float, scale_y: float, bias: float) -> Shape:
    """Of the scaled shape. Sharp corners stay sharp."""
    if shape.is_polygon:
        corners = stretch(shape.polygon, scale_x, scale_y)
        edges = np.roll(corners, -1) - corners
        after, before = -1j * edges / np.abs(edges), np.roll(-1j * edges / np.abs(edges), 1)
        moved = corners + bias * (after + before) / (1 + dot(after, before))
        if np.any(dot(np.roll(moved, -1) - moved, edges) <= 0):
            raise ValueError(f"a bias of {bias:g} nm removes a whole side of the outline; use a smaller one")
        return Shape(tuple(map(Segment, moved.tolist(), np.roll(moved, -1).tolist())))
    _, velocity, acceleration = stretch(shape.samples, scale_x, scale_y)
    if np.min(1 + bias * _curvature(velocity, acceleration)) < _LEAST_RADIUS:
        raise ValueError(f"a bias of {bias:g} nm exceeds the outline's radius of curvature; round it more")
    return Shape(tuple(_offset_piece(piece, scale_x, scale_y, bias) for piece in shape.pieces), shape.detail)


def _curvature(velocity: Array, acceleration: Array) -> Array:
    return cross(velocity, acceleration) / np.abs(velocity) ** 3


def _offset_piece(piece: Piece, scale_x: float, scale_y: float, bias: float) -> Piece:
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
    if isinstance(piece, Arc) and scale_x * piece.radius_x == scale_y * piece.radius_y:
        radius = scale_x * piece.radius_x + bias * np.sign(piece.sweep)
        return Arc(complex(stretch(np.array(piece.center), scale_x, scale_y)), radius, radius, piece.start, piece.sweep)
    parts = 12 if isinstance(piece, Arc) and abs(piece.sweep) > np.pi else 3
    return Curve(derivative, piece.breaks if isinstance(piece, Curve) else np.linspace(0, 1, parts + 1), degree=13)
