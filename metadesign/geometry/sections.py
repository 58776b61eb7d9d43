"""A section as a graph: vertices, the edges between them, and the region on each side of an edge.

Slices, shells, coats, nested atoms and shared walls all come out as this one thing (see `arranging`). A region has one
material and lies in one layer, so an atom that reaches through a face is two regions.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.pieces import cross
from metadesign.geometry.strokes import Part, Stroke, crossing, strokes_of
from metadesign.runtime.threads import slices

HOST = -1  # in place of a region, for all that is no atom or coat
_PAIRS_AT_ONCE = 2**20  # of a point and a chord; this bounds the memory of `windings`
_SLIP = 1e-3  # of the largest motion: strokes that part by more than this at a vertex no longer meet there


class MaterialRegion(NamedTuple):
    """An area of one material in one layer."""

    permittivity: complex
    atom: int
    layer: int


class Stretch(NamedTuple):
    """The part of a stroke between two of its parameters."""

    stroke: int
    start: float
    end: float


class Edge(NamedTuple):
    """A curve between two vertices, with a different region on each side."""

    start: int  # a vertex
    end: int
    stretches: tuple[Stretch, ...]  # of all the strokes that run along it; the first gives its shape
    left: int  # a region
    right: int  # a region, or HOST
    wraps: bool = False  # it lies at the low end of a period, and its right side is in the cell below


@dataclass(frozen=True, eq=False)
class Section:
    """The planar graph of one body."""

    strokes: list[Stroke]  # the parts' own, and then the scene's lines
    vertices: Array
    meetings: list[list[tuple[int, float]]]  # for each vertex: the strokes that make it, with their parameters there
    edges: list[Edge]
    regions: list[MaterialRegion]
    painters: list[set[int]]  # for each region: the parts that it is made of

    @cached_property
    def ends(self) -> Array:
        """The two vertices of each edge; shape (edges, 2)."""
        return np.array([(edge.start, edge.end) for edge in self.edges])

    @cached_property
    def curved(self) -> Array:
        """Which edges are not straight."""
        return np.array([not self.shape_of(edge).is_straight for edge in self.edges])

    def shape_of(self, edge: Edge) -> Stroke:
        """The stroke that gives an edge its shape."""
        return self.strokes[edge.stretches[0].stroke]

    def layers_of(self, edge: Edge) -> set[int]:
        """The layers of the regions on an edge's two sides."""
        return {self.regions[region].layer for region in (edge.left, edge.right) if region != HOST}

    def trace(self, edges: Array, shares: Array) -> Array:
        """Position, velocity and acceleration at `shares` (edges, points) of the way along those edges."""
        starts, ends = self.vertices[self.ends[edges]].T[:, :, None]
        traced = np.zeros((3, *shares.shape), complex)
        traced[0] = starts + (ends - starts) * shares
        traced[1] = ends - starts
        for edge in np.unique(edges[self.curved[edges]]).tolist():
            rows = edges == edge
            stroke, start, end = self.edges[edge].stretches[0]
            by_parameter = self.strokes[stroke].trace(start + (end - start) * shares[rows].ravel())
            by_share = by_parameter * (end - start) ** np.arange(3)[:, None]
            traced[:, rows] = by_share.reshape(3, -1, shares.shape[1])
        return traced

    @cached_property
    def polylines(self) -> list[Array]:
        """For each edge, the points of a polyline that follows it."""
        return [polyline(self.strokes, edge.stretches[0], *self.vertices[list(edge[:2])]) for edge in self.edges]

    @cached_property
    def incident(self) -> list[list[tuple[int, int]]]:
        """For each vertex: its edges, each with 0 if it starts there and 1 if it ends."""
        incident: list[list[tuple[int, int]]] = [[] for _ in self.vertices]
        for number, edge in enumerate(self.edges):
            incident[edge.start].append((number, 0))
            incident[edge.end].append((number, 1))
        return incident

    def leaving(self, share: float) -> Array:
        """The direction in which each edge leads away from its start and its end, that share of the way along it."""
        shares = np.tile([share, 1 - share], (len(self.edges), 1))
        _, velocities, _ = self.trace(np.arange(len(self.edges)), shares)
        return velocities * [1, -1]

    @cached_property
    def _rays(self) -> Array:
        """The angle at which each edge leaves its two vertices; shape (edges, 2)."""
        return np.angle(self.leaving(1e-4))  # not quite at the vertex, so that the two sides of a cusp differ

    def wedges(
        self, vertex: int, faces: tuple[float, ...], permittivities: tuple[complex, ...]
    ) -> tuple[tuple[float, complex], ...]:
        """The angle and the permittivity of each wedge of material round a vertex, counter-clockwise.

        The angles are rounded, so that like corners compare equal. `permittivities` are those of the host's layers.
        """
        x = self.vertices[vertex].real
        rays = {np.pi / 2: HOST, -np.pi / 2: HOST} if x in faces else {}  # with the region that follows each
        for number, side in self.incident[vertex]:
            rays[float(self._rays[number, side])] = self.edges[number].right if side else self.edges[number].left
        angles = sorted(rays)
        wedges = []
        widths = np.diff([*angles, angles[0] + 2 * np.pi]).tolist()
        for angle, width in zip(angles, widths, strict=True):
            opens_upwards = np.cos(angle + width / 2) > 0
            layer = np.searchsorted(faces, x, "right" if opens_upwards else "left")
            region = rays[angle]
            permittivity = permittivities[layer] if region == HOST else self.regions[region].permittivity
            wedges.append((round(width, 2), permittivity))
        return tuple(wedges)

    def border(self, layer: int, period: float) -> list[Array]:
        """Polylines that run counter-clockwise round all of its regions in one layer."""
        lines = []
        for edge, line in zip(self.edges, self.polylines, strict=True):
            left, right = (side != HOST and self.regions[side].layer == layer for side in (edge.left, edge.right))
            if left and (edge.wraps or not right):
                lines.append(line)
            if right and (edge.wraps or not left):
                lines.append(line[::-1] + 1j * period * edge.wraps)
        return lines

    def strokes_for(self, parts: list[Part]) -> list[Stroke] | None:
        """The strokes that replace its own when its parts have moved; None if they have other kinds of pieces."""
        strokes = strokes_of(parts) + [stroke for stroke in self.strokes if stroke.part is None]
        alike = [type(stroke.piece) for stroke in strokes] == [type(stroke.piece) for stroke in self.strokes]
        return strokes if alike else None

    def moved(self, strokes: list[Stroke]) -> "Section | None":
        """The same graph on strokes that have moved; None if that opens a contact, or makes a new edge."""
        motion = max(
            abs(new.at(t)[0] - old.at(t)[0])
            for old, new in zip(self.strokes, strokes, strict=True)
            if old.bounds
            for t in (0.0, 0.4)  # an end, and a point that no symmetry holds still
        )
        vertices = []
        parameters = {}
        for vertex, meeting in zip(self.vertices.tolist(), self.meetings, strict=True):
            point = self._followed(vertex, meeting, strokes)
            for number, t in meeting:
                old = self.strokes[number]
                new = strokes[number]
                parameters[number, t] = moved_t = t if _is_end(old, t) else new.nearest(point, t)
                old_position, old_velocity = old.at(t)
                new_position, _ = new.at(moved_t)
                slip = abs((point - new_position) - (vertex - old_position))
                if slip > _SLIP * motion + 1e-13:
                    return None
                is_face = old.part is None and not old_velocity.real
                if is_face:  # what lies in a face must stay exactly there
                    point = complex(vertex.real, point.imag)
            vertices.append(point)

        def followed(stretch: Stretch) -> Stretch:
            number, start, end = stretch
            return Stretch(number, parameters[number, start], parameters[number, end])

        edges = [edge._replace(stretches=tuple(map(followed, edge.stretches))) for edge in self.edges]
        meetings = [[(number, parameters[number, t]) for number, t in meeting] for meeting in self.meetings]
        return replace(self, strokes=strokes, vertices=np.array(vertices), meetings=meetings, edges=edges)

    def _followed(self, vertex: complex, meeting: list[tuple[int, float]], strokes: list[Stroke]) -> complex:
        """Where a vertex lies on moved strokes. It goes with the end of a stroke, or else with the crossing of two."""
        (first, t), *others = sorted(meeting, key=lambda met: not _is_end(self.strokes[met[0]], met[1]))
        before = self.strokes[first].at(t)[0]
        if not _is_end(self.strokes[first], t):
            crossings = (crossing(strokes[first], t, strokes[other], s) for other, s in others)
            t = next(filter(None, crossings), (t, t))[0]
        return vertex + (strokes[first].at(t)[0] - before)

    def displacements(self, strokes: list[Stroke], region: int, edge: int, shares: Array) -> Array:
        """How far the region's own outline moves at shares of an edge, even where it leaves its neighbour behind."""
        stretches = self.edges[edge].stretches
        own = (stretch for stretch in stretches if self.strokes[stretch.stroke].part in self.painters[region])
        number, start, end = next(own, stretches[0])
        t = start + (end - start) * shares
        return strokes[number].trace(t)[0] - self.strokes[number].trace(t)[0]


