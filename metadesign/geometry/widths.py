"""The narrowest width of an atom, as a function of its scales.

A *neck* is a pair of parallel lines that hold part of the shape: its caliper width in some direction, or an arm
between facing sides. With unit normal n and width d, scaling makes the width 1/√(a/scale_x² + b/scale_y²), where
(a, b) = (n_x², n_y²)/d².
"""

from functools import lru_cache

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout
from metadesign.geometry.pieces import cross, dot
from metadesign.geometry.shapes import Shape

_FACING = np.cos(np.radians(25))  # sides further from parallel form a wedge, not an arm


@lru_cache(maxsize=256)
def necks(shape: Shape) -> Array:
    """The rows (a, b) that are the narrowest for some scales."""
    if shape.ridge:  # a mask sets its widths, and a film its thickness
        return np.array([[0, min(shape.ridge.linewidth, shape.ridge.top_width or np.inf) ** -2.0]])
    if shape.is_profile:
        return np.array([[0, np.ptp(shape.polygon.imag) ** -2.0]])
    edges = np.roll(shape.polygon, -1) - shape.polygon
    normals = -1j * edges / np.abs(edges)
    directions = np.concatenate([[1, 1j], normals])
    fine = shape.vertices(1e-7 * shape.size)
    widths = np.array([np.ptp(dot(direction, fine)) for direction in directions])
    if not np.all(cross(edges, np.roll(edges, -1)) >= -1e-12 * shape.size**2):
        arm_normals, arm_widths = _arms(shape.polygon, edges, normals)
        directions = np.append(directions, arm_normals)
        widths = np.append(widths, arm_widths)
    rows = np.column_stack([directions.real, directions.imag]) ** 2 / widths[:, None] ** 2
    size = rows.max(axis=0)
    hull = shapely.convex_hull(shapely.multipoints(np.vstack([rows / size, [[0, 0], [1, 0], [0, 1]]])))
    corners = shapely.get_coordinates(shapely.simplify(hull, 1e-6))[:-1] * size
    return corners[corners.any(axis=1)]


def _arms(polygon: Array, edges: Array, normals: Array) -> tuple[Array, Array]:
    """Rays go inwards from the edges; an arm is where one meets a side that faces it."""
    found = []
    for start, edge, normal in zip(polygon, edges, normals, strict=True):
        offsets = polygon - (start + edge * np.array([[0.02], [0.5], [0.98]]))
        with np.errstate(divide="ignore", invalid="ignore"):
            depths = cross(offsets, edges) / cross(-normal, edges)
            along = cross(offsets, -normal) / cross(-normal, edges)
        depths = np.where((along >= 0) & (along <= 1) & (dot(normal, normals) < 0) & (depths > 0), depths, np.inf)
        facing = -dot(normal, normals[depths.argmin(axis=1)]) > _FACING
        found += [(normal, depth) for depth in depths.min(axis=1)[facing]]
    return np.array([normal for normal, _ in found], complex), np.array([depth for _, depth in found])


def neck_widths(layout: Layout) -> tuple[Array, Array, Array]:
    """For every neck of every atom: the atom, the width, and its derivatives by the two scales."""
    parts = []
    for group in np.unique(layout.groups):
        atoms = np.flatnonzero(layout.groups == group)
        rows = necks(layout.shapes[group])
        scales = layout.parameters[atoms, None, SCALE_X : SCALE_Y + 1]
        widths = np.sum(rows / scales**2, axis=-1) ** -0.5
        slopes = rows * (widths[..., None] / scales) ** 3
        parts.append((np.repeat(atoms, len(rows)), widths.ravel(), slopes.reshape(-1, 2)))
    owners, all_widths, all_slopes = map(np.concatenate, zip(*parts, strict=True))
    return owners, all_widths, all_slopes


def narrowest_widths(layout: Layout) -> Array:
    atoms, widths, _ = neck_widths(layout)
    least = np.full(len(layout), np.inf)
    np.minimum.at(least, atoms, widths)
    return least
