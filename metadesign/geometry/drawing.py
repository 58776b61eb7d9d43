"""Layouts that come from more than five variables for each atom: shape variables, a bias, a free number of atoms.

A dimension that only stretches its shape is folded into the scales, so that the atoms still share one shape and its
operators. Any other gives the atom a shape of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.forms import Box, Form, Wall
from metadesign.geometry.layout import PARAMETERS, SCALE_X, SCALE_Y, Layout, normal_velocities
from metadesign.geometry.pieces import stretch
from metadesign.geometry.scene_numbers import SCENE, SceneNumber
from metadesign.geometry.shapes import Shape

GROUP = "group"  # a column, where the number of atoms may change
_SCALES = slice(SCALE_X, SCALE_Y + 1)
_NUDGE = 1e-7  # of a variable: it balances rounding against the curvature of a shape's path


@lru_cache(maxsize=2048)
def _own_shape(form: Form, values: tuple[float, ...]) -> Shape:
    return form.shape if values == form.values else form.build(np.array(values))


@lru_cache(maxsize=2048)
def _own_offset(form: Form, values: tuple[float, ...], scales: tuple[float, ...], bias: float) -> Shape:
    return form.biased(np.array(values), np.array(scales), bias)


@dataclass(frozen=True)
class Reshaping:
    """What a small step of one variable makes of an atom that has a shape of its own."""

    column: int
    step: float
    shape: Shape  # with the same kinds of pieces as before
    scales: tuple[float, float]  # the factors on scale_x and scale_y


@dataclass(frozen=True, eq=False)
class Drawing:
    forms: tuple[Form, ...]  # of each of the config's groups
    groups: Array  # of each atom, unless a column gives them
    columns: tuple[str, ...]
    scene: tuple[SceneNumber, ...] = ()
    listed: Mapping[tuple[int, str], Sequence[float]] = field(
        default_factory=dict
    )  # by group and column: each atom's own

    @cached_property
    def _scene_columns(self) -> list[int]:
        return [self.columns.index(SCENE + number.key) for number in self.scene]

    def following(self, groups: Array) -> Array:
        """The derivatives of the atoms' actual variables by the scene's numbers; shape (atoms, columns, numbers)."""
        rows = np.arange(len(groups)) if np.array_equal(groups, self.groups) else np.searchsorted(self.groups, groups)
        return np.dstack([number.atoms[rows] for number in self.scene])

    def shifts(self, groups: Array, variables: Array) -> Array | float:
        """What the scene's numbers add to the atoms' variables."""
        if not self.scene:
            return 0.0
        return self.following(groups) @ (variables[0, self._scene_columns] - [number.start for number in self.scene])

    def places(self, group: int) -> tuple[list[int], list[int]]:
        """Which of a form's dimensions are variables, and their columns."""
        names = self.forms[group].names
        dimensions = [number for number, name in enumerate(names) if name in self.columns]
        return dimensions, [self.columns.index(names[number]) for number in dimensions]

    def completed(self, parameters: Array, groups: Array) -> Array:
        """Variables with these parameters and the config's dimensions. One that a shape lacks is 0."""
        variables = np.pad(parameters, ((0, 0), (0, len(self.columns) - len(PARAMETERS))))
        for group in np.unique(groups):
            dimensions, columns = self.places(group)
            variables[np.ix_(groups == group, columns)] = np.array(self.forms[group].values)[dimensions]
        for (group, name), values in self.listed.items():
            variables[groups == group, self.columns.index(name)] = np.resize(values, np.sum(groups == group))
        variables[:, self._scene_columns] = [number.start for number in self.scene]
        if GROUP in self.columns:
            variables[:, -1] = groups
        return variables

    def dimensions(self, group: int, variables: Array) -> Array:
        """All of the form's, for rows of variables."""
        values = np.tile(self.forms[group].values, (len(variables), 1))
        (dimensions, columns) = self.places(group)
        values[:, dimensions] = variables[:, columns]
        return values

    def draw(self, variables: Array, bias: float = 0.0) -> "Drawn":
        """Raises ValueError for a shape that cannot be built."""
        design = np.array(variables, dtype=float)
        groups = design[:, -1].astype(int) if GROUP in self.columns else self.groups
        variables = design + self.shifts(groups, design)
        parameters = variables[:, : len(PARAMETERS)].copy()
        kinds = groups.copy()
        chain = np.tile(np.eye(len(PARAMETERS), len(self.columns)), (len(groups), 1, 1))
        shapes = [form.shape for form in self.forms]
        origins = list(range(len(self.forms)))
        reshaped = np.zeros(len(groups), bool)
        known: dict[tuple[int, Shape], int] = {}
        for group in np.unique(groups):
            form = self.forms[group]
            atoms = np.flatnonzero(groups == group)
            values = self.dimensions(group, variables[atoms])
            if form.stretches is not None:
                self._fold(group, values, parameters, chain, atoms)
            if bias and isinstance(form, Wall | Box) and form.stretches:
                for column, length in zip(
                    form.stretches, form.values[: 1 if isinstance(form, Wall) else 2], strict=False
                ):
                    parameters[atoms, column] += 2 * bias / length
            elif bias or form.stretches is None and self.places(group)[0]:
                reshaped[atoms] = True
                for atom, sizes in zip(atoms, values, strict=True):
                    shape = _reshape(form, sizes, parameters[atom, _SCALES], bias)
                    if (group, shape) not in known:
                        known[group, shape] = len(shapes)
                        shapes.append(shape)
                        origins.append(group)
                    kinds[atom] = known[group, shape]
        if parameters[:, _SCALES].min(initial=1) <= 0:
            raise ValueError(
                f"a bias of {bias:g} nm leaves nothing of an atom" if bias else "a size must be above zero"
            )
        if self.scene:
            chain[:, :, self._scene_columns] = chain @ self.following(groups)
        nominal = parameters.copy()
        offset_atoms = reshaped & (bias != 0) & np.array([not isinstance(form, Wall) for form in self.forms])[groups]
        parameters[offset_atoms, _SCALES] = 1
        return Drawn(
            tuple(shapes),
            kinds,
            parameters,
            np.array(origins),
            drawing=self,
            design=design,
            bias=bias,
            nominal=nominal,
            chain=chain,
            reshaped=reshaped,
        )

    def _fold(self, group: int, values: Array, parameters: Array, chain: Array, atoms: Array) -> None:
        form = self.forms[group]
        for number, column in zip(*self.places(group), strict=True):
            for scale in (form.stretches or ())[number]:
                chain[atoms, scale, column] = parameters[atoms, scale] / form.values[number]
                chain[atoms, scale, scale] = values[:, number] / form.values[number]
                parameters[atoms, scale] *= chain[atoms, scale, scale]


