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
from metadesign.geometry.pieces import stretch, to_xy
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


@lru_cache(maxsize=512)
def inset_shape(shape: Shape, scale_x: float, scale_y: float, inset: float) -> Shape | None:
    """The scaled shape with its walls moved inwards; None if nothing is left of it."""
    try:
        return offset(shape, scale_x, scale_y, -inset)
    except ValueError:  # a side or a fillet has vanished, which only a polygon can follow
        outer, *holes = (to_xy(stretch(contour.polygon, scale_x, scale_y)) for contour in shape.contours)
        area = grown(shapely.Polygon(outer, holes), -inset)
        return None if area.is_empty else shape_of(area, 0j, has_holes=True)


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
    def _shapes(self) -> dict[int, Shape | None]:
        """Those of the atoms whose sections here are not their outlines. The walls of pixels stay where they are."""
        whole = self.whole
        insets, _ = self._insets
        bases, tops = whole.heights
        within = self.height + (TOUCHING if self.end == BASE else -TOUCHING)
        is_cut = (bases < within) & (within < tops)
        shapes: dict[int, Shape | None] = dict.fromkeys(np.flatnonzero(~is_cut).tolist())
        for atom in np.flatnonzero(is_cut & (np.abs(insets) > TOUCHING)).tolist():
            if whole.shape(atom).pixels is None:
                shapes[atom] = inset_shape(whole.shape(atom), *whole.parameters[atom, SCALES], insets[atom])
        return shapes

    @cached_property
    def atoms(self) -> Array:
        """The number in the whole layout of each atom of the `plan`."""
        absent = [] if self._is_whole else [atom for atom, shape in self._shapes.items() if shape is None]
        return np.delete(np.arange(len(self.whole)), absent)

    @cached_property
    def plan(self) -> Layout:
        """Their sections, as a flat layout."""
        whole = self.whole
        if self._is_whole:
            return whole
        shapes = list(whole.shapes)
        groups = whole.groups.copy()
        parameters = whole.parameters.copy()
        for atom, shape in self._shapes.items():
            if shape is not None:
                groups[atom] = len(shapes)
                shapes.append(shape)
                parameters[atom, SCALES] = 1  # the section is already scaled
        extents = np.tile([self.height, self.height, np.pi / 2], (len(self.atoms), 1))
        return Layout(tuple(shapes), groups[self.atoms], parameters[self.atoms], extents=extents)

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
