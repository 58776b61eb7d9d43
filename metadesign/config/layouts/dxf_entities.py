"""What each kind of DXF entity draws, as points in the units and frame of its block.

ezdxf's `path` would replace arcs and rational splines by cubic curves, which miss a circle by 0.03% of its radius.
So each curve is sampled from its own exact form.
"""

import math
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import shapely
from ezdxf.lldxf import const
from ezdxf.math import arc_angle_span_deg

from metadesign.arrays import Array
from metadesign.config.layouts.artwork import enclosed_area
from metadesign.geometry.pieces import dot, to_xy

# These annotate a drawing, and are no part of the structure.
ANNOTATIONS = {
    *("TEXT", "MTEXT", "ATTDEF", "ATTRIB", "ACAD_TABLE", "TOLERANCE", "LEADER", "MLEADER", "MULTILEADER"),
    *("DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION", "POINT", "XLINE", "RAY", "VIEWPORT"),
}
_MOST_POINTS = 2**18  # on one curve: enough for a circle of 0.2 m radius
_LONGEST_MITRE = 100.0  # in half widths: a wide line's corner stays pointed unless it is sharper than about 1°
_OVERLAP = 0.01  # of the chord error; the parts of a wide line overlap by this while they are joined, so no crack opens


class UnreadableEntity(Exception):
    """Its text says what the entity is, as in "a polyface mesh"."""


class Ink(Enum):
    """How the curves of a figure make an area."""

    LINE = "a line without width, which may be a part of an outline"
    POLYGON = "a closed line of straight pieces"
    FILL = "the boundaries of a filled area"


class Figure(NamedTuple):
    ink: Ink
    curves: list[Array]  # each of shape (points, 3); a closed one ends at its first point
    deepest_boundary: float = math.inf  # of a fill: boundaries that lie within more than this many others are ignored


def figures_of(entity: Any, error: float) -> list[Figure]:
    """The figures of an entity that is no INSERT or annotation, with chords within `error` of its curves."""
    match kind := entity.dxftype():
        case "LINE":
            return [Figure(Ink.LINE, [_points([entity.dxf.start, entity.dxf.end])])]
        case "ARC" | "CIRCLE":
            return [Figure(Ink.LINE, [_in_block(entity, _circular(entity, error))])]
        case "ELLIPSE":
            return [Figure(Ink.LINE, [_elliptic(entity.construction_tool(), error)])]
        case "SPLINE":
            return [Figure(Ink.LINE, [_spline(entity.construction_tool(), error)])]
        case "SOLID" | "TRACE" | "3DFACE":
            return [Figure(Ink.FILL, [_points(entity.wcs_vertices(close=True))])]
        case "HATCH" | "MPOLYGON":
            return [_hatch(entity, error)]
        case "LWPOLYLINE" | "POLYLINE":
            return _polyline(entity, error)
    raise UnreadableEntity(f"an entity of type {kind}")


def _points(vectors: Any) -> Array:
    return np.array([vector.xyz for vector in vectors]).reshape(-1, 3)


def _in_block(entity: Any, points: Array) -> Array:
    """Turns complex points of an entity's own plane (its OCS) into rows (x, y, z) of its block, about z = 0."""
    ocs = entity.ocs()
    return to_xy(points) @ _points([ocs.ux, ocs.uy]) if ocs.transform else np.pad(to_xy(points), ((0, 0), (0, 1)))


def _arc_steps(radius: float, sweep: float, error: float) -> int:
    """How many chords an arc needs. One that spans the angle δ strays from it by r δ² / 8."""
    steps = max(abs(sweep) * math.sqrt(abs(radius) / (8 * error)), 4)
    if not steps < _MOST_POINTS:
        raise UnreadableEntity("a curve that is too large to follow")
    return 4 * math.ceil(steps / 4)


def _arc(center: complex, radius: float, start: float, end: float, error: float) -> Array:
    """Complex points from the angle `start` counter-clockwise to `end`, in degrees."""
    sweep = math.radians(arc_angle_span_deg(start, end))
    angles = math.radians(start) + np.linspace(0, sweep, _arc_steps(radius, sweep, error) + 1)
    return center + abs(radius) * np.exp(1j * angles)


def _circular(entity: Any, error: float) -> Array:
    start, end = (entity.dxf.start_angle, entity.dxf.end_angle) if entity.dxftype() == "ARC" else (0, 360)
    return _arc(complex(*entity.dxf.center.vec2), entity.dxf.radius, start, end, error)


