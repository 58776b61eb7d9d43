"""Ridges whose top is a line or a curve through points. A point is height + j y, as everywhere: x is the height."""

from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import Curve, Piece, Segment, dot
from metadesign.geometry.shapes import Shape

_DIP = 1e-6  # nm: what a spline may lie below its face, by rounding
_SAMPLES_PER_SPAN = 8
_OFFSET_POINTS = 96  # of a smooth top that is moved by a bias; the spline through them errs by 1e-6 of its height


def _standing(top: list[Piece], first: complex, last: complex, detail: int = 0) -> Shape:
    """With its base, and a wall at each end that lies above it."""
    low = 1j * first.imag
    high = 1j * last.imag
    walls = [[Segment(start, end)] * (start != end) for start, end in ((low, first), (last, high))]
    return Shape((Segment(high, low), *walls[0], *top, *walls[1]), detail, is_profile=True)


def _without_bare_ends(points: Array) -> Array:
    raised = np.flatnonzero(points.real > 0)
    if not raised.size:
        raise ValueError("all its heights are 0; give the profile some height")
    return points[max(raised[0] - 1, 0) : raised[-1] + 2]


def polyline_profile(points: Array) -> Shape:
    corners = _without_bare_ends(points[np.append(True, np.diff(points) != 0)])
    while corners[0].imag == corners[1].imag:  # the end walls are added anyway
        corners = corners[1:]
    while corners[-1].imag == corners[-2].imag:
        corners = corners[:-1]
    ends = corners.tolist()
    return _standing(list(map(Segment, ends, ends[1:])), ends[0], ends[-1])


def height_spline(points: Array, is_closed: bool) -> Any:
    """Cubic in y. A closed one goes on smoothly into the next period."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(points.imag, points.real, bc_type="periodic" if is_closed else "not-a-knot")


def spline_profile(heights: Any, knots: Array) -> Shape:
    """`heights` is a spline in y, as SciPy makes them, and `knots` the ends of its spans."""
    y = np.interp(np.arange(_SAMPLES_PER_SPAN * (len(knots) - 1) + 1) / _SAMPLES_PER_SPAN, np.arange(len(knots)), knots)
    if (lowest := heights(y).min()) < -_DIP:
        raise ValueError(
            f"the smooth curve dips {-lowest:.3g} nm below its face at y = {y[np.argmin(heights(y))]:.6g} nm; "
            "raise the points there, or remove `smooth`"
        )
    # Where it comes down to the face, two pieces meet.
    cuts = np.unique([0, *np.flatnonzero(heights(knots) < _DIP), len(knots) - 1])
    top: list[Piece] = [
        _graph(heights, knots[first : last + 1], 3) for first, last in zip(cuts, cuts[1:], strict=False)
    ]
    first, last = (
        complex(max(height, 0) * (height >= _DIP), end) for end in knots[[0, -1]] for height in [float(heights(end))]
    )
    return _standing(top, first, last, len(knots))


def _graph(heights: Any, knots: Array, degree: int) -> Curve:
    start = knots[0]
    width = knots[-1] - knots[0]

    def derivative(t: Array, order: int) -> Array:
        y = start + width * t
        return width**order * (heights(y, order) + 1j * (y, 1, 0)[order])

    return Curve(derivative, (knots - start) / width, degree)


def sinusoid(period: float, thickness: float) -> Shape:
    rate = 2 * np.pi / period

    def heights(y: Array, order: int) -> Array:
        return thickness / 2 * ((order == 0) + rate**order * np.cos(rate * y + order * np.pi / 2))

    return _standing([_graph(heights, np.linspace(-period / 2, period / 2, 5), 13)], -0.5j * period, 0.5j * period, 8)


def offset_profile(points: Array, bias: float, is_smooth: bool, fills_period: bool) -> tuple[Array, bool]:
    """The top after it and its walls have moved outwards by `bias`, and whether that still fills the period.

    For a smooth top the points must lie densely. What ends up below the face is cut off.
    """
    is_closed = bool(fills_period and points[0].real == points[-1].real)
    if is_smooth:
        slopes = height_spline(points, is_closed)(points.imag, 1)
        before = after = (1 - 1j * slopes) / np.hypot(1, slopes)
    else:
        points = points[np.append(True, np.diff(points) != 0)]
        normals = -1j * np.diff(points) / np.abs(np.diff(points))
        before = np.append(normals[-is_closed], normals)
        after = np.append(normals, normals[is_closed - 1])
    moved = points + bias * (before + after) / (1 + dot(before, after))
    if np.any(dot(np.diff(moved), np.diff(points)) <= 0):
        raise ValueError(f"a bias of {bias:g} nm removes a whole stretch of the profile; use a smaller one")
    if is_closed:
        moved[-1] = moved[0] + (points[-1] - points[0])
    else:
        # Each end goes with its wall. Where a period's ends differ in height, they share one wall.
        shifts = (
            np.full(2, bias * np.sign(points[-1].real - points[0].real)) if fills_period else bias * np.array([-1, 1])
        )
        for end, inner, shift in zip((0, -1), (1, -2), shifts, strict=True):
            along = moved[end] - moved[inner]
            is_foot = points[end].real == 0 and not fills_period
            moved[end] += along * (
                -moved[end].real / along.real if is_foot else (points[end].imag + shift - moved[end].imag) / along.imag
            )
            moved[end] -= is_foot * moved[end].real
    if np.any(np.diff(moved.imag) < -1e-9) and moved.real.min() >= 0:
        raise ValueError(f"a bias of {bias:g} nm removes a whole stretch of the profile; use a smaller one")
    return (moved, fills_period) if moved.real.min() >= 0 else (_above_face(moved, bias), False)


def _above_face(points: Array, bias: float) -> Array:
    above = np.flatnonzero(points.real > 0)
    if not above.size or np.any(np.diff(above) > 1):
        raise ValueError(f"a bias of {bias:g} nm etches the profile through to its face; use a smaller one")
    kept = points[max(above[0] - 1, 0) : above[-1] + 2].copy()
    for end, inner in ((0, 1), (-1, -2)):
        if kept[end].real < 0:
            kept[end] = (
                1j * (kept[end] + (kept[inner] - kept[end]) * kept[end].real / (kept[end] - kept[inner]).real).imag
            )
    return kept


def dense_top(shape: Shape) -> Array:
    """Points along the curved top of a profile."""
    curves = [piece for piece in shape.pieces if isinstance(piece, Curve)]
    t = np.linspace(0, 1, 1 + max(_OFFSET_POINTS, 2 * shape.detail) // len(curves))
    points = np.concatenate([curve.trace(t)[0][bool(number) :] for number, curve in enumerate(curves)])
    return points.real.round(10) + 1j * points.imag
