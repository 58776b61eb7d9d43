"""Closed outlines that run counter-clockwise, in nm. The origin is the centroid, or the middle of a ridge's base."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.pieces import Arc, Curve, Piece, Segment, cross, from_xy, stretch, to_xy
from metadesign.geometry.pixels import Pixels

POLYGON_ERROR = 5e-5  # how far `Shape.polygon` strays from the outline, as a share of the shape's size
_APEX = 1e-3  # of the linewidth: walls that end closer than this meet, since a typed angle is rounded
# `Shape.samples` only has to find an outline's size and its sharpest bend. It takes at least this many steps:
_STEPS_OF_WHOLE = 256  # on an outline of one piece
_STEPS_OF_PIECE = 32  # on each of several pieces
_STEPS_PER_POINT = 8  # for each point that defines a spline


@dataclass(frozen=True)
class Ridge:
    """The sizes of a trapezoid that stands on the line x = 0, and points towards +x."""

    linewidth: float  # along y, at the base
    thickness: float
    sidewalls: tuple[float, float]  # rad inside the ridge, between the base and the walls towards -y and +y
    radius: float  # of the top corners

    @property
    def insets(self) -> Array:
        """How far each of the two walls leans in over the whole thickness."""
        return np.where(np.equal(self.sidewalls, np.pi / 2), 0, self.thickness / np.tan(self.sidewalls))

    @property
    def top_width(self) -> float:
        """The width of the top: zero where the walls meet there, and negative where they cross below it."""
        width = self.linewidth - float(self.insets.sum())
        return 0.0 if abs(width) < _APEX * self.linewidth else width


@dataclass(frozen=True, eq=False)
class Shape:
    """An outline: one smooth closed curve, or several pieces at whose joints the curvature or the direction jumps.

    A ring has `holes` too. They are among its `contours`; all other properties describe the outer outline alone.
    """

    pieces: tuple[Piece, ...]
    detail: int = 0  # the number of points that define a spline; sampling must not be coarser
    ridge: Ridge | None = None
    is_profile: bool = False
    box: tuple[float, float, float] | None = None  # of a rounded rectangle: its width, height and radius
    linewidth: float | None = None  # of a cross's arms or a ring's wall
    holes: tuple["Shape", ...] = ()  # each counter-clockwise too, and in the same frame
    pixels: Pixels | None = None  # of a freeform pattern. Its `pieces` are then the cell's own outline.

    @property
    def contours(self) -> tuple["Shape", ...]:
        """The outer outline, and then that of each hole."""
        return self, *self.holes

    @cached_property
    def samples(self) -> Array:
        """Position, velocity and acceleration at the middles of even steps of each piece; shape (3, pieces, steps)."""
        least = _STEPS_OF_WHOLE if len(self.pieces) == 1 else _STEPS_OF_PIECE
        count = max(least, _STEPS_PER_POINT * self.detail)
        middles = (np.arange(count) + 0.5) / count
        return np.stack([piece.trace(middles) for piece in self.pieces], axis=1)

    @cached_property
    def size(self) -> float:
        """About how far the outline reaches from its origin."""
        return float(np.abs(self.samples[0]).max())

    @property
    def has_base(self) -> bool:
        """Whether it can stand on a face, with its origin there."""
        return self.ridge is not None or self.is_profile

    @cached_property
    def top(self) -> float:
        """The largest x on the outline."""
        return self.ridge.thickness if self.ridge else float(self.vertices(1e-9 * self.size).real.max())

    @cached_property
    def mirror_symmetric(self) -> bool:
        """Whether the outline, with its parametrisation, is its own image in the x axis."""
        points = self.samples[0].ravel()
        image_of_first = np.argmin(np.abs(points - points[0].conjugate()))
        images = points[image_of_first - np.arange(len(points))].conj()  # an image runs the other way round
        return bool(np.abs(points - images).max() < 1e-12 * self.size)

    @cached_property
    def half_turn_symmetric(self) -> bool:
        """Whether the second half of the parametrisation is the first turned by 180°."""
        if len(self.pieces) > 1 and len(self.pieces) % 2:
            return False
        first, second = self.samples[0].reshape(2, -1)
        return bool(np.abs(first + second).max() < 1e-13 * self.size)

    def curvature_radii(self, scales: Array) -> Array:
        """The least radius of curvature for each row (scale_x, scale_y); zero where the outline has a corner.

        With the velocity v and the acceleration a, the radius is (s_x² v_x² + s_y² v_y²)^(3/2) / (s_x s_y |v × a|).
        """
        if self.has_corners:
            return np.zeros(len(scales))
        _, velocity, acceleration = self.samples.reshape(3, -1)
        bends = np.abs(cross(velocity, acceleration))
        is_curved = bends > 0
        squares = np.array([velocity.real, velocity.imag])[:, is_curved] ** 2 / bends[is_curved] ** (2 / 3)
        return (scales**2 @ squares).min(axis=1) ** 1.5 / scales.prod(axis=1)

    def reaches(self, scales: Array) -> Array:
        """How far the polygon extends from the origin, for each row (scale_x, scale_y)."""
        return np.sqrt((scales**2 @ to_xy(self.polygon).T ** 2).max(axis=1))

    def perimeters(self, scales: Array) -> Array:
        """The polygon's perimeter, for each row (scale_x, scale_y)."""
        edges = to_xy(self.polygon - np.roll(self.polygon, 1))
        return np.sqrt(scales**2 @ edges.T**2).sum(axis=1)

    @property
    def is_circle(self) -> bool:
        """Before any scale."""
        piece = self.pieces[0]
        return len(self.pieces) == 1 and isinstance(piece, Arc) and piece.radius_x == piece.radius_y

    @cached_property
    def is_polygon(self) -> bool:
        """Whether all its pieces are straight."""
        return all(isinstance(piece, Segment) for piece in self.pieces)

    @cached_property
    def has_corners(self) -> bool:
        """Whether its direction jumps anywhere."""
        velocities = [piece.trace(np.array([0.0, 1.0]))[1] for piece in self.pieces]
        at_starts, at_ends = np.transpose(velocities)
        turns = np.angle(np.roll(at_starts, -1) / at_ends)
        return bool(np.abs(turns).max() > 1e-6)

    def vertices(self, error: float) -> Array:
        """A polygon with its vertices on the outline, nowhere farther from it than `error`.

        Over a step h of the parameter, a chord strays by h²/8 times the acceleration across the curve.
        """
        parts = []
        for piece, (_, velocity, acceleration) in zip(self.pieces, self.samples.swapaxes(0, 1), strict=True):
            across = np.max(np.abs(cross(velocity, acceleration)) / np.abs(velocity))
            steps = max(1, math.ceil(1.02 * np.sqrt(across / (8 * error))))  # the samples may just miss the largest
            if len(self.pieces) == 1:
                steps = max(4 * math.ceil(steps / 4), 2 * self.detail)  # an ellipse gets a vertex on each axis
            parts.append(piece.trace(np.arange(steps) / steps)[0])
        return np.concatenate(parts)

    @cached_property
    def polygon(self) -> Array:
        """The `vertices` that stand for the outline in measures of gaps and sizes."""
        return self.vertices(POLYGON_ERROR * self.size)