def _elliptic(ellipse: Any, error: float) -> Array:
    radius = max(ellipse.major_axis.magnitude, ellipse.minor_axis.magnitude)
    steps = _arc_steps(radius, ellipse.param_span, error)
    angles = ellipse.start_param + np.linspace(0, ellipse.param_span, steps + 1)
    return _points(ellipse.vertices(angles))


def _spline(spline: Any, error: float) -> Array:
    """Halves the steps between the knots until the middle of every chord is within `error` of the curve."""
    knots = np.unique(spline.knots()[spline.degree : spline.count + 1])  # a periodic spline has more, outside its range
    steps = 8
    while steps * len(knots) < _MOST_POINTS:
        spans = np.linspace(0, len(knots) - 1, steps * (len(knots) - 1) + 1)
        points = _points(spline.points(np.interp(spans, np.arange(len(knots)), knots)))
        chord_middles = (points[:-2:2] + points[2::2]) / 2
        if np.abs(points[1::2] - chord_middles).max() <= error:
            return points
        steps *= 2
    raise UnreadableEntity("a curve that is too large to follow")


def _piece(start: complex, end: complex, bulge: float, error: float, width: float = 0.0) -> tuple[Array, Array]:
    """Complex points along one piece of a polyline, and the unit tangents there.

    The bulge is tan(φ/4) for an arc that turns counter-clockwise by φ. The steps suit the arc's outer edge.
    """
    arc_height = abs(bulge * (end - start)) / 2
    if arc_height < error / 100:
        return np.array([start, end]), np.full(2, np.exp(1j * np.angle(end - start)))
    sweep = 4 * math.atan(bulge)
    center = start + (end - start) / (1 - np.exp(1j * sweep))
    steps = _arc_steps(abs(start - center) + width / 2, sweep, error)
    spokes = (start - center) * np.exp(1j * np.linspace(0, sweep, steps + 1))
    points = center + spokes
    points[[0, -1]] = start, end
    return points, 1j * np.sign(sweep) * spokes / np.abs(spokes)


def _corners(vertices: Array, is_closed: bool) -> Array:
    """The complex ends of a polyline's pieces, from its rows (x, y, bulge)."""
    corners = vertices[:, 0] + 1j * vertices[:, 1]
    return np.append(corners, corners[:1]) if is_closed else corners


def _bulged(vertices: Array, is_closed: bool, error: float) -> Array:
    """Complex points along a polyline with rows (x, y, bulge)."""
    corners = _corners(vertices, is_closed)
    if not vertices[:, 2].any():
        return corners
    pieces = zip(corners[:-1], corners[1:], vertices[:, 2], strict=False)
    starts = [_piece(start, end, bulge, error)[0][:-1] for start, end, bulge in pieces]
    return np.concatenate([*starts, corners[-1:]])


def _polyline(entity: Any, error: float) -> list[Figure]:
    """A line or an outline; or, if the polyline has a width, the area that it covers."""
    if entity.dxftype() == "LWPOLYLINE":
        rows = np.array(entity.lwpoints.values, float).reshape(-1, 5)
        vertices = rows[:, [0, 1, 4]]
        widths = np.full((len(rows), 2), entity.dxf.const_width) if entity.dxf.const_width else rows[:, 2:4]
    elif entity.is_poly_face_mesh or entity.is_polygon_mesh:
        raise UnreadableEntity("a polyface mesh" if entity.is_poly_face_mesh else "a polygon mesh")
    else:
        drawn = [vertex for vertex in entity.vertices if not vertex.dxf.flags & const.VTX_SPLINE_FRAME_CONTROL_POINT]
        if entity.is_3d_polyline:
            points = _points(vertex.dxf.location for vertex in drawn + drawn[: entity.is_closed])
            return [Figure(Ink.POLYGON if entity.is_closed else Ink.LINE, [points])] if drawn else []
        vertices = np.array([vertex.format("xyb") for vertex in drawn])
        widths = np.array([_widths_after(vertex, entity) for vertex in drawn])
    if len(vertices) < 2:
        return []
    widths = widths if entity.is_closed else widths[:-1]
    if widths.any():
        return [_wide_polyline(entity, vertices, widths, error)]
    points = _bulged(vertices, entity.is_closed, error)
    is_polygon = points[0] == points[-1] and not vertices[:, 2].any()
    return [Figure(Ink.POLYGON if is_polygon else Ink.LINE, [_in_block(entity, points)])]


def _widths_after(vertex: Any, polyline: Any) -> tuple[float, float]:
    """The widths at the two ends of the piece that starts at a POLYLINE's vertex."""
    start = vertex.dxf.get("start_width", polyline.dxf.default_start_width)
    end = vertex.dxf.get("end_width", polyline.dxf.default_end_width)
    return start, end


