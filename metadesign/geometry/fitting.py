"""A measured profile of thousands of noisy points, as the few pieces that its noise lets one tell.

Each point would be a corner, and no solver resolves thousands of those. The scatter of the points about the line
through their neighbours gives the noise. The fit is the first of these that stays within that noise: a few straight
pieces, a smoothing spline (Dierckx 1975), or many straight pieces. Its distance is measured both ways, from the points
to the fit and from the fit to the line through the points, since a spline may swing far out between two of them.

A point is height + jy in nm, and arrays of points have the shape (points,).
"""

import warnings
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.profiles import polyline_profile, spline_profile, subdivided
from metadesign.geometry.shapes import Shape

# A straight piece takes the solver about 18 nodes and a span about 8, so either limit is some 800 nodes.
_FEW_LINES = 40
_MOST_SPANS = 120
_DEGREE = 3  # of the spline
_SAMPLES_PER_PIECE = 32  # at which a fit is compared with the points
_PEDESTAL = 0.02  # nm: a spline keeps this far above its face, since it could not lie in it for a stretch

# In units of the noise σ. Of 5,000 normal errors the largest is about 4σ.
_OUTLIER = 6.0  # no noise puts a point this far off
_CLEAR_CORNER = 9.0  # nor this far from a chord, whose two ends are noisy too
_FAINT_CORNER = 5.0  # a corner at each point that is this far from a chord leaves none an outlier
_SAME_HEIGHT = 5.0  # the ends of a period that differ by less are joined; their difference has a noise of 1.4σ
_ON_THE_FACE = 3.0  # a corner that is lower lies in the face
_SPLINE_SCATTER = 1.08  # the estimate of the noise is itself off by a few percent
_LINE_SCATTER = 1.3  # chosen by trial: more takes a gentle curve for a few lines, and less rejects true lines
_NEEDLESS_CORNER = 25.0  # in σ²: a corner that lowers the sum of squares by less than one point 5σ off is noise

# As shares of the profile's height.
_LEAST_NOISE = 1e-5  # for points that were computed
_MOST_NOISE = 0.05  # beyond it, the scatter may well be a fine structure that the points sample too coarsely
_CLOSE_ENOUGH = 1e-3  # a fit may always lie this far off, even from points with no noise,
_ATOMIC = 0.1  # or this many nm, below which a surface has no meaning

_WALL = 3.0  # on a piece steeper than about this slope, a residual is measured across it instead of in height
_SWEEPS = 4  # of moving the corners; each is placed exactly between its neighbours, so few are needed


class Fit(NamedTuple):
    """The shape that stands for a profile's points, and how well it follows them."""

    shape: Shape
    points: Array  # its corners, or the ends of its spans
    is_smooth: bool
    scatter: float  # the root mean square of the points' distances from it, in nm
    farthest: float  # the Hausdorff distance between it and the line through the points, in nm
    fault: str | None = None  # why it must not be solved in their place

    @property
    def description(self) -> str:
        count = len(self.points) - 1
        return f"a spline of {count} spans" if self.is_smooth else f"{count} straight pieces"


def fit_profile(points: Array, is_smooth: bool, fills_period: bool, most_corners: int) -> Fit:
    """The simplest shape that follows the points within their noise. If none does, the spline, with its `fault`.

    With `is_smooth` only the spline is tried. The straight pieces have `most_corners` corners at most.
    """
    noise = _noise(points)
    height = points.real.max()
    is_closed = fills_period and abs(points[0].real - points[-1].real) < _SAME_HEIGHT * noise
    allowed = max(_OUTLIER * noise, _CLOSE_ENOUGH * height, _ATOMIC)

    def lines(threshold: float, most: int) -> Fit | None:
        corners = None if is_smooth else _corners(points, noise, is_closed, threshold, most)
        if corners is None or not corners.real.any():
            return None
        fit = _measured(polyline_profile(corners), corners, False, subdivided(corners, _SAMPLES_PER_PIECE), points)
        return fit if fit.farthest <= allowed else None

    fit = lines(_CLEAR_CORNER, _FEW_LINES + 1)
    if fit is None or _height_scatter(fit.points, points) > _LINE_SCATTER * noise:
        fit = _spline_fit(points, noise, is_closed)
    if fit.farthest > allowed:
        fault = (
            f"its {len(points):,} points are too many to be solved as they are, and no simpler line follows them: "
            f"{fit.description} lies up to {fit.farthest:.2g} nm off, where their noise is {noise:.2g} nm"
        )
        fit = lines(_FAINT_CORNER, most_corners) or fit._replace(fault=fault)
    if noise > _MOST_NOISE * height:
        fault = (
            f"its {len(points):,} points are too many to be solved as they are, and they jump by about {noise:.2g} nm "
            "from one to the next, so that their noise cannot be told from their shape"
        )
        return fit._replace(fault=fault)
    return fit


