"""Atoms in three dimensions, cut at the heights where their gaps are least. Lengths are nm.

Walls are straight, so two atoms are closest at the lowest or the highest height that they share. The cut at such a
height is a *storey*: a flat layout, on which gaps are measured as in two dimensions. Shells do not count.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.etching import grown
from metadesign.geometry.layout import SCALES, Layout
from metadesign.geometry.offsets import offset, shape_of
from metadesign.geometry.pieces import Arc, stretch, to_xy
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.shapes import Shape
from metadesign.geometry.stacking import end_slopes

BASE, TOP = range(2)


def leans(layout: Layout) -> Array:
    """How far each atom's wall moves in for each unit of height. It is 0 in two dimensions."""
    if layout.extents is None:
        return np.zeros(len(layout))
    return np.where(layout.sidewalls == np.pi / 2, 0, 1 / np.tan(layout.sidewalls))


def may_lean(layout: Layout) -> bool:
    """Whether any wall leans, or would if a variable changed."""
    return bool(leans(layout).any()) or "sidewall" in layout.columns and layout.is_upright("sidewall")


def is_flat(layout: Layout) -> bool:
    """Whether the outlines tell all about the gaps, since all atoms have upright walls between the same heights."""
    if layout.extents is None or not len(layout):
        return True
    return not may_lean(layout) and np.ptp(layout.extents[:, :2], axis=0).max() < TOUCHING


def shared_heights(layout: Layout, first: Array | int, second: Array | int) -> tuple[Array, Array]:
    """The lowest and the highest height that two atoms both have. If there is none, the first is not the lower."""
    bases, tops = layout.heights
    return np.maximum(bases[first], bases[second]), np.minimum(tops[first], tops[second])


def insets_at(layout: Layout, heights: Array | float) -> tuple[Array, Array]:
    """How far each atom's wall lies within its base at a fixed height, and the derivatives of that."""
    bases, _ = layout.heights
    own_leans = leans(layout)
    slopes = -own_leans[:, None] * end_slopes(layout)[:, BASE]
    if "sidewall" in layout.columns:  # the lean is the angle's cotangent
        slopes[:, layout.columns.index("sidewall")] = -(heights - bases) * (1 + own_leans**2)
    return own_leans * (heights - bases), slopes


def top_insets(layout: Layout) -> tuple[Array, Array]:
    """How far each atom's wall lies within its base at its own top, and the derivatives of that."""
    insets, slopes = insets_at(layout, layout.heights[TOP])
    return insets, slopes + leans(layout)[:, None] * end_slopes(layout)[:, TOP]


def _half_sides(shape: Shape) -> tuple[float, float]:
    """Those of a circle or a sharp rectangle, before any scale; NaN for any other shape."""
    if shape.holes or shape.pixels:
        return np.nan, np.nan
    if shape.is_circle and isinstance(arc := shape.pieces[0], Arc):
        return arc.radius_x, arc.radius_y
    if shape.box and not shape.box[2]:
        return shape.box[0] / 2, shape.box[1] / 2
    return np.nan, np.nan


def inset_scales(layout: Layout, insets: Array) -> Array:
    """The scales at which each atom's own shape has its walls moved inwards; shape (atoms, 2).

    Only discs and sharp rectangles have any, and the rows of all other atoms are NaN. They spare a lens a new shape for
    each of its atoms.
    """
    scales = layout.parameters[:, SCALES]
    half_sides = np.array([_half_sides(shape) for shape in layout.shapes])[layout.groups]
    is_ellipse = np.array([shape.is_circle for shape in layout.shapes])[layout.groups] & (np.ptp(scales, axis=1) > 0)
    return np.where(is_ellipse[:, None], np.nan, scales - insets[:, None] / half_sides)


@lru_cache(maxsize=4096)
def inset_shape(shape: Shape, scale_x: float, scale_y: float, inset: float) -> Shape | None:
    """The scaled shape with its walls moved inwards; None if nothing is left of it."""
    try:
        return offset(shape, scale_x, scale_y, -inset)
    except ValueError:  # a side or a fillet has vanished, which only a polygon can follow
        outer, *holes = (to_xy(stretch(contour.polygon, scale_x, scale_y)) for contour in shape.contours)
        area = grown(shapely.Polygon(outer, holes), -inset)
        return None if area.is_empty else shape_of(area, 0j, has_holes=True)


