"""How narrow an atom is, and how narrow its own slots are, as functions of its scales. Lengths are nm.

A *caliper width* is the distance between two parallel lines that hold the whole shape. If the lines have the unit
normal n and lie d apart, the scales make it 1/√(a/scale_x² + b/scale_y²), where (a, b) = (n_x², n_y²)/d².
Arms and slots are measured in `facing`, and the fins and trenches of a profile in `fins`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.facing import INSIDE, OUTSIDE, facing_chords, may_have_chords
from metadesign.geometry.fins import narrowest_on_top, top_of
from metadesign.geometry.lattice import Repeat, period_along_y
from metadesign.geometry.layout import SCALES, Layout
from metadesign.geometry.pieces import Arc, dot, stretch
from metadesign.geometry.shapes import Shape
from metadesign.geometry.storeys import inset_scales, inset_shape, leans


class Widths(NamedTuple):
    """Any number of widths of each atom of a layout."""

    atoms: Array  # (widths,): the atom that each belongs to
    values: Array  # (widths,)
    slopes: Array  # (widths, 2): the derivatives by that atom's scale_x and scale_y


def _joined(parts: list[Widths]) -> Widths:
    nothing = Widths(np.zeros(0, int), np.zeros(0), np.zeros((0, 2)))
    return Widths(*map(np.concatenate, zip(nothing, *parts, strict=True)))


def _along_axes(width: float, height: float) -> Array:
    """The caliper coefficients of a shape that holds the ellipse with its own width and height."""
    return np.array([[0, height**-2.0], [width**-2.0, 0]])


@lru_cache(maxsize=4096)
def _caliper_coefficients(shape: Shape) -> Array:
    """The rows (a, b) of those caliper widths that are the narrowest for some scales; shape (widths, 2)."""
    if shape.ridge:  # a mask sets its widths, and a film its thickness
        narrower_end = min(shape.ridge.linewidth, shape.ridge.top_width or np.inf)
        return np.array([[0, narrower_end**-2.0]])
    if shape.is_profile:
        return np.array([[0, np.ptp(shape.polygon.imag) ** -2.0]])
    if len(shape.pieces) == 1 and isinstance(arc := shape.pieces[0], Arc):
        return _along_axes(2 * arc.radius_x, 2 * arc.radius_y)
    if shape.box:
        return _along_axes(*shape.box[:2])
    edges = np.roll(shape.polygon, -1) - shape.polygon
    normals = np.concatenate([[1, 1j], -1j * edges / np.abs(edges)])
    fine = shape.vertices(1e-7 * shape.size)
    widths = np.array([np.ptp(dot(normal, fine)) for normal in normals])
    rows = np.column_stack([normals.real, normals.imag]) ** 2 / widths[:, None] ** 2
    # The narrowest width has the largest a/scale_x² + b/scale_y², so it is a corner of the rows' convex hull.
    largest = rows.max(axis=0)
    hull = shapely.convex_hull(shapely.multipoints(np.vstack([rows / largest, [[0, 0], [1, 0], [0, 1]]])))
    corners = shapely.get_coordinates(shapely.simplify(hull, 1e-6))[:-1] * largest
    return corners[corners.any(axis=1)]


def caliper_widths(layout: Layout) -> Widths:
    """The widths across the whole of each atom. Of a ridge, only those of its base and its top count."""
    parts = []
    for group in np.unique(layout.groups):
        atoms = np.flatnonzero(layout.groups == group)
        rows = _caliper_coefficients(layout.shapes[group])
        scales = layout.parameters[atoms, None, SCALES]
        widths = np.sum(rows / scales**2, axis=-1) ** -0.5
        slopes = rows * (widths[..., None] / scales) ** 3
        parts.append(Widths(np.repeat(atoms, len(rows)), widths.ravel(), slopes.reshape(-1, 2)))
    return _joined(parts)


def facing_widths(layout: Layout, side: int, with_wedges: bool = True) -> Widths:
    """The widths of the atoms' arms (`INSIDE`) or slots (`OUTSIDE`); see `facing_chords`. Profiles have none."""
    groups = [group for group in np.unique(layout.groups) if may_have_chords(layout.shapes[group], side)]
    parts = []
    for atom in np.flatnonzero(np.isin(layout.groups, groups)).tolist():
        scale_x, scale_y = layout.parameters[atom, SCALES].tolist()
        lengths, x_shares = facing_chords(layout.shape(atom), scale_x, scale_y, side, with_wedges)
        slopes = lengths[:, None] * np.column_stack([x_shares / scale_x, (1 - x_shares) / scale_y])
        parts.append(Widths(np.full(len(lengths), atom), lengths, slopes))
    return _joined(parts)


