"""From painted parts to a `Section`, by the arrangement of their strokes.

The strokes are split wherever they meet. Each piece is then asked what is painted on its two sides, and becomes an edge
of the section if these differ.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.intersections import SAME_PLACE, Stops, find_vertices
from metadesign.geometry.pieces import Segment
from metadesign.geometry.sections import HOST, Edge, MaterialRegion, Section, Stretch, polyline, windings
from metadesign.geometry.strokes import NO_ATOM, Part, Pose, Stroke, strokes_of

__all__ = ["SAME_PLACE", "Canvas", "arrange"]


@dataclass(frozen=True)
class Canvas:
    """What the parts are painted on."""

    faces: tuple[float, ...]
    permittivities: tuple[complex, ...]  # of the layers
    window: tuple[float, float] | None = None  # one period along y, to which the parts are cut
    halved: bool = False  # whether edges are also split at y = 0


class _Side(NamedTuple):
    """What lies on one side of an edge."""

    region: MaterialRegion | None  # None for the host
    part: int  # the last that is painted there, or -1


def arrange(parts: list[Part], canvas: Canvas) -> Section:
    """The section that is left when the parts are painted in turn, so that later ones cover earlier ones."""
    strokes = strokes_of(parts)
    strokes += _scene_lines(strokes, canvas)
    vertices, stops = find_vertices(strokes, canvas.faces)
    edges = _split(strokes, stops)
    lines = [polyline(strokes, edge.stretches[0], *vertices[[edge.start, edge.end]]) for edge in edges]
    regions: dict[MaterialRegion, int] = {}
    painters: dict[int, set[int]] = defaultdict(set)

    def region_number(side: _Side) -> int:
        number = HOST if side.region is None else regions.setdefault(side.region, len(regions))
        painters[number].add(side.part)
        return number

    kept = []
    for edge, (left, right) in zip(edges, _sides(parts, strokes, edges, lines, canvas), strict=True):
        if left.region != right.region:
            edge = edge._replace(left=region_number(left), right=region_number(right))
            kept.append(_reversed(edge) if edge.left == HOST else edge)
    kept = _joined(kept, vertices, canvas)
    if canvas.window:
        kept = _wrapped(kept, vertices, canvas.window)
    return _without_spare_vertices(strokes, vertices, stops, kept, list(regions), painters)


def _scene_lines(strokes: list[Stroke], canvas: Canvas) -> list[Stroke]:
    """The scene's own strokes: the faces that the parts reach, the ends of the window, and the axis."""
    points = np.concatenate([stroke.trace(stroke.knots)[0] for stroke in strokes if stroke.bounds])
    margin = 0.01 * np.abs(points - points.mean()).max()  # a curve bulges past its polyline
    left = points.real.min() - margin
    right = points.real.max() + margin
    low = points.imag.min() - margin
    high = points.imag.max() + margin
    lines = [Segment(complex(face, low), complex(face, high)) for face in canvas.faces if left < face < right]
    cuts = [*(canvas.window or ()), *([0.0] if canvas.halved else [])]
    lines += [Segment(complex(left, y), complex(right, y)) for y in cuts]
    return [Stroke(line, Pose(), None, False) for line in lines]


