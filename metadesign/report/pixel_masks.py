"""The polygons that a mask holds for a freeform pattern. Lengths are nm."""

from collections.abc import Iterator

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.errors import InputError
from metadesign.geometry.pixels import Pixels
from metadesign.report.tiling import GRID

_LEAST_STEPS = 2  # of the grid, across a pixel. With fewer, rounding could move a wall past the pixel's centre.


def mask_polygons(pixels: Pixels) -> list[Array]:
    """The solid pixels, merged into polygons with no holes; each of shape (points, 2), on the mask's grid."""
    if not pixels.is_binary:
        raise InputError(
            "the pattern still has grey pixels, which no mask can make; let `optimize` finish, with --resume"
        )
    if pixels.sizes.min() < _LEAST_STEPS * GRID:
        raise InputError(f"a pixel is only {pixels.sizes.min():.3g} nm across, too little for a grid of {GRID} nm")
    half = np.divide(pixels.periods, 2)
    # The cell's own edge is rounded outwards, or a hairline might open between two periods of an array.
    rim = np.ceil(np.round(half / GRID, 6))
    polygons = []
    for piece in _without_holes(pixels.area):
        vertices = shapely.get_coordinates(shapely.simplify(piece, 0))[:-1]
        is_on_rim = np.abs(vertices) > half - pixels.sizes / 2
        polygons.append(GRID * np.where(is_on_rim, np.sign(vertices) * rim, np.round(vertices / GRID)))
    return polygons


def _without_holes(area: shapely.Geometry) -> Iterator[shapely.Polygon]:
    """Its polygons. GDSII and DXF have no holes, so one that has any is cut in two along a wall of a hole."""
    parts = shapely.get_parts(area)
    for polygon in parts[shapely.area(parts) > 0]:
        if not polygon.interiors:
            yield polygon
            continue
        walls = np.sort(shapely.bounds(list(polygon.interiors))[:, 0])
        cut = walls[len(walls) // 2]
        left, bottom, right, top = polygon.bounds
        for side in shapely.box([left, cut], bottom, [cut, right], top):
            yield from _without_holes(shapely.intersection(polygon, side))
