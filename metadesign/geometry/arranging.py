"""From painted parts to a `Section`: strokes are split where they meet, and those between unlike regions are kept."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.pieces import Segment, cross, to_xy
from metadesign.geometry.sections import HOST, Edge, Region, Section, Stretch, polyline, windings
from metadesign.geometry.strokes import NO_ATOM, Part, Pose, Stroke, crossing, strokes_of

SAME_PLACE = 1e-7  # in 1/k: points that are closer than this are one vertex, and lie on what is as close
_SAG = 0.05  # of a chord's length: the most by which a curve strays from it


@dataclass(frozen=True)
class Canvas:
    """What the parts are painted on."""

    faces: tuple[float, ...]
    permittivities: tuple[complex, ...]  # of the layers
    window: tuple[float, float] | None = None  # one period along y, to which the parts are cut
    halved: bool = False  # whether edges are also split at y = 0


class _Met(NamedTuple):
    stroke: int
    t: float
    point: complex


def arrange(parts: list[Part], canvas: Canvas) -> Section:
    """Later parts cover earlier ones."""
    strokes = strokes_of(parts)
    strokes += _lines(strokes, canvas)
    vertices, stops = _stops(strokes, canvas)
    edges = _split(strokes, stops)
    lines = [polyline(strokes, edge.stretches[0], *vertices[[edge.start, edge.end]]) for edge in edges]
    regions: dict[Region, int] = {}
    painters: dict[int, set[int]] = defaultdict(set)
    kept = []
    for edge, sides in zip(edges, _sides(parts, strokes, edges, lines, canvas), strict=True):
        if sides[0][0] == sides[1][0]:
            continue
        left, right = (HOST if region is None else regions.setdefault(region, len(regions)) for region, _ in sides)
        for number, (_, part) in zip((left, right), sides, strict=True):
            painters[number].add(part)
        edge = edge._replace(left=left, right=right)
        kept.append(_reversed(edge) if left == HOST else edge)
    kept = _joined(kept, vertices, canvas)
    kept = _wrapped(kept, vertices, canvas.window) if canvas.window else kept
    return _without_spare_vertices(strokes, vertices, stops, kept, list(regions), painters)


def _lines(strokes: list[Stroke], canvas: Canvas) -> list[Stroke]:
    """The scene's own: the faces that the parts reach, the ends of the window, and the axis."""
    points = np.concatenate([stroke.trace(stroke.knots)[0] for stroke in strokes if stroke.bounds])
    margin = 0.01 * np.abs(points - points.mean()).max()
    left = points.real.min() - margin
    right = points.real.max() + margin
    low = points.imag.min() - margin
    high = points.imag.max() + margin
    lines = [Segment(complex(face, low), complex(face, high)) for face in canvas.faces if left < face < right]
    lines += [Segment(complex(left, y), complex(right, y)) for y in (*(canvas.window or ()), *[0.0] * canvas.halved)]
    return [Stroke(line, Pose(), None, False) for line in lines]


class _Chords:
    """The polylines of all strokes, as one list of chords."""

    def __init__(self, strokes: list[Stroke]) -> None:
        knots = [stroke.knots for stroke in strokes]
        points = [stroke.trace(t)[0] for stroke, t in zip(strokes, knots, strict=True)]
        self.strokes = np.repeat(np.arange(len(strokes)), [len(t) - 1 for t in knots])
        self.starts = np.concatenate([line[:-1] for line in points])
        self.steps = np.concatenate([np.diff(line) for line in points])
        self._first_t, self._step_t = (np.concatenate([part(t) for t in knots]) for part in (lambda t: t[:-1], np.diff))
        self.curved = np.array([not stroke.is_straight for stroke in strokes])[self.strokes]
        self.slack = 2 * SAME_PLACE + _SAG * np.abs(self.steps) * self.curved
        ends = to_xy(np.array([self.starts, self.starts + self.steps]))
        low = ends.min(axis=0) - self.slack[:, None]
        high = ends.max(axis=0) + self.slack[:, None]
        self.boxes = shapely.box(*low.T, *high.T)
        self.tree = shapely.STRtree(self.boxes)

    def parameters(self, chords: Array, shares: Array) -> list[float]:
        return (self._first_t[chords] + self._step_t[chords] * shares).tolist()


