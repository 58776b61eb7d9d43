"""A measured profile of thousands of noisy points, as the few pieces that its noise lets one tell.

Each point would be a corner, and no solver resolves thousands of those. The scatter of the points about the line
through their neighbours gives the noise. The fit is then the simplest whose residual is no larger: straight pieces
if a few will do, and else a smoothing spline (Dierckx 1975).
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.geometry.profiles import polyline_profile, spline_profile
from metadesign.geometry.shapes import Shape

# each takes about 18 and 8 nodes
_MOST_LINES = 40
_MOST_SPANS = 120
_ROOM = 1.08  # on the noise, whose estimate is itself off by a few percent
_LEAST_NOISE = 1e-5  # of the height
_PEDESTAL = 0.02  # nm: a spline keeps this far above its face, since it could not lie in it for a stretch


class Fit(NamedTuple):
    shape: Shape
    points: Array  # its corners, or the ends of its spans
    is_smooth: bool
    scatter: float  # the root mean square of the points' distances from it, in nm
    farthest: float


def _noise(points: Array) -> float:
    """Of the heights. The median passes over true corners."""
    y = points.imag
    heights = points.real
    shares = (y[1:-1] - y[:-2]) / np.maximum(y[2:] - y[:-2], 1e-300)
    residuals = heights[1:-1] - (1 - shares) * heights[:-2] - shares * heights[2:]
    scaled = np.abs(residuals) / np.sqrt(1 + shares**2 + (1 - shares) ** 2)
    usual = scaled[scaled <= 6 * np.quantile(scaled, 0.9)]
    return max(float(np.sqrt(np.mean(usual**2))), _LEAST_NOISE * heights.max())


def fit_profile(points: Array, is_smooth: bool, fills_period: bool) -> Fit:
    noise = _noise(points)
    is_closed = fills_period and abs(points[0].real - points[-1].real) < 5 * noise
    if not is_smooth and (corners := _corners(points, noise, is_closed)) is not None:
        return _measured(polyline_profile(corners), corners, False, points)
    heights = _smoothing_spline(points, noise, is_closed)
    knots = np.unique(heights.t[3:-3])
    return _measured(spline_profile(heights, knots), heights(knots) + 1j * knots, True, points)


def _distances(line: Array, points: Array) -> Array:
    return shapely.distance(shapely.points(to_xy(points)), shapely.linestrings(to_xy(line)))


def _measured(shape: Shape, nodes: Array, is_smooth: bool, points: Array) -> Fit:
    outline = shape.vertices(1e-6 * shape.size)
    distances = _distances(np.concatenate([nodes[:1], outline[1:], outline[:1], nodes[-1:]]), points)
    return Fit(shape, nodes, is_smooth, float(np.sqrt(np.mean(distances**2))), float(distances.max()))


def _corners(points: Array, noise: float, is_closed: bool) -> Array | None:
    """Douglas and Peucker's method finds them roughly. Each is then put where the lines through its two sides cross."""
    rough = from_xy(
        shapely.get_coordinates(
            shapely.simplify(shapely.linestrings(to_xy(points)), 9 * noise, preserve_topology=False)
        )
    )
    if len(rough) > _MOST_LINES + 1:
        return None
    firsts = np.abs(points - rough[:, None]).argmin(axis=1)
    corners = rough.copy()
    lines = [_line(points[first : last + 1]) for first, last in zip(firsts, firsts[1:], strict=False)]
    for number, ((here, along), (there, onward)) in enumerate(zip(lines, lines[1:], strict=False), 1):
        crossed = here + along * ((there - here) / onward).imag / ((along / onward).imag or 1e-300)
        corners[number] = (
            crossed
            if abs(crossed - rough[number]) < np.abs(np.diff(rough[number - 1 : number + 2])).min() / 3
            else rough[number]
        )
    for end, (here, along) in ((0, lines[0]), (-1, lines[-1])):
        corners[end] = (
            here.real + along.real * (rough[end] - here).imag / along.imag + 1j * rough[end].imag
            if along.imag
            else rough[end]
        )
    corners.real[[0, -1]] = corners.real[[0, -1]].mean() if is_closed else corners.real[[0, -1]]
    corners = np.where(corners.real > 3 * noise, corners.real, 0) + 1j * np.maximum.accumulate(corners.imag)
    scatter = np.sqrt(np.mean(_distances(corners, points) ** 2))
    along_x = np.sqrt(np.mean((np.interp(points.imag, corners.imag, corners.real) - points.real) ** 2))
    has_steps = np.any(np.diff(points.imag) == 0)
    return corners if (scatter if has_steps else along_x) <= 1.3 * noise else None


def _line(points: Array) -> tuple[complex, complex]:
    """A point and a direction, by least squares. Points at the ends may belong to the next side."""
    inner = points[len(points) // 20 : len(points) - len(points) // 20]
    return complex(inner.mean()), complex(np.exp(0.5j * np.angle(np.sum((inner - inner.mean()) ** 2))))


def _smoothing_spline(points: Array, noise: float, is_closed: bool) -> Any:
    from scipy.interpolate import BSpline, splrep

    y, index = np.unique(points.imag, return_inverse=True)
    heights = np.bincount(index, points.real) / np.bincount(index)
    allowed = len(y) * (_ROOM * noise) ** 2
    if is_closed:
        heights[[0, -1]] = heights[[0, -1]].mean()
    with warnings.catch_warnings(action="ignore"):
        while len((found := splrep(y, heights, s=allowed, per=is_closed))[0]) > _MOST_SPANS + 7:
            allowed *= 1.5
        knots, terms, _ = splrep(y, heights, t=found[0][4:-4], task=-1, per=is_closed)  # the least squares on its knots
    return BSpline(knots, np.maximum(terms, _PEDESTAL), 3)
