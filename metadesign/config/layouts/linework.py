"""The areas that a DXF layer's lines and fills mean. Points are rows (x, y) in nm.

A drawing may show one shape as a closed curve, as separate lines that meet end to end, as a filled area, or as a
fill with its boundary drawn again on top. Each function raises ValueError, with the cause, for what shows no shape.
"""

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.config.layouts.artwork import LEAST_SLACK, enclosed_area, place_of

# Lines that come this close are taken to meet: no shape is told from another by less.
_MEETING = LEAST_SLACK


def outlined_areas(curves: list[Array]) -> list[shapely.Geometry]:
    """The area within each outline, where an outline is a closed curve or a chain of open ones."""
    areas = []
    open_curves = []
    for curve in curves:
        if np.abs(curve[0] - curve[-1]).max() < _MEETING / 10:
            areas.append(enclosed_area(curve[:-1]))
        else:
            open_curves.append(curve)
    if open_curves:
        areas += _chained_areas(open_curves)
    return list(shapely.get_parts(areas)) if areas else []


def _chained_areas(curves: list[Array]) -> list[shapely.Geometry]:
    """The areas that open curves enclose together. Every curve must be a part of an outline."""
    ends = _met(np.vstack([curve[[0, -1]] for curve in curves])).reshape(-1, 2, 2)
    lines = [shapely.LineString([first, *curve[1:-1], last]) for curve, (first, last) in zip(curves, ends, strict=True)]
    network = shapely.union_all(lines, grid_size=1e-6)  # it splits the lines where they cross, and drops repeats
    faces, bridges, dangles, _ = shapely.polygonize_full([network])
    for loose in shapely.get_parts([dangles, bridges]):
        x, y = loose.coords[0]
        raise ValueError(f"the line at ({x:g}, {y:g}) nm is part of no closed outline; close it or remove it")
    areas = shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(faces)))
    # A face that shares all its sides with others, as the middle of a frame of four bars does, may be a hole or not.
    first, second = shapely.STRtree(areas).query(areas, predicate="touches")
    for face in np.unique(first):
        neighbours = shapely.union_all(areas[second[first == face]])
        if neighbours.covers(areas[face].boundary):
            raise ValueError(
                f"the lines round {place_of(areas[face])} do not say whether that area is filled; mark it with a HATCH"
            )
    return list(areas)


def _met(ends: Array) -> Array:
    """The ends of curves, with those that meet no other exactly moved onto the first such end nearby."""
    ends = np.round(ends, 6)
    _, which, counts = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    loose = np.flatnonzero(counts[which.ravel()] == 1)
    points = shapely.points(ends[loose])
    own, other = shapely.STRtree(points).query(points, predicate="dwithin", distance=_MEETING)
    first_met = np.arange(len(loose))
    np.minimum.at(first_met, own, other)
    ends[loose] = ends[loose[first_met]]
    return ends


def _distinct(areas: list[shapely.Geometry]) -> Array:
    """The numbers of the areas that do not repeat an earlier one."""
    boxes = shapely.bounds(areas)
    first, second = shapely.STRtree(areas).query(areas)
    alike = (first < second) & (np.abs(boxes[first] - boxes[second]).max(axis=1) < _MEETING)
    repeats = [
        later
        for earlier, later in zip(first[alike], second[alike], strict=True)
        if shapely.hausdorff_distance(areas[earlier], areas[later]) < _MEETING
    ]
    return np.setdiff1d(np.arange(len(areas)), repeats)


def with_holes(
    areas: list[shapely.Geometry], deepest: float = np.inf, is_polygon: Array | None = None
) -> list[shapely.Geometry]:
    """Makes each area that lies within another a hole in it, one within a hole an island, and so on.

    Areas within more than `deepest` others are left out. Layout tools fill each closed polyline, where CAD programs
    take the inner for a hole, so one area marked in `is_polygon` within another is refused.
    """
    if len(areas) < 2:
        return areas
    kept = _distinct(areas)
    shapes = np.array(areas, object)[kept]
    outer, inner = shapely.STRtree(shapes).query(shapes, predicate="contains_properly")
    if is_polygon is not None:
        for unclear in inner[is_polygon[kept][outer] & is_polygon[kept][inner]]:
            raise ValueError(
                f"the closed polyline at {place_of(shapes[unclear])} lies within another, and may be a hole or not; "
                "mark what is filled with a HATCH, or merge the two"
            )
    depths = np.bincount(inner, minlength=len(shapes))
    is_filled = (depths % 2 == 0) & (depths <= deepest)
    is_hole_in = is_filled[outer] & (depths[inner] == depths[outer] + 1) & (depths[inner] <= deepest)
    for parent in np.unique(outer[is_hole_in]):
        holes = shapes[inner[is_hole_in & (outer == parent)]]
        shapes[parent] = shapely.difference(shapes[parent], shapely.union_all(holes))
    return list(shapes[is_filled])


def off_the_boundaries(curves: list[Array], fills: list[shapely.Geometry]) -> list[Array]:
    """The curves that do not merely repeat the boundary of filled areas."""
    if not fills or not curves:
        return curves
    rings = shapely.get_rings(shapely.get_parts(fills))
    boundaries = shapely.STRtree(rings)
    kept = []
    for curve in curves:
        samples = shapely.points(np.vstack([curve, (curve[1:] + curve[:-1]) / 2]))
        on_boundary = boundaries.query(samples, predicate="dwithin", distance=_MEETING)[0]
        if len(np.unique(on_boundary)) < len(samples):
            kept.append(curve)
    return kept
