"""Distances between atoms, and from atoms to other things, in nm. The work is near-linear in the number of atoms.

Pairs of atoms are arrays of their numbers, with the shape (2, pairs). In three dimensions, `smallest_gap` and
`smallest_gap_between` know the atoms' heights. The others take their outlines alone, and so serve one storey.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.fins import fills_period
from metadesign.geometry.lattice import Repeat, period_along_y
from metadesign.geometry.layout import SCALES, Layout
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.storeys import storeys
from metadesign.geometry.widths import narrowest_slots

Obstacles = tuple[tuple[complex, complex], ...]  # segments and points that carry sources, by their ends in nm

_BATCH = 512  # atoms or pairs in one call of shapely: enough to hide its overhead, and few enough to stop early
_MOST_CANDIDATES = 2**23  # pairs that one query may return, even where all atoms lie in a heap: 130 MB


def _squares(centers: Array, half_sides: Array) -> Array:
    x = centers.real
    y = centers.imag
    return shapely.box(x - half_sides, y - half_sides, x + half_sides, y + half_sides)


def _meeting(centers: Array, radii: Array, candidates: Array) -> Array:
    """Those of the candidate pairs whose discs meet, once each and in order."""
    i, j = candidates
    keep = (i < j) & (np.abs(centers[i] - centers[j]) <= radii[i] + radii[j])
    order = np.lexsort((j[keep], i[keep]))
    return np.array([i[keep], j[keep]])[:, order]


def touching_discs(centers: Array, radii: Array) -> Array:
    """All pairs i < j of discs that meet, in order.

    A heap of n discs has n²/2 of them, so atoms that may still overlap need `touching_discs_in_batches`.
    """
    squares = _squares(centers, radii)
    return _meeting(centers, radii, shapely.STRtree(squares).query(squares))


def touching_discs_in_batches(centers: Array, radii: Array) -> Iterator[Array]:
    """The pairs of `touching_discs`, in batches that are never empty. The first comes quickly even in a heap."""
    squares = _squares(centers, radii)
    tree = shapely.STRtree(squares)
    most_discs = min(_BATCH, 1 + _MOST_CANDIDATES // max(len(centers), 1))
    start = 0
    count = 1
    while start < len(centers):
        candidates = tree.query(squares[start : start + count])
        candidates[0] += start
        pairs = _meeting(centers, radii, candidates)
        for offset in range(0, pairs.shape[1], _BATCH):
            yield pairs[:, offset : offset + _BATCH]
        start += count
        count = min(2 * count, most_discs)


def polygons(layout: Layout, atoms: Array) -> Array:
    """The atoms' outlines as shapely polygons with their holes, in an array with the shape of `atoms`."""
    distinct, index = np.unique(atoms, return_inverse=True)
    made = np.empty(len(distinct), object)
    for alike, vertices in layout.by_shape(distinct):
        holes = layout.shape(alike[0]).holes
        inner_rings = np.empty((len(alike), len(holes)), object)
        for number, hole in enumerate(holes):
            inner_rings[:, number] = shapely.linearrings([to_xy(layout.place(atom, hole.polygon)) for atom in alike])
        made[np.searchsorted(distinct, alike)] = shapely.polygons(to_xy(vertices), inner_rings)
    return made[index].reshape(np.shape(atoms))


def contours(layout: Layout, atom: int, error: float) -> list[Array]:
    """As `Layout.outline`, and then the vertices of each of the atom's holes."""
    unscaled_error = error / layout.parameters[atom, SCALES].max()
    return [layout.place(atom, contour.vertices(unscaled_error)) for contour in layout.shape(atom).contours]


def fine_polygon(layout: Layout, atom: int, error: float) -> shapely.Polygon:
    """A polygon with the atom's holes that lies within `error` of its walls."""
    outer, *holes = map(to_xy, contours(layout, atom, error))
    return shapely.Polygon(outer, holes)


def disc_gaps(layout: Layout, pairs: Array) -> Array:
    """The gaps between the circles that enclose the atoms of each pair: a lower bound on `pair_gaps`."""
    i, j = pairs
    return np.abs(layout.centers[i] - layout.centers[j]) - layout.radii[i] - layout.radii[j]


def pair_gaps(layout: Layout, pairs: Array) -> Array:
    """Distances between outlines, to within `Layout.polygon_errors`; zero for atoms that overlap or are nested."""
    first, second = polygons(layout, pairs)
    return shapely.distance(first, second)


def exact_gap(layout: Layout, first: int, second: int) -> float:
    """The distance between two outlines, to about 1e-8 of their size."""
    rough = polygons(layout, np.array([first, second]))
    if shapely.intersects(*rough):
        return 0.0
    if layout.shape(first).is_polygon and layout.shape(second).is_polygon:
        return float(shapely.distance(*rough))
    # Fine polygons have many vertices, so only their parts that lie near the other atom are compared.
    reach = shapely.distance(*rough) + 3 * layout.polygon_errors[[first, second]].sum()
    near_parts = []
    for atom, other in ((first, rough[1]), (second, rough[0])):
        outline = fine_polygon(layout, atom, 1e-8 * layout.radii[atom]).boundary
        # The chords of a buffer's arcs lie inside them, by 1 − cos(π/64) = 0.0012 of the radius.
        surroundings = shapely.buffer(other, 1.002 * reach, quad_segs=16)
        near_parts.append(shapely.intersection(outline, surroundings))
    shapely.prepare(near_parts[0])  # a disc in a ring is near it all the way round, and needs an index
    return float(shapely.length(shapely.shortest_line(*near_parts)))


