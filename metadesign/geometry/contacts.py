"""Where outlines come close to each other, as smooth functions that an optimiser can slide along. Lengths are nm.

The distance between two atoms has a kink wherever the closest place jumps, as it does between parallel sides. So
each outline is cut into sectors, and each sector's distance to the other atom counts on its own.
"""

from collections.abc import Collection
from dataclasses import dataclass, fields

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout
from metadesign.geometry.shapes import Shape
from metadesign.geometry.silhouettes import are_round
from metadesign.runtime.jit import compiled, inlined

_SECTORS_PER_TURN = 12  # more sectors leave fewer kinks, and give a step more rows; chosen by trial


@dataclass(frozen=True, eq=False)
class Contacts:
    """Places at which two *bodies* are close. A body is an atom or an obstacle."""

    bodies: Array  # (2, contacts): numbers of atoms; from len(layout) on, of obstacles
    distances: Array  # (contacts,): negative where one body reaches into the other
    offsets: Array  # (2, contacts): the closest points, from the atoms' origins
    normals: Array  # (2, contacts): each body's, towards the other
    errors: Array  # (contacts,): the most by which each distance is off, since polygons stand for curves


def _sectors(polygon: Array) -> Array:
    """The sector of each vertex. A new one starts whenever the outline has turned or run far enough."""
    edges = np.roll(polygon, -1) - polygon
    lengths = np.abs(edges)
    turns = np.abs(np.angle(edges / np.roll(edges, 1)))
    turned = np.cumsum(turns) / (2 * np.pi)
    run = (np.cumsum(lengths) - lengths) / lengths.sum()
    return (_SECTORS_PER_TURN * (turned + run)).astype(np.int64)


def _all_sectors(shape: Shape) -> Array:
    """The sector of each vertex of the outline, and then of its holes, whose sectors are numbered on."""
    parts = [_sectors(shape.polygon)]
    for hole in shape.holes:
        parts.append(parts[-1][-1] + 1 + _sectors(hole.polygon))
    return np.concatenate(parts)


def _edges(layout: Layout, obstacles: Array, body: int) -> Array:
    """The start and the end of each edge of a body, with those of its holes; shape (edges, 2)."""
    if body < len(layout):
        loops = [layout.place(body, contour.polygon) for contour in layout.shape(body).contours]
    else:
        loops = [obstacles[body - len(layout)]]
    return np.vstack([np.column_stack([np.roll(loop, 1), loop]) for loop in loops])


def find_contacts(
    layout: Layout, obstacles: Array, pairs: Array, reach: float, nested: Collection[tuple[int, int]] = ()
) -> Contacts:
    """The contacts closer than `reach` between the given pairs of bodies, whose shape is (2, pairs).

    `obstacles` holds the two ends of each segment. Of the `nested` pairs, the first lies in the second, and its
    distance counts as positive there.
    """
    are_discs = _are_discs(layout, pairs)
    of_discs = _disc_contacts(layout, pairs[:, are_discs], reach)
    if are_discs.all():
        return of_discs
    parts = of_discs, _polygon_contacts(layout, obstacles, pairs[:, ~are_discs], reach, nested)
    return Contacts(*(np.hstack([getattr(part, field.name) for part in parts]) for field in fields(Contacts)))


def _are_discs(layout: Layout, pairs: Array) -> Array:
    """Which pairs are round pillars that stand side by side. A large lens could not afford polygons for them."""
    found = np.zeros(pairs.shape[1], bool)
    if layout.extents is not None and pairs.size:
        are_atoms = (pairs < len(layout)).all(axis=0)
        atoms = pairs[:, are_atoms]
        first, second = layout.centers[atoms]
        found[are_atoms] = are_round(layout)[atoms].all(axis=0) & (np.abs(first - second) > layout.radii[atoms].max(0))
    return found


def _disc_contacts(layout: Layout, pairs: Array, reach: float) -> Contacts:
    """Each pair has one, on the line between its centres."""
    first, second = layout.centers[pairs]
    radii = layout.radii[pairs] - layout.polygon_errors[pairs]
    distances = np.abs(second - first) - radii.sum(axis=0)
    normals = np.outer([1, -1], (second - first) / np.abs(second - first))
    close = distances < reach
    offsets = radii * normals
    return Contacts(pairs[:, close], distances[close], offsets[:, close], normals[:, close], np.zeros(close.sum()))


