"""Proxies: sources on a curve round a body, short of its neighbours, whose fields span all that can reach the body.

The curve keeps a distance from the outline that is called the *clearance*. Lengths are in 1/k.
"""

from typing import NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.geometry.sections import windings
from metadesign.physics.green import make_poles

_MOST_STRETCHES = 2000  # of an outline; a slit that needs more has too many proxies to be solved
_MOST_SAMPLES = 20_000  # along one curve, at which the density of proxies is found
_OVERSAMPLING = 1.2  # beyond two proxies to the shortest wavelength; a margin that was chosen by trial
_SPARE_PROXIES = 4  # on each closed curve, so that a tiny one still has enough
_ARC_SEGMENTS = 6  # to a quarter of a circle, where the curve rounds a corner; their chords lose 1% of the clearance
_OFF_VERTEX = 0.37  # a fraction of the way round a curve at which it is not level with a vertex, as it is at its start
_FAR = 1e30


class Intruder(NamedTuple):
    """An atom or a source that comes so close that only the part of the outline beside it keeps clear of it."""

    shape: shapely.Geometry
    share: float  # of the distance to it, up to which the proxies may go


def round_down(values: Array, steps: int) -> Array:
    """Rounds positive values down to one of `steps` values in each octave, so that similar atoms share a family."""
    return 2 ** (np.floor(steps * np.log2(values) + 1e-9) / steps)


def place_proxies(
    border: list[Array], clearance: float, intruders: tuple[Intruder, ...], k: float, precision: float, halved: bool
) -> Array:
    """Proxies round a `border` of polylines that run counter-clockwise, as poles of shape (3, proxies).

    They reproduce fields of wavenumber k on the border to exp(-`precision`). If `halved`, only those above y = 0 are
    made, and their mirror images stand for the rest.
    """
    lines = [shapely.linestrings(to_xy(line)) for line in border]
    outline = shapely.line_merge(shapely.multilinestrings(lines))
    zones = _zones(outline, clearance, intruders)
    proxies = []
    for curve in _proxy_curves(border, zones, halved):
        step = max(min(zones) / 2, shapely.length(curve) / _MOST_SAMPLES)
        points = from_xy(shapely.get_coordinates(shapely.segmentize(curve, step)))
        distances = np.full(len(points) - 1, clearance)
        if intruders:
            middles = points[:-1] + np.diff(points) / 2
            distances = shapely.distance(shapely.points(to_xy(middles)), outline)
        spare = _SPARE_PROXIES // 2 if halved else _SPARE_PROXIES
        proxies.append(_proxies_along(points, distances, k, precision, spare))
    return np.hstack(proxies)


def _proxy_curves(border: list[Array], zones: dict[float, shapely.Geometry], halved: bool) -> Array:
    """The curves outside the border that keep each zone's clearance from it."""
    bands = [shapely.buffer(lines, clearance, quad_segs=_ARC_SEGMENTS) for clearance, lines in zones.items()]
    loops = shapely.get_rings(shapely.get_parts(shapely.union_all(bands)))
    # A band also has an edge on the inner side of the outline, which is dropped.
    samples = shapely.line_interpolate_point(loops, _OFF_VERTEX, normalized=True)
    curves = loops[windings(border, from_xy(shapely.get_coordinates(samples))) <= 0]
    if not halved:
        return curves
    upper_halves = shapely.clip_by_rect(curves, -_FAR, 0, _FAR, _FAR)
    return shapely.get_parts(shapely.line_merge(upper_halves, directed=True))


def _proxies_along(points: Array, distances: Array, k: float, precision: float, spare: int) -> Array:
    """Proxies along a polyline, whose segments lie at these distances from the outline.

    A wave with β along the curve reaches the outline as exp(-√(β² - k²) distance). So those up to
    β = √((precision / distance)² + k²) matter, and they take β/π proxies to a unit of length.
    """
    segments = np.diff(points)
    largest_beta = np.hypot(precision / distances, k)
    needed = np.abs(segments) * _OVERSAMPLING * largest_beta / np.pi
    needed_so_far = np.append(0, np.cumsum(needed))
    count = int(needed_so_far[-1]) + spare
    marks = (np.arange(count) + 0.5) * needed_so_far[-1] / count
    holders = np.searchsorted(needed_so_far, marks) - 1  # the segment of each proxy
    normals = 1j * segments[holders] / np.abs(segments[holders])
    # Monopole and dipole in quadrature can radiate any field from behind the curve, with no resonances.
    dipoles = normals * np.minimum(distances[holders] / 2, 1 / k)
    return make_poles(np.interp(marks, needed_so_far, points), 1j, dipoles)


def _zones(
    outline: shapely.Geometry, clearance: float, intruders: tuple[Intruder, ...]
) -> dict[float, shapely.Geometry]:
    """For each of a few clearances, the parts of the outline that have at least as much room."""
    if not intruders:
        return {clearance: outline}
    points = [shapely.get_coordinates(line) for line in shapely.get_parts(outline)]
    ends = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in points])  # (stretches, 2, xy)
    while True:  # a stretch has the room of its tightest point, so none may be longer than that room
        stretches = shapely.linestrings(ends)
        room = np.min([share * shapely.distance(stretches, shape) for shape, share in intruders], axis=0)
        too_long = (room < clearance) & (shapely.length(stretches) > room)
        if not too_long.any() or len(ends) > _MOST_STRETCHES:
            break
        middles = ends[too_long].mean(axis=1, keepdims=True)
        first_halves = np.hstack([ends[too_long, :1], middles])
        second_halves = np.hstack([middles, ends[too_long, 1:]])
        ends = np.concatenate([ends[~too_long], first_halves, second_halves])
    room = np.minimum(round_down(room, 1), clearance)
    return {least: shapely.line_merge(shapely.multilinestrings(stretches[room >= least])) for least in np.unique(room)}