def _ends_on_strokes(strokes: list[Stroke], chords: _Chords, ends: Array) -> list[_Met]:
    """Where the end of one stroke lies on another, as at a T or where two walls overlap."""
    points, near = chords.tree.query(shapely.points(to_xy(ends)))
    places = (ends[points] - chords.starts[near]) / chords.steps[near]
    shares = np.clip(places.real, 0, 1)
    close = np.abs((places - shares) * chords.steps[near]) <= chords.slack[near]
    points = points[close]
    near = near[close]
    found = []
    for point, number, guess in zip(
        ends[points].tolist(), chords.strokes[near].tolist(), chords.parameters(near, shares[close]), strict=True
    ):
        t = strokes[number].nearest(point, guess)
        if 0 < t < 1 and abs(strokes[number].at(t)[0] - point) <= SAME_PLACE:
            found.append(_Met(number, t, point))
    return found


def _crossings(strokes: list[Stroke], chords: _Chords) -> list[_Met]:
    first, second = chords.tree.query(chords.boxes)
    wanted = second > first + (chords.strokes[first] == chords.strokes[second])
    first = first[wanted]
    second = second[wanted]
    apart = chords.starts[second] - chords.starts[first]
    determinants = cross(chords.steps[first], chords.steps[second])
    shares = np.array([cross(apart, chords.steps[second]), cross(apart, chords.steps[first])]) / (determinants + 1e-300)
    # A curve may cross just past the end of its chord. Two straight strokes that meet at an end were found before.
    margins = np.where(chords.curved[first] | chords.curved[second], 0.1, -1e-12)
    inside = np.all(np.abs(shares - 0.5) < 0.5 + margins, axis=0)
    first = first[inside]
    second = second[inside]
    shares = shares[:, inside]
    found = []
    guesses = chords.parameters(first, shares[0]), chords.parameters(second, shares[1])
    for one, other, t, s in zip(chords.strokes[first].tolist(), chords.strokes[second].tolist(), *guesses, strict=True):
        crossed = crossing(strokes[one], t, strokes[other], s)
        if crossed and min(crossed) > 0 and max(crossed) < 1:
            point = strokes[one].at(crossed[0])[0]
            if abs(point - strokes[other].at(crossed[1])[0]) <= SAME_PLACE:
                found += [_Met(one, crossed[0], point), _Met(other, crossed[1], point)]
    return found


def _stops(strokes: list[Stroke], canvas: Canvas) -> tuple[Array, list[list[tuple[float, int]]]]:
    """The vertices; and along each stroke, the parameters at which it passes them, with their numbers."""
    chords = _Chords(strokes)
    met = [_Met(number, t, stroke.at(t)[0]) for number, stroke in enumerate(strokes) for t in (0.0, 1.0)]
    met += _ends_on_strokes(
        strokes, chords, np.array([end.point for end in met if strokes[end.stroke].part is not None])
    )
    met += _crossings(strokes, chords)
    vertices = np.array([stop.point for stop in met])
    points = shapely.points(to_xy(vertices))
    numbers = np.arange(len(met))
    np.minimum.at(numbers, *shapely.STRtree(points).query(points, "dwithin", distance=2 * SAME_PLACE))
    numbers = numbers[numbers]
    for face in canvas.faces:
        vertices.real[np.abs(vertices.real - face) <= SAME_PLACE] = face
    stops: list[list[tuple[float, int]]] = [[] for _ in strokes]
    for (number, t, _), vertex in zip(met, numbers.tolist(), strict=True):
        # A curve may pass one vertex twice, but not at nearly the same parameter.
        if not any(known == vertex and abs(t - other) < 1e-3 for other, known in stops[number]):
            stops[number].append((t, vertex))
    return vertices, [sorted(along) for along in stops]


def _split(strokes: list[Stroke], stops: list[list[tuple[float, int]]]) -> list[Edge]:
    """Straight strokes between the same two vertices make one edge."""
    edges: dict[tuple, Edge] = {}
    for number, (stroke, along) in enumerate(zip(strokes, stops, strict=True)):
        for (t, start), (s, end) in zip(along, along[1:], strict=False):
            if start == end and stroke.is_straight:
                continue
            key = (min(start, end), max(start, end)) if stroke.is_straight else (number, t, s)
            edge = edges.get(key, Edge(start, end, (), HOST, HOST))
            stretch = Stretch(number, t, s) if edge.start == start else Stretch(number, s, t)
            edges[key] = edge._replace(stretches=(*edge.stretches, stretch))
    return list(edges.values())