def ellipse(width: float, height: float) -> Shape:
    return Shape((Arc(0j, width / 2, height / 2, 0.0, 2 * np.pi),))


def rounded_rectangle(width: float, height: float, radius: float) -> Shape:
    if 2 * radius > min(width, height) * (1 + 1e-12):
        raise ValueError(
            f"radius {radius:g} nm does not fit a {width:g} × {height:g} nm rectangle; "
            f"use at most {min(width, height) / 2:g} nm"
        )
    square = np.array([1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j])
    corners = stretch(square, width / 2, height / 2)
    return Shape(_round_corners(corners, radius), box=(width, height, radius))


def greek_cross(width: float, height: float, linewidth: float, radius: float) -> Shape:
    """Two bars of one linewidth, along x and along y. The radius rounds the hollow corners too."""
    if linewidth >= min(width, height):
        raise ValueError(
            f"a linewidth of {linewidth:g} nm leaves a {width:g} × {height:g} nm cross no arms; "
            "make it less than both, or use a rounded_rectangle"
        )
    quadrant = from_xy([(width, linewidth), (linewidth, linewidth), (linewidth, height)]) / 2
    upper_half = np.concatenate([quadrant, -quadrant[::-1].conj()])
    corners = np.concatenate([upper_half, -upper_half])
    return Shape(_round_corners(corners, radius), linewidth=linewidth)


