"""The sizes and angles that atoms really have, whatever scales made them. Lengths are nm."""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import SCALES, Layout

_NAMES = ("linewidth_nm", "thickness_nm", "slant_deg", "sidewall_deg", "width_nm", "height_nm")


def real_sizes(layout: Layout) -> dict[str, Array]:
    """Each size that any atom has, by its name and unit, with a value for each atom; NaN where its shape has none.

    All are in the atom's own frame. A ridge has the first four of `_NAMES`, and any other shape the last two.
    A cross or a ring has a linewidth too; where its two scales differ, that is the narrower one.
    In three dimensions these are the sizes at the base, and every atom has a thickness and a sidewall too.
    """
    sizes = np.full((len(layout), len(_NAMES)), np.nan)
    for group in np.unique(layout.groups):
        atoms = layout.groups == group
        shape = layout.shapes[group]
        scale_x, scale_y = layout.parameters[atoms, SCALES].T
        if ridge := shape.ridge:
            thickness = ridge.thickness * scale_x
            low_wall, high_wall = np.degrees(np.arctan2(thickness, np.outer(ridge.insets, scale_y)))
            slant = (high_wall - low_wall) / 2
            sidewall = (high_wall + low_wall) / 2
            sizes[atoms, :4] = np.transpose([ridge.linewidth * scale_y, thickness, slant, sidewall])
        elif not shape.pixels:  # a freeform pattern has its cell's
            vertices = shape.vertices(1e-7 * shape.size)
            sizes[atoms, 4:] = np.transpose([np.ptp(vertices.real) * scale_x, np.ptp(vertices.imag) * scale_y])
            sizes[atoms, 0] = (shape.linewidth or np.nan) * np.minimum(scale_x, scale_y)
    if layout.extents is not None:
        bases, tops = layout.heights
        sizes[:, _NAMES.index("thickness_nm")] = tops - bases
        sizes[:, _NAMES.index("sidewall_deg")] = np.degrees(layout.sidewalls)
    return {name: values.round(6) for name, values in zip(_NAMES, sizes.T, strict=True) if not np.isnan(values).all()}
