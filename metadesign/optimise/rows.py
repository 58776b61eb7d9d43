"""A row of atoms as intervals along y, for a search that adds, removes, splits and merges them.

Its edits keep the least gap and width, by trimming or dropping neighbours. Lengths are nm. A *box* is an atom's
[least x, least y, most x, most y]. Where the number of atoms is free, the last variable of each is its group.
"""

from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import THETA, X, Y
from metadesign.optimise.limits.space import Space

SAFETY_FACTOR = 1.012  # new designs stay this factor clear of the limits, as the steps of a descent do
ON_AXIS = 1e-6  # nm: an atom this near to a mirror is its own image
_WIDTHS = ("linewidth", "height", "radius", "scale_y")  # the variables that set a width along y, the most direct first
_NARROWEST = 0.05  # in `Space.length`, where no limit is wider
_LEVEL = 0.99  # of the least gap: rows that are nearer along x stand in each other's way, but not those that keep it
_FLOATING_REACH = 3  # in narrowest widths: how much farther than the nearest a floating atom may lie and be copied


class RowAtom(NamedTuple):
    variables: Array
    box: Array

    @property
    def low(self) -> float:
        return self.box[1]

    @property
    def high(self) -> float:
        return self.box[3]


def width_column(space: Space, atom: int) -> int | None:
    """The column of the variable that sets an atom's width along y, if one is free and not shared."""
    limits = space.limits
    columns = space.layout.columns
    is_own = limits.free[atom] if limits.shared is None else limits.free[atom] & ~limits.shared[atom]
    candidates = [columns.index(name) for name in _WIDTHS if name in columns]
    return next((column for column in candidates if is_own[column]), None)


def symmetrised(variables: Array, space: Space) -> Array:
    """The design sorted by group and place. Under a mirror symmetry, the half below y = 0 becomes the other's image.

    Groups whose count is fixed keep their order, since their atoms have bounds of their own.
    """
    if space.limits.mirror:
        variables = _with_mirror_images(variables, space)
    groups = variables[:, -1]
    has_free_count = np.isin(groups, list(space.limits.counts))
    return variables[np.lexsort((variables[:, Y] * has_free_count, groups))]


def _with_mirror_images(variables: Array, space: Space) -> Array:
    """The atoms at y ≥ 0, and the images of those that lie on no mirror. A period has a second one at its edge."""
    variables = variables.copy()
    period = space.period
    if period:  # into the cell about y = 0; an atom on its edge goes to the upper one
        variables[:, Y] -= period * np.ceil(variables[:, Y] / period - 0.5 - 1e-9)
    y = variables[:, Y]
    edge = period / 2 if period else np.inf
    images = variables[(y > ON_AXIS) & (y < edge - ON_AXIS)]
    names = space.layout.columns
    outline_ys = [column for column, name in enumerate(names) if name.startswith("outline") and name.endswith("y")]
    images[:, [THETA, Y, *outline_ys]] *= -1
    return np.vstack([images, variables[y > -ON_AXIS]])


