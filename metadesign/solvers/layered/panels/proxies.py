"""Proxies: sources on a curve round a body, short of its neighbours, which span all fields that can reach it."""

from typing import NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.geometry.sections import windings
from metadesign.physics.green import make_poles

_MOST_STRETCHES = 2000  # of an outline; a slit that needs more has too many proxies to be solved
_OVERSAMPLING = 1.2


class Intruder(NamedTuple):
    """An atom or a source that comes so close that only the part of the outline beside it keeps clear of it."""

    shape: shapely.Geometry
    share: float  # of the distance to it, up to which the proxies may go


def round_down(values: Array, steps: int) -> Array:
    """To one of `steps` values in each octave, so that similar atoms share a family."""
    return 2 ** (np.floor(steps * np.log2(values) + 1e-9) / steps)


def place_proxies(
    border: list[Array], clearance: float, intruders: tuple[Intruder, ...], k: float, precision: float, halved: bool
) -> Array:
    """Round polylines that run counter-clockwise. If `halved`, only those above y = 0."""
    outline = shapely.line_merge(shapely.multilinestrings([shapely.linestrings(to_xy(line)) for line in border]))
    zones = _zones(outline, clearance, intruders)
    covered = shapely.union_all([shapely.buffer(lines, reach, quad_segs=6) for reach, lines in zones.items()])
    rings = shapely.get_rings(shapely.get_parts(covered))
    # Each outline is buffered on its inner side too.
    samples = shapely.line_interpolate_point(rings, 0.37, normalized=True)  # not level with a vertex, as their ends are
    curves = rings[windings(border, from_xy(shapely.get_coordinates(samples))) <= 0]
    if halved:
        curves = shapely.get_parts(
            shapely.line_merge(shapely.clip_by_rect(curves, -1e30, 0, 1e30, 1e30), directed=True)
        )
    proxies = []
    for curve in curves:
        step = max(min(zones) / 2, shapely.length(curve) / 20_000)
        points = from_xy(shapely.get_coordinates(shapely.segmentize(curve, step)))
        edges = np.diff(points)
        distances = np.full(len(points) - 1, clearance)
        if intruders:
            distances = shapely.distance(shapely.points(to_xy(points[:-1] + edges / 2)), outline)
        owed = np.append(0, np.cumsum(np.abs(edges) * _OVERSAMPLING * np.hypot(precision / distances, k) / np.pi))
        count = int(owed[-1]) + (2 if halved else 4)
        marks = (np.arange(count) + 0.5) * owed[-1] / count
        edge = np.searchsorted(owed, marks) - 1
        # Monopole and dipole in quadrature can radiate any field from behind the curve, with no resonances.
        dipoles = 1j * edges[edge] / np.abs(edges[edge]) * np.minimum(distances[edge] / 2, 1 / k)
        proxies.append(make_poles(np.interp(marks, owed, points), 1j, dipoles))
    return np.hstack(proxies)


def _zones(
    outline: shapely.Geometry, clearance: float, intruders: tuple[Intruder, ...]
) -> dict[float, shapely.Geometry]:
    """For each clearance, the lines that have at least as much."""
    if not intruders:
        return {clearance: outline}
    points = [shapely.get_coordinates(line) for line in shapely.get_parts(outline)]
    ends = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in points])
    while True:  # a stretch has the room of its tightest point, so none may be longer than that room
        stretches = shapely.linestrings(ends)
        room = np.min([share * shapely.distance(stretches, shape) for shape, share in intruders], axis=0)
        too_long = (room < clearance) & (shapely.length(stretches) > room)
        if not too_long.any() or len(ends) > _MOST_STRETCHES:
            break
        middles = ends[too_long].mean(axis=1, keepdims=True)
        halves = np.hstack([ends[too_long, :1], middles]), np.hstack([middles, ends[too_long, 1:]])
        ends = np.concatenate([ends[~too_long], *halves])
    room = np.minimum(round_down(room, 1), clearance)
    return {least: shapely.line_merge(shapely.multilinestrings(stretches[room >= least])) for least in np.unique(room)}