def touching_distance(layout: Layout, first: int, second: int) -> float:
    """The most by which the polygons of two atoms that touch lie apart. Curves touch only in three dimensions."""
    if layout.extents is None:
        return TOUCHING
    return TOUCHING + sum(layout.polygon_errors[atom] for atom in (first, second) if not layout.shape(atom).is_polygon)


def overlapping_pairs(layout: Layout) -> Array:
    """The pairs of atoms whose polygons touch or overlap."""
    pairs = touching_discs(layout.centers, layout.radii)
    first, second = polygons(layout, pairs)
    shapely.prepare(first)
    return pairs[:, shapely.intersects(first, second)]


def pairs_closer_than(layout: Layout, gap: float) -> Iterator[tuple[int, int]]:
    """The pairs of atoms that are no more than `gap` apart, one by one."""
    for pairs in touching_discs_in_batches(layout.centers, layout.radii + gap / 2):
        errors = layout.polygon_errors[pairs].sum(axis=0)
        first, second = polygons(layout, pairs)
        shapely.prepare(first)
        close = shapely.dwithin(first, second, gap + errors)
        for (one, other), error in zip(pairs.T[close].tolist(), errors[close], strict=True):
            # Between curves that touch, even the exact gap is not quite zero.
            if exact_gap(layout, one, other) <= max(gap, 1e-2 * error):
                yield one, other


@lru_cache(maxsize=4)
def first_closer_than(layout: Layout, gap: float) -> tuple[int, int] | None:
    """The first of `pairs_closer_than`, if there is any."""
    return next(pairs_closer_than(layout, gap), None)


def smallest_gap(layout: Layout, period: Repeat | None = None) -> float:
    """The least gap between any two outlines or within one, as in a slot; infinite if there is none.

    With a `period`, the atoms' copies count too. A lone profile that fills it forms one surface with its copies.
    """
    within = float(narrowest_slots(layout, period).min(initial=np.inf))
    is_lone_profile = len(layout) == 1 and layout.shape(0).is_profile
    if is_lone_profile and fills_period(layout.polygon(0), period_along_y(period)):
        return within
    return min(within, smallest_gap_between(layout.repeated(period, 0) if period else layout))


def smallest_gap_between(layout: Layout) -> float:
    """The least distance between any two atoms that share heights; infinite if there are none."""
    return min(_smallest_gap_in_plan(storey.plan) for storey in storeys(layout))


def _are_all_discs(layout: Layout) -> bool:
    shapes = (layout.shapes[group] for group in np.unique(layout.groups))
    are_unstretched = not np.ptp(layout.parameters[:, SCALES], axis=1).any()
    return are_unstretched and all(shape.is_circle and not shape.holes for shape in shapes)


def _smallest_gap_in_plan(layout: Layout) -> float:
    """The least distance between any two outlines, whatever their heights; infinite for one atom."""
    if len(layout) < 2:
        return np.inf
    points = shapely.points(to_xy(layout.centers))
    nearest = shapely.STRtree(points).query_nearest(points, exclusive=True, all_matches=False)
    if nearest.size == 0:  # all atoms share one centre, as rings may
        nearest = np.array([[0], [1]])
    # One likely pair gives an upper bound. Only pairs whose enclosing circles are closer than that can beat it.
    closest = nearest[:, [np.argmin(disc_gaps(layout, nearest))]]
    bound = pair_gaps(layout, closest)[0]
    pairs = touching_discs(layout.centers, layout.radii + bound / 2 * (1 + 1e-9))
    if pairs.size and _are_all_discs(layout):  # on an even grid, every pair ties and would need its polygons
        true_gaps = disc_gaps(layout, pairs) + layout.polygon_errors[pairs].sum(axis=0)
        return exact_gap(layout, *pairs[:, np.argmin(true_gaps)])
    pairs = pairs[:, np.argsort(disc_gaps(layout, pairs), kind="stable")]
    for start in range(0, pairs.shape[1], _BATCH // 2):
        batch = pairs[:, start : start + _BATCH // 2]
        if disc_gaps(layout, batch)[0] > bound:
            break
        gaps = pair_gaps(layout, batch)
        if gaps.min() < bound:
            bound = gaps.min()
            closest = batch[:, [np.argmin(gaps)]]
    return exact_gap(layout, *closest[:, 0])


def segment_distances(points: Array, start: complex, end: complex) -> Array:
    """Each point's distance from a segment, whose ends may coincide."""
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
    rows, atoms = pairs
    touches = shapely.dwithin(places[rows], polygons(layout, atoms), 2 * layout.polygon_errors[atoms])
    return pairs[:, touches]


def atoms_holding(layout: Layout, points: Array) -> Array:
    """As `points_in_atoms`, but only for points that are truly inside, however near to a curved outline."""
    pairs = points_in_atoms(layout, points)
    inside = np.zeros(pairs.shape[1], bool)
    for number, (row, atom) in enumerate(pairs.T):
        outline = fine_polygon(layout, atom, 1e-7 * layout.radii[atom])
        inside[number] = outline.contains(shapely.Point(to_xy(points[row])))
    return pairs[:, inside]


def distance_to_outlines(layout: Layout, point: complex) -> float:
    """A point's distance from the nearest outline, from inside or outside; infinite if it is near no atom."""
    near = np.flatnonzero(np.abs(layout.centers - point) < 1.1 * layout.radii).tolist()
    walls = [fine_polygon(layout, atom, 1e-6 * layout.radii[atom]).boundary for atom in near]
    return min((wall.distance(shapely.Point(point.real, point.imag)) for wall in walls), default=np.inf)
