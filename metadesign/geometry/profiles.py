"""Ridges whose top is a line or a curve through points. A point is height + jy in nm, since x is the height.

The origin lies in the face, and the points run towards +y.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import Curve, Piece, Segment, dot
from metadesign.geometry.shapes import Shape

_ROUNDING = 1e-6  # nm: a spline that lies this near its face, above or below, lies in it
_SAMPLES_PER_SPAN = 8  # at which a spline is checked for dips; a cubic has at most one in a span
_OFFSET_POINTS = 96  # of a smooth top that is moved by a bias; the spline through them errs by 1e-6 of its height
_BACKWARDS = -1e-9  # nm: a step in y that is more negative is no rounding error
# A sinusoid is cut into quarters, on each of which a polynomial of this degree follows it to rounding.
_SINUSOID_SPANS = 4
_SINUSOID_DEGREE = 13
_SINUSOID_DETAIL = 8


def subdivided(values: Array, parts: int) -> Array:
    """The values, with each step between two of them cut into equal parts; shape (parts × (values − 1) + 1,)."""
    places = np.arange(parts * (len(values) - 1) + 1) / parts
    return np.interp(places, np.arange(len(values)), values)


def _standing(top: list[Piece], first: complex, last: complex, detail: int = 0) -> Shape:
    """The shape under a top that runs from `first` to `last`: with its base, and a wall at each end that is raised."""
    first_foot = 1j * first.imag
    last_foot = 1j * last.imag
    first_wall = [Segment(first_foot, first)] if first != first_foot else []
    last_wall = [Segment(last, last_foot)] if last != last_foot else []
    return Shape((Segment(last_foot, first_foot), *first_wall, *top, *last_wall), detail, is_profile=True)


def _without_repeats(points: Array) -> Array:
    return points[np.append(True, np.diff(points) != 0)]


def _without_bare_ends(points: Array) -> Array:
    """The points from the last one in the face before the profile rises, to the first one after it has come down."""
    raised = np.flatnonzero(points.real > 0)
    if not raised.size:
        raise ValueError("all its heights are 0; give the profile some height")
    return points[max(raised[0] - 1, 0) : raised[-1] + 2]


def polyline_profile(points: Array) -> Shape:
    """The shape under the straight lines that join the points."""
    corners = _without_bare_ends(_without_repeats(points))
    while corners[0].imag == corners[1].imag:  # the end walls are added anyway
        corners = corners[1:]
    while corners[-1].imag == corners[-2].imag:
        corners = corners[:-1]
    ends = corners.tolist()
    return _standing([Segment(start, end) for start, end in pairwise(ends)], ends[0], ends[-1])


def height_spline(points: Array, is_closed: bool) -> Any:
    """The cubic spline of the height against y through the points. A closed one goes on smoothly in the next period."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(points.imag, points.real, bc_type="periodic" if is_closed else "not-a-knot")


def spline_profile(heights: Any, knots: Array) -> Shape:
    """The shape under `heights`, a cubic spline in y as SciPy makes them, whose spans end at the `knots`."""
    y = subdivided(knots, _SAMPLES_PER_SPAN)
    sampled = heights(y)
    if sampled.min() < -_ROUNDING:
        raise ValueError(
            f"the smooth curve dips {-sampled.min():.3g} nm below its face at y = {y[sampled.argmin()]:.6g} nm; "
            "raise the points there, or remove `smooth`"
        )
    # Where it comes down to the face, two pieces meet.
    is_in_face = heights(knots) < _ROUNDING
    cuts = np.unique([0, *np.flatnonzero(is_in_face), len(knots) - 1])
    top: list[Piece] = [_graph(heights, knots[start : end + 1], 3) for start, end in pairwise(cuts)]
    first, last = (complex(0 if is_in_face[end] else float(heights(knots[end])), knots[end]) for end in (0, -1))
    return _standing(top, first, last, len(knots))


def _graph(heights: Any, knots: Array, degree: int) -> Curve:
    """The curve heights(y) + jy between the outer knots. `heights(y, order)` gives a derivative too."""
    start = knots[0]
    width = knots[-1] - knots[0]

    def derivative(t: Array, order: int) -> Array:
        y = start + width * t
        of_y = (y, 1, 0)[order]
        return width**order * (heights(y, order) + 1j * of_y)

    return Curve(derivative, (knots - start) / width, degree)