def _is_end(stroke: Stroke, t: float) -> bool:
    """Whether that parameter is an end of a piece of outline. The ends of lines that only cut mean nothing."""
    return stroke.bounds and t in (0.0, 1.0)


def polyline(strokes: list[Stroke], stretch: Stretch, first: complex, last: complex) -> Array:
    """The points of a polyline along a stretch, from the vertex `first` to the vertex `last`."""
    number, start, end = stretch
    if strokes[number].is_straight:
        return np.array([first, last])
    chords = 3 + int(len(strokes[number].knots) * abs(end - start))
    inner, _, _ = strokes[number].trace(np.linspace(start, end, chords + 1)[1:-1])
    return np.concatenate([[first], inner, [last]])


def windings(lines: list[Array], points: Array) -> Array:
    """How often the polylines go round each point, counted where they cross the ray from it towards +x."""
    starts = np.concatenate([line[:-1] for line in lines])
    ends = np.concatenate([line[1:] for line in lines])
    counts = np.empty(len(points), int)
    for rows in slices(len(points), max(1, _PAIRS_AT_ONCE // len(starts))):
        here = points[rows, None]
        rising = (ends.imag > here.imag).astype(int) - (starts.imag > here.imag)
        crosses_ray = rising * cross(ends - starts, here - starts) > 0
        counts[rows] = np.sum(rising * crosses_ray, axis=1)
    return counts