def _wide_polyline(entity: Any, vertices: Array, widths: Array, error: float) -> Figure:
    """The area that it covers: a strip along each piece, and a mitre at each corner. `widths` has a row for each piece.

    ezdxf's `TraceBuilder` leaves cracks at slight bends, and shapely's `buffer` cannot taper.
    """
    if not widths.any(axis=1).all():
        raise UnreadableEntity("a polyline that has a width in some parts and none in others")
    if not (np.isfinite(vertices).all() and np.isfinite(widths).all()):
        raise UnreadableEntity("a point that is not finite")
    corners = _corners(vertices, entity.is_closed)
    outlines = []
    arrivals = []  # of each piece: its last point, and the tangent and half width there
    departures = []  # its first tangent and half width
    for start, end, bulge, own_widths in zip(corners[:-1], corners[1:], vertices[:, 2], np.abs(widths), strict=False):
        if start == end:
            continue
        points, tangents = _piece(start, end, bulge, error, own_widths.max())
        halves = np.linspace(own_widths[0], own_widths[1], len(points)) / 2
        to_the_left = 1j * tangents * halves
        outlines.append(np.concatenate([points - to_the_left, (points + to_the_left)[::-1]]))
        arrivals.append((end, tangents[-1], halves[-1]))
        departures.append((tangents[0], halves[0]))
    following = departures[1:] + (departures[:1] if entity.is_closed else [])
    for (corner, before, half), (after, next_half) in zip(arrivals, following, strict=False):
        outlines.append(_mitre(corner, before, after, min(half, next_half)))

    # In units of the error, so that the rounding of coordinates is the same whatever the file's unit.
    parts = [enclosed_area(to_xy(outline / error)) for outline in outlines]
    area = shapely.union_all(shapely.buffer(parts, _OVERLAP, join_style="mitre", mitre_limit=_LONGEST_MITRE))
    area = area.buffer(-_OVERLAP, join_style="mitre", mitre_limit=_LONGEST_MITRE)
    rings = [shapely.get_coordinates(ring) @ [1, 1j] for ring in shapely.get_rings(shapely.get_parts(area))]
    return Figure(Ink.FILL, [_in_block(entity, error * ring) for ring in rings])


def _mitre(corner: complex, before: Array, after: Array, half_width: float) -> Array:
    """The complex outline that fills the outer side of a corner between these two unit tangents."""
    turn = np.angle(after / before)
    outwards = -1j * np.sign(turn) * half_width
    is_pointed = np.cos(turn / 2) > 1 / _LONGEST_MITRE
    tip = [(before + after) / (1 + dot(before, after))] if is_pointed else []
    return corner + outwards * np.array([0, before, *tip, after])


def _hatch(entity: Any, error: float) -> Figure:
    """The boundaries of a HATCH or MPOLYGON. Its style says how many nested islands count."""
    curves = []
    for boundary in entity.paths:
        if boundary.path_type_flags & const.BOUNDARY_PATH_TEXTBOX:  # it only keeps the pattern off an annotation
            continue
        if hasattr(boundary, "edges"):
            curves += [_hatch_edge(edge, error) for edge in boundary.edges]
        elif boundary.vertices:
            curves.append(_bulged(np.array(boundary.vertices), True, error))
    if not curves:
        raise UnreadableEntity(f"a {entity.dxftype()} with no boundary")
    if entity.dxftype() == "MPOLYGON":
        offset = complex(*tuple(entity.dxf.get("offset_vector", (0, 0)))[:2])
        return Figure(Ink.FILL, [_in_block(entity, curve + offset) for curve in curves])
    deepest = {const.HATCH_STYLE_OUTERMOST: 1, const.HATCH_STYLE_IGNORE: 0}.get(entity.dxf.hatch_style, math.inf)
    return Figure(Ink.FILL, [_in_block(entity, curve) for curve in curves], deepest)


def _hatch_edge(edge: Any, error: float) -> Array:
    """Complex points along one edge of a boundary, in either direction. ezdxf stores every arc counter-clockwise."""
    match edge.type.name:
        case "LINE":
            return np.array([complex(*edge.start), complex(*edge.end)])
        case "ARC":
            return _arc(complex(*edge.center), edge.radius, edge.start_angle, edge.end_angle, error)
        case "ELLIPSE":
            return _elliptic(edge.construction_tool(), error) @ [1, 1j, 0]
    return _spline(edge.construction_tool(), error) @ [1, 1j, 0]
