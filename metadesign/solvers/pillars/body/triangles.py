"""A coarse triangulation of a body's sector, whose edges follow its walls at the reference height. Lengths are in 1/k.

Vertices are added until Delaunay's triangles have every stretch of every guide among their edges, and are small enough.
Where two walls run close together, their vertices face each other, so the thin triangles between have right angles.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import shapely
from numpy.polynomial import legendre
from scipy.spatial import ConvexHull

from metadesign.arrays import Array
from metadesign.geometry.pieces import cross, dot, from_xy, to_xy
from metadesign.solvers.pillars.body.guides import GuideLoop, Sector, Unmeshable, WallGuide
from metadesign.solvers.pillars.body.shape_functions import CellKind, functions

GEOMETRY_DEGREE = 5  # of a curved edge
SNAP = 2e-4  # of the rim's radius: points that are nearer are one. A curve's polygon strays by a sixth of it.
_MOST_BULGE = 0.12  # of a curved edge's length, which is an arc of 55°
_FACING = 0.35  # of an edge's length: a vertex that is nearer to it gets one that faces it
_WIDEST_ANGLE = np.radians(150)
_LEAST_SINE = 0.1  # of two walls that cross; at less they only touch
_MOST_ROUNDS = 300
_MOST_VERTICES = 500
Edge = tuple[int, int]  # its vertices, the lower number first

SHARES = (legendre.leggauss(20)[0] + 1) / 2  # of the way along an edge, at which it is fitted to a guide
_ON_SIDE, _ = functions(CellKind((GEOMETRY_DEGREE, 1, 1), (False,) * 3), np.array([SHARES, 0 * SHARES]))
# The functions of an edge's two vertices and of its bubbles at those shares, and their slopes; (2, shares, functions).
ON_EDGE = _ON_SIDE[:2, :, [0, 1, *range(3, GEOMETRY_DEGREE + 2)]]
_FIT = np.linalg.pinv(ON_EDGE[0, :, 2:])


class Leg(NamedTuple):
    """The part of a guide that an edge follows."""

    guide: WallGuide | Sector
    start: float  # the guide's parameter at the edge's first vertex
    end: float

    def points(self, ring: GuideLoop, shares: Array = SHARES) -> Array:
        return ring.at(self.start + (self.end - self.start) * shares)

    def fitted(self, ring: GuideLoop) -> Array:
        """The factors on the functions of `ON_EDGE`."""
        ends = self.points(ring, np.array([0.0, 1.0]))
        return np.append(ends, _FIT @ (self.points(ring) - ON_EDGE[0, :, :2] @ ends))


class Triangulation:
    """Its `triangles` run counter-clockwise. `stretches` has those of every guide that an edge follows."""

    def __init__(self, sector: Sector, walls: list[WallGuide], longest: float, finest: float, error: float) -> None:
        """No edge is longer than `longest`, or strays from its wall by more than `error`.

        Between two walls or corners more than a few times `finest` apart lies a vertex, so that each can be graded.
        """
        self.sector = sector
        self.walls = walls
        self.longest = min(longest, 2 * sector.radius)
        self._finest = finest
        self._error = error
        self._snap = SNAP * sector.radius
        self._guides: list[WallGuide | Sector] = [*walls, sector]
        self._corners = np.concatenate([wall.corners(finest) for wall in walls])
        self.vertices = np.zeros(0, complex)
        anchors = [guide.ring.along(guide.ring.anchors[:-1]) for guide in self._guides]
        self.refine(np.concatenate([*anchors, *map(_meetings, combinations(walls, 2))]))

    def refine(self, points: Array) -> None:
        """Adds those vertices, and all that they make necessary."""
        self._add(points)
        for _ in range(_MOST_ROUNDS):
            self.stretches = self._stretches()
            if self._add(self._for_curves()) or self._add(self._for_facing()):
                continue
            self.triangles = self._delaunay()
            if not (self._add(self._for_missing_edges()) or self._add(self._for_shapes())):
                return
        raise Unmeshable("its walls lie too close together")

    @property
    def are_corners(self) -> Array:
        return (np.abs(np.subtract.outer(self.vertices, self._corners)) < 2 * self._snap).any(axis=1)

    def middle(self, edge: Edge) -> complex:
        if stretches := self.stretches.get(edge):
            return complex(stretches[0].points(stretches[0].guide.ring, np.array(0.5)))
        return complex(self.vertices[list(edge)].mean())

    def depths(self, points: Array) -> Array:
        """The distance of each from the nearest wall."""
        return np.min([wall.ring.nearest(points)[1] for wall in self.walls], axis=0)

    def _add(self, points: Array | Iterator[complex]) -> bool:
        """Those that are new and lie in the sector. It tells whether there were any."""
        count = len(self.vertices)
        for point in points:
            is_new = np.abs(self.vertices - point).min(initial=np.inf) > 2 * self._snap
            if is_new and self.sector.depths(np.array([point])).min(initial=0) > -self._snap:
                self.vertices = np.append(self.vertices, point)
        if len(self.vertices) > _MOST_VERTICES:
            raise Unmeshable("its outline has too many details")
        return len(self.vertices) > count

    def _stretches(self) -> dict[Edge, list[Leg]]:
        """Between each two vertices that follow each other on a guide, within the sector."""
        found: dict[Edge, list[Leg]] = {}
        for guide in self._guides:
            parameters, distances = guide.ring.nearest(self.vertices)
            lap = len(guide.ring.anchors) - 1
            is_anchor = np.abs(guide.ring.at(np.round(parameters)) - self.vertices) < self._snap
            parameters = np.where(is_anchor, np.round(parameters), parameters) % lap
            on_it = np.flatnonzero(distances < self._snap)
            on_it = on_it[np.argsort(parameters[on_it])].tolist()
            for first, second in zip(on_it, on_it[1:] + on_it[:1], strict=True):
                start = parameters[first]
                end = parameters[second] + lap * (parameters[second] <= start)
                stretch = Leg(guide, start, end) if first <= second else Leg(guide, end, start)
                if self.sector.depths(stretch.points(guide.ring)).min(initial=0) > -self._snap:
                    found.setdefault((min(first, second), max(first, second)), []).append(stretch)
        return found

    def _for_curves(self) -> Iterator[complex]:
        """Stretches are cut where they are too long or too curved, or where two with the same ends differ."""
        are_corners = self.are_corners
        for edge, stretches in self.stretches.items():
            curves = [stretch.points(stretch.guide.ring) for stretch in stretches]
            for stretch, curve in zip(stretches, curves, strict=True):
                ring = stretch.guide.ring
                ends = stretch.points(ring, np.array([0.0, 1.0]))
                chord = abs(ends[1] - ends[0])
                is_bent = np.abs(curve - ON_EDGE[0, :, :2] @ ends).max() > _MOST_BULGE * chord
                differs = np.abs(curve - curves[0]).max() > 2 * self._snap
                parts = int(np.ceil(chord / self.longest))
                spans_corners = are_corners[list(edge)].all() and chord > 4 * self._finest
                if is_bent or differs or spans_corners or parts > 1 or self._strays(stretch):
                    yield from stretch.points(ring, np.linspace(0, 1, max(parts, 2) + 1)[1:-1])

    def _strays(self, stretch: Leg) -> bool:
        if not isinstance(wall := stretch.guide, WallGuide):
            return False
        levels = wall.body.recipe.k * np.array(wall.volume.levels)
        rings = map(wall.ring_at, [*levels, *(levels[1:] + levels[:-1]) / 2])
        return any(
            np.abs(ON_EDGE[0] @ stretch.fitted(ring) - stretch.points(ring)).max() > self._error for ring in rings
        )

    def _for_facing(self) -> Iterator[complex]:
        """For each stretch, the foot of a vertex that lies close beside it and has none facing it yet."""
        edges_of: dict[WallGuide | Sector, list[tuple[Edge, Leg]]] = {}
        for edge, stretches in self.stretches.items():
            edges_of.setdefault(stretches[0].guide, []).append((edge, stretches[0]))
        for guide, edges in edges_of.items():
            parameters, distances = guide.ring.nearest(self.vertices)
            feet = guide.ring.at(parameters)
            lap = len(guide.ring.anchors) - 1
            for edge, stretch in edges:
                ends = self.vertices[list(edge)]
                is_beside = (parameters - min(stretch[1:])) % lap < abs(stretch.end - stretch.start)
                is_near = (self._snap < distances) & (distances < _FACING * abs(ends[1] - ends[0]))
                is_unmatched = np.abs(feet[:, None] - ends).min(axis=1) > 2 * distances
                yield from feet[is_beside & is_near & is_unmatched][:1]

    def _delaunay(self) -> Array:
        """The lower hull of the vertices, lifted onto a paraboloid. Ties go to those that lie on no wall."""
        points = self.vertices / self.sector.radius
        heights = np.abs(points) ** 2 - 1e-9 * (self.depths(self.vertices) > self._snap)
        on_mirror = np.abs(self.sector.depths(self.vertices)) < self._snap
        for way, is_on in zip(self.sector.mirrors, on_mirror, strict=True):
            points[is_on] = (points[is_on] + way * points[is_on].conj()) / 2
        lid = [points.real.mean(), points.imag.mean(), 10]
        hull = ConvexHull(np.vstack([np.column_stack([to_xy(points), heights]), lid]))
        triangles = hull.simplices[hull.equations[:, 2] < -1e-9]
        corners = points[triangles]
        areas = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        return np.where(areas[:, None] > 0, triangles, triangles[:, ::-1])[np.abs(areas) > 1e-12]

    @property
    def edges(self) -> list[Edge]:
        return sorted({edge for triangle in self.triangles.tolist() for edge in sides_of(triangle)})

    def _for_missing_edges(self) -> Iterator[complex]:
        missing = sorted(set(self.stretches).difference(self.edges))
        return map(self.middle, missing)

    def _for_shapes(self) -> Iterator[complex]:
        """One vertex at a time, since it may mend several triangles."""
        is_on_wall = self.depths(self.vertices) < self._snap
        free = np.array([edge for edge in self.edges if edge not in self.stretches]).reshape(-1, 2)
        lengths = np.abs(np.subtract(*self.vertices[free.T]))
        middles = self.vertices[free].mean(axis=1)
        spans_walls = is_on_wall[free].all(axis=1) & (self.depths(middles) > 1.5 * self._finest)
        wanted = (lengths > 1.3 * self.longest) | spans_walls
        if wanted.any():
            yield middles[np.argmax(lengths * wanted)]
            return
        for triangle in self.triangles:
            corners = self.vertices[triangle]
            angles = np.abs(np.angle((np.roll(corners, 1) - corners) / (np.roll(corners, -1) - corners)))
            if angles.max() > _WIDEST_ANGLE:
                apex, first, second = np.roll(triangle, -int(angles.argmax())).tolist()
                side = self.vertices[second] - self.vertices[first]
                share = dot(self.vertices[apex] - self.vertices[first], side) / abs(side) ** 2
                if stretches := self.stretches.get((min(first, second), max(first, second))):
                    share = share if first < second else 1 - share
                    yield complex(stretches[0].points(stretches[0].guide.ring, np.array(share)))
                    return


def sides_of(vertices: list[int]) -> list[Edge]:
    """Of a cell with those vertices, in its own order."""
    return [(min(pair), max(pair)) for pair in zip(vertices, [*vertices[1:], vertices[0]], strict=True)]


def _meetings(walls: tuple[WallGuide, WallGuide]) -> Array:
    """The points where two walls cross, or begin or cease to run together."""
    shared = shapely.get_parts(shapely.intersection(*(shapely.linestrings(to_xy(wall.ring.points)) for wall in walls)))
    together = shapely.line_merge(shapely.multilinestrings(shared[shapely.length(shared) > 0]))
    points = from_xy(shapely.get_coordinates(shared[shapely.length(shared) == 0]))
    tangents = []
    for wall in walls:
        parameters, _ = wall.ring.nearest(points)
        steps = wall.ring.at(parameters + 1e-6) - wall.ring.at(parameters - 1e-6)
        tangents.append(steps / np.abs(steps))
    ends = from_xy(shapely.get_coordinates(together.boundary)) if not together.is_empty else points[:0]
    return np.append(points[np.abs(cross(*tangents)) > _LEAST_SINE], ends)
