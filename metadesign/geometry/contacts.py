"""Where outlines come close to each other, as smooth functions that an optimiser can slide along.

The distance between two atoms has a kink wherever the closest place jumps, as it does between parallel sides. So
each outline is cut into sectors, and each sector's distance to the other atom counts on its own.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout
from metadesign.runtime.jit import compiled, inlined

_SECTORS_PER_TURN = 12


@dataclass(frozen=True, eq=False)
class Contacts:
    bodies: Array  # (2, contacts): numbers of atoms; from len(layout) on, of obstacles
    distances: Array  # negative inside
    offsets: Array  # (2, contacts): the closest points, from the atoms' origins
    normals: Array  # (2, contacts): each body's, towards the other


def _sectors(polygon: Array) -> Array:
    """Sector numbers of the vertices: a new one whenever the outline has turned or run far enough."""
    edges = np.roll(polygon, -1) - polygon
    turned = np.cumsum(np.abs(np.angle(edges / np.roll(edges, 1)))) / (2 * np.pi)
    run = (np.cumsum(np.abs(edges)) - np.abs(edges)) / np.abs(edges).sum()
    return (_SECTORS_PER_TURN * (turned + run)).astype(np.int64)


def find_contacts(
    layout: Layout, obstacles: Array, pairs: Array, reach: float, inner: Collection[tuple[int, int]] = ()
) -> Contacts:
    """Contacts closer than `reach` between the given pairs of bodies. `obstacles` holds the ends of segments.

    For the `inner` pairs, the first lies in the second, and its distance is positive there.
    """
    if pairs.size == 0:
        return Contacts(np.zeros((2, 0), int), np.zeros(0), np.zeros((2, 0), complex), np.zeros((2, 0), complex))
    bodies, local = np.unique(pairs, return_inverse=True)
    sectors_of = {group: _sectors(layout.shapes[group].polygon) for group in np.unique(layout.groups)}
    outlines = [layout.polygon(body) if body < len(layout) else obstacles[body - len(layout)] for body in bodies]
    sectors = [sectors_of[layout.groups[body]] if body < len(layout) else np.arange(2) for body in bodies]
    starts = np.cumsum([0, *map(len, outlines)])
    ordered = np.concatenate([local.reshape(2, -1), local.reshape(2, -1)[::-1]], axis=1)
    signs = (
        np.array([-1.0 if tuple(pair) in inner else 1.0 for pair in bodies[ordered.T].tolist()])
        if inner
        else np.ones(ordered.shape[1])
    )
    room = sum(int(sectors[body][-1]) + 1 for body in ordered[0])
    which, ends, distances = _closest(
        np.concatenate([*outlines, [0j]]), np.concatenate([*sectors, [0]]), starts, ordered, signs, reach, room
    )
    involved = bodies[ordered[:, which]]
    away = (ends[0] - ends[1]) / np.where(distances == 0, 1, distances)
    offsets = ends - layout.centers[np.minimum(involved, len(layout) - 1)]
    return Contacts(involved, distances, offsets, np.array([-away, away]))


@compiled
def _closest(
    vertices: Array, sectors: Array, starts: Array, pairs: Array, signs: Array, reach: float, room: int
) -> tuple[Array, Array, Array]:
    """For each sector of a pair's first body: its vertex that is closest to the second, and the point it faces."""
    which = np.empty(room, np.int64)
    ends = np.empty((2, room), np.complex128)
    distances = np.empty(room)
    count = 0
    for pair in range(pairs.shape[1]):
        body = pairs[0, pair]
        other = vertices[starts[pairs[1, pair]] : starts[pairs[1, pair] + 1]]
        sector = -1
        skip = 0.0
        for i in range(starts[body], starts[body + 1]):
            skip -= abs(vertices[i] - vertices[i - 1]) if i > starts[body] else 0.0
            if skip > 0:  # no closer than the last vertex, less the way since
                continue
            distance, facing = _signed_distance(vertices[i], other)
            distance *= signs[pair]
            skip = distance - reach
            if distance < reach and (sectors[i] != sector or distance < distances[count - 1]):
                count += sectors[i] != sector
                sector = sectors[i]
                which[count - 1] = pair
                distances[count - 1] = distance
                ends[0, count - 1] = vertices[i]
                ends[1, count - 1] = facing
    return which[:count], ends[:, :count], distances[:count]


@inlined
def _signed_distance(point: complex, polygon: Array) -> tuple[float, complex]:
    least = 1e300
    facing = 0j
    inside = False
    for i in range(len(polygon)):
        start = polygon[i - 1] - point
        edge = polygon[i] - polygon[i - 1]
        along = -(start.real * edge.real + start.imag * edge.imag) / (edge.real**2 + edge.imag**2 + 1e-300)
        nearest = start + min(max(along, 0.0), 1.0) * edge
        if nearest.real**2 + nearest.imag**2 < least:
            least = nearest.real**2 + nearest.imag**2
            facing = nearest
        if (start.imag > 0) != (polygon[i].imag > point.imag) and start.real > start.imag * edge.real / edge.imag:
            inside = not inside
    return -np.sqrt(least) if inside and len(polygon) > 2 else np.sqrt(least), point + facing