def sections(layout: Layout, atoms: Array, insets: Array) -> tuple[Array, Layout]:
    """Those of the `atoms` that outlast the insets, and their outlines with the walls moved in, as a flat layout.

    There is an inset for every atom of the layout. The walls of pixels stay where they are.
    """
    shapes = list(layout.shapes)
    groups = layout.groups.copy()
    parameters = layout.parameters.copy()
    moved = atoms[np.abs(insets[atoms]) > TOUCHING]
    scales = inset_scales(layout, insets)[moved]
    keeps_shape = ~np.isnan(scales[:, 0])
    parameters[moved[keeps_shape], SCALES] = scales[keeps_shape]
    is_left = parameters[:, SCALES].min(axis=1) > 0
    for atom in moved[~keeps_shape].tolist():
        if layout.shape(atom).pixels is not None:
            continue
        shape = inset_shape(layout.shape(atom), *layout.parameters[atom, SCALES], insets[atom])
        is_left[atom] = shape is not None
        if shape is not None:
            groups[atom] = len(shapes)
            shapes.append(shape)
            parameters[atom, SCALES] = 1  # the section is already scaled
    atoms = atoms[is_left[atoms]]
    extents = np.tile([0, 0, np.pi / 2], (len(atoms), 1))
    return atoms, Layout(tuple(shapes), groups[atoms], parameters[atoms], extents=extents)


@dataclass(frozen=True, eq=False)
class Storey:
    """The atoms that go on from one height: upwards if it is some atom's `BASE`, and downwards if it is a `TOP`."""

    whole: Layout
    height: float = 0.0
    end: int = BASE

    @cached_property
    def _is_whole(self) -> bool:
        return is_flat(self.whole)

    @cached_property
    def _insets(self) -> tuple[Array, Array]:
        return insets_at(self.whole, self.height)

    @cached_property
    def _sections(self) -> tuple[Array, Layout]:
        whole = self.whole
        if self._is_whole:
            return np.arange(len(whole)), whole
        insets, _ = self._insets
        bases, tops = whole.heights
        within = self.height + (TOUCHING if self.end == BASE else -TOUCHING)
        return sections(whole, np.flatnonzero((bases < within) & (within < tops)), insets)

    @property
    def atoms(self) -> Array:
        """The number in the whole layout of each atom of the `plan`."""
        return self._sections[0]

    @property
    def plan(self) -> Layout:
        """Their sections, as a flat layout."""
        return self._sections[1]

    def velocities(self, atoms: Array, offsets: Array, normals: Array) -> Array:
        """As `Layout.velocities`, for atoms of the `plan`. What the walls' leans add is in `gap_slopes`."""
        atoms = self.atoms[atoms]
        on_outlines = offsets if self._is_whole else offsets + self._insets[0][atoms] * normals
        return self.whole.velocities(atoms, on_outlines, normals)

    def gap_slopes(self, pairs: Array, holds_other: Array) -> Array | float:
        """What leaning walls add to the derivatives of the gaps between pairs of the `plan`; shape (2, pairs, columns).

        A wall that `holds_other` narrows the gap as it moves in. The height follows the end that sets it.
        """
        if self._is_whole:
            return 0.0
        atoms = self.atoms[pairs]
        ways = np.where(holds_other, -1, 1)
        sets_height = np.abs(self.whole.heights[self.end][atoms] - self.height) < TOUCHING
        sets_height[1] &= ~sets_height[0]
        by_height = sets_height * np.sum(ways * leans(self.whole)[atoms], axis=0)
        return ways[..., None] * self._insets[1][atoms] + by_height[..., None] * end_slopes(self.whole)[atoms, self.end]

    def is_closest(self, first: int, second: int) -> bool:
        """Whether two atoms of the `plan` that stand side by side are nowhere closer than at this height."""
        if self._is_whole:
            return True
        pair = self.atoms[[first, second]]
        rises = self.height - np.array(shared_heights(self.whole, *pair))
        return bool(np.max(leans(self.whole)[pair].sum() * rises) < TOUCHING)


def storeys(layout: Layout) -> list[Storey]:
    """Enough cuts to hold the least gap of every two atoms that share heights. A flat layout is its own one."""
    if is_flat(layout):
        return [Storey(layout)]
    ends = (BASE, TOP) if may_lean(layout) else (BASE,)
    cuts = [Storey(layout, height, end) for end in ends for height in np.unique(layout.heights[end]).tolist()]
    return [storey for storey in cuts if len(storey.atoms)]