def _reshape(form: Form, values: Array, scales: Array, bias: float) -> Shape:
    if isinstance(form, Wall):  # a ridge keeps its thickness
        return _own_shape(form, (values[0] + 2 * bias / scales[1], *values[1:]))
    if bias:
        return _own_offset(form, () if form.stretches else tuple(values), tuple(scales), bias)
    return _own_shape(form, tuple(values))


@dataclass(frozen=True, eq=False)
class Drawn(Layout):
    _: KW_ONLY
    drawing: Drawing
    design: Array
    bias: float
    nominal: Array  # the parameters before an offset took in the scales
    chain: Array  # their derivatives by the variables
    reshaped: Array  # which atoms have shapes of their own

    @property
    def columns(self) -> tuple[str, ...]:
        return self.drawing.columns

    @property
    def variables(self) -> Array:
        return self.design

    @cached_property
    def actual(self) -> Array:
        return self.design + self.drawing.shifts(self.config_groups, self.design)

    @property
    def scene_numbers(self) -> tuple[SceneNumber, ...]:
        return self.drawing.scene

    def moved(self, variables: Array) -> "Drawn":
        return self.drawing.draw(variables, self.bias)

    def moving(self, free: Array) -> Array:
        return ((self.chain != 0) & free[:, None]).any(axis=2)

    def by_variables(self, atoms: Array, slopes: Array) -> Array:
        return np.einsum("...p,...pv->...v", slopes, self.chain[atoms])

    def velocities(self, atoms: Array, offsets: Array, normals: Array) -> Array:
        offsets = offsets / self.turns[atoms]
        normals = normals / self.turns[atoms]
        offsets = offsets - self.bias * normals * self.offset_atoms[atoms]
        weights = self.by_variables(atoms, normal_velocities(self.nominal[atoms], offsets, normals))
        for atom in np.unique(atoms[self.reshaped[atoms]]).tolist():
            group = self.config_groups[atom]
            chosen = atoms == atom
            scales = self.nominal[atom, _SCALES]
            form = self.drawing.forms[group]
            (dimensions, columns) = self.drawing.places(group)
            if form.stretches is not None or not (dimensions or isinstance(form, Wall)):
                continue
            values = self.drawing.dimensions(group, self.actual[[atom]])[0]
            found = form.velocities(values, stretch(offsets[chosen], *(1 / scales)), stretch(normals[chosen], *scales))
            weights[np.ix_(chosen, columns)] = found[:, dimensions]
            if isinstance(form, Wall):
                weights[chosen, SCALE_Y] -= found[:, 0] * 2 * self.bias / scales[1] ** 2
        return weights

    def own_margins(self, variables: Array, group: int, feature: float, gap: float) -> Array:
        """See `Form.margins`; for one row of variables."""
        values = self.drawing.dimensions(group, variables[None])[0]
        return self.drawing.forms[group].margins(values, variables[_SCALES], feature, gap)

    @cached_property
    def offset_atoms(self) -> Array:
        return self.reshaped & np.array([bool(self.bias) and shape.ridge is None for shape in self.shapes])[self.groups]

    @cached_property
    def reshapes(self) -> Array:
        """The variables that move an outline as no parameter does; shape (atoms, columns)."""
        reshaping = np.arange(len(self.columns)) >= len(PARAMETERS)
        reshaping[_SCALES] = bool(self.bias)
        reshaping[self.scene_columns] = False
        return np.outer(self.reshaped, reshaping)