def sinusoid(period: float, thickness: float) -> Shape:
    """The shape under one period of thickness × (1 + cos 2πy / period) / 2, from trough to trough."""
    rate = 2 * np.pi / period

    def heights(y: Array, order: int) -> Array:
        wave = rate**order * np.cos(rate * y + order * np.pi / 2)  # each derivative advances it by a quarter
        return thickness / 2 * ((order == 0) + wave)

    knots = np.linspace(-period / 2, period / 2, _SINUSOID_SPANS + 1)
    return _standing([_graph(heights, knots, _SINUSOID_DEGREE)], -0.5j * period, 0.5j * period, _SINUSOID_DETAIL)


def offset_profile(points: Array, bias: float, is_smooth: bool, fills_period: bool) -> tuple[Array, bool]:
    """The top after it and its walls have moved outwards by `bias`, and whether that still fills the period.

    For a smooth top the points must lie densely. What ends up below the face is cut off.
    """
    is_closed = bool(fills_period and points[0].real == points[-1].real)
    points = points if is_smooth else _without_repeats(points)
    before, after = _normals(points, is_smooth, is_closed)
    # The mitre of a corner: the one point that lies `bias` from both of its sides.
    moved = points + bias * (before + after) / (1 + dot(before, after))
    stretch_lost = ValueError(f"a bias of {bias:g} nm removes a whole stretch of the profile; use a smaller one")
    if np.any(dot(np.diff(moved), np.diff(points)) <= 0):
        raise stretch_lost
    if is_closed:
        moved[-1] = moved[0] + (points[-1] - points[0])
    else:
        _move_ends(points, moved, bias, fills_period)
    if moved.real.min() < 0:
        return _above_face(moved, bias), False
    if np.any(np.diff(moved.imag) < _BACKWARDS):
        raise stretch_lost
    return moved, fills_period


def _normals(points: Array, is_smooth: bool, is_closed: bool) -> tuple[Array, Array]:
    """The outward unit normals of the top just before and just after each point; each of shape (points,)."""
    if is_smooth:
        slopes = height_spline(points, is_closed)(points.imag, 1)
        normals = (1 - 1j * slopes) / np.hypot(1, slopes)
        return normals, normals
    sides = np.diff(points)
    normals = -1j * sides / np.abs(sides)
    before_first, after_last = normals[[-1, 0]] if is_closed else normals[[0, -1]]
    return np.append(before_first, normals), np.append(normals, after_last)


def _move_ends(points: Array, moved: Array, bias: float, fills_period: bool) -> None:
    """Slides each end of the `moved` top along its last side: down to the face if it lay there, or else to its wall."""
    if fills_period:  # the ends differ in height and share one wall, which moves towards the lower side
        wall_shifts = np.full(2, bias * np.sign(points[-1].real - points[0].real))
    else:
        wall_shifts = np.array([-bias, bias])
    for end, inner, shift in zip((0, -1), (1, -2), wall_shifts, strict=True):
        side = moved[end] - moved[inner]
        if points[end].real == 0 and not fills_period:
            moved[end] += side * (-moved[end].real / side.real)
            moved.real[end] = 0
        else:
            wall = points[end].imag + shift
            moved[end] += side * ((wall - moved[end].imag) / side.imag)


def _above_face(points: Array, bias: float) -> Array:
    """The one stretch of a top that lies above the face, from where it crosses the face to where it does again."""
    above = np.flatnonzero(points.real > 0)
    if not above.size or np.any(np.diff(above) > 1):
        raise ValueError(f"a bias of {bias:g} nm etches the profile through to its face; use a smaller one")
    kept = _without_bare_ends(points).copy()
    for end, inner in ((0, 1), (-1, -2)):
        if kept[end].real < 0:
            side = kept[inner] - kept[end]
            crossing = kept[end] - side * kept[end].real / side.real
            kept[end] = 1j * crossing.imag
    return kept


def dense_top(shape: Shape) -> Array:
    """Points along the curved top of a profile, dense enough for `offset_profile`."""
    curves = [piece for piece in shape.pieces if isinstance(piece, Curve)]
    steps = max(_OFFSET_POINTS, 2 * shape.detail) // len(curves)
    t = np.linspace(0, 1, steps + 1)
    first, *others = (curve.trace(t)[0] for curve in curves)
    points = np.concatenate([first, *(traced[1:] for traced in others)])  # each starts where the last one ended
    return points.real.round(10) + 1j * points.imag  # rounded, so that an end in the face has a height of exactly 0