class EditableRow:
    """The atoms of one group whose count may change.

    They must keep a `gap`, have a width from `narrowest` to `widest`, and lie between the two `ends`.
    """

    def __init__(self, space: Space, group: int) -> None:
        """From the space's design. With no region along y, the row ends at that design's outermost atoms."""
        layout = space.layout
        in_group = layout.config_groups == group
        first = int(np.argmax(in_group))
        self._space = space
        self._others = layout.variables[~in_group]
        self._variables = layout.variables[in_group]
        self._boxes = layout.boxes[in_group]
        self._template = self.atom(0)  # for a row that has lost all its atoms
        self._column = width_column(space, first)
        self._floats = space.limits.free[first, X]
        self.gap = SAFETY_FACTOR * space.min_gap
        self.narrowest, self.widest = self._width_range(first)
        if space.period:
            self.ends = np.array([-0.5, 0.5]) * space.period
        else:
            region = space.limits.region[1]
            outermost = np.array([layout.boxes[:, 1].min(), layout.boxes[:, 3].max()])
            self.ends = np.where(np.isfinite(region), region, outermost)

    def _width_range(self, first: int) -> tuple[float, float]:
        """From the bounds of the group's first atom, which has that number in the layout, and the least feature."""
        space = self._space
        column = self._column
        width = self._template.high - self._template.low
        if column is None:
            return width, width
        bounds = np.array([space.limits.lower[first, column], space.limits.upper[first, column]])
        narrowest, widest = width * bounds / self._template.variables[column]
        ridge = space.layout.shape(first).ridge
        taper = max(width * (1 - ridge.top_width / ridge.linewidth), 0) if ridge else 0.0
        return max(narrowest, SAFETY_FACTOR * space.min_feature + taper, _NARROWEST * space.length), widest

    @property
    def lows(self) -> Array:
        """Each atom's least y."""
        return self._boxes[:, 1]

    @property
    def highs(self) -> Array:
        """Each atom's most y."""
        return self._boxes[:, 3]

    @property
    def length(self) -> float:
        return self.ends[1] - self.ends[0]

    def design(self) -> Array:
        """The variables of the whole design, with the other groups."""
        return symmetrised(np.vstack([self._others, self._variables]), self._space)

    def atom(self, index: int) -> RowAtom:
        return RowAtom(self._variables[index], self._boxes[index])

    def atom_near(self, y: float, random: np.random.Generator) -> RowAtom:
        """One to copy. If x is free, chance has a say, so that the copy may lie elsewhere along x."""
        luck = _FLOATING_REACH * self._floats * self.narrowest * random.random(len(self._variables))
        distances = np.abs(self._variables[:, Y] - y) + luck
        return self.atom(int(np.argmin(distances))) if len(distances) else self._template

    def clear(self) -> None:
        self._keep(np.zeros(0, int))

    def _keep(self, kept: Array) -> None:
        self._variables = self._variables[kept]
        self._boxes = self._boxes[kept]

    def put(self, low: float, high: float, model: RowAtom) -> None:
        """Adds a copy of the `model` that spans that interval, whatever is there, unless it would be too narrow."""
        if not self._space.period:
            low = max(low, self.ends[0])
            high = min(high, self.ends[1])
        if high - low < self.narrowest * (1 - 1e-9):
            return
        middle = (low + high) / 2
        width = min(high - low, self.widest)
        factor = width / (model.high - model.low)
        off_centre = model.variables[Y] - (model.low + model.high) / 2
        variables = model.variables.copy()
        if self._column is not None:
            variables[self._column] *= factor
        variables[Y] = middle + factor * off_centre
        box = model.box.copy()
        box[1::2] = middle - width / 2, middle + width / 2
        self._variables = np.vstack([self._variables, variables])
        self._boxes = np.vstack([self._boxes, box])

    def erase(self, low: float, high: float, model: RowAtom) -> None:
        """Cuts that interval out of the atoms that lie level with the `model` along x, and out of their copies."""
        period = self._space.period
        reach = _LEVEL * self._space.min_gap
        for shift in (0.0, -period, period) if period else (0.0,):
            is_level = (self._boxes[:, 0] < model.box[2] + reach) & (self._boxes[:, 2] > model.box[0] - reach)
            is_cut = is_level & (self.lows < high + shift) & (self.highs > low + shift)
            cut_atoms = [self.atom(index) for index in np.flatnonzero(is_cut).tolist()]
            self._keep(~is_cut)
            for atom in cut_atoms:
                self.put(atom.low, low + shift, atom)
                self.put(high + shift, atom.high, atom)

    def paint(self, low: float, high: float, model: RowAtom) -> None:
        """Adds a copy of the `model` that spans that interval, and clears a gap on each side of it."""
        self.erase(low - self.gap, high + self.gap, model)
        self.put(low, high, model)