def reshapings(layout: Layout, wanted: Array, smooth_too: Array) -> list[tuple[Reshaping, ...]]:
    """Those of the `wanted` variables that reshape each atom, if it has sharp corners or `smooth_too` marks it."""
    found: list[tuple[Reshaping, ...]] = [()] * len(layout)
    if not isinstance(layout, Drawn):
        return found
    cornered = np.array([shape.has_corners for shape in layout.shapes])[layout.groups] | smooth_too
    wanted = wanted & layout.reshapes & cornered[:, None]
    for column in np.flatnonzero(wanted.any(axis=0)).tolist():
        variables = layout.variables.copy()
        sizes = np.maximum(np.abs(variables[:, column]), layout.radii / layout.motions[:, column])  # a slant may be 0
        variables[:, column] += _NUDGE * sizes * wanted[:, column]
        try:
            nudged = layout.moved(variables)
        except ValueError:  # at the very edge of what can be built, where the pressure must serve
            continue
        for atom in np.flatnonzero(wanted[:, column]).tolist():
            if list(map(type, nudged.shape(atom).pieces)) == list(map(type, layout.shape(atom).pieces)):
                step = variables[atom, column] - layout.variables[atom, column]
                scale_x, scale_y = nudged.parameters[atom, _SCALES] / layout.parameters[atom, _SCALES]
                found[atom] += (Reshaping(column, step, nudged.shape(atom), (scale_x, scale_y)),)
    return found


def with_bias(layout: Layout, bias: float) -> Layout:
    if not bias or not len(layout):
        return layout
    assert isinstance(layout, Drawn)
    return layout.drawing.draw(layout.variables, bias)
