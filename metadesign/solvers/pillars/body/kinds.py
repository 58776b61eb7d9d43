"""Sorts a layout's atoms into bodies, and the bodies into kinds, whose members differ only in a few *sizes*."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.drawing import GROUP, Drawn
from metadesign.geometry.enclosures import LEAST_CLEARANCE
from metadesign.geometry.forms import Form, dimension_of
from metadesign.geometry.layout import PARAMETERS, THETA, UPRIGHT, Layout, X, Y
from metadesign.geometry.scene_numbers import SCENE
from metadesign.geometry.silhouettes import Silhouettes
from metadesign.physics.solid import SolidWave
from metadesign.solvers.pillars.body.model import EtchedBody, Mirrors, Recipe

# In 1/k. Atoms that lie over each other with less room between them couple too strongly to be two bodies.
LEAST_SPACER = 0.15
_THIN_SPACER = 0.75  # below it, atoms on one axis are one body too, since that is then quicker
_DECIMALS = 9  # of a nm or a rad, to which poses within a body are rounded, so that equal bodies are equal
# A size is a logarithm's argument. So a variable that may be zero enters as exp(value / unit), with these units:
_ANGLE_UNIT = 0.3  # rad
_LENGTH_UNIT = 1.0  # 1/k
_GOLDEN = (5**0.5 - 1) / 2
_form_of = lru_cache(maxsize=2048)(Form)


@dataclass(frozen=True)
class BodyKind:
    """Bodies with one recipe. Its tuples have an entry for each variable, atom by atom."""

    recipe: Recipe
    fixed: tuple[float, ...]  # the values of those that all its members share
    size_numbers: tuple[int, ...]  # which size sets each of the others; -1 for those that are fixed
    is_round: bool

    def body(self, sizes: Array) -> EtchedBody:
        units = _units(self.recipe)
        varying = np.asarray(sizes)[list(self.size_numbers)]
        values = np.where(np.less(self.size_numbers, 0), self.fixed, np.where(units, units * np.log(varying), varying))
        return EtchedBody(self.recipe, tuple(map(tuple, values.reshape(len(self.recipe.forms), -1).tolist())))

    def mirrors(self, sizes: Array) -> Mirrors:
        """Those that all bodies with those rows of sizes have, and all between them.

        A pose or an outline that varies may break any. One body may also have a mirror by chance, as a turned square
        does among oblongs. So a body is tried too whose sizes lie at unrelated shares of their ranges.
        """
        names = np.tile(self.recipe.columns, len(self.recipe.forms))[np.greater_equal(self.size_numbers, 0)]
        if any(dimension_of(name) in ("theta", "x", "y", "outline") for name in names):
            return ()
        shares = _GOLDEN * np.arange(1, sizes.shape[1] + 1) % 1
        generic = self.body(sizes.min(axis=0) + shares * np.ptp(sizes, axis=0))
        return tuple(way for way in self.body(sizes[0]).mirrors if generic.is_sound and way in generic.mirrors)


def _units(recipe: Recipe) -> Array:
    """For each variable, the unit in which it enters a size; or 0 if it is a size as it stands."""
    length = _LENGTH_UNIT / recipe.k
    units = {"theta": _ANGLE_UNIT, "sidewall": _ANGLE_UNIT, "x": length, "y": length, "outline": length}
    return np.tile([units.get(dimension_of(name), 0.0) for name in recipe.columns], len(recipe.forms))


@dataclass(frozen=True, eq=False)
class BodySet:
    """All bodies of one kind. A body's origin and its angle are those of its first atom."""

    kind: BodyKind
    numbers: Array  # among the layout's bodies
    atoms: Array  # (bodies, the atoms of each)
    sizes: Array  # (bodies, at least one)