def _split(strokes: list[Stroke], stops: Stops) -> list[Edge]:
    """Cuts each stroke into edges at its vertices. Straight strokes between the same two vertices make one edge."""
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
) -> list[tuple[_Side, _Side]]:
    """For each edge, what lies on its left and on its right. `lines` holds the edges' polylines.

    Each side is tested at a point just beside the polyline's middle chord. The parts' outlines are made of the same
    polylines, so the test is exact however far these stray from the curves.
    """
    middle_chords = np.array([line[(len(line) - 1) // 2 :][:2] for line in lines])
    steps = middle_chords[:, 1] - middle_chords[:, 0]
    aside = np.outer(1j * steps / np.abs(steps), [SAME_PLACE, -SAME_PLACE]).ravel()
    points = np.repeat(middle_chords.mean(axis=1), 2) + 0.01 * aside  # far nearer than any other edge can be

    outlines: dict[int | None, list[Array]] = defaultdict(list)
    for edge, line in zip(edges, lines, strict=True):
        for number, start, end in edge.stretches:
            if strokes[number].bounds:
                outlines[strokes[number].part].append(line if end > start else line[::-1])

    layers = np.searchsorted(canvas.faces, points.real).tolist()
    low, high = canvas.window or (-np.inf, np.inf)
    visible = (points.imag > low) & (points.imag < high)
    sides = [_Side(None, -1)] * len(points)
    for number, part in enumerate(parts):
        covered = np.flatnonzero(visible & (windings(outlines[number], points) > 0))
        heights = part.pose.heights(points + 3 * aside)[covered]  # an edge may have snapped off its level
        for index, level in zip(covered, np.searchsorted(part.levels, heights), strict=True):
            if fill := part.fills[level]:
                is_host = fill.atom == NO_ATOM and fill.permittivity == canvas.permittivities[layers[index]]
                region = None if is_host else MaterialRegion(fill.permittivity, fill.atom, layers[index])
                sides[index] = _Side(region, number)
    return list(zip(sides[::2], sides[1::2], strict=True))


def _reversed(edge: Edge) -> Edge:
    stretches = tuple(Stretch(number, end, start) for number, start, end in edge.stretches)
    return Edge(edge.end, edge.start, stretches, edge.right, edge.left)


def _continues(before: Edge, after: Edge) -> bool:
    """Whether one edge goes on from where another ends, along the very same strokes."""
    ends = [(stretch.stroke, stretch.end) for stretch in before.stretches]
    starts = [(stretch.stroke, stretch.start) for stretch in after.stretches]
    return ends == starts


def _joined(edges: list[Edge], vertices: Array, canvas: Canvas) -> list[Edge]:
    """Undoes the splits that were made by strokes which have turned out to be hidden."""
    touching: dict[int, list[Edge]] = defaultdict(list)
    for edge in edges:
        touching[edge.start].append(edge)
        touching[edge.end].append(edge)
    kept = dict.fromkeys(edges)
    for vertex in list(touching):
        point = vertices[vertex]
        must_stay = point.real in canvas.faces or canvas.halved and abs(point.imag) < SAME_PLACE
        if len(touching[vertex]) != 2 or must_stay:
            continue
        before, after = sorted(touching[vertex], key=lambda edge: edge.start == vertex)
        if not _continues(before, after):
            continue
        both = zip(before.stretches, after.stretches, strict=True)
        joined = before._replace(end=after.end, stretches=tuple(one._replace(end=other.end) for one, other in both))
        del kept[before], kept[after]
        kept[joined] = None
        for old, far in ((before, before.start), (after, after.end)):
            touching[far] = [joined if edge == old else edge for edge in touching[far]]
    return list(kept)


def _wrapped(edges: list[Edge], vertices: Array, window: tuple[float, float]) -> list[Edge]:
    """Merges the walls at the two ends of a period, which are the same ones. Those at its low end are kept."""

    def walls_at(y: float) -> list[Edge]:
        on_line = np.abs(vertices.imag - y) < SAME_PLACE
        walls = [edge for edge in edges if on_line[edge.start] and on_line[edge.end]]
        return sorted(walls, key=lambda edge: vertices[edge.start].real + vertices[edge.end].real)

    low, high = map(walls_at, window)
    merged = [wall._replace(right=twin.left, wraps=True) for wall, twin in zip(low, high, strict=True)]
    return [edge for edge in edges if edge not in low + high] + merged


def _without_spare_vertices(
    strokes: list[Stroke],
    vertices: Array,
    stops: Stops,
    edges: list[Edge],
    regions: list[MaterialRegion],
    painters: dict[int, set[int]],
) -> Section:
    """The section of these edges, with only the vertices that they use, numbered anew."""
    meetings: dict[int, set[tuple[int, float]]] = defaultdict(set)
    for edge in edges:
        for number, start, end in edge.stretches:
            meetings[edge.start].add((number, start))
            meetings[edge.end].add((number, end))
    # A line of the scene holds the vertices on it in place, even where no edge runs along it.
    for number, along in enumerate(stops):
        for t, vertex in along if strokes[number].part is None else ():
            if vertex in meetings:
                meetings[vertex].add((number, t))
    numbers = {vertex: index for index, vertex in enumerate(meetings)}
    edges = [edge._replace(start=numbers[edge.start], end=numbers[edge.end]) for edge in edges]
    made_of = [painters[region] for region in range(len(regions))]
    return Section(strokes, vertices[list(meetings)], list(map(sorted, meetings.values())), edges, regions, made_of)