def _sides(
    parts: list[Part], strokes: list[Stroke], edges: list[Edge], lines: list[Array], canvas: Canvas
) -> list[tuple[tuple[Region | None, int], ...]]:
    """For each edge: the region on its left and that on its right, each with the part that paints it."""
    middles = np.array([line[(len(line) - 1) // 2 :][:2] for line in lines])
    steps = middles[:, 1] - middles[:, 0]
    aside = np.outer(1j * steps / np.abs(steps), [SAME_PLACE, -SAME_PLACE]).ravel()
    points = np.repeat(middles.mean(axis=1), 2) + 0.01 * aside
    outlines: dict[int | None, list[Array]] = defaultdict(list)
    for edge, line in zip(edges, lines, strict=True):
        for number, start, end in edge.stretches:
            if strokes[number].bounds:
                outlines[strokes[number].part].append(line if end > start else line[::-1])
    layers = np.searchsorted(canvas.faces, points.real).tolist()
    low, high = canvas.window or (-np.inf, np.inf)
    visible = (points.imag > low) & (points.imag < high)
    sides: list[tuple[Region | None, int]] = [(None, -1)] * len(points)
    for number, part in enumerate(parts):
        covered = np.flatnonzero(visible & (windings(outlines[number], points) > 0))
        heights = part.pose.heights(points + 3 * aside)[covered]  # an edge may have snapped off its level
        for index, level in zip(covered, np.searchsorted(part.levels, heights), strict=True):
            if fill := part.fills[level]:
                is_host = fill.atom == NO_ATOM and fill.permittivity == canvas.permittivities[layers[index]]
                sides[index] = None if is_host else Region(fill.permittivity, fill.atom, layers[index]), number
    return list(zip(sides[::2], sides[1::2], strict=True))


def _reversed(edge: Edge) -> Edge:
    stretches = tuple(Stretch(number, end, start) for number, start, end in edge.stretches)
    return Edge(edge.end, edge.start, stretches, edge.right, edge.left)


def _joined(edges: list[Edge], vertices: Array, canvas: Canvas) -> list[Edge]:
    """Undoes the splits that were made by strokes which have turned out to be hidden."""
    touching: dict[int, list[Edge]] = defaultdict(list)
    for edge in edges:
        touching[edge.start].append(edge)
        touching[edge.end].append(edge)
    kept = dict.fromkeys(edges)
    for vertex in list(touching):
        point = vertices[vertex]
        pair = sorted(touching[vertex], key=lambda edge: edge.start == vertex)
        if len(pair) != 2 or point.real in canvas.faces or canvas.halved and abs(point.imag) < SAME_PLACE:
            continue
        before, after = pair
        if [(number, end) for number, _, end in before.stretches] != [stretch[:2] for stretch in after.stretches]:
            continue
        both = zip(before.stretches, after.stretches, strict=True)
        joined = before._replace(end=after.end, stretches=tuple(one._replace(end=other.end) for one, other in both))
        del kept[before], kept[after]
        kept[joined] = None
        for old, far in ((before, before.start), (after, after.end)):
            touching[far] = [joined if edge == old else edge for edge in touching[far]]
    return list(kept)


def _wrapped(edges: list[Edge], vertices: Array, window: tuple[float, float]) -> list[Edge]:
    """The walls at both ends of the window are the same ones. Those at its low end are kept."""
    low, high = (
        sorted(
            (edge for edge in edges if np.all(np.abs(vertices[[edge.start, edge.end]].imag - y) < SAME_PLACE)),
            key=lambda edge: vertices[edge.start].real + vertices[edge.end].real,
        )
        for y in window
    )
    walls = [wall._replace(right=twin.left, wraps=True) for wall, twin in zip(low, high, strict=True)]
    return [edge for edge in edges if edge not in low + high] + walls


def _without_spare_vertices(
    strokes: list[Stroke],
    vertices: Array,
    stops: list[list[tuple[float, int]]],
    edges: list[Edge],
    regions: list[Region],
    painters: dict[int, set[int]],
) -> Section:
    meetings: dict[int, set[tuple[int, float]]] = defaultdict(set)
    for edge in edges:
        for number, start, end in edge.stretches:
            meetings[edge.start].add((number, start))
            meetings[edge.end].add((number, end))
    for number, along in enumerate(stops):
        for t, vertex in along if strokes[number].part is None else ():
            if vertex in meetings:
                meetings[vertex].add((number, t))
    numbers = {vertex: index for index, vertex in enumerate(meetings)}
    edges = [edge._replace(start=numbers[edge.start], end=numbers[edge.end]) for edge in edges]
    made_of = [painters[region] for region in range(len(regions))]
    return Section(strokes, vertices[list(meetings)], list(map(sorted, meetings.values())), edges, regions, made_of)