@dataclass(frozen=True, eq=False)
class Bodies:
    """Those of a layout. Lengths are nm."""

    layout: Layout
    wave: SolidWave

    @cached_property
    def silhouettes(self) -> Silhouettes:
        covers = np.array([makeup.cover for makeup in self.wave.all_makeups])[self.layout.config_groups]
        return Silhouettes(self.layout, covers, self.wave.ends(self.layout))

    @cached_property
    def labels(self) -> Array:
        """The number of each atom's body. Two atoms that overlap from above join their bodies, unless a spacer parts
        those. A thin spacer counts only if some atoms overlap that are not on one axis.
        """
        from scipy.sparse import coo_array, csgraph  # late, since checking any config imports this file

        pairs = np.hstack([np.zeros((2, 0), int), *self.silhouettes.crowded(LEAST_CLEARANCE / 2)])
        are_coaxial = np.equal(*self.layout.centers[pairs]).all()
        least = (_THIN_SPACER if are_coaxial else LEAST_SPACER) / self.wave.k
        count = len(self.layout)
        labels = np.arange(count)
        while True:  # a body that has grown taller may reach another
            lows, highs = np.full((2, count), [[np.inf], [-np.inf]])
            np.minimum.at(lows, labels, self.silhouettes.ends[0])
            np.maximum.at(highs, labels, self.silhouettes.ends[1])
            first, second = pairs[:, lows[labels[pairs]].max(axis=0) - highs[labels[pairs]].min(axis=0) < least]
            if np.array_equal(labels[first], labels[second]):
                return labels
            links = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
            labels = csgraph.connected_components(links, directed=False)[1]

    @cached_property
    def _sorted_atoms(self) -> tuple[Array, Array]:
        """The atoms, body by body and in each by their groups; and where each body's begin."""
        atoms = np.lexsort([self.layout.config_groups, self.labels])
        return atoms, np.flatnonzero(np.diff(self.labels[atoms], prepend=-1))

    @property
    def firsts(self) -> Array:
        atoms, starts = self._sorted_atoms
        return atoms[starts]

    @cached_property
    def centers(self) -> Array:
        return self.layout.centers[self.firsts]

    def _most(self, of_atoms: Array) -> Array:
        atoms, starts = self._sorted_atoms
        return np.maximum.reduceat(of_atoms[atoms], starts)

    @cached_property
    def radii(self) -> Array:
        return self._most(np.abs(self.layout.centers - self.centers[self.labels]) + self.silhouettes.radii)

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        lows, highs = self.silhouettes.ends
        return -self._most(-lows), self._most(highs)

    @cached_property
    def are_round(self) -> Array:
        return ~self._most(~self.silhouettes.are_round | (self.layout.centers != self.centers[self.labels]))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The variables of a body's atoms: the layout's own, with the thickness and the sidewall."""
        own = [name for name in self.layout.columns if name != GROUP and not name.startswith(SCENE)]
        return *own, *(name for name in UPRIGHT if name not in own)

    @cached_property
    def _variables(self) -> Array:
        """Of all atoms, in the frames of their bodies."""
        layout = self.layout
        bases, tops = layout.heights
        given = dict(zip(layout.columns, layout.actual.T, strict=True))
        given |= {"thickness": np.round(tops - bases, _DECIMALS), "sidewall": layout.sidewalls}
        variables = np.column_stack([given[name] for name in self.columns])
        firsts = self.firsts[self.labels]
        offsets = np.round((layout.centers - layout.centers[firsts]) / layout.turns[firsts], _DECIMALS)
        variables[:, X] = offsets.real
        variables[:, Y] = offsets.imag
        variables[:, THETA] = np.round(variables[:, THETA] - variables[firsts, THETA], _DECIMALS)
        return variables + 0.0  # no zero keeps a sign

    @cached_property
    def _hangs(self) -> Array:
        layout = self.layout
        if isinstance(layout, Drawn) and layout.drawing.hangs is not None:
            return layout.drawing.hangs[layout.config_groups]
        return np.zeros(len(layout), bool)

    @cached_property
    def sets(self) -> list[BodySet]:
        """Bodies are of one kind if their atoms have the same groups and seats, and all or none are round."""
        layout = self.layout
        atoms, starts = self._sorted_atoms
        counts = np.diff(starts, append=len(atoms))
        groups = layout.config_groups if isinstance(layout, Drawn) else layout.groups
        seats = np.round(np.where(self._hangs, *layout.heights[::-1]), _DECIMALS)
        found = []
        for count in np.unique(counts):
            numbers = np.flatnonzero(counts == count)
            members = atoms[starts[numbers, None] + np.arange(count)]
            traits = np.column_stack([groups[members], seats[members], self.are_round[numbers]])
            kinds = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
            order = np.argsort(kinds, kind="stable")
            for chosen in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
                found.append(self._set(numbers[chosen], members[chosen], seats[members[chosen[0]]]))
        return found

    def _set(self, numbers: Array, atoms: Array, seats: Array) -> BodySet:
        """Variables that are equal in every member, such as the two scales of a circle, are one size."""
        recipe = self._recipe(atoms[0], seats)
        values = self._variables[atoms].reshape(len(atoms), -1)
        varies = np.ptp(values, axis=0) > 0
        units = _units(recipe)[varies]
        sizes = np.where(units, np.exp(values[:, varies] / np.where(units, units, np.inf)), values[:, varies])
        size_numbers = np.full(len(varies), -1)
        if varies.any():
            _, firsts, index = np.unique(sizes, axis=1, return_index=True, return_inverse=True)
            size_numbers[varies] = np.searchsorted(np.sort(firsts), firsts[index.ravel()])
            sizes = sizes[:, np.sort(firsts)]
        fixed = tuple((values[0] * ~varies).tolist())
        kind = BodyKind(recipe, fixed, tuple(size_numbers.tolist()), bool(self.are_round[numbers[0]]))
        return BodySet(kind, numbers, atoms, sizes if varies.any() else np.ones((len(atoms), 1)))

    def _recipe(self, atoms: Array, seats: Array) -> Recipe:
        """Of the body with those atoms. A layout with no drawing has shapes that no variable changes."""
        layout = self.layout
        wave = self.wave
        groups = layout.config_groups[atoms]
        if isinstance(layout, Drawn):
            forms = [layout.drawing.forms[group] for group in groups]
            bias = layout.bias
        else:
            forms = [_form_of(layout.shape(atom)) for atom in atoms]
            bias = 0.0
        makeups = tuple(wave.all_makeups[group].scaled(1.0, wave.host_index**2) for group in groups)
        hangs = tuple(self._hangs[atoms].tolist())
        assert self.columns[: len(PARAMETERS)] == PARAMETERS
        return Recipe(tuple(forms), makeups, tuple(seats.tolist()), hangs, self.columns, bias, wave.levels, wave.k)