def ring(radius: float, linewidth: float) -> Shape:
    """An annulus, by its outer radius and the width of its wall."""
    if not 0 < linewidth < radius:
        raise ValueError(
            f"a ring's linewidth, here {linewidth:g} nm, must be above 0 and below its outer radius of {radius:g} nm; "
            "for no hole, use a circle"
        )
    inner_diameter = 2 * (radius - linewidth)
    hole = ellipse(inner_diameter, inner_diameter)
    return Shape(ellipse(2 * radius, 2 * radius).pieces, linewidth=linewidth, holes=(hole,))


def ridge(sizes: Ridge) -> Shape:
    """A trapezoid, or a triangle where the walls meet at the top. Its first piece is its base."""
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
    """A polygon with every corner rounded, moved so that its centroid is the origin."""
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
    """The centroid of the area inside `spline_through` those points."""
    curve = spline_through(points)
    return _centroid((curve,), curve.breaks)


def spline(points: Array, centred: bool = True) -> Shape:
    """The outline of `spline_through` those points. If `centred`, it is moved so that its centroid is the origin."""
    curve = spline_through(points - spline_centroid(points) if centred else points)
    return _checked(Shape((curve,), detail=len(curve.breaks) - 1))


def _counter_clockwise(points: Array) -> Array:
    """The points of a simple outline in counter-clockwise order, without those that repeat the next."""
    extent = np.abs(points - points.mean()).max()
    distinct = points[np.abs(points - np.roll(points, -1)) > 1e-12 * extent]
    if len(distinct) < 3:
        raise ValueError("an outline needs at least three different points")
    outline = shapely.LinearRing(to_xy(distinct))
    if not outline.is_simple:
        raise ValueError("the outline crosses itself; list its points in order around it")
    return distinct if outline.is_ccw else distinct[::-1]


def _checked(shape: Shape) -> Shape:
    if not shapely.LinearRing(to_xy(shape.polygon)).is_simple:
        raise ValueError("the smoothed outline crosses itself; add points, move them apart or lower the radius")
    return shape


def _round_corners(corners: Array, radius: float | Array) -> tuple[Piece, ...]:
    """The pieces of a polygon with a fillet at each corner. An array of radii holds one value, and 0 where none is.

    A fillet of the radius r at a turn by the angle φ begins r tan(φ/2) before the corner.
    """
    radii = np.broadcast_to(radius, len(corners))
    radius = float(np.max(radius))
    edges = np.roll(corners, -1) - corners
    lengths = np.abs(edges)
    leaving = edges / lengths
    arriving = np.roll(leaving, 1)
    turns = np.angle(leaving / arriving)
    setback = radii * np.tan(np.abs(turns) / 2)
    taken = setback + np.roll(setback, -1)  # of each side, by the fillets at its two ends
    if np.any(taken > lengths * (1 + 1e-9)):
        largest = radius * np.min(lengths[taken > 0] / taken[taken > 0])
        raise ValueError(f"radius {radius:g} nm does not fit between the vertices; use at most {largest:.6g} nm")
    pieces: list[Piece] = []
    for i, corner in enumerate(corners):
        if radii[i] > 0:
            to_center = 1j * arriving[i] * np.sign(turns[i])
            center = corner - setback[i] * arriving[i] + radius * to_center
            pieces.append(Arc(center, radius, radius, float(np.angle(-to_center)), turns[i]))
        if taken[i] < lengths[i] * (1 - 1e-9):
            start = corner + setback[i] * leaving[i]
            pieces.append(Segment(start, start + (lengths[i] - taken[i]) * leaving[i]))
    return tuple(pieces)


def _centroid(pieces: tuple[Piece, ...], breaks: Array | None = None) -> complex:
    """The centroid (2/3) ∮ r (r × dr) / ∮ r × dr of the area inside, by Gauss's rule between the pieces' `breaks`."""
    breaks = np.array([0.0, 1.0]) if breaks is None else breaks
    nodes, weights = np.polynomial.legendre.leggauss(24)  # exact for a quintic, and to rounding for an arc
    widths = np.diff(breaks)[:, None]
    t = (breaks[:-1, None] + widths * (nodes + 1) / 2).ravel()
    position, velocity, _ = np.stack([piece.trace(t) for piece in pieces], axis=1)
    sector_areas = cross(position, velocity) * (widths * weights).ravel()
    return complex(2 / 3 * np.sum(position * sector_areas) / np.sum(sector_areas))
