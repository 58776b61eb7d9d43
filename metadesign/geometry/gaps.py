"""Distances between atoms, and from atoms to other things. The work is near-linear in the number of atoms."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import to_xy

Obstacles = tuple[tuple[complex, complex], ...]  # segments and points that carry sources, by their ends in nm


def _squares(centers: Array, half_sides: Array) -> Array:
    x = centers.real
    y = centers.imag
    return shapely.box(x - half_sides, y - half_sides, x + half_sides, y + half_sides)


def touching_discs(centers: Array, radii: Array) -> Array:
    """The pairs i < j of discs that meet, in order; shape (2, pairs)."""
    squares = _squares(centers, radii)
    return _meeting(centers, radii, shapely.STRtree(squares).query(squares))


def _meeting(centers: Array, radii: Array, candidates: Array) -> Array:
    i, j = candidates
    keep = (i < j) & (np.abs(centers[i] - centers[j]) <= radii[i] + radii[j])
    order = np.lexsort((j[keep], i[keep]))
    return np.array([i[keep], j[keep]])[:, order]


def polygons(layout: Layout, atoms: Array) -> Array:
    distinct, index = np.unique(atoms, return_inverse=True)
    made = np.empty(len(distinct), object)
    for alike, vertices in layout.by_shape(distinct):
        made[np.searchsorted(distinct, alike)] = shapely.polygons(to_xy(vertices))
    return made[index].reshape(np.shape(atoms))


def pair_gaps(layout: Layout, pairs: Array) -> Array:
    """Distances between outlines, to `Layout.polygon_errors`; zero for atoms that overlap or are nested."""
    first, second = polygons(layout, pairs)
    return shapely.distance(first, second)


def overlapping_pairs(layout: Layout) -> Array:
    pairs = touching_discs(layout.centers, layout.radii)
    first, second = polygons(layout, pairs)
    shapely.prepare(first)
    return pairs[:, shapely.intersects(first, second)]


@lru_cache(maxsize=4)
def first_closer_than(layout: Layout, gap: float) -> tuple[int, int] | None:
    return next(pairs_closer_than(layout, gap), None)


def pairs_closer_than(layout: Layout, gap: float) -> Iterator[tuple[int, int]]:
    """Those no more than `gap` apart. They are found one by one, so the first comes quickly even in a heap of atoms."""
    radii = layout.radii + gap / 2
    squares = _squares(layout.centers, radii)
    tree = shapely.STRtree(squares)
    start = 0
    size = 1
    while start < len(layout):
        candidates = _meeting(layout.centers, radii, tree.query(squares[start : start + size]) + [[start], [0]])
        for offset in range(0, candidates.shape[1], 512):
            pairs = candidates[:, offset : offset + 512]
            errors = layout.polygon_errors[pairs].sum(axis=0)
            (first, second) = polygons(layout, pairs)
            shapely.prepare(first)
            close = shapely.dwithin(first, second, gap + errors)
            for (a, b), error in zip(pairs.T[close].tolist(), errors[close], strict=True):
                if exact_gap(layout, a, b) <= max(gap, 1e-2 * error):
                    yield a, b
        start = start + size
        size = min(2 * size, 512)


def exact_gap(layout: Layout, first: int, second: int) -> float:
    """The distance between two outlines, to about 1e-8 of their size."""
    rough = [shapely.polygons(to_xy(layout.polygon(atom))) for atom in (first, second)]
    if shapely.intersects(*rough):
        return 0.0
    if layout.shape(first).is_polygon and layout.shape(second).is_polygon:
        return float(shapely.distance(*rough))
    reach = shapely.distance(*rough) + 3 * layout.polygon_errors[[first, second]].sum()
    facing = []
    for atom, other in ((first, rough[1]), (second, rough[0])):
        outline = shapely.linearrings(to_xy(layout.outline(atom, 1e-8 * layout.radii[atom])))
        facing.append(shapely.intersection(outline, shapely.buffer(other, 1.002 * reach, quad_segs=16)))
    return float(shapely.distance(*facing))


def smallest_gap(layout: Layout) -> float:
    """The least distance between any two outlines; infinite for one atom."""
    if len(layout) < 2:
        return np.inf
    points = shapely.points(to_xy(layout.centers))
    nearest = shapely.STRtree(points).query_nearest(points, exclusive=True, all_matches=False)
    if nearest.size == 0:  # all atoms share one centre
        return 0.0
    closest = nearest[:, [np.argmin(disc_gaps(layout, nearest))]]
    bound = pair_gaps(layout, closest)[0]
    pairs = touching_discs(layout.centers, layout.radii + bound / 2 * (1 + 1e-9))
    pairs = pairs[:, np.argsort(disc_gaps(layout, pairs), kind="stable")]
    for start in range(0, pairs.shape[1], 256):
        batch = pairs[:, start : start + 256]
        if disc_gaps(layout, batch)[0] > bound:
            break
        gaps = pair_gaps(layout, batch)
        if gaps.min() < bound:
            bound = gaps.min()
            closest = batch[:, [np.argmin(gaps)]]
    return exact_gap(layout, *closest[:, 0])


def disc_gaps(layout: Layout, pairs: Array) -> Array:
    i, j = pairs
    return np.abs(layout.centers[i] - layout.centers[j]) - layout.radii[i] - layout.radii[j]


def segment_distances(points: Array, start: complex, end: complex) -> Array:
    step = end - start
    along = np.clip(((points - start) / step).real, 0, 1) if step else 0.0
    return np.abs(points - start - along * step)


def clearances(layout: Layout, start: complex, end: complex, reach: float) -> Array:
    """Each atom's distance from a segment or a point. Beyond `reach` it is only a lower bound."""
    distances = segment_distances(layout.centers, start, end) - layout.radii
    close = np.flatnonzero(distances <= reach)
    if close.size == 0:
        return distances
    ends = to_xy(np.array([start, end]))
    obstacle = shapely.points(ends[0]) if start == end else shapely.linestrings(ends)
    distances[close] = shapely.distance(polygons(layout, close), obstacle)
    return distances


def points_in_atoms(layout: Layout, points: Array) -> Array:
    """The pairs of a point and an atom that holds or touches it, in the points' order; shape (2, pairs)."""
    places = shapely.points(to_xy(points))
    pairs = shapely.STRtree(_squares(layout.centers, 1.001 * layout.radii)).query(places)
    return pairs[:, shapely.dwithin(places[pairs[0]], polygons(layout, pairs[1]), 2 * layout.polygon_errors[pairs[1]])]


def atoms_holding(layout: Layout, points: Array) -> Array:
    """As `points_in_atoms`, but only for points that are truly inside, however near to a curved outline."""
    pairs = points_in_atoms(layout, points)
    outlines = (shapely.polygons(to_xy(layout.outline(atom, 1e-7 * layout.radii[atom]))) for atom in pairs[1])
    inside = [
        outline.contains(shapely.Point(to_xy(points[row]))) for row, outline in zip(pairs[0], outlines, strict=True)
    ]
    return pairs[:, np.array(inside, bool)]


def distance_to_outlines(layout: Layout, point: complex) -> float:
    """From inside or outside. Infinite if the point is near no atom."""
    near = np.flatnonzero(np.abs(layout.centers - point) < 1.1 * layout.radii).tolist()
    rings = [shapely.linearrings(to_xy(layout.outline(atom, 1e-6 * layout.radii[atom]))) for atom in near]
    return min((ring.distance(shapely.Point(point.real, point.imag)) for ring in rings), default=np.inf)