def _top_insets(layout: Layout) -> Array:
    """How far each atom's wall lies further in at its top than at its base; 0 in two dimensions."""
    return np.zeros(len(layout)) if layout.extents is None else leans(layout) * np.ptp(layout.extents[:, :2], axis=1)


def _least_width(shape: Shape, scales: Array, side: int | None, with_wedges: bool) -> float:
    if side is None:
        return float(np.max(_caliper_coefficients(shape) @ scales**-2.0) ** -0.5)
    return float(facing_chords(shape, scales[0], scales[1], side, with_wedges).lengths.min(initial=np.inf))


def tapers(layout: Layout, side: int | None = None, with_wedges: bool = True) -> Array:
    """How much narrower each atom is at its top: across the whole, or in its arms or slots on a `side`.

    Between parallel walls that is twice their inset. A sharp corner moves farther, so a top that narrows is measured.
    """
    insets = _top_insets(layout)
    found = 2 * (side or INSIDE) * insets
    if not (found > 0).any():
        return found
    has_parallel_walls = ~np.isnan(inset_scales(layout, insets)[:, 0])  # as discs and sharp rectangles have
    for atom in np.flatnonzero((found > 0) & ~has_parallel_walls).tolist():
        shape = layout.shape(atom)
        scales = layout.parameters[atom, SCALES]
        top = inset_shape(shape, *scales, insets[atom])
        at_base = _least_width(shape, scales, side, with_wedges)
        if side and (top is None or top.is_polygon != shape.is_polygon):  # the chords of a curve would count as wedges
            continue
        at_top = _least_width(top, np.ones(2), side, with_wedges) if top else 0.0
        if np.isfinite([at_base, at_top]).all():
            found[atom] = at_base - at_top if top else max(at_base, found[atom])
    return found


def narrowest_within(layout: Layout, period: Repeat | None, side: int) -> Array:
    """For each atom, its narrowest arm or fin (`INSIDE`), or slot or trench (`OUTSIDE`); infinite if it has none.

    Where walls lean in three dimensions, this is at the end at which it is narrower.
    """
    least = np.full(len(layout), np.inf)
    atoms, widths, _ = facing_widths(layout, side)
    np.minimum.at(least, atoms, widths)
    if any(shape.is_profile for shape in layout.shapes):
        variants, variant_of = layout.variants
        for number, (group, scale_x, scale_y) in enumerate(variants):
            shape = layout.shapes[int(group)]
            if shape.is_profile:
                top = stretch(top_of(shape), scale_x, scale_y)
                least[variant_of == number] = narrowest_on_top(top, period_along_y(period), side)
    return np.maximum(least - np.maximum(tapers(layout, side), 0), 0)


def narrowest_widths(layout: Layout, period: Repeat | None = None) -> Array:
    """The least width of each atom: across the whole of it, an arm or a fin. A profile may fill the `period`."""
    least = narrowest_within(layout, period, INSIDE)
    atoms, widths, _ = caliper_widths(layout)
    np.minimum.at(least, atoms, widths - np.maximum(tapers(layout), 0)[atoms])
    return np.maximum(least, 0)


def narrowest_slots(layout: Layout, period: Repeat | None = None) -> Array:
    """The least gap that each atom leaves within its own outline; infinite for a convex one."""
    return narrowest_within(layout, period, OUTSIDE)
