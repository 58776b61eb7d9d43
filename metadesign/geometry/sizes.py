"""The sizes and angles that atoms really have, whatever scales made them. Lengths are nm."""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout


def real_sizes(layout: Layout) -> dict[str, Array]:
    """By name with its unit, a value for each atom; NaN where its shape has none. All are in the atom's own frame."""
    sizes = np.full((len(layout), 6), np.nan)
    for group in np.unique(layout.groups):
        atoms = layout.groups == group
        shape = layout.shapes[group]
        scale_x, scale_y = layout.parameters[atoms, SCALE_X : SCALE_Y + 1].T
        if ridge := shape.ridge:
            thickness = ridge.thickness * scale_x
            low, high = np.degrees(np.arctan2(thickness, np.outer(ridge.insets, scale_y)))
            sizes[atoms, :4] = np.transpose([ridge.linewidth * scale_y, thickness, (high - low) / 2, (high + low) / 2])
        else:
            vertices = shape.vertices(1e-7 * shape.size)
            sizes[atoms, 4:] = np.transpose([np.ptp(vertices.real) * scale_x, np.ptp(vertices.imag) * scale_y])
    names = "linewidth_nm", "thickness_nm", "slant_deg", "sidewall_deg", "width_nm", "height_nm"
    return {name: values.round(6) for name, values in zip(names, sizes.T, strict=True) if not np.isnan(values).all()}