def _polygon_contacts(
    layout: Layout, obstacles: Array, pairs: Array, reach: float, nested: Collection[tuple[int, int]]
) -> Contacts:
    """Where those pairs come within `reach` of each other, from the vertices and edges of their polygons."""
    bodies, places = np.unique(pairs, return_inverse=True)
    sectors_of = {group: _all_sectors(layout.shapes[group]) for group in np.unique(layout.groups)}
    outlines = [_edges(layout, obstacles, body) for body in bodies]
    sectors = [sectors_of[layout.groups[body]] if body < len(layout) else np.arange(2) for body in bodies]
    starts = np.cumsum([0, *map(len, outlines)])

    one_way = places.reshape(2, -1)
    both_ways = np.concatenate([one_way, one_way[::-1]], axis=1)
    signs = np.ones(both_ways.shape[1])
    if nested:
        signs[[tuple(pair) in nested for pair in bodies[both_ways.T].tolist()]] = -1
    most_contacts = sum(int(sectors[body][-1]) + 1 for body in both_ways[0])
    # The last entries fix the types, so that the loop is compiled only once.
    all_edges = np.concatenate([*outlines, [[0j, 0j]]])
    all_sectors = np.concatenate([*sectors, [0]])
    pair_of, ends, distances = _closest(all_edges, all_sectors, starts, both_ways, signs, reach, most_contacts)

    involved = bodies[both_ways[:, pair_of]]
    away = (ends[0] - ends[1]) / np.where(distances == 0, 1, distances)
    offsets = ends - layout.centers[np.minimum(involved, len(layout) - 1)]  # an obstacle's offset means nothing
    is_curved = np.array([not shape.is_polygon for shape in layout.shapes])[layout.groups]
    body_errors = np.append(layout.polygon_errors * is_curved, np.zeros(len(obstacles)))
    return Contacts(involved, distances, offsets, np.array([-away, away]), body_errors[involved].sum(axis=0))


@compiled
def _closest(
    edges: Array, sectors: Array, starts: Array, pairs: Array, signs: Array, reach: float, most_contacts: int
) -> tuple[Array, Array, Array]:
    """For each sector of a pair's first body: its vertex that is closest to the second, and the point that it faces.

    Body b has the edges from starts[b] to starts[b + 1]. This gives each contact's pair, two ends and distance.
    """
    vertices = edges[:, 1]
    pair_of = np.empty(most_contacts, np.int64)
    ends = np.empty((2, most_contacts), np.complex128)
    distances = np.empty(most_contacts)
    count = 0
    for pair in range(pairs.shape[1]):
        body = pairs[0, pair]
        other = edges[starts[pairs[1, pair]] : starts[pairs[1, pair] + 1]]
        sector = -1
        beyond_reach = 0.0  # a lower bound: the last measured excess, less the way walked since
        for i in range(starts[body], starts[body + 1]):
            beyond_reach -= abs(vertices[i] - vertices[i - 1]) if i > starts[body] else 0.0
            if beyond_reach > 0:
                continue
            distance, facing = _signed_distance(vertices[i], other)
            distance *= signs[pair]
            beyond_reach = distance - reach
            if distance < reach and (sectors[i] != sector or distance < distances[count - 1]):
                count += sectors[i] != sector
                sector = sectors[i]
                pair_of[count - 1] = pair
                distances[count - 1] = distance
                ends[0, count - 1] = vertices[i]
                ends[1, count - 1] = facing
    return pair_of[:count], ends[:, :count], distances[:count]


@inlined
def _signed_distance(point: complex, edges: Array) -> tuple[float, complex]:
    """A point's distance from the polygon with these edges, which is negative inside, and the nearest point on it."""
    least_square = 1e300
    facing = 0j
    inside = False
    for i in range(len(edges)):
        start = edges[i, 0] - point
        edge = edges[i, 1] - edges[i, 0]
        length_square = edge.real**2 + edge.imag**2 + 1e-300
        along = -(start.real * edge.real + start.imag * edge.imag) / length_square
        nearest = start + min(max(along, 0.0), 1.0) * edge
        square = nearest.real**2 + nearest.imag**2
        if square < least_square:
            least_square = square
            facing = nearest
        # A point is inside if the ray from it towards +x crosses an odd number of edges.
        straddles = (start.imag > 0) != (edges[i, 1].imag > point.imag)
        if straddles and start.real > start.imag * edge.real / edge.imag:
            inside = not inside
    distance = np.sqrt(least_square)
    return -distance if inside and len(edges) > 2 else distance, point + facing
