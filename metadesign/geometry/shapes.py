"""Closed outlines that run counter-clockwise. The origin is the centroid, or the middle of a ridge's base."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.pieces import Arc, Curve, Piece, Segment, cross, to_xy

POLYGON_ERROR = 5e-5  # how far `Shape.polygon` strays from the outline, as a share of the shape's size
_APEX = 1e-3  # of the linewidth: walls that end closer than this meet, since a typed angle is rounded


@dataclass(frozen=True)
class Ridge:
    linewidth: float  # along y, at the base
    thickness: float
    sidewalls: tuple[float, float]  # rad inside the ridge, between the base and the walls towards -y and +y
    radius: float

    @property
    def insets(self) -> Array:
        """How far each wall leans in over the whole thickness."""
        return np.where(np.equal(self.sidewalls, np.pi / 2), 0, self.thickness / np.tan(self.sidewalls))

    @property
    def top_width(self) -> float:
        width = self.linewidth - float(self.insets.sum())
        return 0.0 if abs(width) < _APEX * self.linewidth else width


@dataclass(frozen=True, eq=False)
class Shape:
    """One piece is a smooth closed curve. Where several meet, the curvature or the direction jumps."""

    pieces: tuple[Piece, ...]
    detail: int = 0  # points that define the curve; sampling must not be coarser
    ridge: Ridge | None = None
    is_profile: bool = False
    box: tuple[float, float, float] | None = None  # of a rounded rectangle: its width, height and radius

    @cached_property
    def _midpoints(self) -> Array:
        count = max(256, 8 * self.detail) if len(self.pieces) == 1 else max(32, 8 * self.detail)
        return (np.arange(count) + 0.5) / count

    @cached_property
    def samples(self) -> Array:
        """Position, velocity and acceleration at even steps of each piece; shape (3, pieces, steps)."""
        return np.stack([piece.trace(self._midpoints) for piece in self.pieces], axis=1)

    @cached_property
    def size(self) -> float:
        return float(np.abs(self.samples[0]).max())

    @property
    def has_base(self) -> bool:
        """Whether it can stand on a face, with its origin there."""
        return self.ridge is not None or self.is_profile

    @cached_property
    def top(self) -> float:
        """Its largest x."""
        return self.ridge.thickness if self.ridge else float(self.vertices(1e-9 * self.size).real.max())

    @cached_property
    def mirror_symmetric(self) -> bool:
        """Whether it is its own image in the x axis."""
        points = self.samples[0].ravel()
        images = points[np.argmin(np.abs(points - points[0].conjugate())) - np.arange(len(points))].conj()
        return bool(np.abs(points - images).max() < 1e-12 * self.size)

    @cached_property
    def half_turn_symmetric(self) -> bool:
        """Whether the second half of the parametrisation is the first turned by 180°."""
        if len(self.pieces) > 1 and len(self.pieces) % 2:
            return False
        first, second = self.samples[0].reshape(2, -1)
        return bool(np.abs(first + second).max() < 1e-13 * self.size)

    def curvature_radii(self, scales: Array) -> Array:
        """The least radius of curvature for each row (scale_x, scale_y); zero where the outline has a corner."""
        if self.has_corners:
            return np.zeros(len(scales))
        _, velocity, acceleration = self.samples.reshape(3, -1)
        bends = np.abs(cross(velocity, acceleration))
        squares = np.array([velocity.real, velocity.imag])[:, bends > 0] ** 2 / bends[bends > 0] ** (2 / 3)
        return (scales**2 @ squares).min(axis=1) ** 1.5 / scales.prod(axis=1)

    def reaches(self, scales: Array) -> Array:
        """How far the polygon extends from the centre, for each row (scale_x, scale_y)."""
        return np.sqrt((scales**2 @ to_xy(self.polygon).T ** 2).max(axis=1))

    def perimeters(self, scales: Array) -> Array:
        """Of the polygon, for each row (scale_x, scale_y)."""
        return np.sqrt(scales**2 @ to_xy(self.polygon - np.roll(self.polygon, 1)).T ** 2).sum(axis=1)

    @cached_property
    def is_polygon(self) -> bool:
        return all(isinstance(piece, Segment) for piece in self.pieces)

    @cached_property
    def has_corners(self) -> bool:
        ends = np.array([piece.trace(np.array([0.0, 1.0]))[1] for piece in self.pieces])
        return bool(np.abs(np.angle(np.roll(ends[:, 0], -1) / ends[:, 1])).max() > 1e-6)

    def vertices(self, error: float) -> Array:
        """A polygon with its vertices on the outline, nowhere farther from it than `error`."""
        parts = []
        for piece, (_, velocity, acceleration) in zip(self.pieces, self.samples.swapaxes(0, 1), strict=True):
            bend = np.max(np.abs(cross(velocity, acceleration)) / np.abs(velocity))
            steps = max(1, int(np.ceil(1.02 * np.sqrt(bend / (8 * error)))))
            steps = max(-(-steps // 4) * 4, 2 * self.detail) if len(self.pieces) == 1 else steps
            parts.append(piece.trace(np.arange(steps) / steps)[0])
        return np.concatenate(parts)

    @cached_property
    def polygon(self) -> Array:
        return self.vertices(POLYGON_ERROR * self.size)


def ellipse(width: float, height: float) -> Shape:
    return Shape((Arc(0j, width / 2, height / 2, 0.0, 2 * np.pi),))


def rounded_rectangle(width: float, height: float, radius: float) -> Shape:
    if 2 * radius > min(width, height) * (1 + 1e-12):
        raise ValueError(
            f"radius {radius:g} nm does not fit a {width:g} × {height:g} nm rectangle; "
            f"use at most {min(width, height) / 2:g} nm"
        )
    corners = np.array([width - 1j * height, width + 1j * height, -width + 1j * height, -width - 1j * height]) / 2
    return Shape(_round_corners(corners, radius), box=(width, height, radius))


def ridge(sizes: Ridge) -> Shape:
    if sizes.top_width < 0:
        meet = sizes.thickness * sizes.linewidth / sizes.insets.sum()
        raise ValueError(
            f"the walls cross {meet:.6g} nm above the base, below the top at {sizes.thickness:g} nm; "
            "widen the ridge, lower it or steepen the walls"
        )
    half = sizes.linewidth / 2
    top = sizes.thickness + 1j * np.array([sizes.insets[0] - half, half - sizes.insets[1]])
    corners = np.array([1j * half, -1j * half, *(top if sizes.top_width else [top.mean()])])
    return Shape(_round_corners(corners, sizes.radius * (corners.real > 0)), ridge=sizes)


def polygon(vertices: Array, radius: float) -> Shape:
    corners = _counter_clockwise(vertices)
    turns = np.angle((np.roll(corners, -1) - corners) / (corners - np.roll(corners, 1)))
    corners = corners[np.abs(turns) > 1e-9]
    centroid = _centroid(_round_corners(corners, radius))
    return _checked(Shape(_round_corners(corners - centroid, radius)))


def spline_through(points: Array) -> Curve:
    """The periodic quintic spline through the points, parametrised by chord length."""
    from scipy.interpolate import make_interp_spline

    knots = _counter_clockwise(points)
    closed = np.append(knots, knots[0])
    distance = np.append(0, np.cumsum(np.abs(np.diff(closed))))
    breaks = distance / distance[-1]
    fit = make_interp_spline(breaks, to_xy(closed), k=5, bc_type="periodic")
    return Curve(lambda t, order: fit(t, order) @ np.array([1, 1j]), breaks)


def spline_centroid(points: Array) -> complex:
    curve = spline_through(points)
    return _centroid((curve,), edges=curve.breaks)


def spline(points: Array, centred: bool = True) -> Shape:
    curve = spline_through(points - spline_centroid(points) if centred else points)
    return _checked(Shape((curve,), detail=len(curve.breaks) - 1))


def _counter_clockwise(points: Array) -> Array:
    distinct = points[np.abs(points - np.roll(points, -1)) > 1e-12 * np.abs(points - points.mean()).max()]
    if len(distinct) < 3:
        raise ValueError("an outline needs at least three different points")
    ring = shapely.LinearRing(to_xy(distinct))
    if not ring.is_simple:
        raise ValueError("the outline crosses itself; list its points in order around it")
    return distinct if ring.is_ccw else distinct[::-1]


def _checked(shape: Shape) -> Shape:
    if not shapely.LinearRing(to_xy(shape.polygon)).is_simple:
        raise ValueError("the smoothed outline crosses itself; add points, move them apart or lower the radius")
    return shape


def _round_corners(corners: Array, radius: float | Array) -> tuple[Piece, ...]:
    radii = np.broadcast_to(radius, len(corners))
    radius = float(np.max(radius))
    edges = np.roll(corners, -1) - corners
    lengths = np.abs(edges)
    leaving = edges / np.abs(edges)
    arriving = np.roll(leaving, 1)
    turns = np.angle(leaving / arriving)
    setback = radii * np.tan(np.abs(turns) / 2)
    needed = setback + np.roll(setback, -1)
    if np.any(needed > lengths * (1 + 1e-9)):
        largest = radius * np.min(lengths[needed > 0] / needed[needed > 0])
        raise ValueError(f"radius {radius:g} nm does not fit between the vertices; use at most {largest:.6g} nm")
    pieces: list[Piece] = []
    for i, corner in enumerate(corners):
        if radii[i] > 0:
            inward = 1j * arriving[i] * np.sign(turns[i])
            center = corner - setback[i] * arriving[i] + radius * inward
            pieces.append(Arc(center, radius, radius, float(np.angle(-inward)), turns[i]))
        if needed[i] < lengths[i] * (1 - 1e-9):
            start = corner + setback[i] * leaving[i]
            pieces.append(Segment(start, start + (lengths[i] - needed[i]) * leaving[i]))
    return tuple(pieces)


def _centroid(pieces: tuple[Piece, ...], edges: Array | None = None) -> complex:
    edges = np.array([0.0, 1.0]) if edges is None else edges
    nodes, weights = np.polynomial.legendre.leggauss(24)
    widths = np.diff(edges)[:, None]
    t = (edges[:-1, None] + widths * (nodes + 1) / 2).ravel()
    position, velocity, _ = np.stack([piece.trace(t) for piece in pieces], axis=1)
    fan_areas = cross(position, velocity) * (widths * weights).ravel()
    return complex(2 / 3 * np.sum(position * fan_areas) / np.sum(fan_areas))
