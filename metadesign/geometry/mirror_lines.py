"""The mirrors along x and y that a periodic pattern of atoms has. Lengths are nm."""

import math
from collections.abc import Sequence

import numpy as np
import shapely

from metadesign.geometry.lattice import Lattice
from metadesign.geometry.painting import shifted
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.solids import Volume


def mirror_line(volumes: Sequence[Volume], lattice: Lattice, axis: int) -> float | None:
    """The x (for axis 0) or y of a mirror that a periodic pattern has, if it has one."""
    if any(volume.pixels for volume in volumes):
        pixels = [volume.pixels for volume in volumes if volume.pixels]
        is_even = all(np.array_equal(each.densities, np.flip(each.densities, axis)) for each in pixels)
        areas = [volume for volume in volumes if not volume.pixels]
        return 0.0 if is_even and all(_has_image(volume, areas, lattice, axis, 0.0) for volume in areas) else None
    shown = [volume for volume in volumes if not volume.outline.is_empty]
    if not shown:
        return 0.0
    middles = [shapely.bounds(volume.outline)[axis::2].mean() for volume in shown]
    for middle, volume in zip(middles, shown, strict=True):  # the first one's image is one of them
        line = float(middles[0] + middle) / 2
        if _is_like(volume, shown[0]) and all(_has_image(each, shown, lattice, axis, line) for each in shown):
            return line
    return None


def _is_like(first: Volume, second: Volume) -> bool:
    """Whether they differ in nothing but their outlines' places and shapes."""
    names = "base", "top", "lean", "makeup", "cover"
    has_like_area = math.isclose(first.outline.area, second.outline.area, rel_tol=1e-7)
    return has_like_area and all(getattr(first, name) == getattr(second, name) for name in names)


def _has_image(volume: Volume, others: Sequence[Volume], lattice: Lattice, axis: int, line: float) -> bool:
    is_across = np.arange(2) == axis
    image = shapely.transform(volume.outline, lambda points: np.where(is_across, 2 * line - points, points))
    for other in (other for other in others if _is_like(volume, other)):
        offset = np.array(complex(*(shapely.bounds(other.outline) - shapely.bounds(image))[:2]))
        shift = complex(lattice.nearest(offset))
        if abs(offset - shift) >= TOUCHING:
            continue
        # Shapely's Hausdorff distance would not do: it looks only at vertices, which may lie on the other's sides.
        if shapely.symmetric_difference(shifted(image, shift), other.outline).area < TOUCHING * image.length:
            return True
    return False
