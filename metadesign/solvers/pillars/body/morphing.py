"""The shape of a body's coarse triangles at every station, and their velocities. Lengths are in 1/k.

The *knots* are the vertices, then the bubbles of each edge, and then those of each triangle. Walls set their own knots.
Any other vertex moves by the mean-value weights of its neighbours (Floater 2003), which keep the triangles the right
way round, and any other bubble is as smooth as it can be, so that a thin shell's inner edges bend with its walls.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from metadesign.arrays import Array
from metadesign.geometry.pieces import cross, to_xy
from metadesign.solvers.pillars.body.guides import Sector, Unmeshable, WallGuide
from metadesign.solvers.pillars.body.motions import Motions
from metadesign.solvers.pillars.body.shape_functions import CellKind, functions, rule
from metadesign.solvers.pillars.body.tiers import Tier, Tiers
from metadesign.solvers.pillars.body.triangles import GEOMETRY_DEGREE, ON_EDGE, SNAP, Leg, Triangulation, sides_of

_BUBBLES = GEOMETRY_DEGREE - 1  # of an edge
_SMOOTHNESS = 1e-6  # its weight beside the walls' speeds; it only picks among the flows that meet them
_FLATTEST = 0.02  # of a straight triangle's area, below which a curved one counts as folded
_SAME_HEIGHT = 1e-6


class Morph:
    def __init__(self, mesh: Triangulation, tiers: Tiers) -> None:
        """Numbers the knots, and finds their `positions`, of shape (stations, knots)."""
        self._mesh = mesh
        self._tiers = tiers
        edges = {edge: number for number, edge in enumerate(mesh.edges)}
        if not edges.keys() >= mesh.stretches.keys():
            raise Unmeshable("its walls lie too close together")
        first_inner = len(mesh.vertices) + _BUBBLES * len(edges)
        self.kinds = []
        self.knots = []  # of each triangle
        for number, triangle in enumerate(mesh.triangles.tolist()):
            flips = tuple(np.greater(triangle, np.roll(triangle, -1)).tolist())
            self.kinds.append(kind := CellKind((GEOMETRY_DEGREE,) * 3, flips))
            inner, _ = kind.inner_counts
            of_sides = [self._bubbles(edges[side]) for side in sides_of(triangle)]
            self.knots.append(np.concatenate([triangle, *of_sides, first_inner + inner * number + np.arange(inner)]))
        self.count = int(self.knots[-1][-1]) + 1
        self.vertex_count = len(mesh.vertices)
        self.knots_of_edges = {edge: np.append(edge, self._bubbles(edges[edge])) for edge in mesh.stretches}
        self._stretches = [(self.knots_of_edges[edge], each) for edge, own in mesh.stretches.items() for each in own]
        self.at_middles = np.zeros((len(self.knots), self.count))  # the factors on the knots at each triangle's middle
        for row, kind, knots in zip(self.at_middles, self.kinds, self.knots, strict=True):
            row[knots] = functions(kind, np.full((2, 1), 1 / 3))[0][0, 0]
        self._find_bounds()
        self._jets = [functions(kind, rule(kind)[0])[0] for kind in self.kinds]
        self._stiffness = self._laplacian()
        self.positions = self._march()

    def _bubbles(self, edge: int) -> Array:
        return len(self._mesh.vertices) + _BUBBLES * edge + np.arange(_BUBBLES)

    def _find_bounds(self) -> None:
        """Marks the knots `on_rim`, and those `on_mirrors`, with a row for each mirror."""
        sector = self._mesh.sector
        self.on_rim = np.zeros(self.count, bool)
        self.on_mirrors = np.zeros((len(sector.mirrors), self.count), bool)
        for knots, stretch in self._stretches:
            if isinstance(stretch.guide, Sector):
                is_on = np.abs(sector.depths(stretch.points(sector.ring))).max(axis=1) < SNAP * sector.radius
                self.on_mirrors[np.ix_(is_on, knots)] = True
                self.on_rim[knots] |= not is_on.any()

    def _laplacian(self) -> sparse.csr_array:
        """∫ ∇f·∇g dA between the knots' functions, on the straight triangles."""
        blocks = []
        for triangle, kind, jets in zip(self._mesh.triangles, self.kinds, self._jets, strict=True):
            origin, first, second = self._mesh.vertices[triangle]
            area = cross(first - origin, second - origin)
            slopes = (jets[1] * (second - origin) - jets[2] * (first - origin)) / area  # turned by a right angle
            blocks.append(((slopes.conj().T * rule(kind)[1]) @ slopes).real * area)
        picks = sparse.eye_array(self.count, format="csr")[np.concatenate(self.knots)]
        return sparse.csr_array(picks.T @ sparse.block_diag(blocks) @ picks)

    def _march(self) -> Array:
        """The knots at all stations: from the reference height upwards, and then downwards."""
        stations = self._tiers.stations
        positions = np.zeros((len(stations), self.count), complex)
        start = int(np.abs(stations - self._mesh.walls[0].reference).argmin())
        straight = np.append(self._mesh.vertices, np.zeros(self.count - len(self._mesh.vertices)))
        curves = [(knots, stretch.fitted(stretch.guide.ring)) for knots, stretch in self._stretches]
        positions[start] = straight + self._bent(straight, curves)
        for way, tiers in ((1, self._tiers.real), (-1, self._tiers.real[::-1])):
            for tier in tiers:
                first, *later = range(len(stations))[tier.stations][::way]
                if way * (first - start) >= 0:
                    positions[later] = self._through(tier, way, positions[first], stations[[first, *later]])
        return positions

    def _through(self, tier: Tier, way: int, before: Array, heights: Array) -> list[Array]:
        """The knots at the later of a tier's stations. A wall that is still to come waits where it is."""
        walls = [
            (knots, stretch, stretch.guide)
            for knots, stretch in self._stretches
            if isinstance(stretch.guide, WallGuide)
        ]
        present = [
            (knots, stretch, wall) for knots, stretch, wall in walls if wall.ends[0] < tier.middle < wall.ends[1]
        ]
        waiting = [(knots, before[knots]) for knots, _, wall in walls if (way * (wall.ends - tier.middle)).min() > 0]
        curves = [[(knots, stretch.fitted(wall.ring_at(z))) for knots, stretch, wall in present] for z in heights]
        self._check_meeting([(knots, before[knots]) for knots, *_ in present] + curves[0])
        if all(np.array_equal(first, last) for (_, first), (_, last) in zip(curves[0], curves[-1], strict=True)):
            return [before] * len(curves[1:])
        found = []
        for own in curves[1:]:
            self._check_meeting(own)
            found.append(before + self._moved(before, waiting + own) + self._bent(before, waiting + own))
        return found

    def _check_meeting(self, curves: list[tuple[Array, Array]]) -> None:
        """Two walls that share a vertex must agree on where it is."""
        places = np.zeros(self.count, complex)
        for knots, values in curves:
            places[knots] = values
        limit = 5 * SNAP * self._mesh.sector.radius
        if any(np.abs(places[knots[:2]] - values[:2]).max() > limit for knots, values in curves):
            raise Unmeshable("two of its walls cross each other while they slope")

    def _changes(self, before: Array, curves: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        """The changes that those curves ask of the knots, the later ones prevailing; and which knots they hold."""
        changes = np.zeros(self.count, complex)
        is_held = self.on_rim.copy()
        for knots, values in curves:
            changes[knots] = values - before[knots]
            is_held[knots] = True
        return changes, is_held

    def _bent(self, before: Array, curves: list[tuple[Array, Array]]) -> Array:
        """The changes of all bubbles."""
        changes, is_held = self._changes(before, curves)
        changes[: len(self._mesh.vertices)] = 0
        is_held[: len(self._mesh.vertices)] = True
        free = np.flatnonzero(~is_held & ~self.on_mirrors.any(axis=0))
        rows = self._stiffness[free]
        solved = linalg.splu(sparse.csc_array(rows[:, free])).solve(to_xy(-(rows @ changes)))
        changes[free] = solved @ [1, 1j]
        return changes

    def _moved(self, before: Array, curves: list[tuple[Array, Array]]) -> Array:
        """The changes of all vertices. Those on a mirror slide along it."""
        count = len(self._mesh.vertices)
        changes, is_held = (each[:count] for each in self._changes(before, curves))
        weights = np.zeros((count, count))
        for own, ahead, behind in (np.roll(self._mesh.triangles, turn, axis=1).T for turn in range(3)):
            sides = before[ahead] - before[own], before[behind] - before[own]
            tangents = np.tan(np.abs(np.angle(sides[1] / sides[0])) / 2)
            for other, side in zip((ahead, behind), sides, strict=True):
                np.add.at(weights, (own, other), tangents / np.abs(side))
        matrix = np.diag(weights.sum(axis=1)) - weights
        parts = to_xy(changes).T.copy()
        for part, way in zip(parts, (-1, 1), strict=True):  # the mirror that holds x, and the one that holds y
            on_mirror = self.on_mirrors[np.equal(self._mesh.sector.mirrors, way), :count].any(axis=0)
            free = ~(is_held | on_mirror)
            part[free] = np.linalg.solve(matrix[np.ix_(free, free)], -matrix[np.ix_(free, ~free)] @ part[~free])
        return np.append(parts[0] + 1j * parts[1], np.zeros(self.count - count))

    def folded_triangles(self) -> Array:
        """Those that turn inside out somewhere, or nearly do."""
        found = []
        for triangle, knots, jets in zip(self._mesh.triangles, self.knots, self._jets, strict=True):
            corners = self.positions[:, triangle]
            straight = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            areas = cross(*(jets[1:] @ self.positions[:, knots].T))
            found.append(straight.min() <= 0 or (areas < _FLATTEST * straight).any())
        return np.flatnonzero(found)

    def flows(self, motions: Motions) -> Iterator[tuple[tuple[int, ...], Array]]:
        """For each sign that a motion may have in each mirror: the knots' velocities, (variables, stations, knots, 2).

        They give the walls their speeds in the least squares, and are otherwise as smooth as they can be.
        """
        mirrors = self._mesh.sector.mirrors
        all_signs = list(product((1, -1), repeat=len(mirrors)))
        velocities = np.zeros((len(all_signs), motions.count, *self.positions.shape, 2))
        smoothness = _SMOOTHNESS * sparse.kron(self._stiffness, sparse.eye_array(2))
        for station, height in enumerate(self._tiers.stations):
            present = [
                (knots, stretch)
                for knots, stretch in self._stretches
                if isinstance(wall := stretch.guide, WallGuide)
                and np.ptp([*wall.ends, height]) < np.ptp(wall.ends) + _SAME_HEIGHT
            ]
            if not present:
                continue
            reading, speeds = self._wall_speeds(station, present, motions)
            matrix = sparse.csr_array(reading.T @ reading + smoothness)
            for signs, own in zip(all_signs, velocities, strict=True):
                factors = [np.prod(np.power(signs, powers)) for powers in product((0, 1), repeat=len(mirrors))]
                right = reading.T @ np.tensordot(factors, speeds, 1) / len(factors)
                if np.abs(right).max() > 1e-9 * np.abs(speeds).max():
                    free = self._free_parts(signs)
                    solved = np.zeros(right.shape)
                    solved[free] = linalg.splu(sparse.csc_array(matrix[free][:, free])).solve(right[free])
                    own[:, station] = solved.T.reshape(motions.count, -1, 2)
        return zip(all_signs, velocities, strict=True)

    def _wall_speeds(
        self, station: int, stretches: list[tuple[Array, Leg]], motions: Motions
    ) -> tuple[sparse.csr_array, Array]:
        """The matrix from the knots' velocities to the outward speeds at points of those stretches.

        Also those speeds, there and at the points' images in the mirrors: (images, points, variables).
        """
        knots = np.array([each for each, _ in stretches])
        points, tangents = (self.positions[station, knots] @ table.T for table in ON_EDGE)
        ways = np.sign([stretch.end - stretch.start for _, stretch in stretches])
        normals = -1j * ways[:, None] * tangents / np.abs(tangents)
        entries = ON_EDGE[0, :, :, None] * to_xy(normals)[:, :, None]  # (stretches, shares, knots, x and y)
        rows, columns = np.broadcast_arrays(
            np.arange(points.size).reshape(*points.shape, 1, 1), 2 * knots[:, None, :, None] + np.arange(2)
        )
        reading = sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), (points.size, 2 * self.count))

        images = np.array([[points, normals]])
        for way in reversed(self._mesh.sector.mirrors):
            images = np.concatenate([images, way * images.conj()])
        speeds = np.empty((len(images), *points.shape, motions.count))
        for wall in self._mesh.walls:
            if (own := np.array([stretch.guide is wall for _, stretch in stretches])).any():
                found = motions.speeds(wall.volume, station, images[:, 0, own].ravel(), images[:, 1, own].ravel())
                speeds[:, own] = found.reshape(len(images), own.sum(), -1, motions.count)
        return reading, speeds.reshape(len(images), -1, motions.count)

    def _free_parts(self, signs: tuple[int, ...]) -> Array:
        """Of the knots' velocities. On a mirror an even flow runs along it, and an odd one across."""
        is_held = np.repeat(self.on_rim[:, None], 2, axis=1)
        for way, sign, is_on in zip(self._mesh.sector.mirrors, signs, self.on_mirrors, strict=True):
            is_held[is_on, int(way * sign == 1)] = True
        return np.flatnonzero(~is_held)