def _noise(points: Array) -> float:
    """The standard deviation of the heights, from each point's residual against the chord of its two neighbours."""
    y = points.imag
    heights = points.real
    spans = np.maximum(y[2:] - y[:-2], np.finfo(float).tiny)
    after = (y[1:-1] - y[:-2]) / spans  # the weight of the next point in the chord
    before = 1 - after
    residuals = heights[1:-1] - before * heights[:-2] - after * heights[2:]
    errors = np.abs(residuals) / np.sqrt(1 + after**2 + before**2)  # the noise of three points adds up
    # True corners are left out. The median would be 0 for heights that were rounded coarsely, so a quantile serves.
    usual = errors[errors <= _OUTLIER * np.quantile(errors, 0.9)]
    return max(_root_mean_square(usual), _LEAST_NOISE * heights.max())


def _root_mean_square(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _distances(points: Array, line: Array) -> Array:
    """The distance of each point from the polyline through the points `line`."""
    segments = shapely.linestrings(np.stack([to_xy(line[:-1]), to_xy(line[1:])], axis=1))
    tree = shapely.STRtree(segments)
    return tree.query_nearest(shapely.points(to_xy(points)), return_distance=True, all_matches=False)[1]


def _measured(shape: Shape, nodes: Array, is_smooth: bool, samples: Array, points: Array) -> Fit:
    """The fit, with the distances both ways between the `samples` along its top and the points."""
    to_fit = _distances(points, samples)
    to_points = _distances(samples, points)
    farthest = float(max(to_fit.max(), to_points.max()))
    return Fit(shape, nodes, is_smooth, _root_mean_square(to_fit), farthest)


def _height_scatter(corners: Array, points: Array) -> float:
    """The root mean square of the points' heights above a polyline, which is their noise if that line is right."""
    in_height = np.abs(points.real - np.interp(points.imag, corners.imag, corners.real))
    return _root_mean_square(np.minimum(in_height, _WALL * _distances(points, corners)))


def _corners(points: Array, noise: float, is_closed: bool, threshold: float, most: int) -> Array | None:
    """The corners of straight pieces through the points, with both ends; or None if there would be more than `most`.

    Douglas and Peucker's method finds the points that lie `threshold` times the noise off a chord. These are moved to
    where the runs of points between them are straightest. A corner is where the lines through two such runs cross.
    """
    rough = shapely.simplify(shapely.linestrings(to_xy(points)), threshold * noise, preserve_topology=False)
    heights, y = shapely.get_coordinates(rough).T
    if len(y) > 2 * most:  # the method may find a corner twice, but more than that cannot be merged
        return None
    inner = [int(np.abs(points - corner).argmin()) for corner in (heights + 1j * y)[1:-1]]
    breaks = _best_breaks(points, sorted({0, *inner, len(points) - 1}), noise)
    if len(breaks) > most:
        return None
    corners = _crossings(points, breaks)
    if is_closed:
        corners.real[[0, -1]] = corners.real[[0, -1]].mean()
    corners.real[corners.real <= _ON_THE_FACE * noise] = 0
    corners.imag = np.minimum(np.maximum.accumulate(corners.imag), points[-1].imag)  # noise must make no overhang
    return corners


def _crookedness(run: Array) -> Array:
    """For each start run[:i + 1] of a run of points, the sum of their squared distances from their best line.

    With z measured from the centroid, that is the smaller eigenvalue of the scatter matrix: (Σ|z|² − |Σz²|) / 2.
    """
    offsets = run - run[0]
    counts = np.arange(1, len(run) + 1)
    sums = np.cumsum(offsets)
    spread = np.cumsum(np.abs(offsets) ** 2) - np.abs(sums) ** 2 / counts
    elongation = np.abs(np.cumsum(offsets**2) - sums**2 / counts)
    return (spread - elongation) / 2


def _best_breaks(points: Array, breaks: list[int], noise: float) -> list[int]:
    """The numbers of the points at which runs meet: each moved to the best place, or dropped if one line will do."""
    for _ in range(_SWEEPS):
        moved = [breaks[0]]
        for following in breaks[2:]:
            both_runs = points[moved[-1] : following + 1]
            up_to = _crookedness(both_runs)
            onwards = _crookedness(both_runs[::-1])[::-1]
            if_split = (up_to + onwards)[1:-1]
            if up_to[-1] - if_split.min() > _NEEDLESS_CORNER * noise**2:
                moved.append(moved[-1] + 1 + int(if_split.argmin()))
        moved.append(breaks[-1])
        if moved == breaks:
            break
        breaks = moved
    return breaks


def _crossings(points: Array, breaks: list[int]) -> Array:
    """Where the lines through the runs between the breaks cross each other, and the verticals at the two ends."""
    lines = [_line(points[first : last + 1]) for first, last in pairwise(breaks)]
    upright = 1 + 0j
    lines = [(points[0], upright), *lines, (points[-1], upright)]
    rough = points[breaks]
    lengths = np.abs(np.diff(rough))
    # Lines that are nearly parallel cross far away. The rough corner then stays, so that no piece is swallowed.
    reaches = np.minimum(np.append(lengths, np.inf), np.append(np.inf, lengths)) / 3
    corners = rough.copy()
    for number, ((here, along), (there, onward)) in enumerate(pairwise(lines)):
        if sine := (along / onward).imag:
            crossing = here + along * ((there - here) / onward).imag / sine
            if abs(crossing - rough[number]) < reaches[number]:
                corners[number] = crossing
    corners.imag[[0, -1]] = points.imag[[0, -1]]
    return corners


def _line(run: Array) -> tuple[complex, complex]:
    """The centroid and the direction of the line nearest to a run of points, by total least squares."""
    margin = len(run) // 20  # a twentieth at each end is left out, where a corner may be rounded
    inner = run[margin : len(run) - margin]
    centroid = inner.mean()
    twice_the_angle = np.angle(np.sum((inner - centroid) ** 2))
    return complex(centroid), complex(np.exp(0.5j * twice_the_angle))


def _spline_fit(points: Array, noise: float, is_closed: bool) -> Fit:
    heights = _smoothing_spline(points, noise, is_closed)
    knots = np.unique(heights.t[_DEGREE:-_DEGREE])
    y = subdivided(knots, _SAMPLES_PER_PIECE)
    nodes = heights(knots) + 1j * knots
    samples = heights(y) + 1j * y
    return _measured(spline_profile(heights, knots), nodes, True, samples, points)


def _smoothing_spline(points: Array, noise: float, is_closed: bool) -> Any:
    """The cubic B-spline of the height against y with the fewest knots that the noise allows, above the face."""
    from scipy.interpolate import BSpline, splrep

    y, at_y = np.unique(points.imag, return_inverse=True)
    heights = np.bincount(at_y, points.real) / np.bincount(at_y)  # a wall's points become their mean
    if is_closed:
        heights[[0, -1]] = heights[[0, -1]].mean()
    ends = _DEGREE + 1  # the knots that lie at or beyond each end
    squares = len(y) * (_SPLINE_SCATTER * noise) ** 2
    with warnings.catch_warnings(action="ignore"):  # FITPACK warns if it misses `s`; the fit is measured afterwards
        knots, terms, _ = splrep(y, heights, s=squares, per=is_closed)
        while len(knots[ends:-ends]) >= _MOST_SPANS:
            squares *= 1.5
            knots, terms, _ = splrep(y, heights, s=squares, per=is_closed)
        if len(knots[ends:-ends]):  # on those knots, least squares follow the points without the bias of smoothing
            knots, terms, _ = splrep(y, heights, t=knots[ends:-ends], task=-1, per=is_closed)
    return _above_the_face(BSpline(knots, terms[: len(knots) - ends], _DEGREE), is_closed)


def _above_the_face(spline: Any, is_closed: bool) -> Any:
    """The spline, raised wherever it lies below the pedestal.

    The B-splines that are not zero on a span sum to 1 there. So raising each of their coefficients by the span's
    deepest dip lifts all of that span clear.
    """
    knots = spline.t[_DEGREE:-_DEGREE]
    samples = np.linspace(knots[:-1], knots[1:], _SAMPLES_PER_PIECE + 1)
    dips = np.maximum(_PEDESTAL - spline(samples).min(axis=0), 0)
    around = np.pad(dips, _DEGREE, mode="wrap" if is_closed else "constant")
    lifts = np.lib.stride_tricks.sliding_window_view(around, _DEGREE + 1).max(axis=1)
    return type(spline)(spline.t, spline.c + lifts, _DEGREE)
