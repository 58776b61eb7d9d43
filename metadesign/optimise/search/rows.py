"""A design as intervals along y. Its edits keep the least gap and width, by trimming or dropping neighbours."""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import THETA, X, Y
from metadesign.optimise.limits.space import Space

_WIDTHS = ("linewidth", "height", "radius", "scale_y")
_SPARE = 1.012  # edits stay this factor clear of the limits, as descent does


def width_column(space: Space, atom: int) -> int | None:
    """The variable that sets an atom's width along y, if it is free and its own."""
    limits = space.limits
    columns = space.layout.columns
    unshared = limits.free[atom] & (True if limits.shared is None else ~limits.shared[atom])
    return next((columns.index(name) for name in _WIDTHS if name in columns and unshared[columns.index(name)]), None)


def mirrored(variables: Array, space: Space) -> Array:
    """The half above y = 0 and its image, sorted by group and place; or the design itself if it needs no symmetry."""
    if space.limits.mirror:
        variables = variables.copy()
        if space.period:
            variables[:, Y] -= space.period * np.ceil(variables[:, Y] / space.period - 0.5 - 1e-9)
        y = variables[:, Y]
        images = variables[(y > 1e-6) & (y < (space.period or np.inf) / 2 - 1e-6)]
        odd = [
            column
            for column, name in enumerate(space.layout.columns)
            if column in (THETA, Y) or name[:7] == "outline" and name[-1] == "y"
        ]
        images[:, odd] *= -1
        variables = np.vstack([images, variables[y > -1e-6]])
    return in_order(variables, space)


def in_order(variables: Array, space: Space) -> Array:
    """Groups whose count is fixed keep their order, since their atoms have bounds of their own."""
    return variables[
        np.lexsort((variables[:, Y] * np.isin(variables[:, -1], list(space.limits.counts)), variables[:, -1]))
    ]


class Row:
    """The atoms of one group whose count may change."""

    def __init__(self, space: Space, group: int) -> None:
        layout = space.layout
        self._space = space
        in_group = layout.config_groups == group
        first = int(np.argmax(in_group))
        self._others = layout.variables[~in_group]
        self.atoms = layout.variables[in_group]
        self._boxes = layout.boxes[in_group]
        self._column = width_column(space, first)
        self._floats = space.limits.free[first, X]
        self._template = self.atoms[0].copy(), self._boxes[0].copy()
        self.gap, width = _SPARE * space.min_gap, self.highs[0] - self.lows[0]
        self.narrowest = self.widest = width
        if self._column is not None:
            bounds = np.array([space.limits.lower[first], space.limits.upper[first]])[:, self._column]
            self.narrowest, self.widest = width * bounds / self.atoms[0, self._column]
            ridge = layout.shape(first).ridge
            taper = max(width * (1 - ridge.top_width / ridge.linewidth), 0) if ridge else 0.0
            self.narrowest = max(self.narrowest, _SPARE * space.min_feature + taper, 0.05 * space.length)
        outermost = np.array([layout.boxes[:, 1].min(), layout.boxes[:, 3].max()])
        self.ends = np.where(np.isfinite(space.limits.region[1]), space.limits.region[1], outermost)
        if space.period:
            self.ends = np.array([-0.5, 0.5]) * space.period

    @property
    def lows(self) -> Array:
        return self._boxes[:, 1]

    @property
    def highs(self) -> Array:
        return self._boxes[:, 3]

    def variables(self) -> Array:
        return mirrored(np.vstack([self._others, self.atoms]), self._space)

    def atom(self, index: int) -> tuple[Array, Array]:
        """Its variables and its box."""
        return self.atoms[index], self._boxes[index]

    def keep(self, kept: Array) -> None:
        self.atoms, self._boxes = self.atoms[kept], self._boxes[kept]

    def put(self, low: float, high: float, like: tuple[Array, Array] | None = None) -> None:
        """Adds an atom, whatever is there, unless it would be too narrow."""
        if not self._space.period:
            low = max(low, self.ends[0])
            high = min(high, self.ends[1])
        if high - low < self.narrowest * (1 - 1e-9):
            return
        atom, box = (part.copy() for part in like or self._template)
        middle = (low + high) / 2
        width = min(high - low, self.widest)
        factor = width / (box[3] - box[1])
        if self._column is not None:
            atom[self._column] *= factor
        atom[Y] = middle + factor * (atom[Y] - (box[1] + box[3]) / 2)
        box[1::2] = middle - width / 2, middle + width / 2
        self.atoms, self._boxes = np.vstack([self.atoms, atom]), np.vstack([self._boxes, box])

    def like(self, y: float, random: np.random.Generator) -> tuple[Array, Array]:
        """An atom near y to copy. If atoms float, the copy may lie elsewhere along x."""
        distances = np.abs(self.atoms[:, Y] - y) + 3 * self._floats * self.narrowest * random.random(len(self.atoms))
        atom, box = (self.atoms[near := np.argmin(distances)], self._boxes[near]) if len(distances) else self._template
        return atom.copy(), box.copy()

    def erase(self, low: float, high: float, box: Array) -> None:
        """From the atoms that lie level with `box` along x."""
        for shift in np.array([0, -1, 1]) * self._space.period if self._space.period else [0.0]:
            level = (self._boxes[:, 0] < box[2] + self._space.min_gap * 0.99) & (
                self._boxes[:, 2] > box[0] - self._space.min_gap * 0.99
            )
            cut = level & (self.lows < high + shift) & (self.highs > low + shift)
            pieces = list(zip(self.atoms[cut], self._boxes[cut], strict=True))
            self.keep(~cut)
            for piece in pieces:
                self.put(piece[1][1], low + shift, piece)
                self.put(high + shift, piece[1][3], piece)

    def paint(self, low: float, high: float, like: tuple[Array, Array]) -> None:
        self.erase(low - self.gap, high + self.gap, like[1])
        self.put(low, high, like)
