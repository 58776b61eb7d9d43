"""Cuts a body's coarse triangles into cells that shrink towards its corners, and then towards its walls.

The cuts are straight in a triangle's own coordinates, so the cells bend and move with it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.solvers.pillars.body.guides import WallGuide
from metadesign.solvers.pillars.body.resolution import PatchSizes
from metadesign.solvers.pillars.body.shape_functions import TRIANGLE
from metadesign.solvers.pillars.body.triangles import Edge, Triangulation, sides_of
from metadesign.solvers.pillars.grading import GRADING


class MeshCell(NamedTuple):
    """A triangle or a quadrilateral, counter-clockwise."""

    parent: int  # the coarse triangle that it lies in
    vertices: list[int]
    corners: Array  # in the parent's coordinates; shape (vertices, 2)

    def part(self, numbers: list[int]) -> "MeshCell":
        return MeshCell(self.parent, [self.vertices[number] for number in numbers], self.corners[numbers])


class GradedCells:
    """`coarse_edges` has the edge of the triangulation that each of their sides lies on, for those on a guide."""

    def __init__(self, mesh: Triangulation, resolution: PatchSizes) -> None:
        self._mesh = mesh
        self._resolution = resolution
        self.cells = [MeshCell(number, triangle, TRIANGLE) for number, triangle in enumerate(mesh.triangles.tolist())]
        self.places = list(mesh.vertices)  # roughly, as if no edge were curved
        self.coarse_edges = {edge: edge for edge in mesh.stretches}
        corners = set(np.flatnonzero(mesh.are_corners).tolist())
        # A cut may leave a new long side, and so on without end, so the steps are counted.
        for _ in range(resolution.steps(mesh.longest / GRADING)):
            self._cut_towards(corners, self._lengths)
        for _ in range(resolution.steps(mesh.longest)):
            self._cut_towards(self._on_walls(), self._depths)

    def _on_walls(self) -> set[int]:
        stretches = self._mesh.stretches
        walls = {edge for edge, own in stretches.items() if any(isinstance(each.guide, WallGuide) for each in own)}
        return {vertex for side, edge in self.coarse_edges.items() if edge in walls for vertex in side}

    def _lengths(self, near: Array, far: Array) -> Array:
        """A corner's edge is as long as the atom is high, so it gets one more step of the grading than a level does."""
        return np.abs(far - near) / GRADING

    def _depths(self, near: Array, far: Array) -> Array:
        """How far the far end of a side lies from the walls. A cut on it moves that end as much nearer."""
        return np.minimum(self._mesh.depths(far), np.abs(far - near))

    def _cut_towards(self, marked: set[int], depths: Callable[[Array, Array], Array]) -> None:
        """One step of the grading: it cuts the long sides that have one marked end."""

        def shares_of(sides: set[Edge]) -> dict[Edge, float]:
            """Of the way from each side's first vertex, for those that are cut."""
            leaving = sorted(side for side in sides if (side[0] in marked) != (side[1] in marked))
            ends = np.array([side if side[0] in marked else side[::-1] for side in leaving], int).reshape(-1, 2)
            found = {}
            for side, depth in zip(leaving, depths(*np.array(self.places)[ends.T]).tolist(), strict=True):
                if self._resolution.steps(depth):
                    share = self._resolution.first_cut(depth)
                    found[side] = share if side[0] in marked else 1 - share
            return found

        shares = shares_of({side for cell in self.cells for side in sides_of(cell.vertices)})
        self.cells = [part for cell in self.cells for part in self._cuttable(cell, shares)]
        shares = shares_of({side for cell in self.cells for side in sides_of(cell.vertices)})
        new_vertices = {}
        for (first, second), share in shares.items():
            new_vertices[first, second] = new = len(self.places)
            self.places.append(self.places[first] + share * (self.places[second] - self.places[first]))
            if coarse := self.coarse_edges.pop((first, second), None):
                self.coarse_edges[first, new] = self.coarse_edges[second, new] = coarse
        self.cells = [part for cell in self.cells for part in _cut(cell, shares, new_vertices)]

    def _cuttable(self, cell: MeshCell, shares: dict[Edge, float]) -> list[MeshCell]:
        """A quadrilateral that is cut other than from side to opposite side first becomes two triangles."""
        is_cut = [side in shares for side in sides_of(cell.vertices)]
        if len(is_cut) == 3 or is_cut[:2] == is_cut[2:] and not all(is_cut):
            return [cell]
        first, second, third, fourth = (self.places[vertex] for vertex in cell.vertices)
        if abs(third - first) <= abs(fourth - second):
            return [cell.part([0, 1, 2]), cell.part([0, 2, 3])]
        return [cell.part([0, 1, 3]), cell.part([1, 2, 3])]


def _cut(cell: MeshCell, shares: dict[Edge, float], new_vertices: dict[Edge, int]) -> list[MeshCell]:
    """Its parts. It has no cut side, or one, or two."""
    vertices = []
    corners = []
    cuts = []
    for number, side in enumerate(sides_of(cell.vertices)):
        vertices.append(cell.vertices[number])
        corners.append(start := cell.corners[number])
        if side in shares:
            share = shares[side] if side[0] == cell.vertices[number] else 1 - shares[side]
            cuts.append(len(vertices))
            vertices.append(new_vertices[side])
            corners.append(start + share * (cell.corners[(number + 1) % len(cell.vertices)] - start))
    if not cuts:
        return [cell]
    whole = MeshCell(cell.parent, vertices, np.array(corners))
    first, second = sorted(cuts if len(cuts) == 2 else [cuts[0], (cuts[0] + 2) % 4])
    numbers = list(range(len(vertices)))
    return [whole.part(numbers[first : second + 1]), whole.part(numbers[second:] + numbers[: first + 1])]
